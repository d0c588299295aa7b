"""Clustered standard errors of a spline's constants, against dense algebra."""

import numpy as np
import pytest

import geovc

FORMULA = "log(price) ~ 1 | log(area) + age"


@pytest.fixture(scope="module")
def flat(town, land):
    """Least squares, with the scores of its two slopes."""
    fit = geovc.SplineVC(FORMULA, land, errors="classical", smoothing=1e12).fit(town.sales)
    x = np.column_stack([np.log(town.sales["area"]), town.sales["age"], np.ones(700)])
    return fit, (x @ np.linalg.inv(x.T @ x) * fit.residuals.to_numpy()[:, None])[:, :2]


def test_by_a_column_that_the_model_did_not_read_or_by_zones(flat, town):
    fit, scores = flat
    same = town.sales["district"].to_numpy(object)[:, None] == town.sales["district"].to_numpy(object)
    groups = town.sales["district"].nunique()
    expected = np.sqrt(np.diag(scores.T @ same @ scores) * groups / (groups - 1) * 699 / 697)
    for by in ("district", town.sales["district"], town.districts):
        np.testing.assert_allclose(fit.clustered(by)["se"], expected, rtol=1e-3)


def test_within_a_distance_by_land(flat, town, land):
    fit, scores = flat
    closeness = np.maximum(1 - land.distance(town.sales, town.sales) / 1500, 0)
    expected = np.sqrt(np.diag(scores.T @ closeness @ scores) * 699 / 697)
    np.testing.assert_allclose(fit.clustered(distance=1500)["se"], expected, rtol=1e-3)


def test_with_fields_and_independent_errors_they_are_near_the_models_own(town, tmp_path):
    fit = geovc.SplineVC(FORMULA).fit(town.sales)
    found = fit.clustered(np.arange(700) // 3)
    np.testing.assert_allclose(found[["estimate", "se"]], fit.constants[["estimate", "se"]], rtol=0.2)
    fit.save(tmp_path / "fit.geovc")
    saved = geovc.load(tmp_path / "fit.geovc")
    np.testing.assert_allclose(saved.clustered(np.arange(700) // 3), found, rtol=1e-6)
    with pytest.raises(geovc.InputError, match="holds only the columns that it read"):
        saved.clustered("district")
    with pytest.raises(geovc.InputError, match="Give one"):
        fit.clustered()
