import geopandas as gpd
import numpy as np
import pytest
import shapely
import skfem

import geovc
from geovc.smooth.mesh.shore import Shore
from geovc.smooth.terms.field import Roughness


def scattered(land, n, seed=0):
    rng = np.random.default_rng(seed)
    xy = rng.uniform(land.bounds[:2], land.bounds[2:], (n, 2))
    xy = xy[shapely.contains_xy(land, *xy.T)]
    return gpd.GeoDataFrame(
        {"east": xy[:, 0], "north": xy[:, 1], "noise": rng.normal(size=len(xy))}, geometry=shapely.points(xy)
    )


def angles(mesh):
    corners = mesh.get_coordinates().to_numpy().reshape(-1, 4, 2)
    sides = np.diff(corners, axis=1) @ [1, 1j]
    return np.degrees(np.abs(np.angle(-sides / np.roll(sides, 1, axis=1))))


def test_the_mesh_has_good_angles_and_is_fine_where_the_data_are(land):
    town = geovc.datasets.lagoon_town()
    mesh = geovc.SplineVC("log(price) ~ 1", land, smoothing=1, penalty="gradient").fit(town.sales).mesh()
    assert angles(mesh).min() > 20 and mesh.area.sum() == pytest.approx(land.geometry.area, rel=0.02)
    near = mesh.distance(town.centre) < 1000
    assert mesh.area[near].median() < 0.75 * mesh.area[~near].median()


def test_the_user_can_set_the_size_within_a_limit(sales, land):
    fit = geovc.SplineVC("log(price) ~ 1", land, mesh_size=250).fit(sales)
    assert fit.mesh().length.median() / 3 == pytest.approx(250, rel=0.15)
    assert fit.plot_mesh().get_title("left") == f"{len(fit.mesh()):,} triangles"
    with pytest.raises(geovc.InputError, match="Use 20 or more"):
        geovc.SplineVC("log(price) ~ 1", land, mesh_size=1).fit(sales)


@pytest.mark.parametrize("width", [0, 0.002])
@pytest.mark.parametrize("mesh_size", [None, 0.4])
def test_nothing_leaks_across_a_narrow_winding_channel(width, mesh_size):
    north = np.linspace(-0.1, 1.1, 121)
    river = shapely.LineString(np.column_stack([0.5 + 0.03 * np.sin(40 * north), north]))
    domain = geovc.Domain(shapely.box(0, 0, 1, 1), barriers=river.buffer(width) if width else river)
    west = shapely.Polygon([*river.coords, (-1, 1.1), (-1, -0.1)])
    rows, banks = scattered(domain.geometry, 400), scattered(domain.geometry.intersection(river.buffer(0.01)), 3000)
    rows["y"] = np.where(rows.within(west), -5, 5) + 0.1 * rows["noise"]
    fit = geovc.SplineVC("y ~ 1", domain, mesh_size=mesh_size).fit(rows)
    np.testing.assert_allclose(fit.coefficients(banks)["Intercept"], np.where(banks.within(west), -5, 5), atol=0.1)


@pytest.mark.parametrize("seed", range(15))
def test_a_simplified_shore_is_valid_and_keeps_every_island_apart(seed):
    rng = np.random.default_rng(seed)
    blobs = shapely.union_all(shapely.buffer(shapely.points(rng.random((250, 2))), rng.uniform(0.01, 0.05, 250)))
    true = shapely.get_parts(blobs)
    simple = Shore(true, lambda xy: np.full(len(xy), 0.03)).land
    assert simple.is_valid and shapely.get_num_coordinates(simple) < shapely.get_num_coordinates(blobs) / 4
    ours, theirs = shapely.STRtree(true).query(shapely.get_parts(simple), "intersects")
    np.testing.assert_array_equal(ours, theirs)


def test_a_link_carries_the_field_to_an_island_with_no_data(town, land):
    mainland = town.sales[~town.sales["district"].str.startswith("island")]
    fit = geovc.SplineVC("log(price) ~ log(area)", land).fit(mainland)
    pier, *island = fit.coefficients([(303_000, 4_497_600), (304_300, 4_498_300), (306_000, 4_498_000)])["log(area)"]
    assert island == pytest.approx([pier, pier], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "rate"), [(1, 2), (2, 3)])
def test_the_error_falls_at_the_elements_rate(order, rate):
    square = shapely.box(0, 0, 1, 1)
    rows = scattered(square, 40_000)
    rows["y"] = np.sin(3 * rows["east"]) * np.cos(4 * rows["north"])
    options = {"order": order, "penalty": "gradient", "smoothing": 1e-7, "errors": "classical"}
    fits = [geovc.SplineVC("y ~ 1", square, mesh_size=size, **options).fit(rows) for size in (0.2, 0.1, 0.05)]
    sizes, errors = np.log([[len(fit.mesh()) ** -0.5, fit.residuals.std()] for fit in fits]).T
    assert np.polyfit(sizes, errors, 1)[0] == pytest.approx(rate, abs=0.35)


@pytest.mark.parametrize("order", [1, 2])
def test_the_penalties_are_the_integrals_that_they_stand_for(order):
    square = shapely.box(0, 0, 1, 1)
    fit = geovc.SplineVC("noise ~ 1", square, mesh_size=0.04, order=order, smoothing=1).fit(scattered(square, 50))
    elements = fit._parts[0].predictor.elements
    wave = np.cos(np.pi * elements.mesh.frame.outward(elements.xy)[:, 0])
    assert wave @ Roughness(elements, "gradient").whole @ wave == pytest.approx(np.pi**2 / 2, rel=0.01)
    assert wave @ Roughness(elements, "laplacian").whole @ wave == pytest.approx(
        np.pi**4, rel=0.05
    )  # the diagonal is 1
    assert elements.mass.sum() == pytest.approx(0.5)
    assert elements.size == skfem.MeshTri(elements.mesh.xy.T, elements.mesh.triangles.T).refined(order - 1).nvertices


@pytest.mark.parametrize(("noise", "is_refined"), [(1.0, False), (0.01, True)])
def test_each_field_gets_the_resolution_that_it_needs(noise, is_refined):
    rows = scattered(shapely.box(0, 0, 1, 1), 1500)
    rows["x"] = np.random.default_rng(1).normal(size=1500)
    slope = np.sin(14 * rows["east"]) * np.cos(11 * rows["north"])
    model = geovc.SplineVC("y ~ x", errors="classical")
    fit = model.fit(rows.assign(y=slope * rows["x"] + noise * rows["noise"]))
    assert (len(fit.mesh("x")) == len(fit.mesh("Intercept"))) == is_refined
    assert np.std(fit.coefficients()["x"] - slope) < (0.03 if is_refined else 0.35)


def test_far_from_the_data_a_field_stays_within_its_values_near_them():
    land, rows = shapely.box(0, 0, 10, 10), scattered(shapely.box(4, 4, 6, 6), 500)
    rows["y"] = rows["east"] + 0.5 * rows["north"] ** 2 + 0.05 * rows["noise"]
    fit = geovc.SplineVC("y ~ 1", land, penalty="laplacian").fit(rows)
    everywhere = fit.coefficients(scattered(land, 2000))
    width = np.ptp(rows["y"])
    assert everywhere["Intercept"].between(rows["y"].min() - width / 3, rows["y"].max() + width / 3).all()
    assert np.std(fit.fitted - rows["y"] + 0.05 * rows["noise"]) < 0.03


def test_a_second_fit_on_the_same_sites_reuses_the_meshes(town, monkeypatch):
    def domain():
        return geovc.Domain(town.land, links=town.links)

    land = domain()
    geovc.SplineVC("log(price) ~ log(area) | age", land).fit(town.sales)
    fresh = geovc.SplineVC("log(price) ~ log(area) | rooms", domain()).fit(town.sales)
    with monkeypatch.context() as patch:
        patch.setattr(Shore, "__init__", None)
        again = geovc.SplineVC("log(price) ~ log(area) | rooms", land).fit(town.sales)
    np.testing.assert_array_equal(again.fitted, fresh.fitted)
    fewer = [geovc.SplineVC("log(price) ~ 1 | rooms", one).fit(town.sales[:300]).fitted for one in (land, domain())]
    np.testing.assert_array_equal(*fewer)
