"""Changes that may make a net ready for islanding. Each writes itself into a copy, and says how to repeat it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandapower.topology as topology
import pandas as pd

from pp_reserve.adapters.net_tables import DROPPABLE, column_of
from pp_reserve.adapters.nets import Net, add_row
from pp_reserve.adapters.profiles.forms import Key
from pp_reserve.system.candidates import POWER_FACTOR
from pp_reserve.system.forming import with_forming_energy
from pp_reserve.system.names import Names
from pp_reserve.system.remedy_prices import RemedyPrices
from pp_reserve.system.rules.rule import ReserveRule
from pp_reserve.system.system import System
from pp_reserve.text import duration_words

Frames = dict[Key, pd.DataFrame]
Elements = tuple[tuple[str, Any], ...]
# Both are assumed.
EFFICIENCY, START_MIN = 0.95, 1.0


@dataclass(frozen=True)
class Change:
    kind: ClassVar[str]
    concedes: ClassVar[bool] = False  # it asks less of the island
    moves_the_plan: ClassVar[bool] = False  # even one without reserve rules

    def words(self, names: Names) -> str:
        raise NotImplementedError

    @property
    def shape(self) -> object:
        """Equal for changes that `resized` turns into each other."""
        return self

    def write(self, net: Net, frames: Frames) -> None:
        """Those that change only what is asked for write nothing."""

    def investment(self, net: Net, prices: RemedyPrices) -> float:
        return 0.0


@dataclass(frozen=True)
class MakeGridForming(Change):
    kind = "setting"
    elements: Elements

    def words(self, names: Names) -> str:
        return f"set grid_forming on {_named(names, self.elements)}"

    def write(self, net: Net, frames: Frames) -> None:
        _switch_on(net, self.elements, "grid_forming")


@dataclass(frozen=True)
class Curtailing(Change):
    kind, moves_the_plan = "setting", True
    elements: Elements

    def words(self, names: Names) -> str:
        return f"set controllable on {_named(names, self.elements)}, to curtail a surplus"

    def write(self, net: Net, frames: Frames) -> None:
        _switch_on(net, self.elements, "controllable")


@dataclass(frozen=True)
class Holding(Change):
    kind, moves_the_plan = "reserve", True
    hours: float
    frequency: bool
    rules: tuple[ReserveRule, ...] = ()  # of other criteria
    priority: int | None = None
    transition: str = "seamless"

    def words(self, names: Names) -> str:
        interrupted = ', "interrupted"' * (self.transition == "interrupted")
        others = ["the FrequencyLimits"] * self.frequency + [repr(rule) for rule in self.rules]
        tiers = f", priority={self.priority}" * bool(self.priority)
        return " and ".join([f"hold reserve with RideThrough({self.hours:g}{interrupted}{tiers})", *others])


@dataclass(frozen=True)
class Interruption(Change):
    kind, concedes = "interruption", True

    def words(self, names: Names) -> str:
        return 'accept a break in supply (transition "interrupted")'


@dataclass(frozen=True)
class Stronger(Change):
    kind, moves_the_plan = "network", True
    branches: Elements
    times: int

    def words(self, names: Names) -> str:
        return f"strengthen {_named(names, self.branches)} to {self.times} in parallel"

    def write(self, net: Net, frames: Frames) -> None:
        for table, index in self.branches:
            net[table].loc[index, "parallel"] *= self.times

    def investment(self, net: Net, prices: RemedyPrices) -> float:
        each = {"line": net.line["length_km"] * prices.line_per_km}
        each["trafo"] = net.trafo["sn_mva"] * 1000 * prices.trafo_per_kva
        once = sum(each[table][index] * net[table].at[index, "parallel"] for table, index in self.branches)
        return float((self.times - 1) * once)


@dataclass(frozen=True)
class LessLoad(Change):
    """What is no longer critical is dropped with the grid, or else is `cut` only as needed.

    Motors and asymmetric loads cannot be cut, so theirs is dropped either way.
    """

    kind, concedes = "load", True
    percent: int
    cut: bool
    fixed: tuple[str, ...] = ()  # those of their tables that have any in service

    @classmethod
    def of(cls, net: Net, percent: int, cut: bool) -> LessLoad:
        return cls(percent, cut, tuple(table for table in DROPPABLE if net[table]["in_service"].any()))

    def words(self, names: Names) -> str:
        rest = "the rest interruptible" if self.cut else "the rest dropped"
        others = "".join(f"; likewise every {table}'s, with the rest dropped" for table in self.fixed)
        return f"lower every load's critical_share to {self.percent} % of what it is, with {rest}{others}"

    @property
    def shape(self) -> object:
        return LessLoad if self.cut and not self.fixed else self

    def write(self, net: Net, frames: Frames) -> None:
        names = ("interruptible_share", "critical_share")
        given = [frames["load", name] for name in names if ("load", name) in frames]
        times = given[0].index if given else pd.RangeIndex(1)
        optional, critical = (
            frames.get(("load", name), pd.DataFrame(index=times, dtype=float))
            .reindex(columns=net.load.index)
            .fillna(pd.Series(column_of(net.load, name), net.load.index))
            for name in names
        )
        optional = optional.fillna(0.0)
        critical = critical.fillna(1 - optional)
        kept = critical * self.percent / 100
        for name, shares in zip(names, ((optional + (critical - kept) * self.cut).clip(0, 1), kept), strict=True):
            net.load[name] = shares.iloc[0]
            frames |= {("load", name): shares} if given else {}
        for table, name in ((table, "critical_share") for table in self.fixed):
            whole = pd.Series(column_of(net[table], name), net[table].index).fillna(1.0)
            net[table][name] = whole * self.percent / 100
            frames |= {(table, name): frames[table, name] * self.percent / 100} if (table, name) in frames else {}


@dataclass(frozen=True)
class MoreFuel(Change):
    kind = "fuel"
    tank: str
    units: Elements
    stock: float
    new_stock: float

    def words(self, names: Names) -> str:
        is_own = self.tank == ".".join(map(str, self.units[0]))
        tank = _named(names, self.units) if is_own else f"the tank {self.tank!r}"
        return f"add {self.new_stock - self.stock:,.6g} to the fuel_stock of {tank}, which makes {self.new_stock:,.6g}"

    def write(self, net: Net, frames: Frames) -> None:
        for table in dict.fromkeys(table for table, _ in self.units):
            sharing = net[table].index.isin([index for own, index in self.units if own == table])
            sharing |= net[table].get("tank", pd.Series("", net[table].index)).astype(str).str.strip() == self.tank
            net[table]["fuel_stock"] = np.where(sharing, self.new_stock, column_of(net[table], "fuel_stock"))

    def investment(self, net: Net, prices: RemedyPrices) -> float:
        return (self.new_stock - self.stock) * prices.fuel_per_unit


@dataclass(frozen=True)
class Equipment(Change):
    bus: Any
    power_mw: float
    dynamics: bool  # where the frequency is judged, it needs some
    presets: tuple[tuple[str, str], ...] = field(default=(), kw_only=True)  # what other criteria need, by column

    @property
    def assumed(self) -> str:
        return "".join(f', assuming {column} = "{preset}"' for column, preset in self.presets)

    @property
    def shape(self) -> object:
        return self if self.dynamics else (type(self), self.bus)


@dataclass(frozen=True)
class Battery(Equipment):
    """It rests on the grid, so that the plan stays as it is."""

    kind = "battery"
    stored_mwh: float
    room_mwh: float

    def words(self, names: Names) -> str:
        size = f"{_amount(self.power_mw, 'W')} and {_amount(self.stored_mwh + self.room_mwh, 'Wh')}"
        kept = f"at {_amount(self.stored_mwh, 'Wh')}" if self.room_mwh else "full"
        typical = ", with typical dynamics" * self.dynamics
        return (
            f"add a grid-forming battery of {size} at {names.of('bus', self.bus)}, kept {kept}{typical}{self.assumed}"
        )

    def write(self, net: Net, frames: Frames) -> None:
        capacity_mwh, power_mw = self.stored_mwh + self.room_mwh, self.power_mw
        columns: dict[str, Any] = {"sn_mva": power_mw, "min_p_mw": -power_mw, "max_p_mw": power_mw}
        columns |= {"soc_percent": min(100 * self.stored_mwh / capacity_mwh, 100.0), "name": "standby battery"}
        columns |= {"controllable": False, "offers_reserve": True, "grid_forming": True}
        columns |= {"efficiency_charge": EFFICIENCY, "efficiency_discharge": EFFICIENCY}
        columns |= {"typical_dynamics": "forming converter"} if self.dynamics else {}
        add_row(net, "storage", self.bus, 0.0, capacity_mwh, **columns | dict(self.presets))

    def investment(self, net: Net, prices: RemedyPrices) -> float:
        energy_mwh = self.stored_mwh + self.room_mwh
        return 1000 * (self.power_mw * prices.battery_per_kw + energy_mwh * prices.battery_per_kwh)


@dataclass(frozen=True)
class Generator(Equipment):
    kind = "generator"

    def words(self, names: Names) -> str:
        size, start, bus = _amount(self.power_mw, "W"), duration_words(START_MIN / 60), names.of("bus", self.bus)
        return f"add a standby generator of {size} at {bus}, which starts in {start} and has fuel enough{self.assumed}"

    def write(self, net: Net, frames: Frames) -> None:
        sn_mva = self.power_mw / POWER_FACTOR
        q_mvar = float(np.sqrt(sn_mva**2 - self.power_mw**2))
        columns: dict[str, Any] = {"min_p_mw": 0.0, "max_p_mw": self.power_mw, "sn_mva": sn_mva}
        columns |= {"min_q_mvar": -q_mvar, "max_q_mvar": q_mvar, "controllable": True, "standby_only": True}
        columns |= {"startup_time_min": START_MIN, "name": "standby generator"}
        columns |= {"typical_dynamics": "diesel"} if self.dynamics else {}
        add_row(net, "gen", self.bus, 0.0, **columns | dict(self.presets))

    def investment(self, net: Net, prices: RemedyPrices) -> float:
        return 1000 * self.power_mw * prices.generator_per_kw


def resized(system: System, read: Sequence[Change], wanted: Sequence[Change]) -> System:
    """The system of a net with the changes `read`, as if new equipment and cut load had the sizes `wanted`."""
    units, storage, loads = system.units, system.storage, system.loads
    shares = {Generator: np.ones(len(units)), Battery: np.ones(len(storage))}
    capacity_mwh, stored_mwh = storage.capacity_mwh.copy(), storage.initial_e_mwh.copy()
    # What is new has the last rows of its table.
    free = {Generator: int((units.table == "gen").sum()), Battery: len(storage)}
    for old, new in reversed(list(zip(read, wanted, strict=True))):
        if isinstance(old, LessLoad) and isinstance(new, LessLoad):
            kept = loads.critical_share * (new.percent / old.percent)
            optional = (loads.interruptible_share + (loads.critical_share - kept)).clip(0, 1)
            loads = replace(loads, critical_share=kept, interruptible_share=optional)
        if isinstance(old, Equipment) and isinstance(new, Battery | Generator):
            place = free[type(new)] = free[type(new)] - 1
            shares[type(new)][place] = new.power_mw / old.power_mw
            if isinstance(new, Battery):
                capacity_mwh[place], stored_mwh[place] = new.stored_mwh + new.room_mwh, new.stored_mwh
    e_max_mwh = np.where(np.arange(len(storage)) < free[Battery], storage.e_max_mwh, capacity_mwh)
    storage = replace(
        storage.scaled(shares[Battery]), capacity_mwh=capacity_mwh, e_max_mwh=e_max_mwh, initial_e_mwh=stored_mwh
    )
    return with_forming_energy(replace(system, units=units.scaled(shares[Generator]), storage=storage, loads=loads))


def nearest_to_the_grid(net: Net, buses: pd.Index) -> Any:
    """Of these buses, the one with the fewest branches between it and an ext_grid. None if there is no way."""
    graph = topology.create_nxgraph(net)
    hops = [
        topology.calc_distance_to_bus(net, bus, weight=None, g=graph).reindex(buses)
        for bus in net.ext_grid["bus"]
        if bus in graph
    ]
    least = pd.concat(hops, axis=1).min(axis=1).dropna() if hops else pd.Series()
    return least.idxmin() if len(least) else None


def _switch_on(net: Net, elements: Elements, column: str) -> None:
    """The other rows stay unset, which has a meaning."""
    for table, index in elements:
        net[table][column] = net[table].get(column, pd.Series(np.nan, net[table].index)).astype(object)
        net[table].loc[index, column] = True


def _named(names: Names, elements: Elements) -> str:
    tables = dict.fromkeys(table for table, _ in elements)
    return " and ".join(
        names.listed(name, (index for table, index in elements if table == name), 12) for name in tables
    )


def _amount(mega: float, unit: str) -> str:
    return f"{mega:.6g} M{unit}" if mega >= 1 else f"{1000 * mega:.6g} k{unit}"
