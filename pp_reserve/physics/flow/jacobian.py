"""The power flow's Jacobian for many steps of one grid, as the blocks of one sparse matrix.

A block's rows are each node's P and then its Q; its columns are the angles and then the magnitudes.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_reserve.arrays import Complexes, Floats, Mask, Sparse

# More steps in one factorisation save no time, and cost memory.
MOST_UNKNOWNS = 60_000


class Jacobian:
    """Where the entries of a block lie, for one admittance or susceptance matrix."""

    def __init__(self, matrix: Sparse) -> None:
        self.matrix, self.nodes = sparse.csr_array(matrix), matrix.shape[0]
        nodes, given, own = self.nodes, sparse.coo_array(matrix), np.arange(matrix.shape[0])
        cells, place = np.unique(
            np.concatenate([given.row.astype(int) * nodes + given.col, own * (nodes + 1)]), return_inverse=True
        )
        self._from, self._to = np.divmod(cells, nodes)
        self._values = np.zeros(len(cells), dtype=given.dtype)
        np.add.at(self._values, place[: given.nnz], given.data)
        self._diagonal = place[given.nnz :]
        self.row = np.concatenate([self._from, self._from, self._from + nodes, self._from + nodes])
        self.column = np.concatenate([self._to, self._to + nodes] * 2)

        # Each pair of nodes that a branch joins, with its admittance in both directions.
        own = np.flatnonzero(self._from < self._to)
        back = np.searchsorted(cells, self._to[own] * nodes + self._from[own]).clip(0, len(cells) - 1)
        self.branches = self._from[own], self._to[own], self._values[own], self._values[back]

        # An order that keeps the factors sparse is found once, and not for every block anew.
        links = sparse.csc_array((np.where(self._from == self._to, 1.0 + nodes, 1.0), (self._from, self._to)))
        rank = splu(links, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).perm_c.astype(int)
        self._place = np.concatenate([2 * rank, 2 * rank + 1])
        self._order = np.lexsort((self._place[self.row], self._place[self.column]))
        self._rows, self._identity = self._place[self.row[self._order]], 1.0 * (self.row == self.column)
        self._counts = np.bincount(self._place[self.column], minlength=2 * nodes)

    def chunks(self, steps: int) -> list[slice]:
        size = max(MOST_UNKNOWNS // (2 * self.nodes), 1)
        return [slice(first, min(first + size, steps)) for first in range(0, steps, size)]

    def ac_entries(self, voltage: Complexes, own_slope: Complexes | None = None) -> Floats:
        """Step x entry, from step x node. `own_slope` is how a node's injection grows with its voltage."""
        term = voltage[:, self._from] * np.conj(self._values * voltage[:, self._to])
        power = voltage * np.conj((self.matrix @ voltage.T).T)
        by_angle, by_magnitude = -1j * term, term
        by_angle[:, self._diagonal] += 1j * power
        by_magnitude[:, self._diagonal] += power
        by_magnitude /= np.abs(voltage)[:, self._to]
        if own_slope is not None:
            by_magnitude[:, self._diagonal] -= own_slope
        return np.hstack([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])

    def dc_entries(self, steps: int) -> Floats:
        return np.tile(np.concatenate([self._values, np.zeros(3 * len(self._values))]), (steps, 1))

    def solve(self, entries: Floats, held: Mask, right: Floats, transposed: bool = False) -> Floats:
        """`right` is step x row x any number of columns. NaN for a step whose block is singular.

        Where an angle or a magnitude is `held`, its own equation replaces the power balance.
        """
        steps, size = held.shape
        values = np.where(held[:, self.row], self._identity, entries)[:, self._order]
        # With the indices that SuperLU takes, nothing is checked and converted on the way.
        rows = (self._rows + size * np.arange(steps)[:, None]).astype(np.intc)
        starts = np.append(0, np.tile(self._counts, steps)).cumsum(dtype=np.intc)
        blocks = sparse.csc_array((values.ravel(), rows.ravel(), starts), shape=(steps * size,) * 2)
        try:
            factors = splu(blocks, permc_spec="NATURAL", diag_pivot_thresh=0.1, relax=1, panel_size=1)
        except RuntimeError:
            if steps == 1:
                return np.full(right.shape, np.nan)
            halves = slice(steps // 2), slice(steps // 2, None)
            return np.concatenate([self.solve(entries[half], held[half], right[half], transposed) for half in halves])
        ordered = np.empty_like(right)
        ordered[:, self._place] = right
        found = factors.solve(ordered.reshape(steps * size, -1), "T" if transposed else "N")
        return found.reshape(right.shape)[:, self._place]
