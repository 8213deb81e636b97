"""Candidates written into a net."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_reserve.adapters.controllers import warn_of_dropped
from pp_reserve.adapters.hooks import feature_columns
from pp_reserve.adapters.nets import Net, add_row, snapshot
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.arrays import Integers
from pp_reserve.errors import Problem, raise_any
from pp_reserve.system.candidates import POWER_FACTOR, Candidate
from pp_reserve.system.system import System
from pp_reserve.system.tanks import FUEL_POINTS

GROWING = [f"{side}{column}" for side in ("", "min_", "max_") for column in ("p_mw", "q_mvar")]
COSTS = ("cp0_eur", "cp1_eur_per_mw")
OF_FAILING = {"forced_outage_rate", "failure_to_start", "mean_time_to_failure_h"}


class Site:
    """The user's net with an element for each candidate. A converter shares the element of its battery."""

    def __init__(self, net: Net, candidates: list[Candidate], load_growth: float) -> None:
        self.candidates, self.growth = candidates, 1 + load_growth
        kinds = [candidate.kind for candidate in candidates]
        self.names = [
            candidate.name
            or (candidate.kind if kinds.count(candidate.kind) == 1 else f"{candidate.kind} at bus {candidate.bus}")
            for candidate in candidates
        ]
        self.converter_of: dict[int, int] = {}
        self.apart: set[int] = set()  # the candidates whose units are elements of their own
        self.rest: dict[int, Any] = {}  # by generator: the gen that lumps all its units but the first
        self._check(net)
        warn_of_dropped(net, "the designs")
        # Each element is one unit for now, which makes the profiles of wind and PV those of one unit.
        self.net, self.element = snapshot(net), {}
        for number, candidate in enumerate(candidates):
            if candidate.kind == "battery":
                columns = {
                    "soc_percent": 100.0,
                    "grid_forming": True,
                    **candidate.columns,
                    "controllable": True,
                    "name": self.names[number],
                }
                self.element[number] = (
                    "storage",
                    add_row(self.net, "storage", candidate.bus, 0.0, candidate.unit_mwh, **columns),
                )
            elif candidate.kind == "generator":
                self.element[number] = "gen", self._add_generator(candidate, self.names[number])
            elif candidate.kind != "converter":
                named = (
                    {} if isinstance(candidate.profile, pd.Series) else {"profile": candidate.profile or candidate.kind}
                )
                columns = {**candidate.columns, **named, "controllable": True, "name": self.names[number]}
                self.element[number] = (
                    "sgen",
                    add_row(
                        self.net,
                        "sgen",
                        candidate.bus,
                        candidate.unit_mw,
                        type={"wind": "WP", "pv": "PV"}[candidate.kind],
                        **columns,
                    ),
                )

    def _add_generator(self, candidate: Candidate, name: str) -> Any:
        columns = {key: value for key, value in candidate.columns.items() if key not in COSTS}
        return add_row(self.net, "gen", candidate.bus, 0.0, **columns, controllable=True, name=name)

    def fail_apart(self, trips: bool, most_tripping: Integers) -> None:
        """Units fail one by one where they have odds of failing, or where a rule `trips` generators.

        Of equal units only one need trip in the sizing model, so the others are lumped there.
        """
        for number in self.element:
            candidate = self.candidates[number]
            can_trip = candidate.kind == "generator" and not candidate.columns.get("standby_only")
            if (trips and can_trip) or OF_FAILING & set(candidate.columns):
                self.apart.add(number)
            if can_trip and most_tripping[number] > 1:
                self.rest[number] = self.net.gen.index.max() + 1 + len(self.rest)

    def with_one_tripping(self, system: System) -> System:
        units = system.units
        lumped = (units.table == "gen") & np.isin(units.index, list(self.rest.values()))
        return replace(system, units=replace(units, can_trip=units.can_trip & ~lumped)) if self.rest else system

    def own_series(self) -> list[tuple[tuple[str, str], pd.DataFrame]]:
        return [
            (("sgen", "p_mw"), (candidate.profile * candidate.unit_mw).to_frame(self.element[number][1]))
            for number, candidate in enumerate(self.candidates)
            if isinstance(candidate.profile, pd.Series) and number in self.element
        ]

    def power_mw(self, battery: int, counts: Integers) -> float:
        limiting = [number for number in (battery, self.converter_of.get(battery)) if number is not None]
        return min(
            counts[number] * (self.candidates[number].unit_mw or 0)
            for number in limiting
            if self.candidates[number].unit_mw
        )

    def purchases(self, counts: Integers) -> pd.DataFrame:
        """By candidate. A battery's power is that of its converters, where those are the less."""
        rows = [
            {
                "kind": one.kind,
                "bus": one.bus,
                "units": count,
                "power_kw": 1000
                * (self.power_mw(number, counts) if one.kind == "battery" else count * (one.unit_mw or 0)),
                "energy_kwh": 1000 * count * (one.unit_mwh or 0.0),
                "investment": float(count * one.capital),
            }
            for number, (one, count) in enumerate(zip(self.candidates, counts, strict=True))
        ]
        return pd.DataFrame(rows, pd.Index(self.names, name="candidate"))

    def sized(
        self, counts: Integers, each: list[Profiles], soc_percent: dict[int, float], lumped: bool = False
    ) -> tuple[Net, list[Profiles]]:
        """The net and its profiles with these numbers of units, and with the load grown. What has none is left out.

        `lumped` gives the elements of the sizing model: one for each candidate, and those in `rest`.
        """
        net = snapshot(self.net)
        for column in net.load.columns.intersection(GROWING) if self.growth != 1 else ():
            net.load[column] = net.load[column].astype(float) * self.growth
        for table in ("motor", "asymmetric_load"):
            net[table]["scaling"] *= self.growth
        made: dict[tuple[str, Any], dict[Any, int]] = {}  # for each candidate's element: the units by element
        for number, (table, index) in self.element.items():
            count = int(counts[number]) * bool(table != "storage" or self.power_mw(number, counts))
            units = {index: count} if count else {}
            if lumped and number in self.rest:
                units = {index: 1, self.rest[number]: count - 1}
            elif not lumped and number in self.apart and count:
                first = max(net[table].index.max(), self.net[table].index.max()) + 1
                units = dict.fromkeys([index, *range(first, first + count - 1)], 1)
            rows = net[table].loc[[index] * len(units)].set_axis(list(units))
            if len(units) > 1:
                rows["name"] = [f"{self.names[number]} {place + 1}" for place in range(len(units))]
                net[table] = pd.concat([net[table], rows.iloc[1:]])
                net[table].loc[index, "name"] = rows["name"].iloc[0]
            for own, own_count in units.items():
                for column, value in self._values(net, own, number, counts, own_count, each).items():
                    net[table].loc[own, column] = value
                if table == "storage":
                    net[table].loc[own, "soc_percent"] = soc_percent.get(number, 100.0)
            net[table], made[table, index] = net[table] if units else net[table].drop(index), units
        return net, [self._scaled(profiles, made) for profiles in each]

    def _values(
        self, net: Net, index: Any, number: int, counts: Integers, count: int, each: list[Profiles]
    ) -> dict[str, float]:
        """The columns of an element that has `count` of a candidate's units."""
        candidate, (table, first) = self.candidates[number], self.element[number]
        power = count * (candidate.unit_mw or 0)
        if table == "storage":
            power, energy = self.power_mw(number, counts) * (count / counts[number]), count * (candidate.unit_mwh or 0)
            values = {"sn_mva": power, "min_p_mw": -power, "max_p_mw": power, "max_e_mwh": energy}
            values["min_e_mwh"] = energy * candidate.min_soc_percent / 100
            if "withdrawal_mw" in candidate.columns:
                values["withdrawal_mw"] = count * candidate.columns["withdrawal_mw"]
        elif table == "gen":
            values = _generator_values(net, index, candidate, count)
        else:
            # Its rating lets a turbine or a panel give all that its profile has.
            outputs = [count * one.frames["sgen", "p_mw"][first].max() for one in each]
            values = {"sn_mva": max(power, *outputs), "p_mw": power}
        growing = {column.name for column in feature_columns(table) if column.grows} & set(candidate.columns)
        values |= {column: count * candidate.columns[column] for column in sorted(growing)}
        limits = {"min_q_mvar", "max_q_mvar"} & set(candidate.columns)
        return values | {limit: candidate.columns[limit] * power for limit in sorted(limits)}

    def _scaled(self, profiles: Profiles, made: dict[tuple[str, Any], dict[Any, int]]) -> Profiles:
        """The profiles with the load grown, and with each candidate's for the elements that are made of it."""
        frames = {}
        for (table, column), frame in profiles.frames.items():
            if table == "load" and column in GROWING:
                frame = frame * self.growth
            if any((table, index) in made for index in frame):
                is_output = (table, column) == ("sgen", "p_mw")
                columns = {
                    own: frame[index] * count if is_output else frame[index]
                    for index in frame
                    for own, count in made.get((table, index), {index: 1}).items()
                }
                frame = pd.DataFrame(columns, frame.index)
            if frame.shape[1]:
                frames[table, column] = frame
        return replace(profiles, frames=frames)

    def require_profiles(self, profiles: Profiles) -> None:
        given = profiles.frames.get(("sgen", "p_mw"), pd.DataFrame())
        remedy = "Give it a Series, or the name of a per-unit series in the profiles"
        raise_any(
            Problem("candidate", "profile", self.names[number], "it has no output profile", remedy)
            for number, (table, index) in self.element.items()
            if table == "sgen" and index not in given
        )

    def _check(self, net: Net) -> None:
        """Refuse candidates that do not fit the net, and pair each converter with its battery."""
        problems = []
        for number, (candidate, name) in enumerate(zip(self.candidates, self.names, strict=True)):
            batteries = [
                other_number
                for other_number, other in enumerate(self.candidates)
                if other.kind == "battery" and other.bus == candidate.bus
            ]
            if candidate.bus not in net.bus.index:
                problems.append(
                    Problem(
                        "candidate", "bus", name, f"bus {candidate.bus!r} is not in the net", "Use an index of net.bus"
                    )
                )
            if self.names.count(name) > 1:
                problems.append(Problem("candidate", "name", name, "two candidates have this name", "Name them apart"))
            if candidate.kind == "converter" and (
                len(batteries) != 1 or self.converter_of.setdefault(batteries[0], number) != number
            ):
                remedy = "Give its bus exactly one battery candidate and one converter"
                problems.append(Problem("candidate", "bus", name, "it is not clear which battery it serves", remedy))
        for number, candidate in enumerate(self.candidates):
            if candidate.kind == "battery" and candidate.unit_mw is None and number not in self.converter_of:
                problems.append(
                    Problem(
                        "candidate",
                        "unit_mw",
                        self.names[number],
                        "nothing sets its power",
                        "Give it, or add a converter",
                    )
                )
        raise_any(problems)

    def most_units(self, peak_mw: float) -> Integers:
        def enough(candidate: Candidate) -> int:
            return (
                int(np.ceil(20 * peak_mw / (candidate.unit_mwh / 5 if candidate.unit_mwh else candidate.unit_mw or 1)))
                + candidate.min_units
            )

        return np.array(
            [enough(candidate) if candidate.max_units is None else candidate.max_units for candidate in self.candidates]
        )


def _generator_values(net: Net, index: Any, candidate: Candidate, count: int) -> dict[str, float]:
    """The columns of so many units as one gen. Its cost row is added to the net."""
    given, power = candidate.columns, count * (candidate.unit_mw or 0)
    if set(COSTS) & set(given):
        pp.create_poly_cost(net, index, "gen", given.get(COSTS[1], 0.0), cp0_eur=count * given.get(COSTS[0], 0.0))
    sn_mva = power / POWER_FACTOR
    q_mvar = float(np.sqrt(sn_mva**2 - power**2))
    values = {"min_p_mw": 0.0, "max_p_mw": power, "sn_mva": sn_mva, "min_q_mvar": -q_mvar, "max_q_mvar": q_mvar}
    # Each brings its own tank, unless it names one to share.
    growing = {"fuel_per_h", *FUEL_POINTS} | (set() if given.get("tank") else {"fuel_stock"})
    return values | {column: count * given[column] for column in growing & set(given)}
