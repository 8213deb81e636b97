"""The power flows of one grid state in a conic step: sparse equations in the voltages, and their curvature."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats, Integers, Mask, Sparse
from pp_reserve.model.network.ports import Ports
from pp_reserve.model.network.tangents import Tangents, Watched, row_weight, sign_of
from pp_reserve.physics.flow.power_flow import Points
from pp_reserve.physics.flow.reduction import jacobian_at, kept_nodes, reduced
from pp_reserve.physics.flow.sensitivities import inputs_of
from pp_reserve.solver.conic import Cone, ConicProgram

VOLTAGE_MOVE_PU = 0.03  # a typical one


def restate(
    conic: ConicProgram,
    tangents: Tangents,
    ports: Ports,
    points: Points,
    values: Floats,
    chosen: Mask,
    least_price: float,
) -> None:
    """The chosen points. The controls of FACTS devices are in the tangents only, so with those the tangents stay."""
    own, nodes, layout = np.flatnonzero(chosen), len(points.grid), tangents.layout
    which, ids, all_ids = tangents.newest(chosen & (not points.with_devices))
    watches, columns, inputs = tangents.watches[which], ports.columns[own], inputs_of(points)[own]
    block, is_loss = np.searchsorted(own, watches["point"]), watches["kind"] == Watched.LOSS
    active = ((columns >= 0).reshape(-1, nodes).any(axis=0)) | points.holds_voltage[own].any(axis=0)
    kept = kept_nodes(jacobian_at(points, own), active | points.is_reference[own].any(axis=0))
    # An equation for each input of a kept node, and for its angle if it is a slack; the slacks' power; the watches.
    equation, given = np.nonzero(inputs & np.tile(kept, 3))
    slack, node = np.nonzero(points.is_reference[own])
    pairs = (
        np.concatenate([equation, slack, block]),
        np.concatenate([given, node, np.where(is_loss, -1, watches["output"])]),
    )
    flow = reduced(points, own, kept, pairs[0], pairs[1].clip(0))
    first = conic.variables(np.full(flow.state.shape[1], VOLTAGE_MOVE_PU))
    width, slopes, state = len(conic.unit), _shifted(flow.outputs, first), _shifted(flow.state, first)
    by_input, by_slack, by_watch = (
        slopes[rows] for rows in np.split(np.arange(len(pairs[0])), np.cumsum([len(given), len(node)]))
    )

    centre = np.where(columns >= 0, values[own, : 3 * nodes] - ports.given[own], 0.0)[equation, given]
    moves, gain = _picked(columns[equation, given], width), np.ones(len(given))
    if dependence := points.dependence:
        growth = dependence.growth(np.abs(points.voltage))[own] * ~dependence.has_gen[own]
        gain += np.hstack([growth.real, growth.imag, 0 * growth.real])[equation, given]
    conic.require(Cone.ZERO, by_input - moves * gain[:, None], -gain * centre)
    conic.require(Cone.ZERO, state[2 * nodes * slack + node], np.zeros(len(node)))
    conic.add_curvature(_curvature(points, own, tangents, conic.duals, least_price) @ state)

    # A zone's loss is the sum of what its nodes inject.
    zone_of, zones = points.grid.zone_of_node, values.shape[1] - layout.loss
    loss_of = np.full((len(own), zones + 1), -1)
    loss_of[block[is_loss], watches["output"][is_loss] - layout.loss] = np.flatnonzero(is_loss)
    of_inputs = _picked(np.where(given < nodes, loss_of[equation, zone_of[given % nodes]], -1), len(which)).T
    by_watch = (
        by_watch * ~is_loss[:, None]
        + of_inputs @ moves
        + _picked(loss_of[slack, zone_of[node]], len(which)).T @ by_slack
    )
    level = values[watches["point"], watches["output"]] - of_inputs @ centre
    if taps := tangents.taps:
        slope = taps.of(watches["point"], watches["output"])
        by_watch += sum(
            _picked(taps.columns[watches["point"], k], width) * slope[:, [k]] for k in range(slope.shape[1])
        )
    sign, weight, helper = sign_of(watches), row_weight(watches), _picked(watches["helper"], width)
    rows = sparse.csr_array((by_watch * sign[:, None] - helper) * weight[:, None])
    is_round = np.isin(watches["output"], layout.loading + np.flatnonzero(~points.grid.end_is_angle))
    cone = np.where(is_loss | (watches["side"] == 0), Cone.ZERO, Cone.NONNEGATIVE)[~is_round]
    conic.require(cone, rows[~is_round], (sign * (watches["bound"] - level) * weight)[~is_round], ids[~is_round])
    conic.dropped.append(all_ids)
    conic.freed.append(watches["helper"][is_loss])

    # A loading is the length of a flow, which has one part along the present flow and one across it.
    if count := int(is_round.sum()):
        across = _across(points, own, block[is_round], watches["output"][is_round] - layout.loading) @ state
        matrix = sparse.vstack([-helper[is_round], -sparse.csr_array(by_watch)[is_round], across], "csr")
        constant, factor = (
            np.concatenate([watches["bound"][is_round], level[is_round], np.zeros(count)]),
            np.tile(weight[is_round], 3),
        )
        order, ids = np.arange(3 * count).reshape(3, -1).T.ravel(), np.append(ids[is_round], np.full(2 * count, -1))
        conic.require(
            Cone.SECOND_ORDER, sparse.csr_array(matrix * factor[:, None])[order], (constant * factor)[order], ids[order]
        )


def _curvature(points: Points, own: Integers, tangents: Tangents, duals: Floats, least_price: float) -> Sparse:
    """Rows whose squares add up to the second-order term of the Lagrangian, in all angles and magnitudes.

    Each branch adds w·(Δδ² + (ΔV/V)²) of the differences between its ends, where w is its active and reactive losses
    at the nodal prices. That is exact on a radial net. Where w is negative, the least price makes the step convex.
    """
    nodes, pairs = len(points.grid), sparse.coo_array(sparse.triu(jacobian_at(points, own).matrix, 1))
    (watches, price), found = tangents.prices(duals), tangents.node_prices(points, duals)
    is_loss, by_zone = watches["kind"] == Watched.LOSS, np.zeros((len(found), points.grid.zone_of_node.max() + 2))
    # Before the first step there are no prices, and a typical one stands in.
    own_price = np.where(price[is_loss] == 0, 1000 * least_price * (not price.any()), -price[is_loss])
    by_zone[watches["point"][is_loss], watches["output"][is_loss] - tangents.layout.loss] = own_price
    nodal = (by_zone[:, points.grid.zone_of_node] + found[:, :nodes] + 1j * found[:, nodes:])[own]
    voltage, one, other = points.voltage[own], pairs.row, pairs.col
    back = np.asarray(jacobian_at(points, own).matrix[other, one]).ravel() if len(one) else pairs.data
    product = voltage[:, one] * np.conj(voltage[:, other])
    weight = -(np.conj(nodal[:, one] * pairs.data) * product + np.conj(nodal[:, other] * back * product)).real / 2
    root = np.sqrt(np.maximum(weight, least_price * np.abs(pairs.data)))
    start, size = 2 * nodes * np.arange(len(own))[:, None], np.abs(voltage)
    parts = [
        _picked(start + first + one, 2 * nodes * len(own)) * (root / unit[:, one]).reshape(-1, 1)
        - _picked(start + first + other, 2 * nodes * len(own)) * (root / unit[:, other]).reshape(-1, 1)
        for first, unit in ((0, np.ones(size.shape)), (nodes, size))
    ]
    return sparse.vstack(parts, "csr")


def _across(points: Points, own: Integers, block: Integers, end: Integers) -> Sparse:
    """How each end's flow turns against its node's voltage, in percent of its rating."""
    grid, nodes = points.grid, len(points.grid)
    entries = sparse.coo_array(grid.end_admittance[end])
    voltage = points.voltage[own[block[entries.row]], entries.col]
    term = entries.data * voltage * np.broadcast_to(points.end_factor, points.end_loading_percent.shape)[own[block], end][entries.row]
    flow = np.bincount(entries.row, term.real, len(end)) + 1j * np.bincount(entries.row, term.imag, len(end))
    turned = term * np.conj(flow / np.abs(flow).clip(1e-12))[entries.row]
    start, width = 2 * nodes * block, 2 * nodes * len(own)
    cells = np.tile(entries.row, 2), np.tile(start[entries.row] + entries.col, 2) + np.repeat([0, nodes], len(term))
    found = sparse.csr_array((np.append(turned.real, turned.imag / np.abs(voltage)), cells), (len(end), width))
    return found - _picked(start + grid.node_of_end[end], width) * np.abs(flow)[:, None]


def _picked(columns: Integers, width: int) -> Sparse:
    """A row with a 1 in each of these columns. That of -1 is empty."""
    used = columns.ravel() >= 0
    starts = np.append(0, np.cumsum(used))
    return sparse.csr_array((np.ones(starts[-1]), columns.ravel()[used], starts), (len(used), width))


def _shifted(matrix: Sparse, first: int) -> Sparse:
    return sparse.csr_array(
        (matrix.data, matrix.indices + first, matrix.indptr), (matrix.shape[0], matrix.shape[1] + first)
    )
