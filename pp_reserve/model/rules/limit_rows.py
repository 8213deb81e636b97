"""Single rows that stand for a case in which called reserve cannot keep a limit of the network.

Each is a tangent to the case's least excess, in the plan's powers, reserves and commitments: a Benders cut.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Mask
from pp_reserve.model.operation import Operation
from pp_reserve.model.rules.feasibility_cuts import FeasibilityCuts
from pp_reserve.physics.corrective import Assessment
from pp_reserve.solver.program import is_variable
from pp_reserve.system.system import Dispatch, System

# In units of 0.1 p.u. or 100 % of loading: a row aims so far inside the limit, and each further one of a case more.
FIRST_MARGIN, GROWTH, MOST_ROWS = 4e-4, 1.5, 8
# A slope below this share of a row's steepest would only tie the row to other feeders.
FAINT = 0.003


class LimitRows:
    def __init__(self, op: Operation) -> None:
        self.op, self.cuts = op, FeasibilityCuts(op.program, "reserve_within_limits")

    def add(
        self, x: Floats, area: System, planned: Dispatch, trial: Assessment, keys: list[Hashable], wanted: Mask
    ) -> Mask:
        """Returns the `wanted` cases that got a row. Other redispatched ones get their first along with them."""
        added, least, cuts = np.zeros(len(keys), dtype=bool), trial.redispatch, self.cuts
        if least is None:
            return added
        own = [keys[row] for row in trial.moved_rows]
        tries = np.array([cuts.tries[key] for key in own])
        missed = np.array([cuts.is_missed(key, x) for key in own])
        fails = wanted[trial.moved_rows] & (least.excess > -FIRST_MARGIN) & (tries < MOST_ROWS) & ~missed
        if not fails.any():
            return added
        rows = np.flatnonzero(fails | (least.found.ok & (tries == 0) & (least.excess > -10 * FIRST_MARGIN)))
        cases = trial.cases[trial.moved_rows[rows]]
        now, chosen = (cases.before_reserve(area, own) for own in (planned, self.op.counted(cases.islanded)))
        sign, is_tie = area.elements.sign, area.elements.table == "ext_grid"
        by_low, by_high = least.by_low[rows], least.by_high[rows]
        steepest = np.maximum(by_low, -by_high).max(axis=1, keepdims=True).clip(1e-9)
        # A tie that may fall back to nothing can do so whatever is planned.
        by_low = by_low * ~(is_tie & (least.low_mw[rows] == 0))
        by_high = by_high * ~(is_tie & (least.high_mw[rows] == 0))
        terms = [
            (sign * (by_low + by_high), "p_mw"),
            (-by_low, "reserve_down_mw"),
            (by_high, "reserve_up_mw"),
            (least.by_on[rows], "on"),
        ]
        change: Expressions = np.zeros(len(rows), dtype=object)
        for slope, name in terms:
            variables, values = getattr(chosen, name), getattr(now, name)
            counts = is_variable(variables) & (np.abs(slope) > FAINT * steepest) & np.isfinite(values)
            for row, places in enumerate(counts):
                factors = slope[row, places] / steepest[row]
                change[row] += sum(factors * variables[row, places], -float(factors @ values[row, places]))
        needed_mw = (least.excess[rows] + FIRST_MARGIN * GROWTH ** tries[rows]) / steepest[:, 0]
        # Where nothing in the plan could make up for it, a row would only be missed.
        moves = is_variable(change) & (needed_mw < area.ceiling_mw)
        cuts.add([own[row] for row in rows[moves]], needed_mw[moves], -change[moves], 0 * needed_mw[moves])
        added[trial.moved_rows[rows[moves]]] = True
        return added & wanted
