"""A whole scheduling problem, and a dispatch of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.system.arrays import Array, spread, sum_by
from pp_reserve.system.devices import Devices, Loads, Storage, Ties, Units
from pp_reserve.system.gas import Gas
from pp_reserve.system.grid import Grid
from pp_reserve.system.horizon import Horizon

GROUPS = ("units", "storage", "loads", "ties")
TABLES = ("gen", "sgen", "storage", "load", "ext_grid")


@dataclass(frozen=True, eq=False)
class Network:
    """The buses, and how they hang together in each step. Steps with the same switching share one state."""

    buses: pd.Index
    branches: dict[str, pd.Index]
    state_of_step: Array
    changes: tuple[dict[tuple[str, str], pd.Series], ...]  # by state: the profiles of switches, taps and the like
    zone_of_bus: Array  # state x bus; -1 without supply
    zone_buses: Array  # each zone goes by the index of its first bus
    fixed_mw: Array  # state x bus: what wards, motors, shunts and the like draw at 1 p.u.
    grids: tuple[Grid, ...]  # by state, None where nothing is live; empty when the network is left out
    # Set when only runpp can solve this net: (system, dispatch, step) -> node voltages and admittance, or None.
    runpp: Callable[..., tuple[Array, Any] | None] | None = None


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
    gas: Gas | None = None

    @cached_property
    def elements(self) -> Devices:
        """All devices side by side. Balance, reserve and the network treat them alike."""
        return Devices.joined([getattr(self, group) for group in GROUPS])

    def columns(self, group: str) -> slice:
        """Where a group stands among the elements."""
        start = sum(len(getattr(self, before)) for before in GROUPS[: GROUPS.index(group)])
        return slice(start, start + len(getattr(self, group)))

    @cached_property
    def zone(self) -> Array:
        """Step x element: its zone, or -1 while it is out of service or cut off."""
        zone = self.network.zone_of_bus[:, self.elements.bus][self.network.state_of_step]
        return np.where(self.elements.available, zone, -1)

    @property
    def zones(self) -> int:
        return len(self.network.zone_buses)

    def by_zone(self, values: Any, group: str | None = None) -> Array:
        return sum_by(np.asarray(values), self.zone[:, self.columns(group)] if group else self.zone, self.zones)

    @cached_property
    def live(self) -> Array:
        """Step x zone: whether the zone exists in that step."""
        return self.by_zone(1.0) > 0

    @cached_property
    def fixed_mw(self) -> Array:
        return sum_by(self.network.fixed_mw, self.network.zone_of_bus, self.zones)[self.network.state_of_step]

    @cached_property
    def demand_mw(self) -> Array:
        """Step x zone: the forecast load."""
        return self.by_zone(np.nan_to_num(self.loads.p_set_mw), "loads") + self.fixed_mw

    @cached_property
    def off_grid(self) -> Array:
        """Step x element: whether its zone has no ext_grid in that step."""
        return spread(self.by_zone(1.0, "ties") == 0, self.zone, False)

    @cached_property
    def scale_mw(self) -> float:
        """The size of the problem, which tolerances are relative to."""
        e = self.elements
        given = np.abs(np.nan_to_num(e.p_set_mw) * e.available).sum(axis=1) + np.abs(self.fixed_mw).sum(axis=1)
        if given.max() > 0:
            return float(given.max())
        limits = np.abs([e.p_min_mw, e.p_max_mw])
        limits = limits[np.isfinite(limits) & (limits > 0)]
        return float(np.median(limits)) if limits.size else 1.0

    @cached_property
    def ceiling_mw(self) -> float:
        """A power that no sensible plan reaches. It stands in for limits that are not set."""
        e = self.elements
        limits = np.abs([e.p_min_mw, e.p_max_mw])
        return 10 * (self.scale_mw + float(np.where(limits < 1e8, limits, 0).max(axis=(0, 1)).sum()))

    @cached_property
    def remembers(self) -> bool:
        """Whether a step depends on the one before through more than stored energy."""
        e = self.elements
        ramps = np.isfinite([e.ramp_up_mw_per_min, e.ramp_down_mw_per_min]).any()
        return bool(self.units.committable.any() or ramps or (e.available != e.available[0]).any())

    @cached_property
    def energy_limits_mwh(self) -> tuple[Array, Array]:
        return self.storage.energy_limits_mwh(self.horizon.step_h)

    def at(self, steps: Array) -> System:
        """The same system over a choice of its steps."""
        networks = {name: getattr(self, name) for name in ("network", "islands", "energised")}
        return System(
            Horizon(self.horizon.times[steps], self.horizon.step_h),
            **{group: getattr(self, group).at(steps) for group in GROUPS},
            **{name: n and replace(n, state_of_step=n.state_of_step[steps]) for name, n in networks.items()},
            gas=self.gas and replace(self.gas, demand_of_step=self.gas.demand_of_step[steps]),
        )

    def on_network(self, network: Network, ties: bool = True) -> System:
        """The same elements on another network. Those on a bus without supply are not available."""
        supplied = network.zone_of_bus >= 0
        groups = {}
        for name in GROUPS:
            group = getattr(self, name)
            connected = supplied[:, group.bus][network.state_of_step] & (ties or name != "ties")
            groups[name] = replace(group, available=group.available & connected)
        return System(self.horizon, network=network, gas=self.gas, **groups)

    @cached_property
    def islanded(self) -> System:
        """The islands as zones, without any ext_grid."""
        return self.on_network(self.islands or self.network, ties=False)


@dataclass(frozen=True, eq=False)
class Dispatch:
    """What every element does, as step x element. The model fills the same arrays with its expressions."""

    p_mw: Array
    q_mvar: Array
    vm_pu: Array
    on: Array
    reserve_up_mw: Array
    reserve_down_mw: Array
    e_mwh: Array  # at the end of the step; NaN for what stores no energy

    @classmethod
    def idle(cls, system: System, dtype: Any = float) -> Dispatch:
        """Every element at its given set points, and the scheduled ones at zero."""
        e = system.elements
        zero = np.zeros(e.available.shape)
        p_mw, q_mvar = (np.where(e.available, np.nan_to_num(given), 0.0) for given in (e.p_set_mw, e.q_set_mvar))
        arrays = (p_mw, q_mvar, e.vm_set_pu, zero + e.available, zero, zero, zero + np.nan)
        return cls(*(array.astype(dtype) for array in arrays))

    def map(self, function: Callable[[Array], Array]) -> Dispatch:
        return Dispatch(*(function(getattr(self, f.name)) for f in fields(self)))
