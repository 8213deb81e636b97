"""The checker's rules for single phases, judged on a three-phase power flow of the set points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
import pandas as pd

from pp_reserve.arrays import Array, Floats, Labels
from pp_reserve.physics.phases.flow import PhaseFlow, phase_flow
from pp_reserve.system.names import Names
from pp_reserve.system.phases import PHASES, Phasing
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from pp_reserve.system.voltage_control import references
from pp_reserve.text import duration_words

MOST_CELLS = 200_000
FIGURES = ["min_vm_pu", "max_vm_pu", "loading_percent", "unbalance_percent", "former_percent"]
# A case goes by the first rule that it breaks.
WORDS = {
    "phase_neutral": "the uneven elements at {element} have no earthed neutral to return their current",
    "phase_power_flow": "the three-phase power flow does not converge",
    "phase_loading": "phase {phase} of {element} is at {value:.1f} %, above {limit:g} %",
    "phase_rating": "phase {phase} of {element} is at {value:.1f} % of its third of the rating",
    "phase_voltage": "phase {phase} of {element} is at {value:.4f} p.u., beyond {limit:g} p.u.",
    "phase_unbalance": "the voltage unbalance at {element} is {value:.2f} %, above {limit:g} %",
}
VIOLATIONS = {"rule": str, "case": int, "element": str, "amount": float, "phase": str, "value": float, "limit": float}
VIOLATIONS |= {"after_h": float}  # in an island's run


@dataclass(frozen=True, eq=False)
class ByPhase:
    """By case."""

    figures: Floats  # case x FIGURES
    violations: pd.DataFrame  # the worst element of each rule
    flows: Sequence[PhaseFlow] = ()  # of one chunk of cases after the other, if they were asked for
    former_room_mw: Floats = field(default_factory=lambda: np.empty((0, 0)))  # as in `PhaseFlow`
    overloaded: frozenset[str] = frozenset()  # every branch that is, in any case
    names: Names = field(default_factory=Names)

    @property
    def causes(self) -> Labels:
        """Empty where every rule holds."""
        found = np.full(len(self.figures), "", dtype=object)
        for row in self.violations.drop_duplicates("case").to_dict("records"):
            words = WORDS[row["rule"]].format(**row | {"element": self.names.in_words(row["element"])})
            found[row["case"]] = f"after {duration_words(row['after_h'])} " * (row["after_h"] > 0) + words
        return found


def no_violations() -> pd.DataFrame:
    return pd.DataFrame(columns=list(VIOLATIONS)).astype(VIOLATIONS)


def worst_of(figures: Floats) -> Floats:
    """From row x case x FIGURES to row x FIGURES."""
    side = np.array([-1 if name.startswith("min") else 1 for name in FIGURES])
    return side * np.fmax.reduce(side * figures, axis=1, initial=np.nan)


def judge_phases(system: System, phasing: Phasing, dispatch: Dispatch, keep_flows: bool = False) -> ByPhase:
    """Each step of the system is a case."""
    cases, size = len(system.horizon), max(MOST_CELLS // (len(system.network.buses) + len(system.elements)), 1)
    figures, violations, flows = [np.empty((0, len(FIGURES)))], [], []
    room_mw = np.full((cases, len(system.elements)), np.nan)
    overloaded = np.zeros(len(names := system.network.branch_names), dtype=bool)
    for first in range(0, cases, size):
        chunk = np.arange(first, min(first + size, cases))
        own, planned = system.at(chunk), dispatch.take(chunk)
        flow = phase_flow(own, phasing, planned)
        highest = (flow.vm_pu, flow.loading_percent, flow.unbalance_percent, flow.former_percent)
        figures.append(np.column_stack([-_highest(-flow.vm_pu), *map(_highest, highest)]))
        violations += [(rule, first + case, *rest, 0) for rule, case, *rest in _violations(own, phasing, planned, flow)]
        flows += [flow] * keep_flows
        room_mw[chunk] = flow.former_room_mw
        limit = own.network.by_step("max_loading_percent")[..., None] + LOADING_TOLERANCE_PERCENT
        overloaded |= (flow.loading_percent > limit).any(axis=(0, 2))
    table = pd.DataFrame(violations, columns=list(VIOLATIONS)).astype(VIOLATIONS)
    return ByPhase(np.vstack(figures), table, flows, room_mw, frozenset(compress(names, overloaded)), system.names)


def _highest(values: Floats) -> Floats:
    return np.fmax.reduce(values.reshape(len(values), -1), axis=1, initial=np.nan)


def _violations(system: System, phasing: Phasing, dispatch: Dispatch, flow: PhaseFlow) -> list[tuple]:
    network, elements, found = system.network, system.elements, list[tuple]()
    buses = [f"bus.{index}" for index in network.buses]

    def add(rule: str, values: Array, limit: Array, names: list[str], tolerance: float, side: int = 1) -> None:
        by_phase = np.atleast_3d(values)
        limit = np.broadcast_to(limit, by_phase.shape[:2])
        excess = np.nan_to_num(side * (by_phase - limit[..., None]))
        for case in np.flatnonzero((excess > tolerance).any(axis=(1, 2))):
            place, number = np.unravel_index(excess[case].argmax(), excess.shape[1:])
            phase, worst = PHASES[number] if values.ndim == 3 else "", (case, place, number)
            found.append((rule, case, names[place], excess[worst], phase, by_phase[worst], limit[case, place]))

    low, high = network.by_step("bus_vm_min_pu"), network.by_step("bus_vm_max_pu")
    runs = (dispatch.on > 0.5) | references(system, dispatch.on)
    np.fmax.at(low.T, elements.bus, np.where(runs, elements.vm_min_pu, np.nan).T)
    np.fmin.at(high.T, elements.bus, np.where(runs, elements.vm_max_pu, np.nan).T)
    grids = [phasing.grids[state] for state in network.state_of_step]
    unbalance = np.array([grid.max_unbalance_percent if grid else np.full(len(buses), np.inf) for grid in grids])
    loading, percent = network.by_step("max_loading_percent"), LOADING_TOLERANCE_PERCENT
    add("phase_neutral", 1.0 * flow.unearthed, np.zeros(1), buses, 0.5)
    add("phase_power_flow", 1.0 * ~(flow.converged | flow.unearthed.any(axis=1))[:, None], np.zeros(1), ["net"], 0.5)
    add("phase_loading", flow.loading_percent, loading, network.branch_names, percent)
    add("phase_rating", flow.former_percent, np.full(1, 100.0), elements.names, percent)
    add("phase_voltage", flow.vm_pu, low, buses, VOLTAGE_TOLERANCE_PU, side=-1)
    add("phase_voltage", flow.vm_pu, high, buses, VOLTAGE_TOLERANCE_PU)
    add("phase_unbalance", flow.unbalance_percent, unbalance, buses, 100 * VOLTAGE_TOLERANCE_PU)
    return found
