"""What the residuals of a fit over a map show: outliers, influence, and errors that are not classical."""

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import chdtrc, pdtrc

from geovc._messages import InputError, as_shown
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.inference import confounding
from geovc.inference.fitted import FittedModel
from geovc.inference.summary import Summary
from geovc.inference.tables import layer_of

_LEVEL = 0.002
_UNEQUAL = 1.5  # the scale in the noisiest twentieth of the rows, over that in the calmest
_FAR = 4.0  # the size, in typical errors, from which a residual is extreme
_FAR_SHARE = 2e-4  # the share of normal errors that are extreme, allowing for an estimated scale
_MOST_COLUMNS = 12
_ALIKE = 0.1  # the correlation within sites, times the rows that the average row shares its site with
_ABSORBED = 0.4  # a fit with this many degrees of freedom for each site follows the sites' own effects
_LISTED = 5  # outliers that the summary names


def outliers(model: FittedModel) -> gpd.GeoDataFrame:
    design = model.design
    errors = model.errors
    rows = errors.outlying_rows
    predicted = errors.expected[rows] if model.family.explains_a_price else model.outcome.fitted[rows]
    try:
        value = model.in_money(predicted, design.frame.iloc[rows])
        price = design.frame[design.encoder.formula.response.columns[0]].to_numpy()[rows]
    except InputError:  # a left side that cannot be undone
        value = predicted
        price = design.y[rows]
    columns = {"price": price, "value": value, "standardised_residual": errors.standardised[rows]}
    return layer_of(columns | {"weight": errors.weights[rows]}, design.geometry.iloc[design.rows[rows]])


def influence(model: FittedModel) -> gpd.GeoDataFrame:
    leverage = model.outcome.leverage
    standardised = model.errors.standardised
    cook = standardised**2 * leverage / (model.errors.residual_share * model.outcome.edf)
    return model.design.table({"leverage": leverage, "standardised_residual": standardised, "cooks_distance": cook})


def add_diagnostics(summary: Summary, model: FittedModel) -> None:
    errors = model.errors
    summary.facts |= errors.facts | {"Moran's I of residuals": errors.moran}
    if summary.facts.get("Errors") == "robust":
        found = pd.DataFrame(outliers(model)).drop(columns="geometry")
        summary.facts["Outliers"] = f"{len(found):,} ({len(found) / len(model.design.y):.1%}); see outliers()"
        summary.tables["Most outlying rows"] = as_shown(found.head(_LISTED))
    if model.confounding:
        summary.tables[confounding.TABLE] = confounding.as_table(model.confounding)
        shares = (f"{one.term} ({one.share:.0%})" for one in model.confounding)
        summary.facts["Reproduced by place"] = ", ".join(shares)
        summary.notes += [one.caution(errors.allows_for_zones) for one in model.confounding if one.matters]
    if errors.could_be_robust and (broken := _broken_assumptions(model.design, errors.standardised, model.outcome.edf)):
        summary.notes.append(
            f"{'; '.join(broken).capitalize()}. Classical standard errors and tests mislead then: use errors='robust'."
        )


def _broken_assumptions(design: SpatialDesign, standardised: Array, edf: float) -> list[str]:
    """The ways in which the residuals contradict classical errors: clearly, and by enough to matter."""
    residuals = np.nan_to_num(standardised)
    residuals = residuals / max(np.median(np.abs(residuals)) / 0.6745, 1e-3 * residuals.std(), 1e-300)
    found = {
        "the size of the errors changes with place or with the regressors": _is_unequal(design, residuals),
        "some rows are outliers": _has_outliers(residuals),
        "rows that share a site err alike": _is_clustered(design.site, residuals.clip(-_FAR, _FAR), edf),
    }
    return [text for text, is_so in found.items() if is_so]


def _is_unequal(design: SpatialDesign, residuals: Array) -> bool:
    """Glejser's test of heteroskedasticity, on the coordinates, the regressors and their squares."""
    columns = np.hstack([design.sites.places.xy[design.site], design.x, design.z])[:, :_MOST_COLUMNS]
    columns = columns - columns.mean(axis=0)
    columns = (columns / (columns.std(axis=0) + 1e-300)).clip(-3, 3)
    columns = np.hstack([columns, columns**2, np.ones((len(columns), 1))])
    sizes = np.minimum(np.abs(residuals), _FAR)
    coefficients, _, rank, _ = np.linalg.lstsq(columns, sizes, rcond=1e-8)
    fitted = columns @ coefficients
    low, high = np.quantile(fitted, [0.05, 0.95])
    return chdtrc(rank - 1, len(sizes) * fitted.var() / (sizes.var() + 1e-300)) < _LEVEL and high > _UNEQUAL * low


def _has_outliers(residuals: Array) -> bool:
    far = np.sum(np.abs(residuals) > _FAR)
    return bool(far > 10 * _FAR_SHARE * len(residuals) and pdtrc(far - 1, _FAR_SHARE * len(residuals)) < _LEVEL)


def _is_clustered(site: Array, residuals: Array, edf: float) -> bool:
    rows = np.bincount(site)
    pairs = np.sum(rows * (rows - 1))
    if len(site) >= 2 * len(rows) and edf > _ABSORBED * len(rows):
        return True
    products = np.sum(np.bincount(site, residuals) ** 2 - np.bincount(site, residuals**2))
    variance = residuals.var() + 1e-300
    return bool(products / variance > max(_ALIKE * len(site), 3 * np.sqrt(2 * pairs)))
