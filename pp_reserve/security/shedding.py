"""An island sheds in order: a later tier is served for as long as that costs no earlier one any of its hours."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_reserve.arrays import Floats, Integers, Labels, Mask
from pp_reserve.physics.islands.dispatch_book import DispatchBook
from pp_reserve.physics.islands.simulation import Attempts, simulate
from pp_reserve.progress import report
from pp_reserve.security.alternatives import Alternatives, Judged
from pp_reserve.security.autonomy import Optimises
from pp_reserve.security.survival import Judge
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import SheddingStarts, Starts
from pp_reserve.system.islands.pickup import latest_h
from pp_reserve.system.tiers import Tiers
from pp_reserve.system.verdict import Verdict
from pp_reserve.text import lasted_words

# A tier is shed at a multiple of one of these: the longest that divides the hours into at least so many parts.
GRIDS_MIN, LEAST_PARTS = (1 / 60, 1, 5, 15, 60), 300
ROUND_OFF_H = 1e-6


class Shedding:
    """Runs that begin with all tiers of the judge's question, and shed the later ones at given times."""

    def __init__(self, judge: Judge, share: float = 0) -> None:
        self.judge, self.asked, self.share = judge, judge.asked, share

    @cached_property
    def run(self) -> IslandRun:
        """With the longest interruption, which is the likeliest to do."""
        asked = self.asked
        timing = asked.question.hours, asked.planned.options.response_h, asked.interruptions_h[-1]
        return IslandRun.of(asked.system, *timing, self.share, sheds=True)

    @cached_property
    def book(self) -> DispatchBook:
        return self.judge.book_for(self.run)

    def attempts(self, starts: Starts, served_h: Floats) -> Attempts:
        """`served_h` is start x tier, the first first. That one is never shed, and its hours are aimed at."""
        shed_h = np.where(served_h < served_h[:, :1], served_h + self.run.start_h[0], np.inf)[:, :0:-1]
        shedding = SheddingStarts(**vars(starts), shed_h=shed_h)
        return simulate(self.book, self.run, shedding, lambda rows: served_h[rows, 0])

    def longest_h(self, starts: Starts, earlier_h: Floats, alone_h: Floats) -> Floats:
        """By start, for the last tier, by bisection. `alone_h` is how long it lasts if nothing is shed."""
        parts = 60 * self.asked.question.hours / np.array(GRIDS_MIN)
        grid_h = GRIDS_MIN[max(int((parts >= LEAST_PARTS).sum()) - 1, 0)] / 60
        most_h = np.minimum(alone_h, earlier_h[:, -1])
        low, high = np.zeros(len(starts)), np.ceil(most_h / grid_h - ROUND_OFF_H)

        def holds(rows: Integers, hours: Floats) -> Mask:
            report("shedding the later tiers")
            found = self.attempts(starts[rows], np.column_stack([earlier_h[rows], hours]))
            return np.asarray(found.hours >= earlier_h[rows, 0] - ROUND_OFF_H)

        # A tier that ends for lack of power has cost the others nothing.
        is_whole = (most_h <= 0) | (alone_h >= earlier_h[:, 0] - ROUND_OFF_H)
        if (rows := np.flatnonzero(~is_whole)).size:
            is_whole[rows] = holds(rows, most_h[rows])
        while (rows := np.flatnonzero(~is_whole & (high - low > 1))).size:
            middle = (low[rows] + high[rows]) // 2
            lasts = holds(rows, middle * grid_h)
            low[rows[lasts]], high[rows[~lasts]] = middle[lasts], middle[~lasts]
        return np.where(is_whole, most_h, low * grid_h).round(6)


@dataclass(frozen=True, eq=False)
class InOrder:
    """Step x tier, the first first. Each tells of the tiers up to that one."""

    judged: list[list[Judged]]  # by tier, of the steps in which no later one is ready
    verdict: Integers
    hours: Floats
    back_h: Floats
    cause: Labels

    @classmethod
    def of(cls, ways: Alternatives, steps: Integers, optimiser: Optimises, in_full: bool = True) -> InOrder:
        """Unless it is `in_full`, only the last tier is judged."""
        priorities = ways.priorities if in_full else [ways.last]
        shape, judged = (len(steps), len(priorities)), list[list[Judged]]()
        verdict, (hours, back_h), cause = np.full(shape, Verdict.NO), np.zeros((2, *shape)), np.full(shape, "", object)
        for tier in reversed(range(len(priorities))):
            left = steps[verdict[:, tier] < Verdict.YES]
            judged.insert(0, ways.best(priorities[tier], left, optimiser, in_full) if left.size else [])
            for judge, own, found in judged[0]:
                cells = np.searchsorted(steps, own), slice(tier + 1)
                verdict[cells] = np.maximum(verdict[cells], found.verdict[:, None])
                hours[cells], cause[cells] = found.hours[:, None], found.cause[:, None]
                back_h[cells] = np.minimum(found.interruption_h[:, None], _latest_h(judge, priorities[: tier + 1]))
        for tier in range(1, len(priorities)):
            alone_h = hours[:, tier].copy()
            for one in judged[tier]:
                rows = np.searchsorted(steps, one.steps)
                hours[rows, tier] = served_h(one, hours[rows, :tier])
            for row in np.flatnonzero(hours[:, tier] < alone_h - ROUND_OFF_H):
                shed = f"it is shed after {lasted_words(hours[row, tier])} for the sake of earlier tiers"
                cause[row, tier] = f"{shed}; if it stays on, {cause[row, tier]}"
        return cls(judged, verdict, hours, back_h, cause)


def served_h(judged: Judged, earlier_h: Floats) -> Floats:
    """By step, from its worst moment: the hours of the last tier, where the earlier ones have these."""
    judge, _, found = judged
    hours, (autonomy, rows) = np.minimum(found.hours, earlier_h[:, -1]), found.moments[0]
    if (short := np.flatnonzero(found.hours < earlier_h[:, 0] - ROUND_OFF_H)).size:
        step = np.repeat(short, rows.shape[1])
        cases, twin = np.unique(np.column_stack([rows[short].ravel(), earlier_h[step]]), axis=0, return_inverse=True)
        start = cases[:, 0].astype(int)
        longest_h = Shedding(judge).longest_h(autonomy.starts[start], cases[:, 1:], autonomy.found.hours[start])
        np.minimum.at(hours, step, longest_h[twin.ravel()])
    return hours


def _latest_h(judge: Judge, priorities: list[int | None]) -> Floats:
    """By tier: how long the last of its own loads waits at most."""
    system = judge.asked.system
    if not (tiers := system.feature(Tiers)):
        return np.array([np.inf])
    own = [latest_h(system)[tiers.is_critical & (tiers.priority == priority)] for priority in priorities]
    return np.array([hours.max() if hours.size else np.inf for hours in own])
