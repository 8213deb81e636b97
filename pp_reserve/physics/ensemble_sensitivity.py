"""The patterns of forecast errors and their sizes, where a history stands in for the normal distribution."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pp_reserve.arrays import Floats, Integers
from pp_reserve.physics.error_sensitivity import ErrorSensitivity, Patterns
from pp_reserve.physics.flow.kernels import one_thread
from pp_reserve.system.forecast_errors import Ensemble
from pp_reserve.system.system import System


def sensitivity_of(system: System, correlation: float) -> ErrorSensitivity:
    ensemble = Ensemble.of(system, correlation)
    return EnsembleSensitivity(ensemble) if ensemble else ErrorSensitivity(system, correlation)


class EnsembleSensitivity(ErrorSensitivity):
    """The second moments of each step's members take the place of the covariance."""

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble.system, ensemble.correlation)
        self.ensemble, place = ensemble, {element: own for own, element in enumerate(ensemble.elements.tolist())}
        self._columns = [place[element] for element in self.uncertain.tolist()]
        self._known: dict[tuple[int, bytes], tuple[Floats, dict[float, Floats]]] = {}

    def reach(self, patterns: Patterns, sigmas: Floats) -> Floats:
        rows = zip(patterns.step.tolist(), patterns.weights[:, self.uncertain], sigmas.tolist(), strict=True)
        found = np.array([self._along(step, weights, own)[1][own] for step, weights, own in rows])
        return found.reshape(len(sigmas), 2, self.system.zones).swapaxes(0, 1)

    def sampled(self, patterns: Patterns, samples: int, random: np.random.Generator) -> Floats:
        """Every member, however many samples are asked for."""
        return self._members_mw(int(patterns.step[0])) @ patterns.per_deviation[:, self.uncertain].T

    def _pattern(self, steps: Integers, weights: Floats) -> Floats:
        found = np.zeros((len(steps), len(self.system.elements)))
        for row, step in enumerate(steps.tolist()):
            found[row, self.uncertain] = self._along(step, weights[row])[0]
        return found

    def _along(self, step: int, weights: Floats, sigmas: float | None = None) -> tuple[Floats, dict[float, Floats]]:
        """The pattern, and its reach by `sigmas`. Each screening asks for the same ones again."""
        known = self._known.get(key := (step, weights.tobytes()))
        if known is None or (sigmas is not None and sigmas not in known[1]):
            members_mw, zones = self._members_mw(step), np.arange(self.system.zones)
            inside = self.system.zone[step, self.uncertain, None] == zones
            with one_thread():
                sums = members_mw @ (weights[:, None] * inside)
                scores = sums / np.sqrt(np.square(sums).mean(axis=0)).clip(1e-30)
                pattern = (members_mw.T @ scores * inside).sum(axis=1) / len(scores)
            known = self._known.setdefault(key, (pattern, {}))
            known[1].update({} if sigmas is None else {sigmas: self.ensemble.ends(scores, sigmas)})
        return known

    def _members_mw(self, step: int) -> Floats:
        return self.ensemble.members_mw(step)[:, self._columns]

    def _limit_reach(self, steps: Integers, sigmas: Floats) -> Floats:
        """A single plant's errors have far longer tails than their sum, so the furthest member counts."""
        return self._limit_sizes[1, steps]

    @cached_property
    def _limit_sigmas(self) -> Floats:
        return self._limit_sizes[0]

    @cached_property
    def _limit_sizes(self) -> Floats:
        """(root mean square, largest) x step x limit."""
        found = np.zeros((2, len(self.sigma_mw), len(self.names)))
        with one_thread():
            for step, state in enumerate(self.system.network.state_of_step.tolist()):
                felt = np.abs(self._members_mw(step).astype(np.float32) @ self._weights_of(state).T)
                found[:, step] = np.sqrt(np.square(felt).mean(axis=0)), felt.max(axis=0)
        return found
