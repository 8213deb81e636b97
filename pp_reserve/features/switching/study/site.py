"""A net whose switches are to be chosen, and its inputs in any states of them."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.controllers import all_profiles, check_controllers
from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.net_tables import FIXED_POWER
from pp_reserve.adapters.nets import Net, require_net, snapshot
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.adapters.read import Inputs, read_inputs
from pp_reserve.arrays import Floats, Integers, Mask, spread, sum_by
from pp_reserve.errors import Problem, held_warnings, raise_any
from pp_reserve.features.switching.data import Circuit, States, Switchable, Switches
from pp_reserve.features.switching.read.blocks import read_switches
from pp_reserve.features.switching.read.circuit import circuit_problems, read_circuit
from pp_reserve.system.horizon import duration
from pp_reserve.system.options import Options
from pp_reserve.system.system import TABLES, System

Frames = dict[tuple[str, str], pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Site:
    net: Net
    profiles: Profiles
    options: Options
    switches: Switches

    @classmethod
    def of(cls, net: Net, profiles: GivenProfiles, options: Options) -> Site:
        require_net(net)
        findings = Findings(options.problems())
        raise_any(findings.problems)
        check_controllers(net, options.taps, findings)
        own = snapshot(net)
        aligned = all_profiles(own, profiles, duration("step", options.step), findings)
        switches = read_switches(own, aligned, findings)
        findings.problems += circuit_problems(own, aligned)
        findings.problems += [
            Problem(table, "bus", index, f"bus {bus} is not in the net", "Connect it to a bus")
            for table in (*TABLES, *FIXED_POWER)
            for index, bus in own[table]["bus"][~own[table]["bus"].isin(own.bus.index)].items()
        ]
        findings.tell()
        return cls(own, aligned, options, switches)

    def check(self) -> None:
        """Raise what a schedule would, wherever the switches stand."""
        read_inputs(self.net, self.with_switches(self.widest.closed), self.options)

    @property
    def steps(self) -> int:
        return len(self.profiles.horizon)

    @cached_property
    def circuit(self) -> Circuit:
        return read_circuit(self.net, self.profiles, self.switches, self.options.default_limits)

    def block_of(self, table: str) -> Integers:
        return np.asarray(self.switches.block_of_bus[self.net.bus.index.get_indexer(self.net[table]["bus"])])

    def table(self, name: str, findings: Findings | None = None) -> Table:
        return Table(self.net, name, self.profiles, findings or Findings())

    def in_use(self, *tables: str) -> Mask:
        """Step x block: an element of these tables is in service in it."""
        counts = [sum_by(self.table(name).available, self.block_of(name), self.switches.blocks) for name in tables]
        return np.asarray(np.any(counts, axis=0))

    @cached_property
    def widest(self) -> States:
        """All that is undamaged is joined, and live if it has a source."""
        switches = self.switches
        closed = ~switches.at_damage & ~switches.stays_open
        part, fed = switches.parts(closed), np.zeros((self.steps, switches.blocks), dtype=bool)
        for name in ("gen", "sgen", "storage", "ext_grid"):
            table = self.table(name)
            forms = table.flag("grid_forming", name == "gen") | table.flag("slack", False) | (name == "ext_grid")
            fed |= sum_by(table.available & forms, spread(part[None], self.block_of(name), -1)[0], len(part)) > 0
        return States(np.tile(closed, (self.steps, 1)), fed[:, part] & ~switches.damaged)

    @cached_property
    def widest_inputs(self) -> tuple[Inputs, list[str]]:
        """Without the network, and with the warnings of its reading."""
        options = replace(self.options, network="none", reserve=(), voltage_penalty=0, gas=None, taps="fixed")
        with held_warnings() as warnings:
            return self.inputs(self.widest, replace(options, island_switches=None, switching="fixed")), warnings

    @property
    def system(self) -> System:
        """Every element that any state could use."""
        return self.widest_inputs[0].system

    @cached_property
    def block(self) -> Integers:
        """By element."""
        return np.asarray(self.switches.block_of_bus[self.system.elements.bus])

    @cached_property
    def on_grid(self) -> Mask:
        """Step x block: it has an ext_grid."""
        tied = self.system.ties.available
        return sum_by(tied, self.block[self.system.columns("ties")], self.switches.blocks) > 0

    @property
    def switchable(self) -> Switchable:
        options = self.widest_inputs[0].options
        return Switchable(self.system, options, self.switches, self.circuit, self.block, self.on_grid)

    def frame(self, values: Floats | Mask, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(1.0 * values, self.profiles.horizon.times, index)

    def with_switches(self, closed: Mask) -> Profiles:
        frames = {("switch", "closed"): self.frame(closed, self.switches.index)}
        return Profiles(self.profiles.horizon, self.profiles.frames | frames)

    def inputs(self, states: States, options: Options | None = None) -> Inputs:
        """What is dark is out of service, and so is an island with nothing to supply."""
        profiles, wanted = self.with_switches(states.closed), self.in_use("load", "storage", "ext_grid", *FIXED_POWER)
        parts = np.array([self.switches.parts(closed) for closed in states.closed])
        lit = states.live & spread(sum_by(wanted & states.live, parts, self.switches.blocks) > 0, parts)
        for name in (name for name in (*TABLES, *FIXED_POWER) if len(self.net[name])):
            live, available = spread(lit, self.block_of(name), False), self.table(name).available
            if (available & ~live).any():
                profiles.frames[name, "in_service"] = self.frame(available & live, self.net[name].index)
        return read_inputs(self.net, profiles, options or self.options, needs_costs=False)

    def changed(self, values: dict[tuple[str, str], tuple[Any, Any]]) -> Site:
        """By column: the rows, and their new values, which take the place of any profile. They may be step x row."""
        net, frames = copy.copy(self.net), dict(self.profiles.frames)
        for (table, column), (rows, new) in values.items():
            rows = np.broadcast_to(rows, len(net[table]))
            if not rows.any() or (column not in net[table] and (table, column) not in frames and np.all(pd.isna(new))):
                continue
            net[table], index = net[table].copy(), net[table].index[rows]
            kept = frames.pop((table, column), self.frame(np.zeros((self.steps, 0)), index[:0]))
            kept = kept.drop(columns=index, errors="ignore")
            if np.ndim(new) == 2 and not (new == new[0])[:, rows].all():
                kept = pd.concat([kept, self.frame(new[:, rows], index)], axis=1)
            if kept.shape[1]:
                frames[table, column] = kept
            merged = net[table].get(column, pd.Series(np.nan, net[table].index)).astype(object)
            merged[rows] = np.broadcast_to(new[0] if np.ndim(new) == 2 else new, len(rows))[rows].tolist()
            net[table][column] = merged.infer_objects()
        return replace(self, net=net, profiles=Profiles(self.profiles.horizon, frames))
