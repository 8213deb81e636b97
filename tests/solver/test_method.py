"""The master loop and the trust-region method, against hand calculations, runpp and other optimisers."""

import itertools
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from helpers import confirm_with_runpp, near, seeded, solve, solve_missing, values
from hypothesis import given
from hypothesis import strategies as st
from nets import add, case33bw_with_units, empty_net, equipped_simbench_day, feeder, series, shaped_day
from replay import replay, runs_in
from scipy import sparse
from scipy.optimize import linprog, minimize_scalar

import pp_reserve as ppr
from pp_reserve.model.devices.one_way import OneWay
from pp_reserve.solver.conic import ConicProgram
from pp_reserve.solver.master import optimise
from pp_reserve.solver.matrices import Matrices
from pp_reserve.solver.presolve import Entries
from pp_reserve.solver.program import Kind, Program
from pp_reserve.solver.rows import Rows
from pp_reserve.solver.solver import Solver
from pp_reserve.solver.strategy import STRATEGY, Settings

RULES = [ppr.ChanceReserve(0.99, islanding=True), ppr.RideThrough(4)]


@pytest.fixture
def iterations(monkeypatch):
    found, report = [], Solver.report
    monkeypatch.setattr(Solver, "report", lambda *given: found.append(given[1]) or report(*given))
    return found


def island(cable_km):
    net = empty_net()
    pp.create_buses(net, 2, 20, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_line_from_parameters(net, 0, 1, cable_km, 0.2, 0.1, 0, 1)
    pp.create_load(net, 1, 0.4, 0.09)
    add(net, "gen", cp1=200, max_p_mw=1, sn_mva=1.25, min_q_mvar=-0.4, max_q_mvar=0.7, slack=True, controllable=True)
    return net


@seeded
@given(st.integers(0, 10**6))
def test_a_presolved_step_has_the_optimum_and_the_duals_of_the_linear_program(seed):
    """Four free columns are sums of the others, as a node's power is, and two more equations tie those together."""
    rng, eye = np.random.default_rng(seed), np.eye(4)
    sums, links = rng.normal(size=(4, 6)) * (rng.random((4, 6)) < 0.6), rng.normal(size=(2, 6))
    equal = np.block([[links, np.repeat(np.eye(2), 2, axis=1) * rng.normal(size=4)], [sums, -eye]])
    at_most = np.pad(np.vstack([np.eye(6)[:2], rng.normal(size=(2, 6))]), ((0, 0), (0, 4)))
    inside = np.append(start := rng.random(6), sums @ start)
    level, most, cost = equal @ inside, at_most @ inside + 0.1, np.pad(rng.normal(size=6), (0, 4))
    bounds = np.repeat([[0, 1], [-np.inf, np.inf]], [6, 4], axis=0)
    matrix = sparse.csr_array(np.vstack([equal, at_most]))
    sides = np.append(level, most - np.inf), np.append(level, most)
    rows = Rows(np.diff(matrix.indptr), matrix.indices, matrix.data, *sides, np.arange(10))
    conic = ConicProgram(inside, rng.uniform(0.1, 10, 10), np.zeros(10), 0.0)
    conic.pay_squares(Entries(np.zeros(1, int), np.zeros(1, int), np.zeros(1)))

    step = conic.solve(Matrices(cost, 0.0, *bounds.T, np.zeros(10, bool), rows), 3.0, np.inf)
    best = linprog(cost, at_most, most, equal, level, bounds)
    assert step.x == near(best.x, 1e-4)
    assert step.duals[:6] == near(best.eqlin.marginals, 1e-4)
    assert step.decrease == near(cost @ inside - best.fun)


def test_the_curvature_takes_a_few_steps_to_the_bottom_of_the_losses(iterations):
    net = feeder(6)
    add(net, "sgen", 1, controllable=True, max_p_mw=8, cp1=53)

    def cost(p_mw):
        net.sgen["p_mw"] = p_mw
        pp.runpp(net, numba=False)
        return 50 * net.res_ext_grid.p_mw[0] + 53 * p_mw

    plan, least = solve(net, gap=1e-6), minimize_scalar(cost, bounds=(0, 8))
    assert (values(plan, "sgen")[0], plan.cost) == (near(least.x, 2e-3), near(least.fun, 1e-4))
    assert len(iterations) <= 7


def test_a_converter_uses_its_whole_circle():
    net = feeder(3, min_vm_pu=0.985)
    net.load["q_mvar"] = 1.0
    add(net, "sgen", 1, controllable=True, max_p_mw=2, sn_mva=2.0, min_q_mvar=-2, max_q_mvar=2, cp1=0)
    plan = solve(net)
    assert np.hypot(values(plan, "sgen"), values(plan, "sgen", "q_mvar")) == near([2])
    assert plan["bus", "vm_pu"][1].iloc[0] == near(0.985)
    confirm_with_runpp(plan, net)


def test_a_limit_that_cannot_be_met_is_missed_least_and_soon(iterations):
    net = feeder(6, min_vm_pu=0.99)
    add(net, "sgen", 1, controllable=True, max_p_mw=2, sn_mva=2.0, min_q_mvar=-2, max_q_mvar=2, cp1=900)
    plan = solve_missing(["voltage"], net)

    def drop_pu(angle):
        net.sgen["p_mw"], net.sgen["q_mvar"] = 2 * np.cos(angle), 2 * np.sin(angle)
        pp.runpp(net, numba=False)
        return 1 - net.res_bus.vm_pu[1]

    assert 1 - plan["bus", "vm_pu"][1].iloc[0] == near(minimize_scalar(drop_pu, bounds=(0, 1.5)).fun, 2e-5)
    assert len(iterations) <= 9


def test_a_limit_is_met_however_dear_that_is():
    """The unit barely moves the far voltage, so the limit's price is far above the first penalty."""
    net = empty_net()
    pp.create_buses(net, 3, 20)
    for bus, km in ((1, 1e-4), (2, 10)):
        pp.create_line_from_parameters(net, bus - 1, bus, km, 0.4, 0.4, 0, 50)
    add(net, "ext_grid", cp1=50)
    add(net, "sgen", 1, controllable=True, max_p_mw=1000, cp1=60, p_mw=400)
    add(net, "load", 2, p_mw=3)
    pp.runpp(net, numba=False)
    net.bus["min_vm_pu"] = [0, 0, net.res_bus.vm_pu[2]]
    assert values(solve(net), "sgen") == pytest.approx([400], rel=0.05)


def test_converters_on_one_bus_share_q_by_their_ranges():
    net = island(1)
    for mva in (0.125, 0.0625):
        add(net, "sgen", controllable=True, max_p_mw=0, sn_mva=mva, min_q_mvar=-mva, max_q_mvar=mva)
    plan = solve(net)
    gen, (large, small) = values(plan, "gen", "q_mvar")[0], plan["sgen", "q_mvar"].iloc[0]
    assert min(gen, large, small) > 0
    assert (gen + large + small, large) == near((0.09, 2 * small), 1e-3)


def test_a_slack_takes_the_q_of_its_bus():
    net = feeder(3)
    net.load["q_mvar"] = 1.0
    add(net, "sgen", controllable=True, max_p_mw=0, min_q_mvar=-2, max_q_mvar=2)
    assert values(solve(net), "sgen", "q_mvar") == near([0], 1e-3)


@pytest.mark.parametrize(("cable_km", "vm_pu"), [(1, 1.0), (60, 1.05)])
def test_an_islands_voltage_rises_only_where_that_saves_losses_worth_having(cable_km, vm_pu):
    assert values(solve(island(cable_km)), "bus", "vm_pu") == near([vm_pu])


def test_reserve_behind_a_line_adds_no_circulating_q():
    net, q = feeder(3, max_i_ka=0.05), {"min_q_mvar": -2, "max_q_mvar": 2}
    add(net, "gen", 1, max_p_mw=4, cp1=10, **q)
    add(net, "gen", 1, max_p_mw=4, cp1=90, **q)
    net.ext_grid["min_p_mw"] = 0.0
    assert solve(net, reserve=ppr.FixedReserve(largest_unit=True)).cost == near(30, 1e-3)


def test_the_commitment_is_the_best_of_all():
    net = case33bw_with_units()
    net.sgen["committable"], net.sgen["min_p_mw"] = True, 0.05
    net.poly_cost["cp0_eur"] = 2.0 * (net.poly_cost.et == "sgen")
    plan, costs = solve(net), []
    net.sgen["committable"] = False
    for running in itertools.product((False, True), repeat=3):
        net.sgen["in_service"] = running
        with warnings.catch_warnings(action="ignore"):
            fixed = ppr.schedule(net)
        costs += [fixed.cost] * fixed.ok
    assert 1 < len(costs) < 8
    assert plan.cost == pytest.approx(min(costs), rel=1e-4)


def test_a_plan_beyond_the_gap_is_not_called_optimal(monkeypatch):
    """The first tangents are those of a unit that half runs, and promise too few losses without it."""
    net = feeder(6)
    add(net, "sgen", 1, controllable=True, committable=True, min_p_mw=5.5, max_p_mw=8, cp1=53, cp0=8)
    best = solve(net)
    monkeypatch.setitem(vars(STRATEGY), "plans", 1)
    plan = ppr.schedule(net)
    assert (plan.status, plan.ok) == ("not_proven", True)
    assert plan.cost * (1 - plan.gap) <= best.cost <= plan.cost * (1 + 1e-6)
    assert f"not proven optimal, gap {plan.gap:.2%}" in str(plan)


@pytest.mark.parametrize("case", ["negative prices", "tight"])
@pytest.mark.slow
def test_a_village_holds_in_runpp_and_its_bound_is_one(case):
    net, profiles = equipped_simbench_day("1-LV-rural1--2-sw", 170, diesel=1)
    profiles = {key: frame.iloc[::8].set_axis(frame.index[:12]) for key, frame in profiles.items()}
    if case == "negative prices":
        profiles["ext_grid", "buy_price_per_mwh"].iloc[5:7] = -30.0
    else:
        net.bus["max_vm_pu"], net.line["max_loading_percent"] = 1.035, 25.0
    plan, looser = (ppr.schedule(net, profiles, reserve=rules) for rules in (RULES[0], ()))
    assert plan.check().empty
    assert plan.gap < 0.01
    assert looser.cost - looser.gap * abs(looser.cost) <= plan.cost + 1e-6
    confirm_with_runpp(plan, net, plan.times[::6])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Not judged")
def test_a_winter_day_without_diesels_binds_and_holds():
    net, profiles = equipped_simbench_day("1-LV-rural1--2-sw", 15, diesel=0)
    free, plan = solve(net, profiles, reserve=RULES[0]), solve(net, profiles, reserve=RULES)
    assert not ppr.islanding_readiness(free, 4, search_hours=4).ready
    lasts_h = ppr.islanding_readiness(plan, 4, search_hours=5).steps["survival_h"]
    assert 4 <= lasts_h.min() < 4.05
    tightest = next(run for run in runs_in(plan, 0.25, 4) if run[0] == lasts_h.argmin() + 1)
    replay(net, profiles, plan, *tightest)


@pytest.mark.slow
def test_a_time_limit_in_the_relaxation_still_gives_a_valid_plan(monkeypatch):
    report = Solver.report

    def out_of_time(solver, *arguments):
        solver.deadline = -1e9 if solver.settings.time_limit_s else np.inf
        report(solver, *arguments)

    monkeypatch.setattr(Solver, "report", out_of_time)
    with pytest.warns(ppr.PlanWarning, match="time limit was reached. The plan is valid"):
        plan = ppr.schedule(*equipped_simbench_day("1-LV-rural1--2-sw", 15, diesel=0.3), reserve=RULES, time_limit_s=99)
    assert (plan.status, plan.ok) == ("time_limit", True)


def test_an_optimum_at_negative_prices_is_said_to_be_local():
    assert "among similar plans" in str(solve(feeder(6, price=-20)))
    assert "among similar plans" not in str(solve(feeder(6, price=20)))
    assert "among similar plans" not in str(solve(feeder(6, price=-20), network="dc"))


def test_a_step_that_collapses_leaves_the_others_at_their_optimum():
    net = feeder(6)
    add(net, "sgen", 1, controllable=True, max_p_mw=8, cp1=53)
    alone = solve(net)
    with pytest.warns(ppr.PlanWarning, match="of those tried"):
        plan = ppr.schedule(net, series(load_0_p_mw=[6, 200]))
    assert (plan.status, plan.check()["time"].unique().tolist()) == ("not_converged", [plan.times[1]])
    assert values(plan, "sgen")[0] == near(values(alone, "sgen")[0], 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_stressed_transmission_net_gets_its_no_by_conic_steps(iterations):
    """Its penalties are 1e12 times its least costs, at which Clarabel's own regularisation fails."""
    net = pn.case_illinois200()
    profiles = shaped_day(net, 24)
    del profiles["ext_grid", "buy_price_per_mwh"], profiles["sgen", "p_mw"]
    with pytest.warns(ppr.PlanWarning, match="misses them least"):
        plan = ppr.schedule(net, profiles)
    assert plan.status != "not_converged"
    assert len(iterations) <= 20
    plan.apply(net, plan.times[18])
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.tolist() == near(plan["bus", "vm_pu"].iloc[18].tolist())


def test_no_load_is_shed_for_a_forecast_error_beyond_a_converters_rating():
    """The wind is near its rating, and the gen's line is full. Nothing could replace what it would hold back."""
    net = feeder(5, price=None)
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 20), 1, 1, 1, 0, 0.04, max_loading_percent=100)
    add(net, "gen", 2, max_p_mw=4, cp1=100)
    add(net, "sgen", 0, p_mw=2.8, controllable=True, sn_mva=2.9, min_q_mvar=-1, max_q_mvar=1, forecast_error=0.15)
    net.load["shed_cost_per_mwh"], net.sgen["offers_reserve"] = 900.0, False
    wind = series(sgen_0_p_mw=[2.8])
    plain = solve(net, wind)
    with pytest.warns(ppr.PlanWarning, match="misses them least"):
        plan = ppr.schedule(net, wind, reserve=ppr.ChanceReserve(0.95))
    assert values(plan, "load", "shed_mw") == near(values(plain, "load", "shed_mw"), 1e-3)


def test_a_search_for_taps_that_has_a_valid_plan_ends_at_the_time_limit():
    solver = Solver(Program(1.0), Settings("highs", 1e-4, 1e3))
    solver.must_finish = True
    assert solver.left_s() == np.inf
    solver.give_up_at = 0.0
    with pytest.raises(ppr.SolverError, match="time limit"):
        solver.left_s()


@pytest.mark.parametrize("spare_cost", [1e-3, 500.0])
def test_a_hard_search_leaves_unproven_no_more_than_the_spare_cost(spare_cost):
    """A knapsack whose values follow its weights, against dynamic programming."""
    weights = 2 * np.random.default_rng(1).integers(500, 1000, 24)
    room, worth = int(weights.sum() // 2) | 1, weights + 100.0
    best = np.zeros(room + 1)
    for weight, own in zip(weights, worth, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + own)
    program = Program(1.0)
    taken = program.variables("taken", 0, 1, weights > 0, kind=Kind.INTEGER)
    program.at_most("room", np.array([(taken * weights.astype(float)).sum()]), float(room))
    program.pay(-worth, taken)
    solver = Solver(program, Settings("highs", 0.0))
    solver.spare_cost = spare_cost
    found = optimise(solver)
    assert 0 <= solver.borrowed_cost <= spare_cost and (solver.borrowed_cost > 0.5) == (spare_cost > 1)
    assert -1e-6 <= found.solution.objective + best[-1] <= found.gap * best[-1] + 1e-6 <= spare_cost + 1e-3


def test_a_small_storage_cannot_waste_a_surplus_in_the_conic_steps(monkeypatch):
    """The voltage is too high whatever it does. Left to the linear programs, each would find a few more steps."""
    found, refine = [], OneWay.refine
    monkeypatch.setattr(OneWay, "refine", lambda own, one: refine(own, one) and not found.append(one.interior))
    net = empty_net()
    pp.create_buses(net, 2, 20, min_vm_pu=0.95, max_vm_pu=1.01)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.4, 0.1, 0, 1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    pp.create_load(net, 0, 10)
    pp.create_sgen(net, 1, 5)
    limits = {"min_p_mw": -0.005, "max_p_mw": 0.005, "efficiency_percent": 0.9, "controllable": True}
    pp.create_storage(net, 1, 0, 0.01, soc_percent=50, min_q_mvar=0, max_q_mvar=0, **limits)
    with pytest.warns(UserWarning, match="voltage"):
        plan = ppr.schedule(net, series(sgen_0_p_mw=np.linspace(4, 5, 48)))
    assert set(plan.check()["rule"]) == {"voltage"}
    assert found and all(found)
