"""Single rows that stand for a whole contingency, with its losses taken from a simulation."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Literal

import numpy as np

from pp_reserve.arrays import Expressions, Floats
from pp_reserve.model.weights import SUPPLY_WEIGHT
from pp_reserve.solver.program import Program
from pp_reserve.solver.rows import Rows
from pp_reserve.solver.solution import Rank
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# A row counts this share more of the losses that vary than were simulated, since they change with the plan. Each
# further try of one contingency triples it.
FIRST_ALLOWANCE, MOST_TRIES = 0.15, 4
# Up to this many power flows in all, contingencies that fail join the program whole. That is exact, and quick enough.
FEW_FLOWS = 64
# At most so many flows join at once. While one that has joined is missed, no more join than twice as many in all.
FLOWS_AT_ONCE = 128


class FeasibilityCuts:
    """The rows by contingency, and whether one that fails all the same must join the program whole."""

    def __init__(self, program: Program, name: str) -> None:
        self.program, self.name = program, name
        self.tries: Counter[Hashable] = Counter()
        self._rows: dict[Hashable, list[tuple[Rows, int, int, float]]] = {}

    def allowance_mw(self, keys: Sequence[Hashable], loss_mw: Floats) -> Floats:
        """For losses by key and island, or by key, sub-interval and island. The least of an island's hardly varies."""
        share = FIRST_ALLOWANCE * 3.0 ** np.array([self.tries[key] for key in keys])
        size = np.abs(loss_mw)
        steady = 0.9 * size.reshape(-1, size.shape[-1]).min(axis=0) * (len(keys) > 1)
        return (share * (size - steady).T).T

    def add(self, keys: Sequence[Hashable], needed: Floats, given: Expressions, losses: Floats) -> None:
        """needed ≤ given, in MW or MWh, of which `losses` are uncertain."""
        lacking = self.program.slacks(
            "shortfall_in_island", np.ones(len(keys), dtype=bool), Rank.RESERVE, SUPPLY_WEIGHT
        )
        rows = self.program.at_most(self.name, -(given + lacking), -needed)
        for number, (key, column) in enumerate(zip(keys, self.program.column_numbers(lacking).tolist(), strict=True)):
            self._rows.setdefault(key, []).append((rows, number, column, losses[number]))
        self.tries.update(set(keys))

    def verdict(self, key: Hashable, x: Floats, cuts_off: bool) -> Literal["row", "whole", "hopeless"]:
        """For a contingency that fails. `cuts_off` says whether a new row would forbid this solution."""
        missed = self._missed(key, x)
        if any(amount > losses for amount, losses in missed):
            return "hopeless"
        return "row" if cuts_off and not missed and self.tries[key] < MOST_TRIES else "whole"

    def is_missed(self, key: Hashable, x: Floats) -> bool:
        return bool(self._missed(key, x))

    def _missed(self, key: Hashable, x: Floats) -> list[tuple[float, float]]:
        """The amount and the losses of each row that the solution misses."""
        found = [(x[column], losses) for _, _, column, losses in self._rows.get(key, []) if column < len(x)]
        return [(amount, losses) for amount, losses in found if amount > RELATIVE_TOLERANCE * self.program.scale / 10]

    def ease(self, holding: Iterable[Hashable], x: Floats) -> bool:
        """A row that is missed although its contingency holds has asked too much. From now on it asks for no more."""
        least = RELATIVE_TOLERANCE * self.program.scale / 10
        missed = [own for key in holding for own in self._rows.get(key, []) if own[2] < len(x) and x[own[2]] > least]
        for rows, number, column, _ in missed:
            rows.upper[number] += x[column] + least
        return bool(missed)

    def lift(self, key: Hashable) -> None:
        for rows, number, _, _ in self._rows.pop(key, []):
            rows.upper[number] = np.inf


def room_for(flows_each: int, joined: int, x: Floats, program: Program) -> int:
    """How many more contingencies may join whole, when so many have."""
    failing = bool((x[program.rank[: len(x)] == Rank.RESERVE] > 1e-7 * program.scale).any())
    return 0 if failing and joined and joined * flows_each >= 2 * FLOWS_AT_ONCE else max(FLOWS_AT_ONCE // flows_each, 1)
