"""The share of forecast errors for which the islands' reserve reaches the load.

The power flow finds how far the errors may go along each pattern that matters. Samples are then counted against those
bounds, so that thousands of them need only a few flows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, sum_by
from pp_reserve.physics.corrective import secure
from pp_reserve.physics.deployment import Cases
from pp_reserve.physics.ensemble_sensitivity import sensitivity_of
from pp_reserve.physics.error_sensitivity import Patterns
from pp_reserve.physics.flow.power_flow import scheduled_flow
from pp_reserve.physics.rule_based import SteadyState
from pp_reserve.system.system import Dispatch, System

# In standard deviations. Beyond the first lie three errors in a million.
FURTHEST, PRECISION = 4.5, 0.004
# Where the forecast itself fails, an error of one of these sizes may not.
ANCHORS = (0.25, -0.25, 1, -1, 2, -2, 3, -3)


def success_rates(
    area: System,
    planned: Dispatch,
    cases: Cases,
    start: Dispatch,
    holds: Mask,
    proven_sigmas: Floats,
    correlation: float,
    samples: int,
    seed: int,
) -> Floats:
    """By case. `start` serves each at the forecast where it `holds`, and `proven_sigmas` of error are known to pass."""
    sensitivity, rates = sensitivity_of(area, correlation), 1.0 * holds
    if not sensitivity.sigma_mw[cases.step].any():
        return rates
    whole, zone = sensitivity.of_zones(cases.step), area.zone[cases.step]
    case, island = np.nonzero(sum_by(whole.error_mw, zone, area.zones) > 0)
    inside, totals = zone[case] == island[:, None], len(case)
    patterns = Patterns(cases.step[case], 1.0 * inside, whole.error_mw[case] * inside)
    if (flown := np.flatnonzero(~np.isnan(start.p_mw).any(axis=1))).size:
        steps = cases.step[flown]
        flow = scheduled_flow(area.at(steps), start.take(flown))
        near, limit = sensitivity.within_reach(steps, sensitivity.margins(steps, flow), np.full(len(flown), FURTHEST))
        case = np.append(case, flown[near])
        patterns = Patterns.joined(patterns, sensitivity.of_limits(steps[near], limit))
    pattern = patterns.error_mw
    is_total, pool_only = np.arange(len(case)) < totals, np.zeros(len(case), dtype=bool)

    def attempt(rows: Integers, sigmas: Floats) -> SteadyState:
        erring = replace(cases[case[rows]], error_mw=sigmas[:, None] * pattern[rows])
        found = secure(
            area, planned, erring, area.scale_mw, None, start.take(case[rows]), quick=True, with_fuel=False
        ).found
        return replace(found, broken=found.broken & ~pool_only[rows])

    anchor = np.where(holds[case], 0.0, np.nan)
    for turn in (~is_total, is_total):
        for sigmas in ANCHORS:
            if (rows := np.flatnonzero(np.isnan(anchor) & turn)).size:
                anchor[rows[attempt(rows, np.full(len(rows), sigmas)).ok]] = sigmas
        # Where a local error mends what the forecast breaks, the whole island's error is bound by the reserve alone.
        pool_only[:] = is_total & ~holds[case] & np.isin(case, case[~is_total & ~np.isnan(anchor)])
    proven, furthest = (
        sensitivity.reach(patterns, sigmas).max(axis=2) * (sigmas > 0)
        for sigmas in (proven_sigmas[case] * holds[case], np.full(len(case), FURTHEST))
    )
    least, most = (
        _furthest(attempt, side, anchor, pattern, is_total, *ends)
        for side, *ends in zip((-1, 1), proven, furthest, strict=True)
    )
    # Where the forecast fails, errors in one island can mend only that one.
    for own in np.split(np.argsort(case, kind="stable"), np.flatnonzero(np.diff(np.sort(case))) + 1):
        # Every step gets the same draws. Else the worst of many steps would be the one with the unluckiest.
        drawn = sensitivity.sampled(patterns.take(own), samples, np.random.default_rng(seed))
        known = ~np.isnan(anchor[own])
        rates[case[own[0]]] = ((drawn <= most[own]) & (-drawn <= least[own]))[:, known].all(axis=1).mean() * known.any()
    return rates


def _furthest(
    attempt: Callable[[Integers, Floats], SteadyState],
    side: int,
    anchor: Floats,
    pattern: Floats,
    is_total: Mask,
    proven: Floats,
    furthest: Floats,
) -> Floats:
    """For each pattern, how many standard deviations hold on this side."""
    low, high = np.where(proven > 0, proven, side * anchor), furthest.copy()
    probe, rows, total_mw = high.copy(), np.flatnonzero(low < furthest), np.abs(pattern.sum(axis=1))
    by_network, least_over = np.zeros(len(anchor), dtype=bool), np.full(len(anchor), np.inf)
    while rows.size:
        found = attempt(rows, side * probe[rows])
        ok, failed = rows[found.ok], rows[~found.ok]
        low[ok], high[failed], by_network[failed] = probe[ok], probe[failed], ~found.short_mw[~found.ok].any(axis=1)
        # A lack of reserve tells by how much the error was too large, apart from the change in the losses.
        over = np.abs(found.short_mw).sum(axis=1) / np.maximum(total_mw[rows], 1e-300)
        # One that does not shrink with the error is only what the rules left over, and following it would creep.
        over *= over < least_over[rows] / 2
        least_over[rows[over > 0]] = over[over > 0]
        guess, middle = probe[rows] - over - PRECISION / 4, (low[rows] + high[rows]) / 2
        near = (over > 0) & (over < 0.1)
        high[rows[near]] = np.minimum(high[rows], guess + PRECISION / 2 + 0.1 * over)[near]
        probe[rows] = np.where(
            (over > 0) & (guess > low[rows]) & (guess < high[rows]),
            guess,
            (low[rows] + np.minimum(high[rows], 2 * middle - low[rows])) / 2,
        )
        rows = rows[high[rows] - low[rows] > PRECISION]
    # A lack of reserve is a bound on the whole island's error alone.
    return np.where((low >= furthest) | ~(is_total | by_network), np.inf, low)
