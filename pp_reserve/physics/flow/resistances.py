"""The network as resistors between the nodes that matter. To second order, its losses are Σ r·(P² + Q²) over them."""

from __future__ import annotations

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats, Integers, Mask, Sparse
from pp_reserve.system.grid import Grid


class Resistors(NamedTuple):
    incidence: Sparse  # node x resistor; the slacks have no row
    loss_per_mw2: Floats
    nodes: Integers
    in_loop: Mask  # by resistor


def reduced_resistors(grid: Grid, kept: Mask, slacks: Mask) -> Resistors:
    """Dead ends are cut off, and resistors in parallel or in series are joined unless a node between them is `kept`."""
    graph = nx.Graph()
    graph.add_nodes_from(np.flatnonzero(kept).tolist())

    def join(one: int, other: int, loss: float) -> None:
        if graph.has_edge(one, other):
            beside = graph[one][other]["weight"]
            loss = loss * beside / (loss + beside or 1)
        if one != other:
            graph.add_edge(one, other, weight=loss)

    for (one, other), loss in zip(grid.branch_nodes.tolist(), grid.branch_loss_per_mw2.tolist(), strict=True):
        join(one, other, loss)
    waiting = list(graph)
    while waiting:
        node = waiting.pop()
        if node not in graph or kept[node] or slacks[node] or graph.degree(node) > 2:
            continue
        links = list(graph.edges(node, data="weight"))
        graph.remove_node(node)
        if len(links) == 2:
            join(links[0][1], links[1][1], links[0][2] + links[1][2])
        waiting += [other for _, other, _ in links]

    fed = set().union(*(part for part in nx.connected_components(graph) if slacks[list(part)].any()))
    one, other, loss = np.array([link for link in graph.edges(data="weight") if link[0] in fed]).reshape(-1, 3).T
    ends = np.array([one, other], dtype=int)
    incidence = sparse.csr_array(
        (np.repeat([1.0, -1.0], len(loss)), (ends.ravel(), np.tile(np.arange(len(loss)), 2))),
        shape=(len(grid), len(loss)),
    )
    nodes = np.array(sorted(node for node in fed if not slacks[node]), dtype=int)
    # A path from one slack to another is a loop too.
    sides = np.where(slacks[ends], -1, ends).T.tolist()
    bridges = {frozenset(bridge) for bridge in nx.bridges(nx.MultiGraph(sides))}
    return Resistors(
        incidence[nodes], loss, nodes, np.array([frozenset(own) not in bridges for own in sides], dtype=bool)
    )
