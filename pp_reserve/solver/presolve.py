"""What Clarabel does not do for itself: scaling, and removing the rows and columns that are not needed."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats, Integers, Mask, Sparse

# In a column's own size: bounds that are no further apart are one value, and so much beyond one is infeasible.
PINNED, BEYOND = 1e-9, 1e-7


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

    def times(self, x: Floats, height: int) -> Floats:
        return np.bincount(self.row, self.value * x[self.column], height).astype(float)


def summed(parts: list[Entries], shape: tuple[int, int]) -> Sparse:
    row, column, value = map(np.concatenate, zip(*parts, strict=True))
    found = sparse.csr_array((value, (row, column)), shape)
    found.eliminate_zeros()
    return found


class Presolved:
    """constant - matrix·x lies in each row's cone. The bounds are changed in place."""

    def __init__(self, matrix: Sparse, constant: Floats, cone: Integers, lower: Floats, upper: Floats) -> None:
        self.matrix, self.constant, self.cone, self.lower, self.upper = Entries.of(matrix), constant, cone, lower, upper
        self.height, self.kept, self.size = len(cone), np.ones(len(cone), dtype=bool), np.ones(len(cone))
        self._pivots: list[tuple[Entries, Floats, Entries, Integers, Floats]] = []

    def substitute(self, unpaid: Mask) -> None:
        """Eliminate the free columns that only link two equations, such as a zone's loss and a node's power."""
        (row, column, value), width = self.matrix, len(unpaid)
        links = unpaid & np.isinf(self.lower) & np.isinf(self.upper) & (np.bincount(column, minlength=width) == 2)
        own = np.flatnonzero((links & (np.bincount(column, self.cone[row], width) == 0))[column])
        pairs = own[np.argsort(column[own], kind="stable")].reshape(-1, 2)
        pairs = pairs[np.unique(row[pairs[:, 1]], return_index=True)[1]]
        other, pivot = pairs[~np.isin(row[pairs[:, 0]], row[pairs[:, 1]])].T
        target, factor = np.full(self.height, -1), np.zeros(self.height)
        target[row[pivot]], factor[row[pivot]] = row[other], -value[other] / value[pivot]
        moved = target[row] >= 0
        gone = Entries(row[moved], column[moved], value[moved])
        self._pivots.append(
            (gone, self.constant.copy(), Entries(row[pivot], column[pivot], value[pivot]), target, factor)
        )
        np.add.at(self.constant, row[other], (factor * self.constant)[row[pivot]])
        self.constant[row[pivot]] = self.lower[column[pivot]] = self.upper[column[pivot]] = 0.0
        entries = Entries(np.where(moved, target[row], row), column, value * np.where(moved, factor[row], 1))
        self.matrix = Entries.of(summed([entries], (self.height, width)))

    def scale(self, unit: Floats) -> None:
        """Columns by their `unit`, and rows by their largest entry."""
        (row, column, value), size, is_cone = self.matrix, np.zeros(self.height), self.cone == Cone.SECOND_ORDER
        np.maximum.at(size, row, np.abs(value * unit[column]))
        size[is_cone] = size[is_cone].reshape(-1, 3).max(axis=1).repeat(3)
        self.size = np.where(size > 0, size, 1.0)
        self.matrix, self.constant = (
            Entries(row, column, value * unit[column] / self.size[row]),
            self.constant / self.size,
        )
        self.lower, self.upper = self.lower / unit, self.upper / unit

    def tighten(self, first: int) -> bool:
        """Rows of one column become bounds, since a unit that is off would leave no interior. False if infeasible.

        That loses their duals, so the rows before the `first` stay.
        """
        (row, column, value), lower, upper, cone = self.matrix, self.lower, self.upper, self.cone
        may_go = (cone == Cone.NONNEGATIVE) & (np.arange(self.height) >= first)
        while not (lower > upper + BEYOND).any():
            free = upper - lower > PINNED
            upper[~free] = lower[~free]
            count = np.bincount(row, free[column], self.height)
            left = self.constant - self.matrix.times(np.where(free, 0.0, lower), self.height)
            if not (single := self.kept & (count == 1) & may_go).any():
                is_cone = cone == Cone.SECOND_ORDER
                count[is_cone] = count[is_cone].reshape(-1, 3).sum(axis=1).repeat(3)
                most = np.bincount(row, value * np.where(value > 0, upper[column], lower[column]), self.height)
                self.kept &= (count > 0) & ((cone != Cone.NONNEGATIVE) | (most > self.constant))
                return not (~is_cone & (count == 0) & (np.where(cone, left, -abs(left)) < -BEYOND)).any()
            for tighten, bound, side in ((np.minimum, upper, value > 0), (np.maximum, lower, value < 0)):
                own = single[row] & free[column] & side
                tighten.at(bound, column[own], left[row[own]] / value[own])
            self.kept &= ~single
        return False

    def undone(self, x: Floats, duals: Floats) -> tuple[Floats, Floats]:
        """With the eliminated columns and rows put back. `x` is in its own units already."""
        duals = duals / self.size
        for gone, constant, (row, column, value), target, factor in self._pivots[::-1]:
            x[column] = (constant - gone.times(x, self.height))[row] / value
            duals[row] = factor[row] * duals[target[row]]
        return x, duals
