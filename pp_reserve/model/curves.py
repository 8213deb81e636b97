"""The cost tables: straight pieces exactly, and quadratic terms by tangents that are refined."""

from __future__ import annotations

import numpy as np

from pp_reserve.model.operation import Operation
from pp_reserve.model.program import Program, is_variable
from pp_reserve.model.solver import Solution, Solver
from pp_reserve.system.arrays import Array
from pp_reserve.system.curves import Curve

FIRST_TANGENTS = 5


def curve_costs(op: Operation, wanted: Array) -> Array:
    """Step x element: the hourly cost on its curve, where wanted."""
    e, d = op.system.elements, op.dispatch
    cost = np.full(wanted.shape, 0.0, dtype=object)
    low, high = op.limited(e.p_min_mw), op.limited(e.p_max_mw)
    quadratic = np.zeros(wanted.shape)
    for i in np.flatnonzero([curve is not None for curve in e.curve]):
        curve, moves = e.curve[i], is_variable(d.p_mw[:, i])
        k = wanted[:, i] & ~moves
        cost[k, i] = curve(d.p_mw[k, i].astype(float), d.on[k, i].astype(float))
        if (k := wanted[:, i] & moves).any():
            cost[k, i] = on_pieces(op.program, curve, d.p_mw[k, i], d.on[k, i], low[k, i].min(), high[k, i].max())
            quadratic[k, i] = curve.quadratic
    if (k := quadratic > 0).any():
        squares = Squares(op, quadratic[k] * op.step_h * op.weight, d.p_mw[k], d.on[k], low[k], high[k])
        op.program.refiners.append(squares)
        cost[k] += quadratic[k] * squares.size * squares.square
    return cost


def on_pieces(program: Program, curve: Curve, p: Array, on: Array, low_mw: float, high_mw: float) -> Array:
    """At least the curve's value without its quadratic term. Scaling the intercepts by "on" keeps it tight."""
    slopes, intercepts = curve.lines(low_mw, high_mw)
    value = float(slopes[0]) * p + float(intercepts[0]) * on if intercepts[0] else float(slopes[0]) * p
    if len(slopes) == 1:
        return value
    extra = program.variables("above_first_piece", 0, np.inf, np.ones(len(p), dtype=bool))
    later = (slopes[1:] - slopes[0]) * p[:, None] + (intercepts[1:] - intercepts[0]) * on[:, None]
    program.at_most("curve_piece", later, extra[:, None])
    return value + extra


class Squares:
    """p² for each p, which costs `factor`. HiGHS has no mixed-integer quadratic solver, so tangents stand in."""

    linearises = False

    def __init__(self, op: Operation, factor: Array, p: Array, on: Array, low: Array, high: Array) -> None:
        self.program, self.factor, self.p, self.on = op.program, factor, p, on
        # In units of the net's size, so that the rows are scaled like those of powers.
        self.size = self.program.scale_mw
        everywhere = np.ones(len(p), dtype=bool)
        self.square = self.program.variables("square", 0, np.inf, everywhere)
        self.read = self.program.linear(np.array([p, self.square]))
        low, high = np.maximum(low, np.minimum(high, 0) - 2 * self.size), np.minimum(high, low.clip(0) + 2 * self.size)
        for share in np.linspace(0, 1, FIRST_TANGENTS):
            self._add_tangents(everywhere, low + share * (high - low))

    def refine(self, solution: Solution, solver: Solver) -> bool:
        p, square = self.read(solution.x)
        missing = np.maximum(p**2 - square * self.size, 0)
        # Far below the gap, since the flat bottom of a parabola would leave the powers and prices loose.
        allowed = max(solver.options.gap / 100, 1e-9) * max(abs(solution.objective), float(self.factor @ p**2))
        # Below the second bound the solver's own tolerance would hide a new tangent.
        k = (self.factor * missing > allowed / len(p)) & (missing > 3e-7 * self.size * min(self.size / 16, 1))
        if self.factor @ missing <= allowed or not k.any():
            return False
        for side in (-0.5, 0, 0.5):
            self._add_tangents(k, p + side * np.sqrt(missing))
        return True

    def _add_tangents(self, k: Array, at_mw: Array) -> None:
        at = at_mw[k]
        self.program.at_most(
            "cost_tangent", 2 * at / self.size * self.p[k] + -(at**2) / self.size * self.on[k], self.square[k]
        )
