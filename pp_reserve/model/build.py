"""The model's table of contents."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions
from pp_reserve.model.balance import add_balance
from pp_reserve.model.devices.commitment import Commitment, add_commitment
from pp_reserve.model.devices.contract import add_contract
from pp_reserve.model.devices.curves import curve_costs
from pp_reserve.model.devices.loads import add_loads
from pp_reserve.model.devices.storage import add_storage
from pp_reserve.model.devices.ties import add_peak, add_ties
from pp_reserve.model.devices.units import add_units
from pp_reserve.model.hooks import model_hooks
from pp_reserve.model.model import Model
from pp_reserve.model.network.forming import add_grid_forming
from pp_reserve.model.network.power_flow import NetworkModel
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import PlanReader
from pp_reserve.model.rules.bounded_reserve import add_bounded_reserve
from pp_reserve.model.rules.branch_outages import BranchOutageModel
from pp_reserve.model.rules.deliverability import DeliverabilityModel
from pp_reserve.model.rules.edges import Edge, Paid, add_edges, band_mw
from pp_reserve.model.rules.pool import Pool, add_offers
from pp_reserve.model.rules.products import Calls, add_sales, limit_by_connection
from pp_reserve.model.rules.ride_through import Islands, RideThroughModel
from pp_reserve.solver.program import Kind, collector_paused, is_variable
from pp_reserve.system.islands.emergency import required_runs
from pp_reserve.system.products import Products
from pp_reserve.system.rules.bounded_reserve import BoundedReserve
from pp_reserve.system.rules.branch_outages import BranchOutages
from pp_reserve.system.rules.conditions import ISLANDING, Condition
from pp_reserve.system.rules.info_gap import takes_deviation
from pp_reserve.system.rules.island_rule import IslandRule
from pp_reserve.system.system import renewable_mw


@collector_paused()
def build(
    op: Operation,
    shares: Model | None = None,
    peak: Expressions | None = None,
    free_alpha: bool = False,
    paid: Paid = "worst",
) -> Model:
    """Add one operation to its program.

    Args:
        shares: An operation whose commitment and reserve this one must use too.
        peak: The ties' peak, where several operations pay for one.
        free_alpha: Make the width of the info-gap band a variable.
        paid: The outcome within that band whose cost counts.
    """
    options, program = op.options, op.program
    if _needs_reserve(op):
        add_offers(op, shares.op if shares else None)
    if products := op.system.feature(Products):
        add_sales(op, products)
    commitment = shares.commitment if shares else add_commitment(op)
    trade = _add_devices(op, commitment)
    if products:
        limit_by_connection(op)
    network = NetworkModel(op) if options.network != "none" else None
    if network or options.rules(IslandRule):
        add_grid_forming(op)
    add_balance(op)

    _add_running_costs(op, trade, banded=options.alpha is not None and paid != "forecast")
    alpha = program.variables("alpha", 0, 1, np.array([free_alpha]), options.alpha or 0.0, Kind.RATIO)
    edges = add_edges(op, alpha[0], paid) if options.alpha is not None else {}
    _add_tariffs(op, edges, peak, paid)

    pool = _add_pool(op, commitment, alpha)
    for rule in options.rules(BoundedReserve):
        add_bounded_reserve(op, rule)
    for feature in model_hooks():
        feature.constraints(op, commitment)

    planned = PlanReader(op, network)
    if products and network:
        Calls(op, planned)
    if op.steering.free and not op.steering.free.screens:
        return Model(op, commitment, network, pool, planned, None, [], None, alpha, edges)
    for feature in model_hooks():
        feature.contingencies(op, planned)
    deliverability = (
        DeliverabilityModel(op, planned, commitment.clusters) if options.network == "ac" and options.reserve else None
    )
    runs = required_runs(op.whole, options)
    shared = [Islands(op, run) for run in runs[:1]]
    ride_through = [RideThroughModel(op, commitment, planned, run, shared[0]) for run in runs]
    outages = BranchOutageModel(op, planned) if options.rules(BranchOutages) else None
    return Model(op, commitment, network, pool, planned, deliverability, ride_through, outages, alpha, edges)


def _needs_reserve(op: Operation) -> bool:
    elements = op.system.elements
    paid_to_hold = (elements.reserve_up_price < 0).any() or (elements.reserve_down_price < 0).any()
    return bool(op.options.reserve or op.system.feature(Products) or op.system.fuel_network or paid_to_hold)


def _add_devices(op: Operation, commitment: Commitment) -> Expressions:
    """Returns the hourly cost of the ties' trade."""
    op.program.safer_up.append(op.program.column_numbers(commitment.on[is_variable(commitment.on)]))
    add_units(op, commitment)
    add_storage(op)
    add_loads(op)
    return add_ties(op)


def _add_running_costs(op: Operation, trade: Expressions, banded: bool) -> None:
    """Where it is `banded`, the band's edges pay for whatever takes the deviation."""
    op.pay_hourly(1.0, curve_costs(op, ~(takes_deviation(op.system) & (renewable_mw(op.system) == 0) & banded)))
    op.pay_hourly(0.0 if banded else 1.0, trade)


def _add_tariffs(op: Operation, edges: dict[str, Edge], peak: Expressions | None, paid: Paid) -> None:
    """The peak charge and the variability contract, which count at the edges of a band."""
    most_import, least_import = (edge.op for edge in edges.values()) if edges else (op, op)
    add_peak(op if paid == "forecast" else most_import, peak)
    if contract := op.options.contract:
        if paid == "forecast" and contract.penalty is not None:
            most_import = least_import = op
        add_contract(op, contract, most_import.part("ties").p_mw, least_import.part("ties").p_mw)


def _add_pool(op: Operation, commitment: Commitment, alpha: Expressions) -> Pool | None:
    """The conditions of all rules. That of the info-gap band is written in its width, which may be a variable."""
    conditions = op.options.without_band().conditions(op.unbuilt or op.system)
    if op.options.alpha is None:
        return Pool(op, conditions, commitment.clusters) if conditions else None
    pool, islands = Pool(op, conditions, commitment.clusters), op.system.islanded
    zero, band = np.zeros(islands.live.shape), islands.by_zone(band_mw(op, alpha[0]))
    pool.require(Condition(ISLANDING, zero, zero), band, band)
    return pool
