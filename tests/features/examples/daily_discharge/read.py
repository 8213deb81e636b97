"""The column. `table.series` in place of `table.value` would take a profile too, and give step x element."""

from collections.abc import Mapping

import numpy as np

from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.hooks import Column, ReadHooks

from .data import DailyDischarge


def _read(tables: Mapping[str, Table]) -> DailyDischarge | None:
    most_mwh = tables["storage"].value(DailyDischarge.column, default=np.inf, low=0)
    return DailyDischarge(most_mwh) if np.isfinite(most_mwh).any() else None


HOOKS = ReadHooks(columns=[Column(DailyDischarge.column, ("storage",), grows=True)], from_tables=_read)
