"""Equipment that may be built, and what a unit of it costs each year."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, Literal

import pandas as pd

from pp_reserve.errors import Problem, bad_option, raise_any
from pp_reserve.system.declared import Positive, problems_of
from pp_reserve.system.tanks import FUEL_POINTS
from pp_reserve.system.validate import Number, Whole, number, unchecked

SET_BY_SIZING = [
    "bus",
    "name",
    "type",
    "controllable",
    "committable",
    "in_service",
    "scaling",
    "sn_mva",
    "p_mw",
    "q_mvar",
    "min_p_mw",
    "max_p_mw",
    "initial_p_mw",
    "min_e_mwh",
    "max_e_mwh",
    "island_min_e_mwh",
    "soc_percent",
    "final_soc_percent",
    "final_price_per_mwh",
    "profile",
]
OF_SWITCHING = ["startup_cost", "shutdown_cost", "min_up_h", "min_down_h", "initial_on_h", "slack", "cp2_eur_per_mw2"]
OF_DRAINING = ["self_discharge_percent_per_day", "withdrawal_mw"]
# A generator's sn_mva is its rating over this, as is usual for generating sets.
POWER_FACTOR = 0.8


def recovery_factor(interest: float, years: float) -> float:
    """The equal yearly payment that is worth 1 today."""
    return interest / (1 - (1 + interest) ** -years) if interest else 1 / years


@dataclass(frozen=True, eq=False)
class Candidate:
    """Whole units of one kind at one bus. Money is for one unit.

    Args:
        kind: "wind", "pv", "battery", "generator", or "converter", which limits the power of the battery at its bus.
        unit_mw: A unit's rating. A battery behind a converter needs none.
        unit_mwh: A battery unit's capacity.
        replacement: Paid at the end of each life (default: the capital). What is left of it at the end is salvaged.
        upkeep: For each year.
        life_years: By default the project's.
        max_units: By default enough for twenty times the peak load.
        profile: For wind and PV, the output as a share of the rating: a Series, or the name of one in the profiles or
            scenarios (default: the kind).
        min_soc_percent: A battery's floor.
        columns: Further columns of the new element, such as `efficiency_charge`. `min_q_mvar` and `max_q_mvar` are
            for each MW that is built, and a generator's `fuel_per_h`, fuel curve and `cp0_eur` and a battery's
            `withdrawal_mw` for each unit. A generator needs `cost_per_mwh` or `fuel_price`, unless it is
            `standby_only`. It and a battery are `grid_forming` unless they say otherwise.
    """

    kind: Literal["wind", "pv", "battery", "converter", "generator"]
    bus: Annotated[int, unchecked]  # until there is a net
    unit_mw: Positive | None = None
    unit_mwh: Positive | None = None
    capital: float = 0
    replacement: float | None = None
    upkeep: float = 0
    life_years: Positive | None = None
    min_units: int = 0
    max_units: int | None = None
    profile: pd.Series | str | None = None
    min_soc_percent: Annotated[float, Number(high=100)] = 0
    name: str | None = None
    columns: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        problems = problems_of(Candidate, vars(self))
        if getattr(self, needed := "unit_mwh" if self.kind == "battery" else "unit_mw") is None:
            problems += number(needed, None, strict=True)
        if self.max_units is not None and not problems:
            problems += Whole(self.min_units)("max_units", self.max_units)
        if self.kind != "battery" and self.unit_mwh is not None:
            problems.append(bad_option("unit_mwh", f"a {self.kind} stores no energy", "Leave it out"))
        if not isinstance(self.profile, pd.Series | str | None):
            problems.append(bad_option("profile", f"got a {type(self.profile).__name__}", "Give a Series, or a name"))
        if not isinstance(self.columns, Mapping):
            raise_any([*problems, bad_option("columns", f"got {self.columns!r}", "Give a dict, or leave it out")])
        if self.kind == "generator":
            problems += self._generator_problems()
        for column in sorted(set(self.columns) & set(OF_DRAINING)):
            problems += number(column, self.columns[column])
            if self.kind != "battery":
                problems.append(bad_option("columns", f"a {self.kind} has no {column}", "Give it to the battery"))
        for column in set(self.columns) & set(SET_BY_SIZING):
            problems.append(bad_option("columns", f"sizing sets {column} itself", "Leave it out"))
        raise_any(problems)

    def _generator_problems(self) -> list[Problem]:
        found = [
            problem
            for name in ("cp0_eur", "cp1_eur_per_mw", "fuel_per_h", *FUEL_POINTS)
            for problem in (number(name, self.columns[name]) if name in self.columns else [])
        ]
        is_priced = {"cost_per_mwh", "cp1_eur_per_mw", "fuel_price"} & set(self.columns)
        if not self.columns.get("standby_only") and not is_priced:
            remedy = 'Give it columns={"cost_per_mwh": ...}, or {"standby_only": True} if it runs only in an island'
            found.append(bad_option("columns", "the generator's energy has no cost", remedy))
        for column in set(self.columns) & set(OF_SWITCHING):
            message = f"sizing does not switch a new generator on and off, so it cannot honour {column}"
            found.append(bad_option("columns", message, "Leave it out, and set it in the design's net"))
        if self.profile is not None:
            found.append(bad_option("profile", "a generator follows no profile", "Leave it out"))
        return found

    @property
    def replacement_price(self) -> float:
        return self.capital if self.replacement is None else self.replacement

    def yearly_costs(self, interest: float, years: float) -> dict[str, float]:
        """Capital by the recovery factor; replacement and salvage by the sinking fund factor."""
        recovery = partial(recovery_factor, interest)

        def sinking(span: float) -> float:
            return recovery(span) - interest

        life = self.life_years or years
        price = self.replacement_price
        # The year of the last replacement. One that would fall on the project's end is not made.
        last = life * (math.ceil(years / life - 1e-9) - 1)
        return {
            "capital": self.capital * recovery(years),
            "replacement": price * sinking(life) * recovery(years) / recovery(last) if last else 0.0,
            "salvage": -price * (1 - (years - last) / life) * sinking(years),
            "upkeep": self.upkeep,
        }


def payback_years(bought: list[tuple[Candidate, int]], saved: float, years: float) -> float:
    """From when a yearly saving has made up, for the rest of the project, for the investment and the replacements.

    After the project it counts on only until the next replacement is due, and is infinite then.
    """
    wearing = [(one.life_years, count * one.replacement_price) for one, count in bought if count and one.life_years]
    due = sorted((life * n, price) for life, price in wearing for n in range(1, math.ceil(years / life - 1e-9) + 1))
    spent = sum(one.capital * count for one, count in bought)
    found = spent / saved
    for year, price in due:
        if year >= years - 1e-9:
            return found if found <= year else math.inf
        spent += price
        found = spent / saved if spent > saved * year else found
    return found
