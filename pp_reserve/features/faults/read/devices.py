"""pandapower's fuses and relays, as time-current curves. Only the attributes of the finished objects are read."""

from __future__ import annotations

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.arrays import Floats
from pp_reserve.errors import Problem
from pp_reserve.features.faults.data import Curve, Device
from pp_reserve.system.names import Names

HOME = "pandapower.protection.protection_devices."
SETTINGS = {"DTOC": ("I_g", "I_gg", "t_g", "t_gg"), "IDMT": ("I_s", "tms", "t_grade", "k", "alpha")}
SETTINGS["IDTOC"] = SETTINGS["DTOC"] + SETTINGS["IDMT"]
# With so many, a curve is within 0.01 % of pandapower's.
POINTS = 1000
SHORTEST_S = 1e-6


class _UnreadableError(Exception):
    """With what is wrong, and the remedy."""


def devices_in_service(net: Net) -> pd.Series:
    rows = net.get("protection")
    if not isinstance(rows, pd.DataFrame) or not len(rows):
        return pd.Series(dtype=object)
    own = [bool(getattr(device, "in_service", True)) for device in rows["object"]]
    return rows["object"][rows["in_service"].astype(bool) & np.array(own)]


def read_devices(net: Net, names: Names, problems: list[Problem]) -> list[Device]:
    found = []
    for index, given in devices_in_service(net).items():
        try:
            found.append(_device(net, given, names))
        except _UnreadableError as error:
            problems.append(Problem("protection", None, index, *error.args))
    return found


def _device(net: Net, given: Any, names: Names) -> Device:
    """A subclass may do anything, so only pandapower's own classes count."""
    kind = f"{type(given).__module__}.{type(given).__name__}".removeprefix(HOME)
    if kind not in ("fuse.Fuse", "ocrelay.OCRelay"):
        remedy = "Model it as pandapower's Fuse with its curve, or as an OCRelay"
        raise _UnreadableError(f"it is not known when a {type(given).__name__} acts", remedy)
    if (switch := given.switch_index) not in net.switch.index:
        raise _UnreadableError(f"switch {switch} is not in the net", "Put it on a switch, or remove it")
    word, own = "fuse" if kind == "fuse.Fuse" else "relay", getattr(given, "name", None)
    label = " ".join(own.split()) if isinstance(own, str) and own.strip() else names.of("switch", switch)
    label = f"at {label}" if label == f"switch {switch}" else label
    name = label if word in label.lower() else f"{word} {label}"
    return _fuse(net, given, name) if word == "fuse" else Device(name, switch, _relay(given), False)


def _fuse(net: Net, given: Any, name: str) -> Device:
    curves, types = net.get("characteristic"), net.std_types.get("fuse", {})
    ends = given.i_start_a, given.i_stop_a
    if curves is None or given.characteristic_index not in curves.index or None in ends:
        raise _UnreadableError("the fuse has no curve", "Give it a standard fuse_type, or call create_characteristic")
    amperes = np.geomspace(*ends, POINTS)
    seconds = np.asarray(curves.at[given.characteristic_index, "object"](amperes), dtype=float)
    if not (seconds > 0).all():
        raise _UnreadableError("the fuse's curve has times that are not above 0", "Correct its characteristic")
    own: tuple[Curve, ...] = (_falling(amperes, seconds),)
    standard = types.get(given.fuse_type)
    if standard and standard["t_total"] and any(_spans(standard[x], ends) for x in ("x_min", "x_total")):
        own = _of_type(standard)
    fuse = Device(name, given.switch_index, own, True, float(given.rated_i_a))
    # As in "Siemens NH-1-63" and "HV 63A", the first word names the series.
    series = [row for kind, row in types.items() if standard and kind.split()[0] == given.fuse_type.split()[0]]
    smaller = sorted((row for row in series if row["i_rated_a"] < fuse.rated_a), key=lambda row: -row["i_rated_a"])
    return replace(
        fuse, smaller=tuple(replace(fuse, curves=_of_type(row), rated_a=row["i_rated_a"]) for row in smaller)
    )


def _spans(amperes: Any, ends: tuple[float, float]) -> bool:
    return bool(amperes) and (min(amperes), max(amperes)) == ends


def _of_type(row: dict[str, Any]) -> tuple[Curve, ...]:
    """Where a type has both, the fault lasts until the total clearing time, whichever curve was selected."""
    from scipy.interpolate import PchipInterpolator

    found: list[Curve] = []
    for name in (name for name in ("avg", "total", "min") if row[f"t_{name}"]):
        amperes = np.geomspace(min(row[f"x_{name}"]), max(row[f"x_{name}"]), POINTS)
        logs = PchipInterpolator(np.log(row[f"x_{name}"]), np.log(row[f"t_{name}"]))(np.log(amperes))
        found.append(_falling(amperes, np.exp(logs))._replace(opens=not found))
    return tuple(found)


def _falling(amperes: Floats, seconds: Floats) -> Curve:
    """Less current never melts a fuse sooner. Beyond its curve, it melts at a constant I²t."""
    return Curve(amperes, np.maximum.accumulate(seconds[::-1])[::-1], -2.0)


def _relay(given: Any) -> tuple[Curve, ...]:
    if (needed := SETTINGS.get(given.oc_relay_type)) is None:
        raise _UnreadableError(f"{given.oc_relay_type!r} is no type of relay", "Use DTOC, IDMT or IDTOC")
    for name in needed:
        value = getattr(given, name, None)
        if not isinstance(value, numbers.Real) or not 0 <= float(value) < np.inf or (name[0] != "t" and not value):
            raise _UnreadableError(f"the relay's {name} is {value!r}", "Set it on the relay")
    found: list[Curve] = []
    if "I_g" in needed:
        # Above I_gg pandapower takes t_gg alone, even if that is the longer.
        for start_ka, seconds in ((given.I_gg, given.t_gg), (given.I_g, given.t_g)):
            ends_ka = given.I_gg if found and given.t_gg > seconds else 1e9
            if start_ka < ends_ka:
                found.append(Curve(1e3 * np.array([start_ka, ends_ka]), np.full(2, max(seconds, SHORTEST_S)), np.inf))
    if "I_s" in needed:
        most = min(given.I_g, given.I_gg) / given.I_s if found else 1e5
        if most > 1.001:
            times = 1 + np.geomspace(1e-4, most - 1, POINTS)
            seconds = given.tms * given.k / (times**given.alpha - 1) + given.t_grade
            found.append(Curve(1e3 * given.I_s * times, seconds.clip(SHORTEST_S), np.inf if found else 0.0))
    return tuple(found)
