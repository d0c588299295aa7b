import numpy as np
import pandas as pd
import pytest

import geovc

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")


def test_each_planted_fault_is_found_with_its_rows(sales):
    sales["built"] = 2020 - sales["age"].round()
    sales["parcel_id"] = np.arange(len(sales))
    sales.loc[[3, 4], "built"] = 0
    sales.loc[5, "built"] = 1196
    sales.loc[6:8, "area"] = np.nan
    again = sales.loc[[10, 11]].assign(price=[sales.loc[10, "price"], 1e5]).set_axis([900, 901])
    checked = geovc.check(pd.concat([sales, again]))
    assert checked.loc["built", ["codes", "rows"]].tolist() == [2, [5]]
    assert checked.loc["area", "gaps"] == 3
    assert checked.loc[["parcel_id", "kind", "date"], "read_as"].tolist() == ["id", "category", "date"]
    assert checked.loc[["(repeats)", "(relistings)"], "rows"].tolist() == [[900], [901]]


def test_a_clean_file_has_no_findings(sales):
    checked = geovc.check(sales)
    assert not checked[["gaps", "codes", "implausible"]].any(axis=None) and not any(checked["rows"])


@pytest.mark.parametrize(
    "names", [("Longtitude", "Lattitude"), ("suburb_lng", "suburb_lat"), ("X6 longitude", "X5 latitude")]
)
def test_coordinates_are_found_under_other_names(sales, names):
    table = sales.to_crs(4326).get_coordinates().set_axis(list(names), axis=1).assign(price=sales["price"])
    found, given = (geovc.GWR("log(price) ~ 1", bandwidth=60).fit(rows).fitted for rows in (table, sales))
    np.testing.assert_allclose(found, given, rtol=1e-3)


def test_the_error_proposes_columns(sales):
    table = sales.get_coordinates().set_axis(["COORD1", "COORD2"], axis=1).assign(price=sales["price"])
    with pytest.raises(geovc.InputError, match="among 'COORD1', 'COORD2'"):
        geovc.suggest(table, "price")


@pytest.mark.parametrize("slip", ["zero", "swapped"])
def test_rows_with_impossible_places_are_named(sales, slip):
    table = sales.to_crs(4326).get_coordinates().set_axis(["longitude", "latitude"], axis=1)
    table.iloc[:5] = 0.0 if slip == "zero" else table.to_numpy()[:5, ::-1]
    checked = geovc.check(table.assign(price=sales["price"]))
    assert [0, 1, 2, 3, 4] in checked.loc[checked["note"] != "", "rows"].tolist()
