"""Choosing whole tap positions."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np

from pp_reserve.adapters.read import Inputs, at_positions
from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import InfeasibleError, SolverError, held_warnings
from pp_reserve.model.network.taps import FEW_POSITIONS
from pp_reserve.physics.tap_choice import STRAIN_WORTH, TapChoice, cheapest_path
from pp_reserve.progress import report
from pp_reserve.results.plan import Plan, workings
from pp_reserve.studies.taps.ranking import MOST_PASSES, Solve, badness, better, may_be_mended
from pp_reserve.system.system import Network
from pp_reserve.system.taps import FreeTaps, Steering

# How far a proposal may go from the positions that its slopes were taken at.
REACH = 3
WHOLE, FEW_SET_POINTS = 1e-3, 2000
# Contingencies that cost more than so many gaps are worth a look at the neighbouring positions, of each group by itself
# if there are few.
WORTH_GAPS, FEW_GROUPS = 20, 3


class Scheduler:
    """Positions are step x group."""

    def __init__(self, inputs: Inputs, solve: Solve, rough: Plan, deadline: float) -> None:
        assert inputs.taps is not None
        self.inputs, self.solve, self.rough, self.deadline, self.networks = inputs, solve, rough, deadline, inputs.taps
        self.changers = changers = inputs.taps.changers
        self.steps = np.arange(len(inputs.system.horizon))
        self.low, self.high = (
            np.tile(limit[changers.leaders], (len(self.steps), 1))
            for limit in (np.ceil(changers.low), np.floor(changers.high))
        )
        self.leader = changers.group[changers.beside[inputs.system.network.state_of_step]][:, changers.leaders]
        self.initial = changers.initial[changers.leaders]
        # A move that costs nothing must still gain more than the solver could tell apart.
        least = max(inputs.options.gap, 1e-6) * rough.costs.abs().sum() / max(len(self.steps) / 24, 1) / 2
        self.move_cost = np.maximum(np.bincount(changers.group, changers.move_cost), max(least, 1e-9))
        self._plans: dict[bytes, Plan] = {}

    def best(self) -> Plan:
        unmoved, sweeps = np.round(self.initial).clip(self.low, self.high), int((self.high - self.low).max())
        positions = self._choice(self.rough).best(unmoved, self.low, self.high, sweeps)
        best, least_cost = None, np.inf
        for _ in range(MOST_PASSES):
            proposed, is_quick, cost = self._proposed(positions, best or self.rough)
            least_cost = min(least_cost, cost)
            if (found := better(best, self._at(proposed[:, self.changers.group], best))) is best:
                break
            best, positions = found, proposed
            if self._is_late or (best.ok and not is_quick):
                break
        assert best is not None
        # A proposal sees neither the contingencies, nor that half a move costs as much as a whole one.
        if not self._is_late and (not best.ok or self.inputs.options.reserve or self.changers.move_cost.any()):
            at_rest = np.round(self.changers.initial).clip(np.ceil(self.changers.low), np.floor(self.changers.high))
            best = better(best, self._at(np.tile(at_rest, (len(self.steps), 1)), best))
        for _ in range(MOST_PASSES if self.inputs.options.reserve else 0):
            moved = best.costs["taps"]
            is_cheap = (
                best.worst_cost - moved - least_cost <= WORTH_GAPS * self.inputs.options.gap * best.costs.abs().sum()
            )
            if self._is_late or (is_cheap and not may_be_mended(best)) or (found := self._best_nearby(best)) is best:
                break
            best = found
        return best

    def _best_nearby(self, best: Plan) -> Plan:
        """By whole plans one position up and down, and one that takes the better of them in each step."""
        changers, groups = self.changers, len(self.initial)
        for own in changers.group == np.arange(groups)[:, None] if groups <= FEW_GROUPS else [changers.group >= 0]:
            now = changers.positions(workings(best).system.network)
            tried = np.array(
                [(now + way * own).clip(np.ceil(changers.low), np.floor(changers.high)) for way in (0, -1, 1)]
            )
            plans = [self._at(positions, best) for positions in tried]
            costs = np.array([plan.costs_by_step.drop(columns="taps").sum(axis=1) for plan in plans])
            worth = STRAIN_WORTH * (np.abs(costs).max() + self.move_cost.max())
            costs += worth * np.array([badness(plan) for plan in plans])
            leader, move_cost = own.argmax(), self.move_cost[np.unique(changers.group[own])].sum()
            path = cheapest_path(tried[:, :, leader].T, costs.T, changers.initial[leader], move_cost)
            best = reduce(better, [*plans, self._at(tried[path, self.steps], best)], best)
        return best

    @property
    def _is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def _network_at(self, positions: Floats, steps: Integers) -> Network:
        return self.networks(positions[:, self.changers.group], steps)

    def _choice(self, plan: Plan) -> TapChoice:
        system, step_h = self.inputs.system, self.inputs.system.horizon.step_h
        price, penalty = np.nan_to_num(plan.prices["energy"].to_numpy()), self.inputs.options.voltage_penalty
        return TapChoice(
            system,
            workings(plan).dispatch,
            self._network_at,
            self.initial,
            self.move_cost,
            price * step_h,
            penalty * step_h,
        )

    def _proposed(self, around: Floats, plan: Plan) -> tuple[Floats, bool, float]:
        """By a solve in which the taps are free. Also whether that is quick to repeat, and the cost that it saw."""
        low, high, found = np.maximum(self.low, around - REACH), np.minimum(self.high, around + REACH), around.copy()
        free = FreeTaps(
            around,
            low,
            high,
            self.initial,
            self.move_cost,
            workings(plan).dispatch,
            self._network_at,
            found,
            self.leader,
        )
        system = replace(self.inputs.system, network=self._network_at(around, self.steps))
        options = self.inputs.options.without_band()
        with suppress(InfeasibleError, SolverError), held_warnings():
            plan = self.solve(replace(self.inputs, system=system, options=options, steering=Steering(free)))
        low, high = np.floor(found + WHOLE), np.ceil(found - WHOLE)
        cost = plan.cost - plan.costs.get("taps", 0.0)
        is_quick = around.size <= FEW_POSITIONS and system.zone.size <= FEW_SET_POINTS
        if (low == high).all():
            return low + 0.0, is_quick, cost
        report("choosing whole positions")
        return self._choice(plan).best(np.round(found), low, high, 2) + 0.0, is_quick, cost

    def _at(self, positions: Floats, otherwise: Plan | None) -> Plan:
        """The plan at these positions by changer, or `otherwise` if there is none."""
        if (key := (positions + 0.0).tobytes()) not in self._plans:
            try:
                self._plans[key] = self.solve(at_positions(self.inputs, positions))
            except (InfeasibleError, SolverError):
                if otherwise is None:
                    raise
                return otherwise
        return self._plans[key]
