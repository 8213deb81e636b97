"""Does each single phase hold the limits that a plan's balanced power flow holds?"""

from __future__ import annotations

from typing import Annotated

import numpy as np
import pandas as pd

from pp_reserve.adapters.network.sequences import read_phasing
from pp_reserve.adapters.network.uneven import uneven_elements
from pp_reserve.arrays import Labels
from pp_reserve.check.phases import FIGURES, ByPhase, judge_phases, no_violations
from pp_reserve.errors import raise_any, warn
from pp_reserve.measures.internals import PlanInternals
from pp_reserve.measures.on_ac import with_ac_network
from pp_reserve.model.contingencies.search import Optimiser
from pp_reserve.progress import report, task
from pp_reserve.results.phases import Phases
from pp_reserve.results.plan import Plan, internals, require_plan
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.security.criteria.forming import Forming
from pp_reserve.security.criteria.phases import ISLAND_DISPATCH, NEUTRAL, SinglePhases, of_the_sources
from pp_reserve.security.criteria.reserve import Reserve
from pp_reserve.security.islanding import Islanding, Question
from pp_reserve.security.not_judged import Gap, told
from pp_reserve.security.survival import Judge
from pp_reserve.studies.parts import parts_of
from pp_reserve.system.declared import problems_of
from pp_reserve.system.islands.islanding import energised
from pp_reserve.system.phases import USUAL_UNBALANCE_PERCENT
from pp_reserve.system.validate import Number


@remembers_warnings
def check_phases(
    plan: Plan,
    max_unbalance_percent: Annotated[float, Number(high=100, strict=True)] = USUAL_UNBALANCE_PERCENT,
    *,
    islanding: bool | None = None,
) -> Phases:
    """Put each step through a three-phase power flow, and hold every phase to the net's limits.

    Limits that the net does not set count as 100 % and 0.9 to 1.1 p.u.

    Args:
        plan: From `schedule`, `evaluate` or `dispatch`.
        max_unbalance_percent: Negative over positive sequence voltage, at each bus that has no such column of its own.
        islanding: Whether to judge the islands too. By default they are if a rule of the plan covers islanding.

    Raises:
        InputError: with every element whose zero-sequence data are missing, or that has no three-phase model.
    """
    require_plan(plan)
    raise_any(problems_of(check_phases, locals()))
    planned = internals(plan)
    net, options = planned.inputs.net, planned.options
    with task("Phases", options.progress), planned.system.names.in_errors():
        system, dispatch = with_ac_network(planned)
        phasing = read_phasing(net, system, False, max_unbalance_percent)
        if not plan.ok:
            warn("The plan itself misses a requirement; see plan.check(). Its phases are judged as it stands.")
        on_grid = judge_phases(system, phasing, dispatch, keep_flows=True)
        gaps = [NEUTRAL, Gap("Forecast errors, and outages of units: the phases are those of the forecast.")]
        gaps += of_the_sources(net, system, phasing)
        if not uneven_elements(net, system.network)[0]:
            gaps.append(Gap("Load on single phases: no asymmetric_load or asymmetric_sgen has any, so all are alike."))
        island, causes = None, None
        if options.covers_islanding or options.ride_through_h if islanding is None else islanding:
            report("the islands", 0.4)
            island, causes, more = _islands(planned, max_unbalance_percent)
            gaps += more
        elif system.ties.available.any():
            gaps.append(Gap("Single phases in an island: islanding=True judges them, and so does the readiness."))
    return Phases(plan, system, on_grid, island, causes, told(list(dict.fromkeys(gaps))))


def _islands(planned: PlanInternals, unbalance_percent: float) -> tuple[ByPhase, Labels, list[Gap]]:
    """The first moment, unless it may be dark, and the runs of a RideThrough. The plan's own set points come first."""
    net, options = planned.inputs.net, planned.options
    asked = Islanding.of(planned, Question.of_rules(options))
    system, steps = asked.system, np.arange(len(planned.times))
    phasing = read_phasing(net, system, True, unbalance_percent)
    criteria = [Forming(asked), Reserve(asked), SinglePhases(asked, phasing)]
    figures, causes, violations = np.full((len(steps), len(FIGURES)), np.nan), np.full(len(steps), "", dtype=object), []
    for own in parts_of(asked):
        found = Judge(asked, criteria, Optimiser(options, system.scale_mw)).survival(own)
        figures[own] = np.column_stack([found.figures.get(f"phase_{name}", own + np.nan) for name in FIGURES])
        causes[own] = np.where(found.cause == "", "", "even with balanced phases, " + found.cause)
        for step, finding, hours, at_once in zip(own, found.finding, found.hours, found.first.cause[own], strict=True):
            if finding and finding.cause and causes[step]:
                violations.append(finding.details.assign(case=step, after_h=0.0 if at_once else hours))
    phases = ByPhase(figures, pd.concat([no_violations(), *violations], ignore_index=True), names=planned.system.names)
    gaps = [ISLAND_DISPATCH, *of_the_sources(net, energised(system), phasing)]
    if not options.ride_through_h:
        gaps.append(Gap("An island after its first moment: the plan has no RideThrough. The readiness judges it."))
    return phases, np.where(phases.causes == "", causes, phases.causes), gaps
