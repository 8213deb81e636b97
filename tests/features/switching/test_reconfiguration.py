"""switching="scheduled" against a published optimum and enumeration, and the checker's rules for switches."""

import pandapower as pp
import pandas as pd
import pytest
from helpers import checked
from switch_nets import THIN, baran_wu, feeder, genset, load, radial_states, random_site, site

import pp_reserve as ppr


def ring():
    net = site(4)
    for start, end in ((0, 1), (1, 2), (0, 3), (3, 2)):
        feeder(net, start, end, kind=THIN)
    for bus in (1, 2, 3):
        load(net, bus, 20, 1e4)
    return net


@pytest.mark.slow
def test_the_published_least_losses():
    net = baran_wu(range(37))
    plan = ppr.schedule(net, switching="scheduled")
    assert plan.ok and plan.gap < 1e-3
    plan.apply(net, 0)
    pp.runpp(net, numba=False)
    assert list(net.switch.index[~net.switch.closed]) == [6, 8, 13, 31, 36]
    assert 1e3 * net.res_line.pl_mw.sum() == pytest.approx(139.55, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2])
def test_least_losses_equal_brute_force(seed):
    net = random_site(seed)
    net.line["damaged"], net.load["scaling"] = False, 0.3
    plan = checked(ppr.schedule(net, switching="scheduled"))
    least = min(loss for cost, _, loss in radial_states(net, False) if not cost)
    assert plan["zone", "loss_mw"].to_numpy().sum() == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(("price", "moves"), [(0.001, 3), pytest.param(5.0, 1, marks=pytest.mark.slow)])
def test_the_open_point_follows_the_load_if_that_pays(price, moves, tmp_path):
    net = ring()
    net.switch["move_cost"] = price
    profiles = {("load", "p_mw"): pd.DataFrame([[40, 20, 5], [5, 20, 40]], columns=[0, 1, 2]) / 1e3}
    plan = checked(ppr.schedule(net, profiles, step="1h", switching="scheduled"))
    assert plan.costs["switching"] == pytest.approx(price * moves)
    plan.save(tmp_path)
    assert checked(ppr.load_plan(tmp_path)).cost == pytest.approx(plan.cost)
    assert plan.plot("Switching").data


def two_ways():
    """The load hangs on the long cable, and the short one is open."""
    net = site(2)
    feeder(net, 0, 1, 0.3, THIN)
    feeder(net, 0, 1, 0.05, closed=False)
    pp.create_load(net, 1, 0.04)
    return net


def test_a_set_behind_its_open_breaker_does_not_hold_the_search_up(monkeypatch):
    monkeypatch.setattr("pp_reserve.features.switching.model.choice.LARGEST", 0)
    net = two_ways()
    for bus in pp.create_buses(net, 2, 0.4):
        pp.create_switch(net, 0, bus, "b", closed=False, operable=True, move_cost=0.01)
        genset(net, bus, 60, standby_only=True)
    plan = ppr.schedule(net, switching="scheduled")
    assert plan.check().empty and plan["switch", "closed"].loc[0].tolist() == [False, True, False, False]


@pytest.mark.filterwarnings("ignore:Not judged")
@pytest.mark.parametrize(("kw", "verdict"), [(30, "not ready"), pytest.param(60, "ready", marks=pytest.mark.slow)])
def test_readiness_starts_from_the_plans_switches(kw, verdict):
    net = two_ways()
    genset(net, 0, kw, standby_only=True)
    plan = checked(ppr.schedule(net, switching="scheduled"))
    steps = ppr.islanding_readiness(plan, transition="interrupted").steps
    assert plan["switch", "closed"].loc[0].tolist() == [False, True] and steps["verdict"].tolist() == [verdict]


def test_the_checker_finds_a_ring():
    plan = checked(ppr.schedule(ring(), switching="scheduled"))
    plan["switch", "closed"].loc[0] = True
    assert set(plan.check()["rule"]) == {"radial", "stale_result"}


def test_damage_is_isolated_or_else_reported():
    net = ring()
    pp.create_switch(net, 1, 0, "l", operable=True)
    net.line["damaged"] = net.line.index == 0
    closed = checked(ppr.schedule(net, switching="scheduled"))["switch", "closed"]
    assert closed.loc[0].tolist() == [False, True, True, True, False]
    with pytest.warns(ppr.PlanWarning, match="damaged"):
        assert ppr.schedule(net).check()["element"].tolist() == ["line.0"]


def test_what_it_cannot_do_is_refused():
    net = ring()
    with pytest.raises(ppr.InputError, match="no losses or voltages"):
        ppr.schedule(net, switching="scheduled", network="dc")
    net.switch["operable"] = False
    with pytest.raises(ppr.InputError, match="no switch is operable"):
        ppr.schedule(net, switching="scheduled")
