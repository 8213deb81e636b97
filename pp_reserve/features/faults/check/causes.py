"""Why an island does not clear a fault or start a motor, and what would mend it. Each remedy has been computed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Labels
from pp_reserve.errors import listed
from pp_reserve.features.faults.data import Device
from pp_reserve.features.faults.physics.clearing import Faults, Outcome
from pp_reserve.features.faults.physics.requirements import AnyRequirement, Clearing, Island, Starting
from pp_reserve.features.faults.physics.starts import Starts

KIND_WORDS = ("a three-phase fault", "a two-phase fault", "an earth fault")
# In star, and with less still.
REDUCED_SHARES = (1 / 3, 1 / 5)


def ampere_words(amperes: float) -> str:
    return f"{amperes:.0f} A" if amperes < 1000 else f"{amperes / 1000:.3g} kA"


def second_words(seconds: float, limit_s: float = np.nan) -> str:
    """With a further digit near the limit, so that what is too long does not read as enough."""
    digits = 4 if abs(seconds / limit_s - 1) < 0.02 else 2
    return f"{seconds:,.0f} s" if seconds >= 99.5 else f"{seconds:.{digits}g} s"


def worst_fault(one: Clearing, island: Island, found: Faults) -> int:
    """Of the judged ones. A lost earthing comes first, and a bus before a place on a branch that fares alike."""
    circuit = one.circuit(island)
    is_bus = np.repeat(np.isin(np.arange(len(circuit)), circuit.node_of_bus), len(one.data.kinds))
    return int(np.argmax(found.badness + 5e3 * (found.unearthed & found.fails) + 0.05 * is_bus - 1e6 * ~found.judged))


class Causes:
    def __init__(self, requirement: AnyRequirement) -> None:
        self.requirement = requirement
        self._known: dict[tuple[Island, bytes], str] = {}

    def __call__(self, island: Island, able_mva: Floats) -> str:
        """Empty if it holds. `able_mva` is by source: the rating of each that could run in that step."""
        if (key := (island, able_mva.tobytes())) not in self._known:
            self._known[key] = self._cause(island, able_mva) if self.requirement.fails(island) else ""
        return self._known[key]

    def by_step(self, islands: list[Island], position: Integers, able_mva: Floats) -> Labels:
        """That of each step's first island that fails."""
        fails = np.array([*map(self.requirement.fails, islands), False])[position]
        found = np.full(len(position), "", dtype=object)
        for step in np.flatnonzero(fails.any(axis=1)):
            found[step] = self(islands[position[step, fails[step].argmax()]], able_mva[step])
        return found

    def mending_sources(self, island: Island, able_mva: Floats) -> Integers:
        """Further ones with which it holds: one, or else the first few. Empty if all of them do not do."""
        one, mva = self.requirement, np.array(island.mva)
        inside = one.circuit(island).node_of_bus[one.data.sources.bus] >= 0
        idle = np.flatnonzero((able_mva > 0) & (mva == 0) & inside)
        idle = idle[np.argsort(-able_mva[idle], kind="stable")]
        for more in [*idle[:, None], *(idle[:count] for count in range(2, len(idle) + 1))]:
            if not one.fails(island.with_sources(np.where(np.isin(np.arange(len(mva)), more), able_mva, mva))):
                return np.asarray(more)
        return idle[:0]

    def _cause(self, island: Island, able_mva: Floats) -> str:
        one, sources = self.requirement, self.requirement.data.sources
        found, remedy = one.found(island), ""
        if isinstance(found, Faults) and isinstance(one, Clearing):
            cause, remedy = _of_fault(one, island, found)
        elif isinstance(found, Starts) and isinstance(one, Starting):
            cause, remedy = _of_start(one, island, found)
        else:
            task = "feed a fault" if isinstance(one, Clearing) else "start a motor"
            known = "is known to " if any(island.mva) else "runs to "
            cause = f"no grid-forming source {known}{task} in the island of {one.circuit(island).places[0]}"
        if (unknown := np.flatnonzero((np.array(island.mva) > 0) & ~sources.known)).size:
            cause += f", leaving out {listed((sources.names[own] for own in unknown), 3)} for lack of data"
        more = [
            f"keep {sources.names[own]} charged" if sources.is_storage[own] else f"run {sources.names[own]}"
            for own in self.mending_sources(island, able_mva).tolist()
        ]
        remedies = ", or ".join(filter(None, [" and ".join(more), remedy]))
        return f"{cause}; {remedies}" if remedies else cause


def _of_fault(one: Clearing, island: Island, found: Faults) -> tuple[str, str]:
    circuit, sources, kinds = one.circuit(island), one.data.sources, len(one.data.kinds)
    row = worst_fault(one, island, found)
    node, kind = divmod(row, kinds)
    fault, amperes = f"{KIND_WORDS[kind]} at {circuit.places[node]}", ampere_words(found.device_a[row])
    if (tripped := found.tripped[row]) >= 0 and not found.unearthed[row]:
        device, current_a, by = circuit.devices[tripped], found.tripped_a[row], "its load"
        if (motor := found.tripped_by[row]) >= 0:
            by = f"the start of {one.data.names.of('motor', one.data.motor_labels[motor])}"
        seconds = second_words(float(device.seconds(np.array([current_a]))[0]))
        cause = f"{device.name} acts without a fault, after {seconds} at the {ampere_words(current_a)} of {by}"
        return cause, "use a larger fuse" if device.is_fuse else "set it to pick up above that"
    if found.unearthed[row]:
        cause = f"the {circuit.kv[node]:g} kV network is not earthed, so {fault} draws only "
        at_source, at_grid = (
            circuit.kv[node] in circuit.kv[own[own >= 0]]
            for own in (circuit.node_of_bus[sources.bus], circuit.node_of_bus[one.data.grid_buses])
        )
        remedies = ["earth a source's neutral"] * at_source + ["cut it off with island_switches"] * (
            at_grid > at_source
        )
        return cause + ampere_words(found.fault_a[row]), ", or ".join([*remedies, "add an earthing transformer"])
    stop = ""
    if (source := found.stopped[row]) >= 0:
        stop = f", and {sources.names[source]} stops after {second_words(sources.fault_time_s[source])}"
    if found.device[row] < 0:
        return f"no fuse or relay clears {fault}{stop}", "add one between it and the sources"
    device = circuit.devices[found.device[row]]
    if found.upstream[row] >= 0:
        other = circuit.devices[found.upstream[row]]
        cause = f"{other.name} acts before {device.name} for {fault}, at {amperes}"
        return cause, f"make {device.name} faster, or {other.name} slower"
    seconds = found.curve_s[row] if found.outcome[row] == Outcome.SOURCES_STOP else found.time_s[row]
    if np.isinf(seconds):
        cause = f"{device.name} {'never melts' if device.is_fuse else 'never trips'} at {amperes} for {fault}{stop}"
    elif stop and found.outcome[row] != Outcome.SOURCES_STOP:
        cause = f"{device.name} takes {second_words(seconds, one.limit)} for {fault}, from {amperes} at first{stop}"
    else:
        cause = f"{device.name} takes {second_words(seconds, one.limit)} at {amperes} for {fault}{stop}"
    if not device.is_fuse:
        return cause, f"set it to {'pick up below ' + amperes if np.isinf(found.curve_s[row]) else 'trip sooner'}"
    rated_a = _smaller_fuse(one, island, found, int(found.device[row]))
    return cause, f"use {rated_a:g} A" if rated_a else "use a faster device"


def _smaller_fuse(one: Clearing, island: Island, found: Faults, number: int) -> float | None:
    """The largest of its series that carries its load, clears the faults that it should, and makes no other fail."""
    circuit, own = one.circuit(island), found.judged & (found.device == number)

    def does(fuse: Device) -> bool:
        if fuse.rated_a < found.load_a[own].max() or fuse.seconds(found.device_a[own]).max() > one.limit:
            return False
        devices = (*circuit.devices[:number], fuse, *circuit.devices[number + 1 :])
        circuits = ({island.zone: replace(circuit, devices=devices)},)
        again = Clearing(replace(one.data, circuits=circuits), one.limit).found(island._replace(wiring=0))
        return again is not None and not (again.fails & (own | ~found.fails)).any()

    return next((fuse.rated_a for fuse in circuit.devices[number].smaller if does(fuse)), None)


def _of_start(one: Starting, island: Island, found: Starts) -> tuple[str, str]:
    data, row = one.data, int(found.badness.argmax())
    motors, motor, lowest = data.motors, found.motor[row], found.lowest_vm_pu[row]
    name = data.names.of("motor", motors.labels[motor])
    if not lowest:
        return f"the sources cannot carry the load even before {name} starts", ""
    cause = f"starting {name} pulls the voltage to {np.floor(100 * lowest) / 100:.2f} p.u."
    if (source := found.limited[row]) >= 0:
        cause += f", with {data.sources.names[source]} at its current limit"
    for share in (share for share in REDUCED_SHARES if share < motors.share[motor] - 1e-3):
        softer = motors._replace(locked_mva=motors.locked_mva * share / motors.share[motor])
        again = Starting(replace(data, motors=softer), one.limit).found(island)
        if again is not None and not again.fails[row]:
            return cause, "start it in star-delta" if share == 1 / 3 else f"start it with a start_share of {share:g}"
    return cause, "give it a drive"
