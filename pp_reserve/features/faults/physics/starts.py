"""The first instant of a motor's start, and of a transformer's inrush."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Complexes, Floats, Integers, Mask
from pp_reserve.features.faults.data import Circuit, StartData
from pp_reserve.features.faults.physics.network import Feed, Thevenin, admittance_matrix, by_node

MOST_ITERATIONS, TOLERANCE_PU = 200, 1e-8
# The flux's peak beyond the knee, switched on at the worst instant: 2 + a residual 0.7 - a knee at 1.2. Both assumed.
EXCESS_FLUX_PU = 1.5
# The share of the first cycle's mean square voltage that falls while the core is not saturated.
UNSATURATED_SHARE = 0.1955


class Starts(NamedTuple):
    """By motor that starts in the circuit."""

    motor: Integers
    vm_pu: Floats
    lowest_vm_pu: Floats  # of any bus
    source_vm_pu: Floats  # the lowest at a source
    source_current_pu: Floats  # the highest, on each source's own rating
    limited: Integers  # a converter that reaches its limit, or -1
    fails: Mask

    @property
    def badness(self) -> Floats:
        return 10.0 * self.fails - self.lowest_vm_pu

    def or_worse(self, other: Starts) -> Starts:
        worse = other.badness > self.badness
        return Starts(*(np.where(worse, theirs, own) for own, theirs in zip(self, other, strict=True)))


def starting(data: StartData, circuit: Circuit, motors: Integers, mva: Floats, level: int, min_vm_pu: float) -> Starts:
    """Each motor by itself, from rest, with all other load running. Where that load is too much already, 0 p.u."""
    feed, closed = Feed.of(circuit, data.sources, mva), np.ones(len(circuit.sides), dtype=bool)
    buses, figures = circuit.node_of_bus[circuit.node_of_bus >= 0], np.zeros((len(motors), 4))
    limited, flow = np.full(len(motors), -1), _Flow(circuit, feed, float(data.sources.vm_pu[feed.source].min()))
    for row, motor in enumerate(motors.tolist()):
        drawn = by_node(circuit, data.loads, data.loads.at_level(level) * (data.loads.motor != motor))
        if (before := flow(drawn)) is None:
            continue
        voltage, current = before
        load, node = drawn.conj() / np.abs(voltage) ** 2, circuit.node_of_bus[data.motors.bus[[motor]]]
        network, e_pu = Thevenin(circuit, feed, np.array([load, load]), closed, False), voltage[feed.node]
        e_pu, rotor, tried = e_pu + current / feed.admittance[1], 1 / data.motors.locked_mva[motor].conj(), []
        for resistive in (False, True):
            solved = network.solve(node, np.zeros(1, dtype=int), e_pu, resistive, rotor)
            vm_pu = np.abs(network.response(network.impedance, node, solved)[0, 1])
            most = (solved.source_mva[0] / feed.rated_mva).max()
            tried.append((vm_pu[node[0]], vm_pu[buses].min(), vm_pu[feed.node].min(), most))
            if not (at_limit := solved.limited[0] & feed.is_converter).any():
                break
            limited[row] = feed.source[at_limit.argmax()]
        figures[row] = min(tried)
    at_motor, lowest, at_source, most = figures.T
    return Starts(motors, at_motor, lowest, at_source, most, limited, (lowest < min_vm_pu) | (limited >= 0))


class _Flow:
    """The island's power flow, with P and Q shared by the sources' ratings, and the highest of them at `vm_pu`."""

    def __init__(self, circuit: Circuit, feed: Feed, vm_pu: float) -> None:
        self.feed, self.vm_pu, self.share = feed, vm_pu, feed.rated_mva / feed.rated_mva.sum()
        self.admittance = admittance_matrix(circuit, 1, np.ones(len(circuit.sides), dtype=bool), circuit.node_shunt)
        held, self.first = self.admittance.copy(), int(feed.node[0])
        held[self.first] = np.arange(len(circuit)) == self.first
        self.inverse = np.linalg.inv(held)

    def __call__(self, drawn_mva: Complexes) -> tuple[Complexes, Complexes] | None:
        """The nodes' voltages and the sources' currents. None if it does not converge."""
        node, voltage, total_mva = self.feed.node, self.inverse[:, self.first] * self.vm_pu, drawn_mva.sum()
        for _ in range(MOST_ITERATIONS):
            injected = -drawn_mva
            np.add.at(injected, node, self.share * total_mva)
            given = (injected / voltage).conj()
            given[self.first] = voltage[self.first] * self.vm_pu / np.abs(voltage[node]).max()
            before, voltage = voltage, self.inverse @ given
            if not 0.2 < np.abs(voltage).min() < 5:
                return None
            total_mva = drawn_mva.sum() + voltage @ (self.admittance @ voltage).conj()
            if (
                np.abs(voltage - before).max() < TOLERANCE_PU
                and abs(injected.sum() + drawn_mva.sum() - total_mva) < 1e-7
            ):
                return voltage, (self.share * total_mva / voltage[node]).conj()
        return None


def source_reactance(data: StartData, circuit: Circuit, source: int, mva: float) -> Floats:
    """By node, on 1 MVA: the subtransient reactance behind it, with this source alone and no load."""
    shunt = np.zeros(len(circuit), dtype=complex)
    shunt[circuit.node_of_bus[data.sources.bus[source]]] = mva / (1j * data.sources.subtransient_pu[source])
    return np.linalg.inv(admittance_matrix(circuit, 1, np.ones(len(circuit.sides), dtype=bool), shunt)).diagonal().imag


def inrush(source_x_pu: float, inrush_pu: float) -> tuple[float, float]:
    """The first peak of current and the first cycle's rms voltage, all on the transformer's rating."""
    saturated = EXCESS_FLUX_PU / inrush_pu
    left = saturated / (source_x_pu + saturated)
    return inrush_pu * left, float(np.sqrt(UNSATURATED_SHARE + (1 - UNSATURATED_SHARE) * left**2))
