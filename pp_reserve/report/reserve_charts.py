"""Reserve held, and whether it suffices."""

from __future__ import annotations

import numpy as np

from pp_reserve.measures.boundaries import boundaries
from pp_reserve.measures.sufficiency import sufficiency_table
from pp_reserve.physics.reserve import reserve_needed
from pp_reserve.report.charts import (
    BLUE,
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
                    "#111820",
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
    return Chart("Reserve", note, view.unit, traces)


def sufficiency_chart(view: PlanView) -> Chart | None:
    if view.followed or not _has_reserve(view):
        return None
    table = sufficiency_table(view.system, view.options, view.dispatch)
    worst = table.iloc[:, 2:].min().nsmallest(MOST_LINES).index
    table = table[["normal", "islanding", *(name for name in table if name in worst)]]
    names = [
        name if "." not in name else f"{view.name(name.split('.')[0], int(name.split('.')[1]))} trips" for name in table
    ]
    asked = {condition.event.name for condition in view.options.conditions(view.system)}
    names = [name if key in asked else f"{name} *" for key, name in zip(table, names, strict=True)]
    note = "The probability that reserve covers each condition."
    note += "" if asked >= set(table) else " * Not required by the study."
    trace = {
        "type": "heatmap",
        "x": view.clock.edges,
        "y": list(range(len(names))),
        "z": numbers(100 * table.T),
        "zmin": 0,
        "zmax": 100,
        "colorscale": [[0, RED], [0.9, "#f2c14e"], [0.99, "#9fcf8f"], [1, GREEN]],
        "ygap": 2,
        "colorbar": {"thickness": 10, "ticksuffix": " %"},
        "hovertemplate": "%{x}<br>%{z:.2f} %<extra></extra>",
    }
    axis = {
        "tickvals": trace["y"],
        "ticktext": [label(name) for name in names],
        "autorange": "reversed",
        "zeroline": False,
        "showgrid": False,
    }
    return Chart(
        "Sufficiency",
        note,
        "",
        [trace],
        {"yaxis": axis},
        False,
    )
