"""What the dispatcher can tell from the plan alone."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, spread
from pp_reserve.system.billing import running_peaks_mw
from pp_reserve.system.devices import Ties
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE


def planned_peaks_mw(ties: Ties, p_mw: Floats) -> tuple[Floats, Floats]:
    """Step x tie: the peak of its whole billing period, and of what is left of that. Infinite without a charge."""
    so_far, ahead = running_peaks_mw(ties.billing_period, np.maximum(p_mw, ties.initial_peak_mw))
    charged = ties.peak_price_per_mw > 0
    return np.where(charged, np.maximum(so_far, ahead), np.inf), np.where(charged, ahead, np.inf)


def sheds_by_choice(system: System, planned: Dispatch) -> Mask:
    """Step x element: loads that are cheaper to shed than to serve from any supply that has room."""
    elements, price = system.elements, np.zeros(planned.p_mw.shape)
    for element, curve in enumerate(elements.curve):
        if curve:
            price[:, element] = curve.marginal(planned.p_mw[:, element])
    price[:, system.columns("units")] += system.units.cost_per_mwh
    ties, tie_mw, tolerance_mw = (
        system.ties,
        planned.p_mw[:, system.columns("ties")],
        RELATIVE_TOLERANCE * system.scale_mw,
    )
    at_peak = tie_mw > planned_peaks_mw(ties, tie_mw)[0] - tolerance_mw
    price[:, system.columns("ties")] += (
        ties.buy_price_per_mwh + at_peak * ties.peak_price_per_mw / system.horizon.step_h
    )
    has_room = planned.p_mw < elements.p_max_mw - tolerance_mw
    has_room &= elements.available & (elements.sign > 0) & np.isnan(elements.p_set_mw)
    cheapest = np.stack(
        [
            np.where(has_room & (system.zone == zone), price, np.inf).min(axis=1, initial=np.inf)
            for zone in range(system.zones)
        ],
        axis=1,
    )
    serving, loads = spread(cheapest, system.zone), system.columns("loads")
    found = np.zeros(price.shape, dtype=bool)
    found[:, loads] = np.isfinite(serving[:, loads]) & (system.loads.shed_cost_per_mwh <= serving[:, loads])
    return found


def with_early_starts(
    system: System, on: Mask, aim_mw: Floats, loss_mw: Floats, tie_most_mw: Floats, within: Integers
) -> Mask:
    """Step x unit. A plan in longer steps starts a unit at once and in full, so the load may need it sooner."""
    units, columns, step_h = system.units, system.columns("units"), system.horizon.step_h
    parts, unit_on = len(within) // (within[-1] + 1), on[:, columns].copy()
    if parts == 1 or not (starts := np.argwhere(unit_on[1:] & ~unit_on[:-1] & units.committable)).size:
        return unit_on
    supply_mw = system.elements.sign * aim_mw
    supply_mw[:, system.columns("ties")] = np.minimum(tie_most_mw, system.ceiling_mw) * system.ties.available
    adjustable = units.can_trip & np.isnan(units.p_set_mw).all(axis=0)

    def lacking_mw(zone: int, steps: slice) -> float:
        number = np.arange(len(unit_on))[:, None]
        last_off = np.maximum.accumulate(np.where(unit_on, -np.inf, number))
        ramped_mw = np.minimum(units.ramp_up_mw_per_min * 60 * step_h, system.ceiling_mw) * np.minimum(
            number - last_off - 1, 1e9
        ).clip(0)
        reach_mw = np.minimum(units.p_max_mw, np.where(np.isinf(last_off), np.inf, units.startup_p_mw + ramped_mw))
        supply_mw[:, columns] = np.where(
            adjustable, reach_mw.clip(None, system.ceiling_mw) * unit_on, aim_mw[:, columns]
        )
        return float((system.fixed_mw + loss_mw - system.by_zone(supply_mw))[steps, zone].clip(0).sum())

    for before, unit in starts.tolist():
        zone, around = system.zone[before + 1, unit], slice(max(before + 1 - parts // 2, 0), before + 1 + parts)
        earlier = np.flatnonzero(unit_on[: before + 1, unit] | ~units.available[: before + 1, unit])
        rest_h = (
            units.min_down_h[unit] if earlier.size else units.min_down_h[unit] + np.fmin(units.initial_on_h[unit], 0)
        )
        soonest = (earlier[-1] + 1 if earlier.size else 0) + int(system.horizon.steps_in(max(rest_h, 0)))
        for step in range(before, max(soonest, before - 2 * parts) - 1, -1):
            if lacking_mw(zone, around) <= RELATIVE_TOLERANCE * system.scale_mw:
                break
            unit_on[step, unit] = True
    return unit_on
