"""One step of the dispatch layer: close the gap between plan and measurement, and confirm it by a power flow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.adapters.power_flow import power_flow, resistive_gens
from pp_reserve.model.tracking import LAST_RESORT_UNSERVED, LAST_RESORT_UNUSED, Moves, TrackingProgram
from pp_reserve.studies.dispatch_network import NetworkLimits, share_reactive_power
from pp_reserve.studies.dispatch_ranges import Course, Ranges, State, load_classes, shared
from pp_reserve.system.arrays import Array
from pp_reserve.system.system import Dispatch
from pp_reserve.system.tracking import Measured, as_measured

MAX_FLOWS = 25


@dataclass(frozen=True, eq=False)
class Decision:
    """By element, then by zone."""

    p_mw: Array
    q_mvar: Array
    vm_pu: Array
    on: Array
    aim_mw: Array
    loss_mw: Array
    allowance_mw: Array  # (up, down) x zone
    adjustments: Array


class Stepper:
    """The moves are: each non-load element up, each down, then each zone's priced and unpriced unserved load."""

    def __init__(self, course: Course) -> None:
        self.course = course
        self._programs: dict[int, TrackingProgram] = {}
        self.movers = np.flatnonzero(course.system.elements.table != "load")

    def decide(self, t: int, measured: Measured, state: State) -> Decision:
        course, ranges = self.course, Ranges(self.course, t, measured, state)
        system = as_measured(course.system, ranges.measured, np.array([t]))
        e, k, step_h = system.elements, self.movers, system.horizon.step_h
        program, classes = self._program(t, ranges), load_classes(course, t, ranges)

        room = np.concatenate([(ranges.high - ranges.base)[k], (ranges.base - ranges.low)[k]])
        room = np.concatenate([room, *(system.by_zone(kind.size_mw[None])[0] for kind in classes)])
        offset = np.concatenate(
            [(ranges.base - ranges.aim)[k], (ranges.aim - ranges.base)[k], np.zeros(2 * system.zones)]
        )
        price, last_resort = self._prices(ranges, classes[0].price)
        program.start(room, offset, price * step_h, last_resort)
        self._add_contract(program, ranges, state)

        limits = NetworkLimits(program, system, self.movers, classes, ranges.q_mvar)

        loss_mw = np.nan_to_num(course.loss_mw[t] + state.loss_offset_mw)
        d = replace(
            Dispatch.idle(system), on=1.0 * ranges.on[None], q_mvar=ranges.q_mvar[None].copy(), vm_pu=ranges.vm_pu[None]
        )
        keeps_q = resistive_gens(system) if course.options.network == "ac" else None
        redispatching, adjustments = False, 0
        for _ in range(MAX_FLOWS):
            gap_mw = (system.fixed_mw[0] + loss_mw - system.by_zone(ranges.base[None])[0]) * ranges.live
            # Short of a network limit, nothing moves against the gap: the plan stands where the forecast was right.
            helps = program.moves.direction * np.append(gap_mw, 0)[program.moves.zone] > 1e-9 * system.scale_mw
            program.allow(room if redispatching else np.where(helps, room, 0))
            amounts, allowance, adjustments = self._with_rising_reserve(program, t, gap_mw, ranges, adjustments)

            injection = ranges.base.copy()
            injection[k] += amounts[: len(k)] - amounts[len(k) : 2 * len(k)]
            for kind, total in zip(classes, amounts[2 * len(k) :].reshape(2, -1), strict=True):
                injection += shared(total, kind, ranges.zone)
            d.p_mw[0] = e.sign * injection
            served = np.divide(d.p_mw[0], e.p_set_mw[0], out=np.ones(len(e)), where=e.p_set_mw[0] > 0)
            d.q_mvar[0] = np.where(e.table == "load", ranges.q_mvar * served, d.q_mvar[0])
            if course.options.network == "none":
                break
            flow = power_flow(system, d, course.options.network == "ac", keeps_q)
            if not flow.converged[0]:
                break
            flown = e.sign * flow.dispatch.p_mw[0]
            change_mw, loss_mw = np.nan_to_num(flow.loss_mw[0]) - loss_mw, np.nan_to_num(flow.loss_mw[0])
            overrun = np.maximum(ranges.low - flown, flown - ranges.high)[k].max(initial=0)
            close = np.abs(change_mw).max() < (1e-3 if overrun < 1e-7 * system.scale_mw else 1e-7) * system.scale_mw
            shifted = keeps_q is not None and share_reactive_power(system, d, flow, keeps_q)
            limited = not shifted and limits.relinearise(flow, amounts)
            redispatching |= limited
            if close and not shifted and not limited:
                break
        if course.options.network != "none":
            d = flow.dispatch
        return Decision(
            d.p_mw[0], d.q_mvar[0], d.vm_pu[0], d.on[0], e.sign * ranges.aim, loss_mw, allowance, np.array(adjustments)
        )

    def _with_rising_reserve(
        self, program: TrackingProgram, t: int, gap_mw: Array, ranges: Ranges, first: int
    ) -> tuple[Array, Array, int]:
        """The successive approximation: from the lower boundary up, until unserved and unused power are tolerable."""
        course, count, moves = self.course, len(self.movers), program.moves
        lower, upper, most = course.lower_mw[:, t], course.upper_mw[:, t], course.tracking.adjustments
        for adjustment in range(first, most + 1):
            allowance = np.where(ranges.lost_grid, np.inf, lower + (upper - lower).clip(0) * adjustment / most)
            amounts, beyond = program.solve(gap_mw, allowance)
            unused = np.bincount(
                ranges.zone[self.movers] + 1,
                amounts[count : 2 * count] * ranges.may_spill[self.movers],
                len(gap_mw) + 1,
            )
            wasted = np.array([amounts[2 * count :].reshape(2, -1).sum(axis=0), unused[1:]])
            tolerable = (wasted <= course.tolerated_mw[:, t] + 1e-9).all() and beyond.max() < 1e-9
            if tolerable or (upper <= lower).all() or not moves.uses_reserve.any():
                break
        return amounts, allowance, adjustment

    def _program(self, t: int, ranges: Ranges) -> TrackingProgram:
        system, state = self.course.system, int(self.course.system.network.state_of_step[t])
        if state not in self._programs:
            zone, zones = system.network.zone_of_bus[state, system.elements.bus[self.movers]], np.arange(system.zones)
            tracked, none = ranges.regulates[self.movers], np.zeros(2 * system.zones, dtype=bool)
            local = tracked & (system.elements.table[self.movers] != "ext_grid")
            moves = Moves(
                np.concatenate([zone, zone, zones, zones]),
                np.repeat([1.0, -1.0, 1.0], [len(zone), len(zone), len(none)]),
                np.concatenate([tracked, tracked, none]),
                np.concatenate([local, local, none]),
            )
            self._programs[state] = TrackingProgram(
                moves, system.zones, self.course.tracking.tracking_cost_per_mw2, system.scale_mw
            )
        return self._programs[state]

    def _prices(self, ranges: Ranges, unserved_price: Array) -> tuple[Array, Array]:
        tracking, k, zones = self.course.tracking, self.movers, len(unserved_price)
        wear = (
            np.where(self.course.system.elements.table == "ext_grid", 0, tracking.regulation_cost_per_mwh)
            * ranges.regulates
        )
        spills_at_price = ranges.curtailable & (tracking.unused_cost_per_mwh is not None)
        down = np.where(ranges.may_spill, (tracking.unused_cost_per_mwh or 0), wear - ranges.marginal_price)
        price = np.concatenate([(wear + ranges.marginal_price)[k], down[k], unserved_price, np.zeros(zones)])
        spill_rank = np.where(ranges.curtailable, LAST_RESORT_UNUSED, 2 * LAST_RESORT_UNUSED) * (
            ranges.may_spill & ~spills_at_price
        )
        return price, np.concatenate(
            [np.zeros(len(k)), spill_rank[k], np.zeros(zones), np.full(zones, LAST_RESORT_UNSERVED)]
        )

    def _add_contract(self, program: TrackingProgram, ranges: Ranges, state: State) -> None:
        contract, table = self.course.options.contract, self.course.system.elements.table
        for position, i in enumerate(self.movers if contract else ()):
            if contract and table[i] == "ext_grid" and not np.isnan(state.p_mw[i]):
                effect = np.zeros(len(program.moves.zone))
                effect[[position, position + len(self.movers)]] = 1, -1
                for side, band_mw in zip((1, -1), contract.bands_mw, strict=True):
                    program.add_limit(
                        side * effect, band_mw - side * (ranges.base[i] - state.p_mw[i]), contract.penalty
                    )
