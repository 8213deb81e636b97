"""Series and profiles from CSV and xlsx files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pp_reserve.errors import InputError, listed, nearest, raise_any, warn
from pp_reserve.tables.cells import refuse
from pp_reserve.tables.sheet import Sheet

# By the ending of pandapower's column name: what a value in each unit is multiplied by.
UNITS = {
    "price_per_mwh": {"/mwh": 1, "/kwh": 1e3, "ct/kwh": 10},
    "_mw": {"w": 1e-6, "kw": 1e-3, "mw": 1, "gw": 1e3},
    "_mvar": {"var": 1e-6, "kvar": 1e-3, "mvar": 1, "w": 1e-6, "kw": 1e-3, "mw": 1},
    "_mwh": {"wh": 1e-6, "kwh": 1e-3, "mwh": 1},
}
_PRICE = r"[^\s/\[\](),_.]{1,10}(?: ?/ ?| per )[km]wh"
_UNIT = rf"[kmg]?(?:wh?|var)|{_PRICE}"
BRACKETED_UNIT = re.compile(rf"\s*[\[(]\s*(?:in )?({_UNIT})\s*[\])]", re.IGNORECASE)
# Without brackets, the W of "Feeder W" and the kW of "PV 5 kW" are part of a name.
LAST_UNIT = re.compile(
    rf"\s+in ({_UNIT})$|(?:^|[\s,]+)({_PRICE})$|(?<![\d\s,])[\s,]+(?:/ )?([kmg](?:wh?|var))$", re.IGNORECASE
)
# Units that only repeat what a profile's name says.
SAME_UNIT = {
    "price_per_mwh": "[€$£¥]|EUR|USD|GBP|CHF|CNY",
    "_pu": r"p\.?u\.?",
    "_percent": "%",
    "kg_per_s": "kg/s",
}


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

    `sheet`, `dayfirst`, `decimal` and `encoding` are needed only where the file leaves them open. The error says so.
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
        unit: Of the powers ("kW") or prices ("ct/kWh"), unless a header such as "Load [kW]" or "house.p_kw" says it.
    """
    found = Sheet(Path(path), tz, sheet, dayfirst, decimal, encoding)
    if columns is None:
        remarks = [
            position
            for position in found.columns
            if not re.search(r"\.\w", found.headers[position]) and found.is_text(position)
        ]
        if remarks == found.columns:
            refuse(found.path, "no column holds numbers", "Give a column of numbers beside the times")
        if remarks:
            warn(f"{found.path}: left out, since they hold text: {listed(found.headers[own] for own in remarks)}.")
        wanted = [
            (position, _profile_name(found.headers[position])) for position in found.columns if position not in remarks
        ]
    else:
        wanted = [
            (found.find(name), target)
            for name, targets in columns.items()
            for target in ([targets] if isinstance(targets, str) else targets)
        ]
    profiles, problems, unit_used = {}, [], unit is None
    for position, target in wanted:
        try:
            name, factor, used = _in_pandapower_units(found.path, found.headers[position], target, unit)
            if name in profiles or not name:
                refuse(
                    found.path,
                    "two columns give this profile" if name else "a column has no header",
                    "Give each its own",
                    name,
                )
            profiles[name], unit_used = found.series(position) * factor, unit_used or used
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


def _profile_name(header: str) -> str:
    """Without its unit, and with "Wind.P MW" as "Wind.p_mw"."""
    element, dot, column = header.rpartition(".")
    words = "_".join(column.lower().split())
    if dot and re.fullmatch(r"((min|max)_)?[pqe]_[km](wh?|var)|(buy|sell)_price_per_[km]wh|vm_pu|in_service", words):
        return f"{element}.{words}"
    for ending, unit in SAME_UNIT.items():
        header = re.sub(rf"(?<={ending})\s*[\[(](?:{unit})[\])]$", "", header, flags=re.IGNORECASE)
    header = BRACKETED_UNIT.sub("", header)
    return LAST_UNIT.sub("", header) if dot else header


def _in_pandapower_units(path: Path, header: str, target: str, unit: str | None) -> tuple[str, float, bool]:
    """The profile's name, its factor, and whether `unit` applied."""
    element, dot, column = target.rpartition(".")
    stated: Any = BRACKETED_UNIT.search(header) or LAST_UNIT.search(header)
    stated = stated and stated[stated.lastindex]
    if small := re.fullmatch(r"(.*_)(kw|kvar|kwh)", column.lower()):
        column, stated = f"{small[1]}m{small[2][1:]}", f"/{small[2]}" if small[1].endswith("per_") else small[2]
    elif own := re.search(r"[_/](kw|kvar)$", header.lower()):
        stated = own[1]
    if not dot:
        return target, 1.0, False
    name = f"{element}.{column.lower()}"
    factors = next((table for ending, table in UNITS.items() if name.endswith(ending)), {})

    def factor_of(text: str | None) -> float | None:
        key = (text or "").lower().replace(" per ", "/").replace(" ", "")
        return factors.get(re.sub(r"^((euro)?cents?|c|¢|p|pence|rp|[oöø]re)/", "ct/", key)) or factors.get(
            key[key.find("/") :] if "/" in key else key
        )

    by_header, by_option = factor_of(stated), factor_of(unit)
    if stated and factors and by_header is None:
        refuse(path, f"its unit, {stated}, is not that of {name}", "Convert it; energy per step is not power", header)
    if by_header and by_option and by_header != by_option:
        refuse(path, f"its header says {stated}, but unit is {unit!r}", "Leave unit out", header)
    return name, by_header or by_option or 1.0, by_option is not None
