"""The equations of FrequencyLimits."""

from __future__ import annotations

from pp_reserve.features.frequency.data import Dynamics
from pp_reserve.features.frequency.model.limits import FrequencyModel
from pp_reserve.features.frequency.rule import FrequencyLimits
from pp_reserve.model.hooks import ModelHooks
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import PlanReader


def _add_limits(op: Operation, planned: PlanReader) -> None:
    if (dynamics := op.system.feature(Dynamics)) is not None and (limits := op.options.rules(FrequencyLimits)):
        FrequencyModel(op, planned, dynamics, limits)


HOOKS = ModelHooks(contingencies=_add_limits)
