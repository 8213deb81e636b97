"""Does each single phase hold the limits that a plan's balanced power flow holds?"""

from __future__ import annotations

import numpy as np

from pp_reserve.adapters.network.sequences import read_phasing
from pp_reserve.adapters.network.uneven import uneven_elements
from pp_reserve.arrays import Labels
from pp_reserve.check.phases import ByPhase, judge_phases
from pp_reserve.errors import Problem, raise_any, warn
from pp_reserve.measures.on_ac import with_ac_network
from pp_reserve.measures.workings import Workings
from pp_reserve.progress import report, task
from pp_reserve.results.phases import Phases
from pp_reserve.results.plan import Plan, require_plan, workings
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.studies.islanding.not_judged import Gap, told
from pp_reserve.studies.islanding.phase_gaps import ISLAND_DISPATCH, NEUTRAL, of_the_sources
from pp_reserve.studies.islanding.phase_runs import Asked
from pp_reserve.studies.islanding.phases import darks_up_to, judge_island_phases
from pp_reserve.studies.islanding.transition import judge_transition, with_all_reserve, with_island_grids
from pp_reserve.system.islands.islanding import energised
from pp_reserve.system.phases import USUAL_UNBALANCE_PERCENT
from pp_reserve.system.validate import flag, number


@remembers_warnings
def check_phases(
    plan: Plan, max_unbalance_percent: float = USUAL_UNBALANCE_PERCENT, *, islanding: bool | None = None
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
    raise_any(phases_problems(max_unbalance_percent, islanding))
    planned = workings(plan)
    net, options = planned.inputs.net, planned.options
    with task("Phases", options.progress):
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


def _islands(planned: Workings, unbalance_percent: float) -> tuple[ByPhase, Labels, list[Gap]]:
    """The first moment, unless it may be dark, and the runs of a RideThrough. The plan's own set points come first."""
    net, options, hours = planned.inputs.net, planned.options, planned.options.ride_through_h
    system = with_island_grids(planned, None, None)
    phasing = read_phasing(net, system, True, unbalance_percent)
    dispatch, steps = with_all_reserve(system, options, planned.dispatch), np.arange(len(system.horizon))
    deployed, balanced, longest_h = None, np.full(len(steps), "", dtype=object), None
    if hours and options.transition == "interrupted":
        longest_h = np.inf
    else:
        first = judge_transition(system, options, dispatch, planned.evidence, np.zeros(len(steps)), 0, 0)
        deployed, balanced = first.deployed, np.array(first.limit, dtype=object)
    asked = Asked(system, options, phasing, dispatch, hours, darks_up_to(system, hours, longest_h))
    found = judge_island_phases(asked, deployed, steps[balanced == ""], steps[balanced == ""], hours, planned.evidence)
    gaps = [ISLAND_DISPATCH, *of_the_sources(net, energised(system), phasing)]
    gaps += [Gap("An island after its first moment: the plan has no RideThrough. The readiness judges it.")] * (
        not hours
    )
    return found.phases, np.where(balanced == "", found.causes, "even with balanced phases, " + balanced), gaps


def phases_problems(
    max_unbalance_percent: object = USUAL_UNBALANCE_PERCENT, islanding: object = None, **_: object
) -> list[Problem]:
    problems = number("max_unbalance_percent", max_unbalance_percent, high=100, strict=True)
    return problems + ([] if islanding is None else flag("islanding", islanding))
