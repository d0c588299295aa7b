"""Ratio studies against published figures, another program, and the coverage of their intervals."""

import numpy as np
import pandas as pd
import pytest

import geovc

STATISTICS = ["median_ratio", "cod", "prd", "prb"]


def sales(seed, n):
    rng = np.random.default_rng(seed)
    worth = np.exp(12 + 0.5 * rng.normal(size=n))
    value = 2 * worth**0.94 * np.exp(0.1 * rng.standard_t(6, n))
    return value, worth * np.exp(0.08 * rng.normal(size=n))


def test_the_statistics_equal_assesspys():
    """assesspy 2.0.2's cod, prd and prb gave these figures for the same seeded sales."""
    table = geovc.ratio_study(*sales(0, 500), trim=None)
    assert table[STATISTICS[1:]].iloc[0].tolist() == pytest.approx([11.263883927, 1.017259554, -0.021245096], abs=1e-8)


def test_lucas_countys_assessor(public):
    rows = pd.read_csv(public / "lucas" / "sales.csv")
    found = geovc.ratio_study(rows["avalue"], rows["price"], trim=None).iloc[0]
    assert [round(found["median_ratio"], 3), round(found["cod"], 2), round(found["prd"], 3)] == [0.928, 15.99, 1.008]
    assert found["outside_iaao"] == "cod"


def test_vertical_equity_equals_the_published_figures(public):
    example = pd.read_csv(public / "iaao" / "example.csv")
    found = geovc.ratio_study(example["value"], example["price"], trim=None).iloc[0]
    assert found[["vei", "cod", "prd", "prb"]].tolist() == pytest.approx([48.53, 24.65, 0.993, 0.1871], rel=4e-4)
    lucas = pd.read_csv(public / "lucas" / "sales.csv")
    found = geovc.ratio_study(lucas["avalue"], lucas["price"], trim=None).iloc[0]
    assert found["vei"] == pytest.approx(5.01, abs=0.005) and found["mki"] == pytest.approx(0.9959, abs=5e-5)


def test_values_in_proportion_to_prices_are_equitable_and_compressed_ones_are_not():
    price = np.geomspace(1e5, 1e6, 600)
    even, compressed = (geovc.ratio_study(price**power, price).iloc[0] for power in (1, 0.8))
    assert even[["vei", "mki"]].tolist() == pytest.approx([0, 1])
    assert compressed["vei"] == pytest.approx(100 * (10 ** (-0.2 * 0.45) - 10 ** (0.2 * 0.45)), rel=0.01)
    assert compressed["mki"] < 0.85


def test_the_intervals_cover():
    truth = geovc.ratio_study(*sales(0, 400_000), trim=None).iloc[0]
    table = geovc.ratio_study(*sales(1, 90_000), by=np.arange(90_000) % 300, trim=None)
    for name in (*STATISTICS, "mki"):
        assert 0.91 < ((table[f"{name}_lower"] < truth[name]) & (truth[name] < table[f"{name}_upper"])).mean() < 0.99


def test_vertical_equity_fails_only_beyond_chance():
    rng = np.random.default_rng(0)
    worth = np.exp(12 + 0.4 * rng.normal(size=12_000))
    price = worth * np.exp(0.1 * rng.normal(size=len(worth)))
    even = worth * np.exp(0.1 * rng.normal(size=len(worth)))
    zone = np.arange(len(worth)) % 400
    of_even = geovc.ratio_study(even, price, by=zone)
    assert (of_even["prb"].abs() > 0.05).mean() > 0.2  # which the point estimates would fail
    of_compressed = geovc.ratio_study(even**0.6, price, by=zone % 40)
    for name in ("prb", "vei", "mki"):
        assert of_even["outside_iaao"].str.contains(name).mean() < 0.04
        assert of_compressed["outside_iaao"].str.contains(name).all()


def test_nominal_sales_are_named_and_trimmed_even_if_they_are_most():
    value, price = sales(0, 300)
    real = geovc.ratio_study(value[200:], price[200:]).iloc[0]
    price[:200] = np.resize([1, 10, 100], 200)
    with pytest.warns(geovc.GeovcWarning, match=r"200 sales at nominal prices, of 100 or less \(0, 1, 2"):
        found = geovc.ratio_study(value, price).iloc[0]
    assert found["cod"] == real["cod"] and found["trimmed"] == 200 + real["trimmed"]
    with pytest.warns(geovc.GeovcWarning, match="leave them out"):
        assert geovc.ratio_study(value, price, trim=None)["sales"].iloc[0] == 300


def test_prices_are_adjusted_to_the_date_of_valuation(town):
    years = (town.sales["date"] - town.sales["date"].min()).dt.days / 365
    sales = town.sales.assign(price=town.sales["price"] * np.exp(years), unused=years > 1)
    fit = geovc.SplineVC("log(price) ~ 1 | log(area) + s(date)").fit(sales)
    last = sales["date"].max()
    at_own_dates, adjusted = (fit.ratio_study("unused", time=time) for time in (None, last))
    np.testing.assert_allclose(adjusted[["median_ratio", "cod"]], at_own_dates[["median_ratio", "cod"]])
    growth = fit.appraise(sales, time=last)["value"] / fit.appraise(sales)["value"]
    held_out = np.exp(np.log(sales["price"]) - fit.residuals / (1 - fit.influence()["leverage"]))
    expected = geovc.ratio_study(held_out * growth, sales["price"] * growth)
    assert fit.ratio_study(time=last)["mki"].iloc[0] == pytest.approx(expected["mki"].iloc[0], abs=0.01)
    assert fit.ratio_study()["mki"].iloc[0] > expected["mki"].iloc[0] + 0.03  # inflation makes any values look even


def test_groups_deciles_and_trimming():
    value, price = sales(0, 200)
    price[0] = 1
    zone = pd.Series(np.where(np.arange(200) < 50, "north", "south"), name="zone")
    table = geovc.ratio_study(value, price, by=zone)
    ratio = pd.Series(value / price)[:50]
    first, third = ratio.quantile([0.25, 0.75])
    beyond = (~ratio.between(4 * first - 3 * third, 4 * third - 3 * first)).sum()
    assert (
        beyond
        and table.index.name == "zone"
        and table.loc["north", ["sales", "trimmed"]].tolist() == [50 - beyond, beyond]
    )
    assert table.loc["south", "cod"] == geovc.ratio_study(value[50:], price[50:])["cod"].iloc[0]
    deciles = geovc.ratio_study(value, price, by="decile", trim=None)
    assert deciles["sales"].tolist() == [20] * 10 and deciles["prb"].isna().all()


def test_bad_input_is_named():
    with pytest.raises(geovc.InputError, match="one entry for every sale"):
        geovc.ratio_study([1, 2], [1, 2, 3])
    with pytest.warns(geovc.GeovcWarning, match="Left out 2 sales"):
        assert geovc.ratio_study([1, np.nan, 3, 4], [1, 2, 0, 4])["sales"].iloc[0] == 2


@pytest.mark.parametrize(
    "form",
    [
        lambda groups: groups.sort_values(),
        lambda groups: groups.reset_index(drop=True),
        lambda groups: pd.concat([groups, pd.Series({-1: "other"})]),
        lambda groups: groups.astype("string").array,
        pd.Categorical,
        pd.Index,
        tuple,
    ],
)
def test_a_fits_groups_are_aligned_with_its_rows(sales, form):
    sales = sales.set_axis(sales.index + 5000)
    fit = geovc.GWR("log(price) ~ log(area)", bandwidth=100).fit(sales)
    expected = fit.ratio_study(sales["kind"].to_numpy())
    assert expected["sales"].add(expected["trimmed"]).to_dict() == sales["kind"].value_counts().to_dict()
    assert fit.ratio_study(form(sales["kind"])).to_dict() == expected.to_dict()
