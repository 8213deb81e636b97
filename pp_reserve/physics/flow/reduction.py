"""Kron reduction of the linearised power flow: passive chains and dead ends follow the nodes at their ends."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pp_reserve.arrays import Floats, Integers, Mask, Sparse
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
        # A branch that has tripped leaves zeros in the matrix.
        linked = np.isin(jacobian.row % nodes * nodes + jacobian.column % nodes, one.astype(int) * nodes + other)
        self._border = np.flatnonzero(linked & ~self.kept[jacobian.row] & self.kept[jacobian.column])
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
        self.paths = _paths(self.follows[one, 0], self.follows[other, 1], int(kept.sum()))

    def factors(self, entries: Floats) -> Floats:
        """Step x angle or magnitude x 4, for the Jacobian's entries in those steps."""
        found = np.zeros((len(entries), len(self.kept), 4))
        found[:, *self._cells], held = -entries[:, self._border], np.broadcast_to(self.kept, found.shape[:2])
        with one_thread():
            for own in self.jacobian.chunks(len(entries)) if self._border.size else ():
                found[own] = np.nan_to_num(self.jacobian.solve(entries[own], held[own], found[own]))
        found[:, self.kept] = 1, 0, 0, 0
        return found


def _paths(one: Integers, other: Integers, nodes: int) -> Sparse:
    """The angles and magnitudes, in terms of the angle differences along a spanning tree and the magnitudes.

    On a radial net, a feeder's equations then share no angle with the rest. That halves the work of factorising them.
    """
    piece = connected_components(sparse.csr_array((np.ones(len(one)), (one, other)), (nodes, nodes)), directed=False)[1]
    roots = np.unique(piece, return_index=True)[1]
    ends = np.append(one, roots), np.append(other, np.full(len(roots), nodes))
    parent = breadth_first_order(sparse.csr_array((np.ones(len(ends[0])), ends), (nodes + 1,) * 2), nodes, False)[1]
    cells, own, above = [np.tile(np.arange(2 * nodes), (2, 1))], np.arange(nodes), parent[:nodes]
    while (goes_on := above < nodes).any():
        cells.append(np.array([own[goes_on], above[goes_on]]))
        own, above = own[goes_on], parent[above[goes_on]]
    row, column = np.hstack(cells)
    return sparse.csr_array((np.ones(len(row)), (row, column)))
