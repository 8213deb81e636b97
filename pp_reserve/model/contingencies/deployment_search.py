"""For a given plan: a search for the set points of cases that the rules of dispatch could not serve."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Mask
from pp_reserve.model.contingencies.deployment import DeploymentModel
from pp_reserve.physics.corrective import Search
from pp_reserve.physics.deployment import Cases
from pp_reserve.progress import counted
from pp_reserve.solver.master import optimise
from pp_reserve.solver.program import Program
from pp_reserve.solver.solution import NO_MISS
from pp_reserve.solver.solver import Solver
from pp_reserve.solver.strategy import Settings
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System

# The programs are independent blocks. Small ones keep one block's rounds from holding up the others.
FLOWS_IN_A_SEARCH = 128


def deployment_search(options: Options) -> Search:
    """Its budget is a number of rounds, so no verdict depends on the machine's speed."""

    def search(area: System, planned: Dispatch, cases: Cases, scale_mw: float) -> tuple[Dispatch, Mask]:
        found, ruled_out = Dispatch.unknown(cases.error_mw.shape), np.zeros(len(cases), dtype=bool)
        for first in counted(range(0, len(cases), FLOWS_IN_A_SEARCH), "search"):
            program, own = Program(scale_mw), slice(first, first + FLOWS_IN_A_SEARCH)
            model = DeploymentModel(program, area, options, planned, cases[own])
            solver = Solver(program, Settings(options.solver, 1e-2, seeks_any=True))
            if best := _optimised(model, solver):
                found.put(own, model.dispatch(best[0]))
                ruled_out[own] = best[1]
        # The program holds the ties' sum within its reserve, losses included, which is more than is asked of them.
        return found, ruled_out & (cases.each_tie | ~area.ties.available[cases.step].any(axis=1))

    return search


def _optimised(model: DeploymentModel, solver: Solver) -> tuple[Floats, Mask] | None:
    """The solution, and the cases that still miss a limit once it agrees with their power flows."""
    if (outcome := optimise(solver)) is None:
        return None
    x = outcome.solution.x
    return x, (_missed_by_case(model, x) > NO_MISS) & (outcome.status == "optimal")


def _missed_by_case(model: DeploymentModel, x: Floats) -> Floats:
    program, found = model.op.program, model.network.limits_missed(x)
    for first, where in program.masks.values():
        if where.ndim == 2 and program.miss[first] and first < len(x):
            columns = first + np.arange(where.sum())
            np.add.at(found, np.nonzero(where)[0], program.weight[columns] * x[columns])
    return found
