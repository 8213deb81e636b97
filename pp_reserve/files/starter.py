"""`pp-reserve init`: a study folder for the user's own net that runs as it is."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.changes import nearest_to_the_grid
from pp_reserve.adapters.controllers import held_frames, tap_controllers, warn_of_dropped
from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.net_files.read import net_text, read_net, read_simbench
from pp_reserve.adapters.nets import Net, snapshot
from pp_reserve.adapters.profiles.library import has_library, library_series
from pp_reserve.atomic import write_files
from pp_reserve.errors import warn
from pp_reserve.files.placeholders import MARK, placeholders
from pp_reserve.files.schema import STUDY_FORMAT_VERSION
from pp_reserve.system.remedy_prices import RemedyPrices
from pp_reserve.tables.cells import refuse
from pp_reserve.text import csv_text

ZONE_NOTE = "# the clock of the profile files; local time across a clock change needs it"
MADE_UP = {
    "about": "PLACEHOLDER: profiles.csv has a made-up daily shape for the loads. Other elements keep the net's values.",
    "zone": f'# tz = "Europe/Berlin"  {ZONE_NOTE}',
    "span": "",
    "step": "",
}
CONTROLLED = {"about": "PLACEHOLDER: profiles.csv has the data of the net's ConstControls, on made-up hourly times."}
FOLLOWING = 'taps = "controllers"  # follow the net\'s tap and shunt controllers; or "scheduled", or "fixed"'
NOT_FOLLOWING = '# taps = "scheduled"  # choose the positions of taps and stepped shunts'
TEMPLATE = """\
# A study for {source}. Run it with: pp-reserve run {folder}
# Every value marked PLACEHOLDER is made up. Replace it before you trust a result.
format_version = {version}
title = {title}
net = "net.json"
currency = "EUR"  {mark}: only a label
{zone}
{span}

# {about}
[[profiles]]
file = "profiles.csv"

# A download needs no editing. "pp-reserve inspect prices.csv" shows how it is read, and prints an entry like this.
# [[profiles]]
# file = "prices.csv"
# columns = {{ "Deutschland/Luxemburg" = {prices} }}
# year = {year}  # lay it onto the year of profiles.csv, date by date

# Values for all elements of a table. For one element, write [elements.load.3] or [elements.load."its name"].
{elements}

[options]
network = "ac"  # or "dc", or "none"
default_limits = true  # where the net sets no limit: 100 % loading, and 0.9 to 1.1 p.u.
{step}
{taps}

# Reserve. Remove the # before a rule's lines to use it.
# [[options.reserve]]
# rule = "ChanceReserve"
# probability = 0.99
# outages = "all"  # any unit, storage, wind or PV may trip; true for the units alone, or false
# islanding = true

# [[options.reserve]]
# rule = "RideThrough"
# hours = 4
# transition = "seamless"  # or "interrupted", if the island may go dark while its units start

# Three questions. Remove the # before a section's lines to ask it.

# Would the grid survive islanding at every step, and if not, what would make it?
# [readiness]
# hours = 4
# remedies = true  # each is proven by a run of its own, so a year takes many minutes

# How likely is critical load to get through an outage? Give the units failure_to_start and mean_time_to_failure_h.
# [resilience]
# hours = 72

# What to buy, at the least yearly cost? For islanding, switch the RideThrough rule on as well.
# [sizing]
# interest = 0.06  {mark}
# years = 20  {mark}
# curve_hours = [1, 4, 8]  # the cost of so many hours of ride-through

# [[sizing.candidates]]
# kind = "battery"
# bus = {bus}
# unit_mw = {unit_mw:g}
# unit_mwh = {unit_mwh:g}
# capital = {battery_capital:.0f}  {mark}: for one unit
# life_years = 15  {mark}
# columns = {{ efficiency_percent = 95 }}  {mark}

# [[sizing.candidates]]
# kind = "generator"
# bus = {bus}
# unit_mw = {unit_mw:g}
# capital = {generator_capital:.0f}  {mark}: for one unit
# columns = {{ standby_only = true, startup_time_min = 1 }}  {mark}
"""
SIMBENCH_CODE = re.compile(r"\d-[A-Za-z_]+-[\w.-]*-\d-(no_)?sw")
# A year of a larger net takes too long for a first try.
MOST_BUSES_FOR_A_YEAR = 50


def write_starter(net_path: Path, folder: Path, trusted: bool = False) -> Path:
    is_code = not net_path.exists() and SIMBENCH_CODE.fullmatch(str(net_path))
    net = read_simbench(str(net_path)) if is_code else read_net(net_path, trusted)
    own = library_series(net) if has_library(net) else pd.DataFrame()
    is_own = isinstance(own.index, pd.DatetimeIndex)
    controlled = None if is_own else _of_controllers(net)
    profiles = own.tz_localize(None) if is_own else _made_up_day(net) if controlled is None else controlled
    text = TEMPLATE.format(
        source=" ".join(net_path.name.split()),
        folder=" ".join(folder.as_posix().split()),
        version=STUDY_FORMAT_VERSION,
        title=json.dumps(str(net.name or net_path.stem), ensure_ascii=False),
        mark=MARK,
        prices=json.dumps(
            [f"ext_grid.{index}.buy_price_per_mwh" for index in net.ext_grid.index] or ["ext_grid.0.buy_price_per_mwh"]
        ),
        year=profiles.index[0].year,
        elements="\n\n".join(f"[elements.{table}]\n" + "\n".join(lines) for table, lines in placeholders(net).items()),
        **(_about_own(net, own) if is_own else MADE_UP if controlled is None else MADE_UP | CONTROLLED),
        taps=FOLLOWING if len(tap_controllers(net)) else NOT_FOLLOWING,
        **_candidates(net),
    )
    files = {"study.toml": re.sub(r"\n{3,}", "\n\n", text), "profiles.csv": csv_text(profiles)}
    if not ((folder / "net.json").exists() and net_path.exists() and (folder / "net.json").samefile(net_path)):
        warn_of_dropped(net, "net.json")
        files["net.json"] = net_text(snapshot(net))

    def require_free() -> list[str]:
        for name in files:
            if (folder / name).exists():
                refuse(folder / name, "it exists already, and init overwrites nothing", "Choose another folder")
        return []

    write_files(folder, files, require_free)
    return folder / "study.toml"


def _about_own(net: Net, own: pd.DataFrame) -> dict[str, str]:
    """The day to try first is an early one on which the most series run, since SimBench's first has no sun."""
    times = pd.DatetimeIndex(own.index)
    is_long, runs = times[-1] - times[0] > pd.Timedelta(days=31), own.ne(0).groupby(times.normalize()).any().sum(axis=1)
    day = f'day = "{runs.iloc[:14].idxmax():%Y-%m-%d}"'
    if is_long and len(net.bus) > MOST_BUSES_FOR_A_YEAR:
        span = f"{day}  # one day of the profiles; without this line they run whole, which takes far longer"
    else:
        span = f"# {day}  # to try one day only; or give start and end"
    hourly = is_long and times[1] - times[0] < pd.Timedelta(hours=1)
    return {
        "about": "profiles.csv holds the net's own profiles, as shares of each element's power in the net.",
        "zone": f'tz = "{times.tz}"  {ZONE_NOTE}' if times.tz else MADE_UP["zone"],
        "span": span,
        "step": 'step = "1h"  # the mean of each hour; without this line, the profiles\' own shorter steps' * hourly,
    }


def _candidates(net: Net) -> dict[str, Any]:
    """Units of about a tenth of the load, where the grid feeds it now."""
    loads, prices = net.load[net.load["bus"].isin(net.bus.index)], RemedyPrices()
    level = net.bus.index[net.bus["vn_kv"] == net.bus.loc[loads["bus"], "vn_kv"].max()]
    bus = nearest_to_the_grid(net, level)
    unit_mw = float(f"{max(loads['p_mw'].abs().sum() / 10, 0.001):.1g}")
    return {
        "bus": [*loads["bus"], *net.bus.index][0] if bus is None else bus,
        "unit_mw": unit_mw,
        "unit_mwh": 2 * unit_mw,
        "battery_capital": 1000 * unit_mw * (prices.battery_per_kw + 2 * prices.battery_per_kwh),
        "generator_capital": 1000 * unit_mw * prices.generator_per_kw,
    }


def _of_controllers(net: Net) -> pd.DataFrame | None:
    """A net file keeps no times for them."""
    frames = held_frames(net, findings := Findings(), set())
    findings.tell()
    columns = {f"{table}.{index}.{column}": frame[index] for (table, column), frame in frames for index in frame}
    every = pd.DataFrame(columns).astype(float)
    if len(found := every.dropna()) < len(every):
        warn(f"The ConstControls' data has gaps, so profiles.csv has only {len(found)} of its {len(every)} rows.")
    return found.set_axis(pd.date_range("2026-06-01", periods=len(found), freq="h")) if len(found) else None


def _made_up_day(net: Net) -> pd.DataFrame:
    """Never above the net's own load, and never so low that units which cannot stop would be in surplus."""
    shape = 0.9 + 0.1 * np.cos((np.arange(24) - 17) / 24 * 2 * np.pi)
    fixed = net.load[net.load.get("controllable", pd.Series(False, net.load.index)).ne(True)]
    columns = {f"load.{index}.p_mw": shape * p_mw for index, p_mw in fixed["p_mw"].dropna().items()}
    columns = columns or {f"bus.{net.bus.index[0]}.in_service": np.full(24, float(net.bus["in_service"].iloc[0]))}
    return pd.DataFrame(columns, pd.date_range("2026-06-01", periods=24, freq="h")).round(8)
