"""Evidence for a saved plan whose contingencies were run without the rules that the checker has now."""

from __future__ import annotations

import numpy as np

from pp_reserve.model.search import search_deployments, search_runs
from pp_reserve.physics.deployment import Cases, Reach, deploy
from pp_reserve.physics.evidence import Evidence, deployment_evidence, known_runs, run_evidence
from pp_reserve.physics.hopeless import hopeless
from pp_reserve.physics.island_runs import Ending, simulate
from pp_reserve.results.check_runs import judge_runs
from pp_reserve.results.tables import Tables, evidence_tables
from pp_reserve.system.emergency import required_run
from pp_reserve.system.moments import Starts, moments
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE


def fresh_evidence(system: System, options: Options, d: Dispatch, saved: Tables) -> Tables:
    """Found as readiness finds it: by the rules of dispatch, and by a search where those fail."""
    found: Evidence = {}
    if not np.isfinite(d.p_mw + d.on).all():
        return found
    if options.network == "ac" and options.reserve:
        found |= _deployments(system, options, d)
    if options.ride_through_h:
        run, chosen = required_run(system, options), moments(system)
        starts, earlier = Starts.of(system, d, chosen), known_runs(run, len(chosen), saved)
        if earlier is None or len(judge_runs(run, starts, earlier, RELATIVE_TOLERANCE * system.scale_mw).violations):
            runs = simulate(run, starts, system.scale_mw, "go on")
            assert runs.dispatch is not None
            rows = np.flatnonzero(runs.ending != Ending.LASTS)
            if (rows := rows[~hopeless(run, starts[rows], system.scale_mw)]).size:
                runs.dispatch.put(rows, search_runs(run, options, starts[rows], system.scale_mw))
            found |= run_evidence(run, chosen, runs.dispatch)
    return evidence_tables(system, found)


def _deployments(system: System, options: Options, d: Dispatch) -> Evidence:
    reach = Reach(system, options)

    def searched(cases: Cases) -> Dispatch:
        area, found = reach.areas[cases.islanded], Dispatch.unknown(cases.error_mw.shape)
        attempt = deploy(area, d, cases, system.scale_mw)
        found.put(attempt.ok, attempt.dispatch.take(attempt.ok))
        found.put(~attempt.ok, search_deployments(area, options, d, cases[~attempt.ok], system.scale_mw))
        return found

    served = [(trial.cases, trial.dispatch, trial.given) for trial in reach.trials(d, searched, as_fallback=True)]
    return deployment_evidence(system, served, options.covers_islanding)
