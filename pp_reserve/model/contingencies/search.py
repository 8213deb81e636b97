"""For a given plan: a search for the dispatch of cases and island runs that the simple rules could not serve."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats, Mask
from pp_reserve.errors import SolverError
from pp_reserve.model.contingencies.deployment import DeploymentModel
from pp_reserve.model.contingencies.island_run import RunModels, given_state
from pp_reserve.physics.deployment import Cases
from pp_reserve.physics.islands.hopeless import hopeless
from pp_reserve.physics.islands.runs import Ending, simulate
from pp_reserve.progress import counted
from pp_reserve.solver.program import Program
from pp_reserve.solver.search import optimise
from pp_reserve.solver.solver import Settings, Solver
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System

# The programs are independent blocks. Small ones keep one block's integers and rounds from holding up the others.
FLOWS_IN_A_SEARCH = 128
LEAST_PROBING_ROUNDS, MOST_PROBING_ROUNDS, STEADY_SHARE = 3, 8, 0.1
# In the weights of misses: 0.05 % of loading. At its price, 1 % is worth moving ten times the net's power.
CLEAR_MISS, MISS_PRICE = 5e-4, 1e3
QUICK_SEARCH_S, LONGEST_SEARCH_S = 1, 10


@dataclass
class Patience:
    """A proof that no commitment lasts can take for ever. So a verdict's searches share a time for slow failures."""

    left_s: float = 20
    gave_up: bool = False


def search_deployments(area: System, options: Options, planned: Dispatch, cases: Cases, scale_mw: float) -> Dispatch:
    """For each case, the deployment that does least harm."""
    found = Dispatch.unknown(cases.error_mw.shape)
    for first in counted(range(0, len(cases), FLOWS_IN_A_SEARCH), "search"):
        program, own = Program(scale_mw), slice(first, first + FLOWS_IN_A_SEARCH)
        model = DeploymentModel(program, area, options, planned, cases[own])
        if (x := _least_missing(program, options)) is not None:
            found.put(own, model.dispatch(x))
    return found


def probe_deployments(
    area: System, options: Options, planned: Dispatch, cases: Cases, scale_mw: float
) -> tuple[Dispatch, Mask]:
    """A few rounds only: for each case a deployment near the best, and whether its limits are clearly out of reach."""
    found, hopeless = Dispatch.unknown(cases.error_mw.shape), np.zeros(len(cases), dtype=bool)
    for first in counted(range(0, len(cases), FLOWS_IN_A_SEARCH), "search"):
        program, own = Program(scale_mw), slice(first, first + FLOWS_IN_A_SEARCH)
        model = DeploymentModel(program, area, options, planned, cases[own])
        solver = Solver(program, Settings(options.solver, 1e-2, seeks_any=True))
        missed: Floats = np.zeros(len(cases[own]))
        for number in range(MOST_PROBING_ROUNDS):
            if (solution := solver.solve_penalised(MISS_PRICE * scale_mw)) is None:
                break
            before, missed = missed, _missed_by_case(model, solution.x)
            steady = np.abs(missed - before) <= STEADY_SHARE * missed + CLEAR_MISS / 10
            solver.judge(solution)
            found.put(own, model.dispatch(solution.x))
            hopeless[own] = steady & (missed > CLEAR_MISS)
            if number >= LEAST_PROBING_ROUNDS and steady.all():
                break
            solver.moves.release()
    return found, hopeless


def _missed_by_case(model: DeploymentModel, x: Floats) -> Floats:
    program, found = model.op.program, model.network.limits_missed(x)
    for first, where in program.masks.values():
        if where.ndim == 2 and program.miss[first] and first < len(x):
            columns = first + np.arange(where.sum())
            np.add.at(found, np.nonzero(where)[0], program.weight[columns] * x[columns])
    return found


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
