"""Weights as GeoDa writes them, and rows with no place: each must give the ρ of the plain case."""

import numpy as np
import pytest
import shapely
from market import market
from scipy.spatial.distance import cdist

import geovc
from geovc._messages import keeping_notes
from geovc.recipes.neighbours import Neighbours
from geovc.recipes.spillovers import fit as spillover

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
N = 200
KEYS = {
    "records": np.arange(1, N + 1),
    "shuffled": np.random.default_rng(0).permutation(N),
    "padded": np.array([f"06{i:03}" for i in range(N)]),
}


@pytest.fixture(scope="module")
def lagged():
    rows = market(n=N)
    distance = cdist(*[rows.get_coordinates()] * 2) + np.diag(np.full(N, np.inf))
    near = distance <= np.sort(distance, axis=1)[:, [7]]
    x, noise = np.random.default_rng(2).normal(size=(2, N))
    return rows.assign(x=x, y=np.linalg.solve(np.eye(N) - 0.6 * near / 8, 50 + x + noise)), near, distance


def fitted(rows, weights, unit=None, values=None, land=None, model="lag"):
    with keeping_notes():
        return spillover(rows, "y ~ x", model, Neighbours(str(weights), values, land), unit, {})


def write(path, header, ids, near, distance):
    if path.suffix == ".gal":
        lines = [f"{ids[i]} {near[i].sum()}\n{' '.join(map(str, ids[near[i]]))}" for i in reversed(range(N))]
    else:
        lines = [f"{ids[i]} {ids[j]} {distance[i, j]}" for i, j in zip(*np.nonzero(near), strict=True)]
    path.write_bytes("\r\n".join([header, *lines, ""]).encode())
    return path


@pytest.mark.parametrize("suffix", [".gal", ".gwt"])
@pytest.mark.parametrize("case", [*KEYS, "lost zeros", "no key", "unit"])
def test_ids_are_matched_by_the_headers_key_and_links_are_binary(lagged, tmp_path, suffix, case):
    rows, near, distance = lagged
    ids = KEYS[{"lost zeros": "padded", "no key": "records", "unit": "shuffled"}.get(case, case)]
    header = f"{N}" if case in ("no key", "unit") else f'0 {N} "my sales" KEY'
    path = write(tmp_path / f"w{suffix}", header, ids, near, distance)
    fit = fitted(
        rows.assign(key=ids.astype(int) if case == "lost zeros" else ids), path, "key" if case == "unit" else None
    )
    assert fit.rho == pytest.approx(fitted(rows, "knn:8").rho, abs=1e-6)
    assert ("are binary" in fit.summary()) == (suffix == ".gwt")


@pytest.mark.parametrize("suffix", [".gal", ".gwt"])
def test_islands_and_the_wrong_data_are_named(lagged, tmp_path, suffix):
    rows, near, distance = lagged
    apart = np.arange(N) != 4
    path = write(tmp_path / f"w{suffix}", f"0 {N} s KEY", KEYS["padded"], near & np.outer(apart, apart), distance)
    assert "1 island with no neighbour: 4." in fitted(rows.assign(KEY=KEYS["padded"]), path).summary()
    with pytest.raises(geovc.InputError, match="column KEY, which the data lack"):
        fitted(rows, path)
    with pytest.raises(geovc.InputError, match="for 200 units, but the data have 199"):
        fitted(rows[1:], path)


@pytest.mark.parametrize("values", ["given", "inverse"])
def test_a_gwts_values_are_used_on_request(lagged, tmp_path, values):
    from libpysal.weights import full2W

    rows, near, distance = lagged
    path = write(tmp_path / "w.gwt", f"{N}", KEYS["records"], near, distance)
    weights = full2W(np.where(near, distance if values == "given" else 1 / distance, 0))
    assert fitted(rows, path, values=values).rho == pytest.approx(
        geovc.SpatialRegression("y ~ x", weights).fit(rows).rho
    )


@pytest.mark.parametrize("model", ["lag", "quantile"])
@pytest.mark.parametrize("weights", ["knn:8", "band:1800"])
@pytest.mark.parametrize("place", [None, shapely.Point(0, 0), shapely.Point(520_000, 5_005_000)])
def test_rows_with_no_place_are_left_out(lagged, tmp_path, model, weights, place):
    rows = lagged[0].copy()
    land = geovc.Domain(rows.geometry.buffer(3000).envelope, outside="drop") if place and place.x else None
    rows.loc[:3, "geometry"] = place
    fit = fitted(rows, weights, land=land, model=model)
    fit.save(tmp_path / "fit.geovc")
    assert fit.rho == geovc.load(tmp_path / "fit.geovc").rho and fit.fitted[:4].isna().all()
    assert fit.rho == pytest.approx(fitted(rows[4:], weights, model=model).rho, abs=1e-6)


@pytest.mark.parametrize(
    ("weights", "values"), [("inverse", None), ("inverse:1800", "inverse-squared"), ("knn:8", "inverse")]
)
def test_inverse_distances_equal_a_dense_matrix(lagged, weights, values):
    rows, near, distance = lagged
    joined = {"inverse": True, "inverse:1800": distance <= 1800, "knn:8": near}[weights]
    found = Neighbours(weights, values, None).among(rows, False).sparse.toarray()
    np.testing.assert_allclose(found, joined / distance ** (2 if values == "inverse-squared" else 1))


def test_a_twin_weighs_as_the_nearest_neighbour_elsewhere_and_a_row_with_no_place_is_left_out(lagged):
    rows = lagged[0].copy()
    rows.loc[1, "geometry"] = rows.geometry[0]
    rows.loc[2, "geometry"] = None
    with keeping_notes():
        first = Neighbours("inverse", None, None).among(rows, False).sparse.toarray()[0]
    assert first[1] == first[3:].max() and first[2] == 0
    assert fitted(rows, "knn:8", values="inverse").fitted.isna().sum() == 1


def test_the_command_takes_chosen_lags_and_robust_errors(lagged, tmp_path):
    from typer.testing import CliRunner

    from geovc.cli.commands import app

    lagged[0][["x", "y", "area", "geometry"]].rename(columns={"x": "a", "y": "b"}).to_file(tmp_path / "rows.gpkg")
    words = ["spillover", str(tmp_path / "rows.gpkg"), "--formula", "b ~ a + I(area + 1)", "--out", str(tmp_path / "o")]
    words += ["--weights", "knn:8", "--model", "durbin", "--lagged", "I(area + 1)", "--errors", "robust"]
    text = CliRunner().invoke(app, words, catch_exceptions=False).output
    assert "W_I(area + 1)" in text and "W_a " not in text and "Standard errors" in text
    assert list((tmp_path / "o" / "charts").glob("*Moran_scatter.png"))


def test_the_first_inapplicable_option_is_named():
    options = {"time": "year", "lagged": "x", "errors": "robust", "effects": "unit"}
    with pytest.raises(geovc.InputError, match="--effects does not apply"):
        spillover(None, "y ~ x", "quantile", None, None, options)
