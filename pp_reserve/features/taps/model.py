"""Tap positions as variables, in a solve that proposes them or bounds what they could save.

Every result of the power flow moves in a straight line with each position. The plan itself is then made with the
positions fixed, on the true network. The same variables act in the contingencies that join the program.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats, Integers, Mask, Sparse, previous
from pp_reserve.features.taps.data import FreeTaps
from pp_reserve.model.operation import Operation
from pp_reserve.physics.flow.power_flow import Flow, power_flow
from pp_reserve.physics.flow.sensitivities import Outputs
from pp_reserve.solver.program import Kind
from pp_reserve.system.system import Dispatch, System

FAINT = 1e-9


class TapSlopes(NamedTuple):
    """For the points of one grid state."""

    columns: Integers  # point x change: a group's, in one direction or in both
    slope: Sparse  # (point, output) x change
    outputs: int

    def of(self, point: Integers, output: Integers) -> Floats:
        return np.asarray(self.slope[point * self.outputs + output].toarray())

    def shift(self, x: Floats) -> Floats:
        """Point x output."""
        cells = self.slope.tocoo()
        moved = cells.data * x[self.columns][cells.row // self.outputs, cells.col]
        return np.bincount(cells.row, moved, cells.shape[0]).astype(float).reshape(-1, self.outputs)


class TapModel:
    def __init__(self, op: Operation, free: FreeTaps, keeps_q: Mask) -> None:
        self.program = program = op.program
        self.free = free
        self.steps = steps = op.first_step + np.arange(len(op.system.horizon))
        around, everywhere = free.around[steps], np.ones((len(steps), free.around.shape[1]), dtype=bool)
        low, high = free.low[steps] - around, free.high[steps] - around
        if free.are_whole:
            # Each direction has its own slopes, so the next position up and the next one down are both exact.
            up, down, rises = (
                program.variables(name, least, most, everywhere, kind=Kind.INTEGER)
                for name, least, most in (("tap_rise", 0, high), ("tap_fall", low, 0), ("tap_rises", 0, 1))
            )
            for left, right in ((rises, up), (up, high * rises), (low * (1 - rises), down)):
                program.at_most("tap_direction", left, right)
            changes, ways = [up, down], [np.sign(high), np.sign(low)]
        else:
            changes = [program.variables("tap_change", low, high, everywhere, kind=Kind.RATIO)]
            ways = [np.where(high > 0, 1.0, -1.0)]
        change = np.sum(changes, axis=0)
        moves = program.variables("tap_moves", 0, np.inf, everywhere, kind=Kind.RATIO)
        before = previous(around + change, free.proposed[steps[0] - 1] if steps[0] else free.initial)
        for direction in (1, -1):
            program.at_most("tap_moves", direction * (around + change - before), moves)
        position, follows = around + change, free.leader[steps] != np.arange(around.shape[1])
        program.equal(
            "taps_in_parallel", position[follows], np.take_along_axis(position, free.leader[steps], 1)[follows]
        )
        op.pay(free.move_cost, moves)
        self.columns, self._moves = program.column_numbers(np.hstack(changes)), program.column_numbers(moves)
        self.dispatch, self._way, self._system = free.dispatch.take(steps), np.hstack(ways), op.system
        self._systems = {(around + 0.0).tobytes(): op.system}
        self._moved = [self._at(around + way * own) for way in ways for own in np.eye(around.shape[1])]
        self.slopes = self.slopes_of(op.system, np.arange(len(steps)), lambda moved: moved, self.dispatch, keeps_q)

    def system_at(self, x: Floats) -> System:
        """At the whole positions that are nearest to this solution's."""
        return self._at(np.round(self._positions(x)))

    def _at(self, positions: Floats) -> System:
        if (key := (positions + 0.0).tobytes()) not in self._systems:
            self._systems[key] = self.free.system_at(self._system, self.steps, positions + 0.0)
        return self._systems[key]

    def _positions(self, x: Floats) -> Floats:
        around = self.free.around[self.steps]
        return np.asarray(around + x[self.columns].reshape(len(around), -1, around.shape[1]).sum(axis=1))

    def propose(self, x: Floats) -> float:
        """Returns what the objective pays for the moves."""
        self.free.proposed[self.steps] = self._positions(x)
        return float((self.program.cost[self._moves] * x[self._moves]).sum())

    def slopes_of(
        self, system: System, steps: Integers, cases_in: Callable[[System], System], dispatch: Dispatch, keeps_q: Mask
    ) -> dict[int, TapSlopes]:
        """By state of `system`, whose cases lie in these steps, from a power flow one position further on.

        `cases_in` makes the same cases from the operation's system at other positions.
        """
        base = _values(power_flow(system, dispatch, True, keeps_q), 0.0)
        found: dict[int, list[Sparse]] = {}
        for moved, way in zip(map(cases_in, self._moved), self._way[steps].T, strict=True):
            # A shunt's own power counts among the losses, since the balance has that of the present step.
            other = _values(power_flow(moved, dispatch, True, keeps_q), moved.fixed_mw - system.fixed_mw)
            for state in np.unique(system.network.state_of_step).tolist():
                own = np.flatnonzero(system.network.state_of_step == state).tolist()
                slope = np.nan_to_num([np.subtract(other[at], base[at]) * way[at] for at in own if at in base])
                found.setdefault(state, []).append(sparse.csc_array((slope * (np.abs(slope) > FAINT)).reshape(-1, 1)))
        columns = self.columns[steps]
        return {
            state: TapSlopes(columns[own], sparse.hstack(parts, "csr"), parts[0].shape[0] // int(own.sum()))
            for state, parts in found.items()
            for own in [system.network.state_of_step == state]
        }


def _values(flow: Flow, more_loss_mw: Floats | float) -> dict[int, Floats]:
    """By step: every output; NaN where the power flow diverges."""
    return {
        step: np.where(solved, values, np.nan)
        for points in flow.points.values()
        for step, solved, values in zip(
            points.steps.tolist(), points.solved, Outputs.values(points, flow.loss_mw + more_loss_mw), strict=True
        )
    }


HOOKS = None  # the positions are terms in the network's own rows, so `NetworkModel` makes them
