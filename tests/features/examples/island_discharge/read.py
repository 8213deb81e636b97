"""The column, which may have a profile."""

from collections.abc import Mapping

import numpy as np

from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.hooks import Column, ReadHooks

from .data import IslandDischarge

COLUMN = Column("max_island_discharge_mw", ("storage",), grows=True)


def _read(tables: Mapping[str, Table]) -> IslandDischarge | None:
    most_mw = tables["storage"].series(COLUMN.name, default=np.inf, low=0)
    return IslandDischarge(most_mw) if np.isfinite(most_mw).any() else None


HOOKS = ReadHooks(columns=[COLUMN], from_tables=_read)
