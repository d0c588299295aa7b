import numpy as np
import pytest

import geovc

FORMULA = "log(price) ~ log(area) | age"


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
@pytest.mark.parametrize(
    ("kind", "options"),
    [(geovc.SplineVC, {}), (geovc.GWR, {"bandwidth": 150}), (geovc.STVCR, {"time": "date", "bandwidth": (200, 900)})],
)
def test_rings_hold_the_means_of_their_sites(town, land, kind, options):
    sales = town.sales.drop_duplicates("geometry")[:400]
    fit = kind(FORMULA, land, **options).fit(sales)
    distance = land.distance(sales, town.centre)[:, 0]
    slopes = fit.coefficients(sales.geometry)["log(area)"].to_numpy()
    rings = np.split(np.argsort(distance), 4)
    found = fit.coefficients_by_distance(town.centre, 4)
    np.testing.assert_allclose(found.index, [distance[ring].mean() for ring in rings], rtol=1e-3)
    np.testing.assert_allclose(found["log(area)"], [slopes[ring].mean() for ring in rings], rtol=1e-3)
    dots, line = fit.plot_by_distance("log(area)", town.centre, rings=4).lines
    np.testing.assert_allclose(np.sort(dots.get_ydata()), np.sort(slopes))
    np.testing.assert_allclose(line.get_ydata(), found["log(area)"])
