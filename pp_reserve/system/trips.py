"""What the trip of a line or transformer leaves: one part of its zone, or several."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_reserve.arrays import Floats, Integers, Labels, Mask, Selection
from pp_reserve.system.forming import may_form
from pp_reserve.system.grid import Grid
from pp_reserve.system.islands.islanding import kept_share, with_discharge_stopped
from pp_reserve.system.islands.switched import Switchings
from pp_reserve.system.options import Options
from pp_reserve.system.rules.branch_outages import BranchOutages, may_trip
from pp_reserve.system.system import Dispatch, Network, System
from pp_reserve.system.transfers import NO_TIE, Transfers

# Of case x bus and element, in one batch of power flows.
MOST_CELLS = 1_000_000
# The parts of a larger grid get theirs anew when it is needed, since there are about as many parts as nodes.
MOST_KEPT_NODES = 150


@dataclass(frozen=True, eq=False)
class Part:
    """Of one grid state. An island drops the load that it may, and holds the usual limits where the net sets none."""

    branch: int
    label: str  # with the step it names a case
    state: int
    whole: Grid  # like the next two, after an island's drop
    fixed_mw: Floats  # by bus of the whole
    draws: Mask
    nodes: Mask
    is_island: bool
    steps: Integers
    flown: Mask  # by those steps: it has an ext_grid, or load to serve and something that could form its grid
    doomed: Mask  # it has load to serve, and nothing of the kind
    closed: Switchings = ()  # the tie that has been closed
    cut_off: Mask | None = None  # by bus: what was dark until then

    @property
    def buses(self) -> Mask:
        return self.whole.buses_at(self.nodes)

    @property
    def grid(self) -> Grid:
        if (found := vars(self).get("_grid")) is None:
            found = self.whole.after_trip(self.branch, self.nodes)
            found = found.with_usual_limits() if self.is_island else found
            vars(self).update({"_grid": found} if len(self.whole) <= MOST_KEPT_NODES else {})
        return found


# From a branch, a state and its steps.
PartsAfter = Callable[[int, int, Integers], list[Part]]
_PARTS: WeakKeyDictionary[System, dict[bytes, list[Part]]] = WeakKeyDictionary()


def parts_of(system: System, options: Options) -> list[Part]:
    chosen, known = may_trip(system.network, options.rules(BranchOutages)), _PARTS.setdefault(system, {})
    if (key := chosen.tobytes()) not in known:
        known[key] = _parts(system, chosen)
    return known[key]


def _parts(system: System, chosen: Mask) -> list[Part]:
    network, names, needs = system.network, system.network.branch_names, _Needs(system)
    found, transfers = list[Part](), system.feature(Transfers)

    @cache
    def with_tie(number: int) -> PartsAfter:
        assert transfers is not None
        return parts_with_tie(system, transfers.closing(network, transfers.ties[number]), transfers.ties[number])

    for state in np.unique(network.state_of_step).tolist():
        if (grid := network.grids[state]) is None:
            continue
        steps = np.flatnonzero(network.state_of_step == state)
        for branch in np.intersect1d(np.flatnonzero(chosen), grid.links.owner).tolist():
            ties = transfers.chosen[steps, branch] if transfers else np.full(len(steps), NO_TIE)
            for tie in np.unique(ties).tolist():
                before = list(needs.parts(branch, names[branch], state, grid, steps[ties == tie]))
                found += (
                    before if tie == NO_TIE else _transferred(before, with_tie(tie)(branch, state, steps[ties == tie]))
                )
    return found


def parts_with_tie(system: System, closed: Network, tie: Switchings) -> PartsAfter:
    """`closed` is the system's network with this tie closed."""
    needs, said = (
        _Needs(replace(system, network=closed)),
        ", with " + " and ".join(f"switch.{one.switch}" for one in tie),
    )

    def after(branch: int, state: int, steps: Integers) -> list[Part]:
        parts = needs.parts(branch, closed.branch_names[branch], state, closed.grids[state], steps)
        return [replace(part, label=f"{part.label}{said} closed", closed=tie) for part in parts]

    return after


def _transferred(before: list[Part], after: list[Part]) -> list[Part]:
    """What keeps its supply must hold until the tie closes, and what the tie joins must hold from then on."""
    supplied = [part for part in after if not part.is_island]
    moved = [part for part in before if part.is_island and any(own.buses[part.buses].all() for own in supplied)]
    cut_off = np.any([part.buses for part in moved], axis=0)
    joined = [replace(part, cut_off=cut_off & part.buses) for part in supplied if (cut_off & part.buses).any()]
    return [part for part in before if part not in moved] + joined


class _Needs:
    """The masks are step x element."""

    def __init__(self, system: System) -> None:
        elements, loads, own = system.elements, system.loads, system.columns("loads")
        self.system, self.forms, self.dropped = system, may_form(system), _after_drop(system.network)
        self.tie = elements.available & (elements.table == "ext_grid")
        self.others = elements.available & ~self.tie
        self.draws, self.critical = np.zeros((2, *self.tie.shape), dtype=bool)
        self.draws[:, own] = loads.available & (np.fmax(loads.p_set_mw, loads.p_max_mw) > 0)
        self.critical[:, own] = self.draws[:, own] & (loads.critical_share > 0)

    def parts(self, branch: int, name: str, state: int, grid: Grid, steps: Integers) -> Iterator[Part]:
        network, node = self.system.network, grid.node_of_bus[self.system.elements.bus]
        pieces = _pieces(grid, branch)
        inside = [np.flatnonzero((node >= 0) & nodes[node]) for nodes in pieces]
        tied = np.array([self.tie[:, own][steps].any(axis=1) for own in inside])
        for number, (nodes, own) in enumerate(zip(pieces, inside, strict=True)):
            buses = grid.buses_at(nodes)
            # With no ext_grid anywhere, the largest piece goes on as the zone did.
            cut_off = ~tied[number] & (tied.any(axis=0) | (number > 0))
            loaded = np.where(cut_off, self.critical[:, own][steps].any(axis=1), self.draws[:, own][steps].any(axis=1))
            loaded |= np.where(cut_off, self.dropped.draws[state, buses].any(), network.draws[state, buses].any())
            able, first = self.forms[:, own][steps].any(axis=1), network.buses[buses.argmax()]
            # An ext_grid that is left by itself has nothing to do, whatever its limits.
            others = self.others[:, own][steps].any(axis=1)
            busy = tied[number] & (others | loaded | (len(pieces) == 1))
            for is_island in np.unique(cut_off).tolist():
                place = f", in the {'island' if is_island else 'part'} of bus.{first}" * (is_island or number > 0)
                alike = cut_off == is_island
                flown, doomed = (busy | (loaded & able))[alike], (loaded & ~able)[alike]
                left = self.dropped if is_island else network
                whole = left.grids[state], left.fixed_mw[state], left.draws[state]
                yield Part(
                    branch, f"outage of {name}{place}", state, *whole, nodes, is_island, steps[alike], flown, doomed
                )


def _after_drop(network: Network) -> Network:
    """Without the share of its motors and asymmetric loads that is not critical."""
    own = network.droppable
    return network.after_drop(own.bus, own.dropped_mva, own.still_draws) if own else network


def _pieces(grid: Grid, branch: int) -> list[Mask]:
    """The nodes that still hang together around the tripped branch, the most first. Each piece has a bus."""
    sides = grid.branch_nodes[~grid.opened_by(branch)]
    graph = sparse.csr_array((np.ones(len(sides)), sides.T), shape=(len(grid),) * 2)
    piece = connected_components(graph, directed=False)[1]
    with_bus = piece[grid.node_of_bus[grid.node_of_bus >= 0]]
    found = [piece == own for own in np.intersect1d(piece[grid.branch_nodes[grid.links.owner == branch]], with_bus)]
    return sorted(found, key=lambda nodes: -nodes.sum())


@dataclass(frozen=True, eq=False)
class Trips:
    """Cases, each a part in one step of `base`."""

    base: System
    parts: list[Part]
    part: Integers
    step: Integers

    @classmethod
    def batches(cls, base: System, parts: list[Part]) -> Iterator[Trips]:
        """Every case that takes a power flow."""
        steps = [own.steps[own.flown] for own in parts]
        part = np.repeat(np.arange(len(parts)), [len(own) for own in steps])
        every = cls(base, parts, part, np.concatenate([np.empty(0, dtype=int), *steps]))
        size = max(MOST_CELLS // (len(base.elements) + len(base.network.buses)), 1)
        return (every[first : first + size] for first in range(0, len(every), size))

    def __len__(self) -> int:
        return len(self.step)

    def __getitem__(self, rows: Selection) -> Trips:
        return Trips(self.base, self.parts, self.part[rows], self.step[rows])

    def within(self, base: System, options: Options) -> Trips:
        """The same cases with other sizes or tap positions."""
        parts = parts_of(base, options)
        part = {(step, own.label): number for number, own in enumerate(parts) for step in own.steps.tolist()}
        return Trips(base, parts, np.array([part[key] for key in self.keys]), self.step)

    @property
    def label(self) -> Labels:
        return np.array([self.parts[own].label for own in self.part], dtype=object)

    @property
    def keys(self) -> list[tuple[int, str]]:
        return list(zip(self.step.tolist(), self.label, strict=True))

    @cached_property
    def is_island(self) -> Mask:
        return np.array([own.is_island for own in self.parts], dtype=bool)[self.part]

    @cached_property
    def kept(self) -> Floats:
        """Case x element: the share of it that is not dropped."""
        return np.where(self.is_island[:, None], kept_share(self.base.at(self.step)), 1.0)

    @cached_property
    def system(self) -> System:
        """Its steps are the cases, and each has one zone."""
        base, (used, state_of_step) = self.base.at(self.step), np.unique(self.part, return_inverse=True)
        parts, network = [self.parts[own] for own in used], base.network
        states, buses = [own.state for own in parts], np.array([own.buses for own in parts])
        network = replace(
            network,
            state_of_step=state_of_step,
            changes=tuple(network.changes[state] for state in states),
            zone_of_bus=np.where(buses, 0, -1),
            zone_buses=network.zone_buses[:1],
            fixed_mw=np.array([own.fixed_mw for own in parts]) * buses,
            draws=np.array([own.draws for own in parts]) & buses,
            droppable=None,
            grids=tuple(own.grid for own in parts),
        )
        kept = self.kept[:, base.columns("loads")]
        loads = replace(base.loads, p_set_mw=base.loads.p_set_mw * kept, q_set_mvar=base.loads.q_set_mvar * kept)
        return replace(base, loads=loads).on_network(network)

    def before_reserve(self, planned: Dispatch, in_island: Dispatch) -> Dispatch:
        """The planned dispatch, in numbers or expressions, in each case's own part. An island has the second.

        An ext_grid that has no price for reserve is the slack that it is in runpp: its limits alone bound it.
        """
        dispatch, elements, inside = planned.take(self.step), self.system.elements, self.system.zone >= 0
        dispatch.put(self.is_island, with_discharge_stopped(in_island.take(self.step[self.is_island])))
        for values in (dispatch.p_mw, dispatch.q_mvar):
            values[self.kept != 1] *= self.kept[self.kept != 1]
        is_tie = elements.table == "ext_grid"
        dispatch.reserve_up_mw[is_tie & np.isnan(elements.reserve_up_price)] = np.inf
        dispatch.reserve_down_mw[is_tie & np.isnan(elements.reserve_down_price)] = np.inf
        names = "p_mw", "q_mvar", "on", "reserve_up_mw", "reserve_down_mw"
        return replace(dispatch, **{name: np.where(inside, getattr(dispatch, name), 0.0) for name in names})
