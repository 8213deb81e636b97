"""Evidence for a saved plan whose contingencies were run without the rules that the checker has now."""

from __future__ import annotations

import numpy as np

from pp_reserve.check.island_runs import judge_runs
from pp_reserve.measures.tables import Tables, dispatch_of, evidence_tables
from pp_reserve.model.contingencies.deployment_search import search_deployments
from pp_reserve.model.contingencies.search import best_runs
from pp_reserve.physics.deployment import Cases, deploy
from pp_reserve.physics.evidence import Evidence, deployment_evidence, known_runs, run_evidence
from pp_reserve.physics.reach import Reach
from pp_reserve.system.islands.emergency import IslandRun, required_runs
from pp_reserve.system.islands.moments import Moment, Starts, moments
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE


def fresh_evidence(system: System, options: Options, saved: Tables) -> Tables:
    """Found as readiness finds it: by the rules of dispatch, and by a search where those fail."""
    dispatch = dispatch_of(system, saved)
    found: Evidence = {}
    if not np.isfinite(dispatch.p_mw + dispatch.on).all():
        return found
    if options.network == "ac" and options.reserve:
        found |= _deployments(system, options, dispatch)
    return evidence_tables(
        system,
        found | run_evidence([_runs(system, options, dispatch, run, saved) for run in required_runs(system, options)]),
    )


def _runs(
    system: System, options: Options, dispatch: Dispatch, run: IslandRun, saved: Tables
) -> tuple[IslandRun, list[Moment], Dispatch]:
    chosen = moments(system, run.share)
    starts, earlier = Starts.of(system, dispatch, chosen), known_runs(run, len(chosen), saved)
    if earlier and not len(judge_runs(run, starts, earlier, RELATIVE_TOLERANCE * system.scale_mw).violations):
        return run, chosen, earlier
    return run, chosen, best_runs(run, options, starts, system.scale_mw)


def _deployments(system: System, options: Options, dispatch: Dispatch) -> Evidence:
    reach = Reach(system, options)

    def searched(cases: Cases) -> Dispatch:
        area, found = reach.areas[cases.islanded], Dispatch.unknown(cases.error_mw.shape)
        attempt = deploy(area, dispatch, cases, system.scale_mw)
        found.put(attempt.ok, attempt.dispatch.take(attempt.ok))
        found.put(~attempt.ok, search_deployments(area, options, dispatch, cases[~attempt.ok], system.scale_mw))
        return found

    served = [
        (trial.cases, trial.dispatch, trial.given) for trial in reach.trials(dispatch, searched, as_fallback=True)
    ]
    return deployment_evidence(system, served, options.covers_islanding)
