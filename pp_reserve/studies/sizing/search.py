"""The search for a design: choose it on a few periods, operate it on all, and add what fails."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.candidates import Site
from pp_reserve.adapters.nets import Net, require_net
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.adapters.scenarios import read_each, scenario_profiles
from pp_reserve.errors import InfeasibleError, held_warnings, listed, raise_any, warn
from pp_reserve.model.sizing import SizingModel
from pp_reserve.progress import counted, part
from pp_reserve.results.sizing import Sizing
from pp_reserve.solver.search import Outcome, optimise
from pp_reserve.studies.schedule import solve_plan
from pp_reserve.studies.sizing.brief import Brief
from pp_reserve.studies.sizing.evolution import evolve
from pp_reserve.studies.sizing.periods import period_costs, typical_periods, yearly_costs
from pp_reserve.studies.solving import reported
from pp_reserve.studies.stochastic import first_failure
from pp_reserve.system.candidates import Candidate
from pp_reserve.system.options import Options
from pp_reserve.system.scenarios import Scenarios

LONGEST_WHOLE_H = 31 * 24
DEFAULT_DAYS = 30
MAX_ATTEMPTS = 5


class DesignSearch:
    """Making one checks and reads everything. `run` does the solving."""

    def __init__(
        self, net: Net, profiles: GivenProfiles, candidates: Sequence[Candidate], brief: Brief, options: dict[str, Any]
    ) -> None:
        require_net(net)
        self.brief, self.options = brief, Options.of(options, {"extend": "its model has one dispatch for each period"})
        wanted: list[Candidate] = [candidates] if isinstance(candidates, Candidate) else list(candidates)
        raise_any(brief.problems(wanted, self.options))
        self.is_convex = True  # whether the rules' growth with what is built could be followed exactly
        self.site = site = Site(net, wanted, brief.load_growth)
        scenarios = Scenarios.of([None] if brief.scenarios is None else brief.scenarios)
        self.each = scenario_profiles(site.net, profiles, scenarios, self.options, site.own_series())
        site.require_profiles(self.each[0])
        hours = len(self.each[0].horizon) * self.each[0].horizon.step_h
        self.weights = scenarios.weights * (brief.repeats or 8760 / hours)  # how often a year each occurs
        self.days = brief.days or (DEFAULT_DAYS if brief.scenarios is None and hours > LONGEST_WHOLE_H else None)
        self.yearly = pd.DataFrame([one.yearly_costs(brief.interest, brief.years) for one in wanted], site.names)
        self.capital = np.array([one.capital for one in wanted], dtype=float)
        self.natural_most = site.most_units(self._peak_load_mw())
        affordable = np.floor((np.inf if brief.budget is None else brief.budget + 1e-9) / self.capital.clip(1e-12))
        self.most = np.minimum(self.natural_most, affordable).astype(int)
        self.largest = read_each(*site.sized(self.most, self.each, {}), self.options, needs_costs=False)

    def run(self) -> Sizing:
        result = self._design(serves_all=False)
        sheds = np.isfinite(self.largest[0].system.loads.shed_cost_per_mwh).any()
        if self.options.reserve and sheds and not result.ok:
            # The design may count on shedding load to free reserve, which no plan does.
            with suppress(InfeasibleError):
                firm = self._design(serves_all=True)
                result = firm if firm.ok else result
        self._warn(result)
        return result

    def _peak_load_mw(self) -> float:
        loads = [profiles.frames["load", "p_mw"] for profiles in self.each if ("load", "p_mw") in profiles.frames]
        peaks = [load.abs().sum(axis=1).max() for load in loads]
        return self.site.growth * max(*peaks, self.site.net.load["p_mw"].abs().sum(), 1e-3)

    def _design(self, serves_all: bool) -> Sizing:
        """A day that the design fails in operation joins the typical days, and it is chosen again."""
        horizon, failed_days = self.largest[0].system.horizon, list[int]()
        for attempt in range(MAX_ATTEMPTS):
            with part("choosing the design" + " again" * bool(attempt), 0.0, 0.6):
                model, outcome = self._chosen(failed_days, serves_all)
            final = self.days is None or attempt == MAX_ATTEMPTS - 1 or bool(outcome.solution.misses)
            try:
                with part("operating the design", 0.6):
                    result = self._operated(model, outcome)
                if final or result.ok:
                    break
                times = result.plan.check().sort_values("amount")["time"].iloc[-1:].tolist()
            except InfeasibleError as error:
                if final:
                    message = f"The design fails in operation; try more days. {error}"
                    raise InfeasibleError(message, error.time, error.missing_mw) from None
                times = [error.time]
            failed_days += [int(horizon.position(time) * horizon.step_h // 24) for time in times if time is not None]
        return result

    def _chosen(self, failed_days: list[int], serves_all: bool) -> tuple[SizingModel, Outcome]:
        """The design that is best on the periods, the failed days among them."""
        brief, yearly = self.brief, self.yearly.sum(axis=1).to_numpy()
        periods = [(one.system, float(weight)) for one, weight in zip(self.largest, self.weights, strict=True)]
        if self.days is not None:
            periods = typical_periods(*periods[0], self.days, brief.seed, failed_days)
        model = SizingModel(self.site, periods, self.options, self.most, yearly, brief.budget, serves_all)
        if brief.method == "milp":
            outcome = optimise(model.solver)
        else:
            least = np.array([candidate.min_units for candidate in self.site.candidates])
            outcome = evolve(model, least, self.most, self.capital, brief.budget, brief.seed)
        if outcome is None:
            raise self._why_none()
        self.is_convex = all(growing.is_convex for growing in model.growing)
        return model, outcome

    def _why_none(self) -> InfeasibleError:
        error = first_failure(self.largest)
        if error.time is None:
            return InfeasibleError("No design within the budget serves the load. Raise it, or allow shedding.")
        message = f"Not even the largest design will do. {str(error).split(': ', 1)[1]}"
        return InfeasibleError(message, error.time, error.missing_mw)

    def _warn(self, result: Sizing) -> None:
        for plan in result.plans:
            if not reported(plan).ok:
                break
        unlimited = np.array([candidate.max_units is None for candidate in self.site.candidates])
        if (capped := (result.units == self.natural_most) & unlimited).any():
            warn(f"More of {listed(result.units.index[capped])} would pay still. Set max_units, or limit the export.")
        if not self.is_convex:
            warn(
                "A reserve rule levels off or jumps as more is built, so a cheaper design may exist. "
                "Try others with min_units and max_units."
            )
        if result.status == "time_limit":
            warn("The time limit was reached, so a cheaper design may exist.")

    def _operated(self, model: SizingModel, outcome: Outcome) -> Sizing:
        """The chosen design, scheduled through all of the profiles."""
        program, x = model.program, outcome.solution.x
        counts = np.round(program.values(model.counts, x)).astype(int)
        soc_percent = {}
        for number, (_, stored) in model.stored.items():
            candidate, e_mwh = self.site.candidates[number], program.values(np.array([stored], dtype=object), x)[0]
            soc_percent[number] = np.clip(
                100 * e_mwh / max(counts[number] * (candidate.unit_mwh or 0), 1e-12), candidate.min_soc_percent, 100
            )
        net, each = self.site.sized(counts, self.each, soc_percent)
        options, horizon = self.options, each[0].horizon
        if options.horizon is None and len(horizon) * horizon.step_h > LONGEST_WHOLE_H:
            options = replace(options, horizon=pd.Timedelta(days=7), lookahead=pd.Timedelta(days=1))
        with held_warnings():  # they were given for the largest design
            plans = [
                solve_plan(inputs) for inputs in counted(read_each(net, each, options, needs_costs=False), "scenario")
            ]

        equipment = self.yearly.T @ counts
        estimate = yearly_costs(
            [period_costs(period, outcome) for period in model.models], [one.op.weight for one in model.models]
        )
        operated = yearly_costs([plan.costs for plan in plans], list(self.weights))
        likeliest = int(np.argmax(self.weights))
        return Sizing(
            units=pd.Series(counts, self.site.names, name="units"),
            costs=pd.concat([equipment, estimate]).rename("cost") + 0.0,
            operated_cost=float(equipment.sum() + operated.sum()),
            investment=float(self.capital @ counts),
            net=net,
            profiles=each[likeliest].frames,
            plan=plans[likeliest],
            plans=plans,
            status=outcome.status,
            gap=outcome.gap,
        )
