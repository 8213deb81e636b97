"""Switching states, and the parts into which each divides the net."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower.topology import create_nxgraph

from pp_reserve.adapters.net_tables import FACTS, FIXED_POWER, column_of, in_service
from pp_reserve.adapters.nets import Net, with_changes
from pp_reserve.adapters.network.branches import rated_branches
from pp_reserve.adapters.network.grid import read_grid
from pp_reserve.adapters.network.runpp import StepSolver
from pp_reserve.adapters.network.uneven import is_power, read_uneven
from pp_reserve.arrays import Floats, Integers, Mask, spread, sum_by
from pp_reserve.system.grid import Grid
from pp_reserve.system.system import Network

CONSUMING = {"motor": ["pn_mech_mw"], "asymmetric_load": ["p_a_mw", "p_b_mw", "p_c_mw"]}
CONSUMING |= {table: ["ps_mw", "pz_mw"] for table in ("ward", "xward")}
Changes = dict[tuple[str, str], pd.Series]


class Topology:
    """`changes` and `part` are by switching, and `switching` says which one each step has."""

    def __init__(
        self, net: Net, changes: list[Changes], switching: Integers, adapt: Callable[[Net], Net] = copy.copy
    ) -> None:
        """`adapt` has the last word on each switching's net."""
        self.net, self.changes, self.switching, self.adapt = net, changes, switching, adapt
        self.variants = [adapt(with_changes(net, change)) for change in changes]
        # Switchings that differ only in the power of asymmetric elements have one wiring, which is converted once.
        wired = [[[0.0], *(values for key, values in change.items() if not is_power(key))] for change in changes]
        first, self.wiring = alike(np.array([np.concatenate(values) for values in wired], dtype=float))
        self.wirings = [self.variants[number] for number in first]
        self.part = np.array([_connected_parts(variant) for variant in self.wirings])[self.wiring]
        self.parts = int(self.part.max(initial=0)) + 1

    def part_of(self, bus: Integers) -> Integers:
        return self.part[:, bus][self.switching]

    def holds(self, marked: Mask, bus: Integers) -> Mask:
        """Step x part: whether any marked element is in it."""
        return sum_by(marked, self.part_of(bus), self.parts) > 0

    def network(self, live: Mask, mode: str, convert: bool = True, like: Network | None = None) -> Network:
        """The network of the parts that are live, given as step x part. A state is a switching with its live parts.

        `like` is a network of the same switchings, whose grids serve where the same parts are live.
        """
        net = self.net
        first, state_of_step = alike(np.column_stack([self.switching, live]))
        switching = self.switching[first]
        part = np.where(spread(live[first], self.part[switching], False), self.part[switching], -1)
        leaders = np.array([_first_bus(row) for row in part])
        zone_buses = np.unique(leaders[leaders >= 0])
        zone_of_bus = np.where(leaders >= 0, np.searchsorted(zone_buses, leaders), -1)

        branches, ac = rated_branches(self.wirings), mode != "dc"
        grids: list[Any] = []
        has_fixed = any(len(self.variants[0][table]) for table in (*FIXED_POWER, "shunt", "dcline"))
        if convert and (mode != "none" or has_fixed):
            converted: dict[tuple[int, bytes], tuple[int, Grid]] = {}
            uneven = read_uneven(net, self.changes)
            uneven_mva = uneven.injection_mva.sum(axis=2)
            for step, own, zones in zip(first, switching, zone_of_bus, strict=True):
                state = like.state_of_step[step] if like else 0
                known = like.grids[state] if like and like.grids else None
                if like and known and known.for_ac == ac and np.array_equal(like.zone_of_bus[state], zones):
                    grids.append(known)
                elif zones.max() < 0:
                    grids.append(None)
                elif (key := (self.wiring[own], zones.tobytes())) in converted:
                    other, grid = converted[key]
                    grids.append(grid.with_more(uneven.bus, uneven_mva[own] - uneven_mva[other]))
                else:
                    grids.append(read_grid(self.variants[own], zones, branches, ac))
                    converted[key] = own, grids[-1]
        fixed_mw = np.zeros(zone_of_bus.shape)
        for state, grid in enumerate(grids):
            fixed_mw[state] = 0 if grid is None else _fixed_mw(grid)
        needs_runpp = any(in_service(own, table).any() for own in self.wirings for table in FACTS)
        return Network(
            buses=net.bus.index,
            branches=branches,
            state_of_step=state_of_step,
            changes=tuple(self.changes[number] for number in switching),
            zone_of_bus=zone_of_bus,
            zone_buses=net.bus.index.to_numpy()[zone_buses],
            fixed_mw=fixed_mw,
            draws=np.array([consuming_buses(self.variants[own]) for own in switching]),
            grids=tuple(grids) if mode != "none" else (),
            runpp=StepSolver(net, self.adapt) if needs_runpp and mode == "ac" else None,
        )


def _connected_parts(net: Net) -> Integers:
    """A number for each bus, the same where buses are joined for AC; -1 for a bus out of service."""
    part = np.full(len(net.bus), -1)
    if len(net.bus) == 1:
        return part + net.bus.in_service.to_numpy(dtype=int)
    graph = create_nxgraph(net, include_dclines=False, include_vsc=False, include_line_dc=False, multi=False)
    for number, buses in enumerate(nx.connected_components(graph)):
        part[net.bus.index.get_indexer(list(buses))] = number
    return part


def alike(rows: Floats) -> tuple[Integers, Integers]:
    """The first of each distinct row, and which of them each row equals."""
    if (rows == rows[0]).all():
        return np.zeros(1, dtype=int), np.zeros(len(rows), dtype=int)
    _, first, inverse = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return first, inverse.ravel()


def _first_bus(part: Integers) -> Integers:
    _, first, inverse = np.unique(part, return_index=True, return_inverse=True)
    return np.where(part >= 0, first[inverse], -1)


def consuming_buses(net: Net) -> Mask:
    buses = [np.empty(0)]
    for table, columns in CONSUMING.items():
        if len(net[table]):
            draws = np.any([column_of(net[table], column) > 0 for column in columns], axis=0)
            draws &= column_of(net[table], "scaling") != 0
            buses.append(net[table]["bus"].to_numpy()[draws & in_service(net, table)])
    return np.isin(net.bus.index, np.concatenate(buses))


def _fixed_mw(grid: Grid) -> Floats:
    """By bus. Each node's draw stands at its first bus."""
    drawn = grid.shunt_mw - grid.fixed_mva.real
    nodes, first = np.unique(grid.node_of_bus, return_index=True)
    by_bus = np.zeros(len(grid.node_of_bus))
    by_bus[first[nodes >= 0]] = drawn[nodes[nodes >= 0]]
    return by_bus
