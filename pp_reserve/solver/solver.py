"""One solve of the program as it stands, with its requirements ranked above its cost."""

from __future__ import annotations

import time
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import InputError, SolverError, bad_option
from pp_reserve.progress import report
from pp_reserve.solver.clusters import solve_by_counts
from pp_reserve.solver.guide import guided
from pp_reserve.solver.highs import Highs
from pp_reserve.solver.matrices import Answer, Matrices, Request, Scaling
from pp_reserve.solver.moves import MoveLimits
from pp_reserve.solver.parts import Review, Tester
from pp_reserve.solver.program import Kind, Program
from pp_reserve.solver.rows import NO_ROWS, Rows
from pp_reserve.solver.solution import NO_MISS, Miss, Solution
from pp_reserve.solver.staying import staying

# After the time limit, the linear programs that finish a plan in hand get as long again, and at least this.
LEAST_GRACE_S = 30
# With more guessed integers than this, choosing them properly takes many minutes, and a miss is reported instead.
MANY_SETTLED = 200
# To prove the least cost of a plan that misses a requirement in the network can take hours, and is of little use.
NODES_BESIDE_A_MISS = 1000
# Below this many columns, plain rounds are quick enough.
GUIDED_COLUMNS = 2500
# From this many, every linear program counts too. So many times the scale is then as good as no bound.
HUGE_COLUMNS, FAR = 40_000, 8
# A solution that needs longer moves was not near the best after all.
LONGEST_STAYING_MOVE = 1e-3


@dataclass(frozen=True)
class Settings:
    name: str  # "highs", or any solver that Pyomo knows
    gap: float
    time_limit_s: float | None = None
    extended: bool = False  # a user has added to the program, which alone can make it unbounded
    seeks_any: bool = False  # costs only break ties: any solution that misses nothing will do
    trusts_guide: bool = False  # integers that the guided relaxation finds whole are not chosen a second time
    estimates: bool = False  # only the integers and the cost are wanted, so the guided rounds may be the last
    is_rough: bool = False  # and a few of those will do
    most_nodes: int | None = None  # of each search for integers


class Solver:
    def __init__(self, program: Program, settings: Settings) -> None:
        self.program, self.settings = program, settings
        self.deadline = time.monotonic() + (settings.time_limit_s or np.inf)
        self.grace_s = max(settings.time_limit_s or 0, LEAST_GRACE_S)
        self.moves = MoveLimits()
        self.review = Review(self.moves, settings.gap)  # of the solution last judged
        self.has_plan = self._has_valid_plan = False
        self._has_strayed = False  # far from the guided rounds' solution
        self.rounds, self.ran_out_of_nodes = 0, False
        self.unsure: list[Tester] | None = None  # those that added to the program in the last test
        self.goal: Floats | None = None  # minimised in place of the cost
        self._verdict: tuple[Floats, bool] | None = None  # the solution last judged, and whether it was wrong
        self._duals: Floats | None = None  # the latest that any solve gave
        self._cap_ids: dict[str, Integers] = {}
        if settings.name == "highs":
            highs = Highs()
            self._solve = partial(solve_by_counts, highs.solve, program.clusters)
            self.forget_bases = highs.forget_bases
        else:
            from pp_reserve.solver.other_solvers import PyomoSolver

            self._solve = partial(solve_by_counts, PyomoSolver(settings.name).solve, program.clusters)
            self.forget_bases = lambda: None

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline

    def use_grace(self) -> None:
        """Go on without haste for half of the time that is left to finish a plan."""
        end = self.deadline + self.grace_s
        self.deadline = (time.monotonic() + end) / 2
        self.grace_s = end - self.deadline

    @property
    def objective(self) -> Floats:
        cost = self.program.cost
        return cost if self.goal is None else np.pad(self.goal, (0, len(cost) - len(self.goal)))

    @property
    def can_guide(self) -> bool:
        program = self.program
        return bool(program.curved) and len(program.cost) >= GUIDED_COLUMNS and self.goal is None

    @property
    def is_huge(self) -> bool:
        return self.can_guide and self.program.starts_at_rest and len(self.program.cost) >= HUGE_COLUMNS

    @property
    def trusts_guide(self) -> bool:
        return self.settings.trusts_guide or self.is_huge

    def first_guided(self) -> Solution | None:
        """For a huge program: a guided round from the point at which nothing moves, in place of a linear one."""
        if not self.is_huge or self._duals is not None:
            return None
        x, self._duals = np.clip(0.0, self.program.lower, self.program.upper), np.empty(0)
        self.judge(at_rest := Solution(x, None, 0.0, -np.inf, (0.0,) * len(Miss), False, guided=True))
        self.has_plan = True  # from here on the rows hold tangents, as they do after a first linear program
        return self.guided(at_rest, relaxed=True)

    def negligible(self, solution: Solution) -> float:
        """A change of cost within the gap. Revenue can cancel the cost, so a share of the turnover counts too."""
        if self.settings.seeks_any:
            return 1e30
        turnover = float(np.abs(self.objective[: len(solution.x)] * solution.x).sum())
        return max(self.settings.gap, 2e-6) * max(abs(solution.objective), 0.01 * turnover)

    def guided(self, last: Solution, relaxed: bool) -> Solution | None:
        """The next place to linearise at, with the curvature counted. None where that does not work."""
        program = self.program
        if last.misses or self._duals is None or (program.guarded and self._uses_guarded(last.x)):
            return None
        problem = self.problem(None if relaxed else last.x, relaxed)
        problem = replace(problem, upper=np.where(program.miss == 0, problem.upper, 0.0))
        leaning, trifle = np.zeros(len(problem.cost)), program.trifle
        for columns in program.leaning:
            leaning[columns] = 100 * trifle
        curvatures = [found for part in program.curved for found in part.curvatures(self._duals, 1e4 * trifle)]
        answer = (
            guided(
                Scaling(problem, program.kind == Kind.AMOUNT, program.scale),
                curvatures,
                leaning,
                FAR * program.scale if self.is_huge else np.inf,
            )
            if curvatures
            else None
        )
        found = self._solution(problem, answer[0]) if answer else None
        self.forget_bases()
        return replace(found, guided=True, objective=found.objective + answer[1]) if found and answer else None

    def judge(self, solution: Solution) -> bool:
        """Let each refiner correct itself, once for each solution. Whether any finds it wrong."""
        if self._verdict is None or self._verdict[0] is not solution.x:
            self.review = Review(self.moves, self.settings.gap)
            wrong = [part.refine(solution, self.review) for part in list(self.program.refiners)]
            self._verdict = solution.x, any(wrong)
        return self._verdict[1]

    def tell_cost(self, solution: Solution, is_valid: bool) -> None:
        """For the progress line: the best valid plan's cost, and until there is one, the latest estimate."""
        if self.goal is None and not self.settings.seeks_any and (is_valid or not self._has_valid_plan):
            self._has_valid_plan |= is_valid
            report(cost=f"{'best cost' if is_valid else 'cost about'} {solution.objective:,.2f}")

    def out_of_time(self) -> SolverError:
        limit = self.settings.time_limit_s
        return SolverError(f"The time limit of {limit:g} s ended before any plan was found. Raise time_limit_s.")

    def solve(
        self,
        integers: Floats | None = None,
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
        is_guarded = bool(program.guarded) and bool((program.miss == Miss.RESERVE).any())
        if not ranks:
            self._has_strayed |= integers is not None and LONGEST_STAYING_MOVE < self.moves.cap < np.inf
            if integers is not None and np.isfinite(self.moves.cap) and self.is_huge and not self._has_strayed:
                self.forget_bases()
                answer = staying(problem, program, self.moves, integers, partial(self.run, goal="staying"))
            else:
                answer = self.run(problem, "cost", insist)
            found = self._solution(problem, answer)
            if found is None or not is_guarded or not self._uses_guarded(found.x):
                return found
        stopped, least = False, Answer("infeasible")
        for rank in Miss:
            if rank == Miss.RESERVE and is_guarded:
                problem = self._with_guarded_capped(problem)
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

    def solve_penalised(self, price: float) -> Solution | None:
        """One linear program, in which every miss has this price for each unit of its weight."""
        problem = self.problem(relaxed=True)
        problem = replace(problem, cost=problem.cost + price * self.program.weight)
        return self._solution(problem, self.run(problem, "penalised", spare=True))

    def solve_freely(self, integers: Floats | None = None, relaxed: bool = False) -> Solution | None:
        """Without move limits, and with misses only if nothing else helps."""
        self.moves.release()
        if found := self.solve(integers, relaxed):
            return found
        settled = self.program.settled
        if integers is None and settled.sum() > MANY_SETTLED and (found := self.solve(None, relaxed, set(Miss))):
            return found
        if integers is None and settled.any():
            settled[:] = False
            return self.solve_freely(relaxed=relaxed)
        if not self.program.miss.any():
            return self.solve(integers, relaxed, insist=True)
        return self.solve(integers, relaxed, may_miss=set(Miss))

    def problem(self, integers: Floats | None = None, relaxed: bool = False) -> Matrices:
        """The program as it stands, within the move limits."""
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
        is_amount = self.program.kind == Kind.AMOUNT
        is_amount = np.pad(is_amount, (0, len(problem.cost) - len(is_amount)), constant_values=True)
        scaling = Scaling(problem, is_amount, self.program.scale)
        finishing = self.has_plan and not problem.integer.any()
        left_s = max(self.deadline + finishing * self.grace_s - time.monotonic(), 0)
        is_brief = spare and any(part.linearises for part in self.program.refiners)
        most_nodes = self.settings.most_nodes or (NODES_BESIDE_A_MISS if is_brief else None)
        answer = self._solve(
            scaling.problem, request := Request(goal, self.settings.gap, left_s, most_nodes=most_nodes)
        )
        self.ran_out_of_nodes |= answer.ran_out_of_nodes
        if answer.status == "failed" or (answer.status.startswith("infeasible") and insist):
            answer = self._solve(scaling.problem, replace(request, presolve=False))
        if answer.status == "infeasible_or_unbounded" or (answer.status == "unbounded" and self.settings.extended):
            # Only what extend adds can be unbounded, and solvers say so of a relaxation too. With no cost, nothing is.
            costless = replace(scaling.problem, cost=0 * problem.cost)
            feasible = (
                bool(self.settings.extended) and self._solve(costless, replace(request, goal="any")).x is not None
            )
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

    def _missing_no_more(self, problem: Matrices, rank: Miss, x: Floats) -> Matrices:
        """The problem, narrowed so that this rank is missed by no more than in `x`."""
        own = self.program.miss == rank
        weight, size = self.program.weight[own], self.program.scale
        least = float(weight @ x[own])
        if least <= NO_MISS:
            return replace(problem, upper=np.where(own, np.maximum(x, 0), problem.upper))
        allowance = 1e-7 if problem.integer.any() else 1e-9
        most = least * (1 + allowance) + allowance / 10
        return self._capped(problem, rank.name, [len(weight)], np.flatnonzero(own), weight * size, [most * size])

    def _uses_guarded(self, x: Floats) -> bool:
        return any(amounts(x).max() > NO_MISS * self.program.scale for amounts in self.program.guarded)

    def _with_guarded_capped(self, problem: Matrices) -> Matrices:
        """No guarded amount may be larger than it would be if the last rank asked nothing."""
        free = replace(problem, upper=np.where(self.program.miss == Miss.RESERVE, self.program.upper, problem.upper))
        x = self.run(replace(free, cost=self.program.cost), "no reserve", insist=True).x
        if x is None:
            return problem
        for number, amounts in enumerate(self.program.guarded):
            most = (amounts(x) - amounts.constant).ravel() + NO_MISS * self.program.scale / 10
            matrix = amounts.matrix
            problem = self._capped(
                problem, f"amounts {number}", np.diff(matrix.indptr), matrix.indices, matrix.data, most
            )
        return problem

    def _capped(
        self,
        problem: Matrices,
        name: str,
        counts: Integers | list[int],
        columns: Integers,
        values: Floats,
        most: Floats | list[float],
    ) -> Matrices:
        if name not in self._cap_ids:
            self._cap_ids[name] = self.program.new_ids(len(most))
        cap = Rows(np.array(counts), columns, values, np.full(len(most), -np.inf), np.array(most), self._cap_ids[name])
        return replace(problem, rows=Rows.joined([problem.rows, cap]))
