"""pandapower's own admittance matrices for one switching state.

This is the one place, with the runpp fallback, that reads pandapower's private `_ppc`.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pypower.idx_brch import BR_R, F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV, BUS_TYPE, GS, NONE, PD, PV, QD
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, VG
from pandapower.pypower.makeBdc import makeBdc
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_reserve.adapters.nets import quietly
from pp_reserve.errors import InputError, Problem
from pp_reserve.system.arrays import Array, sum_by, unset_to
from pp_reserve.system.grid import BRANCH_TABLES, Grid, band_by_node
from pp_reserve.system.system import TABLES

ROOT_3 = np.sqrt(3)


def read_grid(net: Any, zone_of_bus: Array) -> Grid:
    passive = _converted(net, zone_of_bus)
    ppc = passive._ppc
    base_mva, in_use = ppc["baseMVA"], ppc["internal"]["branch_is"]
    bus, branch = ppc["bus"][ppc["bus"][:, BUS_TYPE] != NONE], ppc["branch"][in_use]
    nodes = len(bus)
    node_of_bus = np.where(zone_of_bus >= 0, passive._pd2ppc_lookups["bus"][net.bus.index], -1)
    supplied = node_of_bus >= 0
    with quietly():
        admittance, from_end, to_end = makeYbus(base_mva, bus, branch)
        susceptance, flow, shift, flow_shift, _ = makeBdc(bus, branch)
    if not np.isfinite(admittance.data).all() or not np.isfinite(susceptance.data).all():
        raise _unusable("a line or transformer has no reactance, or a parameter that is NaN")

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
    assert np.isfinite(fixed_vm[bus[:, BUS_TYPE] == PV]).all()

    row, side, percent_per_ka, branch_of_end = _ends(passive)
    kept = in_use[row] & np.isfinite(percent_per_ka)
    row, side = (np.cumsum(in_use) - 1)[row[kept]], side[kept]
    percent = sparse.diags_array(percent_per_ka[kept] * base_mva / ROOT_3 / bus[sides[row, side], BASE_KV])

    # pandapower fills the gaps in these columns with 0 and 2.
    low, high = _column(net.bus, "min_vm_pu"), _column(net.bus, "max_vm_pu")
    low, high = np.where(supplied & (low > 0), low, -np.inf), np.where(supplied & (high < 2), high, np.inf)
    vm_min, vm_max = band_by_node(node_of_bus, low, high, nodes)
    q_min, q_max = _converter_limits(net, node_of_bus, nodes)
    max_loading = np.concatenate([_column(net[table], "max_loading_percent") for table in BRANCH_TABLES])
    return Grid(
        node_of_bus=node_of_bus,
        zone_of_node=zone_of_part[part],
        admittance=sparse.csr_array(admittance * base_mva),
        fixed_mva=np.bincount(gen_node, gen[:, PG], nodes) - bus[:, PD] - 1j * bus[:, QD],
        fixed_vm_pu=fixed_vm,
        fixed_q_min_mvar=q_min,
        fixed_q_max_mvar=q_max,
        shunt_mw=bus[:, GS].copy(),
        vm_min_pu=vm_min,
        vm_max_pu=vm_max,
        bus_vm_min_pu=low,
        bus_vm_max_pu=high,
        end_admittance=sparse.csr_array(
            percent @ sparse.csr_array(sparse.vstack([from_end, to_end]))[row + side * len(branch)]
        ),
        branch_of_end=branch_of_end[kept],
        max_loading_percent=np.where(max_loading > 0, max_loading, np.inf),
        branch_nodes=sides,
        branch_loss_per_mw2=branch[:, BR_R].real.clip(0) / base_mva,
        susceptance=sparse.csr_array(susceptance.real * base_mva),
        shift_mw=np.real(shift) * base_mva,
        end_susceptance=sparse.csr_array(percent @ sparse.csr_array(flow.real)[row]),
        end_shift_percent=percent @ np.real(flow_shift)[row],
    )


def _converted(net: Any, zone_of_bus: Array) -> Any:
    """The net without its five element tables, fed in every zone, after pandapower's conversion."""
    passive = copy.copy(net)
    for table in TABLES:
        passive[table] = net[table].iloc[:0]
    passive = copy.deepcopy(passive)
    zones, first = np.unique(zone_of_bus, return_index=True)
    try:
        with quietly():
            for position in first[zones >= 0]:
                pp.create_ext_grid(passive, net.bus.index[position])
            _match_dc_line_voltages(passive)
            # Only the conversion is wanted, so any state counts as solved.
            passive.user_pf_options |= {"tolerance_mva": 1e30, "init": "flat", "algorithm": "nr"}
            pp.runpp(passive, numba=False, lightsim2grid=False)
    except Exception as error:  # pandapower reports a faulty net with errors of every class
        raise _unusable(f"{type(error).__name__}: {error}") from error
    return passive


def _match_dc_line_voltages(net: Any) -> None:
    """pandapower refuses two set points on one bus, and our stand-in slacks could share one with a DC line."""
    for end in ("from", "to"):
        held = net.dcline.groupby(f"{end}_bus")[f"vm_{end}_pu"].first()
        net.ext_grid["vm_pu"] = net.ext_grid["bus"].map(held).fillna(net.ext_grid["vm_pu"]).astype(float)


def _converter_limits(net: Any, node_of_bus: Array, nodes: int) -> tuple[Array, Array]:
    """By node: the Q that the DC lines' converters there can inject together. No limit where there is none."""
    lines = net.dcline[net.dcline["in_service"].astype(bool)]
    node = node_of_bus[net.bus.index.get_indexer([*lines["from_bus"], *lines["to_bus"]])]
    found = []
    for name, unset in (("min", -np.inf), ("max", np.inf)):
        limit = unset_to(np.concatenate([_column(lines, f"{name}_q_{end}_mvar") for end in ("from", "to")]), unset)
        found.append(np.where(np.isin(np.arange(nodes), node), sum_by(limit[None], node, nodes)[0], unset))
    return found[0], found[1]


def _unusable(cause: str) -> InputError:
    remedy = "Mend the net until pandapower.runpp accepts it; pandapower's diagnostic helps to find the place"
    return InputError([Problem("net", None, None, f"it cannot be converted for a power flow ({cause})", remedy)])


def _column(frame: Any, name: str) -> Array:
    return frame[name].to_numpy(dtype=float, na_value=np.nan) if name in frame else np.full(len(frame), np.nan)


def _ends(net: Any) -> tuple[Array, ...]:
    """For each rated branch end: its ppc row, side, percent per kA, and branch. The ratings are those of runpp."""
    line, trafo, trafo3w = net.line, net.trafo, net.trafo3w
    with np.errstate(divide="ignore", invalid="ignore"):
        per_ka = 1 / (line.max_i_ka * line.df * line.parallel)
        per_mva = ROOT_3 / (trafo.sn_mva * trafo.df * trafo.parallel)
        ends = [("line", 0, side, per_ka) for side in (0, 1)]
        ends += [("trafo", 0, side, per_mva * trafo[f"vn_{name}_kv"]) for side, name in enumerate(("hv", "lv"))]
        for block, name in enumerate(("hv", "mv", "lv")):
            ends.append(
                ("trafo3w", block, min(block, 1), ROOT_3 * trafo3w[f"vn_{name}_kv"] / trafo3w[f"sn_{name}_mva"])
            )
    offset = {"line": 0, "trafo": len(line), "trafo3w": len(line) + len(trafo)}
    parts = []
    for table, block, side, share in ends:
        position = np.arange(len(net[table]))
        start = net._pd2ppc_lookups["branch"].get(table, (0, 0))[0] + block * len(position)
        parts.append((start + position, side + 0 * position, 100 * share.to_numpy(float), offset[table] + position))
    return tuple(np.concatenate(column) for column in zip(*parts, strict=True))
