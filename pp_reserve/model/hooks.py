"""What a feature's `model` module can give."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from pp_reserve.features import hooks
from pp_reserve.model.devices.commitment import Commitment
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import PlanReader


@dataclass(frozen=True)
class ModelHooks:
    # For each plan, window, scenario and sizing period, after its devices, its network and its reserve.
    constraints: Callable[[Operation, Commitment], None] = lambda *_: None
    # For the same, where a rule is judged on each solution and adds cuts. A solve that only estimates leaves it out.
    contingencies: Callable[[Operation, PlanReader], None] = lambda *_: None
    # For contingencies in which the reserve of a given plan is deployed.
    deployed: Callable[[Operation], None] = lambda *_: None


def model_hooks() -> list[ModelHooks]:
    return hooks("model", ModelHooks)
