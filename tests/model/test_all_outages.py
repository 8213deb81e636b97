"""Storage, wind and PV may trip too."""

from dataclasses import dataclass

import pytest
from helpers import near, solve, solve_one_bus, values
from nets import one_bus, series

import pp_reserve as ppr

DIESEL = {"cp0": 20, "cp1": 200, "min_p_mw": 0.1, "max_p_mw": 2, "committable": True}
BATTERY = {
    "max_e_mwh": 8,
    "soc_percent": 80,
    "final_soc_percent": 67.5,
    "min_p_mw": -2,
    "max_p_mw": 2,
    "grid_forming": True,
}


@dataclass(frozen=True)
class AfterAnyTrip(ppr.ReserveRule):
    which: object

    def conditions(self, outlook):
        return outlook.require(up_mw=0, outages=self.which)


def test_a_plan_on_one_battery_warns():
    net = one_bus(load={"p_mw": 1}, gen=DIESEL, storage=BATTERY)
    with pytest.warns(ppr.PlanWarning, match='hangs on storage 0.*outages="all"'):
        plan = solve(net, reserve=ppr.ChanceReserve(0.99, outages=True))
    assert values(plan, "gen", "on") == [False]
    assert "hangs on" in str(plan)
    assert "storage.0" not in plan.sufficiency


@pytest.mark.parametrize(
    "rule", [ppr.ChanceReserve(0.99, outages="all"), AfterAnyTrip("all"), AfterAnyTrip(["storage.0"])]
)
def test_a_diesel_runs_beside_the_battery(rule):
    net = one_bus(load={"p_mw": 1.1}, gen=DIESEL, storage=BATTERY)
    plan = solve(net, reserve=rule)
    assert values(plan, "gen") + values(plan, "storage") == near([0.1, -1])
    assert plan.sufficiency["storage.0"].tolist() == [1]
    plan["gen", "reserve_up_mw"][0] = 0.75
    assert plan.shortfall["storage.0"].tolist() == near([0.25])
    assert "reserve_up" in set(plan.check()["rule"])


def test_a_charging_battery_needs_down_reserve_and_pv_up_reserve():
    gen = {"cp1": 200, "min_p_mw": 0, "max_p_mw": 9, "reserve_up_price_per_mwh": 1, "reserve_down_price_per_mwh": 1}
    battery = BATTERY | {"final_soc_percent": 85, "offers_reserve": False}
    net = one_bus(load={"p_mw": 3}, gen=gen, sgen={}, storage=battery)

    @dataclass(frozen=True)
    class Both(ppr.ReserveRule):
        def conditions(self, outlook):
            return outlook.require(0, 0, outages=["sgen.0", "storage.0"])

    plan = solve_one_bus(net, series(sgen_0_p_mw=[0.7]), reserve=Both())
    assert values(plan, "gen", "reserve_up_mw") + values(plan, "gen", "reserve_down_mw") == near([0.7, 0.4])


def test_something_must_be_left_to_form_the_grid():
    """The second battery has the reserve, but only follows the grid."""
    net = one_bus(
        load={"p_mw": 1}, gen=DIESEL, storage=[BATTERY, BATTERY | {"grid_forming": False, "final_soc_percent": 80}]
    )
    net.storage["final_soc_percent"] = 75.0
    net.load["p_mw"], net.gen["min_p_mw"] = 0.8, 0.0
    assert values(solve(net, reserve=ppr.ChanceReserve(0.99, outages="all")), "gen", "on") == [True]


def test_the_message_says_how_pv_can_give_down_reserve():
    net = one_bus(load={"p_mw": 1}, gen=DIESEL | {"committable": False}, sgen={"name": "roof"})
    profiles, rule = series(sgen_0_p_mw=[0.8]), ppr.FixedReserve(down_mw=0.5)
    with pytest.warns(ppr.PlanWarning, match="could come from roof.*reserve_down_price_per_mwh to 0"):
        assert "could come from roof" in str(ppr.schedule(net, profiles, reserve=rule))
    net.sgen["controllable"], net.sgen["reserve_down_price_per_mwh"] = True, 0.0
    solve(net, profiles, reserve=rule)


def test_other_words_are_refused():
    with pytest.raises(ppr.InputError, match='Give True, False or "all"'):
        ppr.ChanceReserve(0.99, outages="every")
