"""pandapower's own admittance matrices for one switching state.

This is the one place, with the runpp fallback, that reads pandapower's private `_ppc`.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import lru_cache
from typing import Any

import networkx as nx
import numpy as np
import pandapower as pp
from pandapower.pypower.idx_brch import BR_R, BR_X, F_BUS, SHIFT, T_BUS
from pandapower.pypower.idx_bus import BASE_KV, BUS_TYPE, GS, NONE, PD, QD
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, VG
from pandapower.pypower.makeBdc import makeBdc
from pandapower.pypower.makeYbus import branch_vectors, makeYbus
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_reserve.adapters.characteristics import separate_characteristics, unlisted_positions
from pp_reserve.adapters.net_tables import column_of
from pp_reserve.adapters.nets import Net, copied, quietly
from pp_reserve.adapters.network.branches import (
    ROOT_3,
    Branches,
    angle_limits,
    circuits,
    element_of_row,
    faulty_branches,
    fuses,
    loading_limits,
    outage_limits,
    owners,
    rated_ends,
)
from pp_reserve.adapters.network.passive import Passive
from pp_reserve.adapters.network.pf_options import followed
from pp_reserve.arrays import Floats, Integers, sum_by, unset_to
from pp_reserve.errors import InputError, Problem, raise_any
from pp_reserve.system.grid import PERCENT_PER_DEGREE, Grid, Links, band_by_node
from pp_reserve.system.system import TABLES


def read_grid(net: Net, zone_of_bus: Integers, branches: Branches, ac: bool) -> Grid:
    raise_any(unlisted_positions(net))
    passive = _converted_once(Passive.of(net, zone_of_bus, ac))
    ppc = passive._ppc
    base_mva, in_use = ppc["baseMVA"], ppc["internal"]["branch_is"]
    bus, branch = ppc["bus"][ppc["bus"][:, BUS_TYPE] != NONE], ppc["branch"][in_use]
    nodes = len(bus)
    node_of_bus = np.where(zone_of_bus >= 0, passive._pd2ppc_lookups["bus"][net.bus.index], -1)
    supplied = node_of_bus >= 0
    message, remedy = "it has no reactance for the DC power flow", 'Give it one, or use network="ac"'
    resistive = [] if ac else np.flatnonzero(in_use)[branch[:, BR_X] == 0]
    raise_any(
        Problem(table, None, place, message, remedy)
        for table, place in (element_of_row(passive, resistance) for resistance in resistive)
    )
    # For the AC power flow the DC one is only a start, so a resistance can stand in for a missing reactance.
    inductive = branch.copy()
    inductive[:, BR_X] = np.where(branch[:, BR_X] == 0, branch[:, BR_R], branch[:, BR_X])
    with quietly():
        admittance, from_end, to_end = makeYbus(base_mva, bus, branch)
        susceptance, flow, shift, flow_shift, _ = makeBdc(bus, inductive)
    if not np.isfinite(admittance.data).all() or not np.isfinite(susceptance.data).all():
        raise_any(faulty_branches(net))
        raise _unusable("a shunt, ward or branch has a parameter that is NaN")

    sides = branch[:, [F_BUS, T_BUS]].real.astype(int)
    links = sparse.coo_array((np.ones(len(sides)), sides.T), shape=(nodes, nodes))
    part = connected_components(links, directed=False)[1]
    zone_of_part = np.full(nodes, -1)
    zone_of_part[part[node_of_bus[supplied]]] = zone_of_bus[supplied]

    # What is left in the generator table belongs to xwards and DC lines, or is one of our stand-in slacks.
    gen = ppc["gen"][(ppc["gen"][:, GEN_STATUS] > 0) & (ppc["gen"][:, GEN_BUS] < nodes)]
    gen = np.delete(gen, np.s_[: len(passive.ext_grid)], axis=0)
    gen_node = gen[:, GEN_BUS].astype(int)
    fixed_vm = np.full(nodes, np.nan)
    fixed_vm[gen_node] = gen[:, VG]

    ends = rated_ends(passive, branches)
    node_of_end, at_node = sides[ends.link, ends.side], sparse.eye_array(nodes, format="csr")
    percent = sparse.diags_array(ends.percent_per_ka * base_mva / ROOT_3 / bus[node_of_end, BASE_KV])
    current = sparse.csr_array(sparse.vstack([from_end, to_end]))[ends.link + ends.side * len(branch)]
    if ends.shunt_mvar.any():
        current = current - sparse.diags_array(1j * ends.shunt_mvar / base_mva) @ at_node[node_of_end]

    # pandapower fills the gaps in these columns with 0 and 2.
    low, high = column_of(net.bus, "min_vm_pu"), column_of(net.bus, "max_vm_pu")
    low = np.where(supplied & (low > 0), low, -np.inf)
    high = np.where(supplied & (high < 2), high, np.inf)
    vm_min, vm_max = band_by_node(node_of_bus, low, high, nodes)
    q_min, q_max = _converter_limits(net, node_of_bus, nodes)
    link_mw = np.bincount(gen_node, gen[:, PG], nodes)
    with quietly():
        to_to, from_from, from_to, to_from = branch_vectors(branch, len(branch))
    flow = sparse.csr_array(flow.real)
    grid = Grid(
        node_of_bus=node_of_bus,
        zone_of_node=zone_of_part[part],
        admittance=sparse.csr_array(admittance * base_mva),
        fixed_mva=link_mw - bus[:, PD] - 1j * bus[:, QD],
        link_mw=link_mw.astype(float),
        fixed_vm_pu=fixed_vm,
        fixed_q_min_mvar=q_min,
        fixed_q_max_mvar=q_max,
        shunt_mw=bus[:, GS].copy(),
        vm_min_pu=vm_min,
        vm_max_pu=vm_max,
        bus_vm_min_pu=low,
        bus_vm_max_pu=high,
        end_admittance=sparse.csr_array(percent @ current),
        end_by_power=ends.by_power,
        end_is_angle=np.zeros(len(node_of_end), dtype=bool),
        branch_of_end=ends.branch,
        node_of_end=node_of_end,
        max_loading_percent=loading_limits(net, branches),
        circuits=circuits(net, branches),
        outage_limits=outage_limits(net, branches),
        branch_nodes=sides,
        links=Links(
            owners(passive, branches, len(in_use))[in_use],
            np.column_stack([from_from, from_to, to_from, to_to]).reshape(-1, 2, 2) * base_mva,
            flow.maximum(0).sum(axis=1) * np.sign(inductive[:, BR_X].real) * base_mva,
            np.real(flow_shift) * base_mva,
        ),
        link_of_end=ends.link,
        susceptance=sparse.csr_array(susceptance.real * base_mva),
        shift_mw=np.real(shift) * base_mva,
        end_susceptance=sparse.csr_array(percent @ flow[ends.link]),
        end_shift_percent=percent @ np.real(flow_shift)[ends.link],
        for_ac=ac,
        has_angles=bool(passive._options["calculate_voltage_angles"]),
    )
    return _with_angle_limits(grid, passive, branches, branch[:, SHIFT].real)


def _with_angle_limits(grid: Grid, passive: Net, branches: Branches, shift_degree: Floats) -> Grid:
    """A further end for each limit. A branch that is open at one end joins no two buses, and has none."""
    link, branch, sign, limit_degree = angle_limits(passive, branches)
    closed = np.isin(grid.branch_nodes[link], grid.node_of_bus).all(axis=1)
    if not (count := int(closed.sum())):
        return grid
    link, branch, sign, limit_degree = link[closed], branch[closed], sign[closed], limit_degree[closed]
    if not grid.for_ac:  # the DC angles take a shift of 330° as it is, where the AC ones show -30°
        limit_degree = limit_degree + 360 * np.round(shift_degree[link] / 360)
    sides, slope, shape = grid.branch_nodes[link], sign * PERCENT_PER_DEGREE, (count, len(grid))
    cells = np.repeat(np.arange(count), 2), sides.ravel()
    across = sparse.csr_array((np.degrees(np.outer(slope, [1, -1])).ravel(), cells), shape)
    return replace(
        grid,
        end_admittance=sparse.csr_array(sparse.vstack([grid.end_admittance, sparse.csr_array(shape)])),
        end_by_power=np.append(grid.end_by_power, np.zeros(count, dtype=bool)),
        end_is_angle=np.append(grid.end_is_angle, np.ones(count, dtype=bool)),
        branch_of_end=np.append(grid.branch_of_end, branch),
        node_of_end=np.append(grid.node_of_end, sides[:, 0]),
        link_of_end=np.append(grid.link_of_end, link),
        end_susceptance=sparse.csr_array(sparse.vstack([grid.end_susceptance, across])),
        end_shift_percent=np.append(grid.end_shift_percent, 100 - slope * limit_degree),
    )


def fed_passive_net(net: Net, zone_of_bus: Integers, ac: bool = True) -> Net:
    """A copy without its five element tables, and with a stand-in slack in every zone."""
    passive = copy.copy(net)
    for table in TABLES:
        passive[table] = net[table].iloc[:0]
    passive["controller"] = net.controller.iloc[:0]
    passive = copied(passive)
    separate_characteristics(passive)
    passive["user_pf_options"] = followed(net, ac)
    zones, first = np.unique(zone_of_bus, return_index=True)
    for bus in net.bus.index[first[zones >= 0]]:
        pp.create_ext_grid(passive, bus, _held_voltage(net, bus))
    return passive


@lru_cache(maxsize=8)
def _converted_once(passive: Passive) -> Net:
    """The result is shared, so it is only to be read."""
    return _converted(passive.net, passive.zone_of_bus, passive.ac)


def _converted(net: Net, zone_of_bus: Integers, ac: bool) -> Net:
    """The net in pandapower's internal model."""
    try:
        with quietly():
            passive = fed_passive_net(net, zone_of_bus, ac)
            # Only the conversion is wanted, so any state counts as solved.
            pp.runpp(passive, numba=False, lightsim2grid=False, tolerance_mva=1e30, init="flat")
    except Exception as error:  # pandapower reports a faulty net with errors of every class
        raise_any(faulty_branches(net))
        raise _unusable(f"{type(error).__name__}: {error}") from error
    return passive


def _held_voltage(net: Net, bus: Any) -> float:
    """pandapower refuses two set points on one node, so a stand-in takes over the one that is there."""
    held = [(net.dcline, f"{end}_bus", f"vm_{end}_pu") for end in ("from", "to")] + [(net.ssc, "bus", "set_vm_pu")]
    held += [(net.vsc[net.vsc["control_mode_ac"] != "q_mvar"], "bus", "control_value_ac")] if len(net.vsc) else []
    if not (held := [own for own in held if len(own[0])]):
        return 1.0
    joins = net.switch[fuses(net) & net.switch["closed"].astype(bool)]
    fused = nx.node_connected_component(nx.Graph([(bus, bus), *zip(joins["bus"], joins["element"], strict=True)]), bus)
    found = [own[value][own[place].isin(fused) & own["in_service"].astype(bool)] for own, place, value in held]
    return float(next((values.iloc[0] for values in found if len(values)), 1.0))


def _converter_limits(net: Net, node_of_bus: Integers, nodes: int) -> tuple[Floats, Floats]:
    """By node: the Q that the DC lines' converters there can inject together. No limit where there is none."""
    if not len(net.dcline):
        return np.full(nodes, -np.inf), np.full(nodes, np.inf)
    lines = net.dcline[net.dcline["in_service"].astype(bool)]
    node = node_of_bus[net.bus.index.get_indexer([*lines["from_bus"], *lines["to_bus"]])]
    found = []
    for name, unset in (("min", -np.inf), ("max", np.inf)):
        limit = unset_to(np.concatenate([column_of(lines, f"{name}_q_{end}_mvar") for end in ("from", "to")]), unset)
        found.append(np.where(np.isin(np.arange(nodes), node), sum_by(limit[None], node, nodes)[0], unset))
    return found[0], found[1]


def _unusable(cause: str) -> InputError:
    remedy = "Mend the net until pandapower.runpp accepts it; pandapower's diagnostic helps to find the place"
    return InputError([Problem("net", None, None, f"it cannot be converted for a power flow ({cause})", remedy)])
