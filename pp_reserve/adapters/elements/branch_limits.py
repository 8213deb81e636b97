"""Checking the columns that rate a branch in MVA and limit the angle across it."""

from __future__ import annotations

from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.network.branches import ANGLE_BAND, BY_POWER, END_SHUNTS, WITH_ANGLES, WITH_POWER
from pp_reserve.adapters.profiles.align import Profiles


def check_branch_limits(net: Net, profiles: Profiles, findings: Findings) -> None:
    for name in WITH_POWER:
        given = {*net[name].columns, *(column for table, column in profiles.frames if table == name)}
        if given.isdisjoint((BY_POWER, *ANGLE_BAND, *END_SHUNTS)):
            continue
        table = Table(net, name, profiles, findings)
        table.used[:] = True  # those out of service are converted too
        table.flag(BY_POWER, False)
        for column in END_SHUNTS if name == "trafo" else ():
            table.value(column)
        if name in WITH_ANGLES:
            low, high = (table.series(column, low=-360, high=360) for column in ANGLE_BAND)
            message = "{:g} is above the maximum of {:g}"
            table.refuse(low > high, ANGLE_BAND[0], message, "Correct one of them", low, high)
