"""A study's effects and constant terms, from one regression."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from geovc._messages import InputError
from geovc._record import Record
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.inference.clustered import Clusters, Influence
from geovc.inference.scores import weighted_aicc
from geovc.inference.tables import constants_table
from geovc.models.spline.fit import SplineFit
from geovc.models.spline.model import SplineVC
from geovc.models.spline.partialling import Contrasts, Controls, Partialled
from geovc.smooth.terms.base import Term

_ABSORBED = 100  # times its standard error without fixed effects, beyond which those have absorbed a constant term


@dataclass(frozen=True, eq=False)
class FirstFit:
    """The spline that settles the weights and the smoothness. The study's terms stand in it as random effects."""

    fit: SplineFit
    record: Record

    @classmethod
    def of(cls, spline: SplineVC, design: SpatialDesign, record: Record, terms: Sequence[Term]) -> "FirstFit":
        without_advice = replace(record, unread=None)
        return cls(spline._fit(design, without_advice, terms), record)

    @property
    def design(self) -> SpatialDesign:
        return self.fit._fitted.design

    @property
    def controls(self) -> Controls:
        return Controls(self.fit._parts[0].solution())

    def coefficients_of(self, term: Term) -> Array:
        posterior = self.fit._parts[0].posterior
        return posterior.coefficients[posterior.terms.slice_of(term)]


@dataclass(frozen=True, eq=False)
class StudyEstimate:
    first: FirstFit
    regression: Partialled
    effects: Contrasts
    dwelling: Array | None = None  # of each row, if each has a fixed effect
    saved_constants: Contrasts | None = None  # of a fit by an earlier release's method,
    saved_df: float | None = None  # and its residual degrees of freedom

    @cached_property
    def constants(self) -> Contrasts:
        """Those that fixed effects have not absorbed."""
        if self.saved_constants:
            return self.saved_constants
        names = list(self.first.design.constant)
        found = self.regression.constants(names)
        is_known = found.errors < _ABSORBED * self.first.fit.constants["se"].to_numpy()
        return found if is_known.all() else self.regression.constants(names, is_known)

    def table(self, found: Contrasts) -> pd.DataFrame:
        return constants_table(found.keys, found.values, found.covariance, self.saved_df or self.regression.df_resid)

    def clustered(self, by: Any, distance: Any, names: Sequence[str]) -> pd.DataFrame:
        """The effects under these names, and then the constant terms."""
        clusters = Clusters.of(self.first.design, self.first.record, by, distance)
        of_effects, of_constants = map(self._influence, (self.effects, self.constants))
        clusters.warn_of_few(of_effects, names)
        clusters.warn_of_few(of_constants, self.constants.keys)
        if by is None:
            variances, df = clusters.small_sample(of_effects, self.effects.covariance)
            covariance = np.diag(variances)
        else:
            covariance, df = clusters.covariance(of_effects, self.effects.covariance), np.full(len(names), clusters.df)
        table = constants_table(
            [*names, *self.constants.keys],
            np.r_[self.effects.values, self.constants.values],
            block_diag(covariance, clusters.covariance(of_constants, self.constants.covariance)),
            np.r_[df, np.full(len(self.constants.keys), clusters.df)],
        )
        table.attrs["errors"] = clusters.description
        return table

    def _influence(self, found: Contrasts) -> Influence:
        if found.influence is None:
            raise InputError("This study was saved by an earlier release. Fit it again to cluster its errors.")
        return replace(found.influence(), fixed_groups=self.dwelling)

    @property
    def statistics(self) -> dict[str, float]:
        design = self.first.design
        residuals = design.y - self.regression.controls.working.response + self.regression.residuals
        edf = self.regression.edf
        r2 = 1 - np.mean(residuals**2) / np.var(design.y)
        return {"N": len(residuals), "r2": r2, "aicc": weighted_aicc(residuals, design.precision, edf), "edf": edf}


def placebo_table(draws: Sequence[pd.DataFrame], real: pd.DataFrame) -> pd.DataFrame:
    """The false effects by draw, each with the `p` of the real one: the share that lie as many errors from zero."""
    table = pd.concat([draw[["estimate", "se"]] for draw in draws], keys=range(1, len(draws) + 1), names=["draw"])
    labels = table.index.get_level_values(-1)
    false_t = (table["estimate"] / table["se"]).abs()
    real_t = (real["estimate"] / real["se"]).abs().reindex(labels).to_numpy()
    as_large = (false_t >= real_t).groupby(labels).transform("sum")
    known = false_t.notna().groupby(labels).transform("sum")
    return table.assign(p=((1 + as_large) / (1 + known)).where(np.isfinite(real_t) & (known > 0)))
