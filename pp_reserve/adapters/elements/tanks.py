"""The columns on fuel. Units of both tables, gen and sgen, may share a tank."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.findings import Findings
from pp_reserve.arrays import Array, unset_to
from pp_reserve.errors import Problem
from pp_reserve.system.devices import Units
from pp_reserve.system.names import Names

# Each delivery opens a sub-interval of every run.
LEAST_REFUEL_H = 0.25


def read_fuel(table: Table) -> dict[str, Array]:
    """What belongs to a tank is NaN where this unit does not give it."""
    table.static.add("tank")
    given = table.frame["tank"] if "tank" in table.frame else table.each(None)
    names = ["" if pd.isna(name) else str(name).strip().removesuffix(".0") for name in given]
    return {
        "tank": np.array(names, dtype=object),
        "fuel_stock": table.value("fuel_stock", low=0),
        "refuel_every_h": table.value("refuel_every_h", low=LEAST_REFUEL_H),
        **{name: table.value(name, 0.0, low=0) for name in ("fuel_per_mwh", "fuel_per_h")},
    }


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
    for unit in np.flatnonzero(used & stocked & (units.fuel_per_mwh + units.fuel_per_h == 0)):
        refuse(unit, "fuel_stock", "nothing says how fast it is used", "Set fuel_per_mwh or fuel_per_h")
    for unit in np.flatnonzero(used & ~stocked & np.isfinite(found["refuel_every_h"])):
        refuse(unit, "refuel_every_h", "its tank has no size to be filled to", "Set fuel_stock")
    for unit in np.flatnonzero(np.isin(units.tank, units.names)):
        refuse(unit, "tank", f"{units.tank[unit]!r} stands for that unit's own tank", "Give the tank another name")
    for name in dict.fromkeys(units.tank[used & ~stocked & (units.tank != "")]) if stocked.any() else ():
        findings.warnings.append(f"The tank {name!r} has no fuel_stock, so it never runs out. Is its name right?")
    return replace(units, fuel_stock=found["fuel_stock"], refuel_every_h=found["refuel_every_h"])
