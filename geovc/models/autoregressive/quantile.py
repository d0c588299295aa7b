"""The quantile spatial autoregression, with coefficients that vary over a column."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from geovc._messages import InputError, choice, listing, warn, whole
from geovc._parallel import map_blocks
from geovc._record import Record
from geovc._types import Array
from geovc.design.checks import dependent
from geovc.design.formula.formula import Formula
from geovc.design.tabular import Design, tabular_design
from geovc.io.columns import numeric
from geovc.models.autoregressive.base import LagModel
from geovc.models.autoregressive.ivqr import QuantileProblem
from geovc.models.autoregressive.multiplier import SpatialFilter
from geovc.models.autoregressive.quantile_fit import SplineBasis, quantile_fit
from geovc.models.autoregressive.quantile_set import QuantileFits
from geovc.models.autoregressive.quantile_solver import QuantileSolver, schwarz

_WEAK = 10  # the first-stage F below which instruments are called weak


@dataclass(frozen=True)
class QuantileSAR(LagModel):
    """A quantile of y as ρWy, plus terms whose coefficients are cubic splines in a column.

    Parameters
    ----------
    formula
        ``response ~ varying | constant``. Without `index`, every term is constant.
    weights, row_standardize
        As for `SpatialRegression`.
    index
        The column over which coefficients vary.
    quantile
        One quantile, or a list of them.
    knots
        The number of inner knots. By default Schwarz's criterion chooses.
    method
        "ivqr" instruments Wy with the neighbours' regressors. "qr" does not, and is biased.
    names
        Words and units for titles, legends and sentences, as in ``{"area": "floor area [m²]"}``.
    """

    formula: str
    weights: Any = field(repr=False)
    _: KW_ONLY
    index: str | None = None
    quantile: float | Sequence[float] = 0.5
    knots: int | None = None
    method: str = "ivqr"
    row_standardize: bool = True
    names: Mapping[str, str] | None = None

    def _checked(self) -> dict[str, Any]:
        levels = np.atleast_1d(self.quantile)
        if levels.dtype != float or not len(levels) or not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"quantile must lie between 0 and 1, such as 0.5 or [0.25, 0.75], not {self.quantile!r}.")
        if self.index is None and self._formula.constant and any(term != "1" for term in self._formula.varying):
            raise InputError("Terms left of '|' vary over a column. Name it with index (--index).")
        return super()._checked() | {
            "quantile": tuple(dict.fromkeys(levels.tolist())) if np.ndim(self.quantile) else float(levels[0]),
            "knots": None if self.knots is None else whole("knots", self.knots, 0),
            "method": choice("method", self.method, ("ivqr", "qr")),
        }

    @property
    def _terms(self) -> Formula:
        return self._formula if self.index else self._formula.all_constant()

    def _reads(self) -> list[Any]:
        return [self.index]

    def fit(self, data: Any) -> Any:
        """Fit the model.

        Parameters
        ----------
        data
            A DataFrame or GeoDataFrame with the formula's columns, or the path of one.

        Returns
        -------
        QuantileFit or QuantileFits
            One fit or, for a list of quantiles, a fit for each.
        """
        with self._fitting(data) as record:
            table = record.table
            extra = {self.index: numeric(table, self.index).to_numpy()} if self.index else {}
            extra |= self._location_flags(record)
            return self._fit(tabular_design(self._terms, table, extra, 4 * len(self._terms.varying) + 8), record)

    def _fit(self, design: Design, record: Record) -> Any:
        source = self._filter(design)
        choices = self._splines(design)
        first = self._problem(design, source, choices[0], 0.5)
        if not first.instruments.shape[1]:
            raise InputError("There is no instrument for the spatial lag. Add a regressor, or use method='qr'.")
        if self.method == "ivqr" and first.first_stage_f < _WEAK:
            warn(
                f"The instruments are weak (first-stage F = {first.first_stage_f:.1f}, below {_WEAK}), so rho is "
                "unreliable. Add regressors that explain more of the response."
            )

        def choose(quantile: float) -> list[float]:
            filtered = design.y - first.rho_2sls * first.lag
            best = choices[0]
            if len(choices) > 1:
                best = min(choices, key=lambda splines: _schwarz(splines.columns(design), filtered, quantile))
            return [best.size, self._problem(design, source, best, quantile).best_rho()]

        levels = np.atleast_1d(self.quantile).tolist()
        chosen = record.chosen("quantiles", lambda: list(map_blocks(choose, levels, "Quantiles")))
        fits = {}
        for level, (size, rho) in zip(levels, chosen, strict=True):
            splines = next(splines for splines in choices if splines.size == size)
            estimate = self._problem(design, source, splines, level).solve(rho)
            low, high = estimate.problem.bounds
            beyond = len(design.y) * min(level, 1 - level)
            needed = max(len(estimate.coefficients), 10)
            if beyond < needed:
                warn(
                    f"Only about {beyond:.0f} of the rows lie beyond quantile {level:g}, where {needed} are needed, so "
                    "its estimates and errors are unreliable. Take a quantile nearer to 0.5, or fewer terms."
                )
            if not low + 0.005 * high < estimate.rho < 0.995 * high:
                warn(
                    f"At quantile {level:g}, rho is {estimate.rho:.3f}, at the edge of its range. "
                    "The instruments may be weak, or the weights wrong."
                )
            elif estimate.covariance[-1, -1] > (0.3 * high) ** 2:
                warn(f"At quantile {level:g}, the data say little about rho: the instruments are weak.")
            fits[level] = quantile_fit(self, design, record, source, splines, estimate)
        return QuantileFits(self, record, fits) if np.ndim(self.quantile) else fits.popitem()[1]

    def _splines(self, design: Design) -> list[SplineBasis]:
        """The candidate bases: one for each number of knots that gives a design of full rank."""
        if not design.varying:
            return [SplineBasis(np.zeros(0), None)]
        values = design.extra[str(self.index)]
        most = min(int(len(design.y) ** (1 / 3)) // 2 + 1, 7)
        if len(np.unique(values)) < 4:
            raise InputError(f"A cubic spline needs 4 distinct values of {self.index!r}. Use it as a category instead.")
        if self.index in design.constant and "Intercept" in design.varying:
            raise InputError(
                f"{self.index} is the index, so the varying intercept holds its effect. Take it out of the formula, "
                "or hold the intercept constant."
            )
        usable = []
        for knots in range(most + 1) if self.knots is None else [self.knots]:
            splines = SplineBasis.over(values, knots, str(self.index))
            columns = splines.columns(design)
            if 2 * columns.shape[1] >= len(values):
                cause = f"{2 * columns.shape[1] + 1} rows are needed"
            elif (collinear := dependent(columns, np.linalg.norm(columns, axis=0) + 1e-300)).any():
                names = np.r_[np.repeat(design.varying, splines.size), design.constant]
                cause = f"{listing(dict.fromkeys(names[collinear]))} cannot be told apart"
            else:
                usable.append(splines)
            if not usable:
                raise InputError(
                    f"With {knots} knots in {self.index!r}, {cause}. Use fewer knots, or move terms right of '|'."
                )
        return usable

    def _problem(self, design: Design, source: SpatialFilter, splines: SplineBasis, quantile: float) -> QuantileProblem:
        regressors = np.hstack([design.x, design.z])
        candidates = source.weights @ regressors[:, np.ptp(regressors, axis=0) > 0] if self.method == "ivqr" else None
        limit = 0.99 / np.max(source.weights.sum(axis=1)) if self.row_standardize else 0.99 * source.bounds[1]
        lag = source.weights @ design.y
        return QuantileProblem(design.y, lag, splines.columns(design), candidates, quantile, (-limit, limit))


def _schwarz(columns: Array, y: Array, quantile: float) -> float:
    return schwarz(y - columns @ QuantileSolver(columns, quantile)(y), quantile, columns.shape[1])
