"""Offtakes and pressures as a plan's tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats
from pp_reserve.features.gas.data import Gas
from pp_reserve.measures.hooks import MeasureHooks
from pp_reserve.measures.tables import Tables
from pp_reserve.system.system import Dispatch, System


def gas_tables(system: System, dispatch: Dispatch) -> Tables:
    """At the planned output, and with all up reserve deployed."""
    if not (gas := system.feature(Gas)):
        return {}
    elements, times, tables = system.elements, system.horizon.times, {}
    for prefix, p_mw in gas_states(system, dispatch).items():
        offtake = gas.offtake(p_mw, dispatch.on)
        tables["junction", f"{prefix}p_bar"] = pd.DataFrame(gas.all_pressures(offtake), times, gas.junctions)
        for table in ("gen", "sgen"):
            members = elements.table[gas.units] == table
            tables[table, f"{prefix}gas_kg_per_s"] = pd.DataFrame(
                offtake[:, members], times, list(elements.index[gas.units][members])
            )
    return tables


def gas_states(system: System, dispatch: Dispatch) -> dict[str, Floats]:
    """By the prefix of their columns: the powers as planned, and with all up reserve deployed."""
    return {"": dispatch.p_mw, "deployed_": dispatch.p_mw + np.minimum(dispatch.reserve_up_mw, system.ceiling_mw)}


HOOKS = MeasureHooks(tables=gas_tables)
