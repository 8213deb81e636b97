"""The kinds of array, and helpers that work alike on numbers and on the model's expressions."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import numpy.typing as npt
from scipy import sparse

Floats = npt.NDArray[np.floating[Any]]
Complexes = npt.NDArray[Any]  # the DC power flow has angles in their place
Integers = npt.NDArray[np.integer[Any]]  # mostly positions in other arrays
Mask = npt.NDArray[np.bool_]
Labels = npt.NDArray[Any]  # text, or the indices of a net's table
Objects = npt.NDArray[Any]
# Linear expressions, with plain floats where nothing is left to choose. numpy's types know no arithmetic on objects.
Expressions = npt.NDArray[Any]
Terms = npt.NDArray[Any]  # Expressions while a plan is being made, and Floats once it is
Array = npt.NDArray[Any]  # for a helper that takes any of these
Values = npt.NDArray[Any] | float  # an array, or one number for all of its places
Selection = int | np.integer[Any] | slice | list[Any] | Integers | Mask
Sparse = sparse.csr_array
Digests = npt.NDArray[np.uint64]


def previous(values: Array, initial: Values) -> Array:
    """Each step's predecessor, with `initial` before the first."""
    before = np.empty_like(values)
    before[0] = initial
    before[1:] = values[:-1]
    return before


def sum_by(values: Array, group: Integers, count: int) -> Terms:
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


def sum_of_step_by(values: Floats | Mask, group: Integers, count: int) -> Floats:
    """`sum_by` for the numbers of a single step."""
    return np.asarray(np.bincount(group + 1, values, count + 1)[1:], dtype=float)


def spread(by_group: Array, group: Integers, outside: Values = 0) -> Array:
    """The value of each element's group: step x group to step x element."""
    steps, count = by_group.shape
    if count == 1:
        return np.where(group >= 0, by_group, by_group.dtype.type(outside) if by_group.dtype != object else outside)
    padded = np.empty((steps, count + 1), dtype=by_group.dtype)
    padded[:, 0], padded[:, 1:] = outside, by_group
    return padded.ravel()[_cells(group, count, steps)]


def _cells(group: Integers, count: int, steps: int) -> Integers:
    """Positions in a flat table of step x (one cell for group -1, then the groups)."""
    return group + np.arange(1, steps * (count + 1) + 1, count + 1)[:, None]


def unset_to(values: Floats, default: Values) -> Floats:
    return np.where(np.isnan(values), default, values)


def places_within(group: Integers) -> Integers:
    """How many members of its group come before each one."""
    order, place = np.argsort(group, kind="stable"), np.empty(len(group), dtype=int)
    place[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return place


def colours(*traits: Array) -> Integers:
    """Numbers from 0 that are equal where every trait is."""
    found = np.zeros(len(traits[0]), dtype=int)
    for trait in traits:
        found = np.unique(found * len(found) + np.unique(trait, return_inverse=True)[1], return_inverse=True)[1]
    return found


def keyed(group: Integers, *columns: Array) -> Digests:
    """A number for each row: its group, which is below 2**20, and then a 44-bit digest of its values."""
    digest, used = np.zeros(len(group), dtype=np.uint64), 0
    for values in columns:
        factors = _odd_numbers(used + values.shape[1])[used:]
        used += values.shape[1]
        if values.dtype.kind == "f":
            bits = np.ascontiguousarray(values + 0.0).view(np.uint64)
            bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
            digest += (bits ^ (bits >> np.uint64(29))) @ factors
        else:
            digest += values.astype(np.uint64) @ factors
    return (group.astype(np.uint64) << np.uint64(44)) | (digest >> np.uint64(20))


def digests_of(keys: Digests) -> Digests:
    """Without their groups."""
    return keys % np.uint64(2**44)


@cache
def _odd_numbers(count: int) -> Digests:
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64) | np.uint64(1)
