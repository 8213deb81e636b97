"""The options that every study shares."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

from pp_reserve.errors import Problem, bad_option, nearest, raise_any
from pp_reserve.system.contract import VariabilityContract
from pp_reserve.system.declared import Positive, Share, problems_of
from pp_reserve.system.first_instant import NeverDark
from pp_reserve.system.horizon import Length
from pp_reserve.system.products import ReserveProduct
from pp_reserve.system.rules.branch_outages import BranchOutages
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.system.rules.conditions import Condition
from pp_reserve.system.rules.info_gap import InfoGapReserve
from pp_reserve.system.rules.ride_through import RideThrough, TransitionKind
from pp_reserve.system.rules.rule import ReserveRule, conditions_of
from pp_reserve.system.system import System
from pp_reserve.system.tiers import Spans
from pp_reserve.system.validate import Instance, unchecked

Rule = TypeVar("Rule")
NetworkModel = Literal["ac", "dc", "none"]
TapMode = Literal["fixed", "controllers", "scheduled"]
SwitchMode = Literal["fixed", "scheduled"]
Extend: TypeAlias = Annotated[Callable[[Any], object], Instance(Callable, "Give a function that takes the Pyomo model")]
Contract: TypeAlias = Annotated[VariabilityContract, Instance(VariabilityContract, "Give a VariabilityContract")]
TruthValue: TypeAlias = Annotated[bool, unchecked]
TAPS_NEED_TURNS = "its one model holds every tap fixed (the tap_pos of a plan from schedule can be given as a profile)"
SWITCHES_ARE_FIXED = "its one model holds every switch fixed (those of a plan from schedule can be given as a profile)"
NO_CALLS = "a call is judged only at the forecast"


@dataclass(frozen=True)
class Options:
    """As the user gave them. `ScheduleKeywords` repeats their names and types for type checkers.

    Args:
        step: The step length, such as "15min". Needed when the profiles are numbered.
        reserve: One rule or a list. Each is a condition on the same pool of reserve.
        response_min: Reserve must arrive within this time.
        sustain_min: Storage must sustain its reserve for this long (default `response_min`).
        contract: A price on, or a limit to, swings of the exchange with the grid.
        network: "ac" corrects the plan by the AC power flow, "dc" by the DC one, and "none" leaves the network out.
        voltage_penalty: Paid per hour on each step's largest |vm_pu - 1|.
        commitment_step: Units switch only at these boundaries, such as "1h".
        gas: The gas network that units draw on. Its pressure limits hold with their up reserve deployed.
        horizon: Solve in windows of this length, such as "24h". Each inherits the state that the last one left.
            Profiles of more than 31 days get windows of a week by themselves, where that is needed.
        lookahead: Each window also plans this much further, and then drops that part.
        gap: The relative optimality gap.
        time_limit_s: After this long, the best plan so far is finished and returned. It counts for each window
            of a given `horizon`.
        solver: "highs", or any solver name that Pyomo knows.
        extend: Called with the Pyomo model before solving, to add linear constraints and costs.
        island_switches: Islanding means that these switches open. By default it is the loss of every ext_grid.
        progress: Whether a call that takes a while shows how far it is. By default a terminal or a notebook does.
        default_limits: Limits that the net does not set count as 100 % and 0.9 to 1.1 p.u. In an island they always do.
        taps: "controllers" follows the net's tap and shunt controllers, and "scheduled" chooses whole positions.
        switching: "scheduled" chooses the operable switches, keeps the net radial, and pays their `move_cost`.
        products: Reserve to sell, as one `ReserveProduct` or a list. It is held apart from the site's own.
    """

    step: Length | None = None
    reserve: Any = ()  # a tuple of rules, once it is made
    response_min: Positive = 10
    sustain_min: Positive | None = None
    contract: Contract | None = None
    network: NetworkModel = "ac"
    voltage_penalty: float = 0
    commitment_step: Length | None = None
    gas: Any = None  # a GasSupply
    horizon: Length | None = None
    lookahead: Length | None = None
    gap: Share = 1e-4
    time_limit_s: Positive | None = None
    solver: str = "highs"
    extend: Extend | None = None
    island_switches: Sequence[int] | None = None
    progress: TruthValue | None = None
    default_limits: bool = False
    taps: TapMode = "fixed"
    switching: SwitchMode = "fixed"
    products: Any = ()  # a tuple too

    @staticmethod
    def of(refused: dict[str, str] | None = None, /, **given: Any) -> Options:
        """From keyword arguments. `refused` gives the reason for each option that a study cannot honour."""
        known = [field.name for field in fields(Options)]
        problems = [
            bad_option(name, "there is no such option", nearest(name, known)) for name in given if name not in known
        ]
        for name, reason in (refused or {}).items():
            if given.get(name) not in (None, [], getattr(Options, name)):
                problems.append(bad_option(name, f"this study cannot use it, since {reason}", "Leave it out"))
        raise_any(problems)
        return Options(**given)  # jedi finds a study's options by following them to this call

    def __post_init__(self) -> None:
        for name in ("reserve", "products"):
            given = () if getattr(self, name) is None else getattr(self, name)
            many = isinstance(given, Iterable) and not isinstance(given, str | dict)
            object.__setattr__(self, name, tuple(given) if many else (given,))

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
    def spans(self) -> Spans:
        """Of each rule that asks for a ride-through: its last tier, and its hours."""
        rides = [rule for rule in self.reserve if rule.ride_through_h]
        return tuple((rule.priority if isinstance(rule, RideThrough) else None, rule.ride_through_h) for rule in rides)

    @property
    def priority(self) -> int | None:
        """The last tier that rides through; None for all."""
        asked = [priority or 0 for priority, _ in self.spans]
        return max(asked) if asked and all(asked) else None

    @property
    def judges_every_tier(self) -> bool:
        """Whether a rule that knows no tiers looks at an island's first instant."""
        return bool(self.rules(BranchOutages)) or any(
            rule.covers_islanding for rule in self.reserve if not isinstance(rule, RideThrough)
        )

    @property
    def transition(self) -> TransitionKind:
        """Interrupted only if every ride-through may be."""
        rides = [rule for rule in self.reserve if rule.ride_through_h]
        return "interrupted" if rides and not any(rule.covers_islanding for rule in rides) else "seamless"

    @property
    def alpha(self) -> float | None:
        return max((rule.alpha for rule in self.rules(InfoGapReserve)), default=None)

    @property
    def correlation(self) -> float:
        return max((rule.correlation for rule in self.rules(ChanceReserve)), default=0)

    def holds_first_instant(self, system: System) -> bool:
        """Whether reserve must take over at the islanding, if only for the load that may not be dark at all."""
        return self.covers_islanding or bool(self.ride_through_h and system.feature(NeverDark))

    def rules(self, kind: type[Rule]) -> list[Rule]:
        return [rule for rule in self.reserve if isinstance(rule, kind)]

    def conditions(self, system: System) -> list[Condition]:
        return [condition for rule in self.reserve for condition in conditions_of(rule, system)]

    def without_band(self) -> Options:
        return replace(self, reserve=[rule for rule in self.reserve if not isinstance(rule, InfoGapReserve)])

    def problems(self) -> list[Problem]:
        found = problems_of(Options, vars(self))
        if self.taps in ("controllers", "scheduled") and self.network in ("dc", "none"):
            message = f"network={self.network!r} has no voltages for them to act on"
            found.append(bad_option("taps", message, 'Use network="ac", or taps="fixed"'))
        if self.switching == "scheduled" and self.network in ("dc", "none"):
            message = f"network={self.network!r} has no losses or voltages to choose them by"
            found.append(bad_option("switching", message, 'Use network="ac", or switching="fixed"'))
        if self.voltage_penalty and self.network in ("dc", "none"):
            message = f"network={self.network!r} has no voltages"
            found.append(bad_option("voltage_penalty", message, 'Use network="ac", or leave the penalty out'))
        if self.rules(BranchOutages) and self.network in ("dc", "none"):
            found.append(bad_option("reserve", "BranchOutages is judged by the AC power flow", 'Use network="ac"'))
        for rule in self.reserve:
            if not isinstance(rule, ReserveRule):
                found.append(bad_option("reserve", f"{rule!r} is no rule", "Give one such as FixedReserve(up_mw=1)"))
        for product in self.products:
            if not isinstance(product, ReserveProduct):
                found.append(bad_option("products", f"{product!r:.60} is no product", 'Give ReserveProduct("FCR", 15)'))
        if self.products and self.rules(InfoGapReserve):
            found.append(
                bad_option("products", f"they do not go with InfoGapReserve, since {NO_CALLS}", "Leave one out")
            )
        if self.lookahead is not None and self.horizon is None:
            found.append(bad_option("lookahead", "it needs a rolling horizon", 'Pass one, such as horizon="24h"'))
        return found
