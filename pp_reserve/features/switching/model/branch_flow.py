"""The branch flow model (DistFlow) in squared voltages and currents, with tangents below the cone of the losses."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Complexes, Expressions, Floats, Mask, sum_by
from pp_reserve.features.switching.data import Circuit
from pp_reserve.features.switching.model.forest import Forest
from pp_reserve.solver.program import Kind, Program

# Where no limit is set, and beyond the limits of the buses at a node that is none.
WIDEST_BAND_PU, BEYOND_PU = (0.7, 1.3), 0.05
# The first tangents of each link, as shares of its largest flow.
SHARES = (1.0, 0.5, 0.25, 0.1)


class BranchFlow:
    """`p_mw` and `q_mvar` are step x node. No flow exceeds `most_mva`, nor one towards the source `most_back_mva`."""

    def __init__(
        self,
        program: Program,
        circuit: Circuit,
        forest: Forest,
        p_mw: Expressions,
        q_mvar: Expressions,
        most_mva: float,
        most_back_mva: complex,
    ) -> None:
        self.program, self.circuit, steps, nodes = program, circuit, len(p_mw), len(circuit)
        live, (low, high) = forest.live[:, circuit.block_of_node], self._band() ** 2
        self.v = v = program.variables("squared_vm_pu", 0, high, np.ones(live.shape, dtype=bool), kind=Kind.RATIO)
        program.at_most("voltage_minimum", low * live, v)
        program.at_most("voltage_maximum", v, high * live)

        # Each link as an ideal transformer at its first end, and a pi section.
        (start, end), y = circuit.link_nodes.T, circuit.link_admittance
        self.ratio = ratio = np.sqrt(np.abs(y[:, 1, 1] / y[:, 0, 0]))
        series = np.sqrt(y[:, 0, 1] * y[:, 1, 0]) * ratio
        self.series = series = np.where((series * np.conj(y[:, 1, 1])).real < 0, -series, series)
        self.near = near = y[:, 0, 0] * ratio**2 - series
        far, z, shunt = y[:, 1, 1] - series, 1 / series, circuit.shunt_mva.copy()
        np.add.at(shunt, np.append(start, end), np.append(near / ratio**2, far))
        by_end = circuit.link_limit_mva * np.column_stack([ratio, 1 + 0 * ratio])
        limit = (by_end + np.abs([near, far]).T * WIDEST_BAND_PU[1]).min(axis=1, initial=np.inf)
        self.size = size = np.minimum(limit, most_mva / WIDEST_BAND_PU[0])

        each = np.ones((steps, len(start)), dtype=bool)
        self.p, self.q = (program.variables(name, -2 * size, 2 * size, each) for name in ("link_mw", "link_mvar"))
        # The squared current is divided by `size`, so that it is scaled like a power.
        self.current = current = program.variables("link_squared_current", 0, size, each)
        self.sent = v[:, start] * ratio**-2.0
        drop = 2 * (z.real * self.p + z.imag * self.q) - np.abs(z) ** 2 * size * current
        program.equal("voltage_drop", program.scale * (self.sent - v[:, end] - drop), 0.0)
        self.loss_mw = (np.abs(z.real) + 1e-3 * np.abs(z)) * size * current

        (one, other), feeds = circuit.switch_nodes.T, forest.forward + forest.backward
        for a, b in ((one, other), (other, one)):
            apart = high[a] * live[:, a] - low[b] * live[:, b] - (high[a] - low[b]) * feeds
            program.at_most("switch_voltage", v[:, a] - v[:, b], apart)
        back_mvar = most_back_mva.imag + float((shunt.imag.clip(0) * high).sum())
        most_mva += float((np.abs(shunt) * high).sum())
        for injected, flow, loss, drawn, back in (
            (p_mw, self.p, z.real, shunt.real, most_back_mva.real),
            (q_mvar, self.q, z.imag, -shunt.imag, back_mvar),
        ):
            through = program.variables("switch_flow", -most_mva, most_mva, np.ones(feeds.shape, dtype=bool))
            program.at_most("switch_forward", through, most_mva * forest.forward + back * forest.backward)
            program.at_most("switch_backward", -through, most_mva * forest.backward + back * forest.forward)
            leaving = np.hstack([flow, loss * size * current - flow, through, -through, drawn * v])
            at = np.concatenate([start, end, one, other, np.arange(nodes)])
            program.equal("node_balance", sum_by(leaving, at, nodes) - injected, 0.0)

        self._terms = program.linear(np.array([self.p, self.q, self.sent, current]))
        for point in np.outer(SHARES, [0.9 + 0.436j, -0.9 - 0.436j]).ravel():
            self._add_tangents(np.broadcast_to(point * size, each.shape), each)

    def _band(self) -> Floats:
        circuit = self.circuit
        low, high = circuit.vm_min_pu.copy(), circuit.vm_max_pu.copy()
        bus, behind = circuit.switch_nodes[~np.isin(circuit.switch_nodes[:, 1], circuit.node_of_bus)].T
        low[behind], high[behind] = low[bus] - BEYOND_PU, high[bus] + BEYOND_PU
        return np.array(
            [np.where(np.isinf(own), wide, own) for own, wide in zip((low, high), WIDEST_BAND_PU, strict=True)]
        )

    def _add_tangents(self, point: Complexes, where: Mask) -> None:
        """l ≥ 2aP + 2bQ - (a² + b²)v, where `point` is a + jb. It holds in every switch state."""
        place, size, point = np.flatnonzero(where), np.broadcast_to(self.size, where.shape)[where], point[where]
        factors = np.array([2 * point.real / size, 2 * point.imag / size, -(np.abs(point) ** 2) / size, -1 + 0 * size])
        self.program.weighted_at_most("link_losses", self._terms, place + where.size * np.arange(4)[:, None], factors)

    def learn(self, voltage: Complexes) -> None:
        """Tangents at a power flow, given as step x node."""
        at_ends = voltage[:, self.circuit.link_nodes]
        sent = np.abs(at_ends[..., 0] / self.ratio) ** 2
        power = at_ends[..., 0] * np.conj((self.circuit.link_admittance[:, 0] * at_ends).sum(axis=2))
        point = power / sent.clip(1e-6) - np.conj(self.near)
        self._add_tangents(point, np.asarray((sent > 0.1) & (np.abs(point) > 1e-3 * self.size)))

    def refine(self, x: Floats) -> bool:
        """Tangents where a solution has too little current. Whether there is any such link."""
        p_mw, q_mvar, sent, current = self._terms(x)
        point = (p_mw + 1j * q_mvar) / sent.clip(0.1)
        true = np.abs(point) ** 2 * sent / self.size
        short = np.asarray(true - current > 1e-4 * true + 1e-7 * self.size)
        self._add_tangents(point, short)
        return bool(short.any())
