"""The master loop: outer approximation, with constraint generation for the contingencies.

1. Choose the integers: those of the relaxation if it is whole, and else those of the mixed-integer linear program.
2. Solve the continuous problem with them.
3. Screen the contingencies. For those that fail, add cuts and go back to 2.
4. Go back to 1, until no choice promises to gain more than the gap.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.errors import SolverError
from pp_reserve.progress import report
from pp_reserve.solver.continuous import Continuous
from pp_reserve.solver.parts import Linearisation
from pp_reserve.solver.solution import Rank, Solution, has_less_slack
from pp_reserve.solver.solver import Solver
from pp_reserve.solver.strategy import STRATEGY

# An interior point leaves an integer about this far from its bound.
WHOLE = 1e-5
# No part can judge this start, so the first step is made without the power flow.
NOWHERE = Solution(np.empty(0), None, np.inf, -np.inf, (0.0,) * len(Rank))


@dataclass(frozen=True, eq=False)
class Outcome:
    solution: Solution
    status: str  # "optimal" for any search that came to its end; the gap says what that proves
    gap: float


def optimise(solver: Solver) -> Outcome | None:
    """None when the program has no solution."""
    solver.program.break_ties()
    return _Master(solver).run()


class _Master:
    def __init__(self, solver: Solver) -> None:
        self.solver, self.program = solver, solver.program
        self.best: Outcome | None = None
        self._networks: list[Linearisation] = []  # those that the best plan knows of
        self._promise = NOWHERE  # its bound holds for the plans that miss as much as it does
        self._latest: Solution | None = None
        self._optimum: Floats | None = None  # of the latest relaxation
        self._relaxes = True  # until a relaxation has not been whole
        self._tried: list[Solution] = []  # the choices since a contingency last added to the program
        self._knows_violation = False  # a choice has foreseen how much its plan would miss, or two have which ranks
        self._stopped = False  # by the time limit

    def run(self) -> Outcome | None:
        solver = self.solver
        try:
            self._search()
            if self._has_valid_plan and self.program.is_guessed.any() and not self._stopped:
                # A guess is part of the gap.
                self.program.is_guessed[:] = False
                self._promise = self._relaxation() or NOWHERE
        except SolverError:
            if not (solver.late and (self.best or self._latest)):
                raise
            self._stopped = True
        if self._stopped and not self._has_valid_plan:
            self._play_safe()
        solver.must_finish = False
        if (best := self.best) is None:
            return None
        for network in self._networks if best.solution is not self._latest else ():
            network.refine(best.solution)  # the nodal prices are read at the last power flow
        is_open = best.solution.violated and (self._stopped or has_less_slack(self._promise, best.solution) is not None)
        unpaid = sum(part(best.solution.x) for part in self.program.unpaid)
        priced = replace(best.solution, objective=best.solution.objective + unpaid)
        gap = np.inf if is_open or not self.program.is_exact else solver.gap(priced, self._promise.bound)
        is_cut_short = self._stopped and best.status == "optimal" and gap > solver.settings.gap
        return Outcome(best.solution, "time_limit" if is_cut_short else best.status, gap)

    def _search(self) -> None:
        solver, program, plans, foreseen = self.solver, self.program, 0, 0
        for left in range(STRATEGY.choices)[::-1]:
            if (chosen := self._choose()) is None:
                return
            self._promise, self._stopped = chosen, chosen.stopped
            is_tried = any(np.array_equal(self._integers(chosen), self._integers(own)) for own in self._tried)
            # The same integers are worth a fresh start if that misses less.
            is_tried_in_vain = is_tried and self.best and not chosen.violated < self.best.solution.violated
            if (is_tried_in_vain and program.is_curved) or not self._may_gain():
                return
            self._tried.append(chosen)
            if found := self._plan(chosen, may_give_up=left > 1):
                plans += is_tried or not found.violated
                foreseen += bool(found.violated) and found.violated <= chosen.violated and program.is_curved
                self._knows_violation = foreseen > (has_less_slack(chosen, found) is not None)
                if found.violated - chosen.violated and 0 < program.is_guessed.sum() <= STRATEGY.chosen_after_all:
                    program.is_guessed[:] = False
                if self.best and not program.open_integers.any():
                    self._promise = replace(self.best.solution, bound=self.best.solution.objective)
                    return
                if not found.violated and not self._may_gain():
                    return
            self._stopped |= solver.late
            if self._stopped or (program.is_curved and plans >= STRATEGY.plans):
                return
        if self.best is None:
            raise SolverError("No commitment was found on which the plan and the power flow agree.")

    @property
    def _has_valid_plan(self) -> bool:
        return bool(self.best and self.best.status == "optimal" and not self.best.solution.violated)

    def _choose(self) -> Solution | None:
        """The integers that look best in the program as it stands, with a bound on the cost."""
        solver, program = self.solver, self.program
        solver.must_finish = False
        if self.best and (violated := self.best.solution.violated) and self._knows_violation:
            # To bring down the cost of a plan that is not valid takes long, and is of little use.
            fewer = ({own for own in Rank if own > rank or own in violated - {rank}} for rank in sorted(violated))
            return next(filter(None, (solver.solve(soft_ranks=ranks) for ranks in fewer)), None)
        if self._relaxes and (program.is_curved or (program.open_integers.any() and program.learns_from_relaxation)):
            report("estimating")
            if (relaxation := self._relaxation()) is None:
                return None
            self._relaxes = program.is_curved and program.is_whole(relaxation.x, WHOLE)
            is_no_better = self.best and not self._is_better(relaxation, self.best.solution, solver.settings.gap)
            self._promise = relaxation
            if self._relaxes or is_no_better:
                return relaxation
        report("choosing which units run")
        return solver.solve_freely()

    def _relaxation(self) -> Solution | None:
        """It leaves the tangents that the next choice of integers needs."""
        solver = self.solver
        if self.program.is_curved:
            continuous = Continuous(solver, self._latest or NOWHERE, relaxed=True)
            try:
                converged = continuous.descend()
                self._optimum = continuous.solution.x if converged else None
                return None if converged is None else replace(continuous.solution, bound=continuous.solution.objective)
            finally:
                self._latest = None if continuous.solution is NOWHERE else continuous.solution
        if found := solver.solve_freely(relaxed=True):
            solver.judge(found, relaxed=True)
            self._latest = found
        return found

    def _may_gain(self) -> bool:
        promise = replace(self._promise, objective=self._promise.bound + self.solver.borrowed_cost)
        return not self.best or self._is_better(promise, self.best.solution, self.solver.settings.gap)

    def _plan(self, chosen: Solution, may_give_up: bool) -> Solution | None:
        """Steps 2 and 3. None if these integers are infeasible, or should be chosen again for the new cuts."""
        solver, program, continuous = self.solver, self.program, Continuous(self.solver, chosen)
        solver.must_finish, status = not self._has_valid_plan, "not_converged"
        for number in range(STRATEGY.screenings):
            # A violation that new cuts bring is for the next choice of integers to avoid.
            gives_up = number and may_give_up and program.open_integers.any() and not solver.late
            converged = continuous.solve(
                chosen.violated if gives_up else set(Rank), continuous.solution.x is self._optimum
            )
            found = self._latest = continuous.solution
            if converged is None:
                return None
            # Contingencies only add to the cost and to the slacks.
            is_beaten = (
                self.best and self.best.status == "optimal" and not self._is_better(found, self.best.solution, 0)
            )
            if is_beaten or not solver.screen(found):
                status = "optimal" if converged else status
                break
            self._tried.clear()
            continuous.solution = replace(found, duals=None)  # it is an optimum no longer
        self._tried.append(found)
        best = self.best
        if best is None or (status == "optimal" if status != best.status else self._is_better(found, best.solution, 0)):
            self.best, self._networks = Outcome(found, status, np.inf), list(program.networks)
        if self.best and self._has_valid_plan:
            solver.tell_cost(self.best.solution, is_valid=True)
        return found

    def _play_safe(self) -> None:
        """The time is up. Round the latest integers up, and if that is not valid, run every unit that can run."""
        solver, program = self.solver, self.program
        solver.must_finish = True
        if not self.best and (latest := self._latest):
            x = np.where(program.open_integers[: len(latest.x)], np.ceil(latest.x - WHOLE), latest.x)
            self._plan(replace(latest, x=x, duals=None), may_give_up=False)
        if not self._has_valid_plan and program.safer_up and solver.goal is None:
            solver.goal = -1.0 * np.isin(np.arange(len(program.cost)), np.concatenate(program.safer_up))
            running, solver.goal = solver.solve_freely(relaxed=True), None
            if running and (found := solver.solve_freely(running.x)):
                self._plan(found, may_give_up=False)
        if not self.best:
            raise solver.out_of_time()

    def _integers(self, solution: Solution) -> Floats:
        return np.round(self.program.padded(solution.x)[self.program.open_integers])

    def _is_better(self, one: Solution, other: Solution, gap: float) -> bool:
        fewer = has_less_slack(one, other)
        if fewer is None and self.solver.settings.seeks_any and gap:
            return False
        return self.solver.gap(other, one.objective) > gap if fewer is None else fewer
