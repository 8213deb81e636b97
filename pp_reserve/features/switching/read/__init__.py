"""Operable switches and damaged branches."""

from __future__ import annotations

from dataclasses import replace

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.hooks import Column, ReadHooks
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.features.switching.read.blocks import MAY_BE_DAMAGED, has_switching, read_switches
from pp_reserve.system.options import Options
from pp_reserve.system.system import System


def _read(net: Net, profiles: Profiles, options: Options, system: System, findings: Findings) -> System | None:
    if not (is_scheduled := options.switching == "scheduled") and not has_switching(net):
        return None
    switches = replace(read_switches(net, profiles, findings), is_scheduled=is_scheduled)
    return system.with_feature(switches) if is_scheduled or len(switches) or switches.damaged.any() else None


HOOKS = ReadHooks(
    columns=[
        *(Column(name, ("switch",)) for name in ("operable", "move_cost")),
        Column("damaged", MAY_BE_DAMAGED),
        *(Column(name, ("load",)) for name in ("cold_load_factor", "cold_load_min")),
    ],
    from_system=_read,
)
