"""The columns of the net's own elements that stand in the way of islanding."""

from __future__ import annotations

import numpy as np

from pp_reserve.adapters.changes import Curtailing, Elements, MakeGridForming
from pp_reserve.arrays import Integers, Mask, spread
from pp_reserve.system.islands.islanding import kept_share, unformed
from pp_reserve.system.system import Dispatch, System


def forming(system: System, dispatch: Dispatch) -> list[MakeGridForming]:
    """In each island that is ever without a grid-forming element: the largest that could be one, and then all."""
    elements, units, storage, islands = system.elements, system.units, system.storage, system.islanded
    able = np.zeros(len(elements), dtype=bool)
    able[system.columns("units")] = units.can_offer & ~units.renewable
    able[system.columns("storage")] = ~np.isnan(storage.initial_e_mwh) & ~np.isnan(storage.reserve_up_price).all(axis=0)
    able &= ~elements.grid_forming & spread(unformed(system, dispatch), islands.zone, False).any(axis=0)
    everyone, home = np.flatnonzero(able), islands.zone.max(axis=0)
    by_size = everyone[np.argsort(-elements.rating_mva[everyone], kind="stable")]
    largest = np.sort(by_size[np.unique(home[by_size], return_index=True)[1]])
    return list(dict.fromkeys(MakeGridForming(_named(system, own)) for own in (largest, everyone) if own.size))


def curtailing(system: System) -> list[Curtailing]:
    """Renewables that cannot be curtailed, in an island where they ever give more than its load takes."""
    elements, units, islands = system.elements, system.units, system.islanded
    given_mw = np.nan_to_num(elements.sign * elements.p_set_mw) * kept_share(system)
    surplus: Mask = spread(islands.by_zone(given_mw) > islands.fixed_mw, islands.zone, False)
    fixed = units.renewable & (surplus[:, : len(units)] & (units.p_set_mw > 0)).any(axis=0)
    return [Curtailing(_named(system, np.flatnonzero(fixed)))] * bool(fixed.any())


def _named(system: System, members: Integers) -> Elements:
    return tuple(zip(system.elements.table[members], system.elements.index[members], strict=True))
