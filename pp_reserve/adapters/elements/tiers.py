"""The columns `priority` and `max_interruption_s` of loads, motors and asymmetric loads."""

from __future__ import annotations

import numpy as np

from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.net_tables import DROPPABLE, TIER_COLUMNS, in_service
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.arrays import Array, Floats
from pp_reserve.errors import bad_option, raise_any, warn
from pp_reserve.system.system import System
from pp_reserve.system.tiers import FIRST, Tiers

LAST = 1_000_000


def read_tiers(loads: Table, critical_share: Floats, profiles: Profiles) -> Tiers | None:
    """What the motors draw is left for `with_fixed_power`, which needs the network."""
    net, findings = loads.net, loads.findings
    loads.static.update(TIER_COLUMNS)
    if not any(net[name].filter(TIER_COLUMNS).notna().any(axis=None) for name in ("load", *DROPPABLE)):
        return None
    parts = [_columns(loads, critical_share)]
    for table in (Table(net, name, profiles, findings) for name in DROPPABLE if len(net[name])):
        parts.append(_columns(table, np.nan_to_num(table.series("critical_share"), nan=1.0)))
    name, index, bus, priority, limit_s, is_critical = map(np.concatenate, zip(*parts, strict=True))
    wards = [net[ward]["bus"][in_service(net, ward)] for ward in ("ward", "xward")]
    nothing, served = np.zeros((len(critical_share), 0), dtype=complex), np.ones(len(name), dtype=bool)
    has_ward = net.bus.index.isin(np.concatenate(wards))
    return Tiers(name, index, bus, priority, limit_s, is_critical, served, critical_share, nothing, has_ward)


def require_tier(system: System, priority: int) -> None:
    """With nothing to serve, any island would be ready."""
    tiers = system.feature(Tiers)
    if (
        tiers
        and not tiers.has_ward.any()
        and priority < (first := min(tiers.priority[tiers.can_be_critical], default=0))
    ):
        message = f"no critical load has a priority up to {priority}"
        raise_any([bad_option("priority", message, f"Give {first} or more, or set the loads' priority")])
    if not tiers:
        warn(f"priority={priority} has no effect, since no load has a priority. All critical load counts.")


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
