"""Number cells, with either decimal mark and any grouping of thousands."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from pp_reserve.tables.cells import Exact

WORDS = {"true": "1", "false": "0", "wahr": "1", "falsch": "0", "yes": "1", "no": "0"}
_TIDY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": " ", "'": " "}
    | dict.fromkeys("€$£¥")
    | {chr(ord(narrow) + 0xFEE0): narrow for narrow in "0123456789.,+-"}  # full-width forms
)
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d?\d?(?:[ {group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
# What loggers write for a missing value: nines, or the end of a register's range.
_NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(3, 11) for decimals in range(4)]
_CODES = [*_NINES[1:], *(-code for code in _NINES), -(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1]


def missing_codes(values: np.ndarray) -> list[float]:
    """Those among the values that no true value comes near."""
    is_code = np.isin(values, _CODES)
    return [code for code in np.unique(values[is_code]) if not (abs(values[~is_code] - code) < abs(code) / 2).any()]


def tidy(cell: str) -> str:
    if isinstance(cell, Exact):
        return cell
    text = WORDS.get(cell.lower(), cell).translate(_TIDY).strip()
    if text.startswith("(") and text.endswith(")"):  # as accountants write a negative number
        return f"-{text[1:-1].strip()}"
    return f"-{text[:-1]}" if text.endswith("-") and len(text) > 1 else text.replace("- ", "-")


def number(text: str, decimal: str) -> float | None:
    if isinstance(text, Exact):
        return float(text)
    if not _FORMS[decimal].fullmatch(text):
        return None
    return float(text.replace(" ", "").replace("," if decimal == "." else ".", "").replace(",", "."))


def marks_shown(texts: Iterable[str]) -> list[str]:
    """The decimal marks that some cell cannot be read without, the commoner first."""
    votes = {".": 0, ",": 0}
    for text in texts:
        fits = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
        if len(fits) == 1 and not isinstance(text, Exact):
            votes[fits[0]] += 1
    return sorted((mark for mark in votes if votes[mark]), key=lambda mark: -votes[mark])


def decimal_mark(texts: set[str], elsewhere: Iterable[str], separator: str) -> str | None:
    """A column's mark. None if it has only cells such as 1.234, and nothing in the file tells how to read them."""
    if shown := marks_shown(texts):
        return shown[0]
    used = {mark for text in texts if not isinstance(text, Exact) for mark in ".," if mark in text}
    if not used:
        return "."
    if len(shown := marks_shown(elsewhere)) == 1:
        return shown[0]
    # Whole hundreds beside 1,234 look like grouped thousands.
    grouped = any(re.fullmatch(r"-?\d{3}", text) for text in texts)
    usual = {",": ".", ";": ","}.get(separator)
    return usual if used == {usual} and (usual == "." or not grouped) else None


def is_number(cell: str) -> bool:
    text = tidy(cell)
    return any(number(text, mark) is not None for mark in ".,")
