"""The checker's rules for gas pressures, judged on a fresh pipe flow."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.check.violations import Violations
from pp_reserve.features.gas.data import PRESSURE_TOLERANCE_BAR, Gas
from pp_reserve.measures.tables import gas_states
from pp_reserve.system.system import Dispatch, System


def check_gas(system: System, gas: Gas, dispatch: Dispatch, found: Violations) -> None:
    for prefix, p_mw in gas_states(system, dispatch).items():
        check_pressures(gas, p_mw, dispatch.on, found.at(np.arange(len(p_mw)), prefix))


def check_pressures(gas: Gas, p_mw: Floats, on: Floats, found: Violations) -> None:
    limited = np.isfinite(gas.min_p_bar)
    p_bar = gas.all_pressures(gas.offtake(p_mw, on))[:, limited]
    found.add("gas_flow", np.where(np.isnan(p_bar).any(axis=1, keepdims=True), 1.0, 0.0), ["gas_net"], tolerance=0.5)
    names = [f"junction.{index}" for index in gas.junctions[limited]]
    found.add("gas_pressure", gas.min_p_bar[limited] - p_bar, names, tolerance=PRESSURE_TOLERANCE_BAR)
