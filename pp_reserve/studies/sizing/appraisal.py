"""A design beside doing nothing, and beside the design that leaves islanding out."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.arrays import Integers
from pp_reserve.errors import UNSOLVED, held_warnings
from pp_reserve.progress import counted, part
from pp_reserve.results.sizing import DESIGN, NO_ISLANDING, NOTHING
from pp_reserve.studies.sizing.choice import Choice, Chooser
from pp_reserve.studies.sizing.operation import Operated, Operator
from pp_reserve.studies.sizing.search import Design, screened
from pp_reserve.system.candidates import payback_years, recovery_factor
from pp_reserve.system.rules.ride_through import RideThrough
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

FIGURES = ["investment", "yearly_cost", "net_present_cost", "cost_per_mwh", "payback_years"]


def comparison(operator: Operator, design: Design) -> pd.DataFrame:
    """A row is NaN where the load cannot be served so."""
    chooser, plain, choice = operator.chooser, operator.plain, design.choice
    # Where islanding has added nothing to the program, solving it again could differ only within the gap.
    by_runs_alone = plain.reserve == tuple(one for one in chooser.options.reserve if not isinstance(one, RideThrough))
    binds = choice.has_island_runs or choice.misses or chooser.options.covers_islanding or not by_runs_alone
    nothing = operator.nothing
    options = {NOTHING: nothing}
    if plain is not chooser.options:
        options[NO_ISLANDING] = None if binds else design.operated
        with part("comparing", 0.9, 0.95), held_warnings(), suppress(*UNSOLVED):
            if binds and (other := chooser.chosen(plain, design.spans)):
                options[NO_ISLANDING] = _estimated(other, design) if other.counts.any() or not nothing else nothing
    options[DESIGN] = design.operated
    table = pd.DataFrame([_figures(chooser, one, nothing) for one in options.values()], list(options))
    return table.assign(ok=[bool(one and one.ok) for one in options.values()]).rename_axis("option")


def _estimated(choice: Choice, design: Design) -> Operated:
    """Typical days give differences better than levels, so it is moved by what the design's operation has shown."""
    operated = design.operated
    cost, served_mwh = choice.cost - design.choice.cost, choice.served_mwh - design.choice.served_mwh
    return Operated(
        choice.counts, [], operated.cost + cost, operated.served_mwh + served_mwh, np.nan, not choice.misses
    )


def curve(chooser: Chooser, design: Design, hours: list[float], plain_cost: float) -> pd.DataFrame:
    """By hours of ride-through: the design, and what it costs."""
    options, rows = chooser.options, {}
    others = [rule for rule in options.reserve if not isinstance(rule, RideThrough)]
    with part("the curve", 0.95), held_warnings():
        for own_h in counted(sorted(set(hours)), "point"):
            found = design.operated if own_h == options.ride_through_h else None
            with suppress(*UNSOLVED):
                asked = replace(options, reserve=[*others, RideThrough(own_h, options.transition, options.priority)])
                found = found or _estimated(screened(chooser, asked, design.failed, design.costs).choice, design)
            counts, cost = (found.counts, found.cost) if found else (np.full(len(chooser.capital), np.nan), np.nan)
            rows[own_h] = {f"units.{name}": count for name, count in zip(chooser.site.names, counts, strict=True)}
            rows[own_h] |= {"investment": chooser.capital @ counts, "yearly_cost": cost}
            rows[own_h] |= {"resilience_cost": cost - plain_cost, "ok": bool(found and found.ok)}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("hours")


def _figures(chooser: Chooser, option: Operated | None, nothing: Operated | None) -> dict[str, float]:
    if option is None:
        return dict.fromkeys(FIGURES, np.nan)
    investment, brief = float(chooser.capital @ option.counts), chooser.brief
    payback = _payback(chooser, option.counts, option.cost, nothing.cost) if investment and nothing else np.nan
    present = option.cost / recovery_factor(brief.interest, brief.years)
    per_mwh = option.cost / option.served_mwh if option.served_mwh > 0 else np.nan
    return dict(zip(FIGURES, (investment, option.cost, present, per_mwh, payback), strict=True))


def _payback(chooser: Chooser, counts: Integers, cost: float, cost_of_nothing: float) -> float:
    running = cost - chooser.yearly.drop(columns="upkeep").T.dot(counts).sum()
    if (saved := cost_of_nothing - running) <= RELATIVE_TOLERANCE * abs(running):
        return np.inf
    return payback_years(list(zip(chooser.site.candidates, counts.tolist(), strict=True)), saved, chooser.brief.years)
