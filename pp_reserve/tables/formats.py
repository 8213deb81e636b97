"""Formats with a specification of their own, brought into the shape of a plain table."""

from __future__ import annotations

import io
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pp_reserve.tables.cells import Cells, Exact, Row, folded, refuse
from pp_reserve.tables.numbers import is_number
from pp_reserve.tables.units import factor_between
from pp_reserve.tables.zones import offset_text

EPW_HEADER_LINES = 8
# By pvlib's name: EnergyPlus's name, the unit, and the code for a missing value.
EPW_FIELDS = {
    "temp_air": ("Dry Bulb Temperature", "°C", 99.9),
    "temp_dew": ("Dew Point Temperature", "°C", 99.9),
    "relative_humidity": ("Relative Humidity", "%", 999),
    "atmospheric_pressure": ("Atmospheric Station Pressure", "Pa", 999999),
    "ghi": ("Global Horizontal Radiation", "W/m2", 9999),
    "dni": ("Direct Normal Radiation", "W/m2", 9999),
    "dhi": ("Diffuse Horizontal Radiation", "W/m2", 9999),
    "wind_direction": ("Wind Direction", "°", 999),
    "wind_speed": ("Wind Speed", "m/s", 999),
}
UNSAID_UTC = "+00:00"  # without tz, its times stay as they are written
TMY3_MISSING = "-9900"
MINUTES_A_DAY, MOST_TITLES = 1440, 40


def in_plain_form(path: Path, cells: Cells) -> Cells:
    if len(cells.rows) < 3:
        return cells
    (_, first), (_, second) = cells.rows[:2]
    if first[0].upper() == "LOCATION" and second[0].upper() == "DESIGN CONDITIONS":
        return _epw(path, cells)
    if first[:2] == ["100", "NEM12"] or (first[0] == "200" and second[0] == "300" and len(second) > 48):
        return _nem12(path, cells)
    if second[:2] == ["Date (MM/DD/YYYY)", "Time (HH:MM)"] and len(first) > 3 and is_number(first[3]):
        rows = [(line, ["missing" if cell == TMY3_MISSING else cell for cell in row]) for line, row in cells.rows[1:]]
        return replace(cells, rows=rows, layout="TMY3 weather", zone=_hours(first[3]), stamps="end", typical=True)
    facts = dict(zip(map(folded, first), second, strict=False))
    if "latitude" in facts and is_number(facts.get("time zone", "")):
        return replace(cells, zone=_hours(facts["time zone"]))
    if re.fullmatch(r"-?\d+", facts.get("utc_offset_seconds", "")):
        return replace(cells, zone=offset_text(int(facts["utc_offset_seconds"]) / 60))
    titles = " ".join(" ".join(row) for _, row in cells.rows[:MOST_TITLES] if not is_number(row[-1]) or len(row) < 3)
    if "Radiation database" in titles and "PVGIS" in titles:  # its hourly series is in UTC, and does not say so
        return replace(cells, zone=UNSAID_UTC)
    if code := re.search(r"missing[^\n]{0,150}?(-9{2,}(\.9+)?)", titles, re.IGNORECASE):
        marks = {code[1], f"{code[1]}.0", f"{code[1]}.00"}
        return replace(
            cells, rows=[(line, ["missing" if cell in marks else cell for cell in row]) for line, row in cells.rows]
        )
    return cells


def _hours(text: str) -> str:
    return offset_text(60 * float(text.replace(",", ".")))


def _epw(path: Path, cells: Cells) -> Cells:
    from pvlib.iotools import read_epw

    lines = [line for line, _ in cells.rows[EPW_HEADER_LINES:]]
    # pvlib reads the location and the data. The lines between them are free text.
    kept = [cells.rows[0][1], *[["-"]] * (EPW_HEADER_LINES - 1), *(row for _, row in cells.rows[EPW_HEADER_LINES:])]
    try:
        data, site = read_epw(io.StringIO("\n".join(",".join(cell.replace(",", " ") for cell in row) for row in kept)))
    except Exception as error:  # pvlib lets the errors of pandas through
        refuse(path, f"it is no valid EPW file ({str(error).splitlines()[0]})", "Download it again")
    starts = data.index.tz_localize(None)
    # Rows shorter than an hour share its number.
    within = data.groupby(starts, sort=False).cumcount().to_numpy()
    step_min = 60 // (int(within.max()) + 1)
    columns = [[f"{start:%Y-%m-%d %H}:{nth * step_min:02}" for start, nth in zip(starts, within, strict=True)]]
    for name, (*_, code) in EPW_FIELDS.items():
        columns.append([Exact(value) if _is_below(value, code) else "missing" for value in data[name].tolist()])
    headers = {f"{name} [{unit}]": words for name, (words, unit, _) in EPW_FIELDS.items()}
    rows = [(EPW_HEADER_LINES, ["time", *headers]), *zip(lines, map(list, zip(*columns, strict=True)), strict=True)]
    aliases = {words: header for header, words in headers.items()}
    hours, notes = site["TZ"], list[str]()
    # PVGIS writes its rows in UTC, under a header that gives the site's zone.
    if site["data_type"] == "ECMWF/ERA" and not _follows_the_sun(data, site["longitude"], hours):
        hours = 0
    elif site["data_type"] == "ECMWF/ERA":
        notes.append(
            f"PVGIS writes UTC, but its sun is on the site's clock, so it is read as {offset_text(60 * hours)}"
        )
    return replace(
        cells,
        rows=rows,
        layout="EPW weather",
        zone=offset_text(60 * hours),
        stamps="start",
        aliases=aliases,
        notes=tuple(notes),
    )


def _follows_the_sun(data: pd.DataFrame, longitude: float, offset_h: float) -> bool:
    """Whether noon fits this offset better than UTC. One hour is too little to tell."""
    ghi = pd.to_numeric(data["ghi"], errors="coerce")
    turns = (data["hour"] - 0.5 - 12 + longitude / 15) / 24  # from the sun's noon, were the rows in UTC
    fits = [(ghi * np.cos(2 * np.pi * (turns - own / 24)))[ghi < EPW_FIELDS["ghi"][2]].sum() for own in (0, offset_h)]
    return bool(abs(offset_h) >= 2 and fits[1] > fits[0])


def _is_below(value: object, code: float) -> bool:
    return is_number(str(value)) and float(str(value)) < code


def _nem12(path: Path, cells: Cells) -> Cells:
    """Meter data in records: 200 opens a channel, 300 holds its day, and 400 gives the quality of parts of that."""
    days: dict[tuple[str, str], Row] = {}
    header, count, factor, values = "", 0, 1.0, list[str]()
    units: dict[str, str] = {}  # the first of each channel, since a new meter may count in another
    notes: list[str] = []
    several = len({row[1] for _, row in cells.rows if row[0] == "200" and len(row) > 1}) > 1
    for line, row in cells.rows:
        if row[0] == "200":
            if len(row) < 9 or not row[8].isdecimal() or int(row[8]) not in (1, 5, 10, 15, 30, 60):
                refuse(path, f"line {line} opens a channel but gives no interval length", "Download the file again")
            channel, count = row[4] + f" {row[1]}" * several, MINUTES_A_DAY // int(row[8])
            unit = units.setdefault(channel, row[7])
            unit, factor = (unit, found) if (found := factor_between(row[7], unit)) else (row[7], 1.0)
            header = f"{channel} [{unit}]"
            notes += [f"from line {line}, {channel} is in {row[7]}, which is converted to {unit}"] * (factor != 1)
        elif row[0] == "300":
            if not count or len(row) < count + 3 or not re.match("[A-Z]", row[count + 2]):
                refuse(path, f"line {line} does not hold the {count} values of a day", "Download the file again")
            if (header, row[1]) in days:
                refuse(path, f"line {line} repeats the day of line {days[header, row[1]][0]}", "Remove one of them")
            values = [""] * count if row[count + 2].startswith("N") else _scaled(row[2 : count + 2], factor)
            days[header, row[1]] = line, values
        elif row[0] == "400" and len(row) > 3 and row[3].startswith("N") and (row[1] + row[2]).isdecimal():
            for nth in range(int(row[1]) - 1, min(int(row[2]), len(values))):
                values[nth] = ""
    if not days:
        refuse(path, "it has no rows of data", "Check the file")
    counts = {len(values) for _, values in days.values()}
    most, headers = math.lcm(*counts), list(dict.fromkeys(header for header, _ in days))
    clocks = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, MINUTES_A_DAY, MINUTES_A_DAY // most)]
    rows: list[Row] = [(0, ["time", *headers])]
    for date in sorted({date for _, date in days}):
        own = [days.get((header, date), (0, [""] * most)) for header in headers]
        line = next(line for line, _ in own if line)
        columns = [
            _split_into(values, most // len(values), header) for header, (_, values) in zip(headers, own, strict=True)
        ]
        rows += [(line, [f"{date} {clock}", *rest]) for clock, *rest in zip(clocks, *columns, strict=True)]
    notes += ["its intervals differ in length, so the longer ones are split evenly"] * (len(counts) > 1)
    return replace(cells, rows=rows, layout="NEM12 meter data", zone="+10:00", stamps="start", notes=tuple(notes))


def _split_into(values: list[str], parts: int, header: str) -> list[str]:
    share = 1 / parts if header.lower().endswith("h]") else 1
    return [value for value in _scaled(values, share) for _ in range(parts)]


def _scaled(values: list[str], factor: float) -> list[str]:
    return [Exact(float(text) * factor) if re.fullmatch(r"-?\d*\.?\d+(e[-+]\d+)?", text) else text for text in values]
