"""Which forecast errors press on which limits of the network.

A pattern is an error of every element, as an injection, that is exactly one standard deviation from the forecast. Each
is the likeliest way to some sum of errors: that of a whole zone, or that which one branch or one bus feels.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pp_reserve.arrays import Floats, Integers, spread, sum_by
from pp_reserve.physics.flow.kernels import inverse, one_thread
from pp_reserve.physics.flow.power_flow import Flow
from pp_reserve.physics.rule_based import SteadyState
from pp_reserve.system.devices import error_sources
from pp_reserve.system.grid import PERCENT_PER_DEGREE, Grid
from pp_reserve.system.system import System
from pp_reserve.system.voltage_control import references

# The sensitivities are those of the unloaded network, and leave out the loads' Q.
SAFETY = 1.3
# One pattern tests every limit that feels this share of its own error in it.
ALIKE = 0.99


class Patterns(NamedTuple):
    """A row for each case. Both arrays are by element."""

    step: Integers
    weights: Floats  # of the sum of errors that it is the likeliest way to
    error_mw: Floats

    @classmethod
    def joined(cls, *parts: Patterns) -> Patterns:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Integers) -> Patterns:
        return Patterns(self.step[rows], self.weights[rows], self.error_mw[rows])

    @property
    def per_deviation(self) -> Floats:
        """The weights that give that sum in standard deviations, for patterns that lie in one zone each."""
        deviation = (self.weights * self.error_mw).sum(axis=1, keepdims=True)
        return np.divide(self.weights, deviation, out=np.zeros(self.weights.shape), where=deviation > 0)


class ErrorSensitivity:
    """Its limits are the branches, the buses, and then the angles of the branches that are `angled`."""

    def __init__(self, system: System, correlation: float) -> None:
        self.system, self.correlation, network = system, correlation, system.network
        self.uncertain = np.flatnonzero((system.elements.sigma_mw * (system.zone >= 0)).any(axis=0))
        self.sigma_mw = (system.elements.sigma_mw * (system.zone >= 0))[:, self.uncertain]
        # Errors go together among the loads of a zone, and among its sgens.
        self.group = 2 * system.zone[:, self.uncertain] + (system.elements.table == "load")[self.uncertain]
        # Each error_group is one source of error, like each element that is in none.
        self.source = error_sources(system.elements.error_group[self.uncertain])
        self.sources = int(self.source.max(initial=-1)) + 1
        self.is_grouped = self.sources < len(self.uncertain)
        branches = network.branch_names
        self.angled = sorted({own for grid in network.grids if grid for own in grid.branch_of_end[grid.end_is_angle]})
        self.names = [*branches, *(f"bus.{index}" for index in network.buses)]
        self.names += [f"the angle of {branches[own]}" for own in self.angled]
        self._weights: dict[int, Floats] = {}

    def of_zones(self, steps: Integers) -> Patterns:
        """In every zone at once, the pattern of the largest surplus."""
        weights = np.ones((len(steps), len(self.system.elements)))
        return Patterns(steps, weights, self._pattern(steps, weights[:, self.uncertain]))

    def of_limits(self, steps: Integers, limits: Integers) -> Patterns:
        """The pattern that each limit feels most, as a surplus."""
        weights, states = np.zeros((len(steps), len(self.system.elements))), self.system.network.state_of_step[steps]
        for state in np.unique(states).tolist():
            weights[np.ix_(states == state, self.uncertain)] = self._weights_of(state)[limits[states == state]]
        found = self._pattern(steps, weights[:, self.uncertain])
        side = np.where(found.sum(axis=1, keepdims=True) < 0, -1, 1)
        return Patterns(steps, side * weights, side * found)

    def reach(self, patterns: Patterns, sigmas: Floats) -> Floats:
        """(against, along) x case x zone, in standard deviations: what is as rare as so many of a normal error."""
        return np.broadcast_to(sigmas[:, None], (2, len(sigmas), self.system.zones))

    def extremes_mw(self, patterns: Patterns, sigmas: Floats) -> list[Floats]:
        """The deficits and the surpluses of that size, as case x element."""
        zone, reach = self.system.zone[patterns.step], self.reach(patterns, sigmas)
        return [side * spread(own, zone) * patterns.error_mw for side, own in zip((-1, 1), reach, strict=True)]

    def margins(self, steps: Integers, flow: Flow | SteadyState) -> Floats:
        """Case x limit: how far inside it each case is, in percent or p.u."""
        network = self.system.network
        high, low = (network.by_step(f"bus_vm_{side}_pu", steps) for side in ("max", "min"))
        return np.hstack(
            [
                network.by_step("max_loading_percent", steps) - flow.loading_percent,
                np.fmin(high - flow.vm_pu, flow.vm_pu - low),
                -PERCENT_PER_DEGREE * flow.angle_excess_degree[:, self.angled],
            ]
        )

    def within_reach(self, steps: Integers, margin: Floats, sigmas: Floats) -> tuple[Integers, Integers]:
        """Pairs of a case and a limit that an error of so many `sigmas` might break.

        A limit is left out where its pattern is all but that of its whole zone, or of a nearer limit.
        """
        sigma = self._limit_sigmas[steps]
        reach = SAFETY * self._limit_reach(steps, sigmas)
        distance = np.divide(margin, reach, out=np.full(reach.shape, np.inf), where=reach > 1e-9)
        distance[~(distance < 1)] = np.inf
        cases = np.flatnonzero(np.isfinite(distance).any(axis=1))
        pattern, found = self.of_zones(steps[cases]).error_mw, [np.empty((2, 0), dtype=int)]
        while cases.size:
            tested = np.abs(self._felt(steps[cases], pattern)) >= ALIKE * sigma[cases]
            distance[cases] = np.where(tested, np.inf, distance[cases])
            cases = cases[np.isfinite(distance[cases]).any(axis=1)]
            nearest = distance[cases].argmin(axis=1)
            distance[cases, nearest], pattern = np.inf, self.of_limits(steps[cases], nearest).error_mw
            found.append(np.array([cases, nearest]))
        case, limit = np.hstack(found)
        return case, limit

    def _limit_reach(self, steps: Integers, sigmas: Floats) -> Floats:
        return self._limit_sigmas[steps] * sigmas[:, None]

    def _felt(self, steps: Integers, pattern: Floats) -> Floats:
        """Case x limit: how far each moves."""
        found, states = np.zeros((len(steps), len(self.names))), self.system.network.state_of_step[steps]
        with one_thread():
            for state in np.unique(states).tolist():
                found[states == state] = pattern[states == state][:, self.uncertain] @ self._weights_of(state).T
        return found

    def sampled(self, patterns: Patterns, samples: int, random: np.random.Generator) -> Floats:
        """Sample x pattern, all of one step: how many standard deviations each drawn error goes along each."""
        values, vectors = np.linalg.eigh(patterns.per_deviation @ patterns.error_mw.T)
        # A Latin hypercube. All steps share their draws, so the error of plain ones would not average out.
        strata = random.permuted(np.tile(np.arange(samples), (len(values), 1)), axis=1).T
        normal: Floats = ndtri((strata + random.uniform(1e-9, 1 - 1e-9, strata.shape)) / samples)
        return normal @ (vectors * np.sqrt(values.clip(0))).T

    def _pattern(self, steps: Integers, weights: Floats) -> Floats:
        """Case x element: the likeliest errors that move the weighted sum by one standard deviation."""
        sigma = self.sigma_mw[steps]
        group = self.group[steps]
        zone = self.system.zone[steps][:, self.uncertain]
        rho = self.correlation
        felt = weights * sigma
        together = felt
        if self.is_grouped:
            place = np.where(zone < 0, -1, zone * self.sources + self.source)
            together = spread(sum_by(felt, place, self.system.zones * self.sources), place)
        covariance = sigma * (
            (1 - rho) * together + rho * spread(sum_by(felt, group.clip(-1), 2 * self.system.zones), group.clip(-1))
        )
        deviation = spread(np.sqrt(sum_by(weights * covariance, zone, self.system.zones).clip(0)), zone)
        found = np.zeros((len(steps), len(self.system.elements)))
        found[:, self.uncertain] = np.divide(covariance, deviation, out=np.zeros(sigma.shape), where=deviation > 0)
        return found

    @cached_property
    def _limit_sigmas(self) -> Floats:
        """Step x limit: the standard deviation of each loading and voltage, if the slack took every error."""
        states, variance = self.system.network.state_of_step, np.zeros((len(self.sigma_mw), len(self.names)))
        with one_thread():
            for state in np.unique(states).tolist():
                steps, weights = states == state, self._weights_of(state)
                sigma, members = self.sigma_mw[steps], np.bincount(self.source)
                apart = (sigma * (members[self.source] == 1)) ** 2 @ (weights**2).T
                for own in (self.source == source for source in np.flatnonzero(members > 1)):
                    apart += (sigma[:, own] @ weights[:, own].T) ** 2
                variance[steps] = (1 - self.correlation) * apart
                for kind in (0, 1) if self.correlation else ():
                    variance[steps] += (
                        self.correlation * ((self.sigma_mw[steps] * (self.group[steps] % 2 == kind)) @ weights.T) ** 2
                    )
        return np.sqrt(variance)

    def _weights_of(self, state: int) -> Floats:
        """Limit x uncertain element: percent or p.u. for each MW."""
        if state not in self._weights:
            self._weights[state] = np.zeros((len(self.names), len(self.uncertain)), dtype=np.float32)
            if (grid := self.system.network.grids[state]) is not None:
                self._fill(
                    self._weights[state],
                    grid,
                    self.system.at(np.flatnonzero(self.system.network.state_of_step == state)[:1]),
                )
        return self._weights[state]

    def _fill(self, weights: Floats, grid: Grid, system: System) -> None:
        """Write each limit's slope in each uncertain injection, on the unloaded grid."""
        elements, branches = system.elements, len(grid.max_loading_percent)
        angles = branches + len(grid.node_of_bus)
        rows = np.where(
            grid.end_is_angle, angles + np.searchsorted(self.angled, grid.branch_of_end), grid.branch_of_end
        )
        slacks = grid.node_of_bus[elements.bus[references(system, 1.0 * elements.available)[0]]]
        free = np.isin(grid.zone_of_node, grid.zone_of_node[slacks]) & ~np.isin(np.arange(len(grid)), slacks)
        for first in range(0, len(self.uncertain) * free.any(), 256):
            own = slice(first, first + 256)
            injected = 1.0 * (np.arange(len(grid))[:, None] == grid.node_of_bus[elements.bus[self.uncertain[own]]])
            angle, voltage = np.zeros((2, *injected.shape))
            angle[free] = inverse(grid, free.tobytes(), False)(injected[free])
            voltage[free] = np.abs(inverse(grid, free.tobytes(), True)(injected[free] + 0j))
            weights[rows, own] = grid.end_susceptance @ angle
            weights[branches:angles, own] = spread(voltage.T, grid.node_of_bus).T
