"""What was promised day by day, beside what happened."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_reserve.adapters.read import Inputs
from pp_reserve.errors import listed
from pp_reserve.measures.power_unit import power_unit
from pp_reserve.report.backtest_charts import backtest_charts
from pp_reserve.report.charts import Chart
from pp_reserve.report.clock import Clock, showing
from pp_reserve.report.error_history import history_assumptions
from pp_reserve.report.figure import Titles, chosen, figure_of
from pp_reserve.report.page import Summary, VerdictWords
from pp_reserve.report.verdict import PROOFS
from pp_reserve.results.backtest_day import BY_STEP, TOTALS, Day
from pp_reserve.results.overview import Overview
from pp_reserve.results.stage import MOST_CAUSES, Figures, Files
from pp_reserve.system.horizon import Horizon, Time
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.text import csv_text, duration_words, joined, percent, when

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

NOT_JUDGED = [
    "What happens within a step of the actuals, and outages that they do not hold.",
    "Whether other days would go alike. Errors last for hours, so the share of a few days is rough.",
]
ASSUMED = [
    "Each day is planned at its start, from its forecast and the state that the last day left. It sees no later day.",
    "Storage aims to end each day at its final_soc_percent, or else as it began the first day.",
    "A step is short if the reserve that the day's plan held is less than the net load's error against the plan's "
    "step, plus the planned power of whatever has tripped. The dispatcher may still have served the load.",
]


class Backtest(Overview):
    """The days of a `backtest`. Its `ok`, shares and summary are worked out from `days`."""

    def __init__(self, inputs: Inputs, horizon: Horizon, days: list[Day], counts: list[int]) -> None:
        """`horizon` has the dispatch steps, and `counts` says how many of them each day has."""
        system, self._options, self._horizon = inputs.system, inputs.options, horizon
        self._unit, self._per_mw = power_unit(system)
        self._plan_step_h, self._tolerance_mw = system.horizon.step_h, RELATIVE_TOLERANCE * system.scale_mw
        self._history = history_assumptions(system, inputs.options)
        self._gaps = list(dict.fromkeys(line for day in days for line in day.not_judged))
        dates = horizon.times[np.cumsum([0, *counts[:-1]])].tz_localize(None).normalize()
        by_step = {
            name: np.concatenate(
                [day.steps.get(name, np.full(count, np.nan)) for day, count in zip(days, counts, strict=True)]
            )
            for name in BY_STEP
        }
        self.steps: pd.DataFrame = pd.DataFrame(by_step, horizon.times)
        """By dispatch step: the reserve needed, held and short, the load unserved, and the energy stored."""
        self.days: pd.DataFrame = pd.DataFrame(
            [_row(day, count * horizon.step_h) for day, count in zip(days, counts, strict=True)], dates.rename("day")
        )
        """By day: whether it is `ok`, its short steps, and its unserved load, fuel and money as planned and as run."""

    @property
    def short_share(self) -> float:
        """The share of the dispatched steps in which the reserve held was too little, up or down."""
        steps = self.days["steps"].sum()
        return float(self.days["short_steps"].sum() / steps) if steps else np.nan

    @property
    def promised_share(self) -> float:
        """1 - the probability of the strictest ChanceReserve; NaN without one."""
        return 1 - max((float(rule.probability) for rule in self._options.rules(ChanceReserve)), default=np.nan)

    @property
    def ok(self) -> bool:
        """Whether every day is ok, reserve was short no more often than promised, and no more load was lost."""
        return not self._misses()

    def plot(self, charts: Titles = None, start: Time | None = None, end: Time | None = None) -> Figure:
        """Charts of the report as one plotly figure, as `Plan.plot` gives them."""
        horizon = self._horizon
        first, after = horizon.between(start, end)
        with showing((after - first) * horizon.step_h):
            span = None if start is None and end is None else Clock(horizon.times, horizon.step_h).span(first, after)
            return figure_of(chosen(self._charts(""), charts), span)

    def __repr__(self) -> str:
        misses = self._misses()
        shown = misses[:MOST_CAUSES] + [f"and {len(misses) - MOST_CAUSES} more"] * (len(misses) > MOST_CAUSES)
        below = f"\n{'':15}"
        rows = self._rows() | {
            "Not judged": below.join(self._left_open()),
            "Verdict": below.join(["NOT OK", *shown]) if misses else "OK, every day went as it was promised",
        }
        return "\n".join([self._head(), *(f"  {name:<13}{text}" for name, text in rows.items())])

    def _head(self) -> str:
        plan_step, step = duration_words(self._plan_step_h), duration_words(self._horizon.step_h)
        first = when(self._horizon.times[0])
        return f"Backtest of {_days(len(self.days))} from {first}: planned in steps of {plan_step}, run in {step}"

    def _rows(self) -> dict[str, str]:
        days, total, unit = self.days, self._totals(), self._unit
        rows = {"Days": f"{days['ok'].sum()} of {len(days)} are OK"}
        if not (steps := days["steps"].sum()):
            return rows
        up, down = (days[f"short_{side}_steps"].sum() for side in ("up", "down"))
        promise = (
            "no rule promises a share" if np.isnan(self.promised_share) else f"{percent(self.promised_share)} promised"
        )
        rows["Short steps"] = f"{percent(self.short_share)} of {steps:,} ({up:,} up, {down:,} down); {promise}"
        for label, name, factor, words in (
            ("Lost load", "unserved_mwh", self._per_mw, f" {unit}h"),
            ("Fuel", "fuel", 1, ""),
            ("Revenue", "revenue", 1, ""),
            ("Money cost", "money_cost", 1, ""),
        ):
            if not np.isnan(total[name]):
                rows[label] = f"{total[name] * factor:z,.2f}{words}; {total[f'planned_{name}'] * factor:z,.2f} planned"
        if (stored := self.steps.dropna(subset="stored_mwh"))["stored_mwh"].any():
            real, planned = stored[["stored_mwh", "planned_stored_mwh"]].iloc[-1] * self._per_mw
            rows["Storage"] = f"ends with {real:,.2f} {unit}h; {planned:,.2f} planned"
        return rows

    def _totals(self) -> dict[str, float]:
        return {name: float(self.days[name].sum(min_count=1)) for name in TOTALS}

    def _misses(self) -> list[str]:
        days, found = self.days, []
        if self.short_share > self.promised_share + 1e-12:
            shares = percent(self.short_share), percent(self.promised_share)
            found.append("reserve was short in {} of the steps, where {} were promised".format(*shares))
        more_mwh = days["unserved_mwh"] - days["planned_unserved_mwh"]
        if len(lost := more_mwh[more_mwh > self._tolerance_mw * days["hours"]]):
            amount = f"{lost.sum() * self._per_mw:,.4g} {self._unit}h"
            found.append(f"{amount} more load was lost than planned, on {listed(lost.index.date, 4)}")
        return found + [f"on {day.date()}, {reason}" for day, reason in days["reason"][~days["ok"]].items()]

    def _left_open(self) -> list[str]:
        left_out = self.days.index[self.days["steps"] == 0]
        own = f"{_days(len(left_out))} without a dispatch, which no share or total counts: {listed(left_out.date, 4)}."
        return [own] * bool(len(left_out)) + NOT_JUDGED + self._gaps

    def _assumed(self) -> list[str]:
        rules = [str(rule.words(lambda mw: f"{mw * self._per_mw:g} {self._unit}")) for rule in self._options.reserve]
        asked = f"Each plan is to hold {joined(rules)}." if rules else "No reserve was asked for."
        return [asked, *self._history, *ASSUMED]

    def _figures(self, earlier: Figures) -> Figures:
        own = {"days": len(self.days), "days_ok": self.days["ok"].sum()}
        own |= {"short_share": self.short_share, "promised_share": self.promised_share}
        return own | self._totals() | {"not_judged": " ".join(self._left_open())}

    def _own_files(self) -> Files:
        return {"backtest.csv": csv_text(self.days), "backtest.steps.csv": csv_text(self.steps)}

    def _verdict(self) -> VerdictWords:
        missed = [f"{line[0].upper()}{line[1:].rstrip('.')}." for line in self._misses()]
        headline = "Not every day went as it was promised" if missed else "Every day went as it was promised"
        beside = {"Warnings": self._warnings(), "Not judged": self._left_open()}
        holds = "Every day's plan is OK, its dispatch holds every limit, and no more load was lost than planned."
        return VerdictWords(headline, missed, holds, PROOFS[self._options.network], beside)

    def _summaries(self) -> list[Summary]:
        """Of many days, the table has those with the most short steps, and any that are not ok."""
        days = (
            self.days.sort_values(["ok", "short_steps"], ascending=[True, False], kind="stable").iloc[:31].sort_index()
        )
        columns = {"short_up_steps": "Short up", "short_down_steps": "Short down"}
        columns |= {"unserved_mwh": f"Lost load ({self._unit}h)", "planned_fuel": "Planned fuel", "fuel": "Fuel"}
        columns |= {"revenue": "Revenue", "planned_money_cost": "Planned money", "money_cost": "Money"}
        table = days[list(columns)].assign(unserved_mwh=days["unserved_mwh"] * self._per_mw).dropna(axis=1, how="all")
        rows = {
            f"{day.date()}{'' if days.at[day, 'ok'] else ' (not OK)'}": tuple(
                f"{value:z,.{0 if name.endswith('steps') else 2}f}" if days.at[day, "steps"] else ""
                for name, value in row.items()
            )
            for day, row in table.iterrows()
        }
        head = "Days" if len(days) == len(self.days) else f"The {len(days)} worst days"
        return [Summary(self._head(), self._rows()), Summary(head, rows, tuple(columns[name] for name in table))]

    def _charts(self, currency: str) -> list[Chart]:
        clock = Clock(self._horizon.times, self._horizon.step_h)
        return backtest_charts(clock, self.steps, self.days, self.promised_share, self._unit, self._per_mw, currency)


def _row(day: Day, hours: float) -> dict[str, object]:
    up, down = (day.steps.get(f"short_{side}_mw", np.empty(0)) > 0 for side in ("up", "down"))
    row = {"ok": not day.reason, "status": day.status, "hours": round(hours, 9), "steps": len(up)}
    row |= {"short_steps": (up | down).sum(), "short_up_steps": up.sum(), "short_down_steps": down.sum()}
    row |= {"short_share": (up | down).mean() if len(up) else np.nan}
    row |= {name: day.totals.get(name, np.nan) for name in TOTALS}
    return row | {"reason": day.reason, "warnings": " ".join(day.warnings)}


def _days(count: int) -> str:
    return f"{count} day{'s' * (count != 1)}"
