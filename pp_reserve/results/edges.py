"""The edges of the info-gap band: the checker's rules for them, and what the dearer one costs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.physics.power_flow import power_flow
from pp_reserve.results.check_network import check_limits
from pp_reserve.results.costs import peak_cost, running_cost
from pp_reserve.results.tables import Tables
from pp_reserve.results.variability import swing_excess_mw
from pp_reserve.results.violations import Violations, zone_names
from pp_reserve.system.info_gap import EDGES, renewable_mw, takes_deviation
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.voltage_control import forming_converters


def _edges(system: System, d: Dispatch, tables: Tables) -> dict[str, Dispatch]:
    """Reactive set points stay as planned, but for converters that form a grid."""
    forming = forming_converters(system)
    return {
        name: replace(
            d, p_mw=tables[name, "p_mw"].to_numpy(), q_mvar=np.where(forming, tables[name, "q_mvar"], d.q_mvar)
        )
        for name in EDGES
    }


def check_edges(system: System, options: Options, d: Dispatch, tables: Tables, found: Violations) -> None:
    e, takes, is_tie = system.elements, takes_deviation(system), system.elements.table == "ext_grid"
    edges, at_edge = _edges(system, d, tables), found.at(np.arange(len(takes)), "edge_")
    if options.contract and options.contract.penalty is None:
        at_edge.add(
            "contract",
            swing_excess_mw(system, edges["low_edge"], options.contract, edges["high_edge"]),
            system.ties.names,
        )
    for name, side in EDGES.items():
        edge = edges[name]
        if options.network == "none":
            imbalance = system.by_zone(e.sign * edge.p_mw) - system.fixed_mw
            at_edge.add("balance", np.nan_to_num(np.abs(imbalance), nan=np.inf), zone_names(system))
        else:
            flow = power_flow(system, edge, options.network == "ac")
            check_limits(system, edge, flow, options.network == "ac", at_edge)
            edge = flow.dispatch
        moved = edge.p_mw - d.p_mw - side * (options.alpha or 0) * renewable_mw(system)
        low, high = np.where(takes, -d.reserve_down_mw, 0), np.where(takes, d.reserve_up_mw, 0)
        at_edge.outside("reserve", moved, low, high, e.names, ~is_tie)
        at_edge.outside("power_limit", edge.p_mw, e.p_min_mw, e.p_max_mw, e.names, is_tie & e.available)


def edge_surcharge(system: System, options: Options, d: Dispatch, tables: Tables) -> float:
    """What the dearer edge of every step costs above the forecast."""
    counted = takes_deviation(system) & (renewable_mw(system) == 0)
    edges = list(_edges(system, d, tables).values())
    hourly = [system.by_zone(running_cost(system, state) * counted) for state in (d, *edges)]
    once = peak_cost(system, edges[0]).sum() - peak_cost(system, d).sum()
    if (contract := options.contract) and contract.penalty:
        once += (
            contract.penalty
            * (swing_excess_mw(system, edges[0], contract, edges[1]) - swing_excess_mw(system, d, contract)).sum()
        )
    return float((np.maximum(hourly[1], hourly[2]) - hourly[0]).sum() * system.horizon.step_h + once)
