"""A model that has been built, and how a plan is read from its solution."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_reserve.arrays import Expressions, Floats, spread
from pp_reserve.errors import Problem, raise_any
from pp_reserve.measures.tables import DECIMALS
from pp_reserve.model.devices.commitment import Commitment
from pp_reserve.model.network.power_flow import NetworkModel
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import PlanReader
from pp_reserve.model.rules.branch_outages import BranchOutageModel
from pp_reserve.model.rules.deliverability import DeliverabilityModel
from pp_reserve.model.rules.edges import Edge
from pp_reserve.model.rules.pool import Pool
from pp_reserve.model.rules.ride_through import RideThroughModel
from pp_reserve.physics.evidence import Evidence, deployment_evidence, step_evidence
from pp_reserve.physics.islands.evidence import run_evidence, table_for
from pp_reserve.physics.sales import sales_tables
from pp_reserve.solver.program import collector_paused
from pp_reserve.solver.solution import Solution
from pp_reserve.system.first_instant import at_islanding
from pp_reserve.system.system import Dispatch


@dataclass(frozen=True, eq=False)
class Model:
    op: Operation
    commitment: Commitment
    network: NetworkModel | None
    pool: Pool | None
    planned: PlanReader
    deliverability: DeliverabilityModel | None
    ride_through: list[RideThroughModel]
    outages: BranchOutageModel | None
    alpha: Expressions
    edges: dict[str, Edge]

    @collector_paused()
    def read(self, solution: Solution) -> tuple[Dispatch, Evidence, Floats]:
        """The dispatch, the evidence for the checker, and the prices."""
        x, program = solution.x, self.op.program
        moves = self.network.taps.propose(x) if self.network and self.network.taps else 0.0
        if (windows := self.op.steering.windows) is not None:
            windows.append((float(program.cost[: len(x)] @ x + program.offset) - moves, bool(solution.violated)))
        dispatch, prices = self.dispatch(solution.x), self._prices(solution)
        nodal = pd.DataFrame(self._nodal_prices(solution, prices[0]), columns=self.op.system.network.buses)
        return dispatch, self._evidence(solution.x) | {("bus", "price_per_mwh"): nodal.round(DECIMALS)}, prices

    def dispatch(self, x: Floats) -> Dispatch:
        found = self.planned.dispatch(x)
        solved = replace(found, p_mw=self.op.program.values(self.op.dispatch.p_mw, x))
        self._refuse_endless(solved, 0.999 * self.op.system.ceiling_mw)
        if self.network:
            # A unit with no limit can also run up until the power flow collapses.
            collapsing = ~self.network.flow(x).converged[:, None] & (self.op.system.elements.table != "ext_grid")
            self._refuse_endless(solved, np.where(collapsing, self.op.system.scale_mw, np.inf))
        return found

    def _evidence(self, x: Floats) -> Evidence:
        """How each contingency would be run, for the checker."""
        system = self.op.system
        found: Evidence = sales_tables(system, *self.planned.sales(x)) if self.op.sales else {}
        for name, edge in self.edges.items():
            found |= step_evidence(system, name, dict(zip(("p_mw", "q_mvar"), edge.powers(x), strict=True)))
        if self.deliverability:
            trials = self.deliverability.evidence(x)
            served = [
                (trial.cases, trial.dispatch, trial.given | (trial.found.ok & trial.found.was_violated))
                for trial in trials
            ]
            found |= deployment_evidence(system, served, self.op.options.holds_first_instant(self.op.system))
        found |= self.outages.evidence(x) if self.outages else {}
        table = table_for(self.op.whole, self.op.options)
        return found | run_evidence(table, [own.evidence(x, table) for own in self.ride_through])

    def _prices(self, solution: Solution) -> Floats:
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
            islands = at_islanding(op.system).islanded
            for price, rows in zip(prices[1:], self.pool.island_rows, strict=True):
                by_island = np.zeros(islands.live.shape)
                by_island[islands.live] = solution.duals[rows.ids]
                own = spread(by_island, islands.zone)[:, :, None] * (
                    op.system.zone[:, :, None] == np.arange(op.system.zones)
                )
                price += own.max(axis=1)
        return prices / (op.step_h * op.weight) + 0.0

    def _nodal_prices(self, solution: Solution, by_zone: Floats) -> Floats:
        """Step x bus. To its zone's price, more load adds losses and congestion, also in contingencies that bind."""
        op, network = self.op, self.op.system.network
        found = spread(by_zone, network.zone_of_bus[network.state_of_step], np.nan)
        if self.network is None or (duals := solution.duals) is None:
            return found
        added = self.network.nodal_prices(duals)
        for edge in self.edges.values():
            added += edge.network.nodal_prices(duals) if edge.network else 0
        for own, steps in op.contingencies:
            if own.op.balance.ids.max(initial=0) < len(duals):
                np.add.at(added, steps, own.nodal_prices(duals) + own.zone_prices(duals))
        return found + added / (op.step_h * op.weight)

    def _refuse_endless(self, dispatch: Dispatch, beyond_mw: Floats | float) -> None:
        elements = self.op.system.elements
        raise_any(
            Problem(
                elements.table[element],
                column,
                elements.index[element],
                "it is not set, and more power always pays",
                "Set this limit",
            )
            for column, sign, limit in (("max_p_mw", 1, elements.p_max_mw), ("min_p_mw", -1, elements.p_min_mw))
            for element in np.flatnonzero((np.isinf(limit) & (sign * dispatch.p_mw > beyond_mw)).any(axis=0))
        )
