"""Each spatial model with quick settings, for the tests that must hold for all of them."""

from functools import partial

import pytest

import geovc

FORMULA = "log(price) ~ log(area) | rooms + age + C(kind)"
TERM = "log(area)"

MODELS = {
    "spline": partial(geovc.SplineVC),
    "gwr": partial(geovc.GWR, bandwidth=60),
    "mgwr": partial(geovc.MGWR, bandwidth=70),
    "svcr": partial(geovc.SVCR, bandwidth=90),
    "stvcr": partial(geovc.STVCR, time="date", bandwidth=(130, 900)),
}

every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def with_time(model, formula):
    """STVCR has its time already. The others get a curve in it."""
    return formula if model.func is geovc.STVCR else f"{formula} + s(date)"
