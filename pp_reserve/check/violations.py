"""The checker's list of findings."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Integers, Labels, Mask
from pp_reserve.system.system import System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE


class Violations:
    def __init__(self, times: pd.Index, tolerance_mw: float) -> None:
        self.times, self.tolerance_mw = times, tolerance_mw
        self.prefix, self.cases = "", np.empty(0)
        self.found: list[tuple[str, Any, str, float]] = []  # rule, time or case, element and amount

    @classmethod
    def of(cls, system: System) -> Violations:
        return cls(system.horizon.times, RELATIVE_TOLERANCE * system.scale_mw)

    @classmethod
    def of_cases(cls, count: int, tolerance_mw: float) -> Violations:
        """With the number of each case in place of its time."""
        return cls(pd.RangeIndex(count), tolerance_mw)

    def at(self, steps: Integers, prefix: str = "", cases: Labels | None = None) -> Violations:
        """A view that adds to the same list, for arrays over a choice of the steps. `cases` name each in words."""
        view = copy.copy(self)
        view.times, view.prefix, view.cases = self.times[steps], prefix, self.cases if cases is None else cases
        return view

    def add(
        self, rule: str, amount: Floats, names: Sequence[str], where: Mask | bool = True, tolerance: float | None = None
    ) -> None:
        """Record each step x element whose `amount` is above the tolerance."""
        broken = (amount > (self.tolerance_mw if tolerance is None else tolerance)) & where
        steps, elements = np.nonzero(broken)
        if steps.size:
            times, amounts = list(self.times), amount[steps, elements].astype(float).tolist()
            self.found += [
                (
                    self.prefix + rule,
                    times[step],
                    f"{names[element]}, in the case: {self.cases[step]}" if len(self.cases) else names[element],
                    size,
                )
                for step, element, size in zip(steps.tolist(), elements.tolist(), amounts, strict=True)
            ]

    def outside(
        self,
        rule: str,
        value: Floats,
        low: Floats | float,
        high: Floats | float,
        names: Sequence[str],
        where: Mask | bool = True,
        tolerance: float | None = None,
    ) -> None:
        self.add(rule, np.fmax(low - value, value - high), names, where, tolerance)

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.found, columns=["rule", "time", "element", "amount"])


def zone_names(system: System) -> list[str]:
    return [f"zone.{bus}" for bus in system.network.zone_buses]
