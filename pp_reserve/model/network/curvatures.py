"""What the losses and the loadings of one grid state cost beyond their tangents, for the guided rounds."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats, Integers, Mask, unset_to
from pp_reserve.model.network.feeders import MOST_IN_LOOPS, Feeders
from pp_reserve.model.network.ports import Ports
from pp_reserve.model.network.tangents import Tangents, Watched
from pp_reserve.physics.flow.power_flow import Points
from pp_reserve.physics.flow.resistances import Resistors, reduced_resistors
from pp_reserve.physics.flow.sensitivities import gradients, inputs_of
from pp_reserve.solver.guide import Curvature, mix_of
from pp_reserve.system.grid import Grid


class Curvatures:
    def __init__(self, grid: Grid, ports: Ports, tangents: Tangents) -> None:
        self.grid, self.ports, self.tangents = grid, ports, tangents
        self.program, self.layout = tangents.program, tangents.layout
        self._resistors: dict[tuple[int, bytes], Resistors] = {}

    def at(self, points: Points, duals: Floats, balances: Integers, least_price: float) -> Iterator[Curvature]:
        """What the losses add beyond their tangent, for P and Q; and the loadings. `balances` is point x zone."""
        known = (balances >= 0) & (balances < len(duals))
        signed = np.append(duals, 0.0 if len(duals) else 100 * least_price)[np.where(known, balances, -1)]
        price = np.maximum(np.abs(signed), least_price)
        yield from self._loading_curvature(points, price.max(axis=1))
        nodes, injected = len(self.grid), (points.injection_mva.real, points.injection_mva.imag)
        for slacks in np.unique(points.is_reference[points.solved], axis=0):
            alike = points.solved & (points.is_reference == slacks).all(axis=1)
            for first, power in zip((self.layout.p, self.layout.q), injected, strict=True):
                columns, given = (
                    values[alike, first : first + nodes] for values in (self.ports.columns, self.ports.given)
                )
                incidence, loss, own, _ = resistors = self._resistors_of(first, slacks)
                if not own.size:
                    continue
                end = own[abs(incidence).argmax(axis=0)]
                factor = (
                    loss * price[alike][:, self.grid.zone_of_node[end]] / np.abs(points.voltage[alike][:, end]) ** 2
                )
                centre = np.where(columns >= 0, power[alike] - given, 0.0)[:, own]
                blocks = sparse.kron(sparse.eye_array(int(alike.sum())), incidence, format="csr")
                ports, restated = columns[:, own].reshape(-1, 1), None
                for feeders in (feeders for feeders in self.tangents.feeders if feeders.resistors is resistors):
                    restated = self.tangents.restated(feeders, alike, duals, signed)
                    if first == self.layout.p:
                        restated = feeders.with_balances(restated, balances[alike], self.grid.zone_of_node)
                mix = mix_of(ports, np.ones(ports.shape), len(self.program.cost))
                yield Curvature(blocks, factor.ravel(), mix, centre.ravel(), restated)

    def _resistors_of(self, first: int, slacks: Mask) -> Resistors:
        if (key := (first, slacks.tobytes())) not in self._resistors:
            has_port = (self.ports.columns[:, first : first + len(self.grid)] >= 0).any(axis=0)
            self._resistors[key] = reduced_resistors(self.grid, np.asarray(has_port), slacks)
        return self._resistors[key]

    def feeders(self, points: Points) -> list[Feeders]:
        """For the slacks of the first point. They seldom change."""
        slacks, found = points.is_reference[0], []
        for first in (self.layout.p, self.layout.q) if self.ports.are_many else ():
            own = self._resistors_of(first, slacks)
            if len(own.nodes) and own.in_loop.mean() <= MOST_IN_LOOPS:
                found.append(Feeders(own, first, self.ports.size_mva))
        return found

    def _loading_curvature(self, points: Points, price: Floats) -> Iterator[Curvature]:
        """A loading that binds is the length of a flow. It grows with the square of a move across that flow."""
        layout, watches = self.layout, self.tangents.watches
        watches = watches[
            (watches["kind"] == Watched.UPPER_LIMIT)
            & (watches["output"] >= layout.loading)
            & ~(watches["price"] <= 1e-6 * np.nanmax(watches["price"], initial=0))
            & points.solved[watches["point"]]
        ]
        if not len(watches):
            return
        ports = self.tangents.ports[self.tangents.ports < layout.vm]
        is_p, columns = ports < layout.q, self.ports.columns[:, ports][watches["point"]]
        across = gradients(
            points, watches["point"], watches["output"], np.where(is_p, ports + layout.q, ports - layout.q)
        ) * np.where(is_p, -1, 1)
        across *= inputs_of(points)[:, ports][watches["point"]] & (columns >= 0)
        size = np.abs(across).max(axis=1, initial=1e-12)
        faint = 0.05 if self.tangents.feeders else 1e-3  # more would tie feeders together that nothing else does
        across = np.where(np.abs(across) > faint * size[:, None], across / size[:, None], 0.0)
        at = (np.hstack([points.injection_mva.real, points.injection_mva.imag]) - self.ports.given[:, : layout.vm])[
            :, ports
        ][watches["point"]]
        # One that has only just broken is taken to cost a third of the price of power.
        factor = unset_to(watches["price"], price[watches["point"]] / size / 3) * size**2 / (2 * watches["bound"])
        yield Curvature(
            sparse.eye_array(len(watches)),
            factor,
            mix_of(columns, across, len(self.program.cost)),
            (across * at).sum(axis=1),
        )
