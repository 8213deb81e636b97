"""The data on inertia, droop and damping."""

from __future__ import annotations

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.hooks import Column, ReadHooks
from pp_reserve.adapters.net_tables import DROPPABLE
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.adapters.read import Inputs
from pp_reserve.features.frequency.read.dynamics import HIGHEST, SOURCES, for_frequency
from pp_reserve.features.frequency.rule import FrequencyLimits
from pp_reserve.system.options import Options
from pp_reserve.system.system import System


def _read(net: Net, profiles: Profiles, options: Options, system: System, findings: Findings) -> System | None:
    return for_frequency(Inputs(net, profiles, options, system), findings) if options.rules(FrequencyLimits) else None


HOOKS = ReadHooks(
    columns=[
        *(Column(name, SOURCES) for name in HIGHEST),
        Column("typical_dynamics", SOURCES, is_text=True),
        Column("frequency_damping", ("load",)),
        Column("drop_delay_s", ("load", *DROPPABLE)),
    ],
    from_system=_read,
)
