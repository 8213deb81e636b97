"""The program that chooses switches: the devices as in every plan, on a forest with its branch flows."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Mask, spread, sum_by, unset_to
from pp_reserve.features.switching.data import Demand, States, Switchable
from pp_reserve.features.switching.model.branch_flow import BranchFlow
from pp_reserve.features.switching.model.forest import add_forest, exclude
from pp_reserve.model.contingencies.island_run import add_fuel
from pp_reserve.model.devices.commitment import Commitment, add_commitment
from pp_reserve.model.devices.curves import curve_costs
from pp_reserve.model.devices.loads import add_loads
from pp_reserve.model.devices.storage import add_storage
from pp_reserve.model.devices.ties import add_peak, add_ties
from pp_reserve.model.devices.units import add_units
from pp_reserve.model.network.forming import spare_energy
from pp_reserve.model.operation import Operation
from pp_reserve.solver.program import Kind, Program, collector_paused, is_variable, numbers
from pp_reserve.solver.solver import Solver
from pp_reserve.solver.strategy import Settings
from pp_reserve.system.forming import may_form
from pp_reserve.system.tanks import Tanks

# The budget of a search, in its nodes times the program's entries times its integers. A program that it does not
# give the least number of nodes is only relaxed, for a bound.
WORK, LEAST_NODES = 3e8, 20
# Beyond so many steps times nodes, even that would take minutes.
LARGEST = 1200
SIDES = 32  # of the polygon around a rating's circle
REFINEMENTS = 6


class Proposal(NamedTuple):
    states: States | None  # None where the search found none, or was beyond the budget
    value: float
    bound: float


def is_affordable(site: Switchable) -> bool:
    return len(site.system.horizon) * len(site.circuit) <= LARGEST


def add_tanks(op: Operation, commitment: Commitment) -> None:
    steps = np.arange(len(op.system.horizon))
    add_fuel(op, Tanks.of(op.system.units), steps * op.step_h, np.full(len(steps), op.step_h), commitment)


class Choice:
    """With a `demand`, blocks may be dark and costs do not count. Without, it is a schedule without its reserve."""

    @collector_paused()
    def __init__(self, site: Switchable, must: Mask, may: Mask, demand: Demand | None = None) -> None:
        self.site, system, switches = site, site.system, site.switches
        self.program = program = Program(system.scale_mw)
        self.op = op = Operation(program, system, site.options, weight=0.0 if demand else 1.0)
        elements, stores, formers = system.elements, system.columns("storage"), may_form(system)
        has_former = sum_by(formers, site.block, switches.blocks) > 0
        self.forest = forest = add_forest(program, switches, site.on_grid & may, has_former, must, may)
        live = np.where(elements.available, forest.live[:, site.block], 0.0)

        commitment = add_commitment(op)
        add_units(op, commitment)
        add_storage(op)
        trade = add_ties(op)
        if demand:
            add_tanks(op, commitment)
        else:
            add_loads(op)
            op.pay_hourly(1.0, curve_costs(op, np.ones(elements.available.shape, dtype=bool)))
            op.pay_hourly(1.0, trade)
            add_peak(op, None)
            op.pay(switches.move_cost, forest.moves)
        p_mw, q_mvar, on = op.dispatch.p_mw, op.dispatch.q_mvar, op.dispatch.on

        # What is dark neither gives nor takes.
        chosen, switched = is_variable(p_mw), is_variable(on)
        least, most = (np.minimum(system.injection_limits_mw[0], 0), np.maximum(system.injection_limits_mw[1], 0))
        program.at_most("dark_gives_nothing", (elements.sign * p_mw)[chosen], most[chosen] * live[chosen])
        program.at_most("dark_takes_nothing", least[chosen] * live[chosen], (elements.sign * p_mw)[chosen])
        program.at_most("runs_if_live", on[switched], live[switched])
        on = np.where(switched, on, numbers(on, 0.0) * live)
        p_mw = np.where(chosen, p_mw, numbers(p_mw, 0.0) * live)
        q_mvar = np.where(is_variable(q_mvar), q_mvar, numbers(q_mvar, 0.0) * on)
        self.goals = self._add_demand(demand, live, p_mw, q_mvar) if demand else []

        strength = np.where(formers, on, 0.0)
        able = program.variables("storage_forms", 0, 1, formers[:, stores], kind=Kind.RATIO)
        spare, where = spare_energy(op, np.nan), formers[:, stores] & ~np.isnan(system.storage.initial_e_mwh)
        needed = np.broadcast_to(system.storage.forming_e_mwh.clip(None, 1e9), where.shape)
        program.at_most("storage_forming_energy", needed[where] * able[where], (spare[:-1] + spare[1:])[where])
        strength[:, stores] = able
        where = has_former & ~site.on_grid
        program.at_most("grid_forming", forest.leads[where], sum_by(strength, site.block, switches.blocks)[where])
        self._add_network(p_mw, q_mvar, on)
        self.solver = Solver(program, Settings(site.options.solver, site.options.gap, site.options.time_limit_s))
        self._x: Floats | None = None

    def _add_demand(
        self, demand: Demand, live: Expressions, p_mw: Expressions, q_mvar: Expressions
    ) -> list[Expressions]:
        """Returns what to minimise in turn: each tier's cost, that of the load that is not critical, and the moves."""
        program, system, forest, step_h = self.program, self.site.system, self.forest, self.op.step_h
        own, loads = system.columns("loads"), system.loads
        mw, critical_mw, price = (one[:, : len(loads)] for one in (demand.mw, demand.critical_mw, demand.price_per_mwh))
        where = mw > critical_mw
        more = program.variables("load_beyond_critical_mw", 0, mw - critical_mw, where)
        program.at_most("served_if_live", more[where], (mw - critical_mw)[where] * live[:, own][where])
        p_mw[:, own] = np.where(mw > 0, critical_mw * live[:, own] + more, p_mw[:, own])
        per_mw = np.where(loads.q_per_mw != 0, loads.q_per_mw, loads.q_set_mvar / mw.clip(1e-12))
        q_mvar[:, own] = np.where(mw > 0, per_mw * p_mw[:, own], q_mvar[:, own])
        goals = [step_h * cost * (1 - forest.live) for cost in demand.hourly_cost(self.site.switches.blocks)]
        return [*goals, step_h * price * (mw - critical_mw - more), forest.moves]

    def _add_network(self, p_mw: Expressions, q_mvar: Expressions, on: Expressions) -> None:
        program, site, system, circuit = self.program, self.site, self.site.system, self.site.circuit
        elements, is_tie = system.elements, system.elements.table == "ext_grid"
        least, most = (limit * ~is_tie for limit in system.injection_limits_mw)
        given_mva = np.abs(circuit.fixed_mva).sum(axis=1) + np.abs(elements.q_set_mvar * elements.available).sum(axis=1)
        # No flow comes near twice all that could be drawn.
        most_mva = 2 * float(((-least).clip(0).sum(axis=1) + given_mva).max()) + 1e-3 * system.scale_mw
        back_mw = float((most.clip(0).sum(axis=1) + circuit.fixed_mva.real.clip(0).sum(axis=1)).max())
        most_mva += back_mw * bool(len(system.ties))

        # A converter that may lead its island has a free Q in every state, which can only lower the bound.
        holds = ~np.isnan(elements.vm_set_pu)
        free = elements.available & (holds | elements.schedules_q | elements.grid_forming)
        rating = np.where(holds | elements.schedules_q, elements.sn_mva, np.fmin(elements.sn_mva, elements.rating_mva))
        low, high = (
            np.clip(own, -np.fmin(rating, most_mva), np.fmin(rating, most_mva))
            for own in (elements.q_min_mvar, elements.q_max_mvar)
        )
        q_mvar = program.variables("q_mvar", np.minimum(low, 0), np.maximum(high, 0), free, q_mvar)
        program.at_most("q_maximum", q_mvar[free], high[free] * on[free])
        program.at_most("q_minimum", low[free] * on[free], q_mvar[free])
        where = free & np.isfinite(elements.sn_mva)
        self._rated = program.linear(np.array([p_mw[where], q_mvar[where]]))
        self._radius = np.broadcast_to(elements.sn_mva, where.shape)[where]
        self._pq = p_mw[where], q_mvar[where]
        for angle in np.arange(SIDES) * 2 * np.pi / SIDES:
            program.at_most(
                "apparent_power",
                round(np.cos(angle), 12) * p_mw[where] + round(np.sin(angle), 12) * q_mvar[where],
                self._radius,
            )

        node = circuit.node_of_bus[elements.bus]
        lit, fixed = self.forest.live[:, circuit.block_of_node], circuit.fixed_mva
        injected = [
            sum_by(elements.sign * own, node, len(circuit)) + given * lit
            for own, given in ((p_mw, fixed.real), (q_mvar, fixed.imag))
        ]
        gives_mvar = np.where(free, np.maximum(high, -low), (elements.sign * elements.q_set_mvar).clip(0)) * ~is_tie
        back_mvar = float((gives_mvar.sum(axis=1) + fixed.imag.clip(0).sum(axis=1)).max())
        shared = (sum_by(system.ties.available, site.block[is_tie], site.switches.blocks) > 1).any()
        back = complex(most_mva, most_mva) if shared else complex(back_mw, back_mvar)
        self.flows = BranchFlow(program, circuit, self.forest, injected[0], injected[1], most_mva, back)
        where = elements.available & holds & ~elements.schedules_q
        squared, v = unset_to(elements.vm_set_pu, 1.0)[where] ** 2, spread(self.flows.v, node)[where]
        program.at_most("set_point_from_below", squared * on[where], v)
        program.at_most("set_point_from_above", v + on[where], squared + 1)

    def cap(self, goal: Expressions, most: float) -> None:
        self.program.at_most("earlier_goal", np.array([(goal / max(most, 1.0)).sum()]), most / max(most, 1.0))

    def exclude(self, states: States, steps: Mask) -> None:
        exclude(self.program, self.forest, self.site.switches, states, steps)

    def propose(self, goal: Expressions | None, start: States | None, bounds: bool = True) -> Proposal:
        """The best states for this goal, or else for the cost. The search begins at `start`."""
        program, solver = self.program, self.solver
        problem = solver.problem()
        if goal is not None:
            terms = program.linear(goal)
            problem = replace(problem, cost=np.asarray(terms.matrix.sum(axis=0)), offset=float(terms.constant.sum()))
        nodes = int(WORK / (len(problem.rows.values) * max(problem.integer.sum(), 1)))
        if nodes < LEAST_NODES and not bounds:
            return Proposal(None, np.inf, -np.inf)
        if nodes < LEAST_NODES:
            relaxed = solver.run(replace(problem, integer=problem.integer & False), "bound")
            return Proposal(None, np.inf, -np.inf if relaxed.x is None else relaxed.bound)
        solver.settings, solver.ran_out_of_nodes = replace(solver.settings, most_nodes=nodes), False
        columns = program.column_numbers(np.hstack([self.forest.closed, self.forest.live]))
        if start:  # each search starts from the answer to the one before
            lower, upper = problem.lower.copy(), problem.upper.copy()
            lower[columns] = upper[columns] = np.hstack(start)
            solver.run(replace(problem, lower=lower, upper=upper), "start", spare=True)
        answer = solver.run(problem, "switches", spare=True)
        if answer.x is None:
            return Proposal(None, np.inf, np.inf if answer.status.startswith("infeasible") else -np.inf)
        self._x = answer.x
        closed, live = np.split(answer.x[columns] > 0.5, [len(self.site.switches)], axis=1)
        return Proposal(States(closed, live), float(problem.cost @ answer.x + problem.offset), answer.bound)

    def confirms(self) -> bool:
        """Whether the last proposal still has a dispatch once its losses are true. The tangents for that stay."""
        program, x = self.program, self._x
        assert x is not None
        losses = np.asarray(program.linear(self.flows.loss_mw).matrix.sum(axis=0))
        switching = program.column_numbers(np.hstack([self.forest.closed, self.forest.live]))
        chosen = np.round(x[switching])
        for _ in range(REFINEMENTS):
            if not self.flows.refine(x) | self._add_sides(x):
                break
            problem = self.solver.problem(relaxed=True)
            problem.lower[switching] = problem.upper[switching] = chosen
            cost = np.pad(losses, (0, len(problem.cost) - len(losses)))
            if (x := self.solver.run(replace(problem, cost=cost), "losses", spare=True).x) is None:
                return False
        return True

    def _add_sides(self, x: Floats) -> bool:
        p_mw, q_mvar = self._rated(x)
        size = np.hypot(p_mw, q_mvar)
        own = size > self._radius * (1 + 1e-5)
        side = (p_mw[own] * self._pq[0][own] + q_mvar[own] * self._pq[1][own]) / size[own]
        self.program.at_most("apparent_power", side, self._radius[own])
        return bool(own.any())
