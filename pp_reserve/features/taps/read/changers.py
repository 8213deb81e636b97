"""Reading the tap changers, and the network at any of their positions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.characteristics import SHARED, is_tabulated, listed_positions, sharing, source_of
from pp_reserve.adapters.controllers import tap_controllers
from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.net_tables import column_of, in_service
from pp_reserve.adapters.nets import Net, with_changes
from pp_reserve.adapters.network.grid import read_grid
from pp_reserve.adapters.network.islands import with_islands
from pp_reserve.adapters.network.topology import Changes, alike
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.adapters.read import Inputs
from pp_reserve.arrays import Floats, Integers, Labels, Mask, Objects, unset_to
from pp_reserve.errors import Problem, held_warnings
from pp_reserve.features.taps.data import Changers
from pp_reserve.system.feature_data import FeatureData
from pp_reserve.system.grid import Grid
from pp_reserve.system.names import Names
from pp_reserve.system.options import Options
from pp_reserve.system.system import POSITION, Network, System

# Of the grids that are kept, the nodes in all.
MOST_KEPT_NODES = 500_000


def controlled_by(controller: Any) -> tuple[str, list[Any]]:
    """The table, and the indices."""
    if hasattr(controller, "shunt_index"):
        return "shunt", [controller.shunt_index]
    return controller.element, np.atleast_1d(controller.element_index).tolist()


def read_changers(net: Net, profiles: Profiles, network: Network, taps: str, findings: Findings) -> Changers | None:
    controlled: dict[str, list[Any]] = {table: [] for table in POSITION}
    for number, controller in tap_controllers(net).items():
        table, indices = controlled_by(controller)
        controlled[table] += indices
        for index in set(indices) - set(net[table].index):
            message = f"it controls {table} {index}, which is not in the net"
            findings.problems.append(Problem("controller", None, number, message, "Remove it"))
    rows = pd.concat(_changers_of(net, table, profiles, own, taps, findings) for table, own in controlled.items())
    if not len(rows):
        lacking = "no tap or shunt controller in service" if taps == "controllers" else "no tap or shunt that can move"
        findings.warnings.append(f"taps={taps!r} has no effect, since the net has {lacking}.")
        return None
    low, high, initial, cost = (rows[column].to_numpy(dtype=float) for column in ("low", "high", "initial", "cost"))
    tables, indices = rows["table"].to_numpy(dtype=object), rows.index.to_numpy(dtype=object)
    beside = _in_parallel(net, network, tables, indices)
    group = pd.factorize(pd.Series(map(tuple, beside.T)))[0]
    return Changers(tables, indices, low, high, initial, cost, group, beside)


def _changers_of(
    net: Net, table: str, profiles: Profiles, controlled: list[Any], taps: str, findings: Findings
) -> pd.DataFrame:
    frame, column, is_shunt = net[table], POSITION[table], table == "shunt"
    has_controller = frame.index.isin(controlled)
    given, switched = (
        frame.index.isin(getattr(profiles.frames.get((table, own)), "columns", [])) for own in (column, "in_service")
    )
    low, high = (
        (np.zeros(len(frame)), column_of(frame, "max_step").copy())
        if is_shunt
        else (column_of(frame, f"tap_{side}").copy() for side in ("min", "max"))
    )
    initial = unset_to(column_of(frame, column), 0.0 if is_shunt else column_of(frame, "tap_neutral"))

    def refuse(where: Mask, name: str, message: str, remedy: str) -> None:
        findings.problems.extend(Problem(table, name, index, message, remedy) for index in frame.index[where])

    def number(name: str) -> Floats:
        values = pd.to_numeric(frame.get(name, pd.Series(np.nan, frame.index)), errors="coerce").astype(float)
        bad = frame.get(name, values).notna() & ~((values >= 0) & np.isfinite(values))
        refuse(
            bad.to_numpy(), name, "it is negative, or no number", "Give a number of at least 0, True or False, or NaN"
        )
        return np.asarray(values.to_numpy())

    stated, cost = number("controllable"), np.nan_to_num(number("move_cost"))
    used, ranged = in_service(net, table) | switched, (np.ceil(low) < np.floor(high)) & np.isfinite(initial)
    if taps == "controllers":
        chosen = has_controller & used
        refuse(chosen & given, column, "it has both a controller and a profile", "Remove one of them")
        refuse(chosen & np.isnan(initial), column, "it is not set, and a controller starts from it", "Set it")
    else:
        chosen = used & ~given & (unset_to(stated, 1.0 * ranged * (has_controller | (high > 1) | (not is_shunt))) > 0)
        limits = "max_step" if is_shunt else "tap_min, tap_max and tap_neutral"
        refuse(chosen & ~ranged, "controllable", "it has no positions to choose from", f"Set {limits}")
    for place in np.flatnonzero(chosen & ranged & is_tabulated(net, table) & (taps == "scheduled")):
        reached = _listed_range(net, table, frame.index[place], low[place], high[place], initial[place], findings)
        low[place], high[place] = reached
    if taps == "controllers" and not is_shunt:
        moved = np.where(chosen, np.arange(len(frame)), -1.0)
        if (shares := sharing(net, table, moved)).any():
            findings.warnings.append(f"{Names(net).listed(table, frame.index[shares])}: {SHARED}")
    if taps == "scheduled" and (left := has_controller & used & ~chosen).any():
        findings.warnings.append(
            f"{Names(net).listed(table, frame.index[left])}: it is not scheduled, and its controller is not run."
        )
    if not is_shunt and (idle := chosen & ranged & ~_has_effect(frame)).any():
        findings.warnings.append(
            f"{Names(net).listed(table, frame.index[idle])}: its tap has no effect in runpp, and so none in the plan. "
            'Set tap_changer_type to "Ratio", and tap_side, tap_neutral and tap_step_percent.'
        )
        chosen &= ~idle | (taps == "controllers")
    return pd.DataFrame({"table": table, "low": low, "high": high, "initial": initial, "cost": cost}, frame.index)[
        chosen
    ]


def _listed_range(
    net: Net, table: str, index: Any, low: float, high: float, initial: float, findings: Findings
) -> tuple[float, float]:
    """The positions that it can reach without passing one that its characteristic lacks."""
    known = listed_positions(net, table, index)
    first, last = initial, initial
    while first - 1 in known:
        first -= 1
    while last + 1 in known:
        last += 1
    if first <= np.ceil(low) and np.floor(high) <= last:
        return low, high
    low, high = max(low, first), min(high, last)
    lacking = f"its characteristic in net.{source_of(table)} lacks positions"
    if low < high:
        name = Names(net).of(table, index)
        findings.warnings.append(f"{name}: {lacking}, so it is scheduled only from {low:g} to {high:g}.")
    else:
        remedy = "Add their rows, or set controllable to False"
        findings.problems.append(Problem(table, POSITION[table], index, f"{lacking}, so it cannot move", remedy))
    return low, high


def _has_effect(frame: pd.DataFrame) -> Mask:
    steps = np.nan_to_num([column_of(frame, f"tap_step_{unit}") for unit in ("percent", "degree")]).any(axis=0)
    own = frame.reindex(columns=["tap_changer_type", "tap_side", "tap_dependency_table"])
    plain = own["tap_changer_type"].isin(["Ratio", "Symmetrical", "Ideal"]) & own["tap_side"].notna() & steps
    return np.asarray(plain | own["tap_dependency_table"].eq(True), dtype=bool)


def _in_parallel(net: Net, network: Network, tables: Labels, indices: Objects) -> Integers:
    """State x changer: the first transformer of the same make that joins the same nodes."""
    found = np.tile(np.arange(len(tables)), (len(network.grids), 1))
    first: dict[tuple[Any, ...], int] = {}
    for place in np.flatnonzero(tables != "shunt").tolist():
        row = net[tables[place]].loc[indices[place]]
        buses = net.bus.index.get_indexer([row[name] for name in ("hv_bus", "mv_bus", "lv_bus") if name in row])
        make = tuple(
            str(row.get(f"tap_{name}")) for name in ("side", "min", "max", "neutral", "step_percent", "step_degree")
        )
        for state, grid in enumerate(network.grids):
            if grid and (nodes := grid.node_of_bus[buses]).min() >= 0:
                found[state, place] = first.setdefault((state, make, *nodes), place)
    return found


class TapNetworks(FeatureData):
    """A system has these where its plan sets any tap. `base` is the whole horizon's network at the net's own positions.

    pandapower converts the net once for each whole position, and a grid is put together from those conversions.
    """

    def __init__(self, net: Net, base: Network, changers: Changers, options: Options) -> None:
        self.net, self.base, self.changers = net, base, changers
        self.default_limits, self.follows_controllers = options.default_limits, options.taps == "controllers"
        self._grids: dict[tuple[int, bytes], Grid] = {}
        names = base.branch_names
        self._branch = np.array([-2 if name.startswith("shunt") else names.index(name) for name in changers.names])

    def not_judged_in_islands(self) -> list[str]:
        text = "What tap and shunt controllers do in an island: it has the positions that they have on the grid."
        return [text] * self.follows_controllers

    def __call__(self, positions: Floats, steps: Integers | None = None) -> Network:
        """For positions by changer, in these steps or in all."""
        base = self.base
        was = base.state_of_step if steps is None else base.state_of_step[steps]
        first, state_of_step = alike(np.column_stack([was, positions]))
        states, fixed_mw = was[first], base.fixed_mw[was[first]]
        grids = [
            base.grids[state] and self._grid(state, positions[step]) for state, step in zip(states, first, strict=True)
        ]
        for own_mw, grid, state in zip(fixed_mw, grids, states, strict=True):
            if grid and "shunt" in self.changers.table:
                nodes, bus = np.unique(grid.node_of_bus, return_index=True)
                own_mw[bus[nodes >= 0]] += (grid.shunt_mw - base.grids[state].shunt_mw)[nodes[nodes >= 0]]
        return replace(
            base,
            state_of_step=state_of_step,
            changes=tuple(self._changes(state, positions[step]) for state, step in zip(states, first, strict=True)),
            zone_of_bus=base.zone_of_bus[states],
            fixed_mw=fixed_mw,
            draws=base.draws[states],
            droppable=base.droppable and base.droppable.at(states),
            grids=tuple(grids),
        )

    def _changes(self, state: int, positions: Floats) -> Changes:
        found = dict(self.base.changes[state])
        for key, own in self.changers.by_table().items():
            values = pd.Series(positions[own], list(self.changers.index[own]))
            found[key] = pd.concat([found[key], values]) if key in found else values
        return found

    def _grid(self, state: int, positions: Floats) -> Grid:
        if (key := (state, (positions + 0.0).tobytes())) not in self._grids:
            found = self._made(state, positions)
            if len(self._grids) * len(found) > MOST_KEPT_NODES:
                self._grids.clear()
            self._grids[key] = found
        return self._grids[key]

    def _made(self, state: int, positions: Floats) -> Grid:
        base, changers, is_tap = self.base, self.changers, self._branch >= 0

        def all_at(level: float) -> Floats:
            return np.where(
                is_tap, np.where((changers.low <= level) & (level <= changers.high), level, changers.initial), positions
            )

        levels = np.unique(positions[is_tap])
        is_whole = ((positions >= changers.low) & (positions <= changers.high) & (positions % 1 == 0))[is_tap].all()
        if is_whole and len(levels) > 1 and not any((all_at(level) == positions).all() for level in levels):
            first, *others = (self._grid(state, all_at(level)) for level in levels)
            marked = [np.isin(first.links.owner, self._branch[positions == level]) for level in levels[1:]]
            return first.with_links_of(list(zip(others, marked, strict=True)))
        net = with_changes(self.net, self._changes(state, positions))
        found = read_grid(net, base.zone_of_bus[state], base.branches, True)
        return found.with_usual_limits() if self.default_limits else found


def networks_of(system: System) -> TapNetworks:
    found = system.feature(TapNetworks)
    assert found is not None
    return found


def at_positions(inputs: Inputs, positions: Floats) -> Inputs:
    """With its taps at these positions, by step and changer, in the islands too."""
    old = inputs.system
    system = replace(old, network=networks_of(old)(positions))
    if old.islands or old.energised:
        with held_warnings():  # they were given when it was read
            system = with_islands(inputs.net, system, inputs.options.island_switches, old.energised is not None)
    return replace(inputs, system=system)
