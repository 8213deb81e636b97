"""A plan's requirements in plain words."""

from __future__ import annotations

from typing import Any

from pp_reserve.results.plan import Plan
from pp_reserve.results.summary import power_unit
from pp_reserve.system.bounded_reserve import BoundedReserve
from pp_reserve.system.chance_reserve import ChanceReserve
from pp_reserve.system.fixed_reserve import FixedReserve
from pp_reserve.system.info_gap import InfoGapReserve
from pp_reserve.system.ride_through import RideThrough

PROOFS = {
    "ac": "Checked independently of the optimisation, with an AC power flow of every step.",
    "dc": "Checked independently of the optimisation, with a DC power flow of every step. Voltages are not checked.",
    "none": "Checked independently of the optimisation. Voltages and loadings are not checked.",
}
INDICES = {
    "fopp": "Tie flow off its plan (FOPP)",
    "lnsp": "Load not supplied (LNSP)",
    "pnup": "Power not used (PNUP)",
}
# A page has room for longer labels than a terminal.
LABELS = {"For the mean": "Planning for the mean instead", "Operated": "Yearly cost when operated"}


def joined(parts: list[str]) -> str:
    mark = ";" if any("," in part or " and " in part for part in parts[:-1]) else ","
    return parts[0] if len(parts) == 1 else f"{f'{mark} '.join(parts[:-1])}{mark * (len(parts) > 2)} and {parts[-1]}"


def requirements(plan: Plan) -> list[str]:
    options, (unit, per_mw) = plan._options, power_unit(plan._system)

    def power(mw: float) -> str:
        return f"{mw * per_mw:g} {unit}"

    def words(rule: Any) -> str:
        if isinstance(rule, FixedReserve):
            up = [power(rule.up_mw)] * bool(rule.up_mw) + [f"{100 * rule.load_share:g} % of the load"] * bool(
                rule.load_share
            )
            parts = [f"up reserve of {' plus '.join(up)}"] * bool(up) + [
                f"down reserve of {power(rule.down_mw)}"
            ] * bool(rule.down_mw)
            return ", ".join(parts + ["cover for the outage of any unit"] * rule.largest_unit) or "no reserve"
        if isinstance(rule, ChanceReserve):
            events = ["forecast error", *["any unit's outage"] * rule.outages, *["islanding"] * rule.islanding]
            return f"reserve for {joined(events)} with a probability of {100 * rule.probability:g} %"
        if isinstance(rule, RideThrough):
            return f"critical load served through {rule.hours:g} h of islanding" + ", after an interruption" * (
                rule.transition == "interrupted"
            )
        if isinstance(rule, InfoGapReserve):
            return (
                f"limits and islanding reserve that hold with renewables ±{100 * rule.alpha:.3g} % off their forecast"
            )
        return "reserve at the dispatch layer's lower boundary" if isinstance(rule, BoundedReserve) else repr(rule)

    found = ["every element's limits", *map(words, options.reserve)]
    found += {"ac": ["the net's voltage and loading limits"], "dc": ["the net's loading limits"], "none": []}[
        options.network
    ]
    if options.contract and options.contract.penalty is None:
        found.append("the contract's band on tie swings")
    return found + ["gas pressures with reserve deployed"] * bool(options.gas)
