"""A file's series over the span that is used, with the faults in that span refused or filled."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import get_args

import numpy as np
import pandas as pd

from pp_reserve.errors import listed, warn
from pp_reserve.tables.cells import refuse
from pp_reserve.tables.numbers import missing_codes
from pp_reserve.tables.sheet import Sheet
from pp_reserve.tables.spans import Fill, Moment, Span, Use, moment
from pp_reserve.tables.stamps import DAY, LEAP_YEAR
from pp_reserve.tables.steps import FILL, Steps, at_clock_change, on_steps
from pp_reserve.tables.table import Fault
from pp_reserve.tables.timeline import Timeline
from pp_reserve.tables.years import PLAIN_YEAR, laid, span_in, step_of_a_year
from pp_reserve.tables.zones import standard_time

HOW = {
    "linear": "along a straight line",
    "previous": "with the value before",
    "previous day": "with the values of the day before",
    "zero": "with 0",
}


def needs_a_year(sheet: Sheet) -> bool:
    return sheet.line.typical or _numbered_step(sheet) is not None


def _numbered_step(sheet: Sheet) -> pd.Timedelta | None:
    """The step of numbered rows, if there are as many as a year has."""
    times = sheet.line.times
    return None if sheet.table.dated else step_of_a_year(int(times.max() - times.min()) + 1)


class Readout:
    def __init__(self, sheet: Sheet, use: Use, tells_its_year: bool = True) -> None:
        self.sheet, self.use, self.path, self.tells_its_year = sheet, use, sheet.path, tells_its_year
        if use.fill not in (None, *get_args(Fill)):
            refuse(self.path, f"fill is {use.fill!r}", f"Pass {FILL}")
        if use.year is not None and (type(use.year) is not int or not 1900 <= use.year <= 2200):
            refuse(self.path, f"year is {use.year!r}", "Give a whole number from 1900 to 2200")
        self.line = self._timeline()
        for note in (*sheet.table.notes, *self.line.doubts):
            warn(f"{self.path}: {note}.")
        if not use.is_scaled and (multiplier := sheet.table.multiplier()):
            warn(
                f"{self.path}: it states {multiplier!r}, which is not applied. If its values do not include that, "
                "multiply them. In a study, set scale, to 1 if they do."
            )
        is_laid = self.line.typical or use.year is not None
        near = Span() if is_laid else use.own if use.own or use.move_to is not None else use.study
        self.steps = on_steps(sheet.table, self.line, near.bounds(self.path, self.line.times))
        self.step = self.steps.step or _numbered_step(sheet)
        if use.counter:  # the last reading only closes the step before it
            self._require_two_readings()
        positions = pd.Series(np.arange(len(self.steps.times)), self.steps.times).iloc[: -1 if use.counter else None]
        whole = None if is_laid else (self.line.times.min(), self.line.times.max())
        positions = use.own.cut(self.path, self._laid(positions) if is_laid else positions, whole)
        if use.move_to is not None:
            positions = self._moved(positions, use.move_to)
        self.positions = use.study.cut(self.path, positions, whole if near is use.study else None)
        for position in np.intersect1d(self.steps.clock_changes, self.positions.to_numpy()[:-1]):
            warn(
                f"{self.path}: the clocks seem to change after {self.steps.times[position]}. "
                "Pass tz to schedule this series."
            )

    def series(self, column: int, is_energy: bool = False) -> pd.Series:
        header, steps = self.sheet.headers[column], self.steps
        numbers = self.sheet.numbers(column)
        self._require_skipped_rows_empty(numbers, header)
        values = np.where(steps.rows < 0, np.nan, numbers[steps.rows])
        used = self.positions.to_numpy()
        needed = np.unique(np.r_[used, used + 1] if self.use.counter else used)
        is_code = np.isin(values, missing_codes(numbers))
        if self.use.fill:
            values[is_code] = np.nan
        elif (coded := needed[is_code[needed]]).size:
            warn(
                f"{self.path}, {header}: {values[coded[0]]:.15g} at {steps.times[coded[0]]} is read as a number, but "
                f"looks like a code for a missing value ({len(coded):,} in all). If it is one, pass {FILL}."
            )
        if steps.of_blocks and (is_energy or self.use.counter):
            message = "its steps differ in length where the clocks change, and energy cannot be held through them"
            refuse(self.path, message, "Pass a fixed offset as file_tz, such as '+01:00', or give powers", header)
        if is_energy and not self.use.counter and steps.coarse[needed].any():
            fault = steps.faults[needed[steps.coarse[needed]][0]]
            refuse(
                self.path,
                fault.message,
                "Energy cannot be held over shorter steps: choose a span with one step",
                header,
            )
        if self.use.counter is None and is_energy and any(map(_looks_like_a_counter, (values, values[needed]))):
            message = "it never falls, like the running total of a meter"
            refuse(self.path, message, "Pass counter=True if it is one, or counter=False for energy per step", header)
        values = self._whole(column, values, needed)
        if self._summer_time_doubt:
            warn(self._summer_time_doubt)
        if self.use.counter:
            values = np.diff(values)
            if (falls := used[values[used] < 0]).size:
                message = f"the counter falls after {steps.times[falls[0]]}"
                refuse(self.path, message, "Correct it, or choose a span before or after with start and end", header)
        return pd.Series(values[used], self.positions.index, name=header, dtype=float)

    def _timeline(self) -> Timeline:
        """A year of numbered rows gets times, if a year is asked for."""
        line, use, reading = self.sheet.line, self.use, self.sheet.reading
        if self.sheet.table.dated or not (use.year is not None or use.own or use.study or use.beside or use.move_to):
            return line
        if (step := _numbered_step(self.sheet)) is None:
            if use.year is not None:
                count = int(line.times.max() - line.times.min()) + 1
                refuse(
                    self.path, f"its {count:,} steps are no year", "Give 8,760 or 35,040 values, or a column of times"
                )
            return line
        since = pd.to_timedelta((line.times - line.times.min()).to_numpy() * step.value)
        zone = reading.file_tz or reading.tz
        clock = zone and standard_time(zone)
        times = pd.Timestamp(LEAP_YEAR if since.max() >= 365 * DAY else PLAIN_YEAR, 1, 1, tz=clock) + since
        return replace(line, times=times.tz_convert(reading.tz or zone) if zone else times, zone=clock, typical=True)

    @cached_property
    def _summer_time_doubt(self) -> str | None:
        """Outside the span a gap does not matter, but one where the clocks go back puts every summer time in doubt."""
        times = self.line.times.sort_values()
        if not isinstance(times, pd.DatetimeIndex) or times.tz is None or self.steps.step is None:
            return None
        walls = times.tz_localize(None)
        jumps = (times[1:] - times[:-1]) - (walls[1:] - walls[:-1])
        lacks_an_hour = (jumps > pd.Timedelta(0)) & (walls[1:] - walls[:-1] == self.steps.step)
        if self.line.zone == str(times.tz) and lacks_an_hour.any() and not (jumps < pd.Timedelta(0)).any():
            return (
                f"{self.path}: it lacks the hour that comes twice on {walls[lacks_an_hour.argmax()]:%Y-%m-%d}, so it "
                f"may ignore summer time. If so, pass file_tz='UTC' or '{standard_time(times.tz)}', whichever it is in."
            )
        return None

    def _require_two_readings(self) -> None:
        if len(self.steps.times) < 2:
            refuse(self.path, "a counter needs two readings", "Give more rows")

    def _moved(self, positions: pd.Series, to: Moment) -> pd.Series:
        old = positions.index
        new = old + (moment(self.path, old, to) - old[0])
        if (moves := new.tz_localize(None) - old.tz_localize(None)).nunique() > 1:
            warn(
                f"{self.path}: move_to carries it across a clock change, so from {new[(moves != moves[0]).argmax()]} "
                "its values are an hour off their time of day. Use year to keep the dates and hours."
            )
        return positions.set_axis(new)

    def _laid(self, positions: pd.Series) -> pd.Series:
        use, times = self.use, pd.DatetimeIndex(positions.index)
        if self.steps.clock_changes.size:
            refuse(self.path, "its clocks change, on other dates in another year", "Pass tz")
        step, year = self.step or DAY, use.year
        spans = [use.own] if use.move_to is not None else [use.own, use.study, *[use.beside] * (year is None)]
        bounds = [span.bounds(self.path, times) for span in spans]
        start, end = (next((pair[side] for pair in bounds if pair[side] is not None), None) for side in (0, 1))
        if start is None or end is None:
            known = start if end is None else end - step
            year = year or (known and known.year)
            if year is None:
                if use.move_to is None and self.tells_its_year:
                    warn(
                        f"{self.path}: it has no year of its own, so it is laid onto {times[len(times) // 2].year}. "
                        "Pass year to choose one."
                    )
                return positions
            start, end = (
                own.tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")
                for own in span_in(year, times, step)
            )
        clock = None if times.tz is None else standard_time(self.line.zone or times.tz, times[0].year)
        found, has_new_day = laid(self.path, times, step, self.line.zone if self.line.typical else clock, (start, end))
        if has_new_day:
            warn(f"{self.path}: it has no 29 February, so that day is filled with the values of the 28th.")
        return found

    def _require_skipped_rows_empty(self, numbers: np.ndarray, header: str) -> None:
        """A value there shows that the file is on another clock, and so concerns every span. Some meters pad with 0."""
        skipped = np.sort([row for row in self.line.skipped if np.isfinite(numbers[row])])
        for run in np.split(skipped, np.flatnonzero(np.diff(skipped) > 1) + 1) if skipped.size else ():
            line, zone = self.sheet.table.rows[run[0]][0], self.line.zone
            other = f"pass the zone of its clock, such as file_tz='UTC' or file_tz='{standard_time(zone)}'"
            around = numbers[max(run[0] - 1, 0) : run[-1] + 2]
            if numbers[run].any() or np.count_nonzero(np.nan_to_num(around)) < 2:
                message = f"line {line} has a value, but the clocks in {zone} skip this time"
                remedy = f"If the file ignores summer time, {other}. If a time ends its interval, pass stamps='end'"
                refuse(self.path, message, f"{remedy}. Otherwise empty that cell")
            warn(
                f"{self.path}, {header}: the zeros from line {line} are left out, since the clocks in {zone} skip that "
                f"hour. If the file ignores summer time, {other}."
            )

    def _whole(self, column: int, values: np.ndarray, needed: np.ndarray) -> np.ndarray:
        steps, header, fill = self.steps, self.sheet.headers[column], self.use.fill
        bad = needed[np.isnan(values[needed]) | steps.faults[needed].astype(bool)]
        if not bad.size:
            return values
        hard = [position for position in bad if steps.faults[position] and not steps.faults[position].fillable]
        if hard or fill is None:
            first = (hard or bad)[0]
            fault = steps.faults[first] or self._no_number(column, first, int((steps.rows[bad] >= 0).sum()) - 1)
            refuse(self.path, fault.message, fault.remedy, None if steps.faults[first] else header)
        if self.use.counter and fill != "linear":
            refuse(self.path, f"a counter cannot be filled {HOW[fill]}", "Pass fill='linear'", header)
        values = _filled(values, fill, steps)
        if (left := bad[np.isnan(values[bad])]).size:
            message = f"{steps.times[left[0]]} cannot be filled {HOW[fill]}, for lack of values around it"
            refuse(self.path, message, "Choose a later start or an earlier end, or pass fill='zero'", header)
        runs = np.split(bad, np.flatnonzero(np.diff(bad) > 1) + 1)
        places = [str(steps.times[run[0]]) + f" to {steps.times[run[-1]]}" * (len(run) > 1) for run in runs]
        warn(
            f"{self.path}, {header}: {len(bad):,} of {len(needed):,} steps are filled {HOW[fill]}: {listed(places, 4)}."
        )
        return values

    def _no_number(self, column: int, position: int, more: int) -> Fault:
        line, row = self.sheet.table.rows[self.steps.rows[position]]
        time = self.steps.times[position : position + 1]
        found = f"holds {row[column]!r}, which is no number" if row[column] else "is empty"
        remedy = f"Give a number in every row, or pass {FILL}"
        if self.sheet.is_text(column):
            remedy = (
                "It has no number at all; use one of: "
                f"{listed(self.sheet.headers[own] for own in self.sheet.numeric_columns)}"
            )
        elif isinstance(time, pd.DatetimeIndex) and time.tz is None and at_clock_change(time)[0]:
            remedy = f"If the clocks skip this hour, pass tz. Otherwise give a number, or pass {FILL}"
        return Fault(f"line {line} ({time[0]}) {found}" + f", and {more} more lines fail too" * (more > 0), remedy)


def _filled(values: np.ndarray, fill: str, steps: Steps) -> np.ndarray:
    series = pd.Series(values)
    if fill == "previous day":
        times = steps.times
        if not isinstance(times, pd.DatetimeIndex):
            return values
        return series.groupby([times.hour, times.minute, times.second]).ffill().to_numpy()
    if fill == "linear":
        return series.interpolate(limit_area="inside").to_numpy()
    return (series.ffill() if fill == "previous" else series.fillna(0)).to_numpy()


def _looks_like_a_counter(values: np.ndarray) -> bool:
    """It rises and all but never falls: for long, or far above its rises."""
    known = values[np.isfinite(values)]
    rises = np.diff(known)
    if len(known) < 3 or (rises < 0).mean() > 0.05 or (rises > 0).mean() < 0.2:
        return False
    is_long = len(known) > 100 and (rises < 0).mean() < 0.002
    return bool(is_long or np.median(known) > 100 * np.median(rises[rises > 0]))
