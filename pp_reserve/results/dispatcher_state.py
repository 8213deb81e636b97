"""The steps that a dispatcher has taken, as one JSON text."""

from __future__ import annotations

import json

import numpy as np

from pp_reserve.arrays import Array
from pp_reserve.system.stored import Record, from_record, to_record
from pp_reserve.system.tracking import Tracking

STATE_FORMAT_VERSION = 1
# One step: the fields of its measurement and of its decision.
StepRecord = dict[str, Array]


def state_text(fingerprint: str, tracking: Tracking, history: list[StepRecord]) -> str:
    steps = [{name: _plain(values) for name, values in step.items()} for step in history]
    record = {"format_version": STATE_FORMAT_VERSION, "plan": fingerprint, "tracking": to_record(tracking)}
    return json.dumps(record | {"steps": steps})


def read_state(text: str, fingerprint: str) -> tuple[Tracking, list[StepRecord]]:
    """Raises a ValueError, KeyError or TypeError if it is damaged or belongs to another plan."""
    stored = json.loads(text)
    if stored["format_version"] > STATE_FORMAT_VERSION:
        raise ValueError("a newer pp_reserve wrote it")
    if stored["plan"] != fingerprint:
        raise ValueError("it belongs to another plan")
    steps = [{name: np.array(values, dtype=float) for name, values in step.items()} for step in stored["steps"]]
    return from_record(stored["tracking"]), [step | {"available": step["available"] > 0.5} for step in steps]


def _plain(values: Array) -> Record:
    """JSON has no NaN and no infinity; numpy reads them back from null and "inf"."""
    numbers = np.asarray(values, dtype=float)
    plain = numbers.astype(object)
    plain[np.isnan(numbers)], plain[np.isinf(numbers)] = None, "inf"
    return plain.tolist()
