"""One step of the dispatch layer: close the gap between plan and measurement, and confirm it by a power flow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Array, Floats, Integers, Mask, sum_of_step_by, unset_to
from pp_reserve.model.tracking import (
    BEYOND_RESERVE,
    BLACKOUT,
    CURTAIL,
    DISCONNECT,
    NEW_PEAK,
    SHED,
    SHED_AS_PLANNED,
    SPARED,
    TIE,
    Moves,
    TrackingProgram,
)
from pp_reserve.physics.flow.power_flow import power_flow, resistive_gens
from pp_reserve.studies.dispatch.course import Course, State
from pp_reserve.studies.dispatch.network import (
    VOLTAGE_RANGE_PU,
    NetworkLimits,
    reactive_excess_mvar,
    release_voltages,
    share_reactive_power,
    voltage_room_pu,
)
from pp_reserve.studies.dispatch.ranges import Ranges
from pp_reserve.studies.dispatch.starting import BRIDGED_H, Lack, reactive_gain_mvar
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.system.tracking import Measured, as_measured, shared_out
from pp_reserve.system.voltage_control import references

MAX_FLOWS, MAX_CALLS = 25, 5


@dataclass(frozen=True, eq=False)
class Decision:
    """By element, then by zone."""

    p_mw: Floats
    set_q_mvar: Floats
    vm_pu: Floats
    on: Floats
    aim_mw: Floats
    loss_mw: Floats
    allowance_mw: Floats  # (up, down) x zone
    adjustments: Integers
    called_h: Floats  # by unit, like the next
    fuel: Floats  # after the step


class DispatchStepper:
    def __init__(self, course: Course) -> None:
        self.course = course
        self._programs: dict[int, TrackingProgram] = {}

    def decide(self, step: int, measured: Measured, state: State) -> Decision:
        """Where load would be shed or a limit passed, for whatever cause, try again with more units called."""
        course = self.course.fitting_now(step, state, measured)
        system, tolerance_mw = course.system, RELATIVE_TOLERANCE * course.system.scale_mw
        seen = Lack(np.full(system.zones, -np.inf), np.zeros(system.zones))
        ranges = Ranges(course, step, measured, state, seen)
        decision, lack = self._decided(step, ranges, state)
        for _ in range(MAX_CALLS):
            if not (course.tracking.starts_units and ranges.running.may_be_called.any()):
                break
            if for_peak := not ((lack.mw > tolerance_mw).any() or lack.mvar.any()):
                above_mw = self._above_peak_mw(ranges, decision)
                lack = lack._replace(mw=sum_of_step_by(above_mw, ranges.zone[system.columns("ties")], system.zones))
                if not (lack.mw > tolerance_mw).any():
                    break
            # The units that were called have made up for some of it already.
            running, zone = ranges.running, ranges.zone[system.columns("units")]
            gained_mvar = reactive_gain_mvar(course, step, lack.mvar[zone]) * (running.on & ~course.unit_on[step])
            gained = [sum_of_step_by(own, zone, system.zones) for own in (running.gained_mw, gained_mvar)]
            seen = Lack(
                np.where(lack.mw > tolerance_mw, lack.mw + gained[0], seen.mw),
                np.where(lack.mvar != 0, lack.mvar + np.sign(lack.mvar) * gained[1], seen.mvar),
            )
            again = Ranges(course, step, measured, state, seen)
            if np.array_equal(running.called_h, again.running.called_h, equal_nan=True):
                break
            other, lack = self._decided(step, again, state)
            if for_peak and not self._pays(step, state, ranges, decision, again, other):
                break
            ranges, decision = again, other
        return decision

    def _above_peak_mw(self, ranges: Ranges, decision: Decision) -> Floats:
        """By tie: what this step adds to its peak, or gives up as lost."""
        guard, ties = ranges.guard, self.course.system.columns("ties")
        charged = np.isfinite(guard.paid_mw)
        above_mw = np.zeros(len(charged))
        above_mw[charged] = np.maximum(decision.p_mw[ties], guard.peak_mw)[charged] - guard.paid_mw[charged]
        return above_mw

    def _pays(
        self, step: int, state: State, before: Ranges, without: Decision, after: Ranges, called: Decision
    ) -> bool:
        """Whether the further units save more of the peak charge than they cost in their start and first hour."""
        system, units = self.course.system, self.course.system.units
        lower_mw = self._above_peak_mw(before, without) - self._above_peak_mw(after, called)
        saved, import_price = lower_mw @ system.ties.peak_price_per_mw, after.measured.buy_price_per_mwh.min()
        further = np.flatnonzero(np.isnan(without.called_h) & ~np.isnan(called.called_h))
        for unit in further:
            p_mw, curve = max(units.p_min_mw[step, unit], lower_mw.sum() / len(further)), units.curve[unit]
            hourly = (curve(p_mw) if curve else 0) + (units.cost_per_mwh[step, unit] - import_price) * p_mw
            if state.on[unit]:  # to keep it on is decided anew in each step
                saved -= hourly * system.horizon.step_h
            else:
                saved -= units.startup_cost[step, unit] + hourly * max(units.min_up_h[unit], BRIDGED_H)
        return bool(saved > 0 and lower_mw.sum() > RELATIVE_TOLERANCE * system.scale_mw)

    def _lack(self, system: System, dispatch: Dispatch, ranges: Ranges, program: TrackingProgram) -> Lack:
        """What further units would have to bring for all load to be served and all limits held."""
        lack = Lack(np.zeros(system.zones), np.zeros(system.zones))
        if not (self.course.tracking.starts_units and ranges.running.may_be_called.any()):
            return lack
        must_serve = (system.elements.table == "load") & ~ranges.guard.sheds
        lack.mw[:] = ranges.in_zone((-ranges.aim - dispatch.p_mw[0]).clip(0) * must_serve)
        # The first moves raise each element in turn.
        relief_mw = program.relief_mw[: len(system.units)] * ranges.running.may_be_called
        for unit in np.flatnonzero(relief_mw):
            lack.mw[ranges.zone[unit]] = max(lack.mw[ranges.zone[unit]], relief_mw[unit])
        if self.course.options.network == "ac":
            excess_mvar = ranges.in_zone(system.elements.sign * reactive_excess_mvar(system, dispatch)[0])
            lack.mvar[:] = excess_mvar * (np.abs(excess_mvar) > 10 * RELATIVE_TOLERANCE * self.course.system.scale_mw)
        return lack

    def _decided(self, step: int, ranges: Ranges, state: State) -> tuple[Decision, Lack]:
        """Share out the gap, run the power flow, and repeat until the losses and the network's limits are at rest."""
        course = self.course
        system = as_measured(course.system, ranges.measured, np.array([step]))
        elements, program, scale_mw = system.elements, self._program(step, ranges), course.system.scale_mw
        moves, mode = program.moves, course.options.network
        dispatch = replace(Dispatch.idle(system), on=1.0 * ranges.on[None], vm_pu=ranges.vm_pu[None].copy())
        keeps_q, q_mvar = resistive_gens(system) if mode == "ac" else None, ranges.q_mvar.copy()
        active, room = moves.zone >= 0, self._room(system, moves, ranges, keeps_q, q_mvar)
        offset = np.where(active, moves.direction * (ranges.base - ranges.aim)[moves.element], 0)
        price, last_resort = self._prices(step, moves, ranges)
        program.start(offset, price * system.horizon.step_h, last_resort, 2 * (scale_mw + np.abs(ranges.base).sum()))
        self._add_contract(program, ranges, state)
        pu_per_mw, released = VOLTAGE_RANGE_PU / scale_mw, False
        limits = NetworkLimits(program, system, ranges.q_mvar, pu_per_mw)

        loss_mw, adjustments = np.nan_to_num(course.track.loss_mw[step] + state.loss_offset_mw), 0
        for _ in range(MAX_FLOWS):
            gap_mw = (system.fixed_mw[0] + loss_mw - system.by_zone(ranges.base[None])[0]) * ranges.live
            # Short of a network limit, nothing moves against the gap: the plan stands where the forecast was right.
            helps = moves.direction * np.append(gap_mw, 0)[moves.zone] > 0
            program.allow(room if limits.last_excess else np.where(helps, room, 0))
            amounts, allowance, adjustments = self._with_rising_reserve(program, step, gap_mw, ranges, adjustments)
            self._move(step, dispatch, system, ranges, moves, amounts, q_mvar, shares_unserved=not limits.last_excess)
            if released:
                shift_pu = sum_of_step_by(moves.direction * amounts * pu_per_mw, moves.voltage_zone, system.zones)
                holds = ~np.isnan(ranges.vm_pu) | references(system, dispatch.on)[0]
                shifted = holds & (ranges.zone >= 0) & (shift_pu[ranges.zone] != 0)
                dispatch.vm_pu[0] = np.where(shifted, unset_to(ranges.vm_pu, 1.0) + shift_pu[ranges.zone], ranges.vm_pu)
            if mode == "none":
                break
            flow = power_flow(system, dispatch, mode == "ac", keeps_q)
            if not flow.converged[0]:
                break
            flown = elements.sign * flow.dispatch.p_mw[0]
            error_mw = np.abs(np.nan_to_num(flow.loss_mw[0]) - loss_mw).max()
            loss_mw = np.nan_to_num(flow.loss_mw[0])
            # The slack takes a small error in the losses, unless that drives it past a limit.
            high = ranges.guarded + np.bincount(moves.element, amounts * moves.sets_peak, len(elements))
            overrun = np.maximum(ranges.low - flown, flown - high).max() > 1e-7 * scale_mw
            overrun |= course.options.contract is not None and course.options.contract.penalty is None
            if keeps_q is not None and share_reactive_power(system, q_mvar, flow, keeps_q):
                continue
            if keeps_q is not None and not released and limits.are_broken(flow):
                # From here on the set points may move. The tangents must come from a power flow that lets them.
                released, is_free = True, course.system.elements.schedules_q
                changed = release_voltages(system, is_free, q_mvar, flow, keeps_q)
                room = self._room(system, moves, ranges, keeps_q, q_mvar)
                room[moves.voltage_zone >= 0] = voltage_room_pu(system, is_free, flow).ravel() / pu_per_mw
                if changed:
                    continue
            if not (limits.relinearise(flow, amounts) or error_mw > (1e-7 if overrun else 1e-3) * scale_mw):
                break
        dispatch = dispatch if mode == "none" else flow.dispatch
        aim_mw, units, columns = elements.sign * ranges.aim, system.units, system.columns("units")
        burnt = (units.fuel_per_mwh * dispatch.p_mw[0, columns] + units.fuel_per_h) * (ranges.on & ranges.islanded)[
            columns
        ]
        decision = Decision(
            dispatch.p_mw[0],
            dispatch.q_mvar[0],
            dispatch.vm_pu[0],
            dispatch.on[0],
            aim_mw,
            loss_mw,
            allowance,
            np.array(adjustments),
            ranges.running.called_h,
            np.where(
                ranges.running.dry, 0.0, (state.fuel - course.shared_tank @ burnt * system.horizon.step_h).clip(1e-12)
            ),
        )
        return decision, self._lack(system, dispatch, ranges, program)

    def _move(
        self,
        step: int,
        dispatch: Dispatch,
        system: System,
        ranges: Ranges,
        moves: Moves,
        amounts: Floats,
        q_mvar: Floats,
        shares_unserved: bool,
    ) -> None:
        """Write the set points that these amounts give. A load that is shed keeps its power factor."""
        elements, signed, is_active = system.elements, moves.direction * amounts, moves.zone >= 0
        change = np.bincount(moves.element, signed * is_active, len(elements))
        q_change = np.bincount(moves.element, signed * (~is_active & (moves.voltage_zone < 0)), len(elements))
        if shares_unserved:
            self._share_unserved(step, change, ranges)
        p_mw = dispatch.p_mw[0] = elements.sign * (ranges.base + change)
        demands = (elements.table == "load") & (elements.p_set_mw[0] > 0)
        served = np.divide(p_mw, elements.p_set_mw[0], out=np.ones(len(elements)), where=demands)
        dispatch.q_mvar[0] = q_mvar * served + elements.sign * q_change
        dispatch.q_mvar[0, system.columns("loads")] += system.loads.q_per_mw[0] * p_mw[system.columns("loads")]

    def _with_rising_reserve(
        self, program: TrackingProgram, step: int, gap_mw: Floats, ranges: Ranges, first: int
    ) -> tuple[Floats, Floats, int]:
        """The successive approximation: from the lower boundary up, until what reserve leaves open is tolerable."""
        course, moves, most = self.course, program.moves, self.course.tracking.adjustments
        lower, tolerated = course.track.lower_mw[step], course.tolerated_mw[:, step] + 1e-9
        rise = (course.track.upper_mw[step] - lower).clip(0)
        table, up = course.system.elements.table[moves.element], moves.direction > 0
        counts = (table == "load") | (ranges.may_spill[moves.element] & ~up) | moves.sets_peak
        if not course.tracking.tie_first:
            counts |= table == "ext_grid"
            # An allowance that is short of the gap by more than is tolerated cannot be the last.
            short_mw = (np.array([gap_mw, -gap_mw]) - tolerated - lower) * ~ranges.lost_grid
            shares = np.divide(short_mw, rise, out=np.zeros(rise.shape), where=rise > 0)
            first = int(np.clip(np.ceil(shares.max() * most - 1e-9), first, most))

        def by_side(which: Mask) -> Floats:
            return np.array([sum_of_step_by(amounts * (which & side), moves.zone, len(gap_mw)) for side in (up, ~up)])

        def allowed(adjustment: int) -> Floats:
            return np.where(ranges.lost_grid, np.inf, lower + rise * adjustment / most)

        for adjustment in range(first, most + 1):
            amounts, beyond = program.solve(gap_mw, allowed(adjustment))
            if not rise.any() or ((by_side(counts) <= tolerated).all() and beyond < 1e-9):
                return amounts, allowed(adjustment), adjustment
            if (by_side(moves.uses_reserve) < allowed(adjustment) - 1e-9).all():
                break  # it is not the allowance that holds the reserve back, so the rest would change nothing
        return amounts, allowed(most), most

    def _program(self, step: int, ranges: Ranges) -> TrackingProgram:
        """The moves: P up for all, P down for all but loads, a new peak, and both ways scheduled Q and the voltage."""
        system, state = self.course.system, int(self.course.system.network.state_of_step[step])
        if state not in self._programs:
            elements = system.elements
            has_q = np.flatnonzero(
                elements.schedules_q & (elements.table != "ext_grid") & (self.course.options.network == "ac")
            )
            charged = np.flatnonzero(system.ties.peak_price_per_mw > 0) + system.columns("ties").start
            zones = np.arange(system.zones * (self.course.options.network == "ac"))
            groups = [np.arange(len(elements)), np.flatnonzero(elements.table != "load"), charged]
            groups += [has_q, has_q, 0 * zones, 0 * zones]
            element, sizes = np.concatenate(groups), [len(group) for group in groups]
            kind = np.repeat(np.arange(len(groups)), sizes)
            active, regulates = kind < 3, ranges.regulates[element]
            moves = Moves(
                element,
                np.where(active, ranges.zone[element], -1),
                np.repeat([1.0, -1.0, 1.0, 1.0, -1.0, 1.0, -1.0], sizes),
                regulates | ~active,
                regulates & active & (elements.table[element] != "ext_grid"),
                kind == 2,
                np.concatenate([np.full(sum(sizes[:-2]), -1), zones, zones]),
            )
            self._programs[state] = TrackingProgram(
                moves, system.zones, self.course.tracking_cost_per_mw2, system.scale_mw
            )
        return self._programs[state]

    def _room(self, system: System, moves: Moves, ranges: Ranges, keeps_q: Mask | None, q_mvar: Floats) -> Floats:
        """How far each move may go, with the voltage set points held."""
        elements, element, up = system.elements, moves.element, moves.direction > 0
        room = np.where(up, (ranges.guarded - ranges.base)[element], (ranges.base - ranges.low)[element])
        room[moves.sets_peak] = (ranges.high - ranges.guarded)[element[moves.sets_peak]]
        if keeps_q is None:
            return np.where(moves.zone >= 0, room, 0)
        # What holds a voltage has no say over its Q.
        gives_q = (
            ranges.on & (np.isnan(elements.vm_set_pu[0]) | keeps_q[0]) & ~references(system, 1.0 * ranges.on[None])[0]
        )
        q_room = np.where(
            up == (elements.sign[element] > 0),
            (elements.q_max_mvar[0] - q_mvar)[element],
            (q_mvar - elements.q_min_mvar[0])[element],
        )
        moves_q = gives_q[element] & (ranges.zone[element] >= 0) & (moves.voltage_zone < 0)
        return np.where(moves.zone >= 0, room, np.where(moves_q, q_room, 0)).clip(0)

    def _prices(self, step: int, moves: Moves, ranges: Ranges) -> tuple[Floats, Floats]:
        """Each move's price per MWh, and its rank if it is a last resort."""
        tracking, elements, element = self.course.tracking, self.course.system.elements, moves.element
        price = moves.direction * ranges.marginal_price[element] + tracking.regulation_cost_per_mwh * moves.uses_reserve
        offer = np.where(
            moves.direction > 0, elements.reserve_up_price[step, element], elements.reserve_down_price[step, element]
        )
        called = np.isin(element, np.flatnonzero(~np.isnan(ranges.running.called_h)))
        rank = 1.0 * BEYOND_RESERVE * (moves.uses_reserve & np.isnan(offer) & ~called)
        rank[elements.table[element] == "ext_grid"] = TIE * (not tracking.tie_first)
        rank[moves.sets_peak] = NEW_PEAK
        rank = np.maximum(rank, SPARED * (ranges.spared[element] & (moves.direction > 0)))

        spills = ranges.may_spill[element] & (moves.direction < 0)
        rank[spills], price[spills] = np.where(ranges.curtailable[element], CURTAIL, DISCONNECT)[spills], 0

        # A risk price tells which load goes first, and never makes it worth shedding any.
        sheds, shed_price = elements.table[element] == "load", ranges.shed_price[element]
        if tracking.unserved_cost_per_mwh is not None:
            shed_price = np.where(sheds, unset_to(shed_price, tracking.unserved_cost_per_mwh), np.nan)
        levels = np.unique(shed_price[~np.isnan(shed_price)])
        place = np.searchsorted(levels, shed_price) / (len(levels) + 1)
        by_price = np.where(
            ranges.guard.sheds[element], SHED_AS_PLANNED + (NEW_PEAK - 1 - SHED_AS_PLANNED) * place, SHED * (1 + place)
        )
        rank[sheds] = np.where(np.isnan(shed_price), BLACKOUT, by_price)[sheds]
        return price * (moves.zone >= 0), rank * (moves.zone >= 0)

    def _share_unserved(self, step: int, change: Array, ranges: Ranges) -> None:
        """Loads of one zone and price share what goes unserved in proportion to what each tolerates."""
        loads, load_columns = self.course.system.loads, self.course.system.columns("loads")
        size = (ranges.high - ranges.base)[load_columns]
        unserved = change[load_columns]
        price = np.nan_to_num(ranges.shed_price[load_columns], nan=-1)
        weight = size * (unset_to(loads.unserved_share[step], self.course.bounded.unserved_share) + 1e-9)
        for zone, level in set(zip(ranges.zone[load_columns][unserved > 0], price[unserved > 0], strict=True)):
            own = (ranges.zone[load_columns] == zone) & (price == level)
            unserved[own] = shared_out(
                unserved[own].sum(), weight[own], (size * (1 - loads.critical_share[step]))[own], size[own]
            )

    def _add_contract(self, program: TrackingProgram, ranges: Ranges, state: State) -> None:
        if not (contract := self.course.options.contract):
            return
        moves = program.moves
        for element in np.flatnonzero((self.course.system.elements.table == "ext_grid") & ~np.isnan(state.p_mw)):
            for side, band_mw in zip((1, -1), contract.bands_mw, strict=True):
                effect = side * moves.direction * (moves.element == element)
                program.add_limit(
                    effect, band_mw - side * (ranges.base[element] - state.p_mw[element]), contract.penalty
                )
