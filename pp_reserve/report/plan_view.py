"""What the charts of one plan share: its clock, its unit and the names of its elements."""

from __future__ import annotations

import re
from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.measures.internals import PlanInternals
from pp_reserve.measures.power_unit import power_unit
from pp_reserve.report.clock import Clock
from pp_reserve.system.rules.conditions import is_connected

MOST_LINES = 8
KINDS = {"gen": "generators", "sgen": "static generators", "storage": "storage", "ext_grid": "grid"}

RENEWABLES = {"PV": r"(?<![a-z])pv|solar|photovolt", "wind": r"wind|\bw[pt]\d*\b"}


class Followed(NamedTuple):
    """By step, for a plan that the dispatch layer made of another."""

    planned_import_mw: Floats
    allowed_mw: Floats  # (up, down) x step: how far it was allowed to regulate


class PlanView:
    def __init__(self, internals: PlanInternals, followed: Followed | None = None) -> None:
        self.internals, self.followed = internals, followed
        self.system, self.options, self.net = internals.system, internals.options, internals.inputs.net
        self.tables, self.dispatch, self.times = internals.tables, internals.dispatch, internals.times
        self.names = self.system.names
        self.unit, self.per_mw = power_unit(self.system)

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.times, self.system.horizon.step_h)

    @cached_property
    def feeding(self) -> Mask:
        """Step x tie: whether anything is connected to it."""
        return is_connected(self.system)[:, self.system.columns("ties")]

    def name(self, table: str, index: Hashable) -> str:
        return self.names.of(table, index)

    def kind(self, element: int) -> str:
        """PV, wind, or else its table. PV that is not named so is known by its nights."""
        elements = self.system.elements
        table, index = elements.table[element], elements.index[element]
        if table not in ("sgen", "gen"):
            return str(table)
        words = " ".join(
            str(self.net[table].at[index, own]) for own in ("name", "type", "profile") if own in self.net[table]
        )
        # A gen's type can be "PV" for the kind of its node.
        words = words if table == "sgen" else self.name(table, index)
        if named := next((kind for kind, form in RENEWABLES.items() if re.search(form, words, re.IGNORECASE)), None):
            return named
        if table == "sgen" and isinstance(self.times, pd.DatetimeIndex):
            power, hour = elements.p_max_mw[:, element], self.times.hour
            night, noon = power[(hour < 3) | (hour > 22)], power[(hour > 10) & (hour < 14)]
            if night.size and not night.any() and noon.any():
                return "PV"
        return str(table)

    def groups(self, *tables: str) -> list[tuple[str, str, Integers]]:
        """Name, kind and members. Few elements are drawn one by one, and many by kind."""
        elements = self.system.elements
        used = np.flatnonzero(np.isin(elements.table, tables) & elements.available.any(axis=0))
        kinds = np.array([self.kind(element) for element in used.tolist()], dtype=str)
        if len(used) <= MOST_LINES:
            names = (self.name(elements.table[element], elements.index[element]) for element in used)
            return [
                (name, str(kind), np.array([element])) for name, kind, element in zip(names, kinds, used, strict=True)
            ]
        return [(KINDS.get(kind, kind), kind, used[kinds == kind]) for kind in (*RENEWABLES, *tables) if kind in kinds]
