"""The tap changers of a net, and its controllers."""

from __future__ import annotations

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.hooks import Column, ReadHooks
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.features.taps.read.changers import TapNetworks, read_changers
from pp_reserve.system.options import Options
from pp_reserve.system.system import POSITION, System


def _read(net: Net, profiles: Profiles, options: Options, system: System, findings: Findings) -> System | None:
    if options.taps == "fixed" or not (
        changers := read_changers(net, profiles, system.network, options.taps, findings)
    ):
        return None
    return system.with_feature(TapNetworks(net, system.network, changers, options))


HOOKS = ReadHooks(columns=[Column(name, tuple(POSITION)) for name in ("move_cost", "controllable")], from_system=_read)
