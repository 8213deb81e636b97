"""Finding the table in a file: its header and its rows, between any titles and footers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from pp_reserve.errors import listed, nearest
from pp_reserve.tables.cells import Cells, Row, folded, refuse
from pp_reserve.tables.numbers import is_number
from pp_reserve.tables.stamps import is_stamp

UNIT = re.compile(
    r"[\[(]?(?:[kmg]?(?:wh?|varh?)|[^\s/]{1,4}/[km]wh|[€$£¥]|EUR|USD|GBP|CHF|CNY|%|p\.?u\.?|m/s|W/m.|°C|kg/s|-)?[\])]?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Fault:
    """It is an error only where its step is used."""

    message: str
    remedy: str
    fillable: bool = False


class Table:
    def __init__(self, path: Path, cells: Cells) -> None:
        self.path, self.cells, rows = path, cells, cells.rows
        self.at, self.dated = self._first_time_column(rows)
        at = self.at
        is_data = [len(row) > at and (is_stamp(row[at]) if self.dated else row[at].isdecimal()) for _, row in rows]
        # A title may hold a date too, but no numbers beside it.
        first = next((nth for nth in range(1, len(rows)) if is_data[nth] and _opens_data(rows, is_data, nth)), 0)
        self.titles = [" ".join(filter(None, row)) for _, row in rows[:first]][:-1]
        self.strays: dict[int, Fault] = {}  # by line
        self.headers = self._headers(rows[:first])
        self.rows: list[Row] = []
        last = len(is_data) - is_data[::-1].index(True)
        for nth, (line, row) in enumerate(rows[first:], first):
            if not is_data[nth]:
                self._pass_over(line, row, nth >= last)
            elif any(row[len(self.headers) :]):
                remedy = "Give every column a header, and quote numbers that hold the separator"
                self.strays[line] = Fault(f"line {line} has more cells than the header", remedy)
            else:
                self.rows.append((line, row + [""] * (len(self.headers) - len(row))))
        if not self.rows:
            fault = self.strays[min(self.strays)]
            refuse(path, fault.message, fault.remedy)

    def column(self, position: int) -> list[str]:
        return [row[position] for _, row in self.rows]

    def sample(self, position: int, count: int = 60) -> list[str]:
        return [row[position] for _, row in self.rows[:: max(len(self.rows) // count, 1) | 1]]

    def fitting(self, name: str, among: Iterable[int]) -> list[int]:
        """The columns with this header, or else with one that starts so. Case does not count."""
        headers, wanted = {position: folded(self.headers[position]) for position in among}, folded(name)
        aliases = {folded(own) for alias, own in self.cells.aliases.items() if folded(alias).startswith(wanted)}
        return (
            [position for position in headers if self.headers[position] == name]
            or [position for position in headers if headers[position] == wanted]
            or [position for position in headers if headers[position].startswith(wanted)]
            or [position for position in headers if headers[position] in aliases]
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

    def _headers(self, above: list[Row]) -> list[str]:
        at = self.at
        rows = [(line, row) for line, row in above if sum(map(bool, row)) > 1 or any(row[at + 1 :])]
        if not rows:
            refuse(self.path, "it has no header row above its data", "Name the columns")
        while len(rows) > 1 and _looks_like_data(rows[-1][1], at):
            self._pass_over(*rows.pop(), is_footer=False)
        (line, headers), units = rows[-1], []
        if len(rows) > 1 and all(UNIT.fullmatch(cell) for cell in headers[at + 1 :]):
            (line, headers), units = rows[-2], headers
        elif len(rows) > 1 and headers[0] == rows[-2][1][0] == "H":  # a second header row, of the cells' types
            line, headers = rows[-2]
        elif _looks_like_data(headers, at):
            refuse(self.path, f"line {line} holds {headers[at]!r}, which is no time", "Correct it")
        headers = [" ".join(header.split()) for header in headers]
        for position, unit in enumerate(units[: len(headers)]):
            headers[position] += f" [{unit.strip('[]()')}]" if unit.strip("[]()-") else ""
        return headers + [""] * (at + 1 - len(headers))

    def _pass_over(self, line: int, row: list[str], is_footer: bool) -> None:
        """Comments and a repeated header do no harm. A row with numbers is data, bar a total at the end."""
        has_numbers = any(map(is_number, row[self.at + 1 :])) and not re.match("#(?!#)", row[0])
        cut_short = is_footer and len(row) == 1 and bool(re.match(r"\d+[-./]\d", row[0]))
        if cut_short or (has_numbers and (not is_footer or _looks_like_data(row, self.at))):
            message = f"line {line} holds {row[min(self.at, len(row) - 1)]!r}, which is no time"
            self.strays[line] = Fault(message, "Correct or remove the line")


def _opens_data(rows: list[Row], is_data: list[bool], nth: int) -> bool:
    return nth + 1 == len(rows) or is_data[nth + 1] or any(map(is_number, rows[nth][1]))


def _looks_like_data(row: list[str], at: int) -> bool:
    cells = [cell for cell in row[at + 1 :] if cell]
    return bool(cells) and all(map(is_number, cells)) and (not row[at] or row[at][0].isdigit() or row[at][:2] == "##")
