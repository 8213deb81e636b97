"""The rows of a large radial net in terms of its branches' flows, for the guided rounds.

A voltage moves with the power at every node, but with the flows on one path only, and a loading with one flow. What is
left beside those is faint, and counts in the cost at its row's last price. So the rounds end where the full rows would.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pp_reserve.arrays import Floats, Integers
from pp_reserve.physics.flow.resistances import Resistors
from pp_reserve.solver.guide import Restated

# With fewer ports in a step, or a larger share of the branches in loops, the rows are no shorter so.
MANY_PORTS, MOST_IN_LOOPS = 30, 0.25


class Feeders:
    """For P or for Q, whose outputs begin at `first`."""

    def __init__(self, resistors: Resistors, first: int, size_mva: Floats) -> None:
        self.resistors, self.inputs = resistors, first + resistors.nodes
        incidence = resistors.incidence
        behind = incidence.T @ spsolve(sparse.csc_array(incidence @ incidence.T), size_mva[resistors.nodes])
        self._size_mva = np.abs(behind).astype(np.float32)
        self._slopes = np.empty((0, incidence.shape[1]), dtype=np.float32)

    def note(self, watches: Integers, by_node: Floats) -> None:
        """The latest slopes of these watches, in each of `inputs`."""
        if (more := int(watches.max(initial=-1)) + 1 - len(self._slopes)) > 0:
            self._slopes = np.pad(self._slopes, ((0, more), (0, 0)))
        self._slopes[watches] = by_node @ self.resistors.incidence

    def of_watches(
        self,
        ids: Integers,
        watches: Integers,
        block: Integers,
        factor: Floats,
        price: Floats,
        faint_share: Floats,
        blocks: int,
    ) -> Restated:
        """`block` is each row's point among the `blocks`, `factor` its scale, and `price` that of its result.

        A row leaves out its `faint_share` of all that the ports could do to it.
        """
        slopes, edges = self._slopes[watches], self._slopes.shape[1]
        effect = np.abs(slopes) * self._size_mva
        ordered = np.sort(effect, axis=1)
        below = np.cumsum(ordered, axis=1)
        faint = (below <= faint_share[:, None] * below[:, -1:]).sum(axis=1).clip(0, edges - 1)
        # The flows round a loop are free, so its entries must stay together.
        strong = (effect >= ordered[np.arange(len(ids)), faint, None]) | self.resistors.in_loop
        row, edge = np.nonzero(strong & (faint_share < 1)[:, None] & (slopes != 0))
        by_f = sparse.csr_array(
            (factor[row] * slopes[row, edge], (row, block[row] * edges + edge)), (len(ids), blocks * edges)
        )
        slopes[row, edge] = 0
        cost = sparse.csr_array((price, (block, np.arange(len(ids)))), (blocks, len(ids))) @ slopes
        return Restated(ids, by_f, np.asarray(cost).ravel(), np.empty(0, dtype=int))

    def with_balances(self, found: Restated, ids: Integers, zone_of_node: Integers) -> Restated:
        """`ids` is block x zone, or -1. A zone's ports add up to what flows towards its slacks."""
        zones = zone_of_node[self.resistors.nodes] == np.arange(ids.shape[1])[:, None]
        by_f = sparse.kron(sparse.eye_array(len(ids)), sparse.csr_array(zones @ self.resistors.incidence), format="csr")
        live = ids.ravel() >= 0
        return found._replace(
            ids=np.append(found.ids, ids.ravel()[live]), by_f=sparse.vstack([found.by_f, by_f[live]], "csr")
        )
