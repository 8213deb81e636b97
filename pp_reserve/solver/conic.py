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
from pp_reserve.solver.rows import Rows
from pp_reserve.solver.strategy import STRATEGY

# In a row's own scale: bounds that are no further apart are one value.
PINNED = 1e-9
VOLTAGE_MOVE_PU = 0.03  # a typical one


class Cone(IntEnum):
    ZERO = 0
    NONNEGATIVE = 1
    SECOND_ORDER = 2  # three rows in turn, of which the first is at least the length of the other two


class Entries(NamedTuple):
    """Of a sparse matrix. On a small program, SciPy's own operations would take longer than the solve."""

    row: Integers
    column: Integers
    value: Floats

    @classmethod
    def of(cls, matrix: Sparse) -> Entries:
        return cls(np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr)), matrix.indices, matrix.data)

    def times(self, x: Floats, rows: int) -> Floats:
        return np.bincount(self.row, self.value * x[self.column], rows).astype(float)


class Step(NamedTuple):
    x: Floats
    duals: Floats  # by row id
    decrease: float  # of the merit function, as predicted
    curvature: float  # the quadratic terms' share in that prediction


class ConicProgram:
    """A linear program that its curved parts restate. `unit` is each column's size, and `duals` are the last prices."""

    def __init__(self, centre: Floats, unit: Floats, duals: Floats, tie_price: float) -> None:
        self.centre, self.unit, self.duals, self.tie_price = centre, unit, duals, tie_price
        self.dropped: list[Integers] = [np.empty(0, dtype=int)]  # the ids of rows that are restated
        self.freed: list[Integers] = [np.empty(0, dtype=int)]  # columns whose bounds only serve those rows
        self.squares: list[tuple[Entries, int]] = []  # matrices and their heights: the square of each row is paid
        self._rows: list[tuple[Entries, Floats, Integers, Integers]] = []

    def variables(self, unit: Floats) -> int:
        """Free ones, which are 0 at the centre. Returns the first one's column."""
        self.unit = np.append(self.unit, unit)
        return len(self.unit) - len(unit)

    def require(self, cone: Cone | Integers, matrix: Entries, constant: Floats, ids: Integers | int = -1) -> None:
        """constant - matrix·x lies in the cone. A row with an id gives its dual to the row that it stands for."""
        self._rows.append((matrix, constant, np.full(len(constant), cone), np.full(len(constant), ids)))

    def solve(self, problem: Matrices, money: float, time_limit_s: float) -> Step | None:
        """None if it is infeasible, or if the method does not get there. `money` is a large cost of a column."""
        unit, more = self.unit, np.full(len(self.unit) - len(problem.cost), np.inf)
        lower, upper = np.append(problem.lower, -more) / unit, np.append(problem.upper, more) / unit
        lower[np.concatenate(self.freed)], upper[np.concatenate(self.freed)] = -np.inf, np.inf
        matrix, constant, cone, ids, size = self._scaled_rows(problem.rows)
        if (kept := _presolve(matrix, constant, cone, lower, upper)) is None:
            return None
        free, x = lower < upper, np.where(lower < upper, 0.0, lower)
        # Clarabel wants the cones in order, and bounds as rows.
        below, above = (np.flatnonzero(free & np.isfinite(bound)) for bound in (lower, upper))
        bounds = Entries(
            np.arange(len(below) + len(above)), np.append(below, above), np.repeat([-1.0, 1], [len(below), len(above)])
        )
        right = np.concatenate([constant - matrix.times(x, len(constant)), -lower[below], upper[above]])
        cones = np.append(np.where(kept, cone, len(Cone)), np.full(len(bounds.row), Cone.NONNEGATIVE))
        order, counts = np.argsort(cones, kind="stable"), np.bincount(cones, minlength=len(Cone))[: len(Cone)]
        rows = _sparse([(matrix, len(constant)), (bounds, len(bounds.row))], len(unit))[order := order[: counts.sum()]][
            :, free
        ]
        roots = _sparse(
            [(own._replace(value=own.value * unit[own.column]), height) for own, height in self.squares], len(unit)
        )[:, free]
        hessian, cost = roots.T @ roots * (2 / money), (np.pad(problem.cost, (0, len(more))) * unit / money)[free]
        solve = partial(_solved, hessian, cost, rows, right[order], counts, time_limit_s)
        if (found := solve() if rows.nnz < STRATEGY.interruptible_from else in_process(solve)) is None:
            return None

        (new, prices), old = found, (np.pad(self.centre, (0, len(more))) / unit)[free]
        x[free], by_row = new.clip(lower[free], upper[free]), np.bincount(order, prices, len(right))[: len(ids)]
        duals = np.bincount(ids + 1, -by_row * money / size, len(self.duals) + 1)[1:]
        bent = hessian @ (new - old)
        decrease = (
            cost @ (old - new) - bent @ (old + new) / 2 + _priced_violation(right[order] - rows @ old, prices, counts)
        )
        return Step((x * unit)[: len(problem.cost)], duals, money * decrease, money * bent @ (new - old) / 2)

    def _scaled_rows(self, rows: Rows) -> tuple[Entries, Floats, Integers, Integers, Floats]:
        """The program's own and the restated ones: the matrix, constants, cones, ids, and what each is divided by."""
        stays, own = ~np.isin(rows.ids, np.concatenate(self.dropped)), np.arange(len(rows.ids)).repeat(rows.counts)
        kind, parts = np.where(rows.lower == rows.upper, Cone.ZERO, Cone.NONNEGATIVE), list(self._rows)
        for side, bound, ids in (
            (1, rows.upper, rows.ids),
            (-1, np.where(kind, rows.lower, -np.inf), 0 * rows.ids - 1),
        ):
            used = stays & np.isfinite(bound)
            entries = Entries(
                (np.cumsum(used) - 1)[own[used[own]]], rows.columns[used[own]], side * rows.values[used[own]]
            )
            parts.append((entries, side * bound[used], kind[used], ids[used]))
        row, column, value = Entries.of(_sparse([(part[0], len(part[1])) for part in parts], len(self.unit)))
        constant, cone, ids = (np.concatenate([part[place] for part in parts]) for place in (1, 2, 3))
        value, size, is_cone = value * self.unit[column], np.zeros(len(constant)), cone == Cone.SECOND_ORDER
        np.maximum.at(size, row, np.abs(value))
        size[is_cone] = size[is_cone].reshape(-1, 3).max(axis=1).repeat(3)
        size[size == 0] = 1.0
        return Entries(row, column, value / size[row]), constant / size, cone, ids, size


def _sparse(blocks: list[tuple[Entries, int]], width: int) -> Sparse:
    """One below the other."""
    first = np.cumsum([0, *(height for _, height in blocks)])
    row, column, value = map(
        np.concatenate,
        zip(*(own._replace(row=own.row + at) for (own, _), at in zip(blocks, first, strict=False)), strict=True),
    )
    found = sparse.csr_array((value, (row, column)), (first[-1], width))
    found.eliminate_zeros()
    return found


def _presolve(matrix: Entries, constant: Floats, cone: Integers, lower: Floats, upper: Floats) -> Mask | None:
    """Tighten the bounds, and return the rows that are still needed. A unit that is off would leave no interior."""
    (row, column, value), height = matrix, len(constant)
    kept, is_cone = np.ones(height, dtype=bool), cone == Cone.SECOND_ORDER
    while not (lower > upper + 100 * PINNED).any():
        free = upper - lower > PINNED
        upper[~free] = lower[~free]
        count, left = (
            np.bincount(row, free[column], height),
            constant - matrix.times(np.where(free, 0.0, lower), height),
        )
        single = kept & (count == 1) & (cone == Cone.NONNEGATIVE)
        if not single.any():
            if (~is_cone & (count == 0) & (np.where(cone == Cone.ZERO, -abs(left), left) < -100 * PINNED)).any():
                break
            most = np.bincount(row, value * np.where(value > 0, upper[column], lower[column]), height)
            count[is_cone] = count[is_cone].reshape(-1, 3).sum(axis=1).repeat(3)
            return np.asarray(kept & (count > 0) & ((cone != Cone.NONNEGATIVE) | (most > constant)))
        for tighten, bound, side in ((np.minimum, upper, value > 0), (np.maximum, lower, value < 0)):
            own = single[row] & free[column] & side
            tighten.at(bound, column[own], left[row[own]] / value[own])
        kept &= ~single
    return None


def _priced_violation(slack: Floats, prices: Floats, counts: Integers) -> float:
    (equal, plain, cones), (first, second, third) = (np.split(own, np.cumsum(counts)[:2]) for own in (slack, prices))
    beyond = np.hypot(cones[1::3], cones[2::3]) - cones[::3]
    return float(second @ (-plain).clip(0) - first @ equal + third[::3] @ beyond.clip(0))


def _solved(
    hessian: Sparse, cost: Floats, rows: Sparse, right: Floats, counts: Integers, time_limit_s: float
) -> tuple[Floats, Floats] | None:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.direct_solve_method = False, time_limit_s, "qdldl"
    # By default it refines to the last digit, which takes a third of the time.
    settings.iterative_refinement_reltol = settings.iterative_refinement_abstol = 1e-10
    cones = [clarabel.ZeroConeT(int(counts[0])), clarabel.NonnegativeConeT(int(counts[1]))]
    cones += [clarabel.SecondOrderConeT(3)] * int(counts[2] // 3)
    given = sparse.csc_matrix(hessian), cost, sparse.csc_matrix(rows), right, cones
    found = clarabel.DefaultSolver(*given, settings).solve()
    is_solved = found.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
    return (np.array(found.x), np.array(found.z)) if is_solved else None
