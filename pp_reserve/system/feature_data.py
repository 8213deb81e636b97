"""What a feature adds to a system."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np

from pp_reserve.arrays import Floats, Integers


class FeatureData:
    """Found by `system.feature(kind)`. Windows, scenarios, islands and any other choice of steps carry it along."""

    # Whether an island that begins at the end of a step differs from one at the start of the next.
    remembers: ClassVar[bool] = False

    def at(self, steps: Integers) -> Self:
        """Over a choice of the steps. An array of two dimensions is by step and by element; the rest stays as it is."""
        by_step = {
            name: own[steps] for name, own in vars(self).items() if isinstance(own, np.ndarray) and own.ndim == 2
        }
        if not by_step:
            return self
        found = copy.copy(self)
        vars(found).update(by_step)
        return found

    def not_judged_in_islands(self) -> list[str]:
        """For every result that speaks of surviving an outage."""
        return []


class DeviceConstraint(FeatureData):
    """The data of a constraint that plans hold. Island runs, deployed reserve and the dispatcher do not, and say so."""

    # What the user sets. Rows of the model that have this name are blamed on it where no plan exists.
    column: ClassVar[str]

    def not_judged_in_islands(self) -> list[str]:
        return [f"Whether an island keeps to {self.column}: its run is not held to that."]


class FuelNetwork(FeatureData, ABC):
    """It limits what several units can give together, and so their reserve and its deployment."""

    units: Integers  # positions among the units, and so among the elements

    @abstractmethod
    def violation(self, p_mw: Floats, on: Floats, strictness: float) -> Floats:
        """By step, from step x element: up to 1, and 0 within this share of the checker's tolerance."""

    @abstractmethod
    def deliverable_in(self, step: int, least_mw: Floats, most_mw: Floats, on: Floats) -> Floats:
        """By unit: outputs between these that can all be kept up at once. Infinite where fuel sets no limit."""
