"""What a feature's `check` module can give."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pp_reserve.check.violations import Violations
from pp_reserve.features import hooks
from pp_reserve.measures.tables import Tables
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System


class Wording(NamedTuple):
    sentence: str = ""  # for the report; by default "The rule on ... is broken"
    unit: str | None = "MW"  # of a violation's amount; None where that has no meaning
    remedy: str = ""


@dataclass(frozen=True)
class CheckHooks:
    # For a whole plan, however it was made: in windows, by `evaluate`, or by a dispatcher in its shorter steps.
    plan: Callable[[System, Options, Dispatch, Tables, Violations], None]
    wordings: Mapping[str, Wording] = field(default_factory=dict)  # by the name of each rule
    # For contingencies with their reserve deployed. Each is one step of the system.
    deployed: Callable[[System, Dispatch, Violations], None] = lambda *_: None


def check_hooks() -> list[CheckHooks]:
    return hooks("check", CheckHooks)
