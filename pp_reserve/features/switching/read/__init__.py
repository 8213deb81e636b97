"""Operable switches and damaged branches."""

from __future__ import annotations

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.hooks import Column, ReadHooks
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.features.switching.read.blocks import MAY_BE_DAMAGED, has_switching, read_switches
from pp_reserve.system.options import Options
from pp_reserve.system.system import System


def _read(net: Net, profiles: Profiles, options: Options, system: System, findings: Findings) -> System | None:
    if not has_switching(net):
        return None
    switches = read_switches(net, profiles, findings)
    return system.with_feature(switches) if len(switches) or switches.damaged.any() else None


HOOKS = ReadHooks(
    columns=[Column("operable", ("switch",)), Column("move_cost", ("switch",)), Column("damaged", MAY_BE_DAMAGED)],
    from_system=_read,
)
