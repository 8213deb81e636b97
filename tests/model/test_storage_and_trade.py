"""Storage, ties and loads."""

import numpy as np
import pytest
from helpers import near, problems, solve_one_bus, values
from nets import one_bus, series

import pp_reserve as ppr

GRID = {"min_p_mw": 0, "max_p_mw": 20, "cp1": 50}
BATTERY = {"min_p_mw": -2, "max_p_mw": 2, "max_e_mwh": 4, "soc_percent": 0}


def test_efficiencies_apply_on_each_side():
    net = one_bus(load={}, ext_grid=GRID, storage=BATTERY | {"efficiency_charge": 0.9, "efficiency_discharge": 0.8})
    plan = solve_one_bus(net, series(load_0_p_mw=[2, 2], ext_grid_0_buy_price_per_mwh=[10, 100]))
    assert values(plan, "storage") == near([2, -1.44])
    assert values(plan, "storage", "e_mwh") == near([1.8, 0])


@pytest.mark.parametrize("given", [0.9, 90])
def test_simbench_efficiency_column_is_the_default(given):
    net = one_bus(load={}, ext_grid=GRID, storage=BATTERY | {"efficiency_percent": given})
    plan = solve_one_bus(net, series(load_0_p_mw=[2, 2], ext_grid_0_buy_price_per_mwh=[10, 100]))
    assert values(plan, "storage") == near([2, -1.62])


def test_a_battery_below_its_floor_recovers_at_full_rate():
    battery = {"min_p_mw": -0.5, "max_p_mw": 0.5, "max_e_mwh": 10, "min_e_mwh": 2, "soc_percent": 10}
    profiles = series(load_0_p_mw=[0] * 3)
    with pytest.warns(ppr.PlanWarning, match="outside its energy limits"):
        plan = solve_one_bus(one_bus(load={}, ext_grid=GRID, storage=battery), profiles, reserve=ppr.FixedReserve())
    assert values(plan, "storage", "e_mwh") == near([1.5, 2, 2])
    assert plan.cost == near(50)
    error = problems(one_bus(load={}, ext_grid=GRID, storage=battery | {"final_soc_percent": 80}), profiles)
    assert "at most 2.5 MWh" in str(error)


def test_storage_ramps_count_towards_more_injection():
    battery = BATTERY | {"soc_percent": 100, "final_soc_percent": 25, "initial_p_mw": 0, "ramp_up_mw_per_min": 1 / 60}
    profiles = series(load_0_p_mw=[5] * 3, ext_grid_0_buy_price_per_mwh=[90, 80, 10])
    assert values(solve_one_bus(one_bus(load={}, ext_grid=GRID, storage=battery), profiles), "storage") == near(
        [-1, -2, 0]
    )


def test_a_storage_that_cannot_charge_gets_a_remedy():
    with pytest.warns(ppr.PlanWarning, match="cannot charge.*sn_mva"):
        solve_one_bus(one_bus(load={"p_mw": 1}, ext_grid=GRID, storage=BATTERY | {"max_p_mw": 0}))


def test_a_storage_with_a_profile_follows_it():
    net = one_bus(load={"p_mw": 3}, ext_grid=GRID, storage=BATTERY | {"controllable": np.nan})
    plan = solve_one_bus(net, series(storage_0_p_mw=[2, -1]))
    assert values(plan, "ext_grid") == near([5, 2])
    assert values(plan, "storage", "e_mwh") == near([2, 1])
    with pytest.warns(ppr.PlanWarning, match="energy is not tracked"):
        plan = solve_one_bus(net, series(storage_0_p_mw=[-1, -1]))
    assert values(plan, "storage", "reserve_up_mw") == [0, 0]


@pytest.mark.parametrize(("peak", "imports", "cost"), [(0, [4, 4], 802), (5, [3, 5], 401)])
def test_peak_price(peak, imports, cost):
    grid = GRID | {"peak_price_per_mw": 100, "initial_peak_mw": peak}
    net = one_bus(load={}, ext_grid=grid, storage=BATTERY | {"wear_cost_per_mwh": 0.5})
    plan = solve_one_bus(net, series(load_0_p_mw=[2, 6]))
    assert values(plan, "ext_grid") == near(imports)
    assert plan.cost == near(cost)


@pytest.mark.parametrize("limits", [{"min_p_mw": -5, "max_p_mw": 5}, {}])
def test_a_tie_never_buys_and_sells_at_once(limits):
    grid = limits | {"buy_price_per_mwh": 10, "sell_price_per_mwh": 40}
    plan = solve_one_bus(one_bus(load={}, ext_grid=grid, gen={"max_p_mw": 4, "cp1": 22}), series(load_0_p_mw=[1, 3]))
    assert values(plan, "ext_grid") == near([-3, 3])
    assert plan.cost == near(88 - 120 + 30)


def test_sell_price_works_beside_a_cost_row():
    net = one_bus(load={"p_mw": 1}, ext_grid={"cp1": 50, "sell_price_per_mwh": 5}, sgen={})
    plan = solve_one_bus(net, series(sgen_0_p_mw=[0, 3]))
    assert (plan.costs["import"], plan.costs["export"]) == near((50, -10))


def test_load_is_shed_when_that_is_cheaper():
    net = one_bus(load={"p_mw": 2, "q_mvar": 1, "shed_cost_per_mwh": 80}, ext_grid=GRID)
    plan = solve_one_bus(net, series(ext_grid_0_buy_price_per_mwh=[50, 100]))
    assert values(plan, "load", "shed_mw") == near([0, 2])
    assert values(plan, "load", "q_mvar") == near([1, 0])
    assert plan.cost == near(260)


def test_a_controllable_load_follows_its_cost_row():
    net = one_bus(load={"controllable": True, "min_p_mw": 1, "max_p_mw": 3, "cp1": -70}, ext_grid=GRID)
    assert values(solve_one_bus(net, series(ext_grid_0_buy_price_per_mwh=[50, 100])), "load") == near([3, 1])


def test_endless_trade_names_the_missing_limit():
    error = problems(one_bus(load={"p_mw": 1}, ext_grid=[{"cp1": 10}, {"cp1": 20}]), network="none")
    assert "ext_grid 0, max_p_mw" in str(error)
