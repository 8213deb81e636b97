"""The net and the profiles for planning the rest of a day, or the next day, from where a dispatcher stands."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import Net, snapshot
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.adapters.read import Inputs
from pp_reserve.arrays import Floats, Mask
from pp_reserve.system.system import System

LONG_AGO_H = 1e4


class Standing(NamedTuple):
    p_mw: Floats  # by element: NaN where no ramp counts from it
    on: Mask
    hours: Floats  # by unit: in that state
    e_mwh: Floats  # by storage, like the next
    final_e_mwh: Floats
    final_price_per_mwh: float
    peak_mw: Floats  # by tie
    shed_cost_per_mwh: float | None
    released: Mask  # by unit: a standby set that the new plan may run, since its zone has lost the grid


def net_as_it_stands(inputs: Inputs, now: Standing) -> Net:
    net, system = snapshot(inputs.net), inputs.system
    units, storage, on = system.units, system.storage, now.on[system.columns("units")]

    def write(group: str, column: str, values: Floats) -> None:
        devices = getattr(system, group)
        for table in set(devices.table):
            own = (devices.table == table) & ~np.isnan(values)
            old = pd.to_numeric(net[table].get(column, pd.Series(np.nan, net[table].index))).astype(float)
            net[table][column] = pd.Series(values[own], list(devices.index[own]), dtype=float).combine_first(old)

    for group in ("units", "storage", "ties"):
        for table in set(getattr(system, group).table):
            net[table]["initial_p_mw"] = np.nan
        write(group, "initial_p_mw", now.p_mw[system.columns(group)])
    hours = np.minimum(now.hours, LONG_AGO_H) * np.where(on, 1, -1)
    has_history = (units.committable | ~np.isnan(units.initial_on_h)) & (now.released | ~units.standby)
    write("units", "initial_on_h", np.where(has_history, hours, np.nan))
    for table, index in zip(units.table[now.released], units.index[now.released], strict=True):
        for column, value in (("standby_only", False), ("committable", True), ("controllable", True)):
            net[table][column] = net[table].get(column, pd.Series(None, net[table].index)).astype(object)
            net[table].at[index, column] = value
    with np.errstate(divide="ignore", invalid="ignore"):
        for column, mwh in (("soc_percent", now.e_mwh), ("final_soc_percent", now.final_e_mwh)):
            write("storage", column, (100 * mwh / storage.capacity_mwh).clip(0, 100))
    # What has happened may have put the day's final energy out of reach.
    is_hard = np.isnan(storage.final_price_per_mwh) & ~np.isnan(now.final_e_mwh)
    write("storage", "final_price_per_mwh", np.where(is_hard, now.final_price_per_mwh, np.nan))
    write("ties", "initial_peak_mw", np.where(system.ties.peak_price_per_mw > 0, now.peak_mw, np.nan))
    if now.shed_cost_per_mwh is not None:
        unpriced = (np.isnan(system.loads.shed_cost_per_mwh) & ~np.isnan(system.loads.p_set_mw)).all(axis=0)
        write("loads", "shed_cost_per_mwh", np.where(unpriced, now.shed_cost_per_mwh, np.nan))
    return net


def with_outages(profiles: Profiles, system: System, planned: Mask, out: Mask) -> Profiles:
    """Both masks are step x element: in service as planned, and out after all."""
    frames, elements = dict(profiles.frames), system.elements
    for element in np.flatnonzero(out.any(axis=0)):
        key = elements.table[element], "in_service"
        frames[key] = frames.get(key, pd.DataFrame(index=profiles.horizon.times)).copy()
        frames[key][elements.index[element]] = 1.0 * (planned & ~out)[:, element]
    return Profiles(profiles.horizon, frames)
