"""Sizing by differential evolution, as in the paper, on the same cost function as the exact method."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import differential_evolution

from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import SolverError
from pp_reserve.model.sizing import SizingModel
from pp_reserve.solver.master import Outcome
from pp_reserve.solver.target import optimise_at

MEMBERS, MUTATION, CROSSOVER, GENERATIONS = 40, 0.9, 0.76, 3000
STALL_GENERATIONS = 20


def evolve(
    model: SizingModel, low: Integers, high: Integers, capital: Floats, budget: float | None, seed: int
) -> Outcome | None:
    """It stops early once the best design has stood for STALL_GENERATIONS."""
    ranks: dict[tuple[float, ...], float] = {}
    best: list[tuple[float, Outcome]] = []
    bests: list[float] = []

    def cost(counts: Floats) -> float:
        key = tuple(np.round(counts))
        if key not in ranks:
            over = max(capital @ key - (np.inf if budget is None else budget), 0)
            try:
                outcome = None if over or (best and model.solver.late) else optimise_at(model.solver, model.counts, key)
            except SolverError:
                if not best:
                    raise
                outcome = None
            # What fails a requirement ranks behind everything that does not.
            missed = sum(outcome.solution.slack) if outcome and outcome.solution.violated else 0
            ranks[key] = (
                1e30 * (1 + over) if outcome is None else 1e15 * (1 + missed) if missed else outcome.solution.objective
            )
            if outcome and (not best or ranks[key] < best[0][0]):
                best[:] = [(ranks[key], outcome)]
        return ranks[key]

    def stalled(*_: object, **__: object) -> bool:
        bests.append(min(ranks.values()))
        return model.solver.late or (len(bests) > STALL_GENERATIONS and bests[-1] == bests[-1 - STALL_GENERATIONS])

    random = np.random.default_rng(seed)
    differential_evolution(
        cost,
        list(zip(low - 0.49, high + 0.49, strict=True)),
        strategy="rand1bin",
        maxiter=GENERATIONS,
        init=random.integers(low, high + 1, (MEMBERS, len(low))),
        mutation=MUTATION,
        recombination=CROSSOVER,
        tol=0,
        polish=False,
        integrality=np.ones(len(low), dtype=bool),
        callback=stalled,
        rng=random,
    )
    return replace(best[0][1], status="time_limit" if model.solver.late else "heuristic", gap=np.nan) if best else None
