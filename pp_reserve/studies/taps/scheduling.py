"""Choosing whole tap positions."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace
from functools import cache, reduce

import numpy as np

from pp_reserve.adapters.read import Inputs, at_positions
from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import InfeasibleError, SolverError, held_warnings
from pp_reserve.physics.tap_choice import STRAIN_WORTH, TapChoice, cheapest_path
from pp_reserve.progress import report
from pp_reserve.results.making import proven
from pp_reserve.results.plan import Plan, workings
from pp_reserve.solver.strategy import STRATEGY
from pp_reserve.studies.taps.ranking import MOST_PASSES, Solve, badness, better, may_be_mended
from pp_reserve.system.system import Network
from pp_reserve.system.taps import FreeTaps, Steering

# How far a proposal may go from the positions that its slopes were taken at.
REACH = 3
WHOLE = 1e-3
# A plan more than so many gaps above its bound is worth a look at the neighbouring positions, of each group by itself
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
        self._bound = cache(self._relaxed_cost)

    def best(self) -> Plan:
        """The plan that moves nothing comes first, so that no other is dearer, even when the time runs out."""
        changers, best, near = self.changers, None, WORTH_GAPS * self.inputs.options.gap
        at_rest = np.round(changers.initial).clip(np.ceil(changers.low), np.floor(changers.high))
        with suppress(InfeasibleError, SolverError):
            best = self._at(np.tile(at_rest, (len(self.steps), 1)), None)
        unmoved, sweeps = np.round(self.initial).clip(self.low, self.high), int((self.high - self.low).max())
        positions, moved = self._choice(self.rough).best(unmoved, self.low, self.high, sweeps), None
        for _ in range(0 if best and best.ok and self._is_late else MOST_PASSES):
            positions = self._proposed(positions, moved or self.rough)
            if (found := better(moved, self._at(positions[:, changers.group], best))) is moved:
                break
            best, moved = better(best, found), found
            # What contingencies cost is in no proposal, so another would not help.
            if self._is_late or (best.ok and (self.inputs.options.reserve or self._gap(moved, best) <= near)):
                break
        assert best is not None
        for _ in range(MOST_PASSES):
            if self._is_late or (not may_be_mended(best) and self._gap(best, best) <= near):
                break
            if (found := self._best_nearby(best)) is best:
                break
            best = found
        best.gap = max(best.gap, self._gap(best, best))
        best.status = proven(best.status, best.gap, self.inputs.options.gap)
        if self._is_late and best.status != "not_converged" and best.gap > self.inputs.options.gap:
            best.status = "time_limit"
        return best

    def _gap(self, plan: Plan, best: Plan) -> float:
        return (plan.worst_cost - self._bound(best)) / max(abs(plan.worst_cost), 1e-9)

    def _relaxed_cost(self, plan: Plan) -> float:
        """The least at any positions, with the slopes at this plan's and the moves at their own price."""
        if self._is_late:
            return -np.inf
        around = self.changers.positions(workings(plan).system.network)[:, self.changers.leaders]
        move_cost = np.bincount(self.changers.group, self.changers.move_cost).astype(float)
        free, found = self._with_free_taps(around, self.low, self.high, move_cost, plan)
        if found is None:
            return -np.inf
        bound = sum(free.objectives) - found.gap * np.abs(free.objectives).sum()
        if self.inputs.options.horizon is None:
            return float(bound)
        # Windows overlap and price their ends, so only what they gain over fixed positions carries over.
        fixed, found = self._with_free_taps(around, around, around, move_cost, plan)
        return float(found.cost + bound - sum(fixed.objectives)) if found else -np.inf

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

    def _proposed(self, around: Floats, plan: Plan) -> Floats:
        """Whole positions near these."""
        low, high = np.maximum(self.low, around - REACH), np.minimum(self.high, around + REACH)
        free, found = self._with_free_taps(around, low, high, self.move_cost, plan)
        low, high = np.floor(free.proposed + WHOLE), np.ceil(free.proposed - WHOLE)
        if (low != high).any():
            report("choosing whole positions")
            low = self._choice(found or plan).best(np.round(free.proposed), low, high, 2)
        return low + 0.0

    def _with_free_taps(
        self, around: Floats, low: Floats, high: Floats, move_cost: Floats, plan: Plan
    ) -> tuple[FreeTaps, Plan | None]:
        """A solve in which the positions are variables, with their slopes at the dispatch of `plan`."""
        is_small = around.size <= STRATEGY.whole_taps and self.inputs.system.zone.size <= STRATEGY.set_points_for_taps
        slopes = workings(plan).dispatch, self._network_at
        free = FreeTaps(around, low, high, self.initial, move_cost, *slopes, around.copy(), [], self.leader, is_small)
        system = replace(self.inputs.system, network=self._network_at(around, self.steps))
        options = self.inputs.options.without_band()
        with suppress(InfeasibleError, SolverError), held_warnings():
            return free, self.solve(replace(self.inputs, system=system, options=options, steering=Steering(free)))
        return free, None

    def _at(self, positions: Floats, otherwise: Plan | None) -> Plan:
        """The plan at these positions by changer, or `otherwise` if there is none, or no time for it."""
        if (key := (positions + 0.0).tobytes()) not in self._plans:
            if self._is_late and otherwise and otherwise.ok:
                return otherwise
            try:
                self._plans[key] = self.solve(at_positions(self.inputs, positions))
            except (InfeasibleError, SolverError):
                if otherwise is None:
                    raise
                return otherwise
        return self._plans[key]
