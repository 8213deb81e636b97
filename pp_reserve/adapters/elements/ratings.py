"""What a machine or converter can give: its rating and pandapower's capability curves."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.adapters.elements.table import Table
from pp_reserve.arrays import Floats, Mask, Objects
from pp_reserve.system.capability import CapabilityCurve

RATED_TABLES = ("gen", "sgen", "storage")


def rating_mva(table: Table) -> Floats:
    """Infinite where none is set. A load's sn_mva describes it, and limits nothing."""
    rating = table.value("sn_mva")
    return np.where((rating > 0) & (table.name in RATED_TABLES), rating, np.inf)


def binding_rating(table: Table, p_set: Floats, p_min: Floats, p_max: Floats) -> Floats:
    """Where a given power and the stated power limits agree with each other against sn_mva, they are believed."""
    rating = rating_mva(table)
    beyond = (np.abs(p_set) > 1.01 * rating).any(axis=0) & ((p_min <= p_set) & (p_set <= p_max)).all(axis=0)
    message = "its given p_mw and its power limits are above its sn_mva, so that rating is not judged."
    table.warn(np.asarray(beyond), message)
    return np.where(beyond, np.inf, rating)


def reactive_limits(table: Table) -> tuple[Floats, Floats]:
    """`min_q_mvar` and `max_q_mvar`, narrowed to the widest part of the capability curve."""
    q_min, q_max = table.series("min_q_mvar", -np.inf), table.series("max_q_mvar", np.inf)
    q_min, q_max = np.where(q_min < -1e8, -np.inf, q_min), np.where(q_max > 1e8, np.inf, q_max)
    for element, curve in enumerate(capability_curves(table)):
        if curve is not None:
            q_min[:, element] = np.maximum(q_min[:, element], curve.q_min_mvar.min())
            q_max[:, element] = np.minimum(q_max[:, element], curve.q_max_mvar.max())
    return q_min, q_max


def schedules_q(table: Table, controllable: Mask, q_min: Floats, q_max: Floats) -> Mask:
    pinned = table.has_profile("vm_pu" if table.name in ("gen", "ext_grid") else "q_mvar")
    return controllable & (np.isfinite(q_min) & np.isfinite(q_max)).all(axis=0) & ~pinned


def within_rating(table: Table, p_min: Floats, p_max: Floats, controllable: Mask) -> tuple[Floats, Floats]:
    """The power limits, narrowed to what the rating leaves beside the Q that the element cannot avoid."""
    rating, (q_min, q_max) = rating_mva(table), reactive_limits(table)
    q_mvar = np.clip(0.0, q_min, q_max)
    if table.name != "gen":
        given = table.series("q_mvar", 0.0) * table.series("scaling", 1.0)
        q_mvar = np.where(schedules_q(table, controllable, q_min, q_max), q_mvar, given)
    most = np.sqrt((rating**2 - q_mvar**2).clip(0))
    stated = np.fmax(*(np.where(np.isfinite(limit), np.abs(limit), 0) for limit in (p_min, p_max)))
    table.warn(controllable & (stated > 1.01 * rating), "its power limit is above its sn_mva, so the rating limits it.")
    message = "{:g} MVA leaves less than the least power of {:g} MW"
    least = np.abs(np.clip(0.0, p_min, p_max))
    table.refuse(controllable & (least > most + 1e-12), "sn_mva", message, "Raise it, or unset it", rating, least)
    return np.minimum(np.maximum(p_min, -most), np.maximum(p_min, -least)), np.maximum(
        np.minimum(p_max, most), np.minimum(p_max, least)
    )


def capability_curves(table: Table) -> Objects:
    """By element: a CapabilityCurve, or None."""
    found = np.full(len(table), None, dtype=object)
    if table.name not in ("gen", "sgen"):
        return found
    number = table.value("id_q_capability_characteristic")
    active = table.flag("reactive_capability_curve", False)
    remedy = "Set it to True to use the curve, or unset id_q_capability_characteristic"
    table.warn(
        ~active & (number >= 0), f"it names a capability curve, but reactive_capability_curve is False. {remedy}."
    )
    # pandapower's create functions turn the other rows' NaN into True.
    table.warn(active & np.isnan(number), "reactive_capability_curve is True, but it names no curve, and so has none.")
    active &= ~np.isnan(number)
    columns = ["id_q_capability_curve", "p_mw", "q_min_mvar", "q_max_mvar"]
    points = (
        table.net.get("q_capability_curve_table", pd.DataFrame()).reindex(columns=columns) if active.any() else None
    )
    for element in np.flatnonzero(active):
        assert points is not None
        own = points.apply(pd.to_numeric, errors="coerce").astype(float)
        p_mw, low, high = (
            own[own[columns[0]] == number[element]].sort_values("p_mw", kind="stable")[columns[1:]].to_numpy().T
        )
        if len(p_mw) and np.isfinite([p_mw, low, high]).all() and (low <= high).all() and (np.diff(p_mw) > 0).all():
            found[element] = CapabilityCurve(p_mw, low, high)
        else:
            message = "net.q_capability_curve_table has no usable curve with this number"
            remedy = (
                "Give it rows with distinct p_mw and q_min_mvar ≤ q_max_mvar, or set reactive_capability_curve to False"
            )
            table.refuse(np.arange(len(table)) == element, "id_q_capability_characteristic", message, remedy)
    return found
