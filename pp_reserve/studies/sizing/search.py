"""The search for a design: choose it on a few periods, try it on all, and add the days that fail."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_reserve.errors import InfeasibleError, listed, warn
from pp_reserve.progress import counted, part
from pp_reserve.results.plan import Plan
from pp_reserve.studies.rolling import with_windows
from pp_reserve.studies.schedule import solve_plan
from pp_reserve.studies.sizing.choice import Choice, Chooser
from pp_reserve.studies.sizing.periods import Span
from pp_reserve.studies.sizing.screening import failing_days, hardest_day, worst_days
from pp_reserve.studies.solving import reported
from pp_reserve.studies.stochastic import first_failure
from pp_reserve.system.options import Options

MAX_OPERATIONS, MAX_SCREENINGS = 5, 6


@dataclass(frozen=True, eq=False)
class Design:
    choice: Choice
    spans: list[Span] | None  # that it was chosen on
    failed: Counter[int]  # the days that were added, and how often each failed
    plans: list[Plan]  # by scenario; empty if it has not been operated

    @property
    def ok(self) -> bool:
        return all(plan.ok for plan in self.plans)


def best_design(chooser: Chooser) -> Design:
    design = _holding(chooser, serves_all=False)
    sheds = np.isfinite(chooser.largest[0].system.loads.shed_cost_per_mwh).any()
    if chooser.options.reserve and sheds and not design.ok:
        # The design may count on shedding load to free reserve, which no plan does.
        with suppress(InfeasibleError):
            firm = _holding(chooser, serves_all=True)
            design = firm if firm.ok else design
    _warn(chooser, design)
    return design


def screened(chooser: Chooser, options: Options, failed: Counter[int], serves_all: bool = False) -> Design:
    """A design that no hour of the profiles fails for want of equipment. It has not been scheduled through them."""
    failed = failed.copy()
    if chooser.spans(failed) and options.ride_through_h:
        failed |= Counter(hardest_day(chooser.built(chooser.least, {}, options)[0].system, options))
    for _ in range(MAX_SCREENINGS):
        spans = chooser.spans(failed)
        if (choice := chooser.chosen(options, spans, serves_all)) is None:
            raise _why_none(chooser)
        design = Design(choice, spans, failed.copy(), [])
        if not spans or choice.misses or not options.ride_through_h:
            break
        built = chooser.built(choice.counts, choice.soc_percent, options)[0]
        if not (days := [day for day in failing_days(built, chooser.spread) if day not in failed]):
            break
        failed.update(days)
    return design


def _holding(chooser: Chooser, serves_all: bool) -> Design:
    """The days that the design fails in operation join the typical ones, and it is chosen again."""
    failed, system = Counter[int](), chooser.largest[0].system
    known: dict[bytes, list[Plan]] = {}
    for attempt in range(MAX_OPERATIONS):
        with part("choosing the design" + " again" * bool(attempt), 0.0, 0.25):
            design = screened(chooser, chooser.options, failed, serves_all)
        final = not design.spans or attempt == MAX_OPERATIONS - 1 or design.choice.misses
        badness = np.zeros(len(system.horizon))
        try:
            key = design.choice.counts.tobytes() + np.round([*design.choice.soc_percent.values()], 1).tobytes()
            with part("operating the design", 0.25, 0.9):
                known[key] = known.get(key) or _operated(chooser, design.choice)
            design = replace(design, plans=known[key])
            if final or design.ok:
                break
            missed = design.plans[0].check().dropna(subset="time")
            np.maximum.at(
                badness, system.horizon.times.get_indexer(pd.Index(missed["time"])), missed["amount"].to_numpy()
            )
        except InfeasibleError as error:
            if final or error.time is None:
                message = f"The design fails in operation; try more days. {error}"
                raise InfeasibleError(message, error.time, error.missing_mw) from None
            badness[system.horizon.position(error.time)] = 1
        failed = design.failed + Counter(worst_days(system, badness))
    return design


def _operated(chooser: Chooser, choice: Choice) -> list[Plan]:
    each = chooser.built(choice.counts, choice.soc_percent, chooser.options)
    return [solve_plan(with_windows(inputs, always=True)) for inputs in counted(each, "scenario")]


def _why_none(chooser: Chooser) -> InfeasibleError:
    error = first_failure([with_windows(inputs, always=True) for inputs in chooser.largest])
    if error.time is None:
        return InfeasibleError("No design within the budget serves the load. Raise it, or allow shedding.")
    message = f"Not even the largest design will do. {str(error).split(': ', 1)[1]}"
    return InfeasibleError(message, error.time, error.missing_mw)


def _warn(chooser: Chooser, design: Design) -> None:
    for plan in design.plans:
        if not reported(plan).ok:
            break
    unlimited = np.array([candidate.max_units is None for candidate in chooser.site.candidates])
    if (capped := (design.choice.counts == chooser.natural_most) & unlimited).any():
        names = np.array(chooser.site.names)[capped]
        warn(f"More of {listed(names)} would pay still. Set max_units, or limit the export.")
    if not design.choice.is_convex:
        warn(
            "A reserve rule levels off or jumps as more is built, so a cheaper design may exist. "
            "Try others with min_units and max_units."
        )
    if design.choice.status == "time_limit":
        warn("The time limit was reached, so a cheaper design may exist.")
