"""One step's measurements, checked and put into arrays."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.read import Inputs
from pp_reserve.errors import Problem, listed, raise_any
from pp_reserve.system.arrays import Array, unset_to
from pp_reserve.system.system import TABLES, Dispatch, System
from pp_reserve.system.tracking import Measured

Place = tuple[str, Any, str]
FORM = "Give a mapping such as {'load.3.p_mw': 0.2}, or {('load', 'p_mw'): Series}"
# Beyond this many times both its highest forecast and the whole net's size, a reading is a slip of units.
IMPLAUSIBLE = 10


class MeasurementReader:
    """What is not measured follows the plan's profiles. `system` and `planned` are in dispatch steps."""

    def __init__(self, inputs: Inputs, system: System, planned: Dispatch, within: Array, unmeasured: tuple[str, ...]):
        e, net = system.elements, inputs.net
        self.system, self.within, self.frames = system, within, inputs.profiles.frames
        self.position = {(table, index): i for i, (table, index) in enumerate(zip(e.table, e.index, strict=True))}
        names = [(str(net[table].at[index, "name"]), (table, index)) for table, index in self.position]
        counts = pd.Series([name for name, _ in names]).value_counts()
        self.named = {name: element for name, element in names if counts[name] == 1}

        renewable, regulates = np.zeros((2, len(e)), dtype=bool)
        renewable[system.columns("units")] = system.units.renewable
        regulates[system.columns("units")] = system.units.can_trip & (
            system.units.p_min_mw < system.units.p_max_mw
        ).any(axis=0)
        self.forecast = np.where(renewable, e.p_max_mw, np.where(regulates, np.nan, e.p_set_mw))
        self.forecast = np.where(e.table == "load", unset_to(self.forecast, planned.p_mw), self.forecast)
        self.peak = np.nan_to_num(np.abs(self.forecast)).max(axis=0)
        self.scaling = np.concatenate(
            [net[t].get("scaling", pd.Series(1.0, net[t].index)).fillna(1).to_numpy(float) for t in TABLES]
        )
        rating = pd.to_numeric(net.sgen["sn_mva"]).to_numpy(float)
        self.most = IMPLAUSIBLE * np.maximum(self.peak, system.scale_mw)
        self.most[e.table == "sgen"] = np.where(
            rating > 0, 2 * np.maximum(rating, self.peak[e.table == "sgen"]), self.most[e.table == "sgen"]
        )
        self.required = {
            (table, index)
            for (table, column), frame in self.frames.items()
            for index in frame.columns
            if table in ("load", "sgen") and column in ("p_mw", "max_p_mw") and table not in unmeasured
            if (renewable[self.position[table, index]] or column == "p_mw")
            and e.available[:, self.position[table, index]].any()
        }

    def read(self, measurement: Any, t: int) -> Measured:
        system, e = self.system, self.system.elements
        problems: list[Problem] = []
        ties, storage = system.columns("ties"), system.columns("storage")
        found = Measured(
            e.available[t].copy(),
            self.forecast[t].copy(),
            e.q_set_mvar[t].copy(),
            system.ties.buy_price_per_mwh[t].copy(),
            system.ties.sell_price_per_mwh[t].copy(),
            np.full(len(system.storage), np.nan),
        )
        values, seen = self._flattened(measurement, problems), set()

        def refuse(place: Place, message: str, remedy: str) -> None:
            problems.append(Problem(place[0], place[2], place[1], f"{message} at {system.horizon.times[t]}", remedy))

        for place, value in values.items():
            table, index, column = place
            i = self.position.get((table, index))
            is_power = i is not None and column in ("p_mw", "max_p_mw") and not np.isnan(self.forecast[t, i])
            seen |= {(table, index)} if is_power else set()
            if not isinstance(value, numbers.Real | np.bool_) or not np.isfinite(float(value)):
                refuse(place, f"the measurement is {value!r}", "Give a number")
            elif i is not None and is_power and (column == "p_mw" or (table, index, "p_mw") not in values):
                p_mw = float(value) * (self.scaling[i] if column == "p_mw" else 1)
                least = -self.most[i] if table == "storage" or self.forecast[:, i].min() < 0 else -0.02 * self.peak[i]
                if not least <= p_mw <= self.most[i]:
                    refuse(place, f"{value:g} MW is not possible", "Check the sensor, its sign and its unit")
                if table == "load" and self.forecast[t, i] and (table, index, "q_mvar") not in values:
                    found.q_mvar[i] *= p_mw / self.forecast[t, i]
                found.given_mw[i] = p_mw
            elif i is not None and column == "q_mvar" and table != "gen":
                if abs(float(value)) > IMPLAUSIBLE * max(self.peak[i], system.scale_mw, abs(e.q_set_mvar[t, i])):
                    refuse(place, f"{value:g} Mvar is not possible", "Check the sensor and its unit")
                found.q_mvar[i] = float(value) * self.scaling[i]
            elif i is not None and column == "in_service":
                if value not in (0, 1):
                    refuse(place, f"{value!r} is neither True nor False", "Use 1 or 0")
                found.available[i] = bool(value)
            elif i is not None and table == "ext_grid" and column in ("buy_price_per_mwh", "sell_price_per_mwh"):
                j = i - ties.start
                if column == "buy_price_per_mwh" and (table, index, "sell_price_per_mwh") not in values:
                    same = found.sell_price_per_mwh[j] == found.buy_price_per_mwh[j]
                    found.sell_price_per_mwh[j] = value if same else found.sell_price_per_mwh[j]
                getattr(found, column)[j] = value
            elif i is not None and table == "storage" and column == "soc_percent":
                if not 0 <= float(value) <= 100:
                    refuse(place, f"{value:g} % is not possible", "Give a value from 0 to 100")
                found.e_mwh[i - storage.start] = (
                    float(value) / 100 * system.storage.e_max_mwh[:, i - storage.start].max()
                )
            elif not self._as_planned(place, t, float(value)):
                message = "this cannot be measured" if i is not None or table not in TABLES else "it is not in the plan"
                refuse(
                    place, message, "Measure p_mw and q_mvar of loads and renewables, in_service, prices or soc_percent"
                )
        for table in ("load", "sgen"):
            absent = [
                i for kind, i in self.required - seen if kind == table and found.available[self.position[kind, i]]
            ]
            if absent:
                remedy = f"Give it, or let that table follow its forecast with unmeasured=[{table!r}]"
                refuse((table, listed(sorted(absent)), "p_mw"), "the measurement is missing", remedy)
        raise_any(problems)
        return found

    def _as_planned(self, place: Place, t: int, value: float) -> bool:
        frame = self.frames.get((place[0], place[2]))
        return frame is not None and place[1] in frame and bool(np.isclose(frame[place[1]].iloc[self.within[t]], value))

    def _flattened(self, measurement: Any, problems: list[Problem]) -> dict[Place, Any]:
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
