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
    values, group = np.broadcast_arrays(values, group)
    member = group >= 0
    cell = (np.arange(len(values))[:, None] * count + group)[member]
    if values.dtype != object:
        return np.bincount(cell, values[member], len(values) * count).astype(float).reshape(len(values), count)
    total = np.full(len(values) * count, 0.0, dtype=object)
    np.add.at(total, cell, values[member])
    return total.reshape(len(values), count)


def spread(by_group: Array, group: Array, outside: Any = 0) -> Array:
    """The value of each element's group: step x group to step x element."""
    padded = np.hstack([by_group, np.full((len(by_group), 1), outside, dtype=by_group.dtype)])
    return np.take_along_axis(padded, np.broadcast_to(group, (len(by_group), group.shape[-1])), axis=1)


def unset_to(values: Array, default: Any) -> Array:
    return np.where(np.isnan(values), default, values)
