"""Varying terms, averaged over the data."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from geovc._parallel import serial_blas
from geovc._types import Array
from geovc.design.scaling import least_squares
from geovc.design.spatial import SpatialDesign
from geovc.geometry.terrain import Places
from geovc.inference.estimates import Outcome, Surface
from geovc.inference.tables import constants_table


class Effects:
    """The part of `MappedFit` that sums up its maps."""

    _design: SpatialDesign
    _outcome: Outcome
    _surface: Surface
    _row_places: Callable[[], Places]
    _p_values: Callable[[Array, Array], Array]

    _is_quick_to_test = False  # whether `_quick_constancy` is the test of constancy itself

    def average_effects(self) -> pd.DataFrame:
        """Each varying term's mean over the data, beside the coefficient of an ordinary regression.

        Returns
        -------
        DataFrame
            By varying term: `estimate`, `se` and `p`, and `ols`. For counts and binary outcomes, `ols` is the global
            generalised linear model's.
        """
        design = self._design
        columns = design.linear_columns
        places = self._row_places()
        shown = self._outcome.estimates.shown
        share = ~np.isnan(shown) / np.maximum(np.sum(~np.isnan(shown), axis=0), 1)
        with serial_blas():
            covariance = self._surface.combined(places, share[:, :, None] * np.eye(share.shape[1]))[0]
        means = pd.DataFrame(shown).mean().to_numpy()
        table = constants_table(design.varying, means, covariance.clip(min=0), self._outcome.df_resid)
        return table.assign(ols=self._global_coefficients(columns)[: len(table)])

    def _global_coefficients(self, columns: Array) -> Array:
        return least_squares(columns, self._design.y)

    def _quick_constancy(self, place: int) -> float:
        """The p-value of the place at which a term lies farthest from its average."""
        estimates = self._outcome.estimates
        departures = estimates.shown - pd.DataFrame(estimates.shown).mean().to_numpy()
        return float(pd.Series(self._p_values(departures, estimates.errors)[:, place]).min())
