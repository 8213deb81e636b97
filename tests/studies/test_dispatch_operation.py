"""What an operator expects of a dispatcher: the order of resorts, storage that returns, starts and new plans."""

import numpy as np
import pandas as pd
import pytest
from helpers import checked, confirm_with_runpp, near, seeded, solve, solve_one_bus, values
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import add, feeder, one_bus, series

import pp_reserve as ppr

UNIT = {"min_p_mw": 0, "max_p_mw": 8, "cp1": 40}
SPARE = {"min_p_mw": 1, "max_p_mw": 6, "cp1": 90, "committable": True, "startup_time_min": 10, "startup_cost": 7}
BATTERY = {"min_p_mw": -4, "max_p_mw": 4, "max_e_mwh": 4, "soc_percent": 50, "wear_cost_per_mwh": 1}
HOURS = series(load_0_p_mw=[5, 5])


def ran(plan, step="5min", settings=(), **columns):
    return checked(ppr.dispatch(plan, series(step, **columns), **dict(settings)))


def out(first, end, count=24):
    return [not first <= step < end for step in range(count)]


@pytest.mark.parametrize("price", [None, 1, 3000])
def test_a_risk_price_never_makes_shedding_or_curtailing_worth_it(price):
    net = one_bus(load={}, sgen={"controllable": True}, gen=UNIT, ext_grid={"cp1": 50, "min_p_mw": -3, "max_p_mw": 3})
    plan = solve_one_bus(net, series(load_0_p_mw=[5], sgen_0_p_mw=[1]))
    prices = {"unserved_cost_per_mwh": price, "unused_cost_per_mwh": price}
    day = ran(plan, settings=prices, load_0_p_mw=[12, 5], sgen_0_p_mw=[1, 8])
    assert day.indices[["lnsp", "pnup"]].tolist() == near([0, 0])


def test_the_allowance_rises_before_the_tie_moves():
    net = one_bus(load={"forecast_error": 0.05}, gen=UNIT | {"cp1": 60}, ext_grid={"cp1": 50})
    plan = solve_one_bus(net, HOURS, reserve=ppr.BoundedReserve())
    planned = values(plan, "ext_grid")[0]
    assert values(ran(plan, load_0_p_mw=[8, 15]), "ext_grid") == near([planned, 7], 0.011)
    assert values(ran(plan, settings={"tie_first": True}, load_0_p_mw=[8, 8]), "ext_grid")[0] > planned + 2


def test_the_default_sharing_is_the_same_in_any_step():
    plan = solve_one_bus(one_bus(load={}, gen=UNIT | {"cp1": 4050}, ext_grid={"cp1": 50}), HOURS)
    asked = {"reserve": ppr.FixedReserve(5), "tie_first": True}
    shares = [values(ran(plan, step, asked, load_0_p_mw=[7, 7]), "gen")[0] for step in ("1min", "15min")]
    # The weight is 20,000 / 5, so 4,000 more per MWh keep the unit 0.5 MW below the tie.
    assert shares == near([0.75, 0.75], 1e-3)


def test_storage_returns_to_its_plan_at_the_stated_pace():
    plan = solve_one_bus(one_bus(load={}, storage=BATTERY, ext_grid={"cp1": 50}), series(load_0_p_mw=[5] * 3))
    load, allowed = [8] + [5] * 24, {"reserve": ppr.FixedReserve(4)}
    short = 2 - np.array(values(ran(plan, settings=allowed, load_0_p_mw=load), "storage", "e_mwh"))
    assert short.tolist() == near(0.25 * (1 - 1 / 12) ** np.arange(25), 1e-4)
    drifting = ran(plan, settings=allowed | {"storage_return_h": 0}, load_0_p_mw=load)
    assert values(drifting, "storage", "e_mwh")[-1] == near(1.75)


def test_storage_keeps_what_the_peak_needs():
    battery = BATTERY | {"soc_percent": 100, "final_soc_percent": 0}
    net = one_bus(load={}, storage=battery, ext_grid={"cp1": 50, "max_p_mw": 8})
    plan = solve_one_bus(net, series(load_0_p_mw=[5, 12]))
    asked = {"reserve": ppr.FixedReserve(4), "interpolate": False}
    assert ran(plan, settings=asked, load_0_p_mw=[7] * 12 + [12] * 12).indices["lnsp"] == near(0)


def test_a_plan_in_hours_is_followed_along_straight_lines():
    net = one_bus(load={}, gen=UNIT | {"ramp_up_mw_per_min": 0.05}, ext_grid={"cp1": 50, "min_p_mw": 1, "max_p_mw": 9})
    plan = solve_one_bus(net, series(load_0_p_mw=[3, 6]))
    day = checked(ppr.dispatch(plan, ppr.sample_actuals(plan)))
    line = np.interp(np.arange(24) / 12 + 1 / 24, [0.5, 1.5], [2, 5])
    assert values(day, "gen") == near(line)
    assert (day.indices["fopp"], day.money_cost, day.costs["tracking"]) == near((0, plan.cost, 0), 1e-4)
    with pytest.warns(ppr.PlanWarning, match="no actuals for load"):
        assert values(ran(plan, ext_grid_0_in_service=[1] * 24), "gen") == near(line)


def test_the_money_cost_leads_the_summary():
    plan = solve(feeder(1), series(load_0_p_mw=[1]), voltage_penalty=500)
    day = ran(plan, load_0_p_mw=[2] * 12)
    assert day.money_cost == near(50 * day["ext_grid", "p_mw"].mean().iloc[0])
    assert str(day).splitlines()[1] == f"  Money cost   {day.money_cost:,.2f}"
    assert day.cost > day.money_cost


def tripping(**spare):
    net = one_bus(load={"shed_cost_per_mwh": 900}, gen=[UNIT, SPARE | spare], ext_grid={"cp1": 50, "max_p_mw": 2})
    return solve_one_bus(net, HOURS)


def test_a_spare_unit_starts_after_a_trip_in_its_own_time_and_stops_again():
    trip = {"load_0_p_mw": [5] * 24, "gen_0_in_service": out(3, 12)}
    day = ran(tripping(), **trip)
    assert day["gen", "on"][1].tolist() == [5 <= step < 12 for step in range(24)]
    assert values(day, "load", "shed_mw") == near([3 * (step in (3, 4)) for step in range(24)], 1e-4)
    assert "gen 1 for 7 steps beside the plan" in str(day)
    assert ran(tripping(min_up_h=1), **trip)["gen", "on"][1].sum() == 12
    assert not ran(tripping(), settings={"starts_units": False}, **trip)["gen", "on"][1].any()
    rested_late = ran(tripping(min_down_h=1, initial_on_h=-0.5), **trip)
    assert rested_late["gen", "on"][1].tolist().index(True) >= 6


def test_no_unit_starts_while_the_tie_can_cover_the_trip():
    plan = solve_one_bus(one_bus(load={}, gen=[UNIT, SPARE], ext_grid={"cp1": 50}), HOURS)
    assert not ran(plan, load_0_p_mw=[5] * 24, gen_0_in_service=out(3, 12))["gen", "on"][1].any()


def test_a_standby_set_takes_over_from_the_battery_until_its_fuel_is_gone():
    net = feeder(2)
    net.load["shed_cost_per_mwh"] = 900.0
    add(net, "storage", 1, **BATTERY, grid_forming=True)
    add(net, "gen", 1, max_p_mw=3, standby_only=True, startup_time_min=10, fuel_stock=250, fuel_per_mwh=250)
    day = ran(solve(net, series(load_0_p_mw=[2, 2])), load_0_p_mw=[2] * 24, ext_grid_0_in_service=out(2, 14))
    assert day["gen", "on"][0].tolist() == [4 <= step < 10 for step in range(24)]
    assert (sum(values(day, "gen")) / 12, values(day, "storage")[5]) == near((1, 0), 0.025)
    assert day.indices["lnsp"] == near(0)
    confirm_with_runpp(day, net, day.times[2:12:3])


def test_a_dark_island_is_started_again():
    net = feeder(2)
    add(net, "gen", 1, **SPARE)
    with pytest.warns(ppr.PlanWarning):
        day = ppr.dispatch(
            solve(net, series(load_0_p_mw=[2])), series("5min", load_0_p_mw=[2] * 5, ext_grid_0_in_service=[0] * 5)
        )
    assert values(day, "load", "shed_mw") == near([2, 2, 0, 0, 0])


@pytest.mark.parametrize("steps", [4, 12])
def test_a_new_plan_starts_from_the_measured_state_and_is_kept(steps, tmp_path):
    """The tie is dear in the second hour, so with its cheap unit out, the net is better off starting the spare."""
    net = one_bus(load={}, gen=[UNIT, SPARE], storage=BATTERY | {"wear_cost_per_mwh": 99}, ext_grid={"min_p_mw": 0})
    plan = solve_one_bus(net, series(load_0_p_mw=[5, 5], ext_grid_0_buy_price_per_mwh=[50, 200]))
    live, reading = ppr.Dispatcher(plan, reserve=ppr.FixedReserve(0)), {"load.0.p_mw": 5, "gen.0.in_service": False}
    for _ in range(steps):
        live.step(reading)
    again = checked(live.replan())
    assert (again.times[0], again["gen", "on"][0].any()) == (live.time, False)
    assert again["gen", "p_mw"][1].iloc[-1] == near(5)
    assert not again["gen", "on"][1][: live.time + pd.Timedelta("9min")].any()
    live.save(tmp_path / "state.json")
    live = ppr.Dispatcher.load(tmp_path / "state.json", plan)
    while live.time is not None:
        last = live.step(reading)
    assert last["gen.1.p_mw"] == near(5, 1e-3)
    day = checked(live.result())
    day.save(tmp_path / "day")
    assert checked(ppr.load_plan(tmp_path / "day")).money_cost == near(day.money_cost)
    assert day.money_cost < ran(plan, load_0_p_mw=[5] * 24, gen_0_in_service=[0] * 24).money_cost


def test_replanning_by_itself_and_with_a_newer_forecast():
    plan = tripping()
    day = ran(
        plan, settings={"replans": True, "starts_units": False}, load_0_p_mw=[5] * 24, gen_0_in_service=out(3, 24)
    )
    assert day["gen", "on"][1].tolist() == [step >= 6 for step in range(24)]
    live = ppr.Dispatcher(plan, step="1h")
    live.step({"load.0.p_mw": 5})
    assert values(checked(live.replan(series(load_0_p_mw=[0, 7]))), "load") == near([7])


@settings(seeded, max_examples=15)
@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_load_is_shed_only_when_everything_gives_all_it_can(seed):
    random = np.random.default_rng(seed)
    gens = [UNIT | {"max_p_mw": random.uniform(4, 6)}, SPARE | {"startup_time_min": 0, "max_p_mw": 2}]
    net = one_bus(load={"shed_cost_per_mwh": 300}, gen=gens, storage=BATTERY, ext_grid={"cp1": 50, "max_p_mw": 2})
    plan = solve_one_bus(net, series(load_0_p_mw=random.uniform(3, 6, 2)), reserve=ppr.FixedReserve(0.2))
    load, works, tied = random.uniform(2, 12, 24), random.random(24) > 0.3, random.random(24) > 0.2
    day = ran(plan, load_0_p_mw=load, gen_0_in_service=works, ext_grid_0_in_service=tied)
    stored = np.r_[2, values(day, "storage", "e_mwh")[:-1]]
    most = works * gens[0]["max_p_mw"] + 2 + 2 * tied + np.minimum(4, 12 * stored)
    assert values(day, "load", "shed_mw") == near((load - most).clip(0), 1e-3)


def test_a_swap_at_a_change_of_tariff_is_not_smeared():
    """The battery buys in the cheap hour and sells in the dear one, while the tie follows the load's rise."""
    net = one_bus(load={}, storage=BATTERY, ext_grid={})
    plan = solve_one_bus(net, series(load_0_p_mw=[5, 6], ext_grid_0_buy_price_per_mwh=[10, 90]))
    day = checked(ppr.dispatch(plan, ppr.sample_actuals(plan)))
    assert values(day, "storage")[10:14] == near([2, 2, -2, -2], 0.5)
    assert (day.indices["fopp"], values(day, "storage", "e_mwh")[-1]) == near((0, 2), 1e-4)


@pytest.mark.parametrize(("load", "cost"), [(0.5, 25), (1.5, 0.6 * 50 + 0.9 * 1000)])
def test_load_that_the_plan_had_to_shed_is_served_if_it_can_be(load, cost):
    net = one_bus(load={"shed_cost_per_mwh": 1000}, ext_grid={"cp1": 50, "max_p_mw": 0.6})
    day = ran(solve_one_bus(net, series(load_0_p_mw=[1])), load_0_p_mw=[load] * 12)
    assert (day.money_cost, day.steps["unserved_mw"].mean()) == near((cost, max(load - 1, 0)), 1e-3)


def test_load_that_is_cheaper_to_shed_stays_shed_and_curtailing_has_its_price():
    sun = {"controllable": True, "curtail_cost_per_mwh": 100}
    net = one_bus(load=[{}, {"shed_cost_per_mwh": 20}], sgen=sun, ext_grid={"cp1": 50, "min_p_mw": 0})
    plan = solve_one_bus(net, series(load_0_p_mw=[2], load_1_p_mw=[1], sgen_0_p_mw=[1]))
    day = ran(plan, "30min", load_0_p_mw=[2, 2], load_1_p_mw=[1, 0], sgen_0_p_mw=[1, 5])
    assert day.money_cost == near((50 + 20 + 3 * 100) / 2, 1e-3)


def test_a_unit_without_a_history_has_rested():
    day = ran(tripping(min_down_h=2, startup_time_min=0), load_0_p_mw=[5] * 6, gen_0_in_service=out(2, 6, 6))
    assert day.indices["lnsp"] == near(0)


@pytest.mark.parametrize("interpolate", [True, False])
def test_a_planned_start_comes_soon_enough_for_the_forecast(interpolate):
    slow = SPARE | {"startup_time_min": 30, "ramp_up_mw_per_min": 0.1, "ramp_down_mw_per_min": 0.1}
    net = one_bus(load={}, gen=slow, ext_grid={"cp1": 50, "max_p_mw": 4})
    plan = solve_one_bus(net, series(load_0_p_mw=[3, 3, 8]))
    day = checked(ppr.dispatch(plan, ppr.sample_actuals(plan, interpolate=interpolate), interpolate=interpolate))
    assert day.indices["lnsp"] == near(0)
    assert not day["gen", "on"][0].iloc[:12].any()


def test_a_unit_is_called_where_a_line_is_the_limit():
    net = feeder(1, max_i_ka=0.05)
    add(net, "gen", 1, **SPARE | {"startup_time_min": 0, "min_p_mw": 0.1})
    day = ran(solve(net, series(load_0_p_mw=[1])), load_0_p_mw=[1] + [3] * 8)
    assert (day.indices["lnsp"], day["gen", "on"][0].sum()) == near((0, 8))


@pytest.mark.parametrize("replans", [False, True])
def test_a_new_plan_in_an_island_counts_on_its_standby_set(replans):
    net = feeder(1)
    net.load["shed_cost_per_mwh"] = 900.0
    add(net, "storage", 1, **BATTERY | {"max_e_mwh": 0.4}, grid_forming=True)
    add(net, "gen", 1, max_p_mw=1.5, standby_only=True, startup_time_min=5, cp1=300)
    plan = solve(net, series(load_0_p_mw=[1, 1]))
    day = ran(plan, settings={"replans": replans}, load_0_p_mw=[1] * 24, ext_grid_0_in_service=out(2, 18))
    assert day.indices["lnsp"] == near(0)
    assert not day["gen", "on"][0].iloc[18:].any()


def test_what_comes_back_is_used_whatever_the_new_plan_thought():
    live = ppr.Dispatcher(tripping(), starts_units=False)
    live.step({"load.0.p_mw": 5, "gen.0.in_service": False})
    checked(live.replan())
    assert live.step({"load.0.p_mw": 5})["load.0.p_mw"] == near(5)


@pytest.mark.parametrize("numbered", [False, True])
def test_a_newer_forecast_lasts(numbered, tmp_path):
    first, newer = series(load_0_p_mw=[5, 5, 5]), series(load_0_p_mw=[0, 2, 3])
    if numbered:
        first, newer = first.reset_index(drop=True), newer.reset_index(drop=True)
    plan = solve_one_bus(one_bus(load={}, ext_grid={"cp1": 50}), first, step="1h")
    live = ppr.Dispatcher(plan, step="30min", unmeasured="load")
    for _ in range(3):
        live.step({})
    assert values(checked(live.replan(newer)), "load") == near([2, 3, 3])
    live.save(tmp_path / "state.json")
    live = ppr.Dispatcher.load(tmp_path / "state.json", plan)
    assert live.step({})["load.0.p_mw"] == near(2)
    assert values(checked(live.replan()), "load") == near([3])
