"""A measured series scaled, and spread over several elements."""

from __future__ import annotations

import math
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.forms import sorted_frames
from pp_reserve.errors import Problem, raise_any
from pp_reserve.system.stored import Keys
from pp_reserve.tables.cells import refuse
from pp_reserve.tables.units import conversion

Targets = dict[str, list[str]]


def with_every_element(path: Path, columns: Keys, net: Net | None) -> Targets:
    """With "load.*.p_mw" written out for each load that is in service."""

    def written_out(target: str) -> list[str]:
        if net is None or not (found := re.fullmatch(r"(\w+)\.\*\.(\w+)", target)):
            return [target]
        table = net.get(found[1])
        if not isinstance(table, pd.DataFrame) or "in_service" not in table or not table["in_service"].any():
            refuse(path, f"the net has no {found[1]} in service", "Name another table, as in 'load.*.p_mw'", target)
        return [f"{found[1]}.{index}.{found[2]}" for index in table.index[table["in_service"].astype(bool)]]

    return {
        header: [one for target in ([targets] if isinstance(targets, str) else targets) for one in written_out(target)]
        for header, targets in columns.items()
    }


def shaped(path: Path, frame: pd.DataFrame, columns: Targets | None, entry: Keys, net: Net | None) -> pd.DataFrame:
    """`attrs["implied"]` names the profiles that follow from a spread, and that another file may replace."""
    for key in ("scale", "peak", "offset"):
        if key in entry and (isinstance(entry[key], bool) or not math.isfinite(entry[key])):
            refuse(path, f"{key} is {entry[key]!r}", "Give a number")
    if "peak" in entry:
        if "scale" in entry:
            refuse(path, "it has both scale and peak", "Keep one")
        if (frame.max() <= 0).any():
            refuse(
                path, "it is never above 0 in the study's span, so it has no peak", "Use scale", frame.max().idxmin()
            )
        frame = frame / frame.max() * entry["peak"]
    frame = frame * entry.get("scale", 1) + entry.get("offset", 0)
    if entry.get("spread", False) is False or net is None:
        return frame
    # Columns that are added up are spread once.
    groups = list({frozenset(targets): targets for targets in (columns or {}).values()}.values())
    named = Counter(conversion(path, "", None, target, None).name for targets in groups for target in targets)
    if shared := [name for name, count in named.items() if count > 1]:
        remedy = "Name the same elements for each column that is added"
        refuse(path, "columns that are spread in different ways give this profile", remedy, shared[0])
    groups = [targets for targets in groups if len(targets) > 1]
    if not columns:
        refuse(path, "spread needs the elements to spread over", 'Name them, as in columns = { Meter = "load.*.p_mw" }')
    found, implied = dict(frame.items()), {}
    for targets in groups:
        names = [conversion(path, "", None, target, None).name for target in targets]
        places = _places(path, frame[names], net)
        for name, (table, index, column), share in zip(
            names, places, _shares(path, places, entry["spread"], net), strict=True
        ):
            found[name] = frame[name] * share
            p_mw, q_mvar = (net[table].at[index, own] if own in net[table] else 0 for own in ("p_mw", "q_mvar"))
            if (table, column) == ("load", "p_mw") and p_mw and q_mvar:
                implied[f"load.{index}.q_mvar"] = found[name] * q_mvar / p_mw
    result = pd.DataFrame(implied | found)
    result.attrs["implied"] = set(implied) - set(found)
    return result


def _places(path: Path, frame: pd.DataFrame, net: Net) -> list[tuple[str, int, str]]:
    """The table, index and column of each profile."""
    problems: list[Problem] = []
    places = []
    by_index = [re.fullmatch(r"(load|sgen|gen|storage)\.(\d+)\.(\w+)", name) for name in frame]
    for name, direct in zip(frame, by_index, strict=True):
        if direct and int(direct[2]) in net[direct[1]].index:
            found = [(direct[1], int(direct[2]), direct[3])]
        else:
            frames = sorted_frames(net, frame[[name]].iloc[:1], problems)
            found = [(table, index, column) for (table, column), own in frames for index in own]
        raise_any(problems)
        if len(found) != 1 or "." not in name or found[0][2] not in ("p_mw", "q_mvar"):
            refuse(path, "only the p_mw or q_mvar of single elements can be spread", "Leave spread out", name)
        places += found
    return places


def _shares(path: Path, places: list[tuple[str, int, str]], spread: bool | list[float], net: Net) -> np.ndarray:
    """Of the series, for each profile: so that the powers add up to it after the net's scaling."""

    def values(column: str | None, default: float) -> np.ndarray:
        found = [net[table].get(column or own, {}).get(index, default) for table, index, own in places]
        return np.nan_to_num(np.array(found, float), nan=default)

    scaling = values("scaling", 1) * values("in_service", 1)
    if spread is True:
        weights = values(None, 0) * scaling
        if weights.sum() == 0 or weights.min() < 0 < weights.max():
            message = "the elements' powers in the net give no shares, since they are all 0 or differ in sign"
            refuse(path, message, "Give the shares, as in spread = [2, 1, 1]")
    else:
        assert isinstance(spread, list)
        usable = all(type(share) in (int, float) and 0 <= share < math.inf for share in spread)
        if len(spread) != len(places) or not usable or not sum(spread):
            refuse(path, f"spread is {spread!r}", f"Give true, or {len(places)} shares of 0 or more")
        weights = np.array(spread, float)
        if lost := [place for place, weight, own in zip(places, weights, scaling, strict=True) if weight and not own]:
            refuse(
                path,
                "{} {} is out of service or scaled to 0, so its share would be lost".format(*lost[0]),
                "Give it the share 0",
            )
    return np.divide(weights / weights.sum(), scaling, out=np.zeros(len(places)), where=scaling != 0)
