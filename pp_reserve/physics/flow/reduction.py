"""The linearised power flow of many steps in sparse form, with its passive chains and dead ends eliminated (Kron)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_reserve.arrays import Floats, Integers, Mask, Sparse
from pp_reserve.physics.flow.jacobian import Jacobian
from pp_reserve.physics.flow.kernels import jacobian_of, one_thread
from pp_reserve.physics.flow.power_flow import Points
from pp_reserve.physics.flow.sensitivities import direct_slopes


class Reduced(NamedTuple):
    """Slopes in the changes of the kept nodes' angles and magnitudes. All are numbered point by point."""

    kept: Mask  # by angle and then magnitude
    state: Sparse  # of every node's angle and magnitude
    outputs: Sparse  # of the pairs of a point and an output that were asked for


def kept_nodes(jacobian: Jacobian, active: Mask) -> Mask:
    """The active nodes, and the junctions between them. What is left over touches two of these at most."""
    links, alive = _links(jacobian), np.ones(len(active), dtype=bool)
    while (ends := alive & ~active & (links @ alive <= 1)).any():
        alive &= ~ends
    return np.asarray(active | (alive & (links @ alive > 2)))


def jacobian_at(points: Points, own: Integers) -> Jacobian:
    return Jacobian(points.with_devices[own[0]].admittance) if points.with_devices else jacobian_of(points.grid, True)


def reduced(points: Points, own: Integers, kept: Mask, block: Integers, output: Integers) -> Reduced:
    """For the points `own`. Each pair is a place among them and an output."""
    jacobian, count, both = jacobian_at(points, own), len(own), np.tile(kept, 2)
    own_slope = points.dependence[own].slope(np.abs(points.voltage[own])) if points.dependence else None
    entries = jacobian.ac_entries(points.voltage[own], own_slope)
    row, column, value = _eliminated(jacobian, entries, kept)
    size, width, offset = len(both), int(both.sum()), np.arange(count)[:, None]
    cells = (row + size * offset).ravel(), ((np.cumsum(both) - 1)[column] + width * offset).ravel()
    state = sparse.csr_array((value.ravel(), cells), (count * size, count * width))

    row, column, slope = direct_slopes(points, jacobian, own, entries)
    shape = max(row.max(), output.max(initial=0)) + 1, len(row)
    pair, entry = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape)[output].nonzero()
    cells = pair, column[entry] + size * block[pair]
    return Reduced(
        both, state, sparse.csr_array((slope[block[pair], entry], cells), (len(output), count * size)) @ state
    )


def _eliminated(jacobian: Jacobian, entries: Floats, kept: Mask) -> tuple[Integers, Integers, Floats]:
    """The entries of each point's map from the kept angles and magnitudes to all."""
    nodes, both, links = len(kept), np.tile(kept, 2), _links(jacobian)
    own, gone = np.flatnonzero(both), np.flatnonzero(~both)
    if not gone.size:
        return own, own, np.ones((len(entries), len(own)))
    # Each eliminated piece lies between a first and a last kept node, so four solves serve all pieces.
    piece = connected_components(links * ~kept * ~kept[:, None] > 0, directed=False)[1]
    border = np.flatnonzero(~both[jacobian.row] & both[jacobian.column])
    row, column = jacobian.row[border], jacobian.column[border]
    first, last = np.full(nodes, nodes - 1), np.zeros(nodes, dtype=int)
    np.minimum.at(first, piece[row % nodes], column % nodes)
    np.maximum.at(last, piece[row % nodes], column % nodes)
    right = np.zeros((len(entries), 2 * nodes, 4))
    right[:, row, 2 * (column >= nodes) + (column % nodes != first[piece[row % nodes]])] = -entries[:, border]
    with one_thread():
        held = np.broadcast_to(both, right.shape[:2])
        found = np.concatenate([jacobian.solve(entries[c], held[c], right[c]) for c in jacobian.chunks(len(entries))])
    ends = np.column_stack([first, last, first + nodes, last + nodes])[piece[gone % nodes]]
    value = np.nan_to_num(found[:, gone]).reshape(len(entries), -1)
    return np.append(own, gone.repeat(4)), np.append(own, ends), np.hstack([np.ones((len(entries), len(own))), value])


def _links(jacobian: Jacobian) -> Sparse:
    given = sparse.coo_array(jacobian.matrix)
    apart = (given.row != given.col) & (given.data != 0)
    return sparse.csr_array((np.ones(apart.sum()), (given.row[apart], given.col[apart])), given.shape)
