"""The monitored results of one grid state: its losses, its slack buses, and each limit once it is near."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, Sparse
from pp_reserve.model.network.injections import NodalInjections
from pp_reserve.model.network.restated import Restated, reduction_for
from pp_reserve.model.network.tangents import Monitored, Tangents, sign_of
from pp_reserve.model.operation import Operation
from pp_reserve.model.weights import LOADING_WEIGHT, REACTIVE_WEIGHT, VOLTAGE_WEIGHT
from pp_reserve.physics.flow.power_flow import Flow, Points
from pp_reserve.physics.flow.reduction import Reduction
from pp_reserve.physics.flow.sensitivities import Outputs, inputs_of
from pp_reserve.solver.conic import ConicProgram
from pp_reserve.solver.program import Kind
from pp_reserve.solver.solution import Rank, Solution
from pp_reserve.solver.strategy import STRATEGY
from pp_reserve.system.grid import Grid

# Agreement between plan and power flow. The checker allows several times as much.
POWER_AGREEMENT, VOLTAGE_AGREEMENT_PU, LOADING_AGREEMENT_PERCENT = 2e-7, 5e-7, 1e-4
VOLTAGE_UNIT_PU = 0.5


class Linearised:
    """`loss` (point x zone), `unmet` (two such) and `deviation` (by point) are columns, or -1."""

    def __init__(
        self,
        op: Operation,
        grid: Grid,
        steps: Integers,
        rank: Rank,
        loss: Integers,
        unmet: Integers,
        deviation: Integers,
    ) -> None:
        self.program, self.grid, self.steps, self.rank = op.program, grid, steps, rank
        self.ac, self.layout = op.options.network == "ac", Outputs(grid)
        self.loss, self.unmet, self.deviation = loss, unmet, deviation
        self.scale_mw = op.system.scale_mw
        self.agreement_mw = POWER_AGREEMENT * self.scale_mw
        self.injections = NodalInjections(op, grid, steps, self.ac, rank)
        self.tangents = Tangents(op.program, self.injections.columns, self.injections.given, self.layout)
        self.exact = np.zeros(loss.shape, dtype=bool)
        # What loads draw below their set points, and what a converter feeds in, count as losses below 0.
        self.may_gain = bool(op.system.loads.depend_on_voltage or op.system.network.runpp)
        self._latest: Points | None = None
        self._reduction: Reduction | None = None
        self._exact_flow = np.zeros(len(steps), dtype=bool)  # by point: the latest flow is at the given powers
        self._values: Floats = np.empty((0, 0))  # of the latest flow
        self.broke_new = False

    def refine(self, flow: Flow, points: Points, judged: Mask, backed_off: Mask, solution: Solution) -> float:
        """The largest error of the `judged` points, in tolerances."""
        values, tangents, exact = Outputs.values(points, flow.loss_mw), self.tangents, self.exact.copy()
        tapped = values + tangents.taps.shift(solution.x) if tangents.taps else values
        error = np.where(judged & (backed_off | ~tangents.linearised), np.inf, self._errors(solution, tapped, judged))
        known = len(tangents.monitors)
        beyond = np.maximum(self._monitor_limits(tapped, judged), self._monitor_deviation(points, judged))
        error, self.broke_new = np.maximum(error, beyond), bool(beyond.max() > STRATEGY.near / 10)
        has_changed = (tangents.inputs != inputs_of(points)).any(axis=1) | (exact != self.exact).any(axis=1)
        has_changed[tangents.monitors["point"][known:]] = True
        if (stale := judged & ((error > 1e-3) | has_changed)).any():
            self._monitor_losses(values, stale)
            self._monitor_results(points, stale)
            tangents.linearise(points, values, stale, kept=not solution.interior)
        self._latest, self._values, self._exact_flow = points, values, judged & ~backed_off
        return float(error.max())

    def priced_errors(self, flow: Flow, points: Points, solution: Solution) -> tuple[float, float]:
        values, tangents = Outputs.values(points, flow.loss_mw), self.tangents
        values = values + tangents.taps.shift(solution.x) if tangents.taps else values
        monitors, price = tangents.prices(np.empty(0) if solution.duals is None else solution.duals)
        own = np.flatnonzero(monitors["active"] & points.solved[monitors["point"]] & (price != 0))
        paid = -(price * sign_of(monitors))[own] * tangents.errors(solution.x, values, own)
        is_equation = (monitors["side"] == 0) | (monitors["kind"] == Monitored.LOSS)
        return float(np.where(is_equation[own], paid, paid.clip(0)).sum()), float(np.abs(paid).sum())

    def inputs(self) -> tuple[Integers, Floats, Floats]:
        points, given = self._latest, self.injections.given
        assert points is not None
        where = (self.injections.columns >= 0) & inputs_of(points) & points.solved[:, None]
        size = np.append(np.tile(self.injections.size_mva, 2), np.full(len(self.grid), VOLTAGE_UNIT_PU))
        centre = self._values[:, : given.shape[1]] - given
        return self.injections.columns[where], centre[where], size[np.nonzero(where)[1]]

    def restate(self, conic: ConicProgram, zone_price: Floats) -> None:
        if self._latest is not None and self._exact_flow.any():
            self._reduction = reduction_for(self._latest, self.injections.columns, self._reduction)
            restated = Restated(conic, self.tangents, self._latest, self._exact_flow, self._reduction)
            restated.add_rows(self._values, self.injections.columns, self.injections.given)
            restated.add_curvature(zone_price)

    def node_prices(self, duals: Floats) -> Floats:
        """Point x node: each monitored result's price, times how far one more MW of load moves it."""
        if self._latest is None:
            return np.zeros((len(self.steps), len(self.grid)))
        return self.tangents.node_prices(self._latest, duals)[:, : len(self.grid)]

    def _errors(self, solution: Solution, values: Floats, judged: Mask) -> Floats:
        """By point: how far its rows are from the truth, in tolerances."""
        tangents, error, x = self.tangents, np.zeros(len(judged)), self.program.padded(solution.x)
        own = np.flatnonzero(tangents.monitors["active"] & judged[tangents.monitors["point"]])
        monitors, binding = tangents.monitors[own], tangents.binding(x)[own]
        beyond = tangents.errors(x, values, own) / monitors["tolerance"]
        is_loss = monitors["kind"] == Monitored.LOSS
        np.maximum.at(error, monitors["point"], np.where(binding | is_loss, np.abs(beyond), beyond))
        # Where power is worth nothing or less, a linear program would invent losses. There they equal their tangent.
        cells = monitors["point"][is_loss], monitors["output"][is_loss] - self.layout.loss
        if solution.interior and solution.duals is not None:
            self.exact[cells] = tangents.prices(solution.duals)[1][own[is_loss]] > -1000 * self.program.tie_break_price
        else:
            self.exact[cells] |= (~binding & (beyond < -1))[is_loss]
        return error

    def _monitor_losses(self, values: Floats, chosen: Mask) -> None:
        program, (point, zone) = self.program, np.nonzero((self.loss >= 0) & chosen[:, None])
        output, column, exact = self.layout.loss + zone, self.loss[point, zone], self.exact[point, zone]
        self.tangents.monitor(Monitored.LOSS, point, output, side=1 - exact, helper=column, tolerance=self.agreement_mw)
        loss_mw = values[point, output]
        program.lower[column] = np.where(exact | self.may_gain, -np.inf, np.minimum(0, 2 * loss_mw))
        program.upper[column] = np.inf
        program.upper[self.unmet[:, point, zone]] = 2 * np.abs(loss_mw)

    def _monitor_results(self, points: Points, chosen: Mask) -> None:
        """Each node variable that the power flow yields as a result."""
        program, columns, first_vm = self.program, self.injections.columns, self.layout.vm
        results = (columns >= 0) & ~inputs_of(points) & chosen[:, None]
        # The balance already settles the power of one slack in each zone.
        point, node = np.nonzero(points.is_reference)
        first = np.unique(point * self.loss.shape[1] + self.grid.zone_of_node[node].clip(0), return_index=True)[1]
        results[point[first], node[first]] = False
        point, output = np.nonzero(results)
        tolerance = np.where(output >= first_vm, VOLTAGE_AGREEMENT_PU, self.agreement_mw)
        self.tangents.drop(Monitored.RESULT, chosen)
        self.tangents.monitor(
            Monitored.RESULT,
            point,
            output,
            bound=self.injections.given[results],
            helper=columns[results],
            tolerance=tolerance,
        )
        free = (columns[:, first_vm:] >= 0) & chosen[:, None]
        low, high = self.injections.set_point_range()
        held = points.holds_voltage[free]
        column = columns[:, first_vm:][free]
        program.lower[column] = np.where(held, low[free], 0)
        program.upper[column] = np.where(held, high[free], 2)

    def _monitor_limits(self, values: Floats, judged: Mask) -> Floats:
        """Start monitoring the limits that are broken. Returns by how many tolerances each point broke a new one."""
        grid, injections, layout = self.grid, self.injections, self.layout
        loading = grid.end_limit_percent
        limits = [(layout.loading, 1, loading, LOADING_AGREEMENT_PERCENT, LOADING_WEIGHT)]
        if self.ac:
            limits += [
                (layout.vm, side, bound, VOLTAGE_AGREEMENT_PU, VOLTAGE_WEIGHT)
                for side, bound in ((-1, injections.vm_min_pu), (1, injections.vm_max_pu))
            ]
            # Where an element's Q is a variable, a DC line's is one too.
            given = np.where(
                injections.columns[:, layout.q : layout.vm] < 0, injections.given[:, layout.q : layout.vm], np.nan
            )
            limits += [
                (layout.q, side, given + bound, self.agreement_mw, REACTIVE_WEIGHT / self.scale_mw)
                for side, bound in ((-1, grid.fixed_q_min_mvar), (1, grid.fixed_q_max_mvar))
                if np.isfinite(bound).any()
            ]
        broke = np.zeros(len(values))
        for first, side, given_bound, tolerance, weight in limits:
            kind = Monitored.UPPER_LIMIT if side > 0 else Monitored.LOWER_LIMIT
            block = slice(first, first + given_bound.shape[-1])
            bound = np.broadcast_to(given_bound, values[:, block].shape)
            excess = np.where(judged[:, None], side * (values[:, block] - bound), -np.inf)
            new = self._worst_unmonitored(kind, first, excess, tolerance)
            broke = np.maximum(broke, np.where(new, excess / tolerance, 0).max(axis=1, initial=0))
            # Storage moves to other steps what a limit forbids in one, so one that breaks is monitored in all.
            new |= (new & (excess > 0)).any(axis=0) | (
                (injections.columns[:, block] >= 0) if first == layout.vm else False
            )
            point, place = np.nonzero(new := new & np.isfinite(excess))
            new[point, place] = ~self.tangents.is_monitored(kind, point, first + place)
            point, place = np.nonzero(new)
            if len(point):
                missed = self.program.slacks(
                    "limit_excess", np.ones(len(point), dtype=bool), self.rank, weight, Kind.RATIO
                )
                helper = self.program.column_numbers(missed)
                self.tangents.monitor(
                    kind, point, first + place, side=side, bound=bound[new], helper=helper, tolerance=tolerance
                )
        return broke

    def _worst_unmonitored(self, kind: Monitored, first: int, excess: Floats, tolerance: float) -> Mask:
        """A few for each point at first, and then as many again as it monitors already."""
        broken = excess > -STRATEGY.near * tolerance
        touches = self.grid.end_admittance if first == self.layout.loading else self.grid.admittance
        for crowded in np.flatnonzero(broken.sum(axis=1) > 2 * STRATEGY.new_limits):
            broken[crowded] &= _peaks(touches, excess[crowded])
        point, place = np.nonzero(broken)
        broken[point, place] = ~self.tangents.is_monitored(kind, point, first + place)
        allowed = np.maximum(np.bincount(self.tangents.monitors["point"], minlength=len(excess)), STRATEGY.new_limits)
        for crowded in np.flatnonzero(broken.sum(axis=1) > allowed):
            broken[crowded, np.argsort(np.where(broken[crowded], -excess[crowded], np.inf))[allowed[crowded] :]] = False
        return broken

    def _monitor_deviation(self, points: Points, judged: Mask) -> Floats:
        """For the voltage penalty: the highest and the lowest bus. Returns an infinite error where one is new."""
        broke = np.zeros(len(judged))
        point = np.flatnonzero(judged & (self.deviation >= 0))
        if not point.size:
            return broke
        is_bus = np.isin(np.arange(len(self.grid)), self.grid.node_of_bus)
        deviation = np.where(is_bus, np.abs(points.voltage[point]) - 1, 0)
        for kind, side in ((Monitored.ABOVE_NOMINAL, 1), (Monitored.BELOW_NOMINAL, -1)):
            output = self.layout.vm + (side * deviation).argmax(axis=1)
            new = ((side * deviation).max(axis=1) > 0) & ~self.tangents.is_monitored(kind, point, output)
            helper = self.deviation[point[new]]
            self.tangents.monitor(
                kind, point[new], output[new], side=side, bound=1.0, helper=helper, tolerance=VOLTAGE_AGREEMENT_PU
            )
            broke[point[new]] = np.inf
        return broke


def _peaks(touches: Sparse, excess: Floats) -> Mask:
    """Those that nothing at their nodes exceeds. A feeder breaks a limit all along, and its worst speaks for it."""
    own, node = touches.nonzero()
    highest = np.full(touches.shape[1], -np.inf)
    np.fmax.at(highest, node, excess[own])
    return np.bincount(own, highest[node] > excess[own], len(excess)) == 0
