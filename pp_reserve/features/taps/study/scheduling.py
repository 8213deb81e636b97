"""Choosing whole tap positions."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from pp_reserve.adapters.read import Inputs
from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import InfeasibleError, SolverError, held_warnings
from pp_reserve.features.taps.data import FreeTaps, Steering
from pp_reserve.features.taps.physics import VIOLATION_WORTH, TapChoice, cheapest_path
from pp_reserve.features.taps.read.changers import at_positions, networks_of
from pp_reserve.features.taps.study.ranking import MOST_PASSES, Solve, badness, better, broken_units
from pp_reserve.progress import report
from pp_reserve.results.making import proven
from pp_reserve.results.plan import Plan, internals
from pp_reserve.solver.strategy import STRATEGY
from pp_reserve.system.system import Network, System

WHOLE = 1e-3
# Once the taps have moved, another plan must promise to save so many gaps, and more than is in doubt.
WORTH_GAPS = 20
# With few groups, each tries its neighbouring positions by itself.
FEW_GROUPS = 3
# The units of the rules that positions act on directly.
VOLTAGE_UNITS, LOADING_UNITS = {"p.u.", "Mvar"}, {"percentage points", "degrees"}


class Proposal(NamedTuple):
    """What a solve with free taps finds, with its slopes at the positions `around`."""

    around: Floats
    positions: Floats
    objective: float
    bound: float
    gap: float
    misses: bool  # a requirement, at any positions


class Scheduler:
    """Positions are step x group."""

    def __init__(self, inputs: Inputs, solve: Solve, rough: Plan, deadline: float) -> None:
        taps = networks_of(inputs.system)
        self.inputs, self.solve, self.rough, self.deadline, self.networks = inputs, solve, rough, deadline, taps
        self.changers = changers = taps.changers
        self.steps = np.arange(len(inputs.system.horizon))
        self.low, self.high = (
            np.tile(limit[changers.leaders], (len(self.steps), 1))
            for limit in (np.ceil(changers.low), np.floor(changers.high))
        )
        self.leader = changers.group[changers.beside[inputs.system.network.state_of_step]][:, changers.leaders]
        self.initial = changers.initial[changers.leaders]
        self.move_cost = np.bincount(changers.group, changers.move_cost).astype(float)
        # A move that costs nothing gets a price that breaks ties. One in every step adds up to a share of the gap.
        gap_cost = max(inputs.options.gap, 1e-6) * rough.costs.abs().sum()
        self.move_price = np.maximum(self.move_cost, max(STRATEGY.gap_share * gap_cost / self.low.size, 1e-9))
        self._plans: dict[bytes, Plan] = {}
        self._objectives: dict[Plan, float] = {}

    def best(self) -> Plan:
        """The plan that moves nothing comes first, so that no other is dearer, even when the time runs out."""
        changers, best, asked = self.changers, None, self.inputs.options.gap
        at_rest = np.round(changers.initial).clip(np.ceil(changers.low), np.floor(changers.high))
        with suppress(InfeasibleError, SolverError):
            best = self._at(np.tile(at_rest, (len(self.steps), 1)), None)
        proposed, proposal = self._linearised_in_turns(best)
        best = proposed
        # No slope tells what rounding costs, nor helps an island's run or an outage that fails at any dispatch.
        for _ in range(MOST_PASSES):
            lacks_voltage = set() < broken_units(best) <= VOLTAGE_UNITS
            is_dear = best.ok and not self._are_whole and self._above(best, proposal.objective) > WORTH_GAPS * asked
            if self._is_late or not (lacks_voltage or is_dear) or (found := self._best_nearby(best)) is best:
                break
            best = found
        # A bound that a valid plan belies had its slopes from too far away.
        is_belied = best is not proposed or proposal.misses or self._above(best, proposal.bound) < -asked
        if best.ok and is_belied and not self._is_at(best, proposal.around):
            proposal = self._proposal(self._positions(best), best)
        best.gap = np.inf if best.ok and proposal.misses else max(best.gap, self._above(best, proposal.bound))
        best.status = proven(best.status, best.gap, asked)
        if self._is_late and best.status != "not_converged" and best.gap > asked:
            best.status = "time_limit"
        return best

    def _linearised_in_turns(self, best: Plan | None) -> tuple[Plan, Proposal]:
        """Propose positions and plan with them, each time with the slopes at the latest plan."""
        around, start, moved = np.round(self.initial).clip(self.low, self.high), best, None
        asked, screens = self.inputs.options.gap, bool(self.inputs.options.reserve)
        if not (start and start.ok and self._are_whole and screens):  # the rough plan holds no reserve
            start, sweeps = self.rough, int((self.high - self.low).max())
            around = self._choice(start).best(around, self.low, self.high, sweeps)
        has_quicker = self._are_whole or screens
        if best and not best.ok and has_quicker and (proposal := self._proposal(around, self.rough, True)).misses:
            # No positions make the plan valid. They may ease the network; to bring its cost down is of little use.
            if broken_units(best) & (VOLTAGE_UNITS | LOADING_UNITS):
                best = better(best, self._at(proposal.positions[:, self.changers.group], best))
            return best, proposal
        rounding = 0.0
        for _ in range(MOST_PASSES):
            proposal = self._proposal(around, moved or start)
            worth = WORTH_GAPS * asked + max(proposal.gap, rounding) if moved else asked
            if best and best.ok and not proposal.misses and self._above(best, proposal.objective) <= worth:
                break
            found = self._at(proposal.positions[:, self.changers.group], best)
            best, has_gained = better(best, found), better(moved, found) is not moved
            if self._is_late or proposal.misses or not has_gained or self._is_at(found, around):
                break
            if found.ok and not self._are_whole:
                # New slopes do not win back what rounding costs.
                rounding = self._above(found, proposal.objective)
                if abs(rounding) <= WORTH_GAPS * asked:
                    break
            # The slopes are exact for the next position. With contingencies, new ones are too dear for a mere proof.
            is_next, gaps = np.abs(proposal.positions - around).max() <= 1, WORTH_GAPS if screens else 1
            if found.ok and is_next and self._above(found, proposal.bound) <= gaps * asked:
                break
            around, moved = self._positions(found), found
        assert best is not None
        return best, proposal

    def _above(self, plan: Plan, objective: float) -> float:
        """Windows overlap and price their ends, so objectives are compared, and not costs."""
        return (self._objectives[plan] - objective) / max(abs(plan.worst_cost), 1e-9)

    def _positions(self, plan: Plan) -> Floats:
        return self.changers.positions(internals(plan).system.network)[:, self.changers.leaders]

    def _is_at(self, plan: Plan, positions: Floats) -> bool:
        return np.array_equal(self._positions(plan), positions)

    def _objective(self, windows: list[tuple[float, bool]], positions: Floats) -> float:
        """Positions are by changer."""
        return sum(own for own, _ in windows) + float((self.changers.moves(positions) @ self.changers.move_cost).sum())

    def _best_nearby(self, best: Plan) -> Plan:
        """By whole plans one position up and down, and one that takes the better of them in each step."""
        changers, groups = self.changers, len(self.initial)
        for own in changers.group == np.arange(groups)[:, None] if groups <= FEW_GROUPS else [changers.group >= 0]:
            now = changers.positions(internals(best).system.network)
            tried = np.array(
                [(now + way * own).clip(np.ceil(changers.low), np.floor(changers.high)) for way in (0, -1, 1)]
            )
            plans = [self._at(positions, best) for positions in tried]
            costs = np.array([plan.costs_by_step.drop(columns="taps").sum(axis=1) for plan in plans])
            worth = VIOLATION_WORTH * (np.abs(costs).max() + self.move_price.max())
            costs += worth * np.array([badness(plan) for plan in plans])
            leader, move_cost = own.argmax(), self.move_price[np.unique(changers.group[own])].sum()
            path = cheapest_path(tried[:, :, leader].T, costs.T, changers.initial[leader], move_cost)
            best = reduce(better, [*plans, self._at(tried[path, self.steps], best)], best)
        return best

    @property
    def _is_late(self) -> bool:
        return time.monotonic() > self.deadline

    @property
    def _are_whole(self) -> bool:
        return self.low.size <= STRATEGY.whole_taps and self.inputs.system.zone.size <= STRATEGY.set_points_for_taps

    def _steering(self, windows: list[tuple[float, bool]], free: FreeTaps | None = None) -> Steering:
        has_valid_plan = self.deadline < np.inf and any(plan.ok for plan in self._plans.values())
        return Steering(free, windows=windows, give_up_at=self.deadline if has_valid_plan else np.inf)

    def _network_at(self, positions: Floats, steps: Integers) -> Network:
        return self.networks(positions[:, self.changers.group], steps)

    def _system_at(self, window: System, steps: Integers, positions: Floats) -> System:
        """The islands are numbered over the whole horizon."""
        everywhere = np.tile(positions[0], (len(self.steps), 1))
        everywhere[steps] = positions
        found = at_positions(self.inputs, everywhere[:, self.changers.group]).system.at(steps)
        return replace(window, network=found.network, islands=found.islands, energised=found.energised)

    def _choice(self, plan: Plan) -> TapChoice:
        system, step_h = self.inputs.system, self.inputs.system.horizon.step_h
        price, penalty = np.nan_to_num(plan.prices["energy"].to_numpy()), self.inputs.options.voltage_penalty
        return TapChoice(
            system,
            internals(plan).dispatch,
            self._network_at,
            self.initial,
            self.move_price,
            price * step_h,
            penalty * step_h,
        )

    def _proposal(self, around: Floats, plan: Plan, relaxed: bool = False) -> Proposal:
        """A solve in which the positions are variables, with their slopes at the dispatch of `plan`.

        A `relaxed` one leaves out the contingencies, and that positions are whole.
        """
        ranges, slopes = (self.low, self.high), (internals(plan).dispatch, self._system_at)
        kind = self._are_whole and not relaxed, not relaxed
        free = FreeTaps(around, *ranges, self.initial, self.move_price, *slopes, around.copy(), self.leader, *kind)
        windows: list[tuple[float, bool]] = []
        found, options = None, self.inputs.options.without_band()
        options = replace(options, gap=max(options.gap, internals(self.rough).options.gap)) if relaxed else options
        with suppress(InfeasibleError, SolverError), held_warnings():
            if not self._is_late:
                inputs = at_positions(self.inputs, around[:, self.changers.group])
                found = self.solve(replace(inputs, options=options, steering=self._steering(windows, free)))
        if found is None:
            return Proposal(around, around, -np.inf, -np.inf, 0.0, False)
        objective = self._objective(windows, free.proposed[:, self.changers.group])
        low, high = np.floor(free.proposed + WHOLE), np.ceil(free.proposed - WHOLE)
        if (low != high).any():
            report("choosing whole positions")
            low = self._choice(found).best(np.round(free.proposed), low, high, 2)
        bound = objective - found.gap * sum(abs(own) for own, _ in windows)
        return Proposal(around, low + 0.0, objective, bound, found.gap, any(misses for _, misses in windows))

    def _at(self, positions: Floats, otherwise: Plan | None) -> Plan:
        """The plan at these positions by changer, or `otherwise` if there is none, or no time for it."""
        if (key := (positions + 0.0).tobytes()) not in self._plans:
            if self._is_late and otherwise and otherwise.ok:
                return otherwise
            windows: list[tuple[float, bool]] = []
            try:
                plan = self.solve(replace(at_positions(self.inputs, positions), steering=self._steering(windows)))
            except (InfeasibleError, SolverError):
                if otherwise is None:
                    raise
                return otherwise
            self._plans[key], self._objectives[plan] = plan, self._objective(windows, positions)
        return self._plans[key]
