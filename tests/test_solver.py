"""Other solvers, time limits, and `extend`."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import near, problems, solve, solve_one_bus, values
from nets import case33bw_with_units, one_bus, series

import pp_reserve as ppr
from pp_reserve.model.highs import Highs
from pp_reserve.model.matrices import Answer
from pp_reserve.model.network import NetworkModel

PROFILES = series(load_0_p_mw=[5, 8])


def plant():
    return one_bus(
        load={},
        ext_grid={"cp1": 50, "min_p_mw": 0},
        gen={"committable": True, "min_p_mw": 2, "max_p_mw": 10, "cp1": 20},
    )


@pytest.mark.parametrize("solver", ["appsi_highs", "cbc", "glpk"])
def test_a_solver_through_pyomo_agrees(solver):
    if not pyo.SolverFactory(solver).available(exception_flag=False):
        pytest.skip(f"{solver} is not installed")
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


def test_rounds_that_outlast_the_time_limit_end_with_the_plan_in_hand(monkeypatch):
    refine = NetworkModel.refine

    def slow(network, solution, solver):
        solver.deadline = -1e9 if solver.has_plan else solver.deadline
        return refine(network, solution, solver)

    monkeypatch.setattr(NetworkModel, "refine", slow)
    with pytest.warns(ppr.PlanWarning):
        plan = ppr.schedule(case33bw_with_units(), time_limit_s=100)
    assert plan.status == "not_converged"
