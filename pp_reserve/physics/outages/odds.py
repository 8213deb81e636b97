"""The odds that critical load is served, for an outage from each start and for each duration."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.outages.course import Course
from pp_reserve.physics.outages.dispatch_book import DispatchBook
from pp_reserve.physics.outages.fleet import Fleet
from pp_reserve.physics.outages.histories import Chance, Histories
from pp_reserve.physics.outages.policies import POLICIES
from pp_reserve.progress import counted, part, report
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.islands.stretches import INSTANT_H

# What is cheap: histories x stretches in all, and power flows x their buses and elements.
CHEAP_HISTORIES, CHEAP_FLOW_CELLS = 5_000_000, 15_000_000
MOST_CELLS_AT_ONCE, MOST_FOR_A_START = 2_500_000, 20_000
SAMPLES = (50, 100, 200, 500, 1000, 2000, 5000, 10_000)


@dataclass(frozen=True, eq=False)
class Odds:
    """Start x duration."""

    served: Floats
    lost_mwh: Floats
    samples: Integers  # 0 where it is exact
    lost_variance: Floats  # of the estimate
    policy: Integers  # by start


class Outages:
    """
    Args:
        planned_mw: Start x element.
        lost_at_once: By start: the islanding itself fails.
        grace_h, response_h: As for `Course`.
    """

    def __init__(
        self,
        run: IslandRun,
        starts: Starts,
        planned_mw: Floats,
        lost_at_once: Mask,
        grace_h: float,
        response_h: float | None,
        scale_mw: float,
    ) -> None:
        self.run, self.starts, self.lost_at_once, self.timing = run, starts, lost_at_once, (grace_h, response_h)
        self.planned_mw = planned_mw
        self.fleet = Fleet(run, takes_over=response_h is not None)
        self.book = DispatchBook(run, self.fleet, [one.policy for one in POLICIES], scale_mw)
        self.ends_h = run.start_h + run.length_h

    def odds(self, durations_h: Floats, samples: int | None, seed: int) -> Odds:
        """Each duration ends with a stretch. With no `samples`, there are as many as are cheap."""
        count, shape = len(self.starts), (len(self.starts), len(durations_h))
        with part("choosing the dispatch policy", 0.1, 0.3):
            policy = self._policies(durations_h)
        found = Odds(np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=np.int32), np.zeros(shape), policy)
        affordable = min(CHEAP_HISTORIES / (count * len(self.run)), MOST_FOR_A_START)
        failures = min(self.fleet.failures_within(self.ends_h[-1]), 1)
        samples = samples or max(
            SAMPLES[0], *(own for own in (0, *SAMPLES) if own * failures <= max(affordable - 1, 0))
        )
        most = max(affordable, 1 + samples * failures)  # histories for each start
        at_once = max(int(MOST_CELLS_AT_ONCE / (len(self.fleet.columns) + 10) / (most if failures else 1)), 1)
        course, random = Course(self.book, self.starts, policy, *self.timing), np.random.default_rng(seed)
        with part("running the outages", 0.3):
            for chosen in counted(np.array_split(np.arange(count), -(-count // at_once)), "part"):
                self._follow(course, chosen, Chance(random), samples, most, durations_h, found)
        return found

    def _follow(
        self,
        course: Course,
        chosen: Integers,
        chance: Chance,
        samples: int,
        most: float,
        durations_h: Floats,
        found: Odds,
    ) -> None:
        """Fill in the rows of these starts."""
        fleet, rows, flows_at_first = self.fleet, course.begun(chosen), self.book.worked_out
        rows.failed = self.lost_at_once[chosen]
        if 2.0 ** min(int(np.count_nonzero(fleet.out_rate)), 60) > most:
            rows = chance.begin_sampling(rows, samples)
        rows = course.with_outages(rows, chance, self.planned_mw)
        rows = rows[np.argsort(rows.start, kind="stable")]
        # A duration within the interruption counts as served if the supply comes back after it.
        back = np.searchsorted(self.ends_h, course.grace_h + INSTANT_H)
        ending = np.searchsorted(self.ends_h, durations_h - INSTANT_H)
        for number in range(len(self.run)):
            flows = (self.book.worked_out - flows_at_first) * self.book.size * len(self.starts) / len(chosen)
            allowed = len(chosen) * (most if flows < CHEAP_FLOW_CELLS else min(most, 1 + samples / 10))
            if not chance.samples and self._may_outgrow(rows, allowed):
                rows = chance.begin_sampling(rows, samples)
            rows = course.through(rows, number, chance)
            self._note(rows, chosen, chance, np.maximum(ending, back) == number, ending == number, found)
            report(share=(number + 1) / len(self.run))

    def _may_outgrow(self, rows: Histories, allowed: float) -> bool:
        if not self.fleet.fragile.size:
            return False
        working = (~rows.out[:, self.fleet.fragile]).sum(axis=1)
        return len(rows) > allowed or np.exp2(working.clip(0, 60)).sum() > 4 * allowed

    def _note(self, rows: Histories, chosen: Integers, chance: Chance, served: Mask, lost: Mask, found: Odds) -> None:
        """Into these columns."""

        def mean(values: Floats | Mask) -> Floats:
            return np.bincount(rows.start - chosen[0], rows.weight * values, len(chosen))[:, None] / chance.total

        if served.any():
            found.served[np.ix_(chosen, served)] = (1 - mean(rows.failed)).round(14).clip(0)
            found.samples[np.ix_(chosen, served)] = chance.samples
        if lost.any():
            found.lost_mwh[np.ix_(chosen, lost)] = lost_mwh = mean(rows.lost_mwh)
            if chance.samples:
                found.lost_variance[np.ix_(chosen, lost)] = (mean(rows.lost_squared) - lost_mwh**2).clip(
                    0
                ) / chance.samples

    def _policies(self, durations_h: Floats) -> Integers:
        """By start: the first that lasts for the most of the durations when nothing fails."""
        fleet, best = self.fleet, np.zeros(len(self.starts), dtype=int)
        switches, stores = bool(fleet.units.committable.any()), len(fleet.storage)
        if not (switches or stores) or not (chosen := np.flatnonzero(~self.lost_at_once)).size:
            return best
        reached, stranded = np.zeros((2, len(best), len(POLICIES)), dtype=int)
        reached[chosen, 0], stranded[chosen, 0] = self._unfailing(chosen, best[chosen], durations_h)
        stocked = np.isfinite(fleet.units.fuel_stock).any()
        for evenly in (False, True):  # those share no dispatch among the starts, and so are dear
            chosen = chosen[reached[chosen].max(axis=1) < len(durations_h)]
            left = stranded[chosen, reached[chosen].argmax(axis=1)] > 0
            worth = np.zeros((len(chosen), len(POLICIES)), dtype=bool)
            for number, one in enumerate(POLICIES):
                if number and one.evenly == evenly:
                    worth[:, number] = one.may_gain(switches, stores, bool(stocked), left)
            row, policy = np.nonzero(worth)
            if row.size:
                place = chosen[row], policy
                reached[place], stranded[place] = self._unfailing(*place, durations_h)
        return np.asarray(reached.argmax(axis=1))

    def _unfailing(self, chosen: Integers, policy: Integers, durations_h: Floats) -> tuple[Integers, Mask]:
        """How many of the durations these starts last by these policies, and whether stored energy is left then."""
        course = Course(self.book, self.starts[chosen], policy, *self.timing)
        rows, hours, stranded = (
            course.begun(np.arange(len(chosen))),
            np.zeros(len(chosen)),
            np.zeros(len(chosen), dtype=bool),
        )
        for number in range(len(self.run)):
            rows = course.through(rows, number, None)
            stranded[rows.start] = course.stranded(rows)
            if not len(rows := rows[np.flatnonzero(~rows.failed)]):
                break
            hours[rows.start] = self.ends_h[number] * (self.ends_h[number] > course.grace_h + INSTANT_H)
        return np.searchsorted(durations_h, hours + INSTANT_H), stranded
