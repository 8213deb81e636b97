"""Rules and settings as plain records, for study files and saved plans."""

from __future__ import annotations

import datetime
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from pp_reserve.errors import bad_option, nearest, raise_any
from pp_reserve.system.bounded_reserve import BoundedReserve
from pp_reserve.system.chance_reserve import ChanceReserve
from pp_reserve.system.contract import VariabilityContract
from pp_reserve.system.fixed_reserve import FixedReserve
from pp_reserve.system.info_gap import InfoGapReserve
from pp_reserve.system.ride_through import RideThrough
from pp_reserve.system.tracking import Tracking

RULES = (FixedReserve, ChanceReserve, RideThrough, BoundedReserve, InfoGapReserve)
KINDS = {kind.__name__: kind for kind in (*RULES, VariabilityContract, Tracking)}


def to_record(value: Any) -> Any:
    if type(value).__name__ in KINDS:
        return {"rule": type(value).__name__} | {name: to_record(item) for name, item in vars(value).items()}
    if isinstance(value, tuple | list | set | np.ndarray) or hasattr(value, "to_list"):
        return [to_record(item) for item in value]
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():.0f}s"
    return value.item() if isinstance(value, np.generic) else value


def from_record(record: Any) -> Any:
    if isinstance(record, list):
        return [from_record(item) for item in record]
    if not isinstance(record, dict):
        return record
    name = record.get("rule")
    if not isinstance(name, str) or name not in KINDS:
        raise_any([bad_option("rule", f"{name!r} is not known", nearest(name, [rule.__name__ for rule in RULES]))])
    return made_from(KINDS[str(name)], {key: from_record(item) for key, item in record.items() if key != "rule"})


def made_from(kind: Any, given: dict[str, Any]) -> Any:
    """A dataclass from keys that a user typed."""
    known = {field.name: field for field in fields(kind) if field.init}
    problems = [
        bad_option(key, f"{kind.__name__} has no such key", nearest(key, known)) for key in given if key not in known
    ]
    for name, field in known.items():
        if name not in given and field.default is MISSING and field.default_factory is MISSING and not problems:
            problems.append(bad_option(name, f"{kind.__name__} needs it", "Give it a value"))
    raise_any(problems)
    return kind(**given)
