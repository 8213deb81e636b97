"""BranchOutages, against pandapower's power flow and contingency analysis."""

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from helpers import checked, confirm_outages, near, page, problems, solve, solve_missing, values
from nets import add, empty_net, feeder, published, series
from pandapower.contingency import check_elements_within_limits, get_element_limits, run_contingency

import pp_reserve as ppr

Q = {"min_q_mvar": -3, "max_q_mvar": 3}
RATING_MW = 3**0.5 * 20 * 0.05
DELIVERED_MW = RATING_MW - 3 * 0.05**2 * 4
RULE = ppr.BranchOutages()


def two_lines(load_mw=3):
    net = feeder(load_mw, max_i_ka=0.05)
    net.line.loc[1] = net.line.loc[0]
    return net


def test_reserve_replaces_what_the_other_line_cannot_carry(tmp_path):
    net = two_lines()
    add(net, "gen", 1, max_p_mw=4, cp1=500, reserve_up_price_per_mwh=7, **Q)
    plan = solve(net, reserve=RULE)
    assert values(plan, "gen") == near([0])
    assert values(plan, "gen", "reserve_up_mw") == near([3 - DELIVERED_MW], 1e-3)
    assert plan["bus", "price_per_mwh"].iloc[0].diff()[1] == near(7, 2)
    confirm_outages(plan, net)
    plan.save(tmp_path)
    assert "Branch outages" in page(plan)
    plan = checked(ppr.load_plan(tmp_path))
    plan["gen", "reserve_up_mw"].iloc[:] = 1.0
    assert set(plan.check()["rule"]) == {"outage_reserve"}
    plan["gen", "reserve_up_mw"].iloc[:] = 2.0
    plan["outage", "p_mw"].loc[:, "gen.0"] = 0.5
    assert set(plan.check()["rule"]) == {"outage_loading"}
    assert not plan.outages["ok"].any()


def test_a_slow_unit_runs_beforehand_and_only_where_it_must():
    net = two_lines()
    add(
        net, "gen", 1, min_p_mw=0.1, max_p_mw=4, cp1=500, committable=True, ramp_up_mw_per_min=0.05, startup_p_mw=4, **Q
    )
    plan = solve(net, series(load_0_p_mw=[1, 3]), reserve=RULE)
    assert values(plan, "gen") == near([0, 3 - DELIVERED_MW - 0.5], 1e-3)


def test_an_outage_that_nothing_mends_is_reported():
    plan = solve_missing(["outage_loading"], two_lines(), reserve=RULE)
    pp.runpp(one := feeder(3, max_i_ka=0.05), numba=False)
    assert plan.outages["max_loading_percent"].tolist() == near([one.res_line.loading_percent[0]] * 2)
    assert "0 of 2 are covered" in str(plan)
    solve(two_lines(1.5), reserve=RULE)


def test_who_would_go_dark():
    net = feeder(2)
    pp.create_load(net, 1, 0.5, critical_share=0.0)
    net.load.loc[0, "critical_share"] = 0.5
    plan = solve_missing(["outage_dark"], net, reserve=RULE)
    assert plan.check().loc[0, "element"].startswith("load.0, in the case: outage of line.0")
    assert plan.check().loc[0, "amount"] == near(1)
    assert plan.outages[["dark_mw", "dark"]].to_numpy().tolist() == [[2.5, "load.0, load.1"]]
    net.load["critical_share"] = 0.0
    assert "load 0, load 1 would go dark" in str(solve(net, reserve=RULE)).replace(" and", ",")


def test_a_part_that_is_cut_off_is_an_island():
    net = feeder(2)
    net.load["critical_share"] = 0.5
    add(net, "gen", 1, min_p_mw=0.2, max_p_mw=4, cp1=500, committable=True, reserve_up_price_per_mwh=1, **Q)
    plan = solve(net, reserve=RULE)
    assert values(plan, "gen") + values(plan, "gen", "reserve_up_mw") == near([0.2, 0.8])
    assert plan.outages[["dark_mw", "dark"]].to_numpy().tolist() == [[1.0, "load.0"]]
    plan["gen", "on"].iloc[:] = False
    assert "outage_dark" in set(plan.check()["rule"])


def test_an_ext_grid_with_a_price_moves_only_by_its_reserve():
    net = feeder(0)
    pp.create_sgen(net, 1, 1.0)
    pp.create_load(net, 0, 2.0)
    assert solve(net, reserve=RULE).costs["reserve"] == 0
    net.ext_grid["reserve_up_price_per_mwh"] = 3.0
    assert solve(net, reserve=RULE).costs["reserve"] == near(3, 0.05)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "make", [networks.case14, networks.example_multivoltage, lambda: networks.mv_oberrhein(separation_by_sub=True)[0]]
)
@pytest.mark.slow
def test_the_flows_are_those_of_pandapowers_contingency_analysis(make):
    net = make()
    net.ext_grid = net.ext_grid.assign(buy_price_per_mwh=30.0, min_q_mvar=np.nan, max_q_mvar=np.nan, min_p_mw=np.nan)
    net.gen = net.gen.assign(controllable=False, min_q_mvar=np.nan, max_q_mvar=np.nan)
    net.bus = net.bus.assign(min_vm_pu=np.nan, max_vm_pu=np.nan)
    net.load["critical_share"] = 0.0
    for table in ("line", "trafo", "trafo3w"):
        net[table]["max_loading_percent"] = np.nan
    rule = ppr.BranchOutages(net.line.index[:4], net.trafo.index[-1:], net.trafo3w.index)
    plan = ppr.schedule(net, reserve=rule)
    plan.apply(net, 0)
    found = plan.outages.loc[0].dropna()
    assert len(found) >= 4
    for branch, row in found.iterrows():
        table, index = branch.split(".")
        theirs = run_contingency(net, {table: {"index": [int(index)]}}, numba=False, write_to_net=False)
        assert np.nanmin(theirs["bus"]["min_vm_pu"]) == near(row["min_vm_pu"], 1e-6)
        rated = (theirs[name]["max_loading_percent"] for name in ("line", "trafo", "trafo3w") if name in theirs)
        assert np.nanmax(np.concatenate(list(rated))) <= row["max_loading_percent"] + 1e-3


@pytest.mark.slow
def test_case30_at_its_peak():
    net = published("case30")
    with pytest.warns(ppr.PlanWarning, match="outage_loading"):
        plan = ppr.schedule(net, reserve=RULE)
    assert plan.check()["rule"].str.startswith("outage_").all()
    failing = plan.outages.loc[0].query("not ok")
    assert failing.loc["line.33", "dark"] == "load.17"
    confirm_outages(plan, net)
    secure = [index for index in net.line.index if f"line.{index}" not in failing.index]
    net.gen = net.gen.assign(reserve_up_price_per_mwh=0.5, reserve_down_price_per_mwh=0.5)
    confirm_outages(solve(net, reserve=ppr.BranchOutages(secure)), net)


def test_what_cannot_be_judged_is_refused():
    net = two_lines()
    assert "AC power flow" in str(problems(net, reserve=RULE, network="dc"))
    assert "line 7 is not in the net" in str(problems(net, reserve=ppr.BranchOutages([0, 7])))
    with pytest.raises(ppr.InputError, match=r"indices of net\.trafo"):
        ppr.BranchOutages(trafos="all")
    net = feeder(1)
    pp.create_dcline(net, 0, 1, 0.1, 0, 0, 1.0, 1.0)
    assert "DC line" in str(problems(net, reserve=RULE))


def test_each_ext_grid_is_held_to_its_own_reserve():
    net = two_lines(1)
    pp.create_ext_grid(net, far := pp.create_bus(net, 20), buy_price_per_mwh=50.0, reserve_up_price_per_mwh=5.0)
    net.line.loc[1, "from_bus"] = far
    assert values(solve(net, reserve=RULE), "ext_grid", "reserve_up_mw", 1) == near([0.5], 0.02)


def test_a_trip_beyond_the_usual_limits_is_a_warning():
    net = two_lines()
    net.line["max_loading_percent"] = np.nan
    with pytest.warns(ppr.PlanWarning, match=r"loading of 178\.8 % at step 0 after a branch trips"):
        assert "beyond the usual" in str(solve(net, reserve=RULE))


def test_an_island_on_a_unit_without_fuel_is_refused():
    net = feeder(1)
    add(net, "gen", 1, max_p_mw=4, cp1=500, fuel_stock=0.0, fuel_per_mwh=250.0, **Q)
    assert "a trip leaves it in an island" in str(problems(net, reserve=RULE))


@pytest.mark.parametrize(
    "column", ["max_loading_percent_nminus1", pytest.param("max_loading_nminus1_percent", marks=pytest.mark.slow)]
)
def test_the_loading_limit_after_a_trip_is_pandapowers(column):
    net = two_lines()
    add(net, "gen", 1, max_p_mw=4, cp1=500, reserve_up_price_per_mwh=7, **Q)
    net.line[column] = 120.0
    plan = solve(net, series(**{f"line_{index}_{column}": [120, 80] for index in (0, 1)}), reserve=RULE)
    delivered_mw = [share * RATING_MW - 3 * (share * 0.05) ** 2 * 4 for share in (1.2, 0.8)]
    assert values(plan, "gen", "reserve_up_mw") == near(3 - np.array(delivered_mw), 1e-3)
    plan["outage", "p_mw"].loc[1, "gen.0"] = 3 - DELIVERED_MW * 0.9
    assert set(plan.check()["rule"]) == {"outage_loading"}


@pytest.mark.parametrize(("usual_pu", "after_pu"), [(0.9, 0.98), (0.98, 0.95)])
def test_the_voltage_limit_after_a_trip_is_pandapowers(usual_pu, after_pu):
    """One line leaves 0.969 p.u."""
    net = two_lines()
    net.line = net.line.assign(max_loading_percent=np.nan, max_loading_nminus1_percent=200.0)
    net.bus = net.bus.assign(min_vm_pu=usual_pu, max_vm_pu=1.1, min_vm_nminus1_pu=after_pu)
    theirs = run_contingency(net, {"line": {"index": [0, 1]}}, numba=False, write_to_net=False)
    holds = check_elements_within_limits(get_element_limits(net), {"bus": theirs["bus"]}, nminus1=True)
    assert holds == (after_pu < 0.969)
    solve(net, reserve=RULE) if holds else solve_missing(["outage_voltage"], net, reserve=RULE)


def test_one_of_parallel_circuits_trips():
    net = feeder(3, max_i_ka=0.05)
    net.line["parallel"] = 2
    add(net, "gen", 1, max_p_mw=4, cp1=500, reserve_up_price_per_mwh=7, **Q)
    assert values(solve(net, reserve=RULE), "gen", "reserve_up_mw") == near([3 - DELIVERED_MW], 1e-3)


@pytest.mark.parametrize(("table", "in_ka"), [("line", np.nan), ("line", 0.5), ("trafo", np.nan)])
def test_the_circuits_that_stay_flow_as_in_runpp(table, in_ka):
    net = empty_net()
    pp.create_buses(net, 3, [110, 20, 20])
    add(net, "ext_grid", cp1=50)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=-2, parallel=2)
    pp.create_line(net, 1, 2, 6, "NA2XS2Y 1x185 RM/25 12/20 kV", parallel=3)
    pp.create_switch(net, 1, 0, "l", in_ka=in_ka)
    pp.create_load(net, 2, 12, 3)
    row = solve(net, reserve=RULE).outages.loc[(0, f"{table}.0")]
    net[table]["parallel"] -= 1
    pp.runpp(net, numba=False)
    assert row["dark"] == ""
    assert row["min_vm_pu"] == near(net.res_bus.vm_pu.min(), 1e-6)
    highest = np.nanmax([net[f"res_{name}"].loading_percent[0] for name in ("line", "trafo", "switch")])
    assert row["max_loading_percent"] == near(highest, 1e-3)
