"""The variability contract: a price on, or a limit to, the change of each tie's power."""

from __future__ import annotations

import numpy as np

from pp_reserve.model.operation import Operation
from pp_reserve.system.arrays import previous
from pp_reserve.system.contract import VariabilityContract


def add_contract(op: Operation, contract: VariabilityContract) -> None:
    p, columns = op.part("ties").p_mw, op.system.columns("ties")
    k = previous(np.ones(p.shape, dtype=bool), op.start.knows_p[columns])
    change = p - previous(p, op.start.p_mw[columns])
    excess = op.program.variables("tie_swing_excess_mw", 0, np.inf, k & (contract.penalty is not None))
    for direction, band_mw in zip((1, -1), contract.bands_mw, strict=True):
        op.program.at_most("tie_swing", direction * change[k] - excess[k], band_mw)
    op.pay(contract.penalty or 0, excess)
