"""What the charts of one plan share: its clock, its unit and the names of its elements."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_reserve.adapters.nets import name_of
from pp_reserve.arrays import Floats, Integers
from pp_reserve.measures.frequency import Frequencies
from pp_reserve.measures.power_unit import power_unit
from pp_reserve.measures.workings import Workings
from pp_reserve.report.charts import Clock

MOST_LINES = 8
KINDS = {"gen": "generators", "sgen": "static generators", "storage": "storage", "ext_grid": "grid"}


class Followed(NamedTuple):
    """By step, for a plan that the dispatch layer made of another."""

    planned_import_mw: Floats
    allowed_mw: Floats  # (up, down) x step: how far it was allowed to regulate


class PlanView:
    def __init__(self, workings: Workings, followed: Followed | None = None) -> None:
        self.workings, self.followed = workings, followed
        self.system, self.options, self.net = workings.system, workings.options, workings.inputs.net
        self.tables, self.dispatch, self.times = workings.tables, workings.dispatch, workings.times
        self.unit, self.per_mw = power_unit(self.system)

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.times, self.system.horizon.step_h)

    @cached_property
    def frequencies(self) -> Frequencies | None:
        return Frequencies.of(self.workings)

    def name(self, table: str, index: Hashable) -> str:
        return name_of(self.net, table, index)

    def groups(self, *tables: str) -> list[tuple[str, str, Integers]]:
        """Name, table and members. Few elements are drawn one by one, and many by table."""
        elements = self.system.elements
        used = np.isin(elements.table, tables) & elements.available.any(axis=0)
        if used.sum() <= MOST_LINES:
            return [
                (
                    self.name(elements.table[element], elements.index[element]),
                    elements.table[element],
                    np.array([element]),
                )
                for element in np.flatnonzero(used)
            ]
        return [
            (KINDS[table], table, np.flatnonzero(used & (elements.table == table)))
            for table in tables
            if (used & (elements.table == table)).any()
        ]
