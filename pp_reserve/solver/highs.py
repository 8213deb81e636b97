"""HiGHS through highspy. Pyomo's stock interface would hand the model over row by row, at every solve."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import highspy
import numpy as np

from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import SolverError
from pp_reserve.solver.interrupts import in_process, in_thread
from pp_reserve.solver.matrices import Answer, Matrices, Request
from pp_reserve.solver.strategy import STRATEGY

Status = highspy.HighsModelStatus
DEVEX, PRECISE = 1, 1e-9
COSTLY_SEARCHES = ["mip_allow_restart"]
COSTLY_SEARCHES += [f"mip_heuristic_run_{name}" for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")]


def _run(highs: highspy.Highs, problem: Matrices) -> None:
    if not problem.integer.any() and len(problem.rows.values) < STRATEGY.interruptible_from:
        highs.run()
        return

    def solve() -> None:
        highs.run()
        # As highspy's own threaded solve does. On Windows, a thread that ends with HiGHS's workers alive can hang.
        highspy.Highs.resetThreadScheduler(False)

    # The time limit reaches presolve, which calls no callback, and it costs no call of Python in each pivot.
    in_thread(solve, lambda: highs.setOptionValue("time_limit", 0.0))


def _is_plain_long_lp(problem: Matrices) -> bool:
    """With few fixed columns and no free ones, presolve has nothing to remove and takes a third of the time."""
    if len(problem.cost) < STRATEGY.presolve_below or problem.integer.any():
        return False
    return bool(np.mean(problem.lower == problem.upper) < 0.1 and np.isfinite(problem.lower).all())


class Highs:
    def __init__(self) -> None:
        self._bases: dict[str, tuple[highspy.HighsBasis, Integers]] = {}
        self._integers: tuple[Integers, Floats] | None = None

    def solve(self, problem: Matrices, request: Request) -> Answer:
        if not problem.integer.any():
            return self._on_narrow_bounds(problem, request) if request.precise else self._answer(problem, request)
        # A search cannot be stopped within one of its linear programs, so a large one needs a process of its own.
        search = partial(Highs()._answer, problem, request, self._integers)  # noqa: SLF001
        answer = search() if len(problem.rows.values) < STRATEGY.interruptible_from else in_process(search)
        if answer.x is not None:
            self._integers = np.flatnonzero(problem.integer), np.round(answer.x[problem.integer])
        return answer

    def _on_narrow_bounds(self, problem: Matrices, request: Request) -> Answer:
        """The bounds alone decide most of the long rows."""
        rows, (least, most) = problem.rows, problem.rows.activity_range(problem.lower, problem.upper)
        if (np.maximum(least - rows.upper, rows.lower - most) > PRECISE).any():
            return Answer("infeasible")
        may_bind = (least < rows.lower) | (most > rows.upper)
        answer = self._answer(replace(problem, rows=rows[may_bind]), request)
        if answer.duals is None:
            return answer
        return replace(answer, duals=np.bincount(np.flatnonzero(may_bind), answer.duals, len(may_bind)).astype(float))

    def _answer(self, problem: Matrices, request: Request, start: tuple[Integers, Floats] | None = None) -> Answer:
        """`start` is the columns and values of the last integers."""
        highs = self._loaded(problem, request)
        is_mip = bool(problem.integer.any())
        if start and request.presolve:
            highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1])
        warm = request.presolve and not is_mip and self._warm_start(highs, problem, request.goal)
        _run(highs, problem)
        status = highs.getModelStatus()
        if warm and status not in (Status.kOptimal, Status.kInfeasible, Status.kTimeLimit):
            highs = self._loaded(problem, request)  # the old basis was too ill-conditioned, or too far off
            _run(highs, problem)
            status = highs.getModelStatus()

        if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible):
            return Answer("infeasible" if status == Status.kInfeasible else "infeasible_or_unbounded")
        if status == Status.kUnbounded:
            return Answer("unbounded")
        info = highs.getInfo()
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if status == Status.kTimeLimit and not feasible:
            return Answer("time_limit")
        ran_out = status == Status.kSolutionLimit
        if status not in (Status.kOptimal, Status.kTimeLimit) and not feasible:
            return Answer("failed", ran_out_of_nodes=ran_out)
        solution, stopped = highs.getSolution(), status == Status.kTimeLimit
        x = np.array(solution.col_value)
        if is_mip:
            return Answer("time_limit" if stopped else "optimal", x, None, info.mip_dual_bound, ran_out)
        self._bases[request.goal] = highs.getBasis(), problem.rows.ids
        if stopped:
            return Answer("time_limit", x)
        return Answer("optimal", x, np.array(solution.row_dual), info.objective_function_value)

    def _loaded(self, problem: Matrices, request: Request) -> highspy.Highs:
        """A fresh instance with the options set and the problem passed."""
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        # A parallel search finds another plan on each number of cores, and its workers spin where the cores are shared.
        highs.setOptionValue("parallel", "off")
        highs.setOptionValue("mip_rel_gap", float(request.gap))
        highs.setOptionValue("time_limit", float(request.time_limit_s))
        highs.setOptionValue("mip_find_analytic_centre", False)  # it takes a quarter of a master program's time
        highs.setOptionValue("presolve", "choose" if request.presolve else "off")
        if request.precise:
            highs.setOptionValue("primal_feasibility_tolerance", PRECISE)
        if request.most_nodes:
            highs.setOptionValue("mip_max_nodes", request.most_nodes)
        if problem.integer.sum() <= STRATEGY.heuristics_from:
            for name in COSTLY_SEARCHES:
                highs.setOptionValue(name, False)
        if len(problem.cost) > max(STRATEGY.strong_branching_below * problem.integer.sum(), 5000):
            highs.setOptionValue("mip_pscost_minreliable", 0)
        if _is_plain_long_lp(problem):
            highs.setOptionValue("presolve", "off")
            highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        rows = problem.rows
        loaded = highs.passModel(
            len(problem.cost),
            len(rows.counts),
            len(rows.values),
            highspy.MatrixFormat.kRowwise,
            highspy.ObjSense.kMinimize,
            problem.offset,
            problem.cost,
            problem.lower,
            problem.upper,
            rows.lower,
            rows.upper,
            rows.starts.astype(np.int32),
            rows.columns.astype(np.int32),
            rows.values,
            problem.integer.astype(np.int32),
        )
        if loaded == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model. Look for extreme limits or prices.")
        return highs

    def _warm_start(self, highs: highspy.Highs, problem: Matrices, goal: str) -> bool:
        """From the last basis of this goal. Whether one was set."""
        if goal not in self._bases or not self._bases[goal][0].valid:
            return False
        old, old_ids = self._bases[goal]
        ids = problem.rows.ids
        by_id = np.full(max(ids.max(), old_ids.max()) + 1, highspy.HighsBasisStatus.kBasic, dtype=object)
        by_id[old_ids] = np.fromiter(old.row_status, object, len(old_ids))
        basis = highspy.HighsBasis()
        known = old.col_status
        basis.col_status = known + [highspy.HighsBasisStatus.kNonbasic] * (len(problem.cost) - len(known))
        basis.row_status = by_id[ids].tolist()
        basis.alien = True  # rows have come and gone, so HiGHS must repair it
        highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        highs.setOptionValue("simplex_iteration_limit", max(STRATEGY.warm_iterations, len(ids) // 8))
        return highs.setBasis(basis) == highspy.HighsStatus.kOk
