"""The world's coast against known geography; and maps of data with strays or distant cities."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geovc
from geovc.geometry import coast

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
FORMULA = "log(price) ~ 1 | log(area)"


def points(*degrees):
    return gpd.GeoSeries.from_xy(*np.transpose(degrees), crs=4326)


def market(longitude, latitude, spread, n=150, seed=0):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-spread, spread, (2, n))
    area = rng.lognormal(4.5, 0.3, n)
    price = 3000 * area * np.exp(0.3 * x / spread + 0.05 * rng.normal(size=n))
    places = gpd.points_from_xy((longitude + x + 180) % 360 - 180, latitude + y)
    return gpd.GeoDataFrame({"price": price, "area": area}, geometry=places, crs=4326)


def test_paths_go_around_a_bay_and_a_lake_and_straight_inland():
    world = geovc.Domain("world")
    across = {
        "Port Phillip": (points((144.66, -37.90), (145.13, -38.14)), 1.1, 1.4),
        "Lake Balaton": (points((17.68, 46.77), (17.63, 46.88)), 3, 9),
        "Madrid": (points((-3.75, 40.40), (-3.65, 40.45)), 0.999, 1.001),
    }
    for ends, least, most in across.values():
        straight = ends.crs.get_geod().inv(*ends.get_coordinates().to_numpy().ravel())[2]
        assert (
            least
            < world._around(pd.concat([ends, ends.translate(0.7, 0.3), ends.translate(-0.7, -0.3)])).distance(ends)[
                0, 1
            ]
            / straight
            < most
        )


def test_an_island_on_the_180th_meridian_is_whole():
    taveuni = points((179.93, -16.95), (-179.92, -16.75))
    straight = taveuni.crs.get_geod().inv(*taveuni.get_coordinates().to_numpy().ravel())[2]
    assert geovc.Domain("world").distance(taveuni)[0, 1] == pytest.approx(straight, rel=0.02)


def test_every_sale_is_kept_and_islands_are_named(tmp_path):
    seattle, mercer = market(-122.32, 47.61, 0.03), market(-122.225, 47.565, 0.008, 40, 1)
    sales = pd.concat([seattle, mercer, market(-122.46, 47.44, 0.005, 2, 2)], ignore_index=True)
    with pytest.warns(geovc.GeovcWarning) as heard:
        fit = geovc.SplineVC(FORMULA, "world").fit(sales)
    said = " ".join(str(warning.message) for warning in heard)
    assert fit.fitted.notna().all() and "Moved" in said and "40 at latitude 47.5" in said
    assert "Linked 1 islet" in fit.summary() and "GSHHG" in fit.summary()
    fit.save(tmp_path / "fit.geovc")
    pd.testing.assert_frame_equal(geovc.load(tmp_path / "fit.geovc").predict(sales), fit.predict(sales))


def test_one_model_serves_two_cities_and_a_recipe_keeps_the_word(tmp_path):
    model = geovc.GWR(FORMULA, "world", bandwidth=60, distance_to={"sea": "shore"})
    for sales in (market(145.0, -37.9, 0.03), market(-0.36, 39.47, 0.03)):
        assert model.fit(sales).fitted.notna().all()
    sales.to_file(tmp_path / "sales.gpkg")
    (tmp_path / "a.toml").write_text(f'format = 1\ndata = "sales.gpkg"\ndomain = "world"\nformula = "{FORMULA}"\n')
    recipe = geovc.read_recipe(tmp_path / "a.toml")
    assert "around the water" in recipe.fit().summary() and 'domain = "world"' in repr(recipe)


def test_without_the_extra_or_a_crs_the_message_says_so(monkeypatch):
    sales = market(145.0, -37.9, 0.03)
    with pytest.raises(geovc.InputError, match="with a CRS"):
        geovc.SplineVC(FORMULA, "world").fit(sales.set_crs(None, allow_override=True))
    monkeypatch.setattr(coast, "_folder", lambda: None)
    with pytest.raises(geovc.InputError, match=r"geovc\[coast\]"):
        geovc.SplineVC(FORMULA, "world").fit(sales)


def test_with_no_domain_water_is_drawn_and_changes_no_estimate(monkeypatch):
    sales = market(145.018, -37.9, 0.03)
    fit = geovc.SplineVC(FORMULA).fit(sales)
    canvas = fit._fitted.canvas
    bay, town = points((144.975, -37.91), (145.03, -37.9)).to_crs(canvas.design.region.plane.crs)
    assert canvas.water.contains(bay) and not canvas.water.contains(town)
    assert "Coast: GSHHG" in [text.get_text() for text in fit.plot_location_value().texts]
    monkeypatch.setattr(coast, "_folder", lambda: None)
    plain = geovc.SplineVC(FORMULA).fit(sales)
    assert plain._fitted.canvas.water is None and plain.location_value().equals(fit.location_value())


def test_strays_set_neither_the_frame_nor_the_cells_nor_the_projection():
    sales = market(4.4, 50.8, 0.05, 300)
    clean = geovc.SplineVC(FORMULA).fit(sales)
    sales.loc[[0, 1], "geometry"] = [shapely.Point(-100, 40), shapely.Point(6.0, 50.8)]
    fit = geovc.SplineVC(FORMULA).fit(sales)
    assert fit.fitted.notna().all() and "distorts" not in fit.summary()
    assert fit._fitted.canvas.default_resolution == clean._fitted.canvas.default_resolution
    assert np.ptp(fit.plot_location_value().get_xlim()) < 1.3 * np.ptp(clean.plot_location_value().get_xlim())


def test_many_rows_on_another_continent_cost_the_others_neither_their_mesh_nor_their_map():
    sales = market(4.4, 50.8, 0.05, 600)
    x, y = sales.get_coordinates().to_numpy().T
    level = 0.3 * np.sin(250 * x) * np.sin(250 * y)
    sales["price"] *= np.exp(level)
    clean = geovc.SplineVC(FORMULA).fit(sales[24:])
    sales.loc[:23, "geometry"] = shapely.points(-100 + np.arange(24) / 10, np.full(24, 40))
    fit = geovc.SplineVC(FORMULA).fit(sales)
    assert fit.fitted.notna().all() and "24 rows" in fit.summary()
    assert (fit.fitted - clean.fitted).std() < 0.15 * level.std()
    assert fit._fitted.canvas.default_resolution == clean._fitted.canvas.default_resolution


def test_distant_cities_each_get_a_panel():
    cities = {"Warsaw": (21.0, 52.2, 200), "Cracow": (19.9, 50.05, 150), "Poznań": (16.9, 52.4, 100)}
    parts = [market(x, y, 0.05, n, n).assign(city=name) for name, (x, y, n) in cities.items()]
    fit = geovc.SplineVC(FORMULA).fit(pd.concat(parts, ignore_index=True))
    panels = [inset for inset in fit.plot_location_value().child_axes if inset.images]
    assert [panel.get_title("left") for panel in panels] == list(cities)
    assert all(np.ptp(panel.get_xlim()) < 20_000 for panel in panels)
    assert fit.plot_location_value(extent="all").images
