"""Each island's network for faults and starts, from the sequence network of the three-phase power flow."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.pypower.idx_bus import BASE_KV, BUS_TYPE, NONE
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pp_reserve.adapters.net_tables import FACTS, column_of, in_service
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.network.branches import element_of_row, fuses, rated_branches
from pp_reserve.adapters.network.grid import _converted_once
from pp_reserve.adapters.network.passive import Passive
from pp_reserve.adapters.network.sequences import sequence_grid
from pp_reserve.adapters.network.zero_sequence import BUSES, phase_data_problems, windings
from pp_reserve.arrays import Integers, Mask
from pp_reserve.errors import Problem, raise_any
from pp_reserve.features.faults.data import Circuit, Device
from pp_reserve.system.names import Names

# For each kV. A switch needs some impedance for its current to be known, and this much changes no result.
SWITCH_OHM = 1e-7
# Of a conductor's resistance for each degree above 20 °C, as in IEC 60909.
PER_DEGREE = 0.004
NO_CORE_PERCENT = 1e9


def rows_within(net: Net, table: str, supplied: Mask) -> pd.DataFrame:
    """Those in service that touch a supplied bus."""
    rows = net[table][in_service(net, table)] if table in net else pd.DataFrame()
    return rows[rows[[name for name in BUSES if name in rows]].isin(list(net.bus.index[supplied])).any(axis=1)]


def network_problems(net: Net, supplied: Mask, for_faults: bool) -> tuple[list[Problem], list[Problem]]:
    """What keeps the network from being computed at all, and what only earth faults lack."""
    instead = dict.fromkeys(FACTS, "an sgen, a shunt or an impedance")
    instead |= {"trafo3w": "three two-winding trafos", "xward": "an ext_grid or a ward"} if for_faults else {}
    found = [
        Problem(
            table, None, index, f"{'faults' if for_faults else 'starts'} have no model of it", f"Model it as {model}"
        )
        for table, model in instead.items()
        if len(net.get(table, ()))
        for index in rows_within(net, table, supplied).index
    ]
    if not for_faults:
        return found, []
    lines, trafos = (rows_within(net, table, supplied) for table in ("line", "trafo"))
    degrees = pd.to_numeric(lines.get("endtemp_degree", pd.Series(np.nan, lines.index)), errors="coerce")
    remedy = "Set it to the conductor's temperature at the end of a fault, from 20 up, such as 80"
    found += [
        Problem("line", "endtemp_degree", index, "the least fault current needs it", remedy)
        for index in lines.index[~degrees.between(20, 1000)]
    ]
    for index, row in trafos.iterrows():
        kinds = windings(row.get("vector_group"))
        if kinds and (kinds[0][0] == "y") != (kinds[1][0] == "y") and round(row["shift_degree"] / 30) % 2 == 0:
            message = f"a {row['vector_group']} transformer cannot shift by {row['shift_degree']:g}°"
            found.append(Problem("trafo", "shift_degree", index, message, "Set it, such as to 150"))
    of_earth = [
        replace(one, message=one.message.replace("the three-phase power flow", "an earth fault"))
        for one in phase_data_problems(net, supplied, with_ties=False)
        if one.column and one.table != "bus"
    ]
    return found, of_earth


def read_circuits(
    net: Net, zone_of_bus: Integers, devices: Sequence[Device], hot: bool, with_zero: bool, names: Names
) -> dict[int, Circuit]:
    """By zone."""
    passive = _converted_once(Passive.of(_prepared(net, devices, hot, with_zero), zone_of_bus, True))
    ppc = passive._ppc
    kv = ppc["bus"][ppc["bus"][:, BUS_TYPE] != NONE, BASE_KV].real
    grid = sequence_grid(passive, np.arange(len(kv)), rated_branches([passive]), np.nan, with_zero)
    node_of_bus = np.where(zone_of_bus >= 0, passive._pd2ppc_lookups["bus"][net.bus.index], -1)
    elements = [element_of_row(passive, row) for row in np.flatnonzero(ppc["internal"]["branch_is"]).tolist()]
    series, shunt = np.array([grid.series_zero, grid.series]), np.array([grid.shunt_zero, grid.shunt])
    turns = np.column_stack([1 / grid.ratio, -np.ones(len(grid.ratio))])
    links = series[..., None, None] * turns[:, :, None] * turns[:, None, :] + shunt[..., None] * np.eye(2)
    earths = grid.earths & (grid.series_zero == 0)[:, None]

    places = [""] * len(kv)
    for branch, side in np.ndindex(grid.sides.shape):
        places[grid.sides[branch, side]] = f"the open end of {names.of(*elements[branch])}"
    for bus, node in list(zip(net.bus.index, node_of_bus, strict=True))[::-1]:
        if node >= 0:
            places[node] = names.of("bus", bus)

    # A device on a line or a transformer gets a branch of its own, between the bus and a new node.
    sides, kvs, branch_of = grid.sides.tolist(), kv.tolist(), {element: row for row, element in enumerate(elements)}
    for switch in dict.fromkeys(device.switch for device in devices):
        bus, index, kind, closed = net.switch.loc[switch, ["bus", "element", "et", "closed"]]
        table, node = {"l": "line", "t": "trafo"}.get(kind), node_of_bus[net.bus.index.get_loc(bus)]
        if table and closed and node >= 0 and (branch := branch_of.get((table, index))) is not None:
            side = int(net[table].at[index, "from_bus" if table == "line" else "hv_bus"] != bus)
            branch_of["switch", switch] = len(sides)
            sides.append([sides[branch][side], len(kvs)])
            sides[branch][side] = len(kvs)
            kvs.append(kv[node])
            places.append(f"{names.of(table, index)} next to {names.of('bus', bus)}")
    added = len(sides) - len(elements)
    joints = (np.array(kvs[len(kv) :]) / SWITCH_OHM)[:, None, None] * np.array([[1, -1], [-1, 1]])
    links = np.concatenate([links, np.broadcast_to(joints, (2, added, 2, 2))], axis=1)
    ends, shift = np.array(sides, dtype=int).reshape(-1, 2), np.append(grid.clock, np.zeros(added, dtype=int))
    earthed, node_shunt = ends[: len(elements)][earths], np.append(grid.node_shunt, np.zeros(added))

    graph = sparse.coo_array((np.ones(len(ends)), ends.T), shape=(len(kvs),) * 2).tocsr()
    part, found = connected_components(graph, directed=False)[1], {}
    for zone in np.unique(zone_of_bus[zone_of_bus >= 0]).tolist():
        inside = np.isin(part, part[node_of_bus[zone_of_bus == zone]])
        number, own = np.cumsum(inside) - 1, inside[ends[:, 0]]
        acting = [
            one for one in devices if ("switch", one.switch) in branch_of and own[branch_of["switch", one.switch]]
        ]
        found[zone] = Circuit(
            node_of_bus=np.where(zone_of_bus == zone, number[node_of_bus], -1),
            places=[places[node] for node in np.flatnonzero(inside)],
            kv=np.array(kvs)[inside],
            clock=_clocks(graph, ends, shift, inside, elements)[inside],
            sides=number[ends[own]],
            links=links[:, own],
            earths=number[earthed[inside[earthed]]],
            node_shunt=node_shunt[inside],
            devices=tuple(acting),
            branch_of_device=(np.cumsum(own) - 1)[[branch_of["switch", one.switch] for one in acting]],
        )
    return found


def _prepared(net: Net, devices: Sequence[Device], hot: bool, with_zero: bool) -> Net:
    view = copy.copy(net)
    view.pop("protection", None)
    view["user_pf_options"] = {"calculate_voltage_angles": True}
    view["switch"], view["line"] = net.switch.copy(), net.line.copy()
    fused = fuses(net) & net.switch.index.isin([device.switch for device in devices])
    kv = net.bus["vn_kv"].reindex(net.switch["bus"]).to_numpy()
    view.switch["z_ohm"] = np.where(fused, SWITCH_OHM * kv, np.nan_to_num(column_of(net.switch, "z_ohm")))
    if with_zero and {"mag0_percent", "vector_group"} <= set(net.trafo):
        # Beside a delta, the core only adds to an earth fault's current. calc_sc leaves it out too.
        has_delta = net.trafo["vector_group"].astype(str).str.contains("d", case=False)
        view["trafo"] = net.trafo.assign(mag0_percent=net.trafo["mag0_percent"].mask(has_delta, NO_CORE_PERCENT))
    if hot and len(net.line):
        degrees = pd.to_numeric(net.line.get("endtemp_degree", pd.Series(20, net.line.index)), errors="coerce")
        for column in net.line.columns.intersection(["r_ohm_per_km", "r0_ohm_per_km"][: 1 + with_zero]):
            view.line[column] = net.line[column] * (1 + PER_DEGREE * (degrees.fillna(20) - 20))
    return view


def _clocks(graph: Any, ends: Integers, shift: Integers, inside: Mask, elements: list[tuple[str, Any]]) -> Integers:
    lags = {(first, second): own for (first, second), own in zip(ends.tolist(), shift.tolist(), strict=True)}
    (order, before), clock = breadth_first_order(graph, int(inside.argmax()), False), np.zeros(len(inside), dtype=int)
    for node in order[1:].tolist():
        pair = int(before[node]), node
        clock[node] = clock[pair[0]] + (lags[pair] if pair in lags else -lags[pair[::-1]])
    if (inside[ends[:, 0]] & ((clock[ends[:, 1]] - clock[ends[:, 0]] - shift) % 12 != 0)).any():
        first = elements[int((inside[ends[:, 0]] & (shift != 0)).argmax())]
        message = "the transformers' shifts do not add up around a loop of its island"
        raise_any([Problem(first[0], "shift_degree", first[1], message, "Correct them, or open the loop")])
    return clock % 12
