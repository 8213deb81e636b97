"""The names of a table's columns, from however many rows stand above its data."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from pp_reserve.tables.cells import Row
from pp_reserve.tables.numbers import is_number
from pp_reserve.tables.stamps import is_stamp, time_form
from pp_reserve.tables.units import is_other_unit, is_unit

VALUE = "Value"
TIME_WORD = re.compile("time|dat[eu]|stamp|zeit|heure|fecha", re.IGNORECASE)
# Loggers give a row to the type of each column, or to how it was sampled.
_TYPE = re.compile(
    r"number|numeric|string|text|float\d*|double|int(eger)?|analog|counter|avg|smp|tot|-|", re.IGNORECASE
)


@dataclass(frozen=True)
class Header:
    names: list[str]
    labels: list[list[str]]  # the cells above each column, from the top
    titles: list[list[str]]  # the rows above that of the names


def value_names(count: int) -> list[str]:
    return [f"{VALUE} {nth + 1}" for nth in range(count)] if count > 1 else [VALUE] * count


def header_of(above: list[Row], sample: list[list[str]], at: int, stride: int) -> Header:
    """`sample` has rows of the data, whose times are in column `at` and whose lines are `stride` apart."""
    width = Counter(map(len, sample)).most_common(1)[0][0]
    columns = [[row[place] for row in sample if any(row[place : place + 1])] for place in range(width)]
    times = {at} | {place for place, cells in enumerate(columns) if cells and all(map(time_form, cells))}
    if not (block := _block(above, times, stride)):
        numeric = [place for place, cells in enumerate(columns) if place not in times and any(map(is_number, cells))]
        named = dict(zip(numeric, value_names(len(numeric)), strict=True))
        names = [named.get(place, f"Column {place + 1}") for place in range(width)]
        return Header(names, [[] for _ in names], [row for _, row in above])
    width = max(len(block[0][1]), min(width, max(len(row) for _, row in block)), at + 1)
    rows = [[" ".join(cell.split()) for cell in [*row, *[""] * width][:width]] for _, row in block]
    values = [place for place in range(width) if place not in times]
    depth = next((nth for nth, pair in enumerate(pairwise(rows)) if not _holds_units(*pair, values, at)), len(rows) - 1)
    units = ["".join(_bracketed(row[place]) for row in reversed(rows[:depth])) for place in range(width)]
    names = [
        own or merged * bool(unit)
        for own, merged, unit in zip(rows[depth], _unmerged(rows[depth], values), units, strict=True)
    ]
    rows[depth + 1 :] = [_unmerged(row, values) for row in rows[depth + 1 :]]
    # Higher rows join in where columns are still alike, or have no name.
    used = [place for place, cells in enumerate(columns[:width]) if cells]
    for row in rows[depth + 1 :]:
        keys = {place: names[place] + units[place] for place in used}
        uppers = Counter(key for key, _ in {(keys[place], row[place]) for place in used})
        for place in (own for own in used if uppers[keys[own]] > 1 or not names[own]):
            names[place] = f"{row[place]} {names[place]}".strip()
    for place in (own for own in times if own < width and not names[own]):  # named only in the row of units
        names[place], units[place] = units[place].replace("[", "").replace("]", ""), ""
    return Header(
        [(name + unit).strip() for name, unit in zip(names, units, strict=True)],
        [[row[place] for row in reversed(rows) if row[place]] for place in range(width)],
        [row for line, row in above if line not in dict(block[: depth + 1])],
    )


def _block(above: list[Row], times: set[int], stride: int) -> list[Row]:
    """From the bottom up: the rows that may name columns."""
    block: list[Row] = []
    for line, row in reversed(above):
        is_fact = any(time_form(cell) or cell.endswith(":") for cell in row)
        if block and (is_fact or not any(row[1:]) or (row[0] and block[-1][0] - line > stride)):
            break
        # A date may stand in a header's corner. Elsewhere it makes the row a title.
        has_names = any(cell for place, cell in enumerate(row) if place not in times) and not any(
            map(is_stamp, row[1:])
        )
        if block or (any(row[1:]) and has_names):
            block.append((line, row))
    return block


def _holds_units(row: list[str], upper: list[str], values: list[int], at: int) -> bool:
    """Or types, under a row that names their columns."""
    filled = [place for place in values if row[place]]
    has_own_name = TIME_WORD.search(row[at])  # then A and V are likelier names than units
    units = sum(_is_no_name(row[place]) and not (has_own_name and row[place] in ("A", "V")) for place in filled)
    # Under a whole row of names, one unit that is known speaks for those that are not.
    if units and all(upper[place] for place in filled) and TIME_WORD.search(upper[at]) and not has_own_name:
        return True
    return not filled or (2 * units > len(filled) and any(upper[place] for place in values))


def _unmerged(row: list[str], values: list[int]) -> list[str]:
    """A merged cell leaves those to its right empty."""
    filled = list(row)
    for left, place in pairwise(values):
        filled[place] = filled[place] or filled[left]
    return filled


def _bracketed(cell: str) -> str:
    return "" if _TYPE.fullmatch(unit := cell.strip("[]()")) else f" [{unit}]"


def _is_no_name(cell: str) -> bool:
    plain = cell.strip("[]()")
    return cell[0] + cell[-1] in ("[]", "()") or is_unit(plain) or is_other_unit(plain) or bool(_TYPE.fullmatch(plain))
