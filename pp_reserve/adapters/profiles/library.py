"""The per-unit series that a net carries with it, as SimBench's do."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.adapters.profiles.forms import PER_UNIT, SIMBENCH_TABLES, with_time_index
from pp_reserve.errors import Problem, raise_any

UNUSED = (
    "The net has profiles of its own, which are not used: its loads and generation keep one value. "
    "Pass profiles=net.profiles, or set net_profiles = true in a study file."
)


def has_library(net: Net) -> bool:
    library = net.get("profiles")
    return isinstance(library, dict) and any(
        isinstance(frame, pd.DataFrame) and len(frame.columns.drop("time", errors="ignore"))
        for frame in library.values()
    )


def library_series(net: Net, also: Iterable[str] = ()) -> pd.DataFrame:
    """Those that loads and generators name in their `profile`, and those `also` named. Storage is left to the plan."""
    problems: list[Problem] = []
    found = []
    for name, frame in net.profiles.items():
        if name == "storage" or name not in SIMBENCH_TABLES:
            continue
        named = {*also, *(own for table in SIMBENCH_TABLES[name] for own in net[table].get("profile", ()))}
        wanted = {f"{own}{suffix}" for own in named for suffix in PER_UNIT}
        if used := [column for column in frame if column in wanted]:
            found.append(with_time_index(frame[[*used, *frame.columns.intersection(["time"])]], problems))
    raise_any(problems)
    table = pd.concat(found, axis=1) if found else pd.DataFrame()
    return table.loc[:, ~table.columns.duplicated()].rename_axis("time")


def unused_library(net: Net, each: list[Profiles]) -> list[str]:
    """A warning, if no load or generator has a profile. With some, the user has chosen."""
    given = {key for profiles in each for key in profiles.frames}
    return [UNUSED] * (has_library(net) and not given & {(table, "p_mw") for table in ("load", "sgen", "gen")})
