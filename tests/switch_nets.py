"""Nets with operable switches, and the best of their states by trying each one with runpp."""

import copy
import itertools

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
from pandapower.topology import create_nxgraph

THIN, THICK = (0.642, 0.083, 0.142), (0.208, 0.080, 0.270)


def site(buses):
    net = pp.create_empty_network()
    pp.create_buses(net, buses, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, buy_price_per_mwh=100.0)
    return net


def feeder(net, start, end, km=0.1, kind=THICK, closed=True, both_ends=False):
    line = pp.create_line_from_parameters(net, start, end, km, kind[0], kind[1], 0, kind[2], max_loading_percent=100)
    for bus in (start, end)[: 1 + both_ends]:
        pp.create_switch(net, bus, line, "l", closed=closed or bus == end)
    net.switch["operable"] = True


def load(net, bus, kw, cost, **more):
    return pp.create_load(net, bus, kw / 1e3, 0.3 * kw / 1e3, shed_cost_per_mwh=float(cost), **more)


def genset(net, bus, kw, **more):
    mw = kw / 1e3
    limits = {"min_p_mw": 0, "max_p_mw": mw, "min_q_mvar": -0.375 * mw, "max_q_mvar": 0.75 * mw}
    return pp.create_gen(net, bus, 0, sn_mva=1.25 * mw, **limits | more)


def battery(net, bus, kva, kwh):
    mva = kva / 1e3
    return pp.create_storage(
        net, bus, 0, kwh / 1e3, sn_mva=mva, soc_percent=100, min_p_mw=-mva, max_p_mw=mva, grid_forming=True
    )


def baran_wu(switched):
    net = pn.case33bw()
    for line in switched:
        pp.create_switch(net, net.line.from_bus[line], line, "l", closed=bool(net.line.in_service[line]), index=line)
    net.line["in_service"], net.switch["operable"], net.load["shed_cost_per_mwh"] = True, True, 1000.0
    return net


def random_site(seed):
    """A tree with two ties. Even seeds have a damaged line and the grid, odd ones a genset that holds 1 p.u."""
    rng, net = np.random.default_rng(seed), site(6)
    for bus in range(1, 6):
        feeder(net, int(rng.integers(bus)), bus, rng.uniform(0.05, 0.3), THIN, both_ends=bus == 1)
        load(net, bus, rng.uniform(10, 45), rng.integers(1, 20) * 500)
    for _ in range(2):
        feeder(net, *rng.choice(6, 2, replace=False).tolist(), rng.uniform(0.1, 0.4), THIN, closed=False)
    if seed % 2:
        pp.create_gen(net, int(rng.integers(6)), 0, min_p_mw=0, max_p_mw=rng.uniform(0.05, 0.12))
    else:
        net.line["damaged"] = net.line.index == rng.integers(3)
    return net


def radial_states(given, islanded):
    """Each one that holds, as (cost of the dark load, moves, losses in MW)."""
    net, flows = copy.deepcopy(given), {}
    net.ext_grid["in_service"], net.gen["slack"] = not islanded, True
    source, damaged = (
        (net.gen if islanded else net.ext_grid).bus[0],
        net.line.index[net.line.get("damaged", []) == 1 if "damaged" in net.line else []],
    )
    for closed in itertools.product([False, True], repeat=len(net.switch)):
        net.switch["closed"] = closed
        if net.switch.closed[net.switch.element.isin(damaged)].any():
            continue
        graph = create_nxgraph(net)
        live = graph.subgraph(nx.node_connected_component(graph, source))
        cut = net.line.loc[damaged]
        unswitched = set(cut.to_bus[~cut.index.isin(net.switch.element[net.switch.element.duplicated()])])
        if not nx.is_tree(live) or unswitched & set(live):
            continue
        if (key := frozenset(line for *_, line in live.edges(keys=True))) not in flows:
            try:
                pp.runpp(net, numba=False)
                holds = net.res_bus.vm_pu.min() >= 0.9 and not (net.res_line.loading_percent > 100).any()
                holds &= not islanded or net.res_gen.p_mw[0] <= net.gen.max_p_mw[0]
                flows[key] = net.res_line.pl_mw.sum() if holds else None
            except pp.LoadflowNotConverged:
                flows[key] = None
        if flows[key] is not None:
            dark = net.load[~net.load.bus.isin(list(live))]
            yield round(dark.p_mw @ dark.shed_cost_per_mwh, 6), int((given.switch.closed != closed).sum()), flows[key]
