"""Reserve at a stated probability (Sefidgar-Dezfouli, Joorabian and Mashhour 2019)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from scipy.special import ndtri

from pp_reserve.errors import bad_option, raise_any
from pp_reserve.system.declared import Share, problems_of
from pp_reserve.system.rules.conditions import ISLANDING, NORMAL, Condition, Event, area, outages, sigma_mw
from pp_reserve.system.rules.outlook import Outlook
from pp_reserve.system.rules.rule import ReserveRule, register_rule
from pp_reserve.system.system import System
from pp_reserve.system.validate import Number
from pp_reserve.text import joined

# Weights further apart than this would drown the smaller in the solver's tolerances.
Weight: TypeAlias = Annotated[float, Number(1e-3, 1000)]


@register_rule
@dataclass(frozen=True)
class ChanceReserve(ReserveRule):
    """Reserve covers the forecast error with this probability: in normal operation and, if asked, on top of the
    outage of any one unit, and on top of islanding.

    `split="equal"` gives each tail half of the risk; "optimal" shares it in the cheapest way. `correlation` holds
    between any two loads, and between any two sgens. Where reserve must fall short, the two weights say how much a MW
    that an outage or islanding lacks counts, beside one that normal operation lacks.
    """

    probability: Annotated[float, Number(high=1, strict=True)]
    outages: bool = False
    islanding: bool = False
    split: Literal["equal", "optimal"] = "equal"
    correlation: Share = 0
    outage_weight: Weight = 1
    islanding_weight: Weight = 1

    def __post_init__(self) -> None:
        problems = problems_of(ChanceReserve, vars(self))
        is_number = all(problem.column != "probability" for problem in problems)
        if is_number and self.split == "optimal" and self.probability < 0.5:
            message = "below 0.5 the optimal split is not convex"
            problems.append(bad_option("probability", message, 'Raise it, or use split="equal"'))
        raise_any(problems)

    @property
    def covers_islanding(self) -> bool:
        return self.islanding

    def conditions(self, outlook: Outlook) -> list[Condition]:
        trips = outages(outlook.system) if self.outages else []
        return self.conditions_for(outlook.system, [NORMAL, *[ISLANDING] * bool(self.islanding), *trips])

    def words(self, power: Callable[[float], str]) -> str:
        events = ["forecast error", *["any unit's outage"] * bool(self.outages), *["islanding"] * bool(self.islanding)]
        return f"reserve for {joined(events)} with a probability of {100 * self.probability:g} %"

    def conditions_for(self, system: System, events: list[Event]) -> list[Condition]:
        """Its margins on top of these events, whether or not it asks for them."""
        sigma = {False: sigma_mw(system, self.correlation), True: sigma_mw(area(system, ISLANDING), self.correlation)}
        found = []
        for event in events:
            spread_mw = sigma[event == ISLANDING]
            margin = ndtri((1 + self.probability) / 2) * spread_mw
            traded, sigma_of = (self.probability, spread_mw) if self.split == "optimal" else (None, None)
            # With the optimal split, either tail may take nearly the whole risk.
            sigmas = ndtri(self.probability if self.split == "optimal" else (1 + self.probability) / 2)
            weight = {NORMAL: 1, ISLANDING: self.islanding_weight}.get(event, self.outage_weight)
            found.append(Condition(event, margin, margin, traded, sigma_of, float(sigmas), weight))
        return found
