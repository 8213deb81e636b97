"""Where a plan goes beyond the usual limits, which it may because the net sets none there."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.errors import warn
from pp_reserve.measures.tables import Tables
from pp_reserve.system.system import System
from pp_reserve.system.tolerances import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from pp_reserve.text import when

REMEDY = "Set the limits in the net, or pass default_limits=True"


def beyond_usual(system: System, tables: Tables) -> list[str]:
    """The worst low voltage, high voltage and loading, in words; and those after a branch trips."""
    found = _beyond(system, tables, "")
    if ("bus", "outage_min_vm_pu") in tables:
        found += [f"{line} after a branch trips" for line in _beyond(system, tables, "outage_")]
    return found


def _beyond(system: System, tables: Tables, prefix: str) -> list[str]:
    network = system.network
    found: list[str] = []
    if not network.grids:
        return found
    if prefix:
        network = replace(network, grids=tuple(grid and grid.with_outage_limits() for grid in network.grids))
    usual, times = network.with_usual_limits(), system.horizon.times
    frames = {table: tables.get((table, f"{prefix}loading_percent"), pd.DataFrame()) for table in network.branches}
    loading = np.hstack(
        [frames[step].reindex(times, columns=indices).to_numpy(float) for step, indices in network.branches.items()]
    )
    kinds = [
        ("max_loading_percent", 1, loading, network.branch_names, LOADING_TOLERANCE_PERCENT, "a loading of {:.1f} %")
    ]
    if ("bus", "vm_pu") in tables:
        buses = [f"bus.{index}" for index in network.buses]
        kinds += [
            (
                f"bus_vm_{name}_pu",
                side,
                vm_pu.to_numpy(dtype=float),
                buses,
                VOLTAGE_TOLERANCE_PU,
                "a voltage of {:.3f} p.u.",
            )
            for name, side in (("min", -1), ("max", 1))
            for vm_pu in [tables["bus", f"{prefix}{name}_vm_pu" if prefix else "vm_pu"]]
        ]
    for limit, side, values, names, tolerance, words in kinds:
        excess = np.nan_to_num(side * (values - usual.by_step(limit))) * np.isinf(network.by_step(limit))
        if excess.max(initial=0) > tolerance:
            step, place = np.unravel_index(excess.argmax(), excess.shape)
            found.append(
                f"{system.names.in_words(names[place])} has {words.format(values[step, place])} at {when(times[step])}"
            )
    return found


def warn_beyond_usual(system: System, tables: Tables) -> None:
    if found := beyond_usual(system, tables):
        warn(f"The plan goes beyond the usual limits where the net sets none: {'; '.join(found)}. {REMEDY}.")
