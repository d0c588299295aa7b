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
