"""Where the power comes from: units, storage and the tie."""

from __future__ import annotations

import re
from itertools import cycle

import numpy as np

from pp_reserve.report.charts import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    PURPLE,
    RED,
    Chart,
    label,
    numbers,
)
from pp_reserve.report.plan_view import PlanView
from pp_reserve.results.dispatched import Dispatched
from pp_reserve.results.variability import tie_changes_mw
from pp_reserve.system.info_gap import EDGES

# By table or name. Each goes to the first element that it fits, so that no two look alike.
USUAL_COLOURS = {"^storage": PURPLE, "^ext_grid": "#8fb3dc", r"\bpv|solar": "#efc94c", "wind": "#4ba3a8"}


def dispatch_chart(view: PlanView) -> Chart:
    injection, clock, traces = view.system.elements.sign * view.d.p_mw * view.per_mw, view.clock, []
    usual, others = dict(USUAL_COLOURS), cycle(PALETTE)
    for name, table, members in view.groups("sgen", "gen", "storage", "ext_grid"):
        kind = next((kind for kind in usual if re.search(kind, f"{table} {name}", re.IGNORECASE)), None)
        colour = usual.pop(kind) if kind else next(others)
        sides = [
            (stack, part)
            for stack, part in (("in", injection[:, members].clip(0)), ("out", injection[:, members].clip(None, 0)))
            if np.abs(part).max() > 1e-9
        ]
        traces += [
            clock.area(name, part.sum(axis=1), colour, stack, showlegend=not n) for n, (stack, part) in enumerate(sides)
        ]
    load = view.plan["load", "p_mw"].sum(axis=1) + view.system.fixed_mw.sum(axis=1)
    traces.append(clock.steps("load served", load * view.per_mw, "#111820"))
    for name, key, colour in (("shed", ("load", "shed_mw"), RED), ("curtailed", ("sgen", "curtailed_mw"), GREY)):
        if (total := view.plan[key].sum(axis=1)).max() > 1e-5 * view.system.scale_mw:
            traces.append(clock.steps(name, total * view.per_mw, colour, "dot"))
    return Chart("Dispatch", "Charging and export are below zero.", view.unit, traces, wide=True)


def storage_chart(view: PlanView) -> Chart | None:
    s, k, traces = view.system.storage, view.system.columns("storage"), []
    energy, capacity = np.vstack([s.initial_e_mwh, view.d.e_mwh[:, k]]), s.e_max_mwh.max(axis=0, initial=0)
    for n, (name, _, members) in enumerate(view.groups("storage")):
        members = (members - k.start)[np.isfinite(energy[0, members - k.start])]
        if (size := capacity[members].sum()) > 0:
            line = {"color": [PURPLE, *PALETTE][n], "width": 2}
            traces.append(
                {
                    "type": "scatter",
                    "mode": "lines",
                    "name": label(name),
                    "x": view.clock.edges,
                    "y": numbers(100 * energy[:, members].sum(axis=1) / size),
                    "line": line,
                }
            )
            floor = 100 * s.e_min_mwh[:, members].sum(axis=1) / size
    if len(traces) == 1 and floor.any():
        traces += view.clock.limits("floor", floor)
    return (
        Chart("State of charge", "As a share of the capacity.", "%", traces, {"yaxis": {"range": [-3, 103]}})
        if traces
        else None
    )


def tie_chart(view: PlanView) -> Chart | None:
    plan, ties, k, traces = view.plan, view.system.ties, view.system.columns("ties"), []
    if not ties.available.any():
        return None
    if plan._options.alpha is not None:
        high, low = (plan[edge, "p_mw"].iloc[:, k].sum(axis=1) * view.per_mw for edge in EDGES)
        traces += view.clock.band("within the renewables' band", low, high, BLUE)
    if isinstance(plan, Dispatched):
        traces.append(
            view.clock.steps(
                "planned", plan.plan["ext_grid", "p_mw"].sum(axis=1).to_numpy()[plan._within] * view.per_mw, ORANGE
            )
        )
    flow = view.d.p_mw[:, k].sum(axis=1)
    traces.append(view.clock.steps("import", flow * view.per_mw, BLUE))
    # A limit far beyond the flow would flatten the chart.
    limits = [np.where(ties.available, limit, 0).sum(axis=1) for limit in (ties.p_min_mw, ties.p_max_mw)]
    near = [limit * view.per_mw for limit in limits if np.abs(limit).max() < 5 * np.abs(flow).max()]
    return Chart("Tie flow", "Export is below zero.", view.unit, traces + view.clock.limits("limit", *near))


def swings_chart(view: PlanView) -> Chart | None:
    if not (contract := view.plan._options.contract):
        return None
    changes, (up, down) = tie_changes_mw(view.system, view.d) * view.per_mw, contract.bands_mw
    traces = [
        view.clock.steps(view.name("ext_grid", index), change, BLUE)
        for index, change in zip(view.system.ties.index, changes.T, strict=True)
    ]
    traces += view.clock.limits("band", up * view.per_mw, -down * view.per_mw)
    return Chart("Tie swings", "The change from step to step, and the contract's band.", view.unit, traces)
