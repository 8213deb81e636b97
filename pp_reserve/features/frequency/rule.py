"""The rule that the frequency stays within limits in the first seconds of an island."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from pp_reserve.errors import Problem, bad_option, nearest, raise_any
from pp_reserve.system.declared import Positive, problems_of
from pp_reserve.system.options import Options
from pp_reserve.system.rules.conditions import Outages
from pp_reserve.system.rules.island_rule import IslandRule
from pp_reserve.system.rules.rule import register_rule
from pp_reserve.system.validate import Instance, Number, choice

# A larger "deviation" is a frequency given by mistake.
LARGEST_DEVIATION_HZ = 15
# docs/methods/frequency.md says which of these numbers are published, and where.
PRESETS = {
    f"IEEE 1547 category {category}": {
        "max_deviation_hz": 1.8,
        "max_settled_hz": 1.2,
        "max_rocof_hz_per_s": rocof,
        "rocof_window_s": 0.1,
        "margin": 0.15,
    }
    for category, rocof in (("I", 0.5), ("II", 2.0), ("III", 3.0))
}


def _not_a_frequency(name: str, value: float) -> list[Problem]:
    remedy = "Give the distance from the nominal frequency, such as 1 for 49 to 51 Hz"
    return (
        [bad_option(name, f"{value:g} Hz is too large for a deviation", remedy)] if value > LARGEST_DEVIATION_HZ else []
    )


Deviation: TypeAlias = Annotated[Positive, _not_a_frequency]
Window: TypeAlias = Annotated[float, Number(0.02, 5)]


class Figures(NamedTuple):
    """One value for each thing that is limited."""

    deviation: float
    rocof: float
    settled: float


@register_rule
@dataclass(frozen=True)
class FrequencyLimits(IslandRule):
    """The frequency stays within these limits when the grid is lost, and when a unit trips where there is no grid.

    Args:
        max_deviation_hz: The deepest dip or the highest peak, as a distance from `net.f_hz`.
        max_rocof_hz_per_s: The fastest rate of change, as a mean over `rocof_window_s`.
        max_settled_hz: How far from `net.f_hz` the droops may leave the frequency.
        margin: Each limit is tightened by this share, for the error of the model.
        outages: Cover a unit's trip where there is a grid too, as if the grid gave no help. "all" covers the trip of
            each storage, wind and PV as well, with or without a grid.
    """

    max_deviation_hz: Deviation
    max_rocof_hz_per_s: Positive | None = None
    rocof_window_s: Window = 0.5
    max_settled_hz: Deviation | None = None
    margin: Annotated[float, Number(high=0.9)] = 0.1
    outages: Outages = False

    def __post_init__(self) -> None:
        raise_any(problems_of(FrequencyLimits, vars(self)))

    @classmethod
    def preset(cls, name: str, **changes: Any) -> FrequencyLimits:
        """The limits of "IEEE 1547 category I", "II" or "III", with any of them changed."""
        known = [field.name for field in fields(cls)]
        unknown = [
            bad_option(key, "there is no such limit", nearest(key, known)) for key in changes if key not in known
        ]
        raise_any(choice("preset", name, list(PRESETS)) + unknown)
        return cls(**PRESETS[name] | changes)  # type: ignore[arg-type]

    def words(self, power: Callable[[float], str]) -> str:
        limits = f"the frequency within {self.max_deviation_hz:g} Hz"
        if self.max_rocof_hz_per_s is not None:
            limits += f" and {self.max_rocof_hz_per_s:g} Hz/s"
        if self.max_settled_hz is not None:
            limits += f", settling within {self.max_settled_hz:g} Hz,"
        trips = ", and after the trip of any unit or storage" * (self.outages == "all")
        return f"{limits} in the first seconds of an island{trips}"


GivenLimits: TypeAlias = Annotated[
    FrequencyLimits, Instance(FrequencyLimits, "Give limits such as FrequencyLimits(max_deviation_hz=1)")
]


def limits_of(options: Options, given: FrequencyLimits | None) -> list[FrequencyLimits]:
    """Those that are given, or else the plan's."""
    return [given] if given else options.rules(FrequencyLimits)


def widest_outages(rules: Sequence[FrequencyLimits]) -> Outages:
    """The value that has the trips of all these rules."""
    return "all" if any(rule.outages == "all" for rule in rules) else any(rule.outages for rule in rules)


def stated(rule: FrequencyLimits) -> Figures:
    """Infinite where there is no limit. A frequency that settles somewhere has also been there."""
    settled = min(rule.max_settled_hz or np.inf, rule.max_deviation_hz)
    return Figures(rule.max_deviation_hz, rule.max_rocof_hz_per_s or np.inf, settled)


def tightened(rule: FrequencyLimits) -> Figures:
    return Figures(*((1 - rule.margin) * limit for limit in stated(rule)))
