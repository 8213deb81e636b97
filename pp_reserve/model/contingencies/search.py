"""For a given plan: optimisation of the cases and island runs that the rules could not serve, within a budget."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, keyed
from pp_reserve.check.island_runs import judge_states
from pp_reserve.errors import SolverError
from pp_reserve.model.balance import add_balance
from pp_reserve.model.contingencies.deployment import DeploymentModel
from pp_reserve.model.contingencies.island_run import RunModels, given_state
from pp_reserve.model.network.power_flow import NetworkModel
from pp_reserve.model.operation import Operation
from pp_reserve.model.weights import SUPPLY_WEIGHT
from pp_reserve.physics.deployment import Cases
from pp_reserve.physics.islands.economic import OptimalFlow, Prices
from pp_reserve.physics.islands.runs import States
from pp_reserve.progress import counted
from pp_reserve.solver.master import Outcome, optimise
from pp_reserve.solver.program import Program
from pp_reserve.solver.solution import NO_SLACK, Rank
from pp_reserve.solver.solver import Solver
from pp_reserve.solver.strategy import Settings
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# Work is a run's sub-intervals x its buses and elements x its decisions to switch, and so much for each search.
# The clock has no say, so that a verdict is the same on every machine.
WORK, WORK_OF_A_SEARCH, MOST_NODES = 120_000, 1_500, 200
# To choose the range of a fuel curve is as hard as so many decisions to switch, since the ranges differ so little.
RANGE_WORK = 10
# No one search takes more than this share of it, nor do all thrifty ones together.
SHARE = 0.25
# The programs are independent blocks. Small ones keep one block's rounds from holding up the others.
FLOWS_IN_A_SEARCH = 128


class Optimiser:
    """The last stage of both judges. One serves one part of a plan's steps."""

    def __init__(self, options: Options, scale_mw: float, work: int | None = None) -> None:
        self.options = Options(
            response_min=options.response_min, sustain_min=options.sustain_min, solver=options.solver
        )
        self.scale_mw, self.work_left = scale_mw, WORK if work is None else work

    def deployments(self, area: System, planned: Dispatch, cases: Cases) -> tuple[Dispatch, Mask]:
        """The best set points, NaN for none; and the cases that still miss a limit when the search has ended."""
        found, ruled_out = Dispatch.unknown(cases.error_mw.shape), np.zeros(len(cases), dtype=bool)
        for first in counted(range(0, len(cases), FLOWS_IN_A_SEARCH), "search"):
            program, own = Program(self.scale_mw), slice(first, first + FLOWS_IN_A_SEARCH)
            model = DeploymentModel(program, area, self.options, planned, cases[own])
            outcome, has_ended = _solved(program, Settings(self.options.solver, 1e-2, seeks_any=True))
            if outcome:
                found.put(own, model.dispatch(outcome.solution.x))
                ruled_out[own] = (_missed_by_case(model, outcome.solution.x) > NO_SLACK) & has_ended
        # The program holds the ties' sum within its reserve, losses included, which is more than is asked of them.
        return found, ruled_out & (cases.each_tie | ~area.ties.available[cases.step].any(axis=1))

    def whole_run(self, run: IslandRun, start: Starts, thrifty: bool) -> tuple[Dispatch | None, bool]:
        """Sub-interval x element: the run that does least harm, if one is found. And whether none can last.

        A `thrifty` search leaves most of the work to others.
        """
        decisions, work = _decisions(run), _work(run)
        if not is_within_budget(run) or self.work_left - work < thrifty * (1 - SHARE) * WORK:
            return None, False
        self.work_left -= work
        for relaxed in (True, False)[not decisions :]:
            program = Program(self.scale_mw)
            models = RunModels(program, run, self.options, start, [given_state(run, start)], relaxed=relaxed)
            outcome, has_ended = _solved(program, Settings(self.options.solver, 1e-2, seeks_any=True))
            is_lost = has_ended and (outcome is None or bool(outcome.solution.violated))
            if relaxed and (is_lost or outcome is None or models.is_whole(outcome.solution.x)):
                break
        # A search switches units between sub-intervals only, whereas a tank may hand over at any time.
        is_lost &= relaxed or not decisions or bool(np.isinf(run.islands.units.fuel_stock).all())
        return models.dispatch(outcome.solution.x).take(0) if outcome else None, is_lost

    def optimal_flow(self, run: IslandRun) -> OptimalFlow:
        """Each is solved once, since the bound and the policies mostly ask for the same."""
        known: dict[tuple[bytes, int], Dispatch] = {}

        def remembered(steps: Integers, on: Mask, low: Floats, high: Floats, prices: Prices) -> Dispatch:
            priced = np.append(prices.injected, prices.drawn).tobytes()
            keys = [(priced, key) for key in keyed(steps, on, low + 0.0, high + 0.0).tolist()]
            new = np.flatnonzero([key not in known for key in keys])
            found = self._optimal_flows(run, steps[new], on[new], low[new], high[new], prices)
            known.update({keys[case]: found.take([row]) for row, case in enumerate(new)})
            return Dispatch.stacked([found.take(new[:0]), *(known[key] for key in keys)])

        return remembered

    def _optimal_flows(
        self, run: IslandRun, steps: Integers, on: Mask, low: Floats, high: Floats, prices: Prices
    ) -> Dispatch:
        found = Dispatch.unknown(on.shape)
        for own in (slice(first, first + FLOWS_IN_A_SEARCH) for first in range(0, len(steps), FLOWS_IN_A_SEARCH)):
            op = Operation(program := Program(self.scale_mw), run.islands.at(steps[own]), self.options, weight=0)
            least, most, moves = low[own], high[own], low[own] < high[own]
            injected = program.variables("injected_mw", least.clip(0), most.clip(0), moves & (most > 0), least.clip(0))
            drawn = program.variables(
                "drawn_mw", least.clip(None, 0), most.clip(None, 0), moves & (least < 0), least.clip(None, 0)
            )
            program.pay(prices.injected, injected)
            program.pay(prices.drawn, drawn)
            op.dispatch.p_mw[:], op.dispatch.on[:] = op.system.elements.sign * (injected + drawn), 1.0 * on[own]
            follows = run.q_per_mw[steps[own]] != 0
            op.dispatch.q_mvar[follows] = run.q_per_mw[steps[own]][follows] * op.dispatch.p_mw[follows]
            network = NetworkModel(op, Rank.RESERVE)
            add_balance(op, SUPPLY_WEIGHT)
            outcome, has_ended = _solved(program, Settings(self.options.solver, 1e-5, seeks_any=not program.cost.any()))
            if outcome:
                flown, x = network.flow(outcome.solution.x).dispatch, outcome.solution.x
                best = replace(flown, p_mw=program.values(op.dispatch.p_mw, x), q_mvar=flown.q_mvar * on[own])
                rows = (states := States(run.islands)).add(steps[own], best)
                broken = judge_states(run, states, rows, RELATIVE_TOLERANCE * self.scale_mw)["state"]
                best.p_mw[broken] = np.inf if has_ended and outcome.solution.violated else np.nan
                found.put(own, best)
        return found


def is_within_budget(run: IslandRun, count: int = 1) -> bool:
    """To choose which units run in so many such runs."""
    return _work(run) <= min(SHARE, 1 / count) * WORK


def _work(run: IslandRun) -> int:
    size = len(run) * (len(run.islands.elements) + len(run.islands.network.buses))
    return WORK_OF_A_SEARCH + size * (1 + _decisions(run))


def _decisions(run: IslandRun) -> int:
    units = run.islands.units
    curved = np.flatnonzero(units.fuel_curve.astype(bool) & np.isfinite(units.fuel_stock))
    falls = sum(len(units.fuel_curve[unit].convex_ranges(0.0, units.p_max_mw[:, unit].max())) - 1 for unit in curved)
    return len(run) * (int((units.committable & np.isnan(units.p_set_mw).any(axis=0)).sum()) + RANGE_WORK * falls)


def _missed_by_case(model: DeploymentModel, x: Floats) -> Floats:
    program, found = model.op.program, model.network.limits_missed(x)
    for first, where in program.masks.values():
        if where.ndim == 2 and program.rank[first] and first < len(x):
            columns = first + np.arange(where.sum())
            np.add.at(found, np.nonzero(where)[0], program.weight[columns] * x[columns])
    return found


def _solved(program: Program, settings: Settings) -> tuple[Outcome | None, bool]:
    """Also whether the search came to its end."""
    solver = Solver(program, replace(settings, most_nodes=MOST_NODES))
    try:
        outcome = optimise(solver)
    except SolverError:
        return None, False
    return outcome, not solver.ran_out_of_nodes and (outcome is None or outcome.status == "optimal")
