"""Success rates within an info-gap band."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pp_reserve.arrays import Floats, sum_by
from pp_reserve.physics.reserve import spare
from pp_reserve.system.devices import error_sources
from pp_reserve.system.first_instant import NeverDark
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.system import Dispatch, System, renewable_mw
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE


def band_success_rate(system: System, dispatch: Dispatch, alpha: float, samples: int, seed: int) -> Floats:
    """By step: the share of renewable outputs within ±alpha, drawn evenly, for which reserve covers islanding."""
    random, islands, forecast = np.random.default_rng(seed), system.islanded, renewable_mw(system)
    uncertain = forecast.any(axis=0)
    source = error_sources(system.elements.error_group[uncertain])
    draws = (random.uniform(-alpha, alpha, (samples, len(source)))[:, source] * row for row in forecast[:, uncertain])
    return covered_share(
        system,
        dispatch,
        (sum_by(draw, zone[uncertain], islands.zones) for draw, zone in zip(draws, islands.zone, strict=True)),
    )


def covered_share(system: System, dispatch: Dispatch, errors_mw: Iterable[Floats]) -> Floats:
    """`errors_mw` yields, for each step, sample x island: the net load above its forecast."""
    system = system.without(NeverDark)  # all critical load counts
    up, down = (margin + RELATIVE_TOLERANCE * system.scale_mw for margin in spare(system, dispatch, ISLANDING))
    return np.array(
        [((error <= up[step]) & (-error <= down[step])).all(axis=1).mean() for step, error in enumerate(errors_mw)]
    )
