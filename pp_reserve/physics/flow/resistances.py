"""The network as resistors between the nodes that matter. To second order, its losses are Σ r·(P² + Q²) over them."""

from __future__ import annotations

import networkx as nx
import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats, Integers, Mask, Sparse
from pp_reserve.system.grid import Grid


def reduced_resistors(grid: Grid, kept: Mask, slacks: Mask) -> tuple[Sparse, Floats, Integers]:
    """The incidence of node x resistor, each resistor's loss per MW², and the nodes. The slacks have no row.

    Dead ends are cut off and resistors in series are joined, unless a node between them is `kept`.
    """
    graph = nx.MultiGraph()
    graph.add_nodes_from(np.flatnonzero(kept).tolist())
    graph.add_weighted_edges_from(zip(*grid.branch_nodes.T.tolist(), grid.branch_loss_per_mw2.tolist(), strict=True))
    waiting = list(graph)
    while waiting:
        node = waiting.pop()
        if node not in graph or kept[node] or slacks[node] or graph.degree(node) > 2:
            continue
        links = list(graph.edges(node, data="weight"))
        graph.remove_node(node)
        if len(links) == 2 and links[0][1] != links[1][1]:
            graph.add_edge(links[0][1], links[1][1], weight=links[0][2] + links[1][2])
        waiting += [other for _, other, _ in links]
    fed = set().union(*(part for part in nx.connected_components(graph) if slacks[list(part)].any()))
    one, other, loss = np.array([link for link in graph.edges(data="weight") if link[0] in fed]).reshape(-1, 3).T
    cells = np.append(one, other).astype(int), np.tile(np.arange(len(loss)), 2)
    incidence = sparse.csr_array((np.repeat([1.0, -1.0], len(loss)), cells), shape=(len(grid), len(loss)))
    nodes = np.array(sorted(node for node in fed if not slacks[node]), dtype=int)
    return incidence[nodes], loss, nodes
