"""Changes that were tried on a net, with what came of each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import pandas as pd

from pp_reserve.adapters.changes import Change
from pp_reserve.adapters.nets import Net
from pp_reserve.system.names import Names
from pp_reserve.system.remedy_prices import RemedyPrices
from pp_reserve.text import joined

Verdict = TypeVar("Verdict")
COLUMNS = {"change": str, "kind": str, "ready_steps": int, "ready": bool, "ok": bool, "investment": float}
COLUMNS |= {"operating_cost": float, "yearly_cost": float, "concession": bool}


class Remedied(NamedTuple):
    """A remedy once it is made. `schedule(net, profiles, **options)` plans it."""

    net: Net
    profiles: dict[tuple[str, str], pd.DataFrame]
    options: dict[str, Any]
    readiness: Any


@dataclass(frozen=True, eq=False)
class Remedy(Generic[Verdict]):
    changes: tuple[Change, ...]
    verdict: Callable[[], Verdict]  # with all its figures, which the search has left out
    ready_steps: int
    ready: bool
    ok: bool  # the plan that it was judged on
    operating_cost: float  # what it adds in a year


class Advice(Generic[Verdict]):
    """The remedies of one verdict. They are searched for when first needed."""

    def __init__(
        self, search: Callable[[bool], list[Remedy[Verdict]]], net: Net, unasked: bool, size: float = float("inf")
    ) -> None:
        """`search(False)` may leave out what cannot be the best. With `unasked`, a summary may set that off.

        `size` is the plan's, in steps x buses.
        """
        self.search, self.net, self.unasked, self.size = search, net, unasked, size
        self.found: list[Remedy[Verdict]] | None = None
        self.is_whole, self.prices = False, RemedyPrices()

    def find_all(self) -> None:
        if not self.is_whole:
            self.found, self.is_whole = self.search(True), True

    def ranked(self) -> list[Remedy[Verdict]]:
        return sorted(self.found or [], key=lambda one: (self._yearly(one), -one.ready_steps, len(one.changes)))

    def table(self) -> pd.DataFrame:
        names = Names(self.net)
        rows = [
            (
                joined([change.words(names) for change in one.changes]),
                " + ".join(dict.fromkeys(change.kind for change in one.changes)),
                one.ready_steps,
                one.ready,
                one.ok,
                self._investment(one),
                one.operating_cost,
                self._yearly(one),
                any(change.concedes for change in one.changes),
            )
            for one in self.ranked()
        ]
        table = pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS).rename_axis("remedy")
        # A whole remedy that gives nothing up comes first, however dear.
        merit = table.assign(whole=table["ready"] & table["ok"], keeps=~table["concession"])
        best = merit.sort_values(["whole", "ready_steps", "keeps"], ascending=False, kind="stable").index[:1]
        return table.assign(best=table.index.isin(best))

    def best(self, steps: int) -> str:
        """In words."""
        if self.found is None and not self.unasked:
            return "not searched for; see .remedies()"
        self.found = self.search(False) if self.found is None else self.found
        if (table := self.table()).empty:
            return "none of those tried makes one more step ready"
        row = table[table["best"]].iloc[0]
        gain = f"all {steps} steps are ready" if row["ready"] else f"{row['ready_steps']} of {steps} steps are ready"
        gain = "the step is ready" if row["ready"] and steps == 1 else gain
        gain += ", but the plan misses a requirement" * (not row["ok"])
        return f"{row['change']}. Then {gain}, {self._cost_words(row)}"

    def _cost_words(self, row: pd.Series) -> str:
        if row["investment"]:
            assumed = " at assumed prices" * (self.prices == RemedyPrices())
            return f"for {row['investment']:,.0f} at the start{assumed}, or {row['yearly_cost']:,.0f} a year in all"
        cost = round(row["yearly_cost"])
        return (
            f"and operation costs {abs(cost):,} a year {'more' if cost > 0 else 'less'}"
            if cost
            else "with nothing to buy"
        )

    def _investment(self, remedy: Remedy[Verdict]) -> float:
        return sum(change.investment(self.net, self.prices) for change in remedy.changes)

    def _yearly(self, remedy: Remedy[Verdict]) -> float:
        return self.prices.yearly(self._investment(remedy)) + remedy.operating_cost
