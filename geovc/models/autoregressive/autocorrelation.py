"""Whether, and where, neighbours are alike. The moments under randomisation are those of Cliff & Ord (1981)."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from geovc._messages import InputError, choice, whole
from geovc._types import Array
from geovc.design.gaps import complete_rows
from geovc.design.schema.plausible import Range
from geovc.design.schema.screening import warn_of_far_values
from geovc.geometry.plane import Plane
from geovc.inference.hypotheses import Test
from geovc.inference.summary import p_text
from geovc.io.columns import numeric
from geovc.io.layers import as_table
from geovc.models.autoregressive.weights import Weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def autocorrelation(
    data: Any, column: str, weights: Any, *, permutations: int = 999, seed: int = 0
) -> "Autocorrelation":
    """Moran's I, Geary's C and the local clusters of a column, on row-standardised weights.

    Parameters
    ----------
    data
        A table, a layer or a path, with a row for each unit.
    column
        The numbers to test.
    weights
        Who neighbours whom, as for `SpatialRegression`.
    permutations
        How many shuffles give the local p-values.
    seed
        Fixes the random draws.

    Returns
    -------
    Autocorrelation
        With `moran`, `geary`, `clusters()` and `plot()`.
    """
    table = as_table(data)
    given = Weights.of(weights)
    given.check_cover(table.index, table.geometry if isinstance(table, gpd.GeoDataFrame) else None)
    values = numeric(table, column)
    kept = complete_rows({column: ~np.isfinite(values.to_numpy())}, "Left out")
    if np.ptp(values[kept]) == 0:
        raise InputError(f"{column!r} is the same in every row, so it has no pattern. Choose another column.")
    known = values.to_numpy()[kept]
    warn_of_far_values(column, known, Range.of(known), table.index[kept])
    geometry = table.geometry[kept] if isinstance(table, gpd.GeoDataFrame) else None
    matrix = given.among(table.index[kept], True)
    return Autocorrelation(values[kept], matrix, geometry, whole("permutations", permutations, 19), seed)


@dataclass(frozen=True, eq=False, repr=False)
class Autocorrelation:
    """The result of `autocorrelation`: global tests, and local clusters."""

    _values: pd.Series
    _weights: sparse.csr_array
    _geometry: Any
    _permutations: int
    _seed: int
    _residual_p: float | None = None  # for residuals, to which the p-values for raw data do not apply

    def __repr__(self) -> str:
        tests = {"Moran's I": self.moran, "Geary's C": self.geary}
        return "\n".join(
            f"{name} of {self._values.name}: {test.statistic:.4f}" + _p_note(test.p) for name, test in tests.items()
        )

    @cached_property
    def moran(self) -> Test:
        """Moran's I, with a two-sided p-value under randomisation or, for residuals, one that allows for the fit."""
        test = _moran(self._deviations, self._shares)
        return test if self._residual_p is None else Test(test.statistic, self._residual_p)

    @cached_property
    def geary(self) -> Test:
        """Geary's C, with a two-sided p-value under randomisation, which is NaN for a fit's residuals."""
        test = _geary(self._deviations, self._shares)
        return test if self._residual_p is None else Test(test.statistic, np.nan)

    def clusters(self) -> pd.DataFrame:
        """The local statistics of each unit.

        The p-values are two-sided and not adjusted for multiple testing. The labels are at 5%.
        For a fit's residuals they do not allow for the fit, and only show where to look.

        Returns
        -------
        DataFrame
            Local Moran's `lisa`, `lisa_p` and `cluster`; Getis-Ord `gi`, `gi_p` and `hotspot`.
        """
        table = pd.DataFrame(self._lisa | self._getis_ord, self._values.index)
        return table if self._geometry is None else gpd.GeoDataFrame(table, geometry=self._geometry.array.copy())

    def plot(self, kind: str = "lisa", ax: "Axes | None" = None) -> "Axes":
        """Map the local statistics, or draw each value against its neighbours' mean.

        Parameters
        ----------
        kind
            "lisa" for the clusters, "hotspots", or "scatter" for Moran's scatter plot, which needs no geometry.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from geovc.plot.charts import moran_chart
        from geovc.plot.maps import cluster_map

        kind = choice("kind", kind, ("lisa", "hotspots", "scatter"))
        if kind == "scatter":
            scores = (self._values - self._values.mean()).to_numpy() / self._values.std(ddof=0)
            totals = self._weights.sum(axis=1)
            joined = totals > 0
            lags = (self._weights @ scores)[joined] / totals[joined]
            title = f"Moran's I = {self.moran.statistic:.3f}{_p_note(self.moran.p)}"
            return moran_chart(scores[joined], lags, self.moran.statistic, str(self._values.name), title, ax)
        if self._geometry is None:
            raise InputError("A map needs geometry, and these data have none. Give a GeoDataFrame.")
        plane = Plane.of(self._geometry, "data")
        labels = self._lisa["cluster"] if kind == "lisa" else self._getis_ord["hotspot"]
        title = f"{'Clusters' if kind == 'lisa' else 'Hot spots'} of {self._values.name}"
        return cluster_map(plane.project(self._geometry, "data"), labels, plane.unit, title, ax)

    @cached_property
    def _lisa(self) -> dict[str, Array]:
        deviations = self._deviations
        lags = self._shares @ deviations
        lisa = (len(deviations) - 1) * deviations * lags / np.sum(deviations**2)
        quadrant = np.char.add(np.where(deviations > 0, "high-", "low-"), np.where(lags > 0, "high", "low"))
        p = self._two_sided(_lag_tails(self._values.to_numpy(), self._weights, self._permutations, self._seed))
        return {"lisa": lisa, "lisa_p": p, "cluster": np.where(p <= 0.05, quadrant, "not significant")}

    @cached_property
    def _getis_ord(self) -> dict[str, Array]:
        """Gi* (Ord & Getis 1995), with a unit's own weight that of its nearest neighbour."""
        weights = self._weights + sparse.diags_array(self._weights.max(axis=1).toarray().ravel())
        values = self._values.to_numpy()
        n = len(self._values)
        spread = n * weights.power(2).sum(axis=1) - weights.sum(axis=1) ** 2
        deviation = np.sqrt(np.where(spread > 1e-9, spread, np.nan) / (n - 1))
        z = weights @ (values - values.mean()) / values.std() / deviation
        p = self._two_sided(ndtr(-np.abs(z)))
        kind = np.where(z > 0, "hot", "cold")
        return {"gi": z, "gi_p": p, "hotspot": np.where(p <= 0.05, kind, "not significant")}

    def _two_sided(self, p: Array) -> Array:
        return np.where(np.diff(self._weights.indptr) == 0, np.nan, np.minimum(2 * p, 1))

    @property
    def _deviations(self) -> Array:
        return (self._values - self._values.mean()).to_numpy()

    @cached_property
    def _shares(self) -> sparse.csr_array:
        """The weights, with each row divided by its sum. An island's row stays empty."""
        totals = self._weights.sum(axis=1)
        return sparse.csr_array(sparse.diags_array(1 / np.where(totals == 0, 1, totals)) @ self._weights)


def _moran(deviations: Array, weights: sparse.csr_array) -> Test:
    n = len(deviations)
    s0, s1, s2 = _sums(weights)
    statistic = n / s0 * (deviations @ (weights @ deviations)) / np.sum(deviations**2)
    mean = -1 / (n - 1)
    plain = n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    from_tails = _kurtosis(deviations) * ((n**2 - n) * s1 - 2 * n * s2 + 6 * s0**2)
    with np.errstate(all="ignore"):  # three units or fewer give no p-value
        variance = (plain - from_tails) / ((n - 1) * (n - 2) * (n - 3) * s0**2) - mean**2
        return Test(float(statistic), float(2 * ndtr(-abs(statistic - mean) / np.sqrt(variance))))


def _geary(deviations: Array, weights: sparse.csr_array) -> Test:
    n = len(deviations)
    s0, s1, s2 = _sums(weights)
    links = weights.tocoo()
    squares = np.sum(links.data * (deviations[links.row] - deviations[links.col]) ** 2)
    statistic = (n - 1) * squares / (2 * s0 * np.sum(deviations**2))
    kurtosis = _kurtosis(deviations)
    from_s1 = (n - 1) * s1 * (n**2 - 3 * n + 3 - (n - 1) * kurtosis)
    from_s2 = (n - 1) * s2 * (n**2 + 3 * n - 6 - (n**2 - n + 2) * kurtosis) / 4
    from_s0 = s0**2 * (n**2 - 3 - (n - 1) ** 2 * kurtosis)
    with np.errstate(all="ignore"):
        variance = (from_s1 - from_s2 + from_s0) / (n * (n - 2) * (n - 3) * s0**2)
        return Test(float(statistic), float(2 * ndtr(-abs(statistic - 1) / np.sqrt(variance))))


def _sums(weights: sparse.csr_array) -> tuple[float, float, float]:
    """Cliff and Ord's S₀, S₁ and S₂."""
    both_ways = weights + weights.T
    return weights.sum(), both_ways.power(2).sum() / 2, np.sum(both_ways.sum(axis=1) ** 2)


def _kurtosis(deviations: Array) -> float:
    return float(np.mean(deviations**4) / np.mean(deviations**2) ** 2)


def _p_note(p: float) -> str:
    return "" if np.isnan(p) else f" (p {p_text(p)})"


def _lag_tails(values: Array, weights: sparse.csr_array, permutations: int, seed: int) -> Array:
    """The smaller tail of each unit's lag, when the other units' values are shuffled (Anselin 1995)."""
    rng = np.random.default_rng(seed)
    n = len(values)
    starts = weights.indptr
    most = min(np.diff(starts).max(), n - 1)
    tie = 1e-12 * np.ptp(values)
    draws = np.array([rng.choice(n - 1, most, replace=False) for _ in range(permutations)])
    values = values - values.mean()
    tails = np.empty(n)
    for i in range(n):
        neighbours = weights.indices[starts[i] : starts[i + 1]]
        shares = weights.data[starts[i] : starts[i + 1]]
        shares = shares[neighbours != i]
        neighbours = neighbours[neighbours != i]
        others = draws[:, : len(shares)]
        excess = (values[others + (others >= i)] - values[neighbours]) @ shares
        tails[i] = min(np.sum(excess >= -tie), np.sum(excess <= tie))
    return (tails + 1) / (permutations + 1)
