"""What a dispatch costs, on the true curves."""

from __future__ import annotations

import numpy as np

from pp_reserve.system.arrays import Array, previous
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System


def switches(system: System, d: Dispatch) -> tuple[Array, Array]:
    """Step x unit: starts and stops. With no history, the first step has neither."""
    on, history = d.on[:, system.columns("units")] > 0.5, system.units.initial_on_h
    was_on = previous(on, np.where(np.isnan(history), on[0], history > 0))
    return on & ~was_on, was_on & ~on


def shed_mw(system: System, d: Dispatch) -> Array:
    loads = system.loads
    return np.where(loads.available, np.nan_to_num(loads.p_set_mw - d.p_mw[:, system.columns("loads")]), 0.0)


def voltage_deviation_pu(vm_pu: Array) -> Array:
    """Each step's largest |vm_pu - 1|."""
    return np.nan_to_num(np.abs(vm_pu - 1)).max(axis=1)


def costs_by_step(system: System, options: Options, d: Dispatch, vm_pu: Array | None) -> dict[str, Array]:
    e, u, ties, step_h = system.elements, system.units, system.ties, system.horizon.step_h
    on_curve = np.zeros(d.p_mw.shape)
    for i, curve in enumerate(e.curve):
        if curve is not None:
            on_curve[:, i] = curve(d.p_mw[:, i], d.on[:, i])
    units_k, storage_k, loads_k, ties_k = map(system.columns, ("units", "storage", "loads", "ties"))
    tie_mw = d.p_mw[:, ties_k]
    trade = tie_mw * np.where(tie_mw > 0, ties.buy_price_per_mwh, ties.sell_price_per_mwh) + on_curve[:, ties_k]
    peak_mw = np.maximum.accumulate(np.maximum(tie_mw, ties.initial_peak_mw))
    starts, stops = switches(system, d)
    held = [
        (np.nan_to_num(e.reserve_up_price), d.reserve_up_mw),
        (np.nan_to_num(e.reserve_down_price), d.reserve_down_mw),
    ]
    parts = {
        "generation": on_curve[:, units_k] * step_h,
        "startup": starts * u.startup_cost,
        "shutdown": stops * u.shutdown_cost,
        "import": np.where(tie_mw >= 0, trade, 0) * step_h,
        "export": np.where(tie_mw < 0, trade, 0) * step_h,
        "peak": (peak_mw - previous(peak_mw, ties.initial_peak_mw)) * ties.peak_price_per_mw,
        "storage": (np.abs(d.p_mw[:, storage_k]) * system.storage.wear_cost_per_mwh + on_curve[:, storage_k]) * step_h,
        "load": on_curve[:, loads_k] * step_h,
        "shedding": shed_mw(system, d) * np.nan_to_num(system.loads.shed_cost_per_mwh) * step_h,
        "reserve": np.hstack([price * np.where(price != 0, amount, 0) for price, amount in held]) * step_h,
    }
    off_target = np.abs(d.e_mwh[-1, storage_k] - system.storage.final_e_mwh)
    parts["storage"][-1] += np.nan_to_num(off_target * system.storage.final_price_per_mwh)
    costs = {kind: values.sum(axis=1) for kind, values in parts.items()}
    deviation = np.zeros(len(tie_mw)) if vm_pu is None else voltage_deviation_pu(vm_pu)
    return costs | {"voltage": options.voltage_penalty * deviation * step_h}
