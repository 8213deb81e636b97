"""Positions as a plan's tables, and what their moves cost."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats
from pp_reserve.features.taps.data import Changers
from pp_reserve.features.taps.read.changers import TapNetworks
from pp_reserve.measures.hooks import MeasureHooks
from pp_reserve.measures.tables import Tables
from pp_reserve.system.system import System


def tap_tables(system: System) -> Tables:
    if not (taps := system.feature(TapNetworks)):
        return {}
    changers = taps.changers
    positions = changers.positions(system.network)
    return {
        key: pd.DataFrame(positions[:, own] + 0.0, system.horizon.times, list(changers.index[own]))
        for key, own in changers.by_table().items()
    }


def tap_positions(changers: Changers, tables: Tables, times: pd.Index) -> Floats:
    """Step x changer; NaN where the tables have none."""
    found = np.full((len(times), len(changers)), np.nan)
    for key, own in changers.by_table().items():
        frame = tables.get(key, pd.DataFrame())
        found[:, own] = frame.reindex(index=times, columns=list(changers.index[own])).to_numpy(dtype=float)
    return found


def _costs(system: System, tables: Tables) -> dict[str, Floats]:
    if not (taps := system.feature(TapNetworks)):
        return {}
    changers = taps.changers
    return {"taps": changers.moves(tap_positions(changers, tables, system.horizon.times)) @ changers.move_cost}


HOOKS = MeasureHooks(tables=lambda system, _: tap_tables(system), costs=_costs)
