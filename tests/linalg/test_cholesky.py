"""The sparse factor against dense algebra, on random systems with local, far-reaching and dense unknowns."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree

import geovc
from geovc.linalg import tree
from geovc.linalg.bordered import Factor
from geovc.linalg.pattern import Pattern
from geovc.linalg.products import trace_of_form, transposed_product


@pytest.mark.parametrize("seed", range(6))
def test_solves_determinants_and_inverses_equal_dense_algebra(seed, monkeypatch):
    if seed >= 3:  # many subtrees, as a large system has
        monkeypatch.setattr(tree, "_LEAST_WORK", 0)
    rng = np.random.default_rng(seed)
    nodes, groups, dense, n = rng.integers(50, 700), 9, seed % 3 * 45, 900
    xy = np.vstack([rng.random((nodes, 2)), np.full((groups, 2), np.nan if seed % 2 else 0.5)])
    used = np.column_stack([KDTree(xy[:nodes]).query(rng.random((n, 2)), 3)[1], nodes + rng.integers(groups, size=n)])
    local = sparse.csr_array((rng.normal(size=4 * n), used.ravel(), 4 * np.arange(n + 1)), (n, len(xy)))
    whole, weights = np.hstack([local.toarray(), rng.normal(size=(n, dense))]), rng.random(n)
    gram = whole.T @ (weights[:, None] * whole)
    matrix, every = gram + np.eye(len(gram)), np.arange(len(gram))

    split, inverse = len(xy), np.linalg.inv(matrix)
    pattern = Pattern(sparse.csr_array(abs(local).T @ abs(local)), xy)
    products = np.zeros(pattern.length)
    pattern.add_products(products, local, weights)
    values = products.copy()
    values[pattern.find(every[:split], every[:split])] += 1
    np.testing.assert_allclose(pattern.upper(values).toarray(), np.triu(matrix[:split, :split]), atol=1e-10)
    with geovc.parallel(1):
        alone = Factor(pattern, values.copy(), matrix[:, split:].copy())
        _ = alone.selected
    with geovc.parallel(3):
        factor = Factor(pattern, values, matrix[:, split:].copy())
        assert np.array_equal(factor.selected, alone.selected) and np.array_equal(factor.root, alone.root)
    through_root = factor.root @ factor.root.T
    of_sparse = (inverse - through_root)[:split, :split]

    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(factor.solve(whole[:3].T), inverse @ whole[:3].T, atol=1e-10)
    np.testing.assert_allclose(factor.inverse_form(whole[:3].T), whole[:3] @ inverse @ whole[:3].T, atol=1e-10)
    np.testing.assert_allclose(through_root[:, split:], inverse[:, split:], atol=1e-10)
    diagonal = np.diag(of_sparse @ gram[:split, :split])
    np.testing.assert_allclose(pattern.product_diagonal(factor.selected, products), diagonal, atol=1e-10)
    rows, columns = rng.integers(split, size=(2, 2000))
    places = pattern.find(rows, columns)
    np.testing.assert_allclose(factor.selected[places[places >= 0]], of_sparse[rows, columns][places >= 0], atol=1e-10)
    assert not matrix[rows, columns][places < 0].any()

    far_apart = local + local[::-1]  # these rows need entries that are not selected
    label = 1 * ((every >= nodes) & (every < split))
    offsets = factor.times_root(whole[:, split:])
    for some in (local, far_apart):
        joined = np.hstack([some.toarray(), whole[:, split:]])
        parts = joined[:, None, :] * (label == np.arange(2)[:, None])
        for forms in (factor.forms(some, label, offsets), factor.forms(sparse.csr_array(joined), label)):
            np.testing.assert_allclose(forms, parts @ inverse @ parts.mT, atol=1e-10)
    assert np.isfinite(factor.forms(local, label, offsets, solve=False)).all()
    assert np.isnan(factor.forms(far_apart, label, offsets, solve=False)).any()


def test_products_with_a_dense_array_equal_scipys():
    rng = np.random.default_rng(0)
    rows, dense, weights = sparse.csr_array(rng.poisson(0.1, (40, 30)) * 1.0), rng.normal(size=(40, 7)), rng.random(40)
    total = np.zeros((30, 7))
    used, total_of_used = transposed_product(rows[:9], weights[:9], dense[:9])
    total[used] = total_of_used
    assert 0 < len(used) < 30
    np.testing.assert_allclose(total, rows[:9].T @ (weights[:, None] * dense)[:9])
    assert trace_of_form(sparse.csr_array(rows @ rows.T), dense) == pytest.approx(np.sum((rows.T @ dense) ** 2))


def test_a_matrix_that_is_not_positive_definite_is_refused():
    pattern = Pattern(sparse.csr_array(np.ones((2, 2))), np.eye(2))
    for diagonal, corner in ((-1.0, 9.0), (1.0, 1.0)):
        values = np.zeros(pattern.length)
        values[pattern.find(np.arange(2), np.arange(2))] = diagonal
        with pytest.raises(np.linalg.LinAlgError):
            Factor(pattern, values, np.array([[1.0], [1.0], [corner]]))
