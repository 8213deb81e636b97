"""One solve of the program as it stands, with its requirements ranked above its cost."""

from __future__ import annotations

import time
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.errors import InputError, SolverError, bad_option
from pp_reserve.model.guide import guided
from pp_reserve.model.highs import Highs
from pp_reserve.model.matrices import Answer, Matrices, Request, Scaling
from pp_reserve.model.moves import MoveLimits
from pp_reserve.model.program import NO_ROWS, Kind, Miss, Program, Rows, Tester
from pp_reserve.progress import report
from pp_reserve.system.arrays import Array
from pp_reserve.system.options import Options

NO_MISS = 1e-8
# After the time limit, the linear programs that finish a plan in hand get as long again, and at least this.
LEAST_GRACE_S = 30
# With more guessed integers than this, choosing them properly takes many minutes, and a miss is reported instead.
MANY_SETTLED = 200
# Below this many columns, plain rounds are quick enough.
GUIDED_COLUMNS = 2500


@dataclass(frozen=True, eq=False)
class Solution:
    x: Array
    duals: Array | None  # by row id
    objective: float
    bound: float
    missed: tuple[float, ...]  # by rank
    stopped: bool  # by the time limit
    guided: bool = False  # an interior point, which is only a place to linearise at

    @property
    def misses(self) -> set[Miss]:
        return {rank for rank, amount in zip(Miss, self.missed, strict=True) if amount > NO_MISS}


class Solver:
    def __init__(
        self, program: Program, options: Options, started: float | None = None, seeks_any: bool = False
    ) -> None:
        """With `seeks_any`, costs only break ties: any solution that misses nothing will do."""
        self.program, self.options, self.seeks_any = program, options, seeks_any
        self.deadline = (started or time.monotonic()) + (options.time_limit_s or np.inf)
        self.grace_s = max(options.time_limit_s or 0, LEAST_GRACE_S)
        self.moves = MoveLimits()
        self.has_plan = self._has_valid_plan = False
        self.rounds = 0
        self.unsure: list[Tester] | None = None  # those that added to the program in the last test
        self.goal: Array | None = None  # minimised in place of the cost
        self.doubt = 0.0  # what the errors found in this round could be worth
        self.verdict: tuple[Array, bool] | None = None  # the solution last judged, and whether it was wrong
        self._duals: Array | None = None  # the latest that any solve gave
        self._cap_ids: dict[str, Array] = {}
        if options.solver == "highs":
            highs = Highs()
            self._solve, self.forget_bases = highs.solve, highs.forget_bases
        else:
            from pp_reserve.model.other_solvers import PyomoSolver

            self._solve, self.forget_bases = PyomoSolver(options.solver).solve, lambda: None

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline

    def use_grace(self) -> None:
        """Go on without haste for half of the time that is left to finish a plan."""
        end = self.deadline + self.grace_s
        self.deadline = (time.monotonic() + end) / 2
        self.grace_s = end - self.deadline

    @property
    def objective(self) -> Array:
        cost = self.program.cost
        return cost if self.goal is None else np.pad(self.goal, (0, len(cost) - len(self.goal)))

    @property
    def can_guide(self) -> bool:
        program = self.program
        return bool(program.curved) and len(program.cost) >= GUIDED_COLUMNS and self.goal is None

    def negligible(self, solution: Solution) -> float:
        """A change of cost within the gap. Revenue can cancel the cost, so a share of the turnover counts too."""
        if self.seeks_any:
            return 1e30
        turnover = float(np.abs(self.objective[: len(solution.x)] * solution.x).sum())
        return max(self.options.gap, 2e-6) * max(abs(solution.objective), 0.01 * turnover)

    def guided(self, last: Solution, relaxed: bool) -> Solution | None:
        """The next place to linearise at, with the losses' curvature counted. None where that does not work."""
        program = self.program
        if last.misses or self._duals is None or (program.shed and self._sheds(last.x)):
            return None
        problem = self.problem(None if relaxed else last.x, relaxed)
        problem = replace(problem, upper=np.where(program.miss == 0, problem.upper, 0.0))
        leaning, trifle = np.zeros(len(problem.cost)), program.trifle
        for columns in program.leaning:
            leaning[columns] = 100 * trifle
        curvatures = [found for part in program.curved for found in part.curvatures(self._duals, 1e4 * trifle)]
        answer = (
            guided(Scaling(problem, program.kind == Kind.AMOUNT, program.scale_mw), curvatures, leaning)
            if curvatures
            else None
        )
        found = self._solution(problem, answer) if answer else None
        self.forget_bases()
        return None if found is None else replace(found, guided=True)

    def tell_cost(self, solution: Solution, is_valid: bool) -> None:
        """For the progress line: the best valid plan's cost, and until there is one, the latest estimate."""
        if self.goal is None and not self.seeks_any and (is_valid or not self._has_valid_plan):
            self._has_valid_plan |= is_valid
            report(cost=f"{'best cost' if is_valid else 'cost about'} {solution.objective:,.2f}")

    def out_of_time(self) -> SolverError:
        limit = self.options.time_limit_s
        return SolverError(f"The time limit of {limit:g} s ended before any plan was found. Raise time_limit_s.")

    def solve(
        self,
        integers: Array | None = None,
        relaxed: bool = False,
        may_miss: Collection[Miss] = (),
        insist: bool = False,
    ) -> Solution | None:
        """The cheapest solution among those that miss least, rank by rank. None if there is none.

        `integers` is an earlier solution whose integer values are kept.
        """
        program = self.program
        problem = self.problem(integers, relaxed)
        ranks = [rank for rank in Miss if rank in may_miss and (program.miss == rank).any()]
        problem = replace(problem, upper=np.where(np.isin(program.miss, [0, *ranks]), problem.upper, 0.0))
        guards_load = bool(program.shed) and bool((program.miss == Miss.RESERVE).any())
        if not ranks:
            found = self._solution(problem, self.run(problem, "cost", insist))
            if found is None or not guards_load or not self._sheds(found.x):
                return found
        stopped, least = False, Answer("infeasible")
        for rank in Miss:
            if rank == Miss.RESERVE and guards_load:
                problem = self._without_more_shedding(problem)
            if rank in ranks:
                weight = np.where(program.miss == rank, program.weight, 0.0)
                answer = self.run(replace(problem, cost=weight, offset=0.0), rank.name, insist=True)
                if answer.x is None:
                    break
                problem, least = self._missing_no_more(problem, rank, answer.x), answer
                stopped |= answer.status == "time_limit"
        else:
            if found := self._solution(problem, self.run(problem, "cost", bool(ranks), spare=least.x is not None)):
                return replace(found, stopped=found.stopped or stopped)
        # Round-off can make a problem infeasible that was narrowed around a solution. That solution still stands.
        return self._solution(problem, Answer(least.status, least.x))

    def problem(self, integers: Array | None = None, relaxed: bool = False) -> Matrices:
        program = self.program
        lower, upper = self.moves.narrow(program.lower, program.upper)
        integer = program.kind == Kind.INTEGER
        if integers is not None:
            kept = np.round(np.concatenate([integers, program.guess[len(integers) :]]))
            lower, upper = np.where(integer, kept, lower), np.where(integer, kept, upper)
        else:
            lower, upper = (np.where(program.settled, program.guess, limit) for limit in (lower, upper))
        rows = Rows.joined([NO_ROWS, *program.rows.values()])
        return Matrices(
            self.objective,
            program.offset if self.goal is None else 0.0,
            lower,
            upper,
            integer & (lower < upper) & (not relaxed),
            rows,
        )

    def run(self, problem: Matrices, goal: str, insist: bool = False, spare: bool = False) -> Answer:
        """With `insist`, a verdict of infeasible is tested again without presolve, which now and then errs.

        With `spare`, the caller has a solution to fall back on.
        """
        if not len(problem.cost):
            holds = (problem.rows.lower <= 1e-9).all() and (problem.rows.upper >= -1e-9).all()
            duals = np.full(len(problem.rows.ids), np.nan)
            return Answer("optimal", np.empty(0), duals, problem.offset) if holds else Answer("infeasible")
        scaling = Scaling(problem, self.program.kind == Kind.AMOUNT, self.program.scale_mw)
        finishing = self.has_plan and not problem.integer.any()
        left_s = max(self.deadline + finishing * self.grace_s - time.monotonic(), 0)
        request = Request(goal, self.options.gap, left_s)
        answer = self._solve(scaling.problem, request)
        if answer.status == "failed" or (answer.status.startswith("infeasible") and insist):
            answer = self._solve(scaling.problem, replace(request, presolve=False))
        if answer.status == "infeasible_or_unbounded" or (answer.status == "unbounded" and self.options.extend):
            # Only what extend adds can be unbounded, and solvers say so of a relaxation too. With no cost, nothing is.
            costless = replace(scaling.problem, cost=0 * problem.cost)
            feasible = bool(self.options.extend) and self._solve(costless, replace(request, goal="any")).x is not None
            answer = Answer("unbounded" if feasible else "infeasible")
        if answer.status == "failed" and not (self.has_plan or spare):
            raise SolverError("The solver ran into numerical trouble. Look for extreme limits, prices or impedances.")
        if answer.status == "unbounded":
            raise InputError([bad_option("extend", "the cost can fall without end", "Give the new variables bounds")])
        if answer.status == "time_limit" and answer.x is None:
            raise self.out_of_time()
        return scaling.undone(answer)

    def _solution(self, problem: Matrices, answer: Answer) -> Solution | None:
        if answer.x is None:
            return None
        program, duals = self.program, None
        if answer.duals is not None:
            duals = np.zeros(program.row_count)
            duals[problem.rows.ids] = answer.duals
            self._duals = duals
        missed = tuple(float((program.weight * answer.x)[program.miss == rank].sum()) for rank in Miss)
        objective = float(problem.cost @ answer.x + problem.offset)
        return Solution(answer.x, duals, objective, answer.bound, missed, answer.status == "time_limit")

    def _missing_no_more(self, problem: Matrices, rank: Miss, x: Array) -> Matrices:
        own = self.program.miss == rank
        weight, size = self.program.weight[own], self.program.scale_mw
        least = float(weight @ x[own])
        if least <= NO_MISS:
            return replace(problem, upper=np.where(own, np.maximum(x, 0), problem.upper))
        allowance = 1e-7 if problem.integer.any() else 1e-9
        most = least * (1 + allowance) + allowance / 10
        return self._capped(problem, rank.name, [len(weight)], np.flatnonzero(own), weight * size, [most * size])

    def _sheds(self, x: Array) -> bool:
        return any(shed(x).max() > NO_MISS * self.program.scale_mw for shed in self.program.shed)

    def _without_more_shedding(self, problem: Matrices) -> Matrices:
        """No step may shed more than it would with no reserve asked, so that load never makes room for reserve."""
        free = replace(problem, upper=np.where(self.program.miss == Miss.RESERVE, self.program.upper, problem.upper))
        x = self.run(replace(free, cost=self.program.cost), "no reserve", insist=True).x
        if x is None:
            return problem
        for number, shed in enumerate(self.program.shed):
            most = (shed(x) - shed.constant).ravel() + NO_MISS * self.program.scale_mw / 10
            matrix = shed.matrix
            problem = self._capped(problem, f"shed {number}", np.diff(matrix.indptr), matrix.indices, matrix.data, most)
        return problem

    def _capped(
        self,
        problem: Matrices,
        name: str,
        counts: Array | list[int],
        columns: Array,
        values: Array,
        most: Array | list[float],
    ) -> Matrices:
        if name not in self._cap_ids:
            self._cap_ids[name] = self.program.new_ids(len(most))
        cap = Rows(np.array(counts), columns, values, np.full(len(most), -np.inf), np.array(most), self._cap_ids[name])
        return replace(problem, rows=Rows.joined([problem.rows, cap]))
