"""The checker: every rule of the problem, tested on a plan's tables alone."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.physics.power_flow import power_flow
from pp_reserve.physics.reserve import deliverable, missing
from pp_reserve.results.boundaries import boundaries
from pp_reserve.results.check_devices import check_commitment, check_elements, check_storage
from pp_reserve.results.check_islands import check_reach
from pp_reserve.results.check_network import check_network
from pp_reserve.results.check_runs import check_ride_through
from pp_reserve.results.edges import check_edges
from pp_reserve.results.gas import check_gas
from pp_reserve.results.tables import Tables, column_of, derived, dispatch_of, network_tables
from pp_reserve.results.variability import swing_excess_mw
from pp_reserve.results.violations import Violations, zone_names
from pp_reserve.system.bounded_reserve import BoundedReserve
from pp_reserve.system.conditions import area
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU


def check_tables(system: System, options: Options, tables: Tables) -> pd.DataFrame:
    d, found, names = dispatch_of(system, tables), Violations.of(system), system.elements.names
    blank: Any = ~np.isfinite([d.p_mw, d.q_mvar, d.on]).all(axis=0)
    blank |= np.isnan(d.reserve_up_mw) | np.isnan(d.reserve_down_mw)
    blank[:, system.columns("storage")] |= np.isnan(d.e_mwh[:, system.columns("storage")]) & ~np.isnan(
        system.storage.initial_e_mwh
    )
    if blank.any():
        found.add("missing_value", 1.0 * blank, names, tolerance=0.5)
        return found.frame()

    check_elements(system, d, found)
    check_commitment(system, options, d, found)
    check_storage(system, d, found)
    _check_reserve(system, options, d, found)
    if options.contract and options.contract.penalty is None:
        found.add("contract", swing_excess_mw(system, d, options.contract), system.ties.names)
    if options.alpha is not None:
        check_edges(system, options, d, tables, found)
    if system.gas:
        check_gas(system, system.gas, d, found)
    if options.network == "ac" and options.reserve:
        check_reach(system, options, d, tables, found)
    if options.ride_through_h:
        check_ride_through(system, options, d, tables, found)
    for column, values in derived(system, d).items():
        found.add("stale_result", np.abs(column_of(system, tables, column) - values), names)
    if options.network == "none":
        imbalance = system.by_zone(system.elements.sign * d.p_mw) - system.fixed_mw
        found.add("balance", np.abs(imbalance), zone_names(system))
        return found.frame()

    flow = power_flow(system, d, options.network == "ac")
    check_network(system, d, flow, options.network == "ac", found)
    tolerances = {"vm_pu": VOLTAGE_TOLERANCE_PU, "loading_percent": LOADING_TOLERANCE_PERCENT}
    tolerances |= dict.fromkeys(("p_mw", "q_mvar") if ("load", "set_p_mw") in tables else (), found.tolerance_mw)
    for (table, column), fresh in network_tables(system, flow, options.network == "ac").items():
        if (tolerance := tolerances.get(column)) and (table, column) in tables:
            stored = tables[table, column].reindex_like(fresh)
            difference = (stored - fresh).abs().mask(stored.isna() & fresh.notna(), np.inf).to_numpy(dtype=float)
            found.add("stale_result", difference, [f"{table}.{index}" for index in fresh.columns], tolerance=tolerance)
    return found.frame()


def _check_reserve(system: System, options: Options, d: Dispatch, found: Violations) -> None:
    for held, most in zip((d.reserve_up_mw, d.reserve_down_mw), deliverable(system, options, d), strict=True):
        unlimited = np.isinf(most) & (held >= 0)
        found.outside("reserve_deliverable", np.where(unlimited, 0, held), 0, most, system.elements.names)
    for bounded in options.rules(BoundedReserve):
        limits = boundaries(system, options, d, bounded)
        for rule, lacking in zip(("boundary_up", "boundary_down"), limits.lower - limits.held, strict=True):
            found.add(rule, lacking, zone_names(system))
    for condition in options.conditions(system):
        name, zones = condition.event.name, zone_names(area(system, condition.event))
        labels = [name if len(zones) == 1 else f"{name} in {zone}" for zone in zones]
        for rule, amount in zip(("reserve_up", "reserve_down"), missing(system, d, condition), strict=True):
            found.add(rule, amount, labels)
