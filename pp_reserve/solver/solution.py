"""One solution of a program, and by how much it misses the requirements."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from pp_reserve.arrays import Floats

NO_SLACK = 1e-8
# An interior point leaves a variable about this far from its bound, in its own size.
INTERIOR = 1e-6


class Rank(IntEnum):
    """The ranks of the requirements that give way when nothing else helps, the most important first."""

    NETWORK = 1
    RESERVE = 2


@dataclass(frozen=True, eq=False)
class Solution:
    x: Floats
    duals: Floats | None  # by row id
    objective: float
    bound: float
    slack: tuple[float, ...]  # by rank
    stopped: bool = False  # by the time limit
    interior: bool = False  # it holds its bounds and rows only nearly

    @property
    def violated(self) -> set[Rank]:
        return {rank for rank, amount in zip(Rank, self.slack, strict=True) if amount > NO_SLACK}


def has_less_slack(one: Solution, other: Solution) -> bool | None:
    """None when they miss alike."""
    for mine, theirs in zip(one.slack, other.slack, strict=True):
        if abs(mine - theirs) > 10 * NO_SLACK + 1e-4 * max(mine, theirs):
            return mine < theirs
    return None
