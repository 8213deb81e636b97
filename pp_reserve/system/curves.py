"""An element's hourly cost as a function of its power."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats


@dataclass(frozen=True)
class Curve:
    """constant·on + quadratic·p² + the integral of the slopes from 0 MW. The outer slopes run on without end."""

    constant: float = 0.0
    quadratic: float = 0.0
    slopes: tuple[float, ...] = (0.0,)
    breaks_mw: tuple[float, ...] = ()

    def __call__(self, p_mw: Floats, on: Floats | float = 1.0) -> Floats:
        cost = self.constant * on + self.quadratic * p_mw**2 + self.slopes[0] * p_mw
        for at_mw, rise in zip(self.breaks_mw, np.diff(self.slopes), strict=True):
            cost = cost + rise * (np.maximum(p_mw, at_mw) - max(0.0, at_mw))
        return cost

    def marginal(self, p_mw: Floats | float) -> Floats:
        """What one more MWh costs at this power."""
        return np.asarray(np.array(self.slopes)[np.searchsorted(self.breaks_mw, p_mw)] + 2 * self.quadratic * p_mw)

    def lines(self, low_mw: float, high_mw: float) -> tuple[Floats, Floats]:
        """Slope and intercept of each straight piece between two powers, the quadratic term left out."""
        edges = np.array([low_mw, *(at for at in self.breaks_mw if low_mw + 1e-9 < at < high_mw - 1e-9), high_mw])
        middle = (edges[:-1] + edges[1:]) / 2
        slope = np.array(self.slopes)[np.searchsorted(self.breaks_mw, middle)]
        return slope, self(middle) - self.quadratic * middle**2 - slope * middle

    def convex_between(self, low_mw: float, high_mw: float) -> bool:
        slope, _ = self.lines(max(low_mw, -1e9), min(high_mw, 1e9))
        return self.quadratic >= 0 and bool((np.diff(slope) >= -1e-9 * (1 + np.abs(slope[1:]))).all())
