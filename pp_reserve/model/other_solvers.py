"""Any solver that Pyomo knows, by name."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
from pyomo.common.log import LoggingIntercept
from pyomo.core import ConcreteModel, Constraint, Integers, Objective, Reals, Suffix, Var
from pyomo.core.expr import LinearExpression
from pyomo.opt import SolverFactory, TerminationCondition

from pp_reserve.errors import InputError, SolverError, bad_option, warn
from pp_reserve.model.matrices import Answer, Matrices, Request
from pp_reserve.model.program import Rows
from pp_reserve.system.arrays import Array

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
INFEASIBLE = (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded)


def bound(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def expression(values: Array, columns: Array, variables: list[Any], constant: float = 0.0) -> Any:
    terms = [variables[column] for column in columns]
    return LinearExpression(constant=constant, linear_coefs=values.tolist(), linear_vars=terms)


def constraints(rows: Rows, variables: list[Any]) -> Any:
    """The rows as one indexed Pyomo constraint."""
    starts = rows.starts

    def rule(_: Any, r: int) -> Any:
        entries = slice(starts[r], starts[r + 1])
        low, high = bound(rows.lower[r]), bound(rows.upper[r])
        if not rows.counts[r] or (low is None and high is None):
            return Constraint.Skip
        body = expression(rows.values[entries], rows.columns[entries], variables)
        return body == high if low == high else (low, body, high)

    return Constraint(range(len(rows.counts)), rule=rule)


class PyomoSolver:
    def __init__(self, name: str) -> None:
        import pyomo.environ  # noqa: F401  (registers the solvers; too slow to load for every user)

        with LoggingIntercept(None, "pyomo", logging.CRITICAL):
            known = isinstance(name, str) and SolverFactory(name).available(exception_flag=False)
        if not known:
            raise InputError([bad_option("solver", f"Pyomo cannot run {name!r}", 'Install it, or use "highs"')])
        self.name = name
        self.option_names = next((names for family, names in OPTION_NAMES.items() if family in name), None)
        if self.option_names is None:
            warn(f"gap and time_limit_s are not passed to solver {name!r}, whose option names are not known.")

    def solve(self, problem: Matrices, request: Request) -> Answer:
        rows, is_mip = problem.rows, bool(problem.integer.any())
        if ((rows.counts == 0) & ((rows.lower > 1e-7) | (rows.upper < -1e-7))).any():
            return Answer("infeasible")
        model = ConcreteModel()
        model.x = Var(
            range(len(problem.cost)),
            bounds=lambda _, j: (bound(float(problem.lower[j])), bound(float(problem.upper[j]))),
            domain=lambda _, j: Integers if problem.integer[j] else Reals,
        )
        variables = list(model.x.values())
        model.rows = constraints(rows, variables)
        paid = np.flatnonzero(problem.cost)
        model.cost = Objective(expr=expression(problem.cost[paid], paid, variables, problem.offset))
        if not is_mip:
            model.dual = Suffix(direction=Suffix.IMPORT)

        options: dict[str, float] = {}
        if self.option_names:
            options[self.option_names[0]] = request.gap
            if np.isfinite(request.time_limit_s):
                options[self.option_names[1]] = int(np.ceil(request.time_limit_s))
        with LoggingIntercept(None, "pyomo", logging.CRITICAL):
            results = SolverFactory(self.name).solve(model, load_solutions=False, options=options)
            ending = results.solver.termination_condition
            if ending in INFEASIBLE or (ending == TerminationCondition.other and not len(results.solution)):
                return Answer("infeasible")
            if ending == TerminationCondition.unbounded:
                return Answer("unbounded")
            if ending == TerminationCondition.maxTimeLimit and not len(results.solution):
                return Answer("time_limit")
            if not len(results.solution) or ending == TerminationCondition.error:
                raise SolverError(f"Solver {self.name!r} stopped with '{ending}' and no plan.")
            model.solutions.load_from(results)

        # A variable that appears nowhere is not handed to the solver.
        x = np.clip([variable.value or 0.0 for variable in variables], problem.lower, problem.upper)
        value = float(problem.cost @ x + problem.offset)
        status: Any = "time_limit" if ending == TerminationCondition.maxTimeLimit else "optimal"
        if is_mip:
            proven = results.problem.lower_bound
            usable = isinstance(proven, float) and np.isfinite(proven) and proven <= value
            closed = value - request.gap * abs(value) if status == "optimal" else -np.inf
            return Answer(status, x, None, max(proven, closed) if usable else closed)
        duals = np.zeros(len(rows.counts))
        for r, row in model.rows.items():
            duals[r] = model.dual.get(row, np.nan)
        return Answer(status, x, duals, value)
