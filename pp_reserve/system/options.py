"""The options that every study shares."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from pp_reserve.errors import InputError, Problem, bad_option, nearest, raise_any
from pp_reserve.features.taps.data import MODES
from pp_reserve.system.contract import VariabilityContract
from pp_reserve.system.horizon import Duration, duration
from pp_reserve.system.rules.branch_outages import BranchOutages
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.system.rules.conditions import Condition
from pp_reserve.system.rules.info_gap import InfoGapReserve
from pp_reserve.system.rules.rule import ReserveRule, conditions_of
from pp_reserve.system.system import System
from pp_reserve.system.validate import choice, flag, number

Rule = TypeVar("Rule")
TAPS_NEED_TURNS = "its one model holds every tap fixed (the tap_pos of a plan from schedule can be given as a profile)"


@dataclass(frozen=True)
class Options:
    """As the user gave them; `schedule` says what each means."""

    step: Duration | None = None
    reserve: Any = ()
    response_min: float = 10
    sustain_min: float | None = None
    contract: VariabilityContract | None = None
    network: str = "ac"
    voltage_penalty: float = 0
    commitment_step: Duration | None = None
    gas: Any = None  # a GasSupply
    horizon: Duration | None = None
    lookahead: Duration | None = None
    gap: float = 1e-4
    time_limit_s: float | None = None
    solver: str = "highs"
    extend: Callable[[Any], Any] | None = None
    island_switches: Sequence[int] | None = None
    progress: bool | None = None
    default_limits: bool = False
    taps: str = "fixed"

    @classmethod
    def of(cls, given: dict[str, Any], refused: dict[str, str] | None = None) -> Options:
        """From keyword arguments. `refused` gives the reason for each option that a study cannot honour."""
        known = [field.name for field in fields(cls)]
        problems = [
            bad_option(name, "there is no such option", nearest(name, known)) for name in given if name not in known
        ]
        for name, reason in (refused or {}).items():
            if given.get(name) not in (None, getattr(cls, name)):
                problems.append(bad_option(name, f"this study cannot use it, since {reason}", "Leave it out"))
        raise_any(problems)
        return cls(**given)

    def __post_init__(self) -> None:
        given = () if self.reserve is None else self.reserve
        many = isinstance(given, Iterable) and not isinstance(given, str | dict)
        object.__setattr__(self, "reserve", tuple(given) if many else (given,))

    @property
    def response_h(self) -> float:
        return self.response_min / 60

    @property
    def sustain_h(self) -> float:
        return (self.response_min if self.sustain_min is None else self.sustain_min) / 60

    @property
    def covers_islanding(self) -> bool:
        return any(rule.covers_islanding for rule in self.reserve)

    @property
    def ride_through_h(self) -> float:
        return max((rule.ride_through_h for rule in self.reserve), default=0)

    @property
    def transition(self) -> str:
        """Interrupted only if every ride-through may be."""
        rides = [rule for rule in self.reserve if rule.ride_through_h]
        return "interrupted" if rides and not any(rule.covers_islanding for rule in rides) else "seamless"

    @property
    def alpha(self) -> float | None:
        return max((rule.alpha for rule in self.rules(InfoGapReserve)), default=None)

    @property
    def correlation(self) -> float:
        return max((rule.correlation for rule in self.rules(ChanceReserve)), default=0)

    def rules(self, kind: type[Rule]) -> list[Rule]:
        return [rule for rule in self.reserve if isinstance(rule, kind)]

    def conditions(self, system: System) -> list[Condition]:
        return [condition for rule in self.reserve for condition in conditions_of(rule, system)]

    def without_band(self) -> Options:
        return replace(self, reserve=[rule for rule in self.reserve if not isinstance(rule, InfoGapReserve)])

    def problems(self) -> list[Problem]:
        found = choice("network", self.network, ("ac", "dc", "none"))
        found += choice("taps", self.taps, MODES)
        if self.taps in MODES[1:] and self.network in ("dc", "none"):
            message = f"network={self.network!r} has no voltages for them to act on"
            found.append(bad_option("taps", message, 'Use network="ac", or taps="fixed"'))
        found += number("response_min", self.response_min, strict=True)
        found += flag("default_limits", self.default_limits)
        found += number("gap", self.gap, high=1)
        found += number("voltage_penalty", self.voltage_penalty)
        for name in ("sustain_min", "time_limit_s"):
            if getattr(self, name) is not None:
                found += number(name, getattr(self, name), strict=True)
        for name in ("step", "commitment_step", "horizon", "lookahead"):
            try:
                duration(name, getattr(self, name), zero=name == "lookahead")
            except InputError as error:
                found += error.problems
        if self.voltage_penalty and self.network in ("dc", "none"):
            message = f"network={self.network!r} has no voltages"
            found.append(bad_option("voltage_penalty", message, 'Use network="ac", or leave the penalty out'))
        if self.rules(BranchOutages) and self.network in ("dc", "none"):
            found.append(bad_option("reserve", "BranchOutages is judged by the AC power flow", 'Use network="ac"'))
        for rule in self.reserve:
            if not isinstance(rule, ReserveRule):
                found.append(bad_option("reserve", f"{rule!r} is no rule", "Give one such as FixedReserve(up_mw=1)"))
        if self.lookahead is not None and self.horizon is None:
            found.append(bad_option("lookahead", "it needs a rolling horizon", 'Pass one, such as horizon="24h"'))
        if self.contract is not None and not isinstance(self.contract, VariabilityContract):
            found.append(bad_option("contract", f"got {self.contract!r}", "Give a VariabilityContract"))
        if self.extend is not None and not callable(self.extend):
            found.append(bad_option("extend", "it cannot be called", "Give a function that takes the Pyomo model"))
        return found
