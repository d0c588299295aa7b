import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import geovc

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")


@pytest.fixture(scope="module")
def raw():
    """The lagoon town as an agent might export it."""
    sales = geovc.datasets.lagoon_town(1500, seed=2).sales
    rng = np.random.default_rng(0)
    degrees = sales.to_crs(4326).get_coordinates()
    columns = {
        "Listing": rng.permutation(1500) + 7000,
        "Sold for": sales["price"].round(),
        "Area": sales["area"].round().mask(rng.random(1500) < 0.2),
        "Age": sales["age"],
        "Age again": sales["age"] + rng.integers(0, 2, 1500),
        "Kind": sales["kind"],
        "Date": sales["date"].dt.strftime("%d/%m/%Y"),
        "Unit": sales["price"].round() / sales["area"].round(),
        "Noise": rng.normal(size=1500),
        "Agent": rng.choice(list("abcd"), 1500),
        "Remarks": [f"A fine home, number {number}" for number in range(1500)],
        "Longtitude": degrees["x"],
        "Lattitude": degrees["y"],
    }
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def model(raw):
    return geovc.suggest(raw, "Sold for")


@pytest.mark.parametrize(
    ("column", "reason"),
    [
        ("Listing", "names the rows"),
        ("Unit", "gives the price away"),
        ("Noise", "says nothing"),
        ("Agent", "says nothing"),
        ("Remarks", "free text"),
        ("Lattitude", "coordinate"),
    ],
)
def test_what_is_left_out_has_its_reason(model, column, reason):
    assert column not in model.formula and reason in model.reasons[column]


def test_area_varies_and_one_twin_stays(model):
    varying, constant = model.formula.split(" ~ ")[1].split(" | ")
    assert varying == "log(Area)"
    assert ("s(Age)" in constant) != ("s(`Age again`)" in constant)
    assert "Kind" in constant and model.time == "Date" and model.missing == "keep"


def test_every_row_is_valued_and_the_reasons_are_saved(model, raw, tmp_path):
    fit = model.fit(raw[:1200])
    misses = np.log(fit.appraise(raw[1200:])["value"] / raw["Sold for"][1200:])
    assert misses.notna().all() and misses.std() < 0.2
    fit.save(tmp_path / "fit.geovc")
    assert "free text" in geovc.load(tmp_path / "fit.geovc").summary() and "optimistic" in fit.summary()


def test_the_order_of_rows_plays_no_part(model, raw):
    assert geovc.suggest(raw.sample(frac=1, random_state=0), "Sold for").formula == model.formula


def test_attributes_that_are_asked_for_are_kept(raw):
    formula = geovc.suggest(raw, "Sold for", ["Area", "Noise"]).formula
    assert "Noise" in formula and "Age" not in formula


def test_a_price_alone_gives_a_map_of_the_level(raw):
    assert geovc.suggest(raw[["Sold for", "Longtitude", "Lattitude"]], "Sold for").formula == "log(`Sold for`) ~ 1"


@pytest.mark.parametrize(
    ("rows", "price", "options", "message"),
    [(20, "Sold for", {}, "needs 30"), (99, "Cost", {}, "Cost"), (99, "Age", {"family": "poisson"}, "write a formula")],
)
def test_what_cannot_be_chosen_is_refused(raw, rows, price, options, message):
    with pytest.raises(geovc.InputError, match=message):
        geovc.suggest(raw[:rows], price, **options)


@pytest.fixture
def plain(sales):
    return sales[["price", "area", "age", "kind", "date", "geometry"]].copy()


def test_a_valid_range_of_the_price_is_used_in_choosing(plain):
    plain.loc[:8, "price"] = 1
    model = geovc.suggest(plain, "price", valid={"price": (1000, None)})
    assert "log(area)" in model.formula and model.valid["price"][0] == 1000


def test_a_valid_range_may_be_for_a_column_that_is_then_left_out(plain):
    plain["rooms"] = np.random.default_rng(1).integers(1, 7, len(plain))
    assert "rooms" not in geovc.suggest(plain, "price", valid={"rooms": (1, 20)}).formula


@pytest.mark.parametrize("attributes", [None, ["area", "age"]])
def test_an_area_with_its_unit_is_the_size(plain, attributes):
    plain["area"] = plain["area"].map("{:.0f} m²".format)
    assert "log(area)" in geovc.suggest(plain, "price", attributes).formula


def test_an_attribute_that_was_asked_for_survives_a_stray_word(plain):
    plain["area"] = plain["area"].astype(object).mask(plain.index == 5, "unknown")
    assert "log(area)" in repr(geovc.suggest(plain, "price", ["area", "age"]).fit(plain))


@pytest.mark.parametrize(("code", "rows"), [(-1, 4), (0, 140)])
def test_an_area_of_minus_one_or_zero_is_named_and_is_a_gap(plain, code, rows):
    plain.loc[: rows - 1, "area"] = code
    assert geovc.check(plain).loc["area", "note"]
    model = geovc.suggest(plain, "price")
    assert "log(area)" in model.formula and model.fit(plain).fitted.notna().all()


def test_a_pool_marked_y_or_blank_is_an_attribute(plain):
    has_pool = np.random.default_rng(1).random(len(plain)) < 0.4
    plain = plain.assign(pool=np.where(has_pool, "Y", None), price=plain["price"] * np.exp(0.25 * has_pool))
    assert "pool" in geovc.suggest(plain, "price").formula


def test_a_date_of_building_is_not_the_time_of_sale_even_as_the_only_date(plain):
    plain["built"] = [f"{2022 - age:.0f}-06-01" for age in plain["age"]]
    assert geovc.suggest(plain.drop(columns=["date", "age"]), "price").time is None


def test_a_band_of_the_price_that_is_written_as_ranges_is_left_out(plain):
    plain["price_band"] = pd.qcut(plain["price"], 8).astype(str)
    assert "price_band" not in geovc.suggest(plain, "price").formula


@pytest.mark.parametrize(("gap", "is_local"), [(0.0, False), (0.5, True)])
def test_the_index_is_local_only_where_prices_move_far_apart(gap, is_local):
    rng = np.random.default_rng(0)
    x, y, share_of_time = rng.random((3, 2500))
    area = rng.lognormal(4.5, 0.3, 2500)
    growth = (0.3 + gap * np.sin(6 * x)) * share_of_time
    columns = {
        "price": 3000 * area * np.exp(growth + 0.3 * y + 0.1 * rng.normal(size=2500)),
        "area": area,
        "date": pd.Timestamp("2015-01-01") + pd.to_timedelta((2000 * share_of_time).round(), "D"),
    }
    sales = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(5e5 + 9000 * x, 5e6 + 9000 * y), crs=32633)
    model = geovc.suggest(sales, "price")
    left, right = model.formula.split("|")
    assert ("s(date)" in left, "s(date)" in right) == (is_local, not is_local)
    assert ("from place to place" in model.reasons["date"]) == is_local


def test_dwellings_that_are_listed_again_at_blurred_places_are_used_once(plain):
    rng = np.random.default_rng(0)
    plain = plain.assign(advert=[f"A{number}" for number in range(len(plain))])
    again = plain[::3].assign(price=lambda rows: rows["price"] * rng.lognormal(0, 0.01, len(rows)))
    listings = pd.concat([plain, again.set_geometry(again.translate(15, 10))], ignore_index=True)
    with pytest.warns(geovc.GeovcWarning, match="houses of one plan"):
        assert geovc.suggest(listings.assign(advert=range(len(listings))), "price").distinct is None
    with pytest.warns(geovc.GeovcWarning, match="most share its advert"):
        model = geovc.suggest(listings, "price")
    with pytest.warns(geovc.GeovcWarning, match=f"Left out {len(again)} rows that list the dwelling of another"):
        assert model.fit(listings).fitted.count() == len(plain)
    with warnings.catch_warnings(action="error", category=geovc.GeovcWarning):
        assert geovc.suggest(plain, "price").distinct is None
        assert geovc.suggest(listings, "price", distinct=None).distinct is None


def test_a_lot_that_only_the_few_houses_have_is_an_attribute():
    sales = geovc.datasets.lagoon_town(1500).sales[["price", "area", "geometry"]]
    is_house = np.arange(1500) % 9 == 0
    lot = np.random.default_rng(0).lognormal(6, 0.6, 1500)
    sales = sales.assign(kind=np.where(is_house, "house", "flat"), lot=np.where(is_house, lot, np.nan))
    sales["price"] *= np.where(is_house, (lot / 400) ** 0.4, 1)
    assert "log(lot)" in geovc.suggest(sales, "price").formula


def test_numbers_with_one_word_after_each_are_numbers_also_in_a_single_new_row(plain):
    plain["age"] = plain["age"].round()
    written = plain.assign(age=plain["age"].map("{:.0f} år".format))
    model = geovc.suggest(written, "price")
    assert model.formula == geovc.suggest(plain, "price").formula and "s(age)" in model.formula
    pd.testing.assert_frame_equal(model.fit(written).predict(written[:1]), model.fit(plain).predict(plain[:1]))
    few = plain.assign(size=[f"{rooms} ROOM" for rooms in np.arange(len(plain)) % 5])
    assert geovc.check(few).loc["size", "read_as"] == "category"


def test_an_empty_column_is_said_to_be_so(plain):
    assert geovc.suggest(plain.assign(days=np.nan), "price").reasons["days"] == "left out: it is empty"


def test_a_stray_cell_in_another_unit_is_not_read_in_that_of_the_rest(plain):
    written = plain.assign(area=plain["area"].map("{:.1f} m²".format))
    written.loc[written.index[3], "area"] = "900 sqft"
    with pytest.warns(geovc.GeovcWarning, match="900 sqft"):
        fit = geovc.GWR("log(price) ~ log(area)", bandwidth=200).fit(written)
    assert fit.coefficients()["Intercept"].isna().tolist() == [row == 3 for row in range(len(plain))]
