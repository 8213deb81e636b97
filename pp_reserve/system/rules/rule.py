"""What a reserve rule is, and the rules that are known by name."""

from __future__ import annotations

import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import TypeVar

from pp_reserve.errors import InputError, bad_option, raise_any
from pp_reserve.features import modules
from pp_reserve.system.rules.conditions import ISLANDING, Condition
from pp_reserve.system.rules.outlook import Outlook
from pp_reserve.system.system import System

ENTRY_POINTS = "pp_reserve.rules"
# A user's rule may have the name of any later built-in one, so that adding one breaks no program and no file.
TAKEN_NAMES: tuple[str, ...] = (
    "FixedReserve",
    "ChanceReserve",
    "RideThrough",
    "BoundedReserve",
    "InfoGapReserve",
    "FrequencyLimits",
)
TAKEN_NAMES += ("VariabilityContract", "Tracking")
# Before the name of a user's rule, in the registry and in saved results.
OWN = "own."


class ReserveRule(ABC):
    """A rule says how much reserve must be left in each step. Subclass it to write your own.

    All rules of a study are conditions on one pool of reserve, so the hardest counts and they never add up.
    """

    @abstractmethod
    def conditions(self, outlook: Outlook) -> list[Condition]:
        """What `outlook.require` returns; join several with `+`."""

    def words(self, power: Callable[[float], str]) -> str:
        """What the plan holds, to follow "The plan holds" in the report. `power(0.05)` gives "50 kW" or "0.05 MW"."""
        return repr(self) if is_dataclass(self) else f"the rule {type(self).__name__}"

    @property
    def covers_islanding(self) -> bool:
        """Set it to True in a rule with conditions on `outlook.islands`, so that their networks are judged."""
        return False

    @property
    def ride_through_h(self) -> float:
        return 0


Rule = TypeVar("Rule", bound=ReserveRule)
_registered: dict[str, type[ReserveRule]] = {}


def register_rule(rule: type[Rule]) -> type[Rule]:
    """Make a rule's class known to study files, `save` and `load_plan`. Use it as a decorator, above `@dataclass`.

    It is stored with its fields, under the name of its class or under its own attribute `stored_name`.
    """
    if not (isinstance(rule, type) and issubclass(rule, ReserveRule) and is_dataclass(rule)):
        remedy = "Derive the class from ReserveRule, and put @dataclass(frozen=True) below @register_rule"
        raise_any([bad_option("rule", f"{rule!r} is no rule with dataclass fields", remedy)])
    name = stored_name(rule)
    # A notebook cell that is run again makes a new class of the same name in the same module.
    if (name.startswith(OWN) and name.removeprefix(OWN) in TAKEN_NAMES) or not is_same(
        _registered.get(name, rule), rule
    ):
        remedy = "Rename the class, or give it another stored_name"
        raise_any([bad_option("rule", f"the name {name.removeprefix(OWN)!r} is taken", remedy)])
    _registered[name] = rule
    return rule


def stored_name(rule: type[ReserveRule]) -> str:
    """A subclass does not inherit it, or it would be loaded as its parent."""
    name = str(vars(rule).get("stored_name", rule.__name__))
    return name if is_built_in(rule) else OWN + name


def is_same(one: type[ReserveRule], other: type[ReserveRule]) -> bool:
    return (one.__module__, one.__qualname__) == (other.__module__, other.__qualname__)


def is_built_in(rule: type[ReserveRule]) -> bool:
    return rule.__module__.startswith("pp_reserve.")


def known_rules() -> dict[str, type[ReserveRule]]:
    """By stored name: those in this folder and in the features, and those that have been registered."""
    _import_built_in()
    return _registered


def rule_named(name: str, is_saved: bool) -> type[ReserveRule] | None:
    """A name that a user typed means their own rule first. A saved result says which it means.

    An installed package may offer it as an entry point. A file can never name a module to import.
    """
    known, plain = known_rules(), name.removeprefix(OWN)
    if name in known and (is_saved or name in TAKEN_NAMES):
        return known[name]
    if OWN + plain not in known:
        for offered in entry_points(group=ENTRY_POINTS, name=plain):
            register_rule(offered.load())
    return known.get(OWN + plain, known.get(name))


@cache
def _import_built_in() -> None:
    for module in pkgutil.iter_modules(importlib.import_module(__package__).__path__):
        importlib.import_module(f"{__package__}.{module.name}")
    modules("rule")


def conditions_of(rule: ReserveRule, system: System) -> list[Condition]:
    """What the rule asks of this system, with the slips of a user's own rule refused by name."""
    name = type(rule).__name__
    try:
        found = rule.conditions(Outlook(system, name))
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, LookupError) as error:
        message = f"{name}.conditions raised {type(error).__name__}: {error}"
        raise InputError([bad_option("reserve", message, "Check its fields and its code")]) from error
    if not isinstance(found, list | tuple) or not all(isinstance(condition, Condition) for condition in found):
        remedy = "Return outlook.require(...), or several joined with +"
        raise_any([bad_option("reserve", f"{name}.conditions returned {found!r:.60}", remedy)])
    if not (rule.covers_islanding or is_built_in(type(rule))) and any(one.event == ISLANDING for one in found):
        remedy = "Add covers_islanding = True to its class"
        raise_any([bad_option("reserve", f"{name} has a condition on the islands, and does not say so", remedy)])
    return list(found)
