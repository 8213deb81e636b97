"""The nearest point that meets every row exactly, by a linear program."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats
from pp_reserve.solver.matrices import Matrices
from pp_reserve.solver.program import Kind
from pp_reserve.solver.rows import Rows
from pp_reserve.solver.solution import INTERIOR, Rank, Solution
from pp_reserve.solver.solver import Solver
from pp_reserve.solver.strategy import STRATEGY


def projected(solver: Solver, x: Floats, soft_ranks: set[Rank]) -> Solution | None:
    """With the integers of `x`. None if they leave no such point."""
    program, problem = solver.program, solver.with_slacks(solver.problem(x), soft_ranks)
    lower, upper, rows, x = problem.lower, problem.upper, problem.rows, program.padded(x)
    near = INTERIOR * program.units
    x = np.where(x < lower + near, lower, np.where(x > upper - near, upper, x))
    is_slack, is_violated = program.rank > 0, np.isin(program.rank, list(solver.solution(problem, x, None).violated))
    stays = ((x == lower) | (x == upper)) & ~is_violated
    *prices, of_a_sum = STRATEGY.move_prices
    price = np.select([is_slack & stays, stays, np.isfinite(upper - lower)], prices, of_a_sum)
    price /= np.where(program.kind == Kind.AMOUNT, program.scale, np.where(is_slack, 1, STRATEGY.voltage_move_pu / 10))
    matrix, room = rows.matrix(len(x)), np.append(upper - x, x - lower)
    level = matrix @ x
    # So short a move reaches few of the rows that have room, and the network's are long. Each joins once it is broken.
    is_in = np.minimum(rows.upper - level, level - rows.lower) < INTERIOR * program.scale
    while True:
        own, low, high = matrix[is_in], (rows.lower - level)[is_in], (rows.upper - level)[is_in]
        moved = Rows.of(sparse.hstack([own, -own], "csr"), low, high, rows.ids[is_in])
        moves = Matrices(np.tile(price, 2), 0.0, np.zeros(len(room)), room, np.zeros(len(room), dtype=bool), moved)
        if (found := solver.run(moves, "nearest", spare=True).x) is None:
            return None
        reached = matrix @ (nearest := x + found[: len(x)] - found[len(x) :])
        if not (is_broken := ~is_in & ((reached > rows.upper) | (reached < rows.lower))).any():
            return solver.solution(problem, nearest, None)
        is_in |= is_broken
