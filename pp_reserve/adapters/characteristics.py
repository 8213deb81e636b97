"""The tables that give a transformer's or shunt's values at each of its positions."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from pp_reserve.adapters.net_tables import column_of, in_service
from pp_reserve.adapters.nets import Net
from pp_reserve.arrays import Floats, Mask
from pp_reserve.errors import Problem
from pp_reserve.system.system import POSITION

TRANSFORMERS = ("trafo", "trafo3w")
NUMBER = "id_characteristic_table"
SHARED = (
    "they share a characteristic, so runpp gives them all one position. The plan keeps each at its own, and so does "
    "runpp after apply(). Give each its own id_characteristic_table."
)
_RATIO = ["voltage_ratio", "angle_deg"]
# What runpp takes from a row.
VALUES = {
    "trafo": [*_RATIO, "vk_percent", "vkr_percent"],
    "trafo3w": [*_RATIO, *(f"{name}_{side}_percent" for name in ("vk", "vkr") for side in ("hv", "mv", "lv"))],
    "shunt": ["q_mvar"],
}


def is_tabulated(net: Net, table: str) -> Mask:
    column = "step_dependency_table" if table == "shunt" else "tap_dependency_table"
    return net[table].get(column, pd.Series(False, net[table].index)).isin([True]).to_numpy(dtype=bool)


def source_of(table: str) -> str:
    return "shunt_characteristic_table" if table == "shunt" else "trafo_characteristic_table"


def listed_positions(net: Net, table: str, index: Hashable) -> Floats:
    """Those for which the element's characteristic has a complete row."""
    rows = net.get(source_of(table), pd.DataFrame())
    own = column_of(rows, "id_characteristic") == column_of(net[table].loc[[index]], NUMBER)
    return column_of(rows, "step")[own & np.isfinite([column_of(rows, name) for name in VALUES[table]]).all(axis=0)]


def unlisted_positions(net: Net) -> Iterator[Problem]:
    """For a missing row, runpp takes a ratio of 1, a shift of 1° and a vk of 1 %, and says nothing."""
    for table, column in POSITION.items():
        chosen = is_tabulated(net, table) & in_service(net, table)
        for index, position in zip(net[table].index[chosen], column_of(net[table], column)[chosen], strict=True):
            if position not in listed_positions(net, table, index):
                message = f"its characteristic in net.{source_of(table)} has no complete row for position {position:g}"
                remedy = f"Add one with {', '.join(VALUES[table])}, or keep it at the positions that have one"
                yield Problem(table, column, index, message, remedy)


def sharing(net: Net, table: str, differs: Floats | None = None) -> Mask:
    """The transformers that share a characteristic and differ in their positions, or in `differs`."""
    if (tabulated := is_tabulated(net, table)).sum() < 2:
        return np.zeros(len(tabulated), dtype=bool)
    number = np.where(tabulated, column_of(net[table], NUMBER), np.nan)
    values = pd.Series(column_of(net[table], "tap_pos") if differs is None else differs)
    return np.asarray(values.groupby(number).transform("nunique") > 1)


def separate_characteristics(net: Net) -> None:
    """runpp looks up one row for each characteristic, so transformers at different positions get a copy each."""
    for table in TRANSFORMERS:
        if not (shares := sharing(net, table)).any():
            continue
        numbers, rows = net[table][NUMBER][shares], net[source_of(table)]
        others = numbers[numbers.duplicated()]
        new = int(rows["id_characteristic"].max()) + 1 + np.arange(len(others))
        copies = [
            rows[rows["id_characteristic"] == old].assign(id_characteristic=own)
            for old, own in zip(others, new, strict=True)
        ]
        net[source_of(table)] = pd.concat([rows, *copies], ignore_index=True)
        net[table].loc[others.index, NUMBER] = new
