"""The peak that a tie with a peak charge is to keep within, and what that asks of the storage."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.studies.dispatch.problem import DispatchProblem, State
from pp_reserve.studies.dispatch.starting import BRIDGED_H, Running
from pp_reserve.system.system import System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

LOOKAHEAD_H = 24
BISECTIONS = 20


class Guard(NamedTuple):
    paid_mw: Floats  # by tie, like the next: the peak that is reached already, or still planned
    peak_mw: Floats  # that, or more where the storage would run empty under it
    needed_mwh: Floats  # by storage, like the next: after this step
    least_mw: Floats  # the injection from which it can ramp up in time
    sheds: Mask  # by element: a load that the plan would rather shed than pay for a higher peak

    @classmethod
    def none(cls, system: System) -> Guard:
        by_tie, by_storage = np.full(len(system.ties), np.inf), np.full(len(system.storage), -np.inf)
        return cls(by_tie, by_tie.copy(), by_storage, by_storage.copy(), np.zeros(len(system.elements), dtype=bool))


def guard_of(
    problem: DispatchProblem,
    step: int,
    state: State,
    zone: Integers,
    on: Mask,
    aim_mw: Floats,
    high_mw: Floats,
    running: Running,
    error_mw: Floats,
    e_mwh: Floats,
) -> Guard:
    """`aim_mw` and `high_mw` are this step's injections, and `error_mw` is by zone."""
    system, track, guard = problem.system, problem.track, Guard.none(problem.system)
    elements, step_h = system.elements, system.horizon.step_h
    units, stores, ties = (system.columns(group) for group in ("units", "storage", "ties"))
    ahead = slice(step, step + max(round(LOOKAHEAD_H / step_h), 1))
    guard.paid_mw[:] = guard.peak_mw[:] = np.maximum(problem.peak_ahead_mw[step], state.peak_mw)
    guarded = on[ties] & (guard.paid_mw < high_mw[ties])
    # Later steps count on the ties up to their peaks, on every unit that runs, and on nothing that is out now.
    out = elements.available[step] & ~on
    out[units] &= problem.unit_on[step]
    same_bill = system.ties.billing_period[ahead] == system.ties.billing_period[step]
    supply_mw = elements.sign * track.aim_mw[ahead]
    supply_mw[:, ties] = system.ties.available[ahead] * np.where(
        same_bill, np.minimum(guard.paid_mw, problem.most_mw[ahead, ties]), problem.tie_most_mw[ahead]
    )
    most_mw = np.minimum(problem.unit_most_mw[ahead], problem.most_mw[ahead, units])
    most_mw = np.minimum(most_mw, system.ceiling_mw) * problem.unit_on[ahead]
    is_dispatched = system.units.can_trip & np.isnan(system.units.p_set_mw[ahead])
    supply_mw[:, units] = np.where(is_dispatched, most_mw, supply_mw[:, units])
    supply_mw[:, out] = 0
    supply_mw[:, units] += running.gained_mw + running.coming_mw
    supply_mw[0] = np.where(elements.table == "load", aim_mw, high_mw)
    supply_mw[0, ties] = np.minimum(high_mw[ties], guard.paid_mw)
    supply_mw[0, units] += running.coming_mw

    for own in np.unique(zone[ties][guarded]).tolist():
        inside = zone == own
        guard.sheds[inside] = problem.sheds_by_choice[inside]
        if not (held := (inside & on)[stores] & np.isnan(elements.p_set_mw[step, stores]) & ~np.isnan(e_mwh)).any():
            continue
        others = inside & ~guard.sheds
        others[stores] &= ~held
        loss_mw = track.loss_mw[ahead, own] + np.nan_to_num(state.loss_offset_mw[own])
        short_mw = (
            system.fixed_mw[ahead, own] + loss_mw - supply_mw[:, others].clip(None, system.ceiling_mw).sum(axis=1)
        )
        short_mw[1:] += _lasting_mw(problem, step, state, own, float(error_mw[own]), len(short_mw))[1:]
        pooled = Pooled(problem, ahead, held)
        raised_mw = pooled.least_rise_mw(short_mw, float(e_mwh[held].sum()))
        raised = guarded & inside[ties]
        guard.peak_mw[raised] += raised_mw / raised.sum()
        guard.needed_mwh[held] = pooled.shared_mwh(pooled.needed_mwh(short_mw - raised_mw, 1), problem.needed_mwh[step])
        # To discharge early, it must have a tie's import to replace.
        replaced_mw = (aim_mw[ties] - system.injection_limits_mw[0][step, ties])[(inside & on)[ties]].sum()
        guard.least_mw[held] = pooled.early_mw(short_mw - raised_mw, aim_mw[stores][held].sum() + replaced_mw)
    return guard


def _lasting_mw(problem: DispatchProblem, step: int, state: State, zone: int, error_mw: float, count: int) -> Floats:
    """By step from this one on. An error lasts through the plan's step, and for as long again as it has lasted."""
    step_h = problem.system.horizon.step_h
    ahead_h, lasted_h = np.arange(count) * step_h, state.above_h[zone] + step_h
    mean_mw = min((state.above_mwh[zone] + error_mw * step_h) / lasted_h, error_mw)
    is_near = (problem.within[step : step + count] == problem.within[step]) & (ahead_h < BRIDGED_H)
    return np.where(is_near, error_mw, max(mean_mw, 0) * (ahead_h < lasted_h + step_h / 2))


class Pooled:
    """A zone's storages as one, over the steps ahead. It errs on the side of what they can do."""

    def __init__(self, problem: DispatchProblem, ahead: slice, held: Mask) -> None:
        system, storage = problem.system, problem.system.storage
        self.held, self.step_h, self.tolerance = held, system.horizon.step_h, RELATIVE_TOLERANCE * system.scale_mw
        low_mw, high_mw = (
            limit[ahead, system.columns("storage")][:, held] for limit in (problem.least_mw, problem.most_mw)
        )
        self.low_mw, self.high_mw = low_mw.sum(axis=1), high_mw.sum(axis=1)
        self.e_min_mwh, self.e_max_mwh = problem.least_mwh[ahead][:, held], problem.most_mwh[ahead][:, held]
        self.drain_mw = storage.drain_mw(problem.track.e_before_mwh[ahead], ahead)[:, held].sum(axis=1)
        self.charging, self.discharging = (
            storage.efficiency_charge[held].max(),
            storage.efficiency_discharge[held].max(),
        )
        self.ramps_mw = storage.ramp_up_mw_per_min[ahead.start, held] * 60 * self.step_h

    def needed_mwh(self, short_mw: Floats, first: int = 0) -> float:
        """The least energy before the `first` step with which it makes up for each shortage, charging between them."""
        p_mw = np.clip(short_mw, self.low_mw, self.high_mw)
        drawn_mw = np.where(p_mw > 0, p_mw / self.discharging, p_mw * self.charging) + self.drain_mw
        drawn_mwh = np.cumsum(drawn_mw[first:]) * self.step_h
        # What would overfill it on the way is of no use afterwards.
        useful_mwh = np.minimum.accumulate(drawn_mwh + self.e_max_mwh[first:].sum(axis=1))
        return float(np.minimum(drawn_mwh + self.e_min_mwh[first:].sum(axis=1), useful_mwh).max(initial=0))

    def least_rise_mw(self, short_mw: Floats, e_mwh: float) -> float:
        """Of the peak, for this energy to last. A storage that runs empty would leave the tie the whole shortage."""
        if (needed_mwh := self.needed_mwh(short_mw)) <= e_mwh + self.tolerance:
            return 0.0
        low, high = 0.0, max(float((short_mw - self.low_mw).max()), 0)
        if needed_mwh <= (enough_mwh := max(e_mwh, self.needed_mwh(short_mw - high) + self.tolerance)):
            return 0.0
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if self.needed_mwh(short_mw - middle) <= enough_mwh else (middle, high)
        return high

    def shared_mwh(self, total_mwh: float, planned_mwh: Floats) -> Floats:
        """By storage: what the plan needs of it, made up to this total or cut down to it."""
        planned_mwh = planned_mwh[self.held]
        more_mwh = total_mwh - planned_mwh.sum()
        room_mwh = (self.e_max_mwh[0] - planned_mwh if more_mwh > 0 else planned_mwh - self.e_min_mwh[0]).clip(0)
        return np.asarray(planned_mwh + room_mwh * np.clip(more_mwh / max(room_mwh.sum(), 1e-12), -1, 1))

    def early_mw(self, short_mw: Floats, most_mw: float) -> Floats | float:
        """By storage: the injection from which its ramp reaches the shortages to come."""
        if len(short_mw) == 1 or not 0 < (ramp_mw := self.ramps_mw.sum()) < np.inf:
            return -np.inf
        total_mw = (np.minimum(short_mw, self.high_mw)[1:] - ramp_mw * np.arange(1, len(short_mw))).max()
        return np.asarray(min(total_mw, most_mw) * self.ramps_mw / ramp_mw)
