"""How each contingency would be run, as tables for the checker. Their columns name the elements, as in "gen.3".

The first level of each index is the number of the step.
"""

from __future__ import annotations

import pandas as pd

from pp_reserve.arrays import Floats, Mask
from pp_reserve.physics.deliverability import Known
from pp_reserve.physics.deployment import Cases
from pp_reserve.physics.islands.evidence import Evidence
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.system import Dispatch, System

SET_POINTS = ("p_mw", "q_mvar", "vm_pu")
CASE_LEVELS = ["step", "case"]


def step_evidence(system: System, table: str, columns: dict[str, Floats]) -> Evidence:
    return {
        (table, name): pd.DataFrame(values + 0.0, columns=system.elements.names) for name, values in columns.items()
    }


def deployment_evidence(system: System, served: list[tuple[Cases, Dispatch, Mask]], islanding: bool) -> Evidence:
    """The islands at the forecast for every step, and the other cases only where they are marked.

    The checker finds the rest again by the rules of dispatch.
    """
    island, keys, rows = Dispatch.unknown(system.zone.shape), [], []
    for cases, dispatch, marked in served:
        if (cases.label == ISLANDING.name).all():
            island.put(cases.step, dispatch)
        elif marked.any():
            keys += cases[marked].keys
            rows.append(dispatch.take(marked))
    found = step_evidence(system, "island", {name: getattr(island, name) for name in SET_POINTS}) if islanding else {}
    return found | case_evidence(system, "deployed", keys, rows)


def case_evidence(system: System, table: str, keys: list[tuple[int, str]], rows: list[Dispatch]) -> Evidence:
    if not rows:
        return {}
    index, whole = pd.MultiIndex.from_tuples(keys, names=CASE_LEVELS), Dispatch.stacked(rows)
    return {
        (table, name): pd.DataFrame(getattr(whole, name) + 0.0, index, system.elements.names) for name in SET_POINTS
    }


def known_deployments(system: System, tables: Evidence) -> Known:
    """A look-up of cases in a plan's tables."""

    def known(cases: Cases) -> Dispatch:
        found = Dispatch.unknown(cases.error_mw.shape)
        for name in SET_POINTS:
            if (cases.label == ISLANDING.name).all() and ("island", name) in tables:
                getattr(found, name)[:] = tables["island", name].to_numpy(dtype=float)[cases.step]
            elif ("deployed", name) in tables:
                getattr(found, name)[:] = (
                    tables["deployed", name].reindex(pd.MultiIndex.from_tuples(cases.keys)).to_numpy(dtype=float)
                )
        return found

    return known
