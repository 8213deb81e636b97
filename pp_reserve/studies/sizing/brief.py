"""The settings of a sizing study."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

from pp_reserve.errors import Problem, bad_option
from pp_reserve.system.candidates import Candidate
from pp_reserve.system.options import Options
from pp_reserve.system.rules.bounded_reserve import BoundedReserve
from pp_reserve.system.scenarios import GivenScenarios


@dataclass(frozen=True)
class Brief:
    """As the user gave them. `size` declares each."""

    interest: float
    years: float
    budget: float | None
    load_growth: float
    repeats: float | None
    scenarios: GivenScenarios | None
    days: int | None
    method: str
    seed: int
    curve_hours: Sequence[float]
    executor: Any
    workers: int
    folder: str | PathLike[str] | None

    def problems(self, candidates: list[Candidate], options: Options, found: list[Problem]) -> list[Problem]:
        """Those `found` in single settings, and those between them."""
        if not candidates or not all(isinstance(candidate, Candidate) for candidate in candidates):
            message = "there must be at least one, and nothing else"
            found.append(bad_option("candidates", message, "Give a list of Candidate"))
        elif options.rules(BoundedReserve) and any(one.columns.get("forecast_error") for one in candidates):
            message = "BoundedReserve cannot follow a forecast error that grows with what is built"
            remedy = "Use ChanceReserve, or leave the candidates' forecast_error out"
            found.append(bad_option("reserve", message, remedy))
        elif self.budget is not None and not found and self.budget < _least_capital(candidates):
            found.append(bad_option("budget", "it does not pay for the min_units", "Raise it"))
        if self.days is not None and self.scenarios is not None:
            found.append(bad_option("days", "the scenarios are the days already", "Leave it out"))
        return found


def _least_capital(candidates: list[Candidate]) -> float:
    return sum(candidate.capital * candidate.min_units for candidate in candidates)
