"""The network inside the optimisation: run the power flow on a solution, and feed its results back as rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, spread, unset_to
from pp_reserve.features.taps.model import TapModel
from pp_reserve.model.network.linearised import Linearised
from pp_reserve.model.network.reactive import add_reactive_power
from pp_reserve.model.operation import Operation
from pp_reserve.model.weights import SUPPLY_WEIGHT
from pp_reserve.physics.flow.power_flow import Flow, power_flow, resistive_gens
from pp_reserve.solver.conic import ConicProgram
from pp_reserve.solver.presolve import Entries
from pp_reserve.solver.program import Kind, is_variable
from pp_reserve.solver.rows import NO_ROWS, Rows
from pp_reserve.solver.solution import Rank, Solution
from pp_reserve.solver.strategy import STRATEGY
from pp_reserve.system.system import Dispatch

GIVE_UP_AFTER = 8


class NetworkModel:
    def __init__(self, op: Operation, rank: Rank = Rank.NETWORK) -> None:
        program, system = op.program, op.system
        self.op, self.program, self.system, self.rank = op, program, system, rank
        self.ac = op.options.network == "ac"
        self.name = program.unique("power_flow")
        q_columns = add_reactive_power(op, rank) if self.ac else np.full(system.zone.shape, -1)
        own = (q_columns >= 0) & (system.elements.table != "ext_grid")
        self._q_steps = np.nonzero(own)[0]
        self._q_columns, self._q_size_mva = q_columns[own], program.units[q_columns[own]]
        self._add_losses_and_penalty()
        self.keeps_q = resistive_gens(system) & (not op.follows)
        self.states: dict[int, Linearised] = {}
        for state, grid in enumerate(system.network.grids):
            if grid is not None and (steps := np.flatnonzero(system.network.state_of_step == state)).size:
                self.states[state] = Linearised(
                    op, grid, steps, rank, self.loss[steps], self.unmet[:, steps], self.deviation[steps]
                )
        self.taps = TapModel(op, op.steering.free, self.keeps_q) if op.steering.free else None
        for state, own in self.states.items():
            own.tangents.taps = self.taps.slopes[state] if self.taps else None
        dispatch = op.dispatch
        self.tie_break_price = 10 * program.tie_break_price if program.cost.any() or op.weight else 1.0
        self._prefer_set_points()
        self._read = [
            program.linear(values) for values in (dispatch.p_mw, dispatch.q_mvar, dispatch.vm_pu, dispatch.on)
        ]
        self._safe: Dispatch | None = None
        self._latest: tuple[Floats, Flow] | None = None
        self._x: Floats | None = None  # the solution that it last refined
        self.has_grown, self.has_backed_off, self.error = False, False, np.inf
        self.failures = np.zeros(len(system.horizon), dtype=int)  # how often in a row each step's flow has diverged
        program.is_curved |= self.ac
        program.curved += [self] * self.ac
        program.networks.append(self)
        program.generators.append(self)
        program.learns_from_relaxation.append(self)

    def _prefer_set_points(self) -> None:
        """Where a voltage makes no difference, it stays at the net's own and does not land on a limit."""
        program, vm_pu = self.program, self.op.dispatch.vm_pu
        where = is_variable(vm_pu) & (not self.op.follows) & (self.system.off_grid | ~self.keeps_q)
        distance = program.variables("set_point_change_pu", 0, np.inf, where, kind=Kind.RATIO)
        for direction in (1, -1):
            change = vm_pu[where] - unset_to(self.system.elements.vm_set_pu, 1.0)[where]
            program.at_most("set_point_change", direction * change, distance[where])
        self._distance = program.column_numbers(distance[where])
        self._sharing = np.broadcast_to(where.sum(axis=1, keepdims=True), where.shape)[where]

    def _add_losses_and_penalty(self) -> None:
        op, program = self.op, self.program
        lossy = self.system.live & self.ac
        loss = program.variables("loss_mw", 0, 0, lossy)
        unmet = [program.slacks("loss_unmet_mw", lossy, self.rank, SUPPLY_WEIGHT) for _ in range(2)]
        op.losses_mw = loss - unmet[0] + unmet[1]
        self.loss = program.column_numbers(loss)
        self.unmet = program.column_numbers(np.array(unmet))
        program.upper[self.unmet[:, lossy]] = 0
        penalised = np.full(len(lossy), op.options.voltage_penalty * op.weight > 0)
        deviation = program.variables("voltage_deviation_pu", 0, np.inf, penalised, kind=Kind.RATIO)
        op.pay_hourly(op.options.voltage_penalty, deviation)
        self.deviation = program.column_numbers(deviation)

    def flow(self, x: Floats) -> Flow:
        if self._latest is None or self._latest[0] is not x:
            self._latest = x, self._flow_of(self._dispatch(x))
        return self._latest[1]

    @property
    def agrees(self) -> bool:
        return self.error <= 1

    def refine(self, solution: Solution) -> bool:
        self.has_grown = False
        if solution.x is self._x:
            return not self.agrees
        flow, backed_off = self._nearest_flow(solution.x)
        self.failures = np.where(backed_off, self.failures + 1, 0)
        judged = flow.converged & (self.failures <= GIVE_UP_AFTER)
        self.has_backed_off = bool((judged & backed_off).any())
        errors = [
            own.refine(flow, flow.points[state], judged[own.steps], backed_off[own.steps], solution)
            for state, own in self.states.items()
        ]
        self.program.rows[self.name] = Rows.joined([NO_ROWS, *(own.tangents.rows() for own in self.states.values())])
        self._x, self.error = solution.x, max(errors, default=0.0)
        self.has_grown = any(own.broke_new for own in self.states.values())
        return not self.agrees

    def priced_errors(self, solution: Solution) -> tuple[float, float]:
        if self._x is None:
            return 0.0, 0.0
        flow = self.flow(solution.x)
        if (~flow.converged & (self.failures == 0)).any():
            return np.inf, np.inf
        found = [own.priced_errors(flow, flow.points[state], solution) for state, own in self.states.items()]
        harm, error = np.sum([(0, 0), *found], axis=0)
        return harm, error

    def inputs(self) -> tuple[Integers, Floats, Floats]:
        """Each element's Q is among them, since a linear program would let it circulate on a bus."""
        if self._x is None:
            return np.empty(0, dtype=int), np.empty(0), np.empty(0)
        held = self.failures[self._q_steps] == 0
        own = [(self._q_columns[held], self._x[self._q_columns[held]], self._q_size_mva[held])]
        own += [own.inputs() for own in self.states.values()]
        columns, centre, sizes = map(np.concatenate, zip(*own, strict=True))
        return columns, centre, sizes

    def restate(self, conic: ConicProgram) -> None:
        # Ties loosen the bound by about their price, so that follows a small gap down.
        price = conic.tie_break_price * np.clip(self.op.options.gap / STRATEGY.tie_break_share, 0.1, 1)
        # A move of all set points by 0.1 p.u. must save that share of the cost of the net's power.
        conic.ties[self._distance] = 10 * price * self.program.scale / self._sharing
        # Among equals, each element gives Q in proportion to its range, and none opposes another.
        roots = np.sqrt(price / 10 / self._q_size_mva)
        conic.pay_squares(Entries(np.arange(len(roots)), self._q_columns, roots))
        zone_price = self._balance_prices(conic.duals)
        # A network that has just joined has no prices yet, and a typical one stands in.
        zone_price += 0 if zone_price.any() else conic.tie_break_price / STRATEGY.tie_break_share
        for own in self.states.values():
            own.restate(conic, zone_price[own.steps])

    def keep_tangents(self, x: Floats) -> None:
        for own in self.states.values():
            own.tangents.keep()

    def limits_missed(self, x: Floats) -> Floats:
        """By step: the weight of the monitored limits that this solution gives up."""
        found = np.zeros(len(self.system.horizon))
        for own in self.states.values():
            monitors = own.tangents.monitors[own.tangents.monitors["helper"] < len(x)]
            helper = monitors["helper"]
            np.add.at(found, own.steps[monitors["point"]], self.program.weight[helper] * x[helper])
        return found

    def zone_prices(self, duals: Floats) -> Floats:
        """Step x bus: the dual of its zone's balance; 0 without supply."""
        network = self.system.network
        return spread(self._balance_prices(duals), network.zone_of_bus[network.state_of_step], 0.0)

    def _balance_prices(self, duals: Floats) -> Floats:
        """Step x zone."""
        prices = np.zeros(self.system.live.shape)
        prices[self.system.live] = duals[self.op.balance.ids]
        return prices

    def nodal_prices(self, duals: Floats) -> Floats:
        """Step x bus: what one more MW of load adds to the cost through the rows of the power flow."""
        found = np.zeros((len(self.system.horizon), len(self.system.network.buses)))
        for own in self.states.values():
            found[own.steps] = spread(own.node_prices(duals), own.grid.node_of_bus, 0.0)
        return found

    def _dispatch(self, x: Floats) -> Dispatch:
        """The set points of a solution, in numbers."""
        p_mw, q_mvar, vm_pu, on = (read(x) for read in self._read)
        idle = Dispatch.idle(self.system)
        if self._safe is None:
            # Before the first tangents, nothing ties Q and the voltages down.
            elements = self.system.elements
            q_mvar = np.where(elements.schedules_q | elements.grid_forming, 0.0, q_mvar)
            vm_pu = np.where(np.isnan(vm_pu), np.nan, unset_to(elements.vm_set_pu, 1.0))
        return replace(idle, p_mw=p_mw, q_mvar=q_mvar, vm_pu=vm_pu, on=1.0 * (on > 1e-4))

    def _flow_of(self, dispatch: Dispatch) -> Flow:
        return power_flow(self.system, dispatch, self.ac, self.keeps_q)

    def _nearest_flow(self, x: Floats) -> tuple[Flow, Mask]:
        """Where the power flow diverges, go back towards the last dispatch that converged until it does not."""
        flow = self.flow(x)
        dispatch = self._dispatch(x) if not flow.converged.all() else flow.dispatch
        self._latest = self._latest if self._safe else None  # the first flow is not at the solution's set points
        backed_off = ~flow.converged
        safe = self._safe or replace(dispatch, p_mw=0 * dispatch.p_mw, q_mvar=0 * dispatch.q_mvar)
        for _ in range(6):
            if (lost := ~flow.converged & (self.failures < GIVE_UP_AFTER)).any():
                for name in ("p_mw", "q_mvar", "vm_pu"):
                    mine = getattr(dispatch, name)
                    mine[lost] = ((mine + unset_to(getattr(safe, name), mine)) / 2)[lost]
                flow = self._flow_of(dispatch)
        self._safe = flow.dispatch.map(np.copy)
        for name in ("p_mw", "q_mvar", "vm_pu"):
            getattr(self._safe, name)[~flow.converged] = getattr(safe, name)[~flow.converged]
        return flow, backed_off
