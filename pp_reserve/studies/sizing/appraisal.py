"""A design beside doing nothing, and beside the design that leaves islanding out."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.errors import InfeasibleError, InputError, SolverError, held_warnings
from pp_reserve.progress import counted, part
from pp_reserve.results.plan import workings
from pp_reserve.results.sizing import DESIGN, NO_ISLANDING, NOTHING
from pp_reserve.studies.sizing.choice import Choice, Chooser
from pp_reserve.studies.sizing.periods import with_monthly_peaks, yearly_costs
from pp_reserve.studies.sizing.search import Design, screened
from pp_reserve.system.candidates import recovery_factor
from pp_reserve.system.options import Options
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.system.rules.frequency_limits import FrequencyLimits
from pp_reserve.system.rules.ride_through import RideThrough
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

UNSOLVED = (InfeasibleError, InputError, SolverError)


def without_islanding(options: Options) -> Options:
    """The same options if no rule is about islanding."""
    rules = [
        replace(rule, islanding=False) if isinstance(rule, ChanceReserve) and rule.islanding else rule
        for rule in options.reserve
    ]
    rules = [
        rule
        for rule in rules
        if not (rule.covers_islanding or rule.ride_through_h or isinstance(rule, FrequencyLimits))
    ]
    return options if tuple(rules) == options.reserve else replace(options, reserve=rules)


def operated_cost(chooser: Chooser, design: Design) -> float:
    imports = [(workings(plan).system.ties, plan["ext_grid", "p_mw"].to_numpy()) for plan in design.plans]
    operated = yearly_costs([plan.costs for plan in design.plans], list(chooser.weights))
    operated = with_monthly_peaks(operated, chooser.largest[0].system, imports)
    return float((chooser.yearly.T @ design.choice.counts).sum() + operated.sum())


def _errors(chooser: Chooser, design: Design) -> tuple[float, float]:
    """What typical days miss of the year's cost and of its load. The design's operation shows it, for all options."""
    if not design.spans:
        return 0.0, 0.0
    system = workings(plan := design.plans[0]).system
    drawn_mw = plan["load", "p_mw"].clip(lower=0).sum().sum() + system.fixed_mw.clip(0).sum()
    served_mwh = float(drawn_mw * system.horizon.step_h * chooser.weights[0])
    return operated_cost(chooser, design) - design.choice.cost, served_mwh - design.choice.served_mwh


def comparison(chooser: Chooser, design: Design) -> pd.DataFrame:
    """All on the periods that the design was chosen on. A row is NaN where the load cannot be served so."""
    plain, others = without_islanding(chooser.options), dict[str, Choice | None]()
    with part("comparing", 0.9, 0.95), held_warnings():
        if plain is not chooser.options:
            # Where islanding has added nothing to the program, solving it again could differ only within the gap.
            binds = design.choice.has_island_runs or design.choice.misses or chooser.options.covers_islanding
            binds |= bool(chooser.options.rules(FrequencyLimits))
            others[NO_ISLANDING] = None
            with suppress(*UNSOLVED):
                others[NO_ISLANDING] = chooser.chosen(plain, design.spans) if binds else design.choice
        # The cheapest design often buys nothing.
        known = [
            choice for choice in (others or {DESIGN: design.choice}).values() if choice and not choice.counts.any()
        ]
        nothing = known[0] if known else None
        with suppress(*UNSOLVED):
            nothing = nothing or chooser.with_nothing_built(plain, design.spans)
    options = {NOTHING: nothing, **others, DESIGN: design.choice}
    errors = _errors(chooser, design)
    table = pd.DataFrame([_figures(chooser, choice, nothing, *errors) for choice in options.values()], list(options))
    table["ok"] = [bool(choice and not choice.misses) for choice in options.values()]
    table.loc[DESIGN, "ok"] = design.ok
    return table.rename_axis("option")


def curve(chooser: Chooser, design: Design, hours: list[float], plain_cost: float) -> pd.DataFrame:
    """By hours of ride-through: the design, and what it costs."""
    options, rows, cost_error = chooser.options, {}, _errors(chooser, design)[0]
    others = [rule for rule in options.reserve if not isinstance(rule, RideThrough)]
    with part("the curve", 0.95), held_warnings():
        for own_h in counted(sorted(set(hours)), "point"):
            choice, ok = (design.choice, design.ok) if own_h == options.ride_through_h else (None, False)
            with suppress(*UNSOLVED):
                if choice is None:
                    asked = replace(options, reserve=[*others, RideThrough(own_h, options.transition)])
                    choice = screened(chooser, asked, design.failed).choice
                    ok = not choice.misses
            counts = np.full(len(chooser.capital), np.nan) if choice is None else choice.counts
            cost = np.nan if choice is None else choice.cost + cost_error
            rows[own_h] = {f"units.{name}": count for name, count in zip(chooser.site.names, counts, strict=True)}
            rows[own_h] |= {"investment": chooser.capital @ counts, "yearly_cost": cost}
            rows[own_h] |= {"resilience_cost": cost - plain_cost, "ok": ok}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("hours")


def _figures(
    chooser: Chooser, choice: Choice | None, nothing: Choice | None, cost_error: float, load_error_mwh: float
) -> dict[str, float]:
    names = ["investment", "yearly_cost", "net_present_cost", "cost_per_mwh", "payback_years"]
    if choice is None:
        return dict.fromkeys(names, np.nan)
    investment, brief = float(chooser.capital @ choice.counts), chooser.brief
    running = choice.costs.drop(["capital", "replacement", "salvage"]).sum()
    saved = np.nan if nothing is None else nothing.cost - running
    pays = saved > RELATIVE_TOLERANCE * abs(running)
    payback = np.nan if not investment or nothing is None else investment / saved if pays else np.inf
    cost, served_mwh = choice.cost + cost_error, choice.served_mwh + load_error_mwh
    present = cost / recovery_factor(brief.interest, brief.years)
    per_mwh = cost / served_mwh if served_mwh > 0 else np.nan
    return dict(zip(names, (investment, cost, present, per_mwh, payback), strict=True))
