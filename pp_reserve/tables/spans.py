"""The part of a file that is used, and the times that it is given."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

import pandas as pd

from pp_reserve.tables.cells import refuse

Moment = str | datetime.date
Fill = Literal["linear", "previous", "previous day", "zero"]
Rows = TypeVar("Rows", pd.Series, pd.DataFrame)


@dataclass(frozen=True)
class Span:
    """From `start` up to, not including, `end`; or one `day`."""

    start: Moment | None = None
    end: Moment | None = None
    day: Moment | None = None
    tz: str | None = None  # of these, if not that of the series

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Span:
        return cls(keys.get("start"), keys.get("end"), keys.get("day"), keys.get("tz"))

    def __bool__(self) -> bool:
        return any(given is not None for given in (self.start, self.end, self.day))

    def bounds(self, path: Path, times: pd.Index) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
        if self.tz and getattr(times, "tz", None):
            own = self._on_the_clock_of(path, times[:1].tz_convert(self.tz))
            return own[0] and own[0].tz_convert(times.tz), own[1] and own[1].tz_convert(times.tz)
        return self._on_the_clock_of(path, times)

    def _on_the_clock_of(self, path: Path, times: pd.Index) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
        if self.day is not None:
            start = moment(path, times, self.day).normalize()
            return start, start + pd.DateOffset(days=1)
        first, last = (None if given is None else moment(path, times, given) for given in (self.start, self.end))
        if first is not None and last is not None and first >= last:
            refuse(path, f"the span ends at {last}, which is not after its start, {first}", "Correct start or end")
        return first, last

    def cut(self, path: Path, rows: Rows, whole: tuple[Any, Any] | None = None) -> Rows:
        """`whole` is the first and last time of the file, if `rows` are only a part of it."""
        if not self:
            return rows
        times = rows.index
        start, end = self.bounds(path, times)
        after = times[-1] + (times[-1] - times[-2] if len(times) > 1 else pd.Timedelta(hours=1))
        start, end = times[0] if start is None else start, after if end is None else end
        if not times[0] <= start < end <= after:
            first, last = whole or (times[0], times[-1])
            if first <= start < end <= last:
                refuse(path, f"it has a gap of over a month at the span from {start} to {end}", "Choose other dates")
            remedy = "Choose dates that it covers. In a study, move_to or year gives a file other dates"
            refuse(path, f"it runs from {first} to {last}, not from {start} to {end}", remedy)
        return rows.iloc[times.searchsorted(start, "right") - 1 : times.searchsorted(end)]


WHOLE = Span()


@dataclass(frozen=True)
class Use:
    own: Span = WHOLE  # by the file's dates
    move_to: Moment | None = None
    study: Span = WHOLE  # after the move
    year: int | None = None
    beside: Span = WHOLE  # that of the study's dated series, for a file that has no year
    fill: str | None = None
    counter: bool | None = None
    is_scaled: bool = False  # by the study, which then answers for a meter's multiplier


def moment(path: Path, times: pd.Index, given: Moment) -> pd.Timestamp:
    if not isinstance(times, pd.DatetimeIndex):
        refuse(path, "its rows are numbered, so they cannot be chosen by date", "Give it a column of times")
    try:
        found = pd.Timestamp(given)
        found = found.tz_localize(times.tz) if found.tz is None else found.tz_convert(times.tz)
    except Exception:  # each time zone library has its own class for a time that does not exist
        refuse(path, f"{given!r} is no time in its zone", 'Write it as "2026-06-01" or "2026-06-01 12:00"')
    if not pd.Timestamp.min.year < found.year < pd.Timestamp.max.year:
        refuse(path, f"{given!r} is too far from its times", "Leave start or end out to read that far")
    return found
