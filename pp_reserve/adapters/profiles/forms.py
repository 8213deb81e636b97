"""Profiles in any accepted form, sorted into frames by table and column."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from itertools import compress
from os import PathLike
from typing import Any

import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.errors import InputError, Problem, nearest
from pp_reserve.system.system import TABLES
from pp_reserve.tables.read import read_profiles

Key = tuple[str, str]

# Tables of time x element by (table, column); or series by a header such as "load.3.p_mw", also as one wide table.
GivenProfiles = Mapping[Key, pd.DataFrame] | Mapping[str, pd.Series | pd.DataFrame] | pd.DataFrame | None

# A per-unit series scales this column of the elements that name it. The suffixes are SimBench's.
PER_UNIT = {"": "p_mw", "_pload": "p_mw", "_qload": "q_mvar"}
SIMBENCH_TABLES = {"load": ("load",), "renewables": ("sgen",), "powerplants": ("gen", "sgen"), "storage": ("storage",)}
FORMS = "Give {(table, column): DataFrame}, or one DataFrame with headers such as 'load.3.p_mw'"


def sorted_frames(net: Net, profiles: Any, problems: list[Problem]) -> list[tuple[Key, pd.DataFrame]]:
    """Frames of time x element index. Each still has its own time index, and a key may come more than once."""
    if profiles is None:
        return []
    if isinstance(profiles, str | PathLike):
        try:
            profiles = read_profiles(profiles)
        except InputError as error:
            problems += error.problems
            return []
    if isinstance(profiles, pd.Series):
        profiles = profiles.to_frame()
    if isinstance(profiles, pd.DataFrame):
        return list(_from_wide(net, profiles, TABLES, problems))
    if not isinstance(profiles, Mapping):
        problems.append(Problem("profiles", None, None, f"got a {type(profiles).__name__}", FORMS))
        return []
    frames: list[tuple[Key, pd.DataFrame]] = []
    # Series that share an index are sorted together, since each pass goes through all the net's names.
    named: list[dict[Any, pd.Series]] = []
    for key, frame in profiles.items():
        if not isinstance(frame, pd.DataFrame | pd.Series):
            message = f"got a {type(frame).__name__}, which has no time index"
            problems.append(Problem("profiles", str(key), None, message, FORMS))
        elif isinstance(key, tuple) and len(key) == 2:
            frames += _from_keyed(net, key, frame, problems)
        elif isinstance(frame, pd.Series):
            if not named or not next(iter(named[-1].values())).index.identical(frame.index):
                named.append({})
            named[-1][key] = frame
        elif key in SIMBENCH_TABLES:
            frames += _from_wide(net, frame, SIMBENCH_TABLES[key], problems, library=True)
        else:
            problems.append(Problem("profiles", str(key), None, "this key is not known", FORMS))
    for columns in named:
        wide = pd.DataFrame(
            {key: series.to_numpy() for key, series in columns.items()}, next(iter(columns.values())).index
        )
        frames += _from_wide(net, wide, TABLES, problems)
    return frames


def _is_table(net: Net, name: Hashable) -> bool:
    return isinstance(name, str) and isinstance(net.get(name), pd.DataFrame) and not name.startswith(("res_", "_"))


def _from_keyed(net: Net, key: Key, frame: Any, problems: list[Problem]) -> Iterator[tuple[Key, pd.DataFrame]]:
    """A profile that was given under (table, column)."""
    table, column = key
    if not _is_table(net, table):
        problems.append(Problem(str(table), column, None, "the net has no such table", nearest(table, TABLES)))
        return
    labels = {str(index): index for index in net[table].index}
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(net[table].index[0] if len(labels) == 1 else frame.name)
    known = [str(label) in labels for label in frame.columns]
    for label in frame.columns[[not is_known for is_known in known]]:
        message = "has a profile but is not in the net"
        problems.append(Problem(table, column, label, message, f"Label the columns with indices of net.{table}"))
    if any(known):
        frame = frame if all(known) else frame.loc[:, known]
        yield key, frame.set_axis([labels[str(label)] for label in frame.columns], axis=1)


def _from_wide(
    net: Net, wide: pd.DataFrame, tables: tuple[str, ...], problems: list[Problem], library: bool = False
) -> Iterator[tuple[Key, pd.DataFrame]]:
    """A `library`, as SimBench's net.profiles, may hold series that no element uses."""
    wide = with_time_index(wide, problems)
    users: dict[str, list[tuple[str, str, Any]]] = {}
    names: dict[str, list[tuple[str, Any]]] = {}
    for table in tables:
        for index, name in _texts(net[table], "name"):
            names.setdefault(str(name), []).append((table, index))
        for index, name in _texts(net[table], "profile"):
            for suffix, column in PER_UNIT.items():
                users.setdefault(f"{name}{suffix}", []).append((table, column, index))

    counts = Counter(name.casefold() for name in {*users, *names})
    spelt = {name.casefold(): name for name in (*users, *names) if counts[name.casefold()] == 1}
    found: dict[Key, list[pd.Series]] = {}
    for label, series in wide.items():
        header = ".".join(map(str, label)) if isinstance(label, tuple) else str(label)
        name, _, column = header.rpartition(".")
        by_index = re.fullmatch(r"(\w+)\.(-?\d+)", name.lower())
        # Letter case counts only where it tells two names apart.
        if header not in users and name not in names:
            header, name = spelt.get(header.casefold(), header), spelt.get(name.casefold(), name)
        column = column.lower()
        if header in users:
            per_unit = pd.to_numeric(series, errors="coerce")
            for table, column, index in users[header]:
                if column in net[table]:
                    found.setdefault((table, column), []).append(per_unit.rename(index) * net[table].at[index, column])
        elif by_index and _is_table(net, by_index[1]):
            found.setdefault((by_index[1], column), []).append(series.rename(int(by_index[2])))
        elif len(names.get(name, [])) == 1:
            table, index = names[name][0]
            found.setdefault((table, column), []).append(series.rename(index))
        elif name in names:
            remedy = "Use a header such as '{}.{}.{}'".format(*names[name][0], column)
            problems.append(Problem("profiles", header, None, f"{len(names[name])} elements have this name", remedy))
        elif not library:
            known = [*users, *(f"{name}.{column if '.' in header else 'p_mw'}" for name in names)]
            remedy = f"Write '<table>.<index>.<column>' or '<element name>.<column>'. {nearest(header, known)}"
            problems.append(Problem("profiles", header, None, "this header names no element", remedy))
    for key, columns in found.items():
        yield from _from_keyed(net, key, pd.concat(columns, axis=1) if columns[1:] else columns[0].to_frame(), problems)


def _texts(frame: pd.DataFrame, column: str) -> list[tuple[Any, Any]]:
    """Those that are set, each with its index."""
    return list(compress(frame[column].items(), pd.notna(frame[column].to_numpy()))) if column in frame else []


def with_time_index(wide: pd.DataFrame, problems: list[Problem]) -> pd.DataFrame:
    if "time" not in wide.columns:
        return wide
    stamps, wide = wide["time"], wide.drop(columns="time")
    if stamps.dtype != object:
        return wide.set_axis(pd.Index(stamps))
    try:
        # SimBench writes German wall-clock time, with the repeated hour of October.
        local = pd.DatetimeIndex(pd.to_datetime(stamps, format="%d.%m.%Y %H:%M"))
        return wide.set_axis(local.tz_localize("Europe/Berlin", ambiguous=~local.duplicated()))
    except Exception:  # the time zone library raises classes of its own
        problems.append(Problem("profiles", "time", None, "it holds text", "Convert it with pandas.to_datetime"))
        return wide.iloc[:, :0]
