"""Radial states: every live block has one parent, which is a neighbour or a source of its own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Expressions, Mask, previous, sum_by
from pp_reserve.features.switching.data import States, Switches
from pp_reserve.solver.program import Kind, Program


@dataclass(frozen=True, eq=False)
class Forest:
    closed: Expressions  # step x switch, like the next three
    moves: Expressions
    forward: Expressions  # it feeds the block behind it
    backward: Expressions
    live: Expressions  # step x block
    leads: Expressions  # one of its sources forms the grid


def add_forest(program: Program, switches: Switches, on_grid: Mask, has_former: Mask, must: Mask, may: Mask) -> Forest:
    """The masks are step x block. Those that `must` be live are, and only those that `may`."""
    steps, blocks = may.shape
    (near, far), each = switches.sides.T, np.ones((steps, len(switches)), dtype=bool)
    live = program.variables("block_live", 1.0 * (must | on_grid) * may, 1.0 * may, may | True, kind=Kind.INTEGER)
    closed = program.variables("switch_closed", 0, 1.0 * ~switches.isolates, each, kind=Kind.INTEGER)
    forward, backward = (
        program.variables("switch_feeds", 0, 1.0 * ~switches.stays_open, each, kind=Kind.INTEGER) for _ in range(2)
    )
    leads = program.variables("block_leads", 0, 1, has_former & ~on_grid, 1.0 * on_grid, Kind.INTEGER)

    def entering(into_far: Expressions, into_near: Expressions) -> Expressions:
        return sum_by(into_far, far, blocks) + sum_by(into_near, near, blocks)

    program.equal("one_parent", entering(forward, backward) + leads, live)
    program.at_most("feeds_if_closed", forward + backward, closed)
    for side in (near, far):
        program.at_most("feeds_if_live", closed + live[:, side] - forward - backward, 1.0)
        program.at_most("live_if_fed", forward + backward, live[:, side])
    # A ring could be its own parent. One unit of a fictitious flow from a source to each live block rules that out.
    flow = program.variables("fictitious_flow", -blocks, blocks, each, kind=Kind.RATIO)
    source = program.variables("fictitious_source", 0, blocks, has_former | on_grid, kind=Kind.RATIO)
    program.at_most("fictitious_forward", flow, blocks * forward)
    program.at_most("fictitious_backward", -flow, blocks * backward)
    program.at_most("fictitious_leader", source[has_former & ~on_grid], blocks * leads[has_former & ~on_grid])
    program.equal("fictitious_balance", entering(flow, -flow) + source, live)

    moves = program.variables("switch_moves", 0, 1, each, kind=Kind.RATIO)
    for sign in (1, -1):
        program.at_most("switch_move", sign * (closed - previous(closed, 1.0 * switches.closed)), moves)
    return Forest(closed, moves, forward, backward, live, leads)


def exclude(program: Program, forest: Forest, switches: Switches, states: States, steps: Mask) -> None:
    """Not all of these steps may have their state again. Switches between dark blocks make no difference."""
    feeds = states.closed & states.live[:, switches.sides[:, 0]]
    chosen = np.hstack([forest.forward + forest.backward, forest.live])[steps]
    was = np.hstack([feeds, states.live])[steps]
    program.at_most("state_excluded", np.array([(chosen * np.where(was, 1.0, -1.0)).sum()]), was.sum() - 1.0)
