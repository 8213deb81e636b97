"""Tangents to the limits of many cases, and the set points at which the highest of each case is least."""

from __future__ import annotations

from copy import copy

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.easing.moves import Moves, root
from pp_reserve.physics.relief import Strain

EXCHANGES = 6
# In the units of `Strain`: tangents this close are level, and a case so far inside every limit needs nothing better.
LEVEL, CLEAR = 1e-4, 2e-3


class Limits:
    """The tangents so far. Tangent x case comes first."""

    def __init__(self, cases: int, elements: int) -> None:
        self.offset: Floats = np.empty((0, cases))
        self.place: Integers = np.empty((0, cases), dtype=int)
        self.slope: Floats = np.empty((0, 3, cases, elements))

    def add(self, strain: Strain, slope: Floats, x: Floats, solved: Integers) -> None:
        """A new tangent to a place stands for the old one."""
        kinds = np.flatnonzero(np.isfinite(strain.excess[solved]).any(axis=0))
        offset, slopes = np.full((len(kinds), len(x[0])), -np.inf), np.zeros((len(kinds), *x.shape))
        slopes[:, :, solved] = slope[kinds]
        offset[:, solved] = (strain.excess.T[kinds] - (slopes * x).sum(axis=(1, 3)))[:, solved]
        place = (strain.output * strain.excess.shape[1] + np.arange(strain.excess.shape[1])).T[kinds]
        self.offset[((self.place[:, None] == place) & np.isfinite(offset)).any(axis=1)] = -np.inf
        kept = np.isfinite(self.offset).any(axis=1)
        self.offset, self.place = np.vstack([self.offset[kept], offset]), np.vstack([self.place[kept], place])
        self.slope = np.concatenate([self.slope[kept], slopes])

    def at(self, cases: Integers) -> Limits:
        found = copy(self)
        found.offset, found.slope = self.offset[:, cases], self.slope[:, :, cases]
        return found

    def excess(self, x: Floats) -> Floats:
        return np.asarray(self.offset + np.einsum("tkce,kce->tc", self.slope, x))

    def _mixed(self, weight: Floats) -> Floats:
        return np.asarray(np.einsum("tc,tkce->kce", weight, self.slope))

    def least(self, moves: Moves, x: Floats, wanted: Mask) -> tuple[Floats, Floats, Floats]:
        """Set points near `x` with the least excess, its slopes there, and that excess. Rough for those not wanted."""
        if not len(self.offset):
            return x, 0 * x, np.full(len(x[0]), np.nan)
        weight = 1.0 * (np.arange(len(self.offset))[:, None] == self.excess(x).argmax(axis=0))
        push, cases = moves.push(self._mixed(weight)), np.flatnonzero(wanted)
        for _ in range(EXCHANGES):
            if not cases.size:
                break
            passed = self.at(cases).exchange(moves.at(cases), x[:, cases], weight[:, cases], push[cases])
            weight[:, cases] += passed
            cases = cases[passed.any(axis=0)]
        found, slope = moves.down(x, self._mixed(weight), push)
        return found, slope, self.excess(found).max(axis=0)

    def exchange(self, moves: Moves, x: Floats, weight: Floats, push: Floats) -> Floats:
        """Weight passes from the lowest tangent that has any to the highest, until the two are level."""
        case, tangent, mixed = np.arange(len(push)), np.arange(len(self.offset))[:, None], self._mixed(weight)
        excess = self.excess(moves.down(x, mixed, push)[0])
        rising, falling = excess.argmax(axis=0), np.where(weight > 0, excess, np.inf).argmin(axis=0)
        uneven = excess[rising, case] > np.maximum(excess[falling, case] + LEVEL, -CLEAR)
        passed = (1.0 * (tangent == rising) - (tangent == falling)) * uneven
        if (rows := np.flatnonzero(uneven)).size:
            own, moves, towards = self.at(rows), moves.at(rows), self._mixed(passed)[:, rows]

            def lead(share: Floats) -> Floats:
                found = own.excess(moves.down(x[:, rows], mixed[:, rows] + share[:, None] * towards, push[rows])[0])
                return np.asarray(found[falling[rows], case[: len(rows)]] - found[rising[rows], case[: len(rows)]])

            passed[:, rows] *= root(lead, np.zeros(len(rows)), weight[falling, case][rows], LEVEL / 2)
        return np.asarray(passed)
