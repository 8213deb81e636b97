"""A plan in a few lines of text."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.check.reasons import event_words, reasons
from pp_reserve.errors import listed
from pp_reserve.measures.sufficiency import sufficiency_table
from pp_reserve.measures.tables import fuel_table
from pp_reserve.measures.uncovered import uncovered_trips, unused_renewables
from pp_reserve.measures.unset_limits import beyond_usual
from pp_reserve.report.hooks import report_hooks
from pp_reserve.report.phase_words import uneven_phases
from pp_reserve.report.plan_view import PlanView
from pp_reserve.report.products import sales_not_judged, sales_words
from pp_reserve.security.not_judged import FOLLOWS_THE_FORECAST, of_any_outage
from pp_reserve.system.horizon import HOUR, duration
from pp_reserve.system.islands.pickup import interruptions_h
from pp_reserve.system.rules.branch_outages import BranchOutages
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.system.tiers import Tiers
from pp_reserve.system.transfers import Transfers
from pp_reserve.system.trips import parts_of
from pp_reserve.text import counted_steps, duration_words, when


def summary(view: PlanView, proven: str, costs: pd.Series, violations: pd.DataFrame) -> str:
    lines = {
        "Cost": _cost(costs),
        "Energy": _energy(view),
        "Fuel": _fuel(view),
        "Reserve": _reserve(view),
        "Sold": f"\n{'':15}".join(sales_words(view)),
        "Weakest step": _weakest_step(view),
        "Voltage": _voltage(view),
        "Loading": _loading(view),
        "Outages": _outages(view, violations),
        **{label: text for own in report_hooks() for label, text in own.summary(view).items()},
        "Windows": _windows(view),
        "Not judged": f"\n{'':15}".join(not_judged(view)),
        "Verdict": _verdict(view, violations),
    }
    steps = f"{counted_steps(len(view.times))} of {duration_words(view.system.horizon.step_h)}"
    head = f"Plan for {steps} from {when(view.times[0])}: {proven}"
    return "\n".join([head, *(f"  {name:<13}{text}" for name, text in lines.items() if text)])


def proof(status: str, gap: float, losses_earn: bool = False) -> str:
    """What the search has shown of the cost. Where losses earn money, their tangents are no bound."""
    words = status.replace("not_proven", "not proven optimal")
    if gap >= 1:
        return f"{words}, with no useful bound on the least cost"
    return f"{words}, gap {gap:.2%}" + " among similar plans, since some prices are negative" * losses_earn


def _cost(costs: pd.Series) -> str:
    parts = ", ".join(f"{kind} {cost:,.2f}" for kind, cost in costs.items() if abs(cost) >= 0.005)
    return f"{costs.sum(skipna=False):,.2f}" + f" ({parts})" * bool(parts)


def _energy(view: PlanView) -> str:
    """Both sides of the balance, and what stands outside it."""
    per_mw = view.system.horizon.step_h * view.per_mw

    def energy(*tables: str, column: str = "p_mw", sign: int = 1) -> float:
        return sum(np.nansum((sign * view.tables[table, column].to_numpy()).clip(0)) for table in tables) * per_mw

    fixed_mw = view.system.fixed_mw * view.system.live
    lost = view.tables["zone", "loss_mw"].sum().sum() * per_mw if ("zone", "loss_mw") in view.tables else 0.0
    supply = {
        "generated": energy("gen", "sgen") + energy("load", sign=-1) - fixed_mw.clip(None, 0).sum() * per_mw,
        "imported": energy("ext_grid"),
        "discharged": energy("storage", sign=-1),
        "from other elements": max(-lost, 0),
    }
    use = {
        "load": energy("load") + energy("gen", "sgen", sign=-1) + fixed_mw.clip(0).sum() * per_mw,
        "exported": energy("ext_grid", sign=-1),
        "charged": energy("storage"),
        "lost": max(lost, 0),
    }
    outside = {"curtailed": energy("sgen", column="curtailed_mw"), "shed": energy("load", column="shed_mw")}
    digits = 1 if max(supply.values()) >= 100 else 2

    def terms(flows: dict[str, float]) -> list[str]:
        return [f"{name} {value:,.{digits}f}" for name, value in flows.items() if round(value, digits)]

    sides = [" + ".join(terms(side)) or "0" for side in (supply, use)]
    # Only a plan that misses its balance has sides that differ.
    sign = (
        "=" if abs(sum(supply.values()) - sum(use.values())) < max(10**-digits, 1e-3 * sum(use.values())) else "against"
    )
    return f"{sides[0]} {sign} {sides[1]} {view.unit}h" + "".join(f"; {term} {view.unit}h" for term in terms(outside))


def _fuel(view: PlanView) -> str:
    """By unit, since one may burn litres and another cubic metres."""
    burnt = fuel_table(view.system, view.dispatch).sum()
    burnt = burnt[burnt > 0].sort_values(ascending=False, kind="stable")
    names = view.names.each(burnt.index)
    return listed([f"{amount:,.1f} by {name}" for name, amount in zip(names, burnt, strict=True)], 6)


def _reserve(view: PlanView) -> str:
    if view.internals.inputs.followed:  # a dispatch holds none
        return ""
    held = {"up": view.dispatch.reserve_up_mw, "down": view.dispatch.reserve_down_mw}
    totals = {side: mw.sum(axis=1) * view.per_mw for side, mw in held.items()}
    return ", ".join(f"{side} {total.min():,.1f} to {total.max():,.1f} {view.unit}" for side, total in totals.items())


def _weakest_step(view: PlanView) -> str:
    system, options = view.system, view.options
    if view.internals.inputs.followed:
        return ""
    if options.rules(ChanceReserve) and system.elements.sigma_mw.any():
        asked = dict.fromkeys(["normal", *(condition.event.name for condition in options.conditions(system))])
        chance = sufficiency_table(system, options, view.dispatch)[list(asked)]
        time, event = chance.min(axis=1).idxmin(), chance.min().idxmin()
        said = view.names.in_words(event_words(event))
        return f"{_step(time)}, where reserve suffices with {chance.at[time, event]:.2%} ({said})"
    up = view.dispatch.reserve_up_mw.sum(axis=1) * view.per_mw
    return f"{_step(view.times[up.argmin()])}, with {up.min():,.1f} {view.unit} of up reserve"


def _step(time: object) -> str:
    """After a label that has the word already."""
    return when(time).replace("step", "number")


def _voltage(view: PlanView) -> str:
    vm_pu = view.tables.get(("bus", "vm_pu"))
    if vm_pu is None or not vm_pu.notna().any(axis=None):
        return ""
    low, high = vm_pu.min(), vm_pu.max()
    lowest, highest = view.name("bus", low.idxmin()), view.name("bus", high.idxmax())
    return f"{low.min():.4f} p.u. ({lowest}) to {high.max():.4f} p.u. ({highest})"


def _loading(view: PlanView) -> str:
    loadings = {
        (table, index): percent
        for table in view.system.network.branches
        if (table, "loading_percent") in view.tables
        for index, percent in view.tables[table, "loading_percent"].max().items()
        if not np.isnan(percent)
    }
    highest = max(loadings, key=lambda name: loadings[name], default=None)
    return "" if highest is None else f"at most {loadings[highest]:.1f} % ({view.name(*highest)})"


def _outages(view: PlanView, violations: pd.DataFrame) -> str:
    if not view.options.rules(BranchOutages) or not (parts := parts_of(view.system, view.options)):
        return ""
    places = violations["element"][violations["rule"].str.startswith("outage_")]
    failing = places.str.extract(r"outage of (\w+\.-?\d+)")[0].unique() if len(places) else []
    count, loads = len({part.branch for part in parts}), view.system.loads
    text = (
        f"{count - len(failing)} of {count} are covered in every step"
        + f"; not {listed(view.names.each(failing), 5)}" * bool(len(failing))
    )
    if ties := dict.fromkeys(view.names.of("switch", one.switch) for part in parts for one in part.closed):
        text += f"; load is transferred by closing {listed(ties, 3)}"
    lost = np.any([part.buses[loads.bus] for part in parts if not part.flown.all()] or [loads.bus < 0], axis=0)
    dark = [view.name("load", index) for index in loads.index[lost & loads.available.any(axis=0)]]
    return text + f"; {listed(dark, 3)} would go dark" * bool(dark) + ". See plan.outages"


def _windows(view: PlanView) -> str:
    length, ahead = duration("horizon", view.options.horizon), duration("lookahead", view.options.lookahead, zero=True)
    if length is None or length / HOUR >= len(view.times) * view.system.horizon.step_h:
        return ""
    looking = f", each looking {duration_words(ahead / HOUR)} further" if ahead else ""
    return f"{duration_words(length / HOUR)} at a time{looking}; the gap is theirs, and one solve of the whole may cost less"


def not_judged(view: PlanView) -> list[str]:
    """What a plan's own verdict leaves open."""
    followed = view.internals.inputs.followed
    found = ["The plan's rules: a dispatch spends reserve, and is not held to them."] * bool(
        followed and followed.reserve
    )
    if followed and view.system.off_grid.any():
        found.append(
            "Whether an island serves its critical load, and within any max_interruption_s: load that is shed is only "
            "a cost, and a unit's start takes whole steps. islanding_readiness judges both."
        )
    if view.options.rules(BranchOutages):
        found.append(
            "The time before reserve arrives after a branch trips: overloads, protection, and the frequency of a part "
            "that is cut off. Nor forecast errors on top of a trip, or how long such a part lasts."
        )
    if view.system.feature(Transfers) and not followed:
        found.append("The transfer of load: its units are taken to be back with it, and its cold load is left out.")
    if view.options.reserve and (columns := view.system.constrained_columns):
        found.append(f"Whether {listed(columns)} would hold with reserve deployed.")
    if hours := view.options.ride_through_h:
        dark_h = interruptions_h(view.system, hours)[-1] if view.options.transition == "interrupted" else None
        tiers, is_held = view.system.feature(Tiers), view.options.holds_first_instant(view.system)
        if tiers and tiers.is_never_dark.any() and not is_held:
            found.append('The first instant for load whose max_interruption_s is 0: it needs network="ac".')
        elif view.options.network != "ac" and dark_h is None:
            found.append(
                'An island\'s first instant, its losses and its network: RideThrough needs network="ac" for them.'
            )
        found += [
            gap.text for gap in (*of_any_outage(view.internals, view.system, hours, True, dark_h), FOLLOWS_THE_FORECAST)
        ]
    return (
        _untracked_storage(view)
        + uneven_phases(view)
        + found
        + uncovered_trips(view.system, view.options, view.dispatch)
        + sales_not_judged(view)
        + [text for own in report_hooks() for text in own.not_judged(view)]
    )


def _untracked_storage(view: PlanView) -> list[str]:
    storage = view.system.storage
    runs = np.nan_to_num(storage.p_set_mw * storage.available).any(axis=0)
    untracked = storage.index[np.isnan(storage.initial_e_mwh) & np.isnan(storage.stated_e_mwh) & runs]
    return [f"Whether {view.names.listed('storage', untracked, 3)} has the energy for its given power."] * bool(
        len(untracked)
    )


def _verdict(view: PlanView, violations: pd.DataFrame) -> str:
    if missed := reasons(violations, view.names, view.unit == "kW"):
        missed += unused_renewables(view.system, view.options, view.dispatch)
    text = "\n".join(["NOT OK", *(f"  - {reason}" for reason in missed)]) if missed else "OK, every requirement is met"
    if unusual := beyond_usual(view.system, view.tables):
        text += "\n  Beyond" if missed else ", but beyond"
        text += "\n".join([" the usual limits, where the net sets none:", *(f"  - {line}" for line in unusual)])
    return text
