"""A plan leaves an island no surplus that it cannot absorb, and does not count on losing it between batteries."""

import pytest
from helpers import near, solve
from microgrids import random_microgrid
from nets import one_bus, series

import pp_reserve as ppr
from pp_reserve.model.devices import commitment

BATTERY = {"min_p_mw": -0.3, "max_p_mw": 0.3, "max_e_mwh": 0.2, "soc_percent": 50, "grid_forming": True}
LOSSY = {"efficiency_charge": 0.9, "efficiency_discharge": 0.9}


@pytest.mark.parametrize("share", [1.0, 0.002])
def test_a_plan_keeps_room_for_the_whole_surplus(share):
    """It pays to fill both in the first hour. Three hours of 10 kW need 27 kWh."""
    other = BATTERY | {key: share * BATTERY[key] for key in ("min_p_mw", "max_p_mw", "max_e_mwh")}
    net = one_bus(load={"p_mw": 0.05}, sgen={"p_mw": 0.06}, ext_grid={}, storage=[BATTERY | LOSSY, other | LOSSY])
    plan = solve(net, series(ext_grid_0_buy_price_per_mwh=[10, 90]), reserve=ppr.RideThrough(3))
    assert 0.2 * (1 + share) - plan["storage", "e_mwh"].iloc[0].sum() == near(0.027)
    assert ppr.islanding_readiness(plan, 3, 1, search_hours=3).ready


def test_the_equal_units_of_an_island_run_are_counted_together(monkeypatch):
    """Each must stay on for 4 h, so the island can take the least output of two of them, and no more."""
    add_clusters, sizes = commitment.add_clusters, []

    def recorded(op, on):
        found = add_clusters(op, on)
        sizes.extend(len(one.units) for one in found if not op.weight)
        return found

    monkeypatch.setattr(commitment, "add_clusters", recorded)
    unit = {"committable": True, "min_p_mw": 0.04, "max_p_mw": 0.075, "min_up_h": 4, "cp1": 20, "initial_on_h": -9}
    net = one_bus(load={"p_mw": 0.1}, ext_grid={"cp1": 90}, gen=[unit] * 6)
    plan = solve(net, series(load_0_p_mw=[0.1, 0.14]), reserve=ppr.RideThrough(2))
    assert plan["gen", "on"].sum(axis=1).tolist() == [2, 2] and set(sizes) == {6}


def test_a_battery_that_units_fill_by_choice_has_wasted_nothing():
    """The forming battery is topped up from the other, and hours later a unit fills both."""
    net, profiles = random_microgrid(9, 16)
    net.line["max_i_ka"] *= 2
    net.storage["soc_percent"], net.storage["max_e_mwh"] = 100.0, net.storage["max_e_mwh"] / 2
    plan = solve(net, profiles, reserve=ppr.RideThrough(3), gap=1e-3)
    p_mw = plan["ride_through", "p_mw"]
    assert (p_mw["storage.0"] * p_mw["storage.1"] < -1e-6).any()
