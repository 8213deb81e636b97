"""A mixed-integer linear program, written as numpy arrays of expressions.

Each block of equations is compiled to matrix rows once. Solving again then costs only what has changed.
"""

from __future__ import annotations

import gc
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from itertools import repeat
from operator import is_not
from typing import Any

import numpy as np
import numpy.typing as npt
from scipy import sparse

from pp_reserve.arrays import Expressions, Floats, Integers, Mask, Terms, Values
from pp_reserve.solver.expressions import column_numbers, compiled, new_columns
from pp_reserve.solver.parts import ConstraintGenerator, Curved, Linearisation, Screener
from pp_reserve.solver.rows import NO_ROWS, Linear, Rows
from pp_reserve.solver.solution import Rank

# One side of a block of constraints.
Side = Terms | Sequence[object] | float


class Kind(IntEnum):
    AMOUNT = 0  # grows with the program's scale
    RATIO = 1
    INTEGER = 2


def is_variable(expressions: Expressions) -> Mask:
    """Where an array holds an expression, and not a plain number."""
    found = np.fromiter(map(is_not, map(type, expressions.flat), repeat(float)), bool, expressions.size)
    return found.reshape(expressions.shape)


def numbers(expressions: Expressions, otherwise: Values) -> Floats:
    return np.where(is_variable(expressions), otherwise, expressions).astype(float)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Expressions are many small objects that all stay alive. Searching them for garbage doubles the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Program:
    """`scale` is the size of a typical amount. Tolerances are relative to it."""

    def __init__(self, scale: float) -> None:
        self.scale = scale
        self.columns: list[Any] = []
        self.masks: dict[str, tuple[int, Mask]] = {}  # by block of variables: its first column, and their places
        self.name_counts: Counter[str] = Counter()
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)
        self.cost: Floats = np.empty(0)
        self.kind: Integers = np.empty(0, dtype=int)
        self.rank: Integers = np.empty(0, dtype=int)
        self.weight: Floats = np.empty(0)  # of a slack, among those of its rank
        self.guess: Floats = np.empty(0)  # for an integer that is added between two solves
        self.is_guessed: Mask = np.empty(0, dtype=bool)  # integers that stay at their guess
        self.offset = 0.0
        self.rows: dict[str, Rows] = {}
        self.row_count = 0
        self.guarded: list[Linear] = []  # amounts that may not grow for the last rank's sake, such as shed load
        self.leaning: list[Integers] = []  # columns that an interior point would leave above 0 for no gain
        self.zero_on_ties: list[Integers] = []  # columns that stay at 0 among plans of equal cost
        self.safer_up: list[Integers] = []  # integer columns that are the likelier to meet every requirement at 1
        self.clusters: list[tuple[Integers, Integers]] = []  # the columns of like binaries, and of their counts
        self.networks: list[Linearisation] = []
        self.is_curved = False  # whether any of them is an AC one
        self.is_exact = True  # no contingency has been given up, or has a cut that may ask too much
        self.unpaid: list[Callable[[Floats], float]] = []  # by solution: a true cost that the objective leaves out
        self.curved: list[Curved] = []
        self.screeners: list[Screener] = []
        self.last_screeners: list[Screener] = []  # too dear to run before all other parts agree with a solution
        self.generators: list[ConstraintGenerator] = []
        self.learns_from_relaxation: list[ConstraintGenerator] = []  # worth running before any integer is chosen

    def variables(
        self,
        name: str,
        lower: npt.ArrayLike,
        upper: npt.ArrayLike,
        where: Mask,
        otherwise: Values = 0.0,
        kind: Kind = Kind.AMOUNT,
    ) -> Expressions:
        """An array with a new variable at each marked place, and `otherwise` elsewhere."""
        found = np.broadcast_to(otherwise, where.shape).astype(object)
        count = int(where.sum())
        if not count:
            return found
        self.masks[self.unique(name)] = len(self.columns), where.copy()
        new = new_columns(len(self.columns), count)
        found[where] = np.fromiter(new, object, count)
        self.register(new, np.broadcast_to(lower, where.shape)[where], np.broadcast_to(upper, where.shape)[where], kind)
        return found

    def register(self, new: list[Any], lower: npt.ArrayLike, upper: npt.ArrayLike, kind: Kind) -> None:
        self.columns += new
        values = {"lower": lower, "upper": upper, "kind": kind, "cost": 0.0, "rank": 0, "weight": 0.0, "guess": 0.0}
        for name, value in (values | {"is_guessed": False}).items():
            setattr(self, name, np.concatenate([getattr(self, name), np.broadcast_to(value, len(new))]))

    def slacks(
        self, name: str, where: Mask, rank: Rank, weight: Floats | float = 1.0, kind: Kind = Kind.AMOUNT
    ) -> Expressions:
        """Variables for the amount by which a requirement is missed. They stay at 0 unless no plan exists so."""
        first = len(self.columns)
        found = self.variables(name, 0, np.inf, where, kind=kind)
        self.rank[first:] = rank
        self.weight[first:] = np.broadcast_to(weight, where.shape)[where] / (self.scale if kind == Kind.AMOUNT else 1)
        return found

    def at_most(self, name: str, left: Side, right: Side) -> Rows:
        return self._require(name, left, right, -np.inf)

    def equal(self, name: str, left: Side, right: Side) -> Rows:
        return self._require(name, left, right, 0.0)

    def weighted_at_most(self, name: str, terms: Linear, chosen: Integers, factors: Floats) -> Rows:
        """Σ factors·terms[chosen] ≤ 0, summed over the first axis. It is quick, since the terms are compiled."""
        count = chosen.shape[1]
        if not count:
            return NO_ROWS
        cells = np.broadcast_to(np.arange(count), chosen.shape).ravel(), chosen.ravel()
        mix = sparse.csr_array((factors.ravel(), cells), shape=(count, terms.constant.size))
        matrix, upper = mix @ terms.matrix, -(mix @ terms.constant.ravel())
        rows = Rows.of(matrix, upper - np.inf, upper, self.new_ids(count))
        self.rows[self.unique(name)] = rows
        return rows

    def pay(self, price: Floats | float, amount: Expressions) -> None:
        price = np.broadcast_to(price, amount.shape)
        paid = price != 0
        if paid.any():
            terms = self.linear(amount[paid])
            self.cost += terms.matrix.T @ price[paid]
            self.offset += float(terms.constant @ price[paid])

    @property
    def open_integers(self) -> Mask:
        """The columns whose whole values are yet to be chosen."""
        return (self.kind == Kind.INTEGER) & ~self.is_guessed & (self.lower < self.upper)

    @property
    def units(self) -> Floats:
        """By column: its typical size."""
        unit, span = np.where(self.kind == Kind.AMOUNT, self.scale, 1.0), self.upper - self.lower
        return np.where((span > 0) & (self.rank == 0), span.clip(1e-6 * unit, unit), unit)

    def padded(self, x: Floats) -> Floats:
        """An earlier solution, with the guess for each column that has been added since."""
        return np.concatenate([x, self.guess[len(x) :]])

    def is_whole(self, x: Floats, tolerance: float = 1e-4) -> bool:
        values = x[self.open_integers[: len(x)]]
        return bool((np.abs(values - np.round(values)) < tolerance).all())

    @property
    def tie_break_price(self) -> float:
        """A price that breaks a tie and changes nothing else."""
        prices = np.abs(self.cost[(self.cost != 0) & (self.kind == Kind.AMOUNT)])
        return 1e-6 * (float(np.median(prices[prices > 1e-4 * prices.max()])) if prices.size else 1.0)

    def price_in(self, x: Floats) -> float:
        """A typical price. Dear units that do not run have no say."""
        paid = ((self.kind == Kind.AMOUNT) & (np.abs(self.cost) > 10 * self.tie_break_price))[: len(x)]
        amounts, usual = np.abs(x[paid]), 1e6 * self.tie_break_price
        mean = (
            np.abs(self.cost[: len(x)][paid]) @ amounts / amounts.sum() if amounts.sum() > 1e-6 * self.scale else usual
        )
        return float(min(mean, usual))

    def break_ties(self) -> None:
        """Call once every cost is known, since the tie-breaking price goes by them."""
        if self.zero_on_ties:
            self.cost[np.concatenate(self.zero_on_ties)] += self.tie_break_price
            self.zero_on_ties = []

    def linear(self, expressions: Expressions) -> Linear:
        """Compile expressions, so that their values can be read from any solution."""
        flat = expressions.ravel()
        columns, moves = self.column_numbers(flat), is_variable(flat)
        plain, compound = np.flatnonzero(columns >= 0), np.flatnonzero(moves & (columns < 0))
        constant = np.where(moves, 0.0, flat).astype(float)
        counts, inner, values, constant[compound] = self._compile(flat[compound])
        cells = np.append(plain, np.repeat(compound, counts)), np.append(columns[plain], inner)
        matrix = sparse.csr_array((np.append(np.ones(len(plain)), values), cells), shape=(flat.size, len(self.columns)))
        return Linear(matrix, constant.reshape(expressions.shape))

    def values(self, expressions: Expressions, x: Floats) -> Floats:
        return self.linear(expressions)(x)

    def column_numbers(self, variables: Expressions) -> Integers:
        """The column of each variable; -1 for anything else."""
        return column_numbers(variables).reshape(variables.shape)

    def new_ids(self, count: int) -> Integers:
        self.row_count += count
        return np.arange(self.row_count - count, self.row_count)

    def unique(self, name: str) -> str:
        self.name_counts[name] += 1
        return name if self.name_counts[name] == 1 else f"{name}_{self.name_counts[name]}"

    def _require(self, name: str, left: Side, right: Side, least: float) -> Rows:
        """Rows for least ≤ left - right ≤ 0."""
        left, right = np.broadcast_arrays(np.asarray(left), np.asarray(right))
        if not left.size:
            return NO_ROWS
        # A side that is all numbers goes straight into the bounds.
        body, bound = (left, right.ravel()) if right.dtype != object else (left - right, 0.0)
        counts, columns, values, constant = self._compile(np.asarray(body, dtype=object).flat)
        upper = bound - constant
        lower = upper if least == 0 else np.full(len(counts), least)
        rows = Rows(counts, columns, values, lower, upper, self.new_ids(len(counts)))
        self.rows[self.unique(name)] = rows
        return rows

    def _compile(self, expressions: Iterable[object]) -> tuple[Integers, Integers, Floats, Floats]:
        """The number of entries of each expression, all their columns and values, and each constant."""
        counts, columns, values, constants = compiled(expressions)
        return np.array(counts, int), np.array(columns, int), np.array(values, float), np.array(constants, float)
