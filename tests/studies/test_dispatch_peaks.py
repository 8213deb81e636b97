"""A dispatch keeps within the peak that is paid for anyway, and gives way where it cannot."""

import numpy as np
import pytest
from helpers import checked, confirm_with_runpp, near, solve, solve_one_bus, values
from nets import add, feeder, one_bus, series

import pp_reserve as ppr

TIE = {"cp1": 100, "peak_price_per_mw": 9000}
# It can take 1.5 MWh off the hour of 6 MW, and has nothing to spare.
TIGHT = {"min_p_mw": -3, "max_p_mw": 3, "max_e_mwh": 1.5, "soc_percent": 0, "wear_cost_per_mwh": 1}
AMPLE = TIGHT | {"max_e_mwh": 12, "soc_percent": 80}
DIESEL = {"min_p_mw": 0.5, "max_p_mw": 2, "cp1": 300, "committable": True, "startup_cost": 40}
FLEXIBLE = {"controllable": True, "min_p_mw": 0, "max_p_mw": 2, "cp1": -200}
LOAD = [2, 4, 6, 4]
MODES = [{}, {"tie_first": True}, {"storage_return_h": 0}, {"starts_units": False}, {"reserve": ppr.FixedReserve(0.1)}]


def planned(load_mw=LOAD, tie=(), start="2026-06-01", **rows):
    net = one_bus(**{"load": {}, "ext_grid": TIE | dict(tie)} | rows)
    return solve_one_bus(net, series(start=start, load_0_p_mw=load_mw))


def imports(plan, load, **settings):
    actuals = series("15min", plan.times[0], load_0_p_mw=load)
    return np.array(values(checked(ppr.dispatch(plan, actuals, **settings)), "ext_grid"))


def forecast(plan, smooth):
    return ppr.sample_actuals(plan, step="15min", interpolate=smooth)["load", "p_mw"][0].to_numpy()


@pytest.mark.parametrize(
    ("rows", "peak_mw"),
    [
        ({"storage": TIGHT}, 4.5),
        ({"gen": DIESEL}, 4),
        ({"load": {"shed_cost_per_mwh": 5000}}, 4),
        ({"load": [{}, FLEXIBLE]}, 6),
    ],
    ids=["storage", "unit", "shedding", "flexible load"],
)
def test_an_exact_forecast_keeps_the_planned_peak(rows, peak_mw):
    plan = planned(**rows)
    assert max(values(plan, "ext_grid")) == near(peak_mw)
    for settings in [{}, {"tie_first": True, "interpolate": False}]:
        assert imports(plan, forecast(plan, False), **settings).max() == near(peak_mw, 1e-4)
    assert imports(plan, forecast(plan, True)).max() < peak_mw + 1e-4


def test_a_load_that_comes_in_the_plans_steps_costs_what_was_planned():
    net = feeder(1, price=None)
    add(net, "ext_grid", **TIE)
    add(net, "storage", 1, **TIGHT)
    plan = solve(net, series(load_0_p_mw=LOAD))
    ran = checked(ppr.dispatch(plan, series(load_0_p_mw=LOAD), step="15min"))
    assert ran.money_cost == pytest.approx(plan.cost, rel=1e-5)
    confirm_with_runpp(ran, net, ran.times[[8]])


@pytest.mark.parametrize("settings", MODES)
def test_spare_energy_takes_an_error_beyond_the_allowance(settings):
    plan = planned([4, 4, 4], storage=AMPLE)
    assert imports(plan, [4, 5, 6.5, 4, 3, 5] * 2, **settings).max() == near(4, 1e-4)


def test_a_storage_that_cannot_last_shares_the_error_with_the_tie():
    """Held at 4.5 MW it would be empty in the last quarter of an hour, and leave the tie 6 MW."""
    assert imports(planned(storage=TIGHT), np.repeat([2, 4, 6.5, 4], 4)).max() == near(5, 1e-4)


def test_a_storage_that_drifts_still_refills_for_the_peak():
    plan = planned([2, 2, 6], storage=TIGHT | {"soc_percent": 100, "final_soc_percent": 0})
    settings = {"storage_return_h": 0, "reserve": ppr.FixedReserve(3)}
    assert imports(plan, [5, 5] + [2] * 6 + [6] * 4, **settings).max() == near(4.5, 1e-4)


def test_a_slow_storage_rises_before_the_peak():
    slow = AMPLE | {"ramp_up_mw_per_min": 0.05, "final_price_per_mwh": 0, "wear_cost_per_mwh": 150}
    plan = planned([3, 6], storage=slow)
    assert imports(plan, np.repeat([3, 6], 4)).max() == near(3, 1e-4)


def test_only_what_is_above_the_peak_reached_is_guarded():
    plan = planned([4, 4], {"initial_peak_mw": 5}, storage=AMPLE)
    found = imports(plan, [4.8, 6, 9, 5.5, 7, 4, 4, 4], reserve=ppr.FixedReserve(0), storage_return_h=0)
    assert found[:5].tolist() == near([4.8, 5, 6, 5.5, 6], 1e-4)


@pytest.mark.parametrize("replans_at", [None, 2, 5])
def test_each_month_has_its_own_peak_through_a_restart(replans_at, tmp_path):
    monthly = {"peak_period": "month", "initial_peak_mw": 7}
    plan = planned([4, 4], monthly, "2026-05-31 23:00", storage=AMPLE | {"max_p_mw": 1})
    assert values(plan, "ext_grid") == near([5, 3])
    live = ppr.Dispatcher(plan, step="15min", reserve=ppr.FixedReserve(0))
    for step, load_mw in enumerate([4, 11, 4, 7, 4, 4.5, 5, 4]):
        if step == replans_at:
            checked(live.replan())
        live.step({"load.0.p_mw": load_mw})
        live.save(tmp_path / "state.json")
        live = ppr.Dispatcher.load(tmp_path / "state.json", plan)
    found = values(checked(live.result()), "ext_grid")
    assert (found[1], found[3]) == near((8, 8), 1e-4)
    assert found[4:] == near([3] * 4, 1e-4)


def test_a_new_plan_in_mid_step_keeps_the_shape_of_the_load():
    live = ppr.Dispatcher(planned(storage=TIGHT), step="15min")
    for step, load_mw in enumerate(np.repeat(LOAD, 4)):
        if step == 5:
            checked(live.replan())
        live.step({"load.0.p_mw": load_mw})
    assert max(values(checked(live.result()), "ext_grid")) == near(4.5, 1e-4)


@pytest.mark.parametrize(("price", "peak_mw"), [(9000, 4), (50, 5.5)])
def test_a_unit_is_started_for_a_peak_only_if_that_pays(price, peak_mw):
    plan = planned([4, 4], {"peak_price_per_mw": price, "initial_peak_mw": 4}, gen=DIESEL)
    assert imports(plan, [4, 4, 5.5, 5.5, 5.5, 4, 4, 4]).max() == near(peak_mw, 1e-4)


def test_no_load_is_shed_for_a_peak_that_the_plan_shed_none_for():
    plan = planned([4, 4], load={"shed_cost_per_mwh": 20_000})
    assert imports(plan, [4, 6]).tolist() == near([4, 6])


@pytest.mark.parametrize(("start_cost", "peak_mw"), [(0.0, 0.3), (1e6, 0.35)])
def test_a_start_for_the_peak_is_priced_in_its_own_step_beside_other_units(start_cost, peak_mw):
    tie = {"buy_price_per_mwh": 100.0, "peak_price_per_mw": 12_000.0, "initial_peak_mw": 0.3}
    unit = {"min_p_mw": 0.05, "max_p_mw": 0.2, "cp1": 330, "committable": True, "initial_on_h": -5.0}
    net = one_bus(load={}, ext_grid=tie, gen=unit, sgen={"p_mw": 0.01})
    costs = [1e6 - start_cost, start_cost, start_cost]
    plan = checked(ppr.schedule(net, series(load_0_p_mw=[0.3] * 3, gen_0_startup_cost=costs), network="none"))
    done = ppr.dispatch(plan, series(load_0_p_mw=[0.3, 0.36, 0.36]))
    assert done["ext_grid", "p_mw"].to_numpy().max() == near(peak_mw, 1e-4)
