"""The charts of any plan."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.layout import bus_positions, links
from pp_reserve.report.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    PURPLE,
    RED,
    SCALE,
    Chart,
    Clock,
    label,
    numbers,
    tint,
)
from pp_reserve.results.boundaries import boundaries
from pp_reserve.results.dispatched import Dispatched
from pp_reserve.results.plan import Plan
from pp_reserve.results.reserve import reserve_needed
from pp_reserve.results.summary import power_unit
from pp_reserve.results.variability import tie_changes_mw
from pp_reserve.system.arrays import Array
from pp_reserve.system.bounded_reserve import BoundedReserve
from pp_reserve.system.info_gap import EDGES

MOST_LINES = 8
KINDS = {"gen": "generators", "sgen": "static generators", "storage": "storage", "ext_grid": "grid"}


class PlanCharts:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.system, self.d, self.net = plan, plan._system, plan._dispatch, plan._inputs.net
        self.clock = Clock(plan.times, self.system.horizon.step_h)
        self.unit, self.per_mw = power_unit(self.system)

    def all(self) -> list[Chart]:
        made = (
            self.dispatch,
            self.reserve,
            self.sufficiency,
            self.storage,
            self.tie,
            self.swings,
            self.voltage,
            self.gas,
            self.map,
        )
        return [chart for make in made if (chart := make()) is not None]

    def name(self, table: str, index: Any) -> str:
        name = self.net[table].at[index, "name"]
        return f"{table} {index}" if pd.isna(name) or not str(name).strip() else str(name)

    def groups(self, *tables: str) -> list[tuple[str, str, Array]]:
        """Name, table and members. Few elements are drawn one by one, and many by table."""
        e = self.system.elements
        used = np.isin(e.table, tables) & e.available.any(axis=0)
        if used.sum() <= MOST_LINES:
            return [(self.name(e.table[i], e.index[i]), e.table[i], np.array([i])) for i in np.flatnonzero(used)]
        return [
            (KINDS[table], table, np.flatnonzero(used & (e.table == table)))
            for table in tables
            if (used & (e.table == table)).any()
        ]

    def dispatch(self) -> Chart:
        injection, clock, traces = self.system.elements.sign * self.d.p_mw * self.per_mw, self.clock, []
        for k, (name, table, members) in enumerate(self.groups("sgen", "gen", "storage", "ext_grid")):
            colour = {"storage": PURPLE, "ext_grid": "#8fb3dc"}.get(table) or PALETTE[(k + 2) % len(PALETTE)]
            sides = [
                (stack, part)
                for stack, part in (("in", injection[:, members].clip(0)), ("out", injection[:, members].clip(None, 0)))
                if np.abs(part).max() > 1e-9
            ]
            traces += [
                clock.area(name, part.sum(axis=1), colour, stack, showlegend=not n)
                for n, (stack, part) in enumerate(sides)
            ]
        load = self.plan["load", "p_mw"].sum(axis=1) + self.system.fixed_mw.sum(axis=1)
        traces.append(clock.steps("load served", load * self.per_mw, "#111820"))
        for name, key, colour in (("shed", ("load", "shed_mw"), RED), ("curtailed", ("sgen", "curtailed_mw"), GREY)):
            if (total := self.plan[key].sum(axis=1)).max() > 1e-5 * self.system.scale_mw:
                traces.append(clock.steps(name, total * self.per_mw, colour, "dot"))
        return Chart("Dispatch", "Charging and export are below zero.", self.unit, traces, wide=True)

    def reserve(self) -> Chart:
        plan, traces = self.plan, []
        needed = reserve_needed(self.system, plan._options, self.d)
        if plan._options.rules(BoundedReserve):
            lower = boundaries(self.system, plan._options, self.d, plan._options.rules(BoundedReserve)[0]).lower
            needed = np.maximum(needed, lower.sum(axis=2))
        if isinstance(plan, Dispatched):
            needed = plan.steps[["allowed_up_mw", "allowed_down_mw"]].to_numpy().T
        for side, sign, colour, held, need in zip(
            ("up", "down"), (1, -1), (BLUE, ORANGE), (self.d.reserve_up_mw, self.d.reserve_down_mw), needed, strict=True
        ):
            traces.append(
                self.clock.steps(
                    f"{side} held",
                    sign * self.per_mw * held.sum(axis=1),
                    colour,
                    fill="tozeroy",
                    fillcolor=tint(colour),
                )
            )
            if need.any():
                word = "allowed to regulate" if isinstance(plan, Dispatched) else "needed"
                traces.append(
                    self.clock.steps(
                        word,
                        sign * self.per_mw * need,
                        "#111820",
                        "dot",
                        legendgroup=word,
                        showlegend=sign > 0 or not needed[0].any(),
                    )
                )
        note = (
            "Needed is what the hardest condition asks of the whole pool."
            if plan._options.reserve
            else "Up is above zero, down below."
        )
        return Chart("Reserve", note, self.unit, traces)

    def sufficiency(self) -> Chart | None:
        if isinstance(self.plan, Dispatched):
            return None
        table = self.plan.sufficiency
        worst = table.iloc[:, 2:].min().nsmallest(MOST_LINES).index
        table = table[["normal", "islanding", *(name for name in table if name in worst)]]
        names = [
            name if "." not in name else f"{self.name(name.split('.')[0], int(name.split('.')[1]))} trips"
            for name in table
        ]
        trace = {
            "type": "heatmap",
            "x": self.clock.edges,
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
            "The probability that reserve covers each condition, required or not.",
            "",
            [trace],
            {"yaxis": axis},
            False,
        )

    def storage(self) -> Chart | None:
        s, k, traces = self.system.storage, self.system.columns("storage"), []
        energy, capacity = np.vstack([s.initial_e_mwh, self.d.e_mwh[:, k]]), s.e_max_mwh.max(axis=0, initial=0)
        for n, (name, _, members) in enumerate(self.groups("storage")):
            members = (members - k.start)[np.isfinite(energy[0, members - k.start])]
            if (size := capacity[members].sum()) > 0:
                line = {"color": [PURPLE, *PALETTE][n], "width": 2}
                traces.append(
                    {
                        "type": "scatter",
                        "mode": "lines",
                        "name": label(name),
                        "x": self.clock.edges,
                        "y": numbers(100 * energy[:, members].sum(axis=1) / size),
                        "line": line,
                    }
                )
                floor = 100 * s.e_min_mwh[:, members].sum(axis=1) / size
        if len(traces) == 1 and floor.any():
            traces += self.clock.limits("floor", floor)
        return (
            Chart("State of charge", "As a share of max_e_mwh.", "%", traces, {"yaxis": {"range": [-3, 103]}})
            if traces
            else None
        )

    def tie(self) -> Chart | None:
        plan, ties, k, traces = self.plan, self.system.ties, self.system.columns("ties"), []
        if not ties.available.any():
            return None
        if plan._options.alpha is not None:
            high, low = (plan[edge, "p_mw"].iloc[:, k].sum(axis=1) * self.per_mw for edge in EDGES)
            traces += self.clock.band("within the renewables' band", low, high, BLUE)
        if isinstance(plan, Dispatched):
            traces.append(
                self.clock.steps(
                    "planned", plan.plan["ext_grid", "p_mw"].sum(axis=1).to_numpy()[plan._within] * self.per_mw, ORANGE
                )
            )
        flow = self.d.p_mw[:, k].sum(axis=1)
        traces.append(self.clock.steps("import", flow * self.per_mw, BLUE))
        # A limit far beyond the flow would flatten the chart.
        limits = [np.where(ties.available, limit, 0).sum(axis=1) for limit in (ties.p_min_mw, ties.p_max_mw)]
        near = [limit * self.per_mw for limit in limits if np.abs(limit).max() < 5 * np.abs(flow).max()]
        return Chart("Tie flow", "Export is below zero.", self.unit, traces + self.clock.limits("limit", *near))

    def swings(self) -> Chart | None:
        if not (contract := self.plan._options.contract):
            return None
        changes, (up, down) = tie_changes_mw(self.system, self.d) * self.per_mw, contract.bands_mw
        traces = [
            self.clock.steps(self.name("ext_grid", index), change, BLUE)
            for index, change in zip(self.system.ties.index, changes.T, strict=True)
        ]
        traces += self.clock.limits("band", up * self.per_mw, -down * self.per_mw)
        return Chart("Tie swings", "The change from step to step, and the contract's band.", self.unit, traces)

    def voltage(self) -> Chart | None:
        if ("bus", "vm_pu") not in self.plan or len(self.net.bus) == 1:
            return None
        vm_pu, grid = self.plan["bus", "vm_pu"], self.system.network.grids[self.system.network.state_of_step[0]]
        traces = self.clock.band("all buses", vm_pu.min(axis=1), vm_pu.max(axis=1), BLUE)
        # The limits of the buses that come nearest to theirs; a slack's are often a single value.
        low, high = grid.bus_vm_min_pu, grid.bus_vm_max_pu
        room = [
            np.nan_to_num(np.where(low < high, gap, np.inf), nan=np.inf)
            for gap in (vm_pu.min() - low, high - vm_pu.max())
        ]
        traces += self.clock.limits("limit", low[room[0].argmin()], high[room[1].argmin()])
        return Chart("Voltage", "From the AC power flow of every step.", "p.u.", traces)

    def gas(self) -> Chart | None:
        if not (gas := self.system.gas):
            return None
        planned, deployed = self.plan["junction", "p_bar"], self.plan["junction", "deployed_p_bar"]
        j = int(np.nan_to_num(deployed.min() - gas.min_p_bar, nan=np.inf, posinf=np.inf).argmin())
        traces = [
            self.clock.steps("as planned", planned.iloc[:, j], BLUE),
            self.clock.steps("reserve deployed", deployed.iloc[:, j], ORANGE),
        ]
        note = f"At junction {gas.junctions[j]}, the one nearest to its limit."
        return Chart("Gas pressure", note, "bar", traces + self.clock.limits("limit", gas.min_p_bar[j]))

    def map(self) -> Chart | None:
        plan, net = self.plan, self.net
        if len(net.bus) == 1:
            return None
        place = bus_positions(net)
        x, y = place["x"].to_dict(), place["y"].to_dict()
        loading = {
            table: plan[table, "loading_percent"].max().to_dict()
            for table in self.system.network.branches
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
                hosts.setdefault(bus, []).append(label(self.name(table, index)))
        texts = [
            label(self.name("bus", bus)) + "".join(f"<br>{name}" for name in hosts.get(bus, [])[:5])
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
