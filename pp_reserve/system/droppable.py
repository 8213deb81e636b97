"""The motors and asymmetric loads that an island need not serve in full."""

from __future__ import annotations

from dataclasses import dataclass, replace

from pp_reserve.arrays import Complexes, Integers, Labels, Mask, Objects


@dataclass(frozen=True, eq=False)
class Droppable:
    """By element, or by state of the network and element."""

    table: Labels
    index: Objects
    bus: Integers  # position in net.bus
    dropped_mva: Complexes  # what it draws beyond its critical share
    still_draws: Mask  # state x bus: whether anything of fixed power still consumes there after the drop

    def at(self, states: Integers) -> Droppable:
        return replace(self, dropped_mva=self.dropped_mva[states], still_draws=self.still_draws[states])
