"""Symmetry removed by colour refinement (Grohe, Kersting, Mladenov and Selman, 2014).

Continuous columns that no cost, bound or row tells apart are equal in some optimum, so one stands for them all.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pp_reserve.arrays import Integers, colours
from pp_reserve.solver.matrices import Matrices
from pp_reserve.solver.rows import Rows


def folded(problem: Matrices) -> tuple[Matrices, Integers]:
    """Also the new column of each old one."""
    rows, width, random = problem.rows, len(problem.cost), np.random.default_rng(0)
    row, value = np.arange(len(rows.ids)).repeat(rows.counts), colours(rows.values)

    def refined(own: Integers, place: Integers, neighbour: Integers) -> Integers:
        """By a sum of random whole numbers, which is exact in any order."""
        pair = colours(value, neighbour)
        return colours(own, np.bincount(place, random.integers(2**36, size=len(pair))[pair], len(own)))

    of_column = colours(problem.cost, problem.lower, problem.upper, problem.integer * np.arange(1, width + 1))
    of_row, count = colours(rows.lower, rows.upper), -1
    while count < (count := of_column.max()):
        of_row = refined(of_row, row, of_column[rows.columns])
        of_column = refined(of_column, rows.columns, of_row[row])
    first, kept = (np.unique(own, return_index=True)[1] for own in (of_column, of_row))
    matrix = rows.matrix(width)[kept] @ sparse.csr_array((np.ones(width), (np.arange(width), of_column)))
    rows = Rows.of(matrix, rows.lower[kept], rows.upper[kept], rows.ids[kept])
    limits = problem.lower[first], problem.upper[first], problem.integer[first]
    return Matrices(np.bincount(of_column, problem.cost).astype(float), problem.offset, *limits, rows), of_column
