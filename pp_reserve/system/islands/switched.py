"""The switches that an island operates, and the islands that they leave."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

from pp_reserve.arrays import Integers
from pp_reserve.system.feature_data import FeatureData
from pp_reserve.system.names import Names
from pp_reserve.system.system import Network, System
from pp_reserve.text import joined

_SWITCHED: WeakKeyDictionary[System, System] = WeakKeyDictionary()


class Switching(NamedTuple):
    switch: Any  # its index in net.switch
    closes: bool
    time_s: float


Switchings = tuple[Switching, ...]


def switching_h(switchings: Switchings) -> float:
    """One follows the other."""
    return sum(one.time_s for one in switchings) / 3600


def at_once(switchings: Switchings) -> Switchings:
    """Those that the first instant sees. Two live parts must be synchronised, so no switch closes that soon."""
    return tuple(one for one in switchings if not one.closes and not one.time_s)


def switching_words(switchings: Switchings, names: Names) -> str:
    """In the order in which they are made, which closes no loop."""
    ordered = sorted(switchings, key=lambda one: one.closes)
    said = [f"{'close' if one.closes else 'open'} {names.of('switch', one.switch)}" for one in ordered]
    return joined(said) if said else ""


@dataclass(frozen=True, eq=False)
class Switched(FeatureData):
    """The system's own islands are then those of the first instant, and these are the ones that go on."""

    switchings: Switchings
    islands: Network | None = None
    energised: Network | None = None

    def at(self, steps: Integers) -> Self:
        islands, energised = (own and own.at(steps) for own in (self.islands, self.energised))
        return replace(self, islands=islands, energised=energised)


def switchings_of(system: System) -> Switchings:
    return own.switchings if (own := system.feature(Switched)) else ()


def with_switchings(system: System, switchings: Switchings) -> System:
    """Its islands must be made anew."""
    return system.with_feature(Switched(switchings)) if switchings else system.without(Switched)


def switched(system: System) -> System:
    """With the islands as they are once their switches have been operated."""
    if (own := system.feature(Switched)) is None or own.islands is system.islands:
        return system
    if system not in _SWITCHED:
        _SWITCHED[system] = replace(system, islands=own.islands, energised=own.energised)
    return _SWITCHED[system]
