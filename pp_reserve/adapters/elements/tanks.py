"""The columns on fuel. Units of both tables, gen and sgen, may share a tank."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.findings import Findings
from pp_reserve.arrays import Array, Floats, Objects, unset_to
from pp_reserve.errors import Problem
from pp_reserve.system.curves import Curve
from pp_reserve.system.devices import Units
from pp_reserve.system.names import Names
from pp_reserve.system.tanks import FUEL_POINTS

# Each delivery opens a sub-interval of every run.
LEAST_REFUEL_H = 0.25
HOW_FAST = "Set fuel_per_mwh or fuel_per_h, or the points of a fuel curve such as fuel_per_h_at_100_percent"


def read_fuel(table: Table, most_mw: Floats) -> dict[str, Array]:
    """What belongs to a tank is NaN where this unit does not give it."""
    table.static.add("tank")
    given = table.frame["tank"] if "tank" in table.frame else table.each(None)
    names = ["" if pd.isna(name) else str(name).strip().removesuffix(".0") for name in given]
    return {
        "tank": np.array(names, dtype=object),
        "fuel_stock": table.value("fuel_stock", low=0),
        "refuel_every_h": table.value("refuel_every_h", low=LEAST_REFUEL_H),
        **_read_use(table, most_mw),
    }


def _read_use(table: Table, most_mw: Floats) -> dict[str, Array]:
    per_mwh, per_h = (table.value(name, low=0) for name in ("fuel_per_mwh", "fuel_per_h"))
    points = np.array([per_h, *(table.value(name, low=0) for name in FUEL_POINTS)])
    shares, given = np.array([0, *FUEL_POINTS.values()]), ~np.isnan(points)
    curves, use = table.each(None), np.nan_to_num([per_mwh, per_h])
    if (curved := given[1:].any(axis=0)).any():
        rating_mw, first = table.value("max_p_mw"), np.array(list(FUEL_POINTS))[given[1:].argmax(axis=0)]
        unrated, lone = ~(np.isfinite(rating_mw) & (rating_mw > 0)), given.sum(axis=0) < 2
        falls = (given[1:] & (points[1:] <= np.fmax.accumulate(points)[:-1])).any(axis=0)
        for wrong, column, message, remedy in (
            (unrated, "max_p_mw", "the points of its fuel curve are shares of it", "Set it to the rating, in the net"),
            (lone, None, "{} is the only point of its fuel curve", "Give another, or fuel_per_h for no load"),
            (falls, None, "its fuel curve does not rise with its power", "Give the fuel for each hour, not each MWh"),
            (per_mwh > 0, "fuel_per_mwh", "{} gives it a fuel curve already", "Unset one of the two"),
        ):
            table.refuse(np.asarray(curved & wrong), column, message, remedy, first)
        for unit in np.flatnonzero(curved & ~(unrated | lone | falls)):
            curves[unit] = _fuel_curve(shares[given[:, unit]] * rating_mw[unit], points[given[:, unit], unit])
            use[:, unit] = curves[unit].line_above(np.fmax(most_mw[unit], rating_mw[unit]))
        use[1, curved & ~curves.astype(bool)] = 1.0  # it has been refused, and needs no second message
    return {"fuel_curve": curves, "fuel_per_mwh": use[0], "fuel_per_h": use[1]}


def _fuel_curve(p_mw: Floats, per_h: Floats) -> Curve:
    """Below the first point it runs straight on, though to no less than nothing at 0 MW."""
    curve = Curve.through(p_mw, per_h)
    return curve if curve.constant >= 0 else Curve.through(np.append(0, p_mw), np.append(0, per_h))


def with_fuel_cost(table: Table, units: Units) -> Objects:
    """Each unit's cost curve, with its fuel at its `fuel_price`."""
    price, curves = table.value("fuel_price", low=0), units.curve.copy()
    table.refuse((price > 0) & ~units.burns, "fuel_price", "nothing says how much fuel it burns", HOW_FAST)
    for unit in np.flatnonzero(~np.isnan(price) & units.burns):
        fuel = units.fuel_curve[unit] or Curve(units.fuel_per_h[unit], slopes=(units.fuel_per_mwh[unit],))
        if (units.p_min_mw[:, unit] < 0).any():  # drawing power gives no fuel back
            fuel = replace(fuel, slopes=(0.0, *fuel.slopes), breaks_mw=(0.0, *fuel.breaks_mw))
        curves[unit] = (curves[unit] or Curve()).plus(fuel, price[unit])
    return curves


def with_tanks(units: Units, findings: Findings, names: Names) -> Units:
    """Each unit with the stock and the deliveries of its whole tank."""
    used, found = units.available.any(axis=0), {}

    def refuse(unit: int | np.intp, column: str, message: str, remedy: str) -> None:
        findings.problems.append(Problem(units.table[unit], column, units.index[unit], message, remedy))

    for column in ("fuel_stock", "refuel_every_h"):
        values = getattr(units, column).copy()
        for name in dict.fromkeys(units.tank[units.tank != ""]):
            giving = np.flatnonzero((units.tank == name) & ~np.isnan(values))
            for unit in giving[values[giving] != values[giving[:1]]]:
                first = names.in_words(units.names[giving[0]])
                message = f"it is {values[unit]:g}, but {first} gives {values[giving[0]]:g} for the tank {name!r}"
                refuse(unit, column, message, "Give the whole tank's value, on one unit or alike on all")
            values[units.tank == name] = values[giving[0]] if giving.size else np.nan
        found[column] = unset_to(values, np.inf)
    stocked = np.isfinite(found["fuel_stock"])
    for unit in np.flatnonzero(used & stocked & ~units.burns):
        refuse(unit, "fuel_stock", "nothing says how fast it is used", HOW_FAST)
    for unit in np.flatnonzero(used & ~stocked & np.isfinite(found["refuel_every_h"])):
        refuse(unit, "refuel_every_h", "its tank has no size to be filled to", "Set fuel_stock")
    for unit in np.flatnonzero(np.isin(units.tank, units.names)):
        refuse(unit, "tank", f"{units.tank[unit]!r} stands for that unit's own tank", "Give the tank another name")
    for name in dict.fromkeys(units.tank[used & ~stocked & (units.tank != "")]) if stocked.any() else ():
        findings.warnings.append(f"The tank {name!r} has no fuel_stock, so it never runs out. Is its name right?")
    return replace(units, fuel_stock=found["fuel_stock"], refuel_every_h=found["refuel_every_h"])
