"""How many turbines, panels, batteries, converters and generators to build."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Annotated, Any, Literal, Unpack

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import Net, require_net
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.errors import raise_any
from pp_reserve.progress import task
from pp_reserve.results.making import proven
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.results.sizing import DESIGN, NO_ISLANDING, Sizing
from pp_reserve.studies.keywords import ScheduleKeywords
from pp_reserve.studies.parts import AnyExecutor, Folder
from pp_reserve.studies.sizing.appraisal import comparison, curve
from pp_reserve.studies.sizing.assumptions import assumptions, of_cheaper_designs, of_larger_designs, of_other_seasons
from pp_reserve.studies.sizing.brief import Brief
from pp_reserve.studies.sizing.choice import Chooser
from pp_reserve.studies.sizing.islands import in_islands
from pp_reserve.studies.sizing.operation import Operator
from pp_reserve.studies.sizing.search import Design, best_design
from pp_reserve.system.candidates import Candidate
from pp_reserve.system.declared import Count, Positive, Share, declared, problems_of, takes
from pp_reserve.system.options import SWITCHES_ARE_FIXED, TAPS_NEED_TURNS, Options
from pp_reserve.system.scenarios import GivenScenarios
from pp_reserve.system.stored import Keys
from pp_reserve.system.validate import Number

REFUSED = {
    "extend": "its model has one dispatch for each period",
    "taps": TAPS_NEED_TURNS,
    "switching": SWITCHES_ARE_FIXED,
}


@remembers_warnings
@takes(Options, without=REFUSED)
def size(
    net: Net,
    profiles: GivenProfiles,
    candidates: Sequence[Candidate],
    *,
    interest: Share = 0.06,
    years: Positive = 20,
    budget: float | None = None,
    load_growth: Annotated[float, Number(-1)] = 0,
    repeats: Positive | None = None,
    scenarios: GivenScenarios | None = None,
    days: Count | None = None,
    method: Literal["milp", "evolution"] = "milp",
    seed: int = 0,
    curve_hours: Sequence[Positive] = (),
    executor: AnyExecutor | None = None,
    workers: Count = 1,
    folder: Folder | None = None,
    **options: Unpack[ScheduleKeywords],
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
        method: "milp" proves its optimum. "evolution" is the paper's differential evolution.
        seed: Of the evolution, and of the choice of days.
        curve_hours: Also size for each of these hours of `RideThrough`, for the result's `curve`.
        executor: With `folder`, as for `islanding_readiness`: for the islands that try each design.
        workers: Without an executor, those islands are spread over so many local processes.
        options: Those of `schedule`. `horizon` and `lookahead` apply to operating the chosen design.
    """
    settings = dict(locals())
    with task("Sizing", options.get("progress")):
        wanted: list[Candidate] = [candidates] if isinstance(candidates, Candidate) else list(candidates)
        operator = Operator(chooser_for(net, profiles, wanted, settings, **options))
        return _sizing(operator, best_design(operator))


def chooser_for(
    net: Net, profiles: GivenProfiles, candidates: list[Candidate], settings: Keys, /, **options: Any
) -> Chooser:
    """Check and read everything. `settings` are any of the arguments of `size`."""
    require_net(net)
    brief = Brief(**{own.name: settings.get(own.name, declared(size)[own.name].default) for own in fields(Brief)})
    given = Options.of(REFUSED, **options)
    raise_any(brief.problems(candidates, given, problems_of(size, vars(brief))))
    return Chooser(net, profiles, candidates, brief, given, "gap" in options)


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
