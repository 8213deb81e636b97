"""What saves power flows gives the answers of the plain way."""

import numpy as np
import pytest
from helpers import near, solve
from nets import add, feeder, series

from pp_reserve.adapters.changes import LessLoad, resized
from pp_reserve.adapters.read import read_inputs
from pp_reserve.physics import success
from pp_reserve.physics.islands.policies import EVEN
from pp_reserve.physics.islands.runs import Ending
from pp_reserve.physics.islands.simulation import by_policy, suited
from pp_reserve.physics.rule_based import SteadyState
from pp_reserve.results.plan import internals
from pp_reserve.security.islanding import Islanding, Question
from pp_reserve.security.survival import Judge
from pp_reserve.system.islands.moments import Moment
from pp_reserve.system.options import Options

LOAD_MW = [0.3, 0.5, 1.1, 1.2, 0.9, 0.3]


@pytest.fixture(scope="module")
def asked():
    """The tank and both batteries run out within a step, at other times from each start."""
    net = feeder(1)
    fuel = {"fuel_stock": 500, "fuel_per_mwh": 250, "fuel_per_h": 20}
    add(net, "gen", 0, min_p_mw=0.2, max_p_mw=1, min_q_mvar=-1, max_q_mvar=1, committable=True, cp1=200, **fuel)
    for bus, e_mwh in ((0, 0.2), (1, 0.5)):
        add(net, "storage", bus, min_p_mw=-0.6, max_p_mw=0.6, max_e_mwh=e_mwh, soc_percent=80, grid_forming=True)
    plan = solve(net, series(load_0_p_mw=LOAD_MW, ext_grid_0_buy_price_per_mwh=[50] * 6))
    return Islanding.of(internals(plan), Question(3, "interrupted"))


def untried(asked):
    return Judge(asked).autonomy([Moment(step, 0) for step in range(len(LOAD_MW))])[0]


def test_runs_in_one_batch_end_as_each_policy_does_alone(asked):
    own, other = untried(asked), untried(asked)
    run, count, policies = own.runs[0], len(own.starts), list(suited(own.book))
    starts = own.starts[np.tile(np.arange(count), len(policies))]
    together = by_policy(own.book, run, starts, np.repeat(policies, count))
    alone = [by_policy(other.book, run, other.starts, policy) for policy in policies]
    assert together.hours == near(np.concatenate([one.hours for one in alone]))
    assert together.ending.tolist() == np.concatenate([one.ending for one in alone]).tolist()
    assert {Ending.LASTS, Ending.NO_FUEL} <= set(together.ending)


def test_haste_changes_no_verdict(asked):
    steps = np.arange(len(LOAD_MW))
    verdict = Judge(asked).survival(steps).verdict
    assert Judge(asked).survival(steps, in_full=False, hasty=True).verdict.tolist() == verdict.tolist()
    assert len(set(verdict)) > 1


def test_haste_names_what_several_stores_lack():
    """Four stores hold 0.76 MWh, and spreading that over an hour of 1 MW fails before any is empty."""
    net = feeder(1)
    for _ in range(4):
        add(net, "storage", 0, min_p_mw=-0.6, max_p_mw=0.6, max_e_mwh=1, soc_percent=19, grid_forming=True)
    own = Islanding.of(internals(solve(net, series(load_0_p_mw=[1.0]))), Question(1, "seamless"))
    found = Judge(own).autonomy([Moment(0, 0)])[0]
    for hasty in (True, False):
        tried = by_policy(found.book, found.runs[0], found.starts, EVEN, hasty=hasty)
        assert (tried.ending.item(), tried.stranded.item(), tried.hours.item() > 0.7) == (
            Ending.EMPTY,
            False,
            not hasty,
        )


def test_cut_load_is_resized_as_if_it_were_read():
    def system(change):
        net = feeder(1)
        net.load = net.load.assign(critical_share=0.6, interruptible_share=0.1)
        change.write(net, {})
        return read_inputs(net, None, Options(), needs_costs=False).system

    first, wanted = LessLoad(1, cut=True), LessLoad(50, cut=True)
    for loads in (resized(system(first), [first], [wanted]).loads, system(wanted).loads):
        assert (loads.critical_share.item(), loads.interruptible_share.item()) == near((0.3, 0.4))


def test_a_shortage_that_does_not_shrink_with_the_error_is_bisected():
    probes = []

    def attempt(rows, sigmas):
        probes.append(sigmas.item())
        return SteadyState(None, 1e-4 * (sigmas[:, None] > 1), sigmas > 1, *[None] * 7)

    found = success._furthest(
        attempt, 1, np.zeros(1), np.ones((1, 1)), np.ones(1, dtype=bool), np.zeros(1), np.full(1, 4.5)
    )
    assert 1 - success.PRECISION <= found.item() <= 1
    assert len(probes) < 20
