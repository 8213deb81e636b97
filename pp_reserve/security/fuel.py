"""The fuel that an island needs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.islands import policies
from pp_reserve.physics.islands.dispatch_book import DispatchBook
from pp_reserve.physics.islands.runs import Runs
from pp_reserve.physics.islands.simulation import by_policy
from pp_reserve.security.autonomy import Autonomy


def needed_fuel(autonomy: Autonomy, wanted: Mask) -> tuple[Floats, list[tuple[Integers, Runs]]]:
    """Start x tank: the most that is burnt between two deliveries, by the thriftiest policy that lasts with enough.

    NaN for a start that is not `wanted`, or that fails for another cause. Also the starts and runs of each saving,
    in turn.
    """
    book, found, tanks, runs = autonomy.book, autonomy.found, autonomy.runs[0].tanks, autonomy.runs
    needed, lasts, chosen = np.full((len(wanted), len(tanks)), np.nan), found.lasts & wanted, autonomy.interruption
    needed[lasts] = found.runs[lasts].burnt(tanks).max(axis=1, initial=0)
    if len(tanks) and np.isinf(tanks.stock).all():  # the policies spare only fuel that has a stock
        units = replace(book.run.islands.units, fuel_stock=np.where(tanks.feeds.any(axis=1), 1.0, np.inf))
        runs = [run.with_islands(replace(book.run.islands, units=units)) for run in runs]
        book = DispatchBook(runs[0], book.scale_mw, book.screen)
    savings, worth = [], 1 / runs[0].tanks.stock.clip(1e-9)
    thrifty = [policies.LEAST_FUEL] + [policies.LEAST_FUEL_LAST, policies.CYCLING] * bool(len(book.fleet.storage))
    for number, run in enumerate(runs if len(tanks) else ()):
        own = np.flatnonzero(wanted & (chosen <= number) & (np.isnan(needed[:, 0]) | (chosen == number)))
        for policy in [*thrifty, policies.KEPT_FULL, policies.ALL_RUN]:
            own = own if policy in thrifty else own[np.isnan(needed[own, 0])]
            if own.size:
                tried = by_policy(book, run, autonomy.starts[own], policy, overdraws=True)
                burnt = tried.runs.burnt(tanks).max(axis=1)
                # By the tank that is the nearest to running dry.
                better = tried.lasts & ~((burnt * worth).max(axis=1) >= (needed[own] * worth).max(axis=1))
                needed[own[better]] = burnt[better]
                savings.append((own[better], tried.runs[better]))
    return needed, savings
