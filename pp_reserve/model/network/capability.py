"""P and Q together stay within each rating and capability curve. Rows are added where a solution needs them."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Integers, Mask
from pp_reserve.model.network.linearised import POWER_AGREEMENT
from pp_reserve.model.operation import Operation
from pp_reserve.model.weights import REACTIVE_WEIGHT
from pp_reserve.solver.parts import Review
from pp_reserve.solver.program import numbers
from pp_reserve.solver.solution import Miss, Solution

# The rating's circle stands as a polygon inside it, with corners on both axes. It gives away 0.008 % at most.
SIDES = 256
# Around a point outside, as shares of the arc that can be seen from it.
SPREAD = np.array([-0.6, -0.2, 0, 0.2, 0.6])
# With up to so many circles, adding sides as they are needed is quick enough.
FEW_CIRCLES = 2500
TOWARDS_FULL_POWER = np.array([0, 0.1, 0.25, 0.5])


class Capability:
    """`where` marks the step x element whose Q is a variable, and `share` is 1 while it runs, times what is built."""

    linearises = False

    def __init__(self, op: Operation, where: Mask, q_mvar: Expressions, share: Expressions, rank: Miss) -> None:
        elements, element = op.system.elements, np.nonzero(where)[1]
        self.program, self.rank = op.program, rank
        self.p, self.q, self.share = op.dispatch.p_mw[where], q_mvar[where], share[where]
        self.sn_mva, self.element, self.curves = elements.sn_mva[element], element, elements.q_curve
        self.read = op.program.linear(np.array([self.p, self.q, self.share]))
        self.sides: Integers = np.empty(0, dtype=int)  # those that have a row, numbered through all places
        self.has_seen_one = False
        self.pieces: set[tuple[int, int, int]] = set()
        op.program.boxed += [self] * bool(np.isfinite(self.sn_mva).sum() > FEW_CIRCLES)
        op.program.refiners.append(self)
        op.program.learns_from_relaxation.append(self)

    def refine(self, solution: Solution, review: Review) -> bool:
        if not self.has_seen_one:
            self.has_seen_one = True  # before the first tangents, nothing ties Q down
            return True
        p_mw, q_mvar, share = self.read(solution.x)
        beyond = np.hypot(p_mw, q_mvar) - np.where(np.isfinite(self.sn_mva), self.sn_mva * share.clip(1e-12), np.inf)
        # What lies beyond is mostly worth no more than a tenth of the power's price.
        review.doubt += 1e5 * self.program.trifle * float(beyond.clip(0).sum())
        return self._add_sides(p_mw, q_mvar, share) | self._add_pieces(p_mw, q_mvar, share)

    def boxes(self, x: Floats) -> list[tuple[Integers, Floats]]:
        """Columns and their largest sizes, which hold each in a rectangle within its circle, around this solution.

        Converters on one bus are alike to a linear program. It shifts P and Q among them from corner to corner, and
        would find every side of every circle in turn.
        """
        p_mw, q_mvar, _ = self.read(x)
        q_column = self.program.column_numbers(self.q)
        places = len(self.q)
        plain = np.isfinite(self.sn_mva) & (q_column >= 0) & (numbers(self.share, 0.0) == 1)
        # Within the polygon too, so that its rows can be left out.
        size_mw, size_mvar, rating = (
            np.abs(p_mw),
            np.abs(q_mvar),
            np.where(plain, self.sn_mva, 0) * np.cos(np.pi / SIDES),
        )
        room = (np.sqrt((2 * rating**2 - (size_mw - size_mvar) ** 2).clip(0)) - size_mw - size_mvar) / 2
        most_mw = np.minimum(size_mw + room.clip(0), rating)
        place, p_column = self.read.matrix[:places].nonzero()
        own = plain[place]
        return [(p_column[own], most_mw[place[own]]), (q_column[plain], np.sqrt(rating**2 - most_mw**2)[plain])]

    def _add_sides(self, p_mw: Floats, q_mvar: Floats, share: Floats) -> bool:
        """The sides of the polygon around each point that lies outside its circle. Whether any is new."""
        rated = np.isfinite(self.sn_mva)
        radius, length = np.where(rated, self.sn_mva, 0) * share.clip(0), np.hypot(p_mw, q_mvar)
        place = np.flatnonzero(rated & (length - radius > POWER_AGREEMENT * self.program.scale))
        seen = np.arccos(radius[place] / length[place])[:, None] * SPREAD
        side = np.floor((np.arctan2(q_mvar, p_mw)[place, None] + seen) / (2 * np.pi) * SIDES).astype(int) % SIDES
        # A solution that is cut off near full P tends to come back nearer to it.
        axis = np.round(side[:, [len(SPREAD) // 2]] / (SIDES // 2)).astype(int) * (SIDES // 2)
        nearer = axis + np.floor((side[:, [len(SPREAD) // 2]] + 0.5 - axis) * TOWARDS_FULL_POWER).astype(int)
        new = np.setdiff1d(place[:, None] * SIDES + np.hstack([side, nearer % SIDES]), self.sides)
        self.sides = np.concatenate([self.sides, new])
        place, angle = new // SIDES, (new % SIDES + 0.5) * 2 * np.pi / SIDES
        factors = np.cos(angle), np.sin(angle), -self.sn_mva[place] * np.cos(np.pi / SIDES)
        self.program.weighted_at_most(
            "apparent_power", self.read, place + len(p_mw) * np.arange(3)[:, None], np.array(factors)
        )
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
            excess = self.program.misses("q_excess_mvar", np.ones(len(rows), dtype=bool), self.rank, REACTIVE_WEIGHT)
            self.program.at_most("capability_curve", np.fromiter(rows, object, len(rows)) - excess, 0.0)
        return bool(rows)
