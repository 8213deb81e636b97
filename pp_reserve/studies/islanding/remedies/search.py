"""Which changes are tried, alone and on top of each other."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pp_reserve.adapters.changes import Battery, Curtailing, Generator, Holding, Interruption, LessLoad, Stronger
from pp_reserve.errors import held_warnings
from pp_reserve.progress import part, task
from pp_reserve.results.plan import Plan, internals
from pp_reserve.results.readiness import Readiness
from pp_reserve.results.remedies import Remedy
from pp_reserve.security.islanding import Islanding, Question
from pp_reserve.security.survival import rules_for
from pp_reserve.studies.islanding.remedies.least import Least
from pp_reserve.studies.islanding.remedies.settings import curtailing, forming
from pp_reserve.studies.islanding.remedies.trials import Assess, Changes, Trials, Tried
from pp_reserve.studies.parts import Spread
from pp_reserve.studies.sizing.periods import with_monthly_peaks, yearly_costs
from pp_reserve.studies.sizing.screening import failing_days
from pp_reserve.system.forming import has_critical
from pp_reserve.system.remedy_prices import RemedyPrices
from pp_reserve.system.rules.ride_through import RideThrough
from pp_reserve.system.system import System

# Longer plans are not made again with a rule that they are unlikely to meet.
MOST_STEPS_IN_VAIN = 400
# Each takes a schedule.
MOST_ENLARGEMENTS = 4


class Search:
    """Trials are remembered, so a search for all remedies goes on from one for the best."""

    def __init__(
        self, readiness: Readiness, question: Question, briefly: Assess, in_full: Assess, progress: bool | None
    ) -> None:
        self.trials, self.question = Trials(readiness, question, briefly), question
        self.in_full, self.progress = in_full, progress
        self.seamless = question.transition == "seamless"

    @cached_property
    def holding(self) -> Holding:
        question, held = self.question, self.trials.given.options.reserve
        asked = Islanding(internals(self.trials.as_it_is.readiness.plan), question, self.system)
        new_limits = self.seamless and question.frequency is not None and question.frequency not in held
        rules = tuple(rule for rule in rules_for(asked) if rule not in held)
        return Holding(question.hours, new_limits, rules, question.priority)

    @cached_property
    def is_held(self) -> bool:
        question, options = self.question, self.trials.given.options
        spans_h = [hours for last, hours in options.spans if (last or np.inf) >= (question.priority or np.inf)]
        holds = max(spans_h, default=0) >= question.hours and options.transition in ("seamless", question.transition)
        is_new = self.holding.frequency or bool(self.holding.rules)
        return holds and not is_new and options.network == "ac" and question.switches is None

    def __call__(self, everything: bool) -> list[Remedy[Readiness]]:
        if self.trials.as_it_is.whole:
            return []
        with task("Remedies", self.progress), held_warnings():
            with part("settings", 0.0, 0.15):
                free = self._with_branches(self._with_settings())
            with part("holding reserve", 0.15, 0.4):
                held = self._with_reserve(free)
            # What is still missing is bought, or given up, on top of the most that the net's own equipment can do.
            ground = next((tried for tried in (held, free) if not tried.whole), self.trials.as_it_is)
            with part("new equipment", 0.4, 0.85):
                fuelled = self._topped_up(ground, self._least(ground).more_fuel())
                if fuelled is not ground:
                    self._with_reserve(fuelled)
                for own in dict.fromkeys([ground, self.trials.as_it_is]):
                    self._with_equipment(own, Battery, everything)
                standby = self._with_equipment(ground, Generator, everything)
            if everything or self._budget() == np.inf:
                with part("concessions", 0.85):
                    self._with_interruption(self.trials.as_it_is if free.whole else free, not standby.whole)
                    self._with_less_load(ground)
            return [self._remedy(tried) for tried in self._worth_showing()]

    @cached_property
    def system(self) -> System:
        return self._islands_of(self.trials.as_it_is)

    def _with_settings(self) -> Tried:
        """All that apply stay in, though they gain nothing yet: more reserve or equipment may be of no use without."""
        found, curtailed = self.trials.as_it_is, tuple(curtailing(self.system))
        choices: list[Changes] = [(one,) for one in forming(self.system, internals(found.readiness.plan).dispatch)]
        for changes in [*choices, (*(choices[-1] if choices else ()), *curtailed)]:
            if not found.whole and (tried := self.trials.prove(changes)):
                found = tried if len(tried.failing) <= len(found.failing) else found
        if found.whole and len(found.changes) > 1:
            self.trials.prove((*choices[0], *curtailed))  # fewer may do
        return found

    def _with_branches(self, ground: Tried) -> Tried:
        return ground if ground.whole else _better(ground, self._on(ground, self._least(ground).stronger()))

    def _with_reserve(self, free: Tried) -> Tried:
        if free.whole or self.is_held or self.holding in free.changes or not self._is_worth_holding(free):
            return free
        found = _better(free, self._on(free, (self.holding,)))
        if found.whole and not self._is_long:
            self._without(found, Curtailing, Stronger)
        return found if found is free else self._with_branches(found)

    def _with_equipment(self, ground: Tried, kind: type[Battery | Generator], everything: bool) -> Tried:
        budget = np.inf if everything else self._budget()
        if budget <= 0:
            return ground
        return self._topped_up(ground, self._least(ground, budget < np.inf).equipment(kind, budget))

    def _with_interruption(self, ground: Tried, needs_generator: bool) -> None:
        dark = self._on(ground, (Interruption(),)) if self.seamless else None
        if dark and dark.whole:
            self._without(dark, Stronger)
        if needs_generator and dark and not dark.whole:
            self._with_equipment(dark, Generator, everything=True)

    def _without(self, found: Tried, *kinds: type) -> None:
        """What came first may be needless beside what came last."""
        for kind in kinds:
            fewer = self.trials.prove(tuple(change for change in found.changes if not isinstance(change, kind)))
            found = fewer if fewer and fewer.whole else found

    def _with_less_load(self, ground: Tried) -> None:
        """Dropping load is simpler than cutting it as needed, but can leave a surplus."""
        net, percent = self.trials.given.net, self._least(ground).less_load()
        if percent and not _better(ground, self._on(ground, (LessLoad.of(net, percent, False),))).whole:
            self._topped_up(ground, (LessLoad.of(net, percent, True),))

    def _topped_up(self, ground: Tried, more: Changes) -> Tried:
        """A plan with reserve rules may lean on what is new and let its own reserve go, unless it is told to hold."""
        found = _better(ground, tried := self._on(ground, more))
        leans = self.trials.is_scheduled and self.trials.given.options.reserve and not self.is_held
        if tried and leans and not tried.whole and self.holding not in tried.changes:
            found = _better(found, self._on(tried, (self.holding,)))
        # Without that, the sizes must fit the dispatch that they bring about.
        for _ in range(MOST_ENLARGEMENTS if leans else 0):
            if not tried or tried.whole or self.holding in tried.changes:
                break
            more = self._least(replace(ground, readiness=tried.readiness)).enlarged(more)
            found = _better(found, tried := self._on(ground, more))
        return found

    def _on(self, ground: Tried, more: Changes) -> Tried | None:
        return self.trials.prove((*ground.changes, *more)) if more else None

    def _least(self, ground: Tried, whole: bool = False) -> Least:
        whole = whole or (bool(ground.changes) and self._budget() < np.inf)
        return Least(self.trials, self.system, ground, whole=whole)

    def _budget(self) -> float:
        """The investment that costs as much as the cheapest whole remedy so far. Infinite if there is none."""
        prices, net = RemedyPrices(), self.trials.given.net
        costs = [
            sum(change.investment(net, prices) for change in tried.changes) + self._added(tried) / prices.yearly(1)
            for tried in self.trials.proven
            if tried.whole and tried.readiness.plan.ok and not any(change.concedes for change in tried.changes)
        ]
        return min(costs, default=np.inf)

    def _islands_of(self, tried: Tried) -> System:
        asked = Islanding.of(internals(tried.readiness.plan), self.trials.screened_question)
        return asked.system if self.seamless else asked.later.system

    @property
    def _is_long(self) -> bool:
        return len(self.system.horizon) > MOST_STEPS_IN_VAIN

    def _is_worth_holding(self, tried: Tried) -> bool:
        """A plan that misses its rule least takes many times as long as one that meets it."""
        system = self._islands_of(tried)
        formless = system.islanded.by_zone(system.elements.grid_forming) == 0
        if (has_critical(system) & formless).any(axis=1).all():
            return False
        rule = RideThrough(self.question.hours, self.question.transition, self.question.priority)
        held = replace(
            internals(tried.readiness.plan).inputs, options=replace(self.trials.given.options, reserve=[rule])
        )
        return not (self._is_long and failing_days(replace(held, system=system), Spread()))

    def _worth_showing(self) -> list[Tried]:
        """The best of each kind, if it does more than any part of it. Beside a whole remedy, no partial combination."""
        known, kinds = [self.trials.as_it_is, *self.trials.proven], dict[tuple[type, ...], Tried]()
        is_solved = self._budget() < np.inf
        for tried in sorted(self.trials.proven, key=lambda one: (len(one.failing), len(str(one.changes)))):
            parts = [len(other.failing) for other in known if set(other.changes) < set(tried.changes)]
            if len(tried.failing) < min(parts) and (tried.whole or len(tried.changes) == 1 or not is_solved):
                kinds.setdefault(tuple(map(type, tried.changes)), tried)
        return list(kinds.values())

    def _added(self, tried: Tried) -> float:
        """To the cost of a year's operation. Two plans that are both within the gap of the least differ by chance."""
        old, new = _yearly_cost(self.trials.counterpart(tried)), _yearly_cost(tried.readiness.plan)
        return 0.0 if abs(new - old) <= self.trials.given.options.gap * abs(old) else float(np.nan_to_num(new - old))

    def _remedy(self, tried: Tried) -> Remedy[Readiness]:
        readiness, ready_steps = tried.readiness, len(self.system.horizon) - len(tried.failing)
        verdict = partial(self.in_full, readiness.plan, self.question._replace(transition=readiness.transition))
        changes = tuple(
            replace(one, transition=readiness.transition) if isinstance(one, Holding) else one for one in tried.changes
        )
        return Remedy(changes, verdict, ready_steps, tried.whole, readiness.plan.ok, self._added(tried))


def _better(known: Tried, tried: Tried | None) -> Tried:
    return tried if tried and len(tried.failing) < len(known.failing) else known


def _yearly_cost(plan: Plan) -> float:
    system = internals(plan).system
    yearly = yearly_costs([plan.costs], [8760 / (len(system.horizon) * system.horizon.step_h)])
    return float(with_monthly_peaks(yearly, system, [(system.ties, plan["ext_grid", "p_mw"].to_numpy())]).sum())
