"""How the results of a power flow move with its inputs."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats, Integers, Mask, places_within
from pp_reserve.physics.flow.controls import controlled_adjoints
from pp_reserve.physics.flow.jacobian import Jacobian
from pp_reserve.physics.flow.kernels import jacobian_of, one_thread
from pp_reserve.physics.flow.power_flow import Points
from pp_reserve.system.grid import Grid


class Outputs:
    """One numbering for all results of a step: each node's P, Q and voltage, each end's loading, each zone's loss."""

    def __init__(self, grid: Grid) -> None:
        nodes = len(grid)
        self.p, self.q, self.vm, self.loading = 0, nodes, 2 * nodes, 3 * nodes
        self.loss = self.loading + len(grid.branch_of_end)

    @staticmethod
    def values(points: Points, loss_mw: Floats) -> Floats:
        """Point x output. `loss_mw` is the whole flow's."""
        vm_pu = np.abs(points.voltage) if points.ac else np.ones(points.voltage.shape)
        power = points.injection_mva
        return np.hstack([power.real, power.imag, vm_pu, points.end_loading_percent, loss_mw[points.steps]])


def inputs_of(points: Points) -> Mask:
    """Which of the nodes' P, Q and voltages are inputs to each power flow, numbered as in Outputs."""
    return np.hstack([~points.is_reference, ~points.holds_voltage & points.ac, points.holds_voltage & points.ac])


def gradients(points: Points, point: Integers, output: Integers, inputs: Integers) -> Floats:
    """For each pair of a point and an output, its slope in each of `inputs`; zero for what is no input there.

    All points share one factorisation, with one adjoint solve for each output asked of a point. So no full
    sensitivity matrix is formed.
    """
    return _gradients(points, point, output, inputs, None)


def weighted_gradients(points: Points, point: Integers, output: Integers, weight: Floats) -> Floats:
    """For each distinct point: the weighted sum of its outputs' slopes in each node's P and then Q, by one solve."""
    nodes, (distinct, position) = np.arange(2 * len(points.grid)), np.unique(point, return_inverse=True)
    if not (points.dependence or points.with_devices):
        return _gradients(points, point, output, nodes, weight)
    mix = sparse.csr_array((weight, (position, np.arange(len(point)))), shape=(len(distinct), len(point)))
    return np.asarray(mix @ gradients(points, point, output, nodes))


def _gradients(points: Points, point: Integers, output: Integers, inputs: Integers, weight: Floats | None) -> Floats:
    distinct, position = np.unique(point, return_inverse=True)
    found = np.zeros((len(point if weight is None else distinct), len(inputs)))
    jacobian, nodes = jacobian_of(points.grid, points.ac), len(points.grid)
    chunks = (
        [slice(number, number + 1) for number in range(len(distinct))]
        if points.with_devices
        else jacobian.chunks(len(distinct))
    )
    with one_thread():
        for chunk in chunks:
            own, pairs = distinct[chunk], np.flatnonzero((position >= chunk.start) & (position < chunk.stop))
            jacobian = Jacobian(points.with_devices[own[0]].admittance) if points.with_devices else jacobian
            block = position[pairs] - chunk.start
            if weight is not None:
                found[chunk] = _adjoints(points, jacobian, own, block, output[pairs], weight[pairs])[0][:, inputs, 0]
                continue
            adjoint, slot = _adjoints(points, jacobian, own, block, output[pairs])
            # Q and the voltage of a node share an equation, since only one of the two is an input.
            found[pairs] = adjoint[block[:, None], np.where(inputs < 2 * nodes, inputs, inputs - nodes), slot[:, None]]
    if dependence := points.dependence:
        # A set point there stands for more or less power than itself, and what it lacks counts among the losses.
        growth = dependence.growth(np.abs(points.voltage)) * ~dependence.has_gen
        growth = np.nan_to_num(np.hstack([growth.real, growth.imag, 0 * growth.real]))[:, inputs][point]
        in_zone = output[:, None] == Outputs(points.grid).loss + points.grid.zone_of_node[inputs % nodes]
        found = found * (1 + growth) - growth * (in_zone & (inputs < nodes))
    return found * inputs_of(points)[:, inputs][point if weight is None else distinct]


def _adjoints(
    points: Points, jacobian: Jacobian, own: Integers, block: Integers, output: Integers, weight: Floats | None = None
) -> tuple[Floats, Integers]:
    """Block x equation x slot, and the slot of each pair of block and output. With weights, they share one."""
    entries = jacobian_entries(points, jacobian, own)
    row, column, slope = direct_slopes(points, jacobian, own, entries)
    slot = places_within(block) * (weight is None)
    pair, entry = pairs_of(row, output)
    shape = len(own), 2 * jacobian.nodes, int(slot.max()) + 1
    cell = np.ravel_multi_index((block[pair], column[entry], slot[pair]), shape)
    direct = (
        np.bincount(cell, slope[block[pair], entry] * (1 if weight is None else weight[pair]), np.prod(shape))
        .astype(float)
        .reshape(shape)
    )
    held = np.hstack([points.is_reference[own], points.holds_voltage[own] | (not points.ac)])
    if points.with_devices and (controls := points.with_devices[own[0]].controls):
        found = controlled_adjoints(jacobian, entries[0], held[0], points.voltage[own[0]], controls, direct[0], output)
        return np.nan_to_num(found[None]), slot
    return np.nan_to_num(jacobian.solve(entries, held, direct, transposed=True)), slot


def jacobian_entries(points: Points, jacobian: Jacobian, own: Integers) -> Floats:
    own_slope = points.dependence[own].slope(np.abs(points.voltage[own])) if points.dependence else None
    return jacobian.ac_entries(points.voltage[own], own_slope) if points.ac else jacobian.dc_entries(len(own))


def pairs_of(outputs: Integers, wanted: Integers) -> tuple[Integers, Integers]:
    """Every pair of a place in `wanted` and one in `outputs` that hold the same."""
    order = np.argsort(outputs, kind="stable")
    first, last = (np.searchsorted(outputs, wanted, side, order) for side in ("left", "right"))
    pair = np.arange(len(wanted)).repeat(last - first)
    return pair, order[np.arange(len(pair)) + (last - np.cumsum(last - first))[pair]]


def direct_slopes(
    points: Points, jacobian: Jacobian, own: Integers, entries: Floats
) -> tuple[Integers, Integers, Floats]:
    """Output, angle or magnitude, and the derivative at each point; entries of one cell add up."""
    grid, voltage, layout = points.grid, points.voltage[own], Outputs(points.grid)
    # The inner node of a converter is in no zone.
    nodes = np.arange(len(grid))
    in_p = (jacobian.row < len(grid)) & (grid.zone_of_node[jacobian.row % len(grid)] >= 0)
    parts = [
        (jacobian.row, jacobian.column, entries),
        (layout.loss + grid.zone_of_node[jacobian.row[in_p]], jacobian.column[in_p], entries[:, in_p]),
    ]
    matrix = grid.end_admittance if points.ac else grid.end_susceptance
    end, node = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices
    if points.ac:
        flow, by_power = (matrix @ voltage.T).T, np.flatnonzero(grid.end_by_power)
        direction = np.conj(flow / np.maximum(np.abs(flow), 1e-12)) * points.end_factor[own]
        along = direction[:, end] * matrix.data * voltage[:, node]
        parts += [
            (layout.vm + nodes, len(grid) + nodes, np.ones(voltage.shape)),
            (layout.loading + end, node, -along.imag),
            (layout.loading + end, len(grid) + node, along.real / np.abs(voltage)[:, node]),
            (layout.loading + by_power, len(grid) + grid.node_of_end[by_power], np.abs(flow[:, by_power])),
        ]
        if grid.end_is_angle.any():
            rows = grid.end_susceptance.tocoo()
            kept = grid.end_is_angle[rows.row]
            parts.append((layout.loading + rows.row[kept], rows.col[kept], np.tile(rows.data[kept], (len(own), 1))))
    else:
        parts.append((layout.loading + end, node, points.end_factor[own][:, end] * matrix.data))
    row, column, slope = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return row, column, slope
