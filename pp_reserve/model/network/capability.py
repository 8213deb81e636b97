"""P and Q together stay within each rating and capability curve. Rows are added where a solution needs them."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Integers, Mask
from pp_reserve.model.network.linearised import POWER_AGREEMENT
from pp_reserve.model.operation import Operation
from pp_reserve.model.weights import REACTIVE_WEIGHT
from pp_reserve.solver.conic import ConicProgram
from pp_reserve.solver.presolve import Cone, Entries
from pp_reserve.solver.solution import Rank, Solution

# Linear programs see a rating's circle as sides of a polygon around it. It passes the circle by less than a tolerance.
SIDES = 2**13
# From this share of its rating, an element at an optimum gets its side.
NEAR = 0.99


class Capability:
    """`where` marks the step x element whose Q is a variable, and `share` is 1 while it runs, times what is built."""

    def __init__(self, op: Operation, where: Mask, q_mvar: Expressions, share: Expressions, rank: Rank) -> None:
        elements, element = op.system.elements, np.nonzero(where)[1]
        self.program, self.rank = op.program, rank
        self.p, self.q, self.share = op.dispatch.p_mw[where], q_mvar[where], share[where]
        self.sn_mva, self.element, self.curves = elements.sn_mva[element], element, elements.q_curve
        if rank == Rank.RESERVE:  # or a forecast error on top of a planned power would bind the plan at any cost
            errs = where & (elements.sigma_mw > 0) & (op.program.column_numbers(op.dispatch.p_mw) < 0)
            excess = op.program.slacks("rating_excess_mva", errs & np.isfinite(elements.sn_mva), rank, REACTIVE_WEIGHT)
            self.share = self.share + excess[where] / self.sn_mva.clip(1e-9, op.system.ceiling_mw)
        self.read = op.program.linear(np.array([self.p, self.q, self.share]))
        self.sides: Integers = np.empty(0, dtype=int)  # those that have a row, numbered through all places
        self.pieces: set[tuple[int, int, int]] = set()
        self.ids: list[Integers] = []
        rated = np.flatnonzero(np.isfinite(self.sn_mva))
        rows = (rated[:, None] + len(self.q) * np.array([2, 0, 1])).ravel()
        factor = np.column_stack([self.sn_mva[rated], np.ones((len(rated), 2))]).ravel()
        row, column, value = Entries.of(self.read.matrix[rows])
        self._cones = Entries(row, column, -factor[row] * value), self.read.constant.ravel()[rows] * factor
        op.program.curved.append(self)
        op.program.generators.append(self)
        op.program.learns_from_relaxation.append(self)

    def refine(self, solution: Solution) -> bool:
        p_mw, q_mvar, share = self.read(solution.x)
        beyond = np.hypot(p_mw, q_mvar) - self._radius(share) > POWER_AGREEMENT * self.program.scale
        return self._add_sides(p_mw, q_mvar, share, beyond & (not solution.interior)) | self._add_pieces(
            p_mw, q_mvar, share
        )

    def restate(self, conic: ConicProgram) -> None:
        conic.require(Cone.SECOND_ORDER, *self._cones)
        conic.dropped += self.ids

    def keep_tangents(self, x: Floats) -> None:
        p_mw, q_mvar, share = self.read(x)
        self._add_sides(p_mw, q_mvar, share, np.hypot(p_mw, q_mvar) > NEAR * self._radius(share.clip(1e-4)))

    def _radius(self, share: Floats) -> Floats:
        return self.sn_mva * share.clip(1e-12)

    def _add_sides(self, p_mw: Floats, q_mvar: Floats, share: Floats, where: Mask) -> bool:
        """The side nearest to each point, and the one at its Q, which a short step keeps. Whether any is new."""
        place, p_mw, q_mvar = np.flatnonzero(where), p_mw[where], q_mvar[where]
        radius = self._radius(share)[where]
        most_mw = np.sqrt((radius**2 - q_mvar**2).clip((radius * 2 * np.pi / SIDES) ** 2))
        angles = np.arctan2(q_mvar, [p_mw, np.clip(p_mw, -most_mw, most_mw)])
        new = np.setdiff1d(place * SIDES + np.round(angles / (2 * np.pi) * SIDES).astype(int) % SIDES, self.sides)
        self.sides = np.concatenate([self.sides, new])
        place, angle = new // SIDES, new % SIDES * 2 * np.pi / SIDES
        terms, factors = (
            place + len(self.q) * np.arange(3)[:, None],
            [np.cos(angle), np.sin(angle), -self.sn_mva[place]],
        )
        self.ids.append(self.program.weighted_at_most("apparent_power", self.read, terms, np.round(factors, 12)).ids)
        return bool(new.size)

    def _add_pieces(self, p_mw: Floats, q_mvar: Floats, share: Floats) -> bool:
        """The straight piece of a curve that a point lies beyond. It holds at every P, which is safe if not convex."""
        rows = []
        for element in np.unique(self.element):
            if (curve := self.curves[element]) is None:
                continue
            own = np.flatnonzero((self.element == element) & (share > 1e-6))
            at_mw = p_mw[own] / share[own]
            for side, limit in zip((-1, 1), curve(at_mw), strict=True):
                beyond = side * (q_mvar[own] - limit * share[own]) > POWER_AGREEMENT * self.program.scale
                for place, piece in zip(own[beyond].tolist(), curve.piece(at_mw[beyond]).tolist(), strict=True):
                    if (place, side, piece) not in self.pieces:
                        self.pieces.add((place, side, piece))
                        slope, intercept = curve.line(piece, side)
                        rows.append(side * (self.q[place] - slope * self.p[place] - intercept * self.share[place]))
        if rows:
            excess = self.program.slacks("q_excess_mvar", np.ones(len(rows), dtype=bool), self.rank, REACTIVE_WEIGHT)
            self.program.at_most("capability_curve", np.fromiter(rows, object, len(rows)) - excess, 0.0)
        return bool(rows)
