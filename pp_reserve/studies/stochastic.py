"""One commitment and one reserve for many weighted scenarios."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pp_reserve.adapters.read import Inputs, read_inputs
from pp_reserve.adapters.scenarios import mean_profiles, read_each, scenario_profiles
from pp_reserve.errors import InfeasibleError, Problem, SolverError, held_warnings, raise_any, warn
from pp_reserve.model.build import Model, build
from pp_reserve.model.iterate import Outcome, optimise
from pp_reserve.model.operation import Operation
from pp_reserve.model.program import Program
from pp_reserve.model.solver import Solver
from pp_reserve.model.target import optimise_at
from pp_reserve.physics.reserve import with_free_reserve
from pp_reserve.progress import part, task
from pp_reserve.results.plan import Plan, make_plan
from pp_reserve.results.stochastic import StochasticPlan
from pp_reserve.results.summary import reasons
from pp_reserve.results.unset_limits import beyond_usual, warn_beyond_usual
from pp_reserve.studies.schedule import solve_plan
from pp_reserve.system.options import Options
from pp_reserve.system.scenarios import Scenarios

REFUSED = {
    "horizon": "the scenarios would leave each window in different states",
    "extend": "its model has one dispatch for each scenario",
}


def schedule_stochastic(net: Any, profiles: Any, scenarios: Any, **options: Any) -> StochasticPlan:
    """The commitment and reserve with the least expected cost. Outputs, storage and trade adapt to each scenario.

    Args:
        profiles: What all scenarios have in common, or None.
        scenarios: A `Scenarios`, or a list of (probability, profiles).
        options: Those of `schedule`. Every rule and limit holds in every scenario.
    """
    with task("Stochastic schedule", options.get("progress")):
        return _schedule(net, profiles, Scenarios.of(scenarios), Options.of(options, REFUSED))


def _schedule(net: Any, profiles: Any, days: Scenarios, given: Options) -> StochasticPlan:
    each = scenario_profiles(net, profiles, days, given)
    inputs = read_each(net, each, given)
    first = inputs[0].system.units
    raise_any(
        Problem(
            first.table[g],
            "in_service",
            first.index[g],
            "it differs between scenarios, which share one commitment",
            "Make it the same",
        )
        for other in inputs
        for g in np.flatnonzero((other.system.units.available != first.available).any(axis=0))
    )
    program = Program(max(one.system.scale_mw for one in inputs))
    solver = Solver(program, given)
    models: list[Any] = []
    for one, weight in zip(inputs, days.weights, strict=True):
        op = Operation(program, one.system, given, float(weight))
        op.fills_reserve = False  # each plan reports only what all scenarios can deliver
        models.append(build(op, models[0] if models else None))
    with part("", 0.0, 0.7):
        outcome = optimise(solver)
    if outcome is None:
        raise first_failure(inputs)
    result = StochasticPlan(_plans(inputs, models, outcome), days.weights, np.nan)

    if (mean := mean_profiles(each, days.weights)) is not None:
        try:
            with held_warnings():
                on = solve_plan(read_inputs(net, mean, given))._dispatch.on[:, : len(first)]
            other = optimise_at(solver, models[0].commitment.on, on)
        except InfeasibleError:
            other = None
        except SolverError:
            warn("The time limit ended before the plan for the mean was costed.")
            return _reported(result)
        if other is None or sum(other.solution.missed) > sum(outcome.solution.missed) * (1 + 1e-4) + 1e-7:
            return _reported(replace(result, mean_cost=np.inf))
        for_mean = replace(result, plans=_plans(inputs, models, replace(other, status=outcome.status, gap=outcome.gap)))
        # Within the gap, the mean's commitment can be the better one.
        better = for_mean if for_mean.cost < result.cost and for_mean.ok else result
        result = replace(better, mean_cost=for_mean.cost)
    return _reported(result)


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
    full = [with_free_reserve(one.system, one.options, d) for one, (d, _, _) in zip(inputs, found, strict=True)]
    held = {name: np.min([getattr(d, name) for d in full], axis=0) for name in ("reserve_up_mw", "reserve_down_mw")}
    return [
        make_plan(one, replace(d, **held), evidence, prices, outcome.status, outcome.gap, {}, fill_reserve=False)
        for one, (d, evidence, prices) in zip(inputs, found, strict=True)
    ]


def _reported(result: StochasticPlan) -> StochasticPlan:
    if missed := reasons(result.check()):
        warn(f"No plan meets every requirement in every scenario; this one misses them least: {'; '.join(missed)}.")
    elif result.status != "optimal":
        warn(f"The search ended early ({result.status}). The plans are valid, but may not be the cheapest.")
    for plan in [plan for plan in result.plans if beyond_usual(plan._system, plan.tables)][:1]:
        warn_beyond_usual(plan._system, plan.tables)
    return result
