"""A plan phase by phase."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.arrays import Labels
from pp_reserve.check.phases import FIGURES, ByPhase, no_violations, worst_of
from pp_reserve.report.charts import Chart
from pp_reserve.report.phase_charts import phase_charts
from pp_reserve.report.phase_words import phase_span
from pp_reserve.results.about_plans import AboutPlans
from pp_reserve.results.plan import Plan
from pp_reserve.results.stage import FIGURE, Figures, Files, by_cause, first_causes
from pp_reserve.system.phases import PHASES
from pp_reserve.system.system import System
from pp_reserve.text import csv_text


class Phases(AboutPlans):
    """What `check_phases` finds."""

    def __init__(
        self,
        plan: Plan,
        system: System,
        on_grid: ByPhase,
        island: ByPhase | None,
        island_causes: Labels | None,
        not_judged: list[str],
    ) -> None:
        times, network = system.horizon.times, system.network
        self._parts = {"": on_grid} | ({} if island is None else {"island_": island})
        causes = on_grid.causes
        if island_causes is not None:
            causes = np.where((causes == "") & (island_causes != ""), "in the island, " + island_causes, causes)
        self._island_causes = island_causes
        figures = {
            lead + name: values
            for lead, part in self._parts.items()
            for name, values in zip(FIGURES, part.figures.T, strict=True)
        }

        def by_phase(name: str, columns: pd.Index) -> pd.DataFrame:
            values = np.concatenate([getattr(flow, name) for flow in on_grid.flows]).transpose(0, 2, 1)
            labels = pd.MultiIndex.from_product([list(PHASES), columns], names=["phase", columns.name])
            return pd.DataFrame(values.reshape(len(times), -1), times, labels)

        self.plan: Plan = plan
        """The plan that was judged."""
        self.steps: pd.DataFrame = pd.DataFrame({"ok": causes == "", **figures, "limit": causes}, times)
        """By time: `ok`; the worst phase's `min_vm_pu`, `max_vm_pu` and `loading_percent`; the highest
        `unbalance_percent`; `former_percent`, the worst phase of what forms a grid, in percent of a third of its
        rating; the same with `island_` in front, if the islands were judged; and `limit`, which is empty when ok."""
        self.vm_pu: pd.DataFrame = by_phase("vm_pu", network.buses.rename("bus"))
        """By time, as the plan runs. `vm_pu["a"]` has a column for each bus."""
        self.loading_percent: pd.DataFrame = by_phase("loading_percent", pd.Index(network.branch_names, name="branch"))
        """Likewise, with columns such as "line.3"."""
        self.not_judged: list[str] = not_judged
        """What the verdict leaves open."""

    @property
    def ok(self) -> bool:
        """Whether every step is."""
        return bool(self.steps["ok"].all())

    def check(self) -> pd.DataFrame:
        """As `Plan.check`, with the `phase`: the worst element of each rule that a step breaks. Empty when ok."""
        found = [part.violations.assign(rule=lead + part.violations["rule"]) for lead, part in self._parts.items()]
        if self._island_causes is not None:
            unjudged = np.setdiff1d(np.flatnonzero(self._island_causes != ""), found[1]["case"])
            own = {"rule": "island_balanced", "case": unjudged, "element": "net", "amount": 1.0, "phase": ""}
            found.append(pd.DataFrame(own))
        table = pd.concat([frame for frame in found if len(frame)] or [no_violations()], ignore_index=True)
        return table.assign(time=self.steps.index[table["case"]])[["rule", "time", "element", "amount", "phase"]]

    def __repr__(self) -> str:
        steps, labels = self.steps, {"": "As planned", "island_": "Islanded"}
        count = f"{steps['ok'].sum()} of {len(steps)} steps hold the limits in every phase"
        lines = [
            f"Single phases: {'OK' if self.ok else 'NOT OK'} ({count})",
            *(f"  {labels[lead]:<14}{phase_span(part.figures)}" for lead, part in self._parts.items()),
            *first_causes(steps["limit"], ".steps"),
        ]
        return "\n".join([*lines, "  Not judged:", *(f"  - {gap}" for gap in self.not_judged)])

    def _shown(self) -> Plan:
        return self.plan

    def _figures(self, earlier: Figures) -> Figures:
        worst = worst_of(np.vstack([part.figures for part in self._parts.values()])[None])[0]
        own: Figures = {f"phase_{name}": value for name, value in zip(FIGURES, worst, strict=True)}
        own |= {"not_judged": " ".join([earlier.get("not_judged", ""), *self.not_judged]).strip()}
        return super()._figures(earlier) | earlier | {"phases_ok": self.ok} | own

    def _own_misses(self) -> list[str]:
        # Which phase and element is the worst moves from step to step, and makes no new cause.
        limit = self.steps["limit"]
        kinds = limit.str.replace(
            rf"phase [abc] of .* is |(?:unbalance|elements) at .* (?:is|have) |{FIGURE}", "", regex=True
        )
        return [by_cause("the single phases fail", own)[0] for own in _as_the_first(limit[limit != ""], kinds)]

    def _own_files(self) -> Files:
        files = {"phases.csv": csv_text(self.steps), "phases.violations.csv": csv_text(self.check(), index=False)}
        for name, table in (("vm_pu", self.vm_pu), ("loading_percent", self.loading_percent)):
            flat = table.set_axis([f"{place}.{phase}" for phase, place in table.columns], axis=1)
            files[f"phases.{name}.csv"] = csv_text(flat)
        return files

    def _own_charts(self, currency: str) -> list[Chart]:
        return phase_charts(self._view().clock, self.steps, self.vm_pu, self.loading_percent)

    def _headline(self, missed: bool) -> str | None:
        if not self.ok:
            return "Not every phase holds its limits"
        return None if missed else "Every requirement is met, in every phase"

    def _left_open(self) -> list[str]:
        return self.not_judged


def _as_the_first(causes: pd.Series, kinds: pd.Series) -> list[pd.Series]:
    return [pd.Series(alike.iloc[0], alike.index) for _, alike in causes.groupby(kinds[causes.index], sort=False)]
