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
from pp_reserve.model.forming import add_grid_forming
from pp_reserve.model.gas import add_gas
from pp_reserve.model.loads import add_loads
from pp_reserve.model.network import NetworkModel
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import PlanReader
from pp_reserve.model.program import Kind, collector_paused, is_variable
from pp_reserve.model.reach import ReachModel
from pp_reserve.model.reserve import Pool, add_offers
from pp_reserve.model.ride_through import RideThroughModel
from pp_reserve.model.solver import Solution
from pp_reserve.model.storage import add_storage
from pp_reserve.model.ties import add_peak, add_ties
from pp_reserve.model.units import add_units
from pp_reserve.physics.evidence import Evidence, deployment_evidence, run_evidence, step_evidence
from pp_reserve.system.arrays import Array, spread
from pp_reserve.system.bounded_reserve import BoundedReserve
from pp_reserve.system.conditions import ISLANDING, Condition
from pp_reserve.system.emergency import required_runs
from pp_reserve.system.info_gap import InfoGapReserve, renewable_mw, takes_deviation
from pp_reserve.system.system import Dispatch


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
    program.safer_up.append(program.column_numbers(commitment.on[is_variable(commitment.on)]))
    add_units(op, commitment)
    add_storage(op)
    add_loads(op)
    trade = add_ties(op)
    network = NetworkModel(op) if options.network != "none" else None
    if network:
        add_grid_forming(op)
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
    planned = PlanReader(op, network)
    reach = ReachModel(op, planned) if options.network == "ac" and options.reserve else None
    ride_through = [RideThroughModel(op, commitment, planned, run) for run in required_runs(op.whole, options)]
    return Model(op, commitment, network, pool, planned, reach, ride_through, alpha, edges)


@dataclass(frozen=True, eq=False)
class Model:
    op: Operation
    commitment: Commitment
    network: NetworkModel | None
    pool: Pool | None
    planned: PlanReader
    reach: ReachModel | None
    ride_through: list[RideThroughModel]
    alpha: Array
    edges: dict[str, Edge]

    @collector_paused()
    def read(self, solution: Solution) -> tuple[Dispatch, Evidence, Array]:
        """The dispatch, the evidence for the checker, and the prices."""
        return self.dispatch(solution.x), self._evidence(solution.x), self._prices(solution)

    def dispatch(self, x: Array) -> Dispatch:
        found = self.planned.dispatch(x)
        solved = replace(found, p_mw=self.op.program.values(self.op.dispatch.p_mw, x))
        self._refuse_endless(solved, 0.999 * self.op.system.ceiling_mw)
        if self.network:
            # A unit with no limit can also run up until the power flow collapses.
            collapsing = ~self.network.flow(x).converged[:, None] & (self.op.system.elements.table != "ext_grid")
            self._refuse_endless(solved, np.where(collapsing, self.op.system.scale_mw, np.inf))
        return found

    def _evidence(self, x: Array) -> Evidence:
        system = self.op.system
        found: Evidence = {}
        for name, edge in self.edges.items():
            found |= step_evidence(system, name, dict(zip(("p_mw", "q_mvar"), edge.powers(x), strict=True)))
        if self.reach:
            trials = self.reach.evidence(x)
            served = [(trial.cases, trial.dispatch, trial.given) for trial in trials]
            found |= deployment_evidence(system, served, self.op.options.covers_islanding)
        return found | run_evidence([(own.run, own.moments, own.evidence(x)) for own in self.ride_through])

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
