"""However a column is typed, every model over a map gives the same answers, also after saving and loading."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from spatial_models import MODELS, with_time

import geovc

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")

FORMULA = "log(price) ~ log(area) | rooms + C(grade) + kind + garage"
PLAIN = ["price", "area", "rooms", "grade", "kind", "garage", "date"]

#: For each column, ways to store the same values.
TYPES = {
    "price": ["float64", "Int64", "int64[pyarrow]", str],
    "area": ["Float64", "float64[pyarrow]", object, str],
    "rooms": ["int8", "float64", "Int64", "UInt8", "int32[pyarrow]", object, str],
    "grade": ["float64", "Int64", "category", "int64[pyarrow]", object, str],
    "kind": [object, "category", "string", "string[pyarrow]", pd.ArrowDtype(pyarrow.string())],
    "garage": ["boolean", "bool[pyarrow]", "int8", "float64", object],
    "date": ["datetime64[s]", "datetime64[ms]", "timestamp[us][pyarrow]", "date32[pyarrow]", object, str],
}


@pytest.fixture(scope="module")
def plain(town):
    rng = np.random.default_rng(0)
    sales = town.sales[:300].assign(grade=rng.choice([3, 5, 8], 300), garage=rng.random(300) < 0.4)
    price = sales["price"] * np.exp(0.03 * sales["grade"] + 0.1 * sales["garage"])
    return sales.assign(price=price.round().astype(int), rooms=sales["rooms"].astype(int))[[*PLAIN, "geometry"]]


def retyped(sales, seed):
    rng = np.random.default_rng(seed)
    return sales.assign(**{name: sales[name].astype(kinds[rng.integers(len(kinds))]) for name, kinds in TYPES.items()})


def answers(fit, subjects):
    found = {
        "predictions": fit.appraise(subjects, time="2020-06-30"),
        "one more room": fit.shadow_price("rooms", subjects),
        "a garage": fit.shadow_price("garage"),
        "a grade": fit.shadow_price("grade", subjects, level=8, reference={"rooms": "3"}),
        "value of place": fit.location_value(subjects, {"grade": 5}),
        "explanation": fit.explain(subjects),
        "comparables": fit.comparables(subjects, 3)[["sale", "distance", "adjusted_price"]],
    }
    if not isinstance(fit, geovc.STVCRFit):
        found["index"] = fit.price_index(freq="year")
    return {name: table.drop(columns="geometry", errors="ignore").to_numpy(float) for name, table in found.items()}


@pytest.fixture(scope="module", params=MODELS)
def reference(request, plain):
    model = MODELS[request.param](with_time(MODELS[request.param], FORMULA))
    fit = model.fit(plain)
    return model, fit, answers(fit, plain[:5])


def assert_same(found, expected):
    for name, values in expected.items():
        assert np.isfinite(values).all(), name
        np.testing.assert_allclose(found[name], values, rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_types_of_the_fitted_columns_change_no_answer(reference, plain, seed, tmp_path):
    model, _, expected = reference
    seed = [seed, list(MODELS).index(type(model).__name__.lower().removesuffix("vc"))]
    fit = model.fit(retyped(plain, seed))
    fit.save(tmp_path / "fit.geovc")
    assert_same(answers(fit, plain[:5]), expected)
    assert_same(answers(geovc.load(tmp_path / "fit.geovc"), retyped(plain[:5], [*seed, 1])), expected)


@pytest.mark.slow
def test_the_types_of_new_rows_change_no_value(reference, plain):
    _, fit, _ = reference
    expected = fit.appraise(plain[:5])
    for name, kinds in TYPES.items():
        for kind in kinds:
            pd.testing.assert_frame_equal(fit.appraise(plain[:5].astype({name: kind})), expected, obj=f"{name}, {kind}")


def test_a_polars_frame_is_read_like_any_other(reference, plain):
    model, _, expected = reference
    degrees = plain.to_crs(4326).get_coordinates()
    table = polars.from_pandas(pd.DataFrame(plain[PLAIN]).assign(longitude=degrees["x"], latitude=degrees["y"]))
    assert isinstance(reference[1].locate(table), gpd.GeoDataFrame)
    np.testing.assert_allclose(reference[1].appraise(table[:5], time="2020-06-30"), expected["predictions"], rtol=1e-5)


def test_clean_data_draw_no_warning(reference, plain):
    with warnings.catch_warnings(action="error", category=geovc.GeovcWarning):
        fit = reference[0].fit(retyped(plain, 9))
        fit.appraise(plain[:20])
        fit.explain(plain[:20])
        fit.shadow_price("rooms")
