"""Changes tried on a copy of the net: quickly on a known dispatch, or in full as the user would."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_reserve.adapters.changes import Change, Holding, Interruption, resized
from pp_reserve.adapters.nets import snapshot
from pp_reserve.adapters.read import Inputs, read_inputs
from pp_reserve.arrays import Integers
from pp_reserve.errors import UNSOLVED, InputError
from pp_reserve.features.taps.read.changers import TapNetworks, at_positions
from pp_reserve.measures.internals import PlanInternals
from pp_reserve.measures.tables import column_of, dispatch_of, element_tables
from pp_reserve.model.contingencies.search import MOST_NODES
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.results.making import make_plan
from pp_reserve.results.plan import Plan, internals
from pp_reserve.results.readiness import Readiness, usual_switchings
from pp_reserve.security.islanding import Islanding, Question
from pp_reserve.security.survival import Judge, criteria_of
from pp_reserve.studies.rolling import with_windows
from pp_reserve.studies.schedule import solve_plan
from pp_reserve.system.islands.moments import parts_of_the_plan
from pp_reserve.system.options import Options
from pp_reserve.system.rules.ride_through import RideThrough, TransitionKind
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.verdict import Verdict

Changes = tuple[Change, ...]

Assess = Callable[[Plan, Question], Readiness]


@dataclass(frozen=True, eq=False)
class Tried:
    changes: Changes
    readiness: Readiness

    @cached_property
    def failing(self) -> Integers:
        return np.flatnonzero(~self.readiness.steps["ready"].to_numpy())

    @property
    def whole(self) -> bool:
        return not self.failing.size


class Screening(NamedTuple):
    """It leaves out the search for a cleverer dispatch, so it may find a step failing that a full trial does not."""

    failing: Integers
    by_network: bool
    overloaded: frozenset[str] = frozenset()  # the branches that a criterion finds so


class Trials:
    def __init__(self, readiness: Readiness, question: Question, judge: Assess) -> None:
        self.question, self.judge, self.as_it_is = question, judge, Tried((), readiness)
        self.given = internals(readiness.plan).inputs
        # Screenings keep to one state of the switches. A full trial tries them all.
        self.screened_question = question._replace(switchings=usual_switchings(readiness))
        # A dispatch that was given or measured cannot be made anew.
        self.is_scheduled = self.given.followed is None and bool(readiness.plan.prices.notna().any(axis=None))
        self._known: dict[Changes, Tried | None] = {(): self.as_it_is}
        self._screenings: dict[tuple[Tried, Changes, bytes], Screening] = {}
        self._read: tuple[object, Changes, Inputs] | None = None

    @property
    def proven(self) -> list[Tried]:
        return [tried for tried in self._known.values() if tried and tried.changes]

    def prove(self, changes: Changes) -> Tried | None:
        """None if there is no plan with these changes."""
        if changes not in self._known:
            try:
                plan = self._plan(changes)
                self._known[changes] = Tried(
                    changes, self.judge(plan, self.question._replace(transition=self.transition(changes)))
                )
            except UNSOLVED:
                self._known[changes] = None
        return self._known[changes]

    def counterpart(self, tried: Tried) -> Plan:
        """The plan without the changes, on the same model of the network. The losses are no cost of a remedy."""
        same = internals(tried.readiness.plan).options.network == self.given.options.network
        return self.as_it_is.readiness.plan if same else self._with_ac_network

    @cached_property
    def _with_ac_network(self) -> Plan:
        options = replace(self.given.options, network="ac")
        inputs = read_inputs(snapshot(self.given.net), self.given.profiles, options, needs_costs=self.is_scheduled)
        if self.is_scheduled:
            with suppress(*UNSOLVED):
                return solve_plan(with_windows(inputs))
        return self._dispatched_as_before(inputs, True)

    def _dispatched_as_before(self, inputs: Inputs, flows_anew: bool) -> Plan:
        old, system, network = self.as_it_is.readiness.plan, inputs.system, inputs.options.network
        dispatch = self._carried(system, old)
        if flows_anew and network != "none":
            dispatch = power_flow(system, dispatch, network == "ac").dispatch
        prices = np.full((3, *system.live.shape), np.nan)
        sales = {key: table for key, table in old.tables.items() if key[0] == "product"}
        plan = make_plan(inputs, dispatch, sales, prices, old.status, old.gap, internals(old).extra_costs, False)
        plan.prices = old.prices.copy()
        return plan

    def screened(self, ground: Tried, more: Changes, steps: Integers) -> Screening:
        """At these steps, with more changes, but with the dispatch of the `ground` as it is."""
        key = ground, more, steps.tobytes()
        if key not in self._screenings:
            self._screenings[key] = self._screened(ground, more, steps)
        return self._screenings[key]

    def rules_out(self, ground: Tried, more: Changes, steps: Integers) -> bool:
        """Whether the bound shows that a screening would find one of these steps failing."""
        try:
            return any(judge.rules_out(own).any() for judge, own in self._judges(ground, more, steps, True))
        except InputError:
            return True

    def _judges(
        self, ground: Tried, more: Changes, steps: Integers, only_preconditions: bool = False
    ) -> Iterator[tuple[Judge, Integers]]:
        """One for each part of these steps."""
        changes = (*ground.changes, *more)
        inputs = self._with_islands(changes)
        tables = element_tables(inputs.system, self._carried(inputs.system, ground.readiness.plan))
        question = self.screened_question._replace(transition=self.transition(changes))
        asked = Islanding(PlanInternals(inputs, tables, {}, {}), question, inputs.system)
        chosen = criteria_of(asked, only_preconditions)
        for own in parts_of_the_plan(asked.system, len(asked.runs()[0]), steps):
            yield Judge(asked, chosen), own

    def _screened(self, ground: Tried, more: Changes, steps: Integers) -> Screening:
        mended, found = steps[:0], []
        try:
            for judge, own in self._judges(ground, more, steps):
                if (own := own[~judge.rules_out(own)]).size:
                    found.append(judge.survival(own, in_full=False, hasty=True))
                    mended = np.append(mended, own[found[-1].verdict == Verdict.YES])
        except InputError:
            return Screening(steps, False)
        branches = [finding.branches for own in found for finding in own.finding if finding and finding.cause]
        by_network = any(own.by_network.any() for own in found)
        return Screening(np.setdiff1d(steps, mended), by_network, frozenset[str]().union(*branches))

    def _with_islands(self, changes: Changes) -> Inputs:
        """Reading a net is slower than a screening, so what differs only in sizes is read once. Dynamics need more."""
        shape = [one.shape for one in changes]
        if self._read is None or self._read[0] != shape:
            inputs = self._inputs(changes)
            system = Islanding.of(PlanInternals(inputs, {}, {}, {}), self.screened_question).system
            self._read = shape, changes, replace(inputs, system=system)
        _, read, inputs = self._read
        return inputs if read == changes else replace(inputs, system=resized(inputs.system, read, changes))

    def transition(self, changes: Changes) -> TransitionKind:
        return "interrupted" if Interruption() in changes else self.question.transition

    def _plan(self, changes: Changes) -> Plan:
        """Without reserve rules, what only matters in an island leaves the schedule's problem as it was."""
        holds = any(isinstance(change, Holding) for change in changes)
        moves = bool(self.given.options.reserve) or any(change.moves_the_plan for change in changes)
        if holds or (self.is_scheduled and moves):
            return solve_plan(with_windows(replace(self._inputs(changes, scheduling=True), most_nodes=MOST_NODES)))
        return self._dispatched_as_before(self._inputs(changes), moves)

    def _inputs(self, changes: Changes, scheduling: bool = False) -> Inputs:
        net, frames = snapshot(self.given.net), dict(self.given.profiles.frames)
        for change in changes:
            change.write(net, frames)
        profiles = replace(self.given.profiles, frames=frames)
        inputs = read_inputs(net, profiles, self._options(changes), needs_costs=scheduling)
        if not scheduling and (taps := inputs.system.feature(TapNetworks)):
            inputs = at_positions(inputs, taps.changers.positions(self.given.system.network))
        return inputs if scheduling else replace(inputs, followed=self.given.followed)

    def _options(self, changes: Changes) -> Options:
        options, question, transition = self.given.options, self.question, self.transition(changes)
        rules = list(options.reserve)
        if Interruption() in changes:
            rules = [replace(rule, transition=transition) if isinstance(rule, RideThrough) else rule for rule in rules]
        for change in changes:
            if isinstance(change, Holding):
                rules = list(dict.fromkeys([*(self.given.followed.reserve if self.given.followed else ()), *rules]))
                rules += [
                    RideThrough(change.hours, transition, change.priority),
                    *[question.frequency] * change.frequency,
                    *change.rules,
                ]
                options = options if question.switches is None else replace(options, island_switches=question.switches)
                options = replace(options, network="ac", gas=question.gas or options.gas)
        return replace(options, reserve=rules)

    def _carried(self, system: System, plan: Plan) -> Dispatch:
        """A plan's dispatch on a changed system, in which what the given net lacks stands by."""
        found, resting = dispatch_of(system, plan.tables), Dispatch.idle(system)
        resting.on[:, system.columns("units")] *= ~system.units.standby
        resting.e_mwh[:, system.columns("storage")] = system.storage.initial_e_mwh
        is_new = np.isnan(column_of(system, self.as_it_is.readiness.plan.tables, "on")).all(axis=0)
        return replace(found, **{name: np.where(is_new, own, vars(found)[name]) for name, own in vars(resting).items()})
