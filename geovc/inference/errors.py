"""What a row holds besides the linear predictor: the variance and the distribution of its error."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from geovc._parallel import serial_libraries
from geovc._types import Array
from geovc.design.regressors import Regressors
from geovc.design.spatial import SpatialDesign
from geovc.families.distributions import Family
from geovc.geometry.terrain import Places
from geovc.geometry.weights import neighbour_weights
from geovc.inference.estimates import Outcome
from geovc.inference.moran import moran, residual_p
from geovc.inference.summary import p_text

OUTLYING = 3.0  # standard deviations
_MORAN_NEIGHBOURS = 8
_PASSED_THROUGH = 1e-5  # a leverage this near to 1 is 1 but for rounding, as for the only sale of a category


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Classical errors: independent and normal, with one variance but for the rows' given weights.

    A model with other errors overrides what differs.
    """

    design: SpatialDesign
    outcome: Outcome

    @property
    def variance(self) -> Array:
        """The variance of each fitted row's error."""
        return self.outcome.variance / self.design.precision

    def new_variance(self, places: Places, regressors: Regressors, precision: Array) -> Array:
        """The error variance of new rows with these precision weights."""
        return self.outcome.variance / precision

    def interval(self, level: float) -> tuple[float, float]:
        """The ends of an interval for a new row's standardised error."""
        end = float(stdtrit(self.outcome.df_resid, (1 + level) / 2))
        return -end, end

    @property
    def working_response(self) -> Array:
        """The working response of the last weighted least-squares fit."""
        return self.design.y

    @property
    def left_out(self) -> Array:
        """Each row's prediction from all the others, at the fit's own smoothness and weights."""
        response = self.working_response
        return response - (response - self.outcome.fitted) / self.residual_share

    @property
    def expected(self) -> Array:
        """The prediction from which each row's standardised residual is measured."""
        return self.left_out

    @property
    def residual_share(self) -> Array:
        """One less each row's leverage, and NaN for a row that the fit passes through."""
        return np.where(self.outcome.leverage < 1 - _PASSED_THROUGH, 1 - self.outcome.leverage, np.nan)

    @cached_property
    def standardised(self) -> Array:
        """Each row's residual over its standard deviation."""
        return (self.design.y - self.outcome.fitted) / np.sqrt(self.variance * self.residual_share)

    @property
    def outlying_rows(self) -> Array:
        """The outliers' positions in the design, most outlying first."""
        sizes = np.abs(self.standardised)
        rows = np.flatnonzero(sizes > OUTLYING)
        return rows[np.argsort(-sizes[rows], kind="stable")]

    @property
    def weights(self) -> Array:
        """The robustness weight that each row kept in the fit."""
        return np.ones(len(self.design.y))

    @property
    def could_be_robust(self) -> bool:
        """Whether the errors are classical, and the model has robust ones."""
        return False

    @property
    def allows_for_zones(self) -> bool:
        """Whether the errors of an attribute of zones allow for what else differs between them."""
        return False

    @property
    def follows_gaps(self) -> bool:
        """Whether the variance is larger in rows with filled attributes, as the fitted ones showed."""
        return False

    @property
    def facts(self) -> dict[str, str]:
        """Lines for the summary."""
        return {}

    @property
    def hat(self) -> Callable[[Array], Array] | None:
        """The hat matrix as a function of columns of responses, if the model can apply it."""
        return None

    @cached_property
    def moran(self) -> str:
        """Moran's I of the sites' mean residuals, with its p-value if there is a `hat`, in words."""
        design = self.design
        if len(design.sites) <= _MORAN_NEIGHBOURS + 2:
            return "too few sites"
        residuals = design.y - self.outcome.fitted
        neighbours = neighbour_weights(design.sites, _MORAN_NEIGHBOURS, None)
        statistic = moran(np.bincount(design.site, residuals) / np.bincount(design.site), neighbours)[0]
        with serial_libraries():
            p = self.hat and residual_p(self.outcome.fitted, residuals, design.site, neighbours, self.hat)
        test = "" if p is None else f"p {p_text(p)}; "
        return f"{statistic:.3f} ({test}{_MORAN_NEIGHBOURS} nearest sites)"


@dataclass(frozen=True, eq=False)
class FamilyErrors(ErrorModel):
    """Errors whose variance follows from their mean, as those of counts do."""

    family: Family

    @property
    def variance(self) -> Array:
        return self.family.variance(self.outcome.fitted)
