"""One step of the dispatch layer: close the gap between plan and measurement, and confirm it by a power flow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.model.tracking import BEYOND_RESERVE, BLACKOUT, CURTAIL, DISCONNECT, SHED, Moves, TrackingProgram
from pp_reserve.physics.power_flow import power_flow, resistive_gens
from pp_reserve.studies.dispatch_network import NetworkLimits, share_reactive_power
from pp_reserve.studies.dispatch_ranges import Course, Ranges, State
from pp_reserve.system.arrays import Array, unset_to
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tracking import Measured, as_measured, shared_out
from pp_reserve.system.voltage_control import references

MAX_FLOWS = 25


@dataclass(frozen=True, eq=False)
class Decision:
    """By element, then by zone."""

    p_mw: Array
    set_q_mvar: Array
    vm_pu: Array
    on: Array
    aim_mw: Array
    loss_mw: Array
    allowance_mw: Array  # (up, down) x zone
    adjustments: Array


class Stepper:
    def __init__(self, course: Course) -> None:
        self.course = course
        self._programs: dict[int, TrackingProgram] = {}

    def decide(self, t: int, measured: Measured, state: State) -> Decision:
        course, ranges = self.course, Ranges(self.course, t, measured, state)
        system = as_measured(course.system, ranges.measured, np.array([t]))
        e, program, scale_mw = system.elements, self._program(t, ranges), course.system.scale_mw
        moves, mode = program.moves, course.options.network
        d = replace(Dispatch.idle(system), on=1.0 * ranges.on[None], vm_pu=ranges.vm_pu[None])
        keeps_q, q_mvar = resistive_gens(system) if mode == "ac" else None, ranges.q_mvar.copy()
        active, room = moves.zone >= 0, self._room(system, moves, ranges, keeps_q)
        offset = np.where(active, moves.direction * (ranges.base - ranges.aim)[moves.element], 0)
        price, last_resort = self._prices(t, moves, ranges)
        program.start(offset, price * system.horizon.step_h, last_resort, 2 * (scale_mw + np.abs(ranges.base).sum()))
        self._add_contract(program, ranges, state)
        limits = NetworkLimits(program, system, ranges.q_mvar)

        loss_mw, adjustments = np.nan_to_num(course.loss_mw[t] + state.loss_offset_mw), 0
        for _ in range(MAX_FLOWS):
            gap_mw = (system.fixed_mw[0] + loss_mw - system.by_zone(ranges.base[None])[0]) * ranges.live
            # Short of a network limit, nothing moves against the gap: the plan stands where the forecast was right.
            helps = moves.direction * np.append(gap_mw, 0)[moves.zone] > 0
            program.allow(room if limits.last_excess else np.where(helps, room, 0))
            amounts, allowance, adjustments = self._with_rising_reserve(program, t, gap_mw, ranges, adjustments)
            change, q_change = (
                np.bincount(moves.element, moves.direction * amounts * k, len(e)) for k in (active, ~active)
            )
            if not limits.last_excess:
                self._share_unserved(t, change, ranges)
            d.p_mw[0] = e.sign * (ranges.base + change)
            served = np.divide(
                d.p_mw[0], e.p_set_mw[0], out=np.ones(len(e)), where=(e.table == "load") & (e.p_set_mw[0] > 0)
            )
            d.q_mvar[0] = q_mvar * served + e.sign * q_change
            if mode == "none":
                break
            flow = power_flow(system, d, mode == "ac", keeps_q)
            if not flow.converged[0]:
                break
            flown = e.sign * flow.dispatch.p_mw[0]
            error_mw, loss_mw = np.abs(np.nan_to_num(flow.loss_mw[0]) - loss_mw).max(), np.nan_to_num(flow.loss_mw[0])
            # The slack takes a small error in the losses, unless that drives it past a limit.
            overrun = np.maximum(ranges.low - flown, flown - ranges.high).max() > 1e-7 * scale_mw
            shifted = keeps_q is not None and share_reactive_power(system, q_mvar, flow, keeps_q)
            if not (shifted or limits.relinearise(flow, amounts) or error_mw > (1e-7 if overrun else 1e-3) * scale_mw):
                break
        d = d if mode == "none" else flow.dispatch
        aim_mw = e.sign * ranges.aim
        return Decision(d.p_mw[0], d.q_mvar[0], d.vm_pu[0], d.on[0], aim_mw, loss_mw, allowance, np.array(adjustments))

    def _with_rising_reserve(
        self, program: TrackingProgram, t: int, gap_mw: Array, ranges: Ranges, first: int
    ) -> tuple[Array, Array, int]:
        """The successive approximation: from the lower boundary up, until unserved and unused power are tolerable."""
        course, moves = self.course, program.moves
        lower, upper, most = course.lower_mw[:, t], course.upper_mw[:, t], course.tracking.adjustments
        wastes = (
            course.system.elements.table[moves.element] == "load",
            ranges.may_spill[moves.element] & (moves.direction < 0),
        )
        for adjustment in range(first, most + 1):
            allowance = np.where(ranges.lost_grid, np.inf, lower + (upper - lower).clip(0) * adjustment / most)
            amounts, beyond = program.solve(gap_mw, allowance)
            wasted = np.array([np.bincount(moves.zone + 1, amounts * k, len(gap_mw) + 1)[1:] for k in wastes])
            if (upper <= lower).all() or ((wasted <= course.tolerated_mw[:, t] + 1e-9).all() and beyond < 1e-9):
                break
        return amounts, allowance, adjustment

    def _program(self, t: int, ranges: Ranges) -> TrackingProgram:
        """The moves are: P up for every element, P down for all but loads, and Q both ways where it is scheduled."""
        system, state = self.course.system, int(self.course.system.network.state_of_step[t])
        if state not in self._programs:
            e = system.elements
            has_q = np.flatnonzero(e.schedules_q & (e.table != "ext_grid") & (self.course.options.network == "ac"))
            groups = [np.arange(len(e)), np.flatnonzero(e.table != "load"), has_q, has_q]
            element, sizes = np.concatenate(groups), [len(group) for group in groups]
            active, regulates = np.repeat([True, True, False, False], sizes), ranges.regulates[element]
            moves = Moves(
                element,
                np.where(active, ranges.zone[element], -1),
                np.repeat([1.0, -1.0, 1.0, -1.0], sizes),
                regulates | ~active,
                regulates & active & (e.table[element] != "ext_grid"),
            )
            self._programs[state] = TrackingProgram(
                moves, system.zones, self.course.tracking_cost_per_mw2, system.scale_mw
            )
        return self._programs[state]

    def _room(self, system: System, moves: Moves, ranges: Ranges, keeps_q: Array | None) -> Array:
        e, i, up = system.elements, moves.element, moves.direction > 0
        room = np.where(up, (ranges.high - ranges.base)[i], (ranges.base - ranges.low)[i])
        if keeps_q is None:
            return np.where(moves.zone >= 0, room, 0)
        # What holds a voltage has no say over its Q.
        gives_q = ranges.on & (np.isnan(e.vm_set_pu[0]) | keeps_q[0]) & ~references(system, 1.0 * ranges.on[None])[0]
        q_room = np.where(
            up == (e.sign[i] > 0), (e.q_max_mvar[0] - ranges.q_mvar)[i], (ranges.q_mvar - e.q_min_mvar[0])[i]
        )
        return np.where(moves.zone >= 0, room, np.where(gives_q[i] & (ranges.zone[i] >= 0), q_room, 0)).clip(0)

    def _prices(self, t: int, moves: Moves, ranges: Ranges) -> tuple[Array, Array]:
        """Each move's price per MWh, and its rank if it is a last resort."""
        tracking, e, i = self.course.tracking, self.course.system.elements, moves.element
        price = moves.direction * ranges.marginal_price[i] + tracking.regulation_cost_per_mwh * moves.uses_reserve
        offer = np.where(moves.direction > 0, e.reserve_up_price[t, i], e.reserve_down_price[t, i])
        rank = 1.0 * BEYOND_RESERVE * (moves.uses_reserve & np.isnan(offer))

        spills = ranges.may_spill[i] & (moves.direction < 0)
        rank[spills] = np.where(ranges.curtailable[i], CURTAIL * (tracking.unused_cost_per_mwh is None), DISCONNECT)[
            spills
        ]
        price[spills] = tracking.unused_cost_per_mwh or 0

        sheds, shed_price = e.table[i] == "load", ranges.shed_price[i]
        if tracking.unserved_cost_per_mwh is None:
            levels = np.unique(shed_price[~np.isnan(shed_price)])
            rank[sheds] = np.where(
                np.isnan(shed_price), BLACKOUT, SHED * (1 + np.searchsorted(levels, shed_price) / (len(levels) + 1))
            )[sheds]
        else:
            price[sheds] = unset_to(shed_price, tracking.unserved_cost_per_mwh)[sheds]
        return price * (moves.zone >= 0), rank * (moves.zone >= 0)

    def _share_unserved(self, t: int, change: Array, ranges: Ranges) -> None:
        """Loads of one zone and price share what goes unserved in proportion to what each tolerates."""
        loads, k = self.course.system.loads, self.course.system.columns("loads")
        size, unserved, price = (ranges.high - ranges.base)[k], change[k], np.nan_to_num(ranges.shed_price[k], nan=-1)
        weight = size * (unset_to(loads.unserved_share[t], self.course.bounded.unserved_share) + 1e-9)
        for zone, level in set(zip(ranges.zone[k][unserved > 0], price[unserved > 0], strict=True)):
            own = (ranges.zone[k] == zone) & (price == level)
            unserved[own] = shared_out(
                unserved[own].sum(), weight[own], (size * (1 - loads.critical_share[t]))[own], size[own]
            )

    def _add_contract(self, program: TrackingProgram, ranges: Ranges, state: State) -> None:
        if not (contract := self.course.options.contract):
            return
        moves = program.moves
        for i in np.flatnonzero((self.course.system.elements.table == "ext_grid") & ~np.isnan(state.p_mw)):
            for side, band_mw in zip((1, -1), contract.bands_mw, strict=True):
                effect = side * moves.direction * (moves.element == i)
                program.add_limit(effect, band_mw - side * (ranges.base[i] - state.p_mw[i]), contract.penalty)
