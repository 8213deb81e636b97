"""Every READY is true, and every island that can survive is READY."""

import copy

import numpy as np
import pandas as pd
import pytest
from helpers import seeded
from hypothesis import given, settings
from hypothesis import strategies as st
from microgrids import planted_microgrid, random_microgrid
from replay import replay, runs_in

import pp_reserve as ppr
from pp_reserve.model.contingencies.search import Optimiser
from pp_reserve.physics.islands.evidence import EVERY_RUN, run_evidence
from pp_reserve.results.plan import internals
from pp_reserve.security.islanding import Islanding, Question
from pp_reserve.security.survival import Judge
from pp_reserve.system.islands.moments import Moment

SEEDS = st.integers(0, 10_000)


pytestmark = pytest.mark.filterwarnings("ignore::pp_reserve.PlanWarning")


def step_h(plan):
    return (plan.times[1] - plan.times[0]).total_seconds() / 3600


def drained_microgrid(seed):
    """Its storage has self-discharge and withdrawals, each half of the time."""
    net, profiles = random_microgrid(seed)
    random, times, count = np.random.default_rng([seed, 1]), profiles["load", "p_mw"].index, len(net.storage)
    net.storage["self_discharge_percent_per_day"] = random.uniform(-90, 90, count).clip(0)
    taken_mw = random.uniform(0, 0.015, (len(times), count)) * (random.random(count) < 0.5)
    return net, profiles | {("storage", "withdrawal_mw"): pd.DataFrame(taken_mw, times)}


def replay_drained(net, profiles, plan, step, share, subintervals):
    """The power flows as ever, and then the energy second by second."""
    stores, roomy = net.storage, copy.deepcopy(net)
    roomy.storage["max_e_mwh"], roomy.storage["soc_percent"] = 10 * stores.max_e_mwh, stores.soc_percent / 10
    replay(roomy, profiles, plan, step, share, subintervals)

    kept = (1 - stores.self_discharge_percent_per_day.to_numpy() / 100) ** (1 / 24 / 3600)
    e_mwh = plan["storage", "e_mwh"].iloc[step - 1] if step else stores.soc_percent * stores.max_e_mwh / 100
    moves = [(step, share * step_h(plan), plan["storage", "p_mw"].iloc[step].to_numpy())]
    for start_h, length_h, values in subintervals:
        at = (step + int(share + start_h / step_h(plan) + 1e-6)) % len(plan.times)
        moves.append((at, length_h, values["p_mw"].filter(like="storage").to_numpy()))
    for at, length_h, p_mw in moves:
        net_mw = np.minimum(0.95 * p_mw, p_mw / 0.95) - profiles["storage", "withdrawal_mw"].iloc[at].to_numpy()
        seconds = np.arange(round(3600 * length_h))[:, None]
        e_mwh = e_mwh * kept ** (3600 * length_h) + net_mw * length_h * (kept**seconds).sum(axis=0) / max(
            len(seconds), 1
        )
        assert e_mwh.between(-1e-5, stores.max_e_mwh + 1e-5).all()


def runs_behind(plan, hours, ready):
    """The very set points that the judge rests its verdict on."""
    asked, steps = Islanding.of(internals(plan), Question(hours, "seamless")), np.arange(len(ready))
    found = Judge(asked, optimiser=Optimiser(plan._options, asked.system.scale_mw)).survival(steps)
    assert ((found.cause == "") == ready).all()
    served = [
        (one.runs[0], [Moment(step, one.runs[0].share or end) for step in steps[ready]], one.found.runs[own[ready]])
        for one, rows in found.moments
        for end, own in enumerate(rows.T)
    ]
    return list(runs_in(run_evidence(EVERY_RUN, served), step_h(plan), hours)) if ready.any() else []


def replayed_verdicts(seed):
    net, profiles = drained_microgrid(seed)
    plan = ppr.schedule(net, profiles)
    ready = ppr.islanding_readiness(plan, 1.5, samples=1, search_hours=1.5).steps["ready"].to_numpy()
    runs = runs_behind(plan, 1.5, ready)
    assert {run[0] for run in runs} == set(np.flatnonzero(ready))
    for run in runs:
        replay_drained(net, profiles, plan, *run)
    return len(runs)


def replayed_plans(seed, transition="seamless"):
    net, profiles = drained_microgrid(seed)
    plan = ppr.schedule(net, profiles, reserve=ppr.RideThrough(1.5, transition), gap=1e-3)
    if not plan.ok:
        return 0
    assert ppr.islanding_readiness(plan, 1.5, samples=1, search_hours=1.5).ready
    runs = list(runs_in(plan, step_h(plan), 1.5))
    for run in runs:
        replay_drained(net, profiles, plan, *run)
    return len(runs)


@pytest.mark.slow
def test_each_ready_island_holds_in_runpp():
    replayed = [replayed_verdicts(seed) for seed in range(8)]
    assert np.count_nonzero(replayed) >= 4, replayed


@pytest.mark.slow
@settings(seeded, max_examples=10)
@given(SEEDS, st.sampled_from(["seamless", "interrupted"]))
def test_each_run_of_a_ride_through_plan_holds_in_runpp(seed, transition):
    replayed_plans(seed, transition)


@pytest.mark.slow
def test_the_draws_have_runs_to_replay_and_the_replay_can_fail():
    seed = next(seed for seed in range(20) if replayed_plans(seed))
    net, profiles = drained_microgrid(seed)
    plan = ppr.schedule(net, profiles, reserve=ppr.RideThrough(1.5), gap=1e-3)
    run = next(runs_in(plan, step_h(plan), 1.5))
    with pytest.raises(AssertionError):
        replay_drained(
            net, profiles | {("storage", "withdrawal_mw"): profiles["storage", "withdrawal_mw"] + 1}, plan, *run
        )
    net.line["max_i_ka"] = 1e-4
    with pytest.raises(AssertionError):
        replay(net, profiles, plan, *run)


@pytest.mark.slow
@settings(seeded, max_examples=8)
@given(SEEDS)
def test_an_island_with_a_way_to_survive_is_ready(seed):
    net, profiles = planted_microgrid(seed)
    verdict = ppr.islanding_readiness(ppr.evaluate(net, profiles, network="none"), 2, samples=1, search_hours=2)
    assert verdict.ready, verdict
