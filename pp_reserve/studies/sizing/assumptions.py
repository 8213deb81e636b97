"""What a design and its figures rest on, in words."""

from __future__ import annotations

import re

import numpy as np

from pp_reserve.errors import listed
from pp_reserve.studies.rolling import LONGEST_WHOLE_H
from pp_reserve.studies.sizing.choice import Chooser
from pp_reserve.studies.sizing.search import Design
from pp_reserve.system.billing import is_monthly
from pp_reserve.system.candidates import POWER_FACTOR, Candidate
from pp_reserve.text import duration_words, when


def assumptions(chooser: Chooser, design: Design) -> list[str]:
    brief = chooser.brief
    found = [
        f"{100 * brief.interest:g} % real interest over {brief.years:g} years, with every year alike: "
        "no change in prices, no ageing, no tax and no subsidy.",
        _scaling(chooser, design),
        *["A year has twelve monthly peak charges, shared among the months of the profiles."]
        * is_monthly(chooser.largest[0].system.ties),
        *[f"Every load is {100 * brief.load_growth:+g} % on its profile."] * bool(brief.load_growth),
        *[f"At most {brief.budget or 0:,.0f} may be spent at the start."] * (brief.budget is not None),
    ]
    found += [
        _priced(name, one, brief.years) for name, one in zip(chooser.site.names, chooser.site.candidates, strict=True)
    ]
    found.append("Operation knows the load, the weather and the prices ahead. Outages themselves are given no cost.")
    return [
        *found,
        "Payback sets the yearly saving against doing nothing, after upkeep, beside the investment and replacements.",
    ]


def of_other_seasons(chooser: Chooser) -> list[str]:
    """For what is not judged."""
    short = chooser.hours < 360 * 24 and chooser.brief.scenarios is None
    return [f"The rest of the year: the design is sized and tried on {_span(chooser.hours)} of profiles only."] * short


def _scaling(chooser: Chooser, design: Design) -> str:
    span, times, step_h = _span(chooser.hours), chooser.each[0].horizon.times, chooser.each[0].horizon.step_h
    if len(chooser.weights) > 1:
        often = listed((f"{weight:.3g}" for weight in chooser.weights), 12)
        return f"A year is {len(chooser.weights)} scenarios of {span} each, which occur {often} times."
    lead = f"A year is {chooser.weights[0]:.4g} times the {span} of the profiles."
    lead = f"The year is the {span} of the profiles." if chooser.weights[0] == 1 else lead
    if not design.spans:
        return lead
    days = [
        f"{re.sub(r' ..:..$', '', when(times[one.first]))} ({one.weight * one.length * step_h / 24:.3g})"
        for one in design.spans
    ]
    added = (
        f" {len(design.failed)} of them are there as the hardest for the design, or as those that set a peak."
        * bool(design.failed)
    )
    windows = ", a week at a time" * (chooser.options.horizon is None and chooser.hours > LONGEST_WHOLE_H)
    return (
        f"{lead} Costs are estimated on {len(days)} real days, each with the number of days that it stands for: "
        f"{', '.join(days)}.{added} The design, and the net as it is, were then scheduled through every step{windows}."
    )


def _span(hours: float) -> str:
    return f"{hours / 24:g} days" if hours >= 48 and hours % 24 == 0 else duration_words(hours)


def _priced(name: str, candidate: Candidate, years: float) -> str:
    sizes = [
        f"{1000 * size:,g} {unit}" for size, unit in ((candidate.unit_mw, "kW"), (candidate.unit_mwh, "kWh")) if size
    ]
    text = f"A unit of {name} has {' and '.join(sizes)}, costs {candidate.capital:,g}"
    text += f" and {candidate.upkeep:,g} a year" * bool(candidate.upkeep)
    text += f", and lasts {candidate.life_years or years:g} years."
    if candidate.kind == "generator":
        runs = "only in an island" if candidate.columns.get("standby_only") else "at all times"
        text += f" It runs {runs}, with no least output, and is rated for a power factor of {POWER_FACTOR}."
        if (stock := candidate.columns.get("fuel_stock")) and not candidate.columns.get("tank"):
            text += f" It comes with a tank that holds {stock:,g}."
    if percent := candidate.columns.get("self_discharge_percent_per_day"):
        text += f" It loses {percent:g} % of its energy a day."
    elif candidate.kind == "battery" and not any(column.startswith("efficiency") for column in candidate.columns):
        text += " It has no losses, since no efficiency is given."
    if withdrawal_mw := candidate.columns.get("withdrawal_mw"):
        text += f" {1000 * withdrawal_mw:,g} kW are withdrawn from it at all times."
    return text


def of_cheaper_designs(chooser: Chooser, design: Design) -> list[str]:
    """With the AC network the search can settle on a design before its bound has come close."""
    choice = design.choice
    if not max(0.01, chooser.options.gap) < choice.gap < np.inf:
        return []
    return [
        f"Whether a cheaper design exists: one that saves up to {choice.gap * abs(choice.cost):,.0f} a year is not "
        "ruled out. Try others with min_units and max_units."
    ]


def of_larger_designs(chooser: Chooser, design: Design) -> list[str]:
    return [
        f"Whether more of {name} would pay: its purchase stopped at max_units, which is {count}."
        for name, one, count in zip(chooser.site.names, chooser.site.candidates, design.choice.counts, strict=True)
        if count == one.max_units != one.min_units
    ]
