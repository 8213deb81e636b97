"""The output of gens and sgens: limits, ramps, and the reserve they can deliver."""

from __future__ import annotations

import numpy as np

from pp_reserve.model.commitment import Commitment
from pp_reserve.model.operation import Operation
from pp_reserve.model.program import is_variable, numbers
from pp_reserve.system.arrays import Array, previous


def add_units(op: Operation, c: Commitment) -> None:
    program, u, own = op.program, op.system.units, op.part("units")
    p_min, p_max = u.p_min_mw, op.limited(u.p_max_mw)
    scheduled, switched = np.isnan(u.p_set_mw) & u.available, is_variable(c.on)
    low, high = np.where(switched, np.minimum(p_min, 0), p_min), np.where(switched, np.maximum(p_max, 0), p_max)
    p = program.variables("unit_p_mw", low, high, scheduled, own.p_mw)
    own.p_mw[:], own.on[:] = p, c.on
    op.pay(u.startup_cost, c.start)
    op.pay(u.shutdown_cost, c.stop)
    if op.weight and (k := scheduled & u.renewable & (u.curtail_cost_per_mwh != 0)).any():
        op.pay_hourly(u.curtail_cost_per_mwh[k], p_max[k] * np.broadcast_to(op.built.units, k.shape)[k] - p[k])

    k = switched & (p_min != 0)
    program.at_most("unit_minimum", p_min[k] * c.on[k], p[k])
    _add_maximum(op, c, p, p_max, scheduled)
    _add_ramps(op, c, p, p_max, scheduled)

    (up, down), response_min = op.offers("units"), op.options.response_min
    k = up & np.isfinite(u.p_max_mw)
    program.at_most("unit_headroom", own.reserve_up_mw[k] + p[k], np.fmax(u.p_max_mw, u.p_set_mw)[k] * c.on[k])
    program.at_most("unit_footroom", own.reserve_down_mw[down] + np.fmin(p_min, u.p_set_mw)[down] * c.on[down], p[down])
    # Already a bound, but scaled by "on" it tightens the relaxation.
    for offered, reserve, ramp in (
        (up, own.reserve_up_mw, u.ramp_up_mw_per_min),
        (down, own.reserve_down_mw, u.ramp_down_mw_per_min),
    ):
        k = offered & switched & (ramp * response_min < p_max - p_min)
        program.at_most("unit_response", reserve[k], ramp[k] * response_min * c.on[k])


def _add_maximum(op: Operation, c: Commitment, p: Array, p_max: Array, scheduled: Array) -> None:
    """The maximum, lowered in a run's first and last step. An outage stops a unit from any output."""
    u = op.system.units
    stops_next = np.vstack([c.stop[1:], np.zeros((1, len(u)))])
    start_cut = np.maximum(p_max - u.startup_p_mw, 0) * (numbers(c.start, 1) > 0)
    stop_cut = np.maximum(p_max - u.shutdown_p_mw, 0) * (numbers(stops_next, 1) > 0) * np.roll(u.available, -1, axis=0)
    # Unless a run can be one step long, a start and a stop exclude each other and share one tighter row.
    single = (op.system.horizon.steps_in(u.min_up_h) < 2) & (start_cut > 0) & (stop_cut > 0)
    extra_stop, extra_start = np.maximum(stop_cut - start_cut, 0), np.maximum(start_cut - stop_cut, 0)
    for k, at_start, at_stop in (
        (is_variable(c.on) | (start_cut + stop_cut > 0), start_cut, np.where(single, extra_stop, stop_cut)),
        (single, extra_start, stop_cut),
    ):
        k = k & scheduled
        op.program.at_most(
            "unit_maximum", p[k] + at_start[k] * c.start[k] + at_stop[k] * stops_next[k], p_max[k] * c.on[k]
        )


def _add_ramps(op: Operation, c: Commitment, p: Array, p_max: Array, scheduled: Array) -> None:
    program, u, before = op.program, op.system.units, op.start
    columns = op.system.columns("units")
    up, down = (ramp * op.step_h * 60 for ramp in (u.ramp_up_mw_per_min, u.ramp_down_mw_per_min))
    p_before = before.p_mw[columns].copy()
    known = numbers(p_before, np.nan)
    min_before = previous(u.p_min_mw, np.fmin(u.p_min_mw[0], known))
    max_before = previous(
        p_max, np.where(np.isnan(known), np.maximum(p_max.max(axis=0), op.limited(u.rating_mva)), known)
    )
    start_cap = np.minimum(u.startup_p_mw, p_max)
    stop_cap = np.minimum(previous(u.shutdown_p_mw, u.shutdown_p_mw[0]), max_before)
    # With a power but no history, the ramp counts only if the unit runs; from 0 MW it may always reach its minimum.
    free = ~before.knows_on & is_variable(c.on[0])
    p_before[free] = p_before[free] * c.on[0, free]
    up = up.copy()
    up[0] = np.where(free & (known == 0), start_cap[0], up[0])
    p_before = previous(p, p_before)
    linked = scheduled & previous(np.ones_like(scheduled), before.knows_p[columns])

    k = linked & (up < p_max - min_before)
    rise = up[k] * c.on[k] + (start_cap - up)[k] * c.start[k] - min_before[k] * c.stop[k]
    program.at_most("unit_ramp_up", p[k] - p_before[k], rise)
    # The cap on a stop in the first step has no other row to stand in.
    capped = np.zeros_like(linked)
    capped[0] = stop_cap[0] < max_before[0]
    k = linked & ((down < max_before - u.p_min_mw) | capped)
    down = np.minimum(down, np.maximum(max_before - u.p_min_mw, 0))
    fall = down[k] * c.was_on[k] + (stop_cap - down)[k] * c.stop[k] - u.p_min_mw[k] * c.start[k]
    program.at_most("unit_ramp_down", p_before[k] - p[k], fall)
