"""The one judge of an island's hours: can critical load be served from this state for so long?"""

from __future__ import annotations

from functools import partial
from typing import Protocol

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.check.island_runs import judge_runs
from pp_reserve.physics.corrective import Search
from pp_reserve.physics.islands import policies
from pp_reserve.physics.islands.bound import Bound
from pp_reserve.physics.islands.dispatch_book import DispatchBook
from pp_reserve.physics.islands.economic import OptimalFlow
from pp_reserve.physics.islands.runs import Ending, Runs
from pp_reserve.physics.islands.simulation import Attempts, by_policy, simulate
from pp_reserve.progress import counted
from pp_reserve.security.causes import RUN_RULES
from pp_reserve.system.forming import charged
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.islands.subintervals import INSTANT_H
from pp_reserve.system.system import Dispatch
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.system.verdict import Verdict


class Optimises(Protocol):
    """The last stage of both judges. It lies above them, with the model's equations."""

    @property
    def deployments(self) -> Search: ...

    def optimal_flow(self, run: IslandRun) -> OptimalFlow: ...

    def whole_run(self, run: IslandRun, start: Starts, thrifty: bool) -> tuple[Dispatch | None, bool]: ...


class Autonomy:
    """Each stage gets the starts that those before left open: known set points, policies, a bound, optimisation.

    `runs` differ in their interruption alone, the shortest first. A start lasts if it does with any of them.
    """

    def __init__(self, bound: Bound, runs: list[IslandRun], starts: Starts) -> None:
        self.bound, self.book, self.runs, self.starts = bound, bound.book, runs, starts
        self.found = Attempts.none(self.book.states, len(starts))
        self.interruption = np.zeros(len(starts), dtype=int)  # the position among `runs` of the best run
        self.most_h = np.full((len(runs), len(starts)), np.inf)  # that any dispatch could last; infinite for enough
        self._asked = np.zeros((2, *self.most_h.shape), dtype=bool)  # the bound, without and with the network

    @property
    def verdict(self) -> Integers:
        found, states = self.found, self.book.states
        ruled_out = np.isfinite(self.most_h).all(axis=0)
        rows = np.flatnonzero(found.ending == Ending.CRITERION)
        ruled_out[rows] |= np.array([own.is_final for own in states.finding[found.runs.last[rows]]], dtype=bool)
        return np.select([found.lasts, ruled_out], [Verdict.YES, Verdict.NO], Verdict.UNPROVEN)

    def _improve(self, number: int, rows: Integers, other: Attempts) -> None:
        self.interruption[rows[self.found.improve(rows, other)]] = number

    def by_known(self, number: int, rows: Integers, known: Runs) -> Mask:
        """The checker and the criteria judge these runs of one interruption. Returns those that last."""
        run, states, book = self.runs[number], self.book.states, self.book
        judged = judge_runs(run, self.starts[rows], known, RELATIVE_TOLERANCE * book.scale_mw)
        first = judged.violations.sort_values("segment", kind="stable").drop_duplicates("run")
        ending, hours = np.zeros(len(rows), dtype=int), judged.hours
        lacks = np.where(np.isin(self.found.ending[rows], LACKS), self.found.ending[rows], _likeliest_lack(book))
        ending[first["run"]] = np.where(first["rule"].isin(RUN_RULES), Ending.NETWORK, lacks[first["run"]])
        since_h = known.edges_h[:, :-1] - run.start_h[0]
        sound = (known.state >= 0) & (since_h < hours[:, None] - INSTANT_H)
        used, states.charged[known.state[sound]] = np.unique(known.state[sound]), True
        np.logical_and.at(states.charged, known.state[sound], charged(run.islands, judged.spare_mwh[sound]))
        fails = sound & np.isin(known.state, used[book.fail_criteria(used)])
        hours, ending[fails.any(axis=1)] = (
            np.minimum(hours, np.where(fails, since_h, np.inf).min(axis=1)),
            Ending.CRITERION,
        )
        known = Runs(states, np.where(since_h <= hours[:, None] + INSTANT_H, known.state, -1), known.edges_h)
        self._improve(number, rows, Attempts(known, hours, ending, np.full(len(rows), policies.OPTIMISED), rows < 0))
        return ending == Ending.LASTS

    def by_policies(self, rows: Integers, longest: bool = True, hasty: bool = False) -> None:
        """Unless the `longest` run is wanted, a start that the bound rules out is left with that of the first policy.

        A longer interruption is tried only where it could last, or where the island has not got going.
        If `hasty`, only the verdict is wanted, so the longest interruption comes first: it is the likeliest to do.
        """
        for turn, (number, run) in enumerate(list(enumerate(self.runs))[:: -1 if hasty else 1]):
            own = rows = rows[~self.found.lasts[rows]]
            if turn:
                self._bounded(number, rows)
                own = rows[np.isinf(self.most_h[number, rows]) | (self.found.hours[rows] < run.back_h)]
            if own.size:
                aim_h = partial(self._aim_h, number, own, longest)
                self._improve(number, own, simulate(self.book, run, self.starts[own], aim_h, hasty))

    def is_ruled_out(self, rows: Integers) -> Mask:
        """By the bound alone, which takes no simulation."""
        for number in range(len(self.runs)):
            self._bounded(number, rows[np.isfinite(self.most_h[:number, rows]).all(axis=0)])
        return np.asarray(np.isfinite(self.most_h[:, rows]).all(axis=0))

    def _aim_h(self, number: int, rows: Integers, longest: bool, failing: Integers) -> Floats:
        self._bounded(number, rows[failing])
        self._bounded(number, rows[failing], self.book.optimal_flow)  # if there is one, most of its flows are known
        most_h = self.most_h[number, rows[failing]]
        return np.where(np.isinf(most_h) | longest, most_h, 0.0)

    def by_optimisation(self, rows: Integers, optimiser: Optimises) -> None:
        """Optimal power flows, which runs that overlap share, tighten the bound and the policies. Then whole runs,
        the nearest miss first.
        """
        for number, run in enumerate(self.runs):
            if run.networked and self._open(number, rows).size:
                self.book.optimal_flow = self.book.optimal_flow or optimiser.optimal_flow(run)
                self._bounded(number, self._open(number, rows), self.book.optimal_flow)
                for policy in policies.LEAST_LOSSES[: 1 + bool(len(self.book.fleet.storage))]:
                    if (own := self._open(number, rows)).size:
                        self._improve(number, own, by_policy(self.book, run, self.starts[own], policy))
        for number in reversed(range(len(self.runs))):
            own = self._open(number, rows)
            for row in counted(own[np.argsort(-self.found.hours[own], kind="stable")].tolist(), "search"):
                self._searched(number, row, optimiser, thrifty=False)

    def lengthen(self, rows: Integers, optimiser: Optimises) -> None:
        """Of runs that cannot last, those that the bound leaves a further step are optimised too."""
        step_h, rows = self.book.run.islands.horizon.step_h, rows[~self.found.lasts[rows]]
        most_h = self.most_h[-1, rows].clip(None, self.runs[-1].length_h.sum() - 1e-6)
        further = (most_h + INSTANT_H) // step_h > (self.found.hours[rows] + INSTANT_H) // step_h
        for row in rows[further & np.isfinite(self.most_h[-1, rows])].tolist():
            self._searched(len(self.runs) - 1, row, optimiser, thrifty=True)

    def _open(self, number: int, rows: Integers) -> Integers:
        return rows[(self.verdict[rows] == Verdict.UNPROVEN) & np.isinf(self.most_h[number, rows])]

    def _bounded(self, number: int, rows: Integers, optimal: OptimalFlow | None = None) -> None:
        asked = self._asked[int(optimal is not None), number]
        if (rows := rows[np.isinf(self.most_h[number, rows]) & ~asked[rows]]).size:
            asked[rows] = True
            self.most_h[number, rows] = self.bound.most_hours(self.runs[number], self.starts[rows], optimal)

    def _searched(self, number: int, row: int, optimiser: Optimises, thrifty: bool) -> None:
        run, start, states = self.runs[number], self.starts[[row]], self.book.states
        dispatch, is_lost = optimiser.whole_run(run, start, thrifty)
        if dispatch is not None:
            found = states.add(run.steps(start.boundary)[0], dispatch)
            self.by_known(
                number, np.array([row]), Runs(states, found[None], np.append(run.start_h, run.end_h[-1])[None])
            )
        if is_lost:  # it has been searched for, so nothing is left to lengthen
            self.most_h[number, row] = max(self.found.hours[row], 0.0)


LACKS = [Ending.SHORT, Ending.SURPLUS, Ending.EMPTY, Ending.FULL, Ending.NO_FUEL, Ending.DARK]


def _likeliest_lack(book: DispatchBook) -> Ending:
    return Ending.NO_FUEL if book.fleet.stocked.any() else Ending.EMPTY if len(book.fleet.storage) else Ending.SHORT
