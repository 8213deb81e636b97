"""What `restore` returns."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.arrays import spread
from pp_reserve.errors import listed
from pp_reserve.features.switching.data import Demand, Operation, Sheet, Switches
from pp_reserve.features.switching.report import switching_map
from pp_reserve.measures.power_unit import power_unit
from pp_reserve.report.charts import Chart, bars
from pp_reserve.report.page import Summary
from pp_reserve.results.about_plans import AboutPlans
from pp_reserve.results.making import proven
from pp_reserve.results.plan import Plan, internals
from pp_reserve.results.stage import Figures, Files
from pp_reserve.system.options import Options
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.system.voltage_control import references
from pp_reserve.text import csv_text

MOST_PRINTED = 12


class Restoration(AboutPlans):
    """What `restore` finds."""

    def __init__(
        self,
        plan: Plan,
        switches: Switches,
        demand: Demand,
        sheet: Sheet,
        gap: float,
        why_dark: list[str],
        failures: list[str],
        not_judged: list[str],
        assumed: list[str],
        refused: list[str],
    ) -> None:
        planned = internals(plan)
        system, step_h = planned.system, planned.system.horizon.step_h
        self._switches, self._sheet, self._names, self._unit = switches, sheet, system.names, power_unit(system)
        self._failures, self._assumptions, self._refused = failures, assumed, list(dict.fromkeys(refused))
        back_min = spread(sheet.back_min, demand.block, np.inf)
        lit = (np.arange(1, len(plan.times) + 1)[:, None] - back_min / 60 / step_h).clip(0, 1)
        served_mw = demand.critical_mw.copy()
        served_mw[:, : len(system.loads)] = planned.dispatch.p_mw[:, system.columns("loads")]
        lacking_mw = demand.mw - np.minimum(served_mw, demand.mw) * lit
        lacking_mw[(lit == 1) & (lacking_mw < RELATIVE_TOLERANCE * system.scale_mw)] = 0.0
        self._sheds = bool(((demand.mw - served_mw)[lit > 0] > RELATIVE_TOLERANCE * system.scale_mw).any())
        needed = demand.critical_mw > 0
        dark = (np.isinf(back_min) & (demand.mw > 0)).any(axis=0)
        dark_min = 60 * step_h * ((1 - lit) * needed).sum(axis=0)
        leads = references(system, planned.dispatch.on) & (system.zone >= 0)
        causes = np.array([*why_dark, "its bus is out of service"], dtype=object)[demand.block]
        labels = pd.Index(
            [f"{table}.{own}" for table, own in zip(demand.table, demand.index, strict=True)], name="load"
        )
        self._critical, self._dark = labels[needed.any(axis=0)], labels[(np.isinf(back_min) & needed).any(axis=0)]

        self.plan: Plan = plan
        """The dispatch and the switches in each step. What is dark is out of service in it."""
        self.gap: float = gap
        """How far the cost may be above the least, as a share, in the first tier whose cost is not proven least."""
        self.status: str = proven("optimal", gap, Options.gap)
        """Either "optimal" or "not_proven"."""
        self.sequence: pd.DataFrame = self._sequence(demand)
        """The switching sheet: `minute`, `action`, `switch` or `unit`, its `name`, the `live_mw` after it, and
        whether it `synchronises` two live parts."""
        self.loads: pd.DataFrame = pd.DataFrame(
            {
                "priority": demand.priority,
                "back_min": np.where(np.isfinite(back_min).any(axis=0), back_min.min(axis=0), np.nan),
                "dark_min": dark_min,
                "too_long": 60 * dark_min > demand.max_interruption_s + 1e-6,
                "unserved_mwh": step_h * lacking_mw.sum(axis=0),
                "unserved_cost": step_h * (lacking_mw * demand.price_per_mwh).sum(axis=0),
                "cause": np.where(dark, causes, ""),
            },
            labels,
        )[demand.mw.any(axis=0)]
        """By load, such as "load.3": `priority`, `back_min`, `dark_min`, whether that is `too_long`, `unserved_mwh`,
        `unserved_cost`, and the `cause` if it is dark in some step."""
        self.steps: pd.DataFrame = pd.DataFrame(
            {
                "served_mw": (demand.mw - lacking_mw).sum(axis=1),
                "unserved_mw": lacking_mw.sum(axis=1),
                "islands": system.live.sum(axis=1),
                "leaders": [", ".join(np.array(system.elements.names)[own]) for own in leads],
            },
            plan.times,
        )
        """By time: the mean `served_mw` and `unserved_mw`, the number of `islands`, and their `leaders`."""
        self.not_judged: list[str] = list(dict.fromkeys(not_judged))
        """What the result leaves open."""

    @property
    def unserved_cost(self) -> float:
        """Unserved energy times its price, with the wait for each operation."""
        return float(self.loads["unserved_cost"].sum())

    @property
    def ok(self) -> bool:
        """Whether every state holds, the first of several tiers is served, and no load waits beyond its limit."""
        return self.plan.ok and not self._own_misses()

    def _sequence(self, demand: Demand) -> pd.DataFrame:
        operations, units = self._sheet.operations, internals(self.plan).system.elements.names
        by_block = demand.by_block(demand.critical_mw, self._switches.blocks)
        switch = [None if one.is_of_a_unit else self._switches.index[one.place] for one in operations]
        unit = [units[one.place] if one.is_of_a_unit else None for one in operations]
        names = [own or f"switch.{index}" for index, own in zip(switch, unit, strict=True)]
        return pd.DataFrame(
            {
                "minute": np.array([one.minute for one in operations], dtype=float),
                "action": pd.Series([one.action for one in operations], dtype=object),
                "switch": pd.array(switch, dtype="Int64"),
                "unit": pd.Series(unit, dtype=object),
                "name": pd.Series(self._names.each(names), dtype=object),
                "live_mw": np.array([by_block[one.step, one.live].sum() for one in operations], dtype=float),
                "synchronises": np.array([one.synchronises for one in operations], dtype=bool),
            }
        )

    def _instructions(self) -> list[tuple[float, str, str]]:
        """The minute, the action and its object."""
        return [
            (round(row.minute, 2), row.action, f"{row.name}{', synchronising' * row.synchronises}")
            for row in self.sequence.itertuples()
        ]

    def _tier_lines(self) -> list[str]:
        lines = []
        for priority, rows in self.loads.loc[self._critical].groupby("priority"):
            dark = rows.index[rows.index.isin(self._dark)]
            state = f"DARK: {listed(self._names.each(dark), 4)}" if dark.size else "served"
            since = f", all from minute {rows['back_min'].max():.4g}" * (not dark.size)
            lines.append(f"  {f'Priority {priority}':13} {state}{since}")
        return lines * (len(lines) > 1)

    def _verdict(self) -> str:
        if self._failures or not self.plan.ok:
            return "NO PLAN HOLDS"
        if len(self.loads) and not self.steps["served_mw"].any():
            return "NOTHING RESTORED"
        shed = self._sheds or self.loads["cause"].any()
        return ("PARTLY RESTORED" if shed else "RESTORED") + ", BUT TOO LATE" * bool(self.loads["too_long"].any())

    def _dark_lines(self) -> list[str]:
        dark = self.loads[self.loads["cause"] != ""]
        return [
            f"{listed(self._names.each(rows.index), 4)}: {cause}" for cause, rows in dark.groupby("cause", sort=False)
        ]

    def __repr__(self) -> str:
        (unit, per_mw), sequence, step_h = self._unit, self.sequence, internals(self.plan).system.horizon.step_h
        served, lacking = (per_mw * step_h * self.steps[name].sum() for name in ("served_mw", "unserved_mw"))
        leaders = dict.fromkeys(one for own in self.steps["leaders"] for one in own.split(", ") if one)
        proof = "the least" if self.status == "optimal" else f"at most {self.gap:.1%} of it could be avoided"
        lines = [
            f"Restoration: {self._verdict()}",
            f"  Served        {served:,.2f} of {served + lacking:,.2f} {unit}h",
            f"  Unserved cost {self.unserved_cost:,.2f}"
            + f" ({proof})" * bool(self._sheds or self.loads["cause"].any()),
            *self._tier_lines(),
            f"  Led by        {listed(self._names.each(leaders), 6) or 'nothing'}",
            f"  Operations    {len(sequence)}"
            + (f", the last at minute {sequence['minute'].max():.4g}" if len(sequence) else ""),
            *(f"    {minute:6g}  {action:5} {name}" for minute, action, name in self._instructions()[:MOST_PRINTED]),
            *[f"    and {len(sequence) - MOST_PRINTED} more; see .sequence"] * (len(sequence) > MOST_PRINTED),
            *(f"  - Dark: {line}" for line in self._dark_lines()),
            *(
                f"  - A state that serves more fails: {cause}"
                for cause in self._refused[:2]
                if self.loads["cause"].any()
            ),
            *(f"  - {line[0].upper()}{line[1:]}" for line in self._own_misses()),
        ]
        return "\n".join([*lines, "  Not judged:", *(f"  - {gap}" for gap in self.not_judged)])

    def _shown(self) -> Plan:
        return self.plan

    def _figures(self, earlier: Figures) -> Figures:
        own = {"status": self.status, "gap": self.gap, "unserved_cost": self.unserved_cost}
        own |= {"unserved_mwh": self.loads["unserved_mwh"].sum(), "operations": len(self.sequence)}
        return super()._figures(earlier) | own | {"not_judged": " ".join(self.not_judged)}

    def _own_misses(self) -> list[str]:
        found = [f"a state does not hold: {cause}" for cause in self._failures]
        tier = self.loads["priority"]
        first = self._dark[tier[self._dark] == tier[self._critical].min()]
        if len(self.loads) and not self.steps["served_mw"].any():
            found.append("no load is served")
        elif first.size and tier[self._critical].nunique() > 1:
            found.append(f"load of priority {tier[first[0]]} stays dark: {listed(self._names.each(first), 4)}")
        if (late := self.loads.index[self.loads["too_long"]]).size:
            found.append(f"dark for longer than its max_interruption_s: {listed(self._names.each(late), 4)}")
        return found

    def _own_files(self) -> Files:
        return {
            "restoration.csv": csv_text(self.steps),
            "restoration.sequence.csv": csv_text(self.sequence, index=False),
            "restoration.loads.csv": csv_text(self.loads),
        }

    def _own_tables(self) -> list[Summary]:
        unit, per_mw = self._unit
        rows = {
            f"{number + 1}. {action.capitalize()} {name}": (
                f"{minute:g}",
                f"{per_mw * self.sequence['live_mw'][number]:,.1f}",
            )
            for number, (minute, action, name) in enumerate(self._instructions())
        }
        dark = dict(line.split(": ", 1) for line in self._dark_lines())
        sheet = Summary("Switching sheet", rows, ("Minute", f"Live load, {unit}"))
        return [sheet] * bool(rows) + [Summary("What stays dark", dark)] * bool(dark)

    def _own_charts(self, currency: str) -> list[Chart]:
        switches, view = self._switches, self._view()
        if len(view.net.bus) == 1 or not self._sheet.operations:
            return []

        def stage(one: Operation, name: str) -> tuple[str, np.ndarray, np.ndarray]:
            return f"Minute {round(one.minute, 2):g}: {one.action} {name}", one.closed, one.live

        stages = [("As the outage finds it", switches.closed, self._sheet.first_live)]
        stages += map(stage, self._sheet.operations, self.sequence["name"])
        last = "At the end", stages[-1][1], np.isfinite(self._sheet.back_min[-1])
        return [switching_map(view, switches, stages + [last] * bool((last[2] != stages[-1][2]).any()))]

    def _cost_chart(self, currency: str) -> Chart | None:
        dearest = self.loads["unserved_cost"].nlargest(MOST_PRINTED).rename(self._names.in_words)
        return bars("Unserved cost", "Of the loads that lose most.", currency, dearest) if dearest.any() else None

    def _headline(self, missed: bool) -> str | None:
        return self._verdict().capitalize()

    def _passes(self) -> bool:
        return self._verdict() == "RESTORED"

    def _judges_islanding(self) -> bool:
        return True

    def _left_open(self) -> list[str]:
        return self.not_judged

    def _assumed(self) -> list[str]:
        return self._assumptions + super()._assumed()
