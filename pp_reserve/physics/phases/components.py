"""Currents from voltages, in symmetrical components. Phasors are case x node x phase, in p.u."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_reserve.arrays import Complexes, Floats, Integers, Mask, Sparse
from pp_reserve.system.phases import SequenceGrid

ZERO, POSITIVE, NEGATIVE = range(3)
# Sequence x phase.
TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))
TO_SEQUENCES = TO_PHASES.conj() / 3


class Admittances:
    """By sequence: what gives the currents into the branch ends, and into the network at each node."""

    def __init__(self, grid: SequenceGrid) -> None:
        self.grid, nodes, count = grid, len(grid.node_shunt), 2 * len(grid.sides)
        node_of_end = sparse.csr_array((np.ones(count), (grid.sides.T.ravel(), np.arange(count))), (nodes, count))
        ends = [self._ends(sequence) for sequence in range(3)]
        self.nodes = [sparse.csr_array(node_of_end @ own + sparse.diags_array(grid.node_shunt)) for own in ends]
        self.rated = [own[grid.row_of_end + grid.side_of_end * len(grid.sides)] for own in ends]

    def _ends(self, sequence: int) -> Sparse:
        grid, count = self.grid, len(self.grid.sides)
        series, shunt = (grid.series_zero, grid.shunt_zero) if sequence == ZERO else (grid.series, grid.shunt)
        # The negative sequence shifts the other way, and the zero sequence turns over with a winding that is reversed.
        tap = grid.ratio * np.exp(1j * np.pi / 6 * grid.clock * (3, 1, -1)[sequence])
        values = [series / grid.ratio**2 + shunt[:, 0], -series / tap.conj(), -series / tap, series + shunt[:, 1]]
        rows = np.concatenate([np.arange(count) + side * count for side in (0, 0, 1, 1)])
        columns = np.tile(grid.sides.T.ravel(), 2)
        return sparse.csr_array((np.concatenate(values), (rows, columns)), (2 * count, len(grid.node_shunt)))

    def injection_mva(self, voltage: Complexes, nodes: Integers) -> Complexes:
        """By phase, into the network at these nodes."""
        return voltage[:, nodes] * _currents([own[nodes] for own in self.nodes], voltage).conj() / 3

    def end_loading_percent(self, voltage: Complexes) -> Floats:
        grid = self.grid
        at_end = voltage[:, grid.sides[grid.row_of_end, grid.side_of_end]]
        current = _currents(self.rated, voltage) + grid.end_shunt[:, None] * at_end
        return np.abs(np.where(grid.end_by_power[:, None], at_end * current, current)) * grid.percent_per_mva[:, None]


def _currents(matrices: list[Sparse], voltage: Complexes) -> Complexes:
    sequences = voltage @ TO_SEQUENCES
    return np.stack([(own @ sequences[..., number].T).T for number, own in enumerate(matrices)], -1) @ TO_PHASES


def joined_to(grid: SequenceGrid, links: Mask, nodes: Integers) -> Mask:
    """By node: whether the branches that are `links` join it to one of these nodes."""
    count = len(grid.node_shunt)
    graph = sparse.coo_array((np.ones(links.sum()), tuple(grid.sides[links].T)), shape=(count, count))
    part = connected_components(graph, directed=False)[1]
    return np.isin(part, part[nodes])


def as_star(delta_mva: Complexes, voltage: Complexes) -> Complexes:
    """The power by phase of what lies between a and b, b and c, and c and a."""
    between = delta_mva / (voltage - np.roll(voltage, -1, axis=-1))
    return voltage * (between - np.roll(between, 1, axis=-1))
