"""A whole scheduling problem, and a dispatch of it."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from pp_reserve.arrays import (
    Array,
    Complexes,
    Floats,
    Integers,
    Mask,
    Selection,
    Terms,
    Values,
    spread,
    sum_by,
    unset_to,
)
from pp_reserve.system.devices import Devices, Loads, Storage, Ties, Units
from pp_reserve.system.droppable import Droppable
from pp_reserve.system.feature_data import DeviceConstraint, FeatureData, FuelNetwork
from pp_reserve.system.grid import Grid, WithDevices
from pp_reserve.system.horizon import Horizon
from pp_reserve.system.names import Names

GROUPS = ("units", "storage", "loads", "ties")
TABLES = ("gen", "sgen", "storage", "load", "ext_grid")
# The column of each table whose elements move in steps.
POSITION = {"trafo": "tap_pos", "trafo3w": "tap_pos", "shunt": "step"}
Data = TypeVar("Data", bound=FeatureData)


@dataclass(frozen=True, eq=False)
class Network:
    """The buses, and how they hang together in each step. Steps with the same switching share one state."""

    buses: pd.Index
    branches: dict[str, pd.Index]
    state_of_step: Integers
    changes: tuple[dict[tuple[str, str], pd.Series], ...]  # by state: the profiles of switches, taps and the like
    zone_of_bus: Integers  # state x bus; -1 without supply
    zone_buses: Integers  # each zone goes by the index of its first bus
    fixed_mw: Floats  # state x bus: what wards, motors, shunts and the like draw at 1 p.u.
    draws: Mask  # state x bus: whether any of them consumes, shunts apart
    grids: tuple[Grid, ...]  # by state, None where nothing is live; empty when the network is left out
    # Set for a net with FACTS devices: (system, dispatch, step) -> its solution, or None.
    runpp: Callable[..., WithDevices | None] | None = None
    droppable: Droppable | None = None  # None where all of the fixed power is critical, as in the islands' networks

    @property
    def branch_names(self) -> list[str]:
        return [f"{table}.{index}" for table, indices in self.branches.items() for index in indices]

    def by_step(self, limit: str, steps: Integers | slice = slice(None)) -> Floats:
        """One of the grids' limits by bus or by branch, for each step; NaN where nothing is live."""
        width = len(self.buses) if limit.startswith("bus") else sum(map(len, self.branches.values()))
        by_state = [np.full(width, np.nan) if grid is None else getattr(grid, limit) for grid in self.grids]
        return np.array(by_state)[self.state_of_step[steps]]

    def after_drop(self, bus: Integers, dropped_mva: Complexes, still_draws: Mask) -> Network:
        """Without this fixed power, by state and by these buses."""
        grids, fixed_mw = list(self.grids), self.fixed_mw.copy()
        for state, mva in enumerate(dropped_mva):
            place = bus
            if grids and (grid := grids[state]):
                grids[state] = grid.with_more(bus, mva)
                place = (grid.node_of_bus == grid.node_of_bus[bus, None]).argmax(axis=1)  # a node's first bus
            np.subtract.at(fixed_mw[state], place, mva.real * (self.zone_of_bus[state, bus] >= 0))
        return replace(self, grids=tuple(grids), fixed_mw=fixed_mw, draws=still_draws, droppable=None)

    def at(self, steps: Integers) -> Network:
        return replace(self, state_of_step=self.state_of_step[steps])

    def with_usual_limits(self) -> Network:
        return replace(self, grids=tuple(grid and grid.with_usual_limits() for grid in self.grids))


class Sizes(NamedTuple):
    """The shares that are built: of each element's power, and of each storage's energy."""

    power: Floats
    energy: Floats

    @classmethod
    def full(cls, system: System) -> Sizes:
        return cls(np.ones(len(system.elements)), np.ones(len(system.storage)))


@dataclass(frozen=True, eq=False)
class System:
    horizon: Horizon
    units: Units
    storage: Storage
    loads: Loads
    ties: Ties
    network: Network
    # After islanding: every island, if switches make them; and the islands that something can energise, with grids.
    islands: Network | None = None
    energised: Network | None = None
    features: tuple[FeatureData, ...] = ()
    names: Names = field(default_factory=Names)

    def feature(self, kind: type[Data]) -> Data | None:
        return next((data for data in self.features if isinstance(data, kind)), None)

    def with_feature(self, data: FeatureData) -> System:
        """In place of any that it has of that kind."""
        return replace(self, features=(*(own for own in self.features if type(own) is not type(data)), data))

    def without(self, *kinds: type[FeatureData]) -> System:
        return replace(self, features=tuple(data for data in self.features if not isinstance(data, kinds)))

    @property
    def fuel_network(self) -> FuelNetwork | None:
        return self.feature(FuelNetwork)  # type: ignore[type-abstract]

    @property
    def on_fuel_network(self) -> Mask:
        """By element."""
        return np.isin(np.arange(len(self.elements)), fuel.units if (fuel := self.fuel_network) else [])

    @property
    def constrained_columns(self) -> list[str]:
        """Those of the features' device constraints that this system has."""
        return [data.column for data in self.features if isinstance(data, DeviceConstraint)]

    @cached_property
    def elements(self) -> Devices:
        """All devices side by side. Balance, reserve and the network treat them alike."""
        return Devices.joined([getattr(self, group) for group in GROUPS])

    def columns(self, group: str) -> slice:
        """Where a group stands among the elements."""
        start = sum(len(getattr(self, before)) for before in GROUPS[: GROUPS.index(group)])
        return slice(start, start + len(getattr(self, group)))

    @cached_property
    def zone(self) -> Integers:
        """Step x element: its zone, or -1 while it is out of service or cut off."""
        zone = self.network.zone_of_bus[:, self.elements.bus][self.network.state_of_step]
        return np.where(self.elements.available, zone, -1)

    @property
    def zones(self) -> int:
        return len(self.network.zone_buses)

    def by_zone(self, values: Values, group: str | None = None) -> Terms:
        return sum_by(np.asarray(values), self.zone[:, self.columns(group)] if group else self.zone, self.zones)

    @cached_property
    def live(self) -> Mask:
        """Step x zone: whether the zone exists in that step."""
        return self.by_zone(1.0) > 0

    @cached_property
    def fixed_mw(self) -> Floats:
        return sum_by(self.network.fixed_mw, self.network.zone_of_bus, self.zones)[self.network.state_of_step]

    @cached_property
    def demand_mw(self) -> Floats:
        """Step x zone: the forecast load."""
        return self.by_zone(np.nan_to_num(self.loads.p_set_mw), "loads") + self.fixed_mw

    @cached_property
    def off_grid(self) -> Mask:
        """Step x element: whether its zone has no ext_grid in that step."""
        return spread(self.by_zone(1.0, "ties") == 0, self.zone, False)

    @cached_property
    def reactive_range(self) -> tuple[Mask, Floats, Floats]:
        """Step x element: where Q is not given, and its limits. A forming converter without any gets its rating."""
        elements = self.elements
        forming = elements.grid_forming & np.isnan(elements.vm_set_pu) & self.off_grid
        free = (self.zone >= 0) & (~np.isnan(elements.vm_set_pu) | elements.schedules_q | forming)
        low = np.where(forming & np.isinf(elements.q_min_mvar), -elements.rating_mva, elements.q_min_mvar)
        high = np.where(forming & np.isinf(elements.q_max_mvar), elements.rating_mva, elements.q_max_mvar)
        return free, np.clip(low, -elements.sn_mva, elements.sn_mva), np.clip(high, -elements.sn_mva, elements.sn_mva)

    @cached_property
    def injection_limits_mw(self) -> tuple[Floats, Floats]:
        """Step x element: the least and the most that it injects while it runs. Both are finite."""
        elements = self.elements
        limits = elements.sign * np.clip(
            [unset_to(elements.p_set_mw, elements.p_min_mw), unset_to(elements.p_set_mw, elements.p_max_mw)],
            -self.ceiling_mw,
            self.ceiling_mw,
        )
        return limits.min(axis=0) * (self.zone >= 0), limits.max(axis=0) * (self.zone >= 0)

    @cached_property
    def scale_mw(self) -> float:
        """The size of the problem, which tolerances are relative to."""
        elements = self.elements
        given = np.abs(np.nan_to_num(elements.p_set_mw) * elements.available).sum(axis=1) + np.abs(self.fixed_mw).sum(
            axis=1
        )
        if given.max() > 0:
            return float(given.max())
        limits = np.abs([elements.p_min_mw, elements.p_max_mw])
        limits = limits[np.isfinite(limits) & (limits > 0)]
        return float(np.median(limits)) if limits.size else 1.0

    @cached_property
    def ceiling_mw(self) -> float:
        """A power that no sensible plan reaches. It stands in for limits that are not set."""
        elements = self.elements
        limits = np.abs([elements.p_min_mw, elements.p_max_mw])
        return 10 * (self.scale_mw + float(np.where(limits < 1e8, limits, 0).max(axis=(0, 1)).sum()))

    @cached_property
    def remembers(self) -> bool:
        """Whether a step depends on the one before through more than stored energy."""
        elements = self.elements
        ramps = np.isfinite([elements.ramp_up_mw_per_min, elements.ramp_down_mw_per_min]).any()
        changes = (elements.available != elements.available[0]).any() or any(data.remembers for data in self.features)
        return bool(self.units.committable.any() or ramps or changes)

    @cached_property
    def energy_limits_mwh(self) -> tuple[Floats, Floats]:
        return self.storage.energy_limits_mwh(self.horizon.step_h)

    def at(self, steps: Integers) -> System:
        """The same system over a choice of its steps."""
        networks = {name: getattr(self, name) for name in ("network", "islands", "energised")}
        steps = np.flatnonzero(steps) if steps.dtype == bool else steps
        found = System(
            Horizon(self.horizon.times[steps], self.horizon.step_h),
            **{group: getattr(self, group).at(steps) for group in GROUPS},
            **{name: network and network.at(steps) for name, network in networks.items()},
            features=tuple(data.at(steps) for data in self.features),
            names=self.names,
        )
        # What has been worked out for these steps holds for them still.
        known = vars(self)
        vars(found).update(
            {name: known[name][steps] for name in ("zone", "live", "fixed_mw", "off_grid") if name in known}
        )
        vars(found).update({"elements": self.elements.at(steps)} if "elements" in known else {})
        if "reactive_range" in known:
            vars(found)["reactive_range"] = tuple(values[steps] for values in self.reactive_range)
        vars(found).update({"ceiling_mw": self.ceiling_mw} if "ceiling_mw" in known else {})
        return found

    def with_slacks(self, slack: Mask) -> System:
        """For power flows in which these step x element balance their zones, and not those that would by default."""
        found = copy.copy(self)
        vars(found)["elements"] = replace(self.elements, slack=slack)
        return found

    def built(self, sizes: Sizes) -> System:
        """With these shares of its units and storage. What has none is not available."""
        if (sizes.power == 1).all() and (sizes.energy == 1).all():
            return self
        units, storage = (getattr(self, group).scaled(sizes.power[self.columns(group)]) for group in GROUPS[:2])
        growing = ("e_min_mwh", "e_max_mwh", "island_e_min_mwh", "withdrawal_mw")
        energies = {name: getattr(storage, name) * sizes.energy for name in growing}
        return replace(
            self, units=units, storage=replace(storage, available=storage.available & (sizes.energy > 0), **energies)
        )

    def on_network(self, network: Network, ties: bool = True) -> System:
        """The same elements on another network. Those on a bus without supply are not available.

        Without `ties` these are islands, in which a storage has the floor of an island.
        """
        supplied = network.zone_of_bus >= 0
        groups = {}
        for name in GROUPS:
            group = getattr(self, name)
            connected = supplied[:, group.bus][network.state_of_step] & (ties or name != "ties")
            groups[name] = replace(group, available=group.available & connected)
        if not ties:
            groups["storage"] = replace(groups["storage"], e_min_mwh=self.storage.island_e_min_mwh)
        return System(self.horizon, network=network, features=self.features, names=self.names, **groups)

    @cached_property
    def islanded(self) -> System:
        """The islands as zones, without any ext_grid."""
        return self.on_network(self.islands or self.network, ties=False)


@dataclass(frozen=True, eq=False)
class Dispatch:
    """What every element does, as step x element. The model fills the same arrays with its expressions."""

    p_mw: Terms
    q_mvar: Terms
    vm_pu: Terms
    on: Terms
    reserve_up_mw: Terms
    reserve_down_mw: Terms
    e_mwh: Terms  # at the end of the step; NaN for what stores no energy

    @classmethod
    def idle(cls, system: System, dtype: type = float) -> Dispatch:
        """Every element at its given set points, and the scheduled ones at zero."""
        elements = system.elements
        zero = np.zeros(elements.available.shape)
        p_mw, q_mvar = (
            np.where(elements.available, np.nan_to_num(given), 0.0)
            for given in (elements.p_set_mw, elements.q_set_mvar)
        )
        arrays = (p_mw, q_mvar, elements.vm_set_pu, zero + elements.available, zero, zero, zero + np.nan)
        return cls(*(array.astype(dtype) for array in arrays))

    @classmethod
    def unknown(cls, shape: tuple[int, ...]) -> Dispatch:
        return cls(*(np.full(shape, np.nan) for _ in fields(cls)))

    @classmethod
    def stacked(cls, parts: list[Dispatch], axis: int = 0) -> Dispatch:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts], axis) for field in fields(cls)))

    def take(self, rows: Selection) -> Dispatch:
        return self.map(lambda values: values[rows])

    def put(self, rows: Selection, other: Dispatch) -> None:
        for name in vars(self).keys() & vars(other).keys():
            getattr(self, name)[rows] = getattr(other, name)

    def map(self, function: Callable[[Array], Array]) -> Dispatch:
        return type(self)(*map(function, vars(self).values()))


def renewable_mw(system: System) -> Floats:
    """Step x element: the forecast of each renewable."""
    forecast, units = np.zeros(system.zone.shape), system.units
    forecast[:, system.columns("units")] = np.where(units.renewable & units.available, units.p_max_mw.clip(0), 0)
    return forecast
