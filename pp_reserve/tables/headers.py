"""The names of a table's columns, from however many rows stand above its data."""

from __future__ import annotations

import re
from collections import Counter
from itertools import accumulate

from pp_reserve.tables.cells import Row
from pp_reserve.tables.numbers import is_number
from pp_reserve.tables.stamps import time_form
from pp_reserve.tables.units import is_other_unit, is_unit

VALUE = "Value"
TIME_WORD = re.compile("time|dat[eu]|stamp|zeit|heure|fecha", re.IGNORECASE)
# Loggers give a row to the type of each column, or to how it was sampled.
_TYPE = re.compile(
    r"number|numeric|string|text|float\d*|double|int(eger)?|analog|counter|avg|smp|tot|-|", re.IGNORECASE
)


class Header:
    """`names` has one for each column, `labels` all the cells above each, and `titles` the rows that name none."""

    def __init__(self, above: list[Row], data: list[Row], sample: list[list[str]], at: int) -> None:
        width = Counter(map(len, sample)).most_common(1)[0][0]
        columns = [[row[place] for row in sample if any(row[place : place + 1])] for place in range(width)]
        self.times = {at} | {place for place, cells in enumerate(columns) if cells and all(map(time_form, cells))}
        self.used = {place for place, cells in enumerate(columns) if cells}
        block = self._block(above, data)
        if not block:
            numeric = [own for own in range(width) if own not in self.times and any(map(is_number, columns[own]))]
            self.names = [f"Column {place + 1}" if cells else "" for place, cells in enumerate(columns)]
            for nth, place in enumerate(numeric, 1):
                self.names[place] = f"{VALUE} {nth}" if len(numeric) > 1 else VALUE
            self.labels: list[list[str]] = [[] for _ in self.names]
            self.titles = [row for _, row in above]
            return
        width = max(len(block[0][1]), min(width, max(len(row) for _, row in block)), at + 1)
        self.rows = [[" ".join(cell.split()) for cell in [*row, *[""] * width][:width]] for _, row in block]
        self.values = [place for place in range(width) if place not in self.times]
        self.depth = next(nth for nth in range(len(block)) if not self._holds_units(nth))
        self.rows[self.depth + 1 :] = map(self._unmerged, self.rows[self.depth + 1 :])
        self.labels = [[row[place] for row in reversed(self.rows) if row[place]] for place in range(width)]
        self.names = self._names(width)
        self.titles = [row for line, row in above if line not in dict(block[: self.depth + 1])]

    def _block(self, above: list[Row], data: list[Row]) -> list[Row]:
        """From the bottom up: the rows that may name columns."""
        stride = data[1][0] - data[0][0] if len(data) > 1 else 1
        block: list[Row] = []
        for line, row in reversed(above):
            names_values = any(cell for place, cell in enumerate(row) if place not in self.times)
            is_fact = any(map(time_form, row)) or any(cell.endswith(":") for cell in row)
            if block and (is_fact or block[-1][0] - line > stride or not any(row[1:])):
                break
            if block or (names_values and any(row[1:])):
                block.append((line, row))
        return block

    def _holds_units(self, nth: int) -> bool:
        """Or types, under a row that names their columns."""
        filled = [place for place in self.values if self.rows[nth][place]]
        if nth + 1 == len(self.rows):
            return False
        units = sum(_is_no_name(self.rows[nth][place]) for place in filled)
        upper = self.rows[nth + 1]
        # Under a whole row of names, one unit that is known speaks for those that are not.
        if units and all(upper[place] for place in filled) and TIME_WORD.search(upper[min(self.times)]):
            return True
        return not filled or (2 * units > len(filled) and any(upper[place] for place in self.values))

    def _unmerged(self, row: list[str]) -> list[str]:
        """A merged cell leaves those to its right empty."""
        cells = accumulate((row[place] for place in self.values), lambda left, cell: cell or left)
        return list((dict(enumerate(row)) | dict(zip(self.values, cells, strict=True))).values())

    def _names(self, width: int) -> list[str]:
        """The lowest row of names with the units below it. Higher rows join in where that leaves columns alike."""
        below, lowest, higher = self.rows[: self.depth], self.rows[self.depth], self.rows[self.depth + 1 :]
        units = [
            "".join(
                f" [{row[place].strip('[]()')}]" for row in below[::-1] if not _TYPE.fullmatch(row[place].strip("[]()"))
            )
            for place in range(width)
        ]
        # Units that differ under an empty cell show that it is merged too.
        names = [
            own or (merged if units[place] else "")
            for place, (own, merged) in enumerate(zip(lowest, self._unmerged(lowest), strict=True))
        ]
        for row in higher:
            uppers: dict[str, set[str]] = {}
            for name, unit, cell in zip(names, units, row, strict=True):
                uppers.setdefault(name + unit, set()).add(cell)
            names = [
                f"{cell} {name}".strip() if len(uppers[name + unit]) > 1 or (not name and place in self.used) else name
                for place, (name, unit, cell) in enumerate(zip(names, units, row, strict=True))
            ]
        return [(name + unit).strip() for name, unit in zip(names, units, strict=True)]


def _is_no_name(cell: str) -> bool:
    plain = cell.strip("[]()")
    return cell[0] + cell[-1] in ("[]", "()") or is_unit(plain) or is_other_unit(plain) or bool(_TYPE.fullmatch(plain))
