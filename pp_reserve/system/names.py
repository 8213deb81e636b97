"""What the elements are called, in tables and in messages."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import pandas as pd

from pp_reserve.errors import InputError, listed

# How tables for programs name an element, as in "gen.3".
KEY = re.compile(r"\b([a-z]\w*)\.(-?\d+)\b")


class Names:
    def __init__(self, net: object = None) -> None:
        given = net.items() if isinstance(net, Mapping) else ()
        tables = {table: rows for table, rows in given if isinstance(rows, pd.DataFrame)}
        self._given = {table: rows["name"] for table, rows in tables.items() if len(rows.index) and "name" in rows}

    def _labels(self, table: str) -> dict[Hashable, str]:
        """By index, as text that no other row of the table has: "Diesel A", "Diesel (gen 2)" or "gen 2"."""
        plain = {index: _text(name) or f"{table} {index}" for index, name in self._given.get(table, {}).items()}
        count = Counter(plain.values())
        return {index: _apart(name, f"{table} {index}", count[name] > 1) for index, name in plain.items()}

    def as_columns(self, table: str, frame: pd.DataFrame) -> pd.DataFrame:
        """For a result's table, whose columns are either indices or keys such as "gen.3"."""
        own = self._labels("bus" if table == "zone" else table)
        return frame.rename(
            columns=lambda column: self.in_words(column) if isinstance(column, str) else own.get(column, column)
        )

    def of(self, table: str, index: object) -> str:
        """For a sentence or a legend, where nothing else says which table is meant."""
        return self._said.get(place := f"{table} {index}", place)

    def in_words(self, text: object) -> str:
        """With each key such as "gen.3" or "zone.0" replaced by its name."""
        return KEY.sub(
            lambda key: f"the zone of {self.of('bus', key[2])}" if key[1] == "zone" else self.of(key[1], key[2]),
            str(text),
        )

    def each(self, keys: Iterable[object]) -> list[str]:
        return [self.in_words(key) for key in keys]

    def listed(self, table: str, indices: Iterable[object], most: int = 8) -> str:
        """As in "Diesel A, gen 3", or in "gen 2, 3" if none has a name."""
        rows = list(indices)
        if any(f"{table} {index}" in self._own for index in rows[:most]):
            return listed((self.of(table, index) for index in rows), most)
        return f"{table} {listed(rows, most)}"

    @contextmanager
    def in_errors(self) -> Iterator[None]:
        """Each problem that is raised meanwhile gets the name of its element."""
        try:
            yield
        except InputError as error:
            error.problems[:] = [
                replace(one, name=one.name or self._own.get(f"{one.table} {one.index}")) for one in error.problems
            ]
            raise

    @cached_property
    def _own(self) -> dict[str, str]:
        """By place, and on one line. A bare number is no name here, since it would be taken for an index."""
        return {
            f"{table} {index}": " ".join(text.split())
            for table, names in self._given.items()
            for index, name in names.items()
            if any(map(str.isalpha, text := _text(name)))
        }

    @cached_property
    def _said(self) -> dict[str, str]:
        # A bus is often named after what it feeds, and is then the one that has to be told apart.
        everywhere = Counter(self._own.values())
        off_buses = Counter(name for place, name in self._own.items() if not place.startswith("bus "))
        places = {f"{table} {index}" for table, names in self._given.items() for index in names.index}
        return {
            place: _apart(
                name, place, (everywhere if place.startswith("bus ") else off_buses)[name] > 1 or name in places
            )
            for place, name in self._own.items()
        }


def _text(name: object) -> str:
    if pd.isna(name) is True:
        return ""
    # pandas turns whole numbers into floats where one is missing.
    return str(int(name)) if isinstance(name, float) and name.is_integer() else str(name).strip()


def _apart(name: str, place: str, is_shared: bool) -> str:
    return f"{name} ({place})" if is_shared and name != place else name
