"""Filtering and joining the rows of a file."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geovc

SALES = pd.DataFrame(
    {
        "pin": ["007", " 12", "a-1", "99", "12", None],
        "Sale Price": [1, 200, 300, 400, None, 600],
        "deed": ["A", "B", "A", "A", "A", None],
        "sold": ["2019-12-31", "2020-01-01", "2020-06-30", "2021-01-01", "2018-05-05", "2022-02-02"],
    }
)


@pytest.fixture
def path(tmp_path):
    SALES.to_csv(tmp_path / "sales.csv", index=False)
    return tmp_path / "sales.csv"


@pytest.fixture
def parcels():
    squares = [shapely.box(x, 0, x + 1, 1) for x in range(4)]
    return gpd.GeoDataFrame({"PIN": ["7", "12.0", "A-1", "12"], "lot": [70, 120, 10, 999]}, geometry=squares, crs=3857)


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("`Sale Price` > 1e2 and deed == 'A'", [2, 3]),
        ("`Sale Price` < 2 or deed == 'B'", [0, 1]),
        ("100 < `sale price` <= 400", [1, 2, 3]),
        ("deed in ['B', 'A'] and log(`Sale Price`) > 5.5", [2, 3]),
        ("sold >= '2020-01-01' and sold < '2021-01-01'", [1, 2]),
    ],
)
def test_where_keeps_the_rows_that_meet_it(path, where, rows):
    assert geovc.read(path, where=where).index.tolist() == rows


@pytest.mark.parametrize(
    ("where", "message"),
    [("ded == 'A'", "deed"), ("`Sale Price` > 1e9", "None of the 6 rows"), ("open('x')", "open"), ("deed = 'A'", "==")],
)
def test_a_wrong_condition_is_refused_in_words(path, where, message):
    with pytest.raises(geovc.InputError, match=message):
        geovc.read(path, where=where)


def test_a_join_matches_padded_keys_and_never_multiplies_a_sale(path, parcels):
    with pytest.warns(geovc.GeovcWarning) as caught:
        table = geovc.read(path, join=parcels, on="pin")
    np.testing.assert_array_equal(table["lot"], [70, 120, 10, np.nan, 120, np.nan])
    np.testing.assert_array_equal(table.bounds["minx"], [0, 1, 2, np.nan, 1, np.nan])
    assert table.crs == parcels.crs
    said = " ".join(str(warning.message) for warning in caught)
    assert "2 rows (lines 5, 7) matches nothing" in said and "repeats 1 value of PIN (12)" in said


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
def test_where_may_use_the_joined_columns(path, parcels):
    renamed = parcels.rename(columns={"PIN": "parcel"})
    assert geovc.read(path, join=renamed, on=("pin", "parcel"), where="lot > 100").index.tolist() == [1, 4]
    with pytest.raises(geovc.InputError, match="No deed matches any parcel"):
        geovc.read(path, join=renamed, on=("deed", "parcel"))
