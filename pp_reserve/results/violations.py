"""The checker's list of findings."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.system.arrays import Array
from pp_reserve.system.system import System

# Powers and energies are judged relative to the size of the net.
RELATIVE_TOLERANCE = 2e-6
VOLTAGE_TOLERANCE_PU = 1e-5
LOADING_TOLERANCE_PERCENT = 1e-2


class Violations:
    def __init__(self, system: System) -> None:
        self.times = system.horizon.times
        self.tolerance_mw = RELATIVE_TOLERANCE * system.scale_mw
        self.prefix = ""
        self.found: list[tuple[str, Any, str, float]] = []

    def at(self, steps: Array, prefix: str = "") -> Violations:
        """A view that adds to the same list, for arrays over a choice of the steps."""
        view = copy.copy(self)
        view.times, view.prefix = self.times[steps], prefix
        return view

    def add(self, rule: str, amount: Array, names: Sequence[str], where: Any = True, tolerance: Any = None) -> None:
        """Record each step x element whose `amount` is above the tolerance."""
        broken = (amount > (self.tolerance_mw if tolerance is None else tolerance)) & where
        steps, elements = np.nonzero(broken)
        if steps.size:
            times, amounts = list(self.times), amount[steps, elements].astype(float).tolist()
            self.found += [
                (self.prefix + rule, times[t], names[i], size)
                for t, i, size in zip(steps.tolist(), elements.tolist(), amounts, strict=True)
            ]

    def outside(
        self,
        rule: str,
        value: Array,
        low: Any,
        high: Any,
        names: Sequence[str],
        where: Any = True,
        tolerance: Any = None,
    ) -> None:
        self.add(rule, np.fmax(low - value, value - high), names, where, tolerance)

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.found, columns=["rule", "time", "element", "amount"])


def zone_names(system: System) -> list[str]:
    return [f"zone.{bus}" for bus in system.network.zone_buses]
