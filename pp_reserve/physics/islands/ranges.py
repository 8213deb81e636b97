"""What the units and the storage of an island can do in one sub-interval, given what they have done so far."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.system.devices import Storage, Units
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.subintervals import INSTANT_H

# The least and the most injection, by case x element.
Range = tuple[Floats, Floats]


class Subinterval(NamedTuple):
    """By case."""

    number: Integers
    step: Integers
    step_before: Integers  # of the sub-interval before
    length_h: Floats  # case x 1


class UnitState(NamedTuple):
    """Case x unit."""

    on: Mask
    hours: Floats  # in that state
    was_on: Mask  # at the end of the sub-interval before, like the next
    p_mw: Floats
    first_mw: Floats  # at the islanding; NaN where no ramp counts from it
    started: Mask  # it has had the time to start, and has fuel


def storage_range(
    run: IslandRun, storage: Storage, now: Subinterval, limits: Range, p_mw: Floats, spare_mwh: Floats, room_mwh: Floats
) -> Range:
    """The `limits`, narrowed to what the energy and the ramps allow. The steps of `storage` are the cases."""
    minutes, moves = 60 * run.ramp_h[now.number, None], np.isnan(storage.p_set_mw) & storage.available
    most = np.fmin(spare_mwh * storage.efficiency_discharge / now.length_h, storage.ramp_up_mw_per_min * minutes - p_mw)
    least = np.fmax(
        -room_mwh / storage.efficiency_charge / now.length_h, -p_mw - storage.ramp_down_mw_per_min * minutes
    )
    low, high = np.fmax(limits[0], least), np.fmin(limits[1], most)
    if storage.drains.any():  # what it lacks, it charges as far as it can
        charging = np.maximum(np.fmin(high, spare_mwh / storage.efficiency_charge / now.length_h), low)
        high = np.where(storage.drains & (spare_mwh < 0), charging, high)
    return low * moves, high * moves


def unit_range(
    run: IslandRun, units: Units, now: Subinterval, limits: Range, state: UnitState
) -> tuple[Floats, Floats, Mask, Mask]:
    """Their ranges if they run, those that may run, and those that must. The steps of `units` are the cases."""
    minutes, scheduled = 60 * run.ramp_h[now.number, None], np.isnan(units.p_set_mw)
    before = np.where(state.was_on & scheduled, state.p_mw, np.nan)
    most = np.where(
        state.was_on | ~scheduled, before + units.ramp_up_mw_per_min * minutes, run.start_caps_mw(now.step, now.number)
    )
    ramped = state.first_mw + units.ramp_up_mw_per_min * 60 * run.lead_h[now.number, None]
    most = np.fmin(most, np.where(scheduled, ramped, np.nan))
    low, high = np.fmax(limits[0], before - units.ramp_down_mw_per_min * minutes), np.fmin(limits[1], most)
    switches = units.committable & scheduled
    rested = state.on | (state.hours >= units.min_down_h - INSTANT_H)
    last_cap = np.minimum(units.shutdown_p_mw, run.islands.units.shutdown_p_mw[now.step_before])
    tied = state.on & ((state.hours < units.min_up_h - INSTANT_H) | (before > last_cap + 1e-12))
    may_run = units.available & (~switches | (state.started & rested))
    return low, high, may_run, units.available & (~switches | tied)
