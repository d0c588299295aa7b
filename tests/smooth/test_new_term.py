"""A term with a function of its own needs its class, and its name among the formula's functions."""

from dataclasses import dataclass

import numpy as np
import pytest

import geovc
from geovc.design.formula import smooths
from geovc.smooth.terms.base import CurveTerm, Ridge

FORMULA = "log(price) ~ 1 | log(area) + bands(age, k=4)"


@dataclass(eq=False)
class Bands(CurveTerm):
    """A step at each of some quantiles."""

    name: str
    place: int
    edges: np.ndarray

    kind = "bands, for a test"
    function = "bands"

    @classmethod
    def of_call(cls, call, design):
        place = design.encoder.formula.place_of(call)
        shares = np.arange(1, call.knots) / call.knots
        return cls(call.name, place, np.quantile(design.regressors.arguments[:, place], shares))

    @property
    def null_space(self):
        return np.zeros(len(self.edges), bool)

    def at(self, arguments):
        return 1.0 * (arguments[:, [self.place]] > self.edges)

    def penalty(self):
        return Ridge(np.ones(len(self.edges)))


@pytest.fixture(autouse=True)
def _named_in_the_formula(monkeypatch):
    monkeypatch.setattr(smooths, "CURVE_FUNCTIONS", (*smooths.CURVE_FUNCTIONS, "bands"))


def test_it_is_fitted_shown_and_saved(sales, tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.05, len(sales))
    sales["price"] = 1000 * sales["area"] * np.exp(noise - 0.3 * (sales["age"] > sales["age"].median()))
    fit = geovc.SplineVC(FORMULA).fit(sales)
    young, old = fit.curve("bands(age)", sales["age"].quantile([0.1, 0.9]).tolist())["estimate"]
    assert old - young == pytest.approx(-0.3, abs=0.02)
    fit.to_folder(tmp_path, rasters=False)
    assert (tmp_path / "charts" / "bands(age).png").exists()
    np.testing.assert_allclose(geovc.load(tmp_path / "fit.geovc").predict(sales, 0.9), fit.predict(sales, 0.9))


def test_a_model_without_penalties_refuses_it(sales):
    with pytest.raises(geovc.InputError, match="GWR cannot fit bands"):
        geovc.GWR(FORMULA).fit(sales)
