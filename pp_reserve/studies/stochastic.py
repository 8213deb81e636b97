"""One commitment and one reserve for many weighted scenarios."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

import numpy as np

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.adapters.read import Inputs, read_inputs
from pp_reserve.adapters.scenarios import mean_profiles, read_each, scenario_profiles
from pp_reserve.check.reasons import reasons
from pp_reserve.errors import InfeasibleError, Problem, SolverError, held_warnings, raise_any, warn
from pp_reserve.measures.unset_limits import beyond_usual, warn_beyond_usual
from pp_reserve.model.build import build
from pp_reserve.model.model import Model
from pp_reserve.model.operation import Operation
from pp_reserve.model.solving import solver_for
from pp_reserve.physics.reserve import with_free_reserve
from pp_reserve.progress import part, task
from pp_reserve.results.making import make_plan
from pp_reserve.results.plan import Plan, internals
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.results.stochastic import StochasticPlan
from pp_reserve.solver.master import Outcome, optimise
from pp_reserve.solver.program import Program
from pp_reserve.solver.solver import Solver
from pp_reserve.solver.target import optimise_at
from pp_reserve.studies.keywords import ScheduleKeywords
from pp_reserve.studies.schedule import solve_plan
from pp_reserve.system.declared import takes
from pp_reserve.system.options import NO_CALLS, SWITCHES_ARE_FIXED, TAPS_NEED_TURNS, Options
from pp_reserve.system.scenarios import GivenScenarios, Scenarios

REFUSED = {
    "horizon": "the scenarios would leave each window in different states",
    "extend": "its model has one dispatch for each scenario",
    "taps": TAPS_NEED_TURNS,
    "switching": SWITCHES_ARE_FIXED,
    "products": NO_CALLS,
}


@remembers_warnings
@takes(Options, without=REFUSED)
def schedule_stochastic(
    net: Net, profiles: GivenProfiles, scenarios: GivenScenarios, **options: Unpack[ScheduleKeywords]
) -> StochasticPlan:
    """The commitment and reserve with the least expected cost. Outputs, storage and trade adapt to each scenario.

    Args:
        profiles: What all scenarios have in common, or None.
        scenarios: A `Scenarios`, or a list of (probability, profiles).
        options: Those of `schedule`. Every rule and limit holds in every scenario.
    """
    with task("Stochastic schedule", options.get("progress")):
        return _reported(_schedule(net, profiles, Scenarios.of(scenarios), Options.of(REFUSED, **options)))


def _schedule(net: Net, profiles: GivenProfiles, days: Scenarios, given: Options) -> StochasticPlan:
    each = scenario_profiles(net, profiles, days, given)
    inputs = read_each(net, each, given)
    _require_same_units(inputs)
    solver = solver_for(Program(max(one.system.scale_mw for one in inputs)), given)
    models: list[Model] = []
    for one, weight in zip(inputs, days.weights, strict=True):
        op = Operation(solver.program, one.system, given, float(weight))
        op.fills_reserve = False  # each plan reports only what all scenarios can deliver
        models.append(build(op, models[0] if models else None))
    with part("", 0.0, 0.7):
        outcome = optimise(solver)
    if outcome is None:
        raise first_failure(inputs)

    result = StochasticPlan(_plans(inputs, models, outcome), days.weights, np.nan)
    if (mean := mean_profiles(each, days.weights)) is None:
        return result
    try:
        other = _committed_for_mean(solver, models[0], net, mean)
    except SolverError:
        warn("The time limit ended before the plan for the mean was costed.")
        return result
    if other is None or sum(other.solution.slack) > sum(outcome.solution.slack) * (1 + 1e-4) + 1e-7:
        return replace(result, mean_cost=np.inf)
    for_mean = replace(result, plans=_plans(inputs, models, replace(other, status=outcome.status, gap=outcome.gap)))
    # Within the gap, the mean's commitment can be the better one.
    return replace(for_mean if for_mean.cost < result.cost and for_mean.ok else result, mean_cost=for_mean.cost)


def _require_same_units(inputs: list[Inputs]) -> None:
    units, message = inputs[0].system.units, "it differs between scenarios, which share one commitment"
    raise_any(
        Problem(units.table[unit], "in_service", units.index[unit], message, "Make it the same")
        for other in inputs
        for unit in np.flatnonzero((other.system.units.available != units.available).any(axis=0))
    )


def _committed_for_mean(solver: Solver, model: Model, net: Net, mean: Profiles) -> Outcome | None:
    """All scenarios with the commitment that is best for their mean. None if that fails one."""
    try:
        with held_warnings():
            planned = internals(solve_plan(read_inputs(net, mean, model.op.options)))
    except InfeasibleError:
        return None
    return optimise_at(solver, model.commitment.on, planned.dispatch.on[:, planned.system.columns("units")])


def first_failure(inputs: list[Inputs]) -> InfeasibleError:
    for number, one in enumerate(inputs):
        try:
            solve_plan(one)
        except InfeasibleError as error:
            return InfeasibleError(f"In scenario {number}: {error}", error.time, error.missing_mw)
    return InfeasibleError("Each scenario can be served, but not with one commitment. Allow shedding or curtailment.")


def _plans(inputs: list[Inputs], models: list[Model], outcome: Outcome) -> list[Plan]:
    found = [model.read(outcome.solution) for model in models]
    # The shared reserve is what every scenario can deliver.
    full = [
        with_free_reserve(one.system, one.options, dispatch)
        for one, (dispatch, _, _) in zip(inputs, found, strict=True)
    ]
    held = {
        name: np.min([getattr(dispatch, name) for dispatch in full], axis=0)
        for name in ("reserve_up_mw", "reserve_down_mw")
    }
    return [
        make_plan(one, replace(dispatch, **held), evidence, prices, outcome.status, outcome.gap, {}, fill_reserve=False)
        for one, (dispatch, evidence, prices) in zip(inputs, found, strict=True)
    ]


def _reported(result: StochasticPlan) -> StochasticPlan:
    if missed := reasons(result.check(), internals(result.plans[0]).system.names):
        warn(f"No plan meets every requirement in every scenario; this one misses them least: {'; '.join(missed)}.")
    elif result.status in ("time_limit", "not_converged"):
        warn(f"The search ended early ({result.status}). The plans are valid, but may not be the cheapest.")
    for plan in [plan for plan in result.plans if beyond_usual(internals(plan).system, plan.tables)][:1]:
        warn_beyond_usual(internals(plan).system, plan.tables)
    return result
