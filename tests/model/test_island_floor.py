"""Every criterion of an island sees a storage's `island_min_e_mwh`, in the rule as in the verdict."""

import pytest
from helpers import near, solve, solve_missing, values
from nets import add, feeder, one_bus, series

import pp_reserve as ppr

Q = {"min_q_mvar": -2, "max_q_mvar": 2}
BATTERY = {"min_p_mw": -2, "max_p_mw": 2, "max_e_mwh": 4, "sn_mva": 2, "grid_forming": True, "final_price_per_mwh": 0}
FORMING = BATTERY | {"typical_dynamics": "forming converter"}
DIESEL = {"min_p_mw": 0, "max_p_mw": 2, "sn_mva": 2.5, "cp1": 200, "typical_dynamics": "diesel", **Q}
LIMITS, TRIP = ppr.FrequencyLimits(1.0), ppr.BranchOutages()
ISLANDING = ppr.ChanceReserve(0.99, islanding=True)


def site(**rows):
    return one_bus(load={"p_mw": 1}, ext_grid={"cp1": 50}, **rows)


def first_seconds(net, **profiles):
    return ppr.frequency_response(ppr.evaluate(net, series(**profiles))).steps.iloc[0]


def test_a_battery_at_its_island_floor_holds_the_frequency_no_more_than_an_empty_one():
    held_back, empty, free = (
        first_seconds(site(gen=DIESEL, storage=FORMING | {"soc_percent": 50} | floor), load_0_p_mw=[1])["extreme_hz"]
        for floor in ({"island_min_e_mwh": 2}, {"min_e_mwh": 2}, {})
    )
    assert held_back == near(empty)
    assert held_back < 48 < 49.5 < free


def test_a_discharge_below_the_island_floor_is_lost_with_the_grid():
    net = site(gen=DIESEL, storage=FORMING | {"soc_percent": 50, "island_min_e_mwh": 3})
    discharging, resting = (first_seconds(net, storage_0_p_mw=[p_mw]) for p_mw in (-0.6, 0))
    assert discharging["lost_mw"] == near(1)
    assert discharging["extreme_hz"] == near(resting["extreme_hz"])


@pytest.mark.parametrize("network", ["none", "ac"])
def test_a_plan_keeps_the_energy_for_the_first_seconds_above_the_island_floor(network):
    net = site(storage=FORMING | {"soc_percent": 100, "island_min_e_mwh": 3})
    plan = solve(net, series(load_0_p_mw=[1, 1]), reserve=LIMITS, network=network)
    assert values(plan, "storage", "e_mwh")[-1] == near(3 + 1 * 30 / 3600, 1e-3)


@pytest.mark.parametrize("network", ["none", "ac"])
def test_a_battery_may_trade_below_its_island_floor_where_a_unit_holds_the_frequency(network):
    unit = DIESEL | {"max_p_mw": 20, "sn_mva": 25, "committable": True, "cp0": 1}
    net = site(gen=unit, storage=FORMING | {"soc_percent": 50, "island_min_e_mwh": 3, "min_p_mw": -1})
    plan = solve(net, series(load_0_p_mw=[1, 1]), reserve=LIMITS, network=network)
    assert values(plan, "storage", "e_mwh")[-1] == near(0)
    assert ppr.frequency_response(plan).steps["lost_mw"].tolist() == near([1, 1])


def test_a_unit_takes_the_load_that_a_battery_below_its_island_floor_cannot():
    costs = [
        solve(site(gen=DIESEL, **rows), series(load_0_p_mw=[1]), reserve=LIMITS).cost
        for rows in ({}, {"storage": FORMING | {"soc_percent": 0, "island_min_e_mwh": 3}})
    ]
    assert costs[1] == pytest.approx(costs[0], rel=0.02)
    assert costs[0] > 100


def test_a_forming_battery_below_its_island_floor_does_not_count_against_a_unit():
    net = site(
        gen=DIESEL | {"committable": True, "cp0": 1}, storage=BATTERY | {"soc_percent": 50, "island_min_e_mwh": 3}
    )
    assert values(solve(net, series(load_0_p_mw=[1, 1]), reserve=ISLANDING), "storage", "e_mwh")[-1] == near(0)


@pytest.mark.parametrize(("floor_mwh", "missed"), [(0, set()), (3, {"island_loading"})])
def test_the_islands_power_flow_counts_on_no_reserve_below_the_floor(floor_mwh, missed):
    """The unit's reserve would do, but the line carries only half of the load to the battery's bus."""
    net = feeder(1, price=None, max_i_ka=0.015)
    add(net, "ext_grid", 1, cp1=50)
    add(net, "gen", 0, **DIESEL)
    add(net, "storage", 1, **BATTERY, soc_percent=50, island_min_e_mwh=floor_mwh)
    if missed:
        solve_missing(missed, net, series(load_0_p_mw=[1]), reserve=ISLANDING)
    else:
        solve(net, series(load_0_p_mw=[1]), reserve=ISLANDING)


def test_a_trips_island_keeps_its_reserve_above_the_island_floor():
    net = feeder(1)
    add(net, "storage", 1, **BATTERY, soc_percent=100, island_min_e_mwh=3)
    plan = solve(net, series(load_0_p_mw=[1, 1]), reserve=TRIP, sustain_min=15)
    assert 3 < min(values(plan, "storage", "e_mwh")) <= 3.25 + 1e-6
    assert plan.outages["ok"].all()


def test_a_trips_island_is_not_formed_by_a_battery_below_its_island_floor():
    net = feeder(1)
    add(net, "storage", 1, **BATTERY, soc_percent=50, island_min_e_mwh=3.9)
    solve_missing({"outage_dark"}, net, reserve=TRIP)


def test_a_unit_replaces_the_discharge_that_a_trips_island_loses():
    net = feeder(1)
    add(net, "gen", 1, **DIESEL, reserve_up_price_per_mwh=1)
    add(net, "storage", 1, **BATTERY | {"min_p_mw": -0.6}, soc_percent=50, island_min_e_mwh=3)
    plan = solve(net, series(load_0_p_mw=[1]), reserve=TRIP)
    assert values(plan, "storage") == near([-0.6])
    assert values(plan, "gen", "reserve_up_mw") == near([1], 1e-4)
