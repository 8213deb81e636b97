"""P and Q within ratings and capability curves, and the limits that a net leaves unset."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import checked, confirm_with_runpp, near, problems, solve, solve_missing, values
from nets import add, feeder, one_bus, series
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import pp_reserve as ppr

GRID = {"cp1": 50}


def needing_q(table, **columns):
    """The grid gives no Q, so the cheap element at the load gives all 0.6 Mvar."""
    net = one_bus(load={"p_mw": 5, "q_mvar": 0.6}, ext_grid=GRID | {"min_q_mvar": 0, "max_q_mvar": 0})
    add(net, table, controllable=True, min_q_mvar=-1, max_q_mvar=1, **columns)
    return net


def with_curve(net, table, p_mw, q_max_mvar):
    points = {"id_q_capability_curve": 0, "p_mw": p_mw, "q_min_mvar": np.negative(q_max_mvar), "q_max_mvar": q_max_mvar}
    net["q_capability_curve_table"] = pd.DataFrame(points)
    net[table]["id_q_capability_characteristic"] = pd.array([0], dtype="Int64")
    net[table]["curve_style"] = "straightLineYValues"
    create_q_capability_characteristics_object(net)
    return net


def test_p_and_q_together_stay_within_the_rating():
    plan = solve(needing_q("sgen", sn_mva=1, cp1=10))
    assert values(plan, "sgen") == near([0.8], 2e-4)
    plan["sgen", "p_mw"].loc[:, 0] = 0.9
    assert "apparent_power" in set(plan.check()["rule"])

    store = {"sn_mva": 1, "max_e_mwh": 9, "soc_percent": 50}
    plan = solve(needing_q("storage", **store), series(ext_grid_0_buy_price_per_mwh=[10, 90]))
    assert values(plan, "storage") == near([0.8, -0.8], 2e-4)


def test_a_gen_that_holds_a_voltage_gives_way_in_p():
    net = feeder(5, min_vm_pu=0.985)
    add(net, "gen", 1, sn_mva=2.6, min_q_mvar=-3, max_q_mvar=3, cp1=10)
    p_mw, q_mvar = confirm_with_runpp(solve(net), net).res_gen.loc[0, ["p_mw", "q_mvar"]]
    assert q_mvar > 0.5
    assert 2.6 - 1e-3 < np.hypot(p_mw, q_mvar) < 2.6 + 1e-4


@pytest.mark.parametrize("network", ["ac", "none"])
def test_a_rating_alone_limits_the_power(network):
    rows = {"gen": {"sn_mva": 2, "cp1": 10}, "sgen": {"sn_mva": 1, "q_mvar": 0.6, "controllable": True, "cp1": 10}}
    net = feeder(5)
    net.line["length_km"] = 1e-3
    for table, row in rows.items():
        add(net, table, int(table == "sgen"), **row)
    net.gen[["min_q_mvar", "max_q_mvar"]] = 0.0
    plan = solve(net, network=network)
    assert (values(plan, "gen"), values(plan, "sgen")) == (near([2], 1e-3), near([0.8]))


def test_doubtful_and_impossible_ratings_are_named():
    net = one_bus(load={"p_mw": 5}, ext_grid=GRID, sgen={"sn_mva": 1, "max_p_mw": 2, "controllable": True, "cp1": 1})
    with pytest.warns(ppr.PlanWarning, match="sgen 0: its power limit is above its sn_mva"):
        assert values(solve(net), "sgen") == near([1])
    given = one_bus(load={"p_mw": 5}, ext_grid=GRID, sgen={"sn_mva": 1, "p_mw": 2, "max_p_mw": 2})
    with pytest.warns(ppr.PlanWarning, match="that rating is not judged"):
        solve(given)
    given.sgen["max_p_mw"] = np.nan
    solve_missing({"apparent_power"}, given)
    net.sgen["min_p_mw"] = 1.5
    assert "sn_mva" in str(problems(net))
    solve_missing(
        {"apparent_power"}, one_bus(load={"p_mw": 5}, ext_grid=GRID, sgen={"sn_mva": 1, "p_mw": 1, "q_mvar": 0.5})
    )


@pytest.mark.parametrize(("q_mvar", "limit"), [(0.3, ""), (0.9, "storage 0 is 308.6 kVA beyond its sn_mva")])
def test_a_converter_in_an_island_holds_its_rating(q_mvar, limit):
    store = {"sn_mva": 1, "max_e_mwh": 9, "soc_percent": 50, "grid_forming": True}
    net = one_bus(load={"p_mw": 0.95, "q_mvar": q_mvar}, ext_grid=GRID, storage=store)
    assert ppr.islanding_readiness(solve(net)).steps["limit"].tolist() == [limit]


def test_a_capability_curve_holds_on_the_grid_and_after_saving(tmp_path):
    net = with_curve(needing_q("sgen", max_p_mw=2, cp1=10), "sgen", [0, 1, 2], [1, 0.8, 0.3])
    plan = solve(net)
    assert values(plan, "sgen") == near([1.4])
    plan.save(tmp_path)
    plan = checked(ppr.load_plan(tmp_path))
    plan["sgen", "p_mw"].loc[:, 0] = 1.9
    assert "reactive_limit" in set(plan.check()["rule"])
    net.sgen["id_q_capability_characteristic"] = 7
    assert "no usable curve" in str(problems(net))
    net.sgen["id_q_capability_characteristic"] = float("nan")
    with pytest.warns(ppr.PlanWarning, match="names no curve"):
        assert values(solve(net), "sgen") == near([2])


@pytest.mark.parametrize(("q_mvar", "ready"), [(0.15, True), (0.25, False)])
def test_a_capability_curve_holds_in_an_island(q_mvar, ready):
    net = one_bus(load={"p_mw": 2, "q_mvar": q_mvar}, ext_grid=GRID, gen={"max_p_mw": 2.2, "cp1": 80})
    assert ppr.islanding_readiness(solve(with_curve(net, "gen", [0, 2, 2.2], [2, 0.2, 0.1]))).ready == ready


def test_a_dc_line_holds_its_reactive_limits():
    net = feeder(5)
    far = pp.create_bus(net, 20)
    add(net, "ext_grid", far, cp1=50)
    pp.create_dcline(net, far, 1, 1, 0, 0, 1.0, 1.0, min_q_to_mvar=-2, max_q_to_mvar=2)
    solve_missing({"reactive_limit"}, net)
    add(net, "sgen", 1, controllable=True, max_p_mw=5, cp1=90)
    assert confirm_with_runpp(solve(net), net).res_dcline.q_to_mvar[0] == near(-2, 1e-3)


def test_unset_limits_are_free_on_the_grid_but_spoken_of(tmp_path):
    net = feeder(9, max_i_ka=0.2)
    net.line["max_loading_percent"] = np.nan
    add(net, "sgen", 1, controllable=True, max_p_mw=5, cp1=200)
    with pytest.warns(
        ppr.PlanWarning, match=r"line 0 has a loading of 14.*bus 1 has a voltage of 0\.89.*default_limits"
    ):
        plan = solve(net)
    assert "OK, every requirement is met, but beyond the usual limits" in str(plan)
    assert "usual limits are exceeded" in plan._repr_html_()

    plan = solve(net, default_limits=True)
    assert values(plan, "line", "loading_percent") == near([100], 0.01)
    assert "usual" not in str(plan)
    plan.save(tmp_path)
    assert ppr.load_plan(tmp_path)._options.default_limits
    with pytest.warns(ppr.PlanWarning, match="breaks a limit"):
        assert set(ppr.evaluate(net, default_limits=True).check()["rule"]) == {"loading", "voltage"}


def test_a_limit_that_is_set_is_not_second_guessed():
    net = feeder(6, max_i_ka=0.15)
    net.line["max_loading_percent"] = 150.0
    assert values(solve(net, default_limits=True), "line", "loading_percent")[0] > 110


def test_dispatch_keeps_within_the_ratings():
    net = one_bus(load={"p_mw": 5}, ext_grid=GRID, sgen={"controllable": True, "sn_mva": 1, "q_mvar": 0.6})
    plan = solve(net, series(sgen_0_p_mw=[0.7, 0.7]))
    assert values(checked(ppr.dispatch(plan, series(sgen_0_p_mw=[0.75, 0.95]), step="1h")), "sgen") == near([0.75, 0.8])
    net.sgen[["controllable", "forecast_error"]] = False, 0.5
    drawn = ppr.sample_actuals(solve(net, series(sgen_0_p_mw=[0.7, 0.7])))["sgen", "p_mw"]
    assert drawn.max().tolist() == near([0.8])

    net = needing_q("sgen", sn_mva=1, cp1=10)
    add(net, "sgen", controllable=True, max_p_mw=0, min_q_mvar=-0.3, max_q_mvar=0.3, cp1=99)
    plan = solve(net, series(sgen_0_p_mw=[0.5, 0.5]))
    ran = checked(ppr.dispatch(plan, series(sgen_0_p_mw=[0.5, 0.94]), step="1h"))
    assert values(ran, "sgen") == near([0.5, 0.94])
