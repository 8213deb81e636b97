"""What each of pandapower's tables is to a plan."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.arrays import Floats, Mask

FIXED_POWER = ("motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen")
# An island drops what is beyond their `critical_share`.
DROPPABLE = ("motor", "asymmetric_load")
TIER_COLUMNS = ("priority", "max_interruption_s")
PASSIVE = ("line", "trafo", "trafo3w", "impedance", "dcline", "switch", "shunt")
CONVERTERS = ("vsc", "vsc_stacked", "b2b_vsc")
FACTS = ("svc", "tcsc", "ssc", *CONVERTERS)
# They reach the AC side through the converters, whose power flow is runpp's own.
DC_SIDE = ("bus_dc", "line_dc", "load_dc", "source_dc")
COSTS = ("poly_cost", "pwl_cost")
# A plain runpp does not use them either.
UNSOLVED = ("vsc_bipolar", "bi_vsc")
NO_SAY = ("controller", "group", "measurement", *UNSOLVED)


def in_service(net: Net, table: str) -> Mask:
    if table in CONVERTERS[1:] and table in net:  # runpp takes no notice of their in_service
        return np.ones(len(net[table]), dtype=bool)
    return net[table].in_service.to_numpy(dtype=bool) if table in net else np.zeros(0, dtype=bool)


def column_of(frame: pd.DataFrame, name: str) -> Floats:
    return frame[name].to_numpy(dtype=float, na_value=np.nan) if name in frame else np.full(len(frame), np.nan)
