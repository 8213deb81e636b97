"""Expressions and constraints, compiled to matrices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats, Integers, Mask, Sparse


@dataclass(frozen=True, eq=False)
class Linear:
    """Compiled expressions. The matrix covers the variables that existed at the time."""

    matrix: Sparse
    constant: Floats

    def __call__(self, x: Floats) -> Floats:
        width = self.matrix.shape[1]
        x = x[:width] if len(x) >= width else np.pad(x, (0, width - len(x)))
        return (self.matrix @ x).reshape(self.constant.shape) + self.constant


@dataclass(frozen=True, eq=False)
class Rows:
    """lower ≤ matrix·x ≤ upper, row by row. A row keeps its id while it lives, which carries the simplex basis."""

    counts: Integers
    columns: Integers
    values: Floats
    lower: Floats
    upper: Floats
    ids: Integers

    @classmethod
    def of(cls, matrix: Sparse, lower: Floats, upper: Floats, ids: Integers) -> Rows:
        return cls(np.diff(matrix.indptr), matrix.indices, matrix.data, lower, upper, ids)

    @classmethod
    def joined(cls, blocks: list[Rows]) -> Rows:
        return cls(
            *(np.concatenate(arrays) for arrays in zip(*(vars(block).values() for block in blocks), strict=True))
        )

    def __getitem__(self, chosen: Mask) -> Rows:
        cells = chosen.repeat(self.counts)
        sides = self.lower[chosen], self.upper[chosen], self.ids[chosen]
        return Rows(self.counts[chosen], self.columns[cells], self.values[cells], *sides)

    def activity_range(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the most of each row within these bounds."""
        with np.errstate(invalid="ignore"):  # an entry of 0 on a free column
            ends = np.where(self.values != 0, self.values * [lower[self.columns], upper[self.columns]], 0.0)
        row = np.arange(len(self.counts)).repeat(self.counts)
        least, most = (np.bincount(row, own, len(self.counts)).astype(float) for own in (ends.min(0), ends.max(0)))
        return least, most

    @property
    def starts(self) -> Integers:
        return np.concatenate([[0], np.cumsum(self.counts)])

    def matrix(self, width: int) -> Sparse:
        return sparse.csr_array((self.values, self.columns, self.starts), shape=(len(self.counts), width))


NO_ROWS = Rows(*(np.empty(0, dtype=kind) for kind in (int, int, float, float, float, int)))
