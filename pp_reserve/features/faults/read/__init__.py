"""The data on sources in a fault, on protection, and on motors at rest."""

from __future__ import annotations

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.hooks import Column, ReadHooks
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.features.faults.read.islands import read_faults, read_starts
from pp_reserve.features.faults.read.sources import OF_THE_GRID, SOURCES, gives_source_data
from pp_reserve.features.faults.read.typical import CONVERTER, GENSET
from pp_reserve.features.faults.rule import FaultClearing, MotorStarts
from pp_reserve.system.options import Options
from pp_reserve.system.system import System


def _read(net: Net, profiles: Profiles, options: Options, system: System, findings: Findings) -> System:
    for rule, read in ((FaultClearing, read_faults), (MotorStarts, read_starts)):
        if options.rules(rule):
            data, lacking = read(net, profiles, system)
            findings.problems += [problem for problem in lacking.problems if problem not in findings.problems]
            system = system.with_feature(data) if data else system
    return system


def _of_new_source(net: Net, table: str) -> dict[str, str]:
    return {"typical_faults": GENSET if table == "gen" else CONVERTER} if gives_source_data(net) else {}


HOOKS = ReadHooks(
    columns=[
        *(Column(name, SOURCES) for name in ("xds_pu", "k", "fault_time_s", "earthed")),
        Column("typical_faults", SOURCES, is_text=True),
        *(Column(name, ("ext_grid",)) for name in OF_THE_GRID),
        Column("endtemp_degree", ("line",)),
        Column("inrush_pu", ("trafo",)),
        Column("start_share", ("motor",)),
        Column("typical_start", ("motor",), is_text=True),
    ],
    from_system=_read,
    of_new_source=_of_new_source,
)
