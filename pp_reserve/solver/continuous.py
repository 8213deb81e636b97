"""The continuous problem, for one choice of integers or for their relaxation: Fletcher's Sl1QP trust-region method.

Each step solves a convex model of the problem around the last power flow. Requirements that cannot be met are slacks
with a penalty. The merit function is the cost plus each violation at its dual price. Linear programs then restore
exact feasibility, since an interior-point solution holds its bounds and rows only nearly.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.solver.conic import ConicProgram, Step
from pp_reserve.solver.matrices import Matrices
from pp_reserve.solver.program import Kind
from pp_reserve.solver.projection import projected
from pp_reserve.solver.solution import INTERIOR, Rank, Solution
from pp_reserve.solver.solver import Solver
from pp_reserve.solver.strategy import STRATEGY

# The textbook's: the region shrinks below the first ratio of actual to predicted decrease, and grows above the second.
POOR, GOOD, SHRINK = 0.25, 0.75, 0.25


class Trial(NamedTuple):
    solution: Solution
    ratio: float  # of the actual decrease to the predicted one
    next_radius: float
    tolerance: float
    is_stationary: bool  # no further step would gain the tolerance


class Continuous:
    """`solution` is the latest. Its integers are kept, unless they are `relaxed`."""

    def __init__(self, solver: Solver, start: Solution, relaxed: bool = False) -> None:
        self.solver, self.program, self.solution, self.relaxed = solver, solver.program, start, relaxed
        self.penalties = np.array(STRATEGY.penalties, dtype=float)
        self.left, self.soft_ranks = STRATEGY.iterations, set(Rank)
        self._free_duals: Floats = np.empty(0)  # of the latest step that asked for no reserve
        self._violated = start.violated  # of the latest step, taken or not

    def solve(self, soft_ranks: set[Rank], at_optimum: bool = False) -> bool | None:
        """Whether it has converged to a solution that every part agrees with. None if there is none.

        A start that is `at_optimum` needs no conic step, unless a part cuts it off.
        """
        self.left, self.soft_ranks, start = STRATEGY.iterations, soft_ranks, self.solution
        if not self.program.is_curved:
            return (not self.solver.judge(start) and start.duals is not None) or self._finish(last=True)
        cuts, _ = self.solver.cuts, self.solver.judge(start)
        at_optimum &= self.solver.cuts == cuts
        while (converged := at_optimum or self.descend()) is not None:
            at_optimum = False
            duals, last = None if self.solution.violated else self.solution.duals, not converged or self.left <= 0
            if (agreed := self._finish(last)) or last:
                if duals is not None:  # the held inputs leak into those of the linear programs
                    self.solution = replace(self.solution, duals=duals)
                return agreed and converged
        return None

    def descend(self) -> bool | None:
        """Conic steps. Whether they have converged; None if the linear rows alone leave no solution."""
        solver, radius, converged, was_cut = self.solver, np.inf, False, False
        solver.judge(self.solution, self.relaxed)
        while not converged and self.left > 0:
            self.left -= 1
            if len(self.solution.x) and any(network.has_backed_off for network in self.program.networks):
                radius = min(radius, solver.distance(self.program.padded(self.solution.x)) / 2 or radius)
            if is_forced := (step := self._step(radius)) is None and radius < np.inf:
                step = self._step(radius := np.inf)
            if step is None:
                return None
            trial = self._tried(*step, radius)
            radius, self._violated = trial.next_radius, trial.solution.violated
            # There is no going back to a point that new rows have ruled out.
            if trial.ratio == -np.inf or (trial.ratio < 0 and not (was_cut or is_forced)):
                continue
            change, cuts = abs(trial.solution.objective - self.solution.objective), solver.cuts
            self.solution = trial.solution
            solver.judge(self.solution, self.relaxed)
            # Cuts that cost nothing any more are left to the linear steps.
            is_cut, was_cut = solver.cuts > cuts and (not was_cut or change > trial.tolerance), solver.cuts > cuts
            converged = trial.is_stationary and np.isfinite(solver.error) and not (is_cut or self._raise_penalties())
        for part in self.program.curved:
            part.keep_tangents(self.program.padded(self.solution.x))
        return converged

    def _tried(self, found: Solution, step: Step, radius: float) -> Trial:
        """Run the power flows at the end of a step, and compare them with the prediction."""
        harm, error = np.sum([(0, 0), *(own.priced_errors(found) for own in self.program.networks)], axis=0)
        tolerance, length = self._tolerance(found) + 10 * step.noise, self.solver.distance(found.x)
        ratio = 1 - (harm - step.curvature) / max(step.decrease, step.curvature, tolerance) if harm < np.inf else -harm
        self.solver.report(found, f"ratio {ratio:.2g}, length {length:.2g}, priced error {error / tolerance:.2g}")
        is_held = length > 0.99 * radius and step.decrease > tolerance
        radius = SHRINK * length if ratio < POOR else 2 * radius if ratio > GOOD and is_held else radius
        return Trial(found, ratio, radius, tolerance, max(error, step.curvature) <= tolerance and not is_held)

    def _tolerance(self, trial: Solution) -> float:
        """A change of the merit function that is not worth a step."""
        solver, penalty = self.solver, self._money * float(self.penalties @ trial.slack)
        if solver.late or (solver.settings.seeks_any and not trial.violated):
            return 1e300
        return STRATEGY.gap_share * (solver.negligible(trial) + STRATEGY.gap_of_a_slack * penalty)

    @property
    def _money(self) -> float:
        program = self.program
        moves = (program.kind == Kind.AMOUNT) | (self.solver.goal is not None)
        return float(np.abs(self.solver.objective * program.units)[moves].max(initial=0)) or 1.0

    def _raise_penalties(self) -> bool:
        """A slack may be avoidable as long as its penalty is less than all that ranks below it could cost."""
        costs = np.abs(self.solver.objective) @ self.program.units / self._money
        paid = self.penalties * self.solution.slack
        too_low = (paid > 0) & (paid < costs + np.append(paid[1:], 0)) & (self.penalties < STRATEGY.most_penalty)
        self.penalties[too_low] *= 100
        self.penalties[0] = max(self.penalties)
        return bool(too_low.any()) and not self.solver.late

    def _step(self, radius: float) -> tuple[Solution, Step] | None:
        """With no more ranks of slacks than it takes. A linear step stands in where the conic one fails."""
        solver, last, conic = self.solver, self.solution, self._conic(self.solver.duals)
        for ranks in (set(), {Rank.RESERVE}, set(Rank)):
            has_slacks = not ranks or (self.program.rank == min(ranks)).any()
            is_allowed = ranks >= self._violated and min(ranks, default=np.inf) >= min(self.soft_ranks, default=np.inf)
            if is_allowed and has_slacks and (found := self._conic_step(conic, radius, ranks)):
                return None if found[0].violated - self.soft_ranks else found
        given = None if self.relaxed else last.x, self.relaxed, radius
        linear = solver.solve(*given) or solver.solve(*given, self.soft_ranks, insist=True)
        return (linear, Step(linear.x, solver.duals, np.inf, 0.0)) if linear else None

    def _conic(self, duals: Floats) -> ConicProgram:
        """Around the latest solution, with the curvature at these prices."""
        program = self.program
        centre, duals = program.padded(self.solution.x), np.pad(duals, (0, program.row_count - len(duals)))
        conic = ConicProgram(centre, program.units, duals, STRATEGY.tie_break_share * program.price_in(centre))
        for part in program.curved:
            part.restate(conic)
        leaning = np.concatenate([np.flatnonzero(program.rank), *map(np.ravel, program.leaning)])
        conic.ties[leaning] += conic.tie_break_price
        return conic

    def _conic_step(self, conic: ConicProgram, radius: float, ranks: set[Rank]) -> tuple[Solution, Step] | None:
        solver, program = self.solver, self.program
        problem = solver.problem(None if self.relaxed else self.solution.x, self.relaxed, radius)
        step = self._solved(conic, problem, ranks, self.penalties)
        if step and solver.uses_guarded(step.x):
            # It has prices of its own, since the curvature at those of the reserve would hold it where it is.
            free = self._solved(self._conic(self._free_duals), problem, ranks | {Rank.RESERVE}, self.penalties * [1, 0])
            self._free_duals = free.duals if free else self._free_duals
            capped = solver.with_guarded_capped(problem, free.x, INTERIOR) if free else problem
            step = self._solved(conic, capped, ranks, self.penalties)
        if step is None:
            return None
        x = np.where((program.rank > 0) & (step.x < INTERIOR * program.units), 0.0, step.x)
        return replace(solver.solution(problem, x, step.duals), interior=True), step

    def _solved(self, conic: ConicProgram, problem: Matrices, ranks: set[Rank], penalties: Floats) -> Step | None:
        solver, program, money = self.solver, self.program, self._money
        cost = problem.cost + money * np.append(0, penalties)[program.rank] * program.weight
        return conic.solve(replace(solver.with_slacks(problem, ranks), cost=cost), money, solver.left_s())

    def _finish(self, last: bool) -> bool | None:
        """Linear programs, until every part agrees. They give up rather than end worse, unless it is the `last` try."""
        solver, aim = self.solver, self.solution
        share = STRATEGY.iterations // 5  # of the budget, for each try
        for _ in range(STRATEGY.iterations if last else share):
            found = self._vertex(aim, last)
            if not last and (found is None or self._is_worse(found, aim)):
                break
            if found is None:
                return None
            self.solution = found
            solver.report(found, "linear")
            if not solver.judge(found):
                return True
        self.left -= share
        return False

    def _vertex(self, aim: Solution, last: bool) -> Solution | None:
        """The optimum with the power flow's inputs held, if need be after the least move that meets the rows."""
        solver, x, violated = self.solver, self.solution.x, self.solution.violated
        if not self.program.is_curved:
            return solver.solve(x, soft_ranks=violated) or solver.solve(x, soft_ranks=self.soft_ranks, insist=True)
        # A least move has no duals. It meets the rows too loosely to be held, and to find that out takes long.
        found = None if self.solution.duals is None else solver.solve(x, False, INTERIOR, violated)
        if found and not self._is_worse(found, aim):
            return found
        nearest = projected(solver, x, violated) or (projected(solver, x, self.soft_ranks) if last else None)
        if nearest is None or (not nearest.violated and nearest.objective - aim.objective <= self._tolerance(aim)):
            return nearest
        return solver.solve(nearest.x, False, INTERIOR, nearest.violated) or nearest

    def _is_worse(self, found: Solution, aim: Solution) -> bool:
        """By more than the errors of the last conic step explain. A new cut has then moved the optimum."""
        if aim.violated:
            return bool((np.array(found.slack) > 1.01 * np.array(aim.slack) + 100 * INTERIOR).any())
        return found.objective - aim.objective > self._tolerance(found) / STRATEGY.gap_share
