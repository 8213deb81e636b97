"""A file as it is understood: its times, and the columns beside them."""

from __future__ import annotations

import re
from functools import cached_property
from pathlib import Path

import numpy as np

from pp_reserve.errors import listed
from pp_reserve.tables.cells import read_cells, refuse
from pp_reserve.tables.formats import in_plain_form
from pp_reserve.tables.layouts import with_a_row_for_each_time
from pp_reserve.tables.numbers import decimal_mark, is_number, number, tidy
from pp_reserve.tables.reading import Reading
from pp_reserve.tables.table import FileTable
from pp_reserve.tables.timeline import timeline
from pp_reserve.tables.units import UNIT_WORD, Hints, hinted_in, is_other_unit, is_unit, stated_in, units_in, unknown_in

_POWER_WORD = re.compile(
    r"power|load|demand|output|consum|generat|leistung|puissance|poten|\bp(ac|dc)?\b", re.IGNORECASE
)
MOST_FEEDER_MW = 100


class Sheet:
    def __init__(self, path: Path, reading: Reading) -> None:
        cells = with_a_row_for_each_time(in_plain_form(path, read_cells(path, reading.sheet, reading.encoding)))
        self.path, self.reading, self.table = path, reading, FileTable(path, cells)
        self.headers = self.table.headers
        filters = {self.table.keep(name, value) for name, value in reading.where}
        self.line = timeline(self.table, reading)
        self.columns = [
            position
            for position, header in enumerate(self.headers)
            if position not in self.line.columns | filters and (header or any(self.table.sample(position)))
        ]
        self._numbers: dict[int, np.ndarray] = {}

    def find(self, name: str | int | None) -> int:
        """By header; or by number among the columns of numbers, from 0; or the only one of those."""
        if name is not None and (not isinstance(name, int) or self.table.fitting(str(name), self.columns)):
            return self.table.find(str(name), self.columns)
        numeric = self.numeric_columns
        if not numeric:
            refuse(self.path, "no column holds numbers", "Give a column of numbers beside the times")
        if (len(numeric) > 1) if name is None else not 0 <= name < len(numeric):
            message = f"it has {len(numeric)} column{'s' * (len(numeric) > 1)} of numbers"
            refuse(self.path, message, f"Name one of: {listed((self.headers[own] for own in numeric), 12)}")
        return numeric[name or 0]

    @cached_property
    def numeric_columns(self) -> list[int]:
        if self.table.cells.main in self.headers:
            return [self.headers.index(self.table.cells.main)]
        return [position for position in self.columns if any(map(is_number, set(self.table.column(position))))]

    def is_text(self, column: int) -> bool:
        """Words and no number at all, as in a column of remarks."""
        cells = set(self.table.column(column))
        return any(cells) and not any(map(is_number, cells))

    def unit(self, column: int) -> str | None:
        return stated_in(self.headers[column]) or " or ".join(dict.fromkeys(self.hints(column).units)) or None

    def hints(self, column: int) -> Hints:
        """From anywhere in its header, or else from a column of units, the cells above it or the titles."""
        header, labels = self.headers[column], self.table.labels[column]
        if stated_in(header):
            return Hints()
        # Beside other columns, a W may be a direction.
        if own := header if is_unit(header) and self.numeric_columns == [column] else hinted_in(header):
            return Hints([own])
        if other := [text for text in re.findall(r"[\[(]([^\])]+)[\])]", header) if is_other_unit(text)]:
            return Hints(doubts=other)
        if own := self._unit_beside(column):
            return Hints([own])
        titled = units_in(self.table.title_cells)
        above = [own for own in units_in([[label] for label in labels[:-1]]).units if own in titled.units]
        return Hints(above or titled.units, [*titled.doubts, *unknown_in(header), *self._letters(column)])

    def _letters(self, column: int) -> list[str]:
        """Those that may be its unit, or else a status flag, a direction or a phase."""
        header, table = self.headers[column], self.table
        unnamed = [set(table.sample(own)) for own in self.columns if not table.labels[own]]
        found = [letter for letter in "WAV%" if {letter} in unnamed]
        watts = re.compile(r"(?<![^\s,/-])(?:W|[Ww]atts?)(?![^\s,])")
        if watts.search(header) and not any(watts.sub(other, header) in self.headers for other in "NESOU"):
            found += ["W"] * bool(_POWER_WORD.search(header) or (abs(self.numbers(column)) > MOST_FEEDER_MW).any())
        return found

    def _unit_beside(self, column: int) -> str | None:
        numeric = [own for own in self.numeric_columns if len(set(self.table.sample(own))) > 1 or own == column]
        found = []
        for position, header in enumerate(self.headers):
            cells = set(filter(None, self.table.sample(position)))
            is_named = UNIT_WORD.search(header) or not self.table.labels[position]
            if cells and all(is_unit(cell) or (is_named and is_other_unit(cell)) for cell in cells):
                found += [position] if UNIT_WORD.search(header) or max(map(len, cells)) > 1 else []
        if not found:
            return None
        # Each unit follows its values, unless the first comes before any.
        side = 0.5 if found[0] > numeric[0] else -0.5
        position = min(found, key=lambda own: abs(own - column - side))
        cells = set(self.table.column(position))
        if len(units := sorted(cell for cell in cells if is_unit(cell) or is_other_unit(cell))) > 1:
            remedy = f'Choose one, as in where={{"{self.headers[position]}": "{units[0]}"}}'
            refuse(self.path, f"its rows are in several units: {listed(units)}", remedy, self.headers[position])
        return units[0]

    def numbers(self, column: int) -> np.ndarray:
        """By row of the table, with NaN for what is no number."""
        if column not in self._numbers:
            cells = self.table.column(column)
            # A spreadsheet's number and a text can be equal, and still mean different things.
            texts = {(type(cell), cell): tidy(cell) for cell in cells}
            mark = self._decimal_mark(column, list(texts.values()))
            known = {key: number(text, mark) for key, text in texts.items()}
            values = np.array([known[type(cell), cell] for cell in cells], float)
            self._numbers[column] = np.where(np.isfinite(values), values, np.nan)
        return self._numbers[column]

    def _decimal_mark(self, column: int, texts: list[str]) -> str:
        rows = self.table.rows
        elsewhere = (tidy(row[position]) for _, row in rows[:5000] for position in self.columns)
        mark = self.reading.decimal or decimal_mark(set(texts), elsewhere, self.table.cells.separator)
        if mark is None:
            line, text = next((line, row[column]) for line, row in rows if re.search("[.,]", tidy(row[column])))
            message = f"line {line} holds {text!r}, where the mark could be a decimal one or group thousands"
            refuse(self.path, message, "Pass decimal='.' or decimal=','", self.headers[column])
        return mark
