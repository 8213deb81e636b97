"""Making the cost a limit, and one variable the goal."""

from __future__ import annotations

import numpy as np
import numpy.typing as npt

from pp_reserve.arrays import Expressions
from pp_reserve.solver.expressions import Expression
from pp_reserve.solver.master import Outcome, optimise
from pp_reserve.solver.rows import Rows
from pp_reserve.solver.solver import Solver


def optimise_at(solver: Solver, variables: Expressions, values: npt.ArrayLike) -> Outcome | None:
    """The least cost with some variables fixed."""
    program = solver.program
    columns = program.column_numbers(np.asarray(variables, dtype=object))
    known = columns >= 0
    columns, values = columns[known], np.broadcast_to(values, known.shape)[known]
    bounds = program.lower[columns], program.upper[columns]
    program.lower[columns] = program.upper[columns] = values
    try:
        return optimise(solver)
    finally:
        program.lower[columns], program.upper[columns] = bounds


def push_within_cost(solver: Solver, variable: Expression, direction: int, most_cost: float) -> Outcome | None:
    """Move a variable as far up (1) or down (-1) as it goes without the cost passing a limit."""
    program = solver.program
    paid, limit = np.flatnonzero(program.cost), np.array([most_cost - program.offset])
    program.rows["cost_limit"] = Rows(
        np.array([len(paid)]), paid, program.cost[paid], limit - np.inf, limit, program.new_ids(1)
    )
    solver.goal = np.zeros(len(program.cost))
    solver.goal[program.column_numbers(np.asarray(variable, dtype=object))] = -direction * max(abs(most_cost), 1e-6)
    try:
        return optimise(solver)
    finally:
        del program.rows["cost_limit"]
        solver.goal = None
