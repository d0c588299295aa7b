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
    for name in STATISTICS:
        assert 0.91 < ((table[f"{name}_lower"] < truth[name]) & (truth[name] < table[f"{name}_upper"])).mean() < 0.99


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
