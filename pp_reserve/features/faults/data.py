"""What faults and starts are computed from.

Voltages are per unit. Admittances are scaled as in `Grid`, so a current is in MVA at the nominal voltage.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Complexes, Floats, Integers, Mask
from pp_reserve.system.feature_data import FeatureData
from pp_reserve.system.names import Names

KINDS = ("3ph", "2ph", "1ph")
# Between each load's least and most, the steps are sorted into so many bands. Those in one band share their work.
LOAD_BANDS = 4


class Curve(NamedTuple):
    """One stage of a device: its time against the current, straight between these points on logarithmic axes."""

    amperes: Floats
    seconds: Floats
    beyond: float  # the slope above the last point: 0 for a fixed time, -2 for a constant I²t, inf where it ends
    opens: bool = True  # False for a fuse's least melting time, after which it is spent but may still conduct

    def __call__(self, amperes: Floats) -> Floats:
        log_a, known = np.log(np.maximum(amperes, 1e-9)), np.log(self.amperes)
        seconds = np.exp(np.interp(log_a, known, np.log(self.seconds)))
        above = np.inf if np.isinf(self.beyond) else seconds * np.exp(self.beyond * (log_a - known[-1]).clip(0))
        return np.where(amperes > self.amperes[0], np.where(log_a > known[-1], above, seconds), np.inf)


@dataclass(frozen=True, eq=False)
class Device:
    name: str  # as in "fuse F3"
    switch: object
    curves: tuple[Curve, ...]
    is_fuse: bool
    rated_a: float = np.nan
    smaller: tuple[Device, ...] = ()  # the fuses of its series, the largest first

    def seconds(self, amperes: Floats) -> Floats:
        return np.min([curve(amperes) for curve in self.curves if curve.opens], axis=0)


@dataclass(frozen=True, eq=False)
class Circuit:
    """One island in symmetrical components. Each protected switch is a branch, so both of its sides are nodes."""

    node_of_bus: Integers  # -1 outside it
    places: list[str]  # by node, in words
    kv: Floats
    clock: Integers  # by node: it lags the first by this many times 30 degrees. The matrices leave the shifts out
    sides: Integers  # branch x its two nodes
    links: Complexes  # (zero, positive) x branch x side x side
    earths: Integers  # the nodes that a transformer's winding earths
    node_shunt: Complexes
    devices: tuple[Device, ...]
    branch_of_device: Integers

    def __len__(self) -> int:
        return len(self.kv)


class Sources(NamedTuple):
    """What can form a grid. Impedances and limits are on each one's own rating, at the voltage of its bus."""

    element: Integers
    bus: Integers
    names: list[str]
    known: Mask  # it has its data; one that has not gives nothing
    is_converter: Mask
    is_storage: Mask
    is_grid: Mask
    impedance_pu: Complexes
    zero_pu: Complexes  # infinite where it is not earthed
    rated_pu: Floats  # its rated current; 1 unless it is rated for another voltage than its bus
    k: Floats
    fault_time_s: Floats
    vm_pu: Floats
    subtransient_pu: Floats


class Loads(NamedTuple):
    """The loads, the motors and all else that draws."""

    bus: Integers
    least_mva: Complexes
    most_mva: Complexes
    in_star: Mask
    motor: Integers  # its position in net.motor, or -1

    def at_level(self, level: int) -> Complexes:
        return self.least_mva + (self.most_mva - self.least_mva) * level / LOAD_BANDS


class Motors(NamedTuple):
    """By row of net.motor."""

    labels: list[object]
    bus: Integers
    locked_mva: Complexes  # what it draws at rest, at its bus's nominal voltage; NaN without data
    share: Floats  # of a direct start's, which that includes
    starts: Mask  # wiring x motor


@dataclass(frozen=True, eq=False)
class IslandData(FeatureData):
    cases: Integers  # step x (its wiring, and the levels of load just below and just above its own)
    circuits: tuple[dict[int, Circuit], ...]  # by wiring, and then by zone
    sources: Sources
    loads: Loads
    names: Names
    buses: list[object]
    islanded: bool
    assumptions: list[str]


@dataclass(frozen=True, eq=False)
class FaultData(IslandData):
    kinds: tuple[str, ...]  # without earth faults where their data are missing
    grid_buses: Integers  # of the ext_grids, whether or not they are lost
    motor_labels: list[object]
    locked_mva: Complexes  # by motor, as in `Motors`; NaN also for one that no island starts


@dataclass(frozen=True, eq=False)
class StartData(IslandData):
    motors: Motors
