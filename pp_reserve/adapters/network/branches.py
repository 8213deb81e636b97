"""The branches that have a loading, and where in pandapower's internal model their currents flow."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_reserve.adapters.net_tables import column_of, in_service
from pp_reserve.adapters.nets import Net
from pp_reserve.arrays import Floats, Integers, Labels, Mask, unset_to
from pp_reserve.errors import Problem
from pp_reserve.system.grid import USUAL_LOADING_PERCENT, OutageLimits

ROOT_3 = np.sqrt(3)
WINDINGS = ("hv", "mv", "lv")
# By table: the columns of its series impedance, and the others that a power flow needs.
PARAMETERS = {
    "line": (["r_ohm_per_km", "x_ohm_per_km"], ["length_km", "c_nf_per_km", "g_us_per_km", "parallel"]),
    "trafo": (["vk_percent"], ["vkr_percent", "sn_mva", "vn_hv_kv", "vn_lv_kv", "pfe_kw", "i0_percent"]),
    "trafo3w": ([f"vk_{name}_percent" for name in WINDINGS], [f"vkr_{name}_percent" for name in WINDINGS]),
    "impedance": (["rft_pu", "xft_pu"], ["rtf_pu", "xtf_pu", "sn_mva"]),
}
# pandapower's contingency analysis reads the first, and its check of limits the second.
OUTAGE_LOADING = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")
OUTAGE_BAND = ("min_vm_nminus1_pu", "max_vm_nminus1_pu")
BY_POWER, ANGLE_BAND = "loading_by_power", ("min_va_diff_degree", "max_va_diff_degree")
WITH_POWER, WITH_ANGLES = ("line", "trafo", "trafo3w", "impedance"), ("line", "trafo", "impedance")
# pandapower's transformer has no charging, so shunts at its buses stand for that.
END_SHUNTS = ("shunt_hv_mvar", "shunt_lv_mvar")
Branches = dict[str, pd.Index]


class Ends(NamedTuple):
    """The rated ends of the branches that are in use."""

    link: Integers  # position among the ppc rows in use
    side: Integers
    branch: Integers
    percent_per_ka: Floats
    by_power: Mask
    shunt_mvar: Floats  # drawn at 1 p.u. beside the end, and counted in its loading


def rated_branches(variants: list[Net]) -> Branches:
    """By table. Impedances and switches have an entry only in a net that has rated ones."""
    net = variants[0]
    rated = np.any([(column_of(own.switch, "in_ka") > 0) & ~fuses(own) for own in variants], axis=0)
    more = {"impedance": net.impedance.index, "switch": net.switch.index[rated]}
    usual = {table: net[table].index for table in ("line", "trafo", "trafo3w")}
    return usual | {table: index for table, index in more.items() if len(index)}


def fuses(net: Net) -> Mask:
    """By switch: whether closing it makes one node of two buses, so that no current is known."""
    return (net.switch["et"] == "b").to_numpy(dtype=bool) & ~(column_of(net.switch, "z_ohm") > 0)


def loading_limits(net: Net, branches: Branches) -> Floats:
    """A switch's in_ka is its limit, since pandapower gives it no max_loading_percent."""
    percent, is_switch = _by_branch(net, branches, "max_loading_percent"), _tables(branches) == "switch"
    return np.where(percent > 0, percent, np.where(is_switch, USUAL_LOADING_PERCENT, np.inf))


def outage_limits(net: Net, branches: Branches) -> OutageLimits:
    """Of two loading limits the lower counts."""
    percent = np.array([_by_branch(net, branches, column) for column in OUTAGE_LOADING])
    low, high = (column_of(net.bus, column) for column in OUTAGE_BAND)
    return OutageLimits(low, high, np.fmin.reduce(np.where(percent > 0, percent, np.nan)))


def _by_branch(net: Net, branches: Branches, column: str, only: tuple[str, ...] | None = None) -> Floats:
    """NaN for the tables that `only` leaves out."""
    return np.concatenate(
        [
            column_of(net[table], column)[net[table].index.get_indexer(index)]
            if only is None or table in only
            else np.full(len(index), np.nan)
            for table, index in branches.items()
        ]
    )


def circuits(net: Net, branches: Branches) -> Floats:
    """runpp reads `parallel` of lines and two-winding transformers alone."""
    counts = np.isin(_tables(branches), ("line", "trafo"))
    return np.where(counts, unset_to(_by_branch(net, branches, "parallel"), 1.0), 1.0)


def _tables(branches: Branches) -> Labels:
    return np.repeat(list(branches), [len(index) for index in branches.values()])


def rated_ends(net: Net, branches: Branches) -> Ends:
    """Of a converted net. A current is rated as in runpp."""
    line, trafo, trafo3w, impedance = net.line, net.trafo, net.trafo3w, net.impedance

    def bus_kv(buses: pd.Series) -> Floats:
        return column_of(net.bus, "vn_kv")[net.bus.index.get_indexer(buses)] if len(buses) else np.zeros(0)

    def rated_kv(table: pd.DataFrame, name: str) -> Floats:
        """A power is counted from the bus's voltage, whatever the winding's."""
        by_power = column_of(table, BY_POWER) == 1
        return np.where(by_power, bus_kv(table[f"{name}_bus"]), column_of(table, f"vn_{name}_kv"))

    def derated(table: pd.DataFrame, rating: str) -> Floats:
        return column_of(table, rating) * column_of(table, "df") * column_of(table, "parallel")

    with np.errstate(divide="ignore", invalid="ignore"):
        per_ka, per_mva = 1 / derated(line, "max_i_ka"), ROOT_3 / derated(trafo, "sn_mva")
        ends = [("line", 0, side, per_ka) for side in (0, 1)]
        ends += [("trafo", 0, side, per_mva * rated_kv(trafo, name)) for side, name in enumerate(("hv", "lv"))]
        ends += [
            ("trafo3w", block, min(block, 1), ROOT_3 * rated_kv(trafo3w, name) / column_of(trafo3w, f"sn_{name}_mva"))
            for block, name in enumerate(WINDINGS)
        ]
        for side, name in enumerate(("from_bus", "to_bus") if "impedance" in branches else ()):
            ends.append(("impedance", 0, side, ROOT_3 * bus_kv(impedance[name]) / column_of(impedance, "sn_mva")))
    offset = dict(zip(branches, np.cumsum([0, *map(len, branches.values())]), strict=False))
    parts: list[tuple[Any, ...]] = []
    for table, block, side, share in ends:
        position = np.arange(len(net[table]))
        start = _first_row(net, table) + block * len(position)
        parts.append((start + position, side + 0 * position, 100 * share, offset[table] + position))
    for number, index in enumerate(branches.get("switch", ())):
        percent = 100 / unset_to(column_of(net.switch.loc[[index]], "in_ka"), np.inf)
        parts += [([row], [side], percent, [offset["switch"] + number]) for row, side in _switch_ends(net, index)]
    rows, sides, percents, branch = (np.concatenate(column) for column in zip(*parts, strict=True))
    in_use = net._ppc["internal"]["branch_is"]
    by_power = (_by_branch(net, branches, BY_POWER, WITH_POWER) == 1)[branch]
    shunt_mvar = np.nan_to_num([_by_branch(net, branches, column, ("trafo",)) for column in END_SHUNTS])[sides, branch]
    kept, link = in_use[rows] & np.isfinite(percents), (np.cumsum(in_use) - 1)[rows]
    return Ends(link[kept], sides[kept], branch[kept], percents[kept], by_power[kept], shunt_mvar[kept])


def angle_limits(net: Net, branches: Branches) -> tuple[Integers, Integers, Integers, Floats]:
    """For each limit of a converted net's branches in use: its link, its branch, 1 if it is an upper one and else -1,
    and the limit in degrees."""
    in_use = net._ppc["internal"]["branch_is"]
    row = np.concatenate([_first_row(net, table) + np.arange(len(index)) for table, index in branches.items()])
    band = np.array([_by_branch(net, branches, column, WITH_ANGLES) for column in ANGLE_BAND])
    upper, branch = np.nonzero(np.isfinite(band))
    kept = in_use[row[branch]]
    upper, branch = upper[kept], branch[kept]
    return (np.cumsum(in_use) - 1)[row[branch]], branch, 2 * upper - 1, band[upper, branch]


def owners(net: Net, branches: Branches, rows: int) -> Integers:
    """For each ppc row of a converted net: its line or transformer among the branches, or -1."""
    found, first = np.full(rows, -1), 0
    for table, blocks in (("line", 1), ("trafo", 1), ("trafo3w", len(WINDINGS))):
        own = first + np.tile(np.arange(len(branches[table])), blocks)
        found[_first_row(net, table) + np.arange(len(own))] = own
        first += len(branches[table])
    return found


def faulty_branches(net: Net) -> list[Problem]:
    """Where to look when pandapower cannot convert a net."""
    found = []
    for table, (impedances, others) in PARAMETERS.items():
        rows = net[table][in_service(net, table)]
        for column in (*impedances, *others):
            found += [Problem(table, column, row, "it is not set", "Set it") for row in rows.index[rows[column].isna()]]
        none = (rows[impedances] == 0).all(axis=1) | (column_of(rows, "length_km") == 0)
        remedy = "Give it one, or join its buses with a switch"
        found += [Problem(table, None, row, "it has no impedance", remedy) for row in rows.index[none]]
    return found


def element_of_row(net: Net, row: int) -> tuple[str, Any]:
    table, first = next(
        (name, begin) for name, (begin, last) in net._pd2ppc_lookups["branch"].items() if begin <= row < last
    )
    index = net.switch.index[net._impedance_bb_switches] if table == "switch" else net[table].index
    return table, index[(row - first) % len(index)]


def _first_row(net: Net, table: str) -> int:
    return int(net._pd2ppc_lookups["branch"].get(table, (0, 0))[0])


def _switch_ends(net: Net, index: Hashable) -> list[tuple[int, int]]:
    """As in res_switch: one on a line counts the larger of the line's two currents."""
    bus, element, kind, closed = net.switch.loc[index, ["bus", "element", "et", "closed"]]
    if not closed:
        return []
    if kind == "b":
        place = np.flatnonzero(net.switch.index[net._impedance_bb_switches] == index)
        return [(_first_row(net, "switch") + int(number), side) for number in place for side in (0, 1)]
    table = {"l": "line", "t": "trafo", "t3": "trafo3w"}[kind]
    row = _first_row(net, table) + net[table].index.get_loc(element)
    if table == "line":
        return [(row, 0), (row, 1)]
    if table == "trafo":
        return [(row, int(net.trafo.at[element, "lv_bus"] == bus))]
    blocks = [block for block, name in enumerate(WINDINGS) if net.trafo3w.at[element, f"{name}_bus"] == bus]
    return [(row + block * len(net.trafo3w), min(block, 1)) for block in blocks]
