"""Other solvers, and time limits."""

import time

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import near, problems, solve, solve_one_bus, values
from nets import add, case33bw_with_units, feeder, one_bus, series

import pp_reserve as ppr
from pp_reserve.solver.highs import Highs
from pp_reserve.solver.matrices import Answer
from pp_reserve.solver.solver import Solver

PROFILES = series(load_0_p_mw=[5, 8])


def plant():
    return one_bus(
        load={},
        ext_grid={"cp1": 50, "min_p_mw": 0},
        gen={"committable": True, "min_p_mw": 2, "max_p_mw": 10, "cp1": 20},
    )


def require(solver):
    if solver != "scip" and not pyo.SolverFactory(solver).available(exception_flag=False):
        pytest.skip(f"{solver} is not installed")


@pytest.mark.parametrize("solver", ["appsi_highs", "cbc", "glpk", "scip"])
def test_a_solver_through_pyomo_agrees(solver):
    require(solver)
    net, profiles = ppr.example("lv14")
    profiles = {key: frame.iloc[16:19] for key, frame in profiles.items()}
    ours, theirs = (solve(net, profiles, solver=name, reserve=ppr.FixedReserve(0.02)) for name in ("highs", solver))
    assert theirs.cost == pytest.approx(ours.cost, rel=2e-4)
    np.testing.assert_allclose(theirs.prices["energy"], ours.prices["energy"], rtol=0.02)


def test_extend_adds_constraints_variables_and_costs():
    def fuel_quota(model):
        model.over = pyo.Var(bounds=(0, 1))
        model.quota = pyo.Constraint(expr=sum(model.p_mw["gen", 0, t] for t in model.steps) <= 9 + model.over)
        model.cost.expr += 7 * model.over

    plan = solve_one_bus(plant(), PROFILES, extend=fuel_quota)
    assert sum(values(plan, "gen")) == near(10)
    assert (plan.costs["extension"], plan.cost) == near((7, 200 + 150 + 7))


def test_extend_refuses_what_is_not_linear_and_owns_its_contradictions():
    def add(rule):
        return lambda model: model.add_component("mine", pyo.Constraint(expr=rule(model.p_mw["gen", 0, 0])))

    assert "not linear" in str(problems(plant(), PROFILES, extend=add(lambda p: p**2 <= 4)))
    with pytest.raises(ppr.InfeasibleError, match="extend"):
        ppr.schedule(plant(), PROFILES, extend=add(lambda p: p >= 11))


def test_a_time_limit_before_any_plan_says_so():
    with pytest.raises(ppr.SolverError, match=r"time limit.*before any plan"):
        ppr.schedule(*ppr.example("lv14"), time_limit_s=1e-9)


def test_a_time_limit_with_a_plan_in_hand_returns_it(monkeypatch):
    real = Highs.solve

    def hurried(self, problem, request):
        answer = real(self, problem, request)
        return Answer("time_limit", answer.x, None, answer.bound * 0.9) if problem.integer.any() else answer

    monkeypatch.setattr(Highs, "solve", hurried)
    with pytest.warns(ppr.PlanWarning, match="within 10.00%"):
        plan = ppr.schedule(plant(), PROFILES, network="none", time_limit_s=100)
    assert (plan.status, plan.ok) == ("time_limit", True)


@pytest.mark.parametrize("reserve", [(), ppr.FixedReserve(1)])
def test_a_wrong_verdict_of_presolve_is_tested_again(monkeypatch, reserve):
    real = Highs.solve
    monkeypatch.setattr(
        Highs, "solve", lambda s, p, request: Answer("infeasible") if request.presolve else real(s, p, request)
    )
    assert solve_one_bus(plant(), PROFILES, reserve=reserve).cost == near(260)


def test_a_time_limit_during_the_iterations_still_gives_a_valid_plan(monkeypatch):
    report, least = Solver.report, solve(case33bw_with_units()).cost

    def slow(solver, *arguments):
        solver.deadline = -1e9
        report(solver, *arguments)

    monkeypatch.setattr(Solver, "report", slow)
    with pytest.warns(ppr.PlanWarning, match="time limit was reached. The plan is valid"):
        plan = ppr.schedule(case33bw_with_units(), time_limit_s=100)
    assert (plan.status, plan.ok) == ("time_limit", True)
    assert plan.cost * (1 - plan.gap) <= least <= plan.cost * (1 + 1e-6)


def market_split(model):
    """No solver closes this in seconds."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50)).tolist()
    model.b, model.s = pyo.Var(range(50), domain=pyo.Binary), pyo.Var(range(6), [0, 1], bounds=(0, None))
    sums = [sum(w * model.b[j] for j, w in enumerate(row)) for row in weights]
    model.split = pyo.Constraint(range(6), rule=lambda m, i: sums[i] + m.s[i, 0] - m.s[i, 1] == sum(weights[i]) // 2)
    model.cost.expr += sum(model.s.values())


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk", "scip"])
@pytest.mark.slow
def test_a_time_limit_is_never_called_optimal(solver):
    require(solver)
    with pytest.warns(ppr.PlanWarning, match="time limit was reached"):
        plan = ppr.schedule(plant(), PROFILES, network="none", extend=market_split, solver=solver, time_limit_s=1.5)
    assert (plan.status, plan.ok, plan.gap > 1e-3) == ("time_limit", True, True)


def test_a_solvers_own_exception_becomes_ours(monkeypatch):
    def unlicensed(*_, **__):
        raise OSError("the licence has run out")

    monkeypatch.setattr(type(pyo.SolverFactory("appsi_highs")), "solve", unlicensed)
    with pytest.raises(ppr.SolverError, match="'appsi_highs' failed: OSError: the licence"):
        ppr.schedule(plant(), PROFILES, solver="appsi_highs")


def test_a_threaded_solve_ends_its_workers_and_hands_its_exception_over(monkeypatch):
    ended = []
    monkeypatch.setattr(highspy.Highs, "resetThreadScheduler", ended.append)
    solve_one_bus(plant(), PROFILES)
    assert ended == [False]
    monkeypatch.setattr(highspy.Highs, "run", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        solve_one_bus(plant(), PROFILES)


def test_when_the_time_ends_before_a_valid_plan_all_units_run(monkeypatch):
    """The first choice runs only the cheap unit, whose reserve turns out to be stuck behind the line."""
    net, test = feeder(0, max_i_ka=0.05), Solver.screen
    add(net, "load", 0, p_mw=3)
    for bus, price in ((1, 60), (0, 90)):
        add(net, "gen", bus, committable=True, min_p_mw=0.5, max_p_mw=5, min_q_mvar=-2, max_q_mvar=2, cp1=price)

    def late(solver, solution):
        if solver.deadline > 1e8:
            solver.deadline = time.monotonic()
        return test(solver, solution)

    monkeypatch.setattr(Solver, "screen", late)
    with pytest.warns(ppr.PlanWarning, match="time limit was reached. The plan is valid"):
        plan = ppr.schedule(net, reserve=ppr.RideThrough(1), time_limit_s=1e9)
    assert plan["gen", "on"].all(axis=None)
