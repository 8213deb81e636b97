"""The ways that outages have gone so far, a row for each, and how they split and join."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
import numpy.typing as npt

from pp_reserve.arrays import Array, Floats, Integers, Mask

Digests = npt.NDArray[np.uint64]


@dataclass(eq=False)
class Histories:
    start: Integers
    weight: Floats  # its probability, or how many of the samples have gone this way
    failed: Mask  # critical load has been lost
    lost_mwh: Floats  # the mean over the histories that were joined in it
    lost_squared: Floats
    out: Mask  # by member of the fleet
    p_mw: Floats  # by member: in the stretch before, where a ramp counts from it
    e_mwh: Floats  # by storage
    primed: Mask  # by storage: it has had the energy to form a grid, and keeps that much
    on: Mask  # by unit, like the next three
    hours: Floats  # in that state
    fuel: Floats
    ready_h: Floats  # since the islanding: when it can run, if it does not
    # Within a stretch.
    left_h: Floats
    changes: Integers  # how often a storage or a tank has met its limit
    now_mw: Floats  # by member
    proven: Mask  # by unit: it is known to start
    exposed: Mask  # by unit: it is known to last to the stretch's end

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Integers) -> Histories:
        return Histories(*(values.take(rows, axis=0) for values in vars(self).values()))

    @classmethod
    def joined(cls, parts: list[Histories]) -> Histories:
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(own) for own in zip(*(vars(part).values() for part in parts), strict=True)))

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


def keyed(group: Integers, *columns: Array) -> Digests:
    """A number for each row: its group, which is below 2**20, and then a 44-bit digest of its values."""
    digest, used = np.zeros(len(group), dtype=np.uint64), 0
    for values in columns:
        factors = _odd_numbers(used + values.shape[1])[used:]
        used += values.shape[1]
        if values.dtype.kind == "f":
            bits = np.ascontiguousarray(values + 0.0).view(np.uint64)
            bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
            digest += (bits ^ (bits >> np.uint64(29))) @ factors
        else:
            digest += values.astype(np.uint64) @ factors
    return (group.astype(np.uint64) << np.uint64(44)) | (digest >> np.uint64(20))


@cache
def _odd_numbers(count: int) -> Digests:
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64) | np.uint64(1)
