"""The verdict on a plan's steps: the first moment and the hours, from every moment at which islanding may come."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pp_reserve.arrays import Floats, Integers, Labels, Mask, Selection
from pp_reserve.features import hooks
from pp_reserve.physics.islands.bound import Bound
from pp_reserve.physics.islands.dispatch_book import DispatchBook
from pp_reserve.physics.islands.evidence import stored_runs
from pp_reserve.physics.islands.runs import Ending
from pp_reserve.progress import counted, part
from pp_reserve.security.autonomy import Autonomy, Optimises
from pp_reserve.security.causes import never_dark_words, run_causes, too_late_words
from pp_reserve.security.criteria.criterion import Criterion, CriterionHooks, findings, worse, worst_figures
from pp_reserve.security.criteria.forming import Forming
from pp_reserve.security.criteria.phases import SinglePhases
from pp_reserve.security.criteria.reserve import Reserve
from pp_reserve.security.islanding import Islanding
from pp_reserve.security.not_judged import Gap, of_any_outage
from pp_reserve.security.transition import Transition, judge_transition
from pp_reserve.system.islands.emergency import IslandRun, required_runs
from pp_reserve.system.islands.moments import Moment, Starts, moments_of_steps
from pp_reserve.system.rules.rule import ReserveRule
from pp_reserve.system.system import Dispatch
from pp_reserve.system.verdict import Verdict
from pp_reserve.text import lasted_words


def criteria_of(asked: Islanding, only_preconditions: bool = False) -> list[Criterion]:
    of_features = [kind for own in hooks("criterion", CriterionHooks) for kind in own.criteria]
    kinds: list[type[Criterion]] = [Forming, Reserve, *of_features, SinglePhases]
    return [kind(asked) for kind in kinds if kind.is_precondition or not only_preconditions]


def criteria_for(asked: Islanding, criteria: Sequence[Criterion], view: Islanding) -> Sequence[Criterion]:
    """Those of the same kinds, for the first instant of this question or for its later islands."""
    if view is asked:
        return criteria
    known = vars(view).setdefault("criteria", {})  # they refer to it, so no weak dictionary would let it go
    for kind in {type(one) for one in criteria} - known.keys():
        known[kind] = kind(view)
    return [known[type(one)] for one in criteria]


def rules_for(asked: Islanding) -> list[ReserveRule]:
    """Those that would make a plan meet the features' criteria."""
    return [rule for own in hooks("criterion", CriterionHooks) for rule in own.rules(asked)]


def left_open(asked: Islanding, criteria: Sequence[Criterion], survives: Mask, dark_h: float) -> list[Gap]:
    """By the criteria and the inputs, for a verdict by step whose longest interruption is `dark_h`."""
    question, views = asked.question, [asked.first] if asked.question.is_seamless else [asked.first, asked.later]
    criteria = [one for view in views if view for one in criteria_for(asked, criteria, view)]
    found, dark = (
        [gap for one in criteria for gap in one.not_judged(survives)],
        None if question.is_seamless else dark_h,
    )
    general = of_any_outage(asked.planned, asked.later.system, question.hours, bool(survives.any()), dark)
    return found + [gap for gap in general if not any(gap in one.answers for one in criteria)]


@dataclass(frozen=True, eq=False)
class Survival:
    """By step that was asked for. What tells of the hours is from its worst moment."""

    verdict: Integers
    cause: Labels  # empty where it survives
    by_network: Mask
    finding: Labels  # the criteria's, where one of them is the cause
    hours: Floats  # the question's, where it lasts
    interruption_h: Floats
    figures: dict[str, Floats]  # the worst of the criteria's
    first: Transition  # by step of the plan
    moments: list[tuple[Autonomy, Integers]]  # for each share of a step, with its rows by step x moment

    def take(self, rows: Selection) -> Survival:
        by_step: dict[str, Any] = {name: own[rows] for name, own in vars(self).items() if isinstance(own, np.ndarray)}
        figures = {name: values[rows] for name, values in self.figures.items()}
        return replace(self, **by_step, figures=figures, moments=[(one, own[rows]) for one, own in self.moments])


class Judge:
    """For one question. Without an `optimiser` it stops at the bound, and may leave a step unproven that would last."""

    def __init__(
        self, asked: Islanding, criteria: Sequence[Criterion] | None = None, optimiser: Optimises | None = None
    ) -> None:
        self.asked, self.optimiser, self.criteria = (
            asked,
            optimiser,
            criteria_of(asked) if criteria is None else criteria,
        )

    @cached_property
    def bound(self) -> Bound:
        return Bound(self.book_for(self.asked.runs()[0]))

    def book_for(self, run: IslandRun) -> DispatchBook:
        of_states = [one for one in criteria_for(self.asked, self.criteria, self.asked.later) if one.judges_states]
        return DispatchBook(run, self.asked.system.scale_mw, partial(_screen, of_states, run) if of_states else None)

    @property
    def first_criteria(self) -> Sequence[Criterion]:
        return criteria_for(self.asked, self.criteria, self.asked.first) if self.asked.first else []

    def first_moment(self, steps: Integers) -> Transition:
        """After an interruption there is none to judge, but for load that may not be dark at all."""
        search, first = self.optimiser.deployments if self.optimiser else None, self.asked.first
        found = judge_transition(first or self.asked, self.first_criteria, steps if first else steps[:0], search)
        if first and first is not self.asked:
            found.cause[found.cause != ""] = never_dark_words(first.system) + found.cause[found.cause != ""]
        return found

    def autonomy(self, chosen: list[Moment], share: float = 0) -> tuple[Autonomy, Integers]:
        """For the distinct states at these moments, with the row of each. Only the plan's own runs have been tried."""
        asked, system = self.asked, self.asked.system
        everyone = Starts.of(system, asked.dispatch, chosen)
        first, twin = everyone.distinct(system.units)
        found = Autonomy(self.bound, asked.runs(share), everyone[first])
        for planned in required_runs(system, asked.planned.options):
            for number, run in enumerate(found.runs):
                if (run.share, run.back_h) == (planned.share, planned.back_h):
                    own = [chosen[row] for row in first]
                    known = stored_runs(run, own, asked.planned.evidence, found.book.states, planned.end_h[-1])
                    if (rows := np.flatnonzero(known.known)).size:
                        found.by_known(number, rows, known[rows])
        return found, twin

    def rules_out(self, steps: Integers) -> Mask:
        """By step: whether a precondition or the bound shows that it fails, which takes no simulation."""
        asked = self.asked
        first = [one.at_islanding() for one in self.first_criteria if one.is_precondition]
        found = np.array([any(own[step] for own in first if own) for step in steps])
        if not found.all():
            autonomy, twin = self.autonomy(moments_of_steps(asked.system, steps[~found], 0))
            found[~found] = autonomy.is_ruled_out(np.arange(len(autonomy.starts)))[twin].reshape(-1, 2).any(axis=1)
        return found

    def survival(self, steps: Integers, in_full: bool = True, hasty: bool = False) -> Survival:
        """Unless it is `in_full`, the hours of a step are not followed once that has failed.

        If `hasty`, the hours, causes and interruptions are only rough.
        """
        first, judged = self.first_moment(steps), list[tuple[Autonomy, Integers]]()
        verdict = first.verdict[steps]
        with part("running the islands", 0.1, 0.6):
            for share in counted(self.asked.shares if self.asked.question.hours else [], "moment"):
                autonomy, twin = self.autonomy(moments_of_steps(self.asked.system, steps, share), share)
                rows = twin.reshape(len(steps), -1)
                wanted = (self._verdict(verdict, judged) > Verdict.NO) | (in_full and not share)
                wanted &= (self._verdict(verdict, judged) == Verdict.YES) | in_full | bool(self.optimiser)
                autonomy.by_policies(np.unique(rows[wanted]), longest=in_full, hasty=hasty)
                judged.append((autonomy, rows))
        with part("looking for a way to survive", 0.6):
            for autonomy, rows in judged if self.optimiser else ():
                assert self.optimiser is not None
                autonomy.by_optimisation(np.unique(rows[self._verdict(verdict, judged) > Verdict.NO]), self.optimiser)
            if self.optimiser and in_full and judged:
                judged[0][0].lengthen(np.unique(judged[0][1][verdict > Verdict.NO]), self.optimiser)
        return self._gathered(steps, first, judged)

    @staticmethod
    def _verdict(first: Integers, judged: list[tuple[Autonomy, Integers]]) -> Integers:
        return np.min([first, *(autonomy.verdict[rows].min(axis=1) for autonomy, rows in judged)], axis=0)

    def _gathered(self, steps: Integers, first: Transition, judged: list[tuple[Autonomy, Integers]]) -> Survival:
        count, asked, at_once = len(steps), self.asked, first.cause[steps] != ""
        figures = worst_figures(first.finding, steps[:, None])
        hours, dark_h = np.full(count, float(asked.question.hours)), np.zeros(count)
        cause, by_network, finding = first.cause[steps], first.by_network[steps], first.finding[steps]
        fails = np.zeros(count, dtype=bool)
        for autonomy, rows in judged:
            found, states = autonomy.found, autonomy.book.states
            words = run_causes(autonomy.runs[0], found, asked.system.scale_mw)
            words += "" if asked.question.is_seamless else too_late_words(asked.later.system, found)
            back_h = np.array([run.back_h for run in autonomy.runs])[autonomy.interruption] * (found.hours >= 0)
            own_figures = worst_figures(states.finding, found.runs.state) if autonomy.book.screen else {}
            for row in rows.T:
                dark_h = np.maximum(dark_h, back_h[row])
                worst = ~found.lasts[row] & (found.hours[row] >= 0) & (~fails | (found.hours[row] < hours))
                hours[worst], named = found.hours[row[worst]], np.flatnonzero(worst & ~at_once)
                cause[named] = [
                    f"critical load is served for {lasted_words(found.hours[one])} only: {words[one]}"
                    for one in row[named]
                ]
                by_network[named] = found.ending[row[named]] >= Ending.NETWORK
                finding[named], fails = states.finding[found.runs.last[row[named]]], fails | worst
                for name, values in own_figures.items():
                    figures[name] = worse(name)(figures.get(name, np.nan), values[row])
        verdict = self._verdict(first.verdict[steps], judged)
        return Survival(verdict, cause, by_network, finding, hours.round(6), dark_h, figures, first, judged)


def _screen(criteria: Sequence[Criterion], run: IslandRun, steps: Integers, dispatch: Dispatch) -> Labels:
    """The criteria know the steps of the plan, so they see each stage of the run by itself."""
    found, (stage, step) = np.full(len(steps), None), np.divmod(steps, run.period)
    for number in np.unique(stage).tolist():
        own = stage == number
        found[own] = findings(criteria, run.stages[number], step[own], dispatch.take(own))
    return found
