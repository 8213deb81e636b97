"""The planes that stand for the edge of what is secure.

That set is only nearly convex, so a plane can cut into it. Against that, planes are lenient with other commitments than
their own, and give way where a simulation contradicts them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.features.frequency.model.event_rows import Block, EventRows, numbers_of, stacked
from pp_reserve.features.frequency.physics.cuts import PASS, Planes
from pp_reserve.features.frequency.physics.disturbances import Disturbances

# A start is taken to bring this share more than a plane says, and a stop to cost as much less.
LENIENCE = 0.1
# A plane that holds an event below this share of its limits is wrong.
NEAR_THE_EDGE = 0.997
MOST_LIFTS = 3


class Kept(NamedTuple):
    block: Block
    is_for_a_limit: Mask
    running: Floats  # responder x row: 1 for each unit that could be off, and ran where the plane was made


class PlaneRows:
    """`switched` marks the responders that can be off."""

    def __init__(self, rows: EventRows, switched: Mask, tolerance_mw: float) -> None:
        self.rows, self.switched, self.tolerance_mw = rows, switched[:, None], tolerance_mw
        self.has_one = np.zeros(rows.count, dtype=bool)
        self._kept: list[Kept] = []
        self._lifts = np.zeros(rows.count, dtype=int)

    def add(self, x: Floats, events: Integers, planes: Planes, anyway: Mask) -> float:
        """Those that forbid the solution, and by how many MW. An event that is missed is followed less closely."""
        cases, own = planes.cases, planes.slopes
        worth_mw = np.abs(own.share + own.up * cases.up_mw + own.down * cases.down_mw)
        own.share[:] += LENIENCE * worth_mw * self.switched * np.where(cases.share > 0, 1, -1)
        slopes, (numbers, shortfall_mw) = stacked(own), self.rows.values(x)
        constant = planes.excess_mw - (slopes * numbers_of(cases)).sum(axis=0)
        beyond_mw = (slopes * numbers[:, events]).sum(axis=0) + constant - shortfall_mw[events]
        cutting = (planes.excess_mw > 0) & (beyond_mw > self.tolerance_mw / 50 + 0.01 * shortfall_mw[events])
        if (new := cutting | anyway[events]).any():
            block = self.rows.add("frequency_plane", events[new], slopes[:, new], constant[new])
            self._kept.append(Kept(block, planes.is_for_a_limit[new], (cases.share * self.switched)[:, new]))
        self.has_one[events[new]] = True
        return float(beyond_mw[cutting].sum())

    def give_way(self, x: Floats, cases: Disturbances, utilisation: Floats, useful_mw: Floats) -> Mask:
        """Where a plane holds an event back from an edge that is not there, or is to blame for its shortfall.

        Returns those events. `useful_mw` is the most of each headroom that the rows count.
        """
        numbers, shortfall_mw = self.rows.values(x)
        # A solution may leave unclaimed the headroom that it does not need.
        numbers[len(numbers) - len(useful_mw) :] = np.minimum(
            numbers_of(cases)[len(numbers) - len(useful_mw) :], useful_mw
        )
        eased, lifted = np.zeros((2, len(cases)), dtype=bool)
        for kept in list(self._kept):
            events, excess_mw = kept.block.events, kept.block.excess_mw(numbers)
            missed, switches = (
                shortfall_mw[events] > self.tolerance_mw,
                (cases.share * self.switched)[:, events] - kept.running,
            )
            is_foreign = switches.any(axis=0)
            wrong = (excess_mw > shortfall_mw[events] - self.tolerance_mw) & (
                (kept.is_for_a_limit & (utilisation[events] < NEAR_THE_EDGE))
                | (missed & (is_foreign | (utilisation[events] <= PASS)))
            )
            wrong &= is_foreign | (self._lifts[events] < MOST_LIFTS)
            if (own := wrong & is_foreign).any():
                step_mw = np.abs(cases.lost_mw) + np.abs(cases.dropped_mw).sum(axis=0) + 100 * self.tolerance_mw
                self._ease(kept, own, switches[:, own], excess_mw[own] + LENIENCE * step_mw[events[own]])
            kept.block.lift(wrong)
            eased[events[own]], lifted[events[wrong & ~is_foreign]] = True, True
        self._lifts += lifted
        self.has_one &= ~(eased | lifted)
        return eased | lifted

    def _ease(self, kept: Kept, where: Mask, switches: Floats, by_mw: Floats) -> None:
        """The same planes for their own commitments, but asking that much less after these `switches`."""
        per_share, running = -by_mw * switches / np.abs(switches).sum(axis=0), kept.running[:, where]
        slopes, first = kept.block.slopes[:, where], len(kept.block.slopes) - 3 * len(switches)
        slopes[first : first + len(switches)] += per_share
        constant = kept.block.constant[where] - (per_share * running).sum(axis=0)
        block = self.rows.add("frequency_plane", kept.block.events[where], slopes, constant)
        self._kept.append(Kept(block, kept.is_for_a_limit[where], running))
