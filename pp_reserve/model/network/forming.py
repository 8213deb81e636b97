"""The need of a zone for something that forms its grid."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Mask
from pp_reserve.model.operation import Operation
from pp_reserve.model.weights import SUPPLY_WEIGHT
from pp_reserve.solver.program import is_variable, numbers
from pp_reserve.solver.solution import Rank
from pp_reserve.system.first_instant import at_islanding
from pp_reserve.system.forming import FORMING_H, forming_floor_mwh, has_critical, may_form
from pp_reserve.system.products import aside_mwh
from pp_reserve.system.system import System


def add_grid_forming(op: Operation) -> None:
    """In every step with load. A storage may touch its floor, but not lie there from the step's start to its end."""
    if op.system.off_grid.any():
        spare, wanted = spare_energy(op), op.system.live & (op.system.demand_mw != 0)
        require_forming(op, op.system, op.dispatch.on, [spare[:-1] + spare[1:]], wanted, Rank.NETWORK)


def add_island_forming(op: Operation) -> None:
    """Whenever in a step the islanding comes."""
    spare = island_spare_energy(op)
    able = op.system.islanded.by_zone(op.system.elements.grid_forming) > 0
    require_forming(
        op,
        op.system.islanded,
        op.dispatch.on,
        [spare[:-1], spare[1:]],
        able & has_critical(at_islanding(op.system)),
        Rank.RESERVE,
    )


def island_spare_energy(op: Operation) -> Expressions:
    """What an island can count on. One that lies below the island's floor does not count against the others."""
    spare = spare_energy(op, 0.0, op.system.islanded)
    if not op.island_floor:
        return spare
    return np.where(is_variable(op.island_floor.spare_mwh), op.island_floor.spare_mwh, spare)


def spare_energy(op: Operation, untracked: float = np.nan, area: System | None = None) -> Expressions:
    """By each boundary between steps, the start included, and by storage: the energy above its floor in `area`."""
    floor, least = forming_floor_mwh(op.system), op.system.energy_limits_mwh[0]
    level = np.vstack([op.start.e_mwh, op.part("storage").e_mwh])
    given = numbers(level, 0.0)
    # One that is still on its way back to its floor would count against the others.
    counts = np.where(is_variable(level), np.vstack([least[:1], least]) >= floor - 1e-12, given >= floor)
    spare = np.where(np.isnan(given), untracked, 0.0).astype(object)
    floor = forming_floor_mwh(area or op.system)
    counts &= is_variable(level) | (given >= floor)
    spare[counts] = level[counts] - floor[counts] * np.broadcast_to(op.built.storage_energy, level.shape)[counts]
    if op.sales:
        spare[counts] -= aside_mwh(op.system, op.dispatch)[counts]
    return spare


def require_forming(
    op: Operation, area: System, on: Expressions, spares: list[Expressions], wanted: Mask, rank: Rank
) -> None:
    """In the `wanted` step x zone of `area`, with each of these spare energies. NaN is taken to suffice."""
    program, able, stores = op.program, may_form(area), area.columns("storage")
    on, sized = on.copy(), np.flatnonzero(is_variable(op.built.exists))
    on[:, sized] = np.where(numbers(on[:, sized], 1.0) > 0, op.built.exists[sized], 0.0)
    strength = np.where(able, on, 0.0)
    tracked = able[:, stores] & (numbers(on[:, stores], 1.0) > 0) & ~np.isnan(numbers(spares[0], 0.0))
    strength[:, stores][tracked] = 0.0
    wanted = wanted & (area.by_zone(numbers(strength, 0.0) == 1) == 0)
    lacking = program.slacks("nothing_forms_the_grid", wanted, rank, SUPPLY_WEIGHT)
    per_mwh = np.broadcast_to(1 / area.storage.forming_e_mwh, tracked.shape)
    for spare in spares[: len(spares) if tracked.any() else 1] if wanted.any() else ():
        strength[:, stores][tracked] = spare[tracked] * per_mwh[tracked]
        # In units of the energy that a storage needs, so that the row is scaled like those of energies.
        lack = program.scale * FORMING_H * (1 - area.by_zone(strength)[wanted])
        program.at_most("grid_forming", lack, FORMING_H * lacking[wanted])
