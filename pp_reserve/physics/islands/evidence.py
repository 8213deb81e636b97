"""The runs of a RideThrough as a plan's tables, and back.

Where they are too many to list, the plan keeps those that took a search. The policies find the others again, so a
release that weakens them must search afresh when it loads such a plan.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from pp_reserve.physics.islands.dispatch_book import DispatchBook
from pp_reserve.physics.islands.runs import Runs, States
from pp_reserve.physics.islands.simulation import simulate
from pp_reserve.system.islands.emergency import IslandRun, required_runs
from pp_reserve.system.islands.moments import Moment, Starts, moments, parts_of_the_plan
from pp_reserve.system.islands.subintervals import INSTANT_H
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System

Evidence = dict[tuple[str, str], pd.DataFrame]
EVERY_RUN, SEARCHED_RUNS = "ride_through", "ride_through_searched"
LEVELS, MOST_LISTED_CELLS = ["step", "moment", "steps_after"], 500_000


def table_for(system: System, options: Options) -> str:
    cells = sum(len(run) * len(run.islands.elements) for run in required_runs(system, options)) * len(system.horizon)
    return EVERY_RUN if cells <= MOST_LISTED_CELLS else SEARCHED_RUNS


def run_evidence(table: str, served: Iterable[tuple[IslandRun, list[Moment], Runs]]) -> Evidence:
    parts: dict[str, list[pd.DataFrame]] = {}
    for run, chosen, runs in served:
        row, segment = np.nonzero(runs.state >= 0)
        step, label = np.array([one.step for one in chosen]), np.array([_label(run, one.share) for one in chosen])
        after = np.round(runs.edges_h[row, segment] / run.islands.horizon.step_h, 12)
        index = pd.MultiIndex.from_arrays(
            (step[row], label[row], after.astype(int) if (after % 1 == 0).all() else after), names=LEVELS
        )
        for name in _columns(run) if row.size else ():
            values = getattr(runs.states, name)[runs.state[row, segment]] + 0.0
            parts.setdefault(name, []).append(pd.DataFrame(values, index, run.islands.elements.names))
    joined = {name: pd.concat(frames) for name, frames in parts.items()}
    return {
        (table, name): frame.iloc[np.argsort(frame.index.get_level_values(0), kind="stable")]
        for name, frame in joined.items()
    }


def stored_runs(run: IslandRun, chosen: list[Moment], tables: Evidence, states: States, last_h: float) -> Runs:
    """From these moments, as far as this run goes. The stored ones end `last_h` after the islanding."""
    table = EVERY_RUN if (EVERY_RUN, "p_mw") in tables else SEARCHED_RUNS
    frames = {name: tables.get((table, name)) for name in _columns(run)}
    if any(frame is None or list(frame.columns) != run.islands.elements.names for frame in frames.values()):
        return Runs.none(states, len(chosen))
    index, step_h = tables[table, "p_mw"].index, run.islands.horizon.step_h
    wanted = pd.MultiIndex.from_tuples([(moment.step, _label(run, moment.share)) for moment in chosen])
    row, start_h = wanted.get_indexer(index.droplevel(-1)), index.get_level_values(-1).to_numpy(dtype=float) * step_h
    edge_h = run.start_h[run.subinterval_at(start_h + 1e-7)]  # a file may have rounded it
    start_h = np.where(np.abs(start_h - edge_h) < 1e-7, edge_h, start_h)
    kept = np.flatnonzero((row >= 0) & (start_h < run.end_h[-1] - INSTANT_H))
    kept = kept[np.argsort(row[kept], kind="stable")]
    row, start_h, dispatch = row[kept], start_h[kept], Dispatch.unknown((len(kept), len(run.islands.elements)))
    for name in frames:
        getattr(dispatch, name)[:] = tables[table, name].reindex(index).to_numpy(dtype=float)[kept]
    dispatch.p_mw[np.isnan(dispatch.on)] = np.nan
    subinterval, is_last = run.subinterval_at(start_h), np.diff(row, append=-1) != 0
    end_h = np.where(is_last, np.minimum(run.end_h[subinterval], last_h), np.roll(start_h, -1))
    steps = run.steps(np.array([moment.boundary for moment in chosen]))[row, subinterval]
    return Runs.of(states, len(chosen), row, states.add(steps, dispatch), start_h, end_h)


def planned_runs(
    system: System, options: Options, dispatch: Dispatch, tables: Evidence
) -> Iterator[tuple[IslandRun, list[Moment], Starts, Runs]]:
    """Every run that the plan's RideThrough rests on, a part of its steps at a time."""
    runs = required_runs(system, options)
    for steps in parts_of_the_plan(system, len(runs[0])):
        book = DispatchBook(runs[0], system.scale_mw)
        for run in runs:
            chosen = [moment for moment in moments(system, run.share) if steps[0] <= moment.step <= steps[-1]]
            starts = Starts.of(system, dispatch, chosen)
            found = stored_runs(run, chosen, tables, book.states, run.end_h[-1])
            if (EVERY_RUN, "p_mw") not in tables and (rows := np.flatnonzero(~found.known)).size:
                first, twin = starts[rows].distinct(system.units)
                found.put(rows, simulate(book, run, starts[rows[first]]).runs[twin])
            yield run, chosen, starts, found


def _label(run: IslandRun, share: float) -> str:
    return {0.0: "start", 1.0: "end"}.get(share) or f"after {share * run.islands.horizon.step_h * 60:.8g} min"


def _columns(run: IslandRun) -> tuple[str, ...]:
    return ("p_mw", "on", "q_mvar", "vm_pu") if run.networked else ("p_mw", "on")
