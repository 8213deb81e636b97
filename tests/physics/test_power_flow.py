"""The batch power flow and its sensitivities, against pandapower."""

import sys
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from helpers import confirm_with_runpp, near, solve, values
from nets import add, feeder, one_bus, series
from threadpoolctl import threadpool_info

from pp_reserve.adapters.network.runpp import StepSolver
from pp_reserve.adapters.read import read_inputs
from pp_reserve.physics.flow.kernels import one_thread
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.physics.flow.sensitivities import Outputs, gradients
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch


def priced(net):
    net.ext_grid["buy_price_per_mwh"] = 50.0
    net.gen["controllable"] = False
    net.storage["controllable"] = False
    return net


def with_odd_elements():
    net = feeder(1)
    pp.create_motor(net, 1, 0.5, 0.9, efficiency_percent=80)
    pp.create_ward(net, 1, 0.2, 0.1, 0.3, 0.1)
    pp.create_shunt(net, 1, 0.1, p_mw=0.05)
    pp.create_asymmetric_load(net, 1, p_a_mw=0.1, p_b_mw=0.2)
    other = pp.create_bus(net, 20, index=77)
    add(net, "ext_grid", other, cp1=10, vm_pu=1.02)
    pp.create_dcline(net, other, 1, 0.4, 5, 0.01, 1.02, 0.99)
    return net


@pytest.mark.parametrize(
    "make", [pn.example_multivoltage, pn.example_simple, pn.create_cigre_network_lv, with_odd_elements]
)
@pytest.mark.filterwarnings("ignore:The plan goes beyond the usual limits")
def test_batch_equals_runpp(make):
    net = priced(make())
    net.gen[["min_q_mvar", "max_q_mvar"]] = np.nan
    confirm_with_runpp(solve(net), net)


def test_fixed_elements_count_without_a_network():
    plan = solve(with_odd_elements(), network="none")
    assert plan["ext_grid", "p_mw"].iloc[0].tolist() == near([1 + 0.625 + 0.5 + 0.05 + 0.3 - 0.37, 0.4])


def test_batch_equals_the_fallback():
    inputs = read_inputs(priced(pn.example_multivoltage()), series(load_3_p_mw=[30, 40]), Options())
    system = inputs.system
    slow = replace(system, network=replace(system.network, runpp=StepSolver(inputs.net)))
    batch, fallback = (power_flow(s, Dispatch.idle(system)) for s in (system, slow))
    assert batch.converged.all()
    np.testing.assert_allclose(batch.vm_pu, fallback.vm_pu, atol=1e-8)
    np.testing.assert_allclose(batch.dispatch.p_mw, fallback.dispatch.p_mw, atol=1e-6)


@pytest.mark.parametrize("oddity", ["voltage-dependent load", "svc", "ssc"])
@pytest.mark.filterwarnings("ignore:.*mean voltage dependence")
def test_what_follows_the_voltage(oddity):
    net = feeder(5, min_vm_pu=0.97)
    add(net, "sgen", 1, controllable=True, max_p_mw=5, cp1=200)
    if oddity == "svc":
        pp.create_svc(net, 1, 50, -500, 1.0, 145, controllable=False)
    elif oddity == "ssc":
        pp.create_ssc(net, 1, 0.1, 5, set_vm_pu=0.98)
    else:
        net.load["const_z_p_percent"] = 60.0
    assert confirm_with_runpp(solve(net), net).res_bus.vm_pu[1] >= 0.97 - 1e-5


def test_voltage_dependent_load_on_the_slack_bus():
    net = one_bus(load={"p_mw": 1, "const_z_p_percent": 50, "const_z_q_percent": 50}, ext_grid={"cp1": 1})
    assert values(solve(net), "ext_grid") == near([1])


@pytest.mark.parametrize("ac", [True, False])
def test_sensitivities_equal_finite_differences(ac):
    net = priced(pn.case30())
    net.line["loading_by_power"] = net.line.index % 2 == 0
    net.line.loc[:9, ["min_va_diff_degree", "max_va_diff_degree"]] = -1.0, 20.0
    system = read_inputs(net, None, Options()).system
    base, e = Dispatch.idle(system), system.elements
    grid = system.network.grids[0]

    def results(dispatch):
        flow = power_flow(system, dispatch, ac)
        return flow.points[0], Outputs.values(flow.points[0], flow.loss_mw)[0]

    point, before = results(base)
    slopes = gradients(point, np.zeros(len(before), dtype=int), np.arange(len(before)), np.arange(3 * len(grid)))
    for block, (name, element) in enumerate(
        [("p_mw", "load.5"), ("q_mvar", "load.9"), ("vm_pu", "gen.2")][: 3 if ac else 1]
    ):
        i, moved = e.names.index(element), base.map(np.copy)
        getattr(moved, name)[0, i] += 1e-6 * e.sign[i]
        expected = (results(moved)[1] - before) / 1e-6
        np.testing.assert_allclose(
            slopes[:, block * len(grid) + grid.node_of_bus[e.bus[i]]], expected, atol=2e-3, rtol=2e-3
        )


@pytest.mark.skipif(sys.platform == "darwin", reason="Apple's BLAS has no threads that can be set")
def test_blas_is_found_and_held_to_one_thread():
    with one_thread():
        assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {1}
