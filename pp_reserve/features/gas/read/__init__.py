"""The gas network, through pandapipes."""

from __future__ import annotations

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.hooks import ReadHooks
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.features.gas.read.pipe_flow import with_gas
from pp_reserve.system.options import Options
from pp_reserve.system.system import System


def _read(net: Net, profiles: Profiles, options: Options, system: System, findings: Findings) -> System | None:
    return None if options.gas is None else with_gas(system, options.gas, bool(options.ride_through_h))


HOOKS = ReadHooks(from_system=_read)
