"""Taps that follow their controllers or are scheduled, against runpp; and ConstControls as profiles."""

import itertools

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from helpers import (
    checked,
    confirm_with_controllers,
    confirm_with_runpp,
    near,
    page,
    places,
    problems,
    solve,
    solve_missing,
    values,
)
from nets import add, series
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.shunt_control import DiscreteShuntController
from pandapower.timeseries import DFData, run_timeseries

import pp_reserve as ppr
from pp_reserve.cli import main
from pp_reserve.features.taps.study.scheduling import Scheduler
from pp_reserve.solver.strategy import STRATEGY

LOAD_MW, PV_MW = [9, 2, 1, 8], [0, 9, 11, 0]
DAY = series(load_0_p_mw=LOAD_MW, sgen_0_p_mw=PV_MW)
PATHS = list(itertools.product(range(-4, 3), repeat=4))


def substation(trafos=1):
    """A long feeder, whose end sags in the evening and rises at noon."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20], min_vm_pu=0.94, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0, buy_price_per_mwh=100.0)
    for _ in range(trafos):
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=0)
    pp.create_line_from_parameters(net, 1, 2, 10, 0.25, 0.2, 10, 0.6)
    pp.create_load(net, 2, 9, 2.5)
    pp.create_sgen(net, 2, 11, controllable=True, max_p_mw=11)
    return net


@pytest.mark.slow
def test_a_plan_follows_the_controllers(tmp_path):
    net = substation()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.06
    DiscreteTapControl(net, 0, 0.995, 1.012)
    DiscreteShuntController(net, pp.create_shunt(net, 2, -1.0, step=0, max_step=3), 1.01, tol=0.045)
    with pytest.warns(ppr.PlanWarning, match='taps="controllers"'):
        assert ("trafo", "tap_pos") not in solve(net, DAY)
    plan = solve(net, DAY, taps="controllers")
    assert len(set(values(plan, "trafo", "tap_pos"))) > 1
    assert len(set(values(plan, "shunt", "step"))) > 1
    confirm_with_controllers(plan, net)
    confirm_with_runpp(plan, net)
    confirm_with_controllers(solve(net, DAY, taps="controllers", horizon="2h", reserve=ppr.FixedReserve()), net)
    plan.save(tmp_path)
    plan = checked(ppr.load_plan(tmp_path))
    plan["ext_grid", "vm_pu"].iloc[1] = 1.03
    assert "tap_controller" in set(plan.check()["rule"])
    with pytest.raises(ppr.InputError, match="controllers"):
        ppr.Dispatcher(plan)


@pytest.mark.slow
def test_a_continuous_tap_agrees_within_its_tolerance():
    net = substation()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    ContinuousTapControl(net, 0, 1.02, tol=1e-4)
    confirm_with_controllers(solve(net, DAY, taps="controllers"), net, 3e-4)
    confirm_with_controllers(checked(ppr.evaluate(net, DAY, taps="controllers")), net, 3e-4)


@pytest.mark.slow
def test_controllers_that_hunt_are_reported():
    net = substation()
    net.bus["min_vm_pu"] = 0.85
    DiscreteTapControl(net, 0, 0.9995, 1.0)
    net.sgen["in_service"] = False
    solve_missing(["tap_hunting"], net, taps="controllers")
    with pytest.raises(pp.ControllerNotConverged):
        pp.runpp(net, run_control=True, numba=False)


def cost_at(net, step, position):
    """By runpp, with the most PV that the voltage allows."""
    net.trafo["tap_pos"], net.load[["p_mw", "q_mvar"]] = position, [LOAD_MW[step], LOAD_MW[step] * 2.5 / 9]
    net.sgen["p_mw"] = float(PV_MW[step])
    for _ in range(8):
        pp.runpp(net, numba=False)
        if (over := net.res_bus.vm_pu[2] - 1.05) < 1e-6 and (over > -1e-5 or net.sgen.p_mw[0] == PV_MW[step]):
            break
        net.sgen["p_mw"] = np.clip(net.sgen.p_mw - over / 0.0055, 0, PV_MW[step])
    return 100 * net.res_ext_grid.p_mw[0] if net.res_bus.vm_pu.between(0.94, 1.05001).all() else np.inf


@pytest.fixture(scope="module")
def costs_by_position():
    net = substation()
    return {(step, position): cost_at(net, step, position) for step in range(4) for position in range(-4, 3)}


def cost_of(costs_by_position, path, move_cost):
    return sum(costs_by_position[own] for own in enumerate(path)) + move_cost * np.abs(np.diff([0, *path])).sum()


@pytest.mark.parametrize("move_cost", [2, 150, 1000])
@pytest.mark.slow
def test_scheduled_taps_match_brute_force(costs_by_position, move_cost):
    net = substation()
    net.trafo["move_cost"] = move_cost
    plan = solve(net, DAY, taps="scheduled")
    assert plan.cost == near(min(cost_of(costs_by_position, path, move_cost) for path in PATHS), 0.3)
    assert plan.cost == near(cost_of(costs_by_position, values(plan, "trafo", "tap_pos"), move_cost), 0.3)
    confirm_with_runpp(plan, net)


def test_the_gap_of_relaxed_positions_covers_the_best_plan(costs_by_position, monkeypatch):
    """Half a move costs half as much, so the bound lies below every plan."""
    monkeypatch.setitem(vars(STRATEGY), "whole_taps", 0)
    net = substation()
    net.trafo["move_cost"] = 150.0
    plan = ppr.schedule(net, DAY, taps="scheduled")
    assert plan.ok
    assert 1e-3 < plan.gap < 1
    assert plan.cost * (1 - plan.gap) < min(cost_of(costs_by_position, path, 150) for path in PATHS) < plan.cost + 0.3


@pytest.mark.parametrize("options", [{}, pytest.param({"horizon": "2h"}, marks=pytest.mark.slow)])
def test_poor_positions_cost_no_more_than_fixed_ones_and_show_in_the_gap(monkeypatch, options):
    net, day = substation(), series(load_0_p_mw=[2, 2, 2], sgen_0_p_mw=[0, 14, 0], sgen_0_max_p_mw=[0, 14, 0])
    fixed, best = solve(net, day), ppr.schedule(net, day, taps="scheduled")
    assert best.ok
    assert best.cost < fixed.cost - 100
    proposal = Scheduler._proposal
    monkeypatch.setattr(Scheduler, "_proposal", lambda *given: proposal(*given)._replace(positions=0 * given[1] - 1))
    plan = ppr.schedule(net, day, taps="scheduled", **options)
    assert plan.ok
    assert plan.cost == near(fixed.cost, 0.1)
    assert plan.cost - plan.gap * abs(plan.cost) == near(best.cost, 10)


def test_the_taps_stay_where_no_time_is_left_to_move_them(monkeypatch):
    monkeypatch.setattr(Scheduler, "_is_late", True)
    with pytest.warns(ppr.PlanWarning, match="time limit"):
        plan = ppr.schedule(substation(), series(load_0_p_mw=[2], sgen_0_p_mw=[11]), taps="scheduled")
    assert (plan.ok, plan.status, plan.gap, values(plan, "trafo", "tap_pos")) == (True, "time_limit", np.inf, [0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")
def test_taps_save_on_a_net_whose_voltage_limit_curtails_the_pv():
    net = networks.mv_oberrhein("generation")
    net.load["scaling"], net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.3, 0.95, 1.03
    net.sgen = net.sgen.assign(scaling=1.0, controllable=True, p_mw=2 * net.sgen.p_mw, sn_mva=2.2 * net.sgen.p_mw)
    net.ext_grid["buy_price_per_mwh"], net.ext_grid["sell_price_per_mwh"] = 100.0, 60.0
    profiles = {("sgen", "p_mw"): pd.DataFrame(np.outer([0, 0.4, 0.9, 1, 0.96, 0.6, 0.2], net.sgen.p_mw))}
    plan = ppr.schedule(net, profiles, step="1h", taps="scheduled")
    assert plan.ok
    assert plan.cost < solve(net, profiles, step="1h").cost - 10
    confirm_with_runpp(plan, net)


@pytest.mark.slow
def test_parallel_transformers_move_together_and_others_apart(tmp_path):
    net = substation(2)
    net.bus.loc[3] = net.bus.loc[1]
    pp.create_transformer(net, 0, 3, "25 MVA 110/20 kV", tap_pos=4)
    pp.create_load(net, 3, 20, 8)
    net.trafo["move_cost"] = 1.0
    plan = solve(net, DAY, taps="scheduled", horizon="3h")
    taps = plan["trafo", "tap_pos"]
    assert (taps[0] == taps[1]).all()
    assert (taps[0] != taps[2]).any()
    confirm_with_runpp(plan, net)
    assert "Taps" in page(plan)
    plan.save(tmp_path)
    loaded = checked(ppr.load_plan(tmp_path))
    assert loaded.cost == near(plan.cost)
    loaded["trafo", "tap_pos"].iloc[0] = [0.5, 10, 0]
    assert set(loaded.check()["rule"]) == {"tap_position", "stale_result"}
    ran = checked(ppr.dispatch(plan, DAY, step="30min"))
    assert ran["trafo", "tap_pos"].to_numpy().tolist() == taps.to_numpy().repeat(2, axis=0).tolist()
    assert ran.costs["schedule"] == near(plan.cost)


def test_what_cannot_be_followed_is_refused_or_warned_of():
    net = substation()
    assert places(problems(net, taps="scheduled", network="dc")) == {("options", "taps", None)}
    assert "holds every tap fixed" in str(problems(net, DAY, ppr.robustness, taps="scheduled"))
    net.trafo["move_cost"] = -1
    assert places(problems(net, taps="scheduled")) == {("trafo", "move_cost", 0)}
    net.trafo = net.trafo.assign(move_cost=0, tap_changer_type=None)
    with pytest.warns(ppr.PlanWarning) as caught:
        solve(net, taps="scheduled")
    assert "Set tap_changer_type" in str(caught[0].message)
    type("Mine", (DiscreteTapControl,), {})(net, 0, 0.99, 1.01)
    assert places(problems(net, taps="controllers")) == {("controller", None, 0)}


def test_a_const_control_is_a_profile(tmp_path):
    net = substation()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    data = DFData(pd.DataFrame({"town": [2.0, 3.0, 1.0], "sun": [0.0, 1.0, 2.0]}))
    ConstControl(net, "load", "p_mw", [0], ["town"], data, scale_factor=2)
    ConstControl(net, "sgen", "p_mw", 0, "sun", data)
    plan = solve(net, step="1h")
    assert (values(plan, "load"), values(plan, "sgen")) == (near([4, 6, 2]), near([0, 1, 2]))
    assert values(plan, "load", "q_mvar") == near([2.5] * 3)
    plan = solve(net, {("load", "p_mw"): pd.DataFrame([1.0, 1.0])}, step="1h")
    assert (values(plan, "load"), values(plan, "sgen")) == (near([1, 1]), near([0, 1]))
    with pytest.warns(ppr.PlanWarning, match="data is not used.*step"):
        assert values(solve(net), "load") == near([9])

    DiscreteTapControl(net, 0, 1.01, 1.03)
    pp.to_json(net, str(tmp_path / "net.json"))
    assert not main(["init", str(tmp_path / "net.json"), str(tmp_path / "study")])
    study = ppr.load_study(tmp_path / "study" / "study.toml")
    plan = solve(study.net, study.profiles, **study.options)
    assert (values(plan, "load"), values(plan, "trafo", "tap_pos")) == (near([4, 6, 2]), [-2, -2, -2])


@pytest.mark.filterwarnings("ignore:taps='scheduled' has no effect")
def test_a_net_without_the_columns_of_taps():
    solve(networks.case9(), taps="scheduled")


@pytest.mark.slow
def test_a_scheduled_set_point_does_not_drive_a_tap_away():
    net = substation()
    net.sgen["in_service"], net.trafo["tap_pos"] = False, -2
    add(net, "gen", 1, p_mw=4, vm_pu=1.02, max_p_mw=5, min_q_mvar=-4, max_q_mvar=4, cp1=80)
    DiscreteTapControl(net, 0, 1.01, 1.03)
    confirm_with_controllers(solve(net, taps="controllers"), net)


@pytest.mark.slow
def test_taps_are_scheduled_for_the_outages_too():
    net = substation(2)
    net.sgen["in_service"], net.trafo["move_cost"] = False, 50.0
    net.line.loc[1] = net.line.loc[0]
    assert values(solve(net, taps="scheduled"), "trafo", "tap_pos") == [0]
    assert values(solve(net, taps="scheduled", reserve=ppr.BranchOutages()), "trafo", "tap_pos") == [-2]
    net.trafo["tap_pos"] = -1
    solve_missing(["outage_voltage"], net, reserve=ppr.BranchOutages())


@pytest.fixture
def solves(monkeypatch):
    """The inputs of each solve with a network."""
    found, start = [], Scheduler.__init__

    def counting(self, inputs, solve, *rest):
        start(self, inputs, lambda own: found.append(own) or solve(own), *rest)

    monkeypatch.setattr(Scheduler, "__init__", counting)
    return found


@pytest.mark.slow
def test_the_gap_knows_what_an_outage_costs():
    """With a line out, the gen must hold up the voltage at all but the lowest positions. Moves are dear."""
    net = substation()
    net.sgen["in_service"], net.trafo["move_cost"] = False, 30.0
    net.line.loc[1] = net.line.loc[0]
    add(net, "gen", 2, p_mw=0, max_p_mw=5, min_q_mvar=0, max_q_mvar=0, cp0=200, cp1=150, committable=True)
    rule, costs = ppr.BranchOutages(trafos=[]), {}
    for position in (0, -1, -2):
        net.trafo["tap_pos"] = position
        costs[position] = solve(net, reserve=rule).cost - 30 * position
    net.trafo["tap_pos"] = 0
    plan = solve(net, reserve=rule, taps="scheduled")
    assert values(plan, "trafo", "tap_pos") == [min(costs, key=costs.get)] != [0]
    assert plan.cost == near(min(costs.values()), 0.1)


def test_a_plan_that_no_position_mends_is_made_once(solves):
    net = substation()
    net.sgen["in_service"], net.load["p_mw"], net.load["q_mvar"] = False, 2.0, 0.5
    solve_missing(["reserve_up"], net, reserve=ppr.FixedReserve(1.0), taps="scheduled")
    assert [own.steering.free is None for own in solves] == [True, False]


def test_transformers_share_a_position_only_while_they_are_in_parallel():
    net = substation()
    net.sgen["in_service"] = False
    other = pp.create_bus(net, 20, min_vm_pu=0.94, max_vm_pu=0.99)
    pp.create_transformer(net, 0, other, "25 MVA 110/20 kV", tap_pos=0)
    pp.create_switch(net, 1, other, "b")
    plan = solve(net, series(load_0_p_mw=[1, 9], switch_0_closed=[1, 0]), taps="scheduled")
    assert plan["trafo", "tap_pos"].diff(axis=1)[1].ne(0).tolist() == [False, True]


def test_a_played_plan_keeps_its_scheduled_taps():
    net = substation()
    net.trafo["move_cost"] = 150.0
    DiscreteTapControl(net, 0, 0.96, 0.98)
    plan = solve(net, DAY.iloc[:1], taps="scheduled")
    with pytest.warns(ppr.PlanWarning, match="now out of service"):
        plan.add_controllers(net)
    run_timeseries(net, [0], verbose=False, numba=False)
    assert net.trafo.tap_pos.tolist() == values(plan, "trafo", "tap_pos")
