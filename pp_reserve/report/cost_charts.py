"""When the money is spent."""

from __future__ import annotations

from itertools import cycle

import numpy as np

from pp_reserve.report.charts import BLUE, ORANGE, PALETTE, PURPLE, Chart, Trace
from pp_reserve.report.plan_view import PlanView

COLOURS = {"import": BLUE, "export": "#8fb3dc", "peak": ORANGE, "storage": PURPLE}


def step_cost_chart(view: PlanView) -> Chart | None:
    """None if every step costs the same."""
    costs, clock, others = view.internals.cost_table, view.clock, cycle(PALETTE)
    least, traces = 1e-6 * np.nan_to_num(costs.abs().to_numpy()).max(), list[Trace]()
    if not (costs.max() - costs.min() > least).any():
        return None
    for kind in costs.columns[costs.abs().max() > least]:
        colour, values = COLOURS.get(kind) or next(others), costs[kind].to_numpy()
        sides = ("paid", values.clip(0)), ("earned", values.clip(None, 0))
        shown = [(stack, part) for stack, part in sides if (np.abs(part) > least).any()]
        traces += [
            clock.area(kind, part, colour, stack, showlegend=not number) for number, (stack, part) in enumerate(shown)
        ]
    note = "Revenue is below zero." + " A peak is charged as it rises." * bool(costs["peak"].any())
    note += " As the steps ran, without the dispatcher's own prices." * bool(view.followed)
    return Chart("Costs by step", note + clock.says("The mean of each day."), "cost per step", traces, wide=True)
