"""An element's hourly cost, or the fuel that it burns in an hour, as a function of its power."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pp_reserve.arrays import Floats


@dataclass(frozen=True)
class Curve:
    """constant·on + quadratic·p² + the integral of the slopes from 0 MW. The outer slopes run on without end."""

    constant: float = 0.0
    quadratic: float = 0.0
    slopes: tuple[float, ...] = (0.0,)
    breaks_mw: tuple[float, ...] = ()

    @classmethod
    def through(cls, p_mw: Floats, values: Floats) -> Curve:
        """Straight from point to point."""
        slopes = np.diff(values) / np.diff(p_mw)
        level = cls(0.0, 0.0, tuple(slopes.tolist()), tuple(p_mw[1:-1].tolist()))
        return cls(float(values[0] - level(p_mw[0])), 0.0, level.slopes, level.breaks_mw)

    def plus(self, other: Curve, factor: float) -> Curve:
        """This curve and so many times the other."""
        breaks_mw = np.union1d(self.breaks_mw, other.breaks_mw)
        own, added = (
            np.array(curve.slopes)[np.searchsorted(curve.breaks_mw, [*breaks_mw, np.inf])] for curve in (self, other)
        )
        constant, quadratic = self.constant + factor * other.constant, self.quadratic + factor * other.quadratic
        return Curve(constant, quadratic, tuple((own + factor * added).tolist()), tuple(breaks_mw.tolist()))

    def scaled(self, share: float) -> Curve:
        """That of an element of this share of the size."""
        quadratic = self.quadratic / share if share > 0 else 0.0
        return Curve(self.constant * share, quadratic, self.slopes, tuple(at * share for at in self.breaks_mw))

    def __call__(self, p_mw: Floats, on: Floats | float = 1.0) -> Floats:
        cost = self.constant * on + self.quadratic * p_mw**2 + self.slopes[0] * p_mw
        for at_mw, rise in zip(self.breaks_mw, np.diff(self.slopes), strict=True):
            cost = cost + rise * (np.maximum(p_mw, at_mw) - max(0.0, at_mw))
        return cost

    def marginal(self, p_mw: Floats | float) -> Floats:
        """What one more MWh costs at this power."""
        return np.asarray(np.array(self.slopes)[np.searchsorted(self.breaks_mw, p_mw)] + 2 * self.quadratic * p_mw)

    def corners(self, low_mw: float, high_mw: float) -> Floats:
        """These two powers, and the breaks between them."""
        return np.array([low_mw, *(at for at in self.breaks_mw if low_mw + 1e-9 < at < high_mw - 1e-9), high_mw])

    def lines(self, low_mw: float, high_mw: float) -> tuple[Floats, Floats]:
        """Slope and intercept of each straight piece between two powers, the quadratic term left out."""
        edges = self.corners(low_mw, high_mw)
        middle = (edges[:-1] + edges[1:]) / 2
        slope = np.array(self.slopes)[np.searchsorted(self.breaks_mw, middle)]
        return slope, self(middle) - self.quadratic * middle**2 - slope * middle

    def convex_between(self, low_mw: float, high_mw: float) -> bool:
        return self.quadratic >= 0 and len(self.convex_ranges(max(low_mw, -1e9), min(high_mw, 1e9))) == 1

    def convex_ranges(self, low_mw: float, high_mw: float) -> list[tuple[float, float]]:
        """The span between two powers, divided wherever the slope falls."""
        slope, _ = self.lines(low_mw, high_mw)
        falls = np.diff(slope) < -1e-9 * (1 + np.abs(slope[1:]))
        return list(pairwise([low_mw, *self.corners(low_mw, high_mw)[1:-1][falls].tolist(), high_mw]))

    def hull(self, low_mw: float, high_mw: float) -> Curve:
        """The highest convex curve of straight pieces that is nowhere above these, between two powers."""
        p_mw = self.corners(low_mw, high_mw)
        values = self(p_mw) - self.quadratic * p_mw**2
        while (falls := np.diff(np.diff(values) / np.diff(p_mw)) < 0).any():
            p_mw, values = (np.delete(own, 1 + np.flatnonzero(falls)) for own in (p_mw, values))
        return replace(Curve.through(p_mw, values), quadratic=self.quadratic)

    def line_above(self, high_mw: float) -> tuple[float, float]:
        """Slope and intercept of a line that a curve of straight pieces never exceeds, from 0 MW to this power."""
        p_mw = self.corners(0.0, high_mw)
        values = self(p_mw)
        slope = float((values[-1] - values[0]) / high_mw)
        return slope, float((values - slope * p_mw).max())

    def line_below(self, high_mw: float) -> tuple[float, float]:
        """Likewise one that it never falls below. For a curve that is nowhere negative, neither is the intercept."""
        p_mw = self.corners(0.0, high_mw)
        values = self(p_mw)
        slope = float(min((values[-1] - values[0]) / high_mw, (values[1:] / p_mw[1:]).min()))
        return slope, max(float((values - slope * p_mw).min()), 0.0)
