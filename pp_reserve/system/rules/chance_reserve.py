"""Reserve at a stated probability (Sefidgar-Dezfouli, Joorabian and Mashhour 2019)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from scipy.special import ndtri

from pp_reserve.errors import Problem, bad_option, raise_any
from pp_reserve.system.rules.conditions import ISLANDING, NORMAL, Condition, Event, area, outages, sigma_mw
from pp_reserve.system.rules.outlook import Outlook
from pp_reserve.system.rules.rule import ReserveRule, register_rule
from pp_reserve.system.system import System
from pp_reserve.system.validate import choice, flag, number
from pp_reserve.text import joined


@register_rule
@dataclass(frozen=True)
class ChanceReserve(ReserveRule):
    """Reserve covers the forecast error with this probability: in normal operation and, if asked, on top of the
    outage of any one unit, and on top of islanding.

    `split="equal"` gives each tail half of the risk; "optimal" shares it in the cheapest way. `correlation` holds
    between any two loads, and between any two sgens. Where reserve must fall short, the two weights say how much a MW
    that an outage or islanding lacks counts, beside one that normal operation lacks.
    """

    probability: float
    outages: bool = False
    islanding: bool = False
    split: str = "equal"
    correlation: float = 0
    outage_weight: float = 1
    islanding_weight: float = 1

    def __post_init__(self) -> None:
        problems = number("probability", self.probability, high=1, strict=True)
        if not problems and self.split == "optimal" and self.probability < 0.5:
            message = "below 0.5 the optimal split is not convex"
            problems.append(bad_option("probability", message, 'Raise it, or use split="equal"'))
        raise_any(
            problems
            + flag("outages", self.outages)
            + flag("islanding", self.islanding)
            + choice("split", self.split, ("equal", "optimal"))
            + number("correlation", self.correlation, high=1)
            + _weight("outage_weight", self.outage_weight)
            + _weight("islanding_weight", self.islanding_weight)
        )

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


def _weight(name: str, value: float) -> list[Problem]:
    """Weights further apart than this would drown the smaller in the solver's tolerances."""
    problems = number(name, value, high=1000, strict=True) if value != 1000 else []
    return problems or [bad_option(name, f"{value:g} is too small", "Give at least 0.001")] * (value < 1e-3)
