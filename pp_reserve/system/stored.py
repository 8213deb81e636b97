"""Rules and settings as plain records, for study files and saved plans."""

from __future__ import annotations

import datetime
import json
from dataclasses import MISSING, fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pp_reserve.errors import bad_option, nearest, raise_any
from pp_reserve.features.frequency.rule import FrequencyLimits
from pp_reserve.system.contract import VariabilityContract
from pp_reserve.system.forecast_errors import ForecastErrors
from pp_reserve.system.products import ReserveProduct
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.system.rules.rule import OWN, ReserveRule, is_same, known_rules, rule_named, stored_name
from pp_reserve.system.tracking import Tracking

# What JSON or TOML holds, before it has been checked.
Record = Any
Keys = dict[str, Record]
Made = TypeVar("Made")
# What a saved ChanceReserve has for its history, which lies in files beside it.
ERRORS_IN_FILES = "inputs/errors"
SETTINGS: dict[str, type] = {kind.__name__: kind for kind in (VariabilityContract, Tracking, ReserveProduct)}


def to_record(value: object) -> Record:
    if isinstance(value, ReserveRule):
        return _rule_record(value)
    if isinstance(value, VariabilityContract | Tracking | ReserveProduct):
        return {"rule": type(value).__name__} | {name: to_record(item) for name, item in vars(value).items()}
    if isinstance(value, tuple | list | set | np.ndarray) or hasattr(value, "to_list"):
        return [to_record(item) for item in value]  # type: ignore[attr-defined]
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return f"{pd.Timedelta(value).total_seconds():.0f}s"
    return value.item() if isinstance(value, np.generic) else value


def _rule_record(rule: ReserveRule) -> Record:
    """Only what comes back from the file as it is may go into it."""
    kind, name = type(rule), stored_name(type(rule))
    known = known_rules().get(name)
    if known is None or not is_same(known, kind):
        remedy = "Put @pp_reserve.register_rule above its class"
        raise_any([bad_option("reserve", f"{kind.__name__} cannot be saved, since it is not registered", remedy)])
    record: Record = {"rule": name}
    for field in (field for field in fields(rule) if field.init):  # type: ignore[arg-type]
        value = _plain(getattr(rule, field.name))
        if isinstance(value, ForecastErrors) and kind is ChanceReserve:
            record[field.name] = ERRORS_IN_FILES
        elif field.name != "rule" and _survives_json(value):
            record[field.name] = value
        elif not (isinstance(value, float) and value == field.default):
            remedy = "Keep to finite numbers, text, True, False, None, and lists of them or dicts by text"
            raise_any([bad_option(field.name, f"this field of {kind.__name__} cannot be saved", remedy)])
    rebuilt = made_from(
        kind, {key: getattr(rule, key) if key == "errors" else own for key, own in record.items() if key != "rule"}
    )
    for lost in (
        key for key in vars(rebuilt).keys() - record.keys() if repr(vars(rule).get(key)) != repr(vars(rebuilt)[key])
    ):
        remedy = "Make it a field, with @dataclass on the class that adds it"
        raise_any([bad_option(lost, f"this attribute of {kind.__name__} would not be saved", remedy)])
    return record


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _survives_json(value: object) -> bool:
    try:
        return bool(json.loads(json.dumps(value, allow_nan=False)) == value)
    except (TypeError, ValueError):
        return False


def from_record(record: Record, is_saved: bool = False) -> Any:
    if isinstance(record, list):
        return [from_record(item, is_saved) for item in record]
    if not isinstance(record, dict):
        return record
    name, given = record.get("rule"), {key: item for key, item in record.items() if key != "rule"}
    if isinstance(name, str) and name in SETTINGS:
        return made_from(SETTINGS[name], {key: from_record(item, is_saved) for key, item in given.items()})
    if not isinstance(name, str) or (rule := rule_named(name, is_saved)) is None:
        plain, known = str(name).removeprefix(OWN), [other.removeprefix(OWN) for other in known_rules()]
        remedy = f"{nearest(plain, known)}. If it is your own, first import the module that registers it"
        if plain != str(name):
            remedy = "First import the module that registers this rule of yours"
        raise_any([bad_option("rule", f"{plain!r} is not known", remedy)])
    assert rule is not None
    if rule is FrequencyLimits and "preset" in given:
        given = vars(FrequencyLimits.preset(given.pop("preset"))) | given
    return made_from(rule, given)


def made_from(kind: type[Made], given: dict[str, Record]) -> Made:
    """A dataclass from keys that a user typed."""
    known = {field.name: field for field in fields(kind) if field.init}  # type: ignore[arg-type]
    problems = [
        bad_option(key, f"{kind.__name__} has no such key", nearest(key, known)) for key in given if key not in known
    ]
    for name, field in known.items():
        if name not in given and field.default is MISSING and field.default_factory is MISSING and not problems:
            problems.append(bad_option(name, f"{kind.__name__} needs it", "Give it a value"))
    raise_any(problems)
    return kind(**given)
