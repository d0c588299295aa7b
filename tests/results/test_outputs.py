"""Tables, rasters, files and maps, for every spatial model."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from spatial_models import FORMULA, MODELS, TERM

import geovc


@pytest.fixture(scope="module", params=MODELS)
def fit(request, town, land):
    return MODELS[request.param](FORMULA, land).fit(town.sales)


@pytest.mark.parametrize("resolution", [None, 150])
def test_a_rasters_cells_equal_the_coefficients_at_their_centres(fit, land, tmp_path, resolution):
    if resolution is None and hasattr(fit, "times"):
        resolution = 350  # a band for each time step makes the default grid slow
    fit.to_raster(tmp_path / "fields.tif", resolution=resolution, max_distance=np.inf if resolution else None)
    with rasterio.open(tmp_path / "fields.tif") as raster:
        assert raster.crs == land.crs and np.isnan(raster.nodata)
        assert raster.descriptions[:4] == ("Intercept", "Intercept_se", TERM, f"{TERM}_se")
        rows, columns = np.random.default_rng(0).integers(0, raster.shape, (500, 2)).T
        cells, centres = raster.read()[:4, rows, columns].T, shapely.points(*raster.xy(rows, columns))
        dry = shapely.intersects(land.geometry, centres)
        dry &= bool(resolution) | ~fit._fitted.canvas.remote(
            shapely.get_coordinates(centres), fit._fitted.canvas.usual_reach
        )
        np.testing.assert_array_equal(np.isfinite(cells).all(axis=1), dry)
        np.testing.assert_allclose(cells[dry], fit.coefficients(centres[dry])[list(raster.descriptions[:4])], rtol=1e-6)


def test_too_fine_a_raster_is_refused_at_once(fit, tmp_path):
    with pytest.raises(geovc.InputError, match="Use a resolution of 0.5 or more"):
        fit.to_raster(tmp_path / "huge.tif", resolution=0.01)
    assert not list(tmp_path.iterdir())


def test_a_zone_is_the_mean_over_its_land(fit, land):
    zone = shapely.box(300_000, 4_491_000, 303_000, 4_494_000)  # spit, lagoon and mainland
    xy = np.random.default_rng(0).uniform(zone.bounds[:2], zone.bounds[2:], (4000, 2))
    pointwise = fit.coefficients(xy[shapely.contains_xy(land.geometry, *xy.T)])
    with pytest.warns(geovc.GeovcWarning, match="No result for 1 zone"):
        table = fit.coefficients(gpd.GeoSeries([zone, shapely.box(0, 0, 1, 1)], ["coast", "sea"], land.crs))
    assert table.loc["coast", TERM] == pytest.approx(pointwise[TERM].mean(), abs=0.015)
    assert 0 < table.loc["coast", f"{TERM}_se"] < pointwise[f"{TERM}_se"].mean()
    assert np.isnan(table.loc["sea", TERM])


def test_a_tiny_zone_is_its_point(fit, town):
    points = town.sales.geometry.iloc[:3]
    by_zone, by_point = (fit.coefficients(at)[[TERM, f"{TERM}_se"]] for at in (points.buffer(0.01), points))
    np.testing.assert_allclose(by_zone, by_point, rtol=1e-2)


def test_layers_round_trip(fit, tmp_path):
    table = fit.coefficients()
    fit.to_file(tmp_path / "fit.gpkg")
    saved = gpd.read_file(tmp_path / "fit.gpkg")
    pd.testing.assert_frame_equal(saved[table.columns], table)
    np.testing.assert_array_equal(saved["residual"], fit.residuals)
    fit.to_file(tmp_path / "fit.shp")
    key = pd.read_csv(tmp_path / "fit_fields.csv").set_index("field")["name"]
    assert key.index.str.len().max() <= 10
    restored = gpd.read_file(tmp_path / "fit.shp").rename(columns=key)
    np.testing.assert_allclose(restored[f"{TERM}_se"], table[f"{TERM}_se"])


@pytest.mark.slow
def test_maps_have_a_legend_and_a_scale_bar(fit, town):
    surface, zones = fit.plot(TERM), fit.plot("LOG( area )", zones=town.districts)
    assert surface.images and surface.child_axes and len(zones.get_legend().get_texts()) == 6
    assert [bar.txt_label.get_text() for bar in zones.artists] == ["2 km"]
    with pytest.raises(geovc.InputError, match="Did you mean 'log.area.'"):
        fit.plot("log(aera)")


def test_morans_i_equals_esdas(fit, town, land):
    from esda import Moran

    expected = Moran(fit.residuals, land.weights(town.sales, k=8), permutations=0)
    assert f"residuals {expected.I:.3f} (" in " ".join(fit.summary().split())


def test_the_palette_diverges_only_where_the_sign_changes():
    from geovc.plot.colours import Ramp, classes

    assert Ramp.of(np.linspace(1, 2, 50)).palette.name == "viridis"
    ramp = Ramp.of(np.linspace(-1, 3, 50))
    assert ramp.palette.name == "PuOr_r" and ramp.scale(0) == 0.5
    assert 0 in classes(np.linspace(-1, 3, 50))[0]


def test_a_raster_without_a_crs_says_so(tmp_path):
    fit = geovc.GWR("PRICE ~ SQFT").fit(geovc.datasets.baltimore())
    with pytest.warns(geovc.GeovcWarning, match="raster has none"):
        fit.to_raster(tmp_path / "sqft.tif", "SQFT")
    with rasterio.open(tmp_path / "sqft.tif") as raster:
        assert raster.crs is None and raster.count == 2
