"""The storage table."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.adapters.elements.costs import Curves
from pp_reserve.adapters.elements.devices import given_power, power_limits, shared_fields, with_ramps_and_offers
from pp_reserve.adapters.elements.ratings import rating_mva, within_rating
from pp_reserve.adapters.elements.table import Table
from pp_reserve.arrays import Array, Floats, Mask, unset_to
from pp_reserve.system.devices import Storage

BEYOND = "beyond its energy limits, so its energy is not tracked."


def read_storage(table: Table, buses: pd.Index, curves: Curves) -> Storage:
    step_h, has_power = table.horizon.step_h, table.has_profile("p_mw")
    e_max, e_min = table.series("max_e_mwh", low=0), table.series("min_e_mwh", 0.0, low=0)
    capacity = unset_to(table.value("max_e_mwh"), e_max.max(axis=0))
    sized = np.isfinite(capacity) & (capacity > 0)
    scheduled = table.flag("controllable", sized & ~has_power)
    initial = table.value("soc_percent", low=0, high=100) / 100 * np.where(np.isfinite(capacity), capacity, np.nan)

    instead = "Set it, or set controllable to False to keep its p_mw"
    table.refuse(scheduled & ~np.isfinite(capacity), "max_e_mwh", "a scheduled storage needs a capacity", instead)
    unknown = scheduled & sized & np.isnan(table.value("soc_percent"))
    table.refuse(unknown, "soc_percent", "a scheduled storage needs its state of charge", instead)
    table.refuse(e_min > e_max, "min_e_mwh", "{:g} is above the maximum of {:g}", "Correct one of them", e_min, e_max)
    table.warn(scheduled & has_power, "it is controllable, so it is scheduled and its p_mw profile is not used.")
    for column in ("soc_percent", "final_soc_percent"):
        percent = table.value(column)
        table.warn(
            sized & (percent > 0) & (percent <= 1), f"{column} is in percent, so it is all but empty. Half full is 50."
        )

    efficiency = _efficiencies(table)
    # Without a power limit or a rating, the most it can do is to fill or empty in one step.
    most_mw = np.nan_to_num(capacity, posinf=0) / step_h
    most_mw = np.where(np.isfinite(rating_mva(table)), np.inf, most_mw)
    limits = power_limits(table, -most_mw, most_mw / efficiency["efficiency_charge"])
    p_min, p_max = within_rating(table, *limits, scheduled)
    table.warn(
        scheduled & (p_max <= 0).all(axis=0),
        "it is scheduled but cannot charge, since max_p_mw is not above 0. "
        "Set its charging power, for instance net.storage['max_p_mw'] = net.storage['sn_mva'].",
    )
    p_set = np.where(scheduled, np.nan, given_power(table, ~scheduled))
    offers = table.flag("offers_reserve", table.value("controllable") != 0)
    shared = shared_fields(table, buses, curves, p_min, p_max, p_set, scheduled)
    final = table.value("final_soc_percent", low=0, high=100) / 100 * capacity
    storage = Storage(
        **with_ramps_and_offers(table, shared, offers),
        capacity_mwh=capacity,
        e_min_mwh=e_min,
        e_max_mwh=e_max,
        initial_e_mwh=initial,
        stated_e_mwh=table.each(np.nan),
        final_e_mwh=final,
        least_final_e_mwh=table.each(np.nan),
        correction_mwh=table.each_step(0.0),
        final_price_per_mwh=table.value("final_price_per_mwh", low=0),
        island_e_min_mwh=table.series("island_min_e_mwh", e_min, low=0),
        forming_e_mwh=table.each(0.0),
        wear_cost_per_mwh=table.series("wear_cost_per_mwh", 0.0, low=0),
        forced_outage_rate=table.value("forced_outage_rate", 0.0, low=0, high=1),
        **efficiency,
        **_drains(table),
    )
    _warn_of_drains(table, storage, scheduled)
    storage = replace(storage, final_e_mwh=_final_energy(table, storage, scheduled))
    return _without_false_energy(table, storage, scheduled)


def _efficiencies(table: Table) -> dict[str, Array]:
    # SimBench's column holds a fraction despite its name; other nets put a true percentage there.
    common = table.value("efficiency_percent", 1.0, low=0.01, high=100)
    common = np.where(common > 1, common / 100, common)
    return {name: table.value(name, common, low=0.01, high=1) for name in ("efficiency_charge", "efficiency_discharge")}


def _drains(table: Table) -> dict[str, Array]:
    column = "self_discharge_percent_per_day"
    percent = table.value(column, 0.0, low=0, high=100)
    table.refuse(percent == 100, column, "it would lose all its energy at once", "Give a value below 100")
    return {
        "decay_per_h": -np.log1p(-np.where(percent < 100, percent, 0) / 100) / 24,
        "withdrawal_mw": table.series("withdrawal_mw", 0.0, low=0),
    }


def _warn_of_drains(table: Table, storage: Storage, scheduled: Mask) -> None:
    """A withdrawal that cannot be covered is no error, so that a day can still be planned again after a late start."""
    if not storage.drains.any():
        return
    table.warn(
        storage.drains & np.isnan(storage.initial_e_mwh),
        "its energy is not known, so self-discharge and withdrawal_mw have no effect. Set soc_percent and max_e_mwh.",
    )
    lacking = storage.e_min_mwh - storage.reach_mwh(table.horizon.step_h)[1]
    short = scheduled & (storage.withdrawal_mw > 0) & (lacking > 1e-9)
    for store in np.flatnonzero(short.any(axis=0)):
        table.warn(
            np.arange(len(table)) == store,
            f"withdrawal_mw takes it below min_e_mwh at {table.horizon.times[short[:, store].argmax()]}, and by up to "
            f"{lacking[short[:, store], store].max():.6g} MWh, however it charges. Lower the withdrawal, or raise its "
            "max_e_mwh, max_p_mw or soc_percent.",
        )


def _final_energy(table: Table, storage: Storage, scheduled: Mask) -> Floats:
    """The energy to end with: the user's target, or else the start, as far as that is within reach."""
    step_h = table.horizon.step_h
    (least, most), (floor, top) = storage.reach_mwh(step_h), storage.energy_limits_mwh(step_h)
    # A limit on the way binds the end too, by as much as the store cannot make up after it.
    least = least[-1] + (floor - least).max(axis=0).clip(0)
    most = most[-1] - (most - top).max(axis=0).clip(0)
    final = storage.final_e_mwh
    for out_of_reach, word, bound in ((final > most + 1e-9, "most", most), (final < least - 1e-9, "least", least)):
        message = f"the end target of {{0:g}} MWh is out of reach: it can end with at {word} {{1:g}} MWh"
        hard = scheduled & np.isnan(storage.final_price_per_mwh)
        table.refuse(hard & out_of_reach, "final_soc_percent", message, "Move the target", final, bound)
    table.warn(~scheduled & ~np.isnan(final), "it follows its p_mw, so its final_soc_percent has no effect.")
    initial = storage.initial_e_mwh
    table.warn(
        scheduled & ((initial < storage.e_min_mwh[0] - 1e-9) | (initial > storage.e_max_mwh[0] + 1e-9)),
        "soc_percent is outside its energy limits; it moves towards them at full rate.",
    )
    return np.where(scheduled, unset_to(final, np.clip(initial, least, most)), np.nan)


def _without_false_energy(table: Table, storage: Storage, scheduled: Mask) -> Storage:
    """A given power that empties the store twice over says nothing of its energy, so no reserve may rest on it."""
    p_mw = np.nan_to_num(storage.p_set_mw) * storage.available
    energy = storage.energy_mwh(p_mw, table.horizon.step_h)
    slack = 1e-6 * storage.e_max_mwh
    floor, top = np.fmin(storage.e_min_mwh, storage.initial_e_mwh), storage.e_max_mwh
    overrun = ~scheduled & ((energy < floor - slack) | (energy > top + slack)).any(axis=0)
    table.warn(overrun & ~storage.drains, f"its given p_mw takes it {BEYOND}")
    table.warn(overrun & storage.drains, f"its given p_mw, with self-discharge and withdrawal_mw, takes it {BEYOND}")
    stated = (storage.initial_e_mwh > 0) | storage.withdrawal_mw.any(axis=0)
    tracked = ~np.isnan(storage.initial_e_mwh) & ~overrun
    return replace(
        storage,
        initial_e_mwh=np.where(tracked, storage.initial_e_mwh, np.nan),
        # SimBench gives every storage a charge of 0, whatever its profile. That states nothing.
        stated_e_mwh=np.where(overrun & stated, storage.initial_e_mwh, np.nan),
        p_min_mw=np.where(tracked, np.fmin(storage.p_min_mw, storage.p_set_mw), storage.p_set_mw),
        p_max_mw=np.where(tracked, np.fmax(storage.p_max_mw, storage.p_set_mw), storage.p_set_mw),
        reserve_up_price=np.where(tracked, storage.reserve_up_price, np.nan),
        reserve_down_price=np.where(tracked, storage.reserve_down_price, np.nan),
    )
