"""A file's columns as profiles, in pandapower's units."""

from __future__ import annotations

import re
from collections.abc import Mapping

import pandas as pd

from pp_reserve.errors import InputError, listed, nearest, raise_any, warn
from pp_reserve.tables.cells import refuse
from pp_reserve.tables.readout import Readout
from pp_reserve.tables.sheet import Sheet
from pp_reserve.tables.stamps import HOUR
from pp_reserve.tables.units import NO_HINTS, Conversion, conversion, profile_name, rescaled_among, stated_in

Columns = Mapping[str, str | list[str]]


def wanted_columns(sheet: Sheet, columns: Columns | None) -> list[tuple[int, str]]:
    """Each column with the name of a profile that it gives."""
    if columns is not None:
        return [
            (sheet.find(name), target)
            for name, targets in columns.items()
            for target in ([targets] if isinstance(targets, str) else targets)
        ]
    remarks = [own for own in sheet.columns if not re.search(r"\.\w", sheet.headers[own]) and sheet.is_text(own)]
    if remarks == sheet.columns:
        refuse(sheet.path, "no column holds numbers", "Give a column of numbers beside the times")
    if remarks:
        warn(f"{sheet.path}: left out, since they hold text: {listed(sheet.headers[own] for own in remarks)}.")
    return [(own, profile_name(sheet.headers[own])) for own in sheet.columns if own not in remarks]


def as_profiles(readout: Readout, columns: Columns | None, unit: str | None) -> pd.DataFrame:
    sheet, path = readout.sheet, readout.path
    problems, unit_used = [], unit is None
    profiles: dict[str, pd.Series] = {}
    sources: dict[str, dict[int, bool]] = {}  # the columns of each profile, and whether they have a unit
    read: dict[tuple[int, bool], pd.Series] = {}
    for position, target in wanted_columns(sheet, columns):
        try:
            header = sheet.headers[position]
            hints = sheet.hints(position) if "." in target and target != header else NO_HINTS
            found = conversion(path, header, stated_in(header), target, unit, hints)
            others = sources.setdefault(found.name, {})
            if not found.name:
                refuse(path, "a column has no header", "Give each its own")
            if position in others:
                refuse(path, f"it is given {header!r} twice", "Name that column once", found.name)
            if others and not (columns and found.name.endswith(("_mw", "_mvar"))):
                remedy = "Give each its own. Only powers are added up, where columns names the same one for each"
                refuse(path, "two columns give this profile", remedy, found.name)
            others[position] = found.has_unit
            key = position, found.per_step
            read[key] = read[key] if key in read else readout.series(*key)
            series = read[key] * found.factor / _hours(readout, found, position)
            profiles[found.name] = profiles[found.name] + series if found.name in profiles else series
            unit_used = unit_used or found.by_option
        except InputError as error:
            problems += error.problems
    raise_any(problems)
    for name, own in sources.items():
        if any(own.values()) and (bare := [sheet.headers[position] for position in own if not own[position]]):
            message = f"only some of the columns that are added have a unit, and none is found for {listed(bare)}"
            refuse(path, message, "Pass the unit that they share, such as unit='kW', or put one in each header", name)
    _warn_of_bare_columns(sheet, sources)
    if not unit_used:
        known = ["W", "kW", "MW", "kWh", "kvar", "EUR/kWh", "ct/kWh"]
        refuse(path, f"the unit {unit!r} fits none of its columns", nearest(unit, known))
    return pd.DataFrame(profiles)


def _warn_of_bare_columns(sheet: Sheet, sources: dict[str, dict[int, bool]]) -> None:
    """A unit that is written once, as in "L1 [kW],L2", is often meant for the columns beside it too."""
    bare: dict[str, list[str]] = {}  # by the end of their profiles' names
    for name, own in sources.items():
        if not any(own.values()):
            bare.setdefault(name[name.rfind(".") :], []).extend(sheet.headers[position] for position in own)
    for ending, headers in bare.items():
        if other := rescaled_among([own for own in sheet.headers if own not in headers], ending):
            warn(
                f"{sheet.path}, {listed(dict.fromkeys(headers))}: no unit is found, so it is read as "
                f"{ending[1:]}, though the file has {other!r}. Pass the unit that they share, or put it in the header."
            )


def _hours(readout: Readout, found: Conversion, position: int) -> float:
    """What a value is divided by."""
    header = readout.sheet.headers[position]
    if not found.per_step:
        if readout.use.counter:
            refuse(readout.path, "a counter must be in a unit of energy", "Pass one, such as unit='kWh'", header)
        return 1.0
    if readout.step is None:
        message = "it holds energy, and the length of its step is not known"
        refuse(readout.path, message, "Give it two or more rows with times, or convert it to power", header)
    return float(readout.step / HOUR)
