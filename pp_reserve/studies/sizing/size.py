"""How many turbines, panels, batteries, converters and generators to build."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.progress import task
from pp_reserve.results.making import proven
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.results.sizing import DESIGN, NO_ISLANDING, Sizing
from pp_reserve.studies.sizing.appraisal import comparison, curve
from pp_reserve.studies.sizing.assumptions import assumptions, of_cheaper_designs, of_larger_designs, of_other_seasons
from pp_reserve.studies.sizing.brief import Brief
from pp_reserve.studies.sizing.choice import Chooser
from pp_reserve.studies.sizing.islands import in_islands
from pp_reserve.studies.sizing.operation import Operator
from pp_reserve.studies.sizing.search import Design, best_design
from pp_reserve.system.candidates import Candidate
from pp_reserve.system.scenarios import GivenScenarios


@remembers_warnings
def size(
    net: Net,
    profiles: GivenProfiles,
    candidates: Sequence[Candidate],
    *,
    interest: float = 0.06,
    years: float = 20,
    budget: float | None = None,
    load_growth: float = 0,
    repeats: float | None = None,
    scenarios: GivenScenarios | None = None,
    days: int | None = None,
    method: str = "milp",
    seed: int = 0,
    curve_hours: Sequence[float] = (),
    executor: Executor | None = None,
    workers: int = 1,
    folder: str | PathLike[str] | None = None,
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
            whole, and longer ones through 30 days, or 12 with the AC network. Days that the design then fails, or
            whose cost was misjudged, are added, and it is sized again.
        method: "milp" proves its optimum. "evolution" is the paper's differential evolution, seeded by `seed`.
        curve_hours: Also size for each of these hours of `RideThrough`, for the result's `curve`.
        executor: With `workers` and `folder`, as for `islanding_readiness`: for the islands that try each design.
        options: Those of `schedule`. `horizon` and `lookahead` apply to operating the chosen design.
    """
    brief = Brief(
        interest=interest,
        years=years,
        budget=budget,
        load_growth=load_growth,
        repeats=repeats,
        scenarios=scenarios,
        days=days,
        method=method,
        seed=seed,
        curve_hours=curve_hours,
        executor=executor,
        workers=workers,
        folder=folder,
    )
    with task("Sizing", options.get("progress")):
        wanted: list[Candidate] = [candidates] if isinstance(candidates, Candidate) else list(candidates)
        operator = Operator(Chooser(net, profiles, wanted, brief, options))
        return _sizing(operator, best_design(operator))


def _sizing(operator: Operator, design: Design) -> Sizing:
    chooser, operated = operator.chooser, design.operated
    choice, site, likeliest = design.choice, chooser.site, int(np.argmax(chooser.weights))
    net, each = site.sized(choice.counts, chooser.each, choice.soc_percent)
    compared, hours = comparison(operator, design), list(chooser.brief.curve_hours)
    plain_cost = compared["yearly_cost"].get(NO_ISLANDING, compared.at[DESIGN, "yearly_cost"])
    failures, gaps = in_islands(chooser, design)
    return Sizing(
        units=pd.Series(choice.counts, site.names, name="units"),
        costs=choice.costs,
        operated_cost=operated.cost,
        investment=float(chooser.capital @ choice.counts),
        net=net,
        profiles=each[likeliest].frames,
        plan=operated.plans[likeliest],
        plans=operated.plans,
        status=proven(choice.status, choice.gap, chooser.options.gap),
        gap=choice.gap,
        purchases=site.purchases(choice.counts),
        comparison=compared.assign(ok=compared["ok"] & ~((compared.index == DESIGN) & bool(failures))),
        curve=curve(chooser, design, hours, plain_cost) if hours else None,
        assumptions=assumptions(chooser, design),
        not_judged=of_other_seasons(chooser)
        + of_larger_designs(chooser, design)
        + of_cheaper_designs(chooser, design)
        + gaps,
        failures=failures,
        curtailed_mwh=operated.curtailed_mwh,
    )
