"""The checker's rules in words: what is wrong, in which unit, and what would mend it."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from pp_reserve.text import counted_steps, when


class Wording(NamedTuple):
    sentence: str = ""  # for the report; by default "The rule on ... is broken"
    unit: str | None = "MW"  # of a violation's amount; None where that has no meaning
    remedy: str = ""


MORE_RESPONSE = "add inertia or a grid-forming battery, or let load drop sooner"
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
    "dark": Wording(
        "Critical load goes dark",
        remedy="give that part a second feed or a grid-forming source, or leave the branch out of BranchOutages",
    ),
    "energy_balance": Wording(unit="MWh"),
    "energy_limit": Wording(
        unit="MWh", remedy="its power does not keep it there: change its charge or its power, or ease the limit"
    ),
    "final_energy": Wording("Storage misses its final charge", "MWh"),
    "frequency_collapse": Wording(
        "An island would collapse in its first seconds", None, "frequency_response(plan) gives the cause"
    ),
    "frequency_deviation": Wording("The frequency would stray beyond its limit", "Hz", MORE_RESPONSE),
    "frequency_rocof": Wording("The frequency would change too fast", "Hz/s", MORE_RESPONSE),
    "frequency_settled": Wording("The frequency would settle beyond its limit", "Hz", "add headroom, or lower a droop"),
    "gas_flow": Wording("The gas flow does not converge", None),
    "gas_pressure": Wording("Gas pressure is below its limit", "bar"),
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
    "tap_controller": Wording(
        "A controller would move a tap elsewhere", "positions", 'widen its dead band, or use taps="scheduled"'
    ),
    "tap_hunting": Wording(
        "The controllers do not come to rest", None, "make each dead band wider than one step of its tap or shunt"
    ),
    "tap_position": Wording("A tap is at no position that it has", "positions"),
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
    "outage_": " after a branch trips",
    "ride_through_": " during ride-through",
}
STANDBY_REMEDY = '; a set that must start first needs RideThrough(hours, transition="interrupted")'


def wording(rule: str) -> Wording:
    """With the sentence filled in, and its case added."""
    prefix = next((prefix for prefix in CASES if rule.startswith(prefix)), "")
    kind = rule.removeprefix(prefix)
    found = WORDINGS.get(kind, Wording())
    sentence = found.sentence or f"The rule on {kind.replace('_', ' ')} is broken"
    remedy = found.remedy + STANDBY_REMEDY * (rule == "island_grid_forming")
    return Wording(sentence + CASES.get(prefix, ""), found.unit, remedy)


def reasons(violations: pd.DataFrame, in_kw: bool = False) -> list[str]:
    """One line for each broken rule, with its worst case."""
    lines = []
    for rule, rows in violations.groupby("rule", sort=False):
        worst, (_, unit, remedy) = rows.loc[rows["amount"].idxmax()], wording(str(rule))
        size = worst["amount"]
        if in_kw and unit and unit.startswith("M"):
            size, unit = 1000 * size, f"k{unit[1:]}"
        case = f"{worst['element']}{f' by {size:.4g} {unit}' if unit else ''} at {when(worst['time'])}"
        advice = f" ({remedy})" if remedy else ""
        lines.append(f"{rule} is missed in {counted_steps(rows['time'].nunique())}; worst: {case}{advice}")
    return lines
