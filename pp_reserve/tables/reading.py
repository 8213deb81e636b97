"""What a user says about a file, where the file itself leaves it open."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

import pandas as pd

from pp_reserve.tables.cells import refuse

Convention = Literal["start", "end", "inside"]
Filter = Mapping[str, str | float]


@dataclass(frozen=True)
class Reading:
    tz: str | None = None
    sheet: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    time: str | None = None
    stamps: str | None = None
    file_tz: str | None = None
    where: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, path: Path, where: Filter | None = None, **given: Any) -> Reading:
        if where is not None and not isinstance(where, Mapping):
            refuse(path, f"where is {where!r}", 'Give a header and its value, as in where={"Zone": "North"}')
        reading = cls(**given, where=tuple((str(key), str(value)) for key, value in (where or {}).items()))
        if reading.decimal not in (None, ".", ","):
            refuse(path, f"decimal is {reading.decimal!r}", "Give '.' or ','")
        if reading.stamps not in (None, *get_args(Convention)):
            refuse(path, f"stamps is {reading.stamps!r}", "Give 'start', 'end' or 'inside'")
        checked_zone(path, reading.tz)
        checked_zone(path, reading.file_tz)
        return reading


def checked_zone(path: Path, tz: str | None) -> str | None:
    try:
        pd.Timestamp(0, tz=tz)
    except Exception:  # each time zone library has its own class for it
        refuse(path, f"the time zone {tz!r} is not known", "Give a name such as 'Europe/Berlin', or '+01:00'")
    return tz
