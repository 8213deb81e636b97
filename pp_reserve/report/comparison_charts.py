"""The charts of a comparison: bars of one figure each."""

from __future__ import annotations

from numbers import Real

import numpy as np
import pandas as pd

from pp_reserve.report.charts import BLUE, Chart, label, numbers


def figure_words(value: object) -> str:
    """A figure may be of any kind and size, from a share of 1e-4 to an investment of millions."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return "" if value is None else str(value)
    number = float(value)
    if np.isnan(number):
        return ""
    return f"{number:,.2f}".removesuffix(".00") if abs(number) >= 100 else f"{round(number, 9):z.5g}"


def figure_chart(values: pd.Series) -> Chart:
    """Every result has its row, also with a figure of 0 or none."""
    values = values[::-1]
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": numbers(values),
        "y": [label(name) for name in values.index],
        "text": [figure_words(value) for value in values],
        "textposition": "auto",
        "textangle": 0,
        "cliponaxis": False,
        "hoverinfo": "x+y",
        "marker": {"color": BLUE},
    }
    layout = {"yaxis": {"type": "category", "ticksuffix": " "}, "height": min(110 + 32 * max(len(values), 2), 600)}
    return Chart(str(values.name), "", "", [trace], layout, over_time=False)
