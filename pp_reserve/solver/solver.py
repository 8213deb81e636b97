"""One solve of the program as it stands, with its requirements ranked above its cost."""

from __future__ import annotations

import time
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import InputError, SolverError, bad_option
from pp_reserve.progress import logger, report
from pp_reserve.solver.clusters import solve_by_counts
from pp_reserve.solver.highs import Highs
from pp_reserve.solver.matrices import Answer, Matrices, Request, Scaling
from pp_reserve.solver.program import Kind, Program
from pp_reserve.solver.rows import NO_ROWS, Rows
from pp_reserve.solver.solution import INTERIOR, NO_SLACK, Rank, Solution
from pp_reserve.solver.strategy import STRATEGY, Settings


class Solver:
    def __init__(self, program: Program, settings: Settings) -> None:
        self.program, self.settings = program, settings
        self.deadline = time.monotonic() + (settings.time_limit_s or np.inf)
        self.give_up_at = np.inf  # the caller has a valid plan already, so nothing is finished after this time
        self.must_finish = False  # integers are chosen and no plan is valid yet, so the time limit stops nothing
        self.iterations, self.ran_out_of_nodes = 0, False
        self.spare_cost = 0.0  # what earlier parts of the same plan have left of its gap
        self.borrowed_cost = 0.0  # of that, by the latest search
        self.cuts = 0  # how often the generators have added to the program
        self.goal: Floats | None = None  # minimised in place of the cost
        self.duals: Floats = np.empty(0)  # the latest that any solve gave
        self._width = 1  # of the program after the last contingency joined; a shorter solution does not know of it
        self._has_valid_plan = False
        self._verdict: tuple[Floats, bool, bool] | None = None  # the last solution, whether relaxed, whether wrong
        self._cap_ids: dict[str, Integers] = {}
        if settings.name == "highs":
            self._solve = partial(solve_by_counts, Highs().solve, program.clusters)
        else:
            from pp_reserve.solver.other_solvers import PyomoSolver

            self._solve = partial(solve_by_counts, PyomoSolver(settings.name).solve, program.clusters)

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline

    def left_s(self) -> float:
        deadline = min(self.give_up_at, np.inf if self.must_finish else self.deadline)
        if (left_s := deadline - time.monotonic()) < 0:
            raise self.out_of_time()
        return left_s

    @property
    def objective(self) -> Floats:
        cost = self.program.cost
        return cost if self.goal is None else np.pad(self.goal, (0, len(cost) - len(self.goal)))

    def gap(self, solution: Solution, bound: float) -> float:
        excess = solution.objective - bound
        return 0.0 if excess < 1e-9 else excess / max(self.size(solution), 1e-9)

    def negligible(self, solution: Solution) -> float:
        """A change of cost within the gap."""
        return max(
            max(self.settings.gap, 2e-6) * self.size(solution), self.program.tie_break_price * self.program.scale / 100
        )

    def size(self, solution: Solution) -> float:
        """Revenue can cancel the cost, so a share of the turnover counts too."""
        return max(abs(solution.objective), 0.01 * float(np.abs(self.objective[: len(solution.x)] * solution.x).sum()))

    def judge(self, solution: Solution, relaxed: bool = False) -> bool:
        """Let each constraint generator correct itself, once for each solution. Whether any finds it wrong."""
        if len(solution.x) < self._width:
            return True
        if self._verdict is None or self._verdict[0] is not solution.x or self._verdict[1] != relaxed:
            program = self.program
            parts = list(program.learns_from_relaxation if relaxed else program.generators)
            wrong = [part for part in parts if part.refine(solution)]
            is_cut = any(part not in program.networks for part in wrong)
            self.cuts += is_cut or any(network.has_grown for network in program.networks)
            self._verdict = solution.x, relaxed, bool(wrong)
        return self._verdict[2]

    def screen(self, solution: Solution) -> bool:
        """Simulate the contingencies, the dear ones last. Whether any has added to the program."""
        for screeners in (self.program.screeners, self.program.last_screeners):
            report("testing islands and outages" if screeners else None)
            if [screener for screener in screeners if screener.screen(solution)]:
                self._width = len(self.program.cost)
                return True
        return False

    @property
    def error(self) -> float:
        return max((network.error for network in self.program.networks), default=0.0)

    def distance(self, x: Floats) -> float:
        """From the centre of the trust region."""
        moves = [(x[own] - centre) / size for own, centre, size in (own.inputs() for own in self.program.networks)]
        return float(np.abs(np.concatenate([[0], *moves])).max())

    def report(self, solution: Solution, words: str) -> None:
        self.iterations += 1
        logger.info(
            "iteration %d: cost %.8g, missed %s, %s", self.iterations, solution.objective, solution.slack, words
        )
        # Most plans take between five and thirty.
        report(f"solving the power flow, iteration {self.iterations}", 1 - 0.9 * 0.9**self.iterations)
        if not solution.violated:
            self.tell_cost(solution, is_valid=False)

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
        radius: float = np.inf,
        soft_ranks: Collection[Rank] = (),
        insist: bool = False,
    ) -> Solution | None:
        """The cheapest solution among those that miss least, rank by rank. None if there is none.

        `integers` is an earlier solution whose integer values are kept.
        """
        program = self.program
        ranks = [rank for rank in Rank if rank in soft_ranks and (program.rank == rank).any()]
        problem = self.with_slacks(self.problem(integers, relaxed, radius), ranks)
        run = partial(self.run, precise=radius <= INTERIOR)
        if not ranks:
            found = self._answered(problem, run(problem, "cost", insist))
            if found is None or not self.uses_guarded(found.x):
                return found
        stopped, least = False, Answer("infeasible")
        for rank in Rank:
            if rank == Rank.RESERVE and program.guarded and (program.rank == rank).any():
                free = replace(problem, upper=np.where(program.rank == rank, program.upper, problem.upper))
                if (x := run(replace(free, cost=program.cost), "no reserve", insist=True).x) is not None:
                    problem = self.with_guarded_capped(problem, x, NO_SLACK / 10)
            if rank in ranks:
                weight = np.where(program.rank == rank, program.weight, 0.0)
                answer = run(replace(problem, cost=weight, offset=0.0), rank.name, insist=True)
                if answer.x is None:
                    break
                problem, least = self._missing_no_more(problem, rank, answer.x), answer
                stopped |= answer.status == "time_limit"
        else:
            if found := self._answered(problem, run(problem, "cost", bool(ranks), spare=least.x is not None)):
                return replace(found, stopped=found.stopped or stopped)
        # Round-off can make a problem infeasible that was narrowed around a solution. That solution still stands.
        return self._answered(problem, Answer(least.status, least.x))

    def solve_freely(
        self, integers: Floats | None = None, relaxed: bool = False, radius: float = np.inf
    ) -> Solution | None:
        """With slacks only if nothing else helps."""
        program = self.program
        if found := self.solve(integers, relaxed, radius):
            return found
        if integers is None and 0 < program.is_guessed.sum() <= STRATEGY.chosen_after_all:
            program.is_guessed[:] = False
            return self.solve_freely(None, relaxed, radius)
        if (found := self.solve(integers, relaxed, radius, set(Rank), insist=True)) or integers is not None:
            return found
        was_guessed, program.is_guessed[:] = program.is_guessed.any(), False
        return self.solve_freely(None, relaxed, radius) if was_guessed else None

    def with_slacks(self, problem: Matrices, ranks: Collection[Rank]) -> Matrices:
        return replace(problem, upper=np.where(np.isin(self.program.rank, [0, *ranks]), problem.upper, 0.0))

    def problem(self, integers: Floats | None = None, relaxed: bool = False, radius: float = np.inf) -> Matrices:
        """The program as it stands, within the trust region. A radius of round-off is taken around `integers`."""
        program = self.program
        lower, upper = program.lower.copy(), program.upper.copy()
        for own, centre, size in (network.inputs() for network in program.networks if radius < np.inf):
            low, high = lower[own], upper[own]
            centre = centre if radius > INTERIOR or integers is None else program.padded(integers)[own]
            lower[own], upper[own] = ((centre + side * radius * size).clip(low, high) for side in (-1, 1))
        if radius <= INTERIOR and integers is not None and program.leaning:
            # Else each linear program finds another storage that gains a trifle by charging and discharging at once.
            own = np.concatenate([np.ravel(columns) for columns in program.leaning])
            own = own[program.padded(integers)[own] <= INTERIOR * program.units[own]]
            upper[own] = lower[own]
        integer = program.kind == Kind.INTEGER
        if integers is not None:
            kept = np.round(program.padded(integers))
            lower, upper = np.where(integer, kept, lower), np.where(integer, kept, upper)
        else:
            lower, upper = (np.where(program.is_guessed, program.guess, limit) for limit in (lower, upper))
        rows = Rows.joined([NO_ROWS, *program.rows.values()])
        return Matrices(
            self.objective,
            program.offset if self.goal is None else 0.0,
            lower,
            upper,
            integer & (lower < upper) & (not relaxed),
            rows,
        )

    def run(
        self, problem: Matrices, goal: str, insist: bool = False, spare: bool = False, precise: bool = False
    ) -> Answer:
        """With `insist`, a verdict of infeasible is tested again without presolve, which now and then errs.

        With `spare`, the caller has a solution to fall back on. `precise` is for the narrow bounds of held inputs.
        """
        if not len(problem.cost):
            holds = (problem.rows.lower <= 1e-9).all() and (problem.rows.upper >= -1e-9).all()
            duals = np.full(len(problem.rows.ids), np.nan)
            return Answer("optimal", np.empty(0), duals, problem.offset) if holds else Answer("infeasible")
        is_amount = np.resize(self.program.kind == Kind.AMOUNT, len(problem.cost))
        scaling = Scaling(problem, is_amount, self.program.scale)
        is_curved = self.program.is_curved
        most_nodes = self.settings.most_nodes or (STRATEGY.nodes_beside_a_slack if spare and is_curved else None)
        # The continuous solver needs its share of the gap. Else a search that just closes it would have to be repeated.
        gap = self.settings.gap * (1 - 3 * STRATEGY.gap_share * is_curved)
        gap = max(gap, STRATEGY.gap_of_a_slack * (is_curved and (spare or goal in Rank.__members__)))
        # Those that end the conic steps need every digit, which an old basis does not give.
        solve = Highs().solve if is_curved and not problem.integer.any() else self._solve
        # On narrow bounds, presolve can stall for minutes.
        request = Request(goal, gap, self.left_s(), not precise, most_nodes, precise)
        may_borrow = self.spare_cost > 0 and goal == "cost" and problem.integer.any() and not most_nodes
        answer = self._borrowing(scaling, request) if may_borrow else solve(scaling.problem, request)
        self.ran_out_of_nodes |= answer.ran_out_of_nodes
        if answer.status == "failed" or (answer.status.startswith("infeasible") and insist and request.presolve):
            answer = solve(scaling.problem, replace(request, presolve=precise, precise=False))
        if answer.status == "infeasible_or_unbounded" or (answer.status == "unbounded" and self.settings.extended):
            # Only what extend adds can be unbounded, and solvers say so of a relaxation too. With no cost, nothing is.
            costless = replace(scaling.problem, cost=0 * problem.cost)
            feasible = (
                bool(self.settings.extended) and self._solve(costless, replace(request, goal="any")).x is not None
            )
            answer = Answer("unbounded" if feasible else "infeasible")
        if answer.status == "failed" and not (self.iterations or spare):
            raise SolverError("The solver ran into numerical trouble. Look for extreme limits, prices or impedances.")
        if answer.status == "unbounded":
            raise InputError([bad_option("extend", "the cost can fall without end", "Give the new variables bounds")])
        if answer.status == "time_limit" and answer.x is None:
            raise self.out_of_time()
        return scaling.undone(answer)

    def _borrowing(self, scaling: Scaling, request: Request) -> Answer:
        """A search that one dive's nodes do not end may take a hundred times as long. It leaves more unproven."""
        problem, self.borrowed_cost = scaling.problem, 0.0
        answer = self._solve(problem, replace(request, most_nodes=int(problem.integer.sum())))
        if answer.ran_out_of_nodes:
            spare = self.spare_cost * scaling.money
            if problem.cost_of(answer.x) - answer.bound > spare:
                gap = request.gap + spare / max(abs(answer.bound), spare)
                answer = self._solve(problem, replace(request, gap=gap, time_limit_s=self.left_s()))
            self.borrowed_cost = min(problem.cost_of(answer.x) - answer.bound, spare) / scaling.money
        return replace(answer, ran_out_of_nodes=False)

    def solution(self, problem: Matrices, x: Floats, duals: Floats | None) -> Solution:
        duals = None if duals is None else np.pad(duals, (0, self.program.row_count - len(duals)))
        self.duals = self.duals if duals is None else duals
        slack = tuple(float((self.program.weight * x)[self.program.rank == rank].sum()) for rank in Rank)
        return Solution(x, duals, problem.cost_of(x), -np.inf, slack)

    def _answered(self, problem: Matrices, answer: Answer) -> Solution | None:
        if answer.x is None:
            return None
        duals = None if answer.duals is None else np.bincount(problem.rows.ids, answer.duals).astype(float)
        found = self.solution(problem, answer.x, duals)
        return replace(found, bound=answer.bound, stopped=answer.status == "time_limit")

    def _missing_no_more(self, problem: Matrices, rank: Rank, x: Floats) -> Matrices:
        """The problem, narrowed so that this rank is missed by no more than in `x`."""
        own = self.program.rank == rank
        weight, size = self.program.weight[own], self.program.scale
        least = float(weight @ x[own])
        if least <= NO_SLACK:
            return replace(problem, upper=np.where(own, np.maximum(x, 0), problem.upper))
        allowance = (STRATEGY.slack_allowance if self.program.is_curved else 1e-7) if problem.integer.any() else 1e-9
        most = least * (1 + allowance) + min(allowance, 1e-7) / 10
        return self._capped(problem, rank.name, [len(weight)], np.flatnonzero(own), weight * size, [most * size])

    def uses_guarded(self, x: Floats) -> bool:
        program = self.program
        is_used = any(amounts(x).max() > 10 * NO_SLACK * program.scale for amounts in program.guarded)
        return is_used and bool((program.rank == Rank.RESERVE).any())

    def with_guarded_capped(self, problem: Matrices, x: Floats, allowance: float) -> Matrices:
        """No guarded amount may be larger than in `x`, of which the last rank asks nothing."""
        for number, amounts in enumerate(self.program.guarded):
            most = (amounts(x) - amounts.constant).ravel() + allowance * self.program.scale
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
