"""Solve, let each part of the model correct itself against the truth, and solve again until all agree.

The integers are chosen a few times only. Between two choices they are fixed, and the rounds are linear programs.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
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
# With more guessed integers than this, choosing them properly takes many minutes, and a miss is reported instead.
MANY_SETTLED = 200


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
    if not _learn_from_relaxation(solver):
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
        integers = np.round(chosen.x[(program.kind == Kind.INTEGER) & ~program.settled])
        repeated = linearised and any(np.array_equal(integers, earlier) for earlier in tried)
        # Move limits can strand a plan with a miss that a fresh start avoids.
        repeated = repeated and not (best and _fewer_misses(chosen, best.solution))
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
        stranded = linearised and finished == 1 and bool(found.solution.misses)
        if (
            not _unsettle(program, chosen, found)
            and not stranded
            and not ((program.kind == Kind.INTEGER) & ~program.settled).any()
        ):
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
    if best is None or (linearised and not program.settled.any()):
        return best
    if linearised:
        program.settled[:] = False
        loosest = _in_time(solver, lambda: _solve_freely(solver, relaxed=True))
        bound = loosest.objective if loosest else -np.inf
    return replace(best, gap=_gap(best.solution, bound))


def _in_time(solver: Solver, solve: Callable[[], Solution | None]) -> Solution | None:
    """For a solve that a plan can do without."""
    try:
        found = solve()
    except SolverError:
        if not solver.late:
            raise
        return None
    return None if found is None or found.stopped else found


def _unsettle(program: Program, chosen: Solution, found: Outcome) -> bool:
    """Integers that were settled by a guess are chosen properly after all if the guess costs a requirement."""
    if not (0 < program.settled.sum() <= MANY_SETTLED and found.solution.misses - chosen.misses):
        return False
    program.settled[:] = False
    return True


def _learn_from_relaxation(solver: Solver) -> bool:
    """Let the first choice of integers see losses, limits and outages, at the price of a linear program or two."""
    program = solver.program
    for _ in range(2 if program.learns_from_relaxation and (program.kind == Kind.INTEGER).any() else 0):
        relaxed = _solve_freely(solver, relaxed=True)
        if relaxed is None:
            return False
        for part in program.learns_from_relaxation:
            part.refine(relaxed, solver)
        solver.moves.release()
    return True


def _solve_freely(solver: Solver, integers: Array | None = None, relaxed: bool = False) -> Solution | None:
    solver.moves.release()
    if found := solver.solve(integers, relaxed):
        return found
    settled = solver.program.settled
    if integers is None and settled.sum() > MANY_SETTLED and (found := solver.solve(None, relaxed, set(Miss))):
        return found
    if integers is None and settled.any():
        settled[:] = False
        return _solve_freely(solver, relaxed=relaxed)
    if not solver.program.miss.any():
        return solver.solve(integers, relaxed, insist=True)
    return solver.solve(integers, relaxed, may_miss=set(Miss))


def _converge(solver: Solver, chosen: Solution) -> Outcome | None:
    """The rounds for one choice of integers. None if that choice turns out to be infeasible.

    The search goes on until the cost stands still. Then the move limits close in, until the tangents are exact.
    """
    program, moves = solver.program, solver.moves
    solution, settling, mending, status = chosen, False, False, "not_converged"
    for number in range(MAX_ROUNDS):
        settling |= solver.late
        held_back = moves.binding(solution.x) and (mending or not settling)
        solver.doubt = 0.0
        wrong = [part.refine(solution, solver) for part in program.refiners]
        logger.info(
            "round %d: cost %.8g, missed %s, move limit %.2g", number, solution.objective, solution.missed, moves.cap
        )
        # A mixed-integer solution is solved once more as a linear program, for clean values and for prices.
        if not any(wrong) and not held_back and (solution.duals is not None or number > 0):
            status = "optimal"
            break
        moves.end_round(2 if mending else 0.25 if settling else 0.6 if number >= FREE_ROUNDS else None)
        try:
            following = _solve_nearby(solver, solution, settling)
        except SolverError:
            if not solver.late:
                raise
            return Outcome(solution, status, _gap(chosen, chosen.bound))
        if following is None:
            return None
        if following.stopped:
            return Outcome(solution, status, _gap(chosen, chosen.bound))
        settling |= _stands_still(solver, solution, following)
        new_miss = bool(following.misses - solution.misses)
        mending = bool(following.misses) and (new_miss or bool(_fewer_misses(following, solution))) and not solver.late
        solution = following
    if moves.binding(solution.x):
        # A move limit would leak into the prices.
        moves.release()
        priced = _in_time(solver, lambda: solver.solve(solution.x, may_miss=solution.misses))
        solution = replace(solution, duals=priced.duals if priced else solution.duals)
    return Outcome(solution, status, _gap(chosen, chosen.bound))


def _solve_nearby(solver: Solver, last: Solution, settling: bool) -> Solution | None:
    """Within the move limits. They are widened near the end to avoid a new miss, and dropped to avoid no plan."""
    for _ in range(3):
        if found := solver.solve(last.x, may_miss=last.misses):
            return found
        if not (settling and solver.moves.active):
            break
        solver.moves.widen()
    return solver.solve(last.x, may_miss=set(Miss)) or _solve_freely(solver, last.x)


def _stands_still(solver: Solver, before: Solution, after: Solution) -> bool:
    """Whether the errors of the last round were worth next to nothing, and the next round gained as little."""
    if not np.allclose(before.missed, after.missed, rtol=1e-4, atol=NO_MISS):
        return False
    # Revenue can cancel the cost, so a share of the turnover counts too.
    size = max(abs(after.objective), 0.01 * float(np.abs(solver.objective * after.x).sum()))
    change = max(solver.doubt, abs(after.objective - before.objective))
    return bool(after.misses) or change <= max(solver.options.gap, 2e-6) * size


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
