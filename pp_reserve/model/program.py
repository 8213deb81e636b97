"""A mixed-integer linear program, written as numpy arrays of Pyomo expressions.

Each block of equations is compiled to matrix rows once. Solving again then costs only what has changed.
"""

from __future__ import annotations

import gc
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from itertools import repeat
from operator import is_not
from typing import Any, Protocol

import numpy as np
from pyomo.core import ConcreteModel, Var
from scipy import sparse

from pp_reserve.model.terms import collect
from pp_reserve.system.arrays import Array


class Kind(IntEnum):
    AMOUNT = 0  # grows with the size of the net: a power, an energy, a cost
    RATIO = 1
    INTEGER = 2


class Miss(IntEnum):
    """Requirements that give way when nothing else helps, the most important first."""

    NETWORK = 1
    RESERVE = 2


# The weights of misses of one rank. 0.01 p.u. weighs as much as 10 % of loading. Overrunning a machine's reactive
# limit is worse than the voltage that it would mend, and power that nothing can supply weighs most.
VOLTAGE_WEIGHT, LOADING_WEIGHT, REACTIVE_WEIGHT, SUPPLY_WEIGHT = 10, 0.01, 100, 1000


@dataclass(frozen=True, eq=False)
class Linear:
    """Compiled expressions. The matrix covers the variables that existed at the time."""

    matrix: Any
    constant: Array

    def __call__(self, x: Array) -> Array:
        width = self.matrix.shape[1]
        x = x[:width] if len(x) >= width else np.pad(x, (0, width - len(x)))
        return (self.matrix @ x).reshape(self.constant.shape) + self.constant


@dataclass(frozen=True, eq=False)
class Rows:
    """lower ≤ matrix·x ≤ upper, row by row. A row keeps its id while it lives, which carries the simplex basis."""

    counts: Array
    columns: Array
    values: Array
    lower: Array
    upper: Array
    ids: Array

    @classmethod
    def joined(cls, blocks: list[Rows]) -> Rows:
        return cls(
            *(np.concatenate(arrays) for arrays in zip(*(vars(block).values() for block in blocks), strict=True))
        )

    @property
    def starts(self) -> Array:
        return np.concatenate([[0], np.cumsum(self.counts)])


NO_ROWS = Rows(*(np.empty(0, dtype=kind) for kind in (int, int, float, float, float, int)))


def is_variable(expressions: Array) -> Array:
    """Where an array holds an expression, and not a plain number."""
    found = np.fromiter(map(is_not, map(type, expressions.flat), repeat(float)), bool, expressions.size)
    return found.reshape(expressions.shape)


def numbers(expressions: Array, otherwise: Any) -> Array:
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


class Refiner(Protocol):
    """A part that stands in for something that is not linear, and improves itself where a solution shows it wrong."""

    linearises: bool  # its rows hold near one point only, so they prove no bound on the cost

    def refine(self, solution: Any, solver: Any) -> bool:
        """Whether the solution must be found again."""


class Tester(Protocol):
    """A part that simulates contingencies, and adds to the program those that a solution fails."""

    def test(self, solution: Any) -> bool:
        """Whether it has added any."""


class Program:
    def __init__(self, scale_mw: float) -> None:
        self.scale_mw = scale_mw
        self.pyomo = ConcreteModel("pp_reserve")
        self.columns: list[Any] = []
        self._column_of: dict[int, int] = {}
        self.masks: dict[str, tuple[int, Array]] = {}  # by block of variables: its first column, and their places
        self._names: Counter[str] = Counter()
        self.lower: Array = np.empty(0)
        self.upper: Array = np.empty(0)
        self.cost: Array = np.empty(0)
        self.kind: Array = np.empty(0, dtype=int)
        self.miss: Array = np.empty(0, dtype=int)
        self.weight: Array = np.empty(0)  # of a miss, among those of its rank
        self.guess: Array = np.empty(0)  # for an integer that is added between two solves
        self.settled: Array = np.empty(0, dtype=bool)  # integers that stay at their guess
        self.offset = 0.0
        self.rows: dict[str, Rows] = {}
        self.row_count = 0
        self.shed: list[Linear] = []
        self.leaning: list[Array] = []  # columns that a guided round should keep low where it costs nothing
        self.restful: list[Array] = []  # columns that stay at 0 among plans of equal cost
        self.safer_up: list[Array] = []  # integer columns that are the likelier to meet every requirement at 1
        self.curved: list[Any] = []  # the parts that know their curvature
        self.boxed: list[Any] = []  # the parts that narrow their variables once the guided rounds have ended
        self.testers: list[Tester] = []
        self.refiners: list[Refiner] = []
        self.learns_from_relaxation: list[Refiner] = []  # the refiners worth running before any integer is chosen

    def variables(
        self, name: str, lower: Any, upper: Any, where: Array, otherwise: Any = 0.0, kind: Kind = Kind.AMOUNT
    ) -> Array:
        """An array with a new variable at each marked place, and `otherwise` elsewhere."""
        found = np.broadcast_to(otherwise, where.shape).astype(object)
        count = int(where.sum())
        if not count:
            return found
        block = Var(range(count))
        while hasattr(self.pyomo, own := self.unique(name)):  # extend may have taken the name
            pass
        self.pyomo.add_component(own, block)
        self.masks[own] = len(self.columns), where
        new = list(block.values())
        found[where] = np.fromiter(new, object, count)
        self.register(new, np.broadcast_to(lower, where.shape)[where], np.broadcast_to(upper, where.shape)[where], kind)
        return found

    def register(self, new: list[Any], lower: Any, upper: Any, kind: Any) -> None:
        self._column_of.update(zip(map(id, new), range(len(self.columns), len(self.columns) + len(new)), strict=True))
        self.columns += new
        values = {"lower": lower, "upper": upper, "kind": kind, "cost": 0.0, "miss": 0, "weight": 0.0, "guess": 0.0}
        for name, value in (values | {"settled": False}).items():
            setattr(self, name, np.concatenate([getattr(self, name), np.broadcast_to(value, len(new))]))

    def misses(self, name: str, where: Array, rank: Miss, weight: Any = 1.0, kind: Kind = Kind.AMOUNT) -> Array:
        """Variables for the amount by which a requirement is missed. They stay at 0 unless no plan exists so."""
        first = len(self.columns)
        found = self.variables(name, 0, np.inf, where, kind=kind)
        self.miss[first:] = rank
        self.weight[first:] = np.broadcast_to(weight, where.shape)[where] / (
            self.scale_mw if kind == Kind.AMOUNT else 1
        )
        return found

    def at_most(self, name: str, left: Any, right: Any) -> Rows:
        return self._require(name, left, right, -np.inf)

    def equal(self, name: str, left: Any, right: Any) -> Rows:
        return self._require(name, left, right, 0.0)

    def weighted_at_most(self, name: str, terms: Linear, chosen: Array, factors: Array) -> Rows:
        """Σ factors·terms[chosen] ≤ 0, summed over the first axis. It is quick, since the terms are compiled."""
        count = chosen.shape[1]
        if not count:
            return NO_ROWS
        cells = np.broadcast_to(np.arange(count), chosen.shape).ravel(), chosen.ravel()
        mix = sparse.csr_array((factors.ravel(), cells), shape=(count, terms.constant.size))
        matrix, upper = mix @ terms.matrix, -(mix @ terms.constant.ravel())
        rows = Rows(np.diff(matrix.indptr), matrix.indices, matrix.data, upper - np.inf, upper, self.new_ids(count))
        self.rows[self.unique(name)] = rows
        return rows

    def pay(self, price: Any, amount: Array) -> None:
        price = np.broadcast_to(price, amount.shape)
        paid = price != 0
        if paid.any():
            terms = self.linear(amount[paid])
            self.cost += terms.matrix.T @ price[paid]
            self.offset += float(terms.constant @ price[paid])

    @property
    def open_integers(self) -> Array:
        """The columns whose whole values are yet to be chosen."""
        return (self.kind == Kind.INTEGER) & ~self.settled & (self.lower < self.upper)

    @property
    def trifle(self) -> float:
        """A price that breaks a tie and changes nothing else."""
        prices = np.abs(self.cost[(self.cost != 0) & (self.kind == Kind.AMOUNT)])
        return 1e-6 * (float(np.median(prices[prices > 1e-4 * prices.max()])) if prices.size else 1.0)

    def break_ties(self) -> None:
        """Call once every cost is known, since the trifle goes by them."""
        if self.restful:
            self.cost[np.concatenate(self.restful)] += self.trifle
            self.restful = []

    def linear(self, expressions: Array) -> Linear:
        flat = expressions.ravel()
        columns, moves = self.column_numbers(flat), is_variable(flat)
        plain, compound = np.flatnonzero(columns >= 0), np.flatnonzero(moves & (columns < 0))
        constant = np.where(moves, 0.0, flat).astype(float)
        counts, inner, values, constant[compound] = self._compile(flat[compound])
        cells = np.append(plain, np.repeat(compound, counts)), np.append(columns[plain], inner)
        matrix = sparse.csr_array((np.append(np.ones(len(plain)), values), cells), shape=(flat.size, len(self.columns)))
        return Linear(matrix, constant.reshape(expressions.shape))

    def values(self, expressions: Array, x: Array) -> Array:
        return self.linear(expressions)(x)

    def column_numbers(self, variables: Array) -> Array:
        """The column of each variable; -1 for anything else."""
        found = np.fromiter(map(self._column_of.get, map(id, variables.flat), repeat(-1)), int, variables.size)
        return found.reshape(variables.shape)

    def new_ids(self, count: int) -> Array:
        self.row_count += count
        return np.arange(self.row_count - count, self.row_count)

    def unique(self, name: str) -> str:
        self._names[name] += 1
        return name if self._names[name] == 1 else f"{name}_{self._names[name]}"

    def _require(self, name: str, left: Any, right: Any, least: float) -> Rows:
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

    def _compile(self, expressions: Any) -> tuple[Array, Array, Array, Array]:
        column_of = self._column_of
        counts: list[int] = []
        columns: list[int] = []
        values: list[float] = []
        constants: list[float] = []
        for expression in expressions:
            terms: dict[int, float] = {}
            constants.append(collect(expression, 1.0, terms, column_of))
            counts.append(len(terms))
            columns += terms
            values += terms.values()
        return np.array(counts, int), np.array(columns, int), np.array(values, float), np.array(constants, float)
