"""The rounds for one choice of integers: solve, let each part correct itself against the truth, and solve again.

1. Guide. On a large program, a few quadratic programs stride towards the optimum.
2. Search. Linear programs go on until the cost stands still.
3. Settle. The move limits close in until the tangents are exact.

Contingencies are simulated at the turns between these. What fails joins the program, and the rounds start over.
"""

from __future__ import annotations

import numpy as np

from pp_reserve.errors import SolverError
from pp_reserve.model.program import Kind, Miss, Tester
from pp_reserve.model.solver import MANY_SETTLED, NO_MISS, Solution, Solver
from pp_reserve.progress import logger, report
from pp_reserve.system.arrays import Array

MAX_GUIDED_ROUNDS, FREE_ROUNDS, MAX_ROUNDS, MAX_RESTARTS = 12, 25, 70, 40
# A guided round gains a small share of what the one before gained. So it may end at this many times the gap.
GUIDED_GAPS = 10
# In units of the net's size: so short a move adds no error worth a round.
SETTLED_MOVE = 2e-4


class Rounds:
    """`solution` is the latest. With `relaxed`, integers may take any value between their bounds."""

    def __init__(self, solver: Solver, solution: Solution, relaxed: bool = False) -> None:
        self.solver, self.program, self.solution, self.relaxed = solver, solver.program, solution, relaxed
        self.grew = False  # whether a contingency has joined the program

    def converge(self, near_optimum: bool = False, may_abandon: bool = False) -> str | None:
        """The status. None if these integers are infeasible, or should be chosen again for what has joined."""
        misses_before, near_optimum = self.solution.misses, near_optimum or self.guide()
        for _ in range(MAX_RESTARTS):
            if near_optimum and self.solution.guided and self.program.boxed:
                self._box_in()
            status = self._search_and_settle(near_optimum)
            if status != "restart":
                return status
            near_optimum = False
            self.solver.moves.release()
            if self.guide(from_afar=False):
                near_optimum = True
            elif not self._advance(settling=False) or (
                may_abandon and not self.solver.late and self.solution.misses - misses_before
            ):
                return None
        return "not_converged"

    def guide(self, from_afar: bool = True) -> bool:
        """Whether it has come near the optimum. If not `from_afar`, it was there before the program last grew."""
        solver = self.solver
        if not solver.can_guide:
            return False
        for number in range(MAX_GUIDED_ROUNDS):
            self._refine()
            still = (
                self.solution.guided and (number > 0 or from_afar) and solver.doubt <= GUIDED_GAPS * self._negligible
            )
            # The first test sets the rows that the contingencies need, and the next sees how well they fit.
            if self.solution.guided and from_afar and not solver.late:
                still &= not self._test(self.program.testers if solver.unsure is None else solver.unsure)
            if still or solver.late:
                return still or from_afar
            solver.moves.end_round(None)
            solver.moves.free(self.program.kind == Kind.AMOUNT)  # the curvature keeps the powers from swinging
            if not (following := solver.guided(self.solution, self.relaxed)):
                return False
            self.solution = following
            self._report("approaching the optimum", number)
        return False

    def _box_in(self) -> None:
        """One more guided round within the boxes, so that the linear programs start from a point inside them."""
        solver = self.solver
        self._refine()
        solver.moves.end_round(None)
        solver.moves.free(self.program.kind == Kind.AMOUNT)
        solver.moves.boxes = [box for part in self.program.boxed for box in part.boxes(self.solution.x)]
        self.solution = solver.guided(self.solution, self.relaxed) or self.solution

    def _test(self, testers: list[Tester]) -> bool:
        """Simulate their contingencies. Whether any has joined the program."""
        report("testing islands and outages" if testers else None)
        self.solver.unsure = [tester for tester in testers if tester.test(self.solution)]
        self.grew |= bool(self.solver.unsure)
        return bool(self.solver.unsure)

    def _search_and_settle(self, settling: bool) -> str | None:
        solver, moves, mending, tests_due = self.solver, self.solver.moves, False, not settling
        for number in range(MAX_ROUNDS):
            settling |= solver.late
            held_back = moves.binding(self.solution.x) and (mending or not settling)
            wrong = self._refine()
            self._report("settling with the power flow" if settling else "searching", number)
            # A mixed-integer or guided solution is solved once more as a linear program, for clean values and prices.
            agreed = not (wrong or held_back or self.solution.guided) and (
                self.solution.duals is not None or number > 0
            )
            if (agreed or tests_due) and self._test(self.program.testers):
                return "restart"
            if agreed:
                return "optimal"
            moves.end_round(2 if mending else 0.25 if settling else 0.6 if number >= FREE_ROUNDS else None)
            if settling and number == 0 and self.solution.guided:
                moves.free(self.program.kind == Kind.AMOUNT)
                moves.cap = SETTLED_MOVE
            before, doubt = self.solution, solver.doubt
            if not self._advance(settling):
                return None
            if self.solution is before:
                break
            tests_due = not settling and self._stands_still(before, doubt)
            settling |= tests_due
            new_miss = bool(self.solution.misses - before.misses)
            mending = (
                bool(self.solution.misses)
                and (new_miss or bool(fewer_misses(self.solution, before)))
                and not solver.late
            )
        return "not_converged"

    def _refine(self) -> bool:
        """Whether any part finds the solution wrong. Each solution is judged once."""
        solver = self.solver
        if solver.verdict is None or solver.verdict[0] is not self.solution.x:
            solver.doubt = 0.0
            wrong = [part.refine(self.solution, solver) for part in list(self.program.refiners)]
            solver.verdict = self.solution.x, any(wrong)
        return solver.verdict[1]

    def _advance(self, settling: bool) -> bool:
        """False if there is no solution. When the time is up, the last one stays."""
        try:
            following = self._solve_nearby(settling)
        except SolverError:
            if not self.solver.late:
                raise
            return True
        if following is not None and not following.stopped:
            self.solution = following
        return following is not None

    def _solve_nearby(self, settling: bool) -> Solution | None:
        """Within the move limits. They are widened near the end to avoid a new miss, and dropped to avoid no plan."""
        solver, last = self.solver, self.solution
        for _ in range(7 if solver.moves.boxes else 5 if last.guided else 3):
            if found := solver.solve(last.x, may_miss=last.misses):
                return found
            if not (settling and solver.moves.active):
                break
            solver.moves.widen(4 if last.guided or solver.moves.boxes else 2)
        if solver.moves.boxes:
            solver.moves.boxes.clear()
            return self._solve_nearby(settling)
        return solver.solve(last.x, may_miss=set(Miss)) or solve_freely(solver, last.x)

    def _stands_still(self, before: Solution, doubt: float) -> bool:
        """Whether the errors of the last round were worth next to nothing, and the next round gained as little."""
        after = self.solution
        if not np.allclose(before.missed, after.missed, rtol=1e-4, atol=NO_MISS):
            return False
        return bool(after.misses) or max(doubt, abs(after.objective - before.objective)) <= self._negligible

    @property
    def _negligible(self) -> float:
        return self.solver.negligible(self.solution)

    def _report(self, stage: str, number: int) -> None:
        solution = self.solution
        logger.info(
            "round %d, %s: cost %.8g, missed %s, doubt %.2g, move limit %.2g",
            number,
            stage,
            solution.objective,
            solution.missed,
            self.solver.doubt,
            self.solver.moves.cap,
        )
        self.solver.rounds += 1
        # Most plans take between ten and forty rounds.
        report(f"{stage}, round {self.solver.rounds}", 1 - 0.9 * 0.93**self.solver.rounds)
        if not solution.misses:
            self.solver.tell_cost(solution, is_valid=False)


def solve_freely(solver: Solver, integers: Array | None = None, relaxed: bool = False) -> Solution | None:
    """Without move limits, and with misses only if nothing else helps."""
    solver.moves.release()
    if found := solver.solve(integers, relaxed):
        return found
    settled = solver.program.settled
    if integers is None and settled.sum() > MANY_SETTLED and (found := solver.solve(None, relaxed, set(Miss))):
        return found
    if integers is None and settled.any():
        settled[:] = False
        return solve_freely(solver, relaxed=relaxed)
    if not solver.program.miss.any():
        return solver.solve(integers, relaxed, insist=True)
    return solver.solve(integers, relaxed, may_miss=set(Miss))


def fewer_misses(one: Solution, other: Solution) -> bool | None:
    """None when they miss alike."""
    for mine, theirs in zip(one.missed, other.missed, strict=True):
        if abs(mine - theirs) > 10 * NO_MISS + 1e-4 * max(mine, theirs):
            return mine < theirs
    return None
