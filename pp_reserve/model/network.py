"""The network inside the optimisation: run the power flow on a solution, and feed its results back as rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pp_reserve.adapters.power_flow import Flow, Point, power_flow, resistive_gens
from pp_reserve.adapters.sensitivities import Outputs, inputs_of
from pp_reserve.model.operation import Operation
from pp_reserve.model.ports import Ports
from pp_reserve.model.program import NO_ROWS, Kind, Miss, Rows, is_variable
from pp_reserve.model.reactive import add_grid_forming, add_reactive_power
from pp_reserve.model.solver import Solution, Solver
from pp_reserve.model.tangents import Tangents, Watch
from pp_reserve.system.arrays import Array, unset_to
from pp_reserve.system.system import Dispatch

# Agreement between plan and power flow. The checker allows several times as much.
POWER_TOLERANCE, VOLTAGE_TOLERANCE_PU, LOADING_TOLERANCE_PERCENT = 2e-7, 5e-7, 1e-4
# Among misses, 0.01 p.u. weighs as much as 10 % of loading. Losses that nothing can supply weigh most.
VOLTAGE_WEIGHT, LOADING_WEIGHT, LOSS_WEIGHT = 10, 0.01, 1000
VOLTAGE_UNIT_PU = 0.5
NEW_LIMITS_PER_STEP, MANY_BROKEN = 12, 24
GIVE_UP_AFTER = 8


class NetworkModel:
    linearises = True

    def __init__(self, op: Operation, rank: Miss = Miss.NETWORK) -> None:
        program, system = op.program, op.system
        self.op, self.program, self.system, self.rank = op, program, system, rank
        self.ac = op.options.network == "ac"
        self.name = program.unique("power_flow")
        add_grid_forming(op, rank)
        if self.ac:
            add_reactive_power(op, rank)
        self._add_losses_and_penalty()
        self.steps: dict[int, tuple[Tangents, Ports, int]] = {}
        self.keeps_q = resistive_gens(system) & (not op.follows)
        for state, grid in enumerate(system.network.grids):
            steps = np.flatnonzero(system.network.state_of_step == state)
            if not steps.size:
                continue
            ports = Ports(op, grid, steps, self.ac)
            for k, t in enumerate(steps):
                self.steps[int(t)] = Tangents(program, ports.columns[k], ports.given[k], system.zones), ports, k
        d = op.dispatch
        self.trifle = 10 * program.trifle if program.cost.any() or op.weight else 1.0
        self._prefer_set_points()
        self._read = [program.linear(values) for values in (d.p_mw, d.q_mvar, d.vm_pu, d.on)]
        self._safe: Dispatch | None = None
        self.failures = np.zeros(len(system.horizon), dtype=int)
        program.refiners.append(self)
        program.learns_from_relaxation.append(self)

    def _prefer_set_points(self) -> None:
        """Where a voltage makes no difference, it stays at the net's own and does not land on a limit."""
        program, vm_pu = self.program, self.op.dispatch.vm_pu
        k = is_variable(vm_pu) & (not self.op.follows) & (self.system.off_grid | ~self.keeps_q)
        distance = program.variables("set_point_change_pu", 0, np.inf, k, kind=Kind.RATIO)
        for direction in (1, -1):
            change = vm_pu[k] - unset_to(self.system.elements.vm_set_pu, 1.0)[k]
            program.at_most("set_point_change", direction * change, distance[k])
        program.pay(self.trifle * program.scale_mw, distance)

    def _add_losses_and_penalty(self) -> None:
        op, program = self.op, self.program
        lossy = self.system.live & self.ac
        loss = program.variables("loss_mw", 0, 0, lossy)
        unmet = [program.misses("loss_unmet_mw", lossy, self.rank, LOSS_WEIGHT) for _ in range(2)]
        op.losses_mw = loss - unmet[0] + unmet[1]
        self.loss, self.unmet = program.column_numbers(loss), program.column_numbers(np.array(unmet))
        program.upper[self.unmet[:, lossy]] = 0
        self.exact = np.zeros_like(lossy)
        penalised = np.full(len(lossy), op.options.voltage_penalty * op.weight > 0)
        deviation = program.variables("voltage_deviation_pu", 0, np.inf, penalised, kind=Kind.RATIO)
        op.pay_hourly(op.options.voltage_penalty, deviation)
        self.deviation = program.column_numbers(deviation)

    def flow(self, x: Array) -> Flow:
        return self._flow_of(self._dispatch(x))

    def refine(self, solution: Solution, solver: Solver) -> bool:
        x, dispatch = solution.x, self._dispatch(solution.x)
        flow, backed_off = self._nearest_flow(dispatch)
        self.failures = np.where(backed_off, self.failures + 1, 0)
        results = {
            t: (point, Outputs.values(point, flow.loss_mw[t]))
            for t, point in enumerate(flow.points)
            if point is not None and self.failures[t] <= GIVE_UP_AFTER
        }
        errors = {t: self._error(t, solution, values, solver) for t, (_, values) in results.items()}
        news = self._watch_limits(results)
        solver.doubt += np.inf if news or backed_off.any() else 0
        wrong = news | {t for t in results if errors[t] > 1 or backed_off[t]}
        for t, (point, values) in results.items():
            tangents = self.steps[t][0]
            if t in wrong or errors[t] > 1e-3 or not _same_inputs(tangents.point, point):
                self._watch_outputs(t, point, values)
                tangents.linearise(point, values)
            self._limit_moves(t, point, values, x if backed_off[t] else None, solver)
        self.program.rows[self.name] = Rows.joined([NO_ROWS, *(step[0].rows() for step in self.steps.values())])
        return bool(wrong)

    def _dispatch(self, x: Array) -> Dispatch:
        p_mw, q_mvar, vm_pu, on = (read(x) for read in self._read)
        idle = Dispatch.idle(self.system)
        if self._safe is None:
            # Before the first tangents, nothing ties Q and the voltages down.
            e = self.system.elements
            q_mvar = np.where(e.schedules_q | e.grid_forming, 0.0, q_mvar)
            vm_pu = np.where(np.isnan(vm_pu), np.nan, unset_to(e.vm_set_pu, 1.0))
        return replace(idle, p_mw=p_mw, q_mvar=q_mvar, vm_pu=vm_pu, on=1.0 * (on > 1e-4))

    def _flow_of(self, dispatch: Dispatch) -> Flow:
        return power_flow(self.system, dispatch, self.ac, self.keeps_q)

    def _nearest_flow(self, dispatch: Dispatch) -> tuple[Flow, Array]:
        """Where the power flow diverges, go back towards the last dispatch that converged until it does not."""
        flow = self._flow_of(dispatch)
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

    def _error(self, t: int, solution: Solution, values: Array, solver: Solver) -> float:
        tangents, x = self.steps[t][0], solution.x
        error, worth, loose = tangents.errors(x, solution.duals, values)
        solver.doubt += worth if np.isfinite(error) else np.inf
        for kind, output in loose:
            if kind == "loss" and x[tangents.watches[kind, output].helper] > values[output] + self._power_tolerance:
                # Losses were invented, since power is worth nothing or less. From now on they equal their tangent.
                self.exact[t, output - (len(values) - self.system.zones)] = True
                error = solver.doubt = np.inf
        return error

    @property
    def _power_tolerance(self) -> float:
        return POWER_TOLERANCE * self.system.scale_mw

    def _watch_outputs(self, t: int, point: Point, values: Array) -> None:
        """Losses, and each node variable that this power flow yields as a result."""
        program, (tangents, ports, k), layout = self.program, self.steps[t], Outputs(point.grid)
        watches = {key: watch for key, watch in tangents.watches.items() if key[0] != "result"}
        for zone in np.flatnonzero(self.loss[t] >= 0).tolist():
            column, loss, exact = self.loss[t, zone], values[layout.loss + zone], self.exact[t, zone]
            watches["loss", layout.loss + zone] = Watch(layout.loss + zone, 1 - exact, 0, column, self._power_tolerance)
            program.lower[column], program.upper[column] = -np.inf if exact else min(0, 2 * loss), np.inf
            program.upper[self.unmet[:, t, zone]] = 2 * abs(loss)

        columns, inputs = ports.columns[k], inputs_of(point)
        results = (columns >= 0) & ~inputs
        # The balance already settles the power of one slack in each zone.
        slacks = np.flatnonzero(point.is_reference)
        results[slacks[np.unique(point.grid.zone_of_node[slacks], return_index=True)[1]]] = False
        for output in np.flatnonzero(results).tolist():
            tolerance = VOLTAGE_TOLERANCE_PU if output >= layout.vm else self._power_tolerance
            watches["result", output] = Watch(output, 0, ports.given[k, output], columns[output], tolerance)
        tangents.watches = watches

        if (free := columns[layout.vm :] >= 0).any():
            low, high = ports.set_point_range(k)
            held, column = point.holds_voltage[free], columns[layout.vm :][free]
            program.lower[column], program.upper[column] = np.where(held, low[free], 0), np.where(held, high[free], 2)

    def _watch_limits(self, results: dict[int, tuple[Point, Array]]) -> set[int]:
        """Start watching the limits that are broken, worst first. Returns the steps that broke any."""
        new: list[tuple[int, str, int, int, float]] = []
        broke = set()
        for t, (point, values) in results.items():
            (tangents, ports, k), grid, layout = self.steps[t], point.grid, Outputs(point.grid)
            limits = [("loading", layout.loading, 1, grid.max_loading_percent[grid.branch_of_end])]
            if self.ac:
                limits += [("low", layout.vm, -1, ports.vm_min_pu[k]), ("high", layout.vm, 1, ports.vm_max_pu[k])]
            for kind, first, side, bound in limits:
                excess = side * (values[first : first + len(bound)] - bound)
                broken = np.flatnonzero(
                    excess > (LOADING_TOLERANCE_PERCENT if kind == "loading" else VOLTAGE_TOLERANCE_PU)
                )
                if len(broken) > MANY_BROKEN:
                    touches = grid.end_admittance if kind == "loading" else grid.admittance
                    broken = broken[_peaks(touches, excess)[broken]]
                worst = [i for i in broken[np.argsort(-excess[broken])] if (kind, first + i) not in tangents.watches]
                broke |= {t} if worst else set()
                worst = worst[: max(NEW_LIMITS_PER_STEP, len(tangents.watches))]
                if tangents.point is None and kind != "loading":
                    worst += [
                        i
                        for i in np.flatnonzero((ports.columns[k, first:] >= 0) & np.isfinite(bound))
                        if i not in worst
                    ]
                new += [(t, kind, first + i, side, bound[i]) for i in worst]
            if self.deviation[t] >= 0:
                deviation = np.where(np.isin(np.arange(len(grid)), grid.node_of_bus), np.abs(point.voltage) - 1, 0)
                for side, node in ((1, deviation.argmax()), (-1, deviation.argmin())):
                    key = (f"deviation {side}", layout.vm + int(node))
                    if key not in tangents.watches and side * deviation[node] > 0:
                        tangents.watches[key] = Watch(key[1], side, 1.0, self.deviation[t], VOLTAGE_TOLERANCE_PU)
                        broke.add(t)

        is_loading = np.array([kind == "loading" for _, kind, *_ in new], dtype=bool)
        weight = np.where(is_loading, LOADING_WEIGHT, VOLTAGE_WEIGHT)
        excess = self.program.misses("limit_excess", np.ones(len(new), dtype=bool), self.rank, weight, Kind.RATIO)
        for (t, kind, output, side, limit), column in zip(new, self.program.column_numbers(excess), strict=True):
            tolerance = LOADING_TOLERANCE_PERCENT if kind == "loading" else VOLTAGE_TOLERANCE_PU
            self.steps[t][0].watches[kind, output] = Watch(output, side, limit, column, tolerance)
        return broke

    def _limit_moves(self, t: int, point: Point, values: Array, overshot: Array | None, solver: Solver) -> None:
        if not self.ac:
            return
        tangents = self.steps[t][0]
        centre = np.where(inputs_of(point), values[: len(tangents.given)] - tangents.given, np.nan)[tangents.ports]
        unit = np.where(tangents.ports >= Outputs(point.grid).vm, VOLTAGE_UNIT_PU, self.system.scale_mw)
        radius = None
        if overshot is not None:
            distance = np.nan_to_num(np.abs(overshot[tangents.columns] - centre)) / unit
            radius = np.maximum(distance / 2, distance.max(initial=0) / 10) * unit
        solver.moves.follow(tangents.columns, centre, unit, radius)


def _peaks(touches: Any, excess: Array) -> Array:
    """Those that nothing at their nodes exceeds. A feeder breaks a limit all along, and its worst speaks for it."""
    own, node = touches.nonzero()
    highest = np.full(touches.shape[1], -np.inf)
    np.fmax.at(highest, node, excess[own])
    return np.bincount(own, highest[node] > excess[own], len(excess)) == 0


def _same_inputs(one: Point | None, other: Point) -> bool:
    return one is not None and np.array_equal(inputs_of(one), inputs_of(other))
