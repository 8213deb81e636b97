"""Linear expressions that cost as little as Python allows to write and to compile."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np

from pp_reserve.arrays import Expressions, Integers

# One expression, variable or number.
Expression = Any
# The number of entries of each expression, all their columns and values, and each constant.
Compiled = tuple[list[int], list[int], list[float], list[float]]


class _Linear:
    """An array on the other side is left to NumPy, which then comes back with each of its entries."""

    __slots__ = ()

    def __add__(self, other: Any) -> Any:
        if isinstance(other, _Linear):
            return _Sum(1.0, other, self)
        if type(other) is np.ndarray:
            return NotImplemented
        return _Sum(1.0, self, float(other)) if other else self

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return _Sum(-1.0, other, self) if isinstance(other, _Linear) else self.__add__(-other)

    def __rsub__(self, other: Any) -> Any:
        return _Sum(-1.0, self, float(other))

    def __mul__(self, other: Any) -> Any:
        if type(other) is not float:
            if type(other) is np.ndarray:
                return NotImplemented
            other = float(other)
        return self if other == 1 else _Sum(other, self, 0.0)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __neg__(self) -> _Linear:
        return _Sum(-1.0, self, 0.0)


class _Column(_Linear):
    __slots__ = ("number",)

    def __init__(self, number: int) -> None:
        self.number = number


class _Sum(_Linear):
    """factor·term + rest"""

    __slots__ = ("factor", "rest", "term")

    def __init__(self, factor: float, term: _Linear, rest: _Linear | float) -> None:
        self.factor, self.term, self.rest = factor, term, rest


def new_columns(first: int, count: int) -> list[Any]:
    return list(map(_Column, range(first, first + count)))


def column_numbers(variables: Expressions) -> Integers:
    return np.fromiter(map(getattr, variables.flat, repeat("number"), repeat(-1)), int, variables.size)


def compiled(expressions: Iterable[Expression]) -> Compiled:
    found: Compiled = [], [], [], []
    counts, columns, values, constants = found
    waiting: list[tuple[Any, float]] = []
    for part in expressions:
        terms: dict[int, float] = {}
        scale, constant = 1.0, 0.0
        while True:
            while type(part) is _Sum:
                if type(term := part.term) is _Column:
                    terms[term.number] = terms.get(term.number, 0.0) + scale * part.factor
                else:
                    waiting.append((term, scale * part.factor))
                part = part.rest
            if type(part) is _Column:
                terms[part.number] = terms.get(part.number, 0.0) + scale
            elif part:
                constant += scale * part
            if not waiting:
                break
            part, scale = waiting.pop()
        counts.append(len(terms))
        columns += terms
        values += terms.values()
        constants.append(constant)
    return found
