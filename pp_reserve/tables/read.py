"""Series and profiles from CSV and xlsx files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pp_reserve.errors import InputError, nearest, raise_any
from pp_reserve.tables.cells import refuse
from pp_reserve.tables.sheet import Sheet

# By the ending of pandapower's column name: what a value in each unit is multiplied by.
UNITS = {
    "price_per_mwh": {"/mwh": 1, "/kwh": 1e3, "ct/kwh": 10},
    "_mw": {"w": 1e-6, "kw": 1e-3, "mw": 1, "gw": 1e3},
    "_mvar": {"var": 1e-6, "kvar": 1e-3, "mvar": 1, "w": 1e-6, "kw": 1e-3, "mw": 1},
    "_mwh": {"wh": 1e-6, "kwh": 1e-3, "mwh": 1},
}
STATED_UNIT = re.compile(r"\s*[\[(]\s*([kmg]?(?:wh?|var)|[^\s/\])]{1,4}/[km]wh)\s*[\])]", re.IGNORECASE)


def read_series(
    path: str | PathLike[str],
    column: str,
    tz: str | None = None,
    *,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """One column of a CSV or xlsx file, as floats by time and in the file's own unit.

    Args:
        column: The header, or a start of it that no other header has.
        tz: The zone of the file's clock. Local time across a clock change needs it.
        sheet, dayfirst, decimal, encoding: Needed only where the file leaves them open; the error then says so.
    """
    found = Sheet(Path(path), tz, sheet, dayfirst, decimal, encoding)
    return found.series(found.find(str(column)))


def read_profiles(
    path: str | PathLike[str],
    columns: Mapping[str, str | list[str]] | None = None,
    *,
    unit: str | None = None,
    tz: str | None = None,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """A file as one wide DataFrame of profiles, in pandapower's units.

    Args:
        columns: From a header (or its start) to the profile or profiles that it is, such as "load.3.p_mw". Other
            columns are then left out. Without it, every header must name its profile.
        unit: Of the powers ("kW") or prices ("ct/kWh"), where a header such as "Load [kW]" or "house.p_kw" does not say.
    """
    found = Sheet(Path(path), tz, sheet, dayfirst, decimal, encoding)
    if columns is None:
        wanted = [(c, STATED_UNIT.sub("", found.headers[c])) for c in found.columns]
    else:
        wanted = [
            (found.find(name), target)
            for name, targets in columns.items()
            for target in ([targets] if isinstance(targets, str) else targets)
        ]
    profiles, problems, unit_used = {}, [], unit is None
    for c, target in wanted:
        try:
            name, factor, used = _in_pandapower_units(found.path, found.headers[c], target, unit)
            if name in profiles or not name:
                refuse(
                    found.path,
                    "two columns give this profile" if name else "a column has no header",
                    "Give each its own",
                    name,
                )
            profiles[name], unit_used = found.series(c) * factor, unit_used or used
        except InputError as error:
            problems += error.problems
    raise_any(problems)
    if not unit_used:
        refuse(
            found.path,
            f"the unit {unit!r} fits none of its columns",
            nearest(unit, ["W", "kW", "MW", "kvar", "EUR/kWh", "ct/kWh"]),
        )
    return pd.DataFrame(profiles)


def _in_pandapower_units(path: Path, header: str, target: str, unit: str | None) -> tuple[str, float, bool]:
    """The profile's name, its factor, and whether `unit` applied."""
    element, dot, column = target.rpartition(".")
    stated: Any = STATED_UNIT.search(header)
    stated = stated and stated[1]
    if small := re.fullmatch(r"(.*_)(kw|kvar|kwh)", column.lower()):
        column, stated = f"{small[1]}m{small[2][1:]}", f"/{small[2]}" if small[1].endswith("per_") else small[2]
    elif own := re.search(r"_(kw|kvar)$", header.lower()):
        stated = own[1]
    if not dot:
        return target, 1.0, False
    name = f"{element}.{column.lower()}"
    factors = next((table for ending, table in UNITS.items() if name.endswith(ending)), {})

    def factor_of(text: str | None) -> float | None:
        key = (text or "").lower().replace(" ", "")
        return factors.get(re.sub(r"^(cent|c|p|rp)/", "ct/", key)) or factors.get(
            key[key.find("/") :] if "/" in key else key
        )

    by_header, by_option = factor_of(stated), factor_of(unit)
    if stated and factors and by_header is None:
        refuse(path, f"its unit, {stated}, is not that of {name}", "Convert it; energy per step is not power", header)
    if by_header and by_option and by_header != by_option:
        refuse(path, f"its header says {stated}, but unit is {unit!r}", "Leave unit out", header)
    return name, by_header or by_option or 1.0, by_option is not None
