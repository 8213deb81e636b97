"""In which order an island serves its critical load, and how long each load may be dark."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Complexes, Floats, Integers, Labels, Mask, Objects
from pp_reserve.system.feature_data import FeatureData

FIRST = 1
# Pairs of a priority, or None for all, and the hours for which the tiers up to it are served.
Spans = tuple[tuple[int | None, float], ...]


@dataclass(frozen=True, eq=False)
class Tiers(FeatureData):
    """By row of `load`, then of `motor`, then of `asymmetric_load`. A net that sets neither column has none."""

    table: Labels
    index: Objects
    bus: Integers  # position in net.bus
    priority: Integers  # FIRST where it is not set
    max_interruption_s: Floats  # NaN where it is not set
    can_be_critical: Mask  # in some step it is in service, with a critical share
    served: Mask  # the others count as having no critical share
    critical_share: Floats  # step x load: as it is given
    fixed_mva: Complexes  # step x row: what the critical share of a motor or asymmetric load draws; 0 for a load
    has_ward: Mask  # by bus. A ward is never dropped

    @property
    def is_critical(self) -> Mask:
        return self.can_be_critical & self.served

    @property
    def is_never_dark(self) -> Mask:
        return self.is_critical & (self.max_interruption_s == 0)

    def up_to(self, priority: int | None) -> Mask:
        """None stands for all."""
        return self.priority <= (priority or np.inf)

    @property
    def priorities(self) -> list[int]:
        """Those that some critical load has, the first to be served first."""
        return (
            np.unique(np.append(self.priority[self.is_critical], [FIRST] * int(self.has_ward.any())))
            .astype(int)
            .tolist()
        )

    @property
    def is_load(self) -> Mask:
        """These rows are those of `System.loads`, in their order."""
        return np.asarray(self.table == "load")


def shed_in_order(total_mw: float, size_mw: Floats, critical_mw: Floats, priority: Floats, price: Floats) -> Floats:
    """By load. First goes what is not critical, then the last tier, and within each the cheapest.

    A `price` below 0 is unset, and comes last. Equals are shed by the same share.
    """
    parts_mw, dearness = np.append(size_mw - critical_mw, critical_mw), np.where(price < 0, price.max() + 1, price)
    tier = np.unique(-priority, return_inverse=True)[1]
    keys = np.column_stack([np.repeat([0, 1], len(price)), np.tile(tier, 2), np.tile(dearness, 2)])
    group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    group_mw = np.bincount(group, parts_mw)
    share = (total_mw - np.cumsum(group_mw) + group_mw).clip(0, group_mw) / group_mw.clip(1e-300)
    return np.asarray((parts_mw * share[group]).reshape(2, -1).sum(axis=0))
