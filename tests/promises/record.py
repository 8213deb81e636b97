"""Records what a release promises: its interface, and files of every kind that its users may have stored.

At a release, run this in a checkout of it, with the oldest supported pandapower and the gas extra (every later
pandapower reads the nets of an earlier one, but not the other way round):

    PYTHONPATH=. .venv-gas/bin/python tests/promises/record.py NAME

NAME is the release's tag or commit. Commit the new folder tests/promises/NAME; the tests find it by themselves, and it
never changes again. Before that, add the release's new kinds of result to samples.py, new classes to interface.py and
new study keys to STUDIES below. The release recorded is the pp_reserve that Python imports, with the docs beside it.

Where a record has missed something, add the samples and record that release again, as NAME-rest --beyond NAME.
"""

import argparse
import contextlib
import io
import json
import re
import runpy
import tarfile
import tempfile
import warnings
from pathlib import Path

import interface
import pandapower as pp
import pandas as pd
import samples

import pp_reserve as ppr
from pp_reserve.cli import main

# The manual has these words, but for something else.
UNDOCUMENTED = {
    "member Candidate.yearly_costs",
    "member Outlook.system",
    "member Readiness.remedied().index",
    "member Scenarios.of",
    "member Plan.tables",
    "member dispatch().tables",
}

HEAD = """\
format_version = 1
net = "net.json"
tz = "Europe/Berlin"
"""
PROFILES = """
[[profiles]]
file = "profiles.csv"
"""
QUICK = PROFILES + '\n[options]\nnetwork = "none"\n'
EVERYTHING = """\
title = "Farm"
currency = "EUR"
start = "2026-06-01 11:00"
end = 2026-06-01T13:00:00

[[profiles]]
file = "meter.csv"
columns = { "Zähler" = "barn.p_mw", "Dach" = ["sgen.0.p_mw"] }
unit = "kW"
tz = "Europe/Berlin"
dayfirst = true
decimal = ","
encoding = "cp1252"

[[profiles]]
file = "prices.xlsx"
sheet = "Prices"
columns = { "Day-ahead" = "ext_grid.0.buy_price_per_mwh" }
start = "2025-06-02 01:00"
end = "2025-06-02 03:00"
move_to = "2026-06-01 11:00"

[elements.gen."diesel"]
committable = true
cp0_eur = 4.0
cp1_eur_per_mw = 85.0
cp2_eur_per_mw2 = 0.0
startup_cost = 6
shutdown_cost = 1
min_up_h = 1
min_down_h = 1
ramp_up_mw_per_min = 0.2
ramp_down_mw_per_min = 0.2
startup_p_mw = 1.5
shutdown_p_mw = 1.5
startup_time_min = 5
initial_on_h = 3
initial_p_mw = 0.5
forced_outage_rate = 0.02
offers_reserve = true
grid_forming = true
reserve_up_price_per_mwh = 1
reserve_down_price_per_mwh = 0.5

[elements.sgen]
forecast_error = 0.08
curtail_cost_per_mwh = 3

[elements.storage]
sn_mva = "max_p_mw"
efficiency_charge = nan
efficiency_discharge = nan
efficiency_percent = 94
wear_cost_per_mwh = 3
final_soc_percent = 45
final_price_per_mwh = 200
island_min_e_mwh = 0
grid_forming = false

[elements.load.0]
forecast_error = 0.04
interruptible_share = 0.1
critical_share = 0.8
shed_cost_per_mwh = 4000
unserved_share = 0.001

[elements.ext_grid]
sell_price_per_mwh = 20
peak_price_per_mw = 4
initial_peak_mw = 0.2
initial_p_mw = 0.3

[elements.bus]
min_vm_pu = 0.92

[elements.line]
max_loading_percent = 90

[elements.switch]
closed = true

[options]
step = "1h"
response_min = 12
sustain_min = 15
commitment_step = "1h"
network = "ac"
voltage_penalty = 1
island_switches = [0]
horizon = "2h"
lookahead = "1h"
gap = 0.001
time_limit_s = 60
solver = "highs"
progress = false
contract = { band_mw = [1.0, 1.5], penalty = "hard" }
reserve = [
    { rule = "FixedReserve", up_mw = 0.05, down_mw = 0.04, load_share = 0.03, largest_unit = false },
    { rule = "ChanceReserve", probability = 0.9, outages = false, islanding = true, split = "equal", correlation = 0 },
    { rule = "RideThrough", hours = 1 },
    { rule = "BoundedReserve", unserved_share = 0.003, unused_share = 0.004, step_min = 30, states = 5 },
    { rule = "InfoGapReserve", alpha = 0.05 },
]

[readiness]
hours = 1
samples = 50
seed = 1
switches = [0]
search_hours = 1

[sweep]
"readiness.hours" = [0.5, 1]
"""
SECURITY = """\

[[profiles]]
file = "profiles.csv"
file_tz = "Europe/Berlin"
time = "time"
stamps = "start"
fill = "linear"

[elements.gen]
sn_mva = 2.5
inertia_s = 3
droop_percent = 4
response_lag_s = 0.3
response_delay_s = 0.02

[elements.storage]
sn_mva = 0.6

[elements.line]
r0_ohm_per_km = 1.2
x0_ohm_per_km = 1.2
c0_nf_per_km = 0

[elements.ext_grid]
s_sc_max_mva = 1000
rx_max = 0.1
x0x_max = 1
r0x0_max = 0.1

[options]
default_limits = true
taps = "fixed"
reserve = [
    { rule = "BranchOutages", lines = [0] },
    { rule = "FrequencyLimits", max_deviation_hz = 2, max_rocof_hz_per_s = 5 },
    { rule = "PromisedMargin", share = 0.1, hours = [11] },
]

[frequency]
rocof_window_s = 0.5
limits = { max_deviation_hz = 2 }

[resilience]
hours = 2
samples = 20
seed = 1
transition = "seamless"

[phases]
max_unbalance_percent = 2
islanding = false
"""
STUDIES = {
    "everything": EVERYTHING,
    "robustness": QUICK + "\n[robustness]\nbudget = 0.05\nbudgets = [0, 0.1]\n",
    "opportunity": QUICK
    + """
[opportunity]
saving = 0.02

[dispatch]
step = "30min"
seed = 1
repair_h = 2
""",
    "stochastic": QUICK
    + """
[stochastic]

[scenarios]
given = [{ file = "profiles.csv", weight = 0.7 }, { file = "other.csv", weight = 0.3 }]

[dispatch]
step = "30min"
reserve = { rule = "FixedReserve", up_mw = 0.2 }
tracking_cost_per_mw2 = 100
regulation_cost_per_mwh = 1
unserved_cost_per_mwh = 3000
unused_cost_per_mwh = 100
adjustments = 4
unmeasured = ["sgen"]
actuals = [{ file = "actuals.csv" }]
""",
    "sizing": """\
day = 2026-06-01

[[profiles]]
file = "days.csv"

[options]
network = "none"

[scenarios]
days = 2
method = "sampled"
draws = 20
seed = 1
turbine = { cut_in_m_per_s = 3, rated_m_per_s = 12, cut_out_m_per_s = 24 }
panel = { rated_kw = 5, area_m2 = 50, efficiency = 0.1 }
weather = { file = "weather.csv", wind_speed = "Wind", irradiance = "Global", temperature = "Air" }

[sizing]
interest = 0.05
years = 15
budget = 1e6
load_growth = 0.1
repeats = 365
method = "milp"
seed = 1

[[sizing.candidates]]
kind = "wind"
bus = 1
unit_mw = 0.1
capital = 1e5
replacement = 8e4
upkeep = 100
life_years = 10
min_units = 1
max_units = 2
profile = "wind"
name = "mill"
columns = { curtail_cost_per_mwh = 1 }

[[sizing.candidates]]
kind = "battery"
bus = 1
unit_mw = 0.1
unit_mwh = 0.2
capital = 1e5
max_units = 1
min_soc_percent = 10
""",
    "security": SECURITY,
    "gas": QUICK
    + """
[gas]
net = "gas.json"
min_p_bar = 0.02
heating_value_kwh_per_kg = 14
demand = { file = "gas_demand.csv" }
units = { "gen.0" = { junction = 1, efficiency = 0.3 } }
""",
}


def command(*arguments):
    status, text = interface.printed(main, arguments)
    assert status == 0, (arguments, status, text)


def write_studies(folder):
    import pandapipes

    folder.mkdir()
    net, profiles = samples.microgrid(), samples.profiles()
    pp.create_switch(net, 0, 0, "l")
    pp.to_json(net, str(folder / "net.json"))
    pandapipes.to_json(samples.gas_net(), str(folder / "gas.json"))
    two_days = pd.date_range("2026-05-31", periods=48, freq="1h")
    tables = {
        "profiles": profiles,
        "other": 1.2 * profiles,
        "actuals": samples.measurements()[["load.0.p_mw"]],
        "days": pd.DataFrame({"load.0.p_mw": 1.0, "sgen.0.p_mw": 0.1}, two_days),
        "weather": samples.weather(),
        "gas_demand": pd.DataFrame({"sink.0.mdot_kg_per_s": [0.002, 0.003]}, samples.TIMES),
    }
    for name, table in tables.items():
        table.tz_localize(None).to_csv(folder / f"{name}.csv", index_label="time")
    rows = [f"01.06.2026 {hour}:00;{100 * hour - 99},5;300,0" for hour in (10, 11, 12, 13)]
    (folder / "meter.csv").write_text("\n".join(["Zeit;Zähler;Dach", *rows, ""]), encoding="cp1252")
    prices = pd.DataFrame({"Day-ahead": [30, 40, 70, 60]}, pd.date_range("2025-06-02", periods=4, freq="1h"))
    prices.to_excel(folder / "prices.xlsx", sheet_name="Prices", index_label="time")
    for name, text in STUDIES.items():
        (folder / f"{name}.toml").write_text(HEAD + text, encoding="utf-8")


def write_stored(folder):
    results = samples.results() | samples.security_results() | {"gas": samples.plan_with_gas()}
    write_studies(folder / "studies")
    with contextlib.chdir(folder):  # init writes the paths it is given into a comment
        command("init", "studies/net.json", "init")
    for path in (*(folder / "studies").glob("*.toml"), folder / "init"):
        ppr.load_study(path).run()
    # Only a study file adds the curve to the result.
    results["robustness"] = ppr.load_study(folder / "studies" / "robustness.toml").run()
    for kind, result in results.items():
        result.save(folder / "results" / kind)

    dispatcher = ppr.Dispatcher(results["plan"], step="30min")
    for time, row in samples.measurements().iloc[:2].iterrows():
        dispatcher.step(row.to_dict(), time)
    dispatcher.save(folder / "dispatcher.json")
    samples.measurements().to_csv(folder / "measurements.csv")

    net = samples.microgrid()
    results["plan"].add_controllers(net)
    pp.to_json(net, str(folder / "controlled.json"))


def packed(folder):
    """Without owners and dates, and without anything that names this machine."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:xz") as archive:
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            data = path.read_bytes()
            for place in (folder, Path.home(), Path(pp.__file__).parent, Path(ppr.__file__).parent):
                assert f"{place}/".encode() not in data, f"{path} names {place}"
            entry = tarfile.TarInfo(path.relative_to(folder).as_posix())
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


def manual_words():
    """The words that the users' manual sets as code."""
    docs = Path(ppr.__file__).parents[1] / "docs"
    text = "\n".join(page.read_text(encoding="utf-8") for page in docs.rglob("*.md") if page.name != "architecture.md")
    assert text, "The release's docs folder must lie beside its package"
    if (docs / "hooks.py").exists():  # the study file's keys are filled in from the code
        text = runpy.run_path(str(docs / "hooks.py"))["on_page_markdown"](text)
    return interface.words_in(" ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL)))


def drop_known(stored, earlier):
    """The results and studies of an earlier record, and its other files. What the studies read stays."""
    with tarfile.open(earlier / "saved.tar.xz") as archive:
        for name in archive.getnames():
            if not name.startswith("studies/") or name.endswith(".toml"):
                (stored / name).unlink()


def record(release, earlier=None):
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as stored:
        entries = interface.describe(manual_words(), Path(scratch))
        write_stored(Path(stored))
        if earlier:
            drop_known(Path(stored), earlier)
            known = json.loads((earlier / "interface.json").read_text(encoding="utf-8"))
            entries = {entry: own for entry, own in entries.items() if entry not in known}
        archive = packed(Path(stored))
    release.mkdir()
    (release / "saved.tar.xz").write_bytes(archive)
    lines = [f"{json.dumps(entry)}: {json.dumps(entries[entry])}" for entry in sorted(entries.keys() - UNDOCUMENTED)]
    (release / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("name", help="the release's tag or commit")
    arguments.add_argument("--beyond", type=Path(__file__).with_name, help="leave out what this record holds")
    given = arguments.parse_args()
    warnings.simplefilter("ignore", ppr.PlanWarning)  # one sample misses its reserve on purpose
    record(Path(__file__).with_name(given.name), given.beyond)
