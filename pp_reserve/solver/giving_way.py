"""A huge program whose requirements cannot all be met. To rank its misses exactly would take many minutes.

So each miss gets a price in the guided rounds, far above all that a plan can save by it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.solver.matrices import Matrices
from pp_reserve.solver.program import Kind, Program
from pp_reserve.solver.solution import Miss, Solution

# For a unit of weight, in steps of the net's whole power at a usual price. 1 % of loading, or 0.001 p.u., is 0.01.
GUIDING_PRICE = 300
# For a MW, in usual prices. With dearer misses the interior-point method does not converge.
DEAREST = 5e3
# A rank counts this share of the one before.
NEXT_RANK = 0.03
# While settling, a move must be dearer than the miss that it would mend. Else every port would move.
SETTLING_PRICE = 0.05
# An interior point leaves every miss a little above 0.
TRACE = 1e-5
# A miss is taken to stay once it is this large, and changes by less than this share from round to round.
CLEAR_MISS, STEADY_SHARE = 0.02, 0.01


def priced(problem: Matrices, program: Program, price: float) -> Matrices:
    """With every miss allowed at this price."""
    prices = price * program.scale * program.weight
    prices = np.where(program.kind == Kind.AMOUNT, prices.clip(None, DEAREST), prices)
    prices *= NEXT_RANK ** (program.miss - Miss.NETWORK).clip(0)
    return replace(problem, cost=problem.cost + 1e6 * program.trifle * prices)


def without_traces(x: Floats, program: Program) -> Floats:
    return np.where((program.miss > 0) & (program.weight * x < TRACE), 0.0, x)


def is_steady(now: Solution, before: Solution) -> bool:
    """Whether the rounds have found a clear miss that they do not lessen."""
    changes = np.abs(np.subtract(now.missed, before.missed))
    return max(now.missed) > CLEAR_MISS and bool((changes <= STEADY_SHARE * np.add(now.missed, CLEAR_MISS)).all())
