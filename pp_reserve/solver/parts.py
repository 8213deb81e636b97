"""What the solver asks of the parts of a program."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

from pp_reserve.arrays import Floats, Integers
from pp_reserve.solver.solution import Solution

if TYPE_CHECKING:
    from pp_reserve.solver.conic import ConicProgram


class ConstraintGenerator(Protocol):
    """A part whose rows stand in for something that is not linear."""

    def refine(self, solution: Solution) -> bool:
        """Improve the rows where the solution shows them wrong. Whether it must be found again."""


class Screener(Protocol):
    """A part that screens contingencies, and adds to the program those that a solution fails."""

    def screen(self, solution: Solution) -> bool:
        """Whether it has added any."""


class Curved(Protocol):
    """A part that a conic program can state better than its tangents do."""

    def restate(self, conic: ConicProgram) -> None: ...

    def keep_tangents(self, x: Floats) -> None:
        """At an optimum, for the linear programs that follow."""


class Linearisation(ConstraintGenerator, Protocol):
    """Power flows. Their rows hold only near the point where they were last refined."""

    error: float  # of that point, in tolerances; infinite where a flow diverged
    has_backed_off: bool  # a flow diverged, so that point is one on the way there, at which it converged
    has_grown: bool  # whether that point broke a limit that had no rows

    def priced_errors(self, solution: Solution) -> tuple[float, float]:
        """At the solution's prices: what it violates of the true rows, and all errors of the tangents."""

    def inputs(self) -> tuple[Integers, Floats, Floats]:
        """The columns that the trust region holds, their values at that point, and their sizes."""
