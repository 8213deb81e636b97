"""The switches that may be operated, and the blocks between them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pp_reserve.arrays import Complexes, Floats, Integers, Labels, Mask, Objects, sum_by
from pp_reserve.system.feature_data import FeatureData
from pp_reserve.system.options import Options
from pp_reserve.system.system import System


def components(edges: Integers, vertices: int) -> Integers:
    """By vertex, numbered from 0. Searches call it thousands of times, and scipy's set-up takes five times as long."""
    root, (one, other) = np.arange(vertices), edges.T
    while (apart := (near := root[one]) != (far := root[other])).any():
        root[np.maximum(near, far)[apart]] = np.minimum(near, far)[apart]
        while ((above := root[root]) != root).any():
            root = above
    return np.asarray((np.cumsum(root == np.arange(vertices)) - 1)[root])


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
    damaged_branches: tuple[tuple[str, int], ...]  # those in service
    in_net: pd.Series  # whether each switch of the net is closed, operable or not
    is_scheduled: bool = False  # the plan has chosen their states

    def __len__(self) -> int:
        return len(self.index)

    def at(self, steps: Integers) -> Self:
        return self

    @property
    def blocks(self) -> int:
        return len(self.damaged)

    def parts(self, closed: Mask) -> Integers:
        """By block: a number that is the same where these switches join blocks."""
        return components(self.sides[closed], self.blocks)

    def is_radial(self, closed: Mask) -> bool:
        """Whether no loop runs through one of these switches."""
        return bool(closed.sum() == self.blocks - self.parts(closed).max(initial=-1) - 1)

    def changes(self, closed: Mask) -> dict[tuple[str, str], pd.Series]:
        """This state, as one of a network's `changes`."""
        return {("switch", "closed"): pd.Series(1.0 * closed, self.index)}

    def moves(self, closed: Mask | Floats) -> Floats:
        """Step x switch: 1 where it is operated before that step."""
        return np.abs(np.diff(1.0 * closed, axis=0, prepend=1.0 * self.closed[None]))

    def barring(self, blocks: Mask) -> Self:
        """With these kept dark, as if they were damaged."""
        return replace(self, damaged=self.damaged | blocks)

    @property
    def at_damage(self) -> Mask:
        return np.asarray(self.damaged[self.sides].any(axis=1))

    @property
    def stays_open(self) -> Mask:
        """It isolates a damaged branch, or would close a ring within one block."""
        return np.asarray(self.isolates | (self.sides[:, 0] == self.sides[:, 1]))


class States(NamedTuple):
    closed: Mask  # step x switch
    live: Mask  # step x block


@dataclass(frozen=True, eq=False)
class Circuit:
    """The network of every switch state at once: each operable switch lies between two nodes of its own."""

    node_of_bus: Integers
    block_of_node: Integers
    switch_nodes: Integers  # switch x 2, in the order of `Switches.sides`
    link_nodes: Integers  # link x 2
    link_admittance: Complexes  # link x end x end, in MVA at 1 p.u.
    link_limit_mva: Floats  # link x end: its largest current, as the power at 1 p.u.
    shunt_mva: Complexes  # by node, as an admittance
    fixed_mva: Complexes  # step x node: what motors, wards and the like inject
    vm_min_pu: Floats  # by node; infinite where it is no bus
    vm_max_pu: Floats

    def __len__(self) -> int:
        return len(self.block_of_node)


@dataclass(frozen=True, eq=False)
class Demand:
    """By row of `load`, `motor`, `asymmetric_load` and `ward`. Two dimensions are step x row."""

    table: Labels
    index: Objects
    block: Integers  # -1 at a bus that is out of service
    mw: Floats
    critical_mw: Floats  # what its block cannot be served without
    price_per_mwh: Floats
    priority: Integers
    max_interruption_s: Floats
    cold_load_factor: Floats
    cold_load_min: Floats

    def by_block(self, values: Floats, blocks: int) -> Floats:
        return sum_by(values, self.block, blocks)

    def hourly_cost(self, blocks: int) -> Floats:
        """Tier x step x block: what the critical load costs while it is dark. The first tier comes first."""
        cost = self.critical_mw * self.price_per_mwh
        tiers = np.unique(np.append(self.priority, self.priority.min(initial=1)))
        return np.array([self.by_block(cost * (self.priority == tier), blocks) for tier in tiers])

    def weighted_cost(self, blocks: int) -> Floats:
        """Step x block, as one number for a search: any block of a tier outweighs all later tiers together."""
        found = np.zeros((len(self.mw), blocks))
        for cost in self.hourly_cost(blocks)[::-1]:
            least = cost.sum(axis=0).min(where=cost.any(axis=0), initial=np.inf)
            found += cost * max(1.0, 2 * found.sum() / least)
        return found


class Switchable(NamedTuple):
    """All that the choice of switches rests on."""

    system: System  # without a network, and with every element that any state could use
    options: Options
    switches: Switches
    circuit: Circuit
    block: Integers  # by element
    on_grid: Mask  # step x block


class Operation(NamedTuple):
    minute: float
    action: str  # "open", "close", "start" or "stop"
    place: int  # among the operable switches, or among the elements
    step: int
    closed: Mask  # by switch, after it
    live: Mask  # by block
    synchronises: bool = False  # it closes between two parts that are live

    @property
    def is_of_a_unit(self) -> bool:
        return self.action in ("start", "stop")


class Sheet(NamedTuple):
    operations: list[Operation]
    first_live: Mask  # by block, before any of them
    back_min: Floats  # step x block: since when it has had supply; infinite while it is dark
