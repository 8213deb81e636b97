"""The checker's rules for the edges of the info-gap band."""

from __future__ import annotations

import numpy as np

from pp_reserve.check.network import check_limits
from pp_reserve.check.violations import Violations, zone_names
from pp_reserve.measures.edges import edge_dispatches
from pp_reserve.measures.tables import Tables
from pp_reserve.measures.variability import swing_excess_mw
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.system.options import Options
from pp_reserve.system.rules.info_gap import EDGES, takes_deviation
from pp_reserve.system.system import Dispatch, System, renewable_mw


def check_edges(system: System, options: Options, dispatch: Dispatch, tables: Tables, found: Violations) -> None:
    elements = system.elements
    takes = takes_deviation(system)
    is_tie = system.elements.table == "ext_grid"
    edges = edge_dispatches(system, dispatch, tables)
    at_edge = found.at(np.arange(len(takes)), "edge_")
    if options.contract and options.contract.penalty is None:
        at_edge.add(
            "contract",
            swing_excess_mw(system, edges["low_edge"], options.contract, edges["high_edge"]),
            system.ties.names,
        )
    for name, side in EDGES.items():
        edge = edges[name]
        if options.network == "none":
            imbalance = system.by_zone(elements.sign * edge.p_mw) - system.fixed_mw
            at_edge.add("balance", np.nan_to_num(np.abs(imbalance), nan=np.inf), zone_names(system))
        else:
            flow = power_flow(system, edge, options.network == "ac")
            check_limits(system, edge, flow, options.network == "ac", at_edge)
            edge = flow.dispatch
        moved = edge.p_mw - dispatch.p_mw - side * (options.alpha or 0) * renewable_mw(system)
        low = np.where(takes, -dispatch.reserve_down_mw, 0)
        high = np.where(takes, dispatch.reserve_up_mw, 0)
        at_edge.outside("reserve", moved, low, high, elements.names, ~is_tie)
        at_edge.outside(
            "power_limit", edge.p_mw, elements.p_min_mw, elements.p_max_mw, elements.names, is_tie & elements.available
        )
