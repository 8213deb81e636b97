"""Nodal prices, against pandapower's optimal power flows and against the cost of a little more load."""

import copy

import numpy as np
import pandapower as pp
import pytest
from helpers import near, page, solve
from nets import add, feeder, published, series


@pytest.mark.parametrize(("network", "run"), [("ac", pp.runopp), ("dc", pp.rundcopp)])
def test_case30(network, run):
    net = published("case30")
    net.line["max_loading_percent"] = 100.0 if network == "ac" else 75.0
    plan = solve(net, network=network)
    run(net, numba=False)
    assert np.ptp(net.res_bus.lam_p) > 0.1
    np.testing.assert_allclose(plan["bus", "price_per_mwh"].iloc[0], net.res_bus.lam_p, rtol=0.02)
    assert "Nodal prices" in page(plan)


@pytest.mark.parametrize("second_slack", [False, True])
def test_a_price_is_the_cost_of_more_load(second_slack):
    net = feeder(3, max_i_ka=0.05)
    add(net, "sgen", 1, max_p_mw=4, cp1=500, controllable=True)
    if second_slack:
        pp.create_ext_grid(net, far := pp.create_bus(net, 20), buy_price_per_mwh=20.0)
        net.line.loc[1] = net.line.loc[0]
        net.line.loc[1, "from_bus"] = far
    profiles = series(load_0_p_mw=[1, 3.8])
    plan = solve(net, profiles, horizon="1h", gap=1e-7)
    for bus in net.bus.index:
        more = copy.deepcopy(net)
        pp.create_load(more, bus, 0.002)
        added = solve(more, profiles, gap=1e-7).costs_by_step.sum(axis=1) - plan.costs_by_step.sum(axis=1)
        assert plan["bus", "price_per_mwh"][bus].tolist() == near((added / 0.002).tolist(), 0.5)
