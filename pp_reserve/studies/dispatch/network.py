"""What a dispatch step does when its power flow breaks a limit, or would with its sales called."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, spread, sum_by
from pp_reserve.model.tracking import LIMIT_IN_A_CALL, NETWORK_LIMIT, TrackingProgram
from pp_reserve.physics.flow.power_flow import Flow, Points, flow_within_q_limits
from pp_reserve.physics.flow.sensitivities import Outputs, gradients
from pp_reserve.system.grid import USUAL_BAND_PU
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.system.voltage_control import node_band_pu, reactive_range, reactive_room, references

# Aiming this far inside a limit saves a round or two.
VOLTAGE_MARGIN_PU, LOADING_MARGIN_PERCENT = 1e-5, 1e-2
# To shift the voltage set points this far costs as much as to move a power by the net's size.
VOLTAGE_RANGE_PU = 0.2

Kind = Literal["loading", "voltage", "q_mvar", "p_mw"]


class Excess(NamedTuple):
    """Of one kind of limit: by branch end, by node, or by element."""

    flow: Flow
    kind: Kind
    side: int
    amounts: Floats
    margin: float


class NetworkLimits:
    """The limits that this step has broken so far, as tangents at its latest power flow.

    They also hold in each of the `calls`: by element, the change of injection when one side's sales are called.
    """

    def __init__(
        self, program: TrackingProgram, system: System, q_mvar: Floats, scale_mw: float, calls: list[Floats]
    ) -> None:
        self.program, self.system, self.q_mvar, self.calls = program, system, q_mvar, calls
        self.pu_per_mw, self.margin_mw = VOLTAGE_RANGE_PU / scale_mw, RELATIVE_TOLERANCE * scale_mw
        self.other_limits = program.limits
        self.cuts: list[tuple[Floats, float, None, float]] = []
        self.last_excess: dict[tuple[int, Kind, int], dict[int, float]] = {}  # by case, kind and side, then by place
        self._judged: tuple[Flow, list[tuple[int, Excess]]] | None = None

    def _excesses(self, flow: Flow) -> list[tuple[int, Excess]]:
        """Each with its case, which is 0 without a call."""
        if self._judged is None or self._judged[0] is not flow:
            (points,), system = flow.points.values(), self.system
            found = [(0, own) for own in self._of_the_grid(flow)]
            for case, moved_mw in enumerate(self.calls, 1):
                moved = replace(flow.dispatch, p_mw=flow.dispatch.p_mw + system.elements.sign * moved_mw)
                if (called := flow_within_q_limits(system, moved, points.ac)).converged[0]:
                    found += [(case, own) for own in self._of_the_grid(called) + self._of_the_elements(called)]
            self._judged = flow, found
        return self._judged[1]

    def _of_the_grid(self, flow: Flow) -> list[Excess]:
        (points,) = flow.points.values()
        overload = points.end_loading_percent[0] - points.grid.end_limit_percent
        found = [Excess(flow, "loading", 1, overload, LOADING_MARGIN_PERCENT)]
        for side, bound in zip((-1, 1), _band_pu(self.system, flow), strict=True) if points.ac else ():
            found.append(Excess(flow, "voltage", side, side * (np.abs(points.voltage[0]) - bound), VOLTAGE_MARGIN_PU))
        return found

    def _of_the_elements(self, called: Flow) -> list[Excess]:
        """The ties' power and all free Q. Without a call these are set points, which the step keeps in range itself."""
        (points,), system, flown = called.points.values(), self.system, called.dispatch
        elements, on = system.elements, flown.on[0] > 0.5
        limits: list[tuple[Kind, Mask, tuple[Floats, Floats], float]] = [
            ("p_mw", on & (elements.table == "ext_grid"), (elements.p_min_mw, elements.p_max_mw), self.margin_mw)
        ]
        if points.ac:
            free = on & reactive_range(system)[0][0]
            limits.append(("q_mvar", free, reactive_room(system, flown.p_mw), 10 * self.margin_mw))
        return [
            Excess(called, kind, side, np.where(counts, side * (getattr(flown, kind) - bound)[0], -np.inf), margin)
            for kind, counts, bounds, margin in limits
            for side, bound in zip((-1, 1), bounds, strict=True)
        ]

    def are_broken(self, flow: Flow) -> bool:
        return any(own.amounts.max(initial=0) > own.margin / 2 for _, own in self._excesses(flow))

    def relinearise(self, flow: Flow, amounts: Floats) -> bool:
        """Whether the step must be solved again: a limit is newly broken, or one has not come to rest yet."""
        watched, again = [], False
        for case, own in self._excesses(flow):
            key, excess, margin = (case, own.kind, own.side), own.amounts, own.margin
            if excess.max(initial=0) > margin / 2:
                self.last_excess.setdefault(key, {}).setdefault(int(excess.argmax()), np.inf)
            for place, last in (known := self.last_excess.get(key, {})).items():
                at_rest = abs(last - excess[place]) < margin / 10
                again |= not at_rest and not -3 * margin < excess[place] <= margin / 2
                known[place] = excess[place]
            watched += [(own, np.array(list(known)))] if known else []
        if not again:
            return False

        moves = self.program.moves
        # No load is shed for the network in a call that may never come, however many of its limits that would mend.
        sheds = (self.system.elements.table[moves.element] == "load") & (moves.zone >= 0)
        self.program.keep_limits(self.other_limits)
        # A loading is convex, so its earlier tangents hold too. With the latest alone, Q swings from limit to limit.
        for cut in self.cuts:
            self.program.add_limit(*cut)
        for own, places in watched:
            # A plan sells until its calls meet the limits on both sides, which leaves no margin to aim at.
            margin = own.margin * (own.flow is flow)
            is_firm = own.flow is flow or own.kind == "p_mw"  # a tie's room is part of what is sold
            rank = NETWORK_LIMIT if is_firm else LIMIT_IN_A_CALL
            for slope, excess in zip(self._slopes(flow, own, places), own.amounts[places], strict=True):
                effect = own.side * moves.direction * slope * (is_firm | ~sheds)
                self.program.add_limit(*(cut := (effect, effect @ amounts - excess - margin, None, rank)))
                self.cuts += [cut] * (own.kind == "loading")
        return True

    def _slopes(self, flow: Flow, own: Excess, places: Integers) -> Floats:
        """Place x move: how the limited value, less its limit, grows as that move's injection or voltage rises."""
        (points,), system, moves = own.flow.points.values(), self.system, self.program.moves
        layout = Outputs(points.grid)
        if own.kind in ("loading", "voltage"):
            return self._by_move(flow, points, places + (layout.loading if own.kind == "loading" else layout.vm))

        elements, flown, is_q = system.elements, own.flow.dispatch, own.kind == "q_mvar"
        node = points.grid.node_of_bus[elements.bus]
        # The power flow yields the power of a slack and the Q of what holds a voltage: what is left at their nodes.
        yielded = (references(system, flown.on) | (is_q & ~np.isnan(elements.vm_set_pu)))[0] & (flown.on[0] > 0.5)
        is_own = (moves.element == places[:, None]) & (moves.voltage_zone < 0)
        at_node = (node[moves.element] == node[places, None]) & ~yielded[moves.element]
        injected = self._q_by_move if is_q else 1.0 * (moves.zone >= 0)
        of_node = self._by_move(flow, points, node[places] + (layout.q if is_q else layout.p)) - at_node * injected
        found = np.where(yielded[places, None], of_node, is_own * injected) * elements.sign[places, None]
        if is_q:  # its rating and its curve make the limit depend on its power
            before, after = (
                reactive_room(system, flown.p_mw + elements.sign * mw)[own.side > 0][0, places]
                for mw in (-self.margin_mw, self.margin_mw)
            )
            found -= is_own * (moves.zone >= 0) * ((after - before) / (2 * self.margin_mw))[:, None]
        return np.asarray(found)

    @property
    def _q_by_move(self) -> Floats:
        """The Q that each injects for each unit of its amount. A load that is shed keeps its power factor."""
        elements, moves = self.system.elements, self.program.moves
        is_load = (elements.table == "load") & (elements.p_set_mw[0] > 0)
        q_per_p = np.divide(self.q_mvar, elements.p_set_mw[0], out=np.zeros(len(elements)), where=is_load)
        return np.where(moves.zone >= 0, q_per_p[moves.element], moves.voltage_zone < 0)

    def _by_move(self, flow: Flow, points: Points, outputs: Integers) -> Floats:
        """Output x move, for `points` that are those of this `flow` or of a call on top of it."""
        (uncalled,), grid, moves, elements = flow.points.values(), points.grid, self.program.moves, self.system.elements
        layout, node = Outputs(grid), grid.node_of_bus[elements.bus[moves.element]]
        slopes, q_by_move = gradients(points, 0 * outputs, outputs, np.arange(layout.loading)), self._q_by_move
        if points is not uncalled:  # a gen's Q is then whatever its voltage takes, or at its limit
            q_by_move = q_by_move * np.isnan(elements.vm_set_pu[0, moves.element])
        by_power = slopes[:, node] * (moves.zone >= 0) + slopes[:, layout.q + node] * q_by_move
        # A gen that keeps its Q gets the voltage that results as its set point, and holds that through a call.
        follows = points.holds_voltage[0] & ~uncalled.holds_voltage[0]
        by_voltage = sum_by(slopes[:, layout.vm :] * ~follows, grid.zone_of_node, self.system.zones) * self.pu_per_mw
        found = np.where(moves.voltage_zone >= 0, by_voltage[:, moves.voltage_zone], by_power)
        if (held := layout.vm + np.flatnonzero(follows)).size:
            found += slopes[:, held] @ self._by_move(flow, uncalled, held)
        return found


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
