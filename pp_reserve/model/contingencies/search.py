"""For a given plan: a search for the dispatch of cases and island runs that the simple rules could not serve."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.errors import SolverError
from pp_reserve.model.contingencies.island_run import RunModels, given_state
from pp_reserve.physics.islands.hopeless import hopeless
from pp_reserve.physics.islands.runs import Ending, simulate
from pp_reserve.progress import counted
from pp_reserve.solver.program import Program
from pp_reserve.solver.search import optimise
from pp_reserve.solver.solver import Settings, Solver
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch

# The programs are independent blocks. Small ones keep one block's integers and rounds from holding up the others.
FLOWS_IN_A_SEARCH = 128
QUICK_SEARCH_S, LONGEST_SEARCH_S = 1, 10


@dataclass
class Patience:
    """A proof that no commitment lasts can take for ever. So a verdict's searches share a time for slow failures."""

    left_s: float = 20
    gave_up: bool = False


def search_runs(run: IslandRun, options: Options, starts: Starts, scale_mw: float, patience: Patience) -> Dispatch:
    """Start x stretch x element: the runs that do least harm. NaN where a device's own limits allow none."""
    found = Dispatch.unknown((len(starts), len(run), len(run.islands.elements)))
    size = max(FLOWS_IN_A_SEARCH // 4 // len(run), 1)
    groups = [np.arange(first, min(first + size, len(starts))) for first in range(0, len(starts), size)]
    limit_s = LONGEST_SEARCH_S if run.islands.units.committable.any() else None
    for group in counted(groups, "search"):
        for rows in (group, *group[:, None]) if len(group) > 1 else (group,):
            if patience.left_s <= 0:
                patience.gave_up = True
                return found
            program = Program(scale_mw)
            models = RunModels(program, run, options, starts[rows], [given_state(run, starts[[row]]) for row in rows])
            if (x := _least_missing(program, options, patience, limit_s)) is not None:
                found.put(rows, models.dispatch(x))
                if rows is group:
                    break
    return found


def best_runs(run: IslandRun, options: Options, starts: Starts, scale_mw: float) -> Dispatch:
    """By the rules of dispatch, and by a search where those fail and there is hope."""
    runs = simulate(run, starts, scale_mw, "go on")
    assert runs.dispatch is not None
    rows = np.flatnonzero(runs.ending != Ending.LASTS)
    rows = rows[~hopeless(run, starts[rows], scale_mw)]
    runs.dispatch.put(rows, search_runs(run, options, starts[rows], scale_mw, Patience()))
    return runs.dispatch


def _least_missing(
    program: Program, options: Options, patience: Patience | None = None, limit_s: float | None = None
) -> Floats | None:
    """The solution that misses least, or None. A slow failure uses up some of the patience."""
    began = time.monotonic()
    solver = Solver(program, Settings(options.solver, 1e-2, limit_s, seeks_any=True))
    try:
        outcome = optimise(solver)
    except SolverError:
        if not solver.late:
            raise
        outcome = None
    if patience and (outcome is None or outcome.solution.misses):
        patience.left_s -= max(time.monotonic() - began - QUICK_SEARCH_S, 0)
        patience.gave_up |= solver.late
    return outcome.solution.x if outcome else None
