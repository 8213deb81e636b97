"""The days of long profiles that a design fails, found without scheduling them."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.physics.islands.energy_bound import lacking_energy_mwh
from pp_reserve.physics.islands.hopeless import STARTS_AT_ONCE
from pp_reserve.physics.islands.runs import Ending, simulate
from pp_reserve.system.islands.emergency import IslandRun, required_runs
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.options import Options
from pp_reserve.system.system import System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

DAYS_AT_ONCE = 3


def worst_days(system: System, badness: Floats, most: int = DAYS_AT_ONCE) -> list[int]:
    """For a badness by step, which is 0 where all is well."""
    day = (np.arange(len(badness)) * system.horizon.step_h / 24 + 1e-9).astype(int)
    by_day = np.zeros(day[-1] + 1)
    np.maximum.at(by_day, day, badness)
    return [int(own) for own in np.argsort(-by_day, kind="stable")[:most] if by_day[own] > 0]


def hardest_day(system: System, options: Options) -> list[int]:
    """The one from which an island's run needs the most energy beyond what the net's own units can give."""
    for run in required_runs(system, options)[:1]:
        islands, steps = run.islands, run.steps(np.arange(len(system.horizon)))
        given_mw = islands.injection_limits_mw[1] * (islands.elements.table != "storage")
        need_mw = (islands.fixed_mw - islands.by_zone(given_mw)).clip(0).sum(axis=1)
        return worst_days(system, need_mw[steps] @ run.length_h, 1)
    return []


def failing_days(system: System, options: Options) -> list[int]:
    """Those with an hour from which the island fails even if all storage is full and every unit is running."""
    badness = np.zeros(len(system.horizon))
    for run in required_runs(system, options):
        starts = _best_starts(system)
        runs = simulate(run, starts, system.scale_mw, "stop")
        # A surplus is no fault of the design if the plan can leave room for it.
        failing = np.flatnonzero(~np.isin(runs.ending, (Ending.LASTS, Ending.SURPLUS, Ending.FULL)))
        for rows in np.split(failing, np.arange(STARTS_AT_ONCE, len(failing), STARTS_AT_ONCE)) if failing.size else ():
            badness[rows] = np.maximum(badness[rows], _lack_mwh(run, starts[rows], runs.hours[rows], system.scale_mw))
    return worst_days(system, badness)


def _lack_mwh(run: IslandRun, starts: Starts, lasted_h: Floats, scale_mw: float) -> Floats:
    """Runs that lack no energy fail by the network. The shorter ones are the worse."""
    loss_mw = simulate(run, starts, scale_mw, "go on").loss_mw
    return lacking_energy_mwh(run, starts, loss_mw) + RELATIVE_TOLERANCE * scale_mw * (
        2 * run.length_h.sum() - lasted_h
    )


def _best_starts(system: System) -> Starts:
    units, storage, step = system.units, system.storage, np.arange(len(system.horizon))
    on = units.available & ~units.standby
    e_mwh = np.where(np.isnan(storage.initial_e_mwh), np.nan, storage.e_max_mwh[np.maximum(step - 1, 0)])
    free_mw = np.full((len(step), len(units) + len(storage)), np.nan)
    return Starts(step, step, on, np.full(on.shape, np.inf), free_mw, e_mwh)
