"""Nets and profiles as users bring them, good and bad."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import near, places, problems, solve, solve_one_bus, values
from nets import _simbench, add, feeder, one_bus, series

import pp_reserve as ppr

TIMES = pd.date_range("2026-06-01", periods=2, freq="h")


def house(**load):
    return one_bus(load={"p_mw": 2, "q_mvar": 1, "name": "house.1", "profile": "H0"} | load, ext_grid={"cp1": 10})


@pytest.mark.parametrize(
    "profiles",
    [
        {("load", "p_mw"): pd.DataFrame({0: [1, 3]}, TIMES)},
        {("load", "p_mw"): pd.DataFrame({"0": [1, 3]}, TIMES), ("gen", "p_mw"): pd.DataFrame(index=TIMES)},
        {("load", "p_mw"): pd.Series([1, 3], TIMES)},
        {"load.0.p_mw": pd.Series([1, 3], TIMES)},
        pd.DataFrame({"load.0.p_mw": [1, 3]}, TIMES.to_period()),
        pd.DataFrame({"house.1.p_mw": [1, 3], "time": TIMES}),
        pd.DataFrame({"H0": [0.5, 1.5]}, TIMES),
        pd.DataFrame({"H0_pload": [0.5, 1.5], "H0_qload": [0.5, 1.5]}, TIMES),
    ],
)
def test_every_form_of_profiles(profiles):
    plan = solve_one_bus(house(), profiles)
    assert plan.times.equals(TIMES)
    assert values(plan, "load") == [1, 3]
    assert values(plan, "load", "q_mvar") == [0.5, 1.5]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*not tracked")
def test_simbench_profiles_equal_its_absolute_values():
    net, year = copy.deepcopy(_simbench("1-LV-rural1--2-sw"))
    net.ext_grid["buy_price_per_mwh"] = 50.0
    rows = slice(96 * 303 - 4, 96 * 304)  # the night that the clocks go back
    by_name = solve_one_bus(net, {name: frame.iloc[rows] for name, frame in net.profiles.items()})
    absolute = solve_one_bus(net, {key: frame.iloc[rows] for key, frame in year.items()}, step="15min")
    assert by_name.cost == near(absolute.cost)
    assert str(by_name.times.tz) == "Europe/Berlin"


@pytest.mark.parametrize(("day", "steps"), [("2026-03-29", 92), ("2026-10-25", 100)])
def test_days_with_a_clock_change(day, steps):
    times = pd.date_range(day, f"{day} 23:45", freq="15min", tz="Europe/Berlin")
    prices = pd.Series(100.0, times[::4].tz_convert("UTC"))
    plan = solve_one_bus(house(), {"load.0.p_mw": pd.Series(1.0, times), "ext_grid.0.buy_price_per_mwh": prices})
    assert plan.times.equals(times)
    assert plan.cost == near(25 * steps)


def test_coarse_series_hold_and_fine_ones_are_averaged():
    load = series("30min", load_0_p_mw=[1, 3, 1, 1])["load.0.p_mw"]
    prices = pd.Series([5, 10, 20, 99], pd.date_range("2026-05-31 23:00", periods=4, freq="h"))
    profiles = {"load.0.p_mw": load, "ext_grid.0.buy_price_per_mwh": prices}
    assert solve_one_bus(house(), profiles).cost == near(40)
    assert values(solve_one_bus(house(), profiles, step="1h"), "load") == [2, 1]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (pd.Series([1, np.nan], TIMES), "nan at 2026-06-01 01:00"),
        (pd.Series([1, "n/a"], TIMES), "n/a at 2026-06-01 01:00"),
        (pd.Series([np.inf, 1], TIMES), "inf at 2026-06-01 00:00"),
        (pd.Series(1, TIMES + pd.Timedelta(days=365)), "no value for 2026-06-01 00:00"),
        (pd.Series(1, TIMES[:1]), "no value for 2026-06-01 01:00"),
        (pd.Series(1, TIMES[[0, 0]]), "uneven"),
        (pd.Series(1, TIMES[::-1]), "uneven"),
        (pd.Series(1, TIMES.tz_localize("UTC")), "times with a zone"),
        (pd.Series([1, 1]), "step numbers"),
        (pd.Series(1, ["a", "b"]), "not all times"),
    ],
)
def test_a_bad_series_is_named(other, words):
    net = one_bus(load=[{}, {}], ext_grid={"cp1": 10})
    error = problems(net, {"load.0.p_mw": pd.Series(1, TIMES), "load.1.p_mw": other})
    assert places(error) == {("load", "p_mw", 1)}
    assert words in str(error)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("load.7.p_mw", "not in the net"),
        ("load.0.pmw", "'p_mw'"),
        ("huose.1.p_mw", "house.1.p_mw"),
        ("ext_grid.0.peak_price_per_mw", "cannot vary"),
        ("bus.0.voltage", "no such number"),
    ],
)
def test_no_profile_is_ignored(header, words):
    assert words in str(problems(house(), pd.DataFrame({header: [1, 1]}, TIMES)))


def test_numbered_steps_need_a_length():
    assert places(problems(house(), pd.DataFrame({"load.0.p_mw": [1, 1]}))) == {("options", "step", None)}


def test_all_problems_come_at_once():
    net = one_bus(load={"forecast_error": 5}, ext_grid={"cp1": 1}, gen={"committable": True, "cp1": 1})
    net.poly_cost.loc[5] = net.poly_cost.loc[1]
    net.poly_cost.loc[6] = net.poly_cost.loc[1]
    net.poly_cost.loc[6, "element"] = 9
    assert places(problems(net, network="acc", gap=-1)) == {
        ("poly_cost", "element", 5),
        ("poly_cost", "element", 6),
        ("gen", "max_p_mw", 0),
        ("load", "forecast_error", 0),
        ("options", "network", None),
        ("options", "gap", None),
    }


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"gen": {"committable": True, "min_p_mw": 4, "max_p_mw": 9, "startup_p_mw": 3}}, "can never start"),
        ({"gen": {"min_p_mw": 4, "max_p_mw": 3}}, "above the maximum"),
        ({"gen": {"max_p_mw": 3, "initial_on_h": -1, "initial_p_mw": 2}}, "the unit is off"),
        ({"gen": {"max_p_mw": 3, "min_up_h": "two"}}, "'two' is no number"),
        ({"gen": {"max_p_mw": 3, "vm_pu": 1.03}}, "same bus"),
        ({"gen": {"max_p_mw": 3, "pwl": [[0, 1, 5], [2, 3, 6]]}}, "do not follow"),
        ({"sgen": {"p_mw": np.nan}}, "not set"),
        ({"storage": {"max_e_mwh": 1}}, "state of charge"),
        ({"storage": {"max_e_mwh": 1, "soc_percent": 5, "efficiency_charge": 95}}, "from 0.01 to 1"),
    ],
)
def test_a_bad_element_is_named(rows, words):
    assert words in str(problems(one_bus(load={"p_mw": 1}, ext_grid={"cp1": 1}, **rows)))


@pytest.mark.parametrize(
    "options",
    [
        {"step": 15},
        {"commitment_step": "90min"},
        {"reserve": 3},
        {"solver": "nonesuch"},
        {"voltage_penalty": 1, "network": "dc"},
    ],
)
def test_a_bad_option_is_named(options):
    assert places(problems(house(), **options)) == {("options", next(iter(options)), None)}


def test_a_net_without_costs_is_told_what_to_set():
    assert "buy_price_per_mwh" in str(problems(one_bus(load={"p_mw": 1}, ext_grid={})))


def test_a_misspelt_column_is_noticed():
    with pytest.warns(ppr.PlanWarning, match="'interruptible_share' meant"):
        solve(house(interruptable_share=0.2))


@pytest.mark.parametrize("network", ["ac", "none"])
def test_load_behind_an_open_switch_is_an_error(network):
    net = feeder(3)
    pp.create_switch(net, 1, 0, "l", closed=False)
    assert "bus 1 has no supply" in str(problems(net, network=network))


def test_cut_off_and_out_of_service_elements_do_nothing():
    net = feeder(1)
    add(net, "sgen", pp.create_bus(net, 20), p_mw=4)
    add(net, "load", 1, p_mw=np.nan, in_service=False)
    with pytest.warns(ppr.PlanWarning, match="sgen.0: cut off"):
        plan = solve(net)
    assert values(plan, "sgen") + values(plan, "load", index=1) == [0, 0]
    assert plan["bus", "vm_pu"][2].isna().all()


def test_scaling_applies_to_powers_but_not_to_limits():
    net = one_bus(
        load={"p_mw": 4, "scaling": 0.5},
        sgen={"controllable": True, "max_p_mw": 1.5, "scaling": 0},
        ext_grid={"cp1": 50},
    )
    with pytest.warns(ppr.PlanWarning, match="scaling"):
        plan = solve(net)
    assert plan.cost == near(25)
    plan.apply(net, plan.times[0])
    pp.runpp(net, numba=False)
    assert (net.res_sgen.p_mw[0], net.res_load.p_mw[0]) == near((1.5, 2))
