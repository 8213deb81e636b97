"""The ways to run an island through a long outage. None knows of a failure before it comes."""

from __future__ import annotations

from typing import NamedTuple

from pp_reserve.arrays import Mask
from pp_reserve.physics.islands.merit_order import ALL_ON, BY_ENDURANCE, CYCLE, HOARD, MAKE_ROOM, Policy


class Operating(NamedTuple):
    name: str
    words: str
    policy: Policy
    evenly: bool = False  # storage gives by its charge, and spreads what it has left over a stretch

    def may_gain(self, switches: bool, stores: int, stocked: bool, stranded: Mask) -> Mask | bool:
        """Over a run that has ended early; `stranded` is whether it left stored energy."""
        if self.evenly:
            return stranded & (stores > 1 or (switches and not self.policy.sharp))
        if self.policy.starts == "needed":
            return (stranded | stocked) & (stores > 0 and (switches or self.policy.charges == "never"))
        return switches


# The first is the rule. An outage gets a later one only if that lasts longer when nothing fails.
POLICIES = [
    Operating(
        "all units run",
        "every unit runs that the load can take; storage is filled from what needs no stock of fuel, and used last",
        ALL_ON,
    ),
    Operating("fewest units", "only as many units run as spare the storage", HOARD),
    Operating("storage first", "storage is used before fuel, and units start when it cannot serve the load", MAKE_ROOM),
    Operating("cycling", "units start when they are needed, and then fill the storage", CYCLE),
    Operating("even discharge", "the fewest units run, and all storage runs empty together", HOARD, True),
    Operating("by endurance", "the fewest units run, and storage that lasts longest goes first", BY_ENDURANCE, True),
]
