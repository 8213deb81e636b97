"""The one judge of an event's first moment: does corrective redispatch within the reserve hold every limit?"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.deployment import Cases, Deployment, still_formed
from pp_reserve.physics.redispatch import Redispatch, redispatched
from pp_reserve.physics.rule_based import SteadyState
from pp_reserve.system.islands.islanding import unformed
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.verdict import Verdict

# (area, planned, cases) -> the best set points, NaN for none; and the cases shown to have none.
Search = Callable[[System, Dispatch, Cases], tuple[Dispatch, Mask]]


@dataclass(eq=False)
class Assessment:
    """By case."""

    cases: Cases
    verdict: Integers
    dispatch: Dispatch  # the set points that hold, or else the nearest miss
    violation: Floats  # of those, in the units of `LimitViolation`; infinite where it was not measured
    given: Mask  # they are the known ones
    found: SteadyState  # where the rules and the redispatch ended; nothing is ok for a case that they did not get
    redispatch: Redispatch | None  # of the cases in `moved_rows`
    moved_rows: Integers

    @property
    def holds(self) -> Mask:
        return np.asarray(self.verdict == Verdict.YES)


def secure(
    area: System,
    planned: Dispatch,
    cases: Cases,
    scale_mw: float,
    known: Dispatch | None = None,
    start: Dispatch | None = None,
    search: Search | None = None,
    *,
    quick: Mask | bool = False,
    with_fuel: bool = True,
) -> Assessment:
    """Each means gets the cases that those before left open: `known` set points, rules, a bound, and optimisation.

    `known` is NaN for a case that has none. The rules begin at `start`, each case's power flow without its error.
    `quick` cases stop at the bound. Leave out the fuel network only where all reserve is known to have its fuel.
    """
    deployment, count = Deployment.of(area, planned, cases, scale_mw), len(cases)
    best, violation = deployment.before.map(np.copy), np.full(count, np.inf)
    state, is_full = SteadyState.unflown(deployment.task.system, best.map(np.copy)), ~np.broadcast_to(quick, count)
    state.broken[:] = True
    dark = unformed(area, planned)[cases.step] if cases.islanded else ~still_formed(area, planned, cases)
    formed = ~dark.any(axis=1)
    possible = formed & ~deployment.is_stuck

    def offer(rows: Integers, dispatch: Dispatch) -> None:
        """A power flow tells whether these set points are better than the best so far."""
        if (rows := rows[has := has_set_points(dispatch)]).size:
            flow, own = deployment.at(rows).flown(dispatch.take(has), with_fuel)
            keep(rows, flow.dispatch, own, own < violation[rows])

    def keep(rows: Integers, dispatch: Dispatch, own: Floats, chosen: Mask) -> None:
        best.put(rows[chosen], dispatch.take(chosen))
        violation[rows[chosen]] = own[chosen]

    def offer_state(rows: Integers, found: SteadyState) -> None:
        """These have had their power flow. One that fails needs another only to be compared."""
        proven = found.ok & possible[rows] & (not (with_fuel and area.fuel_network))
        alone = ~found.ok & ~is_full[rows] & np.isinf(violation[rows])
        keep(rows, found.dispatch, np.where(proven, 0.0, np.inf), proven | alone)
        offer(rows[~proven & ~alone], found.dispatch.take(~proven & ~alone))

    if known is not None:
        offer(np.arange(count), known)
    given, better = violation == 0, None
    if (rows := np.flatnonzero(~given)).size:
        state.put(rows, found := deployment.at(rows).by_rules(start and start.take(rows), cases.error_mw[rows]))
        possible &= ~state.lacking
        offer_state(rows, found)
    if (moved_rows := np.flatnonzero(state.broken & ~given & possible & is_full)).size:
        better = redispatched(deployment.at(moved_rows), state.dispatch.take(moved_rows))
        state.put(moved_rows[better.found.ok], better.found.take(np.flatnonzero(better.found.ok)))
        state.was_violated[moved_rows] = True
        offer_state(moved_rows, better.found)
    if search and (rows := np.flatnonzero((violation > 0) & possible & is_full)).size:
        searched, ruled_out = search(area, planned, cases[rows])
        offer(rows, searched)
        if (near := (violation[rows] > 0) & ~ruled_out & has_set_points(searched)).any():
            offer_state(rows[near], deployment.at(rows[near]).by_rules(searched.take(near)))
        possible[rows[ruled_out]] = False
    state.broken[~formed] = True
    verdict = np.select([(violation == 0) & formed, possible], [Verdict.YES, Verdict.UNPROVEN], Verdict.NO)
    return Assessment(cases, verdict, best, violation, given, state, better, moved_rows)


def has_set_points(dispatch: Dispatch) -> Mask:
    return np.asarray(~np.isnan(dispatch.p_mw).any(axis=1))
