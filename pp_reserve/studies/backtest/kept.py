"""Days that are done, kept so that a backtest that was stopped goes on from them."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pp_reserve.adapters.rest_of_day import Standing
from pp_reserve.atomic import write_text
from pp_reserve.nesting import from_json
from pp_reserve.results.backtest_day import BY_STEP, TOTALS, Day
from pp_reserve.results.dispatcher_state import plain
from pp_reserve.studies.backtest.carried import Carried


class Done(NamedTuple):
    day: Day
    carried: Carried | None  # None until a day has been dispatched


def write_day(path: Path, done: Done) -> None:
    day, carried = done
    record = day._asdict() | {
        part: {name: plain(values) for name, values in getattr(day, part).items()} for part in ("totals", "steps")
    }
    if carried is not None:
        standing = {name: plain(values) for name, values in carried.standing._asdict().items()}
        record["carried"] = {"standing": standing, "fuel": plain(carried.fuel), "positions": carried.positions}
    write_text(path, json.dumps(record))


def read_day(path: Path, steps: int) -> Done | None:
    """A file that is missing or damaged is worked out again."""
    try:
        record = from_json(path.read_text(encoding="utf-8"))
        carried = _carried(record.pop("carried")) if "carried" in record else None
        if record["steps"]:
            record["totals"] = {name: float(np.array(record["totals"][name], dtype=float)) for name in TOTALS}
            record["steps"] = {name: np.array(record["steps"][name], dtype=float).reshape(steps) for name in BY_STEP}
        return Done(Day(**record), carried)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def _carried(record: dict[str, Any]) -> Carried:
    found: dict[str, Any] = {name: np.array(values, dtype=float) for name, values in record["standing"].items()}
    found |= {name: found[name] > 0.5 for name in ("on", "released")}
    found |= {"final_price_per_mwh": float(found["final_price_per_mwh"]), "shed_cost_per_mwh": None}
    positions = [(table, column, index, value) for table, column, index, value in record["positions"]]
    return Carried(Standing(**found), np.array(record["fuel"], dtype=float), positions)
