"""The plan's members, and the checker against deliberately broken plans."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pytest
from helpers import near, solve
from nets import add, feeder, one_bus, series
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_reserve as ppr


@pytest.fixture(scope="module")
def solved():
    net = feeder(3, max_i_ka=0.2, min_vm_pu=0.95, max_vm_pu=1.05)
    net.load["shed_cost_per_mwh"] = 1000.0
    add(
        net, "gen", 1, cp1=20, committable=True, min_p_mw=1, max_p_mw=4, min_up_h=2, min_down_h=2, initial_on_h=-5,
        ramp_up_mw_per_min=0.04, startup_p_mw=2, shutdown_p_mw=2, min_q_mvar=-1, max_q_mvar=1,
    )  # fmt: skip
    add(net, "sgen", 1, p_mw=0.2)
    add(net, "storage", 1, min_p_mw=-1, max_p_mw=1, max_e_mwh=2, soc_percent=50, efficiency_charge=0.9)
    profiles = series("30min", load_0_p_mw=[3, 3, 4, 4, 3, 3])
    return net, solve(net, profiles, reserve=ppr.FixedReserve(0.5, 0.5), commitment_step="1h")


BREAKS = [
    ("missing_value", [("gen", "p_mw", 2, np.nan)]),
    ("availability", [("sgen", "on", 2, False)]),
    ("power_limit", [("gen", "p_mw", 4, 4.5)]),
    ("given_power", [("sgen", "p_mw", 1, 0.1)]),
    ("given_power", [("load", "q_mvar", 1, 0.1)]),
    ("ramp", [("gen", "p_mw", 1, 3.9)]),
    ("startup_power", [("gen", "p_mw", 0, 2.5)]),
    ("shutdown_power", [("gen", "on", 4, False)]),
    ("min_up", [("gen", "on", 2, False)]),
    ("min_down", [("gen", "on", 4, False)]),
    ("commitment_step", [("gen", "on", 5, False)]),
    ("energy_balance", [("storage", "e_mwh", 2, 0.123)]),
    ("energy_limit", [("storage", "e_mwh", 2, 2.5)]),
    ("final_energy", [("storage", "e_mwh", 5, 0.5)]),
    ("reserve_deliverable", [("gen", "reserve_up_mw", 0, 0.5)]),
    ("reserve_deliverable", [("ext_grid", "reserve_down_mw", 0, 0.5)]),
    ("reserve_up", [("gen", "reserve_up_mw", 0, 0), ("storage", "reserve_up_mw", 0, 0)]),
    ("reserve_down", [("gen", "reserve_down_mw", 3, 0), ("storage", "reserve_down_mw", 3, 0)]),
    ("balance", [("ext_grid", "p_mw", 2, 1.234)]),
    ("voltage", [("gen", "vm_pu", 2, 1.06)]),
    ("loading", [("gen", "vm_pu", 2, 0.9)]),
    ("reactive_limit", [("gen", "vm_pu", 2, 1.04)]),
    ("set_point", [("ext_grid", "vm_pu", 2, 1.01)]),
    ("power_flow", [("load", "p_mw", 2, 500)]),
    ("grid_forming", [("ext_grid", "on", 2, False), ("gen", "on", 2, False)]),
    ("stale_result", [("bus", "vm_pu", 2, 0.99)]),
    ("stale_result", [("load", "shed_mw", 2, 0.5)]),
]


@pytest.mark.parametrize(("rule", "edits"), BREAKS, ids=[rule for rule, _ in BREAKS])
def test_the_checker_finds_a_broken_rule(solved, rule, edits):
    plan = copy.deepcopy(solved[1])
    for table, column, step, value in edits:
        plan[table, column].iloc[step, 0] = value
    assert rule in set(plan.check()["rule"])
    assert not plan.ok


def test_a_violation_has_its_time_element_and_amount():
    plan = solve(one_bus(load={}, ext_grid={"cp1": 5}), series(load_0_p_mw=[1, 2]), network="none")
    plan["ext_grid", "p_mw"].iloc[1] = 2.25
    assert plan.check().to_dict("records") == [
        {"rule": "balance", "time": plan.times[1], "element": "zone.0", "amount": 0.25}
    ]


def test_summary_costs_and_lookups(solved):
    plan = pickle.loads(pickle.dumps(solved[1]))
    assert plan.costs.sum() == near(plan.cost)
    assert all(word in str(plan) for word in ("Cost", "Reserve", "Weakest", "Voltage", "OK"))
    with pytest.raises(KeyError, match="p_mw"):
        plan["gen", "p"]


def test_apply_refuses_a_wrong_time_or_net(solved):
    net, plan = solved
    with pytest.raises(ppr.InputError, match=r"plan\.times"):
        plan.apply(copy.deepcopy(net), 3)
    with pytest.raises(ppr.InputError, match="not in this net"):
        plan.apply(feeder(1), plan.times[0])


@pytest.mark.parametrize("steps", ["default", "positions", "times"])
def test_controllers_play_the_plan(solved, steps):
    net, plan = copy.deepcopy(solved)
    plan.add_controllers(net)
    plan.add_controllers(net)
    assert len(net.controller) == 1
    time_steps = {"default": None, "positions": range(6), "times": plan.times}[steps]
    writer = OutputWriter(net, time_steps, output_path=None, log_variables=[("res_bus", "vm_pu")])
    run_timeseries(net, time_steps, verbose=False, numba=False)
    np.testing.assert_allclose(writer.output["res_bus.vm_pu"], plan["bus", "vm_pu"], atol=1e-6)


def test_scheduling_leaves_the_net_alone_and_prints_nothing(capfd):
    net, profiles = ppr.example("lv14")
    before = pp.to_json(net)
    solve(net, {key: frame.iloc[:3] for key, frame in profiles.items()})
    assert pp.to_json(net) == before
    assert capfd.readouterr() == ("", "")
