"""The reduced power flow, against a dense solve of the whole one."""

import numpy as np
from helpers import seeded
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from pp_reserve.physics.flow.jacobian import Jacobian
from pp_reserve.physics.flow.reduction import Reduction


@seeded
@given(st.integers(0, 10**6))
def test_passive_nodes_follow_the_kept_ones_in_a_meshed_net_with_tripped_branches(seed):
    rng, nodes = np.random.default_rng(seed), 14
    tree = [(int(rng.integers(max(node - 2, 0), node)), node) for node in range(1, nodes)]
    one, other = np.array(tree + [tuple(rng.choice(nodes, 2, replace=False)) for _ in range(5)]).T
    series = rng.uniform(1, 9, len(one)) * (1 - 2j) * (np.arange(len(one)) < nodes + 1)
    cells = np.concatenate([one, other, one, other]), np.concatenate([other, one, one, other])
    jacobian = Jacobian(sparse.csr_array((np.concatenate([-series, -series, series, series]), cells)))
    entries = jacobian.ac_entries(rng.uniform(0.99, 1.01, (1, nodes)) * np.exp(0.01j * rng.normal(size=nodes)))
    reduction = Reduction(jacobian, np.isin(np.arange(nodes), rng.choice(nodes, 3)))

    kept, whole = reduction.kept, sparse.coo_array((entries[0], (jacobian.row, jacobian.column))).toarray()
    moves = reduction.paths @ rng.normal(size=kept.sum())
    found = (reduction.factors(entries)[0] * moves[reduction.follows]).sum(axis=1)
    np.testing.assert_allclose(found[kept], moves)
    np.testing.assert_allclose((whole @ found)[~kept], 0, atol=1e-9)
    assert np.linalg.matrix_rank(reduction.paths.toarray()) == kept.sum()
