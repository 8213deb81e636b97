"""The rounds for one choice of integers: solve, let each part correct itself against the truth, and solve again.

1. Guide. On a large program, a few quadratic programs stride towards the optimum.
2. Search. Unless they got there, linear programs go on until the cost stands still.
3. Settle. The move limits close in until the tangents are exact.

Contingencies are simulated at the turns between these. What fails joins the program, and the rounds start over.
"""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from pp_reserve.errors import SolverError
from pp_reserve.progress import logger, report
from pp_reserve.solver.parts import Tester
from pp_reserve.solver.program import Kind
from pp_reserve.solver.solution import NO_MISS, Miss, Solution, fewer_misses
from pp_reserve.solver.solver import LONGEST_STAYING_MOVE, Solver

MAX_GUIDED_ROUNDS, FREE_ROUNDS, MAX_ROUNDS, MAX_RESTARTS = 12, 25, 70, 40
# A guided round gains a small share of what the one before gained. So it may end at this many times the gap.
GUIDED_GAPS, ROUGH_ROUNDS = 10, 2
# On a huge program, the last round may have gained a gap for so many columns. The next would gain a fifth of that.
COLUMNS_PER_GAP, MOST_BOXINGS, MOST_MENDINGS = 8000, 3, 6
# In units of the program's scale: so short a move adds no error worth a round.
SETTLED_MOVE = 2e-4
# Contingencies leave the plan so little room that a shorter first move than this many has no solution.
TIGHT_MOVES = 16
# What a round does to the move limits: late in a search, while settling, and while a miss is being worked off.
SLOW_SHRINK, FAST_SHRINK, GROW = 0.6, 0.25, 2
# A search that still gains may go on for so long, which leaves enough rounds to settle.
GAINING_ROUNDS = 45


class End(Enum):
    AGREED = auto()  # no part finds the solution wrong, and every contingency holds
    GREW = auto()  # a contingency has joined the program
    INFEASIBLE = auto()
    UNFINISHED = auto()  # the rounds or the time ran out


STATUS = {End.AGREED: "optimal", End.UNFINISHED: "not_converged", End.INFEASIBLE: None}


class Rounds:
    """`solution` is the latest. With `relaxed`, integers may take any value between their bounds."""

    def __init__(self, solver: Solver, solution: Solution, relaxed: bool = False) -> None:
        self.solver, self.program, self.moves = solver, solver.program, solver.moves
        self.solution, self.relaxed = solution, relaxed
        self.grew = False  # whether a contingency has joined the program
        self._number = 0  # of the round, since the rounds last started over
        self._before: Solution | None = None
        self._failed_strides = 0
        self.last_guided: Solution | None = None  # the one that settling began at

    def converge(self, near_optimum: bool = False, may_abandon: bool = False) -> str | None:
        """The status. None if these integers are infeasible, or should be chosen again for what has joined."""
        misses_at_first = self.solution.misses
        near_optimum = near_optimum or self.guide()
        for _ in range(MAX_RESTARTS):
            self._number, self._before = 0, None
            end = self._finish_guided() if near_optimum else self._search() or self._settle(test_first=True)
            if end != End.GREW:
                return STATUS[end]
            self.moves.release()
            near_optimum = self.guide(from_afar=False)
            if not near_optimum and not self._solve_again(may_widen=False):
                return None
            if not near_optimum and may_abandon and not self.solver.late and self.solution.misses - misses_at_first:
                return None
        return STATUS[End.UNFINISHED]

    def guide(self, from_afar: bool = True) -> bool:
        """Whether it has come near the optimum. If not `from_afar`, it was there before the program last grew."""
        solver = self.solver
        for number in range(MAX_GUIDED_ROUNDS if solver.can_guide else 0):
            solver.judge(self.solution)
            has_moved = self.solution.guided and (number > 0 or from_afar)
            is_still = has_moved and solver.review.doubt <= GUIDED_GAPS * solver.negligible(self.solution)
            is_still |= has_moved and solver.settings.is_rough and number >= ROUGH_ROUNDS
            if solver.is_huge and has_moved and self._before:
                gain = abs(self.solution.objective - self._before.objective)
                is_still |= gain <= self._small_gain and np.isfinite(solver.review.doubt)
            self._before = self.solution if self.solution.guided else None
            # The first test sets the rows that the contingencies need, and the next sees how well they fit.
            if self.solution.guided and from_afar and not solver.late:
                unsure = None if solver.is_huge else solver.unsure  # there a test is quick beside a round
                is_still &= not self._test(self.program.testers if unsure is None else unsure)
            if is_still or solver.late:
                return is_still or from_afar
            if not self.stride():
                return False
            self._report("approaching the optimum", number)
        return False

    def _search(self) -> End | None:
        """None once the cost stands still or the time is up, so that settling should follow."""
        while not self.solver.late:
            if end := self._judge("searching", self.moves.binding(self.solution.x), test=self._number == 0):
                return end
            before, doubt = self.solution, self.solver.review.doubt
            if self._gains_soundly:
                self._adapt_moves(None)
                self.moves.widen(GROW)
            else:
                self._adapt_moves(SLOW_SHRINK if self._number >= FREE_ROUNDS else None)
            if end := self._next_round(may_widen=False):
                return end
            if self._stands_still(before, doubt):
                break
            # Stale tangents can leave a guided round no solution. Once linear ones have mended that, it has one again.
            if self._failed_strides == 1 and not self.solution.misses:
                self._failed_strides += 1
                self.moves.release()
                if self.guide(from_afar=False):
                    self._number, self._before = 0, None
                    return self._finish_guided()
        return None

    def _finish_guided(self) -> End:
        if self.solution.guided and self.solver.settings.estimates:
            return End.GREW if self._test(self.program.testers) or self._test_last() else End.AGREED
        if self.solution.guided and self.program.boxed:
            self._into_boxes()
        self.last_guided = self.solution if self.solution.guided else None
        for tries_left in range(MOST_MENDINGS)[::-1]:
            grew, parts = self.grew, len(self.program.refiners)
            end = self._settle(test_first=False)
            if end != End.GREW or not tries_left or len(self.program.refiners) > parts or not self._mended_nearby():
                break
            self.grew = grew
        return end

    def _mended_nearby(self) -> bool:
        """Whether a short move meets the rows that a huge program has just gained. Its guided rounds then stand."""
        if not (self.solver.is_huge and self.last_guided) or self.solution.misses or self.solver.late:
            return False
        self.moves.free(self.program.kind == Kind.AMOUNT)
        self.moves.cap = LONGEST_STAYING_MOVE
        found = self.solver.solve(self.solution.x)
        self.solution, self._number = found or self.solution, self._number + 1
        return found is not None

    def _into_boxes(self) -> None:
        """One more stride within the boxes, so that the linear programs start from a point inside them.

        A huge program may have left its guided rounds early. If the boxes then cost much, it takes more of those.
        """
        solver = self.solver
        for tries_left in range(MOST_BOXINGS if solver.is_huge else 1)[::-1]:
            solver.judge(free := self.solution)
            self.moves.boxes = [box for part in self.program.boxed for box in part.boxes(free.x)]
            is_dear = self.stride() and self.solution.objective - free.objective > self._small_gain
            if not (is_dear and tries_left) or solver.late:
                break
            self.moves.boxes = []
            for _ in range(2):
                solver.judge(self.solution)
                self.stride()
        for _ in range(MOST_BOXINGS if solver.is_huge else 0):
            solver.judge(self.solution)
            grew = not solver.late and self._test_rows()
            is_done = solver.review.doubt <= solver.negligible(self.solution) and not grew
            if is_done or solver.late or not self.stride():
                break

    def _test_rows(self) -> bool:
        """Single rows that the contingencies add now are met by the next stride, and do not count as growth."""
        grew, parts = self.grew, len(self.program.refiners)
        added = self._test(self.program.testers)
        self.grew = grew or len(self.program.refiners) > parts
        return added

    @property
    def _small_gain(self) -> float:
        return max(GUIDED_GAPS, len(self.program.cost) / COLUMNS_PER_GAP) * self.solver.negligible(self.solution)

    def _settle(self, test_first: bool) -> End:
        first = self._number
        while True:
            held_back = self._works_off_a_miss and self.moves.binding(self.solution.x)
            if end := self._judge("settling with the power flow", held_back, test_first and self._number == first):
                return end
            self._adapt_moves(FAST_SHRINK)
            if self._number == 0 and self.solution.guided:
                self.moves.free(self.program.kind == Kind.AMOUNT)
                self.moves.cap = SETTLED_MOVE * (TIGHT_MOVES if self.grew and self.solver.settings.trusts_guide else 1)
            if end := self._next_round(may_widen=True):
                return end

    def stride(self) -> bool:
        """One guided round. False if it does not work here."""
        self.moves.end_round(None)
        self.moves.free(self.program.kind == Kind.AMOUNT)  # the curvature keeps the amounts from swinging
        following = self.solver.guided(self.solution, self.relaxed)
        self.solution = following or self.solution
        self._failed_strides += following is None
        return following is not None

    def _judge(self, stage: str, held_back: bool, test: bool) -> End | None:
        """Let the parts correct themselves. The contingencies are simulated if asked, and before any agreement."""
        wrong = self.solver.judge(self.solution)
        self._report(stage, self._number)
        # A mixed-integer or guided solution is solved once more as a linear program, for clean values and prices.
        is_clean = not self.solution.guided and (self.solution.duals is not None or self._number > 0)
        agreed = is_clean and not wrong and not held_back
        if ((agreed or test) and self._test(self.program.testers)) or (agreed and self._test_last()):
            return End.GREW
        return End.AGREED if agreed else None

    def _test(self, testers: list[Tester]) -> bool:
        """Simulate their contingencies. Whether any has joined the program."""
        report("testing islands and outages" if testers else None)
        self.solver.unsure = [tester for tester in testers if tester.test(self.solution)]
        self.grew |= bool(self.solver.unsure)
        return bool(self.solver.unsure)

    def _test_last(self) -> bool:
        report("testing branch outages" if self.program.last_testers else None)
        added = [tester.test(self.solution) for tester in self.program.last_testers]
        self.grew |= any(added)
        return any(added)

    @property
    def _works_off_a_miss(self) -> bool:
        """Whether the last round made a miss smaller, or brought a new one. Tight move limits would then keep it."""
        now, before = self.solution, self._before
        if before is None or not now.misses or self.solver.late:
            return False
        return bool(now.misses - before.misses or fewer_misses(now, before))

    @property
    def _gains_soundly(self) -> bool:
        """Whether the last round gained far more than its errors are worth. The move limits are then too tight."""
        now, before = self.solution, self._before
        if before is None or now.misses or before.misses or self._number >= GAINING_ROUNDS:
            return False
        return before.objective - now.objective > max(2 * self.solver.review.doubt, self.solver.negligible(now))

    def _adapt_moves(self, factor: float | None) -> None:
        self.moves.end_round(GROW if self._works_off_a_miss else factor)

    def _next_round(self, may_widen: bool) -> End | None:
        self._before, self._number = self.solution, self._number + 1
        if not self._solve_again(may_widen):
            return End.INFEASIBLE
        return End.UNFINISHED if self.solution is self._before or self._number == MAX_ROUNDS else None

    def _solve_again(self, may_widen: bool) -> bool:
        """False if there is no solution. When the time is up, the last one stays."""
        try:
            following = self._solve_nearby(may_widen)
        except SolverError:
            if not self.solver.late:
                raise
            return True
        if following is not None and not following.stopped:
            self.solution = following
        return following is not None

    def _solve_nearby(self, may_widen: bool) -> Solution | None:
        """Within the move limits. They are widened near the end to avoid a new miss, and dropped to avoid no plan."""
        solver, moves, last = self.solver, self.moves, self.solution
        for _ in range(7 if moves.boxes else 5 if last.guided else 3):
            if found := solver.solve(last.x, may_miss=last.misses):
                return found
            if not (may_widen and moves.active):
                break
            moves.widen(4 if last.guided or moves.boxes else 2)
        if moves.boxes:
            moves.boxes.clear()
            return self._solve_nearby(may_widen)
        return solver.solve(last.x, may_miss=set(Miss)) or solver.solve_freely(last.x)

    def _stands_still(self, before: Solution, doubt: float) -> bool:
        """Whether the errors of the last round were worth next to nothing, and the next round gained as little."""
        after = self.solution
        if not np.allclose(before.missed, after.missed, rtol=1e-4, atol=NO_MISS):
            return False
        gain = abs(after.objective - before.objective)
        return bool(after.misses) or max(doubt, gain) <= self.solver.negligible(after)

    def _report(self, stage: str, number: int) -> None:
        solution, solver = self.solution, self.solver
        figures = solution.objective, solution.missed, solver.review.doubt, self.moves.cap
        logger.info("round %d, %s: cost %.8g, missed %s, doubt %.2g, move limit %.2g", number, stage, *figures)
        solver.rounds += 1
        # Most plans take between ten and forty rounds.
        report(f"{stage}, round {solver.rounds}", 1 - 0.9 * 0.93**solver.rounds)
        if not solution.misses:
            solver.tell_cost(solution, is_valid=False)
