"""`pp-reserve init`: a study folder for the user's own net that runs as it is."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import numpy.typing as npt
import pandas as pd

from pp_reserve.adapters.net_files.read import net_text, read_net
from pp_reserve.adapters.nets import Net, snapshot
from pp_reserve.adapters.profiles.forms import sorted_frames
from pp_reserve.arrays import Mask
from pp_reserve.atomic import write_files
from pp_reserve.files.schema import STUDY_FORMAT_VERSION
from pp_reserve.tables.cells import refuse
from pp_reserve.text import csv_text

MARK = "# PLACEHOLDER"
TEMPLATE = """\
# A study for {source}. Run it with: pp-reserve run {folder}
# Every value marked PLACEHOLDER is made up. Replace it before you trust a result.
format_version = {version}
title = {title}
net = "net.json"
currency = "EUR"  {mark}: only a label
{zone}

# {about}
[[profiles]]
file = "profiles.csv"

# A download needs no editing: name its column, and say which profile it is.
# [[profiles]]
# file = "prices.csv"
# columns = {{ "Deutschland/Luxemburg" = {prices} }}
# move_to = "{day}"  # use it for the day of profiles.csv, whatever its own dates are

# Values for all elements of a table. For one element, write [elements.load.3] or [elements.load."its name"].
{elements}

[options]
network = "ac"  # or "dc", or "none"
default_limits = true  # where the net sets no limit: 100 % loading, and 0.9 to 1.1 p.u.

# Reserve. Remove the # before a rule's lines to use it.
# [[options.reserve]]
# rule = "ChanceReserve"
# probability = 0.99
# outages = false
# islanding = true

# [[options.reserve]]
# rule = "RideThrough"
# hours = 2
# transition = "seamless"  # or "interrupted", if the island may go dark while its units start

# Would the grid survive islanding? It needs a gen, or a storage with grid_forming = true.
# [readiness]
# hours = 2
"""


def write_starter(net_path: Path, folder: Path, trusted: bool = False) -> Path:
    net = read_net(net_path, trusted)
    own_day = _own_day(net)
    profiles = own_day if own_day is not None else _made_up_day(net)
    about = f"{MARK[2:]}: profiles.csv has a made-up daily shape for the loads. Other elements keep the net's values."
    zone = '# tz = "Europe/Berlin"  # the clock of the profile files; local time across a clock change needs it'
    if own_day is not None:
        about, zone = "profiles.csv holds one day of the net's own SimBench profiles.", zone[2:]
    text = TEMPLATE.format(
        source=" ".join(net_path.name.split()),
        folder=" ".join(folder.as_posix().split()),
        version=STUDY_FORMAT_VERSION,
        title=json.dumps(str(net.name or net_path.stem), ensure_ascii=False),
        mark=MARK,
        zone=zone,
        about=about,
        prices=json.dumps(
            [f"ext_grid.{index}.buy_price_per_mwh" for index in net.ext_grid.index] or ["ext_grid.0.buy_price_per_mwh"]
        ),
        day=f"{profiles.index[0]:%Y-%m-%d}",
        elements="\n\n".join(f"[elements.{table}]\n" + "\n".join(lines) for table, lines in _placeholders(net).items()),
    )
    files = {"study.toml": text, "profiles.csv": csv_text(profiles), "net.json": net_text(snapshot(net))}
    if (folder / "net.json").exists() and (folder / "net.json").samefile(net_path):
        del files["net.json"]
    for name in files:
        if (folder / name).exists():
            refuse(folder / name, "it exists already, and init overwrites nothing", "Choose another folder")
    write_files(folder, files)
    return folder / "study.toml"


def _own_day(net: Net) -> pd.DataFrame | None:
    """An early day on which the most elements run, since SimBench's first has no sun. Storage is left to the plan."""
    if not isinstance(net.get("profiles"), dict):
        return None
    frames = sorted_frames(
        net, {name: frame.iloc[: 14 * 96] for name, frame in net.profiles.items() if name != "storage"}, []
    )
    columns = {
        f"{table}.{index}.{column}": series for (table, column), frame in frames for index, series in frame.items()
    }
    table = pd.DataFrame(columns)
    if not isinstance(table.index, pd.DatetimeIndex):
        return None
    table = table.tz_localize(None).round(8)
    return max((day for _, day in table.groupby(table.index.normalize())), key=lambda day: day.any().sum())


def _made_up_day(net: Net) -> pd.DataFrame:
    """Never above the net's own load, and never so low that units which cannot stop would be in surplus."""
    shape = 0.9 + 0.1 * np.cos((np.arange(24) - 17) / 24 * 2 * np.pi)
    fixed = net.load[net.load.get("controllable", pd.Series(False, net.load.index)).ne(True)]
    columns = {f"load.{index}.p_mw": shape * p_mw for index, p_mw in fixed["p_mw"].dropna().items()}
    columns = columns or {f"bus.{net.bus.index[0]}.in_service": np.full(24, float(net.bus["in_service"].iloc[0]))}
    return pd.DataFrame(columns, pd.date_range("2026-06-01", periods=24, freq="h")).round(8)


def _placeholders(net: Net) -> dict[str, list[str]]:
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
        return np.array([(table, index) not in priced for index in net[table].index], dtype=bool)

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
        fill(table, endless, f'max_p_mw = "p_mw"  {MARK}: text names a column to copy')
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
