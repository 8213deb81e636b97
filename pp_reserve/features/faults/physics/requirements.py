"""Whether an island clears its faults and starts its motors. Steps with the same sources and load share the answer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, keyed, spread
from pp_reserve.features.faults.data import Circuit, FaultData, IslandData, Sources, StartData
from pp_reserve.features.faults.physics.clearing import Faults, clearing
from pp_reserve.features.faults.physics.starts import Starts, starting
from pp_reserve.features.faults.rule import strictest_clearing, strictest_starts
from pp_reserve.physics.flow.kernels import one_thread
from pp_reserve.system.forming import charged, has_critical, may_form, spare_energy_mwh
from pp_reserve.system.islands.pickup import LONGEST_INTERRUPTION_H
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System

# A storage counts only if it could give its rating for this long when full. A converter alone feeds no fault.
LEAST_STORAGE_H = 1 / 60
Found = TypeVar("Found", Faults, Starts)


class Island(NamedTuple):
    """All that the answer depends on."""

    zone: int
    wiring: int
    low: int  # the levels of load between which its own lies
    high: int
    needs_supply: bool
    mva: tuple[float, ...]  # by source: its rating, or 0 where it does not run here

    def with_sources(self, mva: Floats) -> Island:
        return self._replace(mva=tuple(mva.tolist()))


class Requirement(ABC, Generic[Found]):
    name: ClassVar[str]  # of the checker's rule, and of the model's rows

    def __init__(self, data: IslandData, limit: float) -> None:
        self.data, self.limit = data, limit
        self._at_level: dict[tuple[object, ...], Found] = {}
        self._found: dict[Island, Found | None] = {}

    @abstractmethod
    def _computed(self, island: Island, level: int) -> Found: ...

    def applies(self, island: Island) -> bool:
        return True

    def circuit(self, island: Island) -> Circuit:
        return self.data.circuits[island.wiring][island.zone]

    def found(self, island: Island) -> Found | None:
        """The worse of its two levels of load. None where no source runs that has its data."""
        if island not in self._found:
            both = []
            for level in dict.fromkeys((island.high, island.low)) if self.data.sources.known @ island.mva else ():
                if (key := (island.zone, island.wiring, island.mva, level)) not in self._at_level:
                    with one_thread():
                        self._at_level[key] = self._computed(island, level)
                both.append(self._at_level[key])
            self._found[island] = both[0].or_worse(both[-1]) if both else None
        return self._found[island]

    def fails(self, island: Island) -> bool:
        if not self.applies(island):
            return False
        found = self.found(island)
        return island.needs_supply or any(island.mva) if found is None else bool(found.fails.any())


class Clearing(Requirement[Faults]):
    name = "fault_clearing"
    data: FaultData

    def _computed(self, island: Island, level: int) -> Faults:
        return clearing(self.data, self.circuit(island), np.array(island.mva), level, self.limit)


class Starting(Requirement[Starts]):
    name = "motor_start"
    data: StartData

    def motors(self, island: Island) -> Integers:
        motors = self.data.motors
        return np.flatnonzero(motors.starts[island.wiring] & (self.circuit(island).node_of_bus[motors.bus] >= 0))

    def applies(self, island: Island) -> bool:
        return bool(self.motors(island).size)

    def _computed(self, island: Island, level: int) -> Starts:
        return starting(self.data, self.circuit(island), self.motors(island), np.array(island.mva), level, self.limit)


AnyRequirement = Requirement[Faults] | Requirement[Starts]


def required(system: System, options: Options) -> list[AnyRequirement]:
    """By a plan's rules."""
    found: list[AnyRequirement] = []
    if (faults := system.feature(FaultData)) and (time := strictest_clearing(options)):
        found.append(Clearing(faults, time.max_time_s))
    if (starts := system.feature(StartData)) and (voltage := strictest_starts(options)):
        found.append(Starting(starts, voltage.min_vm_pu))
    return found


def able_mva(area: System, sources: Sources) -> Floats:
    """Step x source: the rating of each that could run."""
    able, storage = may_form(area) | ((area.elements.table == "ext_grid") & (area.zone >= 0)), area.storage
    able[:, area.columns("storage")] &= storage.e_max_mwh >= LEAST_STORAGE_H * storage.rating_mva
    able[:, area.columns("units")] &= area.units.fuel_stock > 0
    return able[:, sources.element] * np.where(
        sources.is_grid, 1.0, np.nan_to_num(area.elements.rating_mva[sources.element], posinf=1.0)
    )


def counts_on_standby(islands: System, interrupted: bool) -> Mask:
    """Step x element: the sets at rest that count as running, since a dark island starts from them."""
    standby, starts = np.zeros((2, len(islands.elements)), dtype=bool)
    units, own = islands.units, islands.columns("units")
    standby[own], starts[own] = (
        units.standby,
        units.committable & (units.startup_time_min <= 60 * LONGEST_INTERRUPTION_H),
    )
    alone = spread(islands.by_zone(may_form(islands) & ~standby) == 0, islands.zone, False)
    return starts & ((standby & alone) | interrupted)


def running_mva(area: System, sources: Sources, on: Floats | Mask, has_energy: Mask) -> Floats:
    """Step x source, from step x element and step x storage."""
    runs = on > 0.5
    runs[:, area.columns("storage")] &= has_energy
    return able_mva(area, sources) * runs[:, sources.element]


def planned_mva(system: System, data: IslandData, dispatch: Dispatch, interrupted: bool) -> Floats:
    """A storage counts only if it has energy at both ends of the step."""
    area = system.islanded if data.islanded else system
    has_energy = charged(area, spare_energy_mwh(area, dispatch))
    on = (dispatch.on > 0.5) | (counts_on_standby(area, interrupted) & data.islanded)
    return running_mva(area, data.sources, on, has_energy[:-1] & has_energy[1:])


def islands_of(system: System, data: IslandData, mva: Floats) -> tuple[list[Island], Integers]:
    """The distinct ones; and by step x zone, the position among them, or -1 where the zone does not exist."""
    area = system.islanded if data.islanded else system
    needy = has_critical(system) if data.islanded else area.live
    return distinct(data, data.cases, area.zone[:, data.sources.element], needy, mva)


def distinct(
    data: IslandData, cases: Integers, zone: Integers, needy: Mask, mva: Floats
) -> tuple[list[Island], Integers]:
    """The same for any states: their `cases`, the `zone` of each source, and the zones that need supply."""
    found, position = list[Island](), np.full(needy.shape, -1)
    for own in range(needy.shape[1]):
        rows = np.flatnonzero(np.array([own in circuits for circuits in data.circuits])[cases[:, 0]])
        here = (mva * (zone == own))[rows]
        key = keyed(np.zeros(len(rows), dtype=int), cases[rows], needy[rows, own, None], here)
        _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
        position[rows, own] = len(found) + inverse
        for row in first.tolist():
            wiring, low, high = cases[rows[row]].tolist()
            found.append(Island(own, wiring, low, high, bool(needy[rows[row], own]), tuple(here[row].tolist())))
    return found, position
