"""After a branch is lost, a tie supplies the load that may wait for it."""

import numpy as np
import pandapower as pp
import pytest
from helpers import near, places, problems, solve, solve_missing
from nets import add, built_once, empty_net, series

import pp_reserve as ppr
from pp_reserve.results.plan import internals
from pp_reserve.system.tiers import Tiers

CABLE, RULE = "NA2XS2Y 1x95 RM/25 12/20 kV", ppr.BranchOutages(lines=[0])


@built_once
def two_feeders(limit_s=30.0, time_s=20.0, ka=0.25):
    """The load is fed by line 0. Line 1 from the other feeder is open at both ends."""
    net = empty_net()
    pp.create_buses(net, 3, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    for bus in (0, 1):
        add(net, "ext_grid", bus, cp1=50)
        pp.create_line(net, bus, 2, 2 + bus, CABLE, max_loading_percent=100)
    for bus in (1, 2):
        pp.create_switch(net, bus, 1, "l", closed=False, operable=True, switching_time_s=time_s / 2)
    net.line.loc[1, "max_i_ka"] = ka
    add(net, "load", 2, p_mw=3, q_mvar=1, max_interruption_s=limit_s)
    return net


def test_the_second_feeder_takes_the_load_as_runpp_has_it(tmp_path):
    plan = solve(net := two_feeders(), series(load_0_p_mw=[2, 3]), reserve=RULE)
    row = plan.outages.iloc[-1]
    net.line.loc[0, "in_service"], net.switch["closed"] = False, True
    pp.runpp(net, numba=False)
    assert [row.max_loading_percent, row.min_vm_pu] == near([net.res_line.loading_percent[1], net.res_bus.vm_pu[2]])
    assert (row.ok, row.dark_mw, row.interruption_s) == (True, 0, 20)
    assert row.switching == "close switch 0 and close switch 1" and "transferred by closing" in str(plan)
    plan.save(tmp_path / "plan")
    assert ppr.load_plan(tmp_path / "plan").outages.equals(plan.outages)


@pytest.mark.parametrize(("limit_s", "time_s"), [(np.nan, 0.0), (0.0, 0.0), (19.0, 20.0)])
def test_load_that_may_not_wait_goes_dark(limit_s, time_s):
    solve_missing({"outage_dark"}, two_feeders(limit_s, time_s), reserve=RULE)


def test_a_weak_tie_needs_reserve_behind_it():
    solve_missing({"outage_loading"}, net := two_feeders(ka=0.06), reserve=RULE)
    add(net, "sgen", 2, controllable=True, min_p_mw=0, max_p_mw=2, cp1=90, reserve_up_price_per_mwh=5)
    plan = solve(net, reserve=RULE)
    assert 1 < plan["sgen", "reserve_up_mw"].iloc[0, 0] < 1.3
    assert plan.outages["max_loading_percent"].iloc[0] == near(100, 0.1)


def test_of_two_ties_the_one_that_holds_is_closed():
    net = two_feeders(ka=0.06)
    pp.create_switch(net, 2, pp.create_line(net, 0, 2, 5, CABLE), "l", closed=False, operable=True)
    assert solve(net, reserve=RULE).outages["switching"].tolist() == ["close switch 2"]


def test_the_checker_finds_a_transfer_that_takes_too_long():
    plan = solve(two_feeders(), reserve=RULE)
    internals(plan).system.feature(Tiers).max_interruption_s[:] = 5
    plan._checked = None
    assert plan.check()[["rule", "amount"]].to_numpy().tolist() == [["outage_interruption", 15]]
    assert not plan.outages["ok"].any()


def test_a_negative_time_is_refused():
    assert places(problems(two_feeders(time_s=-2.0))) == {("switch", "switching_time_s", index) for index in (0, 1)}
