"""s(x) in the models that have no penalties."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from spatial_models import MODELS

import geovc

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
KERNEL_MODELS = {name: model for name, model in MODELS.items() if name != "spline"}


def bend(age):
    return 0.4 * np.sin(age / 25)


@pytest.fixture(scope="module")
def bent(town):
    rows = town.sales.iloc[:400].copy()
    noise = 0.05 * np.random.default_rng(0).normal(size=len(rows))
    return rows.assign(y=0.7 * np.log(rows["area"]) + bend(rows["age"]) + noise)


@pytest.mark.parametrize("model", KERNEL_MODELS.values(), ids=KERNEL_MODELS)
def test_a_kernel_model_recovers_a_curve(model, bent):
    fit = model("y ~ log(area) | s(age)").fit(bent)
    curve = fit.curve("age", bent["age"])
    assert np.abs(curve["estimate"].to_numpy() - (bend(bent["age"]) - bend(bent["age"]).mean())).mean() < 0.015
    price = fit.shadow_price("age")["shadow_price"]
    assert np.corrcoef(price, np.cos(bent["age"] / 25))[0, 1] > 0.95


def test_it_equals_least_squares_on_a_natural_spline(bent):
    knots = np.quantile(np.unique(bent["age"]), np.linspace(0, 1, 6))
    columns = np.column_stack([np.log(bent["area"]), CubicSpline(knots, np.eye(6), bc_type="natural")(bent["age"])])
    fit = geovc.GWR("y ~ log(area) | s(age, k=6)", bandwidth=np.inf).fit(bent)
    assert fit.fitted.to_numpy() == pytest.approx(columns @ np.linalg.lstsq(columns, bent["y"])[0])
    assert fit.predict(bent)["prediction"].to_numpy() == pytest.approx(fit.fitted.to_numpy())


def test_beside_its_varying_slope_a_curve_holds_only_the_bend(bent):
    fit = geovc.GWR("y ~ age | log(area) + s(age)", bandwidth=np.inf).fit(bent)
    assert fit.coefficients()["age"].mean() == pytest.approx(np.mean(0.4 / 25 * np.cos(bent["age"] / 25)), abs=1e-3)


def test_a_model_with_weights_takes_a_curve_in_a_date(bent, land, tmp_path):
    days = (pd.to_datetime(bent["date"]) - pd.to_datetime(bent["date"]).min()).dt.days
    rows = bent.assign(y=bent["y"] + (days / days.max()) ** 2)
    fit = geovc.SpatialRegression("y ~ log(area) + s(age) + s(date)", land.weights(rows, k=5)).fit(rows)
    assert np.ptp(fit.curve("date")["estimate"]) == pytest.approx(1, abs=0.06)
    fit.save(tmp_path / "fit.geovc")
    pd.testing.assert_frame_equal(geovc.load(tmp_path / "fit.geovc").curve("date"), fit.curve("date"))


@pytest.mark.parametrize("term", ["| s(age, rooms)", "| re(kind)", "+ s(age)"])
def test_the_rest_is_left_to_the_spline(term):
    with pytest.raises(geovc.InputError, match=r"GWR cannot .*se SplineVC"):
        geovc.GWR(f"y ~ log(area) {term}")
