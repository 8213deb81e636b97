"""Results as a folder of CSV and JSON. docs/results.md describes the format."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve import __version__
from pp_reserve.adapters.net_files import net_text
from pp_reserve.atomic import write_files
from pp_reserve.errors import bad_option, raise_any
from pp_reserve.files.ownership import digest, require_ours
from pp_reserve.results.dispatched import Dispatched
from pp_reserve.results.figures import figures, plan_of
from pp_reserve.results.plan import Plan
from pp_reserve.results.readiness import Readiness
from pp_reserve.results.robustness import Robustness
from pp_reserve.results.sizing import Sizing
from pp_reserve.results.stochastic import StochasticPlan
from pp_reserve.studies.dispatch import state_text
from pp_reserve.system.horizon import Horizon
from pp_reserve.system.stored import KINDS, to_record
from pp_reserve.system.system import TABLES
from pp_reserve.text import csv_text, json_text

PLAN_FORMAT_VERSION = 1


def save_results(
    results: list[Any], folder: Path, more: dict[str, str] | None = None, inputs: Iterable[Path] = ()
) -> None:
    """The stages of one study. Files of an earlier result that this one does not have are removed."""
    files = plan_files(plan_of(results[-1]))
    for result in results:
        files |= _own_files(result)
    files |= more or {}
    digests = {name: digest(text.encode()) for name, text in sorted(files.items())}
    files["summary.json"] = json_text(figures(results) | {"files": sorted(files), "digests": digests})
    write_files(folder, files, require_ours(folder, files, inputs))


def plan_files(plan: Plan) -> dict[str, str]:
    net, times = plan._inputs.net, plan.times
    names = [(table, index, name) for table in ("bus", *TABLES) for index, name in net[table]["name"].items()]
    files = {
        f"{table}.{column}.csv": csv_text(frame) for (table, column), frame in plan.tables.items() if frame.shape[1]
    }
    files |= {
        "elements.csv": csv_text(pd.DataFrame(names, columns=["table", "index", "name"]), index=False),
        "costs.csv": csv_text(plan.costs.rename_axis("kind")),
        "prices.csv": csv_text(plan.prices),
        "sufficiency.csv": csv_text(plan.sufficiency),
        "shortfall.csv": csv_text(plan.shortfall),
        "violations.csv": csv_text(plan.check(), index=False),
    }
    record = {"format_version": PLAN_FORMAT_VERSION, "written_by": f"pp_reserve {__version__}"}
    if isinstance(plan, Dispatched):
        rows = [{name: values[t] for name, values in plan._history.items()} for t in range(len(times))]
        files |= _within("plan", plan_files(plan.plan)) | {
            "dispatcher.json": state_text(plan.plan, plan._tracking, rows)
        }
        files |= {
            "steps.csv": csv_text(plan.steps),
            "indices.csv": csv_text(plan.indices.rename_axis("index").rename("value")),
        }
        return files | {"plan.json": json_text(record | {"kind": "dispatch"})}

    options, profiles = plan._options, plan._inputs.profiles.frames
    raise_any(
        bad_option("reserve", f"{type(rule).__name__} is not one of pp_reserve's rules", "Save the tables yourself")
        for rule in options.reserve
        if type(rule).__name__ not in KINDS
    )
    record |= {
        "kind": "plan",
        "status": plan.status,
        "gap": plan.gap,
        "horizon": _horizon_record(plan._system.horizon),
        "options": {name: to_record(value) for name, value in vars(options).items() if name not in ("extend", "gas")},
        "extra_costs": plan._extra_costs,
        "tables": [[*key, frame.shape[1]] for key, frame in plan.tables.items()],
        "profiles": [list(key) for key in profiles],
        "gas": None,
        "evidence_has_networks": not plan._supplement,
    }
    files["inputs/net.json"] = net_text(net)
    files |= {f"inputs/{table}.{column}.csv": csv_text(frame) for (table, column), frame in profiles.items()}
    if gas := plan._system.gas:
        supply, demands = gas.pressures.supply, gas.pressures.demands  # type: ignore[attr-defined]
        units = {
            name: {key: to_record(value) for key, value in unit.items()} for name, unit in supply.named_units().items()
        }
        limits = [[to_record(gas.junctions[j]), float(gas.min_p_bar[j])] for j in np.flatnonzero(gas.stated)]
        record["gas"] = {
            "units": units,
            "min_p_bar": limits,
            "heating_value_kwh_per_kg": supply.heating_value_kwh_per_kg,
            "demand": bool(demands.shape[1]),
        }
        files["inputs/gas.json"] = net_text(supply.gas_net)
        if demands.shape[1]:
            files["inputs/gas_demand.csv"] = csv_text(demands.iloc[gas.demand_of_step].set_axis(times))
    return files | {"plan.json": json_text(record)}


def _own_files(result: Any) -> dict[str, str]:
    if isinstance(result, Readiness):
        tables = {"": result.steps, ".vm_pu": result.vm_pu, ".loading_percent": result.loading_percent}
        return {f"readiness{suffix}.csv": csv_text(frame) for suffix, frame in tables.items()}
    if isinstance(result, Robustness) and result.curve is not None:
        return {"robustness_curve.csv": csv_text(result.curve)}
    files = {}
    if isinstance(result, Sizing):
        files = {
            "units.csv": csv_text(result.units.rename_axis("candidate")),
            "yearly_costs.csv": csv_text(result.costs.rename_axis("kind")),
        }
    if isinstance(result, StochasticPlan):
        table = pd.DataFrame({"weight": result.weights, "cost": [plan.cost for plan in result.plans]})
        files = {"scenarios.csv": csv_text(table.rename_axis("scenario"))}
    plans = getattr(result, "plans", [])
    for number, plan in enumerate(plans if len(plans) > 1 else []):
        files |= _within(f"scenario_{number}", plan_files(plan))
    return files


def _within(folder: str, files: dict[str, str]) -> dict[str, str]:
    return {f"{folder}/{name}": text for name, text in files.items()}


def _horizon_record(horizon: Horizon) -> dict[str, Any]:
    record, first = {"steps": len(horizon), "step_s": horizon.step_h * 3600}, horizon.times[0]
    if not isinstance(first, pd.Timestamp):
        return record | {"start": int(first), "tz": None}
    # dateutil's zones know only their file, whose path ends in their name.
    zone = str(getattr(first.tz, "_filename", first.tz)).split("zoneinfo/")[-1].replace("tzutc()", "UTC")
    return record | {"start": first.isoformat(), "tz": first.tz and zone}
