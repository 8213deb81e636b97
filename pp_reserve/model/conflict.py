"""The limits that together rule out every plan, and of which none can be spared: an irreducible infeasible set."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Integers, Mask
from pp_reserve.model.operation import Operation
from pp_reserve.solver.matrices import Matrices

LEAST, MOST = "min_p_mw", "max_p_mw"
FINAL = "final_soc_percent (by default its soc_percent)"
# By block of variables: its group of elements, and what its lower and its upper bound stand for.
BOUNDS = {
    "unit_p_mw": ("units", LEAST, MOST),
    "unit_on": ("units", None, None),
    "unit_start": ("units", None, None),
    "unit_stop": ("units", None, None),
    "storage_charge_mw": ("storage", None, MOST),
    "storage_discharge_mw": ("storage", None, LEAST),
    "storage_e_mwh": ("storage", "min_e_mwh", "max_e_mwh"),
    "load_p_mw": ("loads", LEAST, MOST),
    "tie_p_mw": ("ties", LEAST, MOST),
    "tie_export_mw": ("ties", None, LEAST),
}
# By block of rows: what it stands for at its element.
ROWS = {
    "unit_minimum": LEAST,
    "unit_footroom": LEAST,
    "unit_headroom": MOST,
    "unit_maximum": MOST,
    "unit_ramp_up": "ramp_up_mw_per_min",
    "unit_ramp_down": "ramp_down_mw_per_min",
    "unit_min_up": "min_up_h",
    "unit_min_down": "min_down_h",
    "storage_ramp": "ramp_up_mw_per_min or ramp_down_mw_per_min",
    "storage_swing_up": LEAST,
    "storage_swing_down": MOST,
    "storage_room": "max_e_mwh",
    "storage_stock": "min_e_mwh",
    "tie_footroom": LEAST,
    "tie_headroom": MOST,
    "tie_swing": "variability contract",
}
# By block of variables: what its entries in a unit's maximum stand for.
CAPS = {"unit_start": "startup_p_mw", "unit_stop": "shutdown_p_mw"}
# Blocks of rows that belong to no element.
SHARED = {
    "power_flow": "the power flow (it sets the losses and each slack's share)",
    "extension": "the constraints added by extend",
}
IMPLIED = -2  # in place of a limit, for rows that follow from others and are always lifted
BAND = "the balance at the edges of the info-gap band"


class Limit(NamedTuple):
    element: int  # -1 for none
    words: str


@dataclass(frozen=True, eq=False)
class Limits:
    """For each lower bound, upper bound, row and entry: the place of its limit in `known`, or -1; and its step."""

    known: list[Limit]
    places: list[Integers]
    steps: list[Integers]

    @classmethod
    def of(cls, op: Operation) -> Limits:
        program, storage = op.program, op.system.storage
        known: dict[Limit, int] = {}
        element, step, lower, upper, cap = np.full((5, len(program.cost)), -1)

        def places(elements: Integers, words: str) -> Integers:
            own, inverse = np.unique(elements, return_inverse=True)
            return np.array([known.setdefault(Limit(int(one), words), len(known)) for one in own], int)[inverse]

        for name, (first, where) in program.masks.items():
            # A later block of a name is a contingency's, which may fail; but the band's edges keep the ties' limits.
            at_edge = name.startswith("tie_") and where.shape == op.system.ties.available.shape
            if (kind := _kind(name) if at_edge and op.options.alpha is not None else name) not in BOUNDS:
                continue
            group, *words = BOUNDS[kind]
            own = first + np.arange(where.sum())
            step[own], member = np.nonzero(where)
            element[own] = member + op.system.columns(group).start
            for side, text in zip((lower, upper), words, strict=True):
                if text:
                    side[own] = places(element[own], text)
            if name in CAPS:
                cap[own] = places(element[own], CAPS[name])
            if name == "storage_e_mwh":
                is_fixed = np.isnan(storage.final_price_per_mwh) & ~np.isnan(storage.final_e_mwh)
                last = own[(step[own] == len(where) - 1) & is_fixed[member]]
                lower[last] = upper[last] = places(element[last], FINAL)

        row_places, row_steps, entry_places, entry_steps = [], [], [], []
        for name, rows in program.rows.items():
            row_of_entry = np.repeat(np.arange(len(rows.counts)), rows.counts)
            owner, latest, found = np.full((3, len(rows.counts)), -1)
            np.maximum.at(owner, row_of_entry, element[rows.columns])
            np.maximum.at(latest, row_of_entry, step[rows.columns])
            kind = _kind(name)
            if kind in ROWS:
                found[owner >= 0] = places(owner[owner >= 0], ROWS[kind])
            elif kind in op.system.constrained_columns:
                found = places(owner, kind)
            elif kind in SHARED:
                found = places(found, SHARED[kind])
            elif kind in ("unit_trajectory", "curve_range_sum"):
                found[:] = IMPLIED
            elif kind == "balance" and rows.ids is not op.balance.ids and op.options.alpha is not None:
                found = places(found, BAND)
                if len(found) == op.system.live.sum():
                    latest = np.nonzero(op.system.live)[0]
            row_places.append(found)
            row_steps.append(latest)
            entry_places.append(np.where(kind == "unit_maximum", cap[rows.columns], -1))
            entry_steps.append(step[rows.columns])
        return cls(
            list(known),
            [lower, upper, np.concatenate(row_places), np.concatenate(entry_places)],
            [step, step, np.concatenate(row_steps), np.concatenate(entry_steps)],
        )

    def only(self, problem: Matrices, kept: Iterable[Limit], last_step: float = np.inf) -> Matrices:
        """The problem with all other limits lifted, and these too after the last step."""
        chosen = set(kept)
        holds: Mask = np.array([limit in chosen for limit in self.known] + [False, True])  # IMPLIED, and -1
        lower, upper, rows, entries = (
            holds[place] & ((step <= last_step) | (place == -1))
            for place, step in zip(self.places, self.steps, strict=True)
        )
        return replace(
            problem,
            lower=np.where(lower, problem.lower, -np.inf),
            upper=np.where(upper, problem.upper, np.inf),
            rows=replace(
                problem.rows,
                values=np.where(entries, problem.rows.values, 0.0),
                lower=np.where(rows, problem.rows.lower, -np.inf),
                upper=np.where(rows, problem.rows.upper, np.inf),
            ),
        )


def _kind(name: str) -> str:
    """A block's name without the number that makes it unique."""
    return re.sub(r"_\d+$", "", name)


def conflict(limits: list[Limit], can_hold: Callable[[list[Limit]], bool]) -> list[Limit]:
    """Of limits that cannot all hold, a set that needs each of its members. By halving, as in Junker's QuickXplain."""

    def needed(given: list[Limit], open_ones: list[Limit], has_grown: bool) -> list[Limit]:
        if not open_ones or (has_grown and not can_hold(given)):
            return []
        if len(open_ones) == 1:
            return open_ones
        first, second = open_ones[: len(open_ones) // 2], open_ones[len(open_ones) // 2 :]
        of_second = needed(given + first, second, True)
        return needed(given + of_second, first, bool(of_second)) + of_second

    return needed([], limits, True)
