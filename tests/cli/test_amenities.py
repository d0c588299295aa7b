import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import geovc

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")


def test_event_writes_what_the_library_gives(run, town):
    words = "event sales.gpkg --features links.gpkg --date 2023-01-01 --time date --rings 1500 --parcels sales.gpkg"
    status, printed = run(f"{words} --out r --formula", "log(price) ~ 0 | 1 + log(area)")
    event = {"features": town.links, "date": "2023-01-01", "time": "date", "rings": [1500]}
    fit = geovc.EventStudy("log(price) ~ 0 | 1 + log(area)", **event).fit(town.sales)
    assert status == 0 and fit.summary() in printed
    np.testing.assert_allclose(pd.read_csv("r/total.csv")["change"], fit.total()["change"])


def test_a_scenario_from_a_fit_with_place_variables(run, town, tmp_path):
    town.districts.assign(score=np.arange(len(town.districts)) % 7).to_file("schools.gpkg")
    town.sales[:40].to_file("shops.gpkg")
    words = "fit sales.gpkg --value-at score=schools.gpkg:score --count-within shops=shops.gpkg:600 --no-rasters"
    assert run(f"{words} --out r --formula", "log(price) ~ 1 | log(area) + score + shops")[0] == 0
    words = "scenario r/fit.geovc sales.gpkg --change score=+1 --add shops=shops.gpkg --zones districts.gpkg --out s"
    assert run(words)[0] == 0 and (tmp_path / "s/zones.png").exists()
    expected = geovc.load("r/fit.geovc").scenario(town.sales, change={"score": "+1"}, add={"shops": town.sales[:40]})
    np.testing.assert_allclose(gpd.read_file("s/scenario.gpkg", layer="scenario")["change"], expected["change"])
    assert pd.read_csv("s/totals.csv")["change"].iloc[-1] == pytest.approx(expected["change"].sum())
