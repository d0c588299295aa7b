"""Shadow prices against their textbook formulas."""

import numpy as np
import pytest
import rasterio
import shapely
from spatial_models import FORMULA, every_model

import geovc


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("price ~ area | rooms", lambda b, c, d, fitted: b["area"]),
        ("log(price) ~ area | rooms", lambda b, c, d, fitted: b["area"] * np.exp(fitted)),
        ("log(price) ~ log(area)", lambda b, c, d, fitted: b["log(area)"] * np.exp(fitted) / d["area"]),
        ("log(price / area) ~ log(area)", lambda b, c, d, fitted: (1 + b["log(area)"]) * np.exp(fitted)),
        ("I(price / 1000) ~ scale(area)", lambda b, c, d, fitted: 1000 * b["scale(area)"] / d["area"].std()),
        (
            "price ~ area | I(area**2) + area:age",
            lambda b, c, d, fitted: b["area"] + 2 * c.iloc[0] * d["area"] + c.iloc[1] * d["age"],
        ),
    ],
)
def test_each_functional_form(sales, formula, expected):
    fit = geovc.GWR(formula, bandwidth=100).fit(sales)
    found, price = fit.shadow_price("area"), fit.appraise(sales)["value"]
    np.testing.assert_allclose(
        found["shadow_price"], expected(fit.coefficients(), fit.constants["estimate"], sales, fit.fitted), rtol=1e-6
    )
    np.testing.assert_allclose(found["elasticity"], found["shadow_price"] * sales["area"] / price, rtol=1e-5)
    assert np.median(np.abs(price / sales["price"] - 1)) < 0.15


def test_a_dummy_or_a_category_is_a_step(sales):
    fit = geovc.GWR("log(price) ~ log(area) | garage + kind + C(rooms)", bandwidth=100).fit(sales)
    step = np.expm1(fit.constants["estimate"])
    without = fit.appraise(sales.assign(garage=0))["value"]
    np.testing.assert_allclose(fit.shadow_price("garage")["shadow_price"], without * step["garage"])
    np.testing.assert_allclose(fit.shadow_price("kind")["elasticity"], step["kind[T.house]"])
    np.testing.assert_allclose(fit.shadow_price("rooms", level=3)["elasticity"], step["C(rooms)[T.3]"])
    with pytest.raises(geovc.InputError, match="with level: 2, 3"):
        fit.shadow_price("rooms")


@pytest.mark.slow
def test_errors_match_the_spread_over_repeated_samples(town, land):
    rng, sales = np.random.default_rng(0), town.sales.iloc[:200]
    zone, model = (
        shapely.box(304_000, 4_490_000, 311_000, 4_497_000),
        geovc.GWR("log(y) ~ log(area) | age", land, bandwidth=90),
    )
    draws = []
    for _ in range(120):
        fit = model.fit(
            sales.assign(y=sales["area"] ** 0.6 * np.exp(8 - 0.01 * sales["age"] + rng.normal(0, 0.1, 200)))
        )
        draws.append(
            [fit.shadow_price(name, at).iloc[0, :2].astype(float) for name in ("area", "age") for at in (None, zone)]
        )
    values, errors = np.moveaxis(draws, 2, 0)
    np.testing.assert_allclose(errors.mean(axis=0), values.std(axis=0), rtol=0.2)


@every_model
def test_sales_zones_points_and_rasters_agree(model, town, land, tmp_path):
    fit, dwelling = model(FORMULA, land).fit(town.sales), {"area": 80, "kind": "flat"}
    each, by_zone = (
        fit.shadow_price("area"),
        fit.shadow_price("area", at=town.districts).set_axis(town.districts["name"]),
    )
    means = each["shadow_price"].groupby(town.sales["district"]).mean()
    np.testing.assert_allclose(by_zone["shadow_price"][means.index], means, rtol=1e-6)
    assert np.median(np.abs(each["elasticity"] - town.sales["elasticity"])) < 0.08
    np.testing.assert_allclose(
        fit.shadow_price("area", town.sales.iloc[:20]).iloc[:, :3], each.iloc[:20, :3], rtol=1e-6
    )
    fit.shadow_price_raster(tmp_path / "area.tif", "area", dwelling, 500, max_distance=150)
    with rasterio.open(tmp_path / "area.tif") as raster:
        assert "area=80" in raster.tags()["REFERENCE_DWELLING"]
        rows, columns = np.nonzero(np.isfinite(raster.read(1)))
        cells, centres = raster.read()[:, rows, columns].T, shapely.points(*raster.xy(rows, columns))
    np.testing.assert_allclose(cells, fit.shadow_price("area", centres, reference=dwelling).iloc[:, :3], rtol=1e-5)
    assert len(cells) > 50 and shapely.distance(centres, town.sales.union_all()).max() <= 150
    legend = fit.plot_shadow_price("area", town.districts, scheme="Fisher_Jenks", currency="€").get_legend()
    assert legend.get_title().get_text() == "€ per unit of area"


def test_a_b_spline_is_priced_up_to_its_ends(sales):
    fit = geovc.GWR("y ~ 1 | bs(rooms, df=3)", bandwidth=np.inf).fit(sales.assign(y=sales["rooms"] ** 2))
    rooms = sales["rooms"].clip(upper=sales["rooms"].max() - 1)  # the largest dwellings are priced by their last room
    np.testing.assert_allclose(fit.shadow_price("rooms")["shadow_price"], 2 * rooms + 1)
    halves = geovc.GWR("y ~ 1 | bs(rooms, df=3)", bandwidth=np.inf).fit(sales.eval("rooms = rooms / 2\ny = rooms**2"))
    np.testing.assert_allclose(halves.shadow_price("rooms")["shadow_price"], sales["rooms"], rtol=1e-3)


def test_a_threshold_is_priced_as_one_more_unit(sales):
    fit = geovc.GWR("price ~ area | I(rooms > 3) + sqrt(age)", bandwidth=100).fit(sales.assign(age=sales["age"] // 9))
    step, root = fit.constants["estimate"]
    np.testing.assert_allclose(fit.shadow_price("rooms")["shadow_price"], step * (sales["rooms"] == 3), atol=1e-6)
    np.testing.assert_allclose(fit.shadow_price("age")["shadow_price"][sales["age"] < 9], root)


def test_a_category_steps_from_the_base_that_the_formula_names(sales):
    fit = geovc.GWR("price ~ area | C(kind, Treatment('house'))", bandwidth=100).fit(sales)
    np.testing.assert_allclose(fit.shadow_price("kind")["shadow_price"], fit.constants["estimate"].iloc[0])


def test_parcels_are_priced_as_the_dwellings_that_they_describe(sales):
    fit, new = geovc.GWR(FORMULA, bandwidth=100).fit(sales.iloc[:600]), sales.iloc[600:]
    parcels = new.set_geometry(new.buffer(5)).rename(columns={"area": "AREA"})
    np.testing.assert_allclose(
        fit.shadow_price("area", parcels)["shadow_price"], fit.shadow_price("area", new)["shadow_price"], rtol=1e-6
    )


@every_model
@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
def test_one_more_of_a_whole_number_is_what_appraise_says(model, sales):
    fit = model("log(price) ~ log(area) | log(rooms) + s(age) + garage").fit(sales[:400])
    new = sales[400:440]
    value = fit.appraise(new)["value"]
    for name in ("rooms", "age"):
        change = fit.appraise(new.assign(**{name: new[name] + 1}))["value"] - value
        np.testing.assert_allclose(fit.shadow_price(name, new)["shadow_price"], change, rtol=1e-6)
    change = fit.appraise(new.assign(area=new["area"] + 1))["value"] - value
    np.testing.assert_allclose(fit.shadow_price("area", new)["shadow_price"], change, rtol=0.02)


def test_one_more_crosses_the_step_of_a_curve(sales):
    age = (sales["age"] + np.random.default_rng(0).random(len(sales))).mask(sales.index < 150, 0)
    sales = sales.assign(age=age, price=sales["price"] * np.exp(0.2 * (age == 0)))
    fit = geovc.SplineVC("log(price) ~ 1 | log(area) + s(age)").fit(sales)
    change = fit.appraise(sales[:20].assign(age=1))["value"] - fit.appraise(sales[:20])["value"]
    assert (change < -0.03 * sales["price"][:20]).all()
    np.testing.assert_allclose(fit.shadow_price("age")["shadow_price"][:20], change)


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
def test_a_distance_of_zero_has_a_shadow_price(sales):
    sales["shore"] = np.r_[0, 1e-10, 1e-12, np.random.default_rng(0).uniform(0, 10_000, len(sales) - 3)]
    sales["price"] *= (1 + sales["shore"]) ** -0.05
    fit = geovc.SplineVC("log(price) ~ 1 | log(area) + age + log1p(shore)").fit(sales)
    table = fit.shadow_price("shore")[:3]
    assert (table["shadow_price"] < -2 * table["shadow_price_se"]).all()
    slope = fit.constants.loc["log1p(shore)", "estimate"]
    np.testing.assert_allclose(table["shadow_price"], slope * fit.appraise(sales[:3])["value"], rtol=1e-3)
