"""Finding the table in a file: its header and its rows, between any titles and footers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from pp_reserve.errors import listed, nearest
from pp_reserve.tables.cells import Cells, Row, folded, refuse
from pp_reserve.tables.headers import TIME_WORD, header_of
from pp_reserve.tables.numbers import is_number
from pp_reserve.tables.stamps import is_stamp, time_form

MOST_TITLES, MOST_DATED_TITLES = 100, 3
_ERROR = r"#\S+[!?]|#?N/A|Na[NT]"  # in place of a time
_MULTIPLIER = re.compile(
    r"(?:multipl\w+|\b[cvp]\.?t\.?[ _-]?(?:ratio|factor)|wandler\w*|^fa[ck]tor|(?:meter|scal\w+|z\w+hler)[ _-]?"
    r"(?:fa[ck]tor|[ck]onstante?))(?: [a-z]+| ?\(.*?\))?[\s:=x]*(?<![\w.])x?(\d[\d.,:/ ]*)",
    re.IGNORECASE,
)
Item = TypeVar("Item")


@dataclass(frozen=True)
class Fault:
    """It is an error only where its step is used."""

    message: str
    remedy: str
    fillable: bool = False


class FileTable:
    def __init__(self, path: Path, cells: Cells) -> None:
        self.path, self.cells, rows = path, cells, cells.rows
        self.at, self.dated = self._first_time_column(rows)
        at = self.at
        is_data = [len(row) > at and (is_stamp(row[at]) if self.dated else row[at].isdecimal()) for _, row in rows]
        sample = _spread([row for (_, row), own in zip(rows, is_data, strict=True) if own])
        self._usual = Counter(map(_time_forms, reversed(sample))).most_common(1)[0][0]
        first, last = self._extent([row for _, row in rows], is_data)
        # Rows whose times cannot be read may come before the first that can.
        top = next((nth for nth in range(first, 0, -1) if not self._looks_like_data(rows[nth - 1][1])), 0)
        above, stride = [row for _, row in rows[:top]], rows[min(first + 1, last - 1)][0] - rows[first][0] or 1
        header = header_of(rows[:top], _spread([row for _, row in rows[first:last]]), at, stride)
        self.headers, self.labels = header.names, header.labels
        self.titles = [" ".join(filter(None, row)) for row in above][: -1 if any(self.labels) else None]
        self.facts = [  # labels with their values below them
            f"{label} {value}"
            for upper, lower in pairwise(above[: len(self.titles)])
            if not any(map(is_number, upper))
            for label, value in zip(upper, lower, strict=False)
        ]
        self.title_cells = header.titles + [row for _, row in rows[last:]]  # a footer may explain the columns too
        passed = [line for (line, row), own in zip(rows[:top], is_data, strict=False) if own and self._has_numbers(row)]
        note = f"lines {listed(passed, 3)} hold times and numbers, but are left out as another table above its header"
        self.notes = (*cells.notes, *[note] * (len(passed) > MOST_DATED_TITLES))
        self.strays: dict[int, Fault] = {}  # by line
        self.rows: list[Row] = []
        for nth, (line, row) in enumerate(rows[top:], top):
            if not (is_data[nth] and first <= nth < last):
                if row not in above:  # as on each page of a report
                    self._pass_over(line, row, nth >= last)
            elif any(row[len(self.headers) :]):
                remedy = "Give every column a header, and quote numbers that hold the separator"
                self.strays[line] = Fault(f"line {line} has more cells than the header", remedy)
            else:
                self.rows.append((line, row + [""] * (len(self.headers) - len(row))))
        if not self.rows:
            fault = self.strays[min(self.strays)]
            refuse(path, fault.message, fault.remedy)

    def multiplier(self) -> str | None:
        """The words in which a title or a footer gives a meter's multiplier, unless that is 1."""
        found = map(_MULTIPLIER.search, [*self.titles, *self.facts, *map(" ".join, self.title_cells)])
        return next(
            (own[0].strip() for own in found if own and not re.fullmatch(r"(1([.,]00?|\.0+)?\b\W*)+", own[1])), None
        )

    def column(self, position: int) -> list[str]:
        return [row[position] for _, row in self.rows]

    def sample(self, position: int) -> list[str]:
        return [row[position] for _, row in _spread(self.rows)]

    def fitting(self, name: str, among: Iterable[int]) -> list[int]:
        """The columns with this header, or else with one that starts so. Then the higher rows of a header count."""
        headers, wanted = {position: folded(self.headers[position]) for position in among}, folded(name)
        aliases = {folded(own) for alias, own in self.cells.aliases.items() if folded(alias).startswith(wanted)}
        # Under a header of numbers, the row above must not hide that a row of data was taken for it.
        labels = {own: [] if is_number(self.headers[own]) else self.labels[own] for own in headers}
        stacks = {own: [folded(" ".join(cells[nth:])) for nth in range(len(cells))] for own, cells in labels.items()}
        return (
            [position for position in headers if self.headers[position] == name]
            or [position for position in headers if headers[position] == wanted]
            or [position for position in headers if headers[position].startswith(wanted)]
            or [position for position in headers if headers[position] in aliases]
            or [position for position in headers if wanted in map(folded, labels[position])]
            or [position for position in headers if any(stack.startswith(wanted) for stack in stacks[position])]
        )

    def find(self, name: str, among: Iterable[int]) -> int:
        among = list(among)
        found = self.fitting(name, among)
        if len(found) > 1 and self.cells.main in [self.headers[own] for own in found]:
            return max(found)
        # "GHI (W/m^2)" is meant, and not "GHI source".
        bare = [own for own in found if folded(re.sub(r"\s*[\[(].*", "", self.headers[own])) == folded(name)]
        if len(found) > 1 and len(bare) != 1:
            message = f"it fits several headers: {listed(self.headers[position] for position in found)}"
            refuse(self.path, message, "Give more of the header, or rename the columns", name)
        if not found:
            remedy = nearest(name, [self.headers[position] for position in among])
            if self.cells.guessed and not name.isascii():
                remedy = "It is not UTF-8, and was read as Western European. Pass its encoding, such as 'cp1251'"
            refuse(self.path, "no header starts so", remedy, name)
        return (bare or found)[0]

    def keep(self, name: str, value: str) -> int:
        """Only the rows with this value under this header. Gives its column."""
        position = self.find(name, range(len(self.headers)))
        known = list(dict.fromkeys(self.column(position)))
        wanted = {value} & set(known) or {cell for cell in known if folded(cell) == folded(value)}
        if not wanted:
            refuse(self.path, f"no row holds {value!r}", nearest(value, known), self.headers[position])
        self.rows = [(line, row) for line, row in self.rows if row[position] in wanted]
        return position

    def _first_time_column(self, rows: list[Row]) -> tuple[int, bool]:
        """And whether it holds dates rather than step numbers."""
        sample = [row for _, row in rows[:300] if len(row) > 1]
        found = Counter(position for row in sample for position, cell in enumerate(row) if is_stamp(cell))
        counted = [row[0] for row in sample if row[0].isdecimal()]
        if found and max(found.values()) >= len(counted) / 2:
            return min(position for position, count in found.items() if count >= 0.9 * max(found.values())), True
        if not counted or int(counted[0]) > 1:
            if len(rows) < 2:
                refuse(self.path, "it has no rows of data" if rows else "it is empty", "Check the file")
            line, (first, *_) = rows[-1]
            if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", first):
                message = f"line {line} starts with {first!r}, which looks like a spreadsheet's number for a date"
                refuse(self.path, message, "Format the column as date and time, and save the file again")
            remedy = "Give it a column of dates with times, such as 2026-06-01 00:15, or of step numbers from 0"
            refuse(self.path, "no column holds times", remedy)
        return 0, False

    def _extent(self, rows: list[list[str]], is_data: list[bool]) -> tuple[int, int]:
        """Titles and footers may hold dates too, but not as the table's rows do."""
        dated = [nth for nth, own in enumerate(is_data) if own]
        labels = Counter(tuple(rows[nth][: self.at]) for nth in dated)

        # Rows of facts may look just like the table's, but its header is still to come.
        heads = [nth for nth, row in enumerate(rows[: dated[-1]][:MOST_TITLES]) if self._names_times(row)]
        floor = next((nth for nth in heads if sum(is_data[:nth]) <= MOST_DATED_TITLES), -1)

        def opens(nth: int, following: int) -> bool:
            is_typical = _time_forms(rows[nth]) == self._usual and self._has_numbers(rows[nth])
            return is_typical and nth > floor and not any(nth < head < following for head in heads)

        def belongs(nth: int) -> bool:
            """Even without values, unless it has other times or a label of its own."""
            is_alike = _time_forms(rows[nth]) == self._usual and labels[tuple(rows[nth][: self.at])] > 1
            return is_alike or self._has_numbers(rows[nth])

        opening = next((nth for nth, following in pairwise([*dated, 0]) if opens(nth, following)), dated[-1])
        names = [row for nth, row in enumerate(rows[:opening]) if not is_data[nth] and any(row[1:])]
        names = [row for row in names if not self._looks_like_data(row)]
        top = rows.index(names[-1]) if names else -1
        first = next(nth for nth in dated if nth > top and (nth == opening or belongs(nth)))
        return first, 1 + next(nth for nth in reversed(dated) if nth == opening or belongs(nth))

    def _pass_over(self, line: int, row: list[str], is_footer: bool) -> None:
        """Comments do no harm. A row with numbers is data, bar a total at the end."""
        cut_short = is_footer and len(row) == 1 and bool(re.match(r"\d+[-./]\d", row[0]))
        time = row[min(self.at, len(row) - 1)]
        if not is_footer and time in self.labels[self.at][-1:] and any(row[1:]) and not self._has_numbers(row):
            message = f"line {line} opens another table, with other headers: {listed(filter(None, row))}"
            refuse(self.path, message, "Give each table a file of its own")
        has_numbers = self._has_numbers(row) and not re.match(f"(?!{_ERROR})#(?!#)", row[0])
        if cut_short or (has_numbers and (not is_footer or self._looks_like_data(row))):
            self.strays[line] = Fault(f"line {line} holds {time!r}, which is no time", "Correct or remove the line")

    def _names_times(self, row: list[str]) -> bool:
        is_named = TIME_WORD.search("".join(row[self.at : self.at + 1]))
        return bool(is_named) and any(row[1:]) and not (self._has_numbers(row) or any(map(is_stamp, row)))

    def _has_numbers(self, row: list[str]) -> bool:
        return any(is_number(cell) for place, cell in enumerate(row) if place != self.at)

    def _looks_like_data(self, row: list[str]) -> bool:
        """Values, beside a time that is missing or cannot be read."""
        time, cells = "".join(row[self.at : self.at + 1]), [cell for cell in row[self.at + 1 :] if cell]
        is_date = re.search(r"\d[-./]\d", time) and not re.search(r"[^\W\d]{4}", time)
        if (is_date or re.search(rf"\d:\d\d|^({_ERROR})$", time)) and not is_stamp(time):
            return self._has_numbers(row)
        return bool(cells) and all(map(is_number, cells)) and (not time or time[0].isdigit() or time[:2] == "##")


def _spread(rows: list[Item]) -> list[Item]:
    """Some sixty, at a stride that is odd, so as to meet each of two series that take turns."""
    return rows[:: max(len(rows) // 60, 1) | 1]


def _time_forms(row: list[str]) -> tuple[tuple[int, str], ...]:
    return tuple((place, form) for place, cell in enumerate(row) if (form := time_form(cell)))
