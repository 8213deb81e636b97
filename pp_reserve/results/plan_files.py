"""A plan as files: its tables, and the inputs and options that let `load_plan` rebuild it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve import __version__
from pp_reserve.adapters.net_files.read import net_text
from pp_reserve.features.gas.result import gas_files
from pp_reserve.measures.internals import PlanInternals
from pp_reserve.results.stage import Files
from pp_reserve.system.forecast_errors import ErrorHistory
from pp_reserve.system.horizon import Horizon
from pp_reserve.system.products import Products
from pp_reserve.system.stored import ERRORS_IN_FILES, Record, to_record
from pp_reserve.system.system import TABLES
from pp_reserve.text import csv_text, json_text

PLAN_FORMAT_VERSION = 1


def table_files(plan: PlanInternals) -> Files:
    net = plan.inputs.net
    names = [(table, index, name) for table in ("bus", *TABLES) for index, name in net[table]["name"].items()]
    files = {f"{'.'.join(key)}.csv": csv_text(frame) for key, frame in plan.tables.items() if frame.shape[1]}
    return files | {"elements.csv": csv_text(pd.DataFrame(names, columns=["table", "index", "name"]), index=False)}


def record_file(kind: str, record: Record) -> Files:
    head = {"format_version": PLAN_FORMAT_VERSION, "written_by": f"pp_reserve {__version__}", "kind": kind}
    return {"plan.json": json_text(head | record)}


def input_files(plan: PlanInternals, status: str, gap: float, warnings: list[str]) -> Files:
    profiles, options = plan.inputs.profiles.frames, dict(vars(plan.options))
    if products := plan.system.feature(Products):  # a price may have been given in other steps
        options["products"] = [
            replace(own, price=price.tolist() if np.ndim(own.price) else own.price)
            for own, price in zip(plan.options.products, products.price.T, strict=True)
        ]
    record = {
        "status": status,
        "gap": gap,
        "horizon": _horizon_record(plan.system.horizon),
        "options": {name: to_record(value) for name, value in options.items() if name not in ("extend", "gas")},
        "extra_costs": plan.extra_costs,
        "tables": [[*key, frame.shape[1]] for key, frame in plan.tables.items()],
        "profiles": [list(key) for key in profiles],
        "gas": None,
        "evidence_has_networks": not plan.supplement,
        "warnings": warnings,
    }
    files = {"inputs/net.json": net_text(plan.inputs.net)}
    files |= {f"inputs/{table}.{column}.csv": csv_text(frame) for (table, column), frame in profiles.items()}
    record["gas"], of_gas = gas_files(plan.system)
    return files | of_gas | _history_files(plan.system.feature(ErrorHistory)) | record_file("plan", record)


def _history_files(history: ErrorHistory | None) -> Files:
    if not history:
        return {}
    past = history.analogues.past
    headers = [f"{name}.p_mw" for name in past.names]
    tables = {
        "forecast": pd.DataFrame(past.forecast_mw, past.times, headers),
        "actual": pd.DataFrame(past.actual_mw.reshape(-1, len(headers)), past.sample_times, headers),
    }
    return {f"{ERRORS_IN_FILES}.{side}.csv": csv_text(table.rename_axis(None)) for side, table in tables.items()}


def _horizon_record(horizon: Horizon) -> Record:
    record, first = {"steps": len(horizon), "step_s": horizon.step_h * 3600}, horizon.times[0]
    if not isinstance(first, pd.Timestamp):
        return record | {"start": int(first), "tz": None}
    # dateutil's zones know only their file, whose path ends in their name.
    zone = str(getattr(first.tz, "_filename", first.tz)).split("zoneinfo/")[-1].replace("tzutc()", "UTC")
    return record | {"start": first.isoformat(), "tz": first.tz and zone}
