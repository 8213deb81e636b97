"""Fuel curves from data sheets: in the cost, in the report and in an island's tanks."""

import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import checked, near, places, problems, solve, solve_one_bus, values
from nets import add, feeder, one_bus, series

import pp_reserve as ppr

POINTS = [f"fuel_per_h_at_{percent}_percent" for percent in (25, 50, 75, 100)]
LITRES = [42, 80, 108, 140]  # the slope falls at 50 %
SHEET = dict(zip(POINTS, LITRES, strict=True)) | {"max_p_mw": 0.4}
DEAR_GRID = {"cp1": 900, "min_p_mw": 0}


def litres(p_mw, size=1.0):
    return size * np.interp(p_mw / size, [0, 0.1, 0.2, 0.3, 0.4], [4, *LITRES])


def two_sets():
    small = {name: 0.75 * value for name, value in SHEET.items()}
    return [own | {"min_p_mw": 0.05, "committable": True, "fuel_price": 1.5} for own in (SHEET, small)]


def least_cost(load_mw, price):
    """Of one hour with `two_sets`: every pair of outputs, in steps of 5 kW."""
    outputs = [[0, *np.arange(50, most + 1, 5) / 1000] for most in (400, 300)]
    p_mw = np.array(list(itertools.product(*outputs)))
    burnt = sum(litres(own, size) * (own > 0) for own, size in zip(p_mw.T, (1, 0.75), strict=True))
    bought_mw = load_mw - p_mw.sum(axis=1)
    return (1.5 * burnt + price * bought_mw)[bought_mw > -1e-9].min()


@pytest.mark.parametrize("price", [530, 900])
def test_a_curve_that_is_not_convex_gives_the_plan_of_a_brute_force(price):
    loads = [0.06, 0.15, 0.2, 0.33, 0.42, 0.47, 0.61]
    net = one_bus(load={}, ext_grid=DEAR_GRID | {"cp1": price}, gen=two_sets())
    plan = solve_one_bus(net, series(load_0_p_mw=loads))
    assert plan.costs_by_step.sum(axis=1).tolist() == near([least_cost(own, price) for own in loads], 1e-3)
    assert 1.5 * plan.fuel.sum().sum() == near(plan.costs["generation"])


@pytest.mark.parametrize("options", [{}, {"horizon": "16h"}])
def test_a_long_plan_on_the_convex_hull_owns_the_difference_in_its_gap(options):
    loads, sheet = [0.15, 0.2, 0.33, 0.47] * 8, {POINTS[1]: 76}
    net = one_bus(load={}, ext_grid=DEAR_GRID, gen=[two_sets()[0] | sheet] * 2)
    plan = ppr.schedule(net, series(load_0_p_mw=loads), network="none", gap=1e-7, **options)
    on, p_mw = (plan["gen", column].to_numpy() for column in ("on", "p_mw"))
    assert plan.cost == near(1.5 * (on * np.interp(p_mw, [0, 0.1, 0.2, 0.3, 0.4], [8, 42, 76, 108, 140])).sum())
    least = 8 * solve_one_bus(net, series(load_0_p_mw=loads[:4])).cost
    assert (plan.ok, plan.status) == (True, "not_proven")
    assert 0.98 * least < plan.cost * (1 - plan.gap) <= least <= plan.cost + 1e-6


def test_the_dispatcher_takes_its_fuel_by_the_curve():
    net = one_bus(load={}, gen=SHEET | {"fuel_price": 1, "fuel_stock": 331})
    profiles = series(load_0_p_mw=[0.3] * 3)
    assert checked(ppr.dispatch(solve_one_bus(net, profiles), profiles)).fuel["gen.0"].sum() == near(3 * 108)


def test_the_curve_holds_with_a_network():
    net = feeder(0.2, 900)
    add(net, "sgen", 1, controllable=True, fuel_price=1.5, **SHEET)
    net.ext_grid["min_p_mw"] = 0.0
    assert solve(net).fuel["sgen.0"].tolist() == near([80], 0.01)


@pytest.mark.parametrize(
    ("columns", "per_h"),
    [
        (SHEET, 23),
        (SHEET | {"fuel_per_h": 12}, 27),
        (SHEET | {POINTS[0]: np.nan}, 38),
        (SHEET | {POINTS[0]: 30}, 15),
        ({"max_p_mw": 0.4, "fuel_per_mwh": 300, "fuel_per_h": 10}, 25),
    ],
)
def test_fuel_is_reported_by_step_and_adds_to_the_cost_row(columns, per_h):
    net = one_bus(load={}, gen=columns | {"fuel_price": 2, "cp1": 20, "name": "diesel"}, sgen={})
    plan = solve_one_bus(net, series("30min", load_0_p_mw=[0.05, 0.05]))
    assert plan.fuel.to_dict("list") == {"gen.0": near([per_h / 2] * 2)}
    assert plan.cost == near(2 * per_h + 20 * 0.05)
    assert f"Fuel         {per_h:.1f} by diesel" in str(plan)


def test_fuel_is_saved_and_shown_only_where_it_is_known(tmp_path):
    plan = solve_one_bus(one_bus(load={"p_mw": 0.3}, gen=SHEET | {"cp1": 20}))
    plan.save(tmp_path / "plan")
    assert pd.read_csv(tmp_path / "plan/fuel_burnt.csv")["gen.0"].tolist() == near([108])
    assert checked(ppr.load_plan(tmp_path / "plan")).fuel["gen.0"].tolist() == near([108])
    plain = solve_one_bus(one_bus(load={"p_mw": 0.3}, gen={"cp1": 20}))
    assert plain.fuel.empty
    assert "Fuel" not in str(plain)


def test_expected_calls_burn_fuel():
    net = one_bus(load={"p_mw": 0.1}, ext_grid={"cp1": 100}, gen=SHEET | {"min_p_mw": 0.1, "fuel_price": 1})
    plan = solve_one_bus(net, products=[ppr.ReserveProduct("up", 500, "up", called_share=0.25)])
    assert plan["product", "sold_mw"]["up"].tolist() == near([0.3])
    assert plan.fuel["gen.0"].tolist() == near([litres(0.175)])


def stocked(load_mw, stock, sets=1):
    standby = SHEET | {"standby_only": True, "fuel_stock": stock, "tank": "main"}
    return one_bus(load={"p_mw": load_mw}, ext_grid={"cp1": 100}, gen=[standby] * sets)


@pytest.mark.parametrize("load_mw", [0.05, 0.2, 0.3])
def test_an_island_burns_by_the_curve(load_mw):
    ready = ppr.islanding_readiness(solve_one_bus(stocked(load_mw, 100)), hours=6, transition="interrupted")
    assert ready.steps["survival_h"].tolist() == near([100 / litres(load_mw)], 1e-3)
    assert ready.fuel["needed"].tolist() == near([6 * litres(load_mw)], 0.01)


def test_an_island_that_lasts_only_with_uneven_loads_is_found():
    """At 0.25 MW each, two sets burn 188 litres an hour, and at 0.4 and 0.1 MW 182."""
    for stock, lasts in ((365, True), (355, False)):
        ready = ppr.islanding_readiness(solve_one_bus(stocked(0.5, stock, 2)), hours=2, transition="interrupted")
        assert ready.steps["ready"].tolist() == [lasts]


@pytest.mark.parametrize(("stock", "ok"), [(161, False), (163, True)])
def test_the_checker_counts_a_tank_by_the_curve(stock, ok):
    net, rule = stocked(0.2, stock), ppr.RideThrough(2, transition="interrupted")
    add(net, "load", p_mw=0.1, critical_share=0, interruptible_share=1)
    plan = solve_one_bus(net, reserve=rule)
    plan["ride_through", "p_mw"][["gen.0", "load.0"]] = 0.204
    assert plan.ok == ok


def test_a_candidate_brings_its_curve_for_each_unit():
    columns = {name: SHEET[name] for name in POINTS} | {"fuel_price": 1.5}
    net, profiles = one_bus(load={}, ext_grid=DEAR_GRID), series(load_0_p_mw=[0.4, 0.8])
    design = ppr.size(net, profiles, [ppr.Candidate("generator", 0, 0.4, capital=1e4, max_units=5, columns=columns)])
    assert values(checked(design.plan), "gen") == near([0.4, 0.8])
    assert design.cost == pytest.approx(design.operated_cost)
    assert design.plan.fuel.sum(axis=1).tolist() == near([2 * 80, 2 * 140])


def test_a_study_file_sets_the_curve(tmp_path):
    pp.to_json(one_bus(load={"p_mw": 0.3}, gen={"slack": True}), tmp_path / "net.json")
    columns = "".join(f"{name} = {value}\n" for name, value in (SHEET | {"fuel_price": 2}).items())
    (tmp_path / "study.toml").write_text(f'format_version = 1\nnet = "net.json"\n[elements.gen]\n{columns}')
    assert checked(ppr.load_study(tmp_path).run()).cost == near(2 * 108)


@pytest.mark.parametrize(
    ("columns", "column", "words"),
    [
        (SHEET | {"max_p_mw": np.nan, "sn_mva": 0.5}, "max_p_mw", "shares of it"),
        ({"max_p_mw": 0.4, POINTS[3]: 140, "fuel_stock": 9}, None, "at_100_percent is the only point"),
        (SHEET | {POINTS[2]: 70}, None, "does not rise"),
        (SHEET | {"fuel_per_h": 50}, None, "does not rise"),
        (SHEET | {"fuel_per_mwh": 250}, "fuel_per_mwh", "a fuel curve already"),
        ({"max_p_mw": 0.4, "fuel_price": 1}, "fuel_price", "how much fuel"),
    ],
)
def test_faulty_fuel_data_are_refused(columns, column, words):
    error = problems(one_bus(load={}, ext_grid=DEAR_GRID, gen=columns))
    assert places(error) == {("gen", column, 0)}
    assert words in str(error)


def test_a_load_beyond_the_rating_still_names_the_limit():
    net = one_bus(load={"p_mw": 0.5}, gen=SHEET | {"fuel_price": 1})
    with pytest.raises(ppr.InfeasibleError, match="max_p_mw") as caught:
        ppr.schedule(net, network="none")
    assert caught.value.missing_mw == near(0.1)
