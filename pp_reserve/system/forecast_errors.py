"""Forecast errors as they have been, in place of a normal distribution: an analogue ensemble for each step."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pp_reserve.arrays import Floats, Integers
from pp_reserve.system.feature_data import FeatureData
from pp_reserve.system.system import System

# Where elements without a history add normal errors, the ensemble is repeated until it has so many members.
LEAST_DRAWS = 2000


@dataclass(frozen=True, eq=False)
class ForecastErrors:
    """Past forecasts and what then happened, for `ChanceReserve(errors=)`.

    Both are profiles by time, in any form that `schedule` takes, and may have gaps. Only the `p_mw` of loads and sgens
    is read. An element that they leave out keeps the normal error of its column `forecast_error`.

    Args:
        forecast: Made as far ahead as the plan's own forecast.
        actual: In steps of the same length or shorter.
    """

    forecast: Any
    actual: Any

    def __repr__(self) -> str:
        return "ForecastErrors(...)"


@dataclass(frozen=True, eq=False)
class Past:
    """The periods for which every forecast and every actual value is known. Powers are as the profiles give them."""

    names: list[str]
    times: pd.DatetimeIndex
    period_h: float
    forecast_mw: Floats  # period x element
    actual_mw: Floats  # period x sample x element
    left_out: int  # periods with a forecast that lack some value

    @property
    def hours(self) -> float:
        """How many independent values it is taken to have: one an hour at most."""
        return len(self.times) * min(self.period_h, 1)

    @property
    def sample_times(self) -> pd.DatetimeIndex:
        return samples_of(self.times, pd.Timedelta(hours=self.period_h).round("s"), self.actual_mw.shape[1])

    @cached_property
    def error_mw(self) -> Floats:
        return (self.actual_mw - self.forecast_mw[:, None]).astype(np.float32)


def samples_of(starts: pd.DatetimeIndex, period: pd.Timedelta, parts: int) -> pd.DatetimeIndex:
    return starts.repeat(parts) + period / parts * np.tile(np.arange(parts), len(starts))


@dataclass(frozen=True, eq=False)
class Analogues:
    """For each step of the whole plan, the past periods that are most like it. The others are step x element."""

    past: Past
    periods: Integers
    factor: Floats  # from a past error to this step's
    low_mw: Floats  # no error takes an element out of its range
    high_mw: Floats

    @property
    def hours(self) -> float:
        return self.periods.shape[1] * min(self.past.period_h, 1)

    def errors_mw(self, step: int) -> Floats:
        """Member x element: the actual power less the forecast."""
        found = self.past.error_mw[self.periods[step]].reshape(-1, len(self.past.names)) * self.factor[step]
        return np.minimum(np.maximum(found, self.low_mw[step], out=found), self.high_mw[step], out=found)

    @cached_property
    def sigma_mw(self) -> Floats:
        """The root mean square, since reserve is held around the forecast and not around the mean."""
        return np.sqrt([np.square(self.errors_mw(step)).mean(axis=0, dtype=float) for step in range(len(self.periods))])


@dataclass(frozen=True, eq=False)
class ErrorHistory(FeatureData):
    analogues: Analogues
    step: Integers  # step x 1: its place in the whole plan


class Ensemble:
    """Equally likely errors of all of a system's elements together, as injections. Each has its `sigma_mw`."""

    def __init__(self, system: System, history: ErrorHistory, correlation: float) -> None:
        elements, names = system.elements, history.analogues.past.names
        self.system, self.history, self.correlation = system, history, correlation
        place = {name: number for number, name in enumerate(elements.names)}
        self._columns = np.array([column for column, name in enumerate(names) if name in place], dtype=int)
        self.known = np.array([place[name] for name in names if name in place], dtype=int)
        self._normal = np.setdiff1d(np.flatnonzero(elements.sigma_mw.any(axis=0)), self.known)
        count = history.analogues.periods.shape[1] * history.analogues.past.actual_mw.shape[1]
        self._repeats = -(-LEAST_DRAWS // count) if self._normal.size else 1
        self.size, self.elements = count * self._repeats, np.append(self.known, self._normal)

    @classmethod
    def of(cls, system: System, correlation: float) -> Ensemble | None:
        return cls(system, history, correlation) if (history := system.feature(ErrorHistory)) else None

    def members_mw(self, step: int) -> Floats:
        """Member x `elements`."""
        elements, analogues, row = self.system.elements, self.history.analogues, int(self.history.step[step, 0])
        sigma_mw = elements.sigma_mw[step] * elements.sign * (self.system.zone[step] >= 0)
        share = sigma_mw[self.known] / analogues.sigma_mw[row, self._columns].clip(1e-30)
        found = analogues.errors_mw(row)[:, self._columns] * share
        if not self._normal.size:
            return np.asarray(found)
        return np.hstack([np.tile(found, (self._repeats, 1)), self._draws * sigma_mw[self._normal]])

    def zones_mw(self, step: int) -> Floats:
        """Member x zone: its surplus."""
        return self.members_mw(step) @ (self.system.zone[step, self.elements, None] == np.arange(self.system.zones))

    def ends(self, values: Floats, sigmas: float) -> Floats:
        """(below, above) x column: how far from 0 the members go, where a normal error goes so many `sigmas`.

        Of n values and a new one, any may be the largest. So the new one is beyond the j-th largest in j of n + 1.
        """
        hours = self.history.analogues.hours
        beyond = int(max(ndtr(-sigmas) * (hours + 1) - 1, 0) / hours * len(values))
        ordered = np.partition(values, [beyond, len(values) - 1 - beyond], axis=0)
        return np.array([-ordered[beyond], ordered[-1 - beyond]]).clip(0)

    def margins_mw(self, sigmas: float) -> Floats:
        """(deficit, surplus) x step x zone."""
        return np.stack([self.ends(self.zones_mw(step), sigmas) for step in range(len(self.history.step))], axis=1)

    @cached_property
    def _draws(self) -> Floats:
        """Member x element without a history, in standard deviations. Seeded by name, so every window has the same."""
        elements, rho = self.system.elements, self.correlation
        scores, names = ndtri((np.arange(self.size) + 0.5) / self.size), elements.names

        def drawn(source: str) -> Floats:
            return np.random.default_rng(zlib.crc32(source.encode())).permutation(scores)

        found = []
        for element in self._normal:
            table, group = elements.table[element], elements.error_group[element]
            own = drawn(names[element] if group < 0 else f"{table} group {group}")
            found.append(np.sqrt(1 - rho) * own + np.sqrt(rho) * drawn(table))
        return np.column_stack(found)
