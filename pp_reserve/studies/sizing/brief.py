"""The settings of a sizing study."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

from pp_reserve.errors import Problem, bad_option
from pp_reserve.studies.parts import spread_problems
from pp_reserve.system.candidates import Candidate
from pp_reserve.system.options import Options
from pp_reserve.system.rules.bounded_reserve import BoundedReserve
from pp_reserve.system.scenarios import GivenScenarios
from pp_reserve.system.validate import choice, number, whole


@dataclass(frozen=True)
class Brief:
    """As the user gave them; `size` says what each means."""

    interest: float = 0.06
    years: float = 20
    budget: float | None = None
    load_growth: float = 0
    repeats: float | None = None
    scenarios: GivenScenarios | None = None
    days: int | None = None
    method: str = "milp"
    seed: int = 0
    curve_hours: Sequence[float] = ()
    executor: Any = None
    workers: int = 1
    folder: str | PathLike[str] | None = None

    def problems(self, candidates: list[Candidate], options: Options) -> list[Problem]:
        found = number("interest", self.interest, high=1) + number("years", self.years, strict=True)
        found += whole("seed", self.seed, 0) + number("load_growth", self.load_growth, -1)
        found += whole("workers", self.workers, 1) + spread_problems(self.executor, self.folder)
        found += choice("method", self.method, ("milp", "evolution"))
        found += [] if self.budget is None else number("budget", self.budget)
        found += [] if self.repeats is None else number("repeats", self.repeats, strict=True)
        found += [] if self.days is None else whole("days", self.days, 1)
        if isinstance(self.curve_hours, str) or not isinstance(self.curve_hours, Collection):
            found.append(bad_option("curve_hours", f"got {self.curve_hours!r}", "Give a list, such as [1, 4, 8]"))
        else:
            found += [problem for hours in self.curve_hours for problem in number("curve_hours", hours, strict=True)]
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
