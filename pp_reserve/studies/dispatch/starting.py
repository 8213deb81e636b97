"""Units that the dispatcher runs beside the plan, since what the plan has left cannot serve the load."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, sum_of_step_by
from pp_reserve.studies.dispatch.problem import DispatchProblem, State
from pp_reserve.system.islands.subintervals import INSTANT_H
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# On the grid, no unit is called for a shortage that storage can cover for this long.
BRIDGED_H = 1
# A unit that has been called stays at least so long, and until this share of the peak load is to spare without it.
LEAST_RUN_H, SPARE_SHARE = 0.25, 0.02


class Lack(NamedTuple):
    """By zone: what a first try at this step showed to be lacking, whatever the cause."""

    mw: Floats
    mvar: Floats  # below 0 where it must be absorbed


class Situation(NamedTuple):
    """By element."""

    zone: Integers
    available: Mask
    regulates: Mask
    islanded: Mask  # its zone has lost the grid
    given_mw: Floats  # the injection of what does not regulate
    e_mwh: Floats  # by storage
    seen: Lack


class Running(NamedTuple):
    """By unit."""

    on: Mask
    called_h: Floats
    aim_mw: Floats
    most_mw: Floats
    dry: Mask  # its fuel has run out
    gained_mw: Floats  # what its call adds to the plan, once it runs
    coming_mw: Floats  # the same, while it starts
    may_be_called: Mask


def running_units(problem: DispatchProblem, step: int, now: Situation, state: State) -> Running:
    system, units, columns = problem.system, problem.system.units, problem.system.columns("units")
    was_on = state.on[columns]
    fuel_mw, dry = _by_fuel(problem, step, now.islanded[columns], state)
    usable = now.available[columns] & ~dry
    # What a new plan took to be out, and cannot be switched, runs as soon as it is back.
    due = problem.unit_on[step] | (~units.committable & (problem.first_track.on[step, columns] > 0.5))
    may_run = usable & (now.islanded[columns] | ~units.standby)
    planned, can = due & may_run, may_run & units.committable & now.regulates[columns]
    top_mw = np.minimum(np.minimum(units.p_max_mw[step], system.ceiling_mw), fuel_mw)
    planned_mw = np.minimum(problem.unit_most_mw[step], top_mw) * planned
    called_h, aim_mw = np.where(can, state.called_h, np.nan), problem.unit_aim_mw[step].copy()
    gain_mw = (top_mw - planned_mw) * can
    if problem.tracking.starts_units and (gain_mw.any() or not np.isnan(called_h).all()):
        lacking_mw = _lacking_mw(
            problem, step, now, np.where(now.regulates[columns], planned_mw, now.given_mw[columns] * planned)
        )
        lacking_mw = np.maximum(lacking_mw, now.seen.mw)
        for zone in np.unique(now.zone[columns][can]).tolist():
            here = can & (now.zone[columns] == zone)
            called = _called(problem, step, now, state, here, planned, gain_mw, lacking_mw[zone])
            called_h[here] = np.where(called, np.nan_to_num(called_h), np.nan)[here]
            share = lacking_mw[zone] / max(gain_mw[called].sum(), 1e-12)
            aim_mw[called] = np.maximum(aim_mw, planned_mw + min(share, 1) * gain_mw)[called]
    ready = called_h >= np.where(was_on | planned, 0, units.startup_time_min / 60) - INSTANT_H
    # One that is no longer wanted first ramps down to where it can stop.
    stopping = (
        was_on & usable & ~planned & ~ready & (state.p_mw[columns] > units.shutdown_p_mw[max(step - 1, 0)] + 1e-9)
    )
    on, least_mw = planned | ready | stopping, units.p_min_mw[step]
    aim_mw = np.where(ready | planned, np.maximum(aim_mw, least_mw), np.where(stopping, least_mw, aim_mw))
    most_mw = np.minimum(
        np.where(ready, top_mw, np.where(stopping, least_mw, planned_mw)), problem.fuel_limit_mw(step, on)
    )
    return Running(
        on,
        called_h,
        aim_mw,
        most_mw,
        dry,
        gain_mw * ready,
        gain_mw * (~ready & ~np.isnan(called_h)),
        (gain_mw > 0) & np.isnan(called_h),
    )


def _by_fuel(problem: DispatchProblem, step: int, islanded: Mask, state: State) -> tuple[Floats, Mask]:
    """The most that each unit's stock allows in an island, and whether that is less than it must give."""
    units, step_h, columns = problem.system.units, problem.system.horizon.step_h, problem.system.columns("units")
    # The last of a shared tank goes to its units by what they could burn.
    most = (units.fuel_per_mwh * units.p_max_mw[step].clip(0, problem.system.ceiling_mw) + units.fuel_per_h).clip(1e-12)
    share = most / np.maximum(problem.shared_tank @ (most * islanded * (state.fuel > 0)), most)
    spare = np.where(islanded, share * state.fuel / step_h - units.fuel_per_h, np.inf)
    most_mw = np.divide(spare, units.fuel_per_mwh, out=np.full(len(units), np.inf), where=units.fuel_per_mwh > 0)
    least_mw = np.fmax(units.p_min_mw[step], state.p_mw[columns] - units.ramp_down_mw_per_min[step] * 60 * step_h)
    return most_mw.clip(0), (spare <= 1e-9) | (most_mw < least_mw)


def _lacking_mw(problem: DispatchProblem, step: int, now: Situation, units_mw: Floats) -> Floats:
    """By zone: the load beyond what the plan's units, the ties and, on the grid, the storage can keep up."""
    system, storage, stores = problem.system, problem.system.storage, problem.system.columns("storage")
    supply_mw = np.where(now.regulates, np.minimum(system.elements.p_max_mw[step], system.ceiling_mw), now.given_mw)
    supply_mw[system.columns("units")] = units_mw
    lasts_h = max(system.horizon.step_h, system.units.startup_time_min.max(initial=0) / 60)
    kept_up = np.fmin(
        (now.e_mwh - problem.needed_mwh[step]) / BRIDGED_H + (-problem.track.aim_mw[step, stores]).clip(0),
        storage.usable_mwh(now.e_mwh, problem.least_mwh[step], lasts_h, step) * storage.efficiency_discharge / lasts_h,
    )
    kept_up = np.fmin(kept_up, -storage.p_min_mw[step]).clip(0) * ~now.islanded[stores]
    supply_mw[stores] = np.where(now.regulates[stores], kept_up, supply_mw[stores])
    if problem.sales:
        sold_mw = problem.sales.up_mw[step] * (~now.islanded & (system.elements.table != "load"))
        left_mw = np.where(now.regulates, problem.most_mw[step], now.given_mw - sold_mw)
        supply_mw = np.where(sold_mw > 0, np.minimum(supply_mw, left_mw), supply_mw)
    supplied_mw = sum_of_step_by(supply_mw * now.available, now.zone, system.zones)
    return np.asarray(system.fixed_mw[step] + problem.track.loss_mw[step] - supplied_mw)


def _called(
    problem: DispatchProblem,
    step: int,
    now: Situation,
    state: State,
    here: Mask,
    planned: Mask,
    gain_mw: Floats,
    lacking_mw: float,
) -> Mask:
    """Those of one zone: the quickest and then the cheapest are called, and the dearest let go."""
    system, units, columns = problem.system, problem.system.units, problem.system.columns("units")
    called, delay_h = here & ~np.isnan(state.called_h), units.startup_time_min / 60 * ~state.on[columns]
    inside = now.zone == now.zone[columns][here][0]
    forms = system.elements.grid_forming & now.available & inside
    forms[columns] &= planned

    def is_formed(by: Mask) -> bool:
        return problem.options.network == "none" or bool(forms.any() or (by & units.grid_forming).any())

    lacking_mvar = now.seen.mvar[now.zone[columns][here][0]]
    if not (called.any() or lacking_mvar) and lacking_mw <= RELATIVE_TOLERANCE * system.scale_mw and is_formed(called):
        return called
    gain_mvar = reactive_gain_mvar(problem, step, lacking_mvar) * ~planned
    top_mw = np.minimum(units.p_max_mw[step], system.ceiling_mw).clip(1e-9)
    price = units.cost_per_mwh[step] + [
        curve(mw) / mw if curve else 0 for curve, mw in zip(units.curve, top_mw, strict=True)
    ]
    for unit in sorted(np.flatnonzero(called).tolist(), key=lambda own: -price[own]):
        others = called & (np.arange(len(called)) != unit)
        has_run = state.called_h[unit] >= LEAST_RUN_H - INSTANT_H and (
            not state.on[unit] or state.hours[unit] >= units.min_up_h[unit] - INSTANT_H
        )
        due = (
            not planned[unit]
            and problem.unit_on[step : step + 1 + int(system.horizon.steps_in(units.min_down_h[unit])), unit].any()
        )
        if (
            has_run
            and not due
            and is_formed(others)
            and not (gain_mvar[unit] and gain_mvar[others].sum() < abs(lacking_mvar))
            and gain_mw[others].sum() - lacking_mw > SPARE_SHARE * system.scale_mw
        ):
            called = others
    rested = state.on[columns] | (state.hours >= units.min_down_h - INSTANT_H)
    for unit in sorted(
        np.flatnonzero(here & ~called & rested & (gain_mw > 0)).tolist(),
        key=lambda own: (not (is_formed(called) or units.grid_forming[own]), delay_h[own], price[own]),
    ):
        is_wanted = gain_mw[called].sum() < lacking_mw - RELATIVE_TOLERANCE * system.scale_mw or (
            units.grid_forming[unit] and not is_formed(called)
        )
        is_wanted |= gain_mvar[unit] > 0 and gain_mvar[called].sum() < abs(lacking_mvar)
        with_it = called | planned | (np.arange(len(called)) == unit)
        if is_wanted and (planned[unit] or _least_mw(problem, step, now, inside, with_it) <= 0):
            called[unit] = True
    return called


def reactive_gain_mvar(problem: DispatchProblem, step: int, lacking_mvar: Floats | float) -> Floats:
    """By unit: how much of such a lack it could make up while it runs."""
    system, units = problem.system, problem.system.units
    room_mvar = np.where(lacking_mvar > 0, units.q_max_mvar[step], -units.q_min_mvar[step])
    is_free = (units.table == "gen") | units.schedules_q
    return np.asarray(np.minimum(room_mvar, units.sn_mva).clip(0, system.ceiling_mw) * is_free * (lacking_mvar != 0))


def _least_mw(problem: DispatchProblem, step: int, now: Situation, inside: Mask, on: Mask) -> float:
    """The surplus of a zone with these units on and everything as low as it goes."""
    system, storage, stores = problem.system, problem.system.storage, problem.system.columns("storage")
    low_mw = np.where(now.regulates, system.injection_limits_mw[0][step], now.given_mw.clip(None, 0))
    low_mw[system.columns("units")] *= on
    low_mw[stores] = np.fmax(low_mw[stores], -(storage.e_max_mwh[step] - now.e_mwh) / LEAST_RUN_H)
    return float(low_mw[inside & now.available].sum() - system.fixed_mw[step, now.zone[inside][0]])
