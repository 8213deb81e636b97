"""The data for faults and for starts, in the islands of a system or on its own network."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.net_tables import column_of, in_service
from pp_reserve.adapters.nets import Net, with_changes
from pp_reserve.adapters.network.droppable import _drawn_mva
from pp_reserve.adapters.network.islands import _cut_off
from pp_reserve.adapters.network.topology import alike
from pp_reserve.adapters.network.uneven import in_delta
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.arrays import Complexes, Integers, Mask
from pp_reserve.errors import InputError, Problem
from pp_reserve.features.faults.data import KINDS, LOAD_BANDS, FaultData, Loads, Motors, StartData
from pp_reserve.features.faults.read.circuits import network_problems, read_circuits
from pp_reserve.features.faults.read.devices import devices_in_service, read_devices
from pp_reserve.features.faults.read.sources import FOR_FAULTS, FOR_STARTS, locked_rotor_mva, read_sources
from pp_reserve.system.islands.islanding import kept_share
from pp_reserve.system.system import System

# Their profiles change what is drawn, and not the network.
ONLY_DRAW = ("motor", "asymmetric_load", "asymmetric_sgen")


@dataclass
class Lacking:
    """What is missing or faulty, by what then cannot be judged."""

    everything: list[Problem] = field(default_factory=list)
    sources: list[Problem] = field(default_factory=list)
    earth_faults: list[Problem] = field(default_factory=list)
    motors: list[Problem] = field(default_factory=list)

    @property
    def problems(self) -> list[Problem]:
        return list(dict.fromkeys([*self.everything, *self.sources, *self.earth_faults, *self.motors]))


class _Area:
    """The islands or the whole network, with each wiring that it has."""

    def __init__(self, net: Net, system: System, islanded: bool) -> None:
        self.net, self.islanded, self.names = net, islanded, system.names
        self.system = system.islanded if islanded else system
        network = self.system.network
        self.variants = [with_changes(net, change) for change in network.changes]
        bus = net.bus.index.get_indexer(net.motor["bus"])
        # A motor that an island drops is not started in it. One that only rests in this step may be.
        starts = np.array(
            [in_service(own, "motor") & (column_of(own.motor, "critical_share") != 0) for own in self.variants]
        ) & (network.zone_of_bus[:, bus] >= 0)
        wired = [
            np.concatenate([[0.0], *(values for key, values in change.items() if key[0] not in ONLY_DRAW)])
            for change in network.changes
        ]
        first, wiring = alike(np.hstack([np.array(wired, dtype=float), network.zone_of_bus, starts]))
        self.wiring, self.starts, self.motor_bus = wiring[network.state_of_step], starts[first], bus
        self.wirings = [(self._wired(self.variants[state]), network.zone_of_bus[state]) for state in first]

    def _wired(self, net: Net) -> Net:
        """A DC link gives a fault nothing. Nor does, in an island, the grid that an xward stands for."""
        view = _cut_off(pd.Index([]), pd.DataFrame(), net)
        if not self.islanded:
            view["xward"] = net.xward
        return view

    def check(self, for_faults: bool, lacking: Lacking) -> None:
        for net, zone_of_bus in self.wirings:
            everything, of_earth = network_problems(net, zone_of_bus >= 0, for_faults)
            lacking.everything += everything
            lacking.earth_faults += of_earth

    def shared(self, devices: list[Any], hot: bool, with_zero: bool, lacking: Lacking) -> dict[str, Any]:
        """The fields that both kinds of data have, but for the sources. Empty if the network cannot be converted."""
        try:
            circuits = tuple(
                read_circuits(net, zone_of_bus, devices, hot, with_zero, self.names) if zone_of_bus.max() >= 0 else {}
                for net, zone_of_bus in self.wirings
            )
        except InputError as error:
            lacking.everything += error.problems
            return {}
        loads, levels = self._loads()
        found = {"cases": np.column_stack([self.wiring, levels]), "circuits": circuits, "loads": loads}
        return found | {"names": self.names, "buses": list(self.net.bus.index), "islanded": self.islanded}

    def _loads(self) -> tuple[Loads, Integers]:
        """Also by step: the two levels between which every load lies. An island may shed what is not critical."""
        net, system, own = self.net, self.system, self.system.columns("loads")
        loads, (least_mw, most_mw) = system.loads, (-limit[:, own] for limit in system.injection_limits_mw[::-1])
        q_mvar = np.nan_to_num(loads.q_set_mvar) * (system.zone[:, own] >= 0)
        shares = (loads.critical_share, kept_share(system)[:, own]) if self.islanded else (1.0, 1.0)
        fixed = np.array([_fixed_mva(variant) for variant in self.variants])[system.network.state_of_step]
        ends = np.array(
            [
                np.hstack(
                    [share * (p_mw.clip(0) + 1j * np.where(loads.q_per_mw, loads.q_per_mw * p_mw, q_mvar)), fixed]
                )
                for share, p_mw in zip(shares, (least_mw, most_mw), strict=True)
            ]
        )
        parts = np.array([ends.real.clip(0), ends.imag])  # (P, Q) x (least, most) x step x load
        low, high = parts.min(axis=(1, 2), keepdims=True), parts.max(axis=(1, 2), keepdims=True)
        varies = high - low > 1e-9 * system.scale_mw
        level = LOAD_BANDS * (parts - low) / np.where(varies, high - low, 1)
        above = np.ceil(level.max(axis=(0, 1, 3), where=varies, initial=0) - 1e-9)
        below = np.minimum(np.floor(level.min(axis=(0, 1, 3), where=varies, initial=LOAD_BANDS) + 1e-9), above)

        tables = [net[table] for table in ("motor", "asymmetric_load", "ward", "xward")]
        bus = np.concatenate([loads.bus, *(net.bus.index.get_indexer(rows["bus"]) for rows in tables)])
        motor, in_star = np.full(len(bus), -1), np.zeros(len(bus), dtype=bool)
        motor[len(loads) : len(loads) + len(net.motor)] = np.arange(len(net.motor))
        in_star[: len(loads)] = ~in_delta(net.load.loc[list(loads.index)])
        least, most = ((limit[0] + 1j * limit[1]).ravel() for limit in (low, high))
        return Loads(bus, least, most, in_star, motor), np.column_stack([below, above]).astype(int)


def _fixed_mva(net: Net) -> Complexes:
    """By motor, asymmetric load, ward and xward."""
    wards = [
        (column_of(net[table], "ps_mw") + 1j * column_of(net[table], "qs_mvar")) * in_service(net, table)
        for table in ("ward", "xward")
    ]
    draws = _drawn_mva(net) if len(net.motor) or len(net.asymmetric_load) else np.zeros(0)
    return np.nan_to_num(np.concatenate([draws, *wards]))


def read_faults(
    net: Net, profiles: Profiles, system: System, islanded: bool = True
) -> tuple[FaultData | None, Lacking]:
    """The data are there if anything at all can be judged."""
    area, lacking, assumed = _Area(net, system, islanded), Lacking(), list[str]()
    if not len(devices_in_service(net)):
        remedy = "Add pandapower's Fuse or OCRelay to the switches that have one"
        lacking.everything.append(Problem("net", "protection", None, "it has no fuse or relay in service", remedy))
    devices = read_devices(net, area.names, lacking.everything)
    sources = read_sources(net, profiles, area.system, FOR_FAULTS, area.names, Findings(lacking.sources), assumed)
    area.check(True, lacking)
    if lacking.everything or (lacking.sources and not sources.known.any()):
        return None, lacking
    with_zero = not lacking.earth_faults
    if not (shared := area.shared(devices, True, with_zero, lacking)):
        return None, lacking
    kinds = KINDS[: 2 + with_zero]
    # What a motor lacks is named with the starts.
    starts = area.starts.any(axis=0)
    locked_mva = np.where(starts, locked_rotor_mva(net, profiles, starts, Findings(), [])[0], np.nan)
    own: dict[str, Any] = {"kinds": kinds, "grid_buses": system.ties.bus, "locked_mva": locked_mva}
    own["motor_labels"] = list(net.motor.index)
    return FaultData(**shared, **own, sources=sources, assumptions=assumed), lacking


def started_motors(net: Net, system: System) -> Mask:
    """By motor: whether an island ever has to start it."""
    return np.asarray(_Area(net, system, True).starts.any(axis=0))


def read_starts(net: Net, profiles: Profiles, system: System) -> tuple[StartData | None, Lacking]:
    """The data are there if any source has its own."""
    area, lacking, assumed = _Area(net, system, True), Lacking(), list[str]()
    sources = read_sources(net, profiles, area.system, FOR_STARTS, area.names, Findings(lacking.sources), assumed)
    locked_mva, share = locked_rotor_mva(net, profiles, area.starts.any(axis=0), Findings(lacking.motors), assumed)
    area.check(False, lacking)
    if lacking.everything or (lacking.sources and not sources.known.any()):
        return None, lacking
    if not (shared := area.shared([], False, False, lacking)):
        return None, lacking
    motors = Motors(list(net.motor.index), area.motor_bus, locked_mva, share, area.starts & ~np.isnan(locked_mva))
    return StartData(**shared, sources=sources, assumptions=assumed, motors=motors), lacking
