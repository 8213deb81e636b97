"""The power flows of one grid state in a conic step: sparse equations in the voltages, and their curvature."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pp_reserve.arrays import Array, Floats, Integers, Mask, spread
from pp_reserve.model.network.tangents import Monitored, Tangents, row_weight, sign_of
from pp_reserve.physics.flow.jacobian import Jacobian
from pp_reserve.physics.flow.kernels import jacobian_of
from pp_reserve.physics.flow.power_flow import Points
from pp_reserve.physics.flow.reduction import Reduction
from pp_reserve.physics.flow.sensitivities import direct_slopes, inputs_of, jacobian_entries, pairs_of
from pp_reserve.solver.conic import ConicProgram
from pp_reserve.solver.presolve import Cone, Entries
from pp_reserve.solver.strategy import STRATEGY

ROUND_OFF = 1e-9  # of the largest in its row: what is left of entries that cancel


def reduction_for(points: Points, columns: Integers, last: Reduction | None) -> Reduction:
    is_varied = (columns >= 0).reshape(-1, len(points.grid)).any(axis=0)
    active = np.asarray(is_varied | (points.holds_voltage | points.is_reference).any(axis=0))
    if points.with_devices:
        return Reduction(Jacobian(points.with_devices[points.solved.argmax()].admittance), active)
    return last if last and (last.active >= active).all() else Reduction(jacobian_of(points.grid, True), active)


class Restated:
    """The `chosen` points. Each gets a variable for the change of each angle and magnitude that the reduction keeps."""

    def __init__(
        self, conic: ConicProgram, tangents: Tangents, points: Points, chosen: Mask, reduction: Reduction
    ) -> None:
        self.conic, self.tangents, self.points, self.chosen, self.reduction = conic, tangents, points, chosen, reduction
        self.own, self.nodes, self.size = np.flatnonzero(chosen), len(points.grid), int(reduction.kept.sum())
        entries = jacobian_entries(points, reduction.jacobian, self.own)
        self._direct, self._factors = (
            direct_slopes(points, reduction.jacobian, self.own, entries),
            reduction.factors(entries),
        )
        self._first = conic.variables(np.full(len(self.own) * self.size, STRATEGY.voltage_move_pu))
        self._by_column: list[list[Array]] = []
        self._by_voltage: list[list[Array]] = []

    def add_rows(self, values: Floats, columns: Integers, given: Floats) -> None:
        """The power flow, and the monitors in terms of it. With FACTS devices the tangents stay."""
        points, tangents, nodes, layout = self.points, self.tangents, self.nodes, self.tangents.layout
        values, columns, kept = values[self.own], columns[self.own], np.tile(self.reduction.kept[:nodes], 3)
        which, ids, all_ids = tangents.newest(self.chosen & (not points.with_devices))
        monitors = tangents.monitors[which]
        at, output, is_loss = (
            np.searchsorted(self.own, monitors["point"]),
            monitors["output"],
            monitors["kind"] == Monitored.LOSS,
        )
        # A loading is the length of a flow: a cone of its limit, its part along the present flow, and the part across.
        is_round = np.isin(output, layout.loading + np.flatnonzero(~points.grid.end_is_angle))
        kind = np.where(
            is_round, Cone.SECOND_ORDER, np.where(is_loss | (monitors["side"] == 0), Cone.ZERO, Cone.NONNEGATIVE)
        )
        cone, weight = kind.repeat(1 + 2 * is_round), row_weight(monitors)
        first = np.cumsum(1 + 2 * is_round) - 1 - 2 * is_round
        row, factor = first + is_round, sign_of(monitors) * weight
        self._add(first, monitors["helper"], -weight)
        self._add_outputs(row[~is_loss], at[~is_loss], output[~is_loss], factor[~is_loss])
        if is_round.any():
            self._add_across(row[is_round] + 1, at[is_round], output[is_round] - layout.loading, weight[is_round])
        if taps := tangents.taps:
            self._add(
                row[:, None], taps.columns[monitors["point"]], factor[:, None] * taps.of(monitors["point"], output)
            )

        block, place = np.nonzero(inputs_of(points)[self.own] & kept)
        slack, node = np.nonzero(points.is_reference[self.own])
        equation, injection, gain = len(cone) + np.arange(len(block)), columns[block, place], np.ones(len(block))
        if dependence := points.dependence:
            growth = (dependence.growth(np.abs(points.voltage)) * ~dependence.has_gen)[self.own]
            gain += np.hstack([growth.real, growth.imag, 0 * growth.real])[block, place]
        centre = np.where(injection >= 0, values[block, place] - given[self.own[block], place], 0.0)
        self._add_outputs(equation, block, place, np.ones(len(block)))
        self._add(equation, injection, -gain * (injection >= 0))
        self._add_voltages(len(cone) + len(block) + np.arange(len(slack)), slack, node, 1.0)

        # A zone's loss is the sum of what its nodes inject.
        zone, loss_row = points.grid.zone_of_node, np.full((len(self.own), values.shape[1] - layout.loss + 1), -1)
        loss_row[at[is_loss], output[is_loss] - layout.loss] = row[is_loss]
        of_injection, of_slack = (
            np.where((place < nodes) & (injection >= 0), loss_row[block, zone[place % nodes]], -1),
            loss_row[slack, zone[node]],
        )
        per_mw = np.append(np.bincount(row, factor, len(cone)), 0)
        self._add(of_injection, injection, per_mw[of_injection])
        self._add_outputs(of_slack, slack, node, per_mw[of_slack])

        constant = np.concatenate([np.zeros(len(cone)), -gain * centre, np.zeros(len(slack))])
        np.add.at(
            constant,
            np.concatenate([first, row, of_injection]),
            np.concatenate([factor * monitors["bound"], -factor * values[at, output], per_mw[of_injection] * centre]),
        )
        row_ids = np.full(len(constant), -1)
        row_ids[first] = ids
        self.conic.require(np.pad(cone, (0, len(constant) - len(cone))), self._matrix(len(constant)), constant, row_ids)
        self.conic.dropped.append(all_ids)
        self.conic.freed.append(monitors["helper"][is_loss])

    def add_curvature(self, zone_price: Floats) -> None:
        """The second-order term of the Lagrangian.

        Each branch adds w·(Δδ² + (ΔV/V)²) of the differences between its ends, where w is its P and Q losses at the
        nodal prices. That is exact on a radial net. Where w is negative, the least price makes the step convex.
        """
        points, tangents, nodes = self.points, self.tangents, self.nodes
        (monitors, price), found = tangents.prices(self.conic.duals), tangents.node_prices(points, self.conic.duals)
        nodal = (spread(zone_price, points.grid.zone_of_node, 0.0) + found[:, :nodes] + 1j * found[:, nodes:])[self.own]
        one, other, forth, back = self.reduction.jacobian.branches
        voltage, block = points.voltage[self.own], np.arange(len(self.own))[:, None]
        product = voltage[:, one] * np.conj(voltage[:, other])
        weight = -(np.conj(nodal[:, one] * forth) * product + np.conj(nodal[:, other] * back * product)).real / 2
        root = np.sqrt(np.maximum(weight, 10 * self.conic.tie_break_price * np.abs(forth)))
        row = np.arange(root.size).reshape(root.shape)
        for node, side in ((one, root), (other, -root)):
            self._add_voltages(row, block, node, side)
            self._add_voltages(row + row.size, block, nodes + node, side / np.abs(voltage[:, node]))
        # That holds for limits on V², so one on a low V adds the curvature of the square root.
        on_vm = (monitors["output"] // nodes == 2) & (monitors["side"] != 0)
        low = np.flatnonzero(on_vm & (price > 0) & self.chosen[monitors["point"]])
        at, unknown = np.searchsorted(self.own, monitors["point"][low]), monitors["output"][low] - nodes
        self._add_voltages(2 * row.size + np.arange(len(low)), at, unknown, np.sqrt(price[low] / 2))
        self.conic.pay_squares(self._matrix(2 * row.size + len(low)))

    def _add_across(self, row: Integers, block: Integers, end: Integers, weight: Floats) -> None:
        """How each end's flow turns against its node's voltage, in percent of its rating."""
        points, entries = self.points, sparse.coo_array(self.points.grid.end_admittance[end])
        own, node = entries.coords
        voltage = points.voltage[self.own[block[own]], node]
        term = entries.data * voltage
        flow = np.bincount(own, term.real, len(end)) + 1j * np.bincount(own, term.imag, len(end))
        percent = weight * points.end_loading_percent[self.own[block], end]
        turned = term * (percent * np.conj(flow) / np.abs(flow).clip(1e-12) ** 2)[own]
        self._add_voltages(row[own], block[own], node, turned.real)
        self._add_voltages(row[own], block[own], self.nodes + node, turned.imag / np.abs(voltage))
        self._add_voltages(row, block, points.grid.node_of_end[end], -percent)

    def _add_outputs(self, row: Integers, block: Integers, output: Integers, factor: Floats) -> None:
        outputs, unknown, slope = self._direct
        pair, entry = pairs_of(outputs, output)
        self._add_voltages(row[pair], block[pair], unknown[entry], factor[pair] * slope[block[pair], entry])

    def _add_voltages(self, row: Integers, block: Integers, unknown: Integers, value: Floats | float) -> None:
        value = np.asarray(value)[..., None] * self._factors[block, unknown]
        self._by_voltage.append(_nonzero(row[..., None], block[..., None], self.reduction.follows[unknown], value))

    def _add(self, row: Integers, column: Integers, value: Floats) -> None:
        self._by_column.append(_nonzero(row, column, value))

    def _matrix(self, height: int) -> Entries:
        """Of all that has been added since the last one."""
        row, block, kept, value = map(np.concatenate, zip(*self._by_voltage, strict=True))
        first, largest = np.zeros(height, dtype=int), np.zeros(height)
        first[row] = self._first + self.size * block
        np.maximum.at(largest, row, np.abs(value))
        row, column, value = Entries.of(
            sparse.csr_array((value, (row, kept)), (height, self.size)) @ self.reduction.paths
        )
        self._add(row, first[row] + column, value * (np.abs(value) > ROUND_OFF * largest[row]))
        found, self._by_column, self._by_voltage = (
            Entries(*map(np.concatenate, zip(*self._by_column, strict=True))),
            [],
            [],
        )
        return found


def _nonzero(*cells: Array) -> list[Array]:
    """Places and then values."""
    *places, value = np.broadcast_arrays(*cells)
    return [own[value != 0] for own in (*places, value)]
