"""Voltage, gas pressure and the map of the net."""

from __future__ import annotations

from typing import Any

import numpy as np

from pp_reserve.adapters.layout import bus_positions, links
from pp_reserve.report.charts import (
    BLUE,
    ORANGE,
    RED,
    SCALE,
    Chart,
    label,
    numbers,
)
from pp_reserve.report.plan_view import KINDS, MOST_LINES, PlanView


def voltage_chart(view: PlanView) -> Chart | None:
    if ("bus", "vm_pu") not in view.plan or len(view.net.bus) == 1:
        return None
    vm_pu, grid = view.plan["bus", "vm_pu"], view.system.network.grids[view.system.network.state_of_step[0]]
    traces = view.clock.band("all buses", vm_pu.min(axis=1), vm_pu.max(axis=1), BLUE)
    # The limits of the buses that come nearest to theirs; a slack's are often a single value.
    low, high = grid.bus_vm_min_pu, grid.bus_vm_max_pu
    room = [
        np.nan_to_num(np.where(low < high, gap, np.inf), nan=np.inf) for gap in (vm_pu.min() - low, high - vm_pu.max())
    ]
    traces += view.clock.limits("limit", low[room[0].argmin()], high[room[1].argmin()])
    return Chart("Voltage", "From the AC power flow of every step.", "p.u.", traces)


def gas_chart(view: PlanView) -> Chart | None:
    if not (gas := view.system.gas):
        return None
    planned, deployed = view.plan["junction", "p_bar"], view.plan["junction", "deployed_p_bar"]
    j = int(np.nan_to_num(deployed.min() - gas.min_p_bar, nan=np.inf, posinf=np.inf).argmin())
    traces = [
        view.clock.steps("as planned", planned.iloc[:, j], BLUE),
        view.clock.steps("reserve deployed", deployed.iloc[:, j], ORANGE),
    ]
    note = f"At junction {gas.junctions[j]}, the one nearest to its limit."
    return Chart("Gas pressure", note, "bar", traces + view.clock.limits("limit", gas.min_p_bar[j]))


def net_map(view: PlanView) -> Chart | None:
    plan, net = view.plan, view.net
    if len(net.bus) == 1:
        return None
    place = bus_positions(net)
    x, y = place["x"].to_dict(), place["y"].to_dict()
    loading = {
        table: plan[table, "loading_percent"].max().to_dict()
        for table in view.system.network.branches
        if (table, "loading_percent") in plan
    }
    classes = {"below 70 %": (70, "#9aa4b1"), "70 to 100 %": (100.01, ORANGE), "overloaded": (np.inf, RED)}
    paths: dict[str, tuple[list[Any], list[Any]]] = {}
    for table, index, start, end in links(net):
        percent = np.nan_to_num(loading.get(table, {}).get(index, 0))
        path = paths.setdefault(next(name for name, (most, _) in classes.items() if percent < most), ([], []))
        path[0].extend([x[start], x[end], None])
        path[1].extend([y[start], y[end], None])
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": name if loading else "",
            "x": xs,
            "y": ys,
            "hoverinfo": "skip",
            "line": {"color": classes[name][1], "width": 2},
        }
        for name, (xs, ys) in paths.items()
    ]
    hosts: dict[Any, list[str]] = {}
    for table in KINDS:
        for index, bus in net[table]["bus"].items():
            hosts.setdefault(bus, []).append(label(view.name(table, index)))
    texts = [
        label(view.name("bus", bus)) + "".join(f"<br>{name}" for name in hosts.get(bus, [])[:5])
        for bus in net.bus.index
    ]
    marker: dict[str, Any] = {
        "size": 11 if len(net.bus) < 60 else 6,
        "color": BLUE,
        "symbol": ["square" if bus in hosts else "circle" for bus in net.bus.index],
    }
    if ("bus", "vm_pu") in plan:
        vm_pu = plan["bus", "vm_pu"]
        texts = [
            f"{text}<br>{low:.4f} to {high:.4f} p.u."
            for text, low, high in zip(texts, vm_pu.min(), vm_pu.max(), strict=True)
        ]
        deviation = (100 * (vm_pu - 1).abs().max()).fillna(0)
        marker |= {
            "color": numbers(deviation),
            "colorscale": SCALE,
            "reversescale": True,
            "cmin": 0,
            "cmax": max(10, deviation.max()),
            "colorbar": {"thickness": 10, "ticksuffix": " %"},
        }
    buses = {
        "type": "scatter",
        "mode": "markers",
        "x": list(x.values()),
        "y": list(y.values()),
        "hovertext": texts,
        "hoverinfo": "text",
        "marker": marker,
        "showlegend": False,
    }
    if len(hosts) <= MOST_LINES:
        buses |= {
            "mode": "markers+text",
            "text": [", ".join(hosts.get(bus, [])[:3]) for bus in net.bus.index],
            "textposition": "top center",
            "cliponaxis": False,
        }
    note = "Branches by their highest loading, buses by their largest voltage deviation. Squares have a source."
    return Chart(
        "The net",
        note if loading else "Squares have a source.",
        "",
        [*traces, buses],
        {"xaxis": {"visible": False}, "yaxis": {"visible": False}},
        False,
    )
