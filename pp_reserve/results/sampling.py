"""Success rates within an info-gap band."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pp_reserve.physics.reserve import spare
from pp_reserve.system.arrays import Array, sum_by
from pp_reserve.system.conditions import ISLANDING
from pp_reserve.system.info_gap import renewable_mw
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE


def band_success_rate(system: System, d: Dispatch, alpha: float, samples: int, seed: int) -> Array:
    """By step: the share of renewable outputs within ±alpha, drawn evenly, for which reserve covers islanding."""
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
