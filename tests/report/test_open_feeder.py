"""An ext_grid behind an open breaker adds nothing to what the site can import or holds, and needs no reserve."""

import pandapower as pp
from helpers import near, page, solve, values
from nets import add, one_bus, series

import pp_reserve as ppr

LOAD = series(load_0_p_mw=[0.5, 0.9])


def two_feeders(**columns):
    tie = {"min_p_mw": 0, "max_p_mw": 1} | columns
    net = one_bus(load={"p_mw": 1}, ext_grid=tie | {"cp1": 100}, gen={"min_p_mw": 0, "max_p_mw": 0.2, "cp1": 200})
    add(net, "ext_grid", pp.create_bus(net, 20), cp1=700, **tie)
    pp.create_switch(net, 0, 1, "b", closed=False)
    return net


def test_the_tie_limit_follows_the_breaker():
    net = two_feeders()
    net.ext_grid["vm_pu"] = 1.0
    for profiles, limits in ((LOAD, {1000}), (LOAD.assign(**{"switch.0.closed": [0, 1]}), {1000, 2000})):
        traces = solve(net, profiles, network="none").plot().data
        assert {mw for trace in traces if trace.name == "limit" for mw in trace.y} - {0} == limits


def test_its_price_is_not_stated_as_that_of_import():
    net = two_feeders(buy_price_per_mwh=100.0)
    net.poly_cost = net.poly_cost[net.poly_cost["et"] == "gen"]
    net.ext_grid.loc[1, "buy_price_per_mwh"] = 700.0
    assert "Import costs 100 per MWh" in page(solve(net, LOAD))


def test_it_needs_no_reserve_of_its_own():
    solve(two_feeders(), LOAD, reserve=ppr.FixedReserve(up_mw=0.05))


def test_it_holds_no_reserve():
    plan = solve(two_feeders(reserve_up_price_per_mwh=0.0), LOAD, reserve=ppr.FixedReserve(up_mw=0.05))
    assert plan["ext_grid", "reserve_up_mw"].sum(axis=1).tolist() == near([0.5, 0.1])
    assert values(plan, "gen", "reserve_up_mw") == near([0.2, 0.2])
