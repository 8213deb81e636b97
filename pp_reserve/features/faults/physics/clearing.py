"""A fault at every node of a circuit, followed until the last of its infeeds is interrupted or has stopped."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, keyed
from pp_reserve.features.faults.data import Circuit, FaultData
from pp_reserve.features.faults.physics.network import (
    Feed,
    Thevenin,
    by_node,
    earthed,
    parts,
    voltage_factor,
    worst_phase,
)

OUTCOMES = ("cleared", "too slow", "sources stop first", "persists")
AMPERES_PER_MVA_AT_1_KV = 1e3 / np.sqrt(3)
# Assumed. A device that acts sooner on a motor's starting current would do so at any real start.
SHORTEST_RUN_UP_S = 0.5


class Outcome(IntEnum):
    CLEARED = 0
    TOO_SLOW = 1
    SOURCES_STOP = 2
    PERSISTS = 3


class Faults(NamedTuple):
    """Node x kind, flattened."""

    fault_a: Floats  # in the fault itself, at first
    device: Integers  # the slowest of those that should act; -1 where there is none
    device_a: Floats
    curve_s: Floats  # of that device at that current
    time_s: Floats  # where the last sources stop first: as if they went on
    outcome: Integers
    stopped: Integers  # the source that stopped last, or -1
    upstream: Integers  # a device that acted and should not have, or -1
    darkens: Mask  # a healthy bus loses its supply
    unearthed: Mask
    judged: Mask  # False where only a source's own protection can end it
    load_a: Floats  # in its device, without a fault
    # The same in every row: a device that acts without a fault, or -1; its current; the motor that starts, or -1.
    tripped: Integers
    tripped_a: Floats
    tripped_by: Integers

    @property
    def fails(self) -> Mask:
        return self.judged & ((self.outcome != Outcome.CLEARED) | self.darkens | (self.tripped >= 0))

    @property
    def badness(self) -> Floats:
        """For comparing alone: what fails first, then by outcome, by time, and by the lack of current."""
        time = np.log(self.time_s.clip(1e-9, 1e12)) + 21
        return (
            1e4 * self.fails + 1e3 * self.outcome + 100 * (self.upstream >= 0) + time - 1e-3 * np.log1p(self.device_a)
        )

    def or_worse(self, other: Faults) -> Faults:
        worse = other.badness > self.badness
        return Faults(*(np.where(worse, theirs, own) for own, theirs in zip(self, other, strict=True)))


def clearing(data: FaultData, circuit: Circuit, mva: Floats, level: int, max_time_s: float) -> Faults:
    """For these ratings of the sources, of which some run here. A converter limits at the worse of two angles."""
    study = _Study(data, circuit, Feed.of(circuit, data.sources, mva), level)
    found = study.followed(False, max_time_s)
    return found.or_worse(study.followed(True, max_time_s)) if study.feed.is_converter.any() else found


def _groups(rows: Integers, *columns: Mask) -> Iterator[Integers]:
    key = keyed(np.zeros(len(rows), dtype=int), *(values[rows] for values in columns))
    order = np.argsort(key, kind="stable")
    yield from np.split(rows[order], np.flatnonzero(np.diff(key[order])) + 1) if rows.size else ()


class _Study:
    def __init__(self, data: FaultData, circuit: Circuit, feed: Feed, level: int) -> None:
        self.data, self.circuit, self.feed, loads = data, circuit, feed, data.loads
        self.node, self.kind = np.divmod(np.arange(len(circuit) * len(data.kinds)), len(data.kinds))
        self.with_zero, self.stop_s = "1ph" in data.kinds, data.sources.fault_time_s[feed.source]
        # On the grid it is as in IEC 60909: no load, and the voltage factor of the faulted node before the fault.
        self.on_grid = bool(data.sources.is_grid[feed.source].any())
        drawn = loads.at_level(level).conj() * (not self.on_grid)
        self.load = np.array([by_node(circuit, loads, drawn * loads.in_star), by_node(circuit, loads, drawn)])
        self.stages = [(number, curve) for number, one in enumerate(circuit.devices) for curve in one.curves]
        self.of_stage = np.array([number for number, _ in self.stages], dtype=int)
        self.opens = np.array([curve.opens for _, curve in self.stages], dtype=bool)
        self.resets = np.array([not circuit.devices[number].is_fuse for number in self.of_stage], dtype=bool)
        self._parts: dict[bytes, Integers] = {}
        self._networks: dict[bytes, Thevenin] = {}

        # A zone is what the devices enclose. Those at its edge should act, where a source lies behind them.
        self.ends = circuit.sides[circuit.branch_of_device]
        self.zone = self.parts(np.ones(len(circuit.devices), dtype=bool))
        inside = self.zone[self.ends] == np.arange(self.zone.max() + 1)[:, None, None]
        self.edge = inside[..., 0] != inside[..., 1]
        self.healthy = np.array(
            [self.supplied(edge, self.zone[feed.node] != zone) for zone, edge in enumerate(self.edge)]
        )
        self.infeed = self.edge & self.healthy[:, self.ends].any(axis=2)

    def closed(self, opened: Mask) -> Mask:
        return ~np.isin(np.arange(len(self.circuit.sides)), self.circuit.branch_of_device[opened])

    def parts(self, opened: Mask) -> Integers:
        if (key := opened.tobytes()) not in self._parts:
            self._parts[key] = parts(self.circuit, self.closed(opened))
        return self._parts[key]

    def supplied(self, opened: Mask, running: Mask) -> Mask:
        part = self.parts(opened)
        return np.asarray((part[:, None] == part[self.feed.node[running]]).any(axis=1))

    @cached_property
    def busbars(self) -> Mask:
        """By node: a source's own, or one without load on the way between sources, grids, devices and open switches."""
        circuit, loads, found = self.circuit, self.data.loads, np.ones(len(self.circuit), dtype=bool)
        at_source = np.isin(np.arange(len(circuit)), circuit.node_of_bus[self.data.sources.bus])
        at_bus, pairs = np.isin(np.arange(len(circuit)), circuit.node_of_bus), np.unique(np.sort(circuit.sides), axis=0)
        kept = at_source | ~at_bus | np.isin(np.arange(len(circuit)), self.ends)
        kept |= np.isin(np.arange(len(circuit)), circuit.node_of_bus[self.data.grid_buses])
        kept[circuit.earths] = True  # an earthing transformer feeds nothing
        while True:
            neighbours = np.bincount(pairs[found[pairs].all(axis=1)].ravel(), minlength=len(circuit))
            if not (dead_ends := found & ~kept & (neighbours < 2)).any():
                return found & (at_source | (by_node(circuit, loads, np.abs(loads.most_mva) + 0j) == 0))
            found &= ~dead_ends

    @cached_property
    def unearthed(self) -> tuple[Mask, Mask]:
        """By node; and of those, the terminals of a machine at rest, which serve nothing and which it would earth."""
        circuit, sources, closed = self.circuit, self.data.sources, np.ones(len(self.circuit.sides), dtype=bool)
        found, part = ~earthed(circuit, self.feed, closed), parts(circuit, circuit.links[0, :, 0, 1] != 0)
        node = circuit.node_of_bus[sources.bus[np.isfinite(sources.zero_pu)]]
        serving = by_node(circuit, self.data.loads, np.abs(self.data.loads.most_mva) + 0j) != 0
        serving[self.feed.node] = True
        is_one_bus = np.bincount(part[np.unique(circuit.node_of_bus[circuit.node_of_bus >= 0])], None, len(part)) == 1
        return found, found & np.isin(part, part[node[node >= 0]]) & ~np.isin(part, part[serving]) & is_one_bus[part]

    def currents(self, rows: Integers, opened: Mask, running: Mask, resistive: bool) -> tuple[Floats, Floats, Mask]:
        """In A: by fault, and by fault x device. And by fault x source, whether it is above its rating."""
        circuit, node, feed = self.circuit, self.node[rows], self.feed.only(running)
        if (key := np.append(opened, running).tobytes()) not in self._networks:
            # Most are met once, and each is as large as the square of the island.
            self._networks = dict(list(self._networks.items())[:4])
            self._networks[key] = Thevenin(circuit, feed, self.load, self.closed(opened), self.with_zero)
        network, factor = self._networks[key], voltage_factor(circuit.kv)
        e_pu, scale = factor[feed.node] + 0j, np.ones(len(rows))
        if self.data.sources.is_grid[feed.source].any():
            e_pu = np.ones(len(feed.node), dtype=complex)
            scale = factor[node] / np.abs(network.impedance[1][np.ix_(node, feed.node)] @ feed.admittance[1])
        solved = network.solve(node, self.kind[rows], e_pu, resistive)
        across = network.impedance[:, self.ends[:, 0]] - network.impedance[:, self.ends[:, 1]]
        transfer = -circuit.links[:, circuit.branch_of_device, 0, 1, None] * across * ~opened[:, None]
        lag = circuit.clock[self.ends[:, 0]] - circuit.clock[node, None]
        device_mva = worst_phase(network.response(transfer, node, solved), lag) * scale[:, None]
        fault_mva = worst_phase(solved.drawn[..., None], np.zeros((len(rows), 1), dtype=int))[:, 0] * scale
        overloaded = np.zeros((len(rows), len(running)), dtype=bool)
        overloaded[:, running] = solved.source_mva >= np.minimum(feed.rated_mva, feed.limit_mva) * (1 - 1e-5)
        amperes = AMPERES_PER_MVA_AT_1_KV / circuit.kv
        # What only the leak of an unearthed island lets through is no current.
        fault_a, device_a = fault_mva * amperes[node], device_mva * amperes[self.ends[:, 0]]
        return fault_a * (fault_a > 0.05), device_a * (device_a > 0.05), overloaded

    @cached_property
    def without_fault(self) -> tuple[Floats, tuple[int, float, int]]:
        """By device, the current of the load. And a device that acts on that or on a start, with its A and motor."""
        circuit, feed, locked_mva = self.circuit, self.feed, self.data.locked_mva
        if self.on_grid or not circuit.devices:
            return np.zeros(len(circuit.devices)), (-1, 0.0, -1)
        z = Thevenin(circuit, feed, self.load, np.ones(len(circuit.sides), dtype=bool), False).impedance[1]
        voltage = z[:, feed.node] @ feed.admittance[1]
        voltage /= np.abs(voltage[feed.node]).max()
        node = circuit.node_of_bus[self.data.loads.bus[self.data.loads.motor >= 0]]
        motors = np.flatnonzero((node >= 0) & ~np.isnan(locked_mva))
        # Its running load is in the network already.
        added = (locked_mva - self.data.loads.most_mva[self.data.loads.motor >= 0])[motors].conj()
        drawn = voltage[at := node[motors]] * added / (1 + z[at, at] * added)
        cases = np.column_stack([voltage, voltage[:, None] - z[:, at] * drawn])
        across = np.abs(circuit.links[1, circuit.branch_of_device, 0, 1, None] * np.subtract(*cases[self.ends.T]))
        amperes = across * AMPERES_PER_MVA_AT_1_KV / circuit.kv[self.ends[:, 0], None]
        seconds = np.array([one.seconds(own) for one, own in zip(circuit.devices, amperes, strict=True)])
        case, device = np.nonzero((seconds < np.append(np.inf, np.full(len(motors), SHORTEST_RUN_UP_S))).T)
        if not case.size:
            return amperes[:, 0], (-1, 0.0, -1)
        return amperes[:, 0], (device[0], amperes[device[0], case[0]], np.append(-1, motors)[case[0]])

    def followed(self, resistive: bool, max_time_s: float) -> Faults:
        """Each stage of a device acts when the sum of its durations over its curve's times reaches 1."""
        count, devices, zone = len(self.node), len(self.circuit.devices), self.zone[self.node]
        opened, running = np.zeros((count, devices), dtype=bool), np.ones((count, len(self.stop_s)), dtype=bool)
        progress, now_s, dark = np.zeros((count, len(self.stages))), np.zeros(count), np.zeros(count, dtype=bool)
        fault_a, device_a, curve_s = np.full((3, count), np.nan)
        device, stopped = np.full((2, count), -1)
        switched, active = np.ones(count, dtype=bool), np.ones(count, dtype=bool)
        while active.any():
            for rows in _groups(np.flatnonzero(active), opened, running):
                gaps, runs = opened[rows[0]].copy(), running[rows[0]].copy()
                part = self.parts(gaps)
                feeding = runs & (part[self.node[rows], None] == part[self.feed.node])
                active[rows] = feeding.any(axis=1)
                if not (kept := active[rows]).any():
                    continue
                rows, feeding = rows[kept], feeding[kept]
                in_fault, amperes, overloaded = self.currents(rows, gaps, runs, resistive)
                seconds = (
                    np.array([curve(amperes[:, number]) for number, curve in self.stages]).reshape(-1, len(rows)).T
                )
                seconds = seconds.clip(1e-9)

                first = np.isnan(fault_a[rows])
                fault_a[rows[first]] = device_a[rows[first]] = in_fault[first]
                due = self.infeed[zone[rows]] & ~gaps & (part[self.ends[:, 0]] == part[self.node[rows], None])
                if (own := np.flatnonzero(switched[rows] & due.any(axis=1))).size:
                    by_device = np.full((devices, len(own)), np.inf)
                    np.minimum.at(by_device, self.of_stage[self.opens], seconds[own][:, self.opens].T)
                    slowest = np.lexsort((-amperes[own], by_device.T, due[own]))[:, -1]
                    device[rows[own]], device_a[rows[own]] = slowest, amperes[own, slowest]
                    curve_s[rows[own]] = by_device[slowest, np.arange(len(own))]

                progress[rows] *= ~(self.resets & np.isinf(seconds))
                left = (1 - progress[rows]).clip(1e-12) * seconds
                to_open_s = left.min(axis=1, where=self.opens, initial=np.inf)
                stops_s = np.where(feeding & overloaded & ~dark[rows, None], self.stop_s - now_s[rows, None], np.inf)
                to_stop_s = stops_s.min(axis=1).clip(0)
                ends = np.isfinite(span_s := np.minimum(to_open_s, to_stop_s))
                now_s[rows] += span_s
                progress[rows[ends]] += span_s[ends, None] / seconds[ends]
                active[rows], switched[rows] = ends, to_open_s < to_stop_s
                row, stage = np.nonzero(switched[rows, None] & self.opens & (left <= to_open_s[:, None] * (1 + 1e-6)))
                opened[rows[row], self.of_stage[stage]] = True

                own = np.flatnonzero(ends & ~switched[rows])
                stopping = stops_s[own] <= to_stop_s[own, None]
                stopped[rows[own]] = self.feed.source[stopping.argmax(axis=1)]
                dark[rows[own]] = ~(runs & ~stopping).any(axis=1)
                running[rows[own]] &= ~stopping | dark[rows[own], None]

        spent = opened.copy()
        row, stage = np.nonzero((progress >= 1) & ~self.opens)
        spent[row, self.of_stage[stage]] = True
        wrong = spent & ~self.edge[zone] & ~dark[:, None]
        upstream = np.where(wrong.any(axis=1), wrong.argmax(axis=1) if devices else -1, -1)
        darkens, is_bus = np.zeros(count, dtype=bool), np.isin(np.arange(len(self.circuit)), self.circuit.node_of_bus)
        for rows in _groups(np.arange(count), spent, running):
            lost = is_bus & ~self.supplied(spent[rows[0]], running[rows[0]])
            darkens[rows] = (self.healthy[zone[rows]] & lost).any(axis=1)
        outcome = np.select(
            [dark, np.isinf(now_s), darkens & (upstream < 0), now_s > max_time_s],
            [Outcome.SOURCES_STOP, Outcome.PERSISTS, Outcome.SOURCES_STOP, Outcome.TOO_SLOW],
            Outcome.CLEARED,
        )
        unearthed, at_rest = ((self.kind == 2) & own[self.node] for own in self.unearthed)
        unearthed &= ~at_rest
        # No device can part a busbar from its own source. The source must at least notice the fault, though.
        beside_grid = np.isin(zone, self.zone[self.feed.node[np.isinf(self.stop_s)]])
        noticed = beside_grid | (np.isin(zone, self.zone[self.feed.node]) & (outcome != Outcome.PERSISTS))
        judged = ~(at_rest | (noticed & self.busbars[self.node])) | (unearthed & ~beside_grid)
        load_a, tripped = self.without_fault
        figures = fault_a, device, device_a, curve_s, now_s, outcome, stopped, upstream, darkens | dark, unearthed
        return Faults._make([*figures, judged, np.append(load_a, 0)[device], *(np.full(count, own) for own in tripped)])
