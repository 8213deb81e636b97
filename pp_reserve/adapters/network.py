"""Switching states, separately supplied zones, and what is cut off."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower.topology import create_nxgraph

from pp_reserve.adapters.grid import read_grid
from pp_reserve.adapters.nets import VOLTAGE_DEPENDENCE, with_changes
from pp_reserve.adapters.profiles import Profiles
from pp_reserve.adapters.runpp import StepSolver
from pp_reserve.adapters.table import Findings
from pp_reserve.errors import InputError, Problem, listed, nearest
from pp_reserve.system.arrays import Array, spread, sum_by
from pp_reserve.system.devices import Devices
from pp_reserve.system.grid import BRANCH_TABLES, Grid
from pp_reserve.system.system import TABLES, Network

FIXED_POWER = ("motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen")
FACTS = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")
BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
LIMITS = ("min_vm_pu", "max_vm_pu", "max_loading_percent")
Changes = dict[tuple[str, str], pd.Series]


def read_network(net: Any, profiles: Profiles, elements: Devices, mode: str, findings: Findings) -> Network:
    _check_wiring(net, mode, findings)
    changes, switching = _switching_states(net, profiles, findings)
    variants = [with_changes(net, change) for change in changes]
    part = np.array([connected_parts(variant) for variant in variants])
    live = _supplied(net, profiles, elements, variants, part, switching, mode, findings)

    # A state is one switching with one set of live zones.
    first, state_of_step = _alike(np.column_stack([switching, live]))
    part_of_bus = part[switching[first]]
    part_of_bus = np.where(spread(live[first], part_of_bus, False), part_of_bus, -1)
    leaders = np.array([_first_bus(row) for row in part_of_bus])
    zone_buses = np.unique(leaders[leaders >= 0])
    zone_of_bus = np.where(leaders >= 0, np.searchsorted(zone_buses, leaders), -1)

    grids: list[Grid] = []
    has_fixed = any(len(net[table]) for table in (*FIXED_POWER, "shunt", "dcline"))
    if (mode != "none" or has_fixed) and not findings.problems and (zone_of_bus >= 0).any(axis=1).all():
        grids = [read_grid(variants[s], zones) for s, zones in zip(switching[first], zone_of_bus, strict=True)]
    dependent = any(net.load[column].any() for column in VOLTAGE_DEPENDENCE if column in net.load)
    needs_runpp = dependent or any(_in_service(net, table).any() for table in FACTS)
    return Network(
        buses=net.bus.index,
        branches={table: net[table].index for table in BRANCH_TABLES},
        state_of_step=state_of_step,
        changes=tuple(changes[s] for s in switching[first]),
        zone_of_bus=zone_of_bus,
        zone_buses=net.bus.index.to_numpy()[zone_buses],
        fixed_mw=np.array([_fixed_mw(grid) for grid in grids]) if grids else np.zeros(zone_of_bus.shape),
        grids=tuple(grids) if mode != "none" else (),
        runpp=StepSolver(net) if needs_runpp and mode == "ac" else None,
    )


def connected_parts(net: Any) -> Array:
    """A number for each bus, the same where buses are joined for AC; -1 for a bus out of service."""
    part = np.full(len(net.bus), -1)
    if len(net.bus) == 1:
        return part + net.bus.in_service.to_numpy(dtype=int)
    graph = create_nxgraph(net, include_dclines=False, include_vsc=False, include_line_dc=False, multi=False)
    for number, buses in enumerate(nx.connected_components(graph)):
        part[net.bus.index.get_indexer(list(buses))] = number
    return part


def _alike(rows: Array) -> tuple[Array, Array]:
    """The first of each distinct row, and which of them each row equals."""
    if (rows == rows[0]).all():
        return np.zeros(1, dtype=int), np.zeros(len(rows), dtype=int)
    _, first, inverse = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return first, inverse.ravel()


def _first_bus(part: Array) -> Array:
    _, first, inverse = np.unique(part, return_index=True, return_inverse=True)
    return np.where(part >= 0, first[inverse], -1)


def _in_service(net: Any, table: str) -> Array:
    return net[table].in_service.to_numpy(dtype=bool) if table in net else np.zeros(0, dtype=bool)


def _check_wiring(net: Any, mode: str, findings: Findings) -> None:
    broken = []
    for table in ("line", "trafo", "trafo3w", "impedance", "dcline", "switch", "shunt", *FIXED_POWER):
        for column in set(BUS_COLUMNS) & set(net[table].columns) if len(net[table]) else ():
            for index, bus in net[table][column][~net[table][column].isin(net.bus.index)].items():
                broken.append(Problem(table, column, index, f"bus {bus} is not in the net", "Connect it to a bus"))
    if broken:
        raise InputError(findings.problems + broken)
    for table in FACTS:
        if mode != "ac" and ("vsc" in table or (table, mode) == ("tcsc", "dc")):
            for index in net[table].index[_in_service(net, table)] if table in net else ():
                message = "only the AC power flow can tell its active power"
                findings.problems.append(Problem(table, None, index, message, 'Use network="ac"'))
    for option, usual in (("distributed_slack", False), ("tdpf", False), ("trafo_loading", "current")):
        if mode != "none" and net.user_pf_options.get(option, usual) != usual:
            message = "a plan cannot be matched to a power flow with this option"
            findings.problems.append(Problem("user_pf_options", option, None, message, "Remove the option"))


def _switching_states(net: Any, profiles: Profiles, findings: Findings) -> tuple[list[Changes], Array]:
    """Profiles outside the five element tables change the grid itself: one state for each set of their values."""
    frames = {}
    for (table, column), frame in profiles.frames.items():
        if table in TABLES:
            continue
        numeric = [
            name for name, dtype in net[table].dtypes.items() if dtype.kind in "fiub" and name not in BUS_COLUMNS
        ]
        if table in ("poly_cost", "pwl_cost"):
            remedy = "For a price that varies, give the ext_grid a buy_price_per_mwh profile"
            findings.problems.append(Problem(table, column, frame.columns[0], "it cannot vary in time", remedy))
        elif column in numeric or column in LIMITS:
            frames[table, column] = frame
        else:
            problem = Problem(table, column, frame.columns[0], "no such number is known", nearest(column, numeric))
            findings.problems.append(problem)
    first, state = _alike(np.hstack([np.zeros((len(profiles.horizon), 1)), *frames.values()]))
    return [{key: frame.iloc[step] for key, frame in frames.items()} for step in first], state


def _supplied(
    net: Any,
    profiles: Profiles,
    e: Devices,
    variants: list[Any],
    part: Array,
    switching: Array,
    mode: str,
    findings: Findings,
) -> Array:
    """Step x part: whether it is live. Load without supply is an error; other cut-off elements get a warning."""
    parts = int(part.max(initial=0)) + 1
    element_part = part[:, e.bus][switching]

    def holds(elements: Array) -> Array:
        return sum_by(elements, element_part, parts) > 0

    fixed = np.array([_buses_with_fixed_power(variant) for variant in variants])
    has_fixed = (sum_by(fixed, part, parts) > 0)[switching]
    is_load, is_tie = e.table == "load", e.table == "ext_grid"
    source = holds(~is_load & e.available.any(axis=0)) if mode == "none" else holds(e.grid_forming & e.available)
    live = holds((is_tie | e.slack) & e.available) | (source & (has_fixed | holds(e.available & (e.sign < 0))))

    dark = ~spread(live, element_part, False) & e.available & ((e.p_set_mw != 0) | np.isnan(e.p_set_mw))
    unserved = dark & is_load & (element_part >= 0)
    remedy = "Close the switch that feeds it, give its zone an ext_grid or an element with grid_forming=True"
    remedy += ", or take it out of service"
    for i in np.flatnonzero(unserved.any(axis=0)):
        when = "" if unserved[:, i].all() else f" at {profiles.horizon.times[unserved[:, i].argmax()]}"
        message = f"bus {net.bus.index[e.bus[i]]} has no supply{when}"
        findings.problems.append(Problem("load", "bus", e.index[i], message, remedy))
    stranded = fixed[switching] & (part >= 0)[switching] & ~spread(live, part[switching], False)
    for bus in net.bus.index[stranded.any(axis=0)]:
        message = "it has a motor, ward, DC line or asymmetric element, but no supply"
        findings.problems.append(Problem("bus", None, bus, message, remedy))
    if (idle := (dark & ~unserved).any(axis=0)).any():
        findings.warnings.append(f"{listed(np.array(e.names)[idle])}: cut off from all supply, and so planned at 0 MW.")
    if not live.any(axis=1).all() and not findings.problems:
        message = f"nothing is supplied at {profiles.horizon.times[live.any(axis=1).argmin()]}"
        findings.problems.append(Problem("net", None, None, message, "Add an ext_grid, or a gen and a load"))
    return live


def _buses_with_fixed_power(net: Any) -> Array:
    ends = [(table, "bus") for table in FIXED_POWER] + [("dcline", "from_bus"), ("dcline", "to_bus")]
    buses = [net[table][column].to_numpy()[_in_service(net, table)] for table, column in ends if len(net[table])]
    return np.isin(net.bus.index, np.concatenate([[], *buses]))


def _fixed_mw(grid: Grid) -> Array:
    """By bus. Each node's draw stands at its first bus."""
    drawn = grid.shunt_mw - grid.fixed_mva.real
    nodes, first = np.unique(grid.node_of_bus, return_index=True)
    by_bus = np.zeros(len(grid.node_of_bus))
    by_bus[first[nodes >= 0]] = drawn[nodes[nodes >= 0]]
    return by_bus
