"""What a dispatch step does when its power flow breaks a limit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Mask, spread, sum_of_step_by
from pp_reserve.model.tracking import TrackingProgram
from pp_reserve.physics.flow.power_flow import Flow
from pp_reserve.physics.flow.sensitivities import Outputs, gradients
from pp_reserve.system.grid import USUAL_BAND_PU
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.voltage_control import node_band_pu, reactive_range, reactive_room, references

# Aiming this far inside a limit saves a round or two.
VOLTAGE_MARGIN_PU, LOADING_MARGIN_PERCENT = 1e-5, 1e-2
# To shift the voltage set points this far costs as much as to move a power by the net's size.
VOLTAGE_RANGE_PU = 0.2


class Excess(NamedTuple):
    """Of one kind of limit."""

    first: int  # its first output
    side: int
    amounts: Floats
    margin: float


class NetworkLimits:
    """The limits that this step has broken so far, as tangents at its latest power flow."""

    def __init__(self, program: TrackingProgram, system: System, q_mvar: Floats, pu_per_mw: float) -> None:
        self.program, self.system, self.q_mvar, self.pu_per_mw = program, system, q_mvar, pu_per_mw
        self.other_limits = program.limits
        self.cuts: list[tuple[Floats, float]] = []
        self.last_excess: dict[tuple[int, int], float] = {}  # by output and side
        self._judged: tuple[Flow, list[Excess]] | None = None

    def _excesses(self, flow: Flow) -> list[Excess]:
        if self._judged is None or self._judged[0] is not flow:
            (points,) = flow.points.values()
            grid, layout, values = points.grid, Outputs(points.grid), Outputs.values(points, flow.loss_mw)[0]
            kinds = [(layout.loading, 1, grid.end_limit_percent, LOADING_MARGIN_PERCENT)]
            if points.ac:
                low, high = _band_pu(self.system, flow)
                kinds += [(layout.vm, -1, low, VOLTAGE_MARGIN_PU), (layout.vm, 1, high, VOLTAGE_MARGIN_PU)]
            self._judged = (
                flow,
                [
                    Excess(first, side, side * (values[first : first + len(bound)] - bound), margin)
                    for first, side, bound, margin in kinds
                ],
            )
        return self._judged[1]

    def are_broken(self, flow: Flow) -> bool:
        return any(own.amounts.max(initial=0) > own.margin / 2 for own in self._excesses(flow))

    def relinearise(self, flow: Flow, amounts: Floats) -> bool:
        """Whether the step must be solved again: a limit is newly broken, or one has not come to rest yet."""
        (points,), system = flow.points.values(), self.system
        grid, layout = points.grid, Outputs(points.grid)
        watched, again = {}, False
        for first, side, excess, margin in self._excesses(flow):
            known = [
                output - first for output, own in self.last_excess if own == side and 0 <= output - first < len(excess)
            ]
            for place in {*known, *([int(excess.argmax())] if excess.max(initial=0) > margin / 2 else [])}:
                at_rest = abs(self.last_excess.get((first + place, side), np.inf) - excess[place]) < margin / 10
                again |= not at_rest and not -3 * margin < excess[place] <= margin / 2
                self.last_excess[first + place, side] = excess[place]
                watched[first + place, side] = excess[place] + margin
        if not again:
            return False

        moves = self.program.moves
        self.program.keep_limits(self.other_limits)
        elements, outputs = system.elements, np.array([output for output, _ in watched])
        slopes = gradients(points, 0 * outputs, outputs, np.arange(layout.loading))
        node, is_load = grid.node_of_bus[elements.bus], (elements.table == "load") & (elements.p_set_mw[0] > 0)
        q_per_p = np.divide(self.q_mvar, elements.p_set_mw[0], out=np.zeros(len(elements)), where=is_load)
        # A loading is convex, so its earlier tangents hold too. With the latest alone, Q swings from limit to limit.
        for cut in self.cuts:
            self.program.add_limit(*cut)
        for ((output, side), too_much), slope in zip(watched.items(), slopes, strict=True):
            by_q = slope[layout.q + node]
            by_element = np.where(moves.zone >= 0, (slope[node] + by_q * q_per_p)[moves.element], by_q[moves.element])
            by_voltage = sum_of_step_by(slope[layout.vm :], grid.zone_of_node, system.zones) * self.pu_per_mw
            by_element = np.where(moves.voltage_zone >= 0, by_voltage[moves.voltage_zone], by_element)
            effect = side * moves.direction * by_element
            self.program.add_limit(*(cut := (effect, effect @ amounts - too_much)))
            self.cuts += [cut] * (output >= layout.loading)
        return True


def _band_pu(system: System, flow: Flow) -> tuple[Floats, Floats]:
    """By node."""
    (points,), elements = flow.points.values(), system.elements
    node = np.where((flow.dispatch.on > 0.5) & (system.zone >= 0), points.grid.node_of_bus[elements.bus], -1)
    low, high = node_band_pu(points.grid, elements, node)
    return low[0], high[0]


def release_voltages(system: System, is_free: Mask, q_mvar: Floats, flow: Flow, keeps_q: Mask) -> bool:
    """A gen beside the slack whose set point `is_free` holds its Q from now on, whose limits a step can see."""
    dispatch = flow.dispatch
    holds = (dispatch.on > 0.5) & ~np.isnan(system.elements.vm_set_pu) & ~references(system, dispatch.on) & ~keeps_q
    released = holds & is_free & (system.network.runpp is None)
    q_mvar[released[0]] = dispatch.q_mvar[released]
    keeps_q |= released
    return bool(released.any())


def voltage_room_pu(system: System, is_free: Mask, flow: Flow) -> Floats:
    """(up, down) x zone: how far its set points may shift. A given one holds all, since Q would circulate."""
    (points,), elements, dispatch = flow.points.values(), system.elements, flow.dispatch
    grid, vm_pu, (low, high) = points.grid, np.abs(points.voltage[0]), _band_pu(system, flow)
    given = (dispatch.on[0] > 0.5) & ~np.isnan(elements.vm_set_pu[0]) & ~is_free
    pinned = np.union1d(system.zone[0, given], grid.zone_of_node[~np.isnan(grid.fixed_vm_pu)])
    low, high = np.where(np.isinf(low), USUAL_BAND_PU[0], low), np.where(np.isinf(high), USUAL_BAND_PU[1], high)
    room_pu = np.zeros((2, system.zones))
    for zone in np.setdiff1d(grid.zone_of_node, np.append(pinned, -1)):
        held = points.holds_voltage[0] & (grid.zone_of_node == zone)
        room_pu[:, zone] = (high - vm_pu)[held].min(), (vm_pu - low)[held].min()
    return room_pu.clip(0)


def reactive_excess_mvar(system: System, dispatch: Dispatch) -> Floats:
    """Step x element: the Q beyond its limits and rating."""
    free, (low, high) = reactive_range(system)[0] & (dispatch.on > 0.5), reactive_room(system, dispatch.p_mw)
    return np.where(free, dispatch.q_mvar - np.clip(dispatch.q_mvar, low, high), 0)


def share_reactive_power(system: System, q_mvar: Floats, flow: Flow, keeps_q: Mask) -> bool:
    """A gen at its reactive limit or rating stops holding its voltage, and a slack's excess goes to those with room."""
    dispatch, excess = flow.dispatch, reactive_excess_mvar(system, flow.dispatch)
    if np.abs(excess).max(initial=0) <= 1e-6 * system.scale_mw or system.network.runpp:
        return False
    free, (low, high) = reactive_range(system)[0] & (dispatch.on > 0.5), reactive_room(system, dispatch.p_mw)
    flown_mvar, slack = dispatch.q_mvar, references(system, dispatch.on)
    sign = system.elements.sign
    wanted = spread(system.by_zone(sign * excess * slack), system.zone) * 1.05
    room = np.where(free & ~slack, np.where(sign * wanted > 0, high - flown_mvar, flown_mvar - low), 0).clip(
        0, system.ceiling_mw
    )
    change = (
        sign * np.clip(wanted / (spread(system.by_zone(room), system.zone) + 1e-12), -1, 1) * room - excess * ~slack
    )
    moved = np.abs(change) > 1e-9 * system.scale_mw
    q_mvar[moved[0]] += (
        change[moved] + np.where(keeps_q | np.isnan(system.elements.vm_set_pu), 0, flown_mvar - q_mvar)[moved]
    )
    keeps_q |= moved
    return bool(moved.any())
