"""The ways that outages have gone so far, a row for each, and how they split and join."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Array, Floats, Integers, Mask, keyed
from pp_reserve.physics.islands.stepper import Progress


@dataclass(eq=False)
class Histories(Progress):
    weight: Floats  # its probability, or how many of the samples have gone this way
    lost_mwh: Floats  # the mean over the histories that were joined in it
    lost_squared: Floats
    is_served: Mask  # just now
    is_back: Mask  # the units have brought the supply back, so that no further interruption is forgiven
    segment: Integers  # of the run that it follows; -1 once it has left that
    proven: Mask  # by unit: it is known to start
    exposed: Mask  # by unit: it is known to last to the sub-interval's end

    def merged(self, *state: Array) -> Histories:
        """One row for all of a start that are alike in `state`, in the order of the starts."""
        key = keyed(self.start, self.failed[:, None], *state)
        order = np.argsort(key, kind="stable")
        firsts = np.flatnonzero(np.append(True, np.diff(key[order]) != 0))
        found = self[order[firsts]]
        if len(firsts) < len(order):
            weight = self.weight[order]
            found.weight = np.add.reduceat(weight, firsts)
            for name in ("lost_mwh", "lost_squared"):
                setattr(found, name, np.add.reduceat(weight * getattr(self, name)[order], firsts) / found.weight)
        return found


class Chance:
    """Shares out the weights. It is exact until `begin_sampling`, and from then on it moves whole samples."""

    def __init__(self, random: np.random.Generator) -> None:
        self.random, self.samples = random, 0

    @property
    def total(self) -> int:
        """The weight of all histories of one start."""
        return self.samples or 1

    def begin_sampling(self, rows: Histories, samples: int) -> Histories:
        """By systematic resampling. The rows are in the order of their starts."""
        self.samples, number = samples, rows.start - rows.start[0]
        reached = (np.cumsum(rows.weight) - number).round(10) * samples + self.random.random(number[-1] + 1)[number]
        rows.weight = np.diff(np.floor(reached).clip(0, samples) + samples * number, prepend=0)
        return rows[np.flatnonzero(rows.weight > 0)]

    def part(self, weight: Floats, probability: Floats | float) -> Floats:
        """Of each weight, what an event of this probability takes. Rounding at random keeps its mean true."""
        share = weight * probability
        return np.floor(share + self.random.random(len(weight))) if self.samples else share
