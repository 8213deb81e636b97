"""Fuel is a quantity: tanks that are shared and filled again, the amount needed, and one outage hour by hour."""

from contextlib import nullcontext

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import near, places, problems, solve, solve_missing, solve_one_bus
from nets import add, one_bus, series

import pp_reserve as ppr
from pp_reserve.model.contingencies.island_run import RunModels

GRID = {"cp1": 50}
SMALL_BATTERY = {"min_p_mw": -0.1, "max_p_mw": 0.1, "max_e_mwh": 0.4, "soc_percent": 100, "grid_forming": True}
DIESEL = {"min_p_mw": 0, "max_p_mw": 0.8, "sn_mva": 1, "standby_only": True, "fuel_per_mwh": 250.0}


def site(*diesels, load_mw=0.5, **more):
    return one_bus(load={"p_mw": load_mw}, ext_grid=GRID, gen=[DIESEL | own for own in diesels], **more)


def judged(net, hours, profiles=None, **more):
    return ppr.islanding_readiness(
        solve(net, profiles), hours, 10, transition="interrupted", search_hours=hours, **more
    )


def test_twin_diesels_keep_fuel_for_the_peak_that_needs_both():
    found = judged(site({"fuel_stock": 1200.0}, {"fuel_stock": 1200.0}), 16, series(load_0_p_mw=[0.6, 0.6, 0.6, 0.9]))
    assert found.steps["survival_h"].between(13.9, 9.6 / 0.6).all()
    assert (found.steps["verdict"] == "not ready").all()
    assert found.steps["limit"].str.endswith("the fuel runs out").all()


@pytest.mark.parametrize("second", [{}, {"fuel_stock": 1000.0}])
def test_a_shared_tank_counts_once(second):
    found = judged(site({"tank": "main", "fuel_stock": 1000.0}, {"tank": "main"} | second), 10)
    assert found.steps["survival_h"].tolist() == near([1000 / 125])
    assert found.fuel.loc["main", ["stock", "needed"]].tolist() == near([1000, 1250])


def test_a_tank_has_one_size():
    net = site({"tank": "main", "fuel_stock": 1000.0}, {"tank": "main", "fuel_stock": 500.0})
    assert places(problems(net)) == {("gen", "fuel_stock", 1)}
    assert places(problems(site({"refuel_every_h": 24.0}))) == {("gen", "refuel_every_h", 0)}
    assert places(problems(site({"tank": "gen.1"}, {}))) == {("gen", "tank", 0)}


def test_a_duration_is_not_taken_for_its_nanoseconds():
    net = site({"fuel_stock": 100.0}, {"fuel_stock": 100.0})
    net.gen["refuel_every_h"] = pd.to_timedelta(["24h", None])
    assert places(problems(net)) == {("gen", "refuel_every_h", 0)}


def test_a_misspelt_tank_is_not_endless_in_silence():
    with pytest.warns(ppr.PlanWarning, match="'Main' has no fuel_stock"):
        solve(site({"tank": "main", "fuel_stock": 1000.0}, {"tank": "Main"}))


@pytest.mark.parametrize(("every_h", "lasts_h"), [(7.5, 30), (8.5, 8)])
def test_a_delivery_must_come_before_the_tank_is_dry(every_h, lasts_h):
    net = site({"fuel_stock": 1000.0, "refuel_every_h": every_h})
    found = judged(net, 30)
    assert found.steps["survival_h"].tolist() == near([lasts_h])
    assert found.fuel["needed"].tolist() == near([125 * every_h])
    assert any("delivered" in line for line in found.not_judged)
    with pytest.warns(ppr.PlanWarning, match="never come"):
        assert ppr.resilience(found.plan, 30, "interrupted").survival[30] == (lasts_h == 30)
    if lasts_h == 30:
        solve(net, reserve=ppr.RideThrough(30, "interrupted"))
    else:
        solve_missing({"ride_through"}, net, reserve=ppr.RideThrough(30, "interrupted"))


def test_the_fuel_that_is_needed_is_just_enough():
    """With no stock given. The second set's no-load fuel and the battery's losses are spared."""
    battery = {"min_p_mw": -0.2, "max_p_mw": 0.2, "max_e_mwh": 1, "soc_percent": 0, "efficiency_percent": 0.8}
    sets = [{"tank": "main", "committable": True, "fuel_per_h": 20.0}] * 2
    profiles = series(load_0_p_mw=[0.3, 0.7, 0.5])
    found = judged(site(*sets, storage=battery), 2, profiles)
    assert (needed := found.fuel.at["main", "needed"]) == near(250 * 1.2 + 2 * 20, 0.01)
    assert found.fuel.at["main", "start"] == profiles.index[1]
    assert any("never runs out" in line for line in found.not_judged)
    for share, ready in ((1.001, True), (0.99, False)):
        assert judged(site(*(own | {"fuel_stock": share * needed} for own in sets)), 2, profiles).ready == ready


def test_fuel_fills_the_storage_between_peaks(monkeypatch):
    """The set lacks 0.2 MW in every other hour, and the battery holds that twice. No search is needed to see it."""
    monkeypatch.setattr("pp_reserve.model.contingencies.search.WORK", 0)
    battery = {"min_p_mw": -0.3, "max_p_mw": 0.3, "max_e_mwh": 0.45, "soc_percent": 100}
    found = judged(site({"fuel_stock": 9000.0}, storage=battery), 24, series(load_0_p_mw=[0.5, 1.0] * 12))
    assert found.ready
    assert 250 * (18 - 0.45) <= found.fuel["needed"].item() <= 250 * 18.3


@pytest.mark.slow
@pytest.mark.remedies
def test_more_fuel_is_a_remedy():
    found = judged(site({"fuel_stock": 1000.0}), 10)
    best = found.remedies().query("best").iloc[0]
    assert best["ready"]
    assert best["change"] == "add 250 to the fuel_stock of gen 0, which makes 1,250"


def test_one_outage_is_shown_hour_by_hour():
    profiles = series(load_0_p_mw=[0.4, 0.8])
    found = judged(site({"fuel_stock": 350.0}), 4, profiles)
    outage = found.outage(profiles.index[0])
    assert (outage.verdict, outage.limit) == tuple(found.steps.iloc[0][["verdict", "limit"]])
    given_mwh = np.diff(outage.fuel.index) @ outage.p_mw["gen.0"].to_numpy()
    assert 250 * given_mwh == near(350, 0.01)
    assert outage.fuel["gen.0"].iloc[[0, -1]].tolist() == near([350, 0], 0.01)
    assert outage.fuel.index[-1] == near(found.steps["survival_h"].iloc[0])
    assert outage.plot().data
    assert "the fuel runs out" in str(outage)
    with pytest.raises(ppr.InputError):
        found.outage(pd.Timestamp("1999-01-01"))


@pytest.mark.parametrize(("tank", "units"), [({}, 3), ({"tank": "main", "fuel_stock": 750.0}, 2)])
def test_each_generator_that_is_bought_brings_its_tank_unless_it_names_one(tank, units):
    columns = {"standby_only": True, "fuel_stock": 260.0, "fuel_per_mwh": 250.0} | tank
    unit = ppr.Candidate("generator", bus=0, unit_mw=0.25, capital=1e5, max_units=4, columns=columns)
    rule = ppr.RideThrough(6, "interrupted")
    design = ppr.size(site(), series(load_0_p_mw=[0.5] * 2), [unit], reserve=rule, network="none")
    assert design.ok and design.plan.check().empty
    assert design.units["generator"] == units
    assert any("black start" in line for line in design.not_judged)


@pytest.mark.parametrize("changes", [{"tank": "main"}, {"refuel_every_h": 5.0}], ids=["shared", "later delivery"])
def test_the_checker_holds_a_run_to_the_tanks(changes):
    own = {"fuel_stock": 510.0, "refuel_every_h": 4.0}
    net, rule = site(own, own, load_mw=1), ppr.RideThrough(6, "interrupted")
    plan = solve_one_bus(net, reserve=rule)
    net.gen = net.gen.assign(**changes)
    with pytest.warns(ppr.PlanWarning):
        other = ppr.schedule(net, reserve=rule, network="none")
    other.tables.update({key: plan[key] for key in plan if key[0] == "ride_through"})
    assert "ride_through_state" in set(other.check()["rule"])


def test_the_dispatcher_empties_a_shared_tank_once():
    sets = [{"tank": "main", "fuel_stock": 300.0, "committable": True, "cp1": 200}] * 2
    plan = solve(site(*sets, load_mw=1), series(load_0_p_mw=[1, 1, 1]))
    with pytest.warns(ppr.PlanWarning):
        done = ppr.dispatch(plan, series(load_0_p_mw=[1, 1, 1], ext_grid_0_in_service=[0, 0, 0]), step="5min")
    assert 250 * done["gen", "p_mw"].sum().sum() / 12 == near(300, 1)


@pytest.mark.slow
@pytest.mark.parametrize(("share", "lasts"), [(0.994, True), (0.98, False)])
def test_days_on_barely_enough_fuel_are_planned_by_cuts(share, lasts, monkeypatch):
    """Two sets and a battery share out one tank over 48 h. A search of all such runs would take many minutes."""
    joined = []

    def counted(program, run, options, starts, *others):
        joined.append(len(starts))
        assert sum(joined) <= 4 * lasts  # of over 24 runs, as many as readiness would search
        return RunModels(program, run, options, starts, *others)

    monkeypatch.setattr("pp_reserve.model.rules.ride_through.RunModels", counted)
    battery = {"min_p_mw": -0.3, "max_p_mw": 0.3, "max_e_mwh": 0.6, "soc_percent": 100, "efficiency_percent": 0.9}
    sets, turn = [{"tank": "main", "committable": True, "fuel_per_h": 25.0, "min_p_mw": 0.1}] * 2, np.arange(24) / 12
    profiles = series(
        load_0_p_mw=0.7 + 0.35 * np.sin(np.pi * turn), ext_grid_0_buy_price_per_mwh=60 + 40 * np.sin(2 * np.pi * turn)
    )
    needed = judged(site(*sets, storage=battery), 48, profiles).fuel.at["main", "needed"]
    net = site(*(own | {"fuel_stock": share * needed} for own in sets), storage=battery)
    with nullcontext() if lasts else pytest.warns(ppr.PlanWarning, match="No plan was found"):
        plan = ppr.schedule(net, profiles, reserve=ppr.RideThrough(48, "interrupted"))
    assert (plan.check().empty, plan.status) == (lasts, "not_proven")
    with nullcontext() if lasts else pytest.warns(ppr.PlanWarning, match="The plan itself misses|unproven"):
        assert ppr.islanding_readiness(plan, 48, 10, transition="interrupted").ready == lasts


@pytest.mark.parametrize("stock", [{}, {"fuel_stock": 5000.0}])
def test_the_outage_that_is_shown_burns_what_is_needed(stock):
    """The battery spares 0.4 of the 2 MWh, if it goes before the diesel."""
    battery = {"min_p_mw": -0.1, "max_p_mw": 0.1, "max_e_mwh": 0.4, "soc_percent": 100}
    found = judged(site(stock, storage=battery), 4)
    assert found.fuel["needed"].tolist() == near([250 * 1.6], 0.1)
    assert found.outage(0).burnt.iloc[-1].tolist() == near([250 * 1.6], 0.1)


def test_hours_that_fall_just_short_are_rounded_down():
    """500 kW burn 125 litres an hour, so 499.9 litres last 3.9992 h."""
    found = judged(site({"fuel_stock": 499.9}), 4)
    assert "served for 3 h 59 min only" in found.steps["limit"].iloc[0]
    assert "3 h 59 min at worst" in found.summary


def test_a_switch_that_cuts_off_no_load_is_a_warning_and_a_name_leads_to_its_index():
    net = one_bus(load={"p_mw": 0.5, "name": "terminal"}, ext_grid=GRID)
    add(net, "gen", pp.create_bus(net, 20), **DIESEL)
    pp.create_switch(net, 0, 1, "b", name="coupler")
    with pytest.warns(ppr.PlanWarning, match="stays on the grid.*: terminal. The island has no critical load"):
        judged(net, 4, switches=[0])
    with pytest.raises(ppr.InputError, match=r"is a name\. Give its index, 0"):
        judged(net, 4, switches=["coupler"])


def test_hours_after_a_first_moment_that_fails_are_said_to_be_such():
    net = site({"standby_only": False, "committable": True, "min_p_mw": 0.1, "cp1": 300}, storage=SMALL_BATTERY)
    found = ppr.islanding_readiness(solve(net), 2, 10)
    assert not found.ready
    assert "if the first moment is survived" in found.summary
