"""Quadratic programs that lead the rounds to the optimum in a few strides.

Tangents alone find the bottom of the losses' parabola by trying corner after corner. With its curvature added, each
round is nearly a step of Newton's method. The result says where to linearise: the plan itself and every verdict of
infeasibility come from the linear programs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import piqp
from scipy import sparse

from pp_reserve.arrays import Floats, Integers, Sparse
from pp_reserve.solver.interrupts import in_process
from pp_reserve.solver.matrices import Answer, Scaling

MAX_ITERATIONS, HUGE_MAX_ITERATIONS = 45, 70
# PIQP cannot be stopped, and lets no other thread run. With fewer entries in the rows, it takes about a second at most.
QUICK_ENTRIES = 200_000


@dataclass(frozen=True, eq=False)
class Curvature:
    """Further variables f with incidence·f = mix·x - centre, at a cost of Σ factor·f²."""

    incidence: Sparse
    factor: Floats
    mix: Sparse
    centre: Floats
    restated: Restated | None = None


class Restated(NamedTuple):
    """Rows that touch many of the mixed columns, and are short in terms of f. Long rows make the factors dense."""

    ids: Integers
    by_f: Sparse  # these take the place of their entries in those columns, counted from the centre
    cost: Floats  # of f: what the rows leave out, at its price
    dropped: Integers  # rows that the curvature stands in for


def mix_of(columns: Integers, weights: Floats, width: int) -> Sparse:
    """A row for each row of `columns`, of which -1 is left out."""
    row, place = np.nonzero((columns >= 0) & (weights != 0))
    return sparse.csr_array((weights[row, place], (row, columns[row, place])), shape=(len(columns), width))


def guided(
    scaling: Scaling, curvatures: list[Curvature], leaning: Floats, far: float = np.inf
) -> tuple[Answer, float] | None:
    """Also the cost that restated rows leave out. None if the interior-point method does not get there.

    `leaning` is added to the costs, to break ties. With a finite `far`, the program is a huge one: fewer digits will
    do, and bounds beyond it are left out, since the method would spend a third of its time coming in from them.
    """
    solve = partial(_guided, scaling, curvatures, leaning, far)
    return solve() if len(scaling.problem.rows.values) < QUICK_ENTRIES else in_process(solve)


def _guided(
    scaling: Scaling, curvatures: list[Curvature], leaning: Floats, far: float = np.inf
) -> tuple[Answer, float] | None:
    problem, width = scaling.problem, len(scaling.column)
    rows = problem.rows
    matrix = rows.matrix(width)
    centre, factor = (
        np.concatenate([getattr(curvature, name) for curvature in curvatures]) for name in ("centre", "factor")
    )
    incidence = sparse.block_diag([curvature.incidence for curvature in curvatures])
    ports = sparse.vstack([curvature.mix for curvature in curvatures], "csr")

    matrix, by_f, cost_of_f, lower, upper = _restated(scaling, matrix, curvatures)

    free = problem.lower < problem.upper
    x = np.where(free, 0.0, problem.lower)
    lower, upper, matrix = lower - matrix @ x, upper - matrix @ x, matrix[:, free]
    matrix.eliminate_zeros()
    # A row that holds wherever the bounds let its variables go only costs time.
    rising, falling = matrix.maximum(0), matrix.minimum(0)
    low, high = problem.lower[free].clip(-1e30), problem.upper[free].clip(None, 1e30)
    needed = (rising @ high + falling @ low > upper + 1e-9) | (rising @ low + falling @ high < lower - 1e-9)
    needed |= np.diff(by_f.indptr) > 0
    equal, unequal = needed & (lower == upper), needed & (lower < upper)

    solver, more = piqp.SparseSolver(), len(factor)
    solver.settings.max_iter, solver.settings.eps_abs, solver.settings.eps_rel = MAX_ITERATIONS, 1e-6, 1e-8
    solver.settings.eps_duality_gap_abs, solver.settings.eps_duality_gap_rel = 1e-6, 1e-6
    if np.isfinite(far):
        solver.settings.max_iter = HUGE_MAX_ITERATIONS
        solver.settings.eps_abs, solver.settings.eps_rel, solver.settings.eps_duality_gap_rel = 1e-4, 1e-6, 1e-5
    near_low = np.where(low < -far * scaling.amount, -np.inf, problem.lower[free])
    near_high = np.where(high > far * scaling.amount, np.inf, problem.upper[free])
    cost = problem.cost + leaning * scaling.money / scaling.column
    solver.setup(
        sparse.csc_matrix(sparse.diags_array(np.append(0 * low, 2 * factor * scaling.money / scaling.amount**2))),
        np.append(cost[free], cost_of_f),
        sparse.csc_matrix(sparse.block_array([[matrix[equal], by_f[equal]], [ports[:, free], -incidence]])),
        np.append(upper[equal], centre * scaling.amount - ports @ x),
        sparse.csc_matrix(sparse.hstack([matrix[unequal], by_f[unequal]])),
        lower[unequal],
        upper[unequal],
        np.append(near_low, np.full(more, -np.inf)),
        np.append(near_high, np.full(more, np.inf)),
    )
    # The last digits can take for ever, and are of no use here.
    status, info = solver.solve(), solver.result.info
    if status != piqp.PIQP_SOLVED and not (status == piqp.PIQP_MAX_ITER_REACHED and info.duality_gap_rel < 1e-3):
        return None
    found, duals = solver.result, np.zeros(len(lower))
    if (np.abs(found.x[: len(low)]) > far * scaling.amount).any():
        return _guided(scaling, curvatures, leaning)
    x[free] = np.clip(found.x[: len(low)], low, high)
    duals[equal], duals[unequal] = -found.y[: int(equal.sum())], found.z_l - found.z_u
    return scaling.undone(Answer("optimal", x, duals)), float(cost_of_f @ found.x[len(low) :]) / scaling.money


def _restated(
    scaling: Scaling, matrix: Sparse, curvatures: list[Curvature]
) -> tuple[Sparse, Sparse, Floats, Floats, Floats]:
    """The rows' entries for x and for f, the cost of f, and the rows' bounds; all scaled."""
    rows, count = scaling.problem.rows, matrix.shape[0]
    lower, upper, place = rows.lower.copy(), rows.upper.copy(), np.zeros(rows.ids.max(initial=0) + 1, dtype=int)
    place[rows.ids] = np.arange(count)
    row_of_entry, values = np.repeat(np.arange(count), np.diff(matrix.indptr)), matrix.data.copy()
    by_f, costs = [], []
    for curvature in curvatures:
        if (new := curvature.restated) is None:
            by_f.append(sparse.csr_array((count, len(curvature.factor))))
            costs.append(np.zeros(len(curvature.factor)))
            continue
        own, chosen, is_mixed = place[new.ids], np.zeros(count, dtype=bool), np.zeros(matrix.shape[1], dtype=bool)
        chosen[own] = is_mixed[curvature.mix.indices] = True
        gone = np.flatnonzero(chosen[row_of_entry] & is_mixed[matrix.indices])
        at_centre = (curvature.mix.T @ curvature.centre)[matrix.indices[gone]] * scaling.amount
        shift = np.bincount(row_of_entry[gone], values[gone] * at_centre, count)
        lower, upper, values[gone] = lower - shift, upper - shift, 0.0
        lower[place[new.dropped]], upper[place[new.dropped]] = -np.inf, np.inf
        spread = sparse.csr_array((scaling.row[own] / scaling.amount, (own, np.arange(len(own)))), (count, len(own)))
        by_f.append(spread @ new.by_f)
        costs.append(new.cost * scaling.money / scaling.amount)
    matrix = sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)
    return matrix, sparse.hstack(by_f, "csr"), np.concatenate(costs), lower, upper
