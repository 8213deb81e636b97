"""Solve, let each part of the model correct itself against the truth, and solve again until all agree.

The integers are chosen a few times only. Between two choices they are fixed, and the rounds are linear programs.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pp_reserve.errors import SolverError
from pp_reserve.model.program import Kind, Miss, Program
from pp_reserve.model.solver import NO_MISS, Solution, Solver
from pp_reserve.system.arrays import Array

logger = logging.getLogger("pp_reserve")

MAX_PASSES = 30
MAX_LINEARISED_PASSES = 4
MAX_ROUNDS = 70
FREE_ROUNDS = 25


class Refiner(Protocol):
    """A part that stands in for something that is not linear, and improves itself where a solution shows it wrong."""

    linearises: bool  # its rows hold near one point only, so they prove no bound on the cost

    def refine(self, solution: Solution, solver: Solver) -> bool:
        """Whether the solution must be found again."""


@dataclass(frozen=True, eq=False)
class Outcome:
    solution: Solution
    status: str
    gap: float


def optimise(solver: Solver) -> Outcome | None:
    """None when the program has no solution."""
    program, gap = solver.program, solver.options.gap
    linearised = any(part.linearises for part in program.refiners)
    if linearised and not _first_linearisation(solver):
        return None
    best: Outcome | None = None
    tried: list[Array] = []
    bound, finished = -np.inf, 0
    for _ in range(MAX_PASSES):
        solver.moves.release()
        try:
            chosen = _solve_freely(solver)
        except SolverError:
            if best is None or not solver.late:
                raise
            return replace(best, status="time_limit")
        if chosen is None:
            break
        solver.has_plan = True
        bound = chosen.bound
        integers = np.round(chosen.x[program.kind == Kind.INTEGER])
        repeated = linearised and any(np.array_equal(integers, earlier) for earlier in tried)
        if best is not None and (repeated or not _better(chosen, best.solution, gap / 10)):
            best = replace(best, status="time_limit") if chosen.stopped else best
            break
        tried.append(integers)
        found = _converge(solver, chosen)
        if found is None:
            continue
        finished += 1
        if best is None or _preferred(found, best):
            best = found
        if not (program.kind == Kind.INTEGER).any():
            bound = best.solution.objective
            break
        proven = not linearised and _gap(best.solution, bound) <= gap and not _fewer_misses(chosen, best.solution)
        if chosen.stopped or (solver.late and not proven):
            best = replace(best, status="time_limit" if best.status == "optimal" else best.status)
            break
        if proven or (linearised and finished == MAX_LINEARISED_PASSES):
            break
    else:
        if best is None:
            raise SolverError("No commitment was found on which the plan and the power flow agree.")
    if best is None or linearised:
        return best
    return replace(best, gap=_gap(best.solution, bound))


def _first_linearisation(solver: Solver) -> bool:
    """Let the first choice of integers see losses and limits, at the price of a linear program or two."""
    for _ in range(2 if (solver.program.kind == Kind.INTEGER).any() else 0):
        relaxed = _solve_freely(solver, relaxed=True)
        if relaxed is None:
            return False
        for part in solver.program.refiners:
            if part.linearises:
                part.refine(relaxed, solver)
        solver.moves.release()
    return True


def _solve_freely(solver: Solver, integers: Array | None = None, relaxed: bool = False) -> Solution | None:
    solver.moves.release()
    if found := solver.solve(integers, relaxed):
        return found
    if not solver.program.miss.any():
        return solver.solve(integers, relaxed, insist=True)
    return solver.solve(integers, relaxed, may_miss=set(Miss))


def _converge(solver: Solver, chosen: Solution) -> Outcome | None:
    """The rounds for one choice of integers. None if that choice turns out to be infeasible."""
    program, moves = solver.program, solver.moves
    solution, may_miss = chosen, chosen.misses
    quiet_rounds, status = 0, "not_converged"
    for number in range(MAX_ROUNDS):
        settling = quiet_rounds >= 2 or solver.late
        held_back = moves.binding(solution.x) and not settling
        wrong = [part.refine(solution, solver) for part in program.refiners]
        logger.debug("round %d: cost %.8g, missed %s, wrong %s, cap %.2g", number, solution.objective, solution.missed, wrong, moves.cap)
        # A mixed-integer solution is solved once more as a linear program, for clean values and for prices.
        if not any(wrong) and not held_back and (solution.duals is not None or number > 0):
            status = "optimal"
            break
        moves.end_round(0.25 if settling else 0.6 if number >= FREE_ROUNDS else None)
        following = solver.solve(solution.x, may_miss=may_miss)
        for _ in range(4):
            if following is None and moves.active:
                moves.widen()
                following = solver.solve(solution.x, may_miss=may_miss)
        if following is None:
            following = _solve_freely(solver, solution.x)
            if following is None:
                return None
            may_miss = may_miss | following.misses
        if quiet_rounds < 2:
            quiet_rounds = quiet_rounds + 1 if _unchanged(program, solution, following, solver.options.gap) else 0
        solution = following
    if moves.binding(solution.x):
        # A move limit would leak into the prices.
        moves.release()
        priced = solver.solve(solution.x, may_miss=may_miss)
        solution = replace(solution, duals=priced.duals if priced else solution.duals)
    return Outcome(solution, status, _gap(chosen, chosen.bound))


def _unchanged(program: Program, before: Solution, after: Solution, gap: float) -> bool:
    # Revenue can cancel the cost, so a share of the turnover counts too.
    size = max(abs(after.objective), 0.01 * float(np.abs(program.cost * after.x).sum()))
    if not np.allclose(before.missed, after.missed, rtol=1e-4, atol=NO_MISS):
        return False
    return bool(after.misses) or abs(after.objective - before.objective) <= max(gap / 4, 2e-6) * size


def _fewer_misses(one: Solution, other: Solution) -> bool | None:
    """None when they miss alike."""
    for mine, theirs in zip(one.missed, other.missed, strict=True):
        if abs(mine - theirs) > 10 * NO_MISS + 1e-4 * max(mine, theirs):
            return mine < theirs
    return None


def _better(one: Solution, other: Solution, margin: float) -> bool:
    fewer = _fewer_misses(one, other)
    return one.objective < other.objective - max(margin, 1e-9) * abs(other.objective) if fewer is None else fewer


def _preferred(one: Outcome, other: Outcome) -> bool:
    return one.status == "optimal" if one.status != other.status else _better(one.solution, other.solution, 0)


def _gap(solution: Solution, bound: float) -> float:
    excess = solution.objective - bound
    return 0.0 if excess < 1e-9 else excess / max(abs(solution.objective), 1e-9)
