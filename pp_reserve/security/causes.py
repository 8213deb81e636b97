"""Why a step is not ready for islanding, in plain words."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Labels, Mask
from pp_reserve.check.island_runs import judge_states
from pp_reserve.errors import listed
from pp_reserve.measures.power_unit import power_unit
from pp_reserve.physics.islands.runs import Ending
from pp_reserve.physics.islands.simulation import Attempts
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.pickup import LONGEST_INTERRUPTION_H, latest_h
from pp_reserve.system.islands.subintervals import INSTANT_H
from pp_reserve.system.system import System
from pp_reserve.system.tiers import Tiers
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.text import duration_words

ENDINGS = {
    Ending.EMPTY: "the storage runs empty",
    Ending.FULL: "the storage is full and nothing can absorb the surplus",
    Ending.NO_FUEL: "the fuel runs out",
    Ending.DARK: "nothing that forms a grid is running, or can start in time and take the load",
    Ending.SHORT: "there is too little power",
    Ending.SURPLUS: "nothing can absorb the surplus",
    Ending.NETWORK: "a voltage, a loading or a rating would be beyond its limit",
}
RUN_RULES = {
    "ride_through_loading": "{} would be overloaded",
    "ride_through_angle": "the angle across {} would be beyond its limit",
    "ride_through_voltage": "the voltage at {} would be beyond its limit",
    "ride_through_reactive_limit": "{} would be beyond its reactive limit",
    "ride_through_apparent_power": "{} would be beyond its sn_mva",
    "ride_through_power_flow": "the power flow does not converge",
}
FLOW_RULES = (
    "power_flow",
    "loading",
    "angle",
    "voltage",
    "gas_flow",
    "gas_pressure",
    "reserve",
    "apparent_power",
    "reactive_limit",
)


def power_words(system: System, mw: float) -> str:
    unit, per_mw = power_unit(system)
    return f"{mw * per_mw:.4g} {unit}"


def _worst(violations: pd.DataFrame, rules: Iterable[str], by: str) -> pd.DataFrame:
    """For each value in the column `by`: the largest violation of the first of these rules that is broken."""
    rank = violations["rule"].map({rule: place for place, rule in enumerate(rules)})
    return violations.assign(rank=rank).sort_values(["rank", "amount"], ascending=[True, False]).drop_duplicates(by)


def flow_causes(system: System, violations: pd.DataFrame, vm_pu: Floats, loading: Floats) -> list[str]:
    """By step, the worst violation of the islands' power flow."""
    causes = [""] * len(system.horizon)
    if violations.empty:
        return causes
    buses, branches = [f"bus.{bus}" for bus in system.network.buses], system.network.branch_names
    worst = _worst(violations, [f"island_{rule}" for rule in FLOW_RULES], "time")
    for rule, time, element, amount, _ in worst.itertuples(index=False):
        step, name = system.horizon.position(time), system.names.in_words(element)
        if rule == "island_power_flow":
            causes[step] = "the island's power flow does not converge"
        elif rule == "island_loading":
            percent = loading[step, branches.index(element)]
            causes[step] = f"{name} at {percent:.{0 if amount > 1 else 2}f} %"
        elif rule == "island_voltage" and element in buses:
            causes[step] = f"{name} at {vm_pu[step, buses.index(element)]:.{3 if amount > 1e-3 else 5}f} p.u."
        elif rule == "island_gas_flow":
            causes[step] = "the gas network cannot deliver the reserve: its pipe flow does not converge"
        elif rule == "island_gas_pressure":
            causes[step] = f"gas pressure at {name} is {amount:.3g} bar below its minimum"
        elif rule == "island_reserve":
            causes[step] = f"with the island's losses, {name} must go {power_words(system, amount)} beyond its reserve"
        elif rule == "island_apparent_power":
            causes[step] = f"{name} is {power_words(system, amount).replace('W', 'VA')} beyond its sn_mva"
        elif rule == "island_reactive_limit":
            causes[step] = f"{name} is {power_words(system, amount).replace('W', 'var')} beyond its reactive limit"
        else:
            causes[step] = f"{name} breaks its {rule.removeprefix('island_').replace('_', ' ')} limit"
    return causes


def run_causes(run: IslandRun, found: Attempts, scale_mw: float) -> Labels:
    """By start: why its run ends, with the limit of the network or the criterion that its last state breaks."""
    causes, last = np.array([ENDINGS.get(ending, "") for ending in found.ending], dtype=object), found.runs.last
    if (rows := np.flatnonzero(found.ending == Ending.NETWORK)).size:
        broken = judge_states(run, found.runs.states, np.unique(last[rows]), RELATIVE_TOLERANCE * scale_mw)
        worst = _worst(broken[broken["rule"].isin(RUN_RULES)], RUN_RULES, "state")
        words = {
            own.state: RUN_RULES[own.rule].format(run.islands.names.in_words(own.element)) for own in worst.itertuples()
        }
        causes[rows] = [words.get(state, ENDINGS[Ending.NETWORK]) for state in last[rows]]
    rows = np.flatnonzero(found.ending == Ending.CRITERION)
    causes[rows] = [finding.cause for finding in found.runs.states.finding[last[rows]]]
    return causes


def never_dark_words(system: System) -> str:
    """What leads the cause of a first instant that only such load needs."""
    tiers = system.feature(Tiers)
    assert tiers is not None
    return f"{_rows_in_words(system, tiers, tiers.is_never_dark)} may not be dark at all, but "


def too_late_words(system: System, found: Attempts) -> Labels:
    """By start, for a run that ends before a unit has started: the load that could not wait for it."""
    words, tiers, units = np.full(len(found.hours), "", dtype=object), system.feature(Tiers), system.units
    if not tiers:
        return words
    end_h, delay_h, back_h = found.runs.edges_h[:, 0] + found.hours, units.startup_time_min / 60, latest_h(system)
    waited_for = units.committable & (system.islanded.zone[:, : len(units)] >= 0).any(axis=0)
    waited_for &= delay_h <= LONGEST_INTERRUPTION_H
    lacks = ~found.lasts & (found.hours >= 0) & ~np.isin(found.ending, (Ending.SURPLUS, Ending.FULL, Ending.CRITERION))
    is_dark = found.ending == Ending.DARK
    lacks &= end_h < delay_h.max(initial=0, where=waited_for) - INSTANT_H
    for own_h, dark in set(zip(end_h[lacks], is_dark[lacks], strict=True)):
        if not (later := waited_for & (delay_h > own_h + INSTANT_H) & (units.grid_forming | ~dark)).any():
            continue
        unit = np.where(later, delay_h, np.inf).argmin()
        if (is_back := tiers.is_critical & (back_h <= own_h + INSTANT_H) & (tiers.max_interruption_s >= 0)).any():
            limit_s = tiers.max_interruption_s[is_back].max()
            named = _rows_in_words(system, tiers, is_back & (tiers.max_interruption_s == limit_s))
            words[lacks & (end_h == own_h) & (is_dark == dark)] = (
                f"; max_interruption_s lets {named} be dark for only {duration_words(limit_s / 3600)}, and "
                f"{system.names.in_words(units.names[unit])} needs {duration_words(delay_h[unit])} to start"
            )
    return words


def _rows_in_words(system: System, tiers: Tiers, rows: Mask) -> str:
    return listed(map(system.names.of, tiers.table[rows], tiers.index[rows]), 3)
