"""Time cells."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|\d\d?[-. ]+[A-Za-z]{3,9}[-., ]+(?:\d{4}|\d\d)"
)
_DATE += r"|[A-Za-z]{3,9}\.? \d\d?,? \d{4}|(?:19|20)\d\d[01]\d[0-3]\d"
_CLOCK = r"(?P<hour>\d\d?):?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,]\d+)?)?\s*(?P<half>[AaPp]\.?[Mm]\.?)?"
_ZONE = r"\s*\(?(?P<zone>Z|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?|UTC|GMT|CES?T|MES?Z)?\)?"
# What follows a dash with spaces is the end of a "from - to" cell.
STAMP = re.compile(rf"'?(?P<date>{_DATE})(?:[T,:\s]\s*{_CLOCK}{_ZONE})?(?:\s+(?:[-–]|to|bis)\s+\S.*)?")  # noqa: RUF001
CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d)?\s*(?:[AaPp][Mm])?(?:\s*[-–]\s*\d\d?:\d\d)?")  # noqa: RUF001
ZONES = {"Z": "+00", "UTC": "+00", "GMT": "+00", "CET": "+01", "MEZ": "+01", "CEST": "+02", "MESZ": "+02"}


class StampError(ValueError):
    """With the row at fault, the message and the remedy."""


def is_stamp(cell: str) -> bool:
    return STAMP.fullmatch(cell) is not None


def parse_stamps(cells: list[str], tz: str | None, dayfirst: bool | None) -> pd.DatetimeIndex:
    """For cells that `is_stamp` accepts."""
    parts = pd.Series(cells).str.extract(STAMP)
    hour = parts["hour"].fillna("0").astype(int)
    half = parts["half"].fillna("").str[:1].str.lower()
    hour = hour.where(half == "", hour % 12 + 12 * (half == "p"))
    minute, second = (parts[name].fillna("0").astype(int) for name in ("minute", "second"))
    seconds = 3600 * hour + 60 * minute + second
    if (wrong := (seconds > 86400) | (minute > 59) | (second > 59)).any():
        raise StampError(int(wrong.argmax()), "this is no time of day", "Correct it")
    clock = pd.to_timedelta(seconds.to_numpy(), "s")

    readings = {
        order: _dates(parts["date"], order) + clock for order in ([True, False] if dayfirst is None else [dayfirst])
    }
    valid = {order: times for order, times in readings.items() if not times.hasnans}
    if not valid:
        row = max(int(times.isna().argmax()) for times in readings.values())
        raise StampError(row, "this is no date in the order of the others", "Correct it")
    if len(valid) == 2 and not valid[True].equals(valid[False]):
        even = [order for order, times in valid.items() if _is_even(times)]
        # With dots, the day comes first wherever they are used.
        dayfirst = True if "." in parts["date"].iloc[0] else even[0] if len(even) == 1 else None
        if dayfirst is None:
            raise StampError(0, "the day could come first, or the month", "Set dayfirst to true or false")
    times = valid[dayfirst] if dayfirst in valid else next(iter(valid.values()))
    return _in_zone(times, parts["zone"], tz)


def _dates(dates: pd.Series, dayfirst: bool) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(dates)
    found = []
    for text in distinct:
        numbers = re.findall(r"\d+", text)
        try:
            if len(numbers) != 3 or len(numbers[0]) == 4:
                found.append(
                    pd.Timestamp(*map(int, numbers))
                    if len(numbers) == 3
                    else pd.to_datetime(text, dayfirst=text[0].isdigit() and len(numbers) > 1)
                )
                continue
            first, second, year = map(int, numbers)
            year += 0 if len(numbers[2]) == 4 else 2000 if year < 70 else 1900
            found.append(pd.Timestamp(year, second, first) if dayfirst else pd.Timestamp(year, first, second))
        except ValueError:
            found.append(pd.NaT)
    return pd.DatetimeIndex(found).as_unit("ns")[codes]


def _is_even(times: pd.DatetimeIndex) -> bool:
    """Evenly spaced, apart from a clock change."""
    gaps = np.diff(times.asi8)
    return bool(np.abs(gaps - np.median(gaps)).max(initial=0) <= 3600e9)


def _in_zone(times: pd.DatetimeIndex, zones: pd.Series, tz: str | None) -> pd.DatetimeIndex:
    if zones.notna().any():
        if zones.isna().any():
            raise StampError(
                int(zones.isna().argmax()), "it has no UTC offset, but others have", "Write all times alike"
            )
        digits = zones.replace(ZONES).str.replace(r"[A-Z:]", "", regex=True).str.ljust(5, "0")
        minutes = (digits.str[0] + "1").astype(int) * (digits.str[1:3].astype(int) * 60 + digits.str[3:].astype(int))
        utc = (times - pd.to_timedelta(minutes.to_numpy(), "min")).tz_localize("UTC")
        own = f"{digits.iloc[0][:3]}:{digits.iloc[0][3:]}" if minutes.nunique() == 1 and minutes.iloc[0] else "UTC"
        return utc.tz_convert(tz or own)
    if tz is None:
        return times
    # Of two equal stamps in the hour that comes twice, the earlier is in summer time.
    backwards = len(times) > 1 and times[0] > times[-1]
    local = times.tz_localize(tz, ambiguous=~times.duplicated("last" if backwards else "first"), nonexistent="NaT")
    if local.hasnans:
        remedy = "If the file ignores summer time, give a fixed offset as tz, such as '+01:00'"
        raise StampError(int(local.isna().argmax()), f"the clocks in {tz} skip this time", remedy)
    return local
