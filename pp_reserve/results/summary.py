"""A plan in a few lines of text."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_reserve.errors import listed
from pp_reserve.results.tables import dispatch_of
from pp_reserve.results.unset_limits import beyond_usual
from pp_reserve.system.chance_reserve import ChanceReserve
from pp_reserve.system.system import System
from pp_reserve.text import when

if TYPE_CHECKING:
    from pp_reserve.results.plan import Plan

# What the amount of a violation is measured in, where that is not MW.
UNITS = {
    "voltage": "p.u.",
    "set_point": "p.u.",
    "loading": "percentage points",
    "reactive_limit": "Mvar",
    "apparent_power": "MVA",
    "gas_pressure": "bar",
    "min_up": "h",
    "min_down": "h",
    "energy_balance": "MWh",
    "energy_limit": "MWh",
    "final_energy": "MWh",
}
NO_AMOUNT = (
    "availability",
    "commitment_step",
    "power_flow",
    "missing_value",
    "stale_result",
    "grid_forming",
    "state",
    "gas_flow",
)
REMEDIES = {
    "grid_forming": "it takes a running gen, or grid_forming=True on an sgen or on a storage that is not empty",
    "power_flow": "it diverges: see whether runpp solves the net at that load, or use network='dc'",
    "voltage": "move a tap, give units a range of Q, let power be curtailed or shed, or widen the bus's limits",
    "loading": "let power be curtailed or shed behind it, or raise its max_loading_percent",
    "energy_limit": "its power does not keep it there: change its charge or its power, or ease the limit",
    "apparent_power": "raise its sn_mva, or add a source of reactive power",
    "reactive_limit": "widen min_q_mvar and max_q_mvar, or add a source of reactive power",
}
STANDBY_REMEDY = '; a set that must start first needs RideThrough(hours, transition="interrupted")'


def power_unit(system: System) -> tuple[str, float]:
    """kW for a small net, MW for the rest, and how many of them make a MW."""
    return ("kW", 1000.0) if system.scale_mw < 2 else ("MW", 1.0)


def reasons(violations: pd.DataFrame, in_kw: bool = False) -> list[str]:
    """One line for each broken rule, with its worst case."""
    lines = []
    for rule, rows in violations.groupby("rule", sort=False):
        worst, steps = rows.loc[rows["amount"].idxmax()], rows["time"].nunique()
        kind = (
            str(rule)
            .removeprefix("island_")
            .removeprefix("edge_")
            .removeprefix("deployed_")
            .removeprefix("ride_through_")
        )
        size, unit = worst["amount"], UNITS.get(kind, "MW")
        size, unit = (1000 * size, f"k{unit[1:]}") if in_kw and unit.startswith("M") else (size, unit)
        amount = "" if kind in NO_AMOUNT else f" by {size:.4g} {unit}"
        count = f"{steps} step{'s' if steps > 1 else ''}"
        lines.append(f"{rule} is missed in {count}; worst: {worst['element']}{amount} at {when(worst['time'])}")
        if kind in REMEDIES:
            may_wait = rule == "island_grid_forming"
            lines[-1] += f" ({REMEDIES[kind]}{STANDBY_REMEDY * may_wait})"
    return lines


def summary(plan: Plan, system: System) -> str:
    (unit, per_mw), step_h, d = power_unit(system), system.horizon.step_h, dispatch_of(system, plan.tables)
    lines = {"Cost": f"{plan.cost:,.2f}"}
    if parts := ", ".join(f"{kind} {cost:,.2f}" for kind, cost in plan.costs.items() if abs(cost) >= 0.005):
        lines["Cost"] += f" ({parts})"

    def energy(*tables: str, column: str = "p_mw", sign: int = 1) -> float:
        return sum((sign * plan[table, column].to_numpy()).clip(0).sum() for table in tables) * step_h * per_mw

    flows = {
        "load": energy("load"),
        "generated": energy("gen", "sgen"),
        "imported": energy("ext_grid"),
        "exported": energy("ext_grid", sign=-1),
        "curtailed": energy("sgen", column="curtailed_mw"),
        "shed": energy("load", column="shed_mw"),
        "lost": energy("zone", column="loss_mw") if ("zone", "loss_mw") in plan else 0.0,
    }
    lines["Energy"] = ", ".join(f"{name} {value:,.1f}" for name, value in flows.items() if value >= 0.05) or "0"
    lines["Energy"] += f" {unit}h"

    up, down = d.reserve_up_mw.sum(axis=1) * per_mw, d.reserve_down_mw.sum(axis=1) * per_mw
    lines["Reserve"] = (
        f"up {up.min():,.1f} to {up.max():,.1f} {unit}, down {down.min():,.1f} to {down.max():,.1f} {unit}"
    )
    lines["Weakest step"] = f"{when(plan.times[up.argmin()])}, with {up.min():,.1f} {unit} of up reserve"
    if any(isinstance(rule, ChanceReserve) for rule in plan._options.reserve) and system.elements.sigma_mw.any():
        asked = list(dict.fromkeys(["normal", *(c.event.name for c in plan._options.conditions(system))]))
        chance = plan.sufficiency[asked]
        time, condition = chance.min(axis=1).idxmin(), chance.min().idxmin()
        lines["Weakest step"] = (
            f"{when(time)}, where reserve suffices with {chance.at[time, condition]:.2%} ({condition})"
        )
    if ("bus", "vm_pu") in plan and plan["bus", "vm_pu"].notna().any(axis=None):
        vm_pu = plan["bus", "vm_pu"]
        low, high = vm_pu.min(), vm_pu.max()
        lines["Voltage"] = f"{low.min():.4f} p.u. (bus {low.idxmin()}) to {high.max():.4f} p.u. (bus {high.idxmax()})"
    loadings = {
        f"{table} {index}": percent
        for table in system.network.branches
        if (table, "loading_percent") in plan
        for index, percent in plan[table, "loading_percent"].max().items()
        if not np.isnan(percent)
    }
    if loadings:
        highest = max(loadings, key=lambda name: loadings[name])
        lines["Loading"] = f"at most {loadings[highest]:.1f} % ({highest})"
    if system.gas:
        p_bar = plan["junction", "deployed_p_bar"].min()[system.gas.stated].dropna()
        lines["Gas"] = (
            f"at least {p_bar.min():.4f} bar with reserve deployed (junction {p_bar.idxmin()})"
            if len(p_bar)
            else "no flow"
        )
    s = system.storage
    if (
        untracked := np.isnan(s.initial_e_mwh)
        & np.isnan(s.stated_e_mwh)
        & np.nan_to_num(s.p_set_mw * s.available).any(axis=0)
    ).any():
        lines["Not judged"] = f"whether storage {listed(s.index[untracked], 3)} has the energy for its given power"
    missed = reasons(plan.check(), unit == "kW")
    lines["Verdict"] = (
        "\n".join(["NOT OK", *(f"  - {reason}" for reason in missed)]) if missed else "OK, every requirement is met"
    )

    if unusual := beyond_usual(system, plan.tables):
        lead = (
            "Beyond the usual limits, where the net sets none:"
            if missed
            else "but beyond the usual limits, where the net sets none:"
        )
        lines["Verdict"] += "\n".join([f"\n  {lead}" if missed else f", {lead}", *(f"  - {text}" for text in unusual)])
    steps = f"{len(plan.times)} step{'s' if len(plan.times) > 1 else ''} of {step_h * 60:g} min"
    head = f"Plan for {steps} from {when(plan.times[0])}: {plan.status}, gap {plan.gap:.2%}"
    return "\n".join([head, *(f"  {name:<13}{text}" for name, text in lines.items())])
