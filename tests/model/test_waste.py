"""A plan keeps room for an island's surplus, and does not count on losing it between batteries."""

import pytest
from helpers import near, solve
from nets import one_bus, series

import pp_reserve as ppr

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
