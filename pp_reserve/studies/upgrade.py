"""Evidence for a saved plan whose contingencies were run without the rules that the checker has now."""

from __future__ import annotations

import numpy as np

from pp_reserve.measures.tables import Tables, dispatch_of, evidence_tables
from pp_reserve.model.contingencies.search import Optimiser
from pp_reserve.physics.corrective import Search
from pp_reserve.physics.deliverability import Deliverability
from pp_reserve.physics.evidence import deployment_evidence, known_deployments
from pp_reserve.physics.islands.bound import Bound
from pp_reserve.physics.islands.dispatch_book import DispatchBook
from pp_reserve.physics.islands.evidence import EVERY_RUN, Evidence, run_evidence, stored_runs
from pp_reserve.physics.islands.runs import Runs
from pp_reserve.security.autonomy import Autonomy
from pp_reserve.system.first_instant import NeverDark
from pp_reserve.system.islands.emergency import IslandRun, required_runs
from pp_reserve.system.islands.moments import Moment, Starts, moments
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System


def fresh_evidence(system: System, options: Options, saved: Tables) -> Tables:
    """Found as readiness finds it: by the rules of dispatch, and by a search where those fail."""
    dispatch = dispatch_of(system, saved)
    found: Evidence = {}
    if not np.isfinite(dispatch.p_mw + dispatch.on).all():
        return found
    optimiser = Optimiser(options, system.scale_mw)
    if options.network == "ac" and options.reserve:
        found |= _deployments(system, options, dispatch, optimiser.deployments)
    served = [_runs(system, dispatch, run, saved, optimiser) for run in required_runs(system, options)]
    return evidence_tables(system, found | run_evidence(EVERY_RUN, served))


def first_instant_evidence(system: System, options: Options, saved: Tables) -> Tables:
    """For a plan that was saved when an interrupted ride-through had no first instant. Empty for any other."""
    if not system.feature(NeverDark) or ("island", "p_mw") in saved:
        return {}
    if not np.isfinite((dispatch := dispatch_of(system, saved)).p_mw + dispatch.on).all():
        return {}
    found = _deployments(system, options, dispatch, Optimiser(options, system.scale_mw).deployments)
    return evidence_tables(system, {key: frame for key, frame in found.items() if key[0] == "island"})


def _runs(
    system: System, dispatch: Dispatch, run: IslandRun, saved: Tables, optimiser: Optimiser
) -> tuple[IslandRun, list[Moment], Runs]:
    chosen = moments(system, run.share)
    autonomy = Autonomy(Bound(DispatchBook(run, system.scale_mw)), [run], Starts.of(system, dispatch, chosen))
    rows = np.arange(len(chosen))
    autonomy.by_known(0, rows, stored_runs(run, chosen, saved, autonomy.book.states, run.end_h[-1]))
    autonomy.found.hours[~autonomy.found.lasts] = -1.0  # where none lasts, the policies' attempt shows why
    autonomy.by_policies(rows)
    autonomy.by_optimisation(rows, optimiser)
    return run, chosen, autonomy.found.runs


def _deployments(system: System, options: Options, dispatch: Dispatch, search: Search) -> Evidence:
    trials = Deliverability(system, options).trials(dispatch, known_deployments(system, {}), search=search)
    served = [(trial.cases, trial.dispatch, ~trial.found.ok | trial.found.was_violated) for trial in trials]
    return deployment_evidence(system, served, options.holds_first_instant(system))
