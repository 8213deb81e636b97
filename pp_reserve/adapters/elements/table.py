"""Reading one element table, with its profiles, into checked arrays."""

from __future__ import annotations

import difflib
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.arrays import Array, Floats, Labels, Mask, Values, unset_to
from pp_reserve.errors import Problem, nearest
from pp_reserve.system.names import Names


class Table:
    """NaN and a missing column both mean unset. Elements that are never in service raise no problems."""

    def __init__(self, net: Net, name: str, profiles: Profiles, findings: Findings) -> None:
        self.net, self.name, self.frame, self.findings = net, name, net[name], findings
        self.horizon = profiles.horizon
        self.profiles = {column: frame for (table, column), frame in profiles.frames.items() if table == name}
        self._net = net
        self._columns = set(self.frame.columns)
        self._read: dict[str, Floats] = {}
        self.varying: set[str] = set()
        self.static: set[str] = set()
        self.used = np.ones(len(self.frame), dtype=bool)
        in_service = self.series("in_service", 1.0)
        self.refuse(~np.isin(in_service, (0, 1)), "in_service", "it is neither True nor False", "Use 1 or 0")
        self.available = in_service == 1
        self.used = self.available.any(axis=0)

    def __len__(self) -> int:
        return len(self.used)

    def value(self, column: str, default: Values = np.nan, low: float = -np.inf, high: float = np.inf) -> Floats:
        """A number for each element."""
        self.static.add(column)
        if column not in self._columns:
            return unset_to(self.each(np.nan), default)
        return unset_to(self._within(self._numbers(column), column, low, high), default)

    def series(self, column: str, default: Values = np.nan, low: float = -np.inf, high: float = np.inf) -> Floats:
        """A number for each step and element: its profile, or else the net's value."""
        self.varying.add(column)
        if column not in self._columns and column not in self.profiles:
            return self.each_step(unset_to(self.each(np.nan), default))
        values = self._numbers(column)
        if column in self.profiles:
            values = np.tile(values, (len(self.horizon), 1))
            values[:, self.frame.index.get_indexer(self.profiles[column].columns)] = self.profiles[column].to_numpy()
        return self.each_step(unset_to(self._within(values, column, low, high), default))

    def flag(self, column: str, default: Values) -> Mask:
        values = self.value(column, default)
        self.refuse((values != 0) & (values != 1), column, "it is neither True nor False", "Set one of the two")
        return values == 1

    def word(self, column: str, allowed: tuple[str, ...]) -> Labels:
        """One of these words for each element. The first is the default."""
        self.static.add(column)
        given = self.frame[column].to_numpy(dtype=object) if column in self.frame else self.each(None)
        words = np.array(["" if pd.isna(own) else str(own).strip().lower() for own in given], dtype=object)
        known = np.isin(words, allowed)
        remedy = f"Give {' or '.join(map(repr, allowed))}, or leave it unset"
        self.refuse(~known & (words != ""), column, "{!r} is not known", remedy, given)
        return np.where(known, words, allowed[0])

    def each_step(self, values: Values) -> Floats:
        return np.broadcast_to(values, (len(self.horizon), len(self)))

    def each(self, value: Any) -> Array:
        return np.full(len(self), value)

    def has_profile(self, column: str) -> Mask:
        return self.frame.index.isin(self.profiles[column].columns) if column in self.profiles else self.each(False)

    def refuse(self, where: Mask, column: str | None, message: str, remedy: str, *values: Array) -> None:
        """A problem for each marked element. `values` fill the {} of the message and the remedy."""
        if not np.count_nonzero(where):
            return
        where = np.atleast_2d(where) & self.used
        for element in np.flatnonzero(where.any(axis=0)):
            step = int(where[:, element].argmax())
            shown = [array[step, element] if array.ndim == 2 else array[element] for array in values]
            when = "" if where[:, element].all() else f" at {self.horizon.times[step]}"
            problem = Problem(
                self.name, column, self.frame.index[element], message.format(*shown) + when, remedy.format(*shown)
            )
            self.findings.problems.append(problem)

    def warn(self, where: Mask, message: str) -> None:
        if np.count_nonzero(where) and (marked := np.atleast_2d(where).any(axis=0) & self.used).any():
            self.findings.warnings.append(f"{self.listed(marked)}: {message}")

    def listed(self, marked: Mask, most: int = 8) -> str:
        return Names(self._net).listed(self.name, self.frame.index[marked], most)

    def report_unread(self) -> None:
        """Call last: a profile or a misspelt column that nothing has read must not pass in silence."""
        for column, frame in self.profiles.items():
            if column not in self.varying:
                known = column in self.static or column in self.frame
                message = "it cannot vary in time" if known else "no such column is known"
                remedy = "Remove the profile, and set the column in the net" if known else nearest(column, self.varying)
                self.findings.problems.append(Problem(self.name, column, frame.columns[0], message, remedy))
        self.report_misspelt()

    def report_misspelt(self) -> None:
        read = self.varying | self.static
        absent = frozenset(read - self._columns)
        for column in set(map(str, self._columns)) - read:
            close = _close_matches(column.lower(), absent)
            if close and column not in (*PANDAPOWER_LOOKALIKES, SIMBENCH_SELF_DISCHARGE):
                self.findings.warnings.append(f"{self.name}: column {column!r} is not read. Is {close[0]!r} meant?")

    def _numbers(self, column: str) -> Floats:
        """A column as floats, with text refused."""
        if column not in self._columns or not len(self):
            return self.each(np.nan)
        if column in self._read:
            return self._read[column]
        given = self.frame[column]
        if given.dtype.kind in "fiub":
            return self._read.setdefault(column, given.to_numpy(dtype=float, na_value=np.nan))
        values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        # A time would pass for its nanoseconds.
        text = (np.isnan(values) | (given.dtype.kind in "mM")) & given.notna().to_numpy()
        self.refuse(
            text, column, "{!r} is no number", "Give a number, True or False, or NaN", given.to_numpy(dtype=object)
        )
        return np.where(given.notna(), values, np.nan)

    def _within(self, values: Floats, column: str, low: float, high: float) -> Floats:
        """Refuse what is out of range, and leave it unset so that reading can go on."""
        may_be_endless = column.startswith(
            ("min_", "max_", "ramp_", "initial_on", "fuel_stock", "refuel", "mean_time", "startup_p", "shutdown_p")
        )
        endless, outside = np.isinf(values) & (not may_be_endless), (values < low) | (values > high)
        if not np.count_nonzero(endless | outside):
            return values
        self.refuse(endless, column, "it is infinite", "Give a finite number, or NaN to leave it unset")
        wanted = f"from {low:g} to {high:g}" if np.isfinite(high) else f"of at least {low:g}"
        self.refuse(outside, column, "{:g} is out of range", f"Give a value {wanted}", values)
        return np.where(outside | endless, np.nan, values)


@lru_cache(maxsize=1024)
def _close_matches(column: str, known: frozenset[str]) -> list[str]:
    """Every net has the same few columns that are not read."""
    return difflib.get_close_matches(column, known, n=1, cutoff=0.86)


PANDAPOWER_LOOKALIKES = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "p_mw", "q_mvar", "xdss_pu")
# It is not read: every SimBench net has it, and their saved plans would no longer pass the checker.
SIMBENCH_SELF_DISCHARGE = "self-discharge_percent_per_day"
