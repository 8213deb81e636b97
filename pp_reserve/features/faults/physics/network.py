"""An island as its sources and one further node see it, and the currents of sources that limit theirs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_reserve.arrays import Complexes, Floats, Integers, Mask
from pp_reserve.features.faults.data import Circuit, Loads, Sources

LOW_VOLTAGE_KV = 1.0
# In MVA. It holds a zero sequence that nothing earths, whose matrix has no inverse.
LEAK = 1e-6
MOST_ITERATIONS, TOLERANCE = 400, 1e-6
# Sequence (zero, positive, negative) x phase.
TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(np.arange(3), np.arange(3)))
# The negative sequence has the network of the positive one.
NETWORK_OF_SEQUENCE = [0, 1, 1]


def voltage_factor(kv: Floats) -> Floats:
    """IEC 60909's for the least current, as in calc_sc."""
    return np.where(kv < LOW_VOLTAGE_KV, 0.9, 1.0)


class Feed(NamedTuple):
    """The sources that run in a circuit."""

    source: Integers  # position among all sources
    node: Integers
    admittance: Complexes  # (zero, positive) x source
    rated_mva: Floats
    limit_mva: Floats
    is_converter: Mask

    @classmethod
    def of(cls, circuit: Circuit, sources: Sources, mva: Floats) -> Feed:
        """For each source's rating, which is 0 where it does not run."""
        own = np.flatnonzero((mva > 0) & sources.known & (circuit.node_of_bus[sources.bus] >= 0))
        impedance, rated_mva = (
            np.array([sources.zero_pu[own], sources.impedance_pu[own]]),
            (mva * sources.rated_pu)[own],
        )
        admittance = np.divide(
            mva[own], impedance, out=np.zeros(impedance.shape, complex), where=np.isfinite(impedance)
        )
        node = circuit.node_of_bus[sources.bus[own]]
        return cls(own, node, admittance, rated_mva, rated_mva * sources.k[own], sources.is_converter[own])

    def only(self, kept: Mask) -> Feed:
        return Feed(*(values[..., kept] for values in self))  # type: ignore[arg-type]


def parts(circuit: Circuit, closed: Mask) -> Integers:
    """By node: a number that is the same where these branches join them."""
    sides = circuit.sides[closed]
    graph = sparse.csr_array((np.ones(len(sides)), sides.T), shape=(len(circuit),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])


def earthed(circuit: Circuit, feed: Feed, closed: Mask) -> Mask:
    """By node: whether a winding or a source gives earth faults a way back. Loads and capacitance do not count."""
    part = parts(circuit, closed & (circuit.links[0, :, 0, 1] != 0))
    return np.isin(part, part[np.append(circuit.earths, feed.node[feed.admittance[0] != 0])])


def by_node(circuit: Circuit, loads: Loads, mva: Complexes) -> Complexes:
    node, found = circuit.node_of_bus[loads.bus], np.zeros(len(circuit), dtype=complex)
    np.add.at(found, node[node >= 0], mva[node >= 0])
    return found


def admittance_matrix(circuit: Circuit, sequence: int, closed: Mask, shunt: Complexes) -> Complexes:
    found, sides = np.diag(shunt.astype(complex)), circuit.sides[closed]
    np.add.at(found, (sides[:, :, None], sides[:, None, :]), circuit.links[sequence, closed])
    return found


def worst_phase(currents: Complexes, lag: Integers) -> Floats:
    """From case x sequence x place, without the transformers' shifts. Each place lags the fault by `lag` x 30°."""
    turn = np.exp(-1j * np.pi / 6 * lag)
    turned = currents * np.stack([turn**3, turn, turn.conj()], axis=1)
    return np.asarray(np.abs(turned.transpose(0, 2, 1) @ TO_PHASES).max(axis=2))


class Solved(NamedTuple):
    """By case."""

    drawn: Complexes  # case x sequence, at its node
    injected: Complexes  # case x sequence x source: the Norton currents, with the limiters
    source_mva: Floats  # case x source: its worst phase
    limited: Mask


class Thevenin:
    """`load` is (zero, positive) x node, as admittances."""

    def __init__(self, circuit: Circuit, feed: Feed, load: Complexes, closed: Mask, with_zero: bool) -> None:
        self.circuit, self.feed, part = circuit, feed, parts(circuit, closed)
        shunt = load + circuit.node_shunt
        if with_zero:  # above low voltage, neither loads nor capacitors have their star point earthed
            self.earthed = earthed(circuit, feed, closed)
            shunt[0] = np.where(self.earthed, shunt[0] * (circuit.kv < LOW_VOLTAGE_KV), LEAK)
        np.add.at(shunt.T, feed.node, feed.admittance.T)
        shunt += ~np.isin(part, part[feed.node])  # what is dark stays at 0 V
        self.impedance = np.zeros((2, len(circuit), len(circuit)), dtype=complex)
        for sequence in range(not with_zero, 2):
            self.impedance[sequence] = np.linalg.inv(admittance_matrix(circuit, sequence, closed, shunt[sequence]))

    def solve(self, node: Integers, kind: Integers, e_pu: Complexes, resistive: bool, beyond: complex = 0) -> Solved:
        """A fault of each kind at each node, through the impedance `beyond`, with the internal voltages `e_pu`.

        A source above its limit adds series impedance: a machine reactance, and a converter resistance if `resistive`.
        """
        feed, (y, z) = self.feed, (self.feed.admittance, self.impedance)
        count, own = len(node), 1 / y[1]
        # The sources' currents are mutual·E + shares·I, for internal voltages E and the fault's current I.
        mutual = y[:, :, None] * (np.eye(len(own)) - z[:, feed.node][:, :, feed.node] * y[:, None, :])
        shares = (y[:, :, None] * z[:, feed.node][:, :, node]).transpose(2, 0, 1)
        unfaulted = np.zeros((count, 2, len(own)), dtype=complex)
        unfaulted[:, 1] = mutual[1] @ e_pu
        given, at_node = np.stack([unfaulted, shares], axis=-1), z[:, node, node].T
        lag = self.circuit.clock[feed.node] - self.circuit.clock[node, None]

        size, added = np.tile(np.abs(own), (count, 1)), np.zeros((count, len(own)), dtype=complex)
        drawn, currents = np.zeros((count, 3), dtype=complex), np.zeros((count, 3, len(own)), dtype=complex)
        source_mva, rows = np.zeros(size.shape), np.arange(count)
        for _ in range(MOST_ITERATIONS):
            more_r = np.sqrt((size[rows] ** 2 - own.imag**2).clip(0)) - own.real
            more_x = np.sqrt((size[rows] ** 2 - own.real**2).clip(0)) - own.imag
            extra = added[rows] = np.where(feed.is_converter & resistive, more_r, 1j * more_x)
            solved = np.linalg.solve(np.eye(len(own)) + mutual * extra[:, None, None, :], given[rows])
            before, slope = solved[:, 1, :, 0], solved[..., 1]
            voltage = (shares[rows, 1] * (e_pu - extra * before)).sum(axis=1)
            zero, positive = (at_node[rows] + (shares[rows] * extra[:, None] * slope).sum(axis=2)).T
            loop = np.choose(kind[rows], [positive + beyond, 2 * positive, 2 * positive + zero])
            drawn[rows] = (voltage / loop)[:, None] * np.array([[0, 1, 0], [0, 1, -1], [1, 1, 1]])[kind[rows]]
            flowing = slope[:, NETWORK_OF_SEQUENCE] * drawn[rows, :, None]
            flowing[:, 1] += before
            currents[rows], source_mva[rows] = flowing, worst_phase(flowing, lag[rows])
            wanted = np.maximum(size[rows] * source_mva[rows] / feed.limit_mva, np.abs(own))
            moved = (np.abs(wanted / size[rows] - 1) > TOLERANCE).any(axis=1)
            size[rows] = wanted
            if not (rows := rows[moved]).size:
                break
        internal = -added[:, None] * currents
        internal[:, 1] += e_pu
        # What has not settled is scaled down to its limit, which errs towards too little current.
        excess = (source_mva / feed.limit_mva).max(axis=1, initial=1.0)[:, None]
        injected = y[NETWORK_OF_SEQUENCE] * internal / excess[..., None]
        return Solved(drawn / excess, injected, source_mva / excess, size > np.abs(own) * (1 + TOLERANCE))

    def response(self, transfer: Complexes, node: Integers, solved: Solved) -> Complexes:
        """Case x sequence x row, where `transfer` is (zero, positive) x row x node, for a current into that node."""
        of_sources = np.einsum("srk,csk->csr", transfer[:, :, self.feed.node][NETWORK_OF_SEQUENCE], solved.injected)
        of_fault = transfer[:, :, node][NETWORK_OF_SEQUENCE].transpose(2, 0, 1) * solved.drawn[..., None]
        return np.asarray(of_sources - of_fault)
