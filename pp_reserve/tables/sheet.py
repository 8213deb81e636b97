"""Finding the series in a file: its header, its times and its rows, between any titles and footers."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from pp_reserve.errors import listed, nearest, warn
from pp_reserve.tables.cells import read_cells, refuse
from pp_reserve.tables.numbers import decimal_mark, number, tidy
from pp_reserve.tables.stamps import CLOCK, StampError, is_stamp, parse_stamps

UNIT = re.compile(
    r"[\[(]?(?:[kmg]?(?:wh?|var)|[^\s/]{1,4}/[km]wh|[€$£¥]|EUR|USD|GBP|CHF|CNY|%|p\.?u\.?|m/s|W/m.|°C|kg/s|-)?[\])]?",
    re.IGNORECASE,
)
HOUR = pd.Timedelta(hours=1)


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def checked_zone(path: Path, tz: str | None) -> str | None:
    try:
        pd.Timestamp(0, tz=tz)
    except Exception:  # each time zone library has its own class for it
        refuse(path, f"the time zone {tz!r} is not known", "Give a name such as 'Europe/Berlin', or '+01:00'")
    return tz


class Sheet:
    def __init__(
        self,
        path: Path,
        tz: str | None,
        sheet: str | None,
        dayfirst: bool | None,
        decimal: str | None,
        encoding: str | None,
    ) -> None:
        if decimal not in (None, ".", ","):
            refuse(path, f"decimal is {decimal!r}", "Give '.' or ','")
        checked_zone(path, tz)
        cells = read_cells(path, sheet, encoding)
        self.path, self.separator, self.decimal = path, cells.separator, decimal
        self._guessed = cells.guessed
        at, dated = self._time_column(cells.rows)
        is_data = [len(row) > at and (is_stamp(row[at]) if dated else row[at].isdecimal()) for _, row in cells.rows]
        # A title may hold a date too, but no numbers beside it.
        first = next(
            (
                nth
                for nth, (_, row) in enumerate(cells.rows)
                if is_data[nth] and nth and _opens_data(cells.rows, is_data, nth)
            ),
            0,
        )
        last = len(is_data) - is_data[::-1].index(True)
        self.headers = self._headers(cells.rows[:first], at)
        self.rows = [entry for entry, wanted in zip(cells.rows[first:last], is_data[first:last], strict=True) if wanted]
        self._refuse_stray_rows(cells.rows, is_data, first, last, at)
        for line, row in self.rows:
            if any(row[len(self.headers) :]):
                remedy = "Give every column a header, and quote numbers that hold the separator"
                refuse(path, f"line {line} has more cells than the header", remedy)
            row += [""] * (len(self.headers) - len(row))

        sample = [row for _, row in self.rows[:20]]
        clocks = [
            position for position in range(len(self.headers)) if all(CLOCK.fullmatch(row[position]) for row in sample)
        ]
        stamps = [
            position
            for position in range(len(self.headers))
            if dated and all(is_stamp(row[position]) for row in sample)
        ]
        self.columns = [
            position
            for position, header in enumerate(self.headers)
            if position not in (at, *clocks, *stamps) and (header or any(row[position] for row in sample))
        ]
        self.times = (
            self._times(at, clocks, tz, dayfirst) if dated else pd.Index([int(row[at]) for _, row in self.rows])
        )
        self._order = slice(None, None, -1 if self.times[0] > self.times[-1] else 1)
        self._check_spacing(tz)

    def find(self, name: str) -> int:
        """The column with this header, or with the only header that starts so. Case does not count."""
        headers = {position: folded(self.headers[position]) for position in self.columns}
        found = [position for position in headers if self.headers[position] == name] or [
            position for position in headers if headers[position] == folded(name)
        ]
        found = found or [position for position in headers if headers[position].startswith(folded(name))]
        if len(found) > 1:
            remedy = "Give more of the header, or rename the columns"
            refuse(
                self.path,
                f"it fits several headers: {listed(self.headers[position] for position in found)}",
                remedy,
                name,
            )
        if not found:
            remedy = nearest(name, [self.headers[position] for position in self.columns])
            if self._guessed and not name.isascii():
                remedy = "It is not UTF-8, and was read as Western European. Pass its encoding, such as 'cp1251'"
            refuse(self.path, "no header starts so", remedy, name)
        return found[0]

    def is_text(self, column: int) -> bool:
        """Words and no number at all, as in a column of remarks."""
        cells = {tidy(row[column]) for _, row in self.rows}
        return any(cells) and all(number(cell, mark) is None for cell in cells for mark in ".,")

    def series(self, column: int) -> pd.Series:
        header, texts = self.headers[column], [tidy(row[column]) for _, row in self.rows]
        elsewhere = (tidy(row[position]) for _, row in self.rows[:5000] for position in self.columns)
        mark = self.decimal or decimal_mark(set(texts), elsewhere, self.separator)
        if mark is None:
            line, text = next(
                (line, text) for (line, _), text in zip(self.rows, texts, strict=True) if re.search("[.,]", text)
            )
            message = f"line {line} holds {text!r}, where the mark could be a decimal one or group thousands"
            refuse(self.path, message, "Pass decimal='.' or decimal=','", header)
        values = [number(text, mark) for text in texts]
        if bad := [nth for nth, value in enumerate(values) if value is None or not np.isfinite(value)]:
            line, row = self.rows[bad[0]]
            found = f"holds {row[column]!r}, which is no number" if row[column] else "is empty"
            more = f", and {len(bad) - 1} more lines fail too" if len(bad) > 1 else ""
            refuse(
                self.path,
                f"line {line} ({self.times[bad[0]]}) {found}{more}",
                "Give a number in every row; gaps are not filled",
                header,
            )
        return pd.Series(values, self.times, name=header, dtype=float).iloc[self._order]

    def _time_column(self, rows: list[tuple[int, list[str]]]) -> tuple[int, bool]:
        found = Counter(
            position for _, row in rows[:300] if len(row) > 1 for position, cell in enumerate(row) if is_stamp(cell)
        )
        counted = [row[0] for _, row in rows[:300] if len(row) > 1 and row[0].isdecimal()]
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

    def _headers(self, above: list[tuple[int, list[str]]], at: int) -> list[str]:
        rows = [(line, row) for line, row in above if sum(map(bool, row)) > 1 or any(row[at + 1 :])]
        if not rows:
            refuse(self.path, "it has no header row above its data", "Name the columns")
        (line, headers), units = rows[-1], []
        if len(rows) > 1 and all(UNIT.fullmatch(cell) for cell in headers[at + 1 :]):
            (line, headers), units = rows[-2], headers
        elif _looks_like_data(headers, at):
            refuse(self.path, f"line {line} holds {headers[at]!r}, which is no time", "Correct it")
        headers = [" ".join(header.split()) for header in headers]
        for position, unit in enumerate(units[: len(headers)]):
            headers[position] += f" [{unit.strip('[]()')}]" if unit.strip("[]()-") and position != at else ""
        return headers + [""] * (at + 1 - len(headers))

    def _refuse_stray_rows(
        self, rows: list[tuple[int, list[str]]], is_data: list[bool], first: int, last: int, at: int
    ) -> None:
        """Comments and a repeated header are passed over. A row with numbers is data, bar a total at the end."""
        for nth in range(first, len(rows)):
            line, row = rows[nth]
            has_numbers = (
                any(number(tidy(cell), mark) is not None for cell in row[at + 1 :] for mark in ".,")
                if not is_data[nth]
                else False
            )
            cut_short = not is_data[nth] and nth >= last and len(row) == 1 and bool(re.match(r"\d+[-./]\d", row[0]))
            if cut_short or (has_numbers and not row[0].startswith("#") and (nth < last or _looks_like_data(row, at))):
                refuse(
                    self.path,
                    f"line {line} holds {row[min(at, len(row) - 1)]!r}, which is no time",
                    "Correct or remove the line",
                )

    def _times(self, at: int, clocks: list[int], tz: str | None, dayfirst: bool | None) -> pd.DatetimeIndex:
        cells = [row[at] for _, row in self.rows]
        if clocks and all(":" not in cell or cell.endswith(" 00:00:00") for cell in cells):
            starts = (re.split("[-\u2013]", row[clocks[0]])[0].strip() for _, row in self.rows)
            cells = [f"{cell.removesuffix(' 00:00:00')} {start}" for cell, start in zip(cells, starts, strict=True)]
        try:
            if wrong := [nth for nth, cell in enumerate(cells) if clocks and not is_stamp(cell)]:
                raise StampError(wrong[0], "this is no time", "Correct it")
            return parse_stamps(cells, tz, dayfirst).rename("time")
        except StampError as error:
            row, message, remedy = error.args
            refuse(self.path, f"line {self.rows[row][0]} holds {cells[row]!r}: {message}", remedy)

    def _check_spacing(self, tz: str | None) -> None:
        times, lines = self.times[self._order], [line for line, _ in self.rows][self._order]
        gaps = pd.Series(times[1:] - times[:-1])
        if gaps.empty:
            return
        step = gaps.mode()[0]
        for nth in np.flatnonzero((gaps != step) | (times[1:] <= times[:-1])):
            before, after = times[nth], times[nth + 1]
            if _is_clock_change(before, gaps[nth] - step) and tz is None:
                warn(f"{self.path}: the clocks seem to change after {before}. Pass tz to schedule this series.")
                continue
            what = (
                "repeats the time before"
                if after == before
                else "goes back in time"
                if after < before
                else "leaves a gap"
            )
            message = f"line {lines[nth + 1]} {what}: {before} is followed by {after}, and the usual step is {step}"
            refuse(
                self.path, message, "Fill, sort or remove the rows; gaps are not filled. For a clock change, pass tz"
            )


def _opens_data(rows: list[tuple[int, list[str]]], is_data: list[bool], nth: int) -> bool:
    following = nth + 1 == len(rows) or is_data[nth + 1]
    return following or any(number(tidy(cell), mark) is not None for cell in rows[nth][1] for mark in ".,")


def _looks_like_data(row: list[str], at: int) -> bool:
    cells = [cell for cell in row[at + 1 :] if cell]
    numeric = bool(cells) and all(any(number(tidy(cell), mark) is not None for mark in ".,") for cell in cells)
    return numeric and (not row[at] or row[at][0].isdigit() or row[at].startswith("##"))


def _is_clock_change(before: object, jump: object) -> bool:
    if not isinstance(before, pd.Timestamp) or before.tz is not None:
        return False
    return before.dayofweek == 6 and before.hour < 4 and before.month in (3, 4, 9, 10, 11) and jump in (HOUR, -HOUR)
