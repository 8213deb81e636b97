"""A plan in long steps, laid out in short ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Mask, spread
from pp_reserve.system.system import System


class Swaps(NamedTuple):
    """Boundary x element: the share of each change that is quick, and the share of a step that it takes."""

    share: Floats
    width: Floats


def interpolated(values: Floats, parts: int, runs: Mask, swaps: Swaps | None = None) -> Floats:
    """Step x element, in so many parts of a step: straight from the middle of each step to that of the next.

    Each element's sum stays the same. Where it does not run on both sides of a boundary, it holds its value up to it.
    """
    rise = np.where(runs[1:] & runs[:-1], np.nan_to_num(np.diff(values, axis=0)), 0.0)[:, None]
    place = ((np.arange(parts) + 0.5) / parts - 0.5)[None, :, None]
    distance = 0.5 - np.abs(place)  # from the nearer boundary
    moved = rise * (0.5 - distance)
    if swaps is not None:
        quick = (0.5 - distance / swaps.width[:, None]).clip(0)
        moved += swaps.share[:, None] * (rise * quick - moved)
    ends = np.zeros((1, parts, values.shape[1]))
    found = values[:, None] + np.where(place < 0, -np.vstack([ends, moved]), np.vstack([moved, ends]))
    return np.asarray(found.reshape(len(values) * parts, values.shape[1]))


def swaps_of(system: System, p_mw: Floats, runs: Mask) -> Swaps:
    """What only trades one source for another where the tariff changes, and so belongs at that moment.

    Smeared over a step, it would buy at the dearer price. So it goes as fast as the ramps allow.
    """
    elements, ties, zone = system.elements, system.ties, system.zone[1:]
    moves = runs[1:] & runs[:-1] & np.isnan(elements.p_set_mw[1:]) & (elements.table != "load")
    moves[:, system.columns("units")] &= ~system.units.renewable
    change_mw = np.diff(elements.sign * p_mw, axis=0) * moves

    def in_zone(values: Floats) -> Floats:
        return spread(system.by_zone(np.vstack([values[:1], values]))[1:], zone)

    if not len(change_mw):
        return Swaps(change_mw, change_mw)
    repriced = np.zeros(change_mw.shape)
    tariffs = np.array(
        [ties.buy_price_per_mwh, ties.sell_price_per_mwh, ties.billing_period * (ties.peak_price_per_mw > 0)]
    )
    repriced[:, system.columns("ties")] = (np.diff(tariffs, axis=1) != 0).any(axis=0)
    total_mw = in_zone(change_mw)
    along_mw = change_mw * (change_mw * total_mw > 0)
    follows_load = np.divide(total_mw, in_zone(along_mw), out=0 * total_mw, where=along_mw != 0)
    share = (1 - follows_load) * moves * (in_zone(repriced * moves) > 0) * (elements.table != "ext_grid")
    ramp = np.where(change_mw > 0, elements.ramp_up_mw_per_min[1:], elements.ramp_down_mw_per_min[1:])
    spare_mw = ramp * 60 * system.horizon.step_h - np.abs(change_mw) * (1 - share)
    return Swaps(share, (np.abs(change_mw) * share / spare_mw.clip(1e-12)).clip(1e-9, 1))
