"""How each contingency would be run, as tables for the checker. Their columns name the elements, as in "gen.3".

The first level of each index is the number of the step.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Mask
from pp_reserve.physics.deployment import Cases
from pp_reserve.physics.reach import Known
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Moment
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.system import Dispatch, System

Evidence = dict[tuple[str, str], pd.DataFrame]
SET_POINTS = ("p_mw", "q_mvar", "vm_pu")
RUN_LEVELS, CASE_LEVELS = ["step", "moment", "steps_after"], ["step", "case"]


def step_evidence(system: System, table: str, columns: dict[str, Floats]) -> Evidence:
    return {
        (table, name): pd.DataFrame(values + 0.0, columns=system.elements.names) for name, values in columns.items()
    }


def deployment_evidence(system: System, served: list[tuple[Cases, Dispatch, Mask]], islanding: bool) -> Evidence:
    """The islands at the forecast for every step, and the other cases only where they are marked.

    The checker finds the rest again by the rules of dispatch.
    """
    island, keys, rows = Dispatch.unknown(system.zone.shape), [], []
    for cases, dispatch, marked in served:
        if (cases.label == ISLANDING.name).all():
            island.put(cases.step, dispatch)
        elif marked.any():
            keys += cases[marked].keys
            rows.append(dispatch.take(marked))
    found = step_evidence(system, "island", {name: getattr(island, name) for name in SET_POINTS}) if islanding else {}
    return found | case_evidence(system, "deployed", keys, rows)


def case_evidence(system: System, table: str, keys: list[tuple[int, str]], rows: list[Dispatch]) -> Evidence:
    if not rows:
        return {}
    index, whole = pd.MultiIndex.from_tuples(keys, names=CASE_LEVELS), Dispatch.stacked(rows)
    return {
        (table, name): pd.DataFrame(getattr(whole, name) + 0.0, index, system.elements.names) for name in SET_POINTS
    }


def known_deployments(system: System, tables: Evidence) -> Known:
    """A look-up of cases in a plan's tables."""

    def known(cases: Cases) -> Dispatch:
        found = Dispatch.unknown(cases.error_mw.shape)
        for name in SET_POINTS:
            if (cases.label == ISLANDING.name).all() and ("island", name) in tables:
                getattr(found, name)[:] = tables["island", name].to_numpy(dtype=float)[cases.step]
            elif ("deployed", name) in tables:
                getattr(found, name)[:] = (
                    tables["deployed", name].reindex(pd.MultiIndex.from_tuples(cases.keys)).to_numpy(dtype=float)
                )
        return found

    return known


def run_evidence(served: list[tuple[IslandRun, list[Moment], Dispatch]]) -> Evidence:
    """Each dispatch is moment x stretch x element."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for run, starts, dispatch in served:
        step, label = (
            np.repeat(values, len(run))
            for values in zip(*((moment.step, _label(run, moment.share)) for moment in starts), strict=True)
        )
        index = pd.MultiIndex.from_arrays((step, label, np.tile(run.steps_after, len(starts))), names=RUN_LEVELS)
        for name in _run_columns(run):
            values = getattr(dispatch, name).reshape(len(index), -1) + 0.0
            parts.setdefault(name, []).append(pd.DataFrame(values, index, run.islands.elements.names))
    joined = {name: pd.concat(frames) for name, frames in parts.items()}
    return {
        ("ride_through", name): frame.iloc[np.argsort(frame.index.get_level_values(0), kind="stable")]
        for name, frame in joined.items()
    }


def known_runs(run: IslandRun, count: int, tables: Evidence) -> Dispatch | None:
    """Start x stretch x element. None if the tables do not fit these runs."""
    shape = (count, len(run), len(run.islands.elements))
    labels = [_label(run, share) for share in ((run.share,) if run.share else (0, 1))]
    found = dict.fromkeys(vars(Dispatch.unknown(())), np.broadcast_to(np.nan, shape))
    for name in _run_columns(run):
        if (frame := tables.get(("ride_through", name))) is None:
            return None
        values = frame.to_numpy(dtype=float)[frame.index.get_level_values(1).isin(labels)]
        if values.shape != (count * len(run), shape[2]):
            return None
        found[name] = values.reshape(shape)
    return Dispatch(**found)


def _label(run: IslandRun, share: float) -> str:
    return {0.0: "start", 1.0: "end"}.get(share) or f"after {share * run.islands.horizon.step_h * 60:.8g} min"


def _run_columns(run: IslandRun) -> tuple[str, ...]:
    return ("p_mw", "on", "q_mvar", "vm_pu") if run.networked else ("p_mw", "on")
