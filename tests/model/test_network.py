"""The network inside the optimisation, against runopp, runpp and searches over runpp."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from helpers import confirm_with_runpp, near, solve, solve_missing, values
from nets import add, case33bw_with_units, empty_net, feeder, published, series, shaped_day, simbench_day
from scipy.optimize import brentq

import pp_reserve as ppr
from pp_reserve.model.network.tangents import Tangents


@pytest.mark.parametrize("make", [pn.case9, pn.case14, pn.case30, pn.case24_ieee_rts, pn.case39, case33bw_with_units])
def test_cost_equals_runopp(make):
    net = make()
    plan = solve(net)
    flown = confirm_with_runpp(plan, net)
    assert flown.res_gen.q_mvar.between(net.gen.get("min_q_mvar", 0) - 1e-2, net.gen.get("max_q_mvar", 0) + 1e-2).all()
    if make is case33bw_with_units:
        assert flown.res_bus.vm_pu.min() == near(0.96)
    pp.runopp(net, numba=False)
    assert plan.cost == pytest.approx(net.res_cost, rel=1e-4)


def test_dc_cost_equals_rundcopp():
    net = published("case30")
    net.line["max_loading_percent"] = 72.0
    plan = solve(net, network="dc")
    assert plan["line", "loading_percent"].max(axis=None) == near(72, 1e-3)
    pp.rundcopp(net)
    assert plan.cost == pytest.approx(net.res_cost, rel=1e-4)


def stiff_link(r_ohm):
    """100 kV over 0.1 ohm. Each end can give 2 Mvar, and the far end has the load and the dearer power."""
    net = empty_net()
    pp.create_buses(net, 2, 100, min_vm_pu=0.9, max_vm_pu=1.0)
    pp.create_line_from_parameters(net, 0, 1, 1, r_ohm, 0.1, 0, 100)
    limits = {"controllable": True, "min_p_mw": 0, "max_p_mw": 2000, "min_q_mvar": -2, "max_q_mvar": 2}
    add(net, "ext_grid", cp1=10, **limits)
    add(net, "gen", 1, cp1=50, **limits)
    pp.create_load(net, 1, 1000)
    return net


def test_power_is_moved_to_hold_a_reactive_limit_on_a_stiff_link():
    """Q moves by 1e5 Mvar per p.u. and by 0.006 Mvar per MW, and yet only the power can mend it."""
    short_circuit_mva = 100**2 / 0.1
    angle = np.arccos(1 - 2 / short_circuit_mva)
    assert values(solve(stiff_link(0)), "ext_grid") == near([short_circuit_mva * np.sin(angle)], 0.1)


def test_no_tangent_has_an_entry_that_the_solver_would_drop(monkeypatch):
    entries, rows = [], Tangents.rows
    monkeypatch.setattr(Tangents, "rows", lambda self: entries.append(rows(self)) or entries[-1])
    solve(stiff_link(1e-6))
    assert min(np.abs(own.values).min() for own in entries) >= 1e-9


def far_end(net, p_mw):
    net = copy.deepcopy(net)
    net.sgen["p_mw"] = p_mw
    pp.runpp(net, numba=False)
    return net


@pytest.mark.parametrize("price", [50, 0.01])
def test_pv_is_curtailed_to_the_upper_voltage_limit(price):
    net = feeder(1, price, max_vm_pu=1.04)
    add(net, "sgen", 1, controllable=True)
    plan = solve(net, series(sgen_0_p_mw=[2, 12]))
    most = brentq(lambda p_mw: far_end(net, p_mw).res_bus.vm_pu[1] - 1.04, 0, 12)
    assert values(plan, "sgen") == near([2, most], 1e-3)


def test_no_losses_are_invented_at_a_negative_price():
    net = feeder(5, -40)
    add(net, "sgen", 1, controllable=True, max_p_mw=3, cp1=-20)
    plan = solve(net)
    assert values(plan, "sgen") == near([0])
    assert plan.cost == near(-40 * far_end(net, 0).res_ext_grid.p_mw[0], 1e-3)


def test_no_losses_are_invented_to_absorb_a_surplus():
    net = feeder(2, price=None)
    add(net, "gen", slack=True, min_p_mw=1, max_p_mw=5, cp1=20)
    add(net, "sgen", controllable=True)
    plan = solve(net, series(sgen_0_p_mw=[4]))
    assert values(plan, "sgen") == near([1.0417], 1e-3)
    confirm_with_runpp(plan, net)


def test_a_line_limit_commits_a_unit():
    net = feeder(5, max_i_ka=0.1)
    add(net, "sgen", 1, controllable=True, committable=True, min_p_mw=0.5, max_p_mw=5, cp1=90, cp0=5)
    plan = solve(net, series(load_0_p_mw=[2, 5]))
    needed = brentq(lambda p_mw: far_end(net, p_mw).res_line.loading_percent[0] - 100, 0, 4)
    assert values(plan, "sgen") == near([0, needed], 1e-3)


def test_reactive_power_is_used_before_dear_energy():
    net = feeder(5, min_vm_pu=0.96)
    add(net, "sgen", 1, controllable=True, max_p_mw=5, cp1=500, min_q_mvar=-3, max_q_mvar=3)
    plan = solve(net)
    assert values(plan, "sgen") == near([0])
    assert confirm_with_runpp(plan, net).res_bus.vm_pu[1] == near(0.96)


def test_an_off_gen_holds_no_voltage():
    net = feeder(5)
    add(net, "gen", 1, committable=True, min_p_mw=1, max_p_mw=5, cp1=200)
    plan = solve(net, series(ext_grid_0_buy_price_per_mwh=[50, 500]))
    assert values(plan, "bus", "vm_pu", 1) == near([0.946, 1], 5e-4)
    assert confirm_with_runpp(plan, net).gen.in_service[0]


def test_a_slack_gen_that_cannot_cover_the_losses_is_not_ok():
    net = feeder(2, price=None)
    add(net, "gen", slack=True, max_p_mw=2, cp1=20)
    assert values(solve_missing({"power_limit"}, net), "gen") == near([2.042], 5e-4)


def test_an_unreachable_voltage_limit_is_missed_least():
    net = feeder(5, min_vm_pu=0.99)
    add(net, "sgen", 1, controllable=True, max_p_mw=1, cp1=1e5)
    plan = solve_missing({"voltage"}, net)
    assert plan.check()["amount"].tolist() == near([0.99 - far_end(net, 1).res_bus.vm_pu[1]])


@pytest.mark.filterwarnings("ignore:The plan goes beyond the usual limits")
def test_voltage_collapse_is_avoided_or_reported():
    net = feeder(40, max_i_ka=9)
    assert solve_missing({"power_flow"}, net).status == "not_converged"
    add(net, "sgen", 1, controllable=True, max_p_mw=40, cp1=100)
    confirm_with_runpp(solve(net), net)


def test_two_ext_grids_in_one_zone_share_as_the_power_flow_says():
    net = feeder(6, 30)
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 20), 2, 4, 4, 0, 1)
    add(net, "ext_grid", 2, cp1=80)
    add(net, "sgen", 1, controllable=True, max_p_mw=2, cp1=40)
    plan = solve(net)
    assert values(plan, "sgen") == near([2])
    confirm_with_runpp(plan, net)


@pytest.mark.parametrize("former", ["gen", "storage"])
def test_planned_islanding_hands_the_slack_over(former):
    net = feeder(1)
    if former == "gen":
        add(net, "gen", committable=True, min_p_mw=0.1, max_p_mw=3, cp1=90)
    else:
        add(net, "storage", min_p_mw=-2, max_p_mw=2, max_e_mwh=4, soc_percent=50, grid_forming=True)
    plan = solve(net, series(ext_grid_0_in_service=[1, 0, 1]))
    assert values(plan, "ext_grid")[1] == 0
    assert abs(values(plan, former)[1]) > 1.005
    confirm_with_runpp(plan, net)
    plan.apply(net, plan.times[1])
    net.ext_grid["in_service"] = True
    net.gen["slack"] = False
    assert len(solve(net)["gen", "p_mw"].columns) == (former == "gen")


@pytest.mark.filterwarnings("ignore:The plan goes beyond the usual limits")
def test_switches_and_taps_may_have_profiles():
    net = pn.create_cigre_network_mv()
    net.trafo[["tap_side", "tap_neutral", "tap_step_percent", "tap_changer_type"]] = "hv", 0, 1.5, "Ratio"
    net.trafo["tap_pos"] = 0.0
    plan = solve(
        net, series(ext_grid_0_buy_price_per_mwh=[50] * 3, switch_4_closed=[0, 1, 0], trafo_0_tap_pos=[0, 0, -2])
    )
    assert plan["bus", "vm_pu"][11].nunique() == 3
    confirm_with_runpp(plan, net)


@pytest.mark.slow
def test_voltage_penalty_trades_cost_for_voltage_monotonically():
    net, profiles = ppr.example("lv14")
    plans = [solve(net, profiles, voltage_penalty=penalty) for penalty in (0, 200, 600, 3000)]
    deviation = [(plan["bus", "vm_pu"] - 1).abs().max(axis=1).sum() for plan in plans]
    assert (np.diff(deviation) < 0).all()
    assert (np.diff([plan.cost - plan.costs["voltage"] for plan in plans]) > 0).all()
    assert plans[1].costs["voltage"] == near(200 * deviation[1])
    confirm_with_runpp(plans[1], net)
    confirm_with_runpp(plans[3], net)


def cigre_day():
    net = pn.create_cigre_network_mv(with_der="all")
    net.storage = net.storage.assign(max_e_mwh=1.0, soc_percent=50.0, min_p_mw=-0.2, max_p_mw=0.2, controllable=True)
    return net, shaped_day(net)


def oberrhein_day():
    net = pn.mv_oberrhein()
    net.sgen["scaling"] = 1.0
    return net, shaped_day(net)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*not tracked")
@pytest.mark.parametrize(
    "day",
    [
        cigre_day,
        oberrhein_day,
        lambda: simbench_day("1-LV-rural1--2-sw"),
        lambda: simbench_day("1-MV-rural--2-sw", batteries=False),
    ],
    ids=["cigre_mv", "oberrhein", "simbench_lv", "simbench_mv"],
)
def test_a_day_on_a_real_net(day):
    net, profiles = day()
    plan = solve(net, profiles)
    assert len(plan.times) == 96
    confirm_with_runpp(plan, net, plan.times[::6])


@pytest.mark.slow
def test_a_unit_that_runs_up_until_the_power_flow_collapses_is_named():
    net = pn.create_cigre_network_hv()
    pp.create_poly_costs(net, net.gen.index, "gen", [0, 0, 0])
    with pytest.raises(ppr.InputError, match="max_p_mw"):
        ppr.schedule(net, shaped_day(net, 12))


@pytest.mark.filterwarnings("ignore:The plan goes beyond the usual limits")
def test_of_several_solutions_the_power_flow_finds_that_of_runpp():
    net = pn.case11_iwamoto()
    loads = pd.DataFrame(np.outer([0.74, 0.76, 0.78, 0.8], net.load.p_mw), columns=net.load.index)
    plan = ppr.evaluate(net, {("load", "p_mw"): loads}, step="1h")
    plan.apply(net, plan.times[0])
    pp.runpp(net, numba=False, max_iteration=30)
    assert plan["bus", "vm_pu"].iloc[0].tolist() == near(net.res_bus.vm_pu.tolist())
