"""A plan's gas supply as files."""

from __future__ import annotations

import numpy as np

from pp_reserve.adapters.net_files.read import net_text
from pp_reserve.features.gas.data import Gas
from pp_reserve.features.gas.read.pipe_flow import PipeFlow
from pp_reserve.results.stage import Files
from pp_reserve.system.stored import Record, to_record
from pp_reserve.system.system import System
from pp_reserve.text import csv_text


def gas_files(system: System) -> tuple[Record, Files]:
    if not (gas := system.feature(Gas)):
        return None, {}
    assert isinstance(gas.pressures, PipeFlow)
    supply, demands = gas.pressures.supply, gas.pressures.demands
    record = {
        "units": {
            name: {key: to_record(value) for key, value in unit.items()} for name, unit in supply.named_units().items()
        },
        "min_p_bar": [[to_record(gas.junctions[at]), float(gas.min_p_bar[at])] for at in np.flatnonzero(gas.stated)],
        "heating_value_kwh_per_kg": supply.heating_value_kwh_per_kg,
        "demand": bool(demands.shape[1]),
    }
    files = {"inputs/gas.json": net_text(supply.gas_net)}
    if demands.shape[1]:
        files["inputs/gas_demand.csv"] = csv_text(demands.iloc[gas.demand_of_step].set_axis(system.horizon.times))
    return record, files
