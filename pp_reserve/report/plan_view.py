"""What the charts of one plan share: its clock, its unit and the names of its elements."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.report.charts import (
    Clock,
)
from pp_reserve.results.plan import Plan
from pp_reserve.results.summary import power_unit
from pp_reserve.system.arrays import Array

MOST_LINES = 8
KINDS = {"gen": "generators", "sgen": "static generators", "storage": "storage", "ext_grid": "grid"}


class PlanView:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.system, self.d, self.net = plan, plan._system, plan._dispatch, plan._inputs.net
        self.clock = Clock(plan.times, self.system.horizon.step_h)
        self.unit, self.per_mw = power_unit(self.system)

    def name(self, table: str, index: Any) -> str:
        name = self.net[table].at[index, "name"]
        return f"{table} {index}" if pd.isna(name) or not str(name).strip() else str(name)

    def groups(self, *tables: str) -> list[tuple[str, str, Array]]:
        """Name, table and members. Few elements are drawn one by one, and many by table."""
        e = self.system.elements
        used = np.isin(e.table, tables) & e.available.any(axis=0)
        if used.sum() <= MOST_LINES:
            return [(self.name(e.table[i], e.index[i]), e.table[i], np.array([i])) for i in np.flatnonzero(used)]
        return [
            (KINDS[table], table, np.flatnonzero(used & (e.table == table)))
            for table in tables
            if (used & (e.table == table)).any()
        ]
