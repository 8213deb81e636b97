"""An island holds every limit through all its hours: with losses, start delays, fuel, standby sets and links."""

import copy

import numpy as np
import pandapower as pp
import pytest
from helpers import near, problems, solve, solve_missing, solve_one_bus, values
from nets import add, feeder, one_bus, series

import pp_reserve as ppr
from pp_reserve.model.rules import ride_through

GRID = {"cp1": 50}
BATTERY = {"min_p_mw": -2, "max_p_mw": 2, "max_e_mwh": 4, "soc_percent": 100, "grid_forming": True}
DIESEL = {"committable": True, "min_p_mw": 0.3, "max_p_mw": 2, "cp1": 99}


def judged(net, profiles=None, hours=1, **more):
    return ppr.islanding_readiness(ppr.evaluate(net, profiles, network="none"), hours, **more).steps


def drawn_mw(net, vm_pu):
    """What a source at bus 0 gives, by runpp."""
    net = copy.deepcopy(net)
    net.ext_grid.loc[0, ["bus", "vm_pu"]] = 0, vm_pu
    pp.runpp(net, numba=False)
    return net.res_ext_grid.p_mw[0]


def test_losses_drain_the_battery():
    net = feeder(2)
    add(net, "storage", 0, **BATTERY | {"min_p_mw": -3, "max_e_mwh": 8.04})
    found = judged(net, hours=4).iloc[0]
    assert 8.04 / drawn_mw(net, 1.0) - 1e-4 <= found["survival_h"] <= 8.04 / drawn_mw(net, 1.1) < 4
    assert found["limit"].endswith("the storage runs empty")


def test_a_search_finds_the_voltage_that_makes_the_energy_last():
    net = feeder(2)
    add(net, "storage", 0, **BATTERY | {"min_p_mw": -3})
    net.storage["max_e_mwh"] = 4 * drawn_mw(net, 1.08)
    assert judged(net, hours=4)["ready"].all()


@pytest.mark.parametrize("few_flows", [0, 64], ids=["by rows", "whole"])
def test_ride_through_keeps_the_energy_for_the_losses(monkeypatch, few_flows):
    monkeypatch.setattr(ride_through, "FEW_FLOWS", few_flows)
    net = feeder(2)
    add(net, "storage", 0, **BATTERY | {"min_p_mw": -3, "max_p_mw": 3, "max_e_mwh": 6})
    plan = solve(net, series(ext_grid_0_buy_price_per_mwh=[90, 10]), reserve=ppr.RideThrough(2))
    assert 2 * drawn_mw(net, 1.1) - 1e-4 <= values(plan, "storage", "e_mwh")[0] <= 2 * drawn_mw(net, 0.98)
    assert ppr.islanding_readiness(plan, 2).ready


def behind_a_thin_line():
    """The line carries at most 1.9 MW of the 3 MW, so the battery gives the rest."""
    net = feeder(0, max_i_ka=0.05)
    add(net, "load", 0, p_mw=3)
    add(net, "gen", 1, max_p_mw=5, min_q_mvar=-2, max_q_mvar=2, cp1=90)
    add(net, "storage", 0, **BATTERY | {"min_p_mw": -4, "max_p_mw": 4})
    return net


def test_energy_behind_a_line_counts_as_far_as_the_line_carries_it():
    net, most_mw = behind_a_thin_line(), 3**0.5 * 20 * 1.1 * 0.05
    found = judged(net, hours=8).iloc[0]
    assert not found["ready"]
    assert 0.8 * 4 / (3 - most_mw) < found["survival_h"] < 4 / (3 - most_mw)
    plan = solve(net, series(ext_grid_0_buy_price_per_mwh=[60, 10]), reserve=ppr.RideThrough(2))
    assert values(plan, "storage", "e_mwh")[0] == near(2 * (3 - most_mw), 0.08)


def test_a_later_overload_is_named():
    net = feeder(0, max_i_ka=0.05)
    add(net, "load", 0)
    add(net, "gen", 1, max_p_mw=5, cp1=90)
    found = judged(net, series(load_1_p_mw=[1, 1, 3]), 2).iloc[0]
    assert found["limit"] == "critical load is served for 1 h only: line 0 would be overloaded"


def test_unset_limits_count_in_an_island():
    net = feeder(0, max_i_ka=0.05)
    add(net, "load", 0, p_mw=3)
    add(net, "gen", 1, max_p_mw=5, cp1=90)
    net.line["max_loading_percent"] = np.nan
    assert judged(net)["limit"].iloc[0].startswith("line 0 at 1")
    net.line["max_loading_percent"] = 300.0
    assert judged(net)["ready"].all()
    net.line["length_km"] = 4.0
    assert "p.u." in judged(net)["limit"].iloc[0]


@pytest.mark.parametrize("step", ["5min", "15min", "1h"])
@pytest.mark.parametrize(("delay_min", "ready"), [(1, True), (29, True), (31, False), (70, False)])
def test_a_start_delay_counts_as_its_own_length(step, delay_min, ready):
    rows = {"gen": DIESEL | {"startup_time_min": delay_min}, "storage": BATTERY | {"max_e_mwh": 0.5}}
    net, profiles = one_bus(load={}, ext_grid=GRID, **rows), series(step, load_0_p_mw=[1, 1])
    found = judged(net, profiles, 2)
    assert found["ready"].all() == ready
    assert ready or found["survival_h"].tolist() == near([0.5, 0.5])
    assert any(values(solve_one_bus(net, profiles, reserve=ppr.RideThrough(2)), "gen", "on")) != ready


def test_islanding_within_a_step_counts():
    """From the middle of the first hour, half an hour takes 0.5 MWh. The ends of that hour need only 0.5 and 0.05."""
    net = one_bus(load={}, ext_grid=GRID, storage=BATTERY | {"max_e_mwh": 0.6})
    loads = {"load_0_p_mw": [1, 0.1, 0.1]}
    assert judged(net, series(storage_0_p_mw=[-0.3, 0, 0.3], **loads), 0.5)["survival_h"].iloc[0] == near(0.45)
    plan = solve_one_bus(net, series(ext_grid_0_buy_price_per_mwh=[90, 10, 10], **loads), reserve=ppr.RideThrough(0.5))
    assert values(plan, "storage", "e_mwh")[0] == near(0.4)
    assert "after 30 min" in plan["ride_through", "p_mw"].index.get_level_values("moment")


def test_an_empty_battery_forms_no_grid():
    follower = {"controllable": True, "max_p_mw": 3, "cp1": 90}
    net = one_bus(load={"p_mw": 1}, ext_grid=GRID, sgen=follower, storage=BATTERY | {"soc_percent": 0})
    found = judged(net).iloc[0]
    assert (found["limit"], found["survival_h"]) == ("no grid-forming unit running, and storage 0 is empty", 0)
    net.storage["soc_percent"] = 50.0
    plan = solve(net, series(ext_grid_0_buy_price_per_mwh=[80, 10]), reserve=ppr.RideThrough(1))
    assert values(plan, "storage", "e_mwh")[0] == near(10 / 3600)
    off_grid = one_bus(load={"p_mw": 1}, sgen=follower, storage=BATTERY | {"soc_percent": 0})
    solve_missing({"grid_forming"}, off_grid)


def test_a_renewable_forms_no_grid_at_night():
    pv = {"controllable": True, "grid_forming": True}
    net = one_bus(load={"p_mw": 1}, ext_grid=GRID, sgen=pv, storage=BATTERY | {"grid_forming": False})
    plan = solve(net, series(sgen_0_p_mw=[0, 0]))
    assert ppr.islanding_readiness(plan).steps["limit"].tolist() == ["no grid-forming unit running"] * 2


@pytest.mark.parametrize(
    ("use", "lasts_h"), [({"fuel_per_mwh": 250}, 2.4), ({"fuel_per_mwh": 250, "fuel_per_h": 50}, 2)]
)
def test_fuel_runs_out(use, lasts_h):
    net = one_bus(load={"p_mw": 1}, ext_grid=GRID, gen={"max_p_mw": 2, "cp1": 99, "fuel_stock": 600} | use)
    found = judged(net, hours=3).iloc[0]
    assert (found["survival_h"], found["limit"].endswith("the fuel runs out")) == (near(lasts_h), True)
    solve(net, reserve=ppr.RideThrough(lasts_h - 0.01))
    assert not solve_quietly(net, reserve=ppr.RideThrough(lasts_h + 0.01)).ok


def solve_quietly(net, **options):
    with pytest.warns(ppr.PlanWarning, match="misses them least"):
        return ppr.schedule(net, **options)


def test_fuel_and_battery_add_up_and_running_at_full_load_saves_fuel():
    gen = DIESEL | {"fuel_stock": 1000, "fuel_per_mwh": 200, "fuel_per_h": 100}
    net = one_bus(load={"p_mw": 1}, ext_grid=GRID, gen=gen, storage=BATTERY | {"max_e_mwh": 2})
    assert judged(net, hours=7)["survival_h"].iloc[0] == near(2 + 1000 / 250, 0.01)
    net.gen["fuel_per_mwh"] = net.gen["fuel_per_h"] = np.nan
    assert "fuel_per_mwh" in str(problems(net))


def with_standby(delay_min, **rows):
    standby = {"standby_only": True, "min_p_mw": 0.3, "max_p_mw": 2, "startup_time_min": delay_min, "cp1": 1}
    return one_bus(load={"p_mw": 1}, ext_grid=GRID, gen=standby, **rows)


@pytest.mark.parametrize("network", ["ac", "none"])
def test_a_standby_set_runs_only_in_an_island(network):
    net = with_standby(5, storage=BATTERY | {"max_e_mwh": 0.3})
    plan = solve(net, reserve=ppr.RideThrough(8), network=network)
    assert (plan.cost, values(plan, "gen", "on"), values(plan, "gen", "reserve_up_mw")) == (near(50), [False], [0])
    assert ppr.islanding_readiness(plan, 8).ready
    plan["gen", "on"].loc[:, 0] = True
    assert "availability" in set(plan.check()["rule"])


@pytest.mark.parametrize("network", ["ac", "none"])
def test_an_interrupted_transition_needs_only_something_that_starts(network):
    plan = solve(with_standby(5), reserve=ppr.RideThrough(4, "interrupted"), network=network)
    result = ppr.islanding_readiness(plan, 4)
    assert (result.ready, result.transition, result.steps["interruption_min"].tolist()) == (True, "interrupted", [5])
    assert "dark for up to 5 min" in result.summary
    assert result.vm_pu.notna().all(axis=None)
    assert not ppr.islanding_readiness(plan, 4, transition="seamless").ready

    follower = one_bus(load={"p_mw": 1}, ext_grid=GRID, sgen={"controllable": True, "max_p_mw": 3, "cp1": 90})
    for net in (follower, with_standby(300)):
        assert not solve_quietly(net, reserve=ppr.RideThrough(4, "interrupted"), network=network).ok
        assert not judged(net, hours=4, transition="interrupted")["ready"].any()


def test_time_in_the_dark_is_not_counted_as_served():
    net = with_standby(30, storage=BATTERY | {"max_e_mwh": 1})
    net.gen["fuel_stock"], net.gen["fuel_per_mwh"] = 2.7, 1.0
    assert judged(net, hours=4, transition="interrupted")["survival_h"].iloc[0] == near(3.7, 1e-3)
    with pytest.raises(ppr.InputError, match="transition"):
        ppr.RideThrough(1, "open")


def test_all_reserve_counts_whether_priced_or_not():
    gen = {"max_p_mw": 3, "cp1": 99, "reserve_up_price_per_mwh": 5}
    plan = solve(one_bus(load={"p_mw": 1}, ext_grid=GRID, gen=gen))
    assert values(plan, "gen", "reserve_up_mw") == [0]
    assert ppr.islanding_readiness(plan).steps[["ready", "reserve_up_mw"]].iloc[0].tolist() == [True, 3]

    net = one_bus(load={"p_mw": 1}, ext_grid=GRID, gen=gen, sgen={"controllable": True})
    with pytest.warns(ppr.PlanWarning, match="first step of power"):
        assert ppr.islanding_readiness(solve(net, series(sgen_0_p_mw=[2, 2]))).ready
    net.sgen["offers_reserve"] = False
    assert not ppr.islanding_readiness(solve(net, series(sgen_0_p_mw=[2, 2]))).ready


def fed_by_a_dc_line(q_mvar=np.nan):
    net = feeder(3)
    add(net, "gen", 1, max_p_mw=2, min_q_mvar=-0.5, max_q_mvar=0.5, cp1=90)
    far = pp.create_bus(net, 20)
    add(net, "ext_grid", far, cp1=50)
    limits = {
        f"{side}_q_{end}_mvar": sign * q_mvar for side, sign in (("min", -1), ("max", 1)) for end in ("from", "to")
    }
    pp.create_dcline(net, far, 0, 2, 0, 0, 1.0, 1.0, **limits)
    return net


def test_a_dc_line_from_a_lost_grid_gives_nothing():
    net = fed_by_a_dc_line()
    assert judged(net)["limit"].iloc[0].startswith("up reserve is 1 MW short of the lost import")
    assert not solve_quietly(net, reserve=ppr.RideThrough(1)).ok


@pytest.mark.parametrize(("q_mvar", "ready"), [(np.nan, False), (0.2, False), (2, True)])
def test_a_dc_line_that_stays_gives_only_the_q_that_it_has(q_mvar, ready):
    net = fed_by_a_dc_line(q_mvar)
    net.load["q_mvar"], net.ext_grid.loc[0, "bus"] = 1.5, pp.create_bus(net, 20)
    switch = pp.create_switch(net, net.ext_grid.bus[0], 0, "b")
    assert judged(net, switches=[switch])["ready"].all() == ready


@pytest.mark.parametrize(("ps_mw", "q_mvar", "ready"), [(0, 0, True), (-2, 0, True), (1.5, 0, False), (0, 1.5, False)])
def test_an_xward_gives_an_island_nothing(ps_mw, q_mvar, ready):
    net = feeder(1)
    net.load["q_mvar"] = q_mvar
    add(net, "gen", 1, max_p_mw=2, min_q_mvar=-0.5, max_q_mvar=0.5, cp1=90)
    pp.create_xward(net, 0, ps_mw, 0, 0, 0, 0, 1, 1.0)
    found = judged(net).iloc[0]
    assert (found["ready"], found["need_mw"]) == (ready, near(1 + max(ps_mw, 0)))


@pytest.mark.parametrize(
    ("rule", "key", "column", "value"),
    [
        ("ride_through", "p_mw", "storage.0", -0.5),
        ("ride_through_voltage", "vm_pu", "gen.0", 1.2),
        ("ride_through_state", "p_mw", "load.1", 1.0),
        ("ride_through_state", "p_mw", "gen.0", np.nan),
    ],
)
def test_the_checker_finds_broken_runs(rule, key, column, value):
    net = behind_a_thin_line()
    net.line[["length_km", "max_i_ka"]] = 1e-6, 1.0
    plan = solve(net, reserve=ppr.RideThrough(1))
    plan["ride_through", key].loc[:, column] = value
    assert rule in set(plan.check()["rule"])


@pytest.mark.parametrize(
    ("rule", "table", "changes"),
    [
        ("ride_through_loading", "line", {"max_i_ka": 0.01}),
        ("ride_through_apparent_power", "gen", {"sn_mva": 3.0}),
        ("ride_through_reactive_limit", "gen", {"max_q_mvar": 0.1}),
        ("ride_through_state", "gen", {"fuel_stock": 1.0, "fuel_per_mwh": 1.0}),
        ("ride_through_state", "gen", {"max_p_mw": 2.0}),
        ("ride_through_grid_forming", "gen", {"grid_forming": False}),
    ],
)
def test_the_checker_holds_runs_against_the_net(rule, table, changes):
    net = feeder(0)
    add(net, "load", 0, p_mw=2.5, q_mvar=2)
    add(net, "gen", 1, max_p_mw=3, min_q_mvar=-3, max_q_mvar=3, cp1=90)
    plan = solve(net, reserve=ppr.RideThrough(1, "interrupted"))
    net[table] = net[table].assign(**changes)
    other = solve_quietly(net, reserve=plan._options.reserve)
    other.tables.update({key: plan[key] for key in plan if key[0] == "ride_through"})
    assert rule in set(other.check()["rule"])


def test_the_checker_holds_a_run_to_the_ramps():
    net = one_bus(load={"p_mw": 1}, ext_grid=GRID, gen={"max_p_mw": 2, "cp1": 99, "ramp_up_mw_per_min": 0.01})
    plan = solve_one_bus(net, reserve=ppr.RideThrough(1))
    assert values(plan, "gen") == near([0.4])
    plan["gen", "p_mw"].loc[:, 0], plan["ext_grid", "p_mw"].loc[:, 0] = 0.3, 0.7
    assert "ride_through_state" in set(plan.check()["rule"])
