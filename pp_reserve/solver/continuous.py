"""The continuous problem, for one choice of integers or for their relaxation: Fletcher's Sl1QP trust-region method.

Each step solves a convex model of the problem around the last power flow. Requirements that cannot be met are slacks
with a penalty. The merit function is the cost plus each violation at its dual price. Short linear steps end the
method, since an interior-point solution holds its bounds and rows only nearly.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.solver.conic import ConicProgram, Step
from pp_reserve.solver.matrices import Matrices
from pp_reserve.solver.program import Kind
from pp_reserve.solver.solution import Miss, Solution
from pp_reserve.solver.solver import Solver
from pp_reserve.solver.strategy import STRATEGY

# The textbook's: the region shrinks below the first ratio of actual to predicted decrease, and grows above the second.
POOR, GOOD, SHRINK = 0.25, 0.75, 0.25
# An interior point leaves a slack about this far from 0, in its own size.
INTERIOR = 1e-6


class Continuous:
    """`solution` is the latest. Its integers are kept, unless they are `relaxed`."""

    def __init__(self, solver: Solver, start: Solution, relaxed: bool = False) -> None:
        self.solver, self.program, self.solution, self.relaxed = solver, solver.program, start, relaxed
        self.penalties = np.array(STRATEGY.penalties, dtype=float)
        self.left, self.may_miss = STRATEGY.iterations, set(Miss)

    def solve(self, may_miss: set[Miss]) -> bool | None:
        """Whether it has converged to a solution that every part agrees with. None if there is none."""
        self.left, self.may_miss, start = STRATEGY.iterations, may_miss, self.solution
        if not self.program.is_curved:
            agreed = not self.solver.judge(start) and start.duals is not None and start.x is not self.solver.screened
            return agreed or self._finish(np.inf, last=True)
        while (converged := self.descend()) is not None:
            duals, last = None if self.solution.misses else self.solution.duals, not converged or self.left <= 0
            if (agreed := self._finish(STRATEGY.first_radius, last)) or last:
                if duals is not None:  # the trust region leaks into those of the linear steps
                    self.solution = replace(self.solution, duals=duals)
                return agreed and converged
        return None

    def descend(self) -> bool | None:
        """Conic steps. Whether they have converged; None if the linear rows alone leave no solution."""
        solver, radius, converged, was_cut = self.solver, np.inf, False, False
        solver.judge(self.solution, self.relaxed)
        while not converged and self.left > 0:
            self.left -= 1
            if np.isinf(solver.error) and (distance := solver.distance(self.solution.x)) > 0 and solver.diverged:
                radius = min(radius, distance / 2)
            if (found := self._step(radius) or (self._step(radius := np.inf) if radius < np.inf else None)) is None:
                return None
            (trial, step), before, cuts = found, self.solution, solver.cuts
            harm, error = np.sum([(0, 0), *(own.priced_errors(trial) for own in self.program.networks)], axis=0)
            tolerance, length = self._tolerance(trial), solver.distance(trial.x)
            excess, is_held = harm - step.curvature, length > 0.99 * radius and step.decrease > tolerance
            ratio = -np.inf if np.isinf(harm) else 1 - excess / max(step.decrease, step.curvature, tolerance)
            solver.report(trial, f"ratio {ratio:.2g}, length {length:.2g}, priced error {error / tolerance:.2g}")
            radius = SHRINK * length if ratio < POOR else 2 * radius if ratio > GOOD and is_held else radius
            if ratio < 0:
                continue
            self.solution = trial
            solver.judge(trial, self.relaxed)
            # Cuts that cost nothing any more are left to the linear steps.
            is_cut = solver.cuts > cuts and not (was_cut and abs(trial.objective - before.objective) <= tolerance)
            was_cut = solver.cuts > cuts
            if max(error, step.curvature) <= tolerance and not (is_held or is_cut):
                converged = solver.error <= STRATEGY.restorable and not self._raise_penalties()
                if solver.error > STRATEGY.restorable and not was_cut:
                    # A long step that gains nothing only brings new errors, which grow with its square.
                    radius = length * max(SHRINK**3, (STRATEGY.restorable / solver.error) ** 0.5 / 2)
        for part in self.program.curved:
            part.keep_tangents(self.solution.x)
        return converged

    def _tolerance(self, trial: Solution) -> float:
        """A change of the merit function that is not worth a step."""
        solver, penalty = self.solver, self._money * float(self.penalties @ trial.missed)
        if solver.late:
            return 1e300
        if solver.settings.seeks_any and not trial.misses:
            return 1e300
        return STRATEGY.gap_share * (solver.negligible(trial) + solver.settings.gap * penalty)

    @property
    def _money(self) -> float:
        program = self.program
        moves = (program.kind == Kind.AMOUNT) | (self.solver.goal is not None)
        return float(np.abs(self.solver.objective * program.units)[moves].max(initial=0)) or 1.0

    def _raise_penalties(self) -> bool:
        """A miss may be avoidable as long as its penalty is less than all that ranks below it could cost."""
        costs = np.abs(self.solver.objective) @ self.program.units / self._money
        paid = self.penalties * self.solution.missed
        too_low = (paid > 0) & (paid < costs + np.append(paid[1:], 0)) & (self.penalties < STRATEGY.most_penalty)
        self.penalties[too_low] *= 100
        self.penalties[0] = max(self.penalties)
        return bool(too_low.any()) and not self.solver.late

    def _step(self, radius: float) -> tuple[Solution, Step] | None:
        """With no more ranks of slacks than it takes. A linear step stands in where the conic one fails."""
        solver, last = self.solver, self.solution
        for ranks in (set(), {Miss.RESERVE}, set(Miss)):
            has_slacks = not ranks or (self.program.miss == min(ranks)).any()
            is_allowed = ranks >= last.misses and min(ranks, default=np.inf) >= min(self.may_miss, default=np.inf)
            if is_allowed and has_slacks and (found := self._conic_step(radius, ranks)):
                return None if found[0].misses - self.may_miss else found
        given = None if self.relaxed else last.x, self.relaxed, radius
        linear = solver.solve(*given) or solver.solve(*given, self.may_miss, insist=True)
        return linear and (linear, Step(linear.x, linear.x, np.inf, 0.0))

    def _conic_step(self, radius: float, ranks: set[Miss]) -> tuple[Solution, Step] | None:
        solver, program = self.solver, self.program
        problem = solver.problem(None if self.relaxed else self.solution.x, self.relaxed, radius)
        step = self._solved(problem, ranks, self.penalties)
        if step and solver.uses_guarded(step.x):
            free = self._solved(problem, ranks | {Miss.RESERVE}, self.penalties * [1, 0])
            capped = solver.with_guarded_capped(problem, free.x, INTERIOR) if free else problem
            step = self._solved(capped, ranks, self.penalties)
        if step is None:
            return None
        x = np.where((program.miss > 0) & (step.x < INTERIOR * program.units), 0.0, step.x)
        return replace(solver.solution(problem, x, step.duals), interior=True), step

    def _solved(self, problem: Matrices, ranks: set[Miss], penalties: Floats) -> Step | None:
        solver, program, money = self.solver, self.program, self._money
        problem, centre = solver.with_slacks(problem, ranks), program.padded(self.solution.x)
        duals = np.pad(solver.duals, (0, program.row_count - len(solver.duals)))
        conic = ConicProgram(problem, centre, program.units, duals, STRATEGY.tie_share * program.price_in(centre))
        for part in program.curved:
            part.restate(conic)
        cost = solver.objective + money * np.append(0, penalties)[program.miss] * program.weight
        cost[np.concatenate([np.flatnonzero(program.miss), *map(np.ravel, program.leaning)])] += conic.tie_price
        return conic.solve(cost, money, solver.left_s())

    def _finish(self, radius: float, last: bool) -> bool | None:
        """Linear steps, each as short as it can be. They give up rather than miss more, unless it is the `last` try."""
        solver, aim = self.solver, self.solution
        for _ in range(STRATEGY.iterations):
            x, misses, wider = self.solution.x, self.solution.misses, radius
            while not (found := solver.solve(x, False, wider, misses)) and 10 * wider <= STRATEGY.last_radius:
                wider *= 10
            if not last and (found is None or self._is_worse(found, aim)):
                self.left -= STRATEGY.iterations // 5
                return False
            found = found or solver.solve(x, False, radius, self.may_miss)
            if (found := found or (solver.solve(x, may_miss=self.may_miss) if radius < np.inf else None)) is None:
                return None
            self.solution, radius = found, SHRINK * wider
            solver.report(found, f"linear, radius {wider:.2g}")
            if not solver.judge(found):
                return True
        return False

    def _is_worse(self, found: Solution, aim: Solution) -> bool:
        """By more than the errors of the last conic step explain. A new cut has then moved the optimum."""
        if aim.misses:
            return bool((np.array(found.missed) > 1.01 * np.array(aim.missed) + STRATEGY.first_radius).any())
        return found.objective - aim.objective > self._tolerance(found) / STRATEGY.gap_share
