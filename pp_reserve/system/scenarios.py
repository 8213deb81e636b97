"""Weighted days."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.optimize import nnls

from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import bad_option, raise_any


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Alternative profiles with their probabilities.

    Each is in any form that `schedule` takes, and replaces the same columns of the study's common profiles. One that
    is indexed by "hour", as those of `scenarios` are, holds for that hour of every day. `fit` has the fitted
    distributions, by hour.
    """

    profiles: Sequence[Any]
    weights: Any = None
    fit: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        count = len(self.profiles) if isinstance(self.profiles, Sequence) else 0
        if not count:
            raise_any([bad_option("scenarios", "there are none", "Give a list of profiles, one for each scenario")])
        weights = np.full(count, 1 / count) if self.weights is None else pd.to_numeric(np.ravel(self.weights), "coerce")
        if len(weights) != count or not (weights > 0).all() or abs(weights.sum() - 1) > 1e-6:
            message = f"got {np.ravel(self.weights).tolist()} for {count} scenarios"
            raise_any([bad_option("weights", message, "Give each a positive probability; they must add up to 1")])
        object.__setattr__(self, "weights", weights / weights.sum())

    def __len__(self) -> int:
        return len(self.profiles)

    @classmethod
    def of(cls, given: GivenScenarios) -> Scenarios:
        """Also from a list of (weight, profiles), or of profiles that are equally likely."""
        if isinstance(given, Scenarios):
            return given
        items = list(given) if isinstance(given, Sequence) else []
        if items and all(isinstance(item, tuple) and len(item) == 2 for item in items):
            pairs = [item[::-1] if isinstance(item[0], Mapping | pd.DataFrame) else item for item in items]
            return cls([profiles for _, profiles in pairs], [weight for weight, _ in pairs])
        return cls(items)


# Also a list of (probability, profiles), or of profiles that are equally likely.
GivenScenarios = Scenarios | Sequence[Any]


def clusters(days: Floats, count: int, seed: int) -> Integers:
    """A k-means label for each row, numbered without gaps. Fewer clusters come out if the rows are too alike."""
    count = min(count, len(np.unique(days, axis=0)))
    best, least = np.zeros(len(days), dtype=int), np.inf
    for random in np.random.default_rng(seed).spawn(5 if count > 1 else 0):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters")  # an empty cluster only means one scenario fewer
            centres, labels = kmeans2(days, count, iter=20, minit="++", rng=random)
        if (spread := ((days - centres[labels]) ** 2).sum()) < least:
            best, least = labels, spread
    return np.unique(best, return_inverse=True)[1]


def typical_days(days: Floats, count: int, seed: int, also: Sequence[int] = ()) -> tuple[Integers, Floats]:
    """Real days that stand for all of day x step x series, and their weights.

    Each is the day nearest to its cluster's centre, which keeps its calms and its clouds. The weights are then moved
    as little as possible so that every series keeps its mean.
    """
    # A day's energy counts beside its shape, or every chosen day would be a middling one.
    means = days.mean(axis=1)
    flat = np.hstack([days.reshape(len(days), -1), 3 * np.sqrt(days.shape[1]) * means])
    labels = clusters(flat, count, seed)
    members = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    chosen = [cluster[((flat[cluster] - flat[cluster].mean(axis=0)) ** 2).sum(axis=1).argmin()] for cluster in members]
    extra = [day for day in dict.fromkeys(also) if day not in chosen]
    prior = np.array([*map(len, members), *[1] * len(extra)]) / (len(days) + len(extra))
    picked = np.array([*chosen, *extra])
    floor, firmness = prior / 10, 1e3
    rows = np.vstack([np.diag(prior**-0.5), firmness * means[picked].T, 10 * firmness * np.ones(len(picked))])
    wanted = np.concatenate([prior**0.5, firmness * means.mean(axis=0), [10 * firmness]])
    weights = floor + nnls(rows, wanted - rows @ floor, maxiter=10000)[0]
    order = np.argsort(picked)
    return picked[order], weights[order] / weights.sum()
