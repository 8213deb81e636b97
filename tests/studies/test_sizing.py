"""Sizing, against brute force and discounted cash flows."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import checked, confirm_with_runpp, near, problems, solve_one_bus
from nets import add, feeder, one_bus, series

import pp_reserve as ppr
from pp_reserve import Candidate

ONE_YEAR = {"interest": 0, "years": 1, "repeats": 365}


@pytest.mark.parametrize(("price", "units", "cost"), [(20_000, 1, 34_600), (30_000, 0, 43_800)])
def test_a_battery_is_built_when_it_pays(price, units, cost):
    net = one_bus(load={}, ext_grid={"min_p_mw": 0})
    profiles = series(load_0_p_mw=[1, 1], ext_grid_0_buy_price_per_mwh=[20, 100])
    result = ppr.size(net, profiles, [Candidate("battery", 0, 1, 1, capital=price)], **ONE_YEAR)
    assert (result.units["battery"], len(result.net.storage), len(net.storage)) == (units, units, 0)
    assert (result.cost, result.costs.sum(), result.operated_cost) == near((cost,) * 3, 0.1)
    checked(result.plan)


@pytest.mark.parametrize("life", [7, 10, 20, 30])
def test_yearly_cost_equals_the_discounted_cash_flow(life):
    discount = 1.06 ** -np.arange(21.0)
    left = (-20 % life) / life
    present = 1000 + 800 * discount[life:20:life].sum() - 800 * left * discount[20] + 25 * discount[1:].sum()
    yearly = Candidate("pv", 0, 1, capital=1000, replacement=800, upkeep=25, life_years=life).yearly_costs(0.06, 20)
    assert sum(yearly.values()) == near(present / discount[1:].sum())


@pytest.mark.slow
def test_the_milp_equals_brute_force_and_evolution_never_beats_it():
    profiles = series(load_0_p_mw=[2, 3, 4, 3], ext_grid_0_buy_price_per_mwh=[30, 60, 200, 90])
    sun = pd.Series([0.1, 1, 0.2, 0], profiles.index)
    rows = {"load": {"shed_cost_per_mwh": 500}, "ext_grid": {"min_p_mw": -1, "max_p_mw": 3, "sell_price_per_mwh": 10}}
    prices = np.array([15e3, 9e3, 7e3])
    candidates = [
        Candidate("pv", 0, 1.5, capital=prices[0], max_units=2, profile=sun),
        Candidate("battery", 0, unit_mwh=1.2, capital=prices[1], max_units=3, columns={"efficiency_charge": 0.9}),
        Candidate("converter", 0, 0.8, capital=prices[2], max_units=3),
    ]

    def yearly(pv, cells, converters):
        net = one_bus(**rows, sgen={"controllable": True})
        if cells and converters:
            # The day's cheapest hours come first, so the best cycle starts empty.
            add(
                net,
                "storage",
                min_p_mw=-0.8 * converters,
                max_p_mw=0.8 * converters,
                max_e_mwh=1.2 * cells,
                soc_percent=0,
                efficiency_charge=0.9,
            )
        grown = profiles.assign(**{"sgen.0.p_mw": 1.5 * pv * sun, "load.0.p_mw": 1.25 * profiles["load.0.p_mw"]})
        return 365 * solve_one_bus(net, grown).cost + prices @ (pv, cells, converters)

    costs = {
        counts: yearly(*counts) for counts in itertools.product(range(3), range(4), range(4)) if prices @ counts <= 55e3
    }
    settings = ONE_YEAR | {"budget": 55e3, "load_growth": 0.25, "network": "none", "gap": 1e-7}
    exact, evolved = (
        ppr.size(one_bus(**rows), profiles, candidates, method=m, **settings) for m in ("milp", "evolution")
    )
    assert tuple(exact.units) == min(costs, key=costs.get)
    assert exact.cost == near(min(costs.values()), 0.1)
    assert evolved.cost == near(costs[tuple(evolved.units)], 0.1)
    assert exact.ok and evolved.ok


def test_the_battery_that_lets_a_grid_island_for_four_hours():
    battery = Candidate("battery", 1, 0.5, 0.5, capital=1e5, min_soc_percent=20)
    result = ppr.size(feeder(1), series(load_0_p_mw=[1, 1]), [battery], reserve=ppr.RideThrough(4))
    assert result.units["battery"] == 10
    assert ppr.islanding_readiness(checked(result.plan), 4).ready
    confirm_with_runpp(result.plan, result.net)


def test_a_battery_is_built_just_to_form_the_grid():
    net = feeder(1)
    add(net, "sgen", 1, controllable=True, max_p_mw=3, cp1=90)
    result = ppr.size(
        net, series(load_0_p_mw=[1]), [Candidate("battery", 1, 0.5, 0.5, capital=1e5)], reserve=ppr.RideThrough(1)
    )
    assert (result.units["battery"], result.ok) == (1, True)


@pytest.mark.parametrize("most", [10, 100])
def test_reactive_limits_grow_with_what_is_built(most):
    pv = Candidate("pv", 1, 1, capital=1e7, max_units=most, columns={"min_q_mvar": -0.5, "max_q_mvar": 0.5})
    result = ppr.size(feeder(5, min_vm_pu=0.96), series(load_0_p_mw=[5]).assign(pv=0.0), [pv])
    assert (result.units["pv"], result.net.sgen.max_q_mvar[0], result.ok) == (3, 1.5, True)


def test_an_off_grid_site_needs_no_other_cost():
    candidates = [Candidate("pv", 0, 1, capital=100), Candidate("battery", 0, 1, 1, capital=100)]
    result = ppr.size(one_bus(load={}), series(load_0_p_mw=[1, 1]).assign(pv=[1.0, 0.0]), candidates)
    assert (result.units.tolist(), result.ok) == ([2, 1], True)
    with pytest.raises(ppr.InputError, match="sets max_e_mwh itself"):
        Candidate("battery", 0, 1, 1, columns={"max_e_mwh": 3})


def test_a_voltage_limit_caps_the_pv():
    net = feeder(0.5, max_vm_pu=1.03)
    profiles = series(load_0_p_mw=[0.5]).assign(pv=1.0)
    result = ppr.size(net, profiles, [Candidate("pv", 1, 1, capital=1e5)], **ONE_YEAR | {"repeats": 8760})
    assert result.units["pv"] == 4
    assert confirm_with_runpp(checked(result.plan), result.net).res_bus.vm_pu[1] == near(1.03)


def test_forecast_error_grows_with_what_is_built():
    net = one_bus(load={"p_mw": 20}, ext_grid={"cp1": 50}, gen={"max_p_mw": 2, "min_p_mw": -2, "cp1": 50})
    wind = Candidate(
        "wind",
        0,
        1,
        capital=1,
        profile=series(sgen_0_p_mw=[1]).iloc[:, 0],
        max_units=15,
        columns={"forecast_error": 0.1},
    )
    result = ppr.size(net, None, [wind], reserve=ppr.ChanceReserve(0.95), network="none")
    assert result.units["wind"] == int(2 / 0.196)
    checked(result.plan)


def test_typical_days_stand_for_a_long_record_and_a_failed_day_is_added():
    random, times = np.random.default_rng(2), pd.date_range("2026-01-01", periods=24 * 40, freq="h")
    wind = pd.Series(np.repeat(random.uniform(0.5, 1, 40), 24), times)
    wind.iloc[24 * 17 + 3] = 0.25
    net = one_bus(load={"p_mw": 2}, ext_grid={"cp1": 10, "min_p_mw": 0, "max_p_mw": 1})
    result = ppr.size(net, None, [Candidate("wind", 0, 0.5, capital=2e6, profile=wind)], days=3, network="none")
    assert result.units["wind"] == 8
    assert len(checked(result.plan).times) == 960
    assert result.operated_cost == pytest.approx(result.cost, rel=0.01)


def test_sizing_over_scenarios():
    days = [(0.5, series(sgen_0_p_mw=[0]).set_axis(["wind"], axis=1) + share) for share in (0.2, 1.0)]
    result = ppr.size(
        one_bus(load={"p_mw": 2}, ext_grid={"cp1": 100, "min_p_mw": 0}),
        None,
        [Candidate("wind", 0, 1, capital=1e4)],
        scenarios=days,
        **ONE_YEAR,
    )
    assert (result.units["wind"], result.cost) == (2, near(2e4 + 365 * 80, 0.1))
    assert result.ok


@pytest.mark.parametrize(
    ("candidate", "words"),
    [
        (Candidate("pv", 9, 1), "not in the net"),
        (Candidate("pv", 0, 1), "no output profile"),
        (Candidate("converter", 0, 1), "which battery"),
        (Candidate("battery", 0, unit_mwh=1), "nothing sets its power"),
    ],
)
def test_bad_candidates_are_named(candidate, words):
    assert words in str(
        problems(one_bus(load={}, ext_grid={"cp1": 1}), series(load_0_p_mw=[1]), ppr.size, candidates=[candidate])
    )


def test_a_design_does_not_count_on_shedding_to_free_reserve():
    # Shedding half the load would free the reserve for 438 a year, against 1,000 and more for each battery.
    net = one_bus(load={"shed_cost_per_mwh": 10.1}, gen={"max_p_mw": 1, "cp1": 10})
    battery = ppr.Candidate("battery", 0, unit_mwh=1, unit_mw=0.25, capital=20000, max_units=5)
    sizing = ppr.size(net, series(load_0_p_mw=[1, 1]), [battery], reserve=ppr.FixedReserve(0.5), network="none")
    assert checked(sizing.plan)["load", "shed_mw"].to_numpy().max() == near(0)
    assert sizing.units.tolist() == [2]


def test_a_generator_is_bought_where_it_pays_and_the_design_stands_beside_doing_nothing():
    """Each MW saves 120 - 20 in one hour a day, 36,500 a year, and only the first two are of use."""
    net = one_bus(load={}, ext_grid={"min_p_mw": 0})
    profiles = series(load_0_p_mw=[2, 2], ext_grid_0_buy_price_per_mwh=[10, 120])
    unit = Candidate("generator", 0, 1, capital=73_000, columns={"cost_per_mwh": 20})
    design = ppr.size(net, profiles, [unit], interest=0, years=10, repeats=365, network="none")
    checked(design.plan)
    assert design.purchases.loc["generator", ["bus", "units", "power_kw"]].tolist() == [0, 2, 2000]
    nothing, own = (design.comparison.loc[name] for name in ("do nothing", "design"))
    assert (nothing["yearly_cost"], own["yearly_cost"]) == near((365 * 260, 365 * 60 + 14_600), 0.1)
    assert (own["net_present_cost"], own["payback_years"]) == near((10 * own["yearly_cost"], 2), 0.1)
    assert (own["cost_per_mwh"], design.resilience_cost) == near((own["yearly_cost"] / (4 * 365), 0))
    assert "generator: 2,000 kW at bus 0" in str(design)


def test_the_price_of_resilience_by_hours():
    """A load of 1 MW takes a battery of 1.05 MWh for each hour, and nothing else makes one pay."""
    net, unit = one_bus(load={}, ext_grid={"cp1": 50}), Candidate("battery", 0, 2, 1.05, capital=1000, max_units=3)
    settings = ONE_YEAR | {"reserve": ppr.RideThrough(2), "curve_hours": [1, 2, 3, 4], "network": "none"}
    design = ppr.size(net, series(load_0_p_mw=[1, 1]), [unit], **settings)
    checked(design.plan)
    assert design.resilience_cost == near(2000, 0.1)
    assert design.curve["resilience_cost"].iloc[:3].tolist() == near([1000, 2000, 3000], 0.1)
    assert design.curve["ok"].tolist() == [True, True, True, False]
    assert "4 h cannot be met" in str(design)


def test_the_design_holds_in_an_hour_that_no_typical_day_has():
    """The highest load and the most energy in two hours are on other days than the most critical load."""
    load, critical = np.ones((2, 8 * 24))
    critical *= 0.5
    load[30:34], critical[5 * 24 + 7] = 1.5, 1
    profiles = series(load_0_p_mw=load, load_0_critical_share=critical)
    unit = Candidate("battery", 0, 0.25, 1, capital=1000)
    design = ppr.size(
        one_bus(load={}, ext_grid={"cp1": 50}), profiles, [unit], days=2, reserve=ppr.RideThrough(2), network="none"
    )
    assert design.units["battery"] == 4
    checked(design.plan)
    assert "as the hardest for the design" in " ".join(design.assumptions)


def test_a_generator_with_no_cost_is_refused():
    with pytest.raises(ppr.InputError, match="cost_per_mwh"):
        Candidate("generator", 0, 1)


@pytest.mark.parametrize("most", [3, 30])
def test_only_the_generators_that_are_built_cost_by_the_hour(most):
    """Each of the two useful units saves 90 in one hour of two, and costs 5 in both."""
    net = one_bus(load={}, ext_grid={"min_p_mw": 0})
    profiles = series(load_0_p_mw=[2, 2], ext_grid_0_buy_price_per_mwh=[10, 110])
    unit = Candidate("generator", 0, 1, capital=1000, max_units=most, columns={"cost_per_mwh": 20, "cp0_eur": 5})
    design = ppr.size(net, profiles, [unit], **ONE_YEAR, network="none")
    checked(design.plan)
    assert (design.cost, design.operated_cost) == near((2000 + 365 * (20 + 40 + 20),) * 2, 0.1)
    dear = Candidate("generator", 0, 1, capital=1000, max_units=most, columns={"cost_per_mwh": 20, "cp0_eur": 50})
    assert ppr.size(net, profiles, [dear], **ONE_YEAR, network="none").investment == 0


def test_typical_days_are_compared_at_the_level_of_the_operated_year():
    random = np.random.default_rng(0)
    load, price = random.uniform(1, 2, 240), random.uniform(10, 100, 240)
    net, profiles = one_bus(load={}, ext_grid={}), series(load_0_p_mw=load, ext_grid_0_buy_price_per_mwh=price)
    design = ppr.size(net, profiles, [Candidate("battery", 0, 1, 1, capital=1e9)], days=2, repeats=1, network="none")
    checked(design.plan)
    assert design.cost != pytest.approx(load @ price, rel=1e-3)
    nothing = design.comparison.loc["do nothing"]
    assert (nothing["yearly_cost"], nothing["cost_per_mwh"]) == near((load @ price, load @ price / load.sum()), 0.01)
