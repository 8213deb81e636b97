"""A machine's reactive limits as a function of its power."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class CapabilityCurve:
    """Straight between its points and level beyond them, as pandapower reads a curve of either style."""

    p_mw: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats

    def __call__(self, p_mw: Floats) -> tuple[Floats, Floats]:
        return np.interp(p_mw, self.p_mw, self.q_min_mvar), np.interp(p_mw, self.p_mw, self.q_max_mvar)

    def piece(self, p_mw: Floats) -> Integers:
        """Counted from 0, the level one before the first point. At an end point it is the inner piece."""
        return np.searchsorted(self.p_mw, p_mw - 1e-9) + ((np.abs(p_mw - self.p_mw[0]) <= 1e-9) & (len(self.p_mw) > 1))

    def line(self, piece: int, side: int) -> tuple[float, float]:
        """Slope and intercept of a piece of the upper (1) or lower (-1) limit."""
        q_mvar = self.q_max_mvar if side > 0 else self.q_min_mvar
        left, right = max(piece - 1, 0), min(piece, len(q_mvar) - 1)
        slope = (q_mvar[right] - q_mvar[left]) / (self.p_mw[right] - self.p_mw[left]) if right > left else 0.0
        return float(slope), float(q_mvar[left] - slope * self.p_mw[left])
