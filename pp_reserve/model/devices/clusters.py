"""Units that are equal or nearly so, and how many of them run. The search chooses that number first."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Expressions, Integers, Mask, previous
from pp_reserve.model.operation import Operation
from pp_reserve.solver.program import Kind, is_variable
from pp_reserve.solver.strategy import STRATEGY
from pp_reserve.system.system import System


@dataclass(frozen=True, eq=False)
class Cluster:
    units: Integers
    counted: Mask  # step x member: whether it runs is a choice, as it is for another member

    def members(self, system: System) -> Mask:
        """Step x element. A scenario shares the commitment, but may have a unit out of service or at a given power."""
        found, units = np.zeros(system.zone.shape, dtype=bool), system.units
        found[:, self.units] = self.counted & (units.available & np.isnan(units.p_set_mw))[:, self.units]
        return found


def any_running(op: Operation, members: Mask) -> Expressions:
    """By step: 1 if any of these step x element runs. It is whole only where the search takes counts."""
    program, on, most = op.program, op.dispatch.on, members.sum(axis=1)
    any_on = program.variables("cluster_on", 0, 1, steps := most > 0, kind=Kind.RATIO)
    program.at_most("cluster_on", np.where(members, on, 0.0).sum(axis=1)[steps], (most * any_on)[steps])
    program.clusters.append((program.column_numbers(on[members]), program.column_numbers(any_on[steps])))
    return any_on


def add_clusters(op: Operation, on: Expressions) -> list[Cluster]:
    program, found = op.program, []
    for units in nearly_equal(op.system, is_variable(on)):
        counted = is_variable(on[:, units])
        counted &= counted.sum(axis=1, keepdims=True) > 1
        columns = np.where(counted, program.column_numbers(on[:, units]), -1)
        running, most = np.where(counted, on[:, units], 0.0).sum(axis=1), counted.sum(axis=1)
        opens = (columns != previous(columns, -1)).any(axis=1) & (most > 0)
        count = program.variables("cluster_count", 0, most, opens, kind=Kind.RATIO)[opens]
        program.equal("cluster_sum", running[opens], count)
        program.clusters.append((columns[counted], program.column_numbers(count)))
        found.append(Cluster(units, counted))
    return found


def nearly_equal(system: System, switched: Mask) -> list[Integers]:
    """Groups within one zone, each near its first unit in size and in cost at full power.

    A group must have as many members as its zone has groups. In a fleet more varied than that, other units fill what a
    whole number of these leaves, and the plain search is as quick.
    """
    units, found = system.units, []
    size_mw = units.p_max_mw.max(axis=0)
    chosen = np.flatnonzero(switched.any(axis=0) & np.isfinite(size_mw))
    cost = np.abs(units.cost_per_mwh).max(axis=0)[chosen] * size_mw[chosen]
    cost += [curve(mw) if curve else 0.0 for curve, mw in zip(units.curve[chosen], size_mw[chosen], strict=True)]
    traits = np.column_stack([size_mw[chosen], cost])
    zone = np.unique(system.network.zone_of_bus[:, units.bus[chosen]], axis=1, return_inverse=True)[1].ravel()
    for own in np.unique(zone):
        left, groups = np.flatnonzero(zone == own), []
        while left.size:
            near = np.isclose(traits[left], traits[left[0]], STRATEGY.nearly_equal, 0).all(axis=1)
            groups.append(chosen[left[near]])
            left = left[~near]
        found += [group for group in groups if len(group) >= max(len(groups), 2)]
    return found
