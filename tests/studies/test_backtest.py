"""Days planned and dispatched in turn, against hand calculations. Steps are six hours long, so a day has four."""

import json

import numpy as np
import pandas as pd
import pytest
import switch_nets
from helpers import near, page, solve_one_bus
from nets import feeder, one_bus, series

import pp_reserve as ppr
from pp_reserve.studies.backtest import backtest as module

QUICK = {"network": "none", "gap": 1e-7}
DIESEL = {"cp1": 100, "min_p_mw": 1, "max_p_mw": 5, "controllable": True}
STORE = {"max_e_mwh": 12, "soc_percent": 50, "min_p_mw": -1, "max_p_mw": 1}


def load(*mw, step="6h", **more):
    return series(step, load_0_p_mw=np.hstack(mw), **more)


def run(net, forecast, actuals=None, **options):
    found = ppr.backtest(net, forecast, forecast if actuals is None else actuals, **QUICK | options)
    assert found.days["ok"].all()
    return found


@pytest.fixture
def solved(monkeypatch):
    """The first times of the days that are really worked out."""
    days, one_day = [], module._one_day

    def counting(record, day, carried):
        days.append(day.start)
        return one_day(record, day, carried)

    monkeypatch.setattr(module, "_one_day", counting)
    return days


@pytest.fixture(scope="module")
def two_days():
    """3 MW are planned, so 2 MW are held each way."""
    net = one_bus(load={"forecast_error": 0.1}, gen=DIESEL | {"fuel_per_mwh": 250, "fuel_per_h": 10})
    net.load["name"] = "<b>Town"
    actuals = load([3, 3, 4, 5.5, 3, 3, 3, 3], [5, 6, 3, 3, 3, 3, 3, 3], step="3h")
    return run(net, load([3] * 8), actuals, reserve=ppr.ChanceReserve(0.9))


def test_promise_and_outcome_by_hand(two_days):
    days = two_days.days
    assert days.index.tolist() == [pd.Timestamp("2026-06-01"), pd.Timestamp("2026-06-02")]
    assert days["short_up_steps"].tolist() == [1, 1]
    assert (two_days.short_share, two_days.promised_share) == near((2 / 16, 0.1))
    assert two_days.steps["short_up_mw"].iloc[[3, 8, 9]].tolist() == near([0.5, 0, 1])
    assert days["unserved_mwh"].tolist() == near([1.5, 3])
    assert days["planned_money_cost"].tolist() == near([7200, 7200], 1e-2)
    assert days["money_cost"].tolist() == near([8100, 8400], 1e-2)
    assert days["planned_fuel"].tolist() == near([250 * 72 + 240] * 2, 1e-2)
    assert days["fuel"].tolist() == near([250 * 81 + 240, 250 * 84 + 240], 1e-2)
    assert not two_days.ok
    assert "short in 12.5 % of the steps, where 10.0 % were promised" in str(two_days)
    assert "4.5 MWh more load was lost" in str(two_days)


def test_it_saves_plots_and_reports(two_days, tmp_path):
    for _ in range(2):
        two_days.save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["ok"], summary["short_share"], summary["money_cost"]) == (False, 0.125, near(16500, 1e-2))
    assert pd.read_csv(tmp_path / "backtest.csv")["short_steps"].tolist() == [1, 1]
    needed = next(trace for trace in two_days.plot("Reserve", end="2026-06-02").data if trace.name == "needed")
    assert needed.y[:4] == (0, 0, 1, 2.5)
    assert "within a step of the actuals" in page(two_days)
    assert "12.5 % of 16" in two_days._repr_html_()


def test_a_trip_takes_its_output_and_its_reserve_and_a_surplus_counts_downward():
    net = one_bus(load={}, gen=[DIESEL, DIESEL | {"cp1": 200, "max_p_mw": 2.5}], sgen={"controllable": True})
    forecast = load([4] * 4, sgen_0_p_mw=[1] * 4)  # 2 and 1 MW: up 3 + 1.5, down 1
    actuals = load(
        [4, 4, 5.6, 4], sgen_0_p_mw=[1, 2.5, 1, 1], gen_0_in_service=[0, 1, 1, 1], gen_1_in_service=[1, 1, 0, 1]
    )
    found = run(net, forecast, actuals)
    assert found.steps["needed_mw"].tolist() == near([2, -1.5, 2.6, 0])
    assert found.steps["short_up_mw"].tolist() == near([0.5, 0, 0, 0])
    assert found.steps["short_down_mw"].tolist() == near([0, 0.5, 0, 0])
    assert found.short_share == 0.5
    assert np.isnan(found.promised_share)


def test_energy_that_a_day_has_spent_is_bought_back_on_the_next():
    net = one_bus(load={}, gen=DIESEL, storage=STORE | {"wear_cost_per_mwh": 1})
    found = run(net, load([4] * 8), load([4, 4, 4, 5.5], [4] * 4), dispatch={"tracking_cost_per_mw2": 0})
    left_mwh = found.steps["stored_mwh"].iloc[3]
    assert left_mwh <= 3 + 1e-6
    assert found.days["planned_money_cost"].iloc[1] == near(9600 + 101 * (6 - left_mwh), 1e-2)
    assert found.steps["planned_stored_mwh"].iloc[-1] == near(6)


def test_a_final_energy_out_of_reach_becomes_an_aim():
    net = one_bus(load={}, gen=DIESEL, storage=STORE)
    with pytest.warns(ppr.PlanWarning, match="warnings for 2026-06-02"):
        found = run(net, load([5] * 8), load([5, 5, 5, 5.5], [5] * 4))
    assert "cannot reach its final energy" in found.days["warnings"].iloc[1]
    assert found.days["planned_money_cost"].tolist() == near([12000, 12000], 1e-2)
    assert found.steps["stored_mwh"].iloc[-1] == near(3)


def test_a_unit_serves_out_its_minimum_time_after_midnight():
    unit = DIESEL | {"committable": True, "min_up_h": 18, "startup_cost": 7, "initial_on_h": -50}
    net = one_bus(load={}, gen=unit, ext_grid={"cp1": 10, "max_p_mw": 3, "min_p_mw": 0})
    forecast = load([2, 2, 2, 4], [2] * 4)
    found = run(net, forecast, dispatch={"interpolate": False})
    by_hand = [6 * (10 * 9 + 100) + 7, 6 * (10 * 6 + 100 * 2)]
    assert found.days["planned_money_cost"].tolist() == near(by_hand, 1e-2)
    assert found.days["money_cost"].sum() == near(solve_one_bus(net, forecast).cost, 1e-2)


def test_a_ramp_counts_from_the_power_that_was_really_reached():
    net = one_bus(
        load={}, gen=DIESEL | {"ramp_down_mw_per_min": 1 / 360}, ext_grid={"cp1": 10, "max_p_mw": 4, "min_p_mw": 0}
    )
    found = run(net, load([5] * 8), load([5, 5, 5, 8], [5] * 4))
    assert found.days["planned_money_cost"].iloc[1] == near(6 * (100 * (3 + 2 + 1 + 1) + 10 * 13), 1e-2)


def test_a_peak_is_paid_once_in_each_month():
    net = one_bus(load={}, ext_grid={"cp1": 0, "peak_price_per_mw": 100, "peak_period": "month"})
    forecast = load([2] * 16, start="2026-06-28")
    found = run(net, forecast, load([2, 3, 2, 2], [2] * 4, [2, 2, 3.5, 2], [2] * 4, start="2026-06-28"))
    assert found.days["planned_money_cost"].tolist() == near([200, 0, 0, 200], 1e-3)
    assert found.days["money_cost"].tolist() == near([300, 0, 50, 200], 1e-3)


def test_an_island_keeps_its_standby_set_and_its_tank_through_midnight():
    standby = DIESEL | {"standby_only": True, "startup_time_min": 300, "fuel_stock": 30, "fuel_per_mwh": 1}
    net = one_bus(load={}, gen=standby, ext_grid={"cp1": 10})
    found = run(net, load([2] * 8), load([2] * 8, ext_grid_0_in_service=[1, 1, 0, 0, 0, 0, 0, 1]))
    assert found.steps["unserved_mw"].tolist() == near([0, 0, 2, 0, 0, 1, 2, 0])
    assert found.days["fuel"].tolist() == near([12, 18])


def test_taps_begin_where_the_last_day_left_them():
    net = feeder(4, min_vm_pu=0.97)
    net.shunt.loc[0, ["bus", "q_mvar", "p_mw", "vn_kv", "step", "max_step", "in_service"]] = (
        1,
        -2.0,
        0.0,
        20.0,
        0,
        1,
        True,
    )
    net.shunt = net.shunt.astype({"bus": int, "step": int, "max_step": int, "in_service": bool})
    net.shunt = net.shunt.assign(move_cost=50.0, controllable=True, step_dependency_table=False)
    found = run(net, load([4] * 8), network="ac", taps="scheduled", gap=1e-4)
    assert found.days["planned_money_cost"].diff().iloc[1] == near(-50, 1e-2)


@pytest.mark.slow
def test_switches_begin_as_the_last_day_left_them():
    net = switch_nets.site(4)
    for start, end in ((0, 1), (1, 2), (0, 3), (3, 2)):
        switch_nets.feeder(net, start, end, kind=switch_nets.THIN)
    for bus in (1, 2, 3):
        switch_nets.load(net, bus, 20, 1e4)
    net.switch["move_cost"] = 5.0
    found = run(net, load([0.02] * 8), network="ac", switching="scheduled", gap=1e-3)
    assert found.days["planned_money_cost"].diff().iloc[1] == near(-5, 0.1)  # the ring is opened once


def test_a_day_without_a_plan_is_a_row_and_the_others_stand():
    net = one_bus(load={}, gen=DIESEL)
    forecast = load([3] * 4, [3, 9, 3, 3], [4.8] * 4, [3] * 4)
    with pytest.warns(ppr.PlanWarning, match="Not every day is ok: 2026-06-02, 2026-06-03"):
        found = ppr.backtest(net, forecast, forecast, reserve=ppr.FixedReserve(up_mw=1), **QUICK)
    assert found.days["ok"].tolist() == [True, False, False, True]
    assert found.days["status"].tolist() == ["optimal", "no_plan", "optimal", "optimal"]
    assert found.days["steps"].tolist() == [4, 0, 4, 4]
    assert "reserve" in found.days["reason"].iloc[2]
    assert "1 day without a dispatch, which no share or total counts: 2026-06-02" in str(found)
    assert "2026-06-02 (not OK)" in page(found)


@pytest.mark.parametrize(("start", "hours"), [("2026-03-28 20:00", [4, 23, 3]), ("2026-10-24 22:00", [2, 25, 3])])
def test_days_follow_the_forecasts_clock_and_may_be_parts(start, hours):
    forecast = load([3] * 30, step="1h", start=start, tz="Europe/Berlin")
    found = run(one_bus(load={}, gen=DIESEL), forecast, forecast.tz_convert("UTC"))
    assert found.days["hours"].tolist() == hours
    assert found.days["money_cost"].tolist() == near([300 * own for own in hours], 1e-2)
    assert found.steps.index.equals(forecast.index)


FORECAST = load([3] * 8)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"actuals": FORECAST.iloc[:6]}, "to 2026-06-02 12:00:00, and the forecast .* Cut both to the same span"),
        ({"actuals": FORECAST.shift(1, freq="1D")}, "Cut both to the same span"),
        ({"actuals": FORECAST.drop(FORECAST.index[5])}, "in the actuals, the steps are uneven"),
        (
            {"actuals": FORECAST.where(FORECAST.index.to_frame().to_numpy() < np.datetime64("2026-06-02"))},
            "actuals.*nan",
        ),
        ({"actuals": FORECAST.tz_localize("UTC")}, "those of the forecast have none"),
        ({"actuals": FORECAST.reset_index(drop=True)}, "actuals: there are no dates"),
        ({"actuals": load([3] * 12, step="4h")}, "does not divide"),
        ({"actuals": None}, "they are empty"),
        ({"forecast": FORECAST.reset_index(drop=True), "step": "6h"}, "forecast: there are no dates"),
        ({"dispatch": {"replan": True}}, "'replans'"),
        ({"dispatch": {"adjustments": 0}}, "dispatch, adjustments"),
        ({"dispatch": "5min"}, "settings by name"),
        ({"replans": True}, "no such option"),
        ({"folder": 3}, "no folder"),
    ],
)
def test_bad_input_is_refused_before_any_day_is_solved(given, words, solved):
    with pytest.raises(ppr.InputError, match=words):
        ppr.backtest(one_bus(load={}, gen=DIESEL), **{"forecast": FORECAST, "actuals": FORECAST} | QUICK | given)
    assert solved == []


@pytest.mark.parametrize("in_folder", [True, False])
def test_an_interrupted_run_goes_on_to_the_same_result(in_folder, tmp_path, monkeypatch, solved):
    net = one_bus(load={}, gen=DIESEL | {"committable": True}, storage=STORE | {"wear_cost_per_mwh": 1})
    given = net, load([4] * 12), load([4, 4, 4, 5.5] * 3)
    whole, folder, one_day = run(*given), tmp_path if in_folder else None, module._one_day

    def interrupted(record, day, carried):
        if day.start == 8:
            raise KeyboardInterrupt
        return one_day(record, day, carried)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(module, "_one_day", interrupted)
        run(*given, folder=folder)
    if in_folder:
        module._UNFINISHED.clear()  # as in a new process
    solved.clear()
    again = run(*given, folder=folder)
    assert solved == [8]
    pd.testing.assert_frame_equal(again.days, whole.days)
    pd.testing.assert_frame_equal(again.steps, whole.steps)


def test_kept_days_are_done_anew_from_the_first_that_differs(tmp_path, solved):
    net, forecast = one_bus(load={}, gen=DIESEL), load([3] * 12)

    def redone(*given, **options):
        solved.clear()
        run(*given, folder=tmp_path, **options)
        return solved

    assert redone(net, forecast.iloc[:8]) == [0, 4]
    assert redone(net, forecast) == [8]
    min(tmp_path.glob("*.json")).write_text("{")
    assert redone(net, forecast) == [0]
    assert redone(net, forecast, load([3] * 7, 4, [3] * 4)) == [4, 8]
    assert redone(net, forecast, reserve=ppr.FixedReserve(up_mw=1)) == [0, 4, 8]
    assert redone(one_bus(load={}, gen=DIESEL | {"cp1": 90}), forecast) == [0, 4, 8]


def test_a_history_counts_for_kept_days_and_should_not_hold_them(tmp_path, solved):
    net, past = one_bus(load={}, gen=DIESEL), load([3] * 240, step="1h", start="2026-05-22")

    def rule(mw, forecast=past):
        return ppr.ChanceReserve(0.8, errors=ppr.ForecastErrors(forecast, forecast + mw))

    for mw in (0.5, 0.5, 0.6):
        found = run(net, FORECAST.iloc[:4], reserve=rule(mw), folder=tmp_path)
    assert solved == [0, 0]
    assert "Forecast errors are those of 10 days" in page(found)
    with pytest.warns(ppr.PlanWarning, match="has days of the backtest in it"):
        run(net, FORECAST.iloc[:4], reserve=rule(0.5, past.shift(1, freq="1D")))


def test_a_backtest_without_any_plan_still_reports():
    with pytest.warns(ppr.PlanWarning, match="Not every day is ok"):
        found = ppr.backtest(one_bus(load={}, gen=DIESEL), load([9] * 4), load([9] * 4), **QUICK)
    assert np.isnan(found.short_share) and not found.ok
    assert "no plan was found" in page(found)
    assert found.plot().data
