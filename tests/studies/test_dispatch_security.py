"""A dispatch uses its voltage set points and idle units for the network's limits, and shows what security it lost."""

from dataclasses import dataclass

import pandas as pd
import pytest
from helpers import checked, confirm_with_runpp, near, solve, solve_one_bus, values
from nets import add, feeder, one_bus, series

import pp_reserve as ppr

GEN = {"min_p_mw": 0, "max_p_mw": 5, "min_q_mvar": -3, "max_q_mvar": 3, "cp1": 100, "controllable": True}
BATTERY = {"min_p_mw": -6, "max_p_mw": 6, "max_e_mwh": 20, "soc_percent": 50, "grid_forming": True}


def sunny_island(**given):
    """The plan holds a high voltage to save losses. Then 5 MW come back over the line, and raise it by 0.05 p.u."""
    net = feeder(2, price=None)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.05
    add(net, "gen", **GEN, slack=True)
    add(net, "storage", **BATTERY)
    add(net, "sgen", 1, controllable=True)
    return net, solve(net, series(sgen_0_p_mw=[1], **given))


def test_the_voltage_is_lowered_before_anything_is_curtailed():
    net, plan = sunny_island()
    assert values(plan, "gen", "vm_pu") == near([1.05], 1e-3)
    live = ppr.Dispatcher(plan)
    set_points = live.step({"sgen.0.p_mw": 7})
    ran = checked(live.result())
    assert values(ran, "sgen") == near([7])
    assert confirm_with_runpp(ran, net).res_bus.vm_pu.tolist() == near([set_points["gen.0.vm_pu"], 1.05], 5e-5)


def test_a_given_voltage_stays():
    ran = checked(ppr.dispatch(sunny_island(gen_0_vm_pu=[1.04])[1], series("5min", sgen_0_p_mw=[7, 7])))
    assert values(ran, "gen", "vm_pu") == near([1.04] * 2)
    assert max(values(ran, "sgen")) < 3.1


def test_a_gen_beside_the_grid_absorbs_before_anything_is_curtailed():
    net = feeder(2, max_vm_pu=1.03)
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 1, 4
    net.bus.loc[2] = net.bus.loc[1]
    net.line.loc[1] = net.line.loc[0]
    net.line.loc[1, ["from_bus", "to_bus", "r_ohm_per_km"]] = 1, 2, 2
    add(net, "gen", 1, **GEN)
    add(net, "sgen", 2, controllable=True)
    ran = checked(ppr.dispatch(solve(net, series(sgen_0_p_mw=[1])), series("5min", sgen_0_p_mw=[8, 8])))
    assert values(ran, "sgen") == near([8, 8])
    assert confirm_with_runpp(ran, net).res_bus.vm_pu[2] == near(1.03, 5e-5)


@pytest.mark.parametrize("side", [1, -1])
def test_a_unit_that_can_help_starts_for_a_reactive_limit_and_stops_again(side):
    net, spare = feeder(2, price=None), GEN | {"committable": True, "min_p_mw": 0.2}
    add(net, "gen", **GEN | {"min_q_mvar": -1, "max_q_mvar": 1}, slack=True)
    add(net, "gen", **spare | {"cp1": 150, "max_q_mvar" if side > 0 else "min_q_mvar": 0})
    add(net, "gen", **spare | {"cp1": 200})
    plan = solve(net, series(load_0_p_mw=[2]))
    actuals = series("5min", load_0_p_mw=[2] * 7, load_0_q_mvar=[0] + [2 * side] * 5 + [0])
    on = checked(ppr.dispatch(plan, actuals))["gen", "on"]
    assert (on[1].any(), on[2].tolist()) == (False, [False] + [True] * 5 + [False])


@pytest.mark.parametrize("critical_share", [pytest.param(0, marks=pytest.mark.slow), 1])
def test_a_blackout_is_a_collapse(critical_share):
    net = feeder(1)
    net.load["critical_share"] = critical_share
    add(net, "storage", **BATTERY, sn_mva=7, typical_dynamics="forming converter")
    plan = solve(net, series(load_0_p_mw=[1]), reserve=ppr.FrequencyLimits(1))
    actuals = series("5min", load_0_p_mw=[1] * 3, ext_grid_0_in_service=[1, 0, 0], storage_0_in_service=[1, 1, 0])
    live = ppr.Dispatcher(plan)
    for _, measurement in actuals.iterrows():
        live.step(measurement)
    response = ppr.frequency_response(live.result())
    assert response.steps["secure"].tolist() == [True, True, False]
    assert response.steps.iloc[2][["event", "extreme_hz", "collapses"]].tolist() == ["blackout", 0, True]
    assert "nothing that forms a grid" in response.causes.iloc[2]
    assert response.curve(response.steps.index[2]).iloc[-1] == 0


@pytest.mark.slow
def test_frequency_limits_keep_a_former_running_without_a_network():
    dynamics = {"typical_dynamics": "diesel", "sn_mva": 6, "committable": True, "cp0": 50}
    battery = BATTERY | {"grid_forming": False, "final_price_per_mwh": 0}
    net = one_bus(load={"p_mw": 1}, gen=[GEN | dynamics] * 2, storage=battery)
    assert solve_one_bus(net, step="1h", reserve=ppr.FrequencyLimits(2))["gen", "on"].all(axis=None)


@dataclass(frozen=True)
class ByTheHour(ppr.ReserveRule):
    def conditions(self, outlook):
        return outlook.require(pd.Series([0.0], pd.DatetimeIndex(["2026-06-01"])), outages=True)


@pytest.mark.parametrize("rule", [ppr.ChanceReserve(0.99, outages=True), ByTheHour()])
@pytest.mark.parametrize("price", [0, 5])
def test_reserve_that_is_lost_shows(rule, price):
    unit = GEN | {"reserve_up_price_per_mwh": price}
    plan = solve_one_bus(one_bus(load={}, gen=[unit, unit | {"cp1": 110}]), series(load_0_p_mw=[3]), reserve=rule)
    ran = checked(ppr.dispatch(plan, series("5min", load_0_p_mw=[3, 4, 6, 3], gen_1_in_service=[1, 1, 1, 0])))
    assert ran.shortfall["gen.0"].tolist() == near([0, 0, 1, 3])
    assert ran.sufficiency["gen.0"].tolist() == [1, 1, 0, 0]
    assert "short of the plan's rules in 2 steps, by up to 3 MW" in str(ran)
    assert "short of" not in str(ppr.dispatch(plan, series("5min", load_0_p_mw=[3, 4])))


@pytest.mark.parametrize("category", ["I", "II", "III"])
def test_a_preset_stays_within_the_range_that_converters_ride_through(category):
    limits = ppr.FrequencyLimits.preset(f"IEEE 1547 category {category}")
    assert (60 + limits.max_deviation_hz, 60 + limits.max_settled_hz) == near((61.8, 61.2))
