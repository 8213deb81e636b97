"""The ways in which an island may be run: which tiers it keeps, and which switches it operates.

Each is one more question to the one judge. A step survives if it does in any of them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_reserve.adapters.island_switching import SwitchStates, switch_states
from pp_reserve.adapters.network.islands import with_islands
from pp_reserve.arrays import Floats, Integers, Mask, sum_by
from pp_reserve.errors import held_warnings
from pp_reserve.physics.islands.bound import VOLTAGE_RELIEF
from pp_reserve.physics.islands.energy_bound import energy_bound
from pp_reserve.security.autonomy import Optimises
from pp_reserve.security.criteria.criterion import Criterion
from pp_reserve.security.islanding import Islanding
from pp_reserve.security.not_judged import Gap
from pp_reserve.security.survival import Judge, Survival, criteria_for, criteria_of
from pp_reserve.system.islands.moments import Moment, Starts, moments_of_steps
from pp_reserve.system.islands.subintervals import INSTANT_H
from pp_reserve.system.islands.switched import Switchings, switching_h, switching_words, switchings_of, with_switchings
from pp_reserve.system.system import Sizes, System
from pp_reserve.system.tanks import Tanks
from pp_reserve.system.tiers import Tiers
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.system.verdict import Verdict
from pp_reserve.text import duration_words

# None stands for all tiers.
Priority = int | None


class Judged(NamedTuple):
    """The steps for which this is the best way that was found."""

    judge: Judge
    steps: Integers
    found: Survival


class Alternatives:
    """Of one question. Each is read from the net when it is first needed."""

    def __init__(self, asked: Islanding) -> None:
        self.asked, self.tiers = asked, asked.system.feature(Tiers)
        self._known: dict[tuple[Priority, Switchings], Islanding] = {(self.last, switchings_of(asked.system)): asked}
        self._criteria: dict[Islanding, list[Criterion]] = {}
        self._columns: dict[Islanding, dict[str, Floats]] = {}
        self._states: dict[Priority, SwitchStates] = {}
        self._joined: dict[Priority, Islanding] = {}

    @cached_property
    def priorities(self) -> list[Priority]:
        """Those that are asked for, the first first."""
        return [*(self.tiers.priorities if self.tiers else ())] or [self.asked.question.priority]

    @property
    def last(self) -> Priority:
        return self.priorities[-1]

    def of(self, priority: Priority, switchings: Switchings = ()) -> Islanding:
        if (key := (priority, switchings)) not in self._known:
            question = self.asked.question._replace(priority=priority, switchings=switchings)
            with held_warnings():  # the question itself has given them
                self._known[key] = Islanding.of(self.asked.planned, question)
        return self._known[key]

    def criteria(self, asked: Islanding) -> list[Criterion]:
        if asked not in self._criteria:
            self._criteria[asked] = criteria_of(asked)
        return self._criteria[asked]

    def columns(self, judge: Judge) -> dict[str, Floats]:
        """The criteria's figures by step of the plan. They are worked out once for all of its parts."""
        if (asked := judge.asked) not in self._columns:
            criteria = criteria_for(asked, judge.criteria, asked.first or asked.later)
            self._columns[asked] = {name: values for one in criteria for name, values in one.columns().items()}
        return self._columns[asked]

    def number(self, asked: Islanding) -> int:
        """Its position in `each(last)`."""
        return next(number for number, way in enumerate(self.each(self.last)) if self._known.get(way) is asked)

    @cached_property
    def tanks(self) -> Tanks:
        """Those that any of the islands may draw on."""
        return self.of(self.last, self.states(self.last).main[-1]).runs()[0].tanks

    def states(self, priority: Priority) -> SwitchStates:
        if priority not in self._states:
            planned, question, system = self.asked.planned, self.asked.question, self.asked.system
            if self.tiers:
                system = system.with_feature(replace(self.tiers, served=self.tiers.up_to(priority)))
            timing = question.hours, question.is_seamless, planned.options.sustain_h
            self._states[priority] = switch_states(planned.inputs.net, system, self.asked.opened, *timing)
        return self._states[priority]

    def each(self, priority: Priority) -> Iterator[tuple[Priority, Switchings]]:
        """A later tier may stay on to take a surplus. Of the earlier tiers, that has been tried with the last."""
        later = self.tiers.priority[self.tiers.can_be_critical & ~self.tiers.served] if self.tiers else np.empty(0)
        for kept in [priority, *np.unique(later).tolist() * (priority == self.last)]:
            yield from ((kept, own) for own in self.states(kept).each)

    def best(self, priority: Priority, steps: Integers, optimiser: Optimises, in_full: bool) -> list[Judged]:
        """A step that fails in every way has the one with which it lasts longest, among those that were run."""
        ways, states = list(self.each(priority)), self.states(priority)
        tried: list[Judged] = []
        verdict, judges = np.full(len(steps), Verdict.NO), dict[Islanding, Judge]()

        def judge_of(way: tuple[Priority, Switchings]) -> Judge:
            asked = self.of(*way)
            return judges.setdefault(asked, Judge(asked, self.criteria(asked), optimiser))

        def run(judge: Judge, chosen: Mask) -> None:
            if chosen.any():
                tried.append(Judged(judge, steps[chosen], judge.survival(steps[chosen], in_full, hasty=not in_full)))
                verdict[chosen] = np.maximum(verdict[chosen], tried[-1].found.verdict)

        # These are run even where they must fail, to tell for how long the island lasts.
        for way in (main := [(priority, own) for own in states.main]):
            run(judge_of(way), verdict < Verdict.YES)
        if (hopeful := verdict < Verdict.YES).any() and (len(ways) > len(main) or not states.leaves_none_out):
            hopeful[hopeful] = ~self.lacks_supply(priority, moments_of_steps(self.asked.system, steps[hopeful], 0), 2)
            for way in (way for way in ways if way not in main):
                if (chosen := hopeful & (verdict < Verdict.YES)).any():
                    chosen[chosen] = ~judge_of(way).rules_out(steps[chosen])
                    run(judge_of(way), chosen)
            verdict[hopeful & (verdict == Verdict.NO) & (not states.leaves_none_out)] = Verdict.UNPROVEN
        if slow := states.untried or states.too_slow:
            said = f"; to {switching_words(slow, self.asked.system.names)} takes {duration_words(switching_h(slow))}"
            whose = "is not tried, since not all load may wait so long" if states.untried else "is too long to wait"
            for one in tried:
                one.found.cause[one.found.cause != ""] += f"{said}, which {whose}"
        return _best_of(tried, steps, verdict, priority)

    def lacks_supply(self, priority: Priority, chosen: list[Moment], together: int = 1) -> Mask:
        """By so many moments together: power or energy is short even with all switches closed and no network."""
        if priority not in self._joined:
            asked, net = self.of(priority, self.states(priority).main[-1]), self.asked.planned.inputs.net
            system = with_switchings(asked.system, self.states(priority).all_closed)
            self._joined[priority] = replace(asked, system=with_islands(net, system, asked.opened, False))
        asked, found = self._joined[priority], np.ones(len(chosen), dtype=bool)
        starts, net = Starts.of(asked.system, asked.dispatch, chosen), asked.planned.inputs.net
        for run in asked.runs():
            islands, lacks = run.islands, np.zeros(len(starts), dtype=bool)
            relief_mw = _relief_mw(islands, any(len(net[table]) for table in ("shunt", "ward", "xward")))
            for island in np.flatnonzero(islands.live.any(axis=0)).tolist():
                loss_mw = -relief_mw[run.steps(starts.boundary), island]
                bound = energy_bound(run, starts, loss_mw, island, 1, Sizes.full(islands), proof=True)
                lacks |= bound.lacking_mwh > RELATIVE_TOLERANCE * asked.system.scale_mw
            found &= lacks
        return np.asarray(found.reshape(-1, together).any(axis=1))

    def not_judged(self) -> list[Gap]:
        states = self.states(self.last)
        text = f"Further states of the operable switches: at most {len(states.each)} were tried."
        found = [Gap(text)] * (not states.is_complete)
        if slow := states.untried:
            words, lasting = switching_words(slow, self.asked.system.names), duration_words(switching_h(slow))
            found.append(Gap(f"Switching after the first load is back: to {words} takes {lasting}, and is not tried."))
        return found


def _relief_mw(islands: System, has_impedances: bool) -> Floats:
    """Step x island: what a low voltage, or a feeder that is dropped with its shunts, might spare."""
    network = islands.network
    needless_mw = sum_by(network.fixed_mw.clip(0) * ~network.draws, network.zone_of_bus, islands.zones)
    varying_mw = np.abs(islands.fixed_mw) * has_impedances
    varying_mw += np.abs(islands.by_zone(islands.loads.p_max_mw, "loads")) * islands.loads.depend_on_voltage
    return np.asarray(needless_mw[network.state_of_step] + VOLTAGE_RELIEF * varying_mw)


def _best_of(tried: list[Judged], steps: Integers, verdict: Integers, priority: Priority) -> list[Judged]:
    """Among equals the first, which operates the fewest switches.

    Of those that never get going it is the last, since the cause is the truer for what else has been tried.
    """
    merit = np.full((len(tried), len(steps)), -np.inf)
    for number, (judge, chosen, found) in enumerate(tried):
        keeps_more = (judge.asked.question.priority or 0) > (priority or np.inf) and judge is not tried[0].judge
        failing = -1.0 if keeps_more else np.where(found.hours > 0, found.hours, number * INSTANT_H)
        merit[number, np.searchsorted(steps, chosen)] = np.where(found.verdict == Verdict.YES, np.inf, failing)
    best, found_best = merit.argmax(axis=0), []
    for number, (judge, chosen, found) in enumerate(tried):
        places = np.searchsorted(steps, chosen)
        if (wins := best[places] == number).any():
            found_best.append(Judged(judge, chosen[wins], replace(found.take(wins), verdict=verdict[places[wins]])))
    return found_best
