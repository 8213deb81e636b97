"""Reserve at a stated probability (Sefidgar-Dezfouli, Joorabian and Mashhour 2019)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from scipy.special import ndtri

from pp_reserve.errors import bad_option, raise_any
from pp_reserve.system.declared import Share, problems_of
from pp_reserve.system.forecast_errors import ForecastErrors
from pp_reserve.system.rules.conditions import (
    ISLANDING,
    NORMAL,
    Condition,
    Event,
    Outages,
    area,
    error_margins_mw,
    outages,
    sigma_mw,
)
from pp_reserve.system.rules.outlook import Outlook
from pp_reserve.system.rules.rule import ReserveRule, register_rule
from pp_reserve.system.system import System
from pp_reserve.system.validate import Instance, Number
from pp_reserve.text import joined

# Weights further apart than this would drown the smaller in the solver's tolerances.
Weight: TypeAlias = Annotated[float, Number(1e-3, 1000)]
History: TypeAlias = Annotated[ForecastErrors, Instance(ForecastErrors, "Give ForecastErrors(forecast, actual)")]


@register_rule
@dataclass(frozen=True)
class ChanceReserve(ReserveRule):
    """Reserve covers the forecast error with this probability: in normal operation and, if asked, on top of the
    outage of any one unit, and on top of islanding. With `outages="all"`, storage, wind and PV may trip too. With
    `errors`, the forecast errors are those of a history, and not normal.

    `split="equal"` gives each tail half of the risk; "optimal" shares it in the cheapest way. `correlation` holds
    between any two loads, and between any two sgens. Where reserve must fall short, the two weights say how much a MW
    that an outage or islanding lacks counts, beside one that normal operation lacks.
    """

    probability: Annotated[float, Number(high=1, strict=True)]
    outages: Outages = False
    islanding: bool = False
    split: Literal["equal", "optimal"] = "equal"
    correlation: Share = 0
    outage_weight: Weight = 1
    islanding_weight: Weight = 1
    errors: History | None = None

    def __post_init__(self) -> None:
        problems = problems_of(ChanceReserve, vars(self))
        is_number = all(problem.column != "probability" for problem in problems)
        if is_number and self.split == "optimal" and self.probability < 0.5:
            message = "below 0.5 the optimal split is not convex"
            problems.append(bad_option("probability", message, 'Raise it, or use split="equal"'))
        if self.split == "optimal" and self.errors is not None:
            message = "the optimal split is convex only for normal errors"
            problems.append(bad_option("split", message, 'Use split="equal" with errors'))
        raise_any(problems)

    @property
    def covers_islanding(self) -> bool:
        return self.islanding

    def conditions(self, outlook: Outlook) -> list[Condition]:
        trips = outages(outlook.system, self.outages)
        return self.conditions_for(outlook.system, [NORMAL, *[ISLANDING] * bool(self.islanding), *trips])

    def words(self, power: Callable[[float], str]) -> str:
        trip = "the outage of any unit or storage" if self.outages == "all" else "any unit's outage"
        events = ["forecast error", *[trip] * bool(self.outages), *["islanding"] * bool(self.islanding)]
        return f"reserve for {joined(events)} with a probability of {100 * self.probability:g} %"

    def conditions_for(self, system: System, events: list[Event]) -> list[Condition]:
        """Its margins on top of these events, whether or not it asks for them."""
        both = float(ndtri((1 + self.probability) / 2))
        # With the optimal split, either tail may take nearly the whole risk.
        traded, sigmas = (self.probability, float(ndtri(self.probability))) if self.split == "optimal" else (None, both)
        margins, found = {}, []
        for event in events:
            if (own := area(system, event)) not in margins:
                spread_mw = sigma_mw(own, self.correlation) if traded else None
                margins[own] = error_margins_mw(own, self.correlation, both), spread_mw
            (up_mw, down_mw), spread_mw = margins[own]
            weight = {NORMAL: 1, ISLANDING: self.islanding_weight}.get(event, self.outage_weight)
            found.append(Condition(event, up_mw, down_mw, traded, spread_mw, sigmas, weight))
        return found
