"""The map of the net."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import with_changes
from pp_reserve.adapters.network.layout import bus_positions, links
from pp_reserve.arrays import Integers
from pp_reserve.report.charts import BLUE, BLUES, DARK, ORANGE, PURPLE, RED, Chart, Trace, label, numbers
from pp_reserve.report.plan_view import KINDS, MOST_LINES, PlanView

LOADINGS = {"below 70 %": (70, "#9aa4b1"), "70 to 100 %": (100.01, ORANGE), "above 100 %": (np.inf, DARK)}
ISLANDS, UNLIT = (BLUE, ORANGE, PURPLE, "#2b7a8c", "#8c6d4f", "#b07aa1"), "#b6bdc7"
SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


def net_map(view: PlanView) -> Chart | None:
    if len(view.net.bus) == 1:
        return None
    place = bus_positions(view.net)
    hosts = _hosts(view)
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


class MapStage(NamedTuple):
    name: str
    caption: str
    closed: pd.Series  # of every switch
    island_of_bus: Integers  # -1 where it is dark
    island_of_branch: dict[tuple[str, Any], int]


def stage_map(view: PlanView, stages: list[MapStage], damaged: Sequence[tuple[str, Any]], count: int) -> Chart:
    """With a slider through the stages, which are some of `count`. It opens at the last."""
    net, hosts = view.net, _hosts(view)
    if (place := bus_positions(net)).nunique().min() == 1:  # on one straight line, branches would hide each other
        place = bus_positions(with_changes(net, {("bus", "geo"): pd.Series(None, net.bus.index, dtype=object)}))
    at = dict(zip(place.index, place["x"] + 1j * place["y"], strict=True))
    couplers = [("switch", *row) for row in net.switch.loc[net.switch["et"] == "b", ["bus", "element"]].itertuples()]
    lines = [link for link in links(net) if link[0] != "switch"] + couplers
    ends = {(table, index): (start, end) for table, index, start, end in lines}
    spot = {}
    for index, bus, element, kind in net.switch[["bus", "element", "et"]].itertuples():
        pair = ends.get(("switch", index) if kind == "b" else (SWITCHED.get(kind, ""), element), (bus, bus))
        spot[index] = at[bus] + (0.5 if kind == "b" else 0.25) * (at[pair[pair[0] == bus]] - at[bus])

    def trace(name: str, points: list[Any], texts: list[str] | None = None, **style: Any) -> Trace:
        x, y = (numbers(np.array(points, dtype=complex).real), numbers(np.array(points, dtype=complex).imag))
        hover = {"hovertext": texts, "hoverinfo": "text"} if texts else {"hoverinfo": "skip"}
        mode = "lines" if "line" in style else "markers"
        return {"type": "scatter", "mode": mode, "name": name, "showlegend": bool(name), "x": x, "y": y} | hover | style

    def drawn(stage: MapStage, before: pd.Series) -> list[Trace]:
        of_bus, found = dict(zip(net.bus.index, stage.island_of_bus.tolist(), strict=True)), []
        by_island: dict[int, list[Any]] = {}
        for table, index, start, end in lines:
            own = (
                of_bus[start]
                if table == "switch" and stage.closed[index]
                else stage.island_of_branch.get((table, index), -1)
            )
            by_island.setdefault(own, []).extend([at[start], at[end], complex(np.nan, np.nan)])
        for own in sorted({*by_island, *of_bus.values()}):
            colour, buses = UNLIT if own < 0 else ISLANDS[own % len(ISLANDS)], [bus for bus in at if of_bus[bus] == own]
            line = {"color": colour, "width": 2, "dash": "dot" if own < 0 else "solid"}
            found.append(trace("", by_island.get(own, []), line=line))
            marker: dict[str, Any] = {"color": colour, "size": 11 if len(at) < 60 else 5}
            marker["symbol"] = ["square" if bus in hosts else "circle" for bus in buses]
            texts = ["<br>".join([label(view.name("bus", bus)), *hosts.get(bus, [])[:5]]) for bus in buses]
            found.append(
                trace("dark" if own < 0 else f"island {own + 1}", [at[bus] for bus in buses], texts, marker=marker)
            )
        for name, chosen, marker in (
            ("open switch", ~stage.closed, {"symbol": "diamond", "color": "white", "size": 10}),
            ("just operated", stage.closed != before, {"symbol": "circle-open", "color": DARK, "size": 20}),
        ):
            rows = stage.closed.index[chosen]
            texts = [f"{label(view.name('switch', own))}: {'closed' if stage.closed[own] else 'open'}" for own in rows]
            found.append(
                trace(name, [spot[own] for own in rows], texts, marker=marker | {"line": {"color": DARK, "width": 1.5}})
            )
        middles = [(at[ends[own][0]] + at[ends[own][1]]) / 2 for own in damaged]
        found.append(
            trace(
                "damaged",
                middles,
                [label(view.name(*own)) for own in damaged],
                marker={"symbol": "x", "color": RED, "size": 12},
            )
        )
        return [own for own in found if own["x"]]

    befores = [net.switch["closed"].astype(bool), *(stage.closed for stage in stages)]
    each = [drawn(stage, before) for stage, before in zip(stages, befores, strict=False)]
    owner = np.repeat(np.arange(len(each)), [len(own) for own in each])
    traces = [one | {"visible": own is each[-1]} for own in each for one in own]
    steps = [
        {
            "method": "restyle",
            "label": label(f"{stage.name}. {stage.caption}"),
            "args": [{"visible": (owner == number).tolist()}],
        }
        for number, stage in enumerate(stages)
    ]
    # The captions are too long for the ticks, so only the chosen one is shown.
    slider = {"active": len(steps) - 1, "steps": steps, "font": {"color": "rgba(0, 0, 0, 0)", "size": 1}}
    slider |= {"currentvalue": {"font": {"color": DARK, "size": 13}}, "pad": {"t": 5}}
    layout = {
        "xaxis": {"visible": False},
        "yaxis": {"visible": False},
        "annotations": _labels(place, hosts) if len(hosts) <= MOST_LINES else [],
        "sliders": [slider] * (len(steps) > 1),
        "height": 420 if len(at) < 60 else 640,
    }
    note = "Each part with supply has a colour, and squares have a source." + " The slider goes through the stages." * (
        count > 1
    )
    note += f" {len(stages)} of {count} are drawn." * (count > len(stages))
    return Chart("Switching", note, "", traces, layout, over_time=False, wide=True)


def _hosts(view: PlanView) -> dict[Hashable, list[str]]:
    hosts: dict[Hashable, list[str]] = {}
    for table in KINDS:
        for index, bus in view.net[table]["bus"].items():
            hosts.setdefault(bus, []).append(label(view.name(table, index)))
    return hosts
