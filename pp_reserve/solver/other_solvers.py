"""Any solver that Pyomo knows, by name."""

from __future__ import annotations

import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.log import LoggingIntercept
from pyomo.core import ConcreteModel, Integers, Objective, Reals, Suffix, Var
from pyomo.opt import SolverFactory, TerminationCondition
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pp_reserve.arrays import Floats
from pp_reserve.errors import InputError, SolverError, bad_option, warn
from pp_reserve.solver.highs import Highs
from pp_reserve.solver.interrupts import never_swallowed
from pp_reserve.solver.matrices import Answer, Matrices, Request
from pp_reserve.solver.pyomo_rows import bound, constraints, expression

# Pyomo has no common names for the relative gap and the time limit.
OPTION_NAMES = {
    "highs": ("mip_rel_gap", "time_limit"),
    "cbc": ("ratioGap", "sec"),
    "glpk": ("mipgap", "tmlim"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "scip": ("limits/gap", "limits/time"),
    "xpress": ("miprelstop", "maxtime"),
}
# Where a solver's program is missing, its Python package may do.
FROM_PIP = {"scip": "scip_direct"}
BOUND_S = 10
NO_LIMIT_S = 2e6  # GLPK counts milliseconds in 32 bits
Ending = TerminationCondition
CLOSED = (Ending.optimal, Ending.globallyOptimal, Ending.locallyOptimal)
STOPPED = (Ending.maxTimeLimit, Ending.maxIterations, Ending.maxEvaluations, Ending.userInterrupt)


class PyomoSolver:
    def __init__(self, name: str) -> None:
        import pyomo.environ  # noqa: F401  (registers the solvers; too slow to load for every user)

        names = [name, FROM_PIP.get(name, name)] if isinstance(name, str) else []
        if not (usable := next(filter(_is_available, names), None)):
            raise InputError([bad_option("solver", f"Pyomo cannot run {name!r}", 'Install it, or use "highs"')])
        self.name = usable
        self.option_names = next((names for family, names in OPTION_NAMES.items() if family in name), None)
        if self.option_names is None:
            warn(f"gap and time_limit_s are not passed to solver {name!r}, whose option names are not known.")
        # Pyomo cannot read SCIP's duals. HiGHS works them out for a solver that gives none.
        self._gives_duals, self._highs = "scip" not in name, Highs()

    def solve(self, problem: Matrices, request: Request) -> Answer:
        rows = problem.rows
        if ((rows.counts == 0) & ((rows.lower > 1e-7) | (rows.upper < -1e-7))).any():
            return Answer("infeasible")
        if (problem.lower > problem.upper).any():
            return Answer("infeasible")
        model, is_mip = _model_of(problem), bool(problem.integer.any())
        if not is_mip and self._gives_duals:
            model.dual = Suffix(direction=Suffix.IMPORT)
        try:
            with never_swallowed(), LoggingIntercept(None, "pyomo", logging.CRITICAL):
                answer = self._answer(model, problem, request)
        except SolverError:
            raise
        except Exception as error:  # each solver has its own classes, as for a licence that is too small
            raise SolverError(f"Solver {self.name!r} failed: {type(error).__name__}: {error}") from error
        if is_mip or answer.status != "optimal":
            return answer
        duals = np.zeros(len(rows.counts))
        for number, row in model.rows.items():
            duals[number] = model.dual.get(row, np.nan) if self._gives_duals else np.nan
        return replace(answer, duals=self._highs.solve(problem, request).duals if np.isnan(duals).any() else duals)

    def _answer(self, model: ConcreteModel, problem: Matrices, request: Request) -> Answer:
        options: dict[str, float] = {}
        limit_s = np.inf
        if self.option_names:
            options[self.option_names[0]] = request.gap
            if request.time_limit_s < NO_LIMIT_S:
                limit_s = options[self.option_names[1]] = max(int(np.ceil(request.time_limit_s)), 1)
        solver = SolverFactory(self.name)
        if isinstance(solver, PersistentSolver):
            solver.set_instance(model)
        began = time.monotonic()
        results = solver.solve(model, load_solutions=False, options=options)
        # Solvers name their endings loosely: GLPK says "feasible" both at its gap and at its time limit.
        ending, late = results.solver.termination_condition, time.monotonic() - began > 0.98 * limit_s
        if not late and _was_interrupted(self.name, results.solver):
            raise KeyboardInterrupt
        stopped = late or ending in STOPPED
        if ending == Ending.unbounded:
            return Answer("unbounded")
        if ending == Ending.infeasibleOrUnbounded:
            return Answer("infeasible_or_unbounded")
        if ending == Ending.intermediateNonInteger or not len(results.solution) or ending == Ending.infeasible:
            if stopped or ending == Ending.intermediateNonInteger:
                return Answer("time_limit")
            if ending in (Ending.infeasible, Ending.other):
                return Answer("infeasible" if ending == Ending.infeasible else "infeasible_or_unbounded")
        if not len(results.solution) or not (stopped or ending in (*CLOSED, Ending.feasible)):
            raise SolverError(f"Solver {self.name!r} stopped with '{ending}' and no plan.")
        model.solutions.load_from(results)

        # A variable that appears nowhere is not handed to the solver.
        x = np.clip([variable.value or 0.0 for variable in model.x.values()], problem.lower, problem.upper)
        cost = float(problem.cost @ x + problem.offset)
        if stopped or (ending not in CLOSED and not self.option_names):
            return (
                Answer("time_limit", x, None, self._bound(problem, request, cost))
                if _holds(problem, x)
                else Answer("time_limit")
            )
        if not problem.integer.any():
            return Answer("optimal", x, None, cost)
        proven, closed = results.problem.lower_bound, cost - request.gap * abs(cost)
        usable = isinstance(proven, float) and np.isfinite(proven) and proven <= cost
        return Answer("optimal", x, None, max(proven, closed) if usable else closed)

    def _bound(self, problem: Matrices, request: Request, cost: float) -> float:
        """That of the relaxation. What a solver that was stopped gives as its bound is at times just its best cost."""
        relaxed = replace(problem, integer=np.zeros(len(problem.cost), dtype=bool))
        return min(self._highs.solve(relaxed, replace(request, time_limit_s=BOUND_S)).bound, cost)


def _was_interrupted(name: str, result: Any) -> bool:
    """A solver within this process may take Ctrl-C for itself, and return as if it had reached a limit."""
    if name == "cbc":  # it has a process of its own, and Pyomo words a run that it abandons alike
        return False
    ending, is_said = result.termination_condition, "terminated by the user" in str(result.termination_message)
    is_direct = name.endswith(("_direct", "_persistent", "_v2")) or name.startswith("appsi_")
    return ending == Ending.userInterrupt or (is_direct and ending == Ending.resourceInterrupt) or is_said


def _is_available(name: str) -> bool:
    with LoggingIntercept(None, "pyomo", logging.CRITICAL):
        try:
            return bool(SolverFactory(name).available(exception_flag=False))
        except Exception:  # some interfaces raise where their package is missing
            return False


def _model_of(problem: Matrices) -> ConcreteModel:
    model = ConcreteModel()
    model.x = Var(
        range(len(problem.cost)),
        bounds=lambda _, column: (bound(float(problem.lower[column])), bound(float(problem.upper[column]))),
        domain=lambda _, column: Integers if problem.integer[column] else Reals,
    )
    variables, paid = list(model.x.values()), np.flatnonzero(problem.cost)
    model.rows = constraints(problem.rows, variables)
    model.cost = Objective(expr=expression(problem.cost[paid], paid, variables, problem.offset))
    return model


def _holds(problem: Matrices, x: Floats) -> bool:
    """A solver that was stopped may hand over a point that is no solution."""
    rows, whole = problem.rows, x[problem.integer]
    level = rows.matrix(len(x)) @ x
    excess = np.maximum(rows.lower - level, level - rows.upper) / (1 + np.abs(level))
    return bool(excess.max(initial=0) < 1e-5 and np.abs(whole - np.round(whole)).max(initial=0) < 1e-4)
