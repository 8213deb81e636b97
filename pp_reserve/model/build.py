"""The model's table of contents."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.errors import Problem, raise_any
from pp_reserve.model.balance import add_balance
from pp_reserve.model.bounded_reserve import add_bounded_reserve
from pp_reserve.model.commitment import Commitment, add_commitment
from pp_reserve.model.contract import add_contract
from pp_reserve.model.curves import curve_costs
from pp_reserve.model.edges import Edge, add_edges, band_mw
from pp_reserve.model.gas import add_gas
from pp_reserve.model.island_flow import IslandFlow
from pp_reserve.model.loads import add_loads
from pp_reserve.model.network import NetworkModel
from pp_reserve.model.operation import Operation
from pp_reserve.model.program import Kind, collector_paused
from pp_reserve.model.reserve import Pool, add_offers
from pp_reserve.model.ride_through import add_ride_through
from pp_reserve.model.solver import Solution
from pp_reserve.model.storage import add_storage
from pp_reserve.model.ties import add_peak, add_ties
from pp_reserve.model.units import add_units
from pp_reserve.system.arrays import Array, spread
from pp_reserve.system.bounded_reserve import BoundedReserve
from pp_reserve.system.conditions import ISLANDING, Condition
from pp_reserve.system.info_gap import InfoGapReserve, renewable_mw, takes_deviation
from pp_reserve.system.ride_through import Moment
from pp_reserve.system.system import Dispatch

Evidence = dict[tuple[str, str], Array]


@collector_paused()
def build(
    op: Operation,
    shares: Model | None = None,
    peak: Array | None = None,
    free_alpha: bool = False,
    hopeful: bool = False,
) -> Model:
    """Add one operation to its program.

    Args:
        shares: An operation whose commitment and reserve this one must use too.
        peak: The ties' peak, where several operations pay for one.
        free_alpha: Make the width of the info-gap band a variable.
    """
    system, options, program = op.system, op.options, op.program
    banded = options.alpha is not None
    paid_to_hold = (system.elements.reserve_up_price < 0).any() or (system.elements.reserve_down_price < 0).any()
    if options.reserve or options.extend or system.gas or paid_to_hold:
        add_offers(op, shares.op if shares else None)
    commitment = shares.commitment if shares else add_commitment(op)
    add_units(op, commitment)
    add_storage(op)
    add_loads(op)
    trade = add_ties(op)
    network = NetworkModel(op) if options.network != "none" else None
    add_balance(op)

    # With a band, the edges pay for whatever takes the deviation.
    op.pay_hourly(1.0, curve_costs(op, ~(takes_deviation(system) & (renewable_mw(system) == 0) & banded)))
    op.pay_hourly(0.0 if banded else 1.0, trade)
    alpha = program.variables("alpha", 0, 1, np.array([free_alpha]), options.alpha or 0.0, Kind.RATIO)
    edges = add_edges(op, alpha[0], hopeful) if banded else {}
    most_import, least_import = (edge.op for edge in edges.values()) if edges else (op, op)
    add_peak(most_import, peak)
    if options.contract:
        add_contract(op, options.contract, most_import.part("ties").p_mw, least_import.part("ties").p_mw)

    conditions = [
        c for rule in options.reserve if not isinstance(rule, InfoGapReserve) for c in rule.conditions(system)
    ]
    pool = Pool(op, conditions) if conditions or banded else None
    if pool and banded:
        zero = np.zeros(system.islanded.live.shape)
        pool.require(Condition(ISLANDING, zero, zero), system.islanded.by_zone(band_mw(op, alpha[0])))
    for rule in options.rules(BoundedReserve):
        add_bounded_reserve(op, rule)
    if system.gas:
        add_gas(op, system.gas)
    island_flow = IslandFlow(program, system, options, op.dispatch, built=op.built) if system.energised else None
    runs = add_ride_through(op, commitment) if options.ride_through_h else {}
    return Model(op, commitment, network, pool, island_flow, runs, alpha, edges)


@dataclass(frozen=True, eq=False)
class Model:
    op: Operation
    commitment: Commitment
    network: NetworkModel | None
    pool: Pool | None
    island_flow: IslandFlow | None
    runs: dict[Moment, Operation]
    alpha: Array
    edges: dict[str, Edge]

    @collector_paused()
    def read(self, solution: Solution) -> tuple[Dispatch, Evidence, Array]:
        """The dispatch, the evidence for the checker, and the prices."""
        return self._dispatch(solution.x), self._evidence(solution.x), self._prices(solution)

    def _dispatch(self, x: Array) -> Dispatch:
        """With a network, the slacks' power and all Q and voltages are the power flow's."""
        found = self.op.dispatch.map(lambda expressions: self.op.program.values(expressions, x))
        found = replace(found, on=np.round(found.on) + 0.0)
        self._refuse_endless(found, 0.999 * self.op.system.ceiling_mw)
        if self.network is None:
            return replace(found, q_mvar=found.q_mvar * found.on)
        flow = self.network.flow(x)
        # A unit with no limit can also run up until the power flow collapses.
        collapsing = ~flow.converged[:, None] & (self.op.system.elements.table != "ext_grid")
        self._refuse_endless(found, np.where(collapsing, self.op.system.scale_mw, np.inf))
        flown = flow.dispatch
        return replace(found, p_mw=flown.p_mw, q_mvar=flown.q_mvar * found.on, vm_pu=flown.vm_pu)

    def _evidence(self, x: Array) -> Evidence:
        """How the islands and the edges of the band would be run, as step x element."""
        found = {}
        for name, edge in self.edges.items():
            found[name, "p_mw"], found[name, "q_mvar"] = edge.powers(x)
        if self.island_flow:
            deployed = self.island_flow.dispatch(x)
            found |= {("island", name): getattr(deployed, name) for name in ("p_mw", "q_mvar", "vm_pu")}
        for name in ("p_mw", "on") if self.runs else ():
            expressions = np.vstack([getattr(run.dispatch, name) for run in self.runs.values()])
            found["ride_through", name] = self.op.program.values(expressions, x)
        return found

    def _prices(self, solution: Solution) -> Array:
        """Energy, up and down reserve, each as step x zone."""
        op = self.op
        prices = np.where(op.system.live, 0.0, np.nan)[None].repeat(3, axis=0)
        # More load must be met at the edges of a band too.
        priced = [(0, edge.op.balance) for edge in self.edges.values()] + list(
            enumerate((op.balance, *(op.pools or ())))
        )
        for kind, rows in priced:
            prices[kind][op.system.live] += np.nan if solution.duals is None else solution.duals[rows.ids]
        if self.pool and self.pool.island_rows and solution.duals is not None:
            # Behind switches, the dearest island of each zone.
            islands = op.system.islanded
            for price, rows in zip(prices[1:], self.pool.island_rows, strict=True):
                by_island = np.zeros(islands.live.shape)
                by_island[islands.live] = solution.duals[rows.ids]
                own = spread(by_island, islands.zone)[:, :, None] * (
                    op.system.zone[:, :, None] == np.arange(op.system.zones)
                )
                price += own.max(axis=1)
        return prices / (op.step_h * op.weight) + 0.0

    def _refuse_endless(self, dispatch: Dispatch, beyond_mw: Array | float) -> None:
        e = self.op.system.elements
        raise_any(
            Problem(e.table[i], column, e.index[i], "it is not set, and more power always pays", "Set this limit")
            for column, sign, limit in (("max_p_mw", 1, e.p_max_mw), ("min_p_mw", -1, e.p_min_mw))
            for i in np.flatnonzero((np.isinf(limit) & (sign * dispatch.p_mw > beyond_mw)).any(axis=0))
        )
