"""The sparse factor against dense algebra, on random systems with local, far-reaching and dense unknowns."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree

from geovc.linalg.cholesky import Cholesky
from geovc.linalg.pattern import Pattern


@pytest.mark.parametrize("seed", range(6))
def test_solves_determinants_and_inverses_equal_dense_algebra(seed):
    rng = np.random.default_rng(seed)
    nodes, groups, dense, n = rng.integers(50, 700), 9, seed % 3 * 2, 900
    xy = np.vstack([rng.random((nodes, 2)), np.full((groups, 2), np.nan if seed % 2 else 0.5)])
    used = np.column_stack([KDTree(xy[:nodes]).query(rng.random((n, 2)), 3)[1], nodes + rng.integers(groups, size=n)])
    local = sparse.csr_array((rng.normal(size=4 * n), used.ravel(), 4 * np.arange(n + 1)), (n, len(xy)))
    whole, weights = np.hstack([local.toarray(), rng.normal(size=(n, dense))]), rng.random(n)
    gram = whole.T @ (weights[:, None] * whole)
    matrix, every = gram + np.eye(len(gram)), np.arange(len(gram))

    pattern = Pattern(sparse.csr_array(abs(local).T @ abs(local)), xy, dense)
    products = np.zeros(pattern.length)
    pattern.add_products(products, local, weights)
    pattern.add_border(products, gram[:, len(xy) :])
    values = products.copy()
    values[pattern.find(every, every)] += 1
    factor, inverse = Cholesky(pattern, values), np.linalg.inv(matrix)
    selected = factor.selected_inverse()

    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(factor.solve(whole[:3].T), inverse @ whole[:3].T, atol=1e-10)
    np.testing.assert_allclose(pattern.border(selected), inverse[:, len(xy) :], atol=1e-10)
    np.testing.assert_allclose(pattern.product_diagonal(selected, products), np.diag(inverse @ gram), atol=1e-10)
    forms = pattern.quadratic_forms(selected, local, 1 * (every >= nodes))
    np.testing.assert_allclose(
        forms[:, 0, 1], np.sum(whole[:, :nodes] @ inverse[:nodes, nodes : len(xy)] * whole[:, nodes : len(xy)], axis=1)
    )
    rows, columns = rng.integers(len(gram), size=(2, 2000))
    places = pattern.find(rows, columns)
    np.testing.assert_allclose(selected[places[places >= 0]], inverse[rows, columns][places >= 0], atol=1e-10)
    assert not matrix[rows, columns][places < 0].any()
