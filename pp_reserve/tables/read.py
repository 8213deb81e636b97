"""Series and profiles from CSV and xlsx files."""

from __future__ import annotations

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TypeVar

import pandas as pd

from pp_reserve.errors import NOTES, heard_warnings
from pp_reserve.tables.profiles import Columns, as_profiles
from pp_reserve.tables.reading import Convention, Filter, Reading
from pp_reserve.tables.readout import Readout
from pp_reserve.tables.sheet import Sheet
from pp_reserve.tables.spans import Fill, Moment, Span, Use

Found = TypeVar("Found", pd.Series, pd.DataFrame)


def read_series(
    path: str | PathLike[str],
    column: str | int | None = None,
    tz: str | None = None,
    *,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time: str | None = None,
    stamps: Convention | None = None,
    file_tz: str | None = None,
    where: Filter | None = None,
    year: int | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    fill: Fill | None = None,
) -> pd.Series:
    """One column of a CSV, xlsx or EPW file, as floats in the file's own unit, by the start of each interval.

    Args:
        column: The header, or a start of it that no other header has. None takes the only column of numbers.
        tz: The zone of the result, and of the file's clock unless the file names another.
        time: The header of the column with the times.
        stamps: Whether a row's time is the start of its interval, its end, or inside it.
        file_tz: The zone of the file's clock, where that is not `tz`.
        where: Only the rows with these values, as in {"Zone": "North"}.
        year: Lay the series onto this year, date by date.
        start: Use the file from here on. Faults before it do not matter.
        end: Use it up to, not including, this time.
        fill: How to fill gaps, with a warning that lists them. Without it they are errors.

    `sheet`, `dayfirst`, `decimal`, `encoding`, `time` and `stamps` are needed only where the file leaves them open.
    The error says so.
    """
    reading = Reading.of(
        Path(path),
        where,
        tz=tz,
        sheet=sheet,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        time=time,
        stamps=stamps,
        file_tz=file_tz,
    )
    found = Sheet(Path(path), reading)
    position = found.find(column)
    return _with_notes(lambda: Readout(found, Use(Span(start, end), year=year, fill=fill)).series(position))


def read_profiles(
    path: str | PathLike[str],
    columns: Columns | None = None,
    *,
    unit: str | None = None,
    tz: str | None = None,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time: str | None = None,
    stamps: Convention | None = None,
    file_tz: str | None = None,
    where: Filter | None = None,
    year: int | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    fill: Fill | None = None,
    counter: bool | None = None,
) -> pd.DataFrame:
    """A file as one wide DataFrame of profiles, in pandapower's units. Energy in each step becomes power.

    Args:
        columns: From a header (or its start) to the profile or profiles that it is, such as "load.3.p_mw". Other
            columns are then left out, and those that give the same power are added up. Without it, every header must
            name its profile.
        unit: Of the powers ("kW"), energies ("kWh") or prices ("ct/kWh"), unless a header such as "Load [kW]" or
            "house.p_kw" says it.
        counter: Whether the energies are a meter's running total.

    The other arguments are those of `read_series`.
    """
    reading = Reading.of(
        Path(path),
        where,
        tz=tz,
        sheet=sheet,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        time=time,
        stamps=stamps,
        file_tz=file_tz,
    )
    use = Use(Span(start, end), year=year, fill=fill, counter=counter)
    return _with_notes(lambda: as_profiles(Readout(Sheet(Path(path), reading), use), columns, unit))


def _with_notes(read: Callable[[], Found]) -> Found:
    """What was read carries its warnings, so that a result made from it can repeat them."""
    with heard_warnings() as heard:
        found = read()
    found.attrs |= {NOTES: heard} if heard else {}
    return found
