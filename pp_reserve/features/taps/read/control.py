"""pandapower's own tap and shunt controllers, run step after step on the power flows of a dispatch."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import ControllerNotConverged, NetCalculationNotConverged
from pandapower.control import ContinuousTapControl, DiscreteTapControl, run_control

from pp_reserve.adapters.controllers import tap_controllers
from pp_reserve.adapters.nets import Net, quietly, set_column
from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.features.taps.read.changers import TapNetworks, controlled_by
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.system.system import POSITION, Dispatch, System

# Positions that are met once are mostly met again soon, so their power flows are run for so many steps at once.
STEPS_AHEAD = 48
# Of the way from a voltage to where a controller would act otherwise. A tap scales that way a little.
SAFE_SHARE = 0.9


class Replay(NamedTuple):
    positions: Floats  # step x changer
    hunting: Mask  # by step: the controllers do not come to rest, and runpp would raise an error
    buses: Integers  # that they look at
    band_pu: Floats  # (low, high) x step x those buses: where they would have done the same


def replay(
    networks: TapNetworks, system: System, dispatch: Dispatch, planned: Floats | None, restarts: bool = False
) -> Replay:
    """Each step starts where the last one ended, or with `restarts` where the `planned` positions of the last one are.

    A continuous tap rests anywhere within its tolerance. So it starts from its own step's planned position.
    """
    changers, steps, net = networks.changers, len(system.horizon), _proxy(networks.net)
    buses, edges, is_continuous = _watched(net, changers.names)
    positions, hunting, band = (
        np.empty((steps, len(changers))),
        np.zeros(steps, dtype=bool),
        np.empty((2, steps, len(buses))),
    )
    voltages, now = _Voltages(networks, system, dispatch), changers.initial
    resets = any(getattr(own, "reset_at_init", False) for own in net.controller["object"])
    for step in range(steps):
        if planned is not None:
            now = np.where(is_continuous, planned[step], planned[step - 1] if restarts and step else now)
        seen = [voltages(step, now)[buses]]
        if resets or ((seen[0] <= edges[0]) | (seen[0] >= edges[1])).any():
            for (table, column), values in networks.base.changes[networks.base.state_of_step[step]].items():
                if table in POSITION:
                    set_column(net[table], column, values)
            now, path, hunting[step] = _run(net, networks, now, lambda own, step=step: voltages(step, own))  # type: ignore[misc]
            seen = [own[buses] for own in path]
        positions[step], band[:, step] = now, edges if hunting[step] else _band(np.array(seen), edges)
    return Replay(positions, hunting, buses, band)


def at_rest(networks: TapNetworks) -> Replay:
    """Nothing moves, as long as each voltage stays within its controller's dead band."""
    buses, edges, _ = _watched(_proxy(networks.net), networks.changers.names)
    steps, inside = len(networks.base.state_of_step), edges.mean(axis=0) + SAFE_SHARE * (edges - edges.mean(axis=0))
    positions = np.tile(networks.changers.initial, (steps, 1))
    return Replay(positions, np.zeros(steps, dtype=bool), buses, np.repeat(inside[:, None], steps, axis=1))


class _Voltages:
    def __init__(self, networks: TapNetworks, system: System, dispatch: Dispatch) -> None:
        self.networks, self.system, self.dispatch = networks, system, dispatch
        self._known: dict[bytes, tuple[int, Floats]] = {}

    def __call__(self, step: int, positions: Floats) -> Floats:
        """By bus; NaN where the power flow diverges."""
        first, vm_pu = self._known.get(key := positions.tobytes(), (0, np.empty(0)))
        if not first <= step < first + len(vm_pu):
            ahead = STEPS_AHEAD if (positions % 1 == 0).all() and len(positions) < 10 else 1
            steps = np.arange(step, min(step + ahead, len(self.system.horizon)))
            system = self.system.at(steps).on_network(self.networks(np.tile(positions, (len(steps), 1)), steps))
            self._known = {own: found for own, found in self._known.items() if found[0] + len(found[1]) > step}
            first, vm_pu = self._known[key] = step, power_flow(system, self.dispatch.take(steps)).vm_pu
        return np.asarray(vm_pu[step - first])


def _proxy(net: Net) -> Net:
    """The controllers may write to it."""
    found = copy.copy(net)
    for table in POSITION:
        found[table] = net[table].astype({POSITION[table]: float})
    found["controller"] = net.controller.loc[tap_controllers(net).index].copy()
    found.controller["object"] = [copy.deepcopy(own) for own in found.controller["object"]]
    return found


def _watched(net: Net, names: list[str]) -> tuple[Integers, Floats, Mask]:
    """Each bus that a controller looks at, the two ends of its dead band, and the changers that move continuously."""
    buses, edges, continuous = [], [], []
    for own in net.controller["object"]:
        table, indices = controlled_by(own)
        buses += [own.controlled_bus] if table == "shunt" else list(net[table].loc[indices, f"{own.side}_bus"])
        if type(own) is DiscreteTapControl:
            ends: Any = own.vm_lower_pu, own.vm_upper_pu
        elif type(own) is ContinuousTapControl:
            ends = own.vm_set_pu / (1 + own.tol), own.vm_set_pu / (1 - own.tol)
            continuous += [f"{table}.{index}" for index in indices]
        else:
            ends = own.vm_set_pu - own.tol, own.vm_set_pu + own.tol
        edges.append([np.broadcast_to(np.asarray(end, dtype=float), len(indices)) for end in ends])
    return net.bus.index.get_indexer(buses), np.hstack(edges), np.isin(names, continuous)


def _run(
    net: Net, networks: TapNetworks, start: Floats, voltages: Callable[[Floats], Floats]
) -> tuple[Floats, list[Floats], bool]:
    """Where the controllers end, the voltages on their way, and whether they hunt."""
    changers, path, now = networks.changers, [], start.copy()
    rows = {
        key: (own, net[key[0]].index.get_indexer(list(changers.index[own]))) for key, own in changers.by_table().items()
    }
    for (table, column), (own, places) in rows.items():
        net[table].iloc[places, net[table].columns.get_loc(column)] = start[own]
    for own in net.controller["object"]:
        if hasattr(own, "shunt_index"):  # it remembers its last step, and asks that whether it is at a limit
            own.step = net.shunt.at[own.shunt_index, "step"]

    def flow(net: Net, **_: Any) -> None:
        for (table, column), (own, places) in rows.items():
            now[own] = net[table][column].to_numpy(dtype=float)[places]
        path.append(voltages(now.copy()))
        net["res_bus"] = pd.DataFrame({"vm_pu": path[-1]}, net.bus.index)
        net["converged"], net["OPF_converged"] = not np.isnan(path[-1]).all(), False

    try:
        with quietly():
            run_control(net, run=flow)
    except ControllerNotConverged:
        return now, path, True
    except NetCalculationNotConverged:  # the checker reports the power flow
        pass
    return now, path, False


def _band(seen: Floats, edges: Floats) -> Floats:
    """Around the last of the voltages seen: a shift that leaves each of them on its side of both ends."""
    distance = (edges[:, None] - seen).reshape(-1, seen.shape[1])
    down, up = (
        np.where(distance < 0, distance, -np.inf).max(axis=0),
        np.where(distance > 0, distance, np.inf).min(axis=0),
    )
    return np.where(np.isnan(seen[-1]), [[-np.inf], [np.inf]], seen[-1] + SAFE_SHARE * np.array([down, up]))
