"""Gas-fired reserve, against pandapipes' own pipe flow. Needs the gas extra, which .ci/run installs as well."""

import copy
import os

import numpy as np
import pandas as pd
import pytest
from helpers import checked, near, problems, solve, solve_missing, values
from nets import gas_feeder, one_bus, series

import pp_reserve as ppr

pandapipes = __import__("pandapipes") if os.environ.get("PP_RESERVE_TEST_GAS") else pytest.importorskip("pandapipes")

RULE = ppr.FixedReserve(0.25)
PROFILES = series(load_0_p_mw=[0.3, 0.35])


def plant():
    turbine = {"max_p_mw": 0.4, "min_p_mw": 0.02, "cp1": 60, "reserve_up_price_per_mwh": 1}
    return one_bus(
        load={}, ext_grid={"cp1": 50}, gen=[turbine, {"max_p_mw": 0.4, "cp1": 90, "reserve_up_price_per_mwh": 20}]
    )


def supply(gas_net, **more):
    return ppr.GasSupply(gas_net, {"gen.0": {"junction": 1, "efficiency": 0.3}}, **{"min_p_bar": 0.02} | more)


def pressure_at(gas_net, p_mw):
    gas_net = copy.deepcopy(gas_net)
    pandapipes.create_sink(gas_net, 1, p_mw / (0.3 * 14.62197 * 3.6))
    pandapipes.pipeflow(gas_net, max_iter_hyd=100, use_numba=False)
    return gas_net.res_junction.p_bar[1]


def called(plan):
    return (plan["gen", "p_mw"] + plan["gen", "reserve_up_mw"])[0]


def test_a_thin_pipe_moves_the_reserve():
    gas_net = gas_feeder(50)
    blind, plan = solve(plant(), PROFILES, reserve=RULE), solve(plant(), PROFILES, reserve=RULE, gas=supply(gas_net))
    assert pressure_at(gas_net, called(blind).iloc[0]) < 0.015
    assert [pressure_at(gas_net, p_mw) for p_mw in called(plan)] == near([0.02005] * 2, 5e-5)
    assert plan["junction", "deployed_p_bar"][1].tolist() == near([0.02005] * 2, 5e-5)
    assert plan.cost > blind.cost
    assert len(gas_net.sink) == 1

    plan["gen", "reserve_up_mw"].iloc[0, 0] += 0.02
    assert set(plan.check()["rule"]) == {"deployed_gas_pressure"}
    plan["gen", "p_mw"].iloc[0, 0] += 0.25
    assert "gas_pressure" in set(plan.check()["rule"])


def test_ample_pipes_change_nothing():
    assert solve(plant(), PROFILES, reserve=RULE, gas=supply(gas_feeder(300))).cost == near(
        solve(plant(), PROFILES, reserve=RULE).cost
    )


def test_free_reserve_is_only_as_large_as_the_gas_allows():
    net, gas_net = plant(), gas_feeder(50)
    net.gen["reserve_up_price_per_mwh"] = 0.0
    assert pressure_at(gas_net, called(solve(net, PROFILES, gas=supply(gas_net))).iloc[0]) == near(0.02005, 5e-5)


def test_other_demand_and_apply():
    gas_net = gas_feeder(50)
    plan = solve(
        plant(), PROFILES, reserve=RULE, gas=supply(gas_net, demand=pd.DataFrame({0: [0.001, 0.005]}, PROFILES.index))
    )
    assert called(plan).diff().iloc[1] == near(-0.004 * 0.3 * 14.62197 * 3.6, 1e-3)
    for deployed, column in ((False, "p_bar"), (True, "deployed_p_bar")):
        plan.apply(gas_net, plan.times[1], deployed=deployed)
        pandapipes.pipeflow(gas_net, use_numba=False)
        assert gas_net.res_junction.p_bar.tolist() == near(plan["junction", column].iloc[1].tolist())


def test_a_fuel_curve_counts_the_no_load_gas():
    unit = {"junction": 1, "fuel_curve": [(0, 0.002), (0.1, 0.006), (0.4, 0.024)]}
    plan = solve(plant(), PROFILES, reserve=RULE, gas=ppr.GasSupply(gas_feeder(50), {("gen", 0): unit}, 0.02))
    assert values(plan, "gen", "gas_kg_per_s") == near([0.0028] * 2)
    assert values(plan, "gen", "deployed_gas_kg_per_s") == near(
        np.interp(called(plan), *zip(*unit["fuel_curve"], strict=True))
    )


def test_a_pipe_flow_that_fails_is_a_finding():
    gas_net = gas_feeder(22)
    gas_net.sink["mdot_kg_per_s"] = 0.0001
    net = plant()
    net.gen["min_p_mw"] = 0.0
    assert pressure_at(gas_net, called(solve(net, PROFILES, reserve=RULE, gas=supply(gas_net))).iloc[0]) >= 0.02
    gas_net.sink["mdot_kg_per_s"] = 5.0
    solve_missing({"gas_flow", "deployed_gas_flow"}, plant(), PROFILES, gas=supply(gas_net))


def test_units_on_one_scaled_sink_add_up():
    gas_net = gas_feeder(50)
    sink = pandapipes.create_sink(gas_net, 1, 0.0, scaling=0.5)
    gas = ppr.GasSupply(gas_net, {name: {"sink": sink, "efficiency": 0.3} for name in ("gen.0", "gen.1")}, 0.02)
    plan = solve_missing({"reserve_up"}, plant(), PROFILES, reserve=RULE, gas=gas)
    total_mw = (plan["gen", "p_mw"] + plan["gen", "reserve_up_mw"]).iloc[0].sum()
    assert pressure_at(gas_net, total_mw) == near(0.02005, 5e-5)


def test_a_junction_without_supply_is_named():
    gas_net = gas_feeder(50)
    gas_net.pipe["in_service"] = False
    pandapipes.create_pipe_from_parameters(
        gas_net, 0, pandapipes.create_junction(gas_net, 0.05, 283.15), 0.1, inner_diameter_mm=50
    )
    assert "junction 1: it has no gas supply" in str(problems(plant(), PROFILES, gas=supply(gas_net)))


@pytest.mark.parametrize("diameter_mm", [300, 50])
def test_dispatch_draws_as_much_as_the_pipes_allow(diameter_mm):
    net, gas_net = plant(), gas_feeder(diameter_mm)
    net.gen.loc[1, "offers_reserve"] = False
    plan = solve(net, PROFILES, gas=supply(gas_net))
    ran = checked(ppr.dispatch(plan, series("30min", load_0_p_mw=[0.3] * 2, ext_grid_0_in_service=[0, 0])))
    turbine_mw = values(ran, "gen")[0]
    assert turbine_mw == near(0.3) if diameter_mm == 300 else 0.02 <= pressure_at(gas_net, turbine_mw) < 0.0205


def test_gas_is_a_limiting_cause_of_readiness():
    rule, gas = ppr.ChanceReserve(0.9, islanding=True), supply(gas_feeder(50))
    assert ppr.islanding_readiness(solve(plant(), PROFILES, reserve=rule), gas=gas).ready  # by the other unit
    alone = plant()
    alone.gen.loc[1, "offers_reserve"] = False
    with pytest.warns(ppr.PlanWarning, match="unproven"):  # no search rules out other set points for the pipes
        limit = ppr.islanding_readiness(solve(alone, PROFILES, reserve=rule), gas=gas).steps["limit"]
    assert limit.str.startswith("gas pressure at junction 1").all()
    assert ppr.islanding_readiness(solve(plant(), PROFILES, reserve=[rule, ppr.RideThrough(1)], gas=gas)).ready


def test_a_multinet_agrees_with_its_controller():
    from pandapipes.multinet.control.controller.multinet_control import G2PControlMultiEnergy
    from pandapipes.multinet.create_multinet import add_nets_to_multinet, create_empty_multinet

    net, gas_net, multinet = plant(), gas_feeder(50), create_empty_multinet()
    add_nets_to_multinet(multinet, power=net, gas=gas_net)
    sink = pandapipes.create_sink(gas_net, 1, 0.0, scaling=1.2)
    controller = G2PControlMultiEnergy(multinet, 0, sink, 0.3, element_type_power="gen", calc_gas_from_power=True)
    plan = solve(net, PROFILES, reserve=RULE, gas=ppr.GasSupply.from_multinet(multinet, 0.02))
    plan.apply(multinet, plan.times[0])
    ours = gas_net.sink.mdot_kg_per_s[sink]
    controller.control_step(multinet)
    pandapipes.pipeflow(gas_net, use_numba=False)
    assert (gas_net.sink.mdot_kg_per_s[sink], gas_net.res_junction.p_bar[1]) == near(
        (ours, plan["junction", "p_bar"].iloc[0, 1]), 1e-6
    )


def test_units_on_the_schutterwald_net():
    import pandapipes.networks

    gas_net = pandapipes.networks.schutterwald_gas()
    pandapipes.pipeflow(gas_net, use_numba=False)
    junction, p_bar = gas_net.res_junction.p_bar.idxmin(), gas_net.res_junction.p_bar.min()
    gas = ppr.GasSupply(gas_net, {"gen.0": {"junction": junction, "efficiency": 0.3}}, p_bar - 0.01)
    with pytest.warns(ppr.PlanWarning, match="no heating value"):
        plan = solve(plant(), PROFILES, reserve=RULE, gas=gas)
    assert plan["junction", "deployed_p_bar"][junction].min() == near(p_bar - 0.01, 1e-4)


def test_bad_gas_input_is_listed():
    units = {"gen.7": {}, "gen.0": {"junction": 9, "efficency": 0.3}}
    text = str(problems(plant(), PROFILES, gas=ppr.GasSupply(gas_feeder(50), units, 0.02)))
    assert all(words in text for words in ("no such gen", "junction 9", "'efficiency'"))


def test_the_bundled_study_saves_and_loads(tmp_path):
    plan = checked(ppr.load_study("lv14_gas", {"start": "2026-06-01 17:00", "end": "2026-06-01 20:00"}).run())
    assert plan["junction", "deployed_p_bar"][2].min() == near(0.02, 1e-4)
    plan.save(tmp_path)
    assert checked(ppr.load_plan(tmp_path))["junction", "p_bar"].equals(plan["junction", "p_bar"])


@pytest.mark.parametrize("limit", [0.02, {1: 0.02, 2: 0.02}])
def test_the_least_pressure_holds_for_every_unit(limit):
    gas_net = gas_feeder(300)
    pandapipes.create_junction(gas_net, 0.05, 283.15)
    pandapipes.create_pipe_from_parameters(gas_net, 0, 2, 0.5, inner_diameter_mm=50, k_mm=0.1)
    units = {"gen.1": {"junction": 1, "efficiency": 0.3}, "gen.0": {"junction": 2, "efficiency": 0.3}}
    plan = solve(plant(), PROFILES, reserve=RULE, gas=ppr.GasSupply(gas_net, units, min_p_bar=limit))
    assert plan["junction", "deployed_p_bar"][2].min() == near(0.02, 1e-3)


def test_every_unit_needs_a_least_pressure():
    unit = {"junction": 1, "efficiency": 0.3}
    units = {"gen.0": unit | {"min_p_bar": 0.02}, "gen.1": unit | {"junction": 0}}
    with pytest.raises(ppr.InputError, match="no least pressure"):
        ppr.schedule(plant(), PROFILES, gas=ppr.GasSupply(gas_feeder(300), units))


def test_no_junction_goes_below_the_airs_pressure():
    gas_net = pandapipes.create_empty_network(fluid="hgas")
    pandapipes.create_junctions(gas_net, 3, 4, 283.15)
    pandapipes.create_ext_grid(gas_net, 0, 4, 283.15)
    pandapipes.create_pipe_from_parameters(gas_net, 0, 2, 0.5, inner_diameter_mm=20, k_mm=0.1)
    pandapipes.create_pressure_control(gas_net, 2, 1, 1, 1.0)
    net = one_bus(load={"p_mw": 3}, ext_grid={"cp1": 50}, gen={"max_p_mw": 2, "cp1": 10})
    plan = solve(net, gas=supply(gas_net, min_p_bar=0.9))
    assert 0 <= plan["junction", "p_bar"].iat[0, 2] < 0.01
    plan["gen", "p_mw"].loc[:, 0] *= 1.005
    assert "gas_pressure" in set(plan.check()["rule"])
