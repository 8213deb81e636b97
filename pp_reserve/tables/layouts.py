"""Tables that lay out their times in another way, rewritten with a row for each time and a date in it."""

from __future__ import annotations

import calendar
import re
from collections import Counter
from dataclasses import replace
from itertools import groupby, pairwise

import pandas as pd

from pp_reserve.tables.cells import Cells, Row, folded
from pp_reserve.tables.headers import VALUE, value_names
from pp_reserve.tables.numbers import is_number
from pp_reserve.tables.stamps import CLOCK, has_clock, is_stamp
from pp_reserve.tables.table import MOST_TITLES
from pp_reserve.tables.units import is_unit
from pp_reserve.tables.years import step_of_a_year

PARTS = {
    "year": "year yr yyyy jahr année annee an anno año ano jaar",
    "month": "month m mo mon monat mois mes mese maand",
    "day": "day d dy dd tag jour dia día giorno dag",
}
MONTHS = {name.lower(): nth for nth, name in enumerate(calendar.month_abbr) if nth}
_UNIT_OF_SLOTS = re.compile(r"\s*[\[(]?((?:[kM]W|[kM]VA|(?<![A-Za-z])W)h?)(?![A-Za-z])[\])]?\s*")
_UNIX_TIME = re.compile(r"[12]\d{9}(\d{3})?")
_NUMBERED = re.compile(r"(\D{0,20}?)(\d{1,3})(?:[AaBbXx*]|\.0)?")


def with_a_row_for_each_time(cells: Cells) -> Cells:
    cells = _dates_carried_down(_dates_joined(cells))
    return _days_unrolled(cells) or _from_unix_time(cells) or _numbered(cells) or cells


def _dates_joined(cells: Cells) -> Cells:
    """Year, month and day in a column each become one."""
    for nth, (line, header) in enumerate(cells.rows[:MOST_TITLES]):
        names = [folded(re.sub(r"[\[(].*", "", cell)).lstrip("# ") for cell in header]
        at = {part: place for part, words in PARTS.items() for place, name in enumerate(names) if name in words.split()}
        below = cells.rows[nth + 1 :]
        if not {"month", "day"} <= set(at) or any(is_stamp(cell) for _, row in below[:3] for cell in row):
            continue
        rows = cells.rows[:nth]
        for number, row in cells.rows[nth:]:
            row = row + [""] * (len(header) - len(row))
            date = "Date" if number == line else _date(*(row[at[part]] if part in at else None for part in PARTS))
            joined = dict.fromkeys(at.values(), "") | {min(at.values()): date}
            rows.append((number, [joined.get(place, cell) for place, cell in enumerate(row)]))
        return replace(cells, rows=rows, layout="the date in several columns")
    return cells


def _dates_carried_down(cells: Cells) -> Cells:
    """A date that stands only in its day's first row, beside the times of day."""
    waiting = [len(row) > 2 and not row[0] and bool(CLOCK.fullmatch(row[1])) for _, row in cells.rows[:300]]
    if sum(waiting) < len(waiting) / 2:
        return cells
    date, rows = "", list[Row]()
    for line, row in cells.rows:
        date = row[0] or date
        is_waiting = len(row) > 2 and not row[0] and is_stamp(date) and CLOCK.fullmatch(row[1])
        rows.append((line, [date, *row[1:]] if is_waiting else row))
    return replace(cells, rows=rows)


def _date(year: str | None, month: str | None, day: str | None) -> str:
    year, month, day = (text and text.removesuffix(".0") for text in (year, month, day))
    number = str(MONTHS.get(str(month)[:3].lower(), month))
    if not (number.isdecimal() and str(day).isdecimal()):
        return " ".join(filter(None, (year, month, day)))
    if year and len(year) == 2 and year.isdecimal():
        year = ("20" if year < "70" else "19") + year
    return f"{'-' if year is None else year}-{number:0>2}-{day:0>2}"


def _days_unrolled(cells: Cells) -> Cells | None:
    """A row for each day, with a column for each of its times."""
    for nth, (line, header) in enumerate(cells.rows[:MOST_TITLES]):
        if len(header) < 24:
            continue
        below = cells.rows[nth + 1 :]
        dates = [cell for _, row in below[:3] for cell in row[:12] if is_stamp(cell)]
        titles = [] if dates else cells.rows[:nth]
        above = [cell for _, row in titles for cell in row if is_stamp(cell) and not has_clock(cell)]
        if all(map(has_clock, dates[1:] or dates)) if dates else len(above) != 1:
            continue
        if not dates:  # the file is of one day, which its title names
            header, below = ["Date", *header], [(number, [*above, *row]) for number, row in below]
        name, slots = _slots(header)
        if not slots or any(map(is_stamp, header[: min(slots)])):
            continue
        labels = list(range(min(slots)))
        labels += [
            place for place, cell in enumerate(below[0][1][: len(header)]) if place > max(slots) and is_unit(cell)
        ]
        titled = re.findall(r"\b[kM]Wh?\b", " ".join(cell for _, row in cells.rows[:nth] for cell in row))
        units = set(_UNIT_OF_SLOTS.findall(" ".join(header[min(slots) : max(slots) + 1]))) or set(titled)
        units = units or set(_UNIT_OF_SLOTS.findall(" ".join(header)))
        value = f"{VALUE} [{units.pop()}]" if len(units) == 1 else VALUE
        # The titles stay apart from the new header, whose columns are not theirs.
        rows = [*cells.rows[:nth], (line, ["-"]), (line, [*(header[place] for place in labels), name, value])]
        for line, row in (own for own in below if own[1] != header):
            row = row + [""] * (len(header) - len(row))
            own = [row[place] for place in labels]
            if not any(map(is_stamp, own)):
                rows.append((line, [*own, "", row[min(slots)]]))
                continue
            rows += [(line, [*own, slots[place], row[place]]) for place in _in_use(slots, row)]
        return replace(cells, rows=rows, layout="a row for each day", main=value)
    return None


def _slots(header: list[str]) -> tuple[str, dict[int, str]]:
    """A header for the times of day, and each of them by its column."""
    plain = [_UNIT_OF_SLOTS.sub("", cell) for cell in header]
    clocks = {place: cell for place, cell in enumerate(plain) if CLOCK.fullmatch(cell)}
    if len(clocks) >= 24:
        return "Time", clocks
    found = [(place, _NUMBERED.fullmatch(cell)) for place, cell in enumerate(plain)]
    for prefix, group in groupby(found, key=lambda pair: pair[1] and pair[1][1]):
        numbers = {place: match[2] for place, match in group if match}
        counted = sorted(set(map(int, numbers.values())))
        is_a_day = len(counted) in (24, 25, 48, 50, 96, 100, 288) and counted[-1] - counted[0] == len(counted) - 1
        words = re.sub(r"[\W_]+", " ", str(prefix).lower()).strip()
        if (
            is_a_day
            and counted[0] < 2
            and re.fullmatch(r"|[hpqtv]h?|he|hr|(hour|period|interval|stunde|ora|hora).*", words)
        ):
            return "Hour" if len(counted) < 26 else "Period", numbers
    return "", {}


def _in_use(slots: dict[int, str], row: list[str]) -> list[int]:
    """Columns that only the day of a clock change needs are empty on the others, and the reverse."""
    counts, places = Counter(slots.values()), list(slots)
    spare = len(places) // 12 if slots[places[0]].isdecimal() else 0
    while spare and not row[places[-1]]:
        places, spare = places[:-1], spare - 1
    return [place for place in places if row[place] or counts[slots[place]] == 1]


def _from_unix_time(cells: Cells) -> Cells | None:
    if len(cells.rows) < 3 or all(any(map(is_stamp, row)) for _, row in cells.rows[1:30]):
        return None
    for nth, (_, first) in enumerate(cells.rows[:MOST_TITLES]):
        for place, cell in enumerate(first):
            names = " ".join("".join(row[place : place + 1]) for _, row in cells.rows[:nth]).lower()
            is_named = re.search("time|unix|epoch", names) or (nth == place == 0 and len(first) > 1)
            if not (is_named and _UNIX_TIME.fullmatch(cell)):
                continue
            rows = [(line, list(row)) for line, row in cells.rows]
            found = [row for _, row in rows[nth:] if _UNIX_TIME.fullmatch("".join(row[place : place + 1]))]
            if len({row[place] for row in found}) < 2:  # the number of a meter
                continue
            for row in found:
                row[place] = f"{pd.Timestamp(int(row[place]), unit='s' if len(row[place]) == 10 else 'ms')}Z"
            return replace(cells, rows=rows, layout="Unix time")
    return None


def _numbered(cells: Cells) -> Cells | None:
    """Numbers alone get step numbers, by their line, so that a blank line is a gap."""
    if any(is_stamp(cell) for _, row in cells.rows[:300] if len(row) > 1 for cell in row[:12] if not cell.isdecimal()):
        return None
    numeric = [nth for nth, (_, row) in enumerate(cells.rows) if all(map(is_number, filter(None, row)))]
    if len(numeric) < 2 or _has_times([row for _, row in cells.rows[numeric[0] :][:300]]):
        return None
    above, data = cells.rows[: numeric[0]], cells.rows[numeric[0] : numeric[-1] + 1]
    # A last value that is no number is a fault. A footer is not.
    data += [(line, row) for line, row in cells.rows[numeric[-1] + 1 :][:1] if len(" ".join(row)) < 5]
    stride = Counter(after[0] - before[0] for before, after in pairwise(data)).most_common(1)[0][0]
    steps = [(line - data[0][0]) // stride for line, _ in data]
    filled = sorted({place for _, row in data for place, cell in enumerate(row) if cell})
    if len(filled) > 1 and step_of_a_year(steps[-1] + 1) is None:
        return None
    rows = [(line, ["", *row]) for line, row in above]
    if above:  # a title need not reach over all columns
        line, names = above[-1][0], above[-1][1] + [""] * (filled[-1] + 1 - len(above[-1][1]))
        unnamed = dict(zip(filled, value_names(len(filled)), strict=True))
        rows[-1] = line, ["", *(name or unnamed.get(place, "") for place, name in enumerate(names))]
    rows += [(line, [str(step), *row]) for step, (line, row) in zip(steps, data, strict=True)]
    return replace(cells, rows=rows, layout="numbers alone")


def _has_times(rows: list[list[str]]) -> bool:
    """A first column of step numbers, or of dates written in digits alone."""
    firsts = [row[0] for row in rows if len(row) > 1 and row[0].isdecimal()]
    rising = sum(int(after) - int(before) == 1 for before, after in pairwise(firsts))
    return len(firsts) > len(rows) / 2 and (is_stamp(firsts[0]) or rising >= (len(firsts) - 1) / 2)
