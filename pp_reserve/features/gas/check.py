"""The checker's rules for gas pressures, judged on a fresh pipe flow."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.check.hooks import CheckHooks, Wording
from pp_reserve.check.violations import Violations
from pp_reserve.features.gas.data import PRESSURE_TOLERANCE_BAR, Gas
from pp_reserve.features.gas.measures import gas_states
from pp_reserve.measures.tables import Tables
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System

WORDINGS = {
    "gas_flow": Wording("The gas flow does not converge", None),
    "gas_pressure": Wording("Gas pressure is below its limit", "bar"),
}


def _check_plan(system: System, options: Options, dispatch: Dispatch, tables: Tables, found: Violations) -> None:
    if gas := system.feature(Gas):
        for prefix, p_mw in gas_states(system, dispatch).items():
            _check_pressures(gas, p_mw, dispatch.on, found.at(np.arange(len(p_mw)), prefix))


def _check_deployed(system: System, dispatch: Dispatch, found: Violations) -> None:
    if gas := system.feature(Gas):
        _check_pressures(gas, dispatch.p_mw, dispatch.on, found)


def _check_pressures(gas: Gas, p_mw: Floats, on: Floats, found: Violations) -> None:
    limited = np.isfinite(gas.min_p_bar)
    p_bar = gas.all_pressures(gas.offtake(p_mw, on))[:, limited]
    found.add("gas_flow", np.where(np.isnan(p_bar).any(axis=1, keepdims=True), 1.0, 0.0), ["gas_net"], tolerance=0.5)
    names = [f"junction.{index}" for index in gas.junctions[limited]]
    found.add("gas_pressure", gas.min_p_bar[limited] - p_bar, names, tolerance=PRESSURE_TOLERANCE_BAR)


HOOKS = CheckHooks(plan=_check_plan, wordings=WORDINGS, deployed=_check_deployed)
