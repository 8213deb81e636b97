"""Unit commitment and reserve for one horizon."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

from pp_reserve.adapters.read import Inputs, read_inputs
from pp_reserve.errors import warn
from pp_reserve.model.build import build
from pp_reserve.model.diagnosis import explain
from pp_reserve.model.iterate import optimise
from pp_reserve.model.operation import Operation
from pp_reserve.model.program import Program
from pp_reserve.model.solver import Solver
from pp_reserve.results.plan import Plan, make_plan
from pp_reserve.results.summary import reasons
from pp_reserve.system.conditions import ReserveRule
from pp_reserve.system.options import Options


def schedule(
    net: Any,
    profiles: Any = None,
    *,
    step: Any = None,
    reserve: ReserveRule | Sequence[ReserveRule] = (),
    response_min: float = 10,
    sustain_min: float | None = None,
    network: str = "ac",
    voltage_penalty: float = 0,
    commitment_step: Any = None,
    gap: float = 1e-4,
    time_limit_s: float | None = None,
    solver: str = "highs",
    extend: Callable[[Any], Any] | None = None,
    island_switches: Sequence[int] | None = None,
) -> Plan:
    """Decide which units run, what they produce and what reserve they hold, at the least cost.

    Args:
        net: A pandapower net. It is not changed.
        profiles: `{(table, column): DataFrame}`, or one wide DataFrame. Without it, one hour at the net's values.
        step: The step length, such as "15min". Needed when the profiles are numbered.
        reserve: One rule or a list. Each is a condition on the same pool of reserve.
        response_min: Reserve must arrive within this time.
        sustain_min: Storage must sustain its reserve for this long (default `response_min`).
        network: "ac" corrects the plan by the AC power flow, "dc" by the DC one, and "none" leaves the network out.
        voltage_penalty: Paid per hour on each step's largest |vm_pu - 1|.
        commitment_step: Units switch only at these boundaries, such as "1h".
        gap: The relative optimality gap.
        time_limit_s: After this long, the best plan so far is finished and returned.
        solver: "highs", or any solver name that Pyomo knows.
        extend: Called with the Pyomo model before solving, to add linear constraints and costs.
        island_switches: Islanding means that these switches open. By default it is the loss of every ext_grid.

    Raises:
        InputError: with every fault in the input.
        InfeasibleError: when a step cannot be served. Missing reserve or broken network limits raise nothing; they
            give a warning and a plan whose `ok` is False.
        SolverError: when the solver stops before it has a plan.
    """
    options = Options(**{name: value for name, value in locals().items() if name not in ("net", "profiles")})
    return reported(solve_plan(read_inputs(net, profiles, options)))


def solve_plan(inputs: Inputs) -> Plan:
    system, options, started = inputs.system, inputs.options, time.monotonic()
    program = Program(system.scale_mw)
    solver = Solver(program, options, started)
    model = build(Operation(program, system, options))
    added_cost = None
    if options.extend:
        from pp_reserve.model.extension import extend_model

        added_cost = extend_model(model.op)
    outcome = optimise(solver)
    if outcome is None:
        raise explain(model.op, solver)
    solution = outcome.solution
    extra = {"extension": float(added_cost(solution.x)[0])} if added_cost else {}
    return make_plan(
        inputs,
        model.dispatch(solution),
        model.evidence(solution),
        outcome.status,
        outcome.gap,
        model.prices(solution),
        extra,
    )


def reported(plan: Plan) -> Plan:
    """Warn if the plan is not all that was asked for."""
    if missed := reasons(plan.check()):
        warn(f"No plan meets every requirement; this one misses them least: {'; '.join(missed)}. See plan.check().")
    elif plan.status == "time_limit":
        warn(f"The time limit was reached. The plan is valid, and within {plan.gap:.2%} of the least cost.")
    elif plan.status != "optimal":
        warn("The rounds with the power flow did not settle. The plan is valid, but may not be the cheapest.")
    return plan
