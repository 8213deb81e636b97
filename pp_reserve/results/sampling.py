"""Success rates from sampled forecast errors."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pp_reserve.results.reserve import spare
from pp_reserve.results.violations import RELATIVE_TOLERANCE
from pp_reserve.system.arrays import Array, sum_by
from pp_reserve.system.conditions import ISLANDING, sigma_mw
from pp_reserve.system.info_gap import renewable_mw
from pp_reserve.system.system import Dispatch, System


def success_rate(system: System, d: Dispatch, correlation: float, samples: int, seed: int) -> Array:
    """By step: the share of sampled errors for which reserve covers the lost tie flow in every island.

    A sum of normal errors is normal, so one draw for each island stands for those of all its elements.
    """
    random, sigma = np.random.default_rng(seed), sigma_mw(system.islanded, correlation)
    return covered_share(system, d, (random.standard_normal((samples, len(row))) * row for row in sigma))


def band_success_rate(system: System, d: Dispatch, alpha: float, samples: int, seed: int) -> Array:
    """The same, with each renewable drawn evenly within ±alpha of its forecast."""
    random, islands, forecast = np.random.default_rng(seed), system.islanded, renewable_mw(system)
    k = forecast.any(axis=0)
    draws = (random.uniform(-alpha, alpha, (samples, k.sum())) * row for row in forecast[:, k])
    return covered_share(
        system, d, (sum_by(draw, zone[k], islands.zones) for draw, zone in zip(draws, islands.zone, strict=True))
    )


def covered_share(system: System, d: Dispatch, errors_mw: Iterable[Array]) -> Array:
    """`errors_mw` yields, for each step, sample x island: the net load above its forecast."""
    up, down = (margin + RELATIVE_TOLERANCE * system.scale_mw for margin in spare(system, d, ISLANDING))
    return np.array([((error <= up[t]) & (-error <= down[t])).all(axis=1).mean() for t, error in enumerate(errors_mw)])
