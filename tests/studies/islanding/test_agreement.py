"""Readiness, resilience, RideThrough, remedies and sizing give one answer for one island."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import near, solve, solve_one_bus
from microgrids import planted_microgrid, random_microgrid, switched_microgrid
from nets import add, feeder, one_bus, published, series

import pp_reserve as ppr
from pp_reserve.adapters.changes import Battery
from pp_reserve.model.contingencies import search

GRID = {"cp1": 50}
TRANSITIONS = "seamless", "interrupted"
BATTERY = {"min_p_mw": -0.3, "max_p_mw": 0.3, "max_e_mwh": 0.2, "soc_percent": 100, "grid_forming": True}


pytestmark = pytest.mark.filterwarnings("ignore::pp_reserve.PlanWarning")


def judged(plan, hours, transition="seamless", priority=None):
    return ppr.islanding_readiness(plan, hours, 1, search_hours=hours, transition=transition, priority=priority)


def agreements(plan, net, profiles, hours, transition):
    """Holds the studies against each other, with no failure data. Returns what it could judge."""
    steps = (found := judged(plan, hours, transition)).steps
    odds = ppr.resilience(plan, hours, transition).by_start[hours]
    assert (odds[steps["ready"]] == 1).all()
    assert odds.isin([0, 1]).all()
    # The odds are for an outage at the start of a step, whereas a later moment of it may be the one that fails.
    for start in steps.index[steps["verdict"] == "not ready"]:
        assert odds[start] == 0 or found.outage(start).after_h > 0
    seen = Counter(steps["verdict"])
    ruled = ppr.schedule(net, profiles, reserve=ppr.RideThrough(hours, transition), gap=1e-3)
    assert ruled.ok or not (plan.ok and steps["ready"].all() and plan._options.network == "ac")
    if ruled.ok:
        assert ruled.check().empty
        assert judged(ruled, hours, transition).ready
        assert (ppr.resilience(ruled, hours).by_start[hours] == 1).all()
    return seen + Counter(["plan" if ruled.ok else "no plan"])


def on_random_microgrids(seeds):
    seen = Counter()
    for seed in seeds:
        net, profiles = random_microgrid(seed)
        seen += agreements(
            ppr.schedule(net, profiles), net, profiles, (1, 2, 4, 7)[seed % 4], TRANSITIONS[seed % 3 == 2]
        )
    return seen


def on_planted_microgrids(seeds):
    """Each has a way to survive by construction, and none with half its fuel and its storage."""
    seen = Counter()
    for seed in seeds:
        net, profiles = planted_microgrid(seed)
        for share, verdict in ((1, "ready"), (0.5, "not ready")):
            net.gen["fuel_stock"], net.storage["max_e_mwh"] = share * net.gen.fuel_stock, share * net.storage.max_e_mwh
            plan = ppr.evaluate(net, profiles, network="none")
            assert (judged(plan, 2).steps["verdict"] == verdict).all(), seed
            assert (ppr.resilience(plan, 2).by_start[2] == (verdict == "ready")).all(), seed
            seen[verdict] += len(plan.times)
    return seen


def on_switched_microgrids(seeds):
    """For each tier as for the whole."""
    seen = Counter()
    for seed in seeds:
        (net, profiles), hours, transition = switched_microgrid(seed), (1, 2, 4)[seed % 3], TRANSITIONS[seed % 4 > 0]
        plan = ppr.schedule(net, profiles)
        odds, whole = ppr.resilience(plan, hours, transition), judged(plan, hours, transition)
        assert odds.by_priority[2].equals(odds.survival) and (odds.by_priority[1] >= odds.by_priority[2]).all(), seed
        seen += agreements(plan, net, profiles, hours, transition)
        steps = (first := judged(plan, hours, transition, 1)).steps
        assert steps["ready"].sum() == whole.by_priority["ready_steps"][1] >= whole.steps["ready"].sum(), seed
        lost = [first.outage(start).after_h == 0 for start in steps.index[steps["verdict"] == "not ready"]]
        assert steps["ready"].mean() <= odds.by_priority[1][hours] <= 1 - sum(lost) / len(steps), seed
        ruled = ppr.schedule(net, profiles, reserve=ppr.RideThrough(hours, transition, priority=1), gap=1e-3)
        assert ruled.ok or not first.ready, seed
        assert not ruled.ok or (ruled.check().empty and judged(ruled, hours, transition, 1).ready), seed
        seen["switched"] += int((steps["ready"] & (steps.get("switching", "") != "")).sum())
        seen["first tier only"] += first.ready and not whole.ready
    return seen


@pytest.mark.slow
def test_the_studies_agree_for_each_tier_and_with_switches():
    seen = on_switched_microgrids([3, 4, 6, 7, 10, 27])
    assert min(seen["ready"], seen["not ready"], seen["switched"], seen["first tier only"]) >= 2, seen


def test_the_studies_agree_on_a_few_microgrids():
    seen = on_random_microgrids(range(2)) + on_planted_microgrids(range(1))
    assert min(seen["ready"], seen["not ready"]) >= 3 and seen["plan"], seen


@pytest.mark.slow
@pytest.mark.parametrize("first", [3, 23])
def test_the_studies_agree_on_many_microgrids(first):
    seen = on_random_microgrids(range(first, first + 20))
    assert min(seen["ready"], seen["not ready"]) >= 8 and seen["plan"] >= 8 and seen["unproven"] <= 2, seen
    assert on_planted_microgrids(range(first, first + 6)) == {"ready": 12, "not ready": 12}


def test_only_the_first_interruption_is_forgiven():
    """The battery and the quick set carry the load for 36 minutes, and the slow set comes at 60."""
    quick = {"max_p_mw": 0.1, "standby_only": True, "startup_time_min": 1.0, "fuel_stock": 5.0, "fuel_per_mwh": 250.0}
    slow = {"max_p_mw": 0.1, "standby_only": True, "startup_time_min": 60.0}
    net = one_bus(load={"p_mw": 0.05}, ext_grid=GRID, gen=[quick, slow], storage=BATTERY | {"max_e_mwh": 0.01})
    odds = ppr.resilience(solve(net, series("15min", load_0_p_mw=[0.05] * 2)), 2, "interrupted")
    assert odds.survival[[0.5, 0.75]].tolist() == [1, 0]


def surplus_site(soc_percent):
    lossy = BATTERY | {"efficiency_charge": 0.9, "efficiency_discharge": 0.9}
    stores = [lossy, lossy | {"soc_percent": soc_percent}]
    return one_bus(load={"p_mw": 0.05}, sgen={"p_mw": 0.06}, ext_grid=GRID, storage=stores)


@pytest.mark.slow
def test_a_surplus_is_not_wasted_between_batteries():
    """In 12 h, 108 kWh must be stored, and there is room for 100."""
    plan = solve(surplus_site(50), series(load_0_p_mw=[0.05] * 2))
    assert not judged(plan, 12).ready
    assert ppr.resilience(plan, 12).survival[12] == 0
    assert not ppr.schedule(surplus_site(50), series(load_0_p_mw=[0.05] * 2), reserve=ppr.RideThrough(12)).ok


def test_the_checker_finds_a_surplus_that_is_wasted():
    net, rule = surplus_site(40), ppr.RideThrough(12)
    plan = solve_one_bus(net, reserve=rule)
    net.storage.loc[1, "soc_percent"] = 50.0
    other = ppr.schedule(net, reserve=rule, network="none")
    other.tables.update({key: plan[key].copy() for key in plan if key[0] == "ride_through"})
    # The two take turns to feed each other, which keeps both within their limits.
    p_mw = other["ride_through", "p_mw"]
    turn = np.where(np.arange(len(p_mw)) % 2, 1, -1)
    p_mw["storage.0"], p_mw["storage.1"] = 0.02 * turn, 0.01 - 0.02 * turn
    assert set(other.check()["rule"]) == {"ride_through_state"}


def test_a_plan_that_keeps_just_enough_is_certain():
    net = feeder(2)
    add(net, "storage", 0, **BATTERY | {"min_p_mw": -3, "max_p_mw": 3, "max_e_mwh": 6})
    plan = solve(net, series(ext_grid_0_buy_price_per_mwh=[90, 10]), reserve=ppr.RideThrough(2))
    assert (ppr.resilience(plan, 2).by_start[2] == 1).all()


def test_ride_through_hands_over_between_tanks_within_a_step():
    unit = {"max_p_mw": 1, "standby_only": True, "fuel_per_h": 50.0, "fuel_per_mwh": 200.0}
    net = one_bus(load={"p_mw": 0.5}, ext_grid=GRID, gen=[unit | {"fuel_stock": stock} for stock in (225.0, 235.0)])
    plan = solve(net, series(load_0_p_mw=[0.5] * 2), reserve=ppr.RideThrough(3, "interrupted"))
    assert ppr.islanding_readiness(plan, 4).steps["survival_h"].tolist() == near([460 / 150] * 2)


@pytest.mark.slow
def test_a_search_that_is_not_afforded_leaves_the_verdict_unproven(monkeypatch):
    net, profiles = planted_microgrid(0)
    plan = ppr.evaluate(net, profiles, network="none")
    assert judged(plan, 2).ready
    monkeypatch.setattr(search, "WORK", 0)
    found = judged(plan, 2)
    assert "unproven" in set(found.steps["verdict"]) <= {"unproven", "ready"}
    assert "unproven" in found.not_judged[0]
    assert "count as lost" in " ".join(ppr.resilience(plan, 2).not_judged)


def test_the_worst_start_is_no_sampling_noise(monkeypatch):
    monkeypatch.setattr("pp_reserve.physics.outages.odds.CHEAP_HISTORIES", 0)
    unit = {"max_p_mw": 0.2, "standby_only": True, "mean_time_to_failure_h": 20.0}
    net = one_bus(load={"p_mw": 0.6}, ext_grid=GRID, gen=[unit] * 6)
    odds = ppr.resilience(solve_one_bus(net, series(load_0_p_mw=[0.6] * 24)), 12, "interrupted", samples=10)
    assert odds.by_start[12].min() < odds.survival[12] - 0.05
    assert "Worst start   not known" in str(odds)


def test_equal_steps_have_equal_success_rates():
    unit = {"max_p_mw": 1.1, "cp1": 99}
    plan = solve(one_bus(load={"p_mw": 1, "forecast_error": 0.1}, ext_grid=GRID, gen=unit), series(load_0_p_mw=[1] * 9))
    rates = ppr.islanding_readiness(plan).steps["success_rate"]
    assert rates.nunique() == 1 and rates.iloc[0] == near(0.841, 0.02)


@pytest.mark.slow
def test_a_cut_that_asks_more_than_a_lasting_island_needs_gives_way():
    """The battery is just enough for the evening, and the cuts' margin for the losses is more than it has to spare."""
    net, times = published("case33bw"), pd.date_range("2026-06-01", periods=24, freq="h")
    net.poly_cost, net.ext_grid["min_p_mw"] = net.poly_cost.iloc[:0], -10.0
    for bus in (13, 24, 29):
        add(net, "sgen", bus, controllable=True)
    small = {"max_e_mwh": 0.9, "soc_percent": 50, "min_p_mw": -0.3, "max_p_mw": 0.3, "sn_mva": 0.33}
    for bus in (5, 14, 23, 32):
        add(net, "storage", bus, efficiency_percent=0.95, grid_forming=True, **small)
    diesel = {"min_p_mw": 0.18, "max_p_mw": 0.6, "min_q_mvar": -0.45, "max_q_mvar": 0.45, "startup_cost": 12, "cp0": 15}
    for _ in range(2):
        add(net, "gen", 2, cp1=220, controllable=True, committable=True, min_up_h=2.0, **diesel)
    Battery(bus=0, power_mw=1.6, dynamics=False, presets=(), stored_mwh=6.0, room_mwh=0.0).write(net, {})
    angle = np.pi * (np.arange(24) - 6) / 12
    profiles = {
        ("load", "p_mw"): pd.DataFrame(np.outer(0.7 - np.cos(angle) / 4, net.load.p_mw), times),
        ("sgen", "p_mw"): pd.DataFrame(0.8 * np.sin(angle).clip(0)[:, None].repeat(3, axis=1), times),
        ("ext_grid", "buy_price_per_mwh"): pd.DataFrame(120 - 50 * np.cos(angle), times),
        ("ext_grid", "sell_price_per_mwh"): pd.DataFrame(90 - 50 * np.cos(angle), times),
    }
    assert judged(solve(net, profiles, reserve=ppr.RideThrough(4)), 4).ready
