"""The checker's rules for damage, and for switches that a plan sets."""

from __future__ import annotations

import networkx as nx
import numpy as np

from pp_reserve.arrays import Mask
from pp_reserve.check.hooks import CheckHooks, Wording
from pp_reserve.check.violations import Violations
from pp_reserve.features.switching.data import Switches
from pp_reserve.features.switching.measures import CLOSED, closed_table
from pp_reserve.measures.tables import Tables
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System

WORDINGS = {
    "damaged": Wording(
        "A damaged branch has supply", None, "open its switches, take it out of service, or call restore"
    ),
    "radial": Wording("A switch closes a ring, or joins two ext_grids", None),
}


def _check_plan(system: System, options: Options, dispatch: Dispatch, tables: Tables, found: Violations) -> None:
    if (switches := system.feature(Switches)) is None:
        return
    table, network = closed_table(system, switches), system.network
    if switches.is_scheduled and CLOSED in tables:
        # The plan's power flows are those of the states that it was made with.
        stated = tables[CLOSED].reindex_like(table).astype(float)
        differs = np.nan_to_num(np.abs(stated.to_numpy() - table.to_numpy()), nan=1.0)
        found.add("stale_result", differs, [f"switch.{index}" for index in table.columns], tolerance=0.5)
        table = stated > 0.5
    tied = np.zeros((len(table), switches.blocks + 1), dtype=bool)
    step, tie = np.nonzero(system.ties.available)
    tied[step, switches.block_of_bus[system.ties.bus[tie]]] = True
    closed = table[switches.index].to_numpy(dtype=bool)
    cases = np.column_stack([network.state_of_step, closed, tied])
    _, first, case = np.unique(cases, axis=0, return_index=True, return_inverse=True)
    fed, rings = [], []
    for step in first:
        part = switches.parts(closed[step])
        live = np.isin(part, part[switches.block_of_bus[network.zone_of_bus[network.state_of_step[step]] >= 0]])
        fed.append([live[switches.block_of_branch[place]] for place in switches.damaged_branches])
        rings.append(_closes_a_ring(switches, closed[step] & live[switches.sides[:, 0]], tied[step]))
    names = [f"{name}.{index}" for name, index in switches.damaged_branches]
    found.add("damaged", 1.0 * np.array(fed)[case.ravel()], names, tolerance=0.5)
    if switches.is_scheduled:
        found.add(
            "radial", 1.0 * np.array(rings)[case.ravel()], [f"switch.{own}" for own in switches.index], tolerance=0.5
        )


def _closes_a_ring(switches: Switches, closed: Mask, tied: Mask) -> Mask:
    """By switch. The ext_grids are joined beyond the net."""
    joined, found = nx.utils.UnionFind(), np.zeros(len(switches), dtype=bool)
    joined.union(*np.flatnonzero(tied).tolist())
    for switch in np.flatnonzero(closed):
        near, far = switches.sides[switch].tolist()
        found[switch] = joined[near] == joined[far]
        joined.union(near, far)
    return found


HOOKS = CheckHooks(plan=_check_plan, wordings=WORDINGS)
