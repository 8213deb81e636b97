"""For a given plan: a search for the set points of cases that the rules of dispatch could not serve."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Mask
from pp_reserve.model.contingencies.deployment import DeploymentModel
from pp_reserve.physics.deployment import Cases
from pp_reserve.progress import counted
from pp_reserve.solver.program import Program
from pp_reserve.solver.search import optimise
from pp_reserve.solver.solver import Settings, Solver
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System

# The programs are independent blocks. Small ones keep one block's rounds from holding up the others.
FLOWS_IN_A_SEARCH = 128
LEAST_PROBING_ROUNDS, MOST_PROBING_ROUNDS, STEADY_SHARE = 3, 8, 0.1
# In the weights of misses: 0.05 % of loading. At its price, 1 % is worth moving ten times the net's power.
CLEAR_MISS, MISS_PRICE = 5e-4, 1e3


def search_deployments(area: System, options: Options, planned: Dispatch, cases: Cases, scale_mw: float) -> Dispatch:
    """For each case, the deployment that does least harm."""
    found = Dispatch.unknown(cases.error_mw.shape)
    for first in counted(range(0, len(cases), FLOWS_IN_A_SEARCH), "search"):
        program, own = Program(scale_mw), slice(first, first + FLOWS_IN_A_SEARCH)
        model = DeploymentModel(program, area, options, planned, cases[own])
        if outcome := optimise(Solver(program, Settings(options.solver, 1e-2, seeks_any=True))):
            found.put(own, model.dispatch(outcome.solution.x))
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
