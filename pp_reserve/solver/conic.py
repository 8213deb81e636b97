"""One step of the continuous solver: a convex program with second-order cones, for Clarabel."""

from __future__ import annotations

from enum import IntEnum
from functools import partial
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats, Integers, Mask, Sparse
from pp_reserve.solver.interrupts import in_process
from pp_reserve.solver.matrices import Matrices
from pp_reserve.solver.strategy import STRATEGY

# In a row's own scale: bounds that are no further apart are one value.
PINNED = 1e-9
VOLTAGE_MOVE_PU = 0.03  # a typical one


class Cone(IntEnum):
    ZERO = 0
    NONNEGATIVE = 1
    SECOND_ORDER = 2  # three rows in turn, of which the first is at least the length of the other two


class Step(NamedTuple):
    x: Floats
    duals: Floats  # by row id
    decrease: float  # of the merit function, as predicted
    curvature: float  # the quadratic terms' share in that prediction


class ConicProgram:
    """A linear program that its curved parts restate. `unit` is each column's size, and `duals` are the last prices."""

    def __init__(self, problem: Matrices, centre: Floats, unit: Floats, duals: Floats, tie_price: float) -> None:
        self.problem, self.centre, self.unit, self.duals, self.tie_price = problem, centre, unit, duals, tie_price
        self.dropped: list[Integers] = [np.empty(0, dtype=int)]  # the ids of rows that are restated
        self.freed: list[Integers] = [np.empty(0, dtype=int)]  # columns whose bounds only serve those rows
        self.squared = np.zeros(len(unit))  # by column: the price of its square
        self._rows: list[tuple[Sparse, Floats, Integers, Integers]] = []
        self._curvatures: list[Sparse] = []

    def variables(self, unit: Floats) -> int:
        """Free ones, which are 0 at the centre. Returns the first one's column."""
        self.unit = np.append(self.unit, unit)
        return len(self.unit) - len(unit)

    def require(self, cone: Cone | Integers, matrix: Sparse, constant: Floats, ids: Integers | int = -1) -> None:
        """constant - matrix·x lies in the cone. A row with an id gives its dual to the row that it stands for."""
        self._rows.append((matrix, constant, *(np.broadcast_to(own, len(constant)) for own in (cone, ids))))

    def add_curvature(self, matrix: Sparse) -> None:
        """The sum of the squares of matrix·x is paid. The rows touch added variables only."""
        self._curvatures.append(matrix)

    def solve(self, cost: Floats, money: float, time_limit_s: float) -> Step | None:
        """None if it is infeasible, or if the method does not get there. `money` is a large cost of a column."""
        given, width, unit = self.problem, len(self.unit), self.unit
        cost, centre, squared = (np.pad(own, (0, width - len(own))) for own in (cost, self.centre, self.squared))
        lower, upper = np.full(width, -np.inf), np.full(width, np.inf)
        bounded = np.setdiff1d(np.arange(len(given.cost)), np.concatenate(self.freed))
        lower[bounded], upper[bounded] = given.lower[bounded], given.upper[bounded]
        matrix, constant, cone, ids = self._stacked()
        matrix = sparse.csr_array(matrix * unit)
        size = abs(matrix).max(axis=1).toarray().clip(1e-300)
        is_cone = cone == Cone.SECOND_ORDER
        size[is_cone] = size[is_cone].reshape(-1, 3).max(axis=1).repeat(3)
        size[size < 1e-299] = 1.0
        matrix, constant = sparse.csr_array(matrix / size[:, None]), constant / size
        if (reduced := _presolved(matrix, constant, cone, lower / unit, upper / unit)) is None:
            return None
        kept, lower, upper = reduced
        free, x = lower < upper, np.where(lower < upper, 0.0, lower)
        below, above = (np.flatnonzero(np.isfinite(bound[free])) for bound in (lower, upper))
        eye = sparse.eye_array(int(free.sum()), format="csr")
        rows = sparse.vstack([matrix[kept][:, free], -eye[below], eye[above]], "csr")
        right = np.concatenate([(constant - matrix @ x)[kept], -lower[free][below], upper[free][above]])
        cones = np.append(cone[kept], np.full(len(below) + len(above), Cone.NONNEGATIVE))
        roots = sparse.csr_array(_joined([sparse.diags_array(squared**0.5), *self._curvatures], width) * unit)[:, free]
        hessian, linear = 2 * (roots.T @ roots) / money, (cost * unit / money)[free]
        order = np.argsort(cones, kind="stable")
        rows, right, counts = rows[order], right[order], np.bincount(cones, minlength=3)
        solve = partial(_solved, hessian, linear, rows, right, counts, time_limit_s)
        if (found := solve() if rows.nnz < STRATEGY.interruptible_from else in_process(solve)) is None:
            return None

        (new, prices), old = found, (centre / unit)[free]
        x[free] = new.clip(lower[free], upper[free])
        duals, by_row = np.zeros(len(self.duals) + 1), prices[np.argsort(order)][: kept.sum()]
        np.add.at(duals, ids[kept], -by_row * money / size[kept])
        gain = linear @ (old - new) + (old @ hessian @ old - new @ hessian @ new) / 2
        decrease = gain + _priced_violation(right - rows @ old, prices, counts)
        curvature = (new - old) @ hessian @ (new - old) / 2
        return Step((x * unit)[: len(given.cost)], duals[:-1], money * decrease, money * curvature)

    def _stacked(self) -> tuple[Sparse, Floats, Integers, Integers]:
        rows = self.problem.rows
        matrix, stays = rows.matrix(len(self.unit)), ~np.isin(rows.ids, np.concatenate(self.dropped))
        cone = np.where(rows.lower == rows.upper, Cone.ZERO, Cone.NONNEGATIVE)
        above, below = stays & np.isfinite(rows.upper), stays & np.isfinite(rows.lower) & (cone != Cone.ZERO)
        matrices, *rest = zip(
            (matrix[above], rows.upper[above], cone[above], rows.ids[above]),
            (-matrix[below], -rows.lower[below], cone[below], np.full(below.sum(), -1)),
            *self._rows,
            strict=True,
        )
        constant, cone, ids = map(np.concatenate, rest)
        return _joined(list(matrices), len(self.unit)), constant, cone, ids


def _joined(matrices: list[Sparse], width: int) -> Sparse:
    own = map(sparse.csr_array, matrices)
    return sparse.vstack([sparse.csr_array((m.data, m.indices, m.indptr), (m.shape[0], width)) for m in own], "csr")


def _presolved(
    matrix: Sparse, constant: Floats, cone: Integers, lower: Floats, upper: Floats
) -> tuple[Mask, Floats, Floats] | None:
    """The rows that are needed, and tighter bounds. A unit that is off would leave the method no interior."""
    kept, is_cone, pattern = np.ones(len(constant), dtype=bool), cone == Cone.SECOND_ORDER, 1.0 * (matrix != 0)
    while True:
        free = upper - lower > PINNED
        if (lower > upper + 100 * PINNED).any():
            return None
        upper = np.where(free, upper, lower)
        count, left = pattern @ free, constant - matrix @ np.where(free, 0.0, lower)
        if not (single := np.flatnonzero(kept & (count == 1) & (cone == Cone.NONNEGATIVE))).size:
            break
        entries = sparse.coo_array(matrix[single] * free)
        entries.eliminate_zeros()
        bound, rises = left[single][entries.row] / entries.data, entries.data > 0
        np.minimum.at(upper, entries.col[rises], bound[rises])
        np.maximum.at(lower, entries.col[~rises], bound[~rises])
        kept[single] = False
    if (~is_cone & (count == 0) & (np.where(cone == Cone.ZERO, -abs(left), left) < -100 * PINNED)).any():
        return None
    most = matrix.maximum(0) @ upper.clip(None, 1e30) + matrix.minimum(0) @ lower.clip(-1e30)
    count[is_cone] = count[is_cone].reshape(-1, 3).sum(axis=1).repeat(3)
    return kept & (count > 0) & ((cone != Cone.NONNEGATIVE) | (most > constant)), lower, upper


def _priced_violation(slack: Floats, prices: Floats, counts: Integers) -> float:
    (equal, plain, cones), (first, second, third) = (np.split(own, np.cumsum(counts)[:2]) for own in (slack, prices))
    beyond = np.hypot(cones[1::3], cones[2::3]) - cones[::3]
    return float(abs(first) @ abs(equal) + second @ (-plain).clip(0) + third[::3] @ beyond.clip(0))


def _solved(
    hessian: Sparse, cost: Floats, rows: Sparse, right: Floats, counts: Integers, time_limit_s: float
) -> tuple[Floats, Floats] | None:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.direct_solve_method = False, time_limit_s, "qdldl"
    settings.iterative_refinement_enable = False  # it takes a third of the time, and the next step mends any error
    cones = [clarabel.ZeroConeT(int(counts[0])), clarabel.NonnegativeConeT(int(counts[1]))]
    cones += [clarabel.SecondOrderConeT(3)] * int(counts[2] // 3)
    given = sparse.csc_matrix(sparse.triu(hessian)), cost, sparse.csc_matrix(rows), right, cones
    found = clarabel.DefaultSolver(*given, settings).solve()
    is_solved = found.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
    return (np.array(found.x), np.array(found.z)) if is_solved else None
