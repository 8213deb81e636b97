"""A saved plan, read back."""

from __future__ import annotations

import io
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from pp_reserve.adapters.net_files.read import read_net
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles, require_size
from pp_reserve.adapters.read import read_inputs
from pp_reserve.errors import InputError, held_warnings
from pp_reserve.features.gas.read.supply import GasSupply
from pp_reserve.features.taps.measures import tap_positions
from pp_reserve.features.taps.read.changers import TapNetworks, at_positions
from pp_reserve.nesting import from_json
from pp_reserve.physics.islands.evidence import EVERY_RUN, SEARCHED_RUNS
from pp_reserve.physics.sales import SOLD
from pp_reserve.results.opening import RESTORE, open_result
from pp_reserve.results.plan import Plan
from pp_reserve.results.plan_files import PLAN_FORMAT_VERSION
from pp_reserve.results.remembering import remember
from pp_reserve.studies.dispatch.dispatcher import Dispatcher
from pp_reserve.studies.upgrade import first_instant_evidence, fresh_evidence
from pp_reserve.system.forecast_errors import ForecastErrors
from pp_reserve.system.horizon import Horizon
from pp_reserve.system.options import Options
from pp_reserve.system.stored import ERRORS_IN_FILES, Keys, from_record
from pp_reserve.tables.cells import decoded, read_bytes, refuse

# Of the index of each table of evidence.
LEVELS = {EVERY_RUN: 3, SEARCHED_RUNS: 3, "deployed": 2, "outage": 2}


def load_plan(folder: str | PathLike[str], *, trusted: bool = False) -> Plan:
    """The plan that `save` or `pp-reserve run` wrote, whole: it can be checked, applied, dispatched and assessed.

    The net in it is inspected before it is loaded, unless it is `trusted`. A table that was cut short is refused, and
    one that was edited gives a warning.
    """
    return open_result(Path(folder), lambda is_edited: _read(Path(folder), trusted, is_edited))


def _read(folder: Path, trusted: bool, is_edited: bool) -> Plan:
    path = folder / "plan.json"
    try:
        record = from_json(decoded(path, read_bytes(path)))
        if record["format_version"] > PLAN_FORMAT_VERSION:
            refuse(path, f"it has format version {record['format_version']}", "Upgrade pp_reserve")
        if record["kind"] in ("backtest", "comparison"):
            refuse(path, f"a {record['kind']} holds no plan", "Read its CSV files, or give the folder to compare")
        if record["kind"] == "dispatch":
            followed = _read(folder / "plan", trusted, is_edited)
            return Dispatcher._resumed(folder / "dispatcher.json", followed, is_edited).result()
        plan = _plan(folder, record, trusted)
        remember(plan, map(str, record.get("warnings", [])))
        return plan
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, ArithmeticError) as error:
        refuse(path, f"it is damaged ({type(error).__name__}: {error})", RESTORE)


def _plan(folder: Path, record: Keys, trusted: bool) -> Plan:
    """The inputs are read afresh, as if the plan were to be made again, and the tables as they were saved."""
    net = read_net(folder / "inputs" / "net.json", trusted)
    horizon = _horizon(net, record["horizon"])
    times = horizon.times
    frames = {
        (table, column): _table(folder / "inputs", f"{table}.{column}", times) for table, column in record["profiles"]
    }
    if erring := [rule for rule in record["options"].get("reserve", ()) if rule.get("errors") == ERRORS_IN_FILES]:
        errors = ForecastErrors(*(_history(folder, side, times) for side in ("forecast", "actual")))
        for rule in erring:
            rule["errors"] = errors
    options = {name: from_record(value, is_saved=True) for name, value in record["options"].items()}
    if gas := record["gas"]:
        demand = _table(folder / "inputs", "gas_demand", times) if gas["demand"] else None
        gas_net = read_net(folder / "inputs" / "gas.json", trusted, gas=True)
        options["gas"] = GasSupply(
            gas_net, gas["units"], dict(gas["min_p_bar"]), demand, gas["heating_value_kwh_per_kg"]
        )
    with held_warnings():  # they were given when the plan was made
        inputs = read_inputs(net, Profiles(horizon, frames), Options.of(**options), needs_costs=False)

    tables = {}
    for table, column, width in record["tables"]:
        name = f"{table}.{column}"
        frame = (
            _table(folder, name, times, LEVELS.get(table, 1))
            if width
            else pd.DataFrame(np.empty((len(times), 0)), times, pd.Index([]))
        )
        if frame.shape[1] != width:
            refuse(folder / f"{name}.csv", f"it has {frame.shape[1]} columns, not {width}", RESTORE)
        tables[table, column] = frame.astype(bool if column in ("on", "closed") and table not in LEVELS else float)
    if SOLD in tables:  # a name may look like a number, or have been made inert
        tables[SOLD].columns = pd.Index([product.name for product in inputs.options.products])
    if taps := inputs.system.feature(TapNetworks):
        if np.isnan(positions := tap_positions(taps.changers, tables, times)).any():
            refuse(folder / "plan.json", "the position of a tap is missing", RESTORE)
        inputs = at_positions(inputs, positions)
    gap = np.inf if record["gap"] is None else record["gap"]
    # A plan of the first release has evidence without the islands' networks.
    lacking = first_instant_evidence if record.get("evidence_has_networks") else fresh_evidence
    supplement = lacking(inputs.system, inputs.options, tables)
    prices = _table(folder, "prices", times)
    return Plan(inputs, tables, record["status"], gap, prices, record["extra_costs"], supplement)


def _horizon(net: Net, record: Keys) -> Horizon:
    start, steps, step = record["start"], record["steps"], pd.Timedelta(seconds=round(record["step_s"], 6))
    require_size(net, steps)
    if isinstance(start, int):
        return Horizon(pd.RangeIndex(start, start + steps), step / pd.Timedelta(hours=1))
    first = pd.Timestamp(start).tz_convert(record["tz"]) if record["tz"] else pd.Timestamp(start)
    return Horizon(pd.date_range(first.as_unit("ns"), periods=steps, freq=step), step / pd.Timedelta(hours=1))


def _history(folder: Path, side: str, times: pd.Index) -> pd.DataFrame:
    path = folder / f"{ERRORS_IN_FILES}.{side}.csv"
    try:
        frame = pd.read_csv(io.StringIO(decoded(path, read_bytes(path))), index_col=0, float_precision="round_trip")
        return frame.astype(float).set_axis(pd.to_datetime(frame.index, utc=getattr(times, "tz", None) is not None))
    except InputError:
        raise
    except ValueError as error:
        refuse(path, f"it is damaged ({error})", RESTORE)


def _table(folder: Path, name: str, times: pd.Index, levels: int = 1) -> pd.DataFrame:
    """With several index columns, it is evidence that goes by the numbers of the steps."""
    path = folder / f"{Path(name).name}.csv"
    try:
        text = io.StringIO(decoded(path, read_bytes(path)))
        frame = pd.read_csv(text, index_col=list(range(levels)), float_precision="round_trip").astype(float)
        frame.columns = pd.Index([int(label) if label.lstrip("-").isdigit() else label for label in frame.columns])
        if levels > 1:
            return frame
        stored = (
            pd.to_datetime(frame.index, utc=times.tz is not None)
            if isinstance(times, pd.DatetimeIndex)
            else frame.index
        )
    except InputError:
        raise
    except ValueError as error:
        refuse(path, f"it is damaged ({error})", RESTORE)
    if len(stored) != len(times) or (stored != times).any():
        refuse(path, "its times are not the plan's", RESTORE)
    return frame.set_axis(times)
