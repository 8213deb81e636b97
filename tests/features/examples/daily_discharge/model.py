"""One row for each limited storage and day."""

import numpy as np

from pp_reserve.model.devices.commitment import Commitment
from pp_reserve.model.hooks import ModelHooks
from pp_reserve.model.operation import Operation

from .data import DailyDischarge


def _add_limits(op: Operation, commitment: Commitment) -> None:
    if not (limits := op.system.feature(DailyDischarge)) or not op.storage_terms:
        return
    limited, days = np.isfinite(limits.most_mwh), op.system.horizon.days
    # In a sizing, a candidate stands in the system at its largest, and a share of that is built.
    most_mwh = limits.most_mwh[limited] * op.built.storage_energy[limited]
    # In a rolling horizon, earlier windows may have used a part of the day's limit.
    past_mw = (-op.past.p_mw[:, op.system.columns("storage")][:, limited]).clip(0)
    past_days = op.whole.horizon.days[: op.first_step]
    for day in np.unique(days):
        used_mwh = np.minimum(past_mw[past_days == day].sum(axis=0) * op.step_h, limits.most_mwh[limited])
        discharged_mwh = op.storage_terms.discharge[days == day][:, limited].sum(axis=0) * op.step_h
        op.program.at_most(limits.column, discharged_mwh + used_mwh, most_mwh)


HOOKS = ModelHooks(constraints=_add_limits)
