"""Info-gap robustness and the variability contract."""

import copy

import numpy as np
import pandapower as pp
import pytest
from helpers import checked, near, problems, solve, solve_one_bus, values
from nets import add, feeder, one_bus, series

import pp_reserve as ppr

UNIT = {"max_p_mw": 10, "cp1": 80, "reserve_up_price_per_mwh": 10}
PROFILES = series(load_0_p_mw=[5, 5], sgen_0_p_mw=[2, 2])


def microgrid(**tie):
    return one_bus(load={}, sgen={}, gen=UNIT, ext_grid={"min_p_mw": -5, "max_p_mw": 5, "cp1": 50} | tie)


@pytest.mark.parametrize("prices", [[50, 90, 20], [-40, 90, -5]])
def test_no_output_within_the_band_costs_more_than_the_budget(prices):
    net = microgrid()
    net.poly_cost.loc[net.poly_cost.et == "gen", "cp2_eur_per_mw2"] = 2.0
    forecast, buy = np.array([2, 3, 1]), np.array(prices)
    profiles = series(
        load_0_p_mw=[5, 4, 6],
        sgen_0_p_mw=forecast,
        ext_grid_0_buy_price_per_mwh=buy,
        ext_grid_0_sell_price_per_mwh=buy - 8,
    )
    curve = ppr.robustness_curve(net, profiles, [0.3, 0, 0.02, 0.1], network="none").sort_index()
    assert curve["ok"].all()
    assert (np.diff(curve["alpha"]) > 0).all()

    result = ppr.robustness(net, profiles, 0.1, network="none")
    assert result.alpha == near(curve.at[0.1, "alpha"], 1e-4)
    plan, draws = checked(result.plan), np.random.default_rng(0).uniform(-2, 2, (2000, 3)).clip(-1, 1)
    tie = np.array(values(plan, "ext_grid")) - result.alpha * draws * forecast
    costs = plan.cost - plan.costs[["import", "export"]].sum() + (tie * np.where(tie > 0, buy, buy - 8)).sum(axis=1)
    assert np.abs(tie).max() <= 5 + 1e-6
    assert costs.max() == near(plan.worst_cost)
    assert (
        result.base_cost + 0.0999 * abs(result.base_cost)
        <= costs.max()
        <= result.base_cost + 0.1 * abs(result.base_cost)
    )


def test_without_a_tie_the_units_take_the_deviation():
    result = ppr.robustness(one_bus(load={}, sgen={}, gen=UNIT), PROFILES, 0.15)
    assert (result.base_cost, result.alpha) == near((480, 36 / 180))
    checked(result.plan)


def test_a_large_budget_stops_at_one_with_the_cheapest_plan():
    result = ppr.robustness(microgrid(), PROFILES, 10, network="none")
    assert (result.alpha, checked(result.plan).worst_cost) == near((1, 600))


def test_voltage_limits_hold_at_both_edges():
    net = feeder(1, max_vm_pu=1.04)
    add(net, "sgen", 1)
    add(net, "gen", 0, max_p_mw=20, min_p_mw=-20, cp1=50)
    result = ppr.robustness(net, series(sgen_0_p_mw=[4]), budget=10)
    checked(result.plan).apply(net, result.plan.times[0])
    net.sgen["p_mw"] *= 1 + result.alpha
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[1] == near(1.04)


def test_edges_keep_the_set_points_of_lv14():
    net, profiles = ppr.example("lv14")
    net.bus["min_vm_pu"] = 0.98
    profiles = {key: frame.iloc[5:9] for key, frame in profiles.items()}
    plan, lowest = solve(net, profiles, reserve=ppr.InfoGapReserve(0.1)), []
    for time in plan.times:
        for side in (-0.1, 0.1):
            plan.apply(net, time)
            net.sgen["p_mw"] += side * profiles["sgen", "p_mw"].loc[time]
            pp.runpp(net, numba=False)
            lowest.append(net.res_bus.vm_pu.min())
            assert abs(net.res_ext_grid.p_mw[0]) <= 0.1 + 1e-6
    assert min(lowest) == near(0.98)


@pytest.mark.parametrize("penalty", [None, 1000])
def test_a_contract_holds_for_a_swing_from_one_edge_to_the_other(penalty):
    net = microgrid()
    result = ppr.robustness(net, PROFILES, 1, contract=ppr.VariabilityContract(1, penalty), network="none")
    # The swing is 4·alpha MW. A unit of alpha costs 240 besides, and the budget is 360.
    assert result.alpha == near(0.25 if penalty is None else 1360 / 4240, 1e-4)
    assert checked(result.plan).worst_cost == near(420 if penalty is None else 720, 0.01)


def test_a_converter_may_form_the_grid_at_the_edges():
    net = feeder(2, price=None)
    net.load["q_mvar"] = 0.5
    add(net, "sgen", 1)
    add(net, "gen", 0, max_p_mw=5, cp1=50)
    add(net, "storage", 1, min_p_mw=-1, max_p_mw=1, max_e_mwh=1, soc_percent=50, grid_forming=True)
    assert checked(ppr.robustness(net, series(sgen_0_p_mw=[1]), 0.2).plan).worst_cost > 60


def test_opportunity_is_the_mirror():
    # A unit of alpha saves 100 an hour in energy, and costs 20 in reserve.
    result = ppr.opportunity(microgrid(), PROFILES, 0.1, network="none")
    assert result.alpha == near(18 / 80)
    checked(result.plan)
    with pytest.raises(ppr.InfeasibleError, match="Ask for less"):
        ppr.opportunity(microgrid(), PROFILES, 0.9, network="none")


def test_success_rate_falls_beyond_the_band():
    plan = solve_one_bus(microgrid(), PROFILES, reserve=ppr.InfoGapReserve(0.2))
    assert ppr.islanding_success_rate(plan, 0.2).tolist() == [1, 1]
    assert ppr.islanding_success_rate(plan, 0.4).tolist() == near([0.75, 0.75], 0.03)


@pytest.mark.parametrize(
    ("rule", "column", "value"),
    [("edge_balance", "ext_grid.0", 0), ("edge_power_limit", "ext_grid.0", 6), ("edge_reserve", "gen.0", 1)],
)
def test_the_checker_finds_a_broken_edge(rule, column, value):
    plan = solve_one_bus(microgrid(), PROFILES, reserve=ppr.InfoGapReserve(0.2))
    plan["low_edge", "p_mw"].loc[:, column] = value
    assert rule in set(plan.check()["rule"])


def test_robustness_needs_a_renewable_and_known_options():
    assert "no renewable" in str(problems(microgrid(), series(load_0_p_mw=[1]), ppr.robustness))
    assert "'network'" in str(problems(microgrid(), PROFILES, ppr.robustness, netwrok="dc"))


def test_each_band_is_priced_and_the_first_step_needs_a_history():
    profiles, contract = series("30min", load_0_p_mw=[1, 4, 2, 2]), ppr.VariabilityContract((1, 0.5), 10)
    plan = solve_one_bus(one_bus(load={}, ext_grid={"cp1": 50}), profiles, contract=contract)
    assert plan.costs["contract"] == near(35)
    assert plan.variability["sum_mw"].to_dict() == {"within_hours": 3, "across_hours": 2, "all": 5}
    assert plan.variability.at["all", "std_mw"] == near(np.std([3, -2, 0]))
    assert solve_one_bus(one_bus(load={}, ext_grid={"cp1": 50, "initial_p_mw": 3}), profiles, contract=contract).costs[
        "contract"
    ] == near(50)


def test_a_hard_band_leads_into_planned_islanding():
    net = one_bus(load={"p_mw": 3}, ext_grid={"cp1": 10}, gen=UNIT)
    plan = solve(net, series(ext_grid_0_in_service=[1, 1, 0, 1]), contract=ppr.VariabilityContract(1, None))
    assert values(plan, "ext_grid") == near([2, 1, 0, 1])
    broken = copy.deepcopy(plan)
    broken["ext_grid", "p_mw"].iloc[0] = 2.5
    assert "contract" in set(broken.check()["rule"])
    with pytest.raises(ppr.InfeasibleError, match=r"Step 2 .* 2 MW short.*contract"):
        ppr.schedule(
            one_bus(load={}, ext_grid={"cp1": 10}),
            series(load_0_p_mw=[1, 4]),
            contract=ppr.VariabilityContract(1, None),
        )


@pytest.mark.slow
def test_contract_chance_reserve_and_voltage_penalty_combine_on_lv14():
    options = {"contract": ppr.VariabilityContract(0.02, 100), "voltage_penalty": 200}
    plan = solve(*ppr.example("lv14"), reserve=ppr.ChanceReserve(0.99, islanding=True), **options)
    assert plan.costs[["voltage", "reserve"]].min() > 0


def test_a_budget_on_the_cost_at_the_forecast():
    """The base costs 50 of import and 10 of reserve. Each 0.1 of alpha takes 1 more of reserve, and 5 of energy."""
    battery = {"min_p_mw": -9, "max_p_mw": 9, "max_e_mwh": 99, "soc_percent": 50, "reserve_up_price_per_mwh": 10}
    net = one_bus(load={"p_mw": 2}, sgen={}, storage=battery, ext_grid={"cp1": 50})
    profiles, asked = series(sgen_0_p_mw=[1]), {"budget": 0.1, "network": "none"}
    worst, forecast = (ppr.robustness(net, profiles, budget_on=on, **asked) for on in ("worst", "forecast"))
    assert (worst.alpha, forecast.alpha) == near((0.1, 0.6), 1e-4)
    assert (checked(forecast.plan).cost, forecast.plan.worst_cost) == near((66, 96), 1e-2)
    assert "at the forecast" in str(forecast)
