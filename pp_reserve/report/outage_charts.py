"""The charts of one outage, by the hours since the grid was lost."""

from __future__ import annotations

from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd

from pp_reserve.report.charts import DARK, PALETTE, Chart, Trace, label, numbers
from pp_reserve.system.names import Names

# Of each table, so many elements are drawn by themselves.
MOST_APART = 6
AXIS = {"xaxis": {"title": {"text": "hours since the grid was lost"}}}


def outage_charts(
    p_mw: pd.DataFrame, e_mwh: pd.DataFrame, fuel: pd.DataFrame, burnt: pd.DataFrame, names: Names
) -> list[Chart]:
    lines = partial(_lines, names)
    p_mw = p_mw.reindex(e_mwh.index, method="ffill")
    given = [p_mw.filter(regex=f"^{table}\\.") * sign for table, sign in (("gen", 1), ("sgen", 1), ("storage", -1))]
    supply = pd.concat([_gathered(own) for own in given], axis=1)
    demand = lines(supply.sum(axis=1).to_frame("load and losses"), "hv", [DARK])
    charts = [
        Chart("Dispatch", "A storage that charges is below zero.", "MW", lines(supply, "hv") + demand, AXIS),
        Chart("Stored energy", "", "MWh", lines(_gathered(e_mwh.dropna(axis=1))), AXIS),
        Chart("Fuel left", "", "", lines(fuel.loc[:, np.isfinite(fuel).all()]), AXIS),
        Chart("Fuel burnt", "From tanks with no limit.", "", lines(burnt.loc[:, np.isinf(fuel).all()]), AXIS),
    ]
    return [chart for chart in charts if chart.traces]


def _gathered(table: pd.DataFrame) -> pd.DataFrame:
    return (
        table if table.shape[1] <= MOST_APART else table.sum(axis=1).to_frame(f"all {table.columns[0].split('.')[0]}")
    )


def _lines(names: Names, table: pd.DataFrame, shape: str = "linear", colours: list[str] = PALETTE) -> list[Trace]:
    return [
        {
            "type": "scatter",
            "mode": "lines",
            "name": label(names.in_words(name)),
            "x": numbers(table.index),
            "y": numbers(values),
        }
        | {"line": {"color": colour, "shape": shape}}
        for (name, values), colour in zip(table.items(), cycle(colours), strict=False)
    ]
