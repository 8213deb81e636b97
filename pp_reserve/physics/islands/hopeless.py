"""The island runs that no dispatch can get through, so that no search is spent on them."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Mask
from pp_reserve.physics.islands.energy_bound import energy_bound
from pp_reserve.physics.islands.runs import simulate
from pp_reserve.system.forming import formed
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.islands.stretches import INSTANT_H
from pp_reserve.system.system import Sizes
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# Losses are never further below 0 than this share of what wards, shunts and voltage-dependent loads draw at 1 p.u.
VOLTAGE_RELIEF = 0.2
STARTS_AT_ONCE = 256


def hopeless(run: IslandRun, starts: Starts, scale_mw: float) -> Mask:
    """By start."""
    chunks = (starts[first : first + STARTS_AT_ONCE] for first in range(0, len(starts), STARTS_AT_ONCE))
    return np.concatenate([np.zeros(0, dtype=bool), *(_hopeless(run, chunk, scale_mw) for chunk in chunks)])


def _hopeless(run: IslandRun, starts: Starts, scale_mw: float) -> Mask:
    islands, steps = run.islands, run.steps(starts.boundary)
    found = run.unformed[steps].any(axis=1) | _stays_dark(run, starts)
    varying = np.abs(islands.fixed_mw)
    if islands.network.runpp or islands.loads.depend_on_voltage:
        varying = varying + np.abs(islands.by_zone(islands.loads.p_max_mw, "loads"))
    simulated = None
    for island in np.flatnonzero(islands.live.any(axis=0)).tolist():
        for side in (1, -1):
            loss_mw = -side * VOLTAGE_RELIEF * varying[steps, island]
            bound = energy_bound(run, starts, loss_mw, island, side, Sizes.full(islands), proof=True)
            lost = bound.lacking_mwh > RELATIVE_TOLERANCE * scale_mw
            if side < 0 and (lost & ~found).any():
                # Losses can take a surplus too, though hardly three times as much as they do by themselves.
                simulated = simulated or simulate(run, starts, scale_mw, "go on")
                loss_mw = loss_mw + 3 * simulated.loss_mw[..., island].clip(0)
                bound = energy_bound(run, starts, loss_mw, island, side, Sizes.full(islands), proof=True)
                lost = bound.lacking_mwh > RELATIVE_TOLERANCE * scale_mw
            found |= lost
    return found


def _stays_dark(run: IslandRun, starts: Starts) -> Mask:
    """Whether nothing could form the grid in the first stretch."""
    steps = run.steps(starts.boundary)[:, 0]
    islands, units = run.islands.at(steps), run.islands.units
    on = np.ones(islands.zone.shape)
    on[:, : len(units)] = starts.on | ~units.committable | (units.startup_time_min / 60 <= run.start_h[0] + INSTANT_H)
    spare_mwh = np.nan_to_num(starts.e_mwh - run.energy_limits_mwh(starts)[0][:, 0])
    return np.asarray((run.needs_forming[steps] & ~formed(islands, on, spare_mwh)).any(axis=1))
