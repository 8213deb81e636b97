"""The moves that a dispatch step chooses among: how far each may go, and at what price."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Mask, unset_to
from pp_reserve.model.tracking import (
    BEYOND_RESERVE,
    BLACKOUT,
    CURTAIL,
    DISCONNECT,
    NETWORK_LIMIT,
    NEW_PEAK,
    SHED,
    SHED_AS_PLANNED,
    SPARED,
    TIE,
    Moves,
    TrackingProgram,
)
from pp_reserve.studies.dispatch.problem import DispatchProblem, State
from pp_reserve.studies.dispatch.ranges import Ranges
from pp_reserve.system.system import System
from pp_reserve.system.voltage_control import references


def moves_of(problem: DispatchProblem, ranges: Ranges) -> Moves:
    """P up for all, P down for all but loads, a new peak, and both ways scheduled Q and the voltage."""
    system, elements = problem.system, problem.system.elements
    has_q = np.flatnonzero(elements.schedules_q & (elements.table != "ext_grid") & (problem.options.network == "ac"))
    charged = np.flatnonzero(system.ties.peak_price_per_mw > 0) + system.columns("ties").start
    zones = np.arange(system.zones * (problem.options.network == "ac"))
    groups = [np.arange(len(elements)), np.flatnonzero(elements.table != "load"), charged]
    groups += [has_q, has_q, 0 * zones, 0 * zones]
    element, sizes = np.concatenate(groups), [len(group) for group in groups]
    kind = np.repeat(np.arange(len(groups)), sizes)
    active, regulates = kind < 3, ranges.regulates[element]
    return Moves(
        element,
        np.where(active, ranges.zone[element], -1),
        np.repeat([1.0, -1.0, 1.0, 1.0, -1.0, 1.0, -1.0], sizes),
        regulates | ~active,
        regulates & active & (elements.table[element] != "ext_grid"),
        kind == 2,
        np.concatenate([np.full(sum(sizes[:-2]), -1), zones, zones]),
    )


def longest_moves(system: System, moves: Moves, ranges: Ranges, keeps_q: Mask | None, q_mvar: Floats) -> Floats:
    """How far each move may go, with the voltage set points held."""
    elements, element, up = system.elements, moves.element, moves.direction > 0
    room = np.where(up, (ranges.guarded - ranges.base)[element], (ranges.base - ranges.low)[element])
    room[moves.sets_peak] = (ranges.high - ranges.guarded)[element[moves.sets_peak]]
    if keeps_q is None:
        return np.where(moves.zone >= 0, room, 0)
    # What holds a voltage has no say over its Q.
    gives_q = ranges.on & (np.isnan(elements.vm_set_pu[0]) | keeps_q[0]) & ~references(system, 1.0 * ranges.on[None])[0]
    q_room = np.where(
        up == (elements.sign[element] > 0),
        (elements.q_max_mvar[0] - q_mvar)[element],
        (q_mvar - elements.q_min_mvar[0])[element],
    )
    moves_q = gives_q[element] & (ranges.zone[element] >= 0) & (moves.voltage_zone < 0)
    return np.where(moves.zone >= 0, room, np.where(moves_q, q_room, 0)).clip(0)


def move_prices(problem: DispatchProblem, step: int, moves: Moves, ranges: Ranges) -> tuple[Floats, Floats]:
    """Each move's price per MWh, and its rank if it is a last resort."""
    tracking, elements, element = problem.tracking, problem.system.elements, moves.element
    price = moves.direction * ranges.marginal_price[element] + tracking.regulation_cost_per_mwh * moves.uses_reserve
    offer = np.where(
        moves.direction > 0, elements.reserve_up_price[step, element], elements.reserve_down_price[step, element]
    )
    called = np.isin(element, np.flatnonzero(~np.isnan(ranges.running.called_h)))
    rank = 1.0 * BEYOND_RESERVE * (moves.uses_reserve & np.isnan(offer) & ~called)
    rank[elements.table[element] == "ext_grid"] = TIE * (not tracking.tie_first)
    rank[moves.sets_peak] = NEW_PEAK
    rank = np.maximum(rank, SPARED * (ranges.spared[element] & (moves.direction > 0)))

    spills = ranges.may_spill[element] & (moves.direction < 0)
    rank[spills], price[spills] = np.where(ranges.curtailable[element], CURTAIL, DISCONNECT)[spills], 0

    # A risk price tells which load goes first, and never makes it worth shedding any.
    sheds, shed_price = elements.table[element] == "load", ranges.shed_price[element]
    if tracking.unserved_cost_per_mwh is not None:
        shed_price = np.where(sheds, unset_to(shed_price, tracking.unserved_cost_per_mwh), np.nan)
    levels = np.unique(shed_price[~np.isnan(shed_price)])
    place = np.searchsorted(levels, shed_price) / (len(levels) + 1)
    by_price = np.where(
        ranges.guard.sheds[element], SHED_AS_PLANNED + (NEW_PEAK - 1 - SHED_AS_PLANNED) * place, SHED * (1 + place)
    )
    rank[sheds] = np.where(np.isnan(shed_price), BLACKOUT, by_price)[sheds]
    if (in_tiers := ~np.isnan(tier := ranges.tier[element])).any():
        # The last tier goes first, whatever the prices. Only the first is kept at the cost of a limit.
        keys = np.column_stack([-tier.clip(None, 1e9), unset_to(shed_price, 1e30)])[in_tiers]
        order = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        is_kept = (rank[in_tiers] == BLACKOUT) & (tier[in_tiers] == tier[in_tiers].min())
        rank[in_tiers] = np.where(is_kept, BLACKOUT, SHED + order * (NETWORK_LIMIT / 2 - SHED) / (order.max() + 1))
    return price * (moves.zone >= 0), rank * (moves.zone >= 0)


def add_contract(problem: DispatchProblem, program: TrackingProgram, ranges: Ranges, state: State) -> None:
    if not (contract := problem.options.contract):
        return
    moves = program.moves
    for element in np.flatnonzero((problem.system.elements.table == "ext_grid") & ~np.isnan(state.p_mw)):
        for side, band_mw in zip((1, -1), contract.bands_mw, strict=True):
            effect = side * moves.direction * (moves.element == element)
            program.add_limit(effect, band_mw - side * (ranges.base[element] - state.p_mw[element]), contract.penalty)
