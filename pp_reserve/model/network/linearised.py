"""What is watched in the power flows of one grid state: losses, the slacks' results, and each limit once it breaks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, Sparse
from pp_reserve.model.network.curvatures import Curvatures
from pp_reserve.model.network.feeders import MOST_IN_LOOPS
from pp_reserve.model.network.ports import Ports
from pp_reserve.model.network.tangents import Tangents, Watched
from pp_reserve.model.operation import Operation
from pp_reserve.model.weights import LOADING_WEIGHT, REACTIVE_WEIGHT, VOLTAGE_WEIGHT
from pp_reserve.physics.flow.power_flow import Flow, Points
from pp_reserve.physics.flow.sensitivities import Outputs, inputs_of, weighted_gradients
from pp_reserve.solver.guide import Curvature
from pp_reserve.solver.parts import Review
from pp_reserve.solver.program import Kind
from pp_reserve.solver.solution import Miss, Solution
from pp_reserve.system.grid import Grid

# Agreement between plan and power flow. The checker allows several times as much.
POWER_AGREEMENT, VOLTAGE_AGREEMENT_PU, LOADING_AGREEMENT_PERCENT = 2e-7, 5e-7, 1e-4
IDLE_ROUNDS = 4
VOLTAGE_UNIT_PU = 0.5
NEW_LIMITS_PER_STEP, MANY_BROKEN = 12, 24


class Linearised:
    """`loss` (point x zone), `unmet` (two such) and `deviation` (by point) are columns, or -1."""

    def __init__(
        self,
        op: Operation,
        grid: Grid,
        steps: Integers,
        rank: Miss,
        loss: Integers,
        unmet: Integers,
        deviation: Integers,
    ) -> None:
        self.program, self.grid, self.steps, self.rank = op.program, grid, steps, rank
        self.ac, self.layout = op.options.network == "ac", Outputs(grid)
        self.loss, self.unmet, self.deviation = loss, unmet, deviation
        self.scale_mw = op.system.scale_mw
        self.agreement_mw = POWER_AGREEMENT * self.scale_mw
        self.ports = Ports(op, grid, steps, self.ac, rank)
        self.tangents = Tangents(op.program, self.ports.columns, self.ports.given, self.layout)
        self.exact = np.zeros(loss.shape, dtype=bool)
        # What loads draw below their set points, and what a converter feeds in, count as losses below 0.
        self.may_gain = bool(op.system.loads.depend_on_voltage or op.system.network.runpp)
        is_radial = len(grid.branch_nodes) < (1 + MOST_IN_LOOPS / 5) * len(grid)
        op.program.starts_at_rest |= bool(self.ports.are_many and is_radial and not op.system.off_grid.any())
        self._latest: Points | None = None
        self._curvatures = Curvatures(grid, self.ports, self.tangents)

    def refine(
        self, flow: Flow, points: Points, judged: Mask, backed_off: Mask, solution: Solution, review: Review
    ) -> bool:
        """Whether any of the `judged` points shows its rows wrong."""
        values, tangents = Outputs.values(points, flow.loss_mw), self.tangents
        if self._latest is None:
            tangents.feeders = self._curvatures.feeders(points)
        if solution.guided:
            tangents.complete_losses(solution.x)
        tapped = values + tangents.taps.shift(solution.x) if tangents.taps else values
        error = self._errors(solution, tapped, judged, review)
        known = len(tangents.watches)
        broke = self._watch_limits(tapped, judged) | self._watch_deviation(points, judged)
        if broke.any() or backed_off.any():
            is_minor = solution.guided and tangents.feeders and not backed_off.any()
            review.doubt += tangents.worth_of_new(known, tapped) if is_minor else np.inf
        wrong = broke | (judged & ((error > 1) | backed_off))
        stale = wrong | (judged & ((error > 1e-3) | (tangents.inputs != inputs_of(points)).any(axis=1)))
        if stale.any():
            self._watch_losses(values, stale)
            self._watch_results(points, stale)
            tangents.linearise(points, values, stale, 1 if solution.guided else IDLE_ROUNDS)
        self._latest = points
        if self.ac:
            self._limit_moves(points, values, judged, backed_off, solution.x, review)
        return bool(wrong.any())

    def curvatures(self, duals: Floats, balances: Integers, least_price: float) -> Iterator[Curvature]:
        if self._latest is not None:
            yield from self._curvatures.at(self._latest, duals, balances, least_price)

    def node_prices(self, duals: Floats) -> Floats:
        """Point x node: each watched result's price, times how far one more MW of load moves it."""
        points, (watches, price) = self._latest, self.tangents.prices(duals)
        found = np.zeros((len(self.steps), len(self.grid)))
        if points is None or not (priced := (price != 0) & points.solved[watches["point"]]).any():
            return found
        watches, price = watches[priced], price[priced]
        found[np.unique(watches["point"])] = weighted_gradients(points, watches["point"], watches["output"], price)
        # A second slack supplies the load at its own node.
        own = watches["output"] < self.layout.q
        np.subtract.at(found, (watches["point"][own], watches["output"][own]), price[own])
        return found

    def _errors(self, solution: Solution, values: Floats, judged: Mask, review: Review) -> Floats:
        """By point: how far its rows are from the truth, in tolerances."""
        error, worth, loose = self.tangents.errors(solution.x, solution.duals, values, judged)
        review.doubt += worth
        loose = loose[loose["kind"] == Watched.LOSS]
        invented = loose[solution.x[loose["helper"]] > values[loose["point"], loose["output"]] + self.agreement_mw]
        if len(invented):
            # Power is worth nothing or less there. From now on those losses equal their tangent.
            self.exact[invented["point"], invented["output"] - self.layout.loss] = True
            error[invented["point"]] = review.doubt = np.inf
        return error

    def _watch_losses(self, values: Floats, chosen: Mask) -> None:
        program, (point, zone) = self.program, np.nonzero((self.loss >= 0) & chosen[:, None])
        output, column, exact = self.layout.loss + zone, self.loss[point, zone], self.exact[point, zone]
        self.tangents.watch(Watched.LOSS, point, output, side=1 - exact, helper=column, tolerance=self.agreement_mw)
        loss_mw = values[point, output]
        program.lower[column] = np.where(exact | self.may_gain, -np.inf, np.minimum(0, 2 * loss_mw))
        program.upper[column] = np.inf
        program.upper[self.unmet[:, point, zone]] = 2 * np.abs(loss_mw)

    def _watch_results(self, points: Points, chosen: Mask) -> None:
        """Each node variable that the power flow yields as a result."""
        program, columns, first_vm = self.program, self.ports.columns, self.layout.vm
        results = (columns >= 0) & ~inputs_of(points) & chosen[:, None]
        # The balance already settles the power of one slack in each zone.
        point, node = np.nonzero(points.is_reference)
        first = np.unique(point * self.loss.shape[1] + self.grid.zone_of_node[node].clip(0), return_index=True)[1]
        results[point[first], node[first]] = False
        point, output = np.nonzero(results)
        tolerance = np.where(output >= first_vm, VOLTAGE_AGREEMENT_PU, self.agreement_mw)
        self.tangents.drop(Watched.RESULT, chosen)
        self.tangents.watch(
            Watched.RESULT, point, output, bound=self.ports.given[results], helper=columns[results], tolerance=tolerance
        )
        free = (columns[:, first_vm:] >= 0) & chosen[:, None]
        low, high = self.ports.set_point_range()
        held = points.holds_voltage[free]
        column = columns[:, first_vm:][free]
        program.lower[column] = np.where(held, low[free], 0)
        program.upper[column] = np.where(held, high[free], 2)

    def _watch_limits(self, values: Floats, judged: Mask) -> Mask:
        """Start watching the limits that are broken. Returns the points that broke a new one."""
        grid, ports, layout = self.grid, self.ports, self.layout
        loading = grid.end_limit_percent
        limits = [(layout.loading, 1, loading, LOADING_AGREEMENT_PERCENT, LOADING_WEIGHT)]
        if self.ac:
            limits += [
                (layout.vm, side, bound, VOLTAGE_AGREEMENT_PU, VOLTAGE_WEIGHT)
                for side, bound in ((-1, ports.vm_min_pu), (1, ports.vm_max_pu))
            ]
            # Where an element's Q is a variable, a DC line's is one too.
            given = np.where(ports.columns[:, layout.q : layout.vm] < 0, ports.given[:, layout.q : layout.vm], np.nan)
            limits += [
                (layout.q, side, given + bound, self.agreement_mw, REACTIVE_WEIGHT / self.scale_mw)
                for side, bound in ((-1, grid.fixed_q_min_mvar), (1, grid.fixed_q_max_mvar))
                if np.isfinite(bound).any()
            ]
        broke = np.zeros(len(values), dtype=bool)
        for first, side, given_bound, tolerance, weight in limits:
            kind = Watched.UPPER_LIMIT if side > 0 else Watched.LOWER_LIMIT
            block = slice(first, first + given_bound.shape[-1])
            bound = np.broadcast_to(given_bound, values[:, block].shape)
            excess = np.where(judged[:, None], side * (values[:, block] - bound), 0)
            new = self._worst_unwatched(kind, first, excess, tolerance)
            broke |= new.any(axis=1)
            if first == layout.vm:
                new |= (
                    (judged & ~self.tangents.linearised)[:, None] & (ports.columns[:, block] >= 0) & np.isfinite(bound)
                )
            point, place = np.nonzero(new)
            if len(point):
                missed = self.program.misses(
                    "limit_excess", np.ones(len(point), dtype=bool), self.rank, weight, Kind.RATIO
                )
                helper = self.program.column_numbers(missed)
                self.tangents.watch(
                    kind, point, first + place, side=side, bound=bound[new], helper=helper, tolerance=tolerance
                )
        return broke

    def _worst_unwatched(self, kind: Watched, first: int, excess: Floats, tolerance: float) -> Mask:
        """A few for each point at first, and then as many again as it watches already."""
        broken = excess > tolerance
        touches = self.grid.end_admittance if first == self.layout.loading else self.grid.admittance
        for crowded in np.flatnonzero(broken.sum(axis=1) > MANY_BROKEN):
            broken[crowded] &= _peaks(touches, excess[crowded])
        point, place = np.nonzero(broken)
        broken[point, place] = ~self.tangents.is_watched(kind, point, first + place)
        allowed = np.maximum(np.bincount(self.tangents.watches["point"], minlength=len(excess)), NEW_LIMITS_PER_STEP)
        for crowded in np.flatnonzero(broken.sum(axis=1) > allowed):
            broken[crowded, np.argsort(np.where(broken[crowded], -excess[crowded], np.inf))[allowed[crowded] :]] = False
        return broken

    def _watch_deviation(self, points: Points, judged: Mask) -> Mask:
        """For the voltage penalty: the highest and the lowest bus. Returns the points where one is new."""
        broke = np.zeros(len(judged), dtype=bool)
        point = np.flatnonzero(judged & (self.deviation >= 0))
        if not point.size:
            return broke
        is_bus = np.isin(np.arange(len(self.grid)), self.grid.node_of_bus)
        deviation = np.where(is_bus, np.abs(points.voltage[point]) - 1, 0)
        for kind, side in ((Watched.ABOVE_NOMINAL, 1), (Watched.BELOW_NOMINAL, -1)):
            output = self.layout.vm + (side * deviation).argmax(axis=1)
            new = ((side * deviation).max(axis=1) > 0) & ~self.tangents.is_watched(kind, point, output)
            helper = self.deviation[point[new]]
            self.tangents.watch(
                kind, point[new], output[new], side=side, bound=1.0, helper=helper, tolerance=VOLTAGE_AGREEMENT_PU
            )
            broke[point[new]] = True
        return broke

    def _limit_moves(
        self, points: Points, values: Floats, judged: Mask, backed_off: Mask, x: Floats, review: Review
    ) -> None:
        """Centre the move limits on this power flow. Where it had to back off, they are halved."""
        ports, columns, given = self.tangents.ports, self.tangents.columns, self.ports.given
        centre = np.where(inputs_of(points), values[:, : given.shape[1]] - given, np.nan)[:, ports]
        unit = np.broadcast_to(np.where(ports >= self.layout.vm, VOLTAGE_UNIT_PU, self.scale_mw), centre.shape)
        where = (columns >= 0) & judged[:, None]
        distance = np.where(where, np.nan_to_num(np.abs(x[columns] - centre)), 0) / unit
        radius = np.maximum(distance / 2, distance.max(axis=1, initial=0, keepdims=True) / 10) * unit
        review.moves.follow(
            columns[where], centre[where], unit[where], np.where(backed_off[:, None], radius, np.nan)[where]
        )


def _peaks(touches: Sparse, excess: Floats) -> Mask:
    """Those that nothing at their nodes exceeds. A feeder breaks a limit all along, and its worst speaks for it."""
    own, node = touches.nonzero()
    highest = np.full(touches.shape[1], -np.inf)
    np.fmax.at(highest, node, excess[own])
    return np.bincount(own, highest[node] > excess[own], len(excess)) == 0
