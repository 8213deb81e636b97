"""The network with a node on each side of every operable switch, as pandapower converts it."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd

from pp_reserve.adapters.net_tables import FACTS, FIXED_POWER, in_service
from pp_reserve.adapters.nets import Net, copied, quietly
from pp_reserve.adapters.network.topology import Topology, alike
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.errors import Problem
from pp_reserve.features.switching.data import Circuit, Switches, components
from pp_reserve.features.switching.read.blocks import ENDS_OF, TABLE_OF
from pp_reserve.system.system import TABLES


def circuit_problems(net: Net, profiles: Profiles) -> list[Problem]:
    """What the choice of switches has no model of."""
    message, remedy = (
        "the choice of switches has no model of it",
        "Model it as a load or an sgen, or take it out of service",
    )
    found = [
        Problem(table, None, index, message, remedy)
        for table in ("dcline", "xward", *FACTS)
        if table in net
        for index in net[table].index[in_service(net, table)]
    ]
    message, remedy = "the network cannot vary in time while switches are chosen", "Set it in the net"
    return found + [
        Problem(table, column, frame.columns[0], message, remedy)
        for (table, column), frame in profiles.frames.items()
        if table not in (*TABLES, *FIXED_POWER)
    ]


def read_circuit(net: Net, profiles: Profiles, switches: Switches, usual_limits: bool) -> Circuit:
    split, gaps = _split(net, switches)
    frames = {key: frame for key, frame in profiles.frames.items() if key[0] in FIXED_POWER}
    first, state = alike(np.hstack([np.zeros((len(profiles.horizon), 1)), *frames.values()]))
    topology = Topology(split, [{key: frame.iloc[step] for key, frame in frames.items()} for step in first], state)
    network = topology.network(np.ones((len(state), topology.parts), dtype=bool), "ac")
    grid = network.grids[0].with_usual_limits() if usual_limits else network.grids[0]

    first_impedance = sum(len(network.branches[table]) for table in ("line", "trafo", "trafo3w"))
    link_of_branch = dict(zip(grid.branch_of_end.tolist(), grid.link_of_end.tolist(), strict=True))
    gap = np.array([link_of_branch[first_impedance + place] for place in split.impedance.index.get_indexer(gaps)], int)
    real = ~np.isin(np.arange(len(grid.branch_nodes)), gap)
    sides, admittance = grid.branch_nodes, grid.links.admittance

    # An end's row is that of its link, times the percent that one MVA makes.
    ends = np.flatnonzero(~grid.end_is_angle)
    link, node = grid.link_of_end[ends], grid.node_of_end[ends]
    side = 1 * (sides[link, 1] == node)
    limit_mva = np.full(sides.shape, np.inf)
    if ends.size:
        percent = np.abs(grid.end_admittance[ends, sides[link, 1 - side]] / admittance[link, side, 1 - side])
        np.minimum.at(limit_mva, (link, side), grid.end_limit_percent[ends] / percent.clip(1e-12))

    shunt_mva = grid.admittance.diagonal()
    np.subtract.at(shunt_mva, sides, admittance[:, [0, 1], [0, 1]])
    node_of_bus = grid.node_of_bus[: len(net.bus)]
    part, supplied = components(sides[real], len(grid)), node_of_bus >= 0
    block = np.zeros(len(grid), dtype=int)
    block[part[node_of_bus[supplied]]] = switches.block_of_bus[supplied]
    block[part[sides[gap]]] = switches.sides
    is_bus = np.isin(np.arange(len(grid)), node_of_bus)
    low, high = np.full(len(grid), -np.inf), np.full(len(grid), np.inf)
    np.maximum.at(low, node_of_bus[supplied], grid.bus_vm_min_pu[: len(net.bus)][supplied])
    np.minimum.at(high, node_of_bus[supplied], grid.bus_vm_max_pu[: len(net.bus)][supplied])
    return Circuit(
        node_of_bus,
        block[part],
        sides[gap],
        sides[real],
        admittance[real],
        limit_mva[real],
        np.where(is_bus, shunt_mva, 0),
        np.array([own.fixed_mva for own in network.grids])[network.state_of_step],
        low,
        high,
    )


def _split(net: Net, switches: Switches) -> tuple[Net, pd.Index]:
    """A copy in which each of them is closed, behind an impedance that stands for its gap; and those impedances."""
    split, rows = copied(net), net.switch.loc[switches.index]
    if not len(rows):
        return split, pd.Index([])
    split.bus = split.bus.astype({name: object for name in split.bus.select_dtypes(bool) if name != "in_service"})
    with quietly():  # pandapower refuses new rows where a column of the user's holds only True and False
        new = pp.create_buses(split, len(rows), net.bus.loc[rows["bus"], "vn_kv"].to_numpy())
    last: dict[tuple[object, str, object], int] = {}  # by a branch's end: the bus that it now hangs on
    near = []
    for (bus, kind, element), own in zip(rows[["bus", "et", "element"]].itertuples(index=False), new, strict=True):
        near.append(last.get((bus, kind, element), bus))
        if kind != "b":
            last[bus, kind, element] = own
    places = net.switch[["bus", "et", "element"]].itertuples(index=False)
    split.switch["bus"] = [last.get(tuple(place), place[0]) for place in places]
    couples = (rows["et"] == "b").to_numpy()
    split.switch.loc[rows.index[couples], "bus"] = np.asarray(new)[couples]
    split.switch.loc[rows.index, "closed"] = True
    for kind, table in TABLE_OF.items():
        for column in ENDS_OF.get(table, ()):
            split[table][column] = [last.get((bus, kind, index), bus) for index, bus in net[table][column].items()]
    with quietly():
        gaps = pp.create_impedances(split, near, new, rft_pu=0.0, xft_pu=1.0, sn_mva=1.0)
    return split, pd.Index(gaps)
