"""Tiers of load: the order of shedding, and how long each may be dark."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import near, places, problems, solve, solve_one_bus
from nets import add, feeder, one_bus, series

import pp_reserve as ppr
from pp_reserve.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::pp_reserve.PlanWarning")

GRID = {"cp1": 50}
STANDBY = {"max_p_mw": 0.1, "standby_only": True, "startup_time_min": 10 / 60}
BATTERY = {"min_p_mw": -0.1, "max_p_mw": 0.1, "max_e_mwh": 0.1, "soc_percent": 100, "grid_forming": True}
HOURS = series(ext_grid_0_buy_price_per_mwh=[50, 60])


def tiers(*kw, **columns):
    return [
        {"p_mw": own / 1e3, "priority": number + 1} | {name: values[number] for name, values in columns.items()}
        for number, own in enumerate(kw)
    ]


def judged(plan, hours, **more):
    return ppr.islanding_readiness(plan, hours, 1, **{"search_hours": hours, "transition": "interrupted"} | more)


def fuelled(kwh, **more):
    return STANDBY | {"fuel_stock": kwh, "fuel_per_mwh": 1000.0} | more


def test_a_later_tier_gets_the_fuel_that_the_earlier_ones_leave():
    """Of 190 kWh, the first tier needs 60 and the second 120, which leaves the third 10 kWh, or 20 minutes."""
    plan = solve(one_bus(load=tiers(10, 20, 30), ext_grid=GRID, gen=fuelled(190)), HOURS)
    found = judged(plan, 6)
    assert found.by_priority["served_h"].tolist() == near([6, 6, 1 / 3])
    assert found.by_priority["ready"].tolist() == [True, True, False]
    assert found.by_priority["interruption_s"].tolist() == [10] * 3
    assert found.steps["survival_h"].tolist() == near([1 / 3] * 2)
    assert set(found.steps["verdict"]) == {"not ready"}
    assert "priority 3: it is shed after 20 min" in found.steps["limit"].iloc[0]
    assert "Priority 1    READY: served for 6 h, back in 10 s" in str(found)
    second = judged(plan, 6, priority=2)
    assert second.ready and second.fuel["needed"].tolist() == near([180])
    assert "up to priority 2: READY" in str(second)

    outage = found.outage(plan.times[0])
    lengths_h = np.diff(outage.e_mwh.index)
    assert (lengths_h @ outage.p_mw[["load.0", "load.1", "load.2"]] * 1e3).tolist() == near([60, 120, 10], 1e-3)
    assert outage.fuel.iloc[-1, 0] == near(0, 1e-3) and outage.served_h.tolist() == near([6, 6, 1 / 3])


@pytest.mark.slow
def test_each_tier_is_shed_in_its_turn_and_none_takes_from_one_that_falls_short():
    net = one_bus(load=tiers(10, 20, 30), ext_grid=GRID, gen=fuelled(100))
    assert judged(solve(net, HOURS), 6).by_priority["served_h"].tolist() == near([6, 2, 0])
    found = judged(solve(net, HOURS), 12)
    assert found.by_priority["served_h"].tolist() == near([10, 0, 0])
    assert found.steps["limit"].iloc[0].startswith("priority 1: critical load is served for 10 h only")


def test_a_tier_that_lacks_power_is_served_until_its_peak():
    net = one_bus(load=tiers(40, 20), ext_grid=GRID, gen=STANDBY | {"startup_time_min": 0.0})
    found = judged(solve(net, series(load_1_p_mw=[0.02, 0.02, 0.02, 0.08])), 4)
    assert found.steps["survival_h"].tolist() == near([2, 1, 0, 0])
    assert found.by_priority["ready"].tolist() == [True, False]


def test_the_odds_of_each_tier():
    """Either set carries the first tier, and the second needs both."""
    net = one_bus(load=tiers(60, 80), ext_grid=GRID, gen=[STANDBY | {"failure_to_start": 0.1}] * 2)
    odds = ppr.resilience(solve(net, HOURS), 3, "interrupted")
    assert odds.by_priority.loc[3].to_dict() == near({1: 0.99, 2: 0.81})
    assert odds.survival[3] == near(0.81)
    odds = ppr.resilience(solve(one_bus(load=tiers(10, 20), ext_grid=GRID, gen=fuelled(100)), HOURS), 6, "interrupted")
    assert odds.by_priority.to_dict("list") == {1: [1] * 6, 2: [1, 1, 0, 0, 0, 0]}
    assert "Priority 2    100 % for 2 h, 0 % for 6 h" in str(odds)


def test_a_load_that_cannot_wait_for_its_source_fails_its_tier():
    net = one_bus(load=tiers(10, 20, max_interruption_s=[10, 5]), ext_grid=GRID, gen=STANDBY)
    found = judged(plan := solve(net, HOURS), 2)
    assert found.by_priority["ready"].tolist() == [True, False] and set(found.steps["verdict"]) == {"not ready"}
    assert "lets load 1 be dark for only 5 s, and gen 0 needs 10 s to start" in found.steps["limit"].iloc[0]
    assert ppr.resilience(plan, 2, "interrupted").by_priority.loc[2].tolist() == [1, 0]
    assert not ppr.schedule(net, HOURS, reserve=ppr.RideThrough(2, "interrupted")).ok
    solve(net, HOURS, reserve=ppr.RideThrough(2, "interrupted", priority=1))


@pytest.mark.parametrize("network", ["ac", "none"])
def test_each_tier_is_picked_up_when_its_source_has_started(network):
    slow = STANDBY | {"max_p_mw": 0.3, "startup_time_min": 5.0}
    net = one_bus(load=tiers(50, 200, max_interruption_s=[10, 600]), ext_grid=GRID, gen=[STANDBY, slow])
    pp.create_motor(net, 0, 0.08, 0.9, priority=2)
    plan = solve(net, HOURS, reserve=ppr.RideThrough(2, "interrupted"), network=network)
    found = judged(plan, 2)
    assert found.ready and found.by_priority["interruption_s"].tolist() == [10, 300]
    assert (1e3 * found.outage(plan.times[0]).p_mw[["gen.0", "gen.1"]].sum(axis=1)).iloc[:2].tolist() == near([50, 330])
    odds = ppr.resilience(plan, 2)
    assert odds.by_priority.loc[2].tolist() == [1, 1]
    assert odds.unserved_mwh[2] == near((0.05 * 10 + 0.28 * 300) / 3600)


def test_a_tier_in_an_island_of_its_own_waits_for_its_own_unit():
    net = one_bus(load=tiers(50, max_interruption_s=[10]), ext_grid=GRID, gen=STANDBY)
    add(net, "ext_grid", bus := pp.create_bus(net, 20), **GRID)
    add(net, "load", bus, p_mw=0.05, priority=2)
    add(net, "gen", bus, **STANDBY | {"startup_time_min": 2.0})
    found = judged(solve(net, HOURS), 2)
    assert found.ready and found.by_priority["interruption_s"].tolist() == [10, 120]


def test_load_that_may_not_be_dark_at_all_needs_a_seamless_transition():
    loads = tiers(20, 60, max_interruption_s=[0, 15])
    net = one_bus(load=loads, ext_grid=GRID, gen=STANDBY | {"startup_time_min": 0.0})
    found = judged(solve(net, HOURS), 2)
    assert not found.by_priority["ready"].any()
    assert "load 0 may not be dark at all" in found.steps["limit"].iloc[0]
    small = BATTERY | {"min_p_mw": -0.03, "controllable": False, "offers_reserve": True}
    found = judged(plan := solve(one_bus(load=loads, ext_grid=GRID, gen=STANDBY, storage=small), HOURS), 2)
    assert found.ready and found.by_priority["interruption_s"].tolist() == [0, 10]
    assert ppr.resilience(plan, 2, "interrupted").survival[2] == 1
    assert not judged(plan, 2, transition="seamless").ready
    assert judged(plan, 2, transition="seamless", priority=1).ready


def test_a_later_tier_stays_on_to_take_a_surplus():
    plan = solve(one_bus(load=tiers(10, 50), ext_grid=GRID, gen=STANDBY | {"min_p_mw": 0.04}), HOURS)
    assert judged(plan, 2, priority=1).ready
    assert ppr.resilience(plan, 2, "interrupted").by_priority.loc[2].tolist() == [1, 1]


def test_a_later_tier_of_motors_is_dropped():
    net = feeder(0.05)
    add(net, "storage", 0, **BATTERY | {"max_e_mwh": 0.5, "controllable": False, "offers_reserve": True})
    pp.create_motor(net, 1, 0.08, 0.9, priority=2)
    plan = solve(net, HOURS)
    assert judged(plan, 2, transition="seamless").by_priority["ready"].tolist() == [True, False]
    assert judged(solve(net, HOURS, reserve=ppr.RideThrough(2, priority=1)), 2, priority=1).ready


@pytest.mark.slow
def test_ride_through_keeps_energy_for_each_tier_for_its_own_hours(tmp_path):
    """10 kW for 4 h and 20 kW for 1 h take 60 kWh, and the battery sells the rest."""
    net = one_bus(
        load=tiers(10, 20, 40), ext_grid=GRID, storage=BATTERY | {"final_soc_percent": 0, "final_price_per_mwh": 0}
    )
    rules = [ppr.RideThrough(4, priority=1), ppr.RideThrough(1, priority=2)]
    plan = solve(net, HOURS, reserve=rules)
    assert plan["storage", "e_mwh"].iloc[-1, 0] == near(0.06, 1e-3)
    assert judged(plan, 4, priority=1, transition="seamless").ready and judged(plan, 1, priority=2).ready
    assert not judged(plan, 1).ready
    plan.save(tmp_path / "plan")
    loaded = ppr.load_plan(tmp_path / "plan")
    assert loaded.check().empty and judged(loaded, 4).by_priority["served_h"].tolist() == near([4, 1, 0], 0.05)


@pytest.mark.slow
def test_sizing_and_remedies_are_for_the_tiers_that_are_asked_for():
    net = one_bus(load=tiers(10, 35), ext_grid=GRID)
    unit = ppr.Candidate("battery", 0, unit_mw=0.05, unit_mwh=0.025, capital=1e4, life_years=10, max_units=9)
    rules = [ppr.RideThrough(2, priority=priority) for priority in (1, 2)]
    assert [ppr.size(net, HOURS, [unit], reserve=rule, network="none").units.sum() for rule in rules] == [1, 4]
    found = judged(solve_one_bus(one_bus(load=tiers(10, 40), ext_grid=GRID, gen=fuelled(50))), 6, priority=1)
    assert "add 10 to the fuel_stock" in str(found.remedies().query("best")["change"].item())
    assert found.remedied().readiness.by_priority["ready"].to_dict() == {1: True}


def test_the_dispatcher_sheds_an_island_in_order():
    """The unit gives 45 kW of 70. The prices would shed the first tier first."""
    loads = tiers(20, 20, 30, shed_cost_per_mwh=[1e3, 2e3, np.nan], critical_share=[0.5, 1, 1])
    plan = solve(one_bus(load=loads, ext_grid=GRID, gen={"max_p_mw": 0.045, "cp1": 90}), HOURS)
    ran = ppr.dispatch(plan, series(ext_grid_0_in_service=[1, 0]))
    assert (1e3 * ran["load", "p_mw"]).to_numpy().tolist() == [near([20, 20, 30]), near([10, 20, 15], 1e-3)]
    assert ran.by_priority.to_dict("list") == {"unserved_mwh": near([0, 0, 0.015]), "served_h": [2, 2, 1]}
    assert "Priority 3   served for 1 h" in str(ran) and "Whether an island serves its critical load" in str(ran)
    assert "Whether an island" not in str(ppr.dispatch(plan, series(ext_grid_0_in_service=[1, 1])))


def test_a_dispatch_says_that_it_operates_no_switch():
    net = one_bus(load=tiers(20), ext_grid=GRID)
    pp.create_switch(net, 0, pp.create_bus(net, net.bus.vn_kv[0]), "b", closed=False, operable=True)
    assert "operates none" not in str(plan := solve(net, HOURS))
    assert "a dispatch operates none" in str(ppr.dispatch(plan, HOURS))


@pytest.mark.slow
def test_a_study_file_asks_for_tiers(tmp_path):
    pp.to_json(one_bus(load=tiers(10, 20, 30), ext_grid=GRID, gen=fuelled(100)), str(tmp_path / "net.json"))
    (tmp_path / "study.toml").write_text(
        'format_version = 1\nnet = "net.json"\n[readiness]\nhours = 6\npriority = 2\n'
        'transition = "interrupted"\nremedies = false\n'
        "[resilience]\nhours = 6\n"
    )
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) != 2
    assert pd.read_csv(tmp_path / "out" / "readiness.by_priority.csv")["served_h"].tolist() == [6, 2]
    assert pd.read_csv(tmp_path / "out" / "resilience.by_priority.csv").iloc[-1].tolist() == [6, 1, 0, 0]
    assert "Priority 2" in (tmp_path / "out" / "report.html").read_text()


def test_bad_tiers_are_refused():
    net = one_bus(
        load=[{"p_mw": 1, "priority": 1.5}, {"p_mw": 1, "priority": 0, "max_interruption_s": -1}], ext_grid=GRID
    )
    assert places(problems(net)) == {
        ("load", "priority", 0),
        ("load", "priority", 1),
        ("load", "max_interruption_s", 1),
    }
    net = one_bus(load={"p_mw": 1, "priority": 2}, ext_grid=GRID)
    assert "no critical load has a priority up to 1" in str(problems(net, reserve=ppr.RideThrough(1, priority=1)))
    with pytest.raises(ppr.InputError, match="up to 1"):
        judged(solve_one_bus(net), 1, priority=1)


def with_a_ups(**storage):
    """The dear hour would empty the battery. A motor and 60 kW of load may wait for the set, and 20 kW may not."""
    battery = BATTERY | {"min_p_mw": -0.03, "max_e_mwh": 0.02} | storage
    net = one_bus(load=tiers(20, 60, max_interruption_s=[0, 15]), ext_grid=GRID, gen=STANDBY, storage=battery)
    pp.create_motor(net, 0, 0.01, 0.9, max_interruption_s=15)
    return net


@pytest.mark.parametrize("more", [{}, {"horizon": "1h", "lookahead": "1h"}])
def test_an_interrupted_ride_through_holds_reserve_for_what_may_not_be_dark(more):
    """The dear hour leaves what sustains those 20 kW for 10 minutes, and nothing for the rest."""
    prices = series(ext_grid_0_buy_price_per_mwh=[60, 50])
    plan = solve(with_a_ups(), prices, reserve=ppr.RideThrough(2, "interrupted"), **more)
    assert plan["storage", "e_mwh"].iloc[0, 0] == near(0.02 / 6, 1e-5)
    assert judged(plan, 2).ready and ppr.resilience(plan, 2).survival[2] == 1
    assert not judged(plan, 2, transition="seamless").ready
    assert "first instant" not in str(plan)
    assert not ppr.dispatch(plan, prices).shortfall["islanding"].iloc[-1]


def test_a_plan_whose_battery_is_too_weak_for_what_may_not_be_dark_is_not_ok():
    weak = with_a_ups(ramp_up_mw_per_min=0.001)
    assert not ppr.schedule(weak, HOURS, reserve=ppr.RideThrough(2, "interrupted")).ok
    found = ppr.resilience(solve(weak, HOURS), 2, "interrupted")
    assert "fails at once from 2 of 2 starts" in str(found)


def test_without_a_network_the_plan_says_that_it_holds_no_first_instant():
    plan = solve(with_a_ups(), HOURS, reserve=ppr.RideThrough(2, "interrupted"), network="none")
    assert "max_interruption_s is 0" in str(plan)


@pytest.mark.slow
def test_the_remedy_names_the_rule_that_it_was_proven_with():
    plan = solve(with_a_ups(), series(ext_grid_0_buy_price_per_mwh=[60, 50]))
    assert 'hold reserve with RideThrough(2, "interrupted")' in judged(plan, 2).remedies()["change"].tolist()


@pytest.mark.parametrize("rule", [ppr.RideThrough(2, "interrupted"), ppr.RideThrough(0.5, priority=1)])
def test_an_island_that_may_go_dark_need_not_take_its_surplus_at_once(rule):
    """A second board has PV, a standby set, and a load that may wait and is of a later tier."""
    net = with_a_ups()
    net.motor["priority"] = 2
    add(net, "ext_grid", bus := pp.create_bus(net, 20), **GRID)
    add(net, "load", bus, p_mw=0.05, priority=2)
    add(net, "sgen", bus, p_mw=0.02)
    add(net, "gen", bus, **STANDBY)
    plan = solve(net, HOURS, reserve=rule)
    assert judged(plan, rule.hours, transition=rule.transition, priority=rule.priority).ready


def test_a_ramped_set_picks_up_whatever_the_length_of_a_step():
    """The start falls on a boundary between steps of 4 h, which must leave no sliver in which the set has no ramp."""
    net = with_a_ups()
    net.gen[["ramp_up_mw_per_min", "startup_time_min"]] = 0.2, 0.25
    prices = {key: frame.reset_index(drop=True) for key, frame in HOURS.items()}
    assert judged(solve(net, prices, step="4h", reserve=ppr.RideThrough(8, "interrupted")), 8).ready


def test_a_sound_plan_that_was_saved_without_its_first_instant_is_still_ok(tmp_path):
    solve(with_a_ups(), HOURS, reserve=ppr.RideThrough(2, "interrupted")).save(folder := tmp_path / "plan")
    record = json.loads((folder / "plan.json").read_text())
    record["tables"] = [row for row in record["tables"] if row[0] != "island"]
    (folder / "plan.json").write_text(json.dumps(record))
    assert ppr.load_plan(folder).check().empty
