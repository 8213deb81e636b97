"""Made-up values for what a net lacks, as lines of a study file."""

from __future__ import annotations

import numpy as np
import numpy.typing as npt
import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.arrays import Mask

MARK = "# PLACEHOLDER"


def placeholders(net: Net) -> dict[str, list[str]]:
    """Only what the net lacks. A single element's table comes after that of all."""
    priced = {(row.et, row.element) for name in ("poly_cost", "pwl_cost") for row in net[name].itertuples()}
    found: dict[str, list[str]] = {}

    def fill(table: str, lacking: npt.ArrayLike, line: str) -> None:
        rows = net[table].index[np.asarray(lacking, dtype=bool)]
        for place in [table] if len(rows) == len(net[table]) and len(rows) else [f"{table}.{index}" for index in rows]:
            found.setdefault(place, []).append(line)

    def column(table: str, name: str) -> pd.Series:
        return pd.to_numeric(net[table].get(name, pd.Series(np.nan, net[table].index)), errors="coerce").astype(float)

    def unpriced(table: str) -> Mask:
        has_no_row = np.array([(table, index) not in priced for index in net[table].index], dtype=bool)
        return has_no_row & column(table, "fuel_price").isna().to_numpy()

    fill(
        "ext_grid",
        unpriced("ext_grid") & column("ext_grid", "buy_price_per_mwh").isna(),
        f"buy_price_per_mwh = 100.0  {MARK}: a price profile overrides it",
    )
    for table, dispatched in (
        ("gen", column("gen", "controllable") != 0),
        ("sgen", column("sgen", "controllable") == 1),
    ):
        fill(table, unpriced(table) & dispatched & (table == "gen"), f"cp1_eur_per_mw = 80.0  {MARK}: cost per MWh")
        endless = dispatched & column(table, "max_p_mw").isna() & (column(table, "slack") != 1)
        stands_by = (column(table, "p_mw") <= 0) & (column(table, "sn_mva") > 0)
        for which, source in ((~stands_by, "p_mw"), (stands_by, "sn_mva")):
            fill(table, endless & which, f'max_p_mw = "{source}"  {MARK}: text names a column to copy')
    for table, error in (("load", 0.05), ("sgen", 0.1)):
        fill(
            table,
            column(table, "forecast_error").isna(),
            f"forecast_error = {error}  {MARK}: standard deviation, as a share",
        )
    for table in ("gen", "sgen", "storage"):
        given_mva = np.hypot(column(table, "p_mw"), column(table, "q_mvar").fillna(0)) * column(table, "scaling")
        overrated = (given_mva > column(table, "sn_mva") * (1 + 1e-6)) & (column(table, "controllable") != 1)
        fill(table, overrated & (column(table, "sn_mva") > 0), f"sn_mva = nan  {MARK}: the net's is below its power")
    sized = (column("storage", "max_e_mwh") > 0) & (column("storage", "controllable") != 0)
    fill(
        "storage",
        ~sized & (column("storage", "controllable") == 1),
        f"controllable = false  {MARK}: it needs max_e_mwh to be scheduled",
    )
    cannot_charge = sized & (column("storage", "max_p_mw") <= 0) & (column("storage", "sn_mva") > 0)
    fill("storage", cannot_charge, f'max_p_mw = "sn_mva"  {MARK}: the net gives it no charging power')
    fill("storage", sized & (column("storage", "soc_percent").isna() | cannot_charge), f"soc_percent = 50.0  {MARK}")
    fill(
        "storage",
        sized & column("storage", "grid_forming").isna(),
        "# grid_forming = true  # if its inverter can hold an island up",
    )
    return dict(sorted(found.items(), key=lambda item: (item[0].split(".")[0], "." in item[0])))
