"""The cost tables: straight pieces exactly, and quadratic terms by tangents that are refined."""

from __future__ import annotations

import numpy as np

from pp_reserve.model.operation import Operation
from pp_reserve.model.program import is_variable
from pp_reserve.model.solver import Solution, Solver
from pp_reserve.system.arrays import Array

FIRST_TANGENTS = 5


def add_cost_curves(op: Operation) -> None:
    program, e, d = op.program, op.system.elements, op.dispatch
    priced = [i for i, curve in enumerate(e.curve) if curve is not None and e.available[:, i].any()]
    if not priced or not op.weight:
        return
    low, high = op.limited(e.p_min_mw), op.limited(e.p_max_mw)
    moves = np.zeros_like(e.available)
    moves[:, priced] = is_variable(d.p_mw[:, priced])
    quadratic, slope, constant = np.zeros((3, len(e)))
    for i in priced:
        curve, k = e.curve[i], moves[:, i]
        program.offset += op.weight * op.step_h * curve(d.p_mw[~k, i].astype(float), d.on[~k, i].astype(float)).sum()
        if not k.any():
            continue
        quadratic[i] = curve.quadratic
        slopes, intercepts = curve.lines(low[k, i].min(), high[k, i].max())
        slope[i], constant[i] = slopes[0], intercepts[0]
        if len(slopes) > 1:
            # What the later pieces cost above the first. Scaling the intercepts by "on" keeps the relaxation tight.
            p, on = d.p_mw[k, i, None], d.on[k, i, None]
            extra = program.variables("piecewise_cost", 0, np.inf, np.ones(p.shape, dtype=bool))
            program.at_most("cost_piece", (slopes[1:] - slopes[0]) * p + (intercepts[1:] - intercepts[0]) * on, extra)
            op.pay_hourly(1.0, extra)
    op.pay_hourly(slope * moves, d.p_mw)
    op.pay_hourly(constant * moves, d.on)
    if (k := moves & (quadratic > 0)).any():
        factor = np.broadcast_to(quadratic, k.shape)[k]
        program.refiners.append(Squares(op, factor * op.step_h * op.weight, d.p_mw[k], d.on[k], low[k], high[k]))


class Squares:
    """Pays factor·p² for each p. HiGHS has no mixed-integer quadratic solver, so tangents stand in."""

    linearises = False

    def __init__(self, op: Operation, factor: Array, p: Array, on: Array, low: Array, high: Array) -> None:
        self.program, self.factor, self.p, self.on = op.program, factor, p, on
        # In units of the net's size, so that the rows are scaled like those of powers.
        self.size = self.program.scale_mw
        everywhere = np.ones(len(p), dtype=bool)
        self.square = self.program.variables("square", 0, np.inf, everywhere)
        self.program.pay(factor * self.size, self.square)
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
