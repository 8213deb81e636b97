"""An island closes a tie or drops a feeder."""

import itertools

import pandapower as pp
import pytest
from helpers import near, solve
from microgrids import switched_microgrid
from nets import add, built_once, empty_net, series

import pp_reserve as ppr
from pp_reserve.adapters import island_switching

pytestmark = pytest.mark.filterwarnings("ignore::pp_reserve.PlanWarning")

STANDBY = {"max_p_mw": 0.15, "standby_only": True, "startup_time_min": 10 / 60}
BATTERY = {"min_p_mw": -0.2, "max_p_mw": 0.2, "max_e_mwh": 1, "soc_percent": 80, "grid_forming": True}
BATTERY |= {"controllable": False, "offers_reserve": True}
HOURS = series(ext_grid_0_buy_price_per_mwh=[50, 60])


@built_once
def split_bus(table="gen", sides=(0, 1), **source):
    """Each half has a feeder, 50 kW of the first tier and 50 kW of the second."""
    net = empty_net()
    for bus in pp.create_buses(net, 2, 0.4):
        add(net, "ext_grid", bus, cp1=50)
        pp.create_loads(net, [bus] * 2, 0.05, priority=[1, 2])
        if bus in sides:
            add(net, table, bus, **(STANDBY if table == "gen" else BATTERY) | source)
    pp.create_switch(net, 0, 1, "b", closed=False, name="Tie", operable=True)
    return net


def judged(plan, hours=2, **more):
    return ppr.islanding_readiness(plan, hours, 1, **{"search_hours": hours, "transition": "interrupted"} | more)


def test_one_set_carries_the_first_tier_of_both_halves_over_the_tie(tmp_path):
    found = judged(plan := solve(net := split_bus(sides=(0,)), HOURS), priority=1)
    assert found.ready and found.steps["switching"].tolist() == ["close Tie"] * 2
    assert "Switching     close Tie in 2 steps" in str(found)
    assert found.outage(plan.times[0]).p_mw["gen.0"].tolist() == near([0.1] * 3)
    assert judged(plan).by_priority["ready"].tolist() == [True, False]
    ruled = solve(net, HOURS, reserve=ppr.RideThrough(2, "interrupted", priority=1))
    assert "close Tie" in str(ruled)
    ruled.save(tmp_path / "plan")
    assert ppr.load_plan(tmp_path / "plan").check().empty
    net.switch["operable"] = False
    assert set(judged(solve(net, HOURS), priority=1).steps["verdict"]) == {"not ready"}


def test_a_tie_that_is_not_needed_stays_open():
    found = judged(solve(split_bus(), HOURS))
    assert found.ready and (found.steps["switching"] == "").all() and "Switching" not in str(found)


def test_the_time_to_switch_counts_as_interruption():
    net = split_bus(sides=(0,))
    net.switch["switching_time_s"] = 60.0
    assert judged(solve(net, HOURS), priority=1).steps["interruption_min"].tolist() == [1, 1]
    net.load["max_interruption_s"] = 30.0
    found = judged(solve(net, HOURS), priority=1)
    assert set(found.steps["verdict"]) == {"not ready"}
    assert "close Tie takes 1 min" in found.steps["limit"].iloc[0]


@pytest.mark.slow
def test_no_tie_closes_in_the_first_instant():
    assert not judged(solve(split_bus("storage", (0,)), HOURS), transition="seamless").ready
    assert judged(solve(split_bus("storage", (0,)), HOURS)).ready
    net = split_bus("storage")
    net.storage.loc[1, "soc_percent"] = 10.0
    found = judged(solve(net, HOURS), 4, transition="seamless")
    assert found.ready and set(found.steps["switching"]) == {"close Tie"}
    solve(net, HOURS, reserve=ppr.RideThrough(4))
    # A battery that is out leaves its half dark before the tie can close.
    net.storage["forced_outage_rate"] = [0.0, 0.1]
    assert ppr.resilience(solve(net, HOURS), 2).survival[2] == near(0.9)
    assert ppr.resilience(solve(net, HOURS), 2, "interrupted").survival[2] == near(1)


def test_the_tie_makes_up_for_a_set_that_fails():
    net = split_bus(failure_to_start=0.1)
    odds = ppr.resilience(solve(net, HOURS), 2, "interrupted")
    assert odds.by_priority.loc[2].tolist() == near([0.99, 0.81])
    assert "close Tie" in str(odds)
    net.switch["operable"] = False
    assert ppr.resilience(solve(net, HOURS), 2, "interrupted").by_priority.loc[2].tolist() == near([0.81, 0.81])


@pytest.mark.parametrize("transition", ["seamless", "interrupted"])
def test_a_feeder_with_a_surplus_is_dropped(transition):
    net = empty_net()
    pp.create_buses(net, 2, 0.4)
    pp.create_switch(net, 0, pp.create_line(net, 0, 1, 0.05, "NAYY 4x150 SE"), "l", operable=True)
    add(net, "ext_grid", cp1=50), add(net, "load", p_mw=0.02), add(net, "sgen", 1, p_mw=0.1)
    add(net, "storage", **BATTERY | {"max_p_mw": 0.01})
    found = judged(plan := solve(net, HOURS), transition=transition)
    assert found.ready and set(found.steps["switching"]) == {"open switch 0"}
    assert ppr.resilience(plan, 2, transition).survival[2] == 1
    solve(net, HOURS, reserve=ppr.RideThrough(2, transition))


def test_an_island_does_not_fall_back_on_the_grid():
    net = split_bus(sides=())
    pp.create_switch(net, 0, utility := pp.create_bus(net, 0.4), "b", operable=True)
    net.ext_grid.loc[0, "bus"] = utility
    assert set(judged(solve(net, HOURS), switches=[1]).steps["verdict"]) == {"not ready"}


@pytest.mark.slow
def test_a_remedy_counts_on_the_tie():
    found = judged(solve(split_bus(sides=(0,), fuel_stock=150, fuel_per_mwh=1000), HOURS), priority=1)
    assert "add 50 to the fuel_stock" in found.remedies().query("best")["change"].item()


def test_states_that_are_not_tried_leave_the_verdict_unproven_unless_supply_is_short(monkeypatch):
    monkeypatch.setattr(island_switching, "MOST_SETS", 1)
    net = split_bus(sides=(0,), min_p_mw=0.12)
    plan = solve(net, HOURS)
    assert set(judged(plan, priority=1).steps["verdict"]) == {"unproven"}
    assert set(judged(plan).steps["verdict"]) == {"not ready"}


def as_good_as_any_state(seed):
    """Each radial state is set in the net, which has a feeder at every bus, and judged with nothing operable."""
    net, profiles = switched_microgrid(seed)
    dispatch = profiles | {("storage", "p_mw"): 0 * profiles["load", "p_mw"].iloc[:, : len(net.storage)]}
    found = judged(ppr.evaluate(net, dispatch, network="none"), priority=1).steps["ready"]
    net.switch["operable"], best = False, False
    for closed in itertools.product([False, True], repeat=len(net.switch)):
        if not all(closed):
            net.switch["closed"] = closed
            best = best | judged(ppr.evaluate(net, dispatch, network="none"), priority=1).steps["ready"]
    assert found.tolist() == best.tolist(), seed
    return found.all()


@pytest.mark.slow
def test_the_verdict_is_that_of_the_best_of_all_radial_states():
    assert set(map(as_good_as_any_state, [3, 5])) == {False, True}


@pytest.mark.parametrize(
    ("limits_s", "verdict"),
    [([600] * 4, "ready"), ([30, 600, 600, 600], "unproven"), ([600, 600, 30, 600], "not ready")],
)
def test_a_tie_that_is_too_slow_only_for_load_that_does_not_need_it_proves_no_failure(limits_s, verdict):
    """The set is on the first half, and could serve that within 30 s and the other after two minutes."""
    net = split_bus(sides=(0,), max_p_mw=0.25)
    net.switch["switching_time_s"], net.load["max_interruption_s"] = 120.0, limits_s
    found = judged(solve(net, HOURS))
    assert set(found.steps["verdict"]) == {verdict}
    assert any("to close Tie takes 2 min" in text for text in found.not_judged) == (verdict == "unproven")
