"""Array helpers that work alike on numbers and on the model's expressions."""

from __future__ import annotations

from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]


def previous(values: Array, initial: Any) -> Array:
    """Each step's predecessor, with `initial` before the first."""
    before = np.empty_like(values)
    before[0] = initial
    before[1:] = values[:-1]
    return before


def sum_by(values: Array, group: Array, count: int) -> Array:
    """Add the columns of step x element values into step x group. Group -1 is left out."""
    if count == 1 and values.shape == group.shape and values.dtype.kind in "fb":  # most nets are one zone
        return np.where(group >= 0, values, 0.0).sum(axis=1, keepdims=True)
    if values.shape != group.shape:
        values, group = np.broadcast_arrays(values, group)
    steps, cell = len(values), _cells(group, count, len(values))
    if values.dtype != object:
        total = np.bincount(cell.ravel(), values.ravel(), steps * (count + 1)).astype(float, copy=False)
    else:
        total, member = np.full(steps * (count + 1), 0.0, dtype=object), group >= 0
        np.add.at(total, cell[member], values[member])
    return total.reshape(steps, count + 1)[:, 1:]


def spread(by_group: Array, group: Array, outside: Any = 0) -> Array:
    """The value of each element's group: step x group to step x element."""
    steps, count = by_group.shape
    if count == 1:
        return np.where(group >= 0, by_group, by_group.dtype.type(outside) if by_group.dtype != object else outside)
    padded = np.empty((steps, count + 1), dtype=by_group.dtype)
    padded[:, 0], padded[:, 1:] = outside, by_group
    return padded.ravel()[_cells(group, count, steps)]


def _cells(group: Array, count: int, steps: int) -> Array:
    """Positions in a flat table of step x (one cell for group -1, then the groups)."""
    return group + np.arange(1, steps * (count + 1) + 1, count + 1)[:, None]


def unset_to(values: Array, default: Any) -> Array:
    return np.where(np.isnan(values), default, values)
