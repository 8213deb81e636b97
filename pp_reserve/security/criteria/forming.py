"""Every island with critical load has something running that forms its grid."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Mask, spread
from pp_reserve.errors import listed
from pp_reserve.security.criteria.criterion import Criterion
from pp_reserve.security.not_judged import Gap
from pp_reserve.system.islands.islanding import unformed
from pp_reserve.system.products import aside_mwh


class Forming(Criterion):
    is_precondition = True

    def at_islanding(self) -> list[str]:
        system = self.asked.system
        storage, dark = system.storage, unformed(system, self.asked.dispatch)
        could_form = spread(dark, system.islanded.zone, False)[:, system.columns("storage")] & storage.grid_forming
        causes, called_mwh = [""] * len(dark), aside_mwh(system, self.asked.dispatch)
        for step in np.flatnonzero(dark.any(axis=1)):
            causes[step] = "no grid-forming unit running"
            for element in np.flatnonzero(could_form[step])[:1]:
                state = "has no known state of charge" if np.isnan(storage.initial_e_mwh[element]) else "is empty"
                state += " after a full call of what it has sold" * bool(called_mwh[step, element] > 0)
                causes[step] += f", and {system.names.of('storage', storage.index[element])} {state}"
        return causes

    def not_judged(self, survives: Mask) -> list[Gap]:
        elements = self.asked.system.elements
        unrated = np.isinf(elements.sn_mva) & elements.grid_forming & (elements.table != "ext_grid")
        names = self.asked.system.names.each(np.array(elements.names)[unrated & elements.available.any(axis=0)])
        return [Gap(f"The apparent power of {listed(names, 3)}: sn_mva is not set.")] if names else []
