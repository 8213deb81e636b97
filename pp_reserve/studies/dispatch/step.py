"""One step of the dispatch layer: close the gap between plan and measurement, and confirm it by a power flow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Array, Floats, Integers, Mask, sum_of_step_by, unset_to
from pp_reserve.model.tracking import Moves, TrackingProgram
from pp_reserve.physics.flow.power_flow import power_flow, resistive_gens
from pp_reserve.studies.dispatch.moves import add_contract, longest_moves, move_prices, moves_of
from pp_reserve.studies.dispatch.network import (
    NetworkLimits,
    reactive_excess_mvar,
    release_voltages,
    share_reactive_power,
    voltage_room_pu,
)
from pp_reserve.studies.dispatch.problem import DispatchProblem, State
from pp_reserve.studies.dispatch.ranges import Ranges
from pp_reserve.studies.dispatch.starting import BRIDGED_H, Lack, reactive_gain_mvar
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tiers import Tiers, shed_in_order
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
    def __init__(self, problem: DispatchProblem) -> None:
        self.problem = problem
        self._programs: dict[int, TrackingProgram] = {}

    def decide(self, step: int, measured: Measured, state: State) -> Decision:
        """Where load would be shed or a limit passed, for whatever cause, try again with more units called."""
        problem = self.problem.fitting_now(step, state, measured)
        system, tolerance_mw = problem.system, RELATIVE_TOLERANCE * problem.system.scale_mw
        seen = Lack(np.full(system.zones, -np.inf), np.zeros(system.zones))
        ranges = Ranges(problem, step, measured, state, seen)
        decision, lack = self._decided(step, ranges, state)
        for _ in range(MAX_CALLS):
            if not (problem.tracking.starts_units and ranges.running.may_be_called.any()):
                break
            if for_peak := not ((lack.mw > tolerance_mw).any() or lack.mvar.any()):
                above_mw = self._above_peak_mw(ranges, decision)
                lack = lack._replace(mw=sum_of_step_by(above_mw, ranges.zone[system.columns("ties")], system.zones))
                if not (lack.mw > tolerance_mw).any():
                    break
            # The units that were called have made up for some of it already.
            running, zone = ranges.running, ranges.zone[system.columns("units")]
            gained_mvar = reactive_gain_mvar(problem, step, lack.mvar[zone]) * (running.on & ~problem.unit_on[step])
            gained = [sum_of_step_by(own, zone, system.zones) for own in (running.gained_mw, gained_mvar)]
            seen = Lack(
                np.where(lack.mw > tolerance_mw, lack.mw + gained[0], seen.mw),
                np.where(lack.mvar != 0, lack.mvar + np.sign(lack.mvar) * gained[1], seen.mvar),
            )
            again = Ranges(problem, step, measured, state, seen)
            if np.array_equal(running.called_h, again.running.called_h, equal_nan=True):
                break
            other, lack = self._decided(step, again, state)
            if for_peak and not self._pays(step, state, ranges, decision, again, other):
                break
            ranges, decision = again, other
        return decision

    def _above_peak_mw(self, ranges: Ranges, decision: Decision) -> Floats:
        """By tie: what this step adds to its peak, or gives up as lost."""
        guard, ties = ranges.guard, self.problem.system.columns("ties")
        charged = np.isfinite(guard.paid_mw)
        above_mw = np.zeros(len(charged))
        above_mw[charged] = np.maximum(decision.p_mw[ties], guard.peak_mw)[charged] - guard.paid_mw[charged]
        return above_mw

    def _pays(
        self, step: int, state: State, before: Ranges, without: Decision, after: Ranges, called: Decision
    ) -> bool:
        """Whether the further units save more of the peak charge than they cost in their start and first hour."""
        system, units = self.problem.system, self.problem.system.units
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
        if not (self.problem.tracking.starts_units and ranges.running.may_be_called.any()):
            return lack
        must_serve = (system.elements.table == "load") & ~ranges.guard.sheds
        lack.mw[:] = ranges.in_zone((-ranges.aim - dispatch.p_mw[0]).clip(0) * must_serve)
        # The first moves raise each element in turn.
        relief_mw = program.relief_mw[: len(system.units)] * ranges.running.may_be_called
        for unit in np.flatnonzero(relief_mw):
            lack.mw[ranges.zone[unit]] = max(lack.mw[ranges.zone[unit]], relief_mw[unit])
        if self.problem.options.network == "ac":
            excess_mvar = ranges.in_zone(system.elements.sign * reactive_excess_mvar(system, dispatch)[0])
            lack.mvar[:] = excess_mvar * (np.abs(excess_mvar) > 10 * RELATIVE_TOLERANCE * self.problem.system.scale_mw)
        return lack

    def _decided(self, step: int, ranges: Ranges, state: State) -> tuple[Decision, Lack]:
        """Share out the gap, run the power flow, and repeat until the losses and the network's limits are at rest."""
        problem = self.problem
        system = as_measured(problem.system, ranges.measured, np.array([step]))
        elements, program, scale_mw = system.elements, self._program(step, ranges), problem.system.scale_mw
        moves, mode = program.moves, problem.options.network
        dispatch = replace(Dispatch.idle(system), on=1.0 * ranges.on[None], vm_pu=ranges.vm_pu[None].copy())
        keeps_q, q_mvar = resistive_gens(system) if mode == "ac" else None, ranges.q_mvar.copy()
        active, room = moves.zone >= 0, longest_moves(system, moves, ranges, keeps_q, q_mvar)
        offset = np.where(active, moves.direction * (ranges.base - ranges.aim)[moves.element], 0)
        price, last_resort = move_prices(problem, step, moves, ranges)
        program.start(offset, price * system.horizon.step_h, last_resort, 2 * (scale_mw + np.abs(ranges.base).sum()))
        add_contract(problem, program, ranges, state)
        limits = NetworkLimits(program, system, ranges.q_mvar, scale_mw, ranges.calls)
        pu_per_mw, released = limits.pu_per_mw, False

        loss_mw, adjustments = np.nan_to_num(problem.track.loss_mw[step] + state.loss_offset_mw), 0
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
            overrun |= problem.options.contract is not None and problem.options.contract.penalty is None
            if keeps_q is not None and share_reactive_power(system, q_mvar, flow, keeps_q):
                continue
            if keeps_q is not None and not released and limits.are_broken(flow):
                # From here on the set points may move. The tangents must come from a power flow that lets them.
                released, is_free = True, problem.system.elements.schedules_q
                changed = release_voltages(system, is_free, q_mvar, flow, keeps_q)
                room = longest_moves(system, moves, ranges, keeps_q, q_mvar)
                room[moves.voltage_zone >= 0] = voltage_room_pu(system, is_free, flow).ravel() / pu_per_mw
                if changed:
                    continue
            if not (limits.relinearise(flow, amounts) or error_mw > (1e-7 if overrun else 1e-3) * scale_mw):
                break
        dispatch = dispatch if mode == "none" else flow.dispatch
        aim_mw, units, columns = elements.sign * ranges.aim, system.units, system.columns("units")
        burns = (ranges.on & ranges.islanded)[columns]
        burnt = units.burnt_per_h(dispatch.p_mw[0, columns] * burns, burns)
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
                ranges.running.dry, 0.0, (state.fuel - problem.shared_tank @ burnt * system.horizon.step_h).clip(1e-12)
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
        problem, moves, most = self.problem, program.moves, self.problem.tracking.adjustments
        lower, tolerated = problem.track.lower_mw[step], problem.tolerated_mw[:, step] + 1e-9
        rise = (problem.track.upper_mw[step] - lower).clip(0)
        table, up = problem.system.elements.table[moves.element], moves.direction > 0
        counts = (table == "load") | (ranges.may_spill[moves.element] & ~up) | moves.sets_peak
        if not problem.tracking.tie_first:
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
        problem, system = self.problem, self.problem.system
        if (state := int(system.network.state_of_step[step])) not in self._programs:
            moves = moves_of(problem, ranges)
            self._programs[state] = TrackingProgram(moves, system.zones, problem.tracking_cost_per_mw2, system.scale_mw)
        return self._programs[state]

    def _share_unserved(self, step: int, change: Array, ranges: Ranges) -> None:
        """Loads of one zone and price share what goes unserved in proportion to what each tolerates.

        An island with tiers sheds them in order.
        """
        loads, load_columns = self.problem.system.loads, self.problem.system.columns("loads")
        size = (ranges.high - ranges.base)[load_columns]
        unserved = change[load_columns]
        price = np.nan_to_num(ranges.shed_price[load_columns], nan=-1)
        weight = size * (unset_to(loads.unserved_share[step], self.problem.bounded.unserved_share) + 1e-9)
        zones, tier = ranges.zone[load_columns], ranges.tier[load_columns]
        if tiers := self.problem.system.feature(Tiers):
            for own in (zones == zone for zone in np.unique(zones[(unserved > 0) & ~np.isnan(tier)])):
                critical_mw = (size * tiers.critical_share[step])[own]
                unserved[own] = shed_in_order(unserved[own].sum(), size[own], critical_mw, tier[own], price[own])
        is_open = (unserved > 0) & np.isnan(tier)
        for zone, level in set(zip(zones[is_open], price[is_open], strict=True)):
            own = (zones == zone) & (price == level)
            unserved[own] = shared_out(
                unserved[own].sum(), weight[own], (size * (1 - loads.critical_share[step]))[own], size[own]
            )
