"""The verdict on islanding, step by step."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from pp_reserve.adapters.nets import snapshot
from pp_reserve.errors import bad_option, raise_any
from pp_reserve.features.frequency.result import FrequencyResponse
from pp_reserve.report.assumptions import island_assumptions
from pp_reserve.report.charts import Chart
from pp_reserve.report.page import Remedies
from pp_reserve.report.phase_charts import island_phase_chart
from pp_reserve.report.phase_words import phase_span
from pp_reserve.report.study_charts import readiness_chart, success_chart, survival_chart
from pp_reserve.results.about_plans import AboutPlans
from pp_reserve.results.outage import Outage
from pp_reserve.results.plan import Plan, internals
from pp_reserve.results.remedies import Advice, Remedied
from pp_reserve.results.stage import Figures, Files, by_cause, first_causes
from pp_reserve.system.horizon import Time
from pp_reserve.system.islands.switched import Switchings
from pp_reserve.system.options import Options
from pp_reserve.system.remedy_prices import RemedyPrices
from pp_reserve.system.rules.ride_through import TransitionKind
from pp_reserve.system.tiers import Tiers
from pp_reserve.text import counted_steps, csv_text, duration_words, lasted_words, when

# In the order of `Verdict`.
VERDICTS = ("not ready", "unproven", "ready")
TIER_COLUMNS = {"ready": bool, "ready_steps": int, "served_h": float, "interruption_s": float, "limit": object}


def tier_table(priorities: Sequence[int | None] = (), *columns: Any) -> pd.DataFrame:
    given = dict(zip(TIER_COLUMNS, columns, strict=False))
    return pd.DataFrame(given, pd.Index(priorities, name="priority"), list(TIER_COLUMNS)).astype(TIER_COLUMNS)


@dataclass(frozen=True, eq=False, repr=False)
class Readiness(AboutPlans):
    """`steps` has, by time: `ready`, `verdict`, `success_rate`, `survival_h` and `limit` (empty when ready), and the
    figures behind them. `fuel` has, by tank, its `stock`, what is `needed` for `hours`, and the `start` that needs it.
    `vm_pu` and `loading_percent` are the islands' with the reserve deployed; NaN where none forms.
    `not_judged` says what the verdict leaves open and why, that which probably matters first. `frequency`
    has the first seconds, where they were judged. Where single phases were, `steps` has the figures of `Phases`
    with `phase_` in front. Where loads have tiers, `by_priority` has for each: `ready`, `ready_steps`, and at worst
    its `served_h`, its `interruption_s` and its `limit`. Where switches may be operated, `steps` has the `switching`.
    """

    plan: Plan
    hours: float
    search_hours: float
    steps: pd.DataFrame
    vm_pu: pd.DataFrame
    loading_percent: pd.DataFrame
    transition: TransitionKind = "seamless"
    not_judged: list[str] = field(default_factory=list)
    frequency: FrequencyResponse | None = None
    _advice: Advice[Readiness] | None = None
    fuel: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["stock", "needed", "start"]))
    _outage: Callable[[Time], Outage] | None = None
    by_priority: pd.DataFrame = field(default_factory=tier_table)
    _switchings: Switchings = ()

    @property
    def ready(self) -> bool:
        """Whether every step is."""
        return bool(self.steps["ready"].all())

    def outage(self, start: Time) -> Outage:
        """How the island is run if the grid is lost in this step: at its start, or at its worst moment if one fails."""
        if self._outage is None:
            raise_any([bad_option("start", "this verdict has no runs", "Take it from islanding_readiness")])
        assert self._outage is not None
        return self._outage(start)

    def remedies(self, prices: Mapping[str, float] | None = None) -> pd.DataFrame:
        """Changes that make more steps ready, cheapest first. Each has been made on a copy of the net, and run.

        A row has the `change` in words, the `ready_steps` once it is made, and its `investment` and `yearly_cost`.
        `best` marks the one that the summary leads with. The table is empty if every step is ready.

        Args:
            prices: In place of assumed ones: `battery_per_kw`, `battery_per_kwh`, `generator_per_kw`, `line_per_km`,
                `trafo_per_kva`, `fuel_per_unit`, `interest` and `years`. They stay in force for the summary and for
                `remedied`.
        """
        advice = advice_of(self)
        advice.prices = advice.prices if prices is None else RemedyPrices.of(prices)
        advice.find_all()
        return advice.table()

    def remedied(self, remedy: int | None = None) -> Remedied:
        """The `net`, `profiles`, `options` and `readiness` with this row of `remedies()` made; by default the best."""
        table = self.remedies()
        rows = table.index[table["best"] if remedy is None else table.index == remedy]
        if not len(rows):
            remedy_words = "Give a row of remedies()" if len(table) else "There are no remedies to choose from"
            raise_any([bad_option("remedy", f"got {remedy!r}", remedy_words)])
        verdict = advice_of(self).ranked()[rows[0]].verdict()
        inputs, plain = internals(verdict.plan).inputs, Options()
        options = {own.name: getattr(inputs.options, own.name) for own in fields(Options)}
        options = {name: value for name, value in options.items() if value is not getattr(plain, name)}
        frames = {key: frame.copy() for key, frame in inputs.profiles.frames.items()}
        return Remedied(snapshot(inputs.net), frames, options, verdict)

    @property
    def summary(self) -> str:
        """The verdict in a few lines of text. For a small plan that is not ready, this searches for the best remedy."""
        steps = self.steps
        unproven = int((steps.get("verdict") == "unproven").sum()) if "verdict" in steps else 0
        count = f"{int(steps['ready'].sum())} of {len(steps)} steps are ready" + f", {unproven} unproven" * bool(
            unproven
        )
        shortest, names = steps["survival_h"].min(), self._view().names
        lasts = (
            f"at least {duration_words(shortest)}"
            if shortest >= self.search_hours
            else f"{lasted_words(shortest)} at worst ({when(steps['survival_h'].idxmin())})"
        )
        lasts += ", if the first moment is survived" * bool((steps["survival_h"][~steps["ready"]] >= self.hours).any())
        asked = duration_words(self.hours) + self._for_whom
        lines = [
            f"Islanding for {asked}: {'READY' if self.ready else 'NOT READY'} ({count})",
            *[f"  Remedy        {words}" for words in self._best_remedy()],
            f"  Success rate  {steps['success_rate'].min():.1%} at worst ({when(steps['success_rate'].idxmin())})",
            f"  Survival      {lasts}",
        ]
        lines += [f"  {f'Priority {own.Index}':<14}{self._tier_words(own)}" for own in self.by_priority.itertuples()]
        if "switching" in steps and len(used := steps["switching"][steps["switching"] != ""].value_counts()):
            said = [f"{words} in {counted_steps(count)}" for words, count in used.items()]
            lines.append(f"  Switching     {'; '.join(said)}")
        if len(fuel := self.fuel.dropna(subset="needed")):
            tanks = fuel.head(4).rename(index=names.in_words)
            said = [_fuel_words(*row) for row in tanks.itertuples()]
            said += ["steps that fail for another cause may need more"] * (not self.ready)
            lines.append(f"  Fuel          {'; '.join(said)}")
        if self.transition == "interrupted":
            longest_h = steps["interruption_min"].max() / 60
            lasting = f"for up to {duration_words(longest_h)}" if longest_h else "for a moment"
            lines.append(f"  Transition    interrupted: dark {lasting} first")
        if self.vm_pu.notna().any(axis=None):
            lines.append(f"  Voltage       {self.vm_pu.min(axis=None):.4f} to {self.vm_pu.max(axis=None):.4f} p.u.")
        if self.loading_percent.notna().any(axis=None):
            highest = self.loading_percent.max()
            lines.append(f"  Loading       at most {highest.max():.1f} % ({names.in_words(highest.idxmax())})")
        if "phase_min_vm_pu" in steps:
            lines.append(f"  Phases        {phase_span(steps.filter(regex='^phase_').to_numpy())}")
        if self.frequency:
            lines.append(f"  Frequency     {self.frequency._frequencies.span}")
        lines += first_causes(steps["limit"], ".steps")
        return "\n".join(
            [*lines, *["  Not judged:"] * bool(self.not_judged), *(f"  - {gap}" for gap in self.not_judged)]
        )

    def __repr__(self) -> str:
        return self.summary

    def _tier_words(self, tier: Any) -> str:
        verdict = "READY" if tier.ready else f"NOT READY ({tier.ready_steps} of {len(self.steps)} steps are ready)"
        back = f", back in {duration_words(tier.interruption_s / 3600)}" * bool(tier.interruption_s)
        first = ", if the first moment is survived" * (not tier.ready and tier.served_h >= round(self.hours, 6))
        return f"{verdict}: served for {lasted_words(tier.served_h)}{' at worst' * (not tier.ready)}{back}{first}"

    @property
    def _for_whom(self) -> str:
        """Empty unless later tiers were left out."""
        tiers, asked = internals(self.plan).system.feature(Tiers), self.by_priority.index
        leaves_out = tiers and len(asked) and (tiers.priority[tiers.can_be_critical] > asked[-1]).any()
        return f" up to priority {asked[-1]}" if leaves_out else ""

    def _best_remedy(self) -> list[str]:
        return [self._advice.best(len(self.steps))] if self._advice and not self.ready else []

    def _remedies_at_hand(self) -> pd.DataFrame | None:
        return self.remedies() if self._advice and self._advice.is_whole and not self.ready else None

    def _remedies_shown(self) -> Remedies | None:
        best = self._best_remedy()
        return Remedies(best[0], self._remedies_at_hand(), len(self.steps)) if best else None

    def _summary_rows(self, printed: dict[str, str]) -> dict[str, str]:
        """Without its qualifier, a success rate of 100 % would seem to contradict NOT READY."""
        rate = printed["Success rate"].replace(" at worst", " of forecast errors at worst")
        rows = {label: text for label, text in printed.items() if label not in ("Remedy", "Success rate")}
        return rows | {"First moment": f"reserve reaches the load for {rate}"}

    def _assumed(self) -> list[str]:
        return island_assumptions(self._view(), self.transition) + super()._assumed()

    def _judges_islanding(self) -> bool:
        return True

    def _shown(self) -> Plan:
        return self.plan

    def _figures(self, earlier: Figures) -> Figures:
        own = {
            "ready": self.ready,
            "ready_share": self.steps["ready"].mean(),
            "success_rate": self.steps["success_rate"].min(),
            "survival_h": self.steps["survival_h"].min(),
            "not_judged": " ".join(self.not_judged),
        }
        own |= {f"served_h.{priority}": hours for priority, hours in self.by_priority["served_h"].items()}
        # A sweep takes only the figures, and must not pay for a search.
        own |= {"remedy": self._best_remedy()[0]} if self._advice and self._advice.found else {}
        return super()._figures(earlier) | earlier | (self.frequency._own_figures() if self.frequency else {}) | own

    def _own_misses(self) -> list[str]:
        return by_cause("not ready for islanding", self.steps["limit"])

    def _own_files(self) -> Files:
        tables = {"": self.steps, ".vm_pu": self.vm_pu, ".loading_percent": self.loading_percent}
        files = {f"readiness{suffix}.csv": csv_text(frame) for suffix, frame in tables.items()}
        files |= {"readiness.fuel.csv": csv_text(self.fuel)} if len(self.fuel) else {}
        files |= {"readiness.by_priority.csv": csv_text(self.by_priority)} if len(self.by_priority) else {}
        files |= {} if (remedies := self._remedies_at_hand()) is None else {"remedies.csv": csv_text(remedies)}
        return files | (self.frequency._own_files() if self.frequency else {})

    def _own_charts(self, currency: str) -> list[Chart]:
        steps, clock = self.steps, self._view().clock
        survival = survival_chart(steps, clock, self.hours, self.search_hours)
        first_seconds = self.frequency._own_charts(currency) if self.frequency else []
        own = [readiness_chart(steps, clock), survival, success_chart(steps, clock), island_phase_chart(steps, clock)]
        return [*filter(None, own), *first_seconds]

    def _headline(self, missed: bool) -> str | None:
        if not self.ready:
            return f"Not ready for {duration_words(self.hours)} of islanding{self._for_whom}"
        return None if missed else f"Ready for {duration_words(self.hours)} of islanding{self._for_whom} at every step"

    def _left_open(self) -> list[str]:
        return self.not_judged


def _fuel_words(tank: str, stock: float, needed: float, start: Time) -> str:
    has = f" of its {stock:,.6g}" if stock < float("inf") else ""
    return f"{tank} needs at most {needed:,.{0 if needed >= 100 else 2}f}{has} from {when(start)}"


def usual_switchings(readiness: Readiness) -> Switchings:
    """What it operates in the most steps."""
    return readiness._switchings


def advice_of(readiness: Readiness) -> Advice[Readiness]:
    """One that was put together by hand has nothing to search with."""
    return readiness._advice or Advice(lambda _: [], internals(readiness.plan).inputs.net, False)
