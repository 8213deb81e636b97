"""Where to draw a net's buses and branches."""

from __future__ import annotations

import json
from typing import Any

import networkx as nx
import pandas as pd

from pp_reserve.adapters.nets import Net

ENDS = {
    "line": [("from_bus", "to_bus")],
    "trafo": [("hv_bus", "lv_bus")],
    "trafo3w": [("hv_bus", "mv_bus"), ("hv_bus", "lv_bus")],
    "impedance": [("from_bus", "to_bus")],
}


def links(net: Net) -> list[tuple[str, Any, Any, Any]]:
    """Table, index and the two buses, of every branch and closed bus-bus switch."""
    found: list[Any] = [
        (table, *row) for table, pairs in ENDS.items() for pair in pairs for row in net[table][list(pair)].itertuples()
    ]
    joins = net.switch[(net.switch["et"] == "b") & net.switch["closed"].astype(bool)]
    return found + [("switch", index, one, other) for index, one, other in joins[["bus", "element"]].itertuples()]


def bus_positions(net: Net) -> pd.DataFrame:
    """The net's own coordinates if all buses have them; otherwise a tree, drawn down from the supply."""
    try:
        points = [(json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2] for geo in net.bus["geo"]]
        return pd.DataFrame(points, net.bus.index, ["x", "y"], dtype=float)
    except (KeyError, TypeError, ValueError):
        graph = nx.Graph((start, end) for _, _, start, end in links(net))
    graph.add_nodes_from(net.bus.index)
    placed: dict[Any, tuple[float, float]] = {}
    leaves = 0
    for root in (*net.ext_grid["bus"], *net.bus.index):
        if root in placed:
            continue
        tree, depth = nx.bfs_tree(graph, root), nx.shortest_path_length(graph, root)
        for bus in nx.dfs_postorder_nodes(tree, root):
            below = [placed[child][0] for child in tree[bus]]
            leaves += not below
            placed[bus] = sum(below) / len(below) if below else leaves, -depth[bus]
    return pd.DataFrame(placed, ["x", "y"]).T.loc[net.bus.index]
