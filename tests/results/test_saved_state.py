"""A saved fit holds the fit: it opens without any search, and a spline can leave its sales behind."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from spatial_models import FORMULA

import geovc
from geovc.io.archive import read_archive
from geovc.linalg.cholesky import Cholesky
from geovc.models.kernel.engine.smoother import Smoother

RICH = (
    "log(price / area) ~ log(area) | s(log(area)) + s(date) + s(age, rooms, k=4) + C(kind, Treatment('house'))"
    " + garage:scale(age) + bs(area, df=3):balcony + I(rooms > 3) + re(district)"
)
pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")


@pytest.fixture(scope="module", params=["land", "open"])
def saved(request, town, land, tmp_path_factory):
    """A fit in which the last 100 sales share their sites with the first 100, and its two files."""
    sales = town.sales.assign(sold=1 + np.arange(700) % 3, parcel_id=[f"parcel {i}" for i in range(700)])
    sales = sales.set_geometry(sales.geometry.iloc[np.r_[:600, :100]].to_numpy(), crs=sales.crs)
    sales["price"] *= np.exp(np.random.default_rng(0).normal(0, 0.1, 600))[np.r_[:600, :100]]
    fit = geovc.SplineVC(RICH, land if request.param == "land" else None, sample_weight="sold").fit(sales)
    folder = tmp_path_factory.mktemp("saved")
    fit.save(folder / "whole.geovc")
    fit.save(folder / "shared.geovc", data=False)
    return fit, sales, folder


def test_a_spline_opens_without_solving_anything(saved, town, monkeypatch):
    fit, sales, folder = saved
    with monkeypatch.context() as patch:
        patch.setattr(Cholesky, "__init__", None)
        loaded = geovc.load(folder / "whole.geovc")
        assert loaded.summary() == fit.summary()
        pd.testing.assert_frame_equal(loaded.coefficients(), fit.coefficients())
    pd.testing.assert_frame_equal(loaded.predict(sales, 0.9), fit.predict(sales, 0.9), rtol=1e-8)
    pd.testing.assert_frame_equal(loaded.shadow_price("area", town.districts), fit.shadow_price("area", town.districts))
    assert loaded.test_constancy("log(area)").statistic == pytest.approx(fit.test_constancy("log(area)").statistic)


@pytest.mark.slow
def test_without_its_data_a_spline_values_and_maps_as_before(saved, town, tmp_path):
    fit, sales, folder = saved
    geovc.load(folder / "shared.geovc").save(tmp_path / "again.geovc")
    shared, new = geovc.load(tmp_path / "again.geovc"), sales[100:600]
    for ask in (
        lambda one: one.appraise(new),
        lambda one: one.coefficients(town.districts),
        lambda one: one.shadow_price("kind", new),
        lambda one: one.shadow_price("area", town.districts, reference={"area": 90}).drop(columns="sales"),
        lambda one: one.curve("date"),
        lambda one: one.constants,
    ):
        pd.testing.assert_frame_equal(ask(shared), ask(fit), rtol=1e-6)
    cells = []
    for one in (fit, shared):
        one.shadow_price_raster(tmp_path / "p.tif", "area", resolution=400)
        with rasterio.open(tmp_path / "p.tif") as raster:
            cells.append(raster.read())
    np.testing.assert_allclose(*cells, rtol=1e-5)
    assert shared.plot("log(area)").images and shared.plot_curve("date").lines
    assert shared.r2 == fit.r2 and "saved without its data" in shared.summary()


def test_without_its_data_a_spline_says_what_it_cannot_do(saved, town, tmp_path):
    shared = geovc.load(saved[2] / "shared.geovc")
    for ask in (
        lambda: shared.fitted,
        shared.coefficients,
        shared.outliers,
        shared.influence,
        shared.test_constancy,
        lambda: shared.shadow_price("area"),
        lambda: shared.shadow_price("area", town.districts),
        lambda: shared.to_file(tmp_path / "x.gpkg"),
    ):
        with pytest.raises(geovc.InputError, match="saved without its data"):
            ask()


def test_without_its_data_the_file_holds_no_sale(saved):
    _, sales, folder = saved
    with zipfile.ZipFile(folder / "shared.geovc") as archive:
        text = archive.read("fit.json").decode()
        arrays = [np.load(io.BytesIO(archive.read(name))) for name in archive.namelist() if name.endswith(".npy")]
    numbers = np.concatenate([array.ravel() for array in arrays if array.dtype == float])
    points = np.concatenate([array @ [1, 1j] for array in arrays if array.dtype == float and array.shape[1:] == (2,)])
    assert not np.isin(np.r_[sales["price"], np.log(sales["price"] / sales["area"])], numbers).any()
    assert not np.isin(sales.get_coordinates() @ [1, 1j], points).any()
    assert not any(len(array) == len(sales) for array in arrays)
    assert "parcel " not in text and not any(repr(price) in text for price in sales["price"])
    nodes = shapely.multipoints(geovc.load(folder / "shared.geovc").mesh().get_coordinates())
    assert sales.distance(nodes).quantile(0.02) > 1


def test_other_models_cannot_leave_their_rows_behind(sales, tmp_path):
    with pytest.raises(geovc.InputError, match="GWR needs its rows"):
        geovc.GWR(FORMULA, bandwidth=80).fit(sales).save(tmp_path / "x.geovc", data=False)


def test_standard_errors_that_have_changed_since_draw_a_warning(sales, tmp_path, monkeypatch):
    geovc.GWR(FORMULA, bandwidth=80).fit(sales).save(tmp_path / "x.geovc")
    outcome = Smoother.outcome

    def doubled(*arguments):
        found = outcome(*arguments)
        found.estimates.covariance[:] *= 4
        return found

    monkeypatch.setattr(Smoother, "outcome", doubled)
    with pytest.warns(geovc.GeovcWarning, match="standard errors differ"):
        geovc.load(tmp_path / "x.geovc")


def test_a_fit_without_its_data_holds_no_parcel_and_traces_no_sale(sales, tmp_path):
    """An outline at one distance from the outermost sales would give them back."""
    model = geovc.SplineVC("log(price) ~ 1 | log(area)")

    def saved(rows):
        model.fit(rows).save(tmp_path / "fit.geovc", data=False)
        state = read_archive(tmp_path / "fit.geovc")["state"]
        mesh = state["meshes"][0]
        return state["shared"]["outline"].iloc[0], shapely.Polygon(mesh["shore"]["xy"] * mesh["scale"] + mesh["origin"])

    parcels = sales.set_geometry(sales.buffer(60, cap_style="square"))
    assert all(
        outline.geom_type == "Polygon" and outline.area > 0.99 * outline.convex_hull.area for outline in saved(parcels)
    )
    xy = sales.get_coordinates().to_numpy()
    for outline in saved(sales):
        margins = np.r_[xy.min(axis=0) - outline.bounds[:2], outline.bounds[2:] - xy.max(axis=0)]
        assert margins.min() > 0 and np.ptp(margins) > 20


def test_a_fit_without_its_data_warns_of_a_lone_sales_label(sales, tmp_path):
    fit = geovc.SplineVC("log(price) ~ 1 | re(address)").fit(sales.assign(address=np.arange(len(sales)) % 600))
    with pytest.warns(geovc.GeovcWarning, match="labels of address.* 500 labels"):
        fit.save(tmp_path / "fit.geovc", data=False)


def test_no_call_on_a_fit_without_its_data_gives_a_traceback(sales, tmp_path):
    geovc.SplineVC("log(price) ~ log(area) | s(date)").fit(sales).save(tmp_path / "fit.geovc", data=False)
    fit = geovc.load(tmp_path / "fit.geovc")
    for call in ("average_effects", "outliers", "influence", "ratio_study", "submarkets", "test_constancy"):
        with pytest.raises(geovc.InputError, match="without its data"):
            getattr(fit, call)()


@pytest.mark.parametrize("name", ["spline", "gwr"])
def test_a_released_fit_keeps_its_row_with_swapped_coordinates(name, tmp_path):
    folder = Path(__file__).parents[1] / "saved" / "misplaced_v3"
    expected = pd.read_csv(folder / "fitted.csv")[name]
    assert expected.notna().all()
    fit = geovc.load(folder / f"{name}.geovc")
    fit.save(tmp_path / "again.geovc")
    for opened in (fit, geovc.load(tmp_path / "again.geovc")):
        np.testing.assert_allclose(opened.fitted, expected, rtol=1e-7)
