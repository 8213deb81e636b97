"""The search for a design: choose it on a few periods, try it on all, and add the days that fail or are misjudged."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats
from pp_reserve.errors import InfeasibleError, listed, warn
from pp_reserve.progress import part
from pp_reserve.studies.rolling import with_windows
from pp_reserve.studies.sizing.choice import Choice, Chooser
from pp_reserve.studies.sizing.operation import Operated, Operator
from pp_reserve.studies.sizing.peaks import highest_days, missed_days, net_load_mw
from pp_reserve.studies.sizing.periods import WeightedSpan
from pp_reserve.studies.sizing.screening import failing_days, hardest_day, worst_days
from pp_reserve.studies.solving import reported
from pp_reserve.studies.stochastic import first_failure
from pp_reserve.system.options import Options

MAX_OPERATIONS, MAX_SCREENINGS = 5, 6
# A design is chosen again where its year's cost is misjudged by more than this share, or than the gap.
MISJUDGED_SHARE = 0.0025


@dataclass(frozen=True, eq=False)
class Screened:
    choice: Choice
    spans: list[WeightedSpan] | None  # that it was chosen on
    failed: Counter[int]  # the days that were added, and how often each failed


@dataclass(frozen=True, eq=False)
class Design(Screened):
    operated: Operated
    costs: list[Floats]  # by step: those of earlier operations, which the spans stand for too


def best_design(operator: Operator) -> Design:
    chooser, design = operator.chooser, _corrected(operator, serves_all=False)
    sheds = np.isfinite(chooser.largest[0].system.loads.shed_cost_per_mwh).any()
    if chooser.options.reserve and sheds and not design.operated.ok:
        # The design may count on shedding load to free reserve, which no plan does.
        with suppress(InfeasibleError):
            firm = _corrected(operator, serves_all=True)
            design = firm if firm.operated.ok else design
    design = _unless_nothing_is_cheaper(operator, design)
    _warn(chooser, design)
    return design


def screened(
    chooser: Chooser, options: Options, failed: Counter[int], costs: Sequence[Floats], serves_all: bool = False
) -> Screened:
    """A design that no hour of the profiles fails for want of equipment, and whose peaks no other day would raise.

    It has not been scheduled through them.
    """
    failed = failed.copy()
    if chooser.spans(failed):
        least = chooser.built(chooser.least, {}, options)[0].system
        failed |= Counter({*hardest_day(least, options), *highest_days(least)})
    for _ in range(MAX_SCREENINGS):
        spans = chooser.spans(failed, costs)
        if (choice := chooser.chosen(options, spans, serves_all)) is None:
            raise _why_none(chooser)
        found = Screened(choice, spans, failed.copy())
        if not spans or choice.misses:
            break
        built = chooser.built(choice.counts, choice.soc_percent, options)[0]
        days = missed_days(built.system, net_load_mw(built.system), choice.peak_mw, spans, _negligible(chooser, choice))
        days += failing_days(built, chooser.spread) if options.ride_through_h else []
        if not (new := set(days) - set(failed)):
            break
        failed.update(new)
    return found


def _corrected(operator: Operator, serves_all: bool) -> Design:
    """What the design's operation shows is added to the typical days, and it is chosen again.

    Of the designs that hold, the one whose operation cost least is kept.
    """
    chooser, failed, costs, tried = operator.chooser, Counter[int](), list[Floats](), list[Design]()
    system = chooser.largest[0].system
    for attempt in range(MAX_OPERATIONS):
        with part("choosing the design" + " again" * bool(attempt), 0.0, 0.2):
            found = screened(chooser, chooser.options, failed, costs, serves_all)
        choice, holding = found.choice, [one for one in tried if one.operated.ok]
        badness = np.zeros(len(system.horizon))
        final, failed = not found.spans or attempt == MAX_OPERATIONS - 1 or choice.misses, found.failed.copy()
        if known := [one for one in holding if (one.choice.counts == choice.counts).all()]:
            # Its batteries must start as they did in that operation.
            choice = replace(choice, soc_percent=known[0].choice.soc_percent)
            tried.insert(0, Design(choice, found.spans, found.failed, known[0].operated, costs))
            break
        try:
            with part("operating the design", 0.2, 0.7):
                operated = operator(choice.counts, choice.soc_percent, chooser.options)
        except InfeasibleError as error:
            if (final or error.time is None) and holding:
                break
            if final or error.time is None:
                message = f"The design fails in operation; try more days. {error}"
                raise InfeasibleError(message, error.time, error.missing_mw) from None
            badness[system.horizon.position(error.time)] = 1
        else:
            tried.insert(0, design := Design(choice, found.spans, found.failed, operated, costs))
            if final or (operated.ok and abs(operated.cost - choice.cost) <= _negligible(chooser, choice)):
                break
            if operated.ok:
                costs = _with_costs_of(operator, design)
                failed |= Counter(_days_of_higher_peaks(chooser, design))
            elif len(missed := operated.plans[0].check().dropna(subset="time")):
                steps = system.horizon.times.get_indexer(pd.Index(missed["time"]))
                np.maximum.at(badness, steps, missed["amount"].to_numpy())
        failed += Counter(worst_days(system, badness))
    return min((one for one in tried if one.operated.ok), key=lambda one: one.operated.cost, default=tried[0])


def _unless_nothing_is_cheaper(operator: Operator, design: Design) -> Design:
    """The net as it is has been operated too, and is a design where it meets every requirement."""
    chooser, nothing = operator.chooser, operator.nothing
    if nothing is None or not nothing.ok or operator.plain is not chooser.options or chooser.least.any():
        return design
    if design.operated.cost - nothing.cost <= chooser.options.gap * abs(nothing.cost):
        return design
    costs = nothing.operating_costs.reindex(design.choice.costs.index, fill_value=0.0).rename("cost")
    choice = replace(design.choice, counts=nothing.counts, soc_percent={}, costs=costs, served_mwh=nothing.served_mwh)
    return replace(design, choice=choice, operated=nothing)


def _negligible(chooser: Chooser, choice: Choice) -> float:
    """Beside all that is paid and earned, since the two may cancel."""
    return max(MISJUDGED_SHARE, chooser.options.gap) * float(choice.costs.abs().sum())


def _with_costs_of(operator: Operator, design: Design) -> list[Floats]:
    """What it saves in each step against doing nothing, which singles out the days that pay."""
    if (nothing := operator.nothing) is None:
        return [*design.costs, design.operated.cost_by_step]
    return [*(design.costs or [nothing.cost_by_step]), nothing.cost_by_step - design.operated.cost_by_step]


def _days_of_higher_peaks(chooser: Chooser, design: Design) -> list[int]:
    drawn_mw = design.operated.plans[0]["ext_grid", "p_mw"].to_numpy().sum(axis=1)
    least_cost = _negligible(chooser, design.choice)
    return missed_days(chooser.largest[0].system, drawn_mw, design.choice.peak_mw, design.spans or [], least_cost)


def _why_none(chooser: Chooser) -> InfeasibleError:
    error = first_failure([with_windows(inputs, always=True) for inputs in chooser.largest])
    if error.time is None:
        return InfeasibleError("No design within the budget serves the load. Raise it, or allow shedding.")
    message = f"Not even the largest design will do. {str(error).split(': ', 1)[1]}"
    return InfeasibleError(message, error.time, error.missing_mw)


def _warn(chooser: Chooser, design: Design) -> None:
    for plan in design.operated.plans:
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
