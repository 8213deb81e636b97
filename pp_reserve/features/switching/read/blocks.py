"""Which switches may be operated, what is damaged, and the blocks that follow from that."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.net_tables import in_service
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.errors import Problem
from pp_reserve.features.switching.data import Switches

MAY_BE_DAMAGED = ("line", "trafo", "trafo3w")
TABLE_OF = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
ENDS = dict.fromkeys(("line", "impedance", "tcsc"), ("from_bus", "to_bus"))
ENDS_OF: dict[str, tuple[str, ...]] = {**ENDS, "trafo": ("hv_bus", "lv_bus"), "trafo3w": ("hv_bus", "mv_bus", "lv_bus")}
Place = tuple[str, Any]


def has_switching(net: Net) -> bool:
    """Whether any of its columns is there."""
    return "operable" in net.switch or any("damaged" in net[table] for table in MAY_BE_DAMAGED)


def read_switches(net: Net, profiles: Profiles, findings: Findings) -> Switches:
    for table, column in [
        ("switch", "operable"),
        ("switch", "move_cost"),
        *((own, "damaged") for own in MAY_BE_DAMAGED),
    ]:
        if (frame := profiles.frames.get((table, column))) is not None:
            findings.problems.append(
                Problem(table, column, frame.columns[0], "it cannot vary in time", "Set it in the net")
            )
    steady = Profiles(profiles.horizon, {})
    table_ = Table(net, "switch", steady, findings)
    operable, move_cost = table_.flag("operable", 0.0), table_.value("move_cost", 0.0, 0)
    damaged = [
        (name, index)
        for name in MAY_BE_DAMAGED
        for index in net[name].index[Table(net, name, steady, findings).flag("damaged", 0.0)]
    ]
    fixed, sides = _wiring(net, operable)
    block = {place: number for number, places in enumerate(nx.connected_components(fixed)) for place in places}
    # One at a bus or a branch that is out of service joins nothing.
    operable &= net.switch.index.isin(list(sides))
    rows = net.switch[operable]
    return Switches(
        index=rows.index,
        closed=rows["closed"].to_numpy(dtype=bool),
        move_cost=move_cost[operable],
        sides=np.array([[block[place] for place in sides[index]] for index in rows.index], dtype=int).reshape(-1, 2),
        isolates=np.array(
            [own in damaged for own in zip(rows["et"].map(TABLE_OF), rows["element"], strict=True)], bool
        ),
        block_of_bus=np.array([block.get(("bus", bus), -1) for bus in net.bus.index]),
        block_of_branch={place: number for place, number in block.items() if place[0] in ENDS_OF},
        damaged=np.isin(np.arange(len(set(block.values()))), [block.get(place, -1) for place in damaged]),
        damaged_branches=tuple(place for place in damaged if place in block),
        in_net=net.switch["closed"].astype(bool),
    )


def _wiring(net: Net, operable: Any) -> tuple[nx.Graph, dict[Hashable, tuple[Place, Place]]]:
    """Buses and branches with what always joins them; and the two sides of each operable switch."""
    fixed, sides = nx.Graph(), dict[Hashable, tuple[Place, Place]]()
    fixed.add_nodes_from(("bus", bus) for bus in net.bus.index[in_service(net, "bus")])
    between: dict[tuple[Place, Place], list[tuple[Hashable, bool, bool]]] = defaultdict(list)
    for (index, bus, element, kind, closed), may_move in zip(
        net.switch[["bus", "element", "et", "closed"]].itertuples(), operable, strict=True
    ):
        between[("bus", bus), (TABLE_OF.get(kind, kind), element)].append((index, bool(closed), bool(may_move)))

    def join(near: Place, far: Place, in_series: list[tuple[Hashable, bool, bool]]) -> None:
        if near not in fixed or far not in fixed or any(not (closed or moves) for _, closed, moves in in_series):
            return
        moving = [index for index, _, moves in in_series if moves]
        chain = [near, *(("switch", index) for index in moving[1:]), far]
        fixed.add_nodes_from(chain)
        sides.update((index, (chain[place], chain[place + 1])) for place, index in enumerate(moving))
        if not moving:
            fixed.add_edge(near, far)

    for table, columns in ENDS_OF.items():
        rows = net[table][in_service(net, table)] if table in net else pd.DataFrame(columns=list(columns))
        for index, *buses in rows[list(columns)].itertuples():
            fixed.add_node((table, index))
            for bus in buses:
                join(("bus", bus), (table, index), between.get((("bus", bus), (table, index)), []))
    for (near, far), switches in between.items():
        for one in switches if far[0] == "bus" else ():  # between two buses they are in parallel
            join(near, far, [one])
    return fixed, sides
