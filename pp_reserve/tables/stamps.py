"""Time cells, taken apart into date, time of day and zone."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_reserve.tables.zone_names import OFFSETS_H

LEAP_YEAR = 2000  # stands in where there is none, so that 29 February is a date
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_MONTH = "[A-Za-z]{3,9}"
_NO_YEAR = rf"(?:\d\d?[-/.]\d\d?\.?|\d\d?[-. ]+{_MONTH}\.?|{_MONTH}\.? \d\d?)(?=,?\s+\d\d?:\d\d)"
_NO_YEAR += r"|--\d\d-\d\d|\d\d?\.\d\d?\.$"
_DATE = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{{4}}|\d\d)|\d\d?[-. ]+{_MONTH}[-., ]+(?:\d{{4}}|\d\d)"
)
_DATE += rf"|{_MONTH}\.? \d\d?,? \d{{4}}|(?:19|20)\d\d[01]\d[0-3]\d"
# Marks such as 02A:00 and 02:00 DST tell the hour that comes twice. The order of the rows tells it too.
_MARK = r"(?:\s*(?:DST|\*|[ABX]\b))?"
_CLOCK = r"(?P<hour>\d\d?)[AB]?(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,]\d+)?)?)?"
_CLOCK += rf"\s*(?P<half>[AaPp]\.?[Mm]\.?)?{_MARK}"
_ZONE = rf"\s*\(?(?P<zone>(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?|{'|'.join(OFFSETS_H)})?\)?"
_UNTIL = r"(?P<until>\s+(?:[-\u2013]|to|bis)\s+\S.*|\u2013\d.*)?"
STAMP = re.compile(
    rf"'?(?:(?P<yearless>{_NO_YEAR})|(?P<date>{_DATE}))(?:(?:[T,:\s]\s*|(?<=^\d{{8}})(?=(?:\d\d){{1,3}}$)){_CLOCK}{_ZONE})?{_UNTIL}"
)
_TO = r"\s*(?:[-\u2013]|to|bis)\s*"
CLOCK = re.compile(
    rf"(?=\d\d?[AB]?:\d|\d\d?\s*[AaPp]\.?[Mm]|\d\d?[AB]?{_TO}\d){_CLOCK}(?P<until>{_TO}\d[\d:\sABMPamp]*)?"
)


class OpenQuestion(ValueError):
    """With the row that raises it, the message and the remedy."""


@dataclass(frozen=True, eq=False)
class Stamps:
    """One entry for each row. A cell that cannot be read has NaT for its date or its clock."""

    dates: pd.DatetimeIndex
    clock: pd.TimedeltaIndex
    zones: pd.Series  # as written, or NaN
    yearless: bool = False
    convention: str | None = None  # where the cells themselves tell it

    @property
    def walls(self) -> pd.DatetimeIndex:
        """The times as a clock on the wall shows them."""
        return pd.DatetimeIndex(self.dates + self.clock)

    def at(self, rows: np.ndarray) -> Stamps:
        zones = self.zones.iloc[rows].reset_index(drop=True)
        return replace(self, dates=self.dates[rows], clock=self.clock[rows], zones=zones)


def is_stamp(cell: str) -> bool:
    return STAMP.fullmatch(cell) is not None


def time_form(cell: str) -> str | None:
    if found := STAMP.fullmatch(cell):
        return "date and time" if found["hour"] else "date"
    return "time of day" if CLOCK.fullmatch(cell) else None


def has_clock(cell: str) -> bool:
    """A time of day other than midnight, which is all that a spreadsheet adds to a date."""
    found = STAMP.fullmatch(cell)
    return bool(found and (found["half"] or any(int(found[part] or 0) for part in ("hour", "minute", "second"))))


def parse_clocks(cells: list[str]) -> tuple[pd.TimedeltaIndex, bool]:
    """Times of day, and whether they are ranges."""
    parts = _parts(cells, CLOCK)
    return _clock(parts).where(parts["hour"].notna()), bool(parts["until"].notna().any())


def parse_stamps(cells: list[str], dayfirst: bool | None, clock: pd.TimedeltaIndex | None = None) -> Stamps:
    """`clock` has the times of day where they have a column of their own."""
    parts = _parts(cells, STAMP)
    clock = _clock(parts) if clock is None else clock
    yearless = bool(parts["yearless"].count() > parts["date"].count())
    texts = parts["yearless" if yearless else "date"]
    orders = [True, False] if dayfirst is None else [dayfirst]
    dates = _likelier({order: _dates(texts, order, yearless) for order in orders}, clock, texts)
    if _are_ranges(parts["zone"], clock):
        return Stamps(dates, clock, parts["zone"].where(parts["zone"].isna(), np.nan), yearless, "start")
    return Stamps(dates, clock, parts["zone"], yearless, "start" if parts["until"].notna().any() else None)


def _parts(cells: list[str], pattern: re.Pattern[str]) -> pd.DataFrame:
    codes, distinct = pd.factorize(pd.Series(cells, dtype=object))
    nothing = (None,) * pattern.groups
    groups = [found.groups() if (found := pattern.fullmatch(cell)) else nothing for cell in distinct]
    return pd.DataFrame(groups, columns=list(pattern.groupindex), dtype=object).iloc[codes].reset_index(drop=True)


def _clock(parts: pd.DataFrame) -> pd.TimedeltaIndex:
    hour, minute, second = (np.array([int(text or 0) for text in parts[name]]) for name in ("hour", "minute", "second"))
    half = np.array([(text or " ")[0].lower() for text in parts["half"]])
    seconds = 3600 * np.where(half == " ", hour, hour % 12 + 12 * (half == "p")) + 60 * minute + second
    return pd.to_timedelta(seconds, "s").as_unit("ns").where((seconds <= 86400) & (minute < 60) & (second < 60))


def _are_ranges(zones: pd.Series, clock: pd.TimedeltaIndex) -> bool:
    """In "07:00-08:00", what looks like a UTC offset moves along with the time."""
    if zones.nunique() < 2 or not zones.dropna().str.startswith("-").all():
        return False
    ends, _ = parse_clocks([f"{zone[1:3]}:{zone[3:].lstrip(':') or '00'}" if zone else "" for zone in zones])
    lengths = pd.Series((ends - clock) % DAY)
    return bool(lengths.isin(lengths.mode()[:1]).mean() > 0.9)


def _likelier(readings: dict[bool, pd.DatetimeIndex], clock: pd.TimedeltaIndex, texts: pd.Series) -> pd.DatetimeIndex:
    """Of the dates with the day first and with the month first."""
    fewest = min(dates.isna().sum() for dates in readings.values())
    valid = [dates for dates in readings.values() if dates.isna().sum() == fewest]
    # With dots, the day comes first wherever they are used.
    if len(valid) == 1 or valid[0].equals(valid[1]) or "." in texts.dropna().iloc[0]:
        return valid[0]
    even = [dates for dates in valid if _is_even(pd.DatetimeIndex(dates + clock))]
    if len(even) != 1:
        raise OpenQuestion(0, "the day could come first, or the month", "Set dayfirst to true or false")
    return even[0]


def _dates(texts: pd.Series, dayfirst: bool, yearless: bool) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(texts)
    found = []
    for text in distinct:
        if yearless:
            text = f"{LEAP_YEAR}{text[1:]}" if text.startswith("--") else f"{text} {LEAP_YEAR}"
        try:
            found.append(_date(text, dayfirst).as_unit("ns"))
        except ValueError:
            found.append(pd.NaT)
    return pd.DatetimeIndex([*found, pd.NaT]).as_unit("ns")[codes]


def _date(text: str, dayfirst: bool) -> pd.Timestamp:
    numbers = re.findall(r"\d+", text)
    if len(numbers) != 3:
        return pd.to_datetime(text, dayfirst=text[0].isdigit() and len(numbers) > 1)
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4:
        return pd.Timestamp(first, second, third)
    year = third + (0 if len(numbers[2]) == 4 else 2000 if third < 70 else 1900)
    return pd.Timestamp(year, second, first) if dayfirst else pd.Timestamp(year, first, second)


def _is_even(times: pd.DatetimeIndex) -> bool:
    """Evenly spaced, apart from a clock change."""
    gaps = np.diff(times.dropna().unique().asi8)
    return bool(not gaps.size or np.abs(gaps - np.median(gaps)).max() <= HOUR.value)
