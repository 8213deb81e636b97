"""The first instant of an islanding in which only some load must stay on, while the rest waits for the units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self
from weakref import WeakKeyDictionary

from pp_reserve.arrays import Integers
from pp_reserve.system.feature_data import FeatureData
from pp_reserve.system.system import Network, System
from pp_reserve.system.tiers import Tiers

_FIRST: WeakKeyDictionary[System, System] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class NeverDark(FeatureData):
    """The plan holds the first instant for the load that may not be dark at all. These islands have no other."""

    islands: Network | None = None
    energised: Network | None = None

    def at(self, steps: Integers) -> Self:
        islands, energised = (own and own.at(steps) for own in (self.islands, self.energised))
        return replace(self, islands=islands, energised=energised)


def at_islanding(system: System) -> System:
    """With only that load critical for which the plan holds reserve."""
    if (own := system.feature(NeverDark)) is None:
        return system
    if system not in _FIRST:
        tiers = system.feature(Tiers)
        assert tiers is not None
        loads = replace(system.loads, critical_share=system.loads.critical_share * tiers.is_never_dark[tiers.is_load])
        rest = system.without(NeverDark).with_feature(replace(tiers, served=tiers.is_never_dark))
        _FIRST[system] = replace(rest, loads=loads, islands=own.islands, energised=own.energised)
    return _FIRST[system]
