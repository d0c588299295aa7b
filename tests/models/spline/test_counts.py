"""Counts and binary outcomes on the mesh."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from counts import sample
from scipy.linalg import block_diag
from scipy.special import expit

import geovc

OPTIONS = {"poisson": {"family": "poisson", "exposure": "size"}, "binomial": {"family": "binomial"}}


@pytest.mark.parametrize("kind", OPTIONS)
def test_the_fit_maximises_the_penalised_likelihood(kind):
    """By Newton's method on dense matrices."""
    rows = sample(kind, 0, 0.5, n=400)
    options = {"mesh_size": 2500, "penalty": "gradient", "smoothing": 2.0, "errors": "classical"}
    fit = geovc.SplineVC("y ~ x | z", **OPTIONS[kind], **options).fit(rows)
    elements = fit._parts[0].predictor.elements
    basis = elements.nodal(rows.get_coordinates().to_numpy()).toarray()
    scaled = ((rows["x"] - rows["x"].mean()) / rows["x"].std(ddof=0)).to_numpy()
    design = np.hstack([basis, scaled[:, None] * basis, rows[["z"]]])
    penalty = block_diag(*[2 * elements.stiffness.toarray()] * 2, 0)
    coefficients = np.zeros(len(penalty))
    for _ in range(40):
        mean = rows["size"] * np.exp(design @ coefficients) if kind == "poisson" else expit(design @ coefficients)
        inverse = np.linalg.inv(
            design.T * np.asarray(mean if kind == "poisson" else mean * (1 - mean)) @ design + penalty
        )
        coefficients += inverse @ (design.T @ (rows["y"] - mean) - penalty @ coefficients)
    own = slice(elements.size, -1)
    table = fit.coefficients()[["x", "x_se"]] * rows["x"].std(ddof=0)
    np.testing.assert_allclose(table["x"], basis @ coefficients[own], atol=1e-5)
    np.testing.assert_allclose(table["x_se"] ** 2, np.sum(basis @ inverse[own, own] * basis, axis=1), rtol=1e-4)
    np.testing.assert_allclose(fit.predict(rows)["prediction"], mean, rtol=1e-5)
    np.testing.assert_allclose(fit.predict(rows)["prediction"], fit.fitted)


def test_overdispersion_is_found_and_widens_the_errors(tmp_path):
    rows = sample("overdispersed", 0, 0.0, n=600)
    fit, plain = (
        geovc.SplineVC("y ~ x | z", errors=own, **OPTIONS["poisson"]).fit(rows) for own in ("robust", "classical")
    )
    assert fit._parts[0].family.overdispersion(np.array(5.0)) == pytest.approx(1 + 5 / 3, rel=0.25)
    information = np.sum(rows["z"] ** 2 * fit.fitted / (1 + fit.fitted / 3))  # of a negative binomial
    assert plain.constants["se"]["z"] < fit.constants["se"]["z"] == pytest.approx(information**-0.5, rel=0.1)
    assert fit.coefficients()["x"].std() < 0.05 < plain.coefficients()["x"].std()
    for data in (True, False):
        fit.save(tmp_path / "fit.geovc", data=data)
        loaded = geovc.load(tmp_path / "fit.geovc")
        pd.testing.assert_frame_equal(loaded.predict(rows, 0.9), fit.predict(rows, 0.9))
        assert not data or loaded.test_constancy("x").p == pytest.approx(fit.test_constancy("x").p, abs=1e-6)


@pytest.mark.parametrize("kind", OPTIONS)
@pytest.mark.parametrize("gap", [0, 200])
def test_a_district_of_only_zeros_shrinks(kind, gap):
    """With a gap it is an island, which no neighbour holds."""
    rows = sample(kind, 1, 0.0, n=400)
    rows = rows[~rows.geometry.x.between(3000, 3000 + gap)].copy()
    barren = rows.geometry.x < 3000
    rows["y"] = rows["y"] * ~barren
    land = gpd.GeoSeries([shapely.box(0, 0, 1e4, 1e4) - shapely.box(3000, -1, 3000 + gap, 1e4 + 1)], crs=32610)
    fit = geovc.SplineVC("y ~ x | z", land, **OPTIONS[kind]).fit(rows)
    table = fit.coefficients()
    assert table["Intercept"].min() > -12 and table["x"].abs().max() < 2 and table["Intercept_se"].max() < 5
    assert fit.fitted[barren].mean() < 0.25 * fit.fitted[~barren].mean()


def test_a_dummy_that_separates_is_named_and_kept_finite():
    rows = sample("binomial", 0, 0.0, n=300)
    rows["rare"] = (rows["y"] & (rows.index < 30)) * 1.0
    with pytest.warns(geovc.GeovcWarning, match="rare separates"):
        fit = geovc.SplineVC("y ~ 1 | x + rare", family="binomial").fit(rows)
    assert 1 < fit.constants["estimate"]["rare"] < 8
    with pytest.raises(geovc.InputError, match="explains no price"):
        fit.shadow_price("x")


def test_mgwr_points_to_the_spline():
    with pytest.raises(geovc.InputError, match="Use SplineVC with family='poisson'"):
        geovc.MGWR("y ~ x", family="poisson")
