"""What happens within a step of an island run: ramps, handovers and cycling. And what counts as critical."""

import pandapower as pp
import pytest
from helpers import near, solve, solve_missing, values
from nets import add, feeder, one_bus, series

import pp_reserve as ppr

GRID = {"cp1": 50}
BATTERY = {"min_p_mw": -0.6, "max_p_mw": 0.6, "soc_percent": 100, "grid_forming": True, "wear_cost_per_mwh": 1}


def judged(net, hours, step="1h", **more):
    profiles = series(step, load_0_p_mw=[net.load.p_mw[0]] * 2)
    return ppr.islanding_readiness(solve(net, profiles, network="none"), hours, samples=1, **more).steps.iloc[0]


@pytest.mark.parametrize("step", ["5min", "15min", "1h"])
@pytest.mark.parametrize("standby", [False, True])
def test_a_ramp_takes_its_energy_from_the_storage(step, standby):
    """In the 50 minutes to 0.5 MW, half of the load's energy is lacking: 0.208 MWh."""
    gen = {"max_p_mw": 1, "cp1": 99, "ramp_up_mw_per_min": 0.01, "standby_only": standby}
    for stored_mwh, ready in ((0.19, False), (0.215, True)):
        net = one_bus(load={"p_mw": 0.5}, ext_grid=GRID, gen=gen, storage=BATTERY | {"max_e_mwh": stored_mwh})
        assert judged(net, 2, step, search_hours=2)["ready"] == ready


@pytest.mark.parametrize("network", ["none", "ac"])
def test_ride_through_keeps_the_energy_for_a_ramp(network):
    gen = {"max_p_mw": 1, "cp1": 999, "ramp_up_mw_per_min": 0.01}
    net = one_bus(load={"p_mw": 0.5}, ext_grid=GRID, gen=gen, storage=BATTERY | {"max_e_mwh": 0.5})
    plan = solve(net, series(ext_grid_0_buy_price_per_mwh=[90, 10]), reserve=ppr.RideThrough(1), network=network)
    assert values(plan, "storage", "e_mwh")[0] == near(0.208, 0.012)


def test_a_slow_set_cannot_pick_the_load_up_after_a_blackout():
    for ramp, ready in ((0.01, False), (0.06, True)):
        gen = {"max_p_mw": 1, "standby_only": True, "ramp_up_mw_per_min": ramp}
        assert (
            judged(one_bus(load={"p_mw": 0.5}, ext_grid=GRID, gen=gen), 2, transition="interrupted")["ready"] == ready
        )


def two_tanks():
    """One after the other, they last 460 / 150 h."""
    use = {"max_p_mw": 1, "standby_only": True, "fuel_per_h": 50, "fuel_per_mwh": 200}
    return one_bus(load={"p_mw": 0.5}, ext_grid=GRID, gen=[use | {"fuel_stock": stock} for stock in (225, 235)])


@pytest.mark.slow
def test_one_set_takes_over_within_a_step():
    assert [judged(two_tanks(), hours, transition="interrupted")["ready"] for hours in (3, 3.1)] == [True, False]


def test_a_set_takes_turns_with_a_small_storage():
    gen = {"min_p_mw": 0.3, "max_p_mw": 1, "standby_only": True, "startup_time_min": 1}
    net = one_bus(load={"p_mw": 0.1}, ext_grid=GRID, gen=gen, storage=BATTERY | {"max_e_mwh": 0.12, "soc_percent": 90})
    assert ppr.islanding_readiness(solve(net, reserve=ppr.RideThrough(4)), 4).ready


@pytest.mark.parametrize(
    "feeding",
    [
        lambda net: pp.create_ward(net, 0, -0.9, 0, 0, 0),
        lambda net: pp.create_load(net, 0, -0.9),
        lambda net: pp.create_asymmetric_sgen(net, 0, 0.3, 0.3, 0.3),
    ],
)
@pytest.mark.parametrize("motor", [False, True])
def test_what_feeds_in_does_not_make_load_less_critical(feeding, motor):
    feeding(net := one_bus(load={"p_mw": 0.5 * (not motor)}, ext_grid=GRID))
    if motor:
        pp.create_motor(net, 0, 0.5, 1.0)
    assert judged(net, 4)["limit"] == "no grid-forming unit running"
    add(net, "storage", **BATTERY | {"max_e_mwh": 0.2, "soc_percent": 50})
    assert judged(net, 4)["survival_h"] == near(0.25)


def test_a_controllable_load_needs_a_grid_and_says_what_it_may_give_up():
    net = one_bus(load={"controllable": True, "max_p_mw": 0.5, "cp1": -999, "critical_share": 1}, ext_grid=GRID)
    assert not ppr.islanding_readiness(solve(net)).ready
    add(net, "gen", max_p_mw=1, cp1=99)
    with pytest.warns(ppr.PlanWarning, match="load 0 above its min_p_mw"):
        assert ppr.islanding_readiness(solve(net)).ready


def test_a_standby_set_alone_points_to_the_interrupted_transition():
    net = feeder(1)
    add(net, "gen", 1, max_p_mw=2, min_q_mvar=-1, max_q_mvar=1, standby_only=True, startup_time_min=5)
    rules = {"reserve_up", "island_grid_forming", "ride_through"}
    assert 'transition="interrupted"' in str(solve_missing(rules, net, reserve=ppr.RideThrough(1)))


@pytest.mark.parametrize("network", ["none", "dc"])
def test_ride_through_with_several_loads_and_no_ac_network(network):
    net = one_bus(load=[{"p_mw": 0.2}, {"p_mw": 0.1}], ext_grid=GRID, storage=BATTERY | {"max_e_mwh": 0.8})
    plan = solve(net, series(ext_grid_0_buy_price_per_mwh=[90, 10]), reserve=ppr.RideThrough(2), network=network)
    assert values(plan, "storage", "e_mwh")[0] == near(0.6, 0.002)
