"""The order of starts and closings that brings load back soonest, by a beam search over what has been done."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pp_reserve.arrays import Floats

# The budgets of work: the beam's width times the square of the number of moves, and the orders that are judged.
BEAM_WORK, ORDERS = 30_000, 40
# Where switching takes no time, the dearer load still comes first.
INSTANT_MIN = 1e-6


class Move(NamedTuple):
    """A closing, or the start of a section's sources. A section is what is joined once the openings are made."""

    switch: int  # -1 for a start
    sections: tuple[int, ...]
    takes_min: float
    forms: bool = False  # the sources can start on a dead section
    carries_on: bool = False  # they have been running, so their load has not been off


class Stage(NamedTuple):
    """The state just after a move."""

    move: Move
    picked: int  # the section that it has lit, or -1
    live: frozenset[int]
    cold: frozenset[int]
    running: frozenset[int]  # the sections whose sources count
    closed: frozenset[int]
    joined: frozenset[int]  # of those, the switches that have been closed between live sections

    def is_no_easier(self, other: Stage) -> bool:
        """The same move, with as much load and no more help."""
        loaded = self.live >= other.live and self.cold >= other.cold
        return self.picked == other.picked and loaded and self.running <= other.running and self.joined <= other.joined


class _Node(NamedTuple):
    cost: float
    last_min: float
    free_min: float
    dark_rate: float
    left: frozenset[Move]
    running: frozenset[int]
    warm_min: dict[int, float]  # by live section
    stages: tuple[tuple[float, Stage], ...]


@dataclass
class Ordering:
    moves: list[Move]
    live: dict[int, float]  # the sections that have supply already, and the minute from which each is warm
    rate: Floats  # by section: the cost of a minute in the dark
    cold_min: Floats
    ready_min: Floats  # when its sources can have started
    has_sources: frozenset[int]
    together: bool  # a section's sources come on with it
    judge: Callable[[list[Stage]], list[str]]  # causes, as far as the first failure
    causes: dict[Stage, str] = field(default_factory=dict)
    _failed: dict[Move, list[Stage]] = field(default_factory=dict)

    def best(self, first_min: float) -> list[tuple[float, Stage]]:
        """Each stage with its minute. All of them hold, and moves that no order allows are left out."""
        for _ in range(ORDERS):
            order = self._search(first_min)
            new = [stage for _, stage in order if stage not in self.causes]
            for stage, cause in zip(new, self.judge(new) if new else [], strict=False):
                self.causes[stage] = cause
                if cause:
                    self._failed.setdefault(stage.move, []).append(stage)
            holds = [self.causes.get(stage) == "" for _, stage in order]
            if all(holds):
                return order
        return order[: holds.index(False)]

    def _search(self, first_min: float) -> list[tuple[float, Stage]]:
        """Stages that have not been judged are taken to hold."""
        dark = sum(self.rate[own] for own in {own for move in self.moves for own in move.sections} - set(self.live))
        running = self.has_sources & set(self.live)
        beam, ended = [_Node(0.0, first_min, first_min, dark, frozenset(self.moves), running, self.live, ())], []
        width = max(BEAM_WORK // max(len(self.moves), 1) ** 2, 1)
        while beam:
            found: dict[object, _Node] = {}
            for node in beam:
                if not (children := list(self._children(node))):
                    ended.append(node)
                for child in children:
                    key = child.left, child.stages[-1][1].cold, child.last_min
                    if key not in found or child.cost < found[key].cost:
                        found[key] = child
            beam = sorted(found.values(), key=_outlook)[:width]
        best = min(ended, key=lambda node: (round(node.dark_rate / (dark or 1), 12), len(node.left), node.cost))
        return list(best.stages)

    def _children(self, node: _Node) -> Iterator[_Node]:
        """Each move at the first minute at which it is not known to fail: now, or when some cold load has settled."""
        last = node.stages[-1][1] if node.stages else None
        closed, joined = (last.closed, last.joined) if last else (frozenset[int](), frozenset[int]())
        waiting = {move.sections[0] for move in node.left if move.switch < 0}
        for move in self.moves:
            dead, starts = [own for own in move.sections if own not in node.warm_min], move.switch < 0
            if move not in node.left or (len(dead) == len(move.sections) and not move.forms):
                continue
            picked = dead[0] if dead else -1
            comes_on = set(move.sections if starts else dead if self.together else ())
            earliest = max([node.free_min, *(self.ready_min[own] for own in comes_on)])
            running = node.running | (comes_on & self.has_sources)
            is_cold = picked >= 0 and self.cold_min[picked] > 0 and not (starts and (self.together or move.carries_on))
            for minute in sorted({earliest, *(own for own in node.warm_min.values() if own > earliest)}):
                warm_min = node.warm_min | dict.fromkeys(dead, minute + self.cold_min[picked] * is_cold)
                stage = Stage(
                    move,
                    picked,
                    frozenset(warm_min),
                    frozenset(own for own, until in warm_min.items() if until > minute),
                    running,
                    closed if starts else closed | {move.switch},
                    joined if starts or dead else joined | {move.switch},
                )
                if self.causes.get(stage) != "" and any(map(stage.is_no_easier, self._failed.get(move, ()))):
                    continue
                # What needs no start, such as PV, comes back by itself before the next move.
                running |= (set(dead) - waiting) & self.has_sources
                yield _Node(
                    node.cost + node.dark_rate * (minute - node.last_min + INSTANT_MIN),
                    minute,
                    minute + move.takes_min,
                    node.dark_rate - sum(self.rate[own] for own in dead),
                    node.left - {move},
                    running,
                    warm_min,
                    (*node.stages, (minute, stage)),
                )
                break


def _outlook(node: _Node) -> float:
    """As if the load that is left came back evenly over the moves that are left."""
    return node.cost + node.dark_rate * (node.free_min - node.last_min + INSTANT_MIN) * len(node.left) / 2
