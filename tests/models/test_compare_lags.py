import numpy as np
import pytest

import geovc


@pytest.fixture(scope="module")
def spilling(town, land):
    sales = town.sales[:400].copy()
    weights = land.weights(sales, k=6)
    spread = np.linalg.inv(np.eye(400) - 0.7 * weights.transform("r").sparse.toarray())
    sales["y"] = spread @ (np.log(sales["area"]) + np.random.default_rng(0).normal(0, 0.2, 400))
    return sales, weights


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
def test_the_true_lag_model_beats_least_squares_without_seeing_the_held_rows(spilling):
    sales, weights = spilling
    models = [kind("y ~ log(area)", weights) for kind in (geovc.SpatialRegression, geovc.QuantileSAR)]
    scores = geovc.compare([*models, geovc.GWR("y ~ log(area)", bandwidth=80)], sales, folds=10)
    assert 0.18 < scores["rmse"]["SpatialRegression"] < 0.8 * scores["rmse"]["OLS"]
    assert 0.9 < scores["coverage"]["SpatialRegression"] < 0.98
    assert np.isnan(scores["coverage"]["QuantileSAR"]) and scores["rows"].min() > 390


def test_several_quantiles_are_refused(spilling):
    with pytest.raises(geovc.InputError, match="one quantile"):
        geovc.compare([geovc.QuantileSAR("y ~ area", spilling[1], quantile=[0.3, 0.7])], spilling[0])
