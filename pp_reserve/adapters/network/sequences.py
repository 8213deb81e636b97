"""A network in symmetrical components. The positive sequence is pandapower's own, as in the balanced power flow."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower.build_branch import _calc_tap_from_dataframe
from pandapower.pypower.idx_brch import BR_R, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_TYPE, GS, NONE
from pandapower.pypower.makeYbus import branch_vectors

from pp_reserve.adapters.net_tables import column_of
from pp_reserve.adapters.nets import Net, quietly, with_changes
from pp_reserve.adapters.network.branches import ROOT_3, Branches, element_of_row, rated_ends
from pp_reserve.adapters.network.grid import _converted
from pp_reserve.adapters.network.islands import _cut_off
from pp_reserve.adapters.network.uneven import in_delta, read_uneven
from pp_reserve.adapters.network.zero_sequence import (
    impedance_zero,
    line_zero,
    phase_data_problems,
    source_admittances,
    trafo_zero,
)
from pp_reserve.arrays import Complexes, Floats, Integers, Mask, unset_to
from pp_reserve.errors import Problem, raise_any
from pp_reserve.system.grid import Grid
from pp_reserve.system.phases import USUAL_UNBALANCE_PERCENT, Phasing, SequenceGrid
from pp_reserve.system.system import System


def read_phasing(net: Net, system: System, islanded: bool, unbalance_percent: float | None = None) -> Phasing:
    """For the system's own network, or for its energised islands. Raises an InputError for what is missing."""
    network, elements = system.energised if islanded else system.network, system.elements
    assert network is not None
    limit = USUAL_UNBALANCE_PERCENT if unbalance_percent is None else unbalance_percent
    # States that differ only in the asymmetric elements' power share their admittance matrix.
    state_of_wiring = {id(grid.admittance): state for state, grid in enumerate(network.grids) if grid}
    variants = {state: with_changes(net, network.changes[state]) for state in state_of_wiring.values()}
    if islanded:  # of xwards and converters, the islands keep only what they draw
        variants = {state: _cut_off(pd.Index([]), pd.DataFrame(), own) for state, own in variants.items()}
    raise_any(
        problem
        for state, own in variants.items()
        for problem in phase_data_problems(own, network.zone_of_bus[state] >= 0, with_ties=not islanded)
    )
    read = {
        state: _read(own, network.grids[state], network.zone_of_bus[state], network.branches, limit)
        for state, own in variants.items()
    }
    delta = {table: set(net[table].index[in_delta(net[table])]) for table in ("load", "sgen", "storage")}
    places = list(zip(elements.table, elements.index, strict=True))
    sources = [
        source_admittances(net, *place) if place[0] in ("gen", "ext_grid") else (np.inf, np.inf) for place in places
    ]
    return Phasing(
        tuple(read[state_of_wiring[id(grid.admittance)]] if grid else None for grid in network.grids),
        read_uneven(net, network.changes),
        np.array([index in delta.get(table, ()) for table, index in places], dtype=bool),
        *np.array(sources, dtype=complex).reshape(-1, 2).T,
    )


def _read(net: Net, grid: Grid, zone_of_bus: Integers, branches: Branches, unbalance_percent: float) -> SequenceGrid:
    passive = _converted(net, zone_of_bus, True)
    # Which of some fused buses stands for them depends on their elements, and so does the order of the nodes.
    theirs, supplied = np.arange(len(grid)), grid.node_of_bus >= 0
    theirs[grid.node_of_bus[supplied]] = passive._pd2ppc_lookups["bus"][net.bus.index[supplied]]
    return sequence_grid(passive, theirs, branches, unbalance_percent)


def sequence_grid(
    passive: Net, theirs: Integers, branches: Branches, unbalance_percent: float, with_zero: bool = True
) -> SequenceGrid:
    """Of a converted net, whose node for each of ours is in `theirs`. Unless `with_zero`, that sequence is open."""
    ppc = passive._ppc
    base_mva, in_use = ppc["baseMVA"], ppc["internal"]["branch_is"]
    bus, branch = ppc["bus"][ppc["bus"][:, BUS_TYPE] != NONE], ppc["branch"][in_use]
    sides, bus = np.argsort(theirs)[branch[:, [F_BUS, T_BUS]].real.astype(int)], bus[theirs]

    ratio, hours = np.where(branch[:, TAP] == 0, 1, branch[:, TAP]).real, branch[:, SHIFT].real / 30
    series, clock = base_mva / (branch[:, BR_R].real + 1j * branch[:, BR_X].real), hours.round().astype(int) % 12
    with quietly():
        to_to, from_from, _, _ = branch_vectors(branch, len(branch))
        series_zero, shunt_zero, earths = 0 * series, 0j * sides, sides < 0
        if with_zero:
            series_zero, shunt_zero, earths = _zero(passive, series, ratio, bus[sides, BASE_KV])
    shunt = np.column_stack([base_mva * from_from - series / ratio**2, base_mva * to_to - series])
    for faulty, message, remedy in (
        (
            np.abs(hours - hours.round()) > 1e-6,
            "with its tap, it is no multiple of 30°",
            "Round it, and unset tap_step_degree",
        ),
        ((series_zero != 0) & (clock % 2 == 1), "two stars cannot shift by that", "Correct it, or the vector_group"),
    ):
        places = (element_of_row(passive, row) for row in np.flatnonzero(in_use)[faulty])
        raise_any(Problem(table, "shift_degree", index, message, remedy) for table, index in places)

    ends = rated_ends(passive, branches)
    return SequenceGrid(
        sides=sides,
        ratio=ratio,
        clock=clock,
        series=series,
        series_zero=series_zero,
        shunt=np.where(np.abs(shunt) > 1e-14 * np.abs(series)[:, None], shunt, 0),
        shunt_zero=shunt_zero,
        earths=earths,
        node_shunt=bus[:, GS] + 1j * bus[:, BS],
        row_of_end=ends.link,
        side_of_end=ends.side,
        percent_per_mva=ends.percent_per_ka / ROOT_3 / bus[sides[ends.link, ends.side], BASE_KV],
        end_by_power=ends.by_power,
        end_shunt=-1j * ends.shunt_mvar,
        branch_of_end=ends.branch,
        max_unbalance_percent=unset_to(column_of(passive.bus, "max_unbalance_percent"), unbalance_percent),
    )


def _zero(passive: Net, series: Complexes, ratio: Floats, vn_kv: Floats) -> tuple[Complexes, Complexes, Mask]:
    """By branch in use. Switches and xwards are three separate impedances, so alike in every sequence."""
    in_use = passive._ppc["internal"]["branch_is"]
    zero, shunt, earths = series.copy(), np.zeros(vn_kv.shape, dtype=complex), np.zeros(vn_kv.shape, dtype=bool)
    for table, (first, last) in passive._pd2ppc_lookups["branch"].items():
        used = in_use[first:last]
        if table not in ("line", "trafo", "impedance") or not used.any():
            continue
        rows, places = passive[table][used], (np.cumsum(in_use) - 1)[first:last][used]
        if table == "line":
            zero[places], shunt[places] = line_zero(passive, rows, vn_kv[places, 0])
            # With consider_line_temperature, the resistance grows as it does in the positive sequence.
            cold = (rows["r_ohm_per_km"] * rows["length_km"] / rows["parallel"]).to_numpy() / vn_kv[places, 0] ** 2
            warming = np.where(cold > 0, (1 / series[places]).real / cold, 1)
            zero[places] = 1 / ((1 / zero[places]).real * warming + 1j * (1 / zero[places]).imag)
        elif table == "impedance":
            zero[places], shunt[places] = impedance_zero(rows)
        else:
            lv_kv = np.asarray(_calc_tap_from_dataframe(passive, passive.trafo)[1])[used]
            for place, kv, (_, row) in zip(places, lv_kv, rows.iterrows(), strict=True):
                zero[place], shunt[place], earths[place] = trafo_zero(
                    row, kv / vn_kv[place, 1], ratio[place], vn_kv[place]
                )
    return zero, shunt, earths
