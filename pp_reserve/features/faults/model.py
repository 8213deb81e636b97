"""Enough sources run for an island to clear its faults and to start its motors.

Each set of sources that fails gets a row: some other source must run, or be built larger. The smaller sets are tried
before the first solve. Every solution is then tested, and it is that test that makes a plan hold the rule.
"""

from __future__ import annotations

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Integers, Mask
from pp_reserve.features.faults.physics.requirements import (
    AnyRequirement,
    Island,
    able_mva,
    counts_on_standby,
    distinct,
    planned_mva,
    required,
)
from pp_reserve.model.hooks import ModelHooks
from pp_reserve.model.network.forming import island_spare_energy
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import PlanReader
from pp_reserve.solver.program import Kind, is_variable, numbers
from pp_reserve.solver.solution import Rank, Solution
from pp_reserve.system.forming import FORMING_H, charged, has_critical
from pp_reserve.system.system import System

# So many sets of an island's sources are tried before the first solve.
MOST_SETS = 64
# Once a step has failed so often, it must run more sources than in the set that failed. That is exact for equal ones.
MOST_TRIES = 5
# The least size that does is found to within this share of a candidate's largest.
SIZE_RESOLUTION = 2.0**-12
# The windows of a long plan share what has been computed.
_SHARED: WeakKeyDictionary[System, dict[tuple[str, float], AnyRequirement]] = WeakKeyDictionary()


class RunningSources:
    """Step x source. `runs` is 1 where a source counts, as a number or as a variable."""

    def __init__(self, op: Operation, planned: PlanReader, requirement: AnyRequirement) -> None:
        self.op, self.planned, self.requirement, sources = op, planned, requirement, requirement.data.sources
        self.data = op.system.feature(type(requirement.data))
        self.interrupted, islands = op.options.transition == "interrupted", op.system.islanded
        self.most_mva, self.zone = able_mva(islands, sources), islands.zone[:, sources.element]
        self.size = np.append(op.built.units, op.built.storage_power)[sources.element]
        self.is_sized, self.runs = is_variable(self.size), self._runs()
        self.lacking = op.program.slacks(
            requirement.name, islands.live | has_critical(op.system), Rank.RESERVE, kind=Kind.RATIO
        )
        self._rows: set[tuple[int, int, bytes, bytes]] = set()
        self._tries = np.zeros(self.lacking.shape, dtype=int)
        self._at_least: dict[tuple[int, float], object] = {}

        self.is_free = is_variable(self.runs) | (self.is_sized & (numbers(self.runs, 1.0) > 0))
        always = self.most_mva * (numbers(self.runs, 0.0) > 0) * ~self.is_free
        for island, free, steps in self._groups(always):
            for mva in self._failing_sets(island, free):
                self._forbid(island.zone, steps, mva, exactly=False)
        op.program.screeners.append(self)

    def _runs(self) -> Expressions:
        op, program, islands = self.op, self.op.program, self.op.system.islanded
        element, stores = self.requirement.data.sources.element, islands.columns("storage")
        on = np.where(counts_on_standby(islands, self.interrupted), 1.0, op.dispatch.on)
        on[:, np.flatnonzero(is_variable(op.built.units))] = 1.0  # a candidate is never switched
        spare = island_spare_energy(op)
        enough = is_variable(spare) | charged(islands, numbers(spare, 0.0))
        counts = np.isin(np.arange(on.shape[1]), element)[stores] & (islands.zone[:, stores] >= 0)
        counts = counts & enough[:-1] & enough[1:]
        free = counts & (is_variable(spare[:-1]) | is_variable(spare[1:]))
        on[:, stores] = program.variables("storage_charged", 0, 1, free, 1.0 * counts, Kind.INTEGER)
        # In units of the energy that a storage needs, so that the row is scaled like those of energies.
        per_mwh, scale = np.broadcast_to(1 / islands.storage.forming_e_mwh, free.shape), program.scale * FORMING_H
        for end in (spare[:-1], spare[1:]):
            own = free & is_variable(end)
            program.at_most("storage_charged", scale * on[:, stores][own], scale * per_mwh[own] * end[own])
        return np.where(self.most_mva > 0, on[:, element], 0.0)

    def _groups(self, mva: Floats) -> Iterator[tuple[Island, Floats, Integers]]:
        """Each distinct island, with the ratings of the sources that are chosen there, and its steps."""
        assert self.data is not None
        islands, position = distinct(self.data, self.data.cases, self.zone, has_critical(self.op.system), mva)
        for number, island in enumerate(islands):
            steps = np.flatnonzero(position[:, island.zone] == number)
            choices = (self.most_mva * self.is_free * (self.zone == island.zone))[steps]
            for free in np.unique(choices, axis=0) if self.requirement.fails(island) else ():
                yield island, free, steps[(choices == free).all(axis=1)]

    def _failing_sets(self, island: Island, free: Floats) -> list[Floats]:
        """The largest of those that fail, as do all of their subsets."""
        always, choices = np.array(island.mva), np.flatnonzero(free).tolist()
        failing, tried = [frozenset[int]()], {frozenset[int]()}

        def mva(chosen: frozenset[int]) -> Floats:
            return np.where(np.isin(np.arange(len(free)), list(chosen)), free, always)

        for own in failing:
            for more in (own | {source} for source in choices):
                if more not in tried and len(tried) < MOST_SETS and all(more - {one} in failing for one in more):
                    tried.add(more)
                    failing += [more] * self.requirement.fails(island.with_sources(mva(more)))
        return [mva(own) for own in failing if not any(own < other for other in failing)]

    def screen(self, solution: Solution) -> bool:
        plan, count = self.planned(solution.x), len(self._rows)
        if not plan.whole or self.data is None:
            return False
        mva = planned_mva(plan.system, self.data, plan.dispatch, self.interrupted)
        for island, free, steps in self._groups(mva):
            own = np.array(island.mva)
            fewer = (np.where(np.arange(len(own)) == one, 0.0, own) for one in np.flatnonzero(own * free))
            # A further source can also do harm, as where an upstream fuse then melts first.
            if any(not self.requirement.fails(island.with_sources(less)) for less in fewer):
                self._forbid(island.zone, steps, own, exactly=True)
            else:
                self._forbid(island.zone, steps, grown := self._grown(island, free), exactly=False)
                self._tries[steps, island.zone] += 1
                stuck, switched = steps[self._tries[steps, island.zone] == MOST_TRIES], (free > 0) & ~self.is_sized
                if stuck.size and (least := (grown[switched] > 0).sum() + 1) <= switched.sum():
                    running = (
                        self.runs[np.ix_(stuck, switched)].sum(axis=1) + int(least) * self.lacking[stuck, island.zone]
                    )
                    self.op.program.at_most(self.requirement.name, -running, np.full(len(stuck), -float(least)))
                    self._tries[stuck, island.zone], self.op.program.is_exact = MOST_TRIES - 1, False
        return len(self._rows) > count

    def _grown(self, island: Island, free: Floats) -> Floats:
        """With as much more of each source in turn as still fails. Those that run already come first."""
        found = np.array(island.mva)

        def fails(source: int, mva: float) -> bool:
            return self.requirement.fails(island.with_sources(np.where(np.arange(len(found)) == source, mva, found)))

        for source in sorted(np.flatnonzero(free > found).tolist(), key=lambda one: not found[one]):
            if fails(source, high := free[source]):
                found[source] = high
            while self.is_sized[source] and high - found[source] > SIZE_RESOLUTION * free[source]:
                if fails(source, middle := (found[source] + high) / 2):
                    found[source] = middle
                else:
                    high = middle
        return found

    def _forbid(self, zone: int, steps: Integers, mva: Floats, exactly: bool) -> None:
        """These ratings, and unless `exactly` all that are less."""
        keys = [(zone, step, mva.tobytes(), bytes(exactly)) for step in steps.tolist()]
        if not (steps := steps[[key not in self._rows for key in keys]]).size:
            return
        self._rows.update(keys)
        free: Mask = self.is_free[steps[0]] & (self.zone[steps[0]] == zone)
        others = self.lacking[steps, zone]
        for source in np.flatnonzero(free).tolist():
            share, runs = mva[source] / self.most_mva[steps[0], source], self.runs[steps, source]
            if share < 1 - 1e-9:
                others = others + (self._is_larger(source, share, runs) if self.is_sized[source] else runs)
            if exactly and share:
                is_built = self._is_larger(source, 0.0, runs, only_if=True) if self.is_sized[source] else runs
                others = others + (1 - is_built)
        self.op.program.at_most(self.requirement.name, -others, -np.ones(len(steps)))

    def _is_larger(self, source: int, share: float, runs: Expressions, only_if: bool = False) -> Expressions:
        """By step: up to 1 where it runs and more than this share of it is built. With `only_if`, 1 if any is built."""
        program, size = self.op.program, self.size[[source]]
        if (source, share) not in self._at_least:
            larger = program.variables("source_larger", 0, 1, np.ones(1, dtype=bool), kind=Kind.INTEGER)
            program.at_most("source_larger", larger * min(share + SIZE_RESOLUTION, 1.0), size)
            program.at_most("source_larger", size, share + larger)
            self._at_least[source, share] = larger[0]
        larger = np.full(len(runs), self._at_least[source, share], dtype=object)
        if only_if:
            return larger
        both = program.variables("source_counts", 0, 1, np.ones(len(runs), dtype=bool), kind=Kind.RATIO)
        program.at_most("source_counts", both, larger)
        program.at_most("source_counts", both, runs)
        return both


def _add_rules(op: Operation, planned: PlanReader) -> None:
    for one in required(op.whole, op.options):
        RunningSources(op, planned, _SHARED.setdefault(op.whole, {}).setdefault((one.name, one.limit), one))


HOOKS = ModelHooks(contingencies=_add_rules)
