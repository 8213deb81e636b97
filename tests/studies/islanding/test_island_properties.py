"""Every READY is true, and every island that can survive is READY."""

import warnings

import pytest
from helpers import seeded
from hypothesis import given, settings
from hypothesis import strategies as st
from microgrids import planted_microgrid, random_microgrid
from replay import replay, runs_in

import pp_reserve as ppr
from pp_reserve.adapters.network.islands import with_islands
from pp_reserve.model.contingencies.search import best_runs
from pp_reserve.physics.evidence import run_evidence
from pp_reserve.results.plan import workings
from pp_reserve.system.islands.emergency import IslandRun, telling_shares
from pp_reserve.system.islands.moments import Starts, moments

SEEDS = st.integers(0, 10_000)


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ppr.PlanWarning)
        yield


def step_h(plan):
    return (plan.times[1] - plan.times[0]).total_seconds() / 3600


def runs_behind(plan, hours, ready):
    """The dispatch that a verdict rests on: by the rules of dispatch, or else by the search."""
    system = with_islands(plan._inputs.net, plan._system, None, True)
    served = []
    for share in telling_shares(system, hours, 0):
        run = IslandRun.of(system, hours, 1 / 6, share=share)
        if chosen := [moment for moment in moments(system, share) if ready[moment.step]]:
            served.append(
                (
                    run,
                    chosen,
                    best_runs(run, plan._options, Starts.of(system, workings(plan).dispatch, chosen), system.scale_mw),
                )
            )
    return list(runs_in(run_evidence(served), step_h(plan), hours)) if served else []


def replayed_verdicts(seed):
    net, profiles = random_microgrid(seed)
    plan = ppr.schedule(net, profiles)
    ready = ppr.islanding_readiness(plan, 1.5, samples=1, search_hours=1.5).steps["ready"].to_numpy()
    runs = runs_behind(plan, 1.5, ready)
    for run in runs:
        replay(net, profiles, plan, *run)
    return len(runs)


def replayed_plans(seed, transition="seamless"):
    net, profiles = random_microgrid(seed)
    plan = ppr.schedule(net, profiles, reserve=ppr.RideThrough(1.5, transition), gap=1e-3)
    if not plan.ok:
        return 0
    assert ppr.islanding_readiness(plan, 1.5, samples=1, search_hours=1.5).ready
    runs = list(runs_in(plan, step_h(plan), 1.5))
    for run in runs:
        replay(net, profiles, plan, *run)
    return len(runs)


@settings(seeded, max_examples=8)
@given(SEEDS)
def test_each_ready_island_holds_in_runpp(seed):
    replayed_verdicts(seed)


@pytest.mark.slow
@settings(seeded, max_examples=10)
@given(SEEDS, st.sampled_from(["seamless", "interrupted"]))
def test_each_run_of_a_ride_through_plan_holds_in_runpp(seed, transition):
    replayed_plans(seed, transition)


def test_the_draws_have_runs_to_replay_and_the_replay_can_fail():
    seed = next(seed for seed in range(20) if replayed_plans(seed))
    net, profiles = random_microgrid(seed)
    plan = ppr.schedule(net, profiles, reserve=ppr.RideThrough(1.5), gap=1e-3)
    net.line["max_i_ka"] = 1e-4
    with pytest.raises(AssertionError):
        replay(net, profiles, plan, *next(runs_in(plan, step_h(plan), 1.5)))


@settings(seeded, max_examples=8)
@given(SEEDS)
def test_an_island_with_a_way_to_survive_is_ready(seed):
    net, profiles = planted_microgrid(seed)
    verdict = ppr.islanding_readiness(ppr.evaluate(net, profiles, network="none"), 2, samples=1, search_hours=2)
    assert verdict.ready, verdict
