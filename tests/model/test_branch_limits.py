"""Branches that are rated in MVA, and limits on the angle across a branch."""

import numpy as np
import pandapower as pp
import pytest
from helpers import checked, near, places, problems, solve, solve_missing, values
from nets import add, feeder, series
from scipy.special import ndtri

import pp_reserve as ppr

RATED_MVA = 3**0.5 * 20 * 0.1


def dear_behind_a_line(load_mw=8, **columns):
    net = feeder(load_mw)
    net.line = net.line.assign(r_ohm_per_km=0.0, **columns)
    add(net, "sgen", 1, controllable=True, max_p_mw=9, cp1=90, reserve_up_price_per_mwh=1)
    return net


def carried_mw(degree, ohm=4):
    """By a reactance from 20 kV, with no Q at its far end."""
    return 400 / ohm * np.sin(2 * np.radians(degree)) / 2


def behind_a_transformer(**columns):
    net = dear_behind_a_line()
    net.line["in_service"] = False
    pp.create_transformer_from_parameters(net, 0, 1, 5, 21, 20, 0, 5, 0, 0, max_loading_percent=100, **columns)
    return net


@pytest.mark.parametrize("network", ["ac", "dc"])
@pytest.mark.parametrize("table", ["line", "trafo"])
def test_a_rating_in_mva_does_not_grow_with_the_voltage(table, network):
    net = dear_behind_a_line(max_i_ka=0.1) if table == "line" else behind_a_transformer()
    net[table]["loading_by_power"], net[table]["max_loading_percent"], net.ext_grid["vm_pu"] = True, 80.0, 1.08
    plan = solve(net, network=network)
    q_mvar = values(plan, "ext_grid", "q_mvar")[0] if network == "ac" else 0
    assert np.hypot(values(plan, "ext_grid")[0], q_mvar) == near(0.8 * (RATED_MVA if table == "line" else 5), 1e-4)
    assert values(plan, table, "loading_percent") == near([80], 0.01)


def test_three_windings_by_power_are_rated_as_runpp_can():
    net = feeder(0)
    pp.create_transformer3w_from_parameters(
        net, 1, *pp.create_buses(net, 2, 10), 21, 10.5, 10.2, 5, 3, 2, 6, 6, 6, 0.3, 0.3, 0.3, 5, 0.1
    )
    pp.create_loads(net, [2, 3], [1, 1.5], 0.4)
    net.trafo3w["loading_by_power"] = True
    found = values(solve(net), "trafo3w", "loading_percent")
    pp.runpp(net, numba=False, trafo_loading="power")
    assert found == near(net.res_trafo3w.loading_percent.tolist(), 1e-4)


def test_single_phases_are_rated_by_power_too():
    net = dear_behind_a_line(3, max_i_ka=0.1, loading_by_power=True, r0_ohm_per_km=1, x0_ohm_per_km=9, c0_nf_per_km=0)
    net.ext_grid = net.ext_grid.assign(vm_pu=1.08, s_sc_max_mva=1e4, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    found = ppr.check_phases(solve(net)).steps["loading_percent"].iloc[0]
    assert found == near(100 * 3 / RATED_MVA, 0.05)


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_an_angle_limit_holds_step_by_step_and_is_saved(network, tmp_path):
    net = dear_behind_a_line(max_loading_percent=np.nan)
    plan = solve(net, series(line_0_max_va_diff_degree=[2, 3]), network=network)
    expected = carried_mw(np.array([2, 3])) if network == "ac" else 100 * np.radians([2, 3])
    assert values(plan, "ext_grid") == near(expected, 1e-4)
    assert values(plan, "line", "loading_percent") == near(10 * expected / RATED_MVA, 0.03)
    plan.save(tmp_path)
    plan = checked(ppr.load_plan(tmp_path))
    plan["sgen", "p_mw"].iloc[0] -= 1
    assert plan.check().query("rule == 'angle'")[["time", "element"]].to_numpy().tolist() == [[plan.times[0], "line.0"]]


@pytest.mark.parametrize("network", ["ac", "dc"])
@pytest.mark.parametrize(("shift", "slack", "most"), [(150, -100, 152), (330, 0, -28)])
def test_the_angle_across_a_transformer_has_its_shift_and_no_whole_turns(shift, slack, most, network):
    net = behind_a_transformer(shift_degree=shift, max_va_diff_degree=most)
    net.ext_grid["va_degree"], net.trafo["vn_hv_kv"] = float(slack), 20.0
    assert values(solve(net, network=network), "ext_grid") == near([carried_mw(2)], 0.01)


def test_an_open_branch_limits_no_angle():
    net = dear_behind_a_line(parallel=2)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 4, 0, 1, min_va_diff_degree=0.5, max_va_diff_degree=1)
    pp.create_switch(net, 1, 1, "l", closed=False)
    assert values(solve(net), "ext_grid") == near([8])


def test_an_angle_that_cannot_be_held_is_reported_in_degrees():
    net = dear_behind_a_line(carried_mw(3), max_va_diff_degree=2)
    net.sgen["in_service"] = False
    assert solve_missing(["angle"], net).check()["amount"].tolist() == near([1], 1e-4)


def test_an_angle_limit_holds_after_a_trip():
    net = dear_behind_a_line(parallel=2, max_va_diff_degree=3)
    net.sgen["offers_reserve"] = False
    assert values(solve(net), "ext_grid") == near([8])
    assert values(solve(net, reserve=ppr.BranchOutages()), "ext_grid") == near([carried_mw(3)], 0.02)


def test_an_island_is_not_ready_beyond_an_angle_limit():
    net = feeder(3)
    net.line = net.line.assign(r_ohm_per_km=0.0, max_va_diff_degree=1)
    net.ext_grid["bus"] = 1
    add(net, "gen", 0, max_p_mw=9, cp1=90)
    found = ppr.islanding_readiness(solve(net))
    assert not found.ready
    assert "line 0 breaks its angle limit" in str(found)


def test_an_angle_limit_counts_against_forecast_errors():
    net = dear_behind_a_line(3, max_va_diff_degree=2)
    add(net, "load", 0, p_mw=20)
    net.load["forecast_error"] = 0.1
    add(net, "gen", 0, max_p_mw=30, cp1=50, reserve_up_price_per_mwh=0.1, min_q_mvar=-9, max_q_mvar=9)
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = 5.0, 10.0
    beyond_mw = 3 * (1 + 0.1 * ndtri(0.995)) - carried_mw(2)
    assert values(solve(net, reserve=ppr.ChanceReserve(0.99)), "sgen", "reserve_up_mw") == near([beyond_mw], 0.02)


def test_a_dispatch_holds_an_angle_limit():
    net = dear_behind_a_line(max_va_diff_degree=2)
    add(net, "sgen", 0, controllable=True, max_p_mw=9, cp1=60)
    plan = solve(net, series(load_0_p_mw=[3, 3]))
    done = checked(ppr.dispatch(plan, series(load_0_p_mw=[3, 5])))
    assert values(done, "sgen") == near([0, 5 - carried_mw(2)], 0.02)


@pytest.mark.parametrize(
    "columns",
    [{"min_va_diff_degree": 3, "max_va_diff_degree": 2}, {"max_va_diff_degree": "wide"}, {"loading_by_power": 2}],
)
def test_bad_limits_are_refused(columns):
    assert places(problems(dear_behind_a_line(**columns))) == {("line", next(iter(columns)), 0)}
