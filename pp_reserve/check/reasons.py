"""The checker's rules in words: what is wrong, in which unit, and what would mend it."""

from __future__ import annotations

import re

import pandas as pd

from pp_reserve.check.hooks import Wording, check_hooks
from pp_reserve.system.names import KEY, Names
from pp_reserve.text import counted_steps, when

WORDINGS = {
    "angle": Wording(
        "The angle across a branch is outside its limits",
        "degrees",
        "let power be curtailed or shed behind it, or widen min_va_diff_degree and max_va_diff_degree",
    ),
    "apparent_power": Wording(
        "A machine or converter is beyond its rating", "MVA", "raise its sn_mva, or add a source of reactive power"
    ),
    "availability": Wording(unit=None),
    "boundary_down": Wording("Down reserve is below its lower boundary"),
    "boundary_up": Wording("Up reserve is below its lower boundary"),
    "commitment_step": Wording(unit=None),
    "contract": Wording("The tie swings beyond the contract's band"),
    "interruption": Wording("Load is dark for longer than its max_interruption_s", unit="s"),
    "dark": Wording(
        "Critical load goes dark",
        remedy="give that part a second feed or a grid-forming source, or leave the branch out of BranchOutages",
    ),
    "energy_balance": Wording(unit="MWh"),
    "energy_limit": Wording(
        unit="MWh", remedy="its power does not keep it there: change its charge or its power, or ease the limit"
    ),
    "final_energy": Wording("Storage misses its final charge", "MWh"),
    "grid_forming": Wording(
        "No grid-forming source is running",
        None,
        "it takes a running gen, or grid_forming=True on an sgen or on a storage that is not empty",
    ),
    "loading": Wording(
        "A branch is overloaded",
        "percentage points",
        "let power be curtailed or shed behind it, or raise its max_loading_percent",
    ),
    "min_down": Wording(unit="h"),
    "min_up": Wording(unit="h"),
    "missing_value": Wording(unit=None),
    "power_flow": Wording(
        "The power flow does not converge",
        None,
        "it diverges: see whether runpp solves the net at that load, or use network='dc'",
    ),
    "product_block": Wording("A bid changes within its block"),
    "product_connection": Wording("The connection has no room for a call of what is sold"),
    "product_energy": Wording("Storage lacks the energy or the room for a call of what it has sold", "MWh"),
    "product_held": Wording("What the elements hold differs from what is sold"),
    "product_holder": Wording("An element holds a product that it cannot offer"),
    "product_power": Wording(
        "An element has sold more than its power allows",
        remedy="it has less power to spare than it has sold, as a load or renewable does below its forecast",
    ),
    "product_response": Wording("An element cannot ramp in time for what it has sold"),
    "product_size": Wording("A bid is below its minimum, or between two increments"),
    "reactive_limit": Wording(
        "Reactive power is outside its limits",
        "Mvar",
        "widen min_q_mvar and max_q_mvar, or add a source of reactive power",
    ),
    "reserve": Wording("More than the reserve held is needed"),
    "reserve_down": Wording("Down reserve falls short"),
    "reserve_up": Wording("Up reserve falls short"),
    "ride_through": Wording(
        "Critical load would not be served through islanding",
        remedy="islanding_readiness(plan, hours) says whether power, stored energy or fuel is lacking",
    ),
    "set_point": Wording(unit="p.u."),
    "stale_result": Wording(unit=None),
    "state": Wording(unit=None, remedy="the run breaks off, as when its fuel ends; islanding_readiness says why"),
    "voltage": Wording(
        "Voltage is outside its limits",
        "p.u.",
        "move a tap, give units a range of Q, let power be curtailed or shed, or widen the bus's limits",
    ),
}
# A rule's name may begin with the case in which it was applied.
CASES = {
    "island_": " on islanding",
    "edge_": " at the edge of the renewables' band",
    "deployed_": " with reserve deployed",
    "called_": " when what is sold is called",
    "outage_": " after a branch trips",
    "ride_through_": " during ride-through",
}
STANDBY_REMEDY = '; a set that must start first needs RideThrough(hours, transition="interrupted")'


def wording(rule: str) -> Wording:
    """With the sentence filled in, and its case added."""
    prefix = next((prefix for prefix in CASES if rule.startswith(prefix)), "")
    kind = rule.removeprefix(prefix)
    found = next((own.wordings for own in check_hooks() if kind in own.wordings), WORDINGS).get(kind, Wording())
    sentence = found.sentence or f"The rule on {kind.replace('_', ' ')} is broken"
    remedy = found.remedy + STANDBY_REMEDY * (rule == "island_grid_forming")
    return Wording(sentence + CASES.get(prefix, ""), found.unit, remedy)


def place_words(rule: str, element: object, names: Names) -> str:
    """A violation's element, by its name. That of missing reserve is the event that it is for."""
    if rule not in ("reserve_up", "reserve_down"):
        return names.in_words(element)
    return names.in_words(event_words(str(element)))


def event_words(event: str) -> str:
    """As in "normal", "islanding" or "gen.2", perhaps with a zone after it."""
    return f"outage of {event}" if KEY.match(event) else re.sub(r"^normal\b", "normal operation", event)


def reasons(violations: pd.DataFrame, names: Names, in_kw: bool = False) -> list[str]:
    """One line for each broken rule, with its worst case."""
    lines = []
    for rule, rows in violations.groupby("rule", sort=False):
        worst, (_, unit, remedy) = rows.loc[rows["amount"].idxmax()], wording(str(rule))
        size = worst["amount"]
        if in_kw and unit and unit.startswith("M"):
            size, unit = 1000 * size, f"k{unit[1:]}"
        place = place_words(str(rule), worst["element"], names)
        case = f"{place}{f' by {size:.4g} {unit}' if unit else ''} at {when(worst['time'])}"
        advice = f" ({remedy})" if remedy else ""
        lines.append(f"{rule} is missed in {counted_steps(rows['time'].nunique())}; worst: {case}{advice}")
    return lines
