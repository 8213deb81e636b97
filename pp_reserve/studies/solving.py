"""From inputs to a plan: the steps that every study takes."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pp_reserve.adapters.read import Inputs
from pp_reserve.check.reasons import CASES, reasons
from pp_reserve.errors import warn
from pp_reserve.measures.uncovered import uncovered_trips, unused_renewables
from pp_reserve.measures.unset_limits import warn_beyond_usual
from pp_reserve.model.build import build
from pp_reserve.model.diagnosis import explain
from pp_reserve.model.model import Model
from pp_reserve.model.operation import Operation
from pp_reserve.model.rules.edges import Paid
from pp_reserve.model.solving import solver_for
from pp_reserve.progress import report
from pp_reserve.results.making import make_plan
from pp_reserve.results.plan import Plan, internals
from pp_reserve.solver.master import Outcome, optimise
from pp_reserve.solver.program import Program
from pp_reserve.system.system import Dispatch, System

if TYPE_CHECKING:
    from pp_reserve.model.extension.read_back import Extension
    from pp_reserve.model.extension.view import View

NO_SHEDDING = " No load is shed to make room for reserve. One with an interruptible_share offers reserve itself."


class Solving:
    """The model of one system. `whole` is the longer system that it is a window of, with what was done before it."""

    def __init__(
        self,
        inputs: Inputs,
        free_alpha: bool = False,
        paid: Paid = "worst",
        whole: tuple[System, Dispatch] | None = None,
    ) -> None:
        self.inputs = inputs
        report("building the model")
        program = Program(inputs.system.scale_mw)
        self.solver = solver_for(program, inputs.options, inputs.most_nodes)
        if inputs.steering:
            self.solver.give_up_at = inputs.steering.give_up_at
        self._build = partial(_built, inputs, free_alpha, paid, whole)
        self.model = self._build(program)
        self.extension: Extension | None = None
        if inputs.options.extend:
            from pp_reserve.model.extension import read_back

            self.extension = read_back.Extension(self.view(), inputs.options.extend)

    def view(self) -> View:
        """The program as a Pyomo model."""
        from pp_reserve.model.extension.view import View  # Pyomo takes a while to load

        return View(self.model, lambda: self._build(Program(self.inputs.system.scale_mw)))

    def found(self, outcome: Outcome | None) -> Outcome:
        if outcome is None:
            raise explain(self.model.op, self.solver)
        return outcome

    def solve(self) -> Outcome:
        return self.found(optimise(self.solver))

    def extra_costs(self, outcome: Outcome, kept_steps: int | None = None) -> dict[str, float]:
        """For a solution that is kept. The user's own model gets its values too."""
        if not self.extension:
            return {}
        self.extension.write_back(outcome.solution)
        if kept_steps in (None, len(self.inputs.system.horizon)):
            return {"extension": float(self.extension.added_cost(outcome.solution.x)[0])}
        cost, unplaced = self.extension.cost_of_first(kept_steps or 0, outcome.solution.x)
        if unplaced:
            warn("Costs that extend puts on constants or on its own variables are counted over the lookahead as well.")
        return {"extension": cost}

    def plan(self, outcome: Outcome, inputs: Inputs | None = None) -> Plan:
        found = self.model.read(outcome.solution)
        extra, fills = self.extra_costs(outcome), self.model.op.fills_reserve
        plan = make_plan(inputs or self.inputs, *found, outcome.status, outcome.gap, extra, fills)
        if self.extension:
            plan.tables["extension", "cost"] = self.extension.cost_by_step(outcome.solution.x)
        return plan


def _built(
    inputs: Inputs, free_alpha: bool, paid: Paid, whole: tuple[System, Dispatch] | None, program: Program
) -> Model:
    op = Operation(program, inputs.system, inputs.options, whole=whole and (whole[0], len(whole[1].p_mw)))
    op.past = whole[1] if whole else op.past
    op.steering = inputs.steering or op.steering
    return build(op, free_alpha=free_alpha, paid=paid)


def reported(plan: Plan) -> Plan:
    """Warn if the plan is not all that was asked for."""
    planned = internals(plan)
    held = planned.system, planned.options, planned.dispatch
    if missed := reasons(plan.check(), planned.system.names):
        lead = "No plan meets every requirement; this one misses them least"
        if plan.status in ("not_proven", "not_converged"):
            lead = "No plan was found that meets every requirement; of those tried, this one misses them least"
        elif plan.status == "time_limit":
            lead = "The time limit ended before a valid plan was found, so one may exist. This one is not valid"
        lacks_reserve = plan.check()["rule"].str.startswith(("reserve", *CASES)).any()
        may_shed = lacks_reserve and np.isfinite(planned.system.loads.shed_cost_per_mwh).any()
        hints = "".join(f" {hint}" for hint in unused_renewables(*held)) + NO_SHEDDING * bool(may_shed)
        warn(f"{lead}: {'; '.join(missed)}. See plan.check().{hints}")
    elif plan.status == "time_limit":
        near = f"and within {plan.gap:.2%} of the least cost" if plan.gap < 1 else "but may not be the cheapest"
        warn(f"The time limit was reached. The plan is valid, {near}.")
    elif plan.status == "not_converged":
        warn("The optimiser and the power flow did not converge. The plan is valid, but may not be the cheapest.")
    for text in uncovered_trips(*held):
        warn(text)
    warn_beyond_usual(planned.system, plan.tables)
    return plan


def worst_status(statuses: list[str]) -> str:
    return next((status for status in ("not_converged", "time_limit") if status in statuses), "optimal")
