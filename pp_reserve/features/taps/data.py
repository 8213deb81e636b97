"""The tap changers and stepped shunts whose positions a plan sets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Integers, Labels, Mask, Objects, previous
from pp_reserve.system.system import POSITION, Dispatch, Network, System


@dataclass(frozen=True, eq=False)
class Changers:
    table: Labels
    index: Objects
    low: Floats
    high: Floats
    initial: Floats  # before the first step
    move_cost: Floats  # for each position that it goes on
    group: Integers  # transformers that are always in parallel move as one, or current would circle
    beside: Integers  # state x changer: the first that it is in parallel with there, which may be itself

    def __len__(self) -> int:
        return len(self.index)

    @property
    def names(self) -> list[str]:
        return [f"{table}.{index}" for table, index in zip(self.table, self.index, strict=True)]

    @property
    def leaders(self) -> Integers:
        """The first of each group."""
        return np.unique(self.group, return_index=True)[1]

    def by_table(self) -> dict[tuple[str, str], Mask]:
        return {(table, column): self.table == table for table, column in POSITION.items() if table in self.table}

    def positions(self, network: Network) -> Floats:
        """Step x changer, as this network has them."""
        found = np.tile(self.initial, (len(network.changes), 1))
        for key, own in self.by_table().items():
            for state, changes in enumerate(network.changes):
                given = changes.get(key, pd.Series(dtype=float)).reindex(list(self.index[own])).to_numpy(dtype=float)
                found[state, own] = np.where(np.isnan(given), found[state, own], given)
        return found[network.state_of_step]

    def moves(self, positions: Floats) -> Floats:
        return np.abs(positions - previous(positions, self.initial))


class FreeTaps(NamedTuple):
    """For a solve that proposes positions. Arrays are by step of the whole horizon, and by group."""

    around: Floats
    low: Floats
    high: Floats
    initial: Floats
    move_cost: Floats
    dispatch: Dispatch  # where the slopes are taken
    system_at: Callable[[System, Integers, Floats], System]  # a window, its steps, and other positions for them
    proposed: Floats  # the solve writes its answer here, window by window
    leader: Integers  # the group whose position it must have in that step
    are_whole: bool
    screens: bool  # the contingencies


class Steering(NamedTuple):
    """What the search for positions asks of one solve."""

    free: FreeTaps | None = None
    # Bus positions, and (low, high) x step x those buses: the voltages at which the controllers act as assumed.
    held: tuple[Integers, Floats] | None = None
    # The solve adds each window's objective, without the taps' moves, and whether it misses a requirement.
    windows: list[tuple[float, bool]] | None = None
    give_up_at: float = np.inf  # by time.monotonic, since the search has a valid plan already
