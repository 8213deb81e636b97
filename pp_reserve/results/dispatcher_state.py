"""The steps that a dispatcher has taken, as one JSON text."""

from __future__ import annotations

import json
from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Array
from pp_reserve.nesting import from_json
from pp_reserve.system.stored import Record, from_record, to_record
from pp_reserve.system.system import System
from pp_reserve.system.tracking import HOURLY_WEIGHT_MW, Tracking

STATE_FORMAT_VERSION = 2
# How a dispatcher of version 1 went about it, and so goes on.
SETTINGS_OF_VERSION_1 = {"tie_first": True, "interpolate": False, "storage_return_h": 0, "starts_units": False}
# One step: the fields of its measurement and of its decision.
StepRecord = dict[str, Array]


class Stored(NamedTuple):
    tracking: Tracking
    history: list[StepRecord]
    replans: list[StepRecord]  # each is a track for the rest of the day


def state_text(fingerprint: str, stored: Stored) -> str:
    record = {"format_version": STATE_FORMAT_VERSION, "plan": fingerprint, "tracking": to_record(stored.tracking)}
    for key, rows in (("steps", stored.history), ("replans", stored.replans)):
        record[key] = [{name: plain(values) for name, values in row.items()} for row in rows]
    return json.dumps(record)


def read_state(text: str, fingerprint: str | None, system: System) -> Stored:
    """Raises a ValueError, KeyError or TypeError if it is damaged or belongs to another plan than this system's."""
    stored = from_json(text)
    if stored["format_version"] > STATE_FORMAT_VERSION:
        raise ValueError("a newer pp_reserve wrote it")
    if fingerprint is not None and stored["plan"] != fingerprint:
        raise ValueError("it belongs to another plan")
    if stored["format_version"] == 1:
        stored = _from_version_1(stored, system)
    steps, replans = (
        [{name: np.array(values, dtype=float) for name, values in row.items()} for row in stored[key]]
        for key in ("steps", "replans")
    )
    history = [step | {"available": step["available"] > 0.5} for step in steps]
    return Stored(from_record(stored["tracking"]), history, replans)


def _from_version_1(stored: Record, system: System) -> Record:
    """Its default weight was paid in each step, however long."""
    tracking = stored["tracking"] | SETTINGS_OF_VERSION_1
    if tracking["tracking_cost_per_mw2"] is None:
        tracking["tracking_cost_per_mw2"] = HOURLY_WEIGHT_MW / system.scale_mw
    uncalled = {"called_h": [None] * len(system.units), "fuel": plain(system.units.fuel_stock)}
    return {"tracking": tracking, "steps": [step | uncalled for step in stored["steps"]], "replans": []}


def plain(values: Array) -> Record:
    """JSON has no NaN and no infinity; numpy reads them back from null and "inf"."""
    numbers = np.asarray(values, dtype=float)
    plain = numbers.astype(object)
    plain[np.isnan(numbers)], plain[np.isinf(numbers)] = None, "inf"
    plain[numbers == -np.inf] = "-inf"
    return plain.tolist()
