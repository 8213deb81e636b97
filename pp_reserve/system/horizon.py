"""The steps of a plan."""

from __future__ import annotations

import datetime
import numbers
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Integers, Mask, Values
from pp_reserve.errors import InputError, Problem, bad_option, raise_any

# Text with a unit, such as "15min" or "1h", or a timedelta.
Duration = str | datetime.timedelta | np.timedelta64
# One of a plan's times: a timestamp, its text, or the number of a step where the profiles are numbered.
Time = str | datetime.datetime | np.datetime64 | int
HOUR = pd.Timedelta(hours=1)
MAX_STEPS = 1_000_000


@dataclass(frozen=True, eq=False)
class Horizon:
    times: pd.Index
    step_h: float
    shares: Floats | None = None  # of each step: an island run has shorter ones too

    def __len__(self) -> int:
        return len(self.times)

    @property
    def lengths_h(self) -> Floats:
        """Step x 1: for how long each step fills or drains a storage."""
        return self.step_h * (np.ones(len(self)) if self.shares is None else self.shares)[:, None]

    @property
    def days(self) -> Integers:
        """By step: a number for its calendar day, which is the same in every window. Step 0 starts at midnight."""
        if isinstance(self.times, pd.DatetimeIndex):
            return np.asarray(self.times.tz_localize(None), dtype="datetime64[D]").astype(int)
        return np.floor(np.asarray(self.times) * self.step_h / 24 + 1e-9).astype(int)

    def first_within(self, hours: Floats) -> Integers:
        """Step x duration: the first step that began less than so long before this one, and at the latest itself."""
        step = np.arange(len(self))[:, None]
        if self.shares is None:
            return np.maximum(step - np.maximum(self.steps_in(hours), 1) + 1, 0)
        began_h = np.append(0, np.cumsum(self.lengths_h))[:-1]
        return np.minimum(np.searchsorted(began_h, began_h[:, None] - hours + 1e-9), step)

    def steps_in(self, hours: Values) -> Integers:
        """Durations as whole steps, rounded up. The allowance keeps 0.1 h at 6 minutes from becoming two steps."""
        return np.ceil(np.clip(np.asarray(hours, dtype=float) / self.step_h, 0, 1e9) - 1e-9).astype(int)

    def whole_steps(self, option: str, period: pd.Timedelta | None) -> int:
        length = 0 if period is None else period / HOUR / self.step_h
        if abs(length - round(length)) > 1e-6:
            message = f"{period} is no whole number of {self.step_h * 60:g}-minute steps"
            raise_any([bad_option(option, message, "Use a multiple of the step")])
        return round(length)

    def finer(self, step: pd.Timedelta) -> tuple[Horizon, Integers]:
        """The same span in shorter steps, and the step of this horizon that each lies in."""
        parts = self.step_h / (step / HOUR)
        if round(parts) < 1 or abs(parts - round(parts)) > 1e-6:
            message = f"{step} does not divide the plan's {self.step_h * 60:g}-minute step"
            raise_any([bad_option("step", message, "Use the plan's step, or a whole part of it")])
        if (count := len(self) * round(parts)) > MAX_STEPS:
            message = f"{step} makes {count:,} steps, beyond the limit of {MAX_STEPS:,}"
            raise_any([bad_option("step", message, "Use a longer step, or a shorter plan")])
        within = np.repeat(np.arange(len(self)), round(parts))
        if isinstance(self.times, pd.DatetimeIndex):
            return Horizon(pd.date_range(self.times[0], periods=len(within), freq=step), step / HOUR), within
        first = int(self.times[0]) * round(parts)
        return Horizon(pd.RangeIndex(first, first + len(within)), step / HOUR), within

    def boundaries(self, period: pd.Timedelta | None) -> Mask:
        """The steps that open a period. Periods follow the clock, and the first step always opens one."""
        if period is None:
            return np.ones(len(self), dtype=bool)
        length = self.whole_steps("commitment_step", period)
        offset = 0
        if isinstance(self.times, pd.DatetimeIndex):
            offset = round((self.times[0] - self.times[0].normalize()) / HOUR / self.step_h)
        opens = (np.arange(len(self)) + offset) % length == 0
        opens[0] = True
        return opens

    def position(self, time: Time) -> int:
        """The step with this label."""
        try:
            return int(self.times.get_loc(self._label(time)))
        except (KeyError, TypeError, ValueError):
            remedy = f"Use one of plan.times, from {self.times[0]} to {self.times[-1]}"
            raise InputError([bad_option("time", f"{time!r} is no step of the plan", remedy)]) from None

    def between(self, start: Time | None, end: Time | None) -> tuple[int, int]:
        """The first step that reaches into a span, and the step after the last."""
        length = pd.Timedelta(hours=self.step_h).round("s") if isinstance(self.times, pd.DatetimeIndex) else 1
        try:
            first = 0 if start is None else int((self.times + length <= self._label(start)).sum())
            after = len(self) if end is None else int((self.times < self._label(end)).sum())
        except Exception:  # each time zone library has its own class for a time that does not exist
            first = after = 0
        if first >= after:
            remedy = f"Give times like plan.times, which run from {self.times[0]} to {self.times[-1]}"
            raise_any([bad_option("start and end", f"no step lies between {start!r} and {end!r}", remedy)])
        return first, after

    def _label(self, time: Time) -> Any:
        if not isinstance(self.times, pd.DatetimeIndex) or isinstance(time, numbers.Number):
            return time
        label = pd.Timestamp(time)
        return label.tz_localize(self.times.tz) if label.tz is None and self.times.tz is not None else label


def hours_of_day(times: pd.Index, step_h: float) -> Floats:
    """At which each step starts. Numbered steps start at midnight."""
    if isinstance(times, pd.DatetimeIndex):
        return np.asarray(times.hour + times.minute / 60, dtype=float)
    return np.asarray(np.round(times.to_numpy() * step_h, 9) % 24, dtype=float)


def duration_problems(name: str, value: Duration | None) -> list[Problem]:
    try:
        duration(name, value, zero=name == "lookahead")
    except InputError as error:
        return error.problems
    return []


# A duration that is checked as an argument.
Length: TypeAlias = Annotated[Duration, duration_problems]


def duration(name: str, value: Duration | None, zero: bool = False) -> pd.Timedelta | None:
    """An option such as "15min". A bare number is refused, since pandas would take it for nanoseconds."""
    if value is None or (zero and isinstance(value, int | float) and value == 0):
        return None
    text = str(value).strip()
    try:
        length = pd.Timedelta(f"1{text}" if isinstance(value, str) and text.isalpha() else value)
    except (TypeError, ValueError, OverflowError):
        length = pd.NaT
    is_bare = isinstance(value, numbers.Number) and not (isinstance(value, np.timedelta64) and value.dtype != "m8")
    if is_bare or pd.isna(length) or length < pd.Timedelta(seconds=0 if zero else 1):
        raise_any([bad_option(name, f"{value!r} is no duration", 'Write it with a unit, as in "15min" or "1h"')])
    return length
