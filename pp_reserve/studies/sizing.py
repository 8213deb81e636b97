"""How many turbines, panels, batteries and converters to build."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.candidates import Site
from pp_reserve.adapters.nets import require_net
from pp_reserve.adapters.profiles import Profiles
from pp_reserve.adapters.scenarios import read_each, scenario_profiles
from pp_reserve.errors import InfeasibleError, bad_option, held_warnings, listed, raise_any, warn
from pp_reserve.model.iterate import Outcome, optimise
from pp_reserve.model.sizing import SizingModel
from pp_reserve.progress import counted, part, task
from pp_reserve.results.costs import costs_by_step
from pp_reserve.results.sizing import Sizing
from pp_reserve.studies.evolution import evolve
from pp_reserve.studies.schedule import solve_plan
from pp_reserve.studies.solving import reported
from pp_reserve.studies.stochastic import first_failure
from pp_reserve.system.arrays import Array
from pp_reserve.system.bounded_reserve import BoundedReserve
from pp_reserve.system.candidates import Candidate
from pp_reserve.system.info_gap import renewable_mw
from pp_reserve.system.options import Options
from pp_reserve.system.scenarios import Scenarios, typical_days
from pp_reserve.system.system import System
from pp_reserve.system.validate import choice, number, whole

LONGEST_WHOLE_H = 31 * 24
DEFAULT_DAYS = 30
MAX_ATTEMPTS = 5


def size(
    net: Any,
    profiles: Any,
    candidates: Sequence[Candidate],
    *,
    interest: float = 0.06,
    years: float = 20,
    budget: float | None = None,
    load_growth: float = 0,
    repeats: float | None = None,
    scenarios: Any = None,
    days: int | None = None,
    method: str = "milp",
    seed: int = 0,
    **options: Any,
) -> Sizing:
    """The whole numbers of units with the least yearly cost, beside what the net has already.

    Args:
        interest: The real interest rate.
        years: The project's life.
        budget: The most capital that may be spent at the start.
        load_growth: Every load is this share higher than in the profiles.
        repeats: How many times a year the profiles occur (default: as many as fill 8,760 hours).
        scenarios: Weighted days to lay over the profiles, as for `schedule_stochastic`.
        days: Size on this many real days that stand for the profiles. By default, profiles of up to 31 days are used
            whole, and longer ones through 30 days. A day that the design then fails is added, and it is sized again.
        method: "milp" proves its optimum. "evolution" is the paper's differential evolution, seeded by `seed`.
        options: Those of `schedule`. `horizon` and `lookahead` apply to operating the chosen design.
    """
    own = {name: value for name, value in locals().items() if name not in ("net", "profiles", "candidates", "options")}
    with task("Sizing", options.get("progress")):
        return prepare_sizing(net, profiles, candidates, options, **own)()


def prepare_sizing(
    net: Any, profiles: Any, candidates: Any, options: dict[str, Any], **own: Any
) -> Callable[[], Sizing]:
    """Check and read everything. What it returns does the solving."""
    require_net(net)
    own = (size.__kwdefaults__ or {}) | own
    interest, years, budget, load_growth, repeats = (
        own[name] for name in ("interest", "years", "budget", "load_growth", "repeats")
    )
    scenarios, days, method, seed = (own[name] for name in ("scenarios", "days", "method", "seed"))
    given = Options.of(options, {"extend": "its model has one dispatch for each period"})
    wanted = [candidates] if isinstance(candidates, Candidate) else list(candidates)
    problems = number("interest", interest, high=1) + number("years", years, strict=True) + whole("seed", seed, 0)
    problems += number("load_growth", load_growth, -1) + choice("method", method, ("milp", "evolution"))
    problems += [] if budget is None else number("budget", budget)
    problems += [] if repeats is None else number("repeats", repeats, strict=True)
    problems += [] if days is None else whole("days", days, 1)
    if not wanted or not all(isinstance(candidate, Candidate) for candidate in wanted):
        problems.append(
            bad_option("candidates", "there must be at least one, and nothing else", "Give a list of Candidate")
        )
    elif given.rules(BoundedReserve) and any(c.columns.get("forecast_error") for c in wanted):
        message = "BoundedReserve cannot follow a forecast error that grows with what is built"
        problems.append(
            bad_option("reserve", message, "Use ChanceReserve, or leave the candidates' forecast_error out")
        )
    elif budget is not None and not problems and budget < sum(c.capital * c.min_units for c in wanted):
        problems.append(bad_option("budget", "it does not pay for the min_units", "Raise it"))
    if days is not None and scenarios is not None:
        problems.append(bad_option("days", "the scenarios are the days already", "Leave it out"))
    raise_any(problems)

    site = Site(net, wanted, load_growth)
    weighted = Scenarios.of([None] if scenarios is None else scenarios)
    each = scenario_profiles(site.net, profiles, weighted, given, site.own_series())
    site.require_profiles(each[0])
    yearly = pd.DataFrame([candidate.yearly_costs(interest, years) for candidate in wanted], site.names)
    hours = len(each[0].horizon) * each[0].horizon.step_h
    study = _Study(site, each, weighted.weights * (repeats or 8760 / hours), given, yearly, budget)
    if days is None and scenarios is None and hours > LONGEST_WHOLE_H:
        days = DEFAULT_DAYS
    return lambda: study.solve(days, method, seed)


class _Study:
    """`weights` say how often a year each of the profiles occurs."""

    def __init__(
        self,
        site: Site,
        each: list[Profiles],
        weights: Array,
        options: Options,
        yearly: pd.DataFrame,
        budget: float | None,
    ) -> None:
        self.site, self.each, self.weights, self.options, self.yearly, self.budget = (
            site,
            each,
            weights,
            options,
            yearly,
            budget,
        )
        self.capital = np.array([candidate.capital for candidate in site.candidates], dtype=float)
        loads = [p.frames["load", "p_mw"].abs().sum(axis=1).max() for p in each if ("load", "p_mw") in p.frames]
        self.natural_most = site.most_units(site.growth * max(*loads, site.net.load["p_mw"].abs().sum(), 1e-3))
        affordable = np.floor((np.inf if budget is None else budget + 1e-9) / np.maximum(self.capital, 1e-12))
        self.most = np.minimum(self.natural_most, affordable).astype(int)
        self.largest = read_each(*site.sized(self.most, each, {}), options, needs_costs=False)

    def solve(self, days: int | None, method: str, seed: int) -> Sizing:
        result = self._search(days, method, seed, serves_all=False)
        sheds = np.isfinite(self.largest[0].system.loads.shed_cost_per_mwh).any()
        if self.options.reserve and sheds and not result.ok:
            # The design may count on shedding load to free reserve, which no plan does.
            with suppress(InfeasibleError):
                firm = self._search(days, method, seed, serves_all=True)
                result = firm if firm.ok else result
        for plan in result.plans:
            if not reported(plan).ok:
                break
        capped = (result.units == self.natural_most) & np.array([c.max_units is None for c in self.site.candidates])
        if capped.any():
            warn(f"More of {listed(result.units.index[capped])} would pay still. Set max_units, or limit the export.")
        if result.status == "time_limit":
            warn("The time limit was reached, so a cheaper design may exist.")
        return result

    def _search(self, days: int | None, method: str, seed: int, serves_all: bool) -> Sizing:
        whole = self.largest[0].system
        failed_days: list[int] = []
        for attempt in range(MAX_ATTEMPTS):
            periods = [(one.system, float(w)) for one, w in zip(self.largest, self.weights, strict=True)]
            if days is not None:
                periods = _typical_periods(whole, periods[0][1], days, seed, failed_days)
            model = SizingModel(
                self.site, periods, self.options, self.most, self.yearly.sum(axis=1).to_numpy(), self.budget, serves_all
            )
            least = np.array([candidate.min_units for candidate in self.site.candidates])
            with part("choosing the design" + " again" * bool(attempt), 0.0, 0.6):
                outcome = (
                    optimise(model.solver)
                    if method == "milp"
                    else evolve(model, least, self.most, self.capital, self.budget, seed)
                )
            if outcome is None:
                error = first_failure(self.largest)
                if error.time is None:
                    raise InfeasibleError("No design within the budget serves the load. Raise it, or allow shedding.")
                raise InfeasibleError(
                    f"Not even the largest design will do. {str(error).split(': ', 1)[1]}", error.time, error.missing_mw
                )
            final = days is None or attempt == MAX_ATTEMPTS - 1 or bool(outcome.solution.misses)
            try:
                with part("operating the design", 0.6):
                    result = self._result(model, outcome)
                if final or result.ok:
                    break
                times = result.plan.check().sort_values("amount")["time"].iloc[-1:].tolist()
            except InfeasibleError as error:
                if final:
                    raise InfeasibleError(
                        f"The design fails in operation; try more days. {error}", error.time, error.missing_mw
                    ) from None
                times = [error.time]
            failed_days += [
                int(whole.horizon.position(time) * whole.horizon.step_h // 24) for time in times if time is not None
            ]
        return result

    def _result(self, model: SizingModel, outcome: Outcome) -> Sizing:
        program, x = model.program, outcome.solution.x
        counts = np.round(program.values(model.counts, x)).astype(int)
        soc_percent = {}
        for i, (_, stored) in model.stored.items():
            candidate, e_mwh = self.site.candidates[i], program.values(np.array([stored], dtype=object), x)[0]
            soc_percent[i] = np.clip(
                100 * e_mwh / max(counts[i] * (candidate.unit_mwh or 0), 1e-12), candidate.min_soc_percent, 100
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
        estimate = _yearly(
            [_period_costs(period, outcome) for period in model.models], [m.op.weight for m in model.models]
        )
        operated = _yearly([plan.costs for plan in plans], list(self.weights))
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


def _period_costs(model: Any, outcome: Outcome) -> pd.Series:
    op, x = model.op, outcome.solution.x
    share = op.program.values(op.built.units, x)
    units = op.system.units
    system = replace(
        op.system, units=replace(units, p_max_mw=np.where(units.renewable, units.p_max_mw * share, units.p_max_mw))
    )
    vm_pu = model.network.flow(x).vm_pu if op.options.voltage_penalty else None
    by_step = costs_by_step(system, op.options, model.dispatch(x), vm_pu)
    return pd.Series({kind: values.sum() for kind, values in by_step.items()})


def _yearly(costs: list[pd.Series], weights: list[float]) -> pd.Series:
    """The peak is paid once a year, however often its period occurs."""
    table = pd.DataFrame(costs)
    yearly = table.T @ np.array(weights)
    yearly["peak"] = table["peak"].max()
    return yearly


def _typical_periods(
    system: System, repeats: float, count: int, seed: int, also: list[int]
) -> list[tuple[System, float]]:
    length = system.horizon.whole_steps("days", pd.Timedelta(days=1))
    days = len(system.horizon) // length
    if days <= count:
        return [(system, repeats)]
    supply = renewable_mw(system)
    series = np.hstack([system.demand_mw, supply[:, supply.any(axis=0)], system.ties.buy_price_per_mwh])
    series = (series / np.maximum(np.abs(series).max(axis=0), 1e-12))[: days * length].reshape(days, length, -1)
    peak_day = int(system.demand_mw.sum(axis=1)[: days * length].argmax()) // length
    picked, shares = typical_days(series, count, seed, [peak_day, *(min(day, days - 1) for day in also)])
    occurrences = shares * repeats * len(system.horizon) / length
    return [(system.at(day * length + np.arange(length)), float(n)) for day, n in zip(picked, occurrences, strict=True)]
