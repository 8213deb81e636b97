"""The peak charges of the ties: one for each tie and billing period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Integers
from pp_reserve.system.devices import Ties
from pp_reserve.system.horizon import Horizon

# The billing period of a peak that is charged once. Calendar months have their own numbers, above it.
ONCE = 0


def months(times: pd.DatetimeIndex) -> Integers:
    """The month that each step begins in, by the times' own clock."""
    return np.asarray(12 * times.year + times.month, dtype=int)


def is_monthly(ties: Ties) -> bool:
    return bool((ties.billing_period[0] != ONCE).any())


def running_peaks_mw(period: Integers, p_mw: Floats) -> tuple[Floats, Floats]:
    """Step x tie: the highest power in the step's billing period up to that step, and from it on."""
    so_far, ahead = np.empty((2, *p_mw.shape))
    for tie, periods in enumerate(period.T):
        for own in np.unique(periods):
            steps = np.flatnonzero(periods == own)
            so_far[steps, tie] = np.maximum.accumulate(p_mw[steps, tie])
            ahead[steps[::-1], tie] = np.maximum.accumulate(p_mw[steps[::-1], tie])
    return so_far, ahead


def peak_reached_mw(ties: Ties, p_mw: Floats, period: Integers) -> Floats:
    """By tie: the highest of these first steps' imports that counts in its `period`, or else 0."""
    steps = slice(len(p_mw))
    reached = np.maximum(p_mw, ties.initial_peak_mw[steps])
    return np.asarray(np.where(ties.billing_period[steps] == period, reached, 0.0).max(axis=0))


@dataclass(frozen=True, eq=False)
class Bills:
    """By charge, in the order of period and then tie."""

    keys: Integers
    price_per_mw: Floats
    initial_mw: Floats
    tie: Integers
    first_step: Integers
    steps: Integers  # how many it covers

    @classmethod
    def of(cls, ties: Ties) -> Bills:
        keys, first, count = np.unique(_keys(ties), return_index=True, return_counts=True)
        step, tie = np.divmod(first, max(len(ties), 1))
        return cls(keys, ties.peak_price_per_mw[tie], ties.initial_peak_mw[step, tie], tie, step, count)

    def covering(self, ties: Ties) -> Integers:
        """Step x tie: its charge. These may be the same ties over some of the steps."""
        return np.searchsorted(self.keys, _keys(ties))

    def times_a_year(self, horizon: Horizon) -> tuple[Floats, Floats]:
        """How often a year each is paid above its initial peak, and how often in full.

        A tie's months share twelve charges, by how much of each the steps cover. An initial peak eases only one.
        """
        times = np.ones(len(self.keys))
        for tie in np.unique(self.tie):
            own = self.tie == tie
            if self.keys[own][0] != tie:  # as it is for ONCE
                covered = self.steps[own] / pd.DatetimeIndex(horizon.times[self.first_step[own]]).days_in_month
                times[own] = 12 * covered / np.sum(covered.to_numpy())
        eased = np.where(self.initial_mw > 0, np.minimum(times, 1), times)
        return eased, times - eased


def _keys(ties: Ties) -> Integers:
    return ties.billing_period * len(ties) + np.arange(len(ties))
