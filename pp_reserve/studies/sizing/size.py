"""How many turbines, panels, batteries and converters to build."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.progress import task
from pp_reserve.results.sizing import Sizing
from pp_reserve.studies.sizing.brief import Brief
from pp_reserve.studies.sizing.search import DesignSearch
from pp_reserve.system.candidates import Candidate
from pp_reserve.system.scenarios import GivenScenarios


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
    )
    with task("Sizing", options.get("progress")):
        return DesignSearch(net, profiles, candidates, brief, options).run()
