"""The blocks between operable switches, against pandapower's own graph."""

import networkx as nx
import numpy as np
import pandapower as pp
import pytest
from pandapower.topology import create_nxgraph

import pp_reserve as ppr
from pp_reserve.adapters.nets import with_changes
from pp_reserve.features.switching.data import Switches
from pp_reserve.results.plan import internals


def every_kind():
    net = pp.create_empty_network()
    pp.create_buses(net, 6, [20, 0.4, 0.4, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0, buy_price_per_mwh=100)
    pp.create_switch(net, 1, pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV"), "t")
    pp.create_lines(net, [1, 2, 4], [2, 3, 5], 0.1, "NAYY 4x50 SE")
    pp.create_switches(net, [1, 1, 2, 3, 3, 3, 5], [0, 0, 0, 1, 4, 4, 2], [*"llllbbl"])
    pp.create_load(net, 1, 0.01)
    net.switch["operable"] = net.switch.index != 4
    return net


def test_blocks_join_as_pandapower_joins_buses():
    net = every_kind()
    switches = internals(ppr.schedule(net)).system.feature(Switches)
    assert list(switches.index) == [0, 1, 2, 3, 5, 6, 7]
    for closed in np.random.default_rng(0).random((40, len(switches))) < 0.7:
        part = switches.parts(closed)[switches.block_of_bus]
        theirs = nx.connected_components(create_nxgraph(with_changes(net, switches.changes(closed))))
        assert {frozenset(np.flatnonzero(part == own)) for own in part} == set(map(frozenset, theirs))
        assert switches.is_radial(closed) != (closed[4] and closed[5])


@pytest.mark.parametrize(
    ("table", "column", "value"), [("switch", "operable", "yes"), ("switch", "move_cost", -1), ("line", "damaged", 2)]
)
def test_bad_values_are_refused(table, column, value):
    net = every_kind()
    net[table][column] = value
    with pytest.raises(ppr.InputError, match=column):
        ppr.schedule(net)
