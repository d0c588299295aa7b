"""Values and rows that are not what they seem are named, and ordinary data draw nothing."""

import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal.graph import Graph
from market import market
from spatial_models import FORMULA, MODELS, TERM, every_model

import geovc
from geovc.design.schema.plausible import Range

QUICK = {"bandwidth": 100}
no_warning = pytest.mark.filterwarnings("error::geovc.GeovcWarning")


@pytest.mark.parametrize("code", [-9999, -999, 99999, -32768, -888888888, -99, 123456789])
def test_a_code_for_no_data_is_named_with_its_rows(sales, code):
    coded = sales.assign(age=sales["age"].mask(sales.index.isin([3, 5, 8]), code))
    message = rf"age is {code} in 3 rows \(3, 5, 8\)"
    with pytest.warns(geovc.GeovcWarning, match=message):
        fit = geovc.GWR(FORMULA, **QUICK).fit(coded)
    for either in (fit, geovc.GWR(FORMULA, **QUICK).fit(sales)):
        with pytest.warns(geovc.GeovcWarning, match=message):
            either.predict(coded[:10])


@pytest.mark.parametrize(
    ("model", "column"),
    [
        (lambda graph: geovc.GWR(FORMULA, **QUICK), "area"),
        (lambda graph: geovc.GWR("price ~ area", **QUICK), "price"),
        (lambda graph: geovc.SplineVC("price ~ area | s(age)", errors="classical"), "age"),
        (lambda graph: geovc.SplineVC("price ~ area", errors="classical", sample_weight="rooms"), "rooms"),
        (lambda graph: geovc.SpatialRegression("price ~ area + age", graph), "age"),
        (lambda graph: geovc.FunctionalRegression("price ~ area", curve=["age", "rooms", "garage"]), "rooms"),
    ],
)
def test_codes_are_found_wherever_a_column_is_read(sales, model, column):
    sales[column] = sales[column].astype(float).mask(sales.index == 4, 99999999)
    with pytest.warns(geovc.GeovcWarning, match=r"is 99999999 in 1 row \(4\)"):
        model(Graph.build_knn(sales, 5)).fit(sales)


@every_model
def test_the_float_limits_are_missing(model, sales):
    coded = sales.assign(age=np.r_[-3.4e38, np.finfo("float32").max, -1.797e308, sales["age"][3:]])
    with pytest.warns(geovc.GeovcWarning, match=r"Left out 3 rows.*age \(3\)"):
        fit = model(FORMULA).fit(coded)
    np.testing.assert_allclose(fit.fitted[3:], model(FORMULA).fit(sales[3:]).fitted)
    with pytest.warns(geovc.GeovcWarning, match="No result for 3 rows"):
        assert fit.predict(coded[:5])["prediction"].isna().sum() == 3


@pytest.mark.parametrize("seed", range(5))
def test_ordinary_skewed_columns_have_no_far_values(seed):
    rng = np.random.default_rng(seed)
    for n in (30, 300, 20_000):
        zeros = rng.random(n) < 0.95
        columns = [rng.lognormal(8, 2, n), rng.pareto(1.5, n), rng.standard_t(2, n), rng.poisson(0.3, n)]
        columns += [rng.integers(0, 100, n), rng.lognormal(5, 1, n) * ~zeros, 1.0 * zeros, rng.poisson(3, n)]
        columns += [np.where(zeros, 0, rng.integers(1950, 2015, n)), rng.integers(-20, 30, n)]
        for column in (np.round(column, 2) for column in columns):
            assert not Range.of(column).fenced(column, is_logged=False).is_far(column).any()


@no_warning
@pytest.mark.parametrize("name", ["spline", "gwr", "stvcr"])
def test_the_lagoon_town_draws_no_warning(name, sales, land, tmp_path):
    sales.to_wkt().assign(date=sales["date"].astype(str)).to_csv(tmp_path / "sales.csv", index=False)
    table = geovc.read(tmp_path / "sales.csv", crs=sales.crs)
    assert MODELS[name](FORMULA, land).fit(table).predict(table).notna().all(axis=None)


@no_warning
@pytest.mark.parametrize(
    ("file", "x", "y", "crs", "formula"),
    [
        ("king_county/kc_house_data.csv", "long", "lat", 4326, "price ~ 1 | sqft_lot + bedrooms + yr_renovated + view"),
        ("lucas/sales.csv", "long", "lat", 2834, "price ~ 1 | lotsize + frontage + depth + garagesqft + C(garage)"),
    ],
)
def test_real_sales_draw_no_warning(public, file, x, y, crs, formula):
    table = geovc.read(public / file, x, y, crs)
    table = table.query("bedrooms != 33") if "bedrooms" in table else table
    assert geovc.GWR(formula, bandwidth=30).fit(table).fitted.notna().all()


def test_rows_repeated_by_a_join_are_counted(sales):
    joined = pd.concat([sales, *[sales[:1]] * 40], ignore_index=True)
    with pytest.warns(geovc.GeovcWarning, match=r"40 rows \(700, .*join"):
        geovc.GWR(FORMULA, **QUICK).fit(joined)
    owners = joined.assign(parcel_id=np.r_[:700, [0] * 40], owner=np.arange(740))
    with pytest.warns(geovc.GeovcWarning, match="40 rows"):
        geovc.SpatialRegression("price ~ area", Graph.build_knn(owners, 45, coplanar="jitter")).fit(owners)


@no_warning
def test_identical_flats_with_their_own_ids_are_no_repeats(sales):
    flats = pd.concat([sales, *[sales[:1]] * 5], ignore_index=True).assign(flat=np.arange(705))
    assert geovc.GWR(FORMULA, **QUICK).fit(flats).fitted.notna().all()


@every_model
def test_any_number_of_rows_at_the_origin_are_left_out(model, sales, land):
    lost = sales.to_crs(4326)
    lost.loc[:399, "geometry"] = shapely.Point(0, 0)
    with pytest.warns(geovc.GeovcWarning) as caught:
        fit = model(FORMULA).fit(lost)
    assert "400 rows" in str(caught[0].message) and "(0, 0)" in str(caught[0].message)
    np.testing.assert_allclose(fit.coefficients()[TERM][400:], model(FORMULA).fit(lost[400:]).coefficients()[TERM])


@no_warning
def test_a_grid_may_start_at_the_origin():
    rows = (
        market(n=400)
        .set_geometry(shapely.points(np.mgrid[:20, :20].reshape(2, -1).T))
        .set_crs(None, allow_override=True)
    )
    assert geovc.GWR("price ~ area", **QUICK).fit(rows).fitted.notna().all()


def test_rs_na_among_categories_is_counted(sales):
    with pytest.warns(geovc.GeovcWarning, match=r"C\(kind\) is 'NA' in 12 rows"):
        geovc.GWR(FORMULA, **QUICK).fit(sales.assign(kind=sales["kind"].mask(sales.index < 12, "NA")))


@pytest.mark.parametrize("layout", ["%y%m%d", "%Y%m%d", "%d%m%Y", "%m%d%y"])
def test_dates_as_digits_are_dates_to_stvcr(sales, layout):
    sales["date"] = pd.Timestamp("1995-01-01") + pd.to_timedelta(np.arange(700) * 3, "D")
    model, digits = MODELS["stvcr"](FORMULA), sales.assign(date=sales["date"].dt.strftime(layout).astype(int))
    fit, plain = model.fit(digits), model.fit(sales)
    assert list(fit.times) == list(plain.times)
    np.testing.assert_allclose(fit.predict(digits[:2]), plain.predict(sales[:2]))
    with pytest.raises(geovc.InputError, match="951399"):
        model.fit(digits.assign(date=digits["date"].mask(digits.index == 5, 951399)))
    with pytest.warns(geovc.GeovcWarning, match="date looks like dates"):
        geovc.GWR("price ~ area | date", **QUICK).fit(digits)


def test_excel_serials_are_named(sales):
    with pytest.warns(geovc.GeovcWarning, match="'date' may hold Excel's numbers for the dates from 2020-01-01"):
        MODELS["stvcr"](FORMULA).fit(sales.assign(date=43831 + np.arange(700)))


@pytest.mark.parametrize("words", [("Y", "N"), ("yes", "No"), ("TRUE", "FALSE")])
def test_a_response_of_yes_and_no(sales, words):
    model = geovc.GWR("garage ~ age", family="binomial", bandwidth=300)
    answers = sales.assign(garage=np.where(sales["garage"], *words))
    np.testing.assert_allclose(model.fit(answers).fitted, model.fit(sales).fitted)


def test_arrow_columns(sales):
    pytest.importorskip("pyarrow")
    arrow = sales.assign(**pd.DataFrame(sales.drop(columns="geometry")).convert_dtypes(dtype_backend="pyarrow"))
    for model in (MODELS["gwr"](FORMULA), MODELS["stvcr"](FORMULA)):
        np.testing.assert_allclose(model.fit(arrow).predict(arrow), model.fit(sales).predict(sales))


@pytest.mark.parametrize("name", ["Undefined Cartesian SRS", "Undefined Cartesian SRS with unknown unit"])
def test_an_undefined_crs_is_none(town, name, tmp_path):
    undefined = f'LOCAL_CS["{name}",UNIT["Meter",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
    town.land.set_crs(undefined, allow_override=True).to_file(tmp_path / "land.gpkg")
    fit = geovc.GWR(FORMULA, tmp_path / "land.gpkg", **QUICK).fit(town.sales)
    np.testing.assert_allclose(fit.fitted, geovc.GWR(FORMULA, town.land, **QUICK).fit(town.sales).fitted)


@pytest.mark.parametrize("snap", [0, None])
def test_water_as_the_domain_is_named(town, snap):
    water = town.land.envelope.buffer(500).difference(town.land.union_all())
    with pytest.raises(geovc.InputError, match="domain (is probably )?the water"):
        geovc.GWR(FORMULA, geovc.Domain(water, snap=snap)).fit(town.sales)
