"""The keys of study.toml. Those of the stages are the arguments of their functions."""

from __future__ import annotations

import copy
import datetime
from collections.abc import Mapping
from typing import Any

from pp_reserve.errors import Problem, nearest, raise_any
from pp_reserve.features.faults.study import fault_clearing, motor_starts
from pp_reserve.features.frequency.study import frequency_response
from pp_reserve.features.switching.study.restore import restore
from pp_reserve.nesting import MOST_LEVELS, TOO_DEEP, is_too_deep
from pp_reserve.studies.dispatch.actuals import sample_actuals
from pp_reserve.studies.islanding.readiness import islanding_readiness
from pp_reserve.studies.islanding.resilience import resilience
from pp_reserve.studies.phases import check_phases
from pp_reserve.studies.robustness import opportunity, robustness
from pp_reserve.studies.scenarios import scenarios
from pp_reserve.studies.sizing.size import size
from pp_reserve.system.declared import Declared, declared
from pp_reserve.system.options import Options
from pp_reserve.system.stored import Keys, Record
from pp_reserve.system.tracking import Tracking

STUDY_FORMAT_VERSION = 1
FIRST_STAGES = ("robustness", "opportunity", "stochastic", "sizing", "restoration")
LAST_STAGES = ("readiness", "dispatch", "frequency")
# A key maps to a type, to the keys of its table, or to a list of one such table. A function's `Declared`
# argument is checked as in a call, by `Study.check`. `object` leaves it to its reader.
MOMENT = str | datetime.date
READING: Keys = dict.fromkeys(("sheet", "tz", "decimal", "encoding", "time", "stamps", "file_tz"), str)
READING |= {"dayfirst": bool, "where": dict}
FILE: Keys = {"file": str, **READING, "year": int, "fill": str}
PROFILE_FILE = FILE | {"columns": dict, "unit": str, "start": MOMENT, "end": MOMENT, "move_to": MOMENT, "counter": bool}
SHAPING: Keys = {"scale": int | float, "peak": int | float, "offset": int | float, "spread": bool | list}


def _arguments(owner: Any, without: str = "") -> Keys:
    return {name: own for name, own in declared(owner).items() if name not in without.split()}


OPTIONS = _arguments(Options, "extend gas") | {"products": [dict]}
PRICE_FILE = {key: kind for key, kind in PROFILE_FILE.items() if key not in ("columns", "unit", "counter")}
PRICE_FILE |= {"column": str, "scale": int | float, "offset": int | float}
ERRORS: Keys = {side: [PROFILE_FILE | SHAPING] for side in ("forecast", "actual")}
SCHEMA: Keys = {
    "format_version": int,
    "title": str,
    "currency": str,
    "net": str,
    "tz": str,
    "start": MOMENT,
    "end": MOMENT,
    "day": MOMENT,
    "net_profiles": bool,
    "profiles": [PROFILE_FILE | SHAPING],
    "elements": dict,
    "options": OPTIONS,
    "gas": {"net": str, "units": dict, "min_p_bar": object, "heating_value_kwh_per_kg": object, "demand": PROFILE_FILE},
    "scenarios": {
        "weather": FILE | {"wind_speed": str, "irradiance": str, "temperature": str, "start": MOMENT, "end": MOMENT},
        "given": [PROFILE_FILE | {"weight": int | float}],
        **_arguments(scenarios, "wind_speed irradiance temperature others"),
        "turbine": dict,
        "panel": dict,
    },
    "robustness": _arguments(robustness, "net profiles") | {"budgets": list},
    "opportunity": _arguments(opportunity, "net profiles"),
    "stochastic": {},
    "restoration": _arguments(restore, "net profiles step") | {"frequency": dict},  # type: ignore[has-type, unused-ignore]
    "sizing": _arguments(size, "net profiles scenarios executor folder") | {"candidates": list},
    "readiness": _arguments(islanding_readiness, "plan gas executor folder")
    | {"frequency": dict, "remedies": bool, "prices": dict},
    "resilience": _arguments(resilience, "plan gas executor folder") | {"frequency": dict},
    "frequency": _arguments(frequency_response, "plan") | {"limits": dict},  # type: ignore[has-type, unused-ignore]
    "phases": _arguments(check_phases, "plan"),
    "faults": _arguments(fault_clearing, "plan"),  # type: ignore[has-type, unused-ignore]
    "motor_starts": _arguments(motor_starts, "plan"),  # type: ignore[has-type, unused-ignore]
    "dispatch": _arguments(sample_actuals, "plan") | _arguments(Tracking) | {"actuals": [PROFILE_FILE | SHAPING]},
    "backtest": _arguments(Tracking) | {"actuals": [PROFILE_FILE | SHAPING]},
    "sweep": dict,
}
WORDS: dict[object, str] = {
    str: "text in quotes",
    int: "a whole number",
    bool: "true or false",
    dict: "a table",
    list: "a list",
}
WORDS |= {int | float: "a number", bool | list: "true, or a list of shares"}


def check_keys(name: str, settings: Keys) -> None:
    problems = _problems(name, "", settings, SCHEMA) + _problems_within_options(name, settings.get("options"))
    version = settings.get("format_version")
    if isinstance(version, int) and version > STUDY_FORMAT_VERSION:
        raise_any(
            [Problem(name, "format_version", None, f"{version} is newer than this program", "Upgrade pp_reserve")]
        )
    for key, remedy in (
        ("format_version", f"Add format_version = {STUDY_FORMAT_VERSION}"),
        ("net", 'Add net = "net.json"'),
    ):
        if key not in settings:
            problems.append(Problem(name, key, None, "it is missing", f"{remedy} at the top"))
    for stages in (FIRST_STAGES, LAST_STAGES):
        if len(present := [stage for stage in stages if stage in settings]) > 1:
            problems.append(
                Problem(name, present[1], None, f"it cannot run together with {present[0]}", "Keep one of them")
            )
    if "resilience" in settings and "dispatch" in settings:
        problems.append(Problem(name, "resilience", None, "it cannot run together with dispatch", "Keep one of them"))
    if "restoration" in settings and isinstance(settings.get("options", {}), dict):
        problems += [
            Problem(
                name, key, None, "it cannot be used with restoration", "Leave it out, or give it a study of its own"
            )
            for key in [
                *(f"options.{own}" for own in settings.get("options", {}) if own != "step"),
                "gas",
                "resilience",
                *LAST_STAGES,
            ]
            if key.split(".")[0] in settings
        ]
    if isinstance(settings.get("backtest"), dict):
        problems += [
            Problem(name, stage, None, "it cannot run together with backtest", "Give it a study of its own")
            for stage in (*FIRST_STAGES, *LAST_STAGES, "resilience", "phases", "faults", "motor_starts")
            if stage in settings
        ]
        if not settings["backtest"].get("actuals"):
            problems.append(Problem(name, "backtest", None, "it has no actuals", "Add a [[backtest.actuals]] file"))
    if "stochastic" in settings and "scenarios" not in settings:
        problems.append(Problem(name, "scenarios", None, "[stochastic] needs them", "Add a [scenarios] table"))
    if "scenarios" in settings and not {"stochastic", "sizing"} & set(settings):
        problems.append(Problem(name, "scenarios", None, "nothing uses them", "Add [stochastic] or [sizing]"))
    raise_any(problems)


def _problems_within_options(name: str, options: Record) -> list[Problem]:
    """Of the tables that name files, within a rule or a product."""
    found = []
    for key, inner, wanted in (("reserve", "errors", ERRORS), ("products", "price", PRICE_FILE)):
        given = options.get(key, []) if isinstance(options, dict) else []
        for number, own in enumerate(given if isinstance(given, list) else [given]):
            if (
                isinstance(own, dict)
                and isinstance(table := own.get(inner), dict)
                and (key != "reserve" or is_chance(own))
            ):
                place = f"options.{key}.{number}.{inner}"
                found += _problems(name, place, table, wanted)
                found += [
                    Problem(name, place, None, f"it has no {side}", f'Add {side} = [{{ file = "..." }}]')
                    for side in (ERRORS if wanted is ERRORS else ())
                    if not table.get(side)
                ]
    return found


def is_chance(rule: Record) -> bool:
    """A user's own rule may mean anything by its keys."""
    return isinstance(rule, dict) and rule.get("rule") == "ChanceReserve"


def _problems(name: str, place: str, value: Record, wanted: Record) -> list[Problem]:
    """Where a value does not fit its part of the schema."""
    if isinstance(wanted, Declared):
        return []
    kind: Any = type(wanted) if isinstance(wanted, dict | list) else wanted
    if not isinstance(value, kind):
        remedy = (
            f"Write it as [[{place}]]" if isinstance(wanted, list) else f"Give {WORDS.get(kind, 'a date or a number')}"
        )
        return [Problem(name, place, None, f"{value!r} is of the wrong kind", remedy)]
    if isinstance(wanted, list):
        return [
            problem
            for number, item in enumerate(value)
            for problem in _problems(name, f"{place}.{number}", item, wanted[0])
        ]
    if not isinstance(wanted, dict):
        return []
    found = []
    if "file" in wanted and "file" not in value:
        found.append(Problem(name, place, None, "it names no file", 'Add file = "..."'))
    for key, item in value.items():
        path = f"{place}.{key}".lstrip(".")
        if key in wanted:
            found += _problems(name, path, item, wanted[key])
        else:
            home = "at the top of the file" if key in SCHEMA else "under [options]" if key in OPTIONS else None
            found.append(
                Problem(
                    name, path, None, "there is no such key", f"It belongs {home}" if home else nearest(key, wanted)
                )
            )
    return found


def overridden(settings: Keys, overrides: Mapping[str, Any]) -> Keys:
    """Keys are dotted paths such as "options.reserve.0.probability". An option's bare name will do; None removes."""
    settings = copy.deepcopy(settings)
    for key, value in overrides.items():
        path = key.split(".")
        if len(path) > MOST_LEVELS or is_too_deep(value):
            raise_any([Problem("override", key[:80], None, TOO_DEEP, "Give a plain key and value")])
        path = ["options", *path] if path[0] in OPTIONS and path[0] not in SCHEMA else path
        place: Record = settings
        try:
            for part in path[:-1]:
                place = place[int(part)] if isinstance(place, list) else place.setdefault(part, {})
            if value is None and isinstance(place, dict):
                place.pop(path[-1], None)
            else:
                place[int(path[-1]) if isinstance(place, list) else path[-1]] = value
        except (ValueError, IndexError, AttributeError, TypeError):
            raise_any([Problem("override", key, None, "the study has no such place", "Count list entries from 0")])
    return settings
