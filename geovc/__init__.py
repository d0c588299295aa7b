"""Regression whose coefficients vary over a map with lakes, bays and peninsulas.

The names in ``__all__`` are the public interface. They load on first use, so that
``import geovc`` and ``geovc --help`` answer at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from geovc._messages import GeovcWarning, InputError

if TYPE_CHECKING:
    from geovc import datasets
    from geovc._parallel import parallel
    from geovc.design.inspection import check
    from geovc.design.source import read
    from geovc.geometry.domain import Domain
    from geovc.inference.hypotheses import Constancy, Test
    from geovc.io.vector import write
    from geovc.legacy.loading import load
    from geovc.models.autoregressive.autocorrelation import Autocorrelation, autocorrelation
    from geovc.models.autoregressive.functional import FunctionalSAR, FunctionalSARFit
    from geovc.models.autoregressive.quantile import QuantileSAR
    from geovc.models.autoregressive.quantile_fit import QuantileFit
    from geovc.models.autoregressive.quantile_set import QuantileFits
    from geovc.models.autoregressive.regression import SpatialRegression
    from geovc.models.autoregressive.regression_fit import RegressionFit
    from geovc.models.autoregressive.weights import economic_weights
    from geovc.models.border.fit import BorderFit
    from geovc.models.border.model import BorderStudy
    from geovc.models.compare import compare
    from geovc.models.event.fit import EventFit
    from geovc.models.event.model import EventStudy
    from geovc.models.functional.fit import CurveFit
    from geovc.models.functional.regression import FunctionalRegression
    from geovc.models.kernel.gwr.model import GWR, GeneralisedFit, GWRFit
    from geovc.models.kernel.mgwr.model import MGWR, MGWRFit
    from geovc.models.kernel.stvcr.fit import STVCRFit
    from geovc.models.kernel.stvcr.model import STVCR
    from geovc.models.kernel.svcr.model import SVCR, SVCRFit
    from geovc.models.probit.fit import ProbitFit
    from geovc.models.probit.model import HeteroskedasticProbit
    from geovc.models.spline.fit import SplineFit
    from geovc.models.spline.model import SplineVC
    from geovc.recipes.recipe import Recipe, read_recipe
    from geovc.results.fit import Fit
    from geovc.results.mapped import MappedFit
    from geovc.results.table import table
    from geovc.selection.suggestion import suggest
    from geovc.valuation.ratios import ratio_study
    from geovc.valuation.repeat_sales import repeat_sales_index

__version__ = "0.4.0"
__all__ = [
    "GWR",
    "MGWR",
    "STVCR",
    "SVCR",
    "Autocorrelation",
    "BorderFit",
    "BorderStudy",
    "Constancy",
    "CurveFit",
    "Domain",
    "EventFit",
    "EventStudy",
    "Fit",
    "FunctionalRegression",
    "FunctionalSAR",
    "FunctionalSARFit",
    "GWRFit",
    "GeneralisedFit",
    "GeovcWarning",
    "HeteroskedasticProbit",
    "InputError",
    "MGWRFit",
    "MappedFit",
    "ProbitFit",
    "QuantileFit",
    "QuantileFits",
    "QuantileSAR",
    "Recipe",
    "RegressionFit",
    "STVCRFit",
    "SVCRFit",
    "SpatialRegression",
    "SplineFit",
    "SplineVC",
    "Test",
    "autocorrelation",
    "check",
    "compare",
    "datasets",
    "economic_weights",
    "load",
    "parallel",
    "ratio_study",
    "read",
    "read_recipe",
    "repeat_sales_index",
    "suggest",
    "table",
    "write",
]

_HOMES = {
    "Autocorrelation": "models.autoregressive.autocorrelation",
    "BorderFit": "models.border.fit",
    "BorderStudy": "models.border.model",
    "Constancy": "inference.hypotheses",
    "Test": "inference.hypotheses",
    "EventFit": "models.event.fit",
    "EventStudy": "models.event.model",
    "Fit": "results.fit",
    "MappedFit": "results.mapped",
    "GWRFit": "models.kernel.gwr.model",
    "GeneralisedFit": "models.kernel.gwr.model",
    "MGWRFit": "models.kernel.mgwr.model",
    "SVCRFit": "models.kernel.svcr.model",
    "STVCRFit": "models.kernel.stvcr.fit",
    "SplineFit": "models.spline.fit",
    "ProbitFit": "models.probit.fit",
    "RegressionFit": "models.autoregressive.regression_fit",
    "QuantileFit": "models.autoregressive.quantile_fit",
    "QuantileFits": "models.autoregressive.quantile_set",
    "CurveFit": "models.functional.fit",
    "FunctionalSARFit": "models.autoregressive.functional",
    "Domain": "geometry.domain",
    "GWR": "models.kernel.gwr.model",
    "load": "legacy.loading",
    "parallel": "_parallel",
    "QuantileSAR": "models.autoregressive.quantile",
    "SpatialRegression": "models.autoregressive.regression",
    "FunctionalSAR": "models.autoregressive.functional",
    "FunctionalRegression": "models.functional.regression",
    "HeteroskedasticProbit": "models.probit.model",
    "autocorrelation": "models.autoregressive.autocorrelation",
    "economic_weights": "models.autoregressive.weights",
    "MGWR": "models.kernel.mgwr.model",
    "check": "design.inspection",
    "suggest": "selection.suggestion",
    "compare": "models.compare",
    "SplineVC": "models.spline.model",
    "STVCR": "models.kernel.stvcr.model",
    "SVCR": "models.kernel.svcr.model",
    "ratio_study": "valuation.ratios",
    "repeat_sales_index": "valuation.repeat_sales",
    "table": "results.table",
    "read": "design.source",
    "Recipe": "recipes.recipe",
    "read_recipe": "recipes.recipe",
    "write": "io.vector",
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("geovc.datasets")
    if name in _HOMES:
        return getattr(import_module(f"geovc.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'geovc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
