"""The map of the net."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.network.layout import bus_positions, links
from pp_reserve.report.charts import BLUE, BLUES, DARK, ORANGE, Chart, Trace, label, numbers
from pp_reserve.report.plan_view import KINDS, MOST_LINES, PlanView

LOADINGS = {"below 70 %": (70, "#9aa4b1"), "70 to 100 %": (100.01, ORANGE), "above 100 %": (np.inf, DARK)}


def net_map(view: PlanView) -> Chart | None:
    if len(view.net.bus) == 1:
        return None
    place = bus_positions(view.net)
    hosts: dict[Hashable, list[str]] = {}
    for table in KINDS:
        for index, bus in view.net[table]["bus"].items():
            hosts.setdefault(bus, []).append(label(view.name(table, index)))
    branches = _branches(view, place)
    keys = ["branches by their highest loading"] * any(trace["name"] for trace in branches)
    keys += ["buses by their largest voltage deviation"] * (("bus", "vm_pu") in view.tables)
    note = f"{', '.join(keys).capitalize()}. " * bool(keys) + "Squares have a source."
    layout = {
        "xaxis": {"visible": False},
        "yaxis": {"visible": False},
        "annotations": _labels(place, hosts) if len(hosts) <= MOST_LINES else [],
    }
    return Chart("The net", note, "", [*branches, _buses(view, place, hosts)], layout, over_time=False)


def price_map(view: PlanView) -> Chart | None:
    """Only where the prices differ from bus to bus."""
    if (prices := view.tables.get(("bus", "price_per_mwh"))) is None or view.options.network == "none":
        return None
    mean = prices.mean()
    if not mean.max() - mean.min() > 1e-3 * mean.abs().max():
        return None
    place = bus_positions(view.net)
    buses = _buses(view, place, {})
    buses["marker"] |= {"color": numbers(mean), "cmin": mean.min(), "cmax": mean.max(), "colorscale": BLUES}
    buses["marker"]["colorbar"] = {"thickness": 10}
    buses["hovertext"] = [
        f"{label(view.name('bus', bus))}<br>mean {own:,.2f}<br>{low:,.2f} to {high:,.2f}"
        for bus, own, low, high in zip(prices.columns, mean, prices.min(), prices.max(), strict=True)
    ]
    note = "The mean cost of one more MWh at each bus, with losses and congestion. Branches by their highest loading."
    layout = {"xaxis": {"visible": False}, "yaxis": {"visible": False}}
    return Chart("Nodal prices", note, "", [*_branches(view, place), buses], layout, over_time=False)


def _branches(view: PlanView, place: pd.DataFrame) -> list[Trace]:
    x, y = place["x"].to_dict(), place["y"].to_dict()
    loading = {
        table: view.tables[table, "loading_percent"].max().to_dict()
        for table in view.system.network.branches
        if (table, "loading_percent") in view.tables
    }
    traces: dict[str, Trace] = {
        name: {"type": "scatter", "mode": "lines", "name": name if loading else "", "x": [], "y": []}
        | {"hoverinfo": "skip", "line": {"color": colour, "width": 2}}
        for name, (_, colour) in LOADINGS.items()
    }
    for table, index, start, end in links(view.net):
        percent = np.nan_to_num(loading.get(table, {}).get(index, 0))
        trace = traces[next(name for name, (most, _) in LOADINGS.items() if percent < most)]
        trace["x"] += [x[start], x[end], None]
        trace["y"] += [y[start], y[end], None]
    return [trace for trace in traces.values() if trace["x"]]


def _buses(view: PlanView, place: pd.DataFrame, hosts: dict[Hashable, list[str]]) -> Trace:
    buses = view.net.bus.index
    texts = ["<br>".join([label(view.name("bus", bus)), *hosts.get(bus, [])[:5]]) for bus in buses]
    marker: dict[str, Any] = {
        "size": 11 if len(buses) < 60 else 6,
        "color": BLUE,
        "line": {"color": "#6b7480", "width": 0.7},
        "symbol": ["square" if bus in hosts else "circle" for bus in buses],
    }
    if ("bus", "vm_pu") in view.tables:
        vm_pu = view.tables["bus", "vm_pu"]
        texts = [
            f"{text}<br>{low:.4f} to {high:.4f} p.u."
            for text, low, high in zip(texts, vm_pu.min(), vm_pu.max(), strict=True)
        ]
        deviation = (100 * (vm_pu - 1).abs().max()).fillna(0)
        marker |= {
            "color": numbers(deviation),
            "colorscale": BLUES,
            "cmin": 0,
            "cmax": max(10, deviation.max()),
            "colorbar": {"thickness": 10, "ticksuffix": " %"},
        }
    return {
        "type": "scatter",
        "mode": "markers",
        "x": place["x"].tolist(),
        "y": place["y"].tolist(),
        "hovertext": texts,
        "hoverinfo": "text",
        "marker": marker,
        "showlegend": False,
    }


def _labels(place: pd.DataFrame, hosts: dict[Hashable, list[str]]) -> list[dict[str, Any]]:
    """Annotations, since plotly widens the axes to fit them and they can cover a line."""
    return [
        {
            "x": float(place.at[bus, "x"]),
            "y": float(place.at[bus, "y"]),
            "text": "<br>".join(names[:3]),
            "showarrow": False,
            "xanchor": "left",
            "xshift": 7,
            "align": "left",
            "font": {"size": 11},
            "bgcolor": "rgba(255, 255, 255, 0.8)",
        }
        for bus, names in hosts.items()
    ]
