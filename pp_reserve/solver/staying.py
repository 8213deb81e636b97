"""How a huge program settles: by the least move that mends the solution which the guided rounds left.

A linear program would move every port to its limit for a trifle, and each such move brings new errors.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats
from pp_reserve.solver.matrices import Answer, Matrices
from pp_reserve.solver.moves import MoveLimits
from pp_reserve.solver.program import Kind, Program
from pp_reserve.solver.rows import Rows

# What is no port may move by so many move limits.
NEAR_MOVES = 4


def staying(
    problem: Matrices, program: Program, moves: MoveLimits, last: Floats, run: Callable[[Matrices], Answer]
) -> Answer:
    """Each port's move has a price. Its column goes up from the centre, and a mirrored copy goes down."""
    lower, upper = _near(problem, program, moves.cap, last)
    ports = np.flatnonzero(~np.isnan(moves.centre) & (program.kind[: len(moves.centre)] == Kind.AMOUNT))
    centre, rows, width = moves.centre[ports].clip(lower[ports], upper[ports]), problem.rows, len(lower)
    matrix = rows.matrix(width)
    matrix = sparse.hstack([matrix, -matrix[:, ports]], "csr")
    cost, room, price = problem.cost.copy(), centre - lower[ports], 1e6 * program.trifle
    cost[ports], lower[ports] = cost[ports] + price, centre
    answer = run(
        Matrices(
            np.append(cost, price - problem.cost[ports]),
            problem.offset,
            np.append(lower, 0 * room),
            np.append(upper, room),
            np.append(problem.integer, np.zeros(len(ports), dtype=bool)),
            Rows(np.diff(matrix.indptr), matrix.indices, matrix.data, rows.lower, rows.upper, rows.ids),
        )
    )
    if answer.x is None:
        return answer
    x = answer.x[:width].copy()
    x[ports] -= answer.x[width:]
    return Answer(answer.status, x)  # the price of a move has leaked into the duals


def _near(problem: Matrices, program: Program, cap: float, last: Floats) -> tuple[Floats, Floats]:
    """Every element's own amounts stay near too. Presolve then removes most rows, as never binding."""
    is_sum = (program.lower < -program.scale) | (program.upper > program.scale) & np.isfinite(program.upper)
    own = (program.kind == Kind.AMOUNT) & (program.miss == 0) & ~is_sum
    centre = np.pad(last, (0, len(own) - len(last))).clip(problem.lower, problem.upper)
    reach = np.where(own, NEAR_MOVES * cap * program.scale, np.inf)
    lower, upper = np.maximum(problem.lower, centre - reach), np.minimum(problem.upper, centre + reach)
    # Using both of a pair would be a way round the price of a move.
    for pair in program.leaning:
        lesser = np.where(centre[pair[0]] < centre[pair[1]], pair[0], pair[1])
        upper[lesser] = np.where(lower[lesser] <= 0, 0.0, upper[lesser])
    return lower, upper
