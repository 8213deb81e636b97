"""The cost tables: straight pieces exactly, convex or not, and quadratic terms by tangents that are refined."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from pp_reserve.arrays import Expressions, Floats, Integers, Mask, colours
from pp_reserve.model.operation import Operation
from pp_reserve.solver.conic import ConicProgram
from pp_reserve.solver.presolve import Cone, Entries
from pp_reserve.solver.program import Kind, Program, is_variable, numbers
from pp_reserve.solver.rows import Linear
from pp_reserve.solver.solution import Solution
from pp_reserve.system.curves import Curve
from pp_reserve.system.products import expected_p_mw
from pp_reserve.system.system import Dispatch

FIRST_TANGENTS = 5
# Ranges that differ little make a search very long. So a curve that is within this share of its convex hull gets
# binaries only in a plan that needs no more than so many.
NEARLY_CONVEX, MOST_RANGE_BINARIES = 0.05, 48


def curve_costs(op: Operation, wanted: Mask) -> Expressions:
    """Step x element: the hourly cost on its curve, where wanted. The expected calls of its sales count."""
    elements, dispatch = op.system.elements, replace(op.dispatch, p_mw=expected_p_mw(op.system, op.dispatch))
    cost = np.full(wanted.shape, 0.0, dtype=object)
    low, high = op.limited(elements.p_min_mw), op.limited(elements.p_max_mw)
    quadratic = np.zeros(wanted.shape)
    hulls = _hulls(op, dispatch, wanted & is_variable(dispatch.p_mw), low, high)
    for element in np.flatnonzero([curve is not None for curve in elements.curve]):
        curve, moves = elements.curve[element], is_variable(dispatch.p_mw[:, element])
        where = wanted[:, element] & ~moves
        cost[where, element] = curve(
            dispatch.p_mw[where, element].astype(float), dispatch.on[where, element].astype(float)
        )
        if (where := wanted[:, element] & moves).any():
            cost[where, element] = on_pieces(
                op.program,
                hulls.get(int(element), curve),
                dispatch.p_mw[where, element],
                dispatch.on[where, element],
                low[where, element].min(),
                high[where, element].max(),
            )
            quadratic[where, element] = curve.quadratic
    price, units = op.system.units.cost_per_mwh, op.system.columns("units")
    where = wanted[:, units] & (price != 0)
    cost[:, units][where] += price[where] * dispatch.p_mw[:, units][where]
    if (where := quadratic > 0).any():
        (step, column), factor = np.nonzero(where), quadratic[where] * op.step_h * op.weight
        group = colours(step, elements.bus[column], factor, low[where], high[where])
        squares = Squares(op, factor, dispatch.p_mw[where], dispatch.on[where], low[where], high[where], group)
        op.program.generators.append(squares)
        op.program.curved.append(squares)
        cost[where] += quadratic[where] * squares.size * squares.square
    return cost


def _hulls(op: Operation, dispatch: Dispatch, moving: Mask, low: Floats, high: Floats) -> dict[int, Curve]:
    """By element: the convex hulls that stand in for curves. The program learns what they leave out of the cost."""
    curves, found, binaries = op.system.elements.curve, {}, 0
    for element in np.flatnonzero(curves.astype(bool) & moving.any(axis=0)).tolist():
        curve, where = curves[element], moving[:, element]
        span = low[where, element].min(), high[where, element].max()
        if curve.breaks_mw and (falls := len(curve.convex_ranges(*span)) - 1):
            hull, p_mw = curve.hull(*span), curve.corners(*span)
            binaries += falls * len(op.whole.horizon)
            if (curve(p_mw) - hull(p_mw) <= NEARLY_CONVEX * np.abs(curve(p_mw))).all():
                found[element] = hull
    # An edge of a band is paid only where it is the dearer. Scenarios and periods are many to one program.
    if op.follows or (binaries <= MOST_RANGE_BINARIES and op.weight == 1):
        return {}
    for element, hull in found.items():
        read = op.program.linear(np.array([dispatch.p_mw, dispatch.on])[:, moving[:, element], element])
        op.program.unpaid.append(partial(_unpaid, curves[element].plus(hull, -1.0), read, op.step_h * op.weight))
    return found


def _unpaid(above_hull: Curve, read: Linear, hours: float, x: Floats) -> float:
    p_mw, on = read(x)
    return hours * float(on @ above_hull(p_mw / on.clip(1e-9)).clip(0))


def on_pieces(
    program: Program, curve: Curve, p_mw: Expressions, on: Expressions, low_mw: float, high_mw: float
) -> Expressions:
    """At least the curve's value without its quadratic term. Scaling the intercepts by "on" keeps it tight."""
    if len(ranges := curve.convex_ranges(low_mw, high_mw)) > 1:
        return _in_one_range(program, curve, p_mw, on, ranges)
    slopes, intercepts = curve.lines(low_mw, high_mw)
    value = float(slopes[0]) * p_mw + float(intercepts[0]) * on if intercepts[0] else float(slopes[0]) * p_mw
    if len(slopes) == 1:
        return value
    extra = program.variables("above_first_piece", 0, np.inf, np.ones(len(p_mw), dtype=bool))
    later = (slopes[1:] - slopes[0]) * p_mw[:, None] + (intercepts[1:] - intercepts[0]) * on[:, None]
    program.at_most("curve_piece", later, extra[:, None])
    return value + extra


def _in_one_range(
    program: Program, curve: Curve, p_mw: Expressions, on: Expressions, ranges: list[tuple[float, float]]
) -> Expressions:
    """Binaries choose among the ranges in which the curve is convex. Relaxed, this is its convex hull."""
    low_mw, high_mw = np.array(ranges).T
    everywhere = np.ones((len(p_mw), len(ranges)), dtype=bool)
    is_in = program.variables("curve_range", 0, 1, everywhere[:, 1:], kind=Kind.INTEGER)
    columns = program.column_numbers(on)
    is_whole = np.isin(numbers(on, np.nan), (0, 1))
    is_whole[columns >= 0] = program.kind[columns[columns >= 0]] == Kind.INTEGER
    if is_whole.all():
        share = np.column_stack([on - is_in.sum(axis=1), is_in])
        program.at_most("curve_one_range", is_in.sum(axis=1), on)
    else:  # "on" is the share of a candidate that is built
        share = program.variables("curve_range_share", 0, 1, everywhere, kind=Kind.RATIO)
        program.equal("curve_range_shares", share.sum(axis=1), on)
        program.at_most("curve_one_range", share, np.column_stack([1 - is_in.sum(axis=1), is_in]))
    part_mw = program.variables("curve_range_mw", low_mw.clip(None, 0), high_mw.clip(0), everywhere)
    program.equal("curve_range_sum", part_mw.sum(axis=1), p_mw)
    program.at_most("curve_range_minimum", low_mw * share, part_mw)
    program.at_most("curve_range_maximum", part_mw, high_mw * share)
    parts = [on_pieces(program, curve, part_mw[:, own], share[:, own], *span) for own, span in enumerate(ranges)]
    return np.asarray(np.sum(parts, axis=0))


class Squares:
    """p² for each p, which costs `factor`. HiGHS has no mixed-integer quadratic solver, so tangents stand in.

    A `group` is equal units at one bus in one step. They share their tangents, or a search would swap them for ever.
    """

    def __init__(
        self,
        op: Operation,
        factor: Floats,
        p_mw: Expressions,
        on: Expressions,
        low: Floats,
        high: Floats,
        group: Integers,
    ) -> None:
        self.program, self.factor, self.p, self.on, self.group = op.program, factor, p_mw, on, group
        # In units of the net's size, so that the rows are scaled like those of powers.
        self.size = self.program.scale
        everywhere = np.ones(len(p_mw), dtype=bool)
        self.square = self.program.variables("square", 0, np.inf, everywhere)
        self.read, self.gap = self.program.linear(np.array([p_mw, self.square])), op.options.gap
        self.largest_mw = np.maximum(-low, high).clip(1e-6 * self.size, self.size)
        self.newest_mw = np.zeros(len(p_mw))  # where each has its latest tangent
        self.ids: list[Integers] = []
        low, high = np.maximum(low, np.minimum(high, 0) - 2 * self.size), np.minimum(high, low.clip(0) + 2 * self.size)
        for share in np.linspace(0, 1, FIRST_TANGENTS):
            self._add_tangents(everywhere, low + share * (high - low))

    def refine(self, solution: Solution) -> bool:
        if solution.interior:
            return False
        p_mw, square = self.read(solution.x)
        missing = np.maximum(p_mw**2 - square * self.size, 0)
        # Far below the gap, since the flat bottom of a parabola would leave the powers and prices loose.
        allowed = max(self.gap / 100, 1e-9) * max(abs(solution.objective), float(self.factor @ p_mw**2))
        # Below the second bound the solver's own tolerance would hide a new tangent.
        where = (self.factor * missing > allowed / len(p_mw)) & (missing > 3e-7 * self.size * min(self.size / 16, 1))
        if self.factor @ missing <= allowed or not where.any():
            return False
        for side in (-0.5, 0, 0.5):
            self._add_tangents(where, p_mw + side * np.sqrt(missing))
        return True

    @cached_property
    def _cones(self) -> Linear:
        """p² ≤ size·square·on, with sides that are as large as the element."""
        square, on = self.size / self.largest_mw * self.square, self.largest_mw * self.on
        return self.program.linear(np.column_stack([square + on, square - on, 2 * self.p]))

    def restate(self, conic: ConicProgram) -> None:
        conic.require(Cone.SECOND_ORDER, Entries.of(-self._cones.matrix), self._cones.constant.ravel())
        conic.dropped += self.ids
        conic.unit[self.program.column_numbers(self.square)] = self.largest_mw**2 / self.size

    def keep_tangents(self, x: Floats) -> None:
        p_mw, square = self.read(x)
        # With a unit partly on, the tangent is at its output when on.
        where = np.abs(p_mw) > 1e-6 * self.size
        at_mw = square * self.size / np.where(where, p_mw, 1)
        self._add_tangents(where & (np.abs(at_mw - self.newest_mw) > 1e-6 * self.size), at_mw)

    def _add_tangents(self, where: Mask, at_mw: Floats) -> None:
        group, at = self.group[where], at_mw[where]
        first = np.unique(colours(group, np.round(at / (1e-6 * self.size))), return_index=True)[1]
        members = sparse.csr_array((np.ones(len(where)), (self.group, np.arange(len(where)))))[group[first]]
        own, at = members.indices, at[first].repeat(np.diff(members.indptr))
        self.newest_mw[own] = at
        tangent = 2 * at / self.size * self.p[own] + -(at**2) / self.size * self.on[own]
        self.ids.append(self.program.at_most("cost_tangent", tangent, self.square[own]).ids)
