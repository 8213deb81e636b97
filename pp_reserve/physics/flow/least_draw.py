"""The least P and Q together that a network draws. Elements that cannot give it have no power flow within limits."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from pp_reserve.arrays import Floats, Mask, sum_by
from pp_reserve.system.grid import Grid
from pp_reserve.system.system import System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# Of P + jQ, from P alone to Q alone.
DIRECTIONS = np.exp(1j * np.radians(np.arange(0, 91, 15))).round(12)
_DRAWN: WeakKeyDictionary[Grid, Floats] = WeakKeyDictionary()


def least_drawn(system: System) -> Floats:
    """Direction x step x zone, at any voltages within their limits. It is -inf where no bound is known."""
    network, found = system.network, np.full((len(DIRECTIONS), *system.live.shape), -np.inf)
    for state in () if network.runpp or system.loads.depend_on_voltage else np.unique(network.state_of_step):
        if (grid := network.grids[state]) is not None:
            if grid not in _DRAWN:
                _DRAWN[grid] = sum_by(_by_node(grid), grid.zone_of_node, system.zones)
            found[:, network.state_of_step == state] = _DRAWN[grid][:, None]
    return found


def lacks_power(
    system: System, on: Mask, range_mw: tuple[Floats, Floats], given_mvar: Floats, q_per_mw: Floats, scale_mw: float
) -> Mask:
    """Step x zone: whether injections in this range, with any Q that can be set, fall short in some direction."""
    elements, (free, *limits), (low, high) = system.elements, system.reactive_range, range_mw
    most_mvar = np.maximum(*(elements.sign * limit for limit in limits)).clip(None, system.ceiling_mw)
    most_mvar = np.where(free, most_mvar, np.where(q_per_mw != 0, 0.0, elements.sign * given_mvar))
    most_mvar, q_per_mw = np.where(on, most_mvar, 0.0), q_per_mw * ~free
    rating_mva = np.where(free, np.maximum(elements.sn_mva, np.maximum(high, -low)), np.inf)
    found = np.zeros(system.live.shape, dtype=bool)
    for direction, drawn in zip(DIRECTIONS, least_drawn(system), strict=True):
        slope = direction.real + direction.imag * q_per_mw
        most = np.minimum(slope * np.where(slope > 0, high, low) + direction.imag * most_mvar, rating_mva)
        # The checker allows each element this much beyond its limits.
        tolerance = RELATIVE_TOLERANCE * scale_mw * (direction.real + 10 * direction.imag * free)
        found |= system.by_zone(most + tolerance) < drawn
    return found & system.live


def _by_node(grid: Grid) -> Floats:
    """Direction x node."""
    directions, (start, end) = DIRECTIONS[:, None], grid.branch_nodes.T
    shunts, links = grid.admittance.diagonal(), directions[..., None, None] * grid.links.admittance
    np.subtract.at(shunts, start, grid.links.admittance[:, 0, 0])
    np.subtract.at(shunts, end, grid.links.admittance[:, 1, 1])
    # A branch draws a quadratic form in its two voltages, so its least eigenvalue bounds that.
    least = np.linalg.eigvalsh(links + links.conj().swapaxes(2, 3))[..., 0].clip(None, 0) / 2
    per_pu2 = (directions * shunts).real.clip(None, 0) + sum_by(np.tile(least, 2), np.append(start, end), len(grid))
    per_pu2 = per_pu2.round(9)  # round-off must not meet a voltage limit that is not set
    drawn = per_pu2 * np.where(per_pu2 < 0, grid.vm_max_pu**2, 0) - (grid.fixed_mva / directions).real
    # What holds a voltage without being an element may give any Q.
    return np.where((directions.imag > 0) & ~np.isnan(grid.fixed_vm_pu), -np.inf, drawn)
