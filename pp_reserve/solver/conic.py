"""One step of the continuous solver: a convex program with second-order cones, for Clarabel."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats, Integers, Sparse
from pp_reserve.solver.interrupts import in_process
from pp_reserve.solver.matrices import Matrices
from pp_reserve.solver.presolve import Cone, Entries, Presolved, summed
from pp_reserve.solver.strategy import STRATEGY

Status = clarabel.SolverStatus


class Step(NamedTuple):
    x: Floats
    duals: Floats  # by row id
    decrease: float  # of the merit function, as predicted
    curvature: float  # the quadratic terms' share in that prediction
    noise: float = 0.0  # the duality gap that is left


class ConicProgram:
    """What the curved parts put in place of their tangents. `unit` is each column's size; `duals` are the last."""

    def __init__(self, centre: Floats, unit: Floats, duals: Floats, tie_break_price: float) -> None:
        self.centre, self.unit, self.duals, self.tie_break_price = centre, unit, duals, tie_break_price
        self.dropped: list[Integers] = [np.empty(0, dtype=int)]  # the ids of rows that are restated
        self.freed: list[Integers] = [np.empty(0, dtype=int)]  # columns whose bounds only serve those rows
        self._rows: list[tuple[Entries, Floats, Integers, Integers]] = []
        self.ties = np.zeros(len(unit))  # by column: a price that chooses among equal optima, and is no cost
        self._squares: list[Entries] = []
        self._height = self._square_height = 0

    def variables(self, unit: Floats) -> int:
        """Free ones, which are 0 at the centre. Returns the first one's column."""
        self.unit = np.append(self.unit, unit)
        return len(self.unit) - len(unit)

    def require(self, cone: Cone | Integers, matrix: Entries, constant: Floats, ids: Integers | int = -1) -> None:
        """constant - matrix·x lies in the cone. A row with an id gives its dual to the row that it stands for."""
        entries, count = matrix._replace(row=matrix.row + self._height), len(constant)
        self._rows.append((entries, constant, np.full(count, cone), np.full(count, ids)))
        self._height += count

    def pay_squares(self, matrix: Entries) -> None:
        """Of each row of matrix·x."""
        self._squares.append(Entries(matrix.row + self._square_height, matrix.column, matrix.value))
        self._square_height += int(matrix.row.max(initial=0)) + 1

    def solve(self, problem: Matrices, money: float, time_limit_s: float) -> Step | None:
        """None if it is infeasible, or if the method does not get there. `money` is a large cost of a column."""
        unit, width = self.unit, len(self.unit)
        cost, centre = (np.pad(own, (0, width - len(own))) for own in (problem.cost + self.ties, self.centre))
        squares = [own._replace(value=own.value * unit[own.column]) for own in self._squares]
        roots, (reduced, ids) = summed(squares, (self._square_height, width)), self._with_rows_of(problem)
        for _ in range(2):  # once the loss has gone, each node's P links two equations too
            reduced.substitute((cost == 0) & (np.bincount(roots.indices, minlength=width) == 0))
        reduced.scale(unit)
        if not reduced.tighten(self._height):
            return None

        # Clarabel wants the cones in order, and bounds as rows.
        lower, upper, height = reduced.lower, reduced.upper, reduced.height
        free, x = lower < upper, np.where(lower < upper, 0.0, lower)
        below, above = (np.flatnonzero(free & np.isfinite(bound)) for bound in (lower, upper))
        sides = np.repeat([-1.0, 1.0], [len(below), len(above)])
        bounds = Entries(height + np.arange(len(sides)), np.append(below, above), sides)
        right = np.concatenate([reduced.constant - reduced.matrix.times(x, height), -lower[below], upper[above]])
        cones = np.append(np.where(reduced.kept, reduced.cone, len(Cone)), np.full(len(sides), Cone.NONNEGATIVE))
        counts = np.bincount(cones, minlength=len(Cone))[: len(Cone)]
        order = np.argsort(cones, kind="stable")[: counts.sum()]
        rows, roots = summed([reduced.matrix, bounds], (len(right), width))[order][:, free], roots[:, free]
        hessian, cost = roots.T @ roots * (2 / money), (cost * unit / money)[free]
        solve = partial(_solved, hessian, cost, rows, right[order], counts, time_limit_s)
        if (found := solve() if rows.nnz < STRATEGY.interruptible_from else in_process(solve)) is None:
            return None

        (new, prices, noise), old = found, (centre / unit)[free]
        x[free], bent = new.clip(lower[free], upper[free]), hessian @ (new - old)
        x, duals = reduced.undone(x * unit, -money * np.bincount(order, prices, len(right))[:height])
        violation = _priced_violation(right[order] - rows @ old, prices, counts)
        decrease, curvature = cost @ (old - new) - bent @ (old + new) / 2 + violation, bent @ (new - old) / 2
        by_id = np.bincount(ids + 1, duals, len(self.duals) + 1)[1:].astype(float)
        return Step(x[: len(problem.cost)], by_id, money * decrease, money * curvature, money * noise)

    def _with_rows_of(self, problem: Matrices) -> tuple[Presolved, Integers]:
        """Also the id of each row."""
        rows, parts, height = problem.rows, list(self._rows), self._height
        stays, own = ~np.isin(rows.ids, np.concatenate(self.dropped)), np.arange(len(rows.ids)).repeat(rows.counts)
        kind = np.where(rows.lower == rows.upper, Cone.ZERO, Cone.NONNEGATIVE)
        for side, bound in ((1, rows.upper), (-1, np.where(kind, rows.lower, -np.inf))):
            used = stays & np.isfinite(bound)
            cells = used[own]
            entries = Entries(height - 1 + np.cumsum(used)[own[cells]], rows.columns[cells], side * rows.values[cells])
            ids = np.where(side > 0, rows.ids[used], -1)
            parts.append((entries, side * bound[used], kind[used], ids))
            height += int(used.sum())
        matrices, *rest = zip(*parts, strict=True)
        constant, cone, ids = map(np.concatenate, rest)
        more = np.full(len(self.unit) - len(problem.cost), np.inf)
        lower, upper = np.append(problem.lower, -more), np.append(problem.upper, more)
        lower[np.concatenate(self.freed)], upper[np.concatenate(self.freed)] = -np.inf, np.inf
        return Presolved(summed(list(matrices), (height, len(lower))), constant, cone, lower, upper), ids


def _priced_violation(slack: Floats, prices: Floats, counts: Integers) -> float:
    (equal, plain, cones), (first, second, third) = (np.split(own, np.cumsum(counts)[:2]) for own in (slack, prices))
    beyond = np.hypot(cones[1::3], cones[2::3]) - cones[::3]
    return float(second @ (-plain).clip(0) - first @ equal + third[::3] @ beyond.clip(0))


def _solved(
    hessian: Sparse, cost: Floats, rows: Sparse, right: Floats, counts: Integers, time_limit_s: float
) -> tuple[Floats, Floats, float] | None:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.direct_solve_method = False, time_limit_s, "qdldl"
    # Refining each linear solve takes a third of the time, and the next iteration corrects its error anyway.
    settings.iterative_refinement_enable = False
    cones = [clarabel.ZeroConeT(int(counts[0])), clarabel.NonnegativeConeT(int(counts[1]))]
    cones += [clarabel.SecondOrderConeT(3)] * int(counts[2] // 3)
    given = sparse.csc_matrix(hessian), cost, sparse.csc_matrix(rows), right, cones
    for regularisation in STRATEGY.regularisations:
        settings.static_regularization_constant = regularisation
        found = clarabel.DefaultSolver(*given, settings).solve()
        if found.status in (Status.Solved, Status.AlmostSolved):
            return np.array(found.x), np.array(found.z), abs(found.obj_val - found.obj_val_dual)
        if found.status not in (Status.NumericalError, Status.InsufficientProgress):
            break
        settings.iterative_refinement_enable = True
    return None
