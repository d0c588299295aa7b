"""A roll against appraisals, planted faults and planted changes."""

import sqlite3

import numpy as np
import pandas as pd
import pytest
import shapely
from spatial_models import FORMULA as PLAIN
from spatial_models import every_model, with_time

import geovc
from geovc.valuation.roll import blocks

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
FORMULA = "log(price) ~ log(area) | age + kind + s(date)"
PARTS = ["change_market", "change_place", "change_attributes", "change_model"]
DATE = "2023-06-30"


@pytest.fixture(scope="module")
def sold(town):
    return town.sales.assign(pin=[f"S{number}" for number in range(len(town.sales))]).drop(
        columns="id", errors="ignore"
    )


@pytest.fixture(scope="module")
def fit(sold, land):
    return geovc.SplineVC(FORMULA, land).fit(sold)


@pytest.fixture
def parcels():
    parcels = geovc.datasets.lagoon_town(300, seed=5).sales[["area", "age", "rooms", "kind", "geometry"]]
    return parcels.assign(pin=[f"P{number}" for number in range(300)]).set_axis(np.arange(300)[::-1] + 1000)


def refit(sold, land, change, formula=FORMULA):
    return geovc.SplineVC(formula, land).fit(sold.assign(price=sold["price"] * np.exp(change)))


@every_model
def test_every_parcel_has_its_appraisal_rounded(model, sold, land, parcels):
    fit = model(with_time(model, PLAIN), land).fit(sold)
    parcels = parcels.set_geometry(parcels.buffer(2))
    roll = fit.roll(parcels, time=DATE, previous=fit, previous_time="2022-06-30")
    assert (
        roll.index.equals(parcels.index)
        and roll.geometry.equals(parcels.geometry)
        and roll["pin"].equals(parcels["pin"])
    )
    columns = ["value", "value_lower", "value_upper"]
    np.testing.assert_allclose(roll[columns], fit.appraise(parcels, time=DATE)[columns], rtol=6e-4)
    np.testing.assert_allclose(roll["previous_value"], fit.appraise(parcels, time="2022-06-30")["value"], rtol=6e-4)
    assert (roll["value"].dropna() % 10 == 0).all() and sorted(roll["priority"]) == list(range(1, 301))
    np.testing.assert_allclose(roll[PARTS].sum(axis=1, skipna=False), roll["change"], atol=1e-6)
    assert not roll["change_model"].any()


FAULTS = {
    "its area is blank": ("area", None),
    "its area cannot be read": ("area", "ask"),
    "its area is implausible": ("area", 0),
    "its kind is one that no sale had": ("kind", "castle"),
    "it has no place": ("geometry", None),
    "its place is off the land": ("geometry", shapely.Point(0.1e6, 4e6)),
}


@pytest.mark.parametrize("missing", ["drop", "keep"])
def test_a_bad_row_says_why_and_stops_nothing(sold, land, parcels, missing):
    fit = geovc.SplineVC(FORMULA, land, missing=missing).fit(sold)
    clean = parcels.head(12)
    spoilt = clean.astype({"area": object, "kind": object})
    for label, (column, cell) in zip(clean.index, FAULTS.values(), strict=False):
        spoilt.loc[label, column] = cell
    roll = fit.roll(spoilt)
    for (_, parcel), (reason, (column, _)) in zip(roll.iterrows(), FAULTS.items(), strict=False):
        is_filled = missing == "keep" and column != "geometry"
        assert reason in parcel["review"] and np.isfinite(parcel["value"]) == is_filled
        assert ("cannot be valued" in parcel["review"]) != is_filled
    assert roll["value"][6:].equals(fit.roll(clean)["value"][6:])
    assert roll["priority"][roll["value"].isna()].max() == roll["value"].isna().sum()


def test_blocks_change_nothing_even_if_one_is_all_bad(fit, parcels, monkeypatch):
    parcels.loc[parcels.index[:60], "area"] = np.nan
    whole = fit.roll(parcels)
    monkeypatch.setattr(blocks, "_BLOCK", 50)
    in_blocks = fit.roll(parcels)
    pd.testing.assert_frame_equal(in_blocks[50:], whole[50:])
    assert in_blocks["review"][:50].str.contains("area").all()


def test_a_lacking_column_is_refused_and_one_spelt_otherwise_is_named(fit, parcels):
    with pytest.raises(geovc.InputError, match="no column 'age'"):
        fit.roll(parcels.drop(columns="age"))
    with pytest.warns(geovc.GeovcWarning, match="their a_g_e stands for it"):
        assert fit.roll(parcels.rename(columns={"age": "a_g_e"}))["value"].equals(fit.roll(parcels)["value"])


def test_doubts_are_named_and_come_first(sold, parcels):
    east = sold.geometry.x > sold.geometry.x.quantile(0.7)
    sales = sold[~east].assign(kind=lambda rows: np.where(np.arange(len(rows)) < 3, "mill", rows["kind"]))
    fit = geovc.SplineVC(FORMULA).fit(sales)
    far = parcels.geometry.x.idxmax()
    large, rare, moved = parcels.index[parcels.geometry.x < sales.geometry.x.median()][:3]
    parcels.loc[large, "area"] = 3 * sales["area"].max()
    parcels.loc[rare, "kind"] = "mill"
    parcels["last_year"] = 0.8 * fit.roll(parcels)["value"]
    parcels.loc[moved, "last_year"] *= 0.5
    roll = fit.roll(parcels, previous="last_year")
    assert "far from any sale" in roll["review"][far] and "area is beyond that of any sale" in roll["review"][large]
    assert "few sales had its kind" in roll["review"][rare]
    assert roll.index[roll["review"].str.contains("far above its previous value")].tolist() == [moved]
    assert roll["priority"][moved] <= 30 and (roll["review"] == "").mean() > 0.5
    assert roll["priority"][roll["review"] != ""].median() < roll["priority"][roll["review"] == ""].quantile(0.1)
    np.testing.assert_allclose((roll["change_market"] / roll["previous_value"]).drop(moved), 0.25, atol=0.002)


@pytest.mark.parametrize("ids", ["shared", "none", "row numbers"])
def test_a_parcel_far_from_its_own_sale_is_found(sold, land, ids):
    sales = sold.assign(pin=np.arange(len(sold))) if ids == "row numbers" else sold.copy()
    sales.loc[sales.index[10], "price"] *= 2
    fit = geovc.SplineVC(FORMULA, land).fit(sales)
    parcels = sales.drop(columns=["price", "date"]).sample(frac=1, random_state=0)
    if ids == "none":
        parcels = parcels.drop(columns="pin")
    elif ids == "row numbers":
        parcels["pin"] = np.arange(len(parcels))
    roll = fit.roll(parcels)
    assert "far below its own recent sale" in roll["review"][sales.index[10]] and roll["priority"][sales.index[10]] == 1
    assert roll["review"].str.contains("own recent sale").mean() < 0.05


@pytest.mark.parametrize("cause", ["market", "place", "attributes", "model"])
def test_a_planted_change_goes_to_its_own_part(fit, sold, land, parcels, cause):
    def east(rows):
        return (rows.geometry.x - sold.geometry.x.mean()) / sold.geometry.x.std()

    planted = {
        "market": lambda rows: np.full(len(rows), 0.2),
        "place": lambda rows: 0.1 * east(rows),
        "attributes": lambda rows: 0.005 * (rows["age"] - sold["age"].quantile(0.5, "lower")),
        "model": lambda rows: 0.1 * (rows["extra"] - 0),
    }[cause]
    rng = np.random.default_rng(0)
    sold, parcels = (rows.assign(extra=rng.integers(-1, 2, len(rows))) for rows in (sold, parcels))
    later = refit(sold, land, planted(sold), FORMULA + " + extra" * (cause == "model"))
    roll = later.roll(parcels, previous=fit)
    assert (roll[PARTS].sum(axis=1) == roll["change"]).all() and roll["change"].equals(
        roll["value"] - roll["previous_value"]
    )
    shares = roll[PARTS].div((roll["value"] + roll["previous_value"]) / 2, axis=0)
    shares[f"change_{cause}"] -= planted(parcels)
    assert (shares.abs().mean() < 0.01).all()


def test_saved_fits_give_the_same_roll(fit, sold, land, parcels, tmp_path):
    later = refit(sold.to_crs(4326), land, 0.1, "log(price / area) ~ 1 | log(area) + rooms + s(date)")
    fit.save(tmp_path / "old.geovc", data=False)
    later.save(tmp_path / "new.geovc")
    found = geovc.load(tmp_path / "new.geovc").roll(parcels, previous=tmp_path / "old.geovc")
    columns = ["value", "previous_value", *PARTS]
    np.testing.assert_allclose(found[columns], later.roll(parcels, previous=fit)[columns], atol=1500)
    assert geovc.load(tmp_path / "old.geovc").roll(parcels)["value"].notna().all()


def test_equalising_takes_the_bias_out_of_new_sales():
    sales = geovc.datasets.lagoon_town(4000, seed=2).sales
    fit = geovc.SplineVC("log(price) ~ 1 | age + kind").fit(sales[:2000])  # without the area, values are compressed
    new = sales[2000:]
    plain = fit.roll(new)
    with pytest.warns(geovc.GeovcWarning, match="and COD from"):
        equalised = fit.roll(new, equalise=True)
    before, after = (geovc.ratio_study(roll["value"], new["price"]).iloc[0] for roll in (plain, equalised))
    assert before["prb"] < -0.1 and abs(after["prb"]) < 0.04 and after["cod"] > before["cod"]
    assert equalised["value"].to_numpy()[np.argsort(fit.appraise(new)["value"])].tolist() == sorted(equalised["value"])
    assert equalised["value"].between(equalised["value_lower"], equalised["value_upper"]).all()


def test_the_folder_has_a_workbook_styles_and_a_report(fit, sold, town, parcels, tmp_path):
    unsold = parcels.assign(area=2 * parcels["area"])
    parcels = pd.concat([sold.drop(columns=["price", "date"]), unsold], ignore_index=True)
    parcels["side"] = np.where(parcels.geometry.x > sold.geometry.x.median(), "=east", "<b>west")
    fit.roll_to_folder(parcels, tmp_path, previous=fit, previous_time="2022-06-30", by="side", zones=town.districts)
    sheets = pd.read_excel(tmp_path / "roll.xlsx", None, engine="openpyxl")
    assert list(sheets) == ["Values", "Review", "Ratio study", "Sold and unsold", "Districts", "Settings"]
    assert (
        sheets["Values"]["pin"].tolist() == parcels["pin"].tolist()
        and sheets["Review"]["priority"].is_monotonic_increasing
    )
    by_side = sheets["Ratio study"].query("study == 'side'").set_index("group")
    assert (by_side["sales"] + by_side["trimmed"]).to_dict() == parcels["side"][: len(sold)].value_counts().to_dict()
    difference = sheets["Sold and unsold"].set_index("attribute")["difference"]
    assert difference["area"] < -1 and abs(difference["age"]) < 0.25
    assert sheets["Districts"]["sales"].sum() == len(sold)
    with sqlite3.connect(tmp_path / "roll.gpkg") as layers:
        assert layers.execute("SELECT styleName FROM layer_styles").fetchall() == [
            ("value",),
            ("change",),
            ("priority",),
        ]
    page = (tmp_path / "report.html").read_text("utf-8")
    first_box = page[page.index('class="headlines"') :].split("</ul>")[0]
    assert "standards (IAAO)" in first_box and "most of all in area" in first_box and "<b>" not in page


@pytest.mark.parametrize("other", ["log(price) ~ log(area) | age + s(date)", FORMULA + " + garage + balcony"])
def test_another_formula_on_the_same_sales_is_no_change_of_the_market(fit, sold, land, other):
    roll = geovc.SplineVC(other, land).fit(sold).roll(sold, previous=fit)
    assert abs((roll["change_market"] / roll["previous_value"]).mean()) < 0.015


def test_a_roll_that_cannot_be_valued_still_comes_out(fit, parcels, tmp_path):
    assert "area" in fit.roll(parcels.head(1).assign(area=np.nan))["review"].iloc[0]
    fit.roll_to_folder(parcels.assign(kind="barn"), tmp_path, previous=fit)
    summary = (tmp_path / "summary.txt").read_text("utf-8")
    assert "No parcel can be valued" in summary and "most of all in kind: barn" in summary


def test_doubts_about_the_whole_roll_are_warned_of(fit, parcels):
    with pytest.warns(geovc.GeovcWarning) as heard:
        fit.roll(parcels.assign(pin="one", per_metre=2000.0), previous="per_metre")
    said = " ".join(str(warning.message) for warning in heard)
    assert "blank or repeated for 299" in said and "same kind of price" in said


def test_a_value_below_zero_is_reviewed_and_its_change_is_not_the_markets(fit, sold, parcels):
    linear = geovc.SplineVC("price ~ 1 | area + age + s(date)").fit(sold)
    roll = linear.roll(parcels.assign(area=5.0, age=400), previous=fit)
    assert roll["review"].str.contains("not above zero").all() and roll["change_model"].equals(roll["change"])


def test_ratio_studies_go_by_any_column(sold, land, tmp_path):
    sales = sold.assign(district=np.where(sold["age"] > 30, "old", None))
    geovc.SplineVC(FORMULA, land).fit(sales).roll_to_folder(sales, tmp_path, by=["district", "date", "area"])
    groups = pd.read_excel(tmp_path / "roll.xlsx", "Ratio study", engine="openpyxl").groupby("study")["group"].agg(list)
    assert groups["district"] == ["old", "(blank)"] and groups["date"] == ["2022", "2023"] and len(groups["area"]) == 5
