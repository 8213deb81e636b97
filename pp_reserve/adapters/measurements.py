"""One step's measurements, checked and put into arrays."""

from __future__ import annotations

import numbers
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.read import Inputs
from pp_reserve.arrays import Floats, Integers, unset_to
from pp_reserve.errors import Problem, listed, raise_any
from pp_reserve.system.interpolation import interpolated
from pp_reserve.system.system import TABLES, System
from pp_reserve.system.tracking import Measured, Tracking

Place = tuple[str, Hashable, str]

# What is wrong with a value, and the remedy.
Fault = tuple[str, str] | None

FORM = "Give a mapping such as {'load.3.p_mw': 0.2}, or {('load', 'p_mw'): Series}"
# Beyond this many times both its highest forecast and the whole net's size, a reading is a slip of units.
IMPLAUSIBLE = 10


class MeasurementReader:
    """What is not measured follows the plan's profiles. `system` and `planned_mw` are in dispatch steps."""

    def __init__(self, inputs: Inputs, system: System, planned_mw: Floats, within: Integers, tracking: Tracking):
        elements, net, unmeasured = system.elements, inputs.net, tracking.unmeasured
        self.system, self.within, self.frames = system, within, inputs.profiles.frames
        self.position = {
            (table, index): member
            for member, (table, index) in enumerate(zip(elements.table, elements.index, strict=True))
        }
        names = [(str(net[table].at[index, "name"]), (table, index)) for table, index in self.position]
        counts = pd.Series([name for name, _ in names]).value_counts()
        self.named = {name: element for name, element in names if counts[name] == 1}

        renewable, regulates = np.zeros((2, len(elements)), dtype=bool)
        renewable[system.columns("units")] = system.units.renewable
        regulates[system.columns("units")] = (system.units.can_trip | system.units.standby) & (
            system.units.p_min_mw < system.units.p_max_mw
        ).any(axis=0)
        self.forecast = np.where(renewable, elements.p_max_mw, np.where(regulates, np.nan, elements.p_set_mw))
        self.forecast = np.where(elements.table == "load", unset_to(self.forecast, planned_mw), self.forecast)
        self.q_mvar = elements.q_set_mvar
        if tracking.interpolate and (parts := len(within) // (within[-1] + 1)) > 1:
            held, runs = self.forecast, elements.available[::parts] & np.isin(elements.table, ("load", "sgen"))
            self.forecast = interpolated(held[::parts], parts, runs)
            grows = np.divide(
                self.forecast, held, out=np.ones(held.shape), where=(held > 0) & (elements.table == "load")
            )
            self.q_mvar = self.q_mvar * grows
        self.peak = np.nan_to_num(np.abs(self.forecast)).max(axis=0)
        self.scaling = np.concatenate(
            [net[step].get("scaling", pd.Series(1.0, net[step].index)).fillna(1).to_numpy(float) for step in TABLES]
        )
        rating = pd.to_numeric(net.sgen["sn_mva"]).to_numpy(float)
        self.most = IMPLAUSIBLE * np.maximum(self.peak, system.scale_mw)
        self.most[elements.table == "sgen"] = np.where(
            rating > 0, 2 * np.maximum(rating, self.peak[elements.table == "sgen"]), self.most[elements.table == "sgen"]
        )
        self.required = {
            (table, index)
            for (table, column), frame in self.frames.items()
            for index in frame.columns
            if table in ("load", "sgen") and column in ("p_mw", "max_p_mw") and table not in unmeasured
            if (renewable[self.position[table, index]] or column == "p_mw")
            and elements.available[:, self.position[table, index]].any()
        }

    def read(self, measurement: Any, step: int, newer: Mapping[Place, float]) -> Measured:
        """`newer` forecasts stand in for what need not be measured."""
        system, elements = self.system, self.system.elements
        problems: list[Problem] = []
        found = Measured(
            elements.available[step].copy(),
            self.forecast[step].copy(),
            self.q_mvar[step].copy(),
            system.ties.buy_price_per_mwh[step].copy(),
            system.ties.sell_price_per_mwh[step].copy(),
            np.full(len(system.storage), np.nan),
        )
        values = self._flattened(measurement, problems)
        values = {
            place: value
            for place, value in newer.items()
            if place[2] in ("buy_price_per_mwh", "sell_price_per_mwh")
            or (self._is_power(place, step) and place[:2] not in self.required)
        } | values
        faults = {place: self._take(place, values, step, found) for place in values}
        faults |= self._missing({place[:2] for place in values if self._is_power(place, step)}, found)
        for (table, index, column), fault in faults.items():
            if fault:
                problems.append(Problem(table, column, index, f"{fault[0]} at {system.horizon.times[step]}", fault[1]))
        raise_any(problems)
        return found

    def _is_power(self, place: Place, step: int) -> bool:
        element = self.position.get(place[:2])
        return element is not None and place[2] in ("p_mw", "max_p_mw") and not np.isnan(self.forecast[step, element])

    def _take(self, place: Place, values: dict[Place, Any], step: int, found: Measured) -> Fault:
        """Write one of the values into `found`."""
        (table, index, column), value, element = place, values[place], self.position.get(place[:2])
        if not isinstance(value, numbers.Real | np.bool_) or not np.isfinite(float(value)):
            return f"the measurement is {value!r}", "Give a number"
        if element is not None:
            if self._is_power(place, step) and (column == "p_mw" or (table, index, "p_mw") not in values):
                keeps_factor = table == "load" and (table, index, "q_mvar") not in values
                return self._take_power(element, float(value), column == "p_mw", keeps_factor, step, found)
            if column == "q_mvar" and table != "gen":
                found.q_mvar[element] = float(value) * self.scaling[element]
                size = max(
                    self.peak[element], self.system.scale_mw, abs(self.system.elements.q_set_mvar[step, element])
                )
                implausible = abs(float(value)) > IMPLAUSIBLE * size
                return (f"{value:g} Mvar is not possible", "Check the sensor and its unit") if implausible else None
            if column == "in_service":
                found.available[element] = bool(value)
                return None if value in (0, 1) else (f"{value!r} is neither True nor False", "Use 1 or 0")
            if table == "ext_grid" and column in ("buy_price_per_mwh", "sell_price_per_mwh"):
                tie, has_sell = (
                    element - self.system.columns("ties").start,
                    (table, index, "sell_price_per_mwh") in values,
                )
                if not has_sell and found.sell_price_per_mwh[tie] == found.buy_price_per_mwh[tie]:
                    found.sell_price_per_mwh[tie] = value
                getattr(found, column)[tie] = value
                return None
            if table == "storage" and column == "soc_percent":
                store = element - self.system.columns("storage").start
                found.e_mwh[store] = float(value) / 100 * self.system.storage.e_max_mwh[:, store].max()
                return (
                    None if 0 <= float(value) <= 100 else (f"{value:g} % is not possible", "Give a value from 0 to 100")
                )
        if self._as_planned(place, step, float(value)):
            return None
        message = "this cannot be measured" if element is not None or table not in TABLES else "it is not in the plan"
        return message, "Measure p_mw and q_mvar of loads and renewables, in_service, prices or soc_percent"

    def _take_power(
        self, element: int, value: float, scaled: bool, keeps_factor: bool, step: int, found: Measured
    ) -> Fault:
        p_mw = found.given_mw[element] = value * (self.scaling[element] if scaled else 1)
        if keeps_factor and self.forecast[step, element]:
            found.q_mvar[element] *= p_mw / self.forecast[step, element]
        two_way = self.system.elements.table[element] == "storage" or self.forecast[:, element].min() < 0
        if (-self.most[element] if two_way else -0.02 * self.peak[element]) <= p_mw <= self.most[element]:
            return None
        return f"{value:g} MW is not possible", "Check the sensor, its sign and its unit"

    def _missing(self, seen: set[tuple[str, Hashable]], found: Measured) -> dict[Place, Fault]:
        absent = [own for own in self.required - seen if found.available[self.position[own]]]
        return {
            (table, listed(indices), "p_mw"): (
                "the measurement is missing",
                f"Give it, or let that table follow its forecast with unmeasured=[{table!r}]",
            )
            for table in ("load", "sgen")
            if (indices := sorted(index for kind, index in absent if kind == table))
        }

    def _as_planned(self, place: Place, step: int, value: float) -> bool:
        frame = self.frames.get((place[0], place[2]))
        return (
            frame is not None and place[1] in frame and bool(np.isclose(frame[place[1]].iloc[self.within[step]], value))
        )

    def _flattened(self, measurement: Any, problems: list[Problem]) -> dict[Place, Any]:
        """A measurement in any accepted form, as values by table, index and column."""
        if not isinstance(measurement, Mapping | pd.Series):
            raise_any([Problem("measurement", None, None, f"got a {type(measurement).__name__}", FORM)])
        values: dict[Place, Any] = {}
        for key, value in measurement.items():
            name, _, column = str(key).rpartition(".")
            if isinstance(key, tuple) and len(key) == 3:
                values[key] = value
            elif isinstance(key, tuple) and len(key) == 2 and isinstance(value, Mapping | pd.Series):
                values |= {(key[0], index, key[1]): item for index, item in value.items()}
            elif by_index := re.fullmatch(r"(\w+)\.(-?\d+)", name):
                values[by_index[1], int(by_index[2]), column] = value
            elif name in self.named:
                values[(*self.named[name], column)] = value
            else:
                problems.append(Problem("measurement", str(key), None, "this names no element", FORM))
        return values
