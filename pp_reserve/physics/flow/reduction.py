"""Kron reduction of the linearised power flow: passive chains and dead ends follow the nodes at their ends."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.flow.jacobian import Jacobian
from pp_reserve.physics.flow.kernels import one_thread


class Reduction:
    """It keeps the active nodes and the junctions between them. Angles and magnitudes are numbered as in Jacobian."""

    def __init__(self, jacobian: Jacobian, active: Mask) -> None:
        nodes, given = jacobian.nodes, sparse.coo_array(jacobian.matrix)
        one, other = (own[(given.row != given.col) & (given.data != 0)] for own in given.coords)
        alive = np.ones(nodes, dtype=bool)
        while (ends := alive & ~active & (np.bincount(one, alive[other], nodes) <= 1)).any():
            alive &= ~ends
        kept = active | (alive & (np.bincount(one, alive[other], nodes) > 2))
        self.jacobian, self.active, self.kept = jacobian, active, np.tile(kept, 2)

        # Each piece that is left over lies between a first and a last kept node, so four solves serve all pieces.
        inside = ~kept[one] & ~kept[other]
        piece = np.tile(
            connected_components(sparse.csr_array((inside[inside], (one[inside], other[inside])), given.shape))[1], 2
        )
        self._border = np.flatnonzero(~self.kept[jacobian.row] & self.kept[jacobian.column])
        row, column = jacobian.row[self._border], jacobian.column[self._border]
        first, last = np.full(nodes, np.flatnonzero(kept)[-1]), np.full(nodes, np.flatnonzero(kept)[0])
        np.minimum.at(first, piece[row], column % nodes)
        np.maximum.at(last, piece[row], column % nodes)
        self._cells = row, 2 * (column >= nodes) + (column % nodes != first[piece[row]])
        # By angle or magnitude: the four kept ones that it follows, as places among those.
        ends = np.column_stack([first, last, first + nodes, last + nodes])[piece]
        self.follows: Integers = (np.cumsum(self.kept) - 1)[
            np.where(self.kept[:, None], np.arange(2 * nodes)[:, None], ends)
        ]

    def factors(self, entries: Floats) -> Floats:
        """Step x angle or magnitude x 4, for the Jacobian's entries in those steps."""
        found = np.zeros((len(entries), len(self.kept), 4))
        found[:, *self._cells], held = -entries[:, self._border], np.broadcast_to(self.kept, found.shape[:2])
        with one_thread():
            for own in self.jacobian.chunks(len(entries)) if self._border.size else ():
                found[own] = np.nan_to_num(self.jacobian.solve(entries[own], held[own], found[own]))
        found[:, self.kept] = 1, 0, 0, 0
        return found
