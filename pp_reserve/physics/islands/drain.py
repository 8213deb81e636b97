"""Self-discharge and withdrawals in the bound on an island's energy.

All energy is counted as at the start of the run, like a present value. A MWh that is needed later takes more than
one of those, since some leaks away in between.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.system.islands.emergency import IslandRun


@dataclass(frozen=True, eq=False)
class Drain:
    counts: Mask  # start x 1 x storage: False where this island has no say in what drains
    length_h: (
        Floats  # by sub-interval: what a MW through it takes, at the rate of self-discharge that suits the run best
    )
    own_length_h: Floats  # sub-interval x storage: the same at its own rate
    retained: Floats  # sub-interval x storage: from the start to the sub-interval's end
    withdrawn_mwh: Floats  # start x sub-interval x storage: so far

    @classmethod
    def of(cls, run: IslandRun, steps: Integers, inside: Mask, side: int, proof: bool) -> Drain:
        """For a shortage (side 1) or a surplus (-1). A `proof` grants every storage that best rate."""
        storage = run.islands.storage
        controlled = np.asarray((inside & np.isnan(storage.p_set_mw)[steps]).any(axis=1, keepdims=True))
        rates = storage.decay_per_h[controlled.any(axis=(0, 1))]
        best = side * (side * rates).min() if rates.size else 0.0
        rate = np.full(len(storage), best) if proof else storage.decay_per_h
        end_h = np.cumsum(run.length_h)[:, None]

        def grown_h(per_h: Floats) -> Floats:
            length_h = run.length_h[:, None]
            return np.asarray(length_h * exprel(-per_h * length_h) * np.exp(per_h * end_h))

        withdrawn = np.cumsum(storage.withdrawal_mw[steps] * grown_h(rate), axis=1)
        counts = controlled | ~storage.drains
        return cls(counts, grown_h(np.array([best]))[:, 0], grown_h(rate), np.exp(-rate * end_h), withdrawn)

    def worth(self, run: IslandRun, deficit_mw: Floats, proof: bool) -> tuple[Floats, Floats]:
        """Up to each sub-interval: what a MWh of fuel counts for, and one in each storage.

        Each is taken to give an even share of the deficit. For a `proof`, fuel is burnt when it counts the most.
        """
        asked = deficit_mw.clip(0)[..., None] + 1e-30
        common = np.cumsum(asked * self.length_h[:, None], axis=1)
        of_fuel = common / np.cumsum(asked * run.length_h[:, None], axis=1)
        of_storage = common / np.cumsum(asked * self.own_length_h, axis=1)
        return (self.length_h / run.length_h)[:, None] if proof else of_fuel, of_storage
