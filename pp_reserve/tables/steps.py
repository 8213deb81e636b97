"""Rows set onto equal steps. What does not fit is noted at its step, and is an error only if that is used."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_reserve.tables.cells import refuse
from pp_reserve.tables.spacing import hours_of_blocks, in_runs, span_text, usual_step
from pp_reserve.tables.stamps import DAY, HOUR
from pp_reserve.tables.table import Fault, FileTable
from pp_reserve.tables.timeline import Timeline

MOST_STEPS = 5_000_000
# Rows this far beyond the span still serve to fill its gaps.
MARGIN = 31 * DAY
FILL = "fill='linear', 'previous', 'previous day' or 'zero'"
Bounds = tuple[pd.Timestamp | None, pd.Timestamp | None]


@dataclass(frozen=True, eq=False)
class Steps:
    times: pd.Index
    step: pd.Timedelta | None  # None for step numbers, and for a single time
    rows: np.ndarray  # of the table; -1 where it has none
    faults: np.ndarray  # a Fault or None
    coarse: np.ndarray  # whether a longer step of the file covers it
    clock_changes: np.ndarray  # the steps before them, where the times have no zone
    of_blocks: bool = False  # the steps are hours, through which the value of a block of the wall clock is held


def on_steps(table: FileTable, line: Timeline, near: Bounds) -> Steps:
    """The step is the one that the file has `near` the span in use."""
    dated = isinstance(line.times, pd.DatetimeIndex)
    written = line.times.asi8 if isinstance(line.times, pd.DatetimeIndex) else line.times.to_numpy()
    shifts = _clock_shifts(line)
    order = np.argsort(written - shifts, kind="stable")
    times, shifts, rows, labels = (written - shifts)[order], shifts[order], line.rows[order], line.times[order]
    inside = _within(labels, near, pd.Timedelta(0))
    used = inside | np.r_[False, inside[:-1]]  # with the row that ends the last
    if not line.strays and (hours := hours_of_blocks(labels[used])) is not None:
        faults = np.full(len(hours), None, object)
        return Steps(
            hours.index, HOUR, rows[used][hours.to_numpy()], faults, faults.astype(bool), np.empty(0, int), True
        )
    if inside.sum() < 2:
        first = max(int(labels.searchsorted(near[0])) - 1, 0) if dated and near[0] is not None else 0
        inside = np.isin(np.arange(len(times)), np.arange(3) + min(first, max(len(times) - 3, 0)))
    step = (usual_step(times[inside]) or usual_step(times)) if dated else 1
    stride = step or 1
    phases, counts = np.unique(times[inside] % stride, return_counts=True)
    fits = times % stride == phases[counts.argmax()]
    nearby = np.flatnonzero(inside | _within(labels, near, MARGIN))
    kept = nearby[fits[nearby]]
    # The steps reach as far as the rows do, whether these fit or not, so that none goes unnoticed.
    origin = times[nearby[0]] - (times[nearby[0]] - times[kept[0]]) % stride
    slots = (times - origin) // stride
    count = int(slots[nearby[-1]]) + 1

    lines = np.array([table.rows[row][0] for row in rows])
    usual = f", and the step is {span_text(pd.Timedelta(stride))}" if dated and step else ""

    def sequence(before: int, after: int) -> str:
        return f"{labels[before]} is followed by {labels[after]}{usual}"

    if count > MOST_STEPS:
        widest = int(np.diff(times).argmax())
        refuse(table.path, f"line {lines[widest + 1]} leaves a gap: {sequence(widest, widest + 1)}", "Correct its time")
    at, faults, coarse = np.full(count, -1), np.full(count, None, object), np.zeros(count, bool)
    at[slots[kept]] = rows[kept]
    gaps = np.diff(times[kept])
    regular = in_runs(gaps)
    for nth in np.flatnonzero(gaps > stride):
        before, after = kept[nth : nth + 2]
        missing = slice(slots[before] + 1, slots[after])
        coarse[missing] = regular[nth] and dated
        if coarse[missing].any():
            message = (
                f"its step changes: at line {lines[after]} it is {span_text(pd.Timedelta(gaps[nth]))}, "
                f"and elsewhere {span_text(pd.Timedelta(stride))}"
            )
            faults[missing] = Fault(
                message, "Choose a span with one step, or pass fill='previous' to hold each value", True
            )
        else:
            remedy = f"Add the rows, or pass {FILL}"
            if dated and _falls_back(labels[before], labels[after], pd.Timedelta(stride)):
                remedy = (
                    "The clocks go back there. If the file ignores summer time, pass its clock as file_tz, "
                    "such as 'UTC' or '+01:00'; if it leaves out that hour, pass fill='previous'"
                )
            faults[missing] = Fault(f"line {lines[after]} leaves a gap: {sequence(before, after)}", remedy, True)
    for nth in np.flatnonzero(gaps == 0):
        before, after = kept[nth : nth + 2]
        remedy = "Remove one of the two rows"
        if dated and at_clock_change(labels[[after]])[0]:
            way = "its zone as file_tz, or stamps='end' if a time ends its interval" if line.zone else "tz"
            remedy = f"If the file's clock goes back here, keep both rows and pass {way}. If not, remove one"
        faults[slots[after]] = Fault(
            f"line {lines[after]} repeats the time of line {lines[before]}, {labels[after]}", remedy
        )
    for nth in nearby[~fits[nearby]][::-1]:
        message = f"line {lines[nth]} is off the step: {sequence(max(nth - 1, 0), max(nth, 1))}"
        faults[slots[nth]] = Fault(message, _remedy_off_step(pd.Timedelta(stride)))
    for slot in np.flatnonzero((at < 0) & ~faults.astype(bool)):
        faults[slot] = Fault(f"its rows leave the step{usual}", _remedy_off_step(pd.Timedelta(stride)), True)
    _note_strays(line, lines, slots, at, faults)

    ticks = origin + stride * np.arange(count)
    ticks += shifts[np.maximum(np.searchsorted(times, ticks, "right") - 1, 0)]
    index = _like(line.times, ticks)
    changes = np.flatnonzero(np.diff(ticks) != stride)
    return Steps(index, pd.Timedelta(step) if dated and step else None, at, faults, coarse, changes)


def _like(times: pd.Index, ticks: np.ndarray) -> pd.Index:
    if not isinstance(times, pd.DatetimeIndex):
        return pd.Index(ticks)
    index = pd.DatetimeIndex(ticks.astype("datetime64[ns]"), name="time")
    return index.tz_localize("UTC").tz_convert(times.tz) if times.tz else index


def _remedy_off_step(step: pd.Timedelta) -> str:
    if step >= 28 * DAY:
        return "Months differ in length: give a row for each day or hour"
    if step >= DAY:
        return "Days differ in length where the clocks change: pass a fixed offset as file_tz, such as '+01:00'"
    return "Correct its time, or choose a span before or after it with start and end"


def _within(times: pd.Index, bounds: Bounds, margin: pd.Timedelta) -> np.ndarray:
    inside = np.ones(len(times), bool)
    if bounds[0] is not None:
        inside &= times >= bounds[0] - margin
    if bounds[1] is not None:
        inside &= times < bounds[1] + margin
    return inside


def _note_strays(line: Timeline, lines: np.ndarray, slots: np.ndarray, at: np.ndarray, faults: np.ndarray) -> None:
    """A line without a time belongs to the gap between the lines around it, or else to one of those."""
    by_line = np.argsort(lines, kind="stable")
    for number, fault in sorted(line.strays.items(), reverse=True):
        position = int(np.searchsorted(lines[by_line], number))
        around = np.sort(slots[by_line[max(position - 1, 0) : position + 1]])
        slot = around[0] + (around[-1] - around[0] > 1)
        if 0 <= slot < len(at):
            faults[slot] = fault


def _clock_shifts(line: Timeline) -> np.ndarray:
    """How far times without a zone have been set forward since the first of them."""
    times = line.times
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None or line.typical or len(times) < 3:
        return np.zeros(len(times), "int64")
    jumps = np.diff(times.asi8) - (usual_step(times.asi8) or 0)
    changes = at_clock_change(times[:-1]) & (np.abs(jumps) == HOUR.value) & ~in_runs(jumps)
    return np.r_[0, np.cumsum(np.where(changes, jumps, 0))]


def at_clock_change(times: pd.DatetimeIndex) -> np.ndarray:
    """The nights on which most regions change their clocks."""
    return np.asarray((times.dayofweek == 6) & (times.hour < 4) & times.month.isin((3, 4, 9, 10, 11)))


def _falls_back(before: pd.Timestamp, after: pd.Timestamp, step: pd.Timedelta) -> bool:
    return before.tz is not None and after.tz_localize(None) - before.tz_localize(None) == step
