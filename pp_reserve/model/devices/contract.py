"""The variability contract: a price on, or a limit to, the change of each tie's power."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, previous
from pp_reserve.model.operation import Operation
from pp_reserve.system.contract import VariabilityContract


def add_contract(op: Operation, contract: VariabilityContract, highest: Expressions, lowest: Expressions) -> None:
    """Step x tie. Within an info-gap band the tie can be anywhere from `lowest` to `highest`, anew in each step."""
    columns = op.system.columns("ties")
    where, first = previous(np.ones(highest.shape, dtype=bool), op.start.knows_p[columns]), op.start.p_mw[columns]
    excess = op.program.variables("tie_swing_excess_mw", 0, np.inf, where & (contract.penalty is not None))
    swings = highest - previous(lowest, first), previous(highest, first) - lowest
    for swing, band_mw in zip(swings, contract.bands_mw, strict=True):
        op.program.at_most("tie_swing", swing[where] - excess[where], band_mw)
    op.pay(contract.penalty or 0, excess)
