"""Who holds a voltage, who may move reactive power, and who balances each zone."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.system.devices import Devices
from pp_reserve.system.grid import Grid
from pp_reserve.system.system import System


def forming_converters(system: System) -> Mask:
    """Step x element: a grid-forming sgen or storage whose zone has no ext_grid."""
    elements = system.elements
    return elements.grid_forming & np.isnan(elements.vm_set_pu) & system.off_grid


def reactive_range(system: System, p_mw: Floats | None = None) -> tuple[Mask, Floats, Floats]:
    """Step x element: where Q is not given, and its limits; at these powers, within the capability curves too."""
    free, low, high = system.reactive_range
    if p_mw is not None and (curved := np.flatnonzero(system.elements.q_curve)).size:
        low, high = low.copy(), high.copy()
        for element in curved:
            least, most = system.elements.q_curve[element](p_mw[:, element])
            low[:, element] = np.clip(low[:, element], least, most)
            high[:, element] = np.clip(high[:, element], least, most)
    return free, low, high


def reactive_room(system: System, p_mw: Floats) -> tuple[Floats, Floats]:
    """Step x element: the reactive limits at these powers, within each rating as well."""
    _, low, high = reactive_range(system, p_mw)
    left = np.sqrt((system.elements.sn_mva**2 - p_mw**2).clip(0))
    return np.minimum(np.maximum(low, -left), left), np.minimum(np.maximum(high, -left), left)


def reactive_per_mw(system: System) -> Floats:
    """Step x element: Q/P of the loads that keep their power factor when they change, and else 0."""
    elements = system.elements
    keeps = (elements.table == "load") & (np.nan_to_num(elements.p_set_mw) != 0) & ~elements.schedules_q
    found = np.zeros(keeps.shape)
    found[:, system.columns("loads")] = system.loads.q_per_mw
    return np.divide(elements.q_set_mvar, elements.p_set_mw, out=found, where=keeps)


def node_band_pu(grid: Grid, elements: Devices, node: Integers) -> tuple[Floats, Floats]:
    """Step x node. The own voltage limits of a gen on a `node` count for its bus, as in pandapower's OPF."""
    band = np.tile(grid.vm_min_pu, (len(node), 1)), np.tile(grid.vm_max_pu, (len(node), 1))
    for by_node, by_element, pick in zip(
        band, (elements.vm_min_pu, elements.vm_max_pu), (np.maximum, np.minimum), strict=True
    ):
        if np.isfinite(by_element).any():
            step, element = np.nonzero((node >= 0) & np.isfinite(by_element))
            pick.at(by_node, (step, node[step, element]), by_element[element])
    return band


def references(system: System, on: Floats) -> Mask:
    """Step x element: the slacks. A zone without one takes its largest running grid-forming element, a gen first."""
    elements, running = system.elements, on > 0.5
    reference = elements.slack & running & (system.zone >= 0)
    if (system.by_zone(reference) > 0)[system.live].all():
        return reference
    preference = np.lexsort((np.minimum(elements.rating_mva, 1e9), ~np.isnan(elements.vm_set_pu[0])))[::-1]
    formers, steps = preference[elements.grid_forming[preference]], np.arange(len(on))
    for zone in np.flatnonzero(system.live.any(axis=0)) if formers.size else ():
        # One that is not running serves a zone with nothing running and nothing to supply.
        rank = (system.zone[:, formers] == zone) * (1 + running[:, formers])
        lacking = rank.any(axis=1) & ~(reference & (system.zone == zone)).any(axis=1)
        reference[steps[lacking], formers[rank.argmax(axis=1)[lacking]]] = True
    return reference
