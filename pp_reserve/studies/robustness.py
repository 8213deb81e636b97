"""Info-gap robustness and its mirror, opportunity."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.adapters.read import read_inputs
from pp_reserve.errors import InfeasibleError, Problem, SolverError, bad_option, raise_any
from pp_reserve.measures.sampling import band_success_rate
from pp_reserve.model.rules.edges import Paid
from pp_reserve.progress import counted, task
from pp_reserve.results.plan import Plan, internals, require_plan
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.results.robustness import Opportunity, Robustness
from pp_reserve.solver.master import Outcome
from pp_reserve.solver.target import optimise_at, push_within_cost
from pp_reserve.studies.keywords import ScheduleKeywords
from pp_reserve.studies.solving import Solving, reported, worst_status
from pp_reserve.system.declared import Count, Share, problems_of, takes
from pp_reserve.system.options import NO_CALLS, SWITCHES_ARE_FIXED, TAPS_NEED_TURNS, Options
from pp_reserve.system.rules.info_gap import InfoGapReserve
from pp_reserve.system.system import renewable_mw
from pp_reserve.system.validate import number

BudgetOn = Literal["worst", "forecast"]
REFUSED = {
    "horizon": "one alpha must hold for the whole horizon",
    "taps": TAPS_NEED_TURNS,
    "switching": SWITCHES_ARE_FIXED,
    "products": NO_CALLS,
}


@remembers_warnings
@takes(Options, without=REFUSED)
def robustness(
    net: Net,
    profiles: GivenProfiles = None,
    budget: float = 0.05,
    *,
    budget_on: BudgetOn = "worst",
    **options: Unpack[ScheduleKeywords],
) -> Robustness:
    """The largest share `alpha` by which renewables may stray, at no more than `budget` above the base cost.

    Takes the options of `schedule`. The band is described under `InfoGapReserve`.

    Args:
        budget: The share by which the cost may be above the base cost.
        budget_on: "worst" holds the cost at each step's dearer edge to the budget. "forecast" holds the cost if the
            forecast comes true to it: the price of being prepared, without that of the missing energy.
    """
    with task("Robustness", options.get("progress")):
        given = band_options(problems_of(robustness, locals()), **options)
        (result,) = _Band(net, profiles, given, budget_on).within([budget])
        reported(result.plan)
    return result


@takes(Options, without=REFUSED)
def robustness_curve(
    net: Net,
    profiles: GivenProfiles = None,
    budgets: Iterable[float] = (0, 0.02, 0.05, 0.1, 0.2),
    *,
    budget_on: BudgetOn = "worst",
    **options: Unpack[ScheduleKeywords],
) -> pd.DataFrame:
    """`robustness` for many budgets, from one model: `alpha`, `base_cost`, `worst_cost` and `ok`, by budget."""
    budgets = list(budgets)
    with task("Robustness", options.get("progress")):
        problems = [problem for budget in budgets for problem in number("budgets", budget)]
        band = _Band(
            net, profiles, band_options(problems + problems_of(robustness_curve, locals()), **options), budget_on
        )
        rows = {
            found.budget: (found.alpha, found.base_cost, found.plan.worst_cost, reported(found.plan).ok)
            for found in band.within(sorted(set(budgets)))
        }
    columns = ["alpha", "base_cost", "worst_cost", "ok"]
    return pd.DataFrame([rows[budget] for budget in budgets], pd.Index(budgets, name="budget"), columns)


@remembers_warnings
@takes(Options, without=REFUSED)
def opportunity(
    net: Net, profiles: GivenProfiles = None, saving: float = 0.05, **options: Unpack[ScheduleKeywords]
) -> Opportunity:
    """The smallest `alpha` at which a lucky outcome could save this share of the base cost.

    The plan stays safe at both edges of that band. Takes the options of `schedule`.

    Args:
        saving: The share of the base cost that is to be saved.
    """
    with task("Opportunity", options.get("progress")):
        band = _Band(net, profiles, band_options(problems_of(opportunity, locals()), **options), "best")
        target = band.base_cost - saving * abs(band.base_cost)
        outcome = push_within_cost(band.solving.solver, band.alpha, -1, target) if saving else band.base
    if outcome is None or outcome.solution.violated - band.base.solution.violated:
        raise InfeasibleError(f"No band that the plan can hold brings a saving of {saving:.1%}. Ask for less.")
    return Opportunity(band.alpha_of(outcome), band.base_cost, saving, reported(band.plan_of(outcome)))


def islanding_success_rate(plan: Plan, alpha: Share, samples: Count = 3000, seed: int = 0) -> pd.Series:
    """By time: the share of renewable outputs, drawn evenly within ±`alpha`, for which reserve covers islanding."""
    require_plan(plan)
    raise_any(problems_of(islanding_success_rate, locals()))
    rates = band_success_rate(internals(plan).system, internals(plan).dispatch, alpha, samples, seed)
    return pd.Series(rates, plan.times, name="success_rate")


def band_options(problems: list[Problem], /, **given: Any) -> Options:
    options = Options.of(REFUSED, **given)
    if options.alpha is not None:
        problems = [*problems, bad_option("reserve", "this study finds alpha itself", "Leave InfoGapReserve out")]
    raise_any(problems + options.problems() * bool(problems))
    return options


class _Band:
    """One model in which alpha is a variable, solved at alpha = 0 to begin with."""

    def __init__(self, net: Net, profiles: GivenProfiles, options: Options, paid: Paid):
        self.options, self.paid = options, paid
        self.inputs = read_inputs(net, profiles, self._with_band(0))
        if not renewable_mw(self.inputs.system).any():
            raise_any([Problem("sgen", "p_mw", None, "no renewable has a forecast", "Give an sgen a p_mw profile")])
        self.solving = Solving(self.inputs, free_alpha=True, paid=paid)
        self.alpha = self.solving.model.alpha
        self.base = self.solving.found(optimise_at(self.solving.solver, self.alpha, 0))
        self.base_plan = self.plan_of(self.base)
        self.base_cost = self.cost_of(self.base_plan)

    def within(self, budgets: list[float]) -> Iterator[Robustness]:
        """For rising budgets. Each result is at least as wide as the one before, which its budget also pays for."""
        solver, alpha, plan = self.solving.solver, 0.0, self.base_plan
        for budget in counted(budgets, "budget"):
            most = self.base_cost + budget * abs(self.base_cost)
            # Tangents leave the modelled cost a hair below the true one.
            hair = abs(most) * max(self.options.gap / 50, 1e-8) * bool(solver.program.generators)
            try:
                widest = push_within_cost(solver, self.alpha, 1, most - hair) if alpha < 1 else None
                if (
                    widest
                    and self.alpha_of(widest) > alpha
                    and not widest.solution.violated - self.base.solution.violated
                ):
                    alpha, plan = self.alpha_of(widest), self.plan_of(widest)
                    cheapest = optimise_at(solver, self.alpha, alpha)
                    if cheapest and not cheapest.solution.violated - widest.solution.violated:
                        other = self.plan_of(replace(cheapest, status=worst_status([cheapest.status, widest.status])))
                        plan = other if self.cost_of(other) <= most else plan
            except SolverError:
                if not solver.late:
                    raise
                plan.status = "time_limit"
            yield Robustness(alpha, self.base_cost, budget, plan, budget_on=self.paid)

    def cost_of(self, plan: Plan) -> float:
        return plan.cost if self.paid == "forecast" else plan.worst_cost

    def alpha_of(self, outcome: Outcome) -> float:
        return float(np.clip(self.solving.solver.program.linear(self.alpha)(outcome.solution.x)[0], 0, 1))

    def plan_of(self, outcome: Outcome) -> Plan:
        return self.solving.plan(outcome, replace(self.inputs, options=self._with_band(self.alpha_of(outcome))))

    def _with_band(self, alpha: float) -> Options:
        return replace(self.options, reserve=(*self.options.reserve, InfoGapReserve(alpha)))
