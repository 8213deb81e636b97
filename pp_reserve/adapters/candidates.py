"""Candidates written into a net."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import add_row, snapshot
from pp_reserve.adapters.profiles import Profiles
from pp_reserve.errors import Problem, raise_any
from pp_reserve.system.arrays import Array
from pp_reserve.system.candidates import Candidate

GROWING = [f"{side}{column}" for side in ("", "min_", "max_") for column in ("p_mw", "q_mvar")]


class Site:
    """The user's net with an element for each candidate. A converter shares the element of its battery."""

    def __init__(self, net: Any, candidates: list[Candidate], load_growth: float) -> None:
        self.candidates, self.growth = candidates, 1 + load_growth
        kinds = [c.kind for c in candidates]
        self.names = [
            c.name or (c.kind if kinds.count(c.kind) == 1 else f"{c.kind} at bus {c.bus}") for c in candidates
        ]
        self.converter_of: dict[int, int] = {}
        self._check(net)
        # Each element is one unit for now, which makes the profiles of wind and PV those of one unit.
        self.net, self.element = snapshot(net), {}
        for i, c in enumerate(candidates):
            if c.kind == "battery":
                columns = {
                    "soc_percent": 100.0,
                    "grid_forming": True,
                    **c.columns,
                    "controllable": True,
                    "name": self.names[i],
                }
                self.element[i] = "storage", add_row(self.net, "storage", c.bus, 0.0, c.unit_mwh, **columns)
            elif c.kind != "converter":
                named = {} if isinstance(c.profile, pd.Series) else {"profile": c.profile or c.kind}
                columns = {**c.columns, **named, "controllable": True, "name": self.names[i]}
                self.element[i] = (
                    "sgen",
                    add_row(self.net, "sgen", c.bus, c.unit_mw, type={"wind": "WP", "pv": "PV"}[c.kind], **columns),
                )

    def own_series(self) -> list[tuple[tuple[str, str], pd.DataFrame]]:
        return [
            (("sgen", "p_mw"), (c.profile * c.unit_mw).to_frame(self.element[i][1]))
            for i, c in enumerate(self.candidates)
            if isinstance(c.profile, pd.Series) and i in self.element
        ]

    def power_mw(self, battery: int, counts: Array) -> float:
        limiting = [i for i in (battery, self.converter_of.get(battery)) if i is not None]
        return min(counts[i] * (self.candidates[i].unit_mw or 0) for i in limiting if self.candidates[i].unit_mw)

    def sized(self, counts: Array, each: list[Profiles], soc_percent: dict[int, float]) -> tuple[Any, list[Profiles]]:
        """The net and its profiles with these numbers of units, and with the load grown. What has none is left out."""
        net = snapshot(self.net)
        for column in net.load.columns.intersection(GROWING) if self.growth != 1 else ():
            net.load[column] = net.load[column].astype(float) * self.growth
        for table in ("motor", "asymmetric_load"):
            net[table]["scaling"] *= self.growth
        factor, dropped = pd.Series(1.0, net.sgen.index), []
        for i, (table, index) in self.element.items():
            c = self.candidates[i]
            if table == "storage":
                power, energy = self.power_mw(i, counts), counts[i] * (c.unit_mwh or 0)
                values = {
                    "min_p_mw": -power,
                    "max_p_mw": power,
                    "max_e_mwh": energy,
                    "min_e_mwh": energy * c.min_soc_percent / 100,
                }
                values["soc_percent"] = soc_percent.get(i, 100.0)
            else:
                power, factor[index] = counts[i] * (c.unit_mw or 0), counts[i]
                values = {"p_mw": power}
            values |= {limit: c.columns[limit] * power for limit in ("min_q_mvar", "max_q_mvar") if limit in c.columns}
            # Its rating lets a turbine or a panel give all that its profile has.
            outputs = [p.frames["sgen", "p_mw"][index].max() / c.unit_mw for p in each if table == "sgen" and c.unit_mw]
            for column, value in (values | {"sn_mva": power * max([1, *outputs])}).items():
                net[table].loc[index, column] = value
            if not power or not counts[i]:
                net[table] = net[table].drop(index)
                dropped += [index] * (table == "sgen")
        return net, [self._scaled(profiles, factor, dropped) for profiles in each]

    def _scaled(self, profiles: Profiles, factor: pd.Series, dropped: list[Any]) -> Profiles:
        frames = {}
        for (table, column), frame in profiles.frames.items():
            if table == "load" and column in GROWING:
                frame = frame * self.growth
            elif (table, column) == ("sgen", "p_mw"):
                frame = (frame * factor[frame.columns]).drop(columns=dropped, errors="ignore")
            if frame.shape[1]:
                frames[table, column] = frame
        return replace(profiles, frames=frames)

    def require_profiles(self, profiles: Profiles) -> None:
        given = profiles.frames.get(("sgen", "p_mw"), pd.DataFrame())
        remedy = "Give it a Series, or the name of a per-unit series in the profiles"
        raise_any(
            Problem("candidate", "profile", self.names[i], "it has no output profile", remedy)
            for i, (table, index) in self.element.items()
            if table == "sgen" and index not in given
        )

    def _check(self, net: Any) -> None:
        problems = []
        for i, (c, name) in enumerate(zip(self.candidates, self.names, strict=True)):
            batteries = [j for j, other in enumerate(self.candidates) if other.kind == "battery" and other.bus == c.bus]
            if c.bus not in net.bus.index:
                problems.append(
                    Problem("candidate", "bus", name, f"bus {c.bus!r} is not in the net", "Use an index of net.bus")
                )
            if self.names.count(name) > 1:
                problems.append(Problem("candidate", "name", name, "two candidates have this name", "Name them apart"))
            if c.kind == "converter" and (len(batteries) != 1 or self.converter_of.setdefault(batteries[0], i) != i):
                remedy = "Give its bus exactly one battery candidate and one converter"
                problems.append(Problem("candidate", "bus", name, "it is not clear which battery it serves", remedy))
        for i, c in enumerate(self.candidates):
            if c.kind == "battery" and c.unit_mw is None and i not in self.converter_of:
                problems.append(
                    Problem(
                        "candidate", "unit_mw", self.names[i], "nothing sets its power", "Give it, or add a converter"
                    )
                )
        raise_any(problems)

    def most_units(self, peak_mw: float) -> Array:
        def enough(c: Candidate) -> int:
            return int(np.ceil(20 * peak_mw / (c.unit_mwh / 5 if c.unit_mwh else c.unit_mw or 1))) + c.min_units

        return np.array([enough(c) if c.max_units is None else c.max_units for c in self.candidates])
