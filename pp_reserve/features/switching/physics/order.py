"""The order of starts and closings that brings load back soonest, by a beam search over what has been done."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate, islice
from typing import NamedTuple

from pp_reserve.arrays import Floats

# The budgets of work: the beam's width times the square of the number of moves, and the orders that are judged.
BEAM_WORK, ORDERS = 30_000, 40
# Where switching takes no time, the dearer load still comes first.
INSTANT_MIN = 1e-6
ROUNDING = 1e-6


class Move(NamedTuple):
    """A closing, or the start of sources in a section. A section is what is joined once the openings are made."""

    switch: int  # -1 for a start
    sections: tuple[int, ...]
    takes_min: float
    units: frozenset[int] = frozenset()  # those that it starts; none where the sources have been running
    forms: bool = False  # they can start on a dead section

    @property
    def carries_on(self) -> bool:
        return self.switch < 0 and not self.units


class Stage(NamedTuple):
    """The state just after a move."""

    move: Move
    picked: int  # the section that it has lit, or -1
    live: frozenset[int]
    cold: frozenset[int]
    running: frozenset[int]  # the sources that count
    started: frozenset[int]  # of those, the ones that it has started
    closed: frozenset[int]
    joined: frozenset[int]  # of those, the switches that have been closed between live sections

    @property
    def is_sudden(self) -> bool:
        """It puts a step of load on the sources."""
        return self.picked >= 0 and (bool(self.started) or not self.move.carries_on)

    def is_no_easier(self, other: Stage) -> bool:
        """The same move, with as much load and no more help."""
        loaded = self.live >= other.live and self.cold >= other.cold
        return self.picked == other.picked and loaded and self.running <= other.running and self.joined <= other.joined


class Capacity(NamedTuple):
    """What no island can exceed, even without losses. It rules a stage out before any power flow."""

    warm_mw: list[float]  # by section, like the next two
    cold_mw: list[float]
    given_mw: list[float]  # the most that it gets without a source; infinite on a grid
    section: list[int]  # by element, like the next two
    most_mw: list[float]
    step_mw: list[float] | None  # the most that it takes on at once; None where the frequency is not judged

    def shortfall(self, stage: Stage, island: frozenset[int]) -> tuple[float, str]:
        """In MW and in words, for the island in which the stage picks up load; 0 if there is none."""
        drawn_mw = {own: (self.cold_mw if own in stage.cold else self.warm_mw)[own] for own in island}
        sources = [one for one in stage.running if self.section[one] in island]
        load_mw, given_mw = sum(drawn_mw.values()), sum(self.given_mw[own] for own in island)
        if (lacking_mw := load_mw - given_mw - sum(self.most_mw[one] for one in sources)) > ROUNDING * load_mw:
            return lacking_mw, unbalanced_words(load_mw, bool(island & stage.cold))
        if self.step_mw and stage.is_sudden:
            step_mw = drawn_mw[stage.picked]
            if (lacking_mw := step_mw - given_mw - sum(self.step_mw[one] for one in sources)) > ROUNDING * step_mw:
                excess = f"{1e3 * lacking_mw:,.1f} kW more than max_step_share allows"
                return lacking_mw, f"a step of {1e3 * step_mw:,.1f} kW is {excess}, with the converters' whole range"
        return 0.0, ""


def unbalanced_words(load_mw: float, is_cold: bool) -> str:
    return f"the running sources cannot balance a {'cold ' * is_cold}load of {1e3 * load_mw:,.1f} kW with its losses"


class _Node(NamedTuple):
    cost: float
    last_min: float
    free_min: float
    dark_rate: float
    left: frozenset[Move]
    running: frozenset[int]
    warm_min: dict[int, float]  # by live section
    stages: tuple[tuple[float, Stage], ...]
    islands: dict[int, frozenset[int]]  # by section, where closings have joined it to others


@dataclass
class Ordering:
    moves: list[Move]
    live: dict[int, float]  # the sections that have supply already, and the minute from which each is warm
    rate: Floats  # by section: the cost of a minute in the dark
    cold_min: Floats
    ready_min: Floats  # by element: when it can have started
    passive: dict[int, frozenset[int]]  # by section: its sources that need no start
    together: bool  # a section's sources may come on with it, so that they share its load at once
    judge: Callable[[list[Stage]], list[str]]  # causes, as far as the first failure
    capacity: Capacity
    causes: dict[Stage, str] = field(default_factory=dict)
    _nearest: dict[tuple[Move, int], tuple[float, str]] = field(default_factory=dict)  # of the shortfalls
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

    def failures(self, moves: set[Move]) -> dict[int, str]:
        """Why these could not be made, by the section that each would have lit. The nearest miss tells most."""
        found = {picked: cause for (move, picked), (_, cause) in self._nearest.items() if move in moves}
        return found | {stage.picked: cause for stage, cause in self.causes.items() if cause and stage.move in moves}

    def _search(self, first_min: float) -> list[tuple[float, Stage]]:
        """Stages that have not been judged are taken to hold."""
        dark = sum(self.rate[own] for own in {own for move in self.moves for own in move.sections} - set(self.live))
        running = frozenset[int]().union(*(self.passive.get(own, ()) for own in self.live))
        beam, ended = [_Node(0.0, first_min, first_min, dark, frozenset(self.moves), running, self.live, (), {})], []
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
        """Each move at the first minute at which it is not known to fail."""
        for move in self.moves:
            dead = [own for own in move.sections if own not in node.warm_min]
            if move in node.left and (len(dead) < len(move.sections) or move.forms):
                yield from islice(self._ways(node, move, dead[0] if dead else -1), 1)

    def _ways(self, node: _Node, move: Move, picked: int) -> Iterator[_Node]:
        """At once, or when more of the section's sources are ready, or when some cold load has settled."""
        last, starts = node.stages[-1][1] if node.stages else None, move.switch < 0
        closed, joined = (last.closed, last.joined) if last else (frozenset[int](), frozenset[int]())
        helpers = [
            other.units
            for other in self.moves
            if other in node.left and other.sections == (picked,) and (self.together or (starts and other.forms))
        ]
        helpers.sort(key=self._ready_min)
        options = {
            (minute, started): None
            for started in accumulate(helpers, frozenset.union, initial=move.units)
            for earliest in [max(node.free_min, self._ready_min(started))]
            for minute in sorted({earliest, *(own for own in node.warm_min.values() if own > earliest)})
        }
        passive = self.passive.get(picked, frozenset())
        is_cold = picked >= 0 and not (starts and self.together)
        island = frozenset(move.sections).union(*(node.islands.get(own, ()) for own in move.sections))
        for minute, started in sorted(options, key=lambda own: (own[0], -len(own[1]))):
            warm_min = node.warm_min | ({picked: minute + self.cold_min[picked] * is_cold} if picked >= 0 else {})
            stage = Stage(
                move,
                picked,
                frozenset(warm_min),
                frozenset(own for own, until in warm_min.items() if until > minute),
                node.running | started | (passive if self.together else frozenset()),
                started,
                closed if starts else closed | {move.switch},
                joined if starts or picked >= 0 else joined | {move.switch},
            )
            if picked >= 0 and (short := self.capacity.shortfall(stage, island))[0]:
                self._nearest[move, picked] = min(short, self._nearest.get((move, picked), short))
            elif self.causes.get(stage) == "" or not any(map(stage.is_no_easier, self._failed.get(move, ()))):
                lit = {other for other in node.left if other.carries_on and other.sections == (picked,)}
                yield _Node(
                    node.cost + node.dark_rate * (minute - node.last_min + INSTANT_MIN),
                    minute,
                    minute + move.takes_min,
                    node.dark_rate - (self.rate[picked] if picked >= 0 else 0.0),
                    frozenset(other for other in node.left - {move} - lit if not other.units & started),
                    stage.running | passive,  # PV comes back by itself before the next move
                    warm_min,
                    (*node.stages, (minute, stage)),
                    node.islands | dict.fromkeys(island, island),
                )

    def _ready_min(self, units: frozenset[int]) -> float:
        return float(self.ready_min[list(units)].max(initial=0))


def _outlook(node: _Node) -> float:
    """As if the load that is left came back evenly over the moves that are left."""
    return node.cost + node.dark_rate * (node.free_min - node.last_min + INSTANT_MIN) * len(node.left) / 2
