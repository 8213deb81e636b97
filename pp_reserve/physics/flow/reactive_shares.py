"""How those that hold one node's voltage share its Q."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Array, Floats, Integers, Mask, spread, sum_by
from pp_reserve.system.grid import Grid
from pp_reserve.system.system import System
from pp_reserve.system.voltage_control import reactive_range, reactive_room


def reactive_shares(
    system: System,
    grid: Grid,
    p_mw: Floats,
    cells: tuple[Integers, ...],
    by_node: Floats,
    members: Mask,
    node: Integers,
) -> Floats:
    """As in runpp; but where that takes one beyond its rating or curve, by the ranges that their powers leave.

    `cells` picks the steps and elements that the other arrays have. A DC line's converter takes its share too.
    """
    elements, links = system.elements, np.flatnonzero(~np.isnan(grid.fixed_vm_pu))
    sign = elements.sign[cells[1]].ravel()
    if not links.size and sum_by(members, node, len(grid)).max(initial=0) <= 1:
        return sign * spread(by_node, node)
    at_tie = sum_by(members & (elements.table[cells[1]] == "ext_grid"), node, len(grid)) > 0

    def beside(values: Array, of_links: Array | bool) -> Array:
        return np.hstack([values, np.broadcast_to(of_links, (len(values), len(links)))])

    def by_ranges(low: Floats, high: Floats) -> Floats:
        least = beside(np.where(sign > 0, low, -high), grid.fixed_q_min_mvar[links])
        most = beside(np.where(sign > 0, high, -low), grid.fixed_q_max_mvar[links])
        return (
            sign * _by_ranges(by_node, beside(members, True), beside(node, links), least, most, at_tie)[:, : len(sign)]
        )

    shares = by_ranges(*(limit[cells] for limit in reactive_range(system)[1:]))
    if elements.has_capability[cells[1]].any():
        low, high = (limit[cells] for limit in reactive_room(system, p_mw))
        beyond = spread(sum_by(members & ((shares < low) | (shares > high)), node, len(grid)) > 0, node, False)
        if beyond.any():
            return np.where(beyond, by_ranges(low, high), shares)
    return shares


def _by_ranges(by_node: Floats, members: Mask, node: Integers, low: Floats, high: Floats, at_tie: Mask) -> Floats:
    """All on one node sit at the same fraction of their ranges.

    Those without limits take all that is left when the others are in the middle of theirs, or beside a tie at rest.
    """
    nodes = by_node.shape[1]
    endless = members & np.isinf(high - low)
    middle = np.where(endless | spread(at_tie, node, False), 0.0, low.clip(-1e30) / 2 + high.clip(None, 1e30) / 2)
    bounded = members & ~spread(sum_by(endless, node, nodes) > 0, node, False)
    base = np.where(bounded, low, np.where(members, np.clip(middle, low, high), 0.0))
    weight = np.where(bounded, high - low + 1e-12, endless)
    rest = (by_node - sum_by(base, node, nodes)) / np.maximum(sum_by(weight, node, nodes), 1e-300)
    return base + weight * spread(np.where(sum_by(members, node, nodes) > 0, rest, 0), node)
