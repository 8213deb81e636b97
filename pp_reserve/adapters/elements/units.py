"""The gen and sgen tables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.adapters.elements.costs import Curves
from pp_reserve.adapters.elements.devices import given_power, power_limits, shared_fields, with_ramps_and_offers
from pp_reserve.adapters.elements.ratings import rating_mva, within_rating
from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.elements.tanks import read_fuel, with_fuel_cost
from pp_reserve.arrays import Array, Mask
from pp_reserve.system.devices import Units


def read_units(table: Table, buses: pd.Index, curves: Curves) -> Units:
    is_gen = table.name == "gen"
    has_power, has_maximum = table.has_profile("p_mw"), table.has_profile("max_p_mw")
    slack = table.flag("slack", False) if is_gen else table.each(False)
    standby = table.flag("standby_only", False)
    controllable = table.flag("controllable", is_gen) | standby
    renewable = (has_power | has_maximum) & ~standby & (not is_gen)
    dispatchable = (controllable | slack) & ~renewable
    scheduled = slack | (controllable & (renewable | ~has_power)) | standby
    table.warn(slack & has_power, "a slack gen balances its zone, so its p_mw profile is not used.")

    # A generator without a minimum stops at 0 MW; it does not turn into a load.
    p_min, p_max = within_rating(table, *power_limits(table, 0.0, np.inf), controllable | slack)
    p_mw = given_power(table, np.where(renewable, has_power, ~scheduled))
    table.warn(
        renewable & controllable & has_power & (p_mw > 1.01 * rating_mva(table)),
        "its p_mw profile goes above its sn_mva, so the rating limits it.",
    )
    forecast = np.where(has_power, np.where(controllable | has_maximum, np.minimum(p_mw, p_max), p_mw), p_max)
    p_set = np.where(scheduled, np.nan, np.where(renewable, forecast, p_mw))
    offers = table.flag("offers_reserve", dispatchable | renewable)
    stated_min, stated_max = (
        p_min,
        np.where(renewable | (np.isinf(power_limits(table, 0.0, np.inf)[1]) & (not is_gen)), np.nan, p_max),
    )
    # An element that cannot move has no range; pandapower's OPF ignores its limits too.
    fixed = ~scheduled & ~dispatchable & (renewable | ~offers)
    p_max = np.where(fixed, p_set, np.where(renewable, forecast, p_max))
    p_min = np.where(fixed, p_set, np.where(renewable, np.minimum(p_min, forecast), p_min))

    shared = shared_fields(table, buses, curves, p_min, p_max, p_set, controllable)
    shared = with_ramps_and_offers(table, shared, offers & ~fixed & ~standby, np.where(renewable, np.nan, 0.0))
    expected_mw = np.where(renewable, forecast, np.nan_to_num(p_set))
    if not is_gen:
        shared["sigma_mw"] = table.series("forecast_error", 0.0, low=0, high=1) * np.abs(expected_mw)
    step_min = table.horizon.step_h * 60
    shared |= {"slack": slack & ~standby, "grid_forming": shared["grid_forming"] | slack}
    units = Units(
        **shared,
        renewable=renewable,
        can_trip=(dispatchable | is_gen) & ~standby,
        committable=table.flag("committable", False) | standby,
        startup_cost=table.series("startup_cost", 0.0, low=0),
        shutdown_cost=table.series("shutdown_cost", 0.0, low=0),
        min_up_h=table.value("min_up_h", 0.0, low=0),
        min_down_h=table.value("min_down_h", 0.0, low=0),
        startup_time_min=table.value("startup_time_min", 0.0, low=0),
        startup_p_mw=table.series("startup_p_mw", np.maximum(p_min, shared["ramp_up_mw_per_min"] * step_min), low=0),
        shutdown_p_mw=table.series(
            "shutdown_p_mw", np.maximum(p_min, shared["ramp_down_mw_per_min"] * step_min), low=0
        ),
        initial_on_h=table.value("initial_on_h"),
        curtail_cost_per_mwh=table.each_step(0.0) if is_gen else table.series("curtail_cost_per_mwh", 0.0),
        cost_per_mwh=table.series("cost_per_mwh", 0.0),
        island_p_max_mw=table.each(np.inf),
        stated_min_mw=stated_min,
        stated_max_mw=stated_max,
        standby=standby,
        can_offer=offers & ~fixed,
        **read_fuel(table, np.fmax(p_max, p_set).max(axis=0)),
        **_failures(table),
    )
    units = replace(units, curve=with_fuel_cost(table, units))
    costless = np.array([curve is None for curve in units.curve], dtype=bool)
    costless &= np.isnan(table.series("cost_per_mwh")).all(axis=0)
    table.warn(
        scheduled & costless & ~standby & is_gen, "it has no cost row, so its energy is free. Use create_poly_cost."
    )
    table.refuse(
        units.committable & ~dispatchable & ~scheduled,
        "committable",
        "it follows a given power, so it cannot be switched",
        "Set controllable to True, or committable to False",
    )
    _check_switching(table, units, scheduled, step_min)
    return _with_standby_off(table, units, has_power)


def _failures(table: Table) -> dict[str, Array]:
    shares = {name: table.value(name, 0.0, low=0, high=1) for name in ("forced_outage_rate", "failure_to_start")}
    hours = table.value("mean_time_to_failure_h", np.inf, low=0)
    table.refuse(hours == 0, "mean_time_to_failure_h", "0 would fail at once", "Leave it unset if the unit never fails")
    return {"mean_time_to_failure_h": hours, **shares}


def _with_standby_off(table: Table, units: Units, has_power: Mask) -> Units:
    """Outside an island, a standby set is a committable unit that is given 0 MW."""
    runs = (has_power & (table.series("p_mw") != 0)) | (units.initial_on_h > 0) | (np.abs(units.initial_p_mw) > 0)
    message = "its p_mw profile or initial state has it running outside an island"
    table.refuse(units.standby & runs, "standby_only", message, "Remove those, or set it to False")
    return replace(units, p_set_mw=np.where(units.standby, 0.0, units.p_set_mw))


def _check_switching(table: Table, units: Units, scheduled: Mask, step_min: float) -> None:
    endless = units.committable & np.isinf(units.p_max_mw)
    table.refuse(endless, "max_p_mw", "a committable or standby unit needs a maximum", "Set it, or sn_mva")
    may_start = scheduled & (units.committable | (units.initial_on_h < 0) | ~units.available.all(axis=0))
    for column, verb, may in (("startup_p_mw", "start", may_start), ("shutdown_p_mw", "stop", units.committable)):
        cap = getattr(units, column)
        message = f"{{:g}} is below the minimum of {{:g}}, so this unit can never {verb}"
        table.refuse(may & (cap < units.p_min_mw), column, message, "Raise it to min_p_mw or more", cap, units.p_min_mw)
    remedy = "Make it positive for hours on, negative for hours off, or NaN for no history"
    table.refuse(units.initial_on_h == 0, "initial_on_h", "0 says neither on nor off", remedy)
    off = units.initial_on_h < 0
    message = "it is {:g}, but initial_on_h says that the unit is off"
    table.refuse(
        off & (np.abs(units.initial_p_mw) > 0), "initial_p_mw", message, "Correct one of them", units.initial_p_mw
    )

    must_run = scheduled & units.available[0] & ~off & (~units.committable | (units.initial_on_h < units.min_up_h))
    too_low = units.initial_p_mw + units.ramp_up_mw_per_min[0] * step_min < units.p_min_mw[0] - 1e-9
    too_high = units.initial_p_mw - units.ramp_down_mw_per_min[0] * step_min > units.p_max_mw[0] + 1e-9
    message = "from {:g} MW the unit cannot ramp to within its limits by the first step"
    table.refuse(
        must_run & (too_low | too_high), "initial_p_mw", message, "Correct it, or unset it", units.initial_p_mw
    )
