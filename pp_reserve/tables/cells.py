"""A file as rows of text cells, whatever its encoding and separator."""

from __future__ import annotations

import codecs
import csv
import datetime
import io
import re
import unicodedata
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from pp_reserve.errors import InputError, Problem, nearest
from pp_reserve.tables.stamps import is_stamp

MAX_FILE_MB = 256
MAX_UNPACKED_MB = 1024
# UTF-32 first, since its little-endian mark begins with that of UTF-16.
MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig")]
MARKS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]

Row = tuple[int, list[str]]  # a line's number and its cells


class Exact(str):
    """A number from a spreadsheet cell, whose point is a decimal point for certain."""


@dataclass(frozen=True)
class Cells:
    rows: list[Row]  # those that are not blank
    separator: str
    guessed: bool = False  # whether its code page was
    # What a format or a layout knows beyond its cells:
    layout: str = "a row for each time"
    zone: str | None = None  # the standard time of a site, as "+01:00"
    stamps: str | None = None
    typical: bool = False  # its years mean nothing
    main: str | None = None  # the header of the column that the file is about
    aliases: Mapping[str, str] = field(default_factory=dict)  # other names for headers
    notes: tuple[str, ...] = ()


def refuse(path: Path, message: str, remedy: str, column: str | None = None) -> NoReturn:
    raise InputError([Problem(str(path), column, None, message, remedy)]) from None


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def read_bytes(path: Path) -> bytes:
    """The file, within the size limits."""
    try:
        if not path.is_file():
            beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            refuse(path, "there is no such file", nearest(path.name, beside) if beside else "Check the path")
        if path.stat().st_size > MAX_FILE_MB * 2**20:
            refuse(
                path, f"it is larger than the limit of {MAX_FILE_MB} MB", "Split it, or leave out what is not needed"
            )
        data = path.read_bytes()
        if data.startswith(b"PK\x03\x04"):
            unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
            if unpacked > MAX_UNPACKED_MB * 2**20:
                refuse(path, f"it unpacks to more than the limit of {MAX_UNPACKED_MB} MB", "Split it")
        return data
    except (OSError, zipfile.BadZipFile) as error:
        refuse(path, f"it cannot be read ({error})", "Check the file and its permissions")


def decoded(path: Path, data: bytes, encoding: str | None = None) -> str:
    """Numbers and times are the same in every Windows code page, so at worst a header's accents are off."""
    marked = next((name for mark, name in MARKS if data.startswith(mark)), None)
    if not (marked or encoding) and b"\0" in data[:200]:
        marked = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    for name in [marked or encoding] if marked or encoding else ["utf-8", "cp1252", "latin-1"]:
        try:
            return data.decode(str(name)).replace("\ufeff", "").rstrip("\x1a\0")
        except (UnicodeDecodeError, LookupError):
            continue
    refuse(path, f"it is no text in the encoding {marked or encoding}", "Save it as UTF-8, or pass its encoding")


def guessed_line(data: bytes) -> int | None:
    """The first line whose letters `decoded` has to guess, since the file is neither marked nor UTF-8."""
    if data.startswith(tuple(mark for mark, _ in MARKS)) or b"\0" in data[:200]:
        return None
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        return data.count(b"\n", 0, error.start) + 1
    return None


def read_cells(path: Path, sheet: str | None, encoding: str | None) -> Cells:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(path, data, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        refuse(path, "it is in the old xls format, or has a password", "Save it as xlsx or CSV")
    if sheet is not None:
        refuse(path, "a text file has no sheets", "Leave sheet out")
    lines = io.StringIO(decoded(path, data, encoding), newline=None).readlines()
    try:
        separator = _separator(lines[:300])
        reader = _split([*lines, ""], separator or ";")
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        refuse(path, f"it is no table ({error})", "Save it as CSV or xlsx")
    if rows[-1][1]:  # it has swallowed the rest, and the empty line that was added
        line = rows[-2][0] + 1 if len(rows) > 1 else 1
        refuse(path, f"line {line} opens a quote that is never closed", "Close or remove it")
    return Cells([(line, row) for line, row in rows if any(row)], separator, not encoding and bool(guessed_line(data)))


def _separator(sample: list[str]) -> str:
    """The one that sets a time, or a step number, apart in the most rows. None for a single column of numbers."""
    first, *rest = [line.strip() for line in sample if line.strip()] or [""]
    # Ten digits before a comma are a Unix time.
    lone = [re.fullmatch(r'"?(?![12]\d{9,12},)(-?[\d.]+)(,[\d.]+)?"?', line) for line in (first, *rest)]
    if rest and all(lone[1:]) and (lone[0] or "," not in first):
        leading = [found[1] for found in lone if found]
        two_columns = all(found[2] for found in lone if found) and any("." in line for line in rest)
        if not two_columns and leading not in ([str(nth + one) for nth in range(len(leading))] for one in (0, 1)):
            return ""

    def fit(mark: str) -> tuple[float, int]:
        rows = list(_split(sample, mark))
        return sum(map(_opens_with_time, rows)), sum(len(row) > 1 for row in rows)

    return max(";\t|,", key=fit)


def _split(lines: list[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _opens_with_time(row: list[str]) -> float:
    cells = [cell.strip() for cell in row]
    if len(cells) < 2:
        return 0
    # The comma of "1,5;2,5" is a decimal one.
    counts = cells[0].isdecimal() and not re.search("[;\t|]", cells[1])
    return 1 if any(map(is_stamp, cells)) else 0.5 * counts


def _from_workbook(path: Path, data: bytes, sheet: str | None) -> Cells:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {}
        for page in book.worksheets:
            if sheet in (None, page.title):
                page.reset_dimensions()  # some programs state them wrongly
                rows = enumerate(([_text(value) for value in row] for row in page.iter_rows(values_only=True)), 1)
                sheets[page.title] = [(line, row) for line, row in rows if any(row)]
    except Exception as error:  # openpyxl lets the errors of zipfile and of its XML parser through
        refuse(path, f"it is no xlsx workbook ({error})", "Save it as xlsx or CSV")
    if not sheets:
        refuse(path, f"it has no sheet {sheet!r}", nearest(sheet, book.sheetnames))
    tables = [name for name, rows in sheets.items() if sum(_opens_with_time(row) for _, row in rows[:300]) > 1]
    tables = tables or [name for name, rows in sheets.items() if len(rows) >= 8760]
    if len(tables) > 1:
        refuse(path, f"several sheets hold series: {', '.join(tables)}", "Pass the sheet to read")
    return Cells(sheets[tables[0] if tables else next(iter(sheets))], "")


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        # A spreadsheet keeps times as fractions of a day, which can fall a hair short.
        return f"{value + datetime.timedelta(milliseconds=500):%Y-%m-%d %H:%M:%S}"
    if isinstance(value, datetime.timedelta):  # a time of day that reaches 24:00
        hours, minutes = divmod(round(value.total_seconds() / 60), 60)
        return f"{hours:02}:{minutes:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value))
    return "" if value is None else str(value).strip()
