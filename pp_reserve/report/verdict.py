"""What a plan holds and what it misses, for a reader who has not seen the study file."""

from __future__ import annotations

import pandas as pd

from pp_reserve.check.reasons import place_words, wording
from pp_reserve.report.hooks import report_hooks
from pp_reserve.report.plan_view import PlanView
from pp_reserve.text import counted_steps, joined, when

PROOFS = {
    "ac": "Checked independently of the optimisation, with an AC power flow of every step.",
    "dc": "Checked independently of the optimisation, with a DC power flow of every step. Voltages are not checked.",
    "none": "Checked independently of the optimisation. Voltages and loadings are not checked.",
}
NETWORK_LIMITS = {"ac": ["the net's voltage and loading limits"], "dc": ["the net's loading limits"], "none": []}


def requirements(view: PlanView) -> str:
    """The sentence that says what an OK plan holds."""
    options = view.options
    rules = [str(rule.words(lambda mw: f"{mw * view.per_mw:g} {view.unit}")) for rule in options.reserve]
    found = ["every element's limits", *rules, *NETWORK_LIMITS[options.network]]
    if options.contract and options.contract.penalty is None:
        found.append("the contract's band on tie swings")
    found += ["the reserve that it sells, up to the connection"] * bool(options.products)
    found += [text for own in report_hooks() for text in own.holds(view)]
    return f"The plan holds {joined(found)}."


def missed_requirements(view: PlanView, violations: pd.DataFrame) -> list[str]:
    return [_in_words(view, str(rule), rows) for rule, rows in violations.groupby("rule", sort=False)]


def shedding(scenarios: list[PlanView]) -> list[str]:
    """It breaks no requirement, but should not be left for the reader to find in a chart."""
    view = scenarios[0]
    shed = max((one.tables["load", "shed_mw"].sum(axis=1) for one in scenarios), key=sum)
    if not (steps := int((shed > 1e-5 * view.system.scale_mw).sum())):
        return []
    energy = shed.sum() * view.system.horizon.step_h * view.per_mw
    where = " of the worst scenario" if len(scenarios) > 1 else ""
    return [f"{_figure(energy)} {view.unit}h of load is shed, in {counted_steps(steps)}{where}."]


def _in_words(view: PlanView, rule: str, rows: pd.DataFrame) -> str:
    worst, (sentence, unit, _) = rows.loc[rows["amount"].idxmax()], wording(rule)
    amount = worst["amount"]
    if unit and unit.startswith("M"):
        amount, unit = amount * view.per_mw, view.unit[0] + unit[1:]
    size = f", by {_figure(amount)} {unit}" if unit else ""
    place = place_words(rule, worst["element"], view.names)
    case = f"The {'worst' if size else 'first'} is at {when(worst['time'])}{size} ({place})."
    return f"{sentence} in {counted_steps(rows['time'].nunique())}. {case}"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}" if value < 100 else f"{value:.0f}"
