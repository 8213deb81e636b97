"""The checker's rules for reserve that is sold."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, previous
from pp_reserve.check.network import check_limits
from pp_reserve.check.violations import Violations, zone_names
from pp_reserve.measures.tables import Tables
from pp_reserve.physics.flow.power_flow import flow_within_q_limits
from pp_reserve.physics.sales import connection_room_mw, sales_in, when_called
from pp_reserve.system.options import Options
from pp_reserve.system.products import SIDES, Products, Selling, may_hold
from pp_reserve.system.system import System


def check_products(system: System, options: Options, dispatch: Selling, tables: Tables, found: Violations) -> None:
    products, (sold_mw, held_mw), names = system.feature(Products), sales_in(system, tables), system.elements.names
    assert products
    _check_bids(products, sold_mw, found)
    for side, mw in zip(SIDES, held_mw, strict=True):
        found.add("product_held", np.abs(mw.sum(axis=2).T - sold_mw * products.has(side)), products.names)
        found.add("product_holder", np.where(may_hold(system, products, side), -mw, np.abs(mw)).max(axis=0), names)
        found.add("product_power", mw.sum(axis=0) - _room_mw(system, dispatch, side).clip(0), names)
        ramp = getattr(system.elements, f"ramp_{side}_mw_per_min")
        late_mw = [mw[products.response_min <= due].sum(axis=0) - ramp * due for due in products.response_min]
        found.add("product_response", np.max(late_mw, axis=0), names)
        _check_energy(system, dispatch, side, np.tensordot(products.sustain_h, mw, 1), found)
        _check_call(system, options, dispatch, side, found)


def _check_bids(products: Products, sold_mw: Floats, found: Violations) -> None:
    found.add("product_block", np.abs(sold_mw - previous(sold_mw, sold_mw[0])), products.names, ~products.opens)
    found.add("product_size", np.minimum(np.abs(sold_mw), products.min_mw - sold_mw), products.names)
    step_mw = np.where(products.increment_mw > 0, products.increment_mw, np.nan)
    found.add("product_size", np.abs(sold_mw - np.round(sold_mw / step_mw) * step_mw), products.names)


def _room_mw(system: System, dispatch: Selling, side: str) -> Floats:
    elements, loads = system.elements, system.columns("loads")
    rises = (elements.sign > 0) == (side == "up")
    found = np.where(rises, elements.p_max_mw - dispatch.p_mw, dispatch.p_mw - elements.p_min_mw)
    if side == "up":
        found[:, loads] = system.loads.interruptible_share * dispatch.p_mw[:, loads]
    return np.where(dispatch.on > 0.5, found, 0.0)


def _check_energy(system: System, dispatch: Selling, side: str, called_mwh: Floats, found: Violations) -> None:
    """At both ends of the step, a full call leaves the storage within its limits."""
    storage, stores = system.storage, system.columns("storage")
    after = dispatch.e_mwh[:, stores]
    ends = np.array([previous(after, storage.initial_e_mwh), after])
    if side == "up":
        floor = np.array([previous(storage.e_min_mwh, storage.e_min_mwh[0]), storage.e_min_mwh])
        most_mwh = (ends - floor).min(axis=0) * storage.efficiency_discharge
    else:
        top = np.array([previous(storage.e_max_mwh, storage.e_max_mwh[0]), storage.e_max_mwh])
        most_mwh = (top - ends).min(axis=0) / storage.efficiency_charge
    found.add("product_energy", called_mwh[:, stores] - np.nan_to_num(most_mwh).clip(0), storage.names)


def _check_call(system: System, options: Options, dispatch: Selling, side: str, found: Violations) -> None:
    sold_mw = system.by_zone(getattr(dispatch, f"sold_{side}_mw"))
    room_mw = system.by_zone(connection_room_mw(system, dispatch, side), "ties")
    found.add("product_connection", sold_mw - room_mw, zone_names(system))
    if options.network == "none" or not (steps := np.flatnonzero(sold_mw.sum(axis=1) > found.tolerance_mw)).size:
        return
    own, called = system.at(steps), when_called(system, dispatch, side).take(steps)
    flow = flow_within_q_limits(own, called, options.network == "ac")
    in_call = found.at(steps, "called_", np.full(len(steps), f"all {side} reserve that is sold", dtype=object))
    check_limits(own, called, flow, options.network == "ac", in_call)
    ties, tie_mw = own.ties, flow.dispatch.p_mw[:, own.columns("ties")]
    in_call.outside("power_limit", tie_mw, ties.p_min_mw, ties.p_max_mw, ties.names, ties.available)
