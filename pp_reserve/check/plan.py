"""The checker: every rule of the problem, tested on a plan's tables alone."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.arrays import Mask
from pp_reserve.check.branch_outages import check_branch_outages
from pp_reserve.check.deployment import check_deliverability
from pp_reserve.check.devices import check_commitment, check_elements, check_storage
from pp_reserve.check.edges import check_edges
from pp_reserve.check.hooks import check_hooks
from pp_reserve.check.island_runs import check_ride_through
from pp_reserve.check.network import check_network
from pp_reserve.check.products import check_products
from pp_reserve.check.violations import Violations, zone_names
from pp_reserve.measures.boundaries import boundaries
from pp_reserve.measures.tables import Tables, column_of, derived, dispatch_of, network_tables
from pp_reserve.measures.variability import swing_excess_mw
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.physics.reserve import deliverable, missing, within_island_floors
from pp_reserve.system.options import Options
from pp_reserve.system.products import Selling
from pp_reserve.system.rules.bounded_reserve import BoundedReserve
from pp_reserve.system.rules.branch_outages import BranchOutages
from pp_reserve.system.rules.conditions import ISLANDING, area
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU


def check_tables(system: System, options: Options, tables: Tables) -> pd.DataFrame:
    dispatch, found = dispatch_of(system, tables), Violations.of(system)
    if (blank := _blank_cells(system, dispatch)).any():
        found.add("missing_value", 1.0 * blank, system.elements.names, tolerance=0.5)
        return found.frame()
    check_elements(system, dispatch, found)
    check_commitment(system, options, dispatch, found)
    check_storage(system, dispatch, found)
    _check_reserve(system, options, dispatch, found)
    if isinstance(dispatch, Selling):
        check_products(system, options, dispatch, tables, found)
    if options.contract and options.contract.penalty is None:
        found.add("contract", swing_excess_mw(system, dispatch, options.contract), system.ties.names)
    if options.alpha is not None:
        check_edges(system, options, dispatch, tables, found)
    if options.network == "ac" and options.reserve:
        check_deliverability(system, options, dispatch, tables, found)
    if options.rules(BranchOutages):
        check_branch_outages(system, options, dispatch, tables, found)
    if options.ride_through_h:
        check_ride_through(system, options, dispatch, tables, found)
    for feature in check_hooks():
        feature.plan(system, options, dispatch, tables, found)
    for column, values in derived(system, dispatch).items():
        found.add("stale_result", np.abs(column_of(system, tables, column) - values), system.elements.names)
    if options.network == "none":
        imbalance = system.by_zone(system.elements.sign * dispatch.p_mw) - system.fixed_mw
        found.add("balance", np.abs(imbalance), zone_names(system))
    else:
        flow = power_flow(system, dispatch, ac := options.network == "ac")
        check_network(system, dispatch, flow, ac, found)
        _check_stored_flow(network_tables(system, flow, ac), tables, found)
    return found.frame()


def _blank_cells(system: System, dispatch: Dispatch) -> Mask:
    stores = system.columns("storage")
    blank = np.asarray(~np.isfinite([dispatch.p_mw, dispatch.q_mvar, dispatch.on]).all(axis=0))
    blank |= np.isnan(dispatch.reserve_up_mw) | np.isnan(dispatch.reserve_down_mw)
    blank[:, stores] |= np.isnan(dispatch.e_mwh[:, stores]) & ~np.isnan(system.storage.initial_e_mwh)
    return blank


def _check_stored_flow(flown: Tables, tables: Tables, found: Violations) -> None:
    """The voltages and loadings in the plan's tables are those of a fresh power flow."""
    tolerances = {"vm_pu": VOLTAGE_TOLERANCE_PU, "loading_percent": LOADING_TOLERANCE_PERCENT}
    tolerances |= dict.fromkeys(("p_mw", "q_mvar") if ("load", "set_p_mw") in tables else (), found.tolerance_mw)
    for (table, column), fresh in flown.items():
        if (tolerance := tolerances.get(column)) and (table, column) in tables:
            stored = tables[table, column].reindex_like(fresh)
            difference = (stored - fresh).abs().mask(stored.isna() & fresh.notna(), np.inf).to_numpy(dtype=float)
            found.add("stale_result", difference, [f"{table}.{index}" for index in fresh.columns], tolerance=tolerance)


def _check_reserve(system: System, options: Options, dispatch: Dispatch, found: Violations) -> None:
    for held, most in zip(
        (dispatch.reserve_up_mw, dispatch.reserve_down_mw), deliverable(system, options, dispatch), strict=True
    ):
        unlimited = np.isinf(most) & (held >= 0)
        found.outside("reserve_deliverable", np.where(unlimited, 0, held), 0, most, system.elements.names)
    for bounded in options.rules(BoundedReserve):
        limits = boundaries(system, options, dispatch, bounded)
        for rule, lacking in zip(("boundary_up", "boundary_down"), limits.lower - limits.held, strict=True):
            found.add(rule, lacking, zone_names(system))
    for condition in options.conditions(system):
        name, zones = condition.event.name, zone_names(area(system, condition.event))
        labels = [name if len(zones) == 1 else f"{name} in {zone}" for zone in zones]
        counted = within_island_floors(system, options, dispatch) if condition.event == ISLANDING else dispatch
        for rule, amount in zip(("reserve_up", "reserve_down"), missing(system, counted, condition), strict=True):
            found.add(rule, amount, labels)
