"""Reserve for outages and forecast errors must get through the network."""

import copy

import numpy as np
import pandapower as pp
import pytest
from helpers import checked, near, solve, solve_missing, values
from nets import add, feeder, series
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr, ndtri

import pp_reserve as ppr
from pp_reserve.model.rules import deliverability

Q = {"min_q_mvar": -3, "max_q_mvar": 3}


def cheap_reserve_behind_a_line():
    """The line carries 1.7 MW to the load's bus, where gen 0 runs."""
    net = feeder(3, max_i_ka=0.05)
    net.ext_grid["min_p_mw"] = 0.0
    add(net, "gen", 1, max_p_mw=4, cp1=10, **Q)
    add(net, "gen", 0, max_p_mw=4, cp1=90, reserve_up_price_per_mwh=1, **Q)
    return net


@pytest.mark.parametrize("rule", [ppr.ChanceReserve(0.99, outages=True), ppr.FixedReserve(largest_unit=True)])
def test_the_reserve_for_an_outage_reaches_the_load(rule, tmp_path):
    net = cheap_reserve_behind_a_line()
    solve(net, reserve=rule, network="none")
    with pytest.warns(ppr.PlanWarning, match="outage of gen.0"):
        assert not ppr.schedule(net, reserve=rule).ok

    add(net, "gen", 1, max_p_mw=4, cp1=90, reserve_up_price_per_mwh=20, **Q)
    plan = solve(net, reserve=rule)
    assert values(plan, "gen", "reserve_up_mw", 2) == near([3 - 3**0.5 * 20 * 0.05], 0.06)
    plan.save(tmp_path)
    plan = checked(ppr.load_plan(tmp_path))
    plan["gen", "reserve_up_mw"].loc[:, [1, 2]] = 3.0, 0.0
    assert {"deployed_reserve", "deployed_loading"} & set(plan.check()["rule"])


def test_the_last_grid_forming_unit_cannot_be_replaced_by_reserve():
    net = feeder(1, price=None)
    add(net, "gen", 0, max_p_mw=2, cp1=10, **Q)
    add(net, "sgen", 1, controllable=True, max_p_mw=2, cp1=50)
    with pytest.warns(ppr.PlanWarning, match="deployed_grid_forming"):
        ppr.schedule(net, reserve=ppr.FixedReserve(largest_unit=True))
    add(net, "gen", 0, committable=True, min_p_mw=0.1, max_p_mw=2, cp1=90, **Q)
    assert values(solve(net, reserve=ppr.FixedReserve(largest_unit=True)), "gen", "on", 1) == [True]


def most_behind_the_line(net, load):
    """The load at which runpp has the line at 100 %, with gen 0 alone at the highest voltage that it may have."""
    net = copy.deepcopy(net)
    net.ext_grid["in_service"], net.gen["slack"] = False, True

    def loading(p_mw):
        net.load.loc[load, "p_mw"] = p_mw
        pp.runpp(net, numba=False)
        return net.res_line.loading_percent[0] - 100

    return brentq(loading, 0.1, 4)


@pytest.mark.parametrize("other_mw", [0, 20], ids=["alone", "beside a larger error"])
@pytest.mark.parametrize("load_mw", [1.55, 1.75])
def test_the_success_rate_knows_the_network(load_mw, other_mw):
    net = feeder(0, max_i_ka=0.05)
    add(net, "load", 0, p_mw=load_mw, forecast_error=0.1)
    add(net, "load", 1, p_mw=other_mw, forecast_error=0.1)
    add(net, "gen", 1, max_p_mw=50, cp1=90)
    expected = ndtr((most_behind_the_line(net, 1) - load_mw) / (0.1 * load_mw))
    found = ppr.islanding_readiness(ppr.evaluate(net, network="none"), samples=20_000).steps["success_rate"].iloc[0]
    assert found == near(expected, 0.012)


def test_a_load_far_out_needs_reserve_for_its_own_error():
    net = feeder(1.6, max_i_ka=0.05)
    add(net, "load", 0, p_mw=20)
    net.load["forecast_error"] = 0.1
    add(net, "gen", 0, max_p_mw=30, cp1=50, reserve_up_price_per_mwh=1, **Q)
    rule = ppr.ChanceReserve(0.99)
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = 5.0, 10.0
    with pytest.warns(ppr.PlanWarning, match="deficit at line.0"):
        ppr.schedule(net, reserve=rule)
    add(net, "sgen", 1, controllable=True, max_p_mw=1, cp1=99, reserve_up_price_per_mwh=9)
    beyond_mw = 1.6 * (1 + 0.1 * ndtri(0.995)) - 3**0.5 * 20 * 0.05
    assert values(solve(net, reserve=rule), "sgen", "reserve_up_mw") == near([beyond_mw], 0.04)


@pytest.mark.parametrize("few_flows", [0, 64], ids=["by rows", "whole"])
def test_island_reserve_covers_the_losses_too(monkeypatch, few_flows):
    monkeypatch.setattr(deliverability, "FEW_FLOWS", few_flows)
    net = feeder(0)
    add(net, "load", 0, p_mw=4, forecast_error=0.05)
    add(net, "gen", 1, max_p_mw=9, cp1=90, reserve_up_price_per_mwh=5, min_q_mvar=0, max_q_mvar=1)
    plan = solve(net, series(load_1_p_mw=[4, 4]), reserve=ppr.ChanceReserve(0.99, islanding=True))
    high_mw = 4 * (1 + 0.05 * ndtri(0.995))
    least_loss_mw = 4 * (high_mw / 22) ** 2
    most_mw = np.add(values(plan, "gen"), values(plan, "gen", "reserve_up_mw"))
    assert all(high_mw + least_loss_mw < own < high_mw + 1.6 * least_loss_mw for own in most_mw)
    assert ppr.islanding_readiness(plan).steps["success_rate"].min() > 0.985


def test_reserve_that_is_short_anyway_is_reported_once():
    net = cheap_reserve_behind_a_line()
    net.gen["max_p_mw"], net.ext_grid["max_p_mw"] = [4, 0.5], 0.0
    solve_missing({"reserve_up"}, net, reserve=ppr.FixedReserve(largest_unit=True))


def test_a_case_that_the_plan_says_nothing_of_is_found_by_the_checker():
    net = cheap_reserve_behind_a_line()
    add(net, "gen", 1, max_p_mw=4, cp1=90, **Q)
    plan = solve(net, reserve=ppr.FixedReserve(largest_unit=True))
    for key in [key for key in plan.tables if key[0] == "deployed"]:
        del plan.tables[key]
    plan["gen", "reserve_up_mw"].loc[:, [1, 2]] = 4.0, 0.0
    found = plan.check()
    assert np.array_equal(found[["rule", "element"]], [["deployed_loading", "line.0, in the case: outage of gen.0"]])


def test_every_feeder_near_its_limit_counts():
    net = feeder(0)
    net.line["length_km"] = 1e-3
    add(net, "gen", 0, max_p_mw=30, cp1=90)
    for _ in range(12):
        pp.create_line_from_parameters(
            net, 0, bus := pp.create_bus(net, 20), 1e-3, 1, 1, 0, 0.0335, max_loading_percent=100
        )
        add(net, "load", bus, p_mw=1, forecast_error=0.1)
    found = ppr.islanding_readiness(solve(net), samples=20_000).steps["success_rate"].iloc[0]
    assert found == near(ndtr((3**0.5 * 20 * 0.0335 - 1) / 0.1) ** 12, 0.015)
    with pytest.warns(ppr.PlanWarning, match="deployed_loading"):
        missed = ppr.schedule(net, reserve=ppr.ChanceReserve(0.95)).check()
    assert missed["element"].str.partition(",")[0].nunique() == 12


def windy_feeder():
    """Wind at the far bus presses on its voltage. Only the battery beside it can ease that, by its P or its Q."""
    net = feeder(0.5, max_vm_pu=1.025)
    add(net, "sgen", 1, p_mw=5, controllable=True, forecast_error=0.1)
    power = {"min_p_mw": -1, "max_p_mw": 1, "sn_mva": 1, "min_q_mvar": -1, "max_q_mvar": 1}
    add(net, "storage", 1, max_e_mwh=40, soc_percent=50, **power)
    add(net, "storage", 0, max_e_mwh=40, soc_percent=50, min_p_mw=-1.5, max_p_mw=1.5)
    return net, series(ext_grid_0_buy_price_per_mwh=[50, 60, 40], sgen_0_p_mw=[5, 4.5, 4.8])


@pytest.mark.slow
def test_single_rows_for_a_limit_leave_the_wind_that_runpp_allows(monkeypatch):
    monkeypatch.setattr(deliverability, "FEW_FLOWS", 0)
    monkeypatch.setattr(deliverability, "MANY_COLUMNS", 0)
    monkeypatch.setattr(
        deliverability.DeliverabilityModel, "_join", lambda _, cases, keys: pytest.fail(str(keys)) if keys else None
    )
    net, profiles = windy_feeder()
    plan = solve(net, profiles, reserve=ppr.ChanceReserve(0.99))

    def least_excess_pu(wind_mw):
        """The battery takes its whole rating, at the best angle."""

        def voltage_pu(angle):
            net.sgen["p_mw"], net.storage["p_mw"] = wind_mw, [np.cos(angle), 0.0]
            net.storage["q_mvar"] = [np.sin(angle), 0.0]
            pp.runpp(net, numba=False)
            return net.res_bus.vm_pu[1]

        return minimize_scalar(voltage_pu, bounds=(0, np.pi / 2), options={"xatol": 0.02}).fun - 1.025

    most_mw = brentq(least_excess_pu, 0, 6, xtol=1e-3)
    with_error_mw = np.array(values(plan, "sgen")) + 0.1 * ndtri(0.995) * np.array([5, 4.5, 4.8])
    assert all(most_mw - 0.03 < own < most_mw + 0.002 for own in with_error_mw), (most_mw, with_error_mw)


def test_set_points_that_had_to_be_searched_for_are_saved_with_the_plan(monkeypatch, tmp_path):
    """Saving rounds the net's numbers, and a search from there may end elsewhere."""
    solve(*windy_feeder(), reserve=ppr.ChanceReserve(0.99)).save(tmp_path)
    monkeypatch.setattr("pp_reserve.physics.corrective.redispatched", None)
    monkeypatch.setattr(
        "pp_reserve.physics.rule_based.corrected_for_limits", lambda _system, _flow, _violations, start, *_: start
    )
    checked(ppr.load_plan(tmp_path))
