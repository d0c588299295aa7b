"""Awkward coordinates, through every spatial model."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from spatial_models import FORMULA, TERM, every_model

import geovc

pytestmark = every_model


def slopes(model, sales, domain):
    return model(FORMULA, domain).fit(sales).coefficients()[TERM]


def test_degrees_feet_and_mixed_systems_give_the_same_fit(model, town, land):
    expected, feet = slopes(model, town.sales, land), "+proj=utm +zone=29 +datum=WGS84 +units=us-ft"
    for data_crs, land_crs in [(4326, 4326), (4326, 32629), (3857, feet)]:
        domain = geovc.Domain(town.land.to_crs(land_crs), links=town.links)
        table = model(FORMULA, domain).fit(town.sales.to_crs(data_crs)).coefficients()
        assert table.crs == data_crs
        assert np.std(table[TERM] - expected) < 0.004


def test_across_the_180th_meridian(model, town, land):
    there = "+proj=tmerc +lon_0=180 +x_0=305000 +datum=WGS84"
    sales, shore, links = (
        layer.set_crs(there, allow_override=True).to_crs(4326) for layer in (town.sales, town.land, town.links)
    )
    assert sales.total_bounds[0] < -179 and sales.total_bounds[2] > 179
    assert np.std(slopes(model, sales, geovc.Domain(shore, links=links)) - slopes(model, town.sales, land)) < 0.004


def test_doubtful_systems_draw_warnings(model, sales):
    with pytest.warns(geovc.GeovcWarning, match="distorts lengths by up to 3"):
        model(FORMULA).fit(sales.to_crs(3857))
    with pytest.warns(geovc.GeovcWarning, match="look like degrees"):
        model(FORMULA).fit(sales.to_crs(4326).set_crs(None, allow_override=True))
    world = shapely.points(np.random.default_rng(0).uniform((-80, -50), (80, 50), (len(sales), 2)))
    with pytest.warns(geovc.GeovcWarning, match="too wide"):
        model(FORMULA).fit(sales.set_geometry(gpd.GeoSeries(world, crs=4326)))


def test_swapped_or_distant_coordinates_are_refused(model, sales, land):
    degrees = sales.to_crs(4326)
    with pytest.raises(geovc.InputError, match="swapped"):
        model(FORMULA, land).fit(degrees.set_geometry(degrees.geometry.transform(lambda xy: xy[:, ::-1])))
    with pytest.raises(geovc.InputError, match="swapped"):
        model(FORMULA).fit(degrees.set_geometry(degrees.translate(yoff=80)))
    with pytest.raises(geovc.InputError, match="misses the data.*CRS"):
        model(FORMULA, land).fit(sales.set_crs(32630, allow_override=True))


def test_offshore_points_are_moved_refused_or_dropped(model, town, sales, land):
    west = min(shapely.get_coordinates(land.geometry), key=lambda xy: xy[0])
    sales.loc[3, "geometry"] = shapely.Point(west - (20, 0))
    with pytest.warns(geovc.GeovcWarning, match="Moved 1 offshore point.*20 m"):
        assert slopes(model, sales, land).notna().all()
    sales.loc[3, "geometry"] = shapely.Point(west - (900, 0))
    with pytest.raises(geovc.InputError, match=r"row 3 \(900 m\).*outside='drop'"):
        slopes(model, sales, land)
    with pytest.warns(geovc.GeovcWarning, match="Left out 1 point"):
        kept = slopes(model, sales, geovc.Domain(town.land, links=town.links, outside="drop"))
    assert list(kept.index[kept.isna()]) == [3]


def test_an_island_without_a_link_borrows_nothing(model, town, sales):
    apart, island = geovc.Domain(town.land), sales["district"].str.startswith("island")
    sales["y"] = np.where(island, -1, 1) * sales["age"] + np.random.default_rng(0).normal(0, 0.5, len(sales))
    found = model("y ~ age", apart).fit(sales).coefficients()["age"]
    np.testing.assert_allclose(found, np.where(island, -1, 1), atol=0.15)
    few = sales[~island | (island.cumsum() <= 2)]
    with pytest.warns(geovc.GeovcWarning, match="No result for 2 rows.*links"):
        fit = model(FORMULA, apart).fit(few)
    assert fit.coefficients()[TERM].isna().equals(island[few.index])
    with pytest.warns(geovc.GeovcWarning, match="no observation in reach.*links"):
        assert fit.predict(sales[island])["prediction"].isna().all()


def test_polygons_heights_and_single_multipoints_stand_for_points(model, sales, land):
    expected = slopes(model, sales, land)
    raised = shapely.multipoints(sales.force_3d(12).to_numpy()[:, None])
    np.testing.assert_allclose(slopes(model, sales.set_geometry(raised, crs=sales.crs), land), expected)
    plots = sales.set_geometry(sales.buffer(2))
    plots.loc[0, "geometry"] = plots.geometry[0].union(shapely.box(299_000, 4_490_000, 299_100, 4_490_100))
    table = model(FORMULA, land).fit(plots).coefficients()
    assert table.geometry.equals(plots.geometry) and np.std(table[TERM] - expected) < 0.004


def test_a_failed_geocode_is_named_in_the_fit_and_in_prediction(model, sales):
    strayed = sales.set_geometry(sales.geometry.where(sales.index != 9, shapely.Point(310_000, 3_500_000)))
    with pytest.warns(geovc.GeovcWarning, match=r"1 row \(9\).*geocoder"):
        model(FORMULA).fit(strayed)
    with pytest.warns(geovc.GeovcWarning, match="1 point (mean little|with no observation)"):
        model(FORMULA).fit(sales).predict(strayed)


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
def test_sales_along_a_road_say_nothing_wild_about_land_beside_it(model, sales):
    rng = np.random.default_rng(0)
    east, x = rng.uniform(300_000, 310_000, len(sales)), rng.normal(size=len(sales))
    road = shapely.points(east, 4_490_000 + rng.normal(0, 3, len(sales)))
    rows = sales.assign(x=x, y=x + rng.normal(0, 0.3, len(sales))).set_geometry(road, crs=sales.crs)
    beside = rows.set_geometry(rows.translate(yoff=400))
    assert (model("y ~ x").fit(rows).coefficients(beside)["x"] - 1).abs().max() < 0.5
