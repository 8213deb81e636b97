"""Gas offtake and pressures of a dispatch, and the checker's rules for them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.results.tables import Tables
from pp_reserve.results.violations import Violations
from pp_reserve.system.arrays import Array
from pp_reserve.system.gas import PRESSURE_TOLERANCE_BAR, Gas
from pp_reserve.system.system import Dispatch, System


def gas_tables(system: System, gas: Gas, d: Dispatch) -> Tables:
    """At the planned output, and with all up reserve deployed."""
    e, times, tables = system.elements, system.horizon.times, {}
    for prefix, p_mw in _states(system, d).items():
        offtake = gas.offtake(p_mw, d.on)
        tables["junction", f"{prefix}p_bar"] = pd.DataFrame(gas.all_pressures(offtake), times, gas.junctions)
        for table in ("gen", "sgen"):
            k = e.table[gas.units] == table
            tables[table, f"{prefix}gas_kg_per_s"] = pd.DataFrame(offtake[:, k], times, list(e.index[gas.units][k]))
    return tables


def check_gas(system: System, gas: Gas, d: Dispatch, found: Violations) -> None:
    for prefix, p_mw in _states(system, d).items():
        check_pressures(gas, p_mw, d.on, found.at(np.arange(len(p_mw)), prefix))


def check_pressures(gas: Gas, p_mw: Array, on: Array, found: Violations) -> None:
    limited = np.isfinite(gas.min_p_bar)
    p_bar = gas.all_pressures(gas.offtake(p_mw, on))[:, limited]
    found.add("gas_flow", np.where(np.isnan(p_bar).any(axis=1, keepdims=True), 1.0, 0.0), ["gas_net"], tolerance=0.5)
    names = [f"junction.{index}" for index in gas.junctions[limited]]
    found.add("gas_pressure", gas.min_p_bar[limited] - p_bar, names, tolerance=PRESSURE_TOLERANCE_BAR)


def _states(system: System, d: Dispatch) -> dict[str, Array]:
    return {"": d.p_mw, "deployed_": d.p_mw + np.minimum(d.reserve_up_mw, system.ceiling_mw)}
