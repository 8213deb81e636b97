"""Reserve held, and whether it suffices."""

from __future__ import annotations

import numpy as np

from pp_reserve.measures.boundaries import boundaries
from pp_reserve.measures.sufficiency import sufficiency_table
from pp_reserve.physics.reserve import reserve_needed
from pp_reserve.report.charts import (
    BLUE,
    BLUES,
    DARK,
    GREEN,
    ORANGE,
    RED,
    Chart,
    label,
    numbers,
    tint,
)
from pp_reserve.report.plan_view import MOST_LINES, PlanView
from pp_reserve.system.rules.bounded_reserve import BoundedReserve
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.system.rules.conditions import outages

# What the checker's tolerance on the reserve can take from a probability.
ROUNDING_PERCENT = 0.05


def _has_reserve(view: PlanView) -> bool:
    return bool(view.options.reserve or view.dispatch.reserve_up_mw.any() or view.dispatch.reserve_down_mw.any())


def reserve_chart(view: PlanView) -> Chart | None:
    if not _has_reserve(view):
        return None
    traces = []
    needed = reserve_needed(view.system, view.options, view.dispatch)
    if view.options.rules(BoundedReserve):
        lower = boundaries(view.system, view.options, view.dispatch, view.options.rules(BoundedReserve)[0]).lower
        needed = np.maximum(needed, lower.sum(axis=2))
    if view.followed:
        needed = view.followed.allowed_mw
    needed = np.maximum(needed, 0)
    for side, sign, colour, held, need in zip(
        ("up", "down"),
        (1, -1),
        (BLUE, ORANGE),
        (view.dispatch.reserve_up_mw, view.dispatch.reserve_down_mw),
        needed,
        strict=True,
    ):
        traces.append(
            view.clock.steps(
                f"{side} held",
                sign * view.per_mw * held.sum(axis=1),
                colour,
                fill="tozeroy",
                fillcolor=tint(colour),
            )
        )
        if need.any():
            word = "allowed to regulate" if view.followed else "needed"
            traces.append(
                view.clock.steps(
                    word,
                    sign * view.per_mw * need,
                    DARK,
                    "dot",
                    legendgroup=word,
                    showlegend=sign > 0 or not needed[0].any(),
                )
            )
    note = (
        "Needed is what the hardest condition asks of the whole pool."
        if view.options.reserve
        else "Up is above zero, down below."
    )
    return Chart("Reserve", note + view.clock.says("The mean of each day."), view.unit, traces)


def sufficiency_chart(view: PlanView, with_islanding: bool) -> Chart | None:
    """Without islanding where a verdict on it stands on the page, since reserve alone does not make an island last."""
    if view.followed or not view.options.reserve or not view.system.elements.sigma_mw.any():
        return None
    table = sufficiency_table(view.system, view.options, view.dispatch)
    asked = {
        key: rule.probability
        for rule in sorted(view.options.rules(ChanceReserve), key=lambda rule: rule.probability)
        for key in table
        if {"normal": True, "islanding": rule.islanding}.get(
            key, key in {own.name for own in outages(view.system, rule.outages)}
        )
    }
    worst = table.iloc[:, 2:].min().nsmallest(MOST_LINES).index
    keys = ["normal", *["islanding"] * with_islanding, *(name for name in table if name in worst)]
    keys.sort(key=lambda key: key not in asked)
    percent = 100 * view.clock.shown(table[keys], "min").T
    judged = np.array([key in asked for key in keys])
    least = np.array([100 * asked.get(key, 0) - ROUNDING_PERCENT for key in keys])
    shared = {"type": "heatmap", "x": view.clock.edges, "y": list(range(len(keys))), "ygap": 2, "hoverongaps": False}
    shared |= {"customdata": numbers(percent), "hovertemplate": "%{x}<br>%{customdata:.2f} %<extra></extra>"}
    verdicts = {"z": numbers(np.where(judged[:, None], percent >= least[:, None], np.nan)), "zmin": 0, "zmax": 1}
    verdicts |= {"colorscale": [[0, RED], [1, GREEN]], "showscale": False}
    others = {"z": numbers(np.where(judged[:, None], np.nan, percent)), "zmin": 0, "zmax": 100, "colorscale": BLUES}
    others |= {"colorbar": {"thickness": 10, "ticksuffix": " %"}}
    traces = [shared | verdicts] * bool(judged.any()) + [shared | others] * (not judged.all())
    names = [label(_event_name(view, key)) + " *" * (key not in asked) for key in keys]
    note = "Whether reserve covers each condition with the probability asked for: green if so." * bool(judged.any())
    note += " * Not required: blue shows the probability that reserve would cover it." * (not judged.all())
    axis = {"tickvals": shared["y"], "ticktext": names, "autorange": "reversed", "zeroline": False, "showgrid": False}
    return Chart(
        "Sufficiency", note.strip() + view.clock.says("The worst step of each day."), "", traces, {"yaxis": axis}, False
    )


def _event_name(view: PlanView, key: str) -> str:
    table, dot, index = key.partition(".")
    return f"{view.name(table, int(index))} trips" if dot else key
