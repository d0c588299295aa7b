"""STVCR against dense algebra, its limiting cases, and a known truth."""

import re

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from brute_force import KERNELS, kernel_weights, local_operators, mixed_fit
from market import market
from stvcr_table import msse, panel

import geovc

FORMULA = "log(price) ~ log(area) | rooms + age"


@pytest.fixture
def rows(sales):
    rows = sales.iloc[:240].assign(hour=np.random.default_rng(0).integers(0, 24, 240))
    return rows.set_geometry(rows.geometry.iloc[np.arange(240) % 80].to_numpy(), crs=sales.crs)


def operators(rows, land, hours, degree, cycle=24):
    """Eq. 4.3.6 and 4.3.10, for each row's place at the given hours."""
    x, xy = np.column_stack([np.ones(len(rows)), np.log(rows["area"])]), rows.get_coordinates().to_numpy() / 1000
    lag = rows["hour"].to_numpy() - np.broadcast_to(hours, len(rows))[:, None]
    lag = (lag + 12) % 24 - 12 if cycle else lag
    weights = kernel_weights(land.distance(rows), 120) * KERNELS["bisquare"](np.abs(lag) / 10)
    return x, local_operators(x, weights, np.dstack([xy - xy[:, None], lag]) if degree else None)


@pytest.mark.parametrize(("degree", "cycle"), [(1, 24), (0, 24), (1, None)])
def test_the_fit_equals_the_dense_profile_estimator(rows, land, degree, cycle):
    x, local = operators(rows, land, rows["hour"], degree, cycle)
    dense = mixed_fit(x, rows[["rooms", "age"]].to_numpy(float), np.log(rows["price"]).to_numpy(), local)
    fit = geovc.STVCR(FORMULA, land, time="hour", cycle=cycle, bandwidth=(120, 10), degree=degree).fit(rows)
    np.testing.assert_allclose(fit.coefficients()[["Intercept", "log(area)"]], dense["beta"], rtol=1e-6)
    np.testing.assert_allclose(fit.coefficients(rows)["log(area)_se"], dense["beta_se"][:, 1], rtol=1e-6)
    np.testing.assert_allclose(fit.constants["se"], dense["constants_se"], rtol=1e-6)
    np.testing.assert_allclose(fit.predict(rows)["prediction"], fit.fitted)
    assert fit.aicc == pytest.approx(dense["aicc"])


def test_averages_over_time_and_over_a_region_equal_dense_ones(rows, land):
    z, y = rows[["rooms", "age"]].to_numpy(float), np.log(rows["price"]).to_numpy()
    x, local = operators(rows, land, rows["hour"], 1)
    dense = mixed_fit(x, z, y, local)
    slope = {h: operators(rows, land, h, 1)[1][:, 1] @ (np.eye(240) - z @ dense["to_constants"]) for h in (2, 5, 23)}
    fit = geovc.STVCR(FORMULA, land, time="hour", cycle=24, bandwidth=(120, 10)).fit(rows)
    region = shapely.box(300_000, 4_490_000, 305_000, 4_500_000)
    inside = rows.within(region) & (rows.index < 80)
    for operator, found in [
        (sum(slope.values()) / 3, fit.coefficients(time=[2, 5, -1])),
        (np.array([each[inside].mean(axis=0) for each in slope.values()]), fit.over_time(region, [2, 5, 23])),
    ]:
        expected = [operator @ y, np.sqrt(dense["variance"] * np.sum(operator**2, axis=1))]
        np.testing.assert_allclose(found[["log(area)", "log(area)_se"]].T, expected, rtol=1e-6)


def test_an_infinite_bandwidth_leaves_one_dimension(rows, land):
    in_space = geovc.STVCR(FORMULA, land, time="hour", bandwidth=(60, np.inf)).fit(rows)
    gwr = geovc.GWR(FORMULA, land, bandwidth=60, degree=1).fit(rows)
    pd.testing.assert_frame_equal(in_space.coefficients(), gwr.coefficients())
    in_time = geovc.STVCR(FORMULA, land, time="hour", bandwidth=(np.inf, 6)).fit(rows)
    along_a_line = rows.set_geometry(shapely.points(rows["hour"], 0 * rows["hour"]), crs=rows.crs)
    gwr = geovc.GWR(FORMULA, bandwidth=6, adaptive=False, degree=1).fit(along_a_line)
    np.testing.assert_allclose(in_time.coefficients()["log(area)"], gwr.coefficients()["log(area)"])


@pytest.mark.slow
def test_design_1_of_table_4_1():
    linear, constant = (np.mean([msse(panel(1, 100, 20, seed), degree) for seed in range(3)]) for degree in (1, 0))
    assert linear <= 0.002 and linear < constant


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%Y 00:00",
        "%Y%m%dT000000",
        "%Y%m%d",
        "%d %b %Y",
        "%B %d, %Y",
        "%Y/%m/%d",
        "%Y-%m-%dT00:00:00+01:00",
    ],
)
def test_dates_in_any_usual_spelling(rows, spelling):
    model = geovc.STVCR(FORMULA, time="date", bandwidth=(120, 500))
    expected, written = model.fit(rows), rows.assign(date=rows["date"].dt.strftime(spelling))
    fit = model.fit(written)
    pd.testing.assert_series_equal(fit.fitted, expected.fitted)
    early = written[(rows["date"].dt.day < 12) & (rows["date"].dt.day != rows["date"].dt.month)]
    np.testing.assert_allclose(fit.predict(early)["prediction"], expected.fitted[early.index])
    assert "500 days" in fit.summary()


def test_doubtful_dates_are_refused(rows):
    model = geovc.STVCR(FORMULA, time="date")
    with pytest.raises(geovc.InputError, match="ambiguous whether '01/02/2023'"):
        model.fit(rows.assign(date=["01/02/2023", "03/04/2023"] * 120))
    with pytest.raises(geovc.InputError, match="cannot be read as a date: 'soon'"):
        model.fit(rows.assign(date=["2023-01-02", "soon"] * 120))


def test_clock_times_and_timestamps_wrap_at_midnight(rows):
    model = geovc.STVCR(FORMULA, time="hour", cycle=24, bandwidth=(120, 10))
    expected = model.fit(rows).fitted
    for hours in (
        rows["hour"].map("{:02}:00".format),
        rows["date"] + pd.to_timedelta(rows["hour"], "h"),
        rows["hour"] + 17,
    ):
        np.testing.assert_allclose(model.fit(rows.assign(hour=hours)).fitted, expected)


def test_a_raster_has_a_band_for_each_time_step(rows, land, tmp_path):
    fit = geovc.STVCR(FORMULA, land, time="date", bandwidth=(120, 500)).fit(rows)
    fit.to_raster(tmp_path / "area.tif", "log(area)", 400)
    with rasterio.open(tmp_path / "area.tif") as raster:
        assert raster.count == 2 + len(fit.times) and raster.descriptions[5] == f"log(area) at {fit.times[3]:%Y-%m-%d}"
        cells = raster.read(6)
        centres = shapely.points(*raster.xy(*np.nonzero(np.isfinite(cells))))
    np.testing.assert_allclose(
        cells[np.isfinite(cells)], fit.coefficients(centres, fit.times[3])["log(area)"], rtol=1e-6
    )
    assert fit.plot("log(area)", time="2023-01-15").get_title("left") == "Elasticity of price to area, 2023-01-15"
    np.testing.assert_allclose(fit.plot_over_time("log(area)").lines[0].get_ydata(), fit.over_time()["log(area)"])


def test_beyond_the_data_a_trend_is_held_with_a_warning(sales):
    day = np.random.default_rng(0).integers(0, 1000, len(sales))
    rows = sales.assign(day=day, price=sales["price"] * np.exp(0.1 * np.sin(day / 100)))
    fit = geovc.STVCR("log(price) ~ log(area) | age + kind", time="day", bandwidth=(400, 250)).fit(rows)
    for far, end in ((1200, day.max()), (-5000, day.min())):
        with pytest.warns(geovc.GeovcWarning, match="outside the data's times.* in 700 cases"):
            held = fit.predict(rows.assign(day=far), 0.9)
        pd.testing.assert_frame_equal(held, fit.predict(rows.assign(day=end), 0.9))
        assert (held["prediction"] - np.log(sales["price"])).std() < 0.3
        with pytest.warns(geovc.GeovcWarning, match="outside the data's times"):
            pd.testing.assert_frame_equal(fit.coefficients(time=far), fit.coefficients(time=end))


def test_the_search_shuns_windows_in_which_rows_fit_themselves():
    """Their residuals are only rounding, which AICc would take for a perfect fit."""
    rows = market("noisy_east", 30)
    rows["price"] /= rows["area"] ** rows["elasticity"]
    rows["day"] = np.random.default_rng(30).integers(0, 730, len(rows))
    fit = geovc.STVCR("log(price) ~ log(area) | rooms + view", time="day", errors="robust").fit(rows)
    assert fit.edf < 150
    assert abs(fit.coefficients()["log(area)"].mean()) < 0.1


def test_errors_stay_honest_where_the_fit_takes_up_the_sites_effects():
    """The noise within a building has an s.d. of 0.1, so no estimator can do better than that within buildings."""
    rows = market("buildings", 2).assign(day=np.random.default_rng(2).integers(0, 730, 600))
    fit = geovc.STVCR("log(price) ~ log(area) | rooms + view", time="day", errors="robust", bandwidth=(110, 1500))
    columns = pd.DataFrame({"size": np.log(rows["area"]), "rooms": rows["rooms"]})
    within = columns - columns.groupby(rows["group"]).transform("mean")
    least = 0.1 * np.sqrt(np.linalg.inv(within.T @ within)[1, 1])
    assert least < fit.fit(rows).constants["se"]["rooms"] < 2 * least


def test_morans_i_of_the_residuals_has_no_p_value(town):
    fit = geovc.STVCR("log(price) ~ log(area)", time="date", bandwidth=(200, 400)).fit(town.sales)
    assert re.search(r"Moran's I of residuals\s+\S+ \(\d+ nearest sites\)", fit.summary())
