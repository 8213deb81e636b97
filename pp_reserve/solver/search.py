"""The search for a plan.

1. Learn from the relaxation, in which integers may take any value between their bounds.
2. Choose the integers that look best, and run the rounds with them.
3. Keep the better plan, and go back to 2 while another choice promises to gain.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.errors import SolverError
from pp_reserve.progress import report
from pp_reserve.solver.program import Kind
from pp_reserve.solver.rounds import Rounds
from pp_reserve.solver.solution import Solution, fewer_misses
from pp_reserve.solver.solver import MANY_SETTLED, Solver

MAX_PASSES = 30
MAX_LINEARISED_PASSES = 4
MAX_CUT_ROUNDS, KEPT_PROMISE_GAPS = 8, 20
# An interior point leaves an integer about this far from its bound.
WHOLE = 1e-5


@dataclass(frozen=True, eq=False)
class Outcome:
    solution: Solution
    status: str
    gap: float


def optimise(solver: Solver) -> Outcome | None:
    """None when the program has no solution."""
    solver.program.break_ties()
    return _Search(solver).run()


class _Search:
    def __init__(self, solver: Solver, plays_safe: bool = False) -> None:
        self.solver, self.program, self._plays_safe = solver, solver.program, plays_safe
        self.linearised = any(part.linearises for part in self.program.refiners)
        self.best: Outcome | None = None
        self.bound = -np.inf
        self._relaxation: Solution | None = None  # the latest, while no integers have been chosen
        self._near_optimum = False
        self._kept_guide = False  # whether the integers of a guided relaxation gave a valid plan with nothing added
        self._tried: list[Floats] = []
        self._finished = 0
        self._latest: Solution | None = None
        self._priced: Solution | None = None  # a guided solution next to the only plan, whose prices serve for it

    def run(self) -> Outcome | None:
        if not self._learn_from_relaxation():
            return None
        for number in range(MAX_PASSES):
            chosen = self._vetted(self._choose())
            if chosen is None or not self._is_promising(chosen):
                break
            found = self._converged(chosen, may_abandon=self._has_choices and number < MAX_PASSES - 2)
            if found and self._is_over(chosen, found):
                break
        else:
            if self.best is None:
                raise SolverError("No commitment was found on which the plan and the power flow agree.")
        if self.best and self.solver.late and self.best.solution.misses:
            return self._played_safe(self.best)
        return self.best and self._with_gap(self.best)

    def _played_safe(self, best: Outcome) -> Outcome:
        """The time is up, and no plan is valid yet. One with every `safer_up` integer at 1 is quick, and often is."""
        solver, program = self.solver, self.program
        columns = np.concatenate([np.empty(0, dtype=int), *program.safer_up])
        if columns.size and solver.goal is None and not solver.settings.seeks_any and not self._plays_safe:
            solver.use_grace()
            solver.goal, lower = -1.0 * np.isin(np.arange(len(program.cost)), columns), program.lower[columns]
            running = self._in_time(lambda: solver.solve_freely(relaxed=True))
            solver.goal = None
            program.lower[columns] = np.floor(running.x[columns] + WHOLE) if running else lower
            found = None
            with suppress(SolverError):
                found = _Search(solver, plays_safe=True).run() if running else None
            program.lower[columns] = lower
            if found and found.status != "not_converged" and not found.solution.misses:
                return Outcome(found.solution, "time_limit", _gap(found.solution, self.bound))
        return replace(_cut_short(best), gap=np.inf)

    @property
    def _has_choices(self) -> bool:
        return bool(self.program.open_integers.any())

    def _learn_from_relaxation(self) -> bool:
        """Let the first choice of integers see what the refiners and testers add. False if there is no solution."""
        solver, program = self.solver, self.program
        for _ in range(2 if program.learns_from_relaxation and (self._has_choices or solver.is_huge) else 0):
            report("estimating")
            if (relaxed := solver.first_guided() or solver.solve_freely(relaxed=True)) is None:
                return False
            solver.has_plan, rounds = True, Rounds(solver, relaxed, relaxed=True)
            self._near_optimum, self._relaxation = rounds.guide(), rounds.solution
            if self._near_optimum:
                break
            if not solver.can_guide:
                for part in list(program.learns_from_relaxation):
                    part.refine(relaxed, solver.review)
        return True

    def _choose(self) -> Solution | None:
        """The integers that look best in the program as it stands. None if there are none, or no time for them."""
        solver, relaxation, self._relaxation = self.solver, self._relaxation, None
        report("choosing which units run")
        try:
            if relaxation and relaxation.guided and self._near_optimum and self._is_whole(relaxation):
                return replace(relaxation, bound=relaxation.objective)
            # Where the relaxation is whole, or promises no gain, there is nothing to branch on.
            if self.best and solver.can_guide:
                solver.forget_bases()
                solver.moves.release()
                found = solver.guided(self.best.solution, relaxed=True) if solver.is_huge else None
                if found and self._is_whole(found):
                    return replace(found, bound=found.objective)
                found = solver.solve_freely(relaxed=True)
                if found and (self._is_whole(found) or not self._better(found, self.best.solution)):
                    return found
            return solver.solve_freely()
        except SolverError:
            if not solver.late or not (self.best or relaxation or self._latest):
                raise
        if self.best:
            self.best = replace(self.best, status="time_limit")
            return None
        # Running is the safer guess.
        x = (relaxation or self._latest).x  # type: ignore[union-attr]
        found = solver.solve_freely(np.ceil(x - WHOLE))
        if found is None:
            raise solver.out_of_time()
        return replace(found, stopped=True, bound=relaxation.objective if relaxation else self.bound)

    def _vetted(self, chosen: Solution | None) -> Solution | None:
        """Rounds with a power flow are dear. So the integers are chosen again until the cutters cost them nothing."""
        for _ in range(MAX_PASSES if self.program.cutters and self.linearised and self._has_choices else 0):
            if chosen is None or chosen.guided or chosen.stopped or self.solver.late:
                break
            if self.best and not self._better(chosen, self.best.solution):
                break
            self.solver.has_plan, self._latest = True, chosen
            cut = self._after_cuts(chosen)
            if cut and not _better(chosen, cut, self.solver.negligible(cut)):
                return replace(cut, bound=chosen.bound)
            chosen = self._choose()
        return chosen

    def _after_cuts(self, solution: Solution) -> Solution | None:
        """With the same integers. None if there is no such solution."""
        solver, found = self.solver, solution
        for _ in range(MAX_CUT_ROUNDS):
            wrong = [part.cut(found) for part in self.program.cutters]
            if not any(wrong):
                break
            if (following := self._in_time(partial(solver.solve_freely, found.x))) is None:
                return None
            gained, found = _better(found, following, solver.negligible(following) / 2), following
            if not gained:
                break
        return found

    def _is_whole(self, solution: Solution) -> bool:
        return self.program.is_whole(solution.x, WHOLE)

    def _is_promising(self, chosen: Solution) -> bool:
        """Whether this choice is new and could beat the best plan. If so, it counts as tried."""
        self.solver.has_plan, self.bound, self._latest = True, chosen.bound, chosen
        integers, best = self._integers(chosen), self.best
        repeated = self.linearised and any(np.array_equal(integers, earlier) for earlier in self._tried)
        # The same integers are worth a fresh start if that misses less.
        repeated = repeated and not (best and fewer_misses(chosen, best.solution))
        if best is not None and (repeated or not self._better(chosen, best.solution)):
            self.best = replace(best, status="time_limit") if chosen.stopped else best
            return False
        self._tried.append(integers)
        return True

    def _converged(self, chosen: Solution, may_abandon: bool) -> Outcome | None:
        """The rounds for one choice. The better of their plan and the best so far is kept."""
        rounds, cuts = Rounds(self.solver, chosen), [part.cuts for part in self.program.cutters]
        if self.solver.settings.estimates and self._near_optimum and not chosen.guided:
            rounds.stride()  # from the tangents at the relaxation's optimum, which fit better than those at a corner
        status = rounds.converge(chosen.guided and self._near_optimum, may_abandon)
        if rounds.grew:
            self._tried.clear()  # what was chosen without knowing of a contingency may be chosen again
        if status is None:
            return None
        found, settled = Outcome(rounds.solution, status, _gap(chosen, chosen.bound)), self.program.settled
        self._tried.append(self._integers(found.solution))
        self._kept_guide = chosen.guided and not rounds.grew and status == "optimal" and not found.solution.misses
        has_learned = rounds.grew or cuts != [part.cuts for part in self.program.cutters]
        if (
            self.solver.trusts_guide
            and status == "optimal"
            and not self.best
            and (self._kept_guide or not self._has_choices)
        ):
            self._priced = rounds.last_guided
        self._finished += not (has_learned and found.solution.misses)
        self.best = found if self.best is None or _preferred(found, self.best) else self.best
        if not self.best.solution.misses:
            self.solver.tell_cost(self.best.solution, is_valid=True)
        # Integers that were settled by a guess are chosen properly after all if the guess costs a requirement.
        if 0 < settled.sum() <= MANY_SETTLED and found.solution.misses - chosen.misses:
            settled[:] = False
        return found

    def _is_over(self, chosen: Solution, found: Outcome) -> bool:
        assert self.best is not None
        best = self.best.solution
        if self._plays_safe and not best.misses:
            return True
        if self._trusts_guide and _gap(best, chosen.bound) <= KEPT_PROMISE_GAPS * self.solver.settings.gap:
            return True
        if not self._has_choices and not self._deserves_fresh_start(found):
            # What the boxes of a huge program have cost is part of its gap.
            self.bound = min(best.objective, chosen.bound if self.solver.is_huge and chosen.guided else np.inf)
            return True
        within_gap = _gap(best, self.bound) <= self.solver.settings.gap and not fewer_misses(chosen, best)
        is_proven = within_gap and not self.linearised
        # With cuts a choice is dear. One that was made near the optimum, and has kept its promise, is not made again.
        is_proven |= bool(
            self.program.cutters and self._near_optimum and found.status == "optimal" and not best.misses
        ) and (_gap(best, self.bound) <= KEPT_PROMISE_GAPS * self.solver.settings.gap)
        if chosen.stopped or (self.solver.late and not is_proven):
            self.best = _cut_short(self.best)
            return True
        return is_proven or (self.linearised and self._finished == MAX_LINEARISED_PASSES)

    @property
    def _trusts_guide(self) -> bool:
        return self._kept_guide and self.solver.trusts_guide

    def _deserves_fresh_start(self, found: Outcome) -> bool:
        """Move limits can leave the first plan with a miss that a start without them avoids."""
        return self.linearised and self._finished <= 1 and bool(found.solution.misses)

    def _integers(self, solution: Solution) -> Floats:
        return np.round(solution.x[self.program.open_integers[: len(solution.x)]])

    def _better(self, one: Solution, other: Solution) -> bool:
        """By enough to be worth its rounds. On a large linearised program, that is the whole gap."""
        margin = (
            self.solver.negligible(other)
            if self.solver.can_guide
            else self.solver.settings.gap / 10 * abs(other.objective)
        )
        return _better(one, other, margin)

    def _with_gap(self, best: Outcome) -> Outcome:
        """With its prices, and with how far it may be from the least cost."""
        solver, solution = self.solver, best.solution
        if self.linearised:
            # A move limit would leak into the prices.
            solver.moves.release()
            has_own = self._priced is not None and self._finished == 1 and not solution.misses
            priced = self._priced if has_own else self._latest
            if not (solver.settings.estimates or has_own or self._has_prices(priced, solution)):
                if solver.can_guide:
                    solver.forget_bases()
                priced = self._in_time(lambda: solver.solve(solution.x, may_miss=solution.misses))
            best = replace(best, solution=replace(solution, duals=priced.duals if priced else solution.duals))
            if not self.program.settled.any():
                # What the last choice promised beyond the best plan is not proven to be out of reach.
                return replace(best, gap=max(best.gap, _gap(solution, self.bound) if np.isfinite(self.bound) else 0))
            self.program.settled[:] = False
            loosest = self._in_time(lambda: solver.solve_freely(relaxed=True))
            self.bound = loosest.objective if loosest else -np.inf
        return replace(best, gap=_gap(solution, self.bound))

    def _has_prices(self, priced: Solution | None, solution: Solution) -> bool:
        if priced is None or priced.duals is None or not self._same_integers(priced, solution):
            return False
        return (
            (self._trusts_guide or self.solver.is_huge)
            if priced.guided
            else len(priced.duals) >= self.program.row_count
        )

    def _same_integers(self, one: Solution, other: Solution) -> bool:
        columns = np.flatnonzero(self.program.kind[: min(len(one.x), len(other.x))] == Kind.INTEGER)
        return bool(np.allclose(one.x[columns], other.x[columns], atol=WHOLE))

    def _in_time(self, solve: Callable[[], Solution | None]) -> Solution | None:
        """For a solve that a plan can do without."""
        try:
            found = solve()
        except SolverError:
            if not self.solver.late:
                raise
            return None
        return None if found is None or found.stopped else found


def _better(one: Solution, other: Solution, margin: float) -> bool:
    fewer = fewer_misses(one, other)
    return one.objective < other.objective - max(margin, 1e-9 * abs(other.objective)) if fewer is None else fewer


def _cut_short(outcome: Outcome) -> Outcome:
    return replace(outcome, status="time_limit" if outcome.status == "optimal" else outcome.status)


def _preferred(one: Outcome, other: Outcome) -> bool:
    return one.status == "optimal" if one.status != other.status else _better(one.solution, other.solution, 0)


def _gap(solution: Solution, bound: float) -> float:
    excess = solution.objective - bound
    return 0.0 if excess < 1e-9 else excess / max(abs(solution.objective), 1e-9)
