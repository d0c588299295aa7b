import geopandas as gpd
import numpy as np
import pytest
import shapely
from libpysal.weights import lat2W

import geovc


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
@pytest.mark.parametrize(
    "model",
    [
        geovc.SpatialRegression("y ~ x", lat2W(6, 6), unit="unit", time="year", effects="both"),
        geovc.STVCR("y ~ x", time="year", bandwidth=(30, 5)),
    ],
    ids=["lag", "STVCR"],
)
def test_the_pooled_baseline_equals_the_textbook_formula(model):
    rng = np.random.default_rng(0)
    unit, year = np.divmod(rng.permutation(36 * 5), 5)
    x, noise, shared = rng.normal(size=(3, 180))
    y = 1 + x + noise + shared[unit]
    rows = gpd.GeoDataFrame({"unit": unit, "year": year, "x": x, "y": y}, geometry=shapely.points(*np.divmod(unit, 6)))
    columns = np.column_stack([np.ones(180), x])
    bread = np.linalg.inv(columns.T @ columns)
    estimates = bread @ columns.T @ y
    scores = columns * (y - columns @ estimates)[:, None]
    covariance = bread @ scores.T @ (unit[:, None] == unit) @ scores @ bread * 36 / 35 * 179 / 178
    found = model.fit(rows).pooled()
    np.testing.assert_allclose(found[["estimate", "se"]].T, [estimates, np.sqrt(covariance.diagonal())])
