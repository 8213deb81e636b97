"""The columns that all five element tables share, and the two simple tables: loads and ext_grids."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.elements.costs import Curves
from pp_reserve.adapters.elements.ratings import binding_rating, capability_curves, reactive_limits, schedules_q
from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.net_tables import DROPPABLE, TIER_COLUMNS
from pp_reserve.adapters.nets import VOLTAGE_DEPENDENCE, Net
from pp_reserve.adapters.network.pf_options import followed
from pp_reserve.adapters.network.topology import CONSUMING
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.arrays import Array, Floats, Integers, Mask, Values, unset_to
from pp_reserve.system.billing import ONCE, months
from pp_reserve.system.devices import Loads, Ties


def power_limits(table: Table, low: Values, high: Values) -> tuple[Floats, Floats]:
    """`min_p_mw` and `max_p_mw`. pandapower's stand-in for no limit, 1e9, counts as unset."""
    p_min, p_max = table.series("min_p_mw"), table.series("max_p_mw")
    return np.where(np.abs(p_min) < 1e8, p_min, low), np.where(np.abs(p_max) < 1e8, p_max, high)


def given_power(table: Table, follows: Mask) -> Floats:
    """`p_mw` as a power flow takes it, and a warning where the scaling has no say or wipes a profile out."""
    p_mw, scaling = table.series("p_mw"), table.series("scaling", 1.0)
    table.refuse(follows & np.isnan(p_mw), "p_mw", "it is not set", "Set it, or give it a profile")
    table.warn(
        ~follows & (scaling != 1),
        "scaling is not 1, but the power is scheduled between limits, which are never scaled. apply() sets scaling 1.",
    )
    low, high = power_limits(table, -np.inf, np.inf)
    if table.name == "sgen":  # for these, the maximum caps the forecast
        high = np.where(table.has_profile("max_p_mw") | table.flag("controllable", False), np.inf, high)
    _warn_outside(table, follows & (p_mw != 0), p_mw * scaling, low, high, "p_mw")
    wiped = follows & table.has_profile("p_mw") & (scaling == 0).all(axis=0)
    table.warn(wiped, "scaling is 0, so the p_mw profile has no effect. Set scaling to 1 to use it.")
    if table.has_profile("p_mw").any():
        rating = np.fmax.reduce([np.abs(table.value(column)) for column in ("p_mw", "sn_mva", "max_p_mw")])
        table.warn(
            (rating > 0) & (np.abs(p_mw).max(axis=0) > 100 * rating),
            "its p_mw profile goes above 100 times its rating in the net. If it is in kW, read it with unit='kW'.",
        )
    return np.nan_to_num(p_mw) * scaling


def _warn_outside(table: Table, given: Mask, values: Floats, low: Floats, high: Floats, column: str) -> None:
    """Limits bind only what is scheduled, as in pandapower. A little is let pass: profiles of PV dip below 0."""
    margin = 0.01 * np.abs(np.nan_to_num(values)).max(axis=0, initial=0) + 1e-9
    outside = given & table.available & ((values < low - margin) | (values > high + margin))
    table.warn(outside, f"its given {column} lies outside min_{column} and max_{column}, and is taken as it is.")


def shared_fields(
    table: Table, buses: pd.Index, curves: Curves, p_min: Floats, p_max: Floats, p_set: Floats, controllable: Mask
) -> dict[str, Any]:
    """The fields of Devices, at the values of an element with no ramps, no forecast and no voltage control."""
    bus = buses.get_indexer(table.frame["bus"])
    table.refuse(bus < 0, "bus", "bus {} is not in the net", "Connect it to a bus", table.frame["bus"].to_numpy())
    table.refuse(p_min > p_max, "min_p_mw", "{:g} is above the maximum of {:g}", "Correct one of them", p_min, p_max)
    q_min, q_max = reactive_limits(table)
    table.refuse(q_min > q_max, "min_q_mvar", "{:g} is above the maximum of {:g}", "Correct one of them", q_min, q_max)

    curve = np.array([curves.get((table.name, index)) for index in table.frame.index], dtype=object)
    bent = np.isnan(p_set).any(axis=0) & np.array([own is not None and own.quadratic < 0 for own in curve], dtype=bool)
    remedy = "Give it as a pwl_cost, or make its slope rise with power"
    if table.name in ("load", "storage"):
        remedy += "; as in pandapower's OPF, that takes a negative cp2_eur_per_mw2 here"
    table.refuse(bent, None, "its quadratic cost is not convex", remedy)

    holds_voltage = table.name in ("gen", "ext_grid")
    q_set, vm_set = table.each_step(0.0), table.each_step(np.nan)
    if holds_voltage:
        vm_set = table.series("vm_pu", 1.0, low=0.1, high=2)
    else:
        q_set = table.series("q_mvar", 0.0) * table.series("scaling", 1.0)
        _warn_outside(table, ~schedules_q(table, controllable, q_min, q_max), q_set, q_min, q_max, "q_mvar")
    size_mw = np.abs([p_min, p_max]).max(axis=(0, 1))
    rating = table.value("sn_mva")
    return {
        "table": table.each(table.name).astype(object),
        "index": table.frame.index.to_numpy(dtype=object),
        "sign": table.each(-1.0 if table.name in ("load", "storage") else 1.0),
        "bus": np.maximum(bus, 0),
        "available": table.available,
        "p_min_mw": p_min,
        "p_max_mw": p_max,
        "p_set_mw": p_set,
        "initial_p_mw": table.each(np.nan) if table.name == "load" else table.value("initial_p_mw"),
        "ramp_up_mw_per_min": table.each_step(np.inf),
        "ramp_down_mw_per_min": table.each_step(np.inf),
        "curve": curve,
        "reserve_up_price": table.series("reserve_up_price_per_mwh"),
        "reserve_down_price": table.series("reserve_down_price_per_mwh"),
        "sigma_mw": table.each_step(0.0),
        "error_group": _error_groups(table),
        "q_min_mvar": q_min,
        "q_max_mvar": q_max,
        "q_set_mvar": q_set,
        "vm_set_pu": vm_set,
        "vm_min_pu": table.value("min_vm_pu", -np.inf) if holds_voltage else table.each(-np.inf),
        "vm_max_pu": table.value("max_vm_pu", np.inf) if holds_voltage else table.each(np.inf),
        "schedules_q": schedules_q(table, controllable, q_min, q_max),
        "rating_mva": np.where(rating > 0, rating, size_mw),
        "sn_mva": binding_rating(table, p_set, *power_limits(table, 0.0, 0.0)),
        "q_curve": capability_curves(table),
        "slack": table.each(False),
        "va_degree": table.each(0.0),
        "grid_forming": table.each(False),
    }


def _error_groups(table: Table) -> Integers:
    """Even for sgens and odd for loads, since a group holds one kind."""
    if table.name not in ("load", "sgen") or "error_group" not in table.frame:
        return np.full(len(table), -1)
    names = table.frame["error_group"].map(_group_name)
    codes = pd.factorize(names)[0]
    return np.where(codes < 0, -1, 2 * codes + (table.name == "load"))


def _group_name(value: object) -> str | None:
    return None if pd.isna(value) else str(value).strip().removesuffix(".0") or None


def with_ramps_and_offers(table: Table, shared: dict[str, Any], offers: Mask, unpriced: Values = 0.0) -> dict[str, Any]:
    """The further columns of gens, sgens and storage. `unpriced` is NaN where only a price makes an offer."""
    return shared | {
        "ramp_up_mw_per_min": table.series("ramp_up_mw_per_min", np.inf, low=0),
        "ramp_down_mw_per_min": table.series("ramp_down_mw_per_min", np.inf, low=0),
        "reserve_up_price": np.where(offers, unset_to(shared["reserve_up_price"], unpriced), np.nan),
        "reserve_down_price": np.where(offers, unset_to(shared["reserve_down_price"], unpriced), np.nan),
        "grid_forming": table.flag("grid_forming", table.name == "gen"),
    }


def read_loads(table: Table, buses: pd.Index, curves: Curves) -> Loads:
    controllable = table.flag("controllable", False)
    flexible = controllable & ~table.has_profile("p_mw")
    p_mw = given_power(table, ~flexible)
    p_min, p_max = power_limits(table, 0.0, np.inf)
    table.refuse(flexible & np.isinf(p_max), "max_p_mw", "a controllable load needs a maximum", "Set it")
    shed_cost = table.series("shed_cost_per_mwh", low=0)
    table.warn(flexible & ~np.isnan(shed_cost), "a controllable load follows its cost row, not shed_cost_per_mwh.")
    shed_cost = np.where(flexible | (p_mw <= 0), np.nan, shed_cost)
    p_min = np.where(flexible, p_min, np.where(np.isnan(shed_cost), p_mw, 0.0))
    p_max, p_set = np.where(flexible, p_max, p_mw), np.where(flexible, np.nan, p_mw)
    shared = shared_fields(table, buses, curves, p_min, p_max, p_set, controllable)

    costless = np.array([curve is None for curve in shared["curve"]], dtype=bool)
    table.warn(
        flexible & costless & (p_min < p_max),
        "it is controllable and has no cost row, so serving it is worth nothing and it falls to min_p_mw. "
        "Give it a negative cp1_eur_per_mw, or set controllable to False.",
    )
    q_per_mw = np.where(table.has_profile("q_mvar"), np.nan, table.value("q_mvar_per_mw"))
    follows = ~np.isnan(q_per_mw)
    keeps_factor = table.has_profile("p_mw") & ~table.has_profile("q_mvar") & ~follows
    p_net, q_net = table.value("p_mw", 0.0), table.value("q_mvar", 0.0)
    table.warn(
        keeps_factor & (p_net == 0) & (q_net != 0),
        "p_mw is 0 in the net, so there is no power factor to keep and q_mvar stays as it is. Give it a profile.",
    )
    q_set = np.where(keeps_factor & (p_net != 0), p_mw * q_net / np.where(p_net == 0, 1, p_net), shared["q_set_mvar"])

    interruptible = table.series("interruptible_share", 0.0, low=0, high=1)
    critical = table.series("critical_share", 1 - interruptible, low=0, high=1)
    message = "{:g} and the interruptible share of {:g} add up to more than 1"
    table.refuse(critical + interruptible > 1 + 1e-9, "critical_share", message, "Lower one", critical, interruptible)
    table.warn(~np.isnan(shared["reserve_down_price"]), "a load offers no down reserve, so its price has no effect.")
    shared |= {
        "q_set_mvar": np.where(follows, q_per_mw * np.nan_to_num(p_set), q_set),
        "schedules_q": shared["schedules_q"] & ~follows,
        "sigma_mw": table.series("forecast_error", 0.0, low=0, high=1) * np.abs(np.nan_to_num(p_set)),
        "reserve_up_price": np.where(
            (interruptible > 0) & (p_min >= 0), np.nan_to_num(shared["reserve_up_price"]), np.nan
        ),
        "reserve_down_price": table.each_step(np.nan),
    }
    return Loads(
        **shared,
        interruptible_share=interruptible,
        critical_share=critical,
        shed_cost_per_mwh=shed_cost,
        q_per_mw=table.each_step(np.where(follows & flexible, q_per_mw, 0.0)),
        unserved_share=table.series("unserved_share", low=0, high=1),
        **_voltage_dependence(table),
    )


def _voltage_dependence(table: Table) -> dict[str, Array]:
    counts = bool(followed(table.net).get("voltage_depend_loads", True))
    found = {name.removesuffix("_percent"): table.value(name, 0.0) / 100 * counts for name in VOLTAGE_DEPENDENCE}
    for power in "pq":
        too_much = found[f"const_z_{power}"] + found[f"const_i_{power}"] > 1 + 1e-12
        message = f"it adds up to more than 100 with const_i_{power}_percent"
        table.refuse(too_much, f"const_z_{power}_percent", message, "Lower one")
    order = {bus: place for place, bus in enumerate(set(table.frame["bus"]))}
    return found | {"bus_order": table.frame["bus"].map(order).to_numpy(dtype=int)}


def read_ties(table: Table, buses: pd.Index, curves: Curves) -> Ties:
    p_min, p_max = power_limits(table, -np.inf, np.inf)
    buy, sell = table.series("buy_price_per_mwh").copy(), table.series("sell_price_per_mwh")
    own: Curves = {}
    for element, index in enumerate(table.frame.index):
        curve = curves.get(("ext_grid", index))
        if curve is None or not np.isnan(buy[0, element]):
            continue
        # A single slope is the buy price, so that a sell price can differ from it.
        buy[:, element] = 0.0 if curve.breaks_mw else curve.slopes[0]
        own["ext_grid", index] = curve if curve.breaks_mw else replace(curve, slopes=(0.0,))
        if curve.breaks_mw and not np.isnan(sell[0, element]):
            message = "its pwl_cost prices export already"
            table.refuse(
                np.arange(len(table)) == element, "sell_price_per_mwh", message, "Unset it, or set a buy price too"
            )
    table.warn(np.isnan(buy), "it has no price, so import is free. Set buy_price_per_mwh.")
    buy = np.nan_to_num(buy)
    controllable = table.flag("controllable", False)
    shared = shared_fields(table, buses, own, p_min, p_max, table.each_step(np.nan), controllable)
    shared |= {
        "schedules_q": controllable & ~table.has_profile("vm_pu"),
        "slack": table.each(True),
        "grid_forming": table.each(True),
        "va_degree": table.value("va_degree", 0.0),
    }
    return Ties(
        **shared,
        buy_price_per_mwh=buy,
        sell_price_per_mwh=unset_to(sell, buy),
        **_peak_charge(table),
    )


def _peak_charge(table: Table) -> dict[str, Array]:
    price, initial = (table.value(column, 0.0, low=0) for column in ("peak_price_per_mw", "initial_peak_mw"))
    monthly, times = table.word("peak_period", ("once", "month")) == "month", table.horizon.times
    table.warn(monthly & np.isnan(table.value("peak_price_per_mw")), "peak_period needs a peak_price_per_mw to charge.")
    monthly &= price > 0
    period, initial = np.broadcast_to(ONCE, (len(times), len(table))), table.each_step(initial)
    if not isinstance(times, pd.DatetimeIndex):
        remedy = "Give profiles with a DatetimeIndex, or unset peak_period to charge the peak once"
        table.refuse(monthly, "peak_period", "the steps have no dates, so their months are not known", remedy)
    elif monthly.any():
        period = np.where(monthly, months(times)[:, None], ONCE)
        initial = np.where(period == period[0], initial, 0.0)
    return {"peak_price_per_mw": price, "billing_period": period, "initial_peak_mw": initial}


def check_shares(net: Net, profiles: Profiles, findings: Findings) -> None:
    """Of what draws a given power: motors, asymmetric loads and wards."""
    for name in CONSUMING:
        if not len(net[name]):
            continue
        table = Table(net, name, profiles, findings)
        partly = table.series("critical_share", 1.0, low=0, high=1) < 1
        table.static.update(("drop_delay_s", *(TIER_COLUMNS if name in DROPPABLE else ())))
        table.report_misspelt()
        if name not in DROPPABLE:
            table.warn(partly, "it is never dropped, so critical_share has no effect. Model that share as a load.")
        table.warn(
            table.series("interruptible_share", 0.0) > 0,
            "its power is given, so interruptible_share has no effect. Model that share as a load.",
        )
