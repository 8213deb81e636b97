"""The output of gens and sgens: limits, ramps, and the reserve they can deliver."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Mask, previous
from pp_reserve.model.devices.commitment import Commitment
from pp_reserve.model.devices.trajectories import add_trajectories
from pp_reserve.model.operation import Operation
from pp_reserve.solver.program import is_variable, numbers


def add_units(op: Operation, commitment: Commitment) -> None:
    program, units, own = op.program, op.system.units, op.part("units")
    p_min, p_max = units.p_min_mw, op.limited(units.p_max_mw)
    scheduled, switched = np.isnan(units.p_set_mw) & units.available, is_variable(commitment.on)
    low = np.where(switched, np.minimum(p_min, 0), p_min)
    high = np.where(switched, np.maximum(p_max, 0), p_max)
    p_mw = program.variables("unit_p_mw", low, high, scheduled, own.p_mw)
    own.p_mw[:], own.on[:] = p_mw, commitment.on
    op.pay(units.startup_cost, commitment.start)
    op.pay(units.shutdown_cost, commitment.stop)
    if op.weight and (where := scheduled & units.renewable & (units.curtail_cost_per_mwh != 0)).any():
        op.pay_hourly(
            units.curtail_cost_per_mwh[where],
            p_max[where] * np.broadcast_to(op.built.units, where.shape)[where] - p_mw[where],
        )

    where = switched & (p_min != 0)
    program.at_most("unit_minimum", p_min[where] * commitment.on[where], p_mw[where])
    _add_maximum(op, commitment, p_mw, p_max, scheduled)
    _add_ramps(op, commitment, p_mw, p_max, scheduled)
    add_trajectories(op, commitment, p_mw, p_max, scheduled)
    add_unit_reserve(op)


def add_unit_reserve(op: Operation) -> None:
    program, units, own = op.program, op.system.units, op.part("units")
    p_mw, p_min, p_max = own.p_mw, units.p_min_mw, op.limited(units.p_max_mw)
    (up, down), response_min = op.offers("units"), op.options.response_min
    where = up & np.isfinite(units.p_max_mw)
    program.at_most(
        "unit_headroom",
        op.taken("units", "up")[where] + p_mw[where],
        np.fmax(units.p_max_mw, units.p_set_mw)[where] * own.on[where],
    )
    program.at_most(
        "unit_footroom",
        op.taken("units", "down")[down] + np.fmin(p_min, units.p_set_mw)[down] * own.on[down],
        p_mw[down],
    )
    # Already a bound, but scaled by "on" it tightens the relaxation.
    for offered, reserve, ramp in (
        (up, own.reserve_up_mw, units.ramp_up_mw_per_min),
        (down, own.reserve_down_mw, units.ramp_down_mw_per_min),
    ):
        where = offered & is_variable(own.on) & (ramp * response_min < p_max - p_min)
        program.at_most("unit_response", reserve[where], ramp[where] * response_min * own.on[where])


def _add_maximum(op: Operation, commitment: Commitment, p_mw: Expressions, p_max: Floats, scheduled: Mask) -> None:
    """The maximum, lowered in a run's first and last step. An outage stops a unit from any output."""
    units = op.system.units
    stops_next = np.vstack([commitment.stop[1:], np.zeros((1, len(units)))])
    start_cut = np.maximum(p_max - units.startup_p_mw, 0) * (numbers(commitment.start, 1) > 0)
    stop_cut = (
        np.maximum(p_max - units.shutdown_p_mw, 0) * (numbers(stops_next, 1) > 0) * np.roll(units.available, -1, axis=0)
    )
    # Unless a run can be one step long, a start and a stop exclude each other and share one tighter row.
    single = (op.system.horizon.steps_in(units.min_up_h) < 2) & (start_cut > 0) & (stop_cut > 0)
    extra_stop = np.maximum(stop_cut - start_cut, 0)
    extra_start = np.maximum(start_cut - stop_cut, 0)
    for where, at_start, at_stop in (
        (is_variable(commitment.on) | (start_cut + stop_cut > 0), start_cut, np.where(single, extra_stop, stop_cut)),
        (single, extra_start, stop_cut),
    ):
        where = where & scheduled
        op.program.at_most(
            "unit_maximum",
            p_mw[where] + at_start[where] * commitment.start[where] + at_stop[where] * stops_next[where],
            p_max[where] * commitment.on[where],
        )


def _add_ramps(op: Operation, commitment: Commitment, p_mw: Expressions, p_max: Floats, scheduled: Mask) -> None:
    program, units, before = op.program, op.system.units, op.start
    columns = op.system.columns("units")
    up, down = (ramp * op.step_h * 60 for ramp in (units.ramp_up_mw_per_min, units.ramp_down_mw_per_min))
    p_before = before.p_mw[columns].copy()
    known = numbers(p_before, np.nan)
    min_before = previous(units.p_min_mw, np.fmin(units.p_min_mw[0], known))
    max_before = previous(
        p_max, np.where(np.isnan(known), np.maximum(p_max.max(axis=0), op.limited(units.rating_mva)), known)
    )
    start_cap = np.minimum(units.startup_p_mw, p_max)
    stop_cap = np.minimum(previous(units.shutdown_p_mw, units.shutdown_p_mw[0]), max_before)
    # With a power but no history, the ramp counts only if the unit runs; from 0 MW it may always reach its minimum.
    free = ~before.knows_on & is_variable(commitment.on[0])
    p_before[free] = p_before[free] * commitment.on[0, free]
    up = up.copy()
    up[0] = np.where(free & (known == 0), start_cap[0], up[0])
    p_before = previous(p_mw, p_before)
    linked = scheduled & previous(np.ones_like(scheduled), before.knows_p[columns])

    where = linked & (up < p_max - min_before)
    rise = (
        up[where] * commitment.on[where]
        + (start_cap - up)[where] * commitment.start[where]
        - min_before[where] * commitment.stop[where]
    )
    program.at_most("unit_ramp_up", p_mw[where] - p_before[where], rise)
    # The cap on a stop in the first step has no other row to stand in.
    capped = np.zeros_like(linked)
    capped[0] = stop_cap[0] < max_before[0]
    where = linked & ((down < max_before - units.p_min_mw) | capped)
    down = np.minimum(down, np.maximum(max_before - units.p_min_mw, 0))
    fall = (
        down[where] * commitment.was_on[where]
        + (stop_cap - down)[where] * commitment.stop[where]
        - units.p_min_mw[where] * commitment.start[where]
    )
    program.at_most("unit_ramp_down", p_before[where] - p_mw[where], fall)
