"""Series without a year of their own, and how they are laid onto one."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from pp_reserve.tables.cells import refuse
from pp_reserve.tables.stamps import DAY, HOUR, LEAP_YEAR

PLAIN_YEAR = 2001
LEAP_DAY = 59  # counted from 0


def step_of_a_year(count: int) -> pd.Timedelta | None:
    """The step at which so many values fill a year."""
    fits = (parts for parts in (1, 2, 4, 6, 12, 60) if count in (8760 * parts, 8784 * parts))
    return next((HOUR / parts for parts in fits), None)


def in_one_year(dates: pd.DatetimeIndex, certain: bool) -> pd.DatetimeIndex | None:
    """A typical year's dates, all in a stand-in year. None if they are ordinary dates."""
    days = _day_of_leap_year(dates)
    moves = np.diff(days)
    new_years = np.r_[0, np.cumsum(moves < -300)]
    jumps = np.flatnonzero(np.diff(dates.year - new_years)) + 1
    if not certain:
        months = dates.month[jumps]
        at_month_starts = (dates.day[jumps] == 1).all() and np.isin(moves[jumps - 1], (0, 1, 2, -365)).all()
        if not jumps.size or not at_month_starts or months.has_duplicates:
            return None
    if np.ptp(days + 366 * new_years) > 366:
        return None
    leap = np.flatnonzero(days == LEAP_DAY)
    first = LEAP_YEAR - new_years[leap[0]] if leap.size else PLAIN_YEAR
    parts = pd.DataFrame({"year": first + new_years, "month": dates.month, "day": dates.day})
    return pd.DatetimeIndex(pd.to_datetime(parts)).as_unit("ns")


def _day_of_leap_year(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(times.dayofyear - 1 + ((times.month > 2) & ~times.is_leap_year), "int64")


def _calendar_key(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(_day_of_leap_year(times) * DAY.value + (times - times.normalize()).as_unit("ns").asi8)


def span_in(year: int, times: pd.DatetimeIndex, step: pd.Timedelta) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Without a zone: all of the year for a whole one, or else the dates that the times have."""
    if len(times) * step >= 365 * DAY:
        return pd.Timestamp(year, 1, 1), pd.Timestamp(year + 1, 1, 1)
    first, last = times[[0, -1]].tz_localize(None)
    shift = pd.DateOffset(years=year - first.year)
    return first + shift, last + shift + step


def laid(
    path: Path, times: pd.DatetimeIndex, step: pd.Timedelta, clock: str | None, span: tuple[pd.Timestamp, pd.Timestamp]
) -> tuple[pd.Series, bool]:
    """By each time of the span, the position in `times` of its date and hour; and whether a leap day was added.

    Both are compared on `clock`, which has no summer time. A whole year wraps around, so any span can be served.
    """

    def walls(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return index.tz_convert(clock).tz_localize(None) if index.tz else index

    known = pd.Index(_calendar_key(walls(times)))
    # A year may close with its first instant once more.
    if known[:-1].has_duplicates:
        refuse(
            path,
            "it covers more than a year, so it cannot be laid onto one",
            "Leave year out, and use start, end and move_to",
        )
    known = known.drop_duplicates()
    start, end = span
    wanted = pd.date_range(start - (start - times[0]) % step, end, freq=step, inclusive="left", name="time").as_unit(
        "ns"
    )
    keys = _calendar_key(walls(wanted))
    added = (keys // DAY.value == LEAP_DAY) & (known.get_indexer(pd.Index(keys)) < 0)
    positions = known.get_indexer(pd.Index(keys - added * DAY.value))
    if (positions < 0).any():
        message = (
            f"it runs from {times[0]:%d %B %H:%M} to {times[-1]:%d %B %H:%M}, "
            f"so it has no value for {wanted[positions.argmin()]}"
        )
        refuse(path, message, "Choose a span that it covers, with start and end")
    return pd.Series(positions, wanted), bool(added.any())
