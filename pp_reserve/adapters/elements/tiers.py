"""The columns `priority` and `max_interruption_s` of loads, motors and asymmetric loads."""

from __future__ import annotations

import numpy as np

from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.net_tables import DROPPABLE, TIER_COLUMNS
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.arrays import Array, Floats
from pp_reserve.system.tiers import FIRST, Tiers

LAST = 1_000_000


def read_tiers(loads: Table, critical_share: Floats, profiles: Profiles) -> Tiers | None:
    net, findings = loads.net, loads.findings
    loads.static.update(TIER_COLUMNS)
    if not any(
        column in net[name] and net[name][column].notna().any()
        for name in ("load", *DROPPABLE)
        for column in TIER_COLUMNS
    ):
        return None
    parts = [_columns(loads, critical_share)]
    for table in (Table(net, name, profiles, findings) for name in DROPPABLE if len(net[name])):
        parts.append(_columns(table, np.nan_to_num(table.series("critical_share"), nan=1.0)))
    return Tiers(*map(np.concatenate, zip(*parts, strict=True)))


def _columns(table: Table, critical_share: Floats) -> tuple[Array, ...]:
    priority = table.value("priority", FIRST, low=FIRST, high=LAST)
    remedy = f"Give {FIRST} to what is served first, then {FIRST + 1}, and so on"
    table.refuse(priority % 1 != 0, "priority", "{:g} is no whole number", remedy, priority)
    return (
        table.each(table.name).astype(object),
        table.frame.index.to_numpy(dtype=object),
        table.net.bus.index.get_indexer(table.frame["bus"]),
        priority.astype(int),
        table.value("max_interruption_s", low=0),
        (table.available & (critical_share > 0)).any(axis=0),
    )
