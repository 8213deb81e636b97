"""The days of long profiles that a design fails, found without scheduling them."""

from __future__ import annotations

import numpy as np

from pp_reserve.adapters.read import Inputs
from pp_reserve.arrays import Floats, Integers
from pp_reserve.measures.internals import PlanInternals
from pp_reserve.physics.islands.energy_bound import energy_bound
from pp_reserve.physics.islands.runs import Ending
from pp_reserve.security.autonomy import Autonomy
from pp_reserve.security.islanding import Islanding, Question
from pp_reserve.security.survival import Judge
from pp_reserve.studies.parts import Found, Spread, in_parts, parts_of
from pp_reserve.studies.sizing.periods import day_of_step
from pp_reserve.system.islands.emergency import required_runs
from pp_reserve.system.islands.moments import Moment, Starts
from pp_reserve.system.options import Options
from pp_reserve.system.system import Sizes, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

DAYS_AT_ONCE = 3


def worst_days(system: System, badness: Floats, most: int = DAYS_AT_ONCE) -> list[int]:
    """For a badness by step, which is 0 where all is well."""
    day = day_of_step(system)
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


def failing_days(inputs: Inputs, spread: Spread) -> list[int]:
    """Those with an hour from which the island fails even if all storage is full and every unit is running."""
    options = inputs.options
    asked = Islanding(PlanInternals(inputs, {}, {}, {}), Question.of_rules(options), inputs.system)
    return worst_days(inputs.system, in_parts(_badness, asked, parts_of(asked), spread, ("screening",))["badness"])


def _badness(asked: Islanding, steps: Integers) -> Found:
    """The energy that is lacking. Of runs that fail by the network, the shorter are the worse."""
    system, bound, badness = asked.system, Judge(asked, []).bound, np.zeros(len(steps))
    for run in required_runs(system, asked.planned.options):
        starts = Starts.at_best(system, [Moment(step, run.share) for step in steps.tolist()])
        autonomy = Autonomy(bound, [run], starts)
        autonomy.by_policies(np.arange(len(steps)), longest=False)
        # A surplus is no fault of the design if the plan can leave room for it.
        if (rows := np.flatnonzero(~np.isin(autonomy.found.ending, (Ending.LASTS, Ending.SURPLUS, Ending.FULL)))).size:
            loss_mw = bound.book.rules.usual_losses(run.steps(starts.boundary[rows]))[0]
            lacking_mwh = [
                energy_bound(run, starts[rows], loss_mw[..., island], island, 1, Sizes.full(run.islands)).lacking_mwh
                for island in np.flatnonzero(run.islands.live.any(axis=0)).tolist()
            ]
            early = RELATIVE_TOLERANCE * system.scale_mw * (2 * run.length_h.sum() - autonomy.found.hours[rows])
            badness[rows] = np.maximum(badness[rows], np.max(lacking_mwh, axis=0, initial=0) + early)
    return {"badness": badness}
