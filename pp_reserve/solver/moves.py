"""Move limits: how far the power flow's inputs may go from where it was last linearised.

Tangents alone make a plan jump between two corners for ever. A variable that turns back has its limit halved, and
one that keeps pressing on has it raised.
"""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask

SMALLEST = 1e-5


class MoveLimits:
    """All distances are in each variable's own `unit`, so that powers and voltages share one measure."""

    def __init__(self) -> None:
        self.release()

    def release(self) -> None:
        """Drop every limit."""
        self.centre: Floats = np.empty(0)
        self.unit: Floats = np.empty(0)
        self.radius: Floats = np.empty(0)
        self.last: Floats = np.empty(0)
        self.guards: Mask = np.empty(0, dtype=bool)
        self.cap, self.largest = np.inf, 0.0
        self.boxes: list[tuple[Integers, Floats]] = []  # columns, and how far from 0 each may be

    @property
    def active(self) -> bool:
        return bool(np.isfinite(self._reach()).any())

    def follow(self, columns: Integers, values: Floats, unit: Floats, radius: Floats) -> None:
        """Centre these columns on new values. A value of NaN frees its column, and a radius of NaN adapts itself."""
        if (more := int(columns.max(initial=-1)) + 1 - len(self.centre)) > 0:
            for name, start in (
                ("centre", np.nan),
                ("unit", 1.0),
                ("radius", np.inf),
                ("last", 0.0),
                ("guards", False),
            ):
                setattr(self, name, np.append(getattr(self, name), np.full(more, start)))
        move = np.nan_to_num(values - self.centre[columns]) / unit
        move[np.abs(move) < 1e-9] = 0
        now, trend = self.radius[columns], move * self.last[columns]
        now = np.where((trend > 0) & (np.abs(move) > 0.99 * now), 1.5 * now, now)
        # A small step back after a long stride is a correction, not a swing, and must not freeze the variable.
        swing = np.maximum(np.abs(move), np.minimum(now, np.abs(self.last[columns])) / 2)
        now = np.where(trend < 0, np.maximum(swing / 2, SMALLEST), now)
        self.radius[columns] = np.where(np.isnan(radius), now, radius / unit)
        self.guards[columns] |= ~np.isnan(radius)
        self.last[columns] = np.where(move != 0, move, self.last[columns])
        self.centre[columns], self.unit[columns] = values, unit
        self.largest = max(self.largest, float(np.abs(move).max(initial=0)))

    def end_round(self, factor: float | None) -> None:
        """With a factor below 1, every limit becomes at most that share of the round's largest move."""
        if factor is not None and self.largest > 0:
            self.cap = factor * (min(self.cap, self.largest) if factor < 1 else self.cap)
        self.largest = 0.0

    def free(self, columns: Mask) -> None:
        """Forget the swings of these, given as a mask. A limit that keeps a power flow from diverging stays."""
        self.radius[columns[: len(self.radius)] & ~self.guards] = np.inf

    def widen(self, factor: float) -> None:
        self.radius = self.radius * factor
        self.cap *= factor

    def binding(self, x: Floats) -> bool:
        distance = np.abs(x[: len(self.centre)] - self.centre)
        return bool((distance > 0.999 * self._reach()).any())

    def narrow(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """These bounds, cut down to the move limits and the boxes."""
        reach, known = self._reach(), slice(len(self.centre))
        centre = np.clip(np.nan_to_num(self.centre), lower[known], upper[known])
        lower, upper = lower.copy(), upper.copy()
        lower[known] = np.maximum(lower[known], centre - reach)
        upper[known] = np.minimum(upper[known], centre + reach)
        for columns, most in self.boxes:
            low, high = lower[columns], upper[columns]
            lower[columns], upper[columns] = np.clip(-most, low, high), np.clip(most, low, high)
        return lower, upper

    def _reach(self) -> Floats:
        return np.where(np.isnan(self.centre), np.inf, np.minimum(self.radius, self.cap) * self.unit)
