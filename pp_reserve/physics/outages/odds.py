"""The odds that critical load is served, for an outage from each start and for each duration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.outages.histories import Chance, Histories
from pp_reserve.physics.outages.outage import FailingStepper
from pp_reserve.progress import counted, report
from pp_reserve.system.islands.subintervals import INSTANT_H

# What is cheap for a whole plan: histories x sub-intervals, and power flows x their buses and elements.
CHEAP_HISTORIES, CHEAP_FLOW_CELLS = 5_000_000, 15_000_000
MOST_CELLS_AT_ONCE, MOST_FOR_A_START = 2_500_000, 20_000
SAMPLES = (50, 100, 200, 500, 1000, 2000, 5000, 10_000)


class Odds(NamedTuple):
    """Start x duration."""

    served: Floats
    lost_mwh: Floats
    samples: Floats  # 0 where it is exact
    lost_variance: Floats  # of the estimate


def odds(
    outage: FailingStepper,
    planned_mw: Floats,
    failed: Mask,
    durations_h: Floats,
    samples: int | None,
    random: np.random.Generator,
) -> Odds:
    """By start, `planned_mw` has the elements' powers, and `failed` says that the islanding itself fails.

    Each duration ends with a sub-interval. With no `samples`, there are as many as are cheap for all steps of the plan.
    """
    run, book, count, steps = outage.run, outage.book, len(failed), outage.run.period
    found, failures = Odds(*np.zeros((4, count, len(durations_h)))), min(outage.failures_within(run.end_h[-1]), 1)
    affordable = min(CHEAP_HISTORIES / (steps * len(run)), MOST_FOR_A_START)
    samples = samples or max(SAMPLES[0], *(own for own in (0, *SAMPLES) if own * failures <= max(affordable - 1, 0)))
    most = max(affordable, 1 + samples * failures)  # histories for each start
    at_once = max(int(MOST_CELLS_AT_ONCE / (len(book.fleet.columns) + 10) / (most if failures else 1)), 1)
    ending = np.searchsorted(run.end_h, durations_h - INSTANT_H)
    for chosen in counted(np.array_split(np.arange(count), -(-count // at_once)), "part"):
        chance, rows, flows_at_first = Chance(random), outage.histories(chosen), book.states.count
        rows.failed = failed[chosen]
        if 2.0 ** min(int(np.count_nonzero(outage.out_rate)), 60) > most:
            rows = chance.begin_sampling(rows, samples)
        rows = outage.with_outages(rows, chance, planned_mw)
        rows = rows[np.argsort(rows.start, kind="stable")]
        for number in range(len(run)):
            flows = (book.states.count - flows_at_first) * book.size * steps / len(chosen)
            allowed = len(chosen) * (most if flows < CHEAP_FLOW_CELLS else min(most, 1 + samples / 10))
            if not chance.samples and may_outgrow(outage, rows, allowed):
                rows = chance.begin_sampling(rows, samples)
            rows = outage.through(rows, number, chance)
            if (ending == number).any():
                _note(rows, chosen, chance, ending == number, found)
            report(share=(number + 1) / len(run))
    return found


def may_outgrow(outage: FailingStepper, rows: Histories, allowed: float) -> bool:
    working = (~rows.out[:, outage.fragile]).sum(axis=1)
    return bool(outage.fragile.size) and (len(rows) > allowed or np.exp2(working.clip(0, 60)).sum() > 4 * allowed)


def _note(rows: Histories, chosen: Integers, chance: Chance, durations: Mask, found: Odds) -> None:
    def mean(values: Floats | Mask) -> Floats:
        return np.bincount(rows.start - chosen[0], rows.weight * values, len(chosen))[:, None] / chance.total

    cells, lost_mwh = (chosen[:, None], np.flatnonzero(durations)), mean(rows.lost_mwh)
    found.served[cells] = (1 - mean(rows.failed | ~rows.is_served)).round(14).clip(0)
    found.lost_mwh[cells], found.samples[cells] = lost_mwh, chance.samples
    if chance.samples:
        found.lost_variance[cells] = (mean(rows.lost_squared) - lost_mwh**2).clip(0) / chance.samples
