"""Branch exchange: a local search over radial switch states, with a rising penalty on broken limits."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.features.switching.data import Switches
from pp_reserve.features.switching.physics.estimate import Estimate, Estimator

GRID = -1
# The price of a unit of excess, as a share of the cost of serving nothing. The last is a ban.
PENALTIES = (3e-4, 3e-3, 3e-2, 1e3)


def radial_start(switches: Switches, on_grid: Mask, stands_alone: Mask | None = None) -> Mask:
    """With the fewest moves that isolate the damage, open every ring and join all else.

    The masks are by block. No switch is closed for the sake of one that `stands_alone`.
    """
    joined, closed = nx.utils.UnionFind(), np.zeros(len(switches), dtype=bool)
    joined.union(GRID, *np.flatnonzero(on_grid).tolist())
    damaged = switches.damaged[switches.sides]
    for switch in np.lexsort((-switches.move_cost * np.where(switches.closed, 1, -1), ~switches.closed)):
        near, far = switches.sides[switch].tolist()
        if stands_alone is not None and not switches.closed[switch]:
            joined.union(GRID, *np.flatnonzero(stands_alone).tolist())
        if not (switches.stays_open[switch] or damaged[switch].any()) and joined[near] != joined[far]:
            closed[switch] = True
            joined.union(near, far)
    return np.asarray(closed | (damaged.all(axis=1) & switches.closed & ~switches.isolates))


@dataclass
class Exchange:
    """For one state that is held over these steps."""

    switches: Switches
    estimator: Estimator
    steps: Integers
    on_grid: Mask  # by block
    forms: Mask
    dark_cost: Floats  # by block; infinite where it must be served
    move_cost: Floats  # by switch, for each that differs from `before`
    before: Mask
    flows: int  # the budget of work
    running_cost: Callable[[Estimate, Integers], Floats] | None = None
    island_cost: float = 0.0  # for each live block that no grid feeds
    _known: dict[bytes, tuple[float, Floats]] = field(default_factory=dict, init=False)

    def live(self, closed: Mask) -> tuple[Integers, Mask]:
        """By block: its part, and whether that has a source."""
        part = self.switches.parts(closed)
        return part, (np.bincount(part, self.on_grid | self.forms) > 0)[part] & ~self.switches.damaged

    def estimate(self, closed: Mask) -> Estimate:
        return self.estimator(closed, *self.live(closed), self.steps)

    def merit(self, closed: Mask, penalty: float, to_beat: float = np.inf) -> float:
        part, live = self.live(closed)
        cost = float(self.dark_cost[~live].sum() + self.move_cost[closed != self.before].sum())
        is_fed = np.bincount(part, self.on_grid) > 0
        cost += self.island_cost * float((live & ~is_fed[part]).sum())
        if np.isinf(cost) or (cost >= to_beat and not self.running_cost):
            return np.inf
        if (key := closed.tobytes()) not in self._known:
            self.flows -= 1
            found = self.estimator(closed, part, live, self.steps)
            running = float(self.running_cost(found, self.steps).sum()) if self.running_cost else 0.0
            self._known[key] = running, np.nan_to_num(found.excess.mean(axis=0), nan=1e9)
        running, excess = self._known[key]
        # An island that breaks a limit can be left dark. The more it breaks, the worse it still ranks.
        given_up = np.where(is_fed, np.inf, np.bincount(part, np.where(live, self.dark_cost, 0)))
        return cost + running + float(np.minimum(penalty * excess, given_up * (1 + excess / (1 + excess))).sum())

    def best(self, closed: Mask, scale: float, penalties: tuple[float, ...] = PENALTIES) -> Mask:
        """Each penalty gets an equal share of what is left of the budget. Load is shed beyond it until limits hold."""
        for number, share in enumerate(penalties):
            closed = self._descend(closed, share * scale, self.flows * (1 - 1 / (len(penalties) - number)))
        while (found := self._best_of(closed, self._drops(closed), penalties[-1] * scale)) is not closed:
            closed = found
        return closed

    def _descend(self, closed: Mask, penalty: float, until: float) -> Mask:
        while self.flows > until:
            start = closed
            for switch in np.flatnonzero(~closed).tolist():
                if not closed[switch] and self.flows > until:
                    closed = self._best_of(closed, self._closings(closed, switch), penalty)
            if self.flows > until:
                closed = self._best_of(closed, self._drops(closed), penalty)
            if closed is start:
                break
        return closed

    def _best_of(self, closed: Mask, moves: Iterator[list[int]], penalty: float) -> Mask:
        best, least = closed, self.merit(closed, penalty)
        for move in moves:
            other = closed.copy()
            other[move] ^= True
            if (merit := self.merit(other, penalty, least)) < least - 1e-12 * abs(least) or least == np.inf > merit:
                best, least = other, merit
        return best

    def _drops(self, closed: Mask) -> Iterator[list[int]]:
        """While all limits hold, an opening can only undo a closing."""
        holds = self.merit(closed, 1.0) == self.merit(closed, 0.0)
        yield from ([one] for one in self._distinct(np.flatnonzero(closed & ~(self.before & holds)).tolist()))

    def _closings(self, closed: Mask, switch: int) -> Iterator[list[int]]:
        """With an opening in the ring that it closes, or else in the part that it picks up."""
        switches = self.switches
        if switches.stays_open[switch] or switches.damaged[switches.sides[switch]].any():
            return
        sides, forest = np.where(self.on_grid[switches.sides], GRID, switches.sides).tolist(), nx.Graph()
        forest.add_nodes_from([GRID, *sides[switch]])
        forest.add_edges_from((*sides[one], {"switch": one}) for one in np.flatnonzero(closed).tolist())
        near, far = sides[switch]
        if nx.has_path(forest, near, far):
            edges = list(nx.utils.pairwise(nx.shortest_path(forest, near, far)))
        else:
            yield [switch]
            edges = [
                edge for end in (near, far) if not nx.has_path(forest, end, GRID) for edge in nx.dfs_edges(forest, end)
            ]
        yield from ([switch, one] for one in self._distinct([forest.edges[edge]["switch"] for edge in edges]))

    def _distinct(self, candidates: list[int]) -> Iterator[int]:
        """Of the two switches of a line, one is enough to try, unless the other is the cheaper to open."""
        sides, seen = self.switches.sides, set[int]()
        bare = ~np.isin(sides[:, 1], self.switches.block_of_bus) & (np.bincount(sides.ravel())[sides[:, 1]] == 2)
        for one in sorted(candidates, key=lambda one: self.move_cost[one] * (1 if self.before[one] else -1)):
            if not (bare[one] and sides[one, 1] in seen):
                seen.add(sides[one, 1])
                yield one
