"""What a dispatch step does when its power flow breaks a limit."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Mask, spread
from pp_reserve.model.tracking import TrackingProgram
from pp_reserve.physics.flow.power_flow import Flow
from pp_reserve.physics.flow.sensitivities import Outputs, gradients
from pp_reserve.system.system import System
from pp_reserve.system.voltage_control import reactive_range, reactive_room, references

# Aiming this far inside a limit saves a round or two.
VOLTAGE_MARGIN_PU, LOADING_MARGIN_PERCENT = 1e-5, 1e-2


class NetworkLimits:
    """The limits that this step has broken so far, as tangents at its latest power flow."""

    def __init__(self, program: TrackingProgram, system: System, q_mvar: Floats) -> None:
        self.program, self.system, self.q_mvar = program, system, q_mvar
        self.other_limits = program.limits
        self.cuts: list[tuple[Floats, float]] = []
        self.last_excess: dict[tuple[int, int], float] = {}  # by output and side

    def relinearise(self, flow: Flow, amounts: Floats) -> bool:
        """Whether the step must be solved again: a limit is newly broken, or one has not come to rest yet."""
        (points,), system = flow.points.values(), self.system
        grid = points.grid
        layout = Outputs(points.grid)
        values = Outputs.values(points, flow.loss_mw)[0]
        kinds = [(layout.loading, 1, grid.max_loading_percent[grid.branch_of_end], LOADING_MARGIN_PERCENT)]
        if points.ac:
            kinds += [
                (layout.vm, side, bound, VOLTAGE_MARGIN_PU)
                for side, bound in ((-1, grid.vm_min_pu), (1, grid.vm_max_pu))
            ]
        watched, again = {}, False
        for first, side, bound, margin in kinds:
            excess = side * (values[first : first + len(bound)] - bound)
            known = [
                output - first for output, own in self.last_excess if own == side and 0 <= output - first < len(bound)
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
        slopes = gradients(points, 0 * outputs, outputs, np.arange(layout.vm))
        node, is_load = grid.node_of_bus[elements.bus], (elements.table == "load") & (elements.p_set_mw[0] > 0)
        q_per_p = np.divide(self.q_mvar, elements.p_set_mw[0], out=np.zeros(len(elements)), where=is_load)
        # A loading is convex, so its earlier tangents hold too. With the latest alone, Q swings from limit to limit.
        for cut in self.cuts:
            self.program.add_limit(*cut)
        for ((output, side), too_much), slope in zip(watched.items(), slopes, strict=True):
            by_q = slope[layout.q + node]
            by_element = np.where(moves.zone >= 0, (slope[node] + by_q * q_per_p)[moves.element], by_q[moves.element])
            effect = side * moves.direction * by_element
            self.program.add_limit(*(cut := (effect, effect @ amounts - too_much)))
            self.cuts += [cut] * (output >= layout.loading)
        return True


def share_reactive_power(system: System, q_mvar: Floats, flow: Flow, keeps_q: Mask) -> bool:
    """A gen at its reactive limit or rating stops holding its voltage, and a slack's excess goes to those with room."""
    dispatch = flow.dispatch
    free = reactive_range(system)[0]
    low, high = reactive_room(system, flow.dispatch.p_mw)
    free = free & (dispatch.on > 0.5)
    flown_mvar = flow.dispatch.q_mvar
    slack = references(system, dispatch.on)
    excess = np.where(free, flown_mvar - np.clip(flown_mvar, low, high), 0)
    if np.abs(excess).max(initial=0) <= 1e-6 * system.scale_mw or system.network.runpp:
        return False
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
