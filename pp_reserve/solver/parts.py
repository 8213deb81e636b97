"""What the rounds ask of the parts of a program."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from pp_reserve.arrays import Floats, Integers
from pp_reserve.solver.guide import Curvature
from pp_reserve.solver.moves import MoveLimits
from pp_reserve.solver.solution import Solution


@dataclass(eq=False)
class Review:
    """Goes from refiner to refiner with one solution."""

    moves: MoveLimits
    gap: float
    doubt: float = 0.0  # what the errors that they have found could be worth


class Refiner(Protocol):
    """A part that stands in for something that is not linear, and improves itself where a solution shows it wrong."""

    linearises: bool  # its rows hold near one point only, so they prove no bound on the cost

    def refine(self, solution: Solution, review: Review) -> bool:
        """Whether the solution must be found again."""


class Cutter(Protocol):
    """A refiner that is quick beside the rounds, and whose rows may call for other integers."""

    @property
    def cuts(self) -> int:
        """How many of its rows have forbidden a solution, or have given way."""

    def cut(self, solution: Solution) -> bool:
        """As `refine`, for a solution that no power flow has seen."""


class Tester(Protocol):
    """A part that simulates contingencies, and adds to the program those that a solution fails."""

    def test(self, solution: Solution) -> bool:
        """Whether it has added any."""


class Curved(Protocol):
    def curvatures(self, duals: Floats, least_price: float) -> list[Curvature]:
        """What it would cost beyond its tangents, for the guided rounds."""


class Boxed(Protocol):
    def boxes(self, x: Floats) -> list[tuple[Integers, Floats]]:
        """Columns, and how far from 0 each may be once the guided rounds have ended."""
