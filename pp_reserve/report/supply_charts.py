"""Where the power comes from: units, storage and the tie."""

from __future__ import annotations

from itertools import cycle

import numpy as np

from pp_reserve.measures.variability import tie_changes_mw
from pp_reserve.report.charts import (
    BLUE,
    DARK,
    GREY,
    ORANGE,
    PALETTE,
    PURPLE,
    Chart,
    Trace,
    label,
    numbers,
)
from pp_reserve.report.clock import Clock
from pp_reserve.report.plan_view import PlanView
from pp_reserve.system.rules.info_gap import EDGES

# Shades of one colour for each kind, so that PV looks like PV and no two look alike.
SHADES = {
    "PV": ["#f2c632", "#f7de85", "#dba912", "#fbeebd"],
    "wind": ["#4ba3a8", "#93cdd0", "#2f7c81"],
    "storage": [PURPLE, "#b3a0d1", "#553a7d", "#d5cae7"],
    "ext_grid": ["#8fb3dc", "#5d8fc9", "#c3d7ee"],
}
SHED = "#b5179e"
WEEK_H = 7 * 24


def dispatch_chart(view: PlanView) -> Chart:
    note = "Charging and export are below zero." + view.clock.says("The mean of each day.")
    return Chart("Dispatch", note, view.unit, _dispatch(view, view.clock, slice(None)), wide=True)


def week_chart(view: PlanView) -> Chart | None:
    """Where the dispatch is drawn day by day, one week of it in full."""
    if not view.clock.by_day:
        return None
    horizon = view.system.horizon
    length, peak = int(horizon.steps_in(WEEK_H)), int(view.system.demand_mw.sum(axis=1).argmax())
    first = int(np.clip(peak - length // 2, 0, len(horizon) - length))
    week = slice(first, first + length)
    traces = _dispatch(view, Clock(view.times[week], horizon.step_h), week)
    return Chart(
        "The week of the highest load", "The dispatch step by step.", view.unit, traces, wide=True, is_detail=True
    )


def _dispatch(view: PlanView, clock: Clock, steps: slice) -> list[Trace]:
    injection, traces = (view.system.elements.sign * view.dispatch.p_mw * view.per_mw)[steps], []
    shades, others = {kind: cycle(colours) for kind, colours in SHADES.items()}, cycle(PALETTE)
    for name, kind, members in view.groups("sgen", "gen", "storage", "ext_grid"):
        colour = next(shades.get(kind, others))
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
    traces.append(clock.steps("load served", load.iloc[steps] * view.per_mw, DARK))
    for name, key, colour in (("shed", ("load", "shed_mw"), SHED), ("curtailed", ("sgen", "curtailed_mw"), GREY)):
        if (total := view.tables[key].sum(axis=1).iloc[steps]).max() > 1e-5 * view.system.scale_mw:
            traces.append(clock.steps(name, total * view.per_mw, colour, "dot"))
    return traces


def storage_chart(view: PlanView) -> Chart | None:
    """None if all storage stands still."""
    storage, stores, clock = view.system.storage, view.system.columns("storage"), view.clock
    energy = np.vstack([storage.initial_e_mwh, view.dispatch.e_mwh[:, stores]])
    capacity, groups = storage.e_max_mwh.max(axis=0, initial=0), view.groups("storage")
    if not (np.abs(np.diff(energy, axis=0)) > 1e-5 * capacity).any():
        return None
    if clock.by_day and len(groups) > 1:
        groups = [("all storage", "storage", np.concatenate([members for *_, members in groups]))]
    floors, traces = [], list[Trace]()
    for colour, (name, _, members) in zip([PURPLE, *PALETTE], groups, strict=False):
        members = (members - stores.start)[np.isfinite(energy[0, members - stores.start])]
        if (size := capacity[members].sum()) > 0:
            percent = 100 * energy[:, members].sum(axis=1) / size
            line = {"type": "scatter", "mode": "lines", "name": label(name), "line": {"color": colour, "width": 2}}
            traces += (
                clock.line_or_band(name, percent[1:], colour)
                if clock.by_day
                else [line | {"x": clock.edges, "y": numbers(percent)}]
            )
            floors.append(100 * storage.e_min_mwh[:, members].sum(axis=1) / size)
    if len(floors) == 1 and floors[0].any():
        traces += clock.limits("floor", floors[0])
    note = "As a share of the capacity." + clock.says("The range of each day.")
    return Chart("State of charge", note, "%", traces, {"yaxis": {"range": [-3, 103]}})


def tie_chart(view: PlanView) -> Chart | None:
    ties, tie_columns, traces = view.system.ties, view.system.columns("ties"), []
    if not view.feeding.any():
        return None
    if view.options.alpha is not None:
        high, low = (view.tables[edge, "p_mw"].iloc[:, tie_columns].sum(axis=1) * view.per_mw for edge in EDGES)
        traces += view.clock.band("within the renewables' band", low, high, BLUE)
    if view.followed:
        traces += view.clock.line_or_band("planned", view.followed.planned_import_mw * view.per_mw, ORANGE)
    flow = view.dispatch.p_mw[:, tie_columns].sum(axis=1)
    traces += view.clock.line_or_band("import", flow * view.per_mw, BLUE)
    # A limit far beyond the flow would flatten the chart.
    limits = [np.where(view.feeding, limit, 0).sum(axis=1) for limit in (ties.p_min_mw, ties.p_max_mw)]
    near = [limit * view.per_mw for limit in limits if np.abs(limit).max() < 5 * np.abs(flow).max()]
    note = "Export is below zero." + view.clock.says("The range of each day.")
    return Chart("Tie flow", note, view.unit, traces + view.clock.limits("limit", *near))


def swings_chart(view: PlanView) -> Chart | None:
    if not (contract := view.options.contract):
        return None
    changes, (up, down) = tie_changes_mw(view.system, view.dispatch) * view.per_mw, contract.bands_mw
    traces = [
        trace
        for index, change in zip(view.system.ties.index, changes.T, strict=True)
        for trace in view.clock.line_or_band(view.name("ext_grid", index), change, BLUE)
    ]
    traces += view.clock.limits("band", up * view.per_mw, -down * view.per_mw)
    return Chart("Tie swings", "The change from step to step, and the contract's band.", view.unit, traces)
