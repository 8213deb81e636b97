"""Who holds a voltage, who may move reactive power, and who balances each zone."""

from __future__ import annotations

import numpy as np

from pp_reserve.system.arrays import Array, spread
from pp_reserve.system.system import System


def forming_converters(system: System) -> Array:
    """Step x element: a grid-forming sgen or storage whose zone has no ext_grid."""
    e = system.elements
    return e.grid_forming & np.isnan(e.vm_set_pu) & system.off_grid


def reactive_range(system: System) -> tuple[Array, Array, Array]:
    """Step x element: where Q is not given, and its limits. A forming converter without any gets its rating."""
    e, forming = system.elements, forming_converters(system)
    free = (system.zone >= 0) & (~np.isnan(e.vm_set_pu) | e.schedules_q | forming)
    low = np.where(forming & np.isinf(e.q_min_mvar), -e.rating_mva, e.q_min_mvar)
    high = np.where(forming & np.isinf(e.q_max_mvar), e.rating_mva, e.q_max_mvar)
    return free, low, high


def references(system: System, on: Array) -> Array:
    """Step x element: the slacks. A zone without one takes its largest running grid-forming element, a gen first."""
    e, running = system.elements, on > 0.5
    reference = e.slack & running & (system.zone >= 0)
    if (system.by_zone(reference) > 0)[system.live].all():
        return reference
    preference = np.lexsort((np.minimum(e.rating_mva, 1e9), ~np.isnan(e.vm_set_pu[0])))[::-1]
    # The second pass serves a zone with nothing running and nothing to supply.
    for wanted in (running, e.available):
        for i in preference[e.grid_forming[preference]]:
            lacking = spread(system.by_zone(reference) == 0, system.zone[:, [i]], False)[:, 0]
            reference[:, i] |= lacking & wanted[:, i]
    return reference
