"""What a study found, for a reader who has not seen the study file."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from pp_reserve.report.plan_view import PlanView
from pp_reserve.results.figures import misses, plan_of
from pp_reserve.results.readiness import Readiness
from pp_reserve.results.robustness import Opportunity, Robustness
from pp_reserve.results.sizing import Sizing
from pp_reserve.results.stochastic import StochasticPlan
from pp_reserve.results.summary import NO_AMOUNT, UNITS, reasons
from pp_reserve.results.unset_limits import beyond_usual
from pp_reserve.text import when

# By the checker's rule, and by the prefix that says in which case it was applied.
RULES = {
    "reserve_up": "Up reserve falls short",
    "reserve_down": "Down reserve falls short",
    "boundary_up": "Up reserve is below its lower boundary",
    "boundary_down": "Down reserve is below its lower boundary",
    "ride_through": "Critical load would not be served through islanding",
    "voltage": "Voltage is outside its limits",
    "loading": "A branch is overloaded",
    "reactive_limit": "Reactive power is outside its limits",
    "apparent_power": "A machine or converter is beyond its rating",
    "reserve": "More than the reserve held is needed",
    "power_flow": "The power flow does not converge",
    "grid_forming": "No grid-forming source is running",
    "contract": "The tie swings beyond the contract's band",
    "final_energy": "Storage misses its final charge",
    "gas_pressure": "Gas pressure is below its limit",
    "gas_flow": "The gas flow does not converge",
}
CASES = {
    "island_": " on islanding",
    "edge_": " at the edge of the renewables' band",
    "deployed_": " with reserve deployed",
    "ride_through_": " during ride-through",
}
CONDITIONS = {"normal": "normal operation", "islanding": "islanding"}


def headline(results: list[Any], missed: bool) -> str:
    last = results[-1]
    if isinstance(last, Readiness) and not last.ready:
        return f"Not ready for {last.hours:g} h of islanding"
    if missed:
        return "Requirements are missed"
    if isinstance(last, Readiness):
        return f"Ready for {last.hours:g} h of islanding at every step"
    if isinstance(last, Robustness):
        return f"Renewables may stray by ±{100 * last.alpha:.1f} % for {100 * last.budget:.3g} % more cost"
    if isinstance(last, Opportunity):
        return f"Saving {100 * last.saving:.3g} % takes a lucky deviation of {100 * last.alpha:.1f} %"
    plan = plan_of(last)
    return "Every requirement is met" + ", but usual limits are exceeded" * bool(
        beyond_usual(plan._system, plan.tables)
    )


def missed_requirements(results: list[Any]) -> list[str]:
    found = []
    for result in results:
        plan = plan_of(result)
        if isinstance(result, Sizing):
            violations = pd.concat([one.check() for one in result.plans], ignore_index=True)
        else:
            violations = (result if isinstance(result, StochasticPlan) else plan).check()
        found += [_in_words(PlanView(plan), str(rule), rows) for rule, rows in violations.groupby("rule", sort=False)]
        if isinstance(result, Readiness):
            of_plan = reasons(violations)
            found += [f"{line[0].upper()}{line[1:]}." for line in misses(result) if line not in of_plan]
    return list(dict.fromkeys(found))


def caveats(results: list[Any]) -> list[str]:
    """What breaks no requirement, but should not be left for the reader to find in a chart."""
    plan = plan_of(results[-1])
    view, found = PlanView(plan), []
    plans = getattr(results[-1], "plans", [plan])
    shed = max((one["load", "shed_mw"].sum(axis=1) for one in plans), key=sum)
    if steps := int((shed > 1e-5 * view.system.scale_mw).sum()):
        energy = shed.sum() * view.system.horizon.step_h * view.per_mw
        where = " of the worst scenario" if len(plans) > 1 else ""
        found.append(f"{_figure(energy)} {view.unit}h of load is shed, in {_steps(steps)}{where}.")
    if not plan_of(results[0])._options.reserve:
        found.append("No reserve was asked for.")
    if (penalty := plan.costs.get("contract", 0)) >= 0.005:
        found.append(f"Tie swings beyond the contract's band cost {penalty:,.2f} in penalties.")
    return found


def left_open(results: list[Any]) -> dict[str, list[str]]:
    """By heading: what stands beside the verdict, whichever way it goes."""
    plan = plan_of(results[-1])
    found = {
        "Beyond the usual limits, where the net sets none": beyond_usual(plan._system, plan.tables),
        "Not judged": [gap for result in results if isinstance(result, Readiness) for gap in result.not_judged],
    }
    return {heading: lines for heading, lines in found.items() if lines}


def _in_words(view: PlanView, rule: str, rows: pd.DataFrame) -> str:
    prefix = next((prefix for prefix in CASES if rule.startswith(prefix)), "")
    kind, worst = rule.removeprefix(prefix), rows.loc[rows["amount"].idxmax()]
    what = RULES.get(kind, f"The rule on {kind.replace('_', ' ')} is broken")
    amount, unit = worst["amount"], UNITS.get(kind, "MW")
    if unit.startswith("M"):
        amount, unit = amount * view.per_mw, view.unit[0] + unit[1:]
    size = "" if kind in NO_AMOUNT else f", by {_figure(amount)} {unit}"
    place = _place(view, str(worst["element"]), kind in ("reserve_up", "reserve_down"))
    count = _steps(rows["time"].nunique())
    case = f"The {'worst' if size else 'first'} is at {when(worst['time'])}{size} ({place})."
    return f"{what}{CASES.get(prefix, '')} in {count}. {case}"


def _place(view: PlanView, element: str, is_condition: bool) -> str:
    def named(found: re.Match[str]) -> str:
        table, index = found[1], int(found[2])
        if table == "zone":
            return f"the zone of {view.name('bus', index)}"
        if table not in view.net or index not in view.net[table].index:
            return f"{table} {index}"
        return f"outage of {view.name(table, index)}" if is_condition else view.name(table, index)

    return CONDITIONS.get(element) or re.sub(r"\b([a-z]\w*)\.(-?\d+)\b", named, element)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}" if value < 100 else f"{value:.0f}"


def _steps(count: int) -> str:
    return f"{count} step{'s' if count > 1 else ''}"
