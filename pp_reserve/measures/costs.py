"""What a dispatch costs, on the true curves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Mask, previous
from pp_reserve.measures.variability import swing_excess_mw
from pp_reserve.system.billing import running_peaks_mw
from pp_reserve.system.options import Options
from pp_reserve.system.products import Selling, expected_p_mw
from pp_reserve.system.system import Dispatch, System


def switches(system: System, dispatch: Dispatch) -> tuple[Mask, Mask]:
    """Step x unit: starts and stops. With no history, the first step has neither."""
    on, history = dispatch.on[:, system.columns("units")] > 0.5, system.units.initial_on_h
    was_on = previous(on, np.where(np.isnan(history), on[0], history > 0))
    return on & ~was_on, was_on & ~on


def shed_mw(system: System, dispatch: Dispatch) -> Floats:
    loads = system.loads
    return np.where(loads.available, np.nan_to_num(loads.p_set_mw - dispatch.p_mw[:, system.columns("loads")]), 0.0)


def voltage_deviation_pu(vm_pu: Floats) -> Floats:
    """Each step's largest |vm_pu - 1|."""
    return np.nan_to_num(np.abs(vm_pu - 1)).max(axis=1)


def running_cost(system: System, dispatch: Dispatch) -> Floats:
    """Step x element: the hourly cost on its curve, and of a tie's trade."""
    ties, tie_columns = system.ties, system.columns("ties")
    cost = np.zeros(dispatch.p_mw.shape)
    for element, curve in enumerate(system.elements.curve):
        if curve is not None:
            cost[:, element] = curve(dispatch.p_mw[:, element], dispatch.on[:, element])
    cost[:, system.columns("units")] += system.units.cost_per_mwh * dispatch.p_mw[:, system.columns("units")]
    cost[:, tie_columns] += dispatch.p_mw[:, tie_columns] * np.where(
        dispatch.p_mw[:, tie_columns] > 0, ties.buy_price_per_mwh, ties.sell_price_per_mwh
    )
    return cost


def fuel_burnt(system: System, dispatch: Dispatch) -> Floats:
    """Step x unit, with the calls of products that come on average."""
    units = system.columns("units")
    per_h = system.units.burnt_per_h(expected_p_mw(system, dispatch)[:, units], dispatch.on[:, units])
    return per_h * system.horizon.step_h


def peak_cost(system: System, dispatch: Dispatch) -> Floats:
    """Step x tie: what each new peak of its billing period adds."""
    ties = system.ties
    above_mw = (dispatch.p_mw[:, system.columns("ties")] - ties.initial_peak_mw).clip(0)
    so_far = running_peaks_mw(period := ties.billing_period, above_mw)[0]
    before = np.where(period == previous(period, period[0]), previous(so_far, 0.0), 0.0)
    return np.where(ties.peak_price_per_mw != 0, (so_far - before) * ties.peak_price_per_mw, 0.0)


def curtailed_mw(system: System, dispatch: Dispatch) -> Floats:
    units = system.units
    return np.where(units.renewable & units.available, units.p_max_mw - dispatch.p_mw[:, system.columns("units")], 0.0)


def costs_by_step(system: System, options: Options, dispatch: Dispatch, vm_pu: Floats | None) -> dict[str, Floats]:
    elements, units, step_h, contract = system.elements, system.units, system.horizon.step_h, options.contract
    units_k, storage_k, loads_k, ties_k = map(system.columns, ("units", "storage", "loads", "ties"))
    on_curve, tie_mw = running_cost(system, dispatch), dispatch.p_mw[:, ties_k]
    trade = on_curve[:, ties_k]
    starts, stops = switches(system, dispatch)
    held = [
        (np.nan_to_num(elements.reserve_up_price), dispatch.reserve_up_mw),
        (np.nan_to_num(elements.reserve_down_price), dispatch.reserve_down_mw),
    ]
    parts = {
        "generation": on_curve[:, units_k] * step_h,
        "startup": starts * units.startup_cost,
        "shutdown": stops * units.shutdown_cost,
        "import": np.where(tie_mw >= 0, trade, 0) * step_h,
        "export": np.where(tie_mw < 0, trade, 0) * step_h,
        "peak": peak_cost(system, dispatch),
        "contract": swing_excess_mw(system, dispatch, contract) * (contract.penalty or 0) if contract else 0 * tie_mw,
        "curtailment": curtailed_mw(system, dispatch) * units.curtail_cost_per_mwh * step_h,
        "storage": (np.abs(dispatch.p_mw[:, storage_k]) * system.storage.wear_cost_per_mwh + on_curve[:, storage_k])
        * step_h,
        "load": on_curve[:, loads_k] * step_h,
        "shedding": shed_mw(system, dispatch) * np.nan_to_num(system.loads.shed_cost_per_mwh) * step_h,
        "reserve": np.hstack([price * np.where(price != 0, amount, 0) for price, amount in held]) * step_h,
    }
    off_target = np.abs(dispatch.e_mwh[-1, storage_k] - system.storage.final_e_mwh)
    parts["storage"][-1] += np.nan_to_num(off_target * system.storage.final_price_per_mwh)
    costs = {kind: values.sum(axis=1) for kind, values in parts.items()}
    if isinstance(dispatch, Selling):
        costs |= {kind: costs.get(kind, 0.0) + own for kind, own in _sales_costs(system, dispatch).items()}
    deviation = np.zeros(len(tie_mw)) if vm_pu is None else voltage_deviation_pu(vm_pu)
    return costs | {"voltage": options.voltage_penalty * deviation * step_h}


def _sales_costs(system: System, dispatch: Selling) -> dict[str, Floats]:
    """By step: the revenue, and what the expected calls and the holders' own prices add to the plan's other costs."""
    elements, stores = system.elements, system.columns("storage")
    expected = replace(dispatch, p_mw=expected_p_mw(system, dispatch))
    calls = running_cost(system, expected) - running_cost(system, dispatch)
    calls[:, stores] += system.storage.wear_cost_per_mwh * (dispatch.called_up_mw + dispatch.called_down_mw)[:, stores]
    held = np.nan_to_num(elements.reserve_up_price).clip(0) * dispatch.sold_up_mw
    held += np.nan_to_num(elements.reserve_down_price).clip(0) * dispatch.sold_down_mw
    parts = {"products": -dispatch.revenue_per_h, "calls": calls, "reserve": held}
    return {kind: hourly.sum(axis=1) * system.horizon.step_h for kind, hourly in parts.items()}
