"""What self-discharge and withdrawals leave of a storage's energy."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Mask, previous
from pp_reserve.model.operation import Operation


def at_rest_mwh(op: Operation, where: Mask, hours: float | None = None) -> Expressions:
    """At the marked step x storage: the energy if it rests from the step's start to its end, or for these hours."""
    storage = op.system.storage
    found = previous(op.part("storage").e_mwh, op.start.e_mwh)
    if (drains := where & storage.drains).any():
        length_h = op.system.horizon.lengths_h if hours is None else hours
        retained, taken_mwh, built = np.broadcast_arrays(
            storage.retained(length_h), storage.withdrawal_mw * storage.effective_h(length_h), op.built.storage_energy
        )
        found[drains] = retained[drains] * found[drains] - taken_mwh[drains] * built[drains]
    return np.asarray(found[where])
