"""Reading a GasSupply, and the pipe flow. The only place that runs pandapipes."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import Net, quietly
from pp_reserve.adapters.network.topology import alike
from pp_reserve.adapters.profiles.align import align_frame
from pp_reserve.arrays import Floats
from pp_reserve.errors import Problem, bad_option, nearest, raise_any, warn
from pp_reserve.features.gas.data import ATMOSPHERE_BAR, Gas
from pp_reserve.features.gas.read.supply import GasSupply, import_pandapipes
from pp_reserve.system.curves import Curve
from pp_reserve.system.system import System
from pp_reserve.system.validate import number

UNIT_KEYS = ("junction", "sink", "efficiency", "fuel_curve", "min_p_bar")


class PipeFlow:
    """A private copy of the gas net. Flows are remembered, since each takes tens of milliseconds."""

    def __init__(self, supply: GasSupply, demands: pd.DataFrame) -> None:
        self.supply, self.demands = replace(supply, gas_net=copy.deepcopy(supply.gas_net)), demands
        self.net = copy.deepcopy(supply.gas_net)
        self.known: dict[tuple[int, bytes], Floats] = {}

    def __call__(self, demand: int, offtake: Floats) -> Floats:
        key = int(demand), (np.round(offtake, 12) + 0.0).tobytes()
        if key not in self.known:
            pandapipes = import_pandapipes()
            self.write(self.net, demand, offtake)
            try:
                with quietly("pandapipes"):
                    pandapipes.pipeflow(self.net, use_numba=False, max_iter_hyd=100, tol_p=1e-7, tol_m=1e-7)
                p_bar = self.net.res_junction["p_bar"].to_numpy(dtype=float, copy=True)
            except pandapipes.PipeflowNotConverged:
                p_bar = np.full(len(self.net.junction), np.nan)
            # An overdrawn net can also "converge" to less than a vacuum.
            self.known[key] = np.nan * p_bar if (p_bar <= -ATMOSPHERE_BAR).any() else p_bar
        return self.known[key]

    def write(self, net: Net, demand: int, offtake: Floats) -> None:
        """A unit without a sink of its own gets one, named after it."""
        if self.demands.shape[1]:
            net.sink.loc[self.demands.columns, "mdot_kg_per_s"] = self.demands.iloc[demand].to_numpy()
        drawn: dict[Any, float] = {}
        for (name, unit), kg_per_s in zip(self.supply.named_units().items(), offtake, strict=True):
            sink = unit.get("sink")
            if sink is None:
                ours = net.sink.index[net.sink["name"] == f"pp_reserve {name}"] if "sink" in net else []
                sink = (
                    ours[0]
                    if len(ours)
                    else import_pandapipes().create_sink(net, unit["junction"], 0.0, name=f"pp_reserve {name}")
                )
            drawn[sink] = drawn.get(sink, 0.0) + kg_per_s
        for sink, kg_per_s in drawn.items():
            net.sink.at[sink, "mdot_kg_per_s"] = kg_per_s / net.sink.at[sink, "scaling"]


def split_nets(net: Net) -> tuple[list[Net], list[Any]]:
    """The power nets and the gas nets, of one net or of a multinet."""
    nets = list(net["nets"].values()) if isinstance(net, Mapping) and "nets" in net else [net]
    gas_net = import_pandapipes().pandapipesNet
    return [one for one in nets if not isinstance(one, gas_net)], [one for one in nets if isinstance(one, gas_net)]


def write_offtake(net: Net, system: System, p_mw: Floats, on: Floats, step: int) -> None:
    gas = system.feature(Gas)
    assert gas is not None and isinstance(gas.pressures, PipeFlow)
    if not net.junction.index.equals(gas.junctions):
        raise_any(
            [Problem("junction", None, None, "this is not the plan's gas net", "Pass the one that it was made for")]
        )
    gas.pressures.write(net, gas.demand_of_step[step], gas.offtake(p_mw, on)[step])


def with_gas(system: System, supply: GasSupply, with_islands: bool) -> System:
    """`with_islands` also lowers each unit's power in an island to what its gas can keep up."""
    if not isinstance(supply, GasSupply):
        raise_any([bad_option("gas", f"got a {type(supply).__name__}", "Give a GasSupply")])
    problems: list[Problem] = []
    tied, limits = _tied_units(system, supply, problems)
    demand = _other_demand(system, supply, problems)
    raise_any(problems)

    first, demand_of_step = alike(demand.to_numpy())
    # One more row, with every sink at its highest, for the islands.
    demands = pd.concat([demand.iloc[first], demand.max().to_frame().T]) if demand.shape[1] else demand
    junctions, (units, at, curves) = supply.gas_net.junction.index, zip(*tied, strict=True)
    min_p_bar = pd.Series(limits, dtype=float).reindex(junctions).fillna(-np.inf).to_numpy()
    pipe_flow, stated = PipeFlow(supply, demands), np.isfinite(min_p_bar)
    idle_bar = pipe_flow(0, np.zeros(len(units)))
    remedy = "Open the valve or pipe that feeds it, or take its unit out of service and out of the GasSupply"
    raise_any(
        Problem("junction", None, junction, "it has no gas supply", remedy)
        for junction in junctions[(stated | junctions.isin(at)) & np.isnan(idle_bar) & np.isfinite(idle_bar).any()]
    )
    # Below the air's pressure a pipe would draw air in, although the pipe flow converges there.
    min_p_bar = np.where(np.isfinite(idle_bar) & ~stated, 0.0, min_p_bar)
    gas = Gas(np.array(units), curves, junctions, min_p_bar, demand_of_step, pipe_flow, stated)
    system = system.with_feature(gas)
    return _with_island_limits(system, gas, len(first) if demand.shape[1] else 0) if with_islands else system


def _sinks(supply: GasSupply) -> pd.DataFrame:
    return supply.gas_net.sink if "sink" in supply.gas_net else pd.DataFrame(columns=["junction", "in_service"])


def _tied_units(
    system: System, supply: GasSupply, problems: list[Problem]
) -> tuple[list[tuple[int, int, Curve]], dict[int, float]]:
    """Each unit's position, junction and fuel curve; and the least pressure by junction."""
    net, names, sinks = supply.gas_net, system.units.names, _sinks(supply)
    by_junction = dict(supply.min_p_bar) if isinstance(supply.min_p_bar, Mapping) else {}
    everywhere = None if isinstance(supply.min_p_bar, Mapping) else supply.min_p_bar
    tied, limits = [], dict(by_junction)
    for name, unit in supply.named_units().items():
        if found := _unit_problems(name, unit, names, net, sinks):
            problems += found
            continue
        junction = sinks.at[unit["sink"], "junction"] if "sink" in unit else unit["junction"]
        least = unit.get("min_p_bar", by_junction.get(junction, everywhere))
        if least is None and not by_junction:
            problems.append(Problem("gas", "min_p_bar", name, "it has no least pressure", "Give min_p_bar"))
        elif least is not None and (found := number("min_p_bar", least)):
            problems += found
        else:
            limits |= {} if least is None else {junction: max(least, limits.get(junction, least))}
            tied.append((names.index(name), junction, _fuel_curve(name, unit, supply, problems)))
    for junction, least in limits.items():
        problems += number("min_p_bar", least)
        if junction not in net.junction.index:
            remedy = "Use indices of gas_net.junction"
            problems.append(Problem("gas", "min_p_bar", junction, "no such junction", remedy))
    return tied, limits


def _other_demand(system: System, supply: GasSupply, problems: list[Problem]) -> pd.DataFrame:
    if supply.demand is None:
        return pd.DataFrame(index=system.horizon.times)
    demand = align_frame(("sink", "mdot_kg_per_s"), supply.demand, system.horizon, problems)
    own = {unit.get("sink") for unit in supply.named_units().values() if isinstance(unit, Mapping)}
    problems += [
        Problem("gas", "demand", sink, "this is no other sink of the gas net", "Use indices of gas_net.sink")
        for sink in set(demand.columns) - (set(_sinks(supply).index) - own)
    ]
    return demand


def _unit_problems(name: str, unit: Any, names: list[str], net: Net, sinks: pd.DataFrame) -> list[Problem]:
    def problem(column: str | None, message: str, remedy: str) -> list[Problem]:
        return [Problem("gas", column, name, message, remedy)]

    if name not in names:
        return problem(None, "the power net has no such gen or sgen", nearest(name, names))
    if not isinstance(unit, Mapping):
        return problem(None, f"got {unit!r}", "Give a dict such as {'junction': 3, 'efficiency': 0.3}")
    found = [
        point
        for key in unit
        if key not in UNIT_KEYS
        for point in problem(key, "there is no such key", nearest(key, UNIT_KEYS))
    ]
    for one, other in (("junction", "sink"), ("efficiency", "fuel_curve")):
        if (one in unit) == (other in unit):
            found += problem(one, f"it needs either {one} or {other}", "Give exactly one of them")
    for key, table in (("junction", net.junction), ("sink", sinks)):
        if key in unit and unit[key] not in table.index[table["in_service"].astype(bool)]:
            found += problem(
                key, f"{key} {unit[key]!r} is not in service in the gas net", f"Use an index of gas_net.{key}"
            )
    if not found and "sink" in unit and not sinks.at[unit["sink"], "scaling"] > 0:
        found += problem("sink", "its scaling lets it draw no gas", "Set the sink's scaling to 1")
    efficiency = unit.get("efficiency", 1)
    if not isinstance(efficiency, numbers.Real) or not 0 < float(efficiency) <= 1:
        found += problem("efficiency", f"{efficiency!r} is out of range", "Give a fraction, such as 0.3")
    return found


def _fuel_curve(name: str, unit: Mapping[str, Any], supply: GasSupply, problems: list[Problem]) -> Curve:
    if "efficiency" in unit:
        return Curve(slopes=(1 / (unit["efficiency"] * _heating_value(supply) * 3.6),))
    try:
        p_mw, kg_per_s = np.array(unit["fuel_curve"], dtype=float).T
        if len(p_mw) < 2 or not (np.diff(p_mw) > 0).all():
            raise ValueError
        slopes = np.diff(kg_per_s) / np.diff(p_mw)
        curve = Curve(kg_per_s[0] - slopes[0] * p_mw[0], 0.0, tuple(slopes), tuple(p_mw[1:-1]))
        if slopes[0] >= 0 and curve.convex_between(p_mw[0], p_mw[-1]):
            return curve
    except (TypeError, ValueError):
        pass
    remedy = "Give two or more (MW, kg/s) points with rising powers and slopes that never fall"
    problems.append(Problem("gas", "fuel_curve", name, "it is no convex curve", remedy))
    return Curve()


def _heating_value(supply: GasSupply) -> float:
    if supply.heating_value_kwh_per_kg is not None:
        raise_any(number("heating_value_kwh_per_kg", supply.heating_value_kwh_per_kg, strict=True))
        return supply.heating_value_kwh_per_kg
    fluid = supply.gas_net.fluid
    try:
        if "hhv" in fluid.all_properties:
            return float(np.ravel(fluid.get_property("hhv"))[0])
        value = float(np.ravel(import_pandapipes().call_lib(fluid.name).get_property("hhv"))[0])
    except (AttributeError, UserWarning):
        raise_any([bad_option("heating_value_kwh_per_kg", "the fluid has no heating value", "Give one")])
    warn(f"The gas net's fluid has no heating value, so that of pandapipes' {fluid.name}, {value:.4g} kWh/kg, is used.")
    return value


def _with_island_limits(system: System, gas: Gas, demand: int) -> System:
    most = np.minimum(system.units.p_max_mw.max(axis=0), system.ceiling_mw)
    limit = gas.deliverable_mw(demand, 0 * most, most, np.ones(len(most)))
    return replace(system, units=replace(system.units, island_p_max_mw=limit))
