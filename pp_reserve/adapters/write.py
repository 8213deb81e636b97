"""A dispatch written into a pandapower net."""

from __future__ import annotations

import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData

from pp_reserve.adapters.characteristics import separate_characteristics
from pp_reserve.adapters.nets import STAND_IN, Net, add_row, fill_voltage_dependence, require_net, set_column
from pp_reserve.errors import Problem, raise_any
from pp_reserve.system.horizon import Horizon
from pp_reserve.system.system import TABLES, Dispatch, System
from pp_reserve.system.voltage_control import references

# "table.column" -> step x element index. Plain keys and frames, so that a net with our controller can be saved.
Settings = dict[str, pd.DataFrame]
FORMED = "formed_vm_pu"


def settings(system: System, dispatch: Dispatch) -> Settings:
    """Every value that a power flow needs. Elements that never take part are only put out of service."""
    elements, network = system.elements, system.network
    reference = references(system, dispatch.on)
    soc = np.full(dispatch.e_mwh.shape, np.nan)
    capacity = system.storage.capacity_mwh
    soc[:, system.columns("storage")] = 100 / np.where(capacity > 0, capacity, np.nan)
    powers = {"p_mw": dispatch.p_mw, "scaling": np.ones_like(soc)}
    converter = powers | {"q_mvar": dispatch.q_mvar}
    formed = {FORMED: np.where(reference, np.nan_to_num(dispatch.vm_pu, nan=1.0), np.nan)}
    by_table = {
        "gen": powers
        | {"vm_pu": np.where(np.isnan(dispatch.vm_pu), elements.vm_set_pu, dispatch.vm_pu), "slack": reference},
        "sgen": converter | formed,
        "storage": converter | formed | {"soc_percent": soc * dispatch.e_mwh},
        "load": converter,
        "ext_grid": {"vm_pu": np.where(np.isnan(dispatch.vm_pu), elements.vm_set_pu, dispatch.vm_pu)},
    }
    found = {}
    for table in TABLES:
        for column, values in (by_table[table] | {"in_service": (dispatch.on > 0.5) | reference}).items():
            takes_part = elements.available.any(axis=0) | (column == "in_service")
            chosen = (elements.table == table) & takes_part & ~np.isnan(values).all(axis=0)
            if chosen.any():
                found[f"{table}.{column}"] = pd.DataFrame(values[:, chosen], columns=list(elements.index[chosen]))
    for key in network.changes[0]:
        by_state = pd.DataFrame([changes[key] for changes in network.changes])
        found[".".join(key)] = by_state.iloc[network.state_of_step].reset_index(drop=True)
    return found


def require_elements(net: Net, values: Settings) -> None:
    """Refuse a net that the plan was not made for, before anything is written."""
    require_net(net)
    remedy = "Apply the plan to the net that it was made for"
    raise_any(
        Problem(table, None, index, "it is in the plan but not in this net", remedy)
        for key, frame in values.items()
        for table in [key.split(".")[0]]
        for index in frame.columns.difference(net[table].index)
    )


def write_step(net: Net, values: Settings, step: int) -> None:
    fill_voltage_dependence(net)
    stand_in = net.gen["name"].astype(str).str.startswith(STAND_IN)
    net.gen.loc[stand_in, "in_service"] = False
    for key, frame in values.items():
        table, column = key.split(".", 1)
        if column == FORMED:
            for index, vm_pu in frame.iloc[step].dropna().items():
                _form_grid(net, table, index, vm_pu)
        else:
            set_column(net[table], column, frame.iloc[step])
    separate_characteristics(net)


def _form_grid(net: Net, table: str, index: Hashable, vm_pu: float) -> None:
    """Only a gen can be a slack in pandapower, so one of 0 MW stands beside a converter that forms the grid."""
    name = f"{STAND_IN}{table} {index}"
    if not (net.gen["name"] == name).any():
        add_row(net, "gen", net[table].at[index, "bus"], p_mw=0.0, name=name, slack=True)
    net.gen.loc[net.gen["name"] == name, ["vm_pu", "in_service"]] = vm_pu, True


class PlanController(Controller):
    """Writes a plan's steps during run_timeseries. A time step is a label of the plan, or else a position."""

    def __init__(self, net: Net, values: Settings, horizon: Horizon) -> None:
        # It comes after the net's own controllers, so that a ConstControl cannot write over it.
        level, order = (max([0, *map(np.max, net.controller[column])]) for column in ("level", "order"))
        super().__init__(net, level=int(level), order=int(order) + 1, recycle=False)
        self.values = values
        self.step_of = {str(time): step for step, time in enumerate(horizon.times)}
        # run_timeseries asks this for the number of steps when it is given none.
        self.data_source = DFData(pd.DataFrame({"step": range(len(horizon))}))
        self.numbered_from = 0 if isinstance(horizon.times, pd.DatetimeIndex) else int(horizon.times[0])

    def time_step(self, net: Net, time: Any) -> None:
        steps = len(self.step_of)
        if isinstance(time, numbers.Integral) and 0 <= int(time) < steps and not 0 < self.numbered_from < steps:
            step = int(time)
        elif str(time) in self.step_of:
            step = self.step_of[str(time)]
        else:
            remedy = "Pass time_steps=plan.times to run_timeseries"
            raise_any([Problem("options", "time_steps", None, f"{time} is no step of the plan", remedy)])
        write_step(net, self.values, step)

    def set_recycle(self, net: Net) -> None:
        """Never recycle: a recycled power flow misses changes of in_service."""

    def is_converged(self, net: Net) -> bool:
        return True


def add_controller(net: Net, values: Settings, horizon: Horizon) -> None:
    """One controller for the whole plan, in place of an earlier plan's."""
    earlier = [index for index, found in net.controller.object.items() if isinstance(found, PlanController)]
    net.controller.drop(earlier, inplace=True)
    # The stand-in slacks must exist before an OutputWriter sizes its tables.
    for key, frame in values.items():
        for index in frame.columns if key.endswith(FORMED) else ():
            _form_grid(net, key.split(".")[0], index, 1.0)
            net.gen.loc[net.gen["name"].astype(str).str.startswith(STAND_IN), "in_service"] = False
    PlanController(net, values, horizon)
