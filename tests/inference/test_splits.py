"""Cross-validation by site and by time."""

import numpy as np
import pytest
from channel import sales

import geovc

FORMULA = "log(price) ~ 1 | log(area)"


def test_a_random_split_flatters_where_buildings_repeat():
    rows = sales(n=600, boom=0, noise="buildings")
    effects = np.random.default_rng(0).normal(size=600)[rows.geometry.to_wkb().factorize()[0]]
    rows["price"] *= np.exp(0.3 * effects)
    model = [geovc.GWR(FORMULA, bandwidth=8)]
    with pytest.warns(geovc.GeovcWarning, match="split='site'"):
        random = geovc.compare(model, rows, folds=3)
    assert geovc.compare(model, rows, folds=3, split="site")["rmse"]["GWR"] > 1.5 * random["rmse"]["GWR"]


def test_a_split_by_time_trains_only_on_the_past():
    rows = sales(n=400).sort_values("date")
    table = geovc.compare([geovc.GWR(FORMULA, bandwidth=np.inf)], rows, folds=2, split="time", time="date")
    errors = []
    for start, end in zip(rows["date"].iloc[[200, 300]], [rows["date"].iloc[300], np.datetime64("2100")], strict=True):
        past, held = (
            np.log(rows.loc[own, ["area", "price"]])
            for own in (rows["date"] < start, rows["date"].between(start, end, "left"))
        )
        errors += list(held["price"] - np.polyval(np.polyfit(past["area"], past["price"], 1), held["area"]))
    assert table["rmse"].tolist() == pytest.approx([np.sqrt(np.mean(np.square(errors)))] * 2)
    assert (table["rows"] == len(errors)).all()


def test_the_time_comes_from_the_formula_or_is_asked_for():
    rows = sales(n=300)
    dated = geovc.compare([geovc.GWR(f"{FORMULA} + s(date)", bandwidth=100)], rows, folds=2, split="time")
    assert dated["rows"]["GWR"] == pytest.approx(150, abs=2)
    with pytest.raises(geovc.InputError, match="Name that column"):
        geovc.compare([geovc.GWR(FORMULA)], rows, split="time")
