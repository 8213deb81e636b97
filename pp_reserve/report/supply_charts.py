"""Where the power comes from: units, storage and the tie."""

from __future__ import annotations

import re
from itertools import cycle

import numpy as np

from pp_reserve.measures.variability import tie_changes_mw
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
from pp_reserve.system.rules.info_gap import EDGES

# By table or name. Each goes to the first element that it fits, so that no two look alike.
USUAL_COLOURS = {"^storage": PURPLE, "^ext_grid": "#8fb3dc", r"\bpv|solar": "#efc94c", "wind": "#4ba3a8"}


def dispatch_chart(view: PlanView) -> Chart:
    injection, clock, traces = view.system.elements.sign * view.dispatch.p_mw * view.per_mw, view.clock, []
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
            clock.area(name, part.sum(axis=1), colour, stack, showlegend=not number)
            for number, (stack, part) in enumerate(sides)
        ]
    load = view.tables["load", "p_mw"].sum(axis=1) + view.system.fixed_mw.sum(axis=1)
    traces.append(clock.steps("load served", load * view.per_mw, "#111820"))
    for name, key, colour in (("shed", ("load", "shed_mw"), RED), ("curtailed", ("sgen", "curtailed_mw"), GREY)):
        if (total := view.tables[key].sum(axis=1)).max() > 1e-5 * view.system.scale_mw:
            traces.append(clock.steps(name, total * view.per_mw, colour, "dot"))
    return Chart("Dispatch", "Charging and export are below zero.", view.unit, traces, wide=True)


def storage_chart(view: PlanView) -> Chart | None:
    storage, stores, traces = view.system.storage, view.system.columns("storage"), []
    energy = np.vstack([storage.initial_e_mwh, view.dispatch.e_mwh[:, stores]])
    capacity = storage.e_max_mwh.max(axis=0, initial=0)
    for number, (name, _, members) in enumerate(view.groups("storage")):
        members = (members - stores.start)[np.isfinite(energy[0, members - stores.start])]
        if (size := capacity[members].sum()) > 0:
            line = {"color": [PURPLE, *PALETTE][number], "width": 2}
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
            floor = 100 * storage.e_min_mwh[:, members].sum(axis=1) / size
    if len(traces) == 1 and floor.any():
        traces += view.clock.limits("floor", floor)
    return (
        Chart("State of charge", "As a share of the capacity.", "%", traces, {"yaxis": {"range": [-3, 103]}})
        if traces
        else None
    )


def tie_chart(view: PlanView) -> Chart | None:
    ties, tie_columns, traces = view.system.ties, view.system.columns("ties"), []
    if not ties.available.any():
        return None
    if view.options.alpha is not None:
        high, low = (view.tables[edge, "p_mw"].iloc[:, tie_columns].sum(axis=1) * view.per_mw for edge in EDGES)
        traces += view.clock.band("within the renewables' band", low, high, BLUE)
    if view.followed:
        traces.append(view.clock.steps("planned", view.followed.planned_import_mw * view.per_mw, ORANGE))
    flow = view.dispatch.p_mw[:, tie_columns].sum(axis=1)
    traces.append(view.clock.steps("import", flow * view.per_mw, BLUE))
    # A limit far beyond the flow would flatten the chart.
    limits = [np.where(ties.available, limit, 0).sum(axis=1) for limit in (ties.p_min_mw, ties.p_max_mw)]
    near = [limit * view.per_mw for limit in limits if np.abs(limit).max() < 5 * np.abs(flow).max()]
    return Chart("Tie flow", "Export is below zero.", view.unit, traces + view.clock.limits("limit", *near))


def swings_chart(view: PlanView) -> Chart | None:
    if not (contract := view.options.contract):
        return None
    changes, (up, down) = tie_changes_mw(view.system, view.dispatch) * view.per_mw, contract.bands_mw
    traces = [
        view.clock.steps(view.name("ext_grid", index), change, BLUE)
        for index, change in zip(view.system.ties.index, changes.T, strict=True)
    ]
    traces += view.clock.limits("band", up * view.per_mw, -down * view.per_mw)
    return Chart("Tie swings", "The change from step to step, and the contract's band.", view.unit, traces)
