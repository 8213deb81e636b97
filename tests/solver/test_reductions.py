"""What is left out of a program before HiGHS sees it changes no optimum. SciPy solves the whole."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from pp_reserve.solver.folding import folded
from pp_reserve.solver.highs import Highs
from pp_reserve.solver.matrices import Matrices, Request
from pp_reserve.solver.rows import Rows


def program(cost, lower, upper, matrix, most):
    own = sparse.csr_array(matrix)
    rows = Rows(np.diff(own.indptr), own.indices, own.data, most - np.inf, most, np.arange(len(most)))
    return Matrices(cost, 0.0, lower, upper, np.zeros(len(cost), dtype=bool), rows)


@given(st.integers(0, 10**6), st.sampled_from(["nothing", "cost", "entry", "side"]))
def test_folding_merges_equal_blocks_and_no_others(seed, differs):
    random, copies = np.random.default_rng(seed), 4
    matrix = np.vstack([np.kron(np.eye(copies), random.normal(size=(2, 3))), np.tile(random.normal(size=3), copies)])
    cost, most = np.tile(random.normal(size=3), copies), np.append(np.tile(random.random(2), copies), 1.0)
    {"nothing": np.zeros(1), "cost": cost, "entry": matrix[0], "side": most}[differs][0] += 0.5
    smaller, column = folded(program(cost, 0 * cost, 0 * cost + 3, matrix, most))
    assert len(smaller.cost) == (3 if differs == "nothing" else 6)
    x = Highs().solve(smaller, Request("cost", 0, 10)).x[column]
    assert (matrix @ x <= most + 1e-7).all()
    assert cost @ x == pytest.approx(linprog(cost, matrix, most, bounds=(0, 3)).fun, abs=1e-7)


@given(st.integers(0, 10**6))
def test_rows_that_the_bounds_decide_keep_their_prices(seed):
    random = np.random.default_rng(seed)
    matrix, cost, most = random.normal(size=(12, 4)), random.normal(size=4), random.uniform(-0.1, 1, 12)
    lower, upper = np.full(4, -0.1), np.full(4, 0.1)
    found = Highs().solve(program(cost, lower, upper, matrix, most), Request("cost", 0, 10, False, precise=True))
    whole = linprog(cost, matrix, most, bounds=(-0.1, 0.1))
    assert found.status == ("optimal" if whole.success else "infeasible")
    if whole.success:
        assert found.x == pytest.approx(whole.x, abs=1e-6)
        assert found.duals == pytest.approx(whole.ineqlin.marginals, abs=1e-6)
