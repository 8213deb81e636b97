"""Monthly peak charges, fuel prices that vary, and costs by step, against hand calculations."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import checked, near, places, problems, solve_one_bus, values
from nets import one_bus, series

import pp_reserve as ppr
from pp_reserve.cli import main

MONTHLY = {"cp1": 10, "peak_price_per_mw": 100, "peak_period": "month"}
# Two hours of January and two of February.
TURN = "2026-01-31 22:00"
UNIT = {"min_p_mw": 0, "max_p_mw": 5}


def site(**tie):
    return one_bus(ext_grid=MONTHLY | tie, load={"p_mw": 1})


def shaved(**tie):
    """A MW of the unit costs 60 more than the grid's, so it pays against a peak of one hour but not of two."""
    return one_bus(ext_grid=MONTHLY | tie, load={"p_mw": 1}, gen=UNIT | {"cp1": 70})


def turn(*load_mw, **more):
    return series(start=TURN, load_0_p_mw=load_mw, **more)


def test_each_month_pays_for_its_own_peak_and_the_initial_one_counts_in_the_first():
    profiles = turn(2, 3, 1, 2)
    assert solve_one_bus(site(), profiles).costs_by_step["peak"].tolist() == near([200, 100, 100, 100])
    assert solve_one_bus(site(initial_peak_mw=2.5), profiles).costs_by_step["peak"].tolist() == near([0, 50, 100, 100])
    assert solve_one_bus(site(peak_period="once"), profiles).costs["peak"] == near(300)


def test_the_peak_is_shaved_in_each_month():
    plan = solve_one_bus(shaved(), turn(2, 3, 1, 2))
    assert values(plan, "ext_grid") == near([2, 2, 1, 1])
    assert "for each calendar month (2 here)" in " ".join(plan._assumed())


def test_months_go_by_the_profiles_own_clock():
    local = turn(2, 3, 1, 2, tz="Asia/Tokyo")
    assert solve_one_bus(site(), local).costs["peak"] == near(500)
    assert solve_one_bus(site(), local.tz_convert("UTC")).costs["peak"] == near(300)


def test_each_tie_has_its_own_period():
    net = one_bus(ext_grid=[MONTHLY | {"min_p_mw": 1, "max_p_mw": 1}] * 2, load={"p_mw": 2})
    net.ext_grid.loc[1, ["peak_period", "peak_price_per_mw"]] = None, 7
    assert solve_one_bus(net, turn(2, 2, 2, 2)).costs["peak"] == near(207)


def test_numbered_steps_and_unknown_periods_are_refused():
    error = problems(site(), turn(1, 1).reset_index(drop=True), step="1h")
    assert places(error) == {("ext_grid", "peak_period", 0)}
    assert "DatetimeIndex" in str(error)
    assert "'week' is not known" in str(problems(site(peak_period="week"), turn(1, 1)))
    with pytest.warns(ppr.PlanWarning, match="peak_period needs a peak_price_per_mw"):
        solve_one_bus(site(peak_price_per_mw=np.nan), turn(1, 1))


@pytest.mark.parametrize(("horizon", "lookahead"), [("2h", None), ("1h", "1h"), ("3h", "1h")])
def test_a_window_inherits_only_the_peak_of_its_own_month(horizon, lookahead):
    plan = solve_one_bus(shaved(initial_peak_mw=4), turn(2, 3, 1, 2, 1), horizon=horizon, lookahead=lookahead)
    assert values(plan, "ext_grid") == near([2, 3, 1, 1, 1])
    assert plan.costs["peak"] == near(100)


@pytest.mark.parametrize(("steps", "imports", "peak"), [(1, [3, 1, 1], 100), (2, [1, 1], 100), (3, [1], 0)])
def test_a_new_plan_knows_the_peak_of_the_month_that_it_begins_in(steps, imports, peak):
    live = ppr.Dispatcher(solve_one_bus(shaved(initial_peak_mw=4), turn(2, 3, 1, 2)), step="1h")
    for load_mw in (2, 3, 1)[:steps]:
        live.step({"load.0.p_mw": load_mw})
    again = checked(live.replan())
    assert values(again, "ext_grid") == near(imports)
    assert again.costs["peak"] == near(peak)


def test_a_dispatch_pays_for_the_peaks_that_came():
    ran = ppr.dispatch(solve_one_bus(site(), turn(2, 3, 1, 2)), turn(2, 3, 2.5, 2), step="30min", interpolate=False)
    assert ran.money_cost == near(95 + 300 + 250)
    assert ran.costs_by_step["schedule"].tolist() == near([110, 110, 65, 65, 55, 55, 60, 60])
    assert ran.costs_by_step["energy"].tolist() == near([100, -100, 50, -50, 207.5, -42.5, -50, -50])


def test_the_band_and_the_scenarios_pay_by_the_month():
    net = one_bus(ext_grid=MONTHLY, load={"p_mw": 1}, sgen={}, gen=UNIT | {"cp1": 500})
    plan = solve_one_bus(net, turn(3, 4, 2, 3, sgen_0_p_mw=[1] * 4), reserve=ppr.InfoGapReserve(0.5))
    assert plan.worst_cost == near(10 * 10 + 350 + 250)
    both = ppr.schedule_stochastic(site(), None, [turn(2, 3, 1, 2), turn(1, 1, 4, 1)], network="none")
    assert both.ok
    assert both.costs_by_step["peak"].tolist() == near([150, 50, 250, 50])


def shaver(capital):
    """1 MW that costs `capital` in its one year, and runs at the grid's price."""
    return ppr.Candidate("generator", 0, 1, capital=capital, max_units=1, columns={"cost_per_mwh": 10})


def sized(net, profiles, candidate, **options):
    design = ppr.size(net, profiles, [candidate], interest=0, years=1, network="none", **options)
    assert design.ok
    return design


@pytest.mark.parametrize(("capital", "units"), [(1150, 1), (1250, 0)])
def test_short_profiles_stand_for_twelve_charges(capital, units):
    design = sized(site(initial_peak_mw=0.5), series(load_0_p_mw=[2, 3]), shaver(capital))
    assert design.units.tolist() == [units]
    assert design.costs["peak"] == near(1200 * (3 - units) - 50, 1e-3)
    assert design.operated_cost == pytest.approx(design.cost)


@pytest.mark.slow
def test_typical_days_have_a_peak_for_each_month():
    times = pd.date_range("2026-01-01", "2026-12-31 12:00", freq="12h")
    load_mw = np.where((times.day == 10) & (times.hour == 12), 2 + times.month / 10, 1)
    design = sized(site(), series("12h", times[0], load_0_p_mw=load_mw), shaver(1000), days=3)
    assert design.units.tolist() == [1]
    assert design.costs["peak"] == pytest.approx(100 * (12 + 7.8))
    assert design.operated_cost == pytest.approx(1000 + 1980 + 120 * load_mw.sum(), rel=1e-3)


def fuelled():
    net = one_bus(ext_grid={"cp1": 50}, load={"p_mw": 1}, gen=UNIT | {"max_p_mw": 1}, sgen={})
    return net, series(load_0_p_mw=[1.5] * 4, sgen_0_p_mw=[0.5] * 4, gen_0_cost_per_mwh=[20, 80, 30, 90])


def test_a_fuel_price_that_varies_holds_in_every_study():
    net, profiles = fuelled()
    plans = [
        plan := solve_one_bus(net, profiles),
        solve_one_bus(net, profiles, horizon="1h"),
        ppr.schedule_stochastic(net, profiles, [None, None], network="none"),
        ppr.robustness(net, profiles, 0, network="none").plan,
    ]
    for own in plans:
        assert own.costs_by_step["generation"].tolist() == near([20, 0, 30, 0], 1e-3)
    assert ppr.dispatch(plan, profiles).money_cost == near(150, 1e-2)
    assert "varies in time for" in " ".join(plan._assumed())


def test_a_newer_fuel_price_reaches_the_new_plan_and_the_dispatch():
    net, profiles = fuelled()
    live = ppr.Dispatcher(solve_one_bus(net, profiles), step="1h", unmeasured=["load", "sgen"])
    live.step({})
    assert checked(live.replan(series(start=live.time, gen_0_cost_per_mwh=[10, 70, 10]))).cost == near(70)
    for _ in range(3):
        live.step({})
    assert live.result().money_cost == near(90, 1e-2)


def test_typical_days_keep_the_mean_fuel_price():
    net = one_bus(load={"p_mw": 1}, gen=UNIT)
    price = np.where(np.arange(10) < 7, 20, 120)
    idle = ppr.Candidate("battery", 0, 1, 1, capital=1e9)
    design = sized(net, series("24h", load_0_p_mw=[1] * 10, gen_0_cost_per_mwh=price), idle, days=2)
    assert design.costs["generation"] == pytest.approx(50 * 8760, rel=1e-3)


def test_what_extend_adds_is_in_its_steps_and_a_constant_in_the_last(tmp_path):
    def levy(model):
        model.cost.expr += 3 * sum(model.p_mw["ext_grid", 0, step] for step in model.steps) + 0.5

    plan = solve_one_bus(site(), turn(2, 3, 1, 2), extend=levy, horizon="2h")
    assert plan.costs_by_step["extension"].tolist() == near([6, 9, 3, 7])
    plan.save(tmp_path)
    pd.testing.assert_frame_equal(ppr.load_plan(tmp_path).costs_by_step, plan.costs_by_step)
    whole = solve_one_bus(site(), turn(2, 3, 1, 2), extend=levy)
    assert whole.costs_by_step["extension"].tolist() == near([6, 9, 3, 6.5])
    assert whole.costs_by_step.sum().to_dict() == near(whole.costs.to_dict())


STUDY = """
format_version = 1
net = "net.json"

[[profiles]]
file = "profiles.csv"

[elements.ext_grid]
peak_price_per_mw = 100
peak_period = "month"

[elements.storage]
self_discharge_percent_per_day = "self-discharge_percent_per_day"
withdrawal_mw = 0.1

[options]
network = "none"
"""


@pytest.mark.slow
def test_a_study_file_sets_the_columns_and_the_saved_plan_keeps_them(tmp_path):
    store = {"controllable": False, "max_e_mwh": 2, "soc_percent": 50, "self-discharge_percent_per_day": 50.0}
    net = one_bus(ext_grid={"cp1": 10}, load={"p_mw": 1}, storage=store, gen={"min_p_mw": 1, "max_p_mw": 1})
    pp.to_json(net, tmp_path / "net.json")
    turn(3, 4, 2, 3, gen_0_cost_per_mwh=[1, 2, 3, 4]).rename_axis("time").to_csv(tmp_path / "profiles.csv")
    (tmp_path / "study.toml").write_text(STUDY)
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 0
    plan, rate = checked(ppr.load_plan(tmp_path / "out")), np.log(2) / 24
    assert values(plan, "storage", "e_mwh")[-1] == near((1 + 0.1 / rate) * np.exp(-4 * rate) - 0.1 / rate)
    saved = pd.read_csv(tmp_path / "out" / "costs_by_step.csv", index_col=0)
    assert [saved["peak"].tolist(), saved["generation"].tolist()] == [near([200, 100, 100, 100]), near([1, 2, 3, 4])]
    assert saved.sum().to_dict() == near(plan.costs.to_dict())
    assert "Costs by step" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
