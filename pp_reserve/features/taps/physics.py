"""Whole tap positions for a given dispatch: the fewest broken limits first, and then the least cost."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Floats, Integers
from pp_reserve.physics.flow.power_flow import power_flow, resistive_gens
from pp_reserve.physics.limit_violation import LimitViolation
from pp_reserve.system.system import Dispatch, Network, System

# What a whole unit of violation costs, in all that a step's power is worth. No saving makes up for a broken limit.
VIOLATION_WORTH = 1e4


@dataclass(frozen=True, eq=False)
class TapChoice:
    """Positions are step x group."""

    system: System
    dispatch: Dispatch
    network_at: Callable[[Floats, Integers], Network]
    initial: Floats
    move_cost: Floats
    price: Floats  # by step, of a MW of losses
    voltage_penalty: float  # for a step

    def best(self, positions: Floats, low: Floats, high: Floats, sweeps: int) -> Floats:
        """Each group in turn may go one position up or down in every step, until none gains."""
        positions, costs = positions.copy(), self._costs(positions, np.arange(len(positions)))
        for _ in range(sweeps):
            before = positions.copy()
            for group in range(positions.shape[1]):
                tried = np.clip(positions[:, [group]] + [0, -1, 1], low[:, [group]], high[:, [group]])
                each = np.tile(costs[:, None], 3)
                for way in (1, 2):
                    if (steps := np.flatnonzero(tried[:, way] != tried[:, 0])).size:
                        moved = np.where(np.arange(positions.shape[1]) == group, tried[:, [way]], positions)
                        each[steps, way] = self._costs(moved[steps], steps)
                path = np.arange(len(tried)), cheapest_path(tried, each, self.initial[group], self.move_cost[group])
                positions[:, group], costs = tried[path], each[path]
            if (before == positions).all():
                break
        return positions

    def _costs(self, positions: Floats, steps: Integers) -> Floats:
        system = replace(self.system.at(steps), network=self.network_at(positions, steps))
        flow = power_flow(system, self.dispatch.take(steps), True, resistive_gens(system))
        violations, scale_mw = LimitViolation.of(system, flow, self.system.scale_mw, 1.0), self.system.scale_mw
        worth = max(float(np.abs(self.price).max()) * scale_mw, float(self.move_cost.max()), 1e-9)
        costs = VIOLATION_WORTH * worth * np.where(violations.broken, violations.worst, 0)
        costs += self.price[steps] * (flow.loss_mw + system.fixed_mw).sum(axis=1)
        costs += self.voltage_penalty * np.nan_to_num(np.abs(flow.vm_pu - 1)).max(axis=1)
        return np.where(flow.converged, costs, 1e3 * VIOLATION_WORTH * worth)


def cheapest_path(positions: Floats, costs: Floats, initial: float, move_cost: float) -> Integers:
    """Both are step x choice. Returns the choice of each step."""
    total, last, came_from = np.zeros(1), np.array([initial]), []
    for own, cost in zip(positions, costs, strict=True):
        ways = total + move_cost * np.abs(own[:, None] - last)
        came_from.append(ways.argmin(axis=1))
        total, last = ways.min(axis=1) + cost, own
        total -= total.min()
    path = [int(total.argmin())]
    for earlier in came_from[:0:-1]:
        path.append(int(earlier[path[-1]]))
    return np.array(path[::-1])
