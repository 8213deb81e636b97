"""The switches that may be operated, and the blocks between them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.system.feature_data import FeatureData


@dataclass(frozen=True, eq=False)
class Switches(FeatureData):
    """A block is what stays joined when all of them are open. It may have no bus, as a line with two switches."""

    index: pd.Index  # in net.switch
    closed: Mask  # as the net has them
    move_cost: Floats
    sides: Integers  # switch x 2: the block at its bus, and the block behind it; they may be the same
    isolates: Mask  # it belongs to a damaged branch
    block_of_bus: Integers  # -1 for a bus out of service
    block_of_branch: dict[tuple[str, int], int]  # by table and index, of the branches in service
    damaged: Mask  # by block

    def __len__(self) -> int:
        return len(self.index)

    def at(self, steps: Integers) -> Self:
        return self

    @property
    def blocks(self) -> int:
        return len(self.damaged)

    def parts(self, closed: Mask) -> Integers:
        """By block: a number that is the same where these switches join blocks."""
        joins = sparse.coo_array((np.ones(closed.sum()), self.sides[closed].T), shape=(self.blocks,) * 2)
        return np.asarray(connected_components(joins, directed=False)[1])

    def is_radial(self, closed: Mask) -> bool:
        """Whether no loop runs through one of these switches."""
        return bool(closed.sum() == self.blocks - self.parts(closed).max(initial=-1) - 1)

    def changes(self, closed: Mask) -> dict[tuple[str, str], pd.Series]:
        """This state, as one of a network's `changes`."""
        return {("switch", "closed"): pd.Series(1.0 * closed, self.index)}
