"""In which order an island serves its critical load, and how long each load may be dark."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats, Integers, Labels, Mask, Objects
from pp_reserve.system.feature_data import FeatureData

FIRST = 1


@dataclass(frozen=True, eq=False)
class Tiers(FeatureData):
    """By row of `load`, then of `motor`, then of `asymmetric_load`. A net that sets neither column has none."""

    table: Labels
    index: Objects
    bus: Integers  # position in net.bus
    priority: Integers  # FIRST where it is not set
    max_interruption_s: Floats  # NaN where it is not set
    is_critical: Mask  # in some step it is in service, with a critical share

    @property
    def priorities(self) -> list[int]:
        """Those that some critical load has, the first to be served first."""
        return np.unique(self.priority[self.is_critical]).tolist()

    @property
    def is_load(self) -> Mask:
        """These rows are those of `System.loads`, in their order."""
        return np.asarray(self.table == "load")
