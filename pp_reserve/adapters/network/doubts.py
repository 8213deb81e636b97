"""What runpp accepts in a network, and yet is seldom what its author meant."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from pp_reserve.adapters.characteristics import SHARED, TRANSFORMERS, sharing
from pp_reserve.adapters.net_tables import FIXED_POWER, UNSOLVED, column_of, in_service
from pp_reserve.adapters.nets import Net, with_changes
from pp_reserve.adapters.network.branches import OUTAGE_LOADING, fuses
from pp_reserve.adapters.network.svcs import svc_doubts
from pp_reserve.arrays import spread
from pp_reserve.system.system import System
from pp_reserve.system.voltage_control import forming_converters

# A loading limit up to this is more likely a share than a percentage.
LARGEST_SHARE = 2.0


def network_doubts(net: Net, system: System, mode: str) -> list[str]:
    """In any switching state."""
    found: dict[str, list[Any]] = {}  # by message, which begins with the table
    for changes in system.network.changes:
        own = with_changes(net, changes)
        of_flow = {} if mode == "none" else _of_ratings(own, system) | _of_taps(own, changes)
        for message, places in (_of_dc_side(own) | of_flow).items():
            found.setdefault(message, []).extend(places)
    if mode != "none":
        elements = system.elements
        beside = (
            spread(system.by_zone(elements.slack) > 1, system.zone, False).any(axis=0)
            & elements.slack
            & (elements.table == "gen")
        )
        message = "gen: it is a slack beside another, so their fixed angles set its power, and no price does. "
        found[message + "Set slack to False; a gen takes over by itself when the grid is lost."] = list(
            elements.index[beside]
        )
    for table in ("asymmetric_load", "asymmetric_sgen") if mode == "dc" else ():
        message = f"{table}: the plan counts its power, but rundcpp leaves it out and so gives other flows."
        found[message] = list(net[table].index[in_service(net, table)])
    if mode == "ac" and system.loads.depend_on_voltage:
        message = "bus: runpp applies the mean voltage dependence of its loads to all power there but that of gens, "
        found[message + "and so does the plan. Give such a load a bus of its own."] = _mixed_buses(net, system)
    doubts = [
        f"{system.names.listed(table, dict.fromkeys(places))}:{said}"
        for message, places in found.items()
        if places
        for table, said in [message.split(":", 1)]
    ]
    if system.network.runpp:
        holds = (~np.isnan(system.elements.vm_set_pu) | forming_converters(system)) & system.elements.available
        doubts += svc_doubts(net, system.network, system.elements.bus[holds.any(axis=0)])
    return doubts


def overloaded_dc_lines(net: Net) -> Any:
    beyond = np.abs(column_of(net.dcline, "p_mw")) > column_of(net.dcline, "max_p_mw")
    return net.dcline.index[in_service(net, "dcline") & beyond]


def _of_dc_side(net: Net) -> dict[str, Any]:
    found = {"dcline: its p_mw is above its max_p_mw, and is taken as it is.": overloaded_dc_lines(net)}
    for table in set(UNSOLVED) & set(net):
        found[f"{table}: runpp leaves it out, and so does the plan."] = net[table].index[in_service(net, table)]
    limited = net.line_dc.index[in_service(net, "line_dc") & (column_of(net.line_dc, "max_loading_percent") > 0)]
    return found | {"line_dc: its loading is not judged, since no decision moves it. See res_line_dc.": limited}


def _of_ratings(net: Net, system: System) -> dict[str, Any]:
    """Ratings that cannot be judged, or that look like a share in place of a percentage."""
    unknown = fuses(net) & (column_of(net.switch, "in_ka") > 0) & net.switch["closed"].to_numpy(dtype=bool)
    message = "switch: it fuses two buses, so no current is known to hold against its in_ka. Give it a small z_ohm."
    found = {message: net.switch.index[unknown]}
    unrated = in_service(net, "line") & (column_of(net.line, "max_i_ka") * column_of(net.line, "df") == 0)
    message = "line: its max_i_ka or df is 0, which counts as no rating. Its loading is not judged."
    found[message] = net.line.index[unrated]
    for table, column in product(system.network.branches, ("max_loading_percent", *OUTAGE_LOADING)):
        percent = column_of(net[table], column)
        message = f"{table}: {column} is in percent, so it may carry almost nothing. Full load is 100."
        found[message] = net[table].index[(percent > 0) & (percent <= LARGEST_SHARE)]
    return found


def _of_taps(net: Net, changes: Any) -> dict[str, Any]:
    found = {}
    for table in TRANSFORMERS:
        found[f"{table}: {SHARED}"] = net[table].index[sharing(net, table)]
        if (table, "tap_pos") in changes:
            own = net[table].loc[changes[table, "tap_pos"].index]
            position, low, high = (column_of(own, f"tap_{name}") for name in ("pos", "min", "max"))
            message = f"{table}: its tap_pos profile goes beyond tap_min or tap_max, and is taken as it is."
            found[message] = own.index[(position < low) | (position > high)]
            if "tap_changer_type" in own and "tap_dependency_table" in own:
                message = f"{table}: it has no tap_changer_type, so its tap_pos profile has no effect."
                found[message] = own.index[own["tap_changer_type"].isna() & own["tap_dependency_table"].ne(True)]
    return found


def _mixed_buses(net: Net, system: System) -> list[Any]:
    """Those where a voltage-dependent load shares its node with something that is not like it."""
    loads, elements, grid = system.loads, system.elements, next(filter(None, system.network.grids), None)
    if grid is None:
        return []
    shares = np.zeros((len(elements), 4))
    shares[system.columns("loads")] = np.transpose([loads.const_z_p, loads.const_i_p, loads.const_z_q, loads.const_i_q])
    scaled = np.isnan(elements.vm_set_pu[0]) & elements.available.any(axis=0)
    fixed = [net.bus.index.get_indexer(net[table]["bus"][in_service(net, table)]) for table in FIXED_POWER]
    bus = np.concatenate([elements.bus[scaled], *fixed])
    kinds = np.column_stack([grid.node_of_bus[bus], np.pad(shares[scaled], ((0, len(bus) - scaled.sum()), (0, 0)))])
    nodes, count = np.unique(np.unique(kinds, axis=0)[:, 0], return_counts=True)
    return list(net.bus.index[np.unique(bus[np.isin(grid.node_of_bus[bus], nodes[(count > 1) & (nodes >= 0)])])])
