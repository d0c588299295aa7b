"""value_at and count_within, districts in the value of place, and regressors that depend on place."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import shapely
from rasterio.transform import Affine
from scipy.spatial import KDTree
from spatial_models import every_model

import geovc
from geovc.design.place import variables
from geovc.io import sampling
from geovc.options import parsing

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")


def write_raster(path, sales, values):
    """In degrees, over the sales."""
    west, south, east, north = sales.to_crs(4326).total_bounds + [-0.01, -0.01, 0.01, 0.01]
    transform = Affine((east - west) / values.shape[1], 0, west, 0, (south - north) / values.shape[0], north)
    with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, 4326, transform, values.dtype, -99) as file:
        file.write(values, 1)
    return str(path)


def columns(sales, domain=None, **options):
    return geovc.GWR("price ~ 1", domain, **options)._completed(sales)


def test_a_raster_is_sampled_as_rasterio_does(sales, tmp_path):
    values = np.random.default_rng(0).integers(0, 80, (150, 170)).astype("int16")
    values[values < 4] = -99
    path = write_raster(tmp_path / "noise.tif", sales[sales.geometry.x > sales.geometry.x.quantile(0.3)], values)
    with rasterio.open(path) as file:
        sampled = file.sample(sales.to_crs(4326).get_coordinates().to_numpy(), masked=True)
        expected = np.array([cell.astype(float).filled(np.nan)[0] for cell in sampled])
    with pytest.warns(geovc.GeovcWarning) as caught:
        np.testing.assert_array_equal(columns(sales, value_at={"noise": path})["noise"], expected)
    off, empty = (int(str(warning.message).split()[5]) for warning in caught)
    assert off and empty and off + empty == np.isnan(expected).sum()


def test_polygons_give_what_a_spatial_join_does(sales, town):
    zones = town.districts.assign(score=np.arange(len(town.districts)))[3:].to_crs(4326)
    found = columns(sales, value_at={"score": (zones, "score"), "zone": (zones, "name")})
    expected = sales.sjoin(zones.to_crs(sales.crs), how="left")
    np.testing.assert_array_equal(found["score"], expected["score"])
    assert found["zone"].fillna("").tolist() == expected["name"].fillna("").tolist()


def test_of_overlapping_polygons_the_smallest_counts(sales):
    spot = sales.geometry.iloc[0]
    zones = gpd.GeoDataFrame({"a": [1, 2]}, geometry=[spot.buffer(1e5), spot.buffer(500)], crs=sales.crs)
    inner = sales.within(zones.geometry[1])
    with pytest.warns(geovc.GeovcWarning, match=f"overlap at {inner.sum()} row"):
        np.testing.assert_array_equal(columns(sales, value_at={"a": (zones, "a")})["a"], 1 + inner)


@pytest.mark.parametrize("radius", [300, 2500])
def test_counts_equal_brute_force(sales, land, radius):
    shops = sales.geometry[np.r_[:120, :10]].reset_index(drop=True)
    by_land = (np.asarray(land.distance(sales, shops)) <= radius).sum(axis=1)
    straight = (shapely.distance(sales.geometry.to_numpy()[:, None], shops.to_numpy()) <= radius).sum(axis=1)
    for domain, expected in ((land, by_land), (None, straight)):
        np.testing.assert_array_equal(columns(sales, domain, count_within={"n": (shops, radius)})["n"], expected)
    assert radius < 1000 or (by_land < straight).any()


@every_model
def test_a_saved_fit_needs_no_files_and_its_value_of_place_has_them(model, sales, town, tmp_path):
    path = write_raster(tmp_path / "noise.tif", sales, np.random.default_rng(0).random((300, 300)))
    zones = town.districts.assign(side=np.resize(["odd", "even"], len(town.districts)))
    options = {"value_at": {"noise": path, "side": (zones, "side")}, "count_within": {"shops": (sales[:60], 800)}}
    fit = model("log(price) ~ 1 | log(area) + noise + side + shops", **options).fit(sales)
    (tmp_path / "noise.tif").unlink()
    fit.save(tmp_path / "fit.geovc")
    new = sales[:30].assign(area=100.0, date=sales["date"].iloc[0])
    loaded = geovc.load(tmp_path / "fit.geovc")
    np.testing.assert_allclose(loaded.predict(new), fit.predict(new))
    np.testing.assert_allclose(loaded.location_value(new, {"area": 100})["value"], fit.appraise(new)["value"])


@pytest.mark.parametrize("data", [True, False])
def test_the_value_of_place_has_a_districts_premium(sales, data, tmp_path):
    names = sales["district"].unique()
    premium = sales["district"].map(dict(zip(names, np.random.default_rng(0).normal(0, 0.3, len(names)), strict=True)))
    sales["price"] *= np.exp(premium)
    fit = geovc.SplineVC("log(price) ~ 1 | log(area) + re(district)").fit(sales)
    fit.save(tmp_path / "fit.geovc", data=data)
    place = geovc.load(tmp_path / "fit.geovc").location_value(sales.geometry, {"area": 100})["value"]
    assert np.isclose(place, fit.appraise(sales.assign(area=100))["value"]).mean() > 0.9


def test_an_attribute_of_zones_has_the_error_of_their_means():
    rng = np.random.default_rng(0)
    xy = 1e4 * rng.random((2000, 2))
    zone = KDTree(1e4 * rng.random((50, 2))).query(xy)[1]
    score, others = rng.normal(size=(2, 50))
    y = 0.05 * score[zone] + 0.1 * others[zone] + 0.1 * rng.normal(size=2000)
    sales = gpd.GeoDataFrame({"y": y, "score": score[zone]}, geometry=shapely.points(xy), crs=32610)
    fit = geovc.SplineVC("y ~ 1 | score").fit(sales)
    assert fit.constants.loc["score", "se"] == pytest.approx(0.1 / np.sqrt(50), rel=0.35)
    assert "the zones of score" in fit.summary()
    assert "fresh evidence" in " ".join(geovc.GWR("y ~ 1 | score", bandwidth=100).fit(sales).summary().split())


def test_a_distance_draws_a_caution_and_an_attribute_of_a_dwelling_does_not(sales, town, tmp_path):
    sales["centre"] = sales.distance(town.centre)
    assert "confounding" not in geovc.SplineVC("log(price) ~ log(area) | s(age) + rooms").fit(sales).summary()
    fit = geovc.SplineVC("log(price) ~ log(area) | centre").fit(sales)
    columns = np.column_stack([sales["centre"], np.log(sales["area"]), np.ones(len(sales))])
    naive = np.linalg.lstsq(columns, np.log(sales["price"]), rcond=None)[0][0]
    assert f"Its slope is {naive:.3g} with no control" in " ".join(fit.summary().split())
    fit.report(tmp_path / "report.html")
    assert "centre is an association" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value_at": {"a": "absent.tif"}}, "does not exist"),
        ({"value_at": {"a": __file__}}, "cannot be read as a raster"),
        ({"value_at": {"a": 3}}, "polygons and a column"),
        ({"count_within": {"a": (shapely.Point(0, 0), -1)}}, "above 0"),
        ({"count_within": {"a": (shapely.Point(0, 0), 1)}, "distance_to": {"a": shapely.Point(0, 0)}}, "two ways"),
    ],
)
def test_bad_sources_are_refused_at_once(options, message):
    with pytest.raises(geovc.InputError, match=message):
        geovc.SplineVC("price ~ 1 | a", **options)


NOISE = np.random.default_rng(0).uniform(40, 70, (150, 170)).round(2).astype("float32")


def sampled(path, sales):
    with rasterio.open(path) as file:
        return np.ravel(list(file.sample(sales.to_crs(file.crs).get_coordinates().to_numpy())))


@pytest.mark.parametrize("offset", [0, 50])
def test_a_packed_raster_is_read_in_its_units(sales, offset, tmp_path):
    noise = sampled(write_raster(tmp_path / "plain.tif", sales, NOISE), sales)
    stored = np.round(100 * (NOISE - offset)).astype("int16")
    path = write_raster(tmp_path / "packed.tif", sales, stored)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.01], [offset]
    expected = np.where(sampled(path, sales) == -99, np.nan, noise)  # the code for no data is as it is stored
    np.testing.assert_allclose(columns(sales, value_at={"noise": path})["noise"], expected, rtol=1e-6)
    formula = "log(price) ~ 1 | log(area) + noise"
    sales["price"] *= np.exp(-0.01 * noise)
    found = geovc.GWR(formula, bandwidth=60, value_at={"noise": path}).fit(sales).constants["estimate"]
    given = geovc.GWR(formula, bandwidth=60).fit(sales.assign(noise=expected)).constants["estimate"]
    np.testing.assert_allclose(found, given, rtol=1e-4)
    assert found["noise"] == pytest.approx(-0.01, rel=0.25)


@pytest.mark.parametrize(("name", "first", "second"), [("two.gpkg", "day", "night"), ("two.nc", "Band1", "Band2")])
def test_one_of_several_rasters_in_a_file_is_chosen_by_its_name(sales, name, first, second, tmp_path):
    path = tmp_path / name
    plain = write_raster(tmp_path / "plain.tif", sales, NOISE)
    with rasterio.open(plain) as file:
        grid = {"width": file.width, "height": file.height, "crs": file.crs, "transform": file.transform}
    if path.suffix == ".gpkg":
        for table, values in ((first, NOISE), (second, NOISE - 10)):
            options = {"RASTER_TABLE": table, "APPEND_SUBDATASET": "YES"}
            with rasterio.open(path, "w", "GPKG", count=1, dtype="float32", **grid, **options) as file:
                file.write(values, 1)
    else:
        with rasterio.open(tmp_path / "two.tif", "w", "GTiff", count=2, dtype="float32", **grid) as file:
            file.write(np.stack([NOISE, NOISE - 10]))
        rasterio.shutil.copy(tmp_path / "two.tif", path, driver="netCDF")
    found = columns(sales, value_at={"a": (path, first), **parsing.surfaces([f"b={path}:{second.upper()}"])})
    np.testing.assert_allclose(found[["a", "b"]], sampled(plain, sales)[:, None] - [0, 10], rtol=1e-6)
    with pytest.raises(geovc.InputError, match=f"several rasters.*{first}.*{second}"):
        columns(sales, value_at={"a": path})


def test_a_geopackage_of_rasters_still_gives_a_column_of_its_polygons(sales, town, tmp_path):
    plain = write_raster(tmp_path / "plain.tif", sales, NOISE)
    path = tmp_path / "town.gpkg"
    town.districts.to_file(path)
    for table in ("day", "night"):
        rasterio.shutil.copy(plain, path, driver="GPKG", RASTER_TABLE=table, APPEND_SUBDATASET="YES")
    found = columns(sales, value_at={"zone": (path, "name"), "noise": (path, "night")})
    assert found["zone"].tolist() == sales["district"].tolist()
    np.testing.assert_allclose(found["noise"], sampled(plain, sales))


@pytest.mark.parametrize("west", [0, -180])
@pytest.mark.parametrize("middle", [-122, 0, 180])
def test_a_rasters_longitudes_may_run_from_0_to_360(west, middle, tmp_path):
    """Each cell of a degree holds its own longitude east of Greenwich."""
    values = np.tile((west + np.arange(360, dtype="float32")) % 360, (180, 1))
    with rasterio.open(
        tmp_path / "world.tif", "w", "GTiff", 360, 180, 1, 4326, Affine(1, 0, west, 0, -1, 90), "float32"
    ) as file:
        file.write(values, 1)
    east = middle + np.array([-1.5, -0.5, 0.5, 1.5])
    places = gpd.GeoDataFrame(geometry=shapely.points((east + 180) % 360 - 180, [45, 46, 45, 46]), crs=4326)
    model = geovc.GWR("price ~ 1", value_at={"east": tmp_path / "world.tif"})
    for one in (model, model._for_data(places)):
        np.testing.assert_array_equal(one._completed(places)["east"], np.floor(east) % 360)


def test_a_large_raster_is_read_by_tiles_until_the_fit_is_saved(sales, tmp_path, monkeypatch):
    path = write_raster(tmp_path / "noise.tif", sales, NOISE)
    rows = sales[sales.geometry.x > sales.geometry.x.quantile(0.7)]  # so the part that is kept starts within the file
    formula = "log(price) ~ 1 | log(area) + noise"
    given = rows.assign(noise=sampled(path, rows))
    expected = geovc.GWR(formula, bandwidth=60).fit(given).predict(given)
    shapes = []
    read = sampling.Raster.in_memory
    monkeypatch.setattr(sampling.Raster, "in_memory", lambda raster: shapes.append(raster.shape) or read(raster))
    monkeypatch.setattr(sampling, "_TILE", 32)
    monkeypatch.setattr(variables, "_MOST_KEPT", 1000)
    fit = geovc.GWR(formula, bandwidth=60, value_at={"noise": path}).fit(rows)
    np.testing.assert_allclose(fit.predict(rows), expected, rtol=1e-6)
    assert np.max(shapes) <= 32
    fit.save(tmp_path / "fit.geovc")
    (tmp_path / "noise.tif").unlink()
    np.testing.assert_allclose(geovc.load(tmp_path / "fit.geovc").predict(rows), expected, rtol=1e-6)
    with pytest.raises(geovc.InputError, match="noise.tif cannot be read"):
        fit.predict(rows)
