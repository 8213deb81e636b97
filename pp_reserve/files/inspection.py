"""How a file of time series is understood, and the study entry that reads it."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pp_reserve.errors import InputError, Problem, held_warnings, nearest, raise_any
from pp_reserve.files.schema import PROFILE_FILE, READING, check_keys
from pp_reserve.files.series_files import in_study_words
from pp_reserve.system.stored import Keys
from pp_reserve.tables.reading import Reading
from pp_reserve.tables.readout import Readout, needs_a_year
from pp_reserve.tables.several_series import SeveralSeries
from pp_reserve.tables.sheet import Sheet
from pp_reserve.tables.spacing import span_text
from pp_reserve.tables.spans import Span, Use
from pp_reserve.tables.units import UNITS, profile_name

MOST_COLUMNS = 40
TARGETS = {"price": "ext_grid.0.buy_price_per_mwh", "sun": "sgen.0.p_mw", "load": "load.0.p_mw"}


@dataclass(frozen=True)
class Inspection:
    facts: dict[str, str]
    columns: list[Keys]  # name, unit, sum, min, max, problem
    entry: str

    def __str__(self) -> str:
        shown = self.columns[:MOST_COLUMNS]
        rows = [["Column", "Unit", "Sum", "Least", "Most"]]
        rows += [
            [own["name"], own["unit"] or "-", *(_figure(own[key]) for key in ("sum", "min", "max"))] for own in shown
        ]
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        table = [
            "  ".join(
                cell.ljust(width) if nth < 2 else cell.rjust(width)
                for nth, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in rows
        ]
        table += [f"and {len(self.columns) - len(shown)} more; --json lists all"] * (len(self.columns) > len(shown))
        problems: dict[str, list[str]] = {}
        for own in shown:
            if own["problem"]:
                problems.setdefault(own["problem"], []).append(own["name"])
        faults = [
            f"{names[0] if len(names) == 1 else f'{len(names)} columns'}: {text}" for text, names in problems.items()
        ]
        facts = [f"{label:<8}{text}" for label, text in self.facts.items()]
        return "\n".join([*facts, "", *table, *[""] * bool(faults), *faults, "", "For study.toml:", "", self.entry])


def _figure(value: float | None) -> str:
    return "" if value is None else f"{round(value, 3):,.12g}"


def inspect_file(path: Path, keys: Keys) -> Inspection:
    """`keys` are those of a [[profiles]] entry."""
    keys, choice = dict(keys), ""
    known = set(PROFILE_FILE) - {"file", "columns", "move_to", "counter"}
    raise_any(
        Problem("--set", key, None, "there is no such key", nearest(key, sorted(known)))
        for key in keys
        if key not in known
    )
    check_keys("--set", {"format_version": 1, "net": "", "profiles": [keys | {"file": str(path)}]})
    with in_study_words():
        try:
            sheet = _sheet(path, keys)
        except SeveralSeries as several:
            keys["where"], choice = keys.get("where", {}) | several.choice, several.problems[0].message
            sheet = _sheet(path, keys)
        use = Use(Span.of(keys), year=keys.get("year"), fill=keys.get("fill"))
        readout = Readout(sheet, use, tells_its_year=False)
    if not (columns := [_column(readout, position) for position in sheet.numeric_columns]):
        sheet.find(None)
    facts = {"File": str(path), "Layout": sheet.table.cells.layout} | _about_times(readout)
    if choice:
        facts["Rows"] = f"{choice}; the first is shown"
    return Inspection(facts, columns, _entry(path, keys, readout, columns))


def _sheet(path: Path, keys: Keys) -> Sheet:
    return Sheet(path, Reading.of(path, **{key: keys[key] for key in READING if key in keys}))


def _about_times(readout: Readout) -> dict[str, str]:
    times, step = readout.positions.index, readout.step
    facts = readout.line.facts | {"Step": span_text(step) if step else "not stated"}
    if not isinstance(times, pd.DatetimeIndex):
        return facts | {"Span": f"{len(times):,} steps" + ", as many as a year has" * needs_a_year(readout.sheet)}
    form = "%d %b %H:%M" if readout.line.typical and readout.use.year is None else "%Y-%m-%d %H:%M"
    end = times[-1] + (step or pd.Timedelta(0))
    return facts | {"Span": f"{times[0]:{form}} to {end:{form}}, {len(times):,} steps"}


def _column(readout: Readout, position: int) -> Keys:
    sheet, problem = readout.sheet, None
    header = sheet.headers[position]
    found: Keys = {"name": header, "unit": None, "sum": None, "min": None, "max": None}
    try:
        with in_study_words():
            bracketed = re.search(r"\s[\[(]([^\])]+)[\])]", header)
            found["unit"] = sheet.unit(position) or (bracketed and bracketed[1])
            values = readout.series(position).to_numpy()
        found |= {"sum": float(np.sum(values)), "min": float(values.min()), "max": float(values.max())}
    except InputError as error:
        problem = f"{error.problems[0].message}. {error.problems[0].remedy}."
    return found | {"problem": problem}


def _entry(path: Path, keys: Keys, readout: Readout, columns: list[Keys]) -> str:
    lines = [f"file = {_toml(path.as_posix())}", *(f"{key} = {_toml(value)}" for key, value in keys.items())]
    if readout.steps.clock_changes.size:
        lines.append('tz = "Europe/Berlin"  # PLACEHOLDER: the zone of its clock, which changes')
    usable = [own for own in columns if not own["problem"]] or columns
    kinds = {own["name"]: _kind(own) for own in usable}
    irradiance = next((name for name in kinds if re.match(r"ghi\b|g\(h\)", name, re.IGNORECASE)), None)
    if irradiance and not any(kinds.values()):
        wind = next((name for name in kinds if re.match(r"wind.?speed|wspd|ws10m", name, re.IGNORECASE)), None)
        named = {"irradiance": irradiance} | ({"wind_speed": wind} if wind else {})
        kept = [line for line in lines if not line.startswith("unit")]
        return "\n".join(["[scenarios.weather]", *kept, *(f"{key} = {_toml(name)}" for key, name in named.items())])
    if not all(re.search(r"\.[a-z]+_\w+$", profile_name(name)) for name in kinds):
        name = next((name for name, kind in reversed(kinds.items()) if name.startswith("AC ") and kind), None)
        name = name or next((name for name, kind in kinds.items() if kind), usable[0]["name"])
        target = TARGETS[kinds[name] or "load"]
        lines.append(f"columns = {_toml({name: target})}  # PLACEHOLDER: the column, and the element that it is for")
        position = readout.sheet.headers.index(name)
        if readout.sheet.unit(position) is None and "unit" not in keys:
            lines.append(
                f'unit = "{"EUR/MWh" if kinds[name] == "price" else "kW"}"  # PLACEHOLDER: none was found in the file'
            )
        elif kinds[name] != "price" and _may_be_a_counter(readout, position):
            lines.append("counter = true  # PLACEHOLDER: it never falls, like a meter's running total")
    if needs_a_year(readout.sheet) and "year" not in keys:
        lines.append("# It takes the dates of the study's other series. If there are none, set year.")
    return "\n".join(["[[profiles]]", *lines])


def _may_be_a_counter(readout: Readout, position: int) -> bool:
    try:
        with held_warnings():
            readout.series(position, is_energy=str(readout.sheet.unit(position)).lower().endswith("h"))
    except InputError as error:
        return "counter" in error.problems[0].remedy
    return False


def _kind(column: Keys) -> str | None:
    unit, name = (column["unit"] or "").lower(), column["name"].lower()
    if re.search(r"(/| per ) ?[km]wh", unit) or re.search("price|preis|prix|lmp", name):
        return "price"
    if unit in UNITS["_mw"]:
        return "sun" if re.search(r"\bpv|solar|wind|output|generat|^b\d", name) else "load"
    return None


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False, default=str)
