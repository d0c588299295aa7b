"""Results whose coefficients vary over a column, or several."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, count, listing, warn
from geovc._types import Array, Layer
from geovc.design.formula.wording import axis_label, is_money, term_title, term_unit, worded
from geovc.geometry.plane import Plane
from geovc.inference.estimates import Estimates
from geovc.maps.themes import Theme
from geovc.report.contents import Drawings
from geovc.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class IndexFit(Fit):
    _index: Mapping[str, Array]  # the values at which the coefficients were estimated

    def coefficients(self, at: Any = None) -> pd.DataFrame:
        """The varying coefficients, with their errors.

        Parameters
        ----------
        at
            Values of the index. By default, the data, whose index and geometry then come along for maps.

        Returns
        -------
        DataFrame
            For each varying term T, the columns `T`, `T_se` and `T_p`.
        """
        if at is None:
            return self._design.table(
                self._outcome.columns(self._outcome.estimates.shown, self._outcome.estimates.errors)
            )
        values = self._values(at)
        estimates = self._at(np.nan_to_num(values))
        beyond = self._warn_if_beyond(values, "the coefficients are NaN there")
        labels = (
            pd.MultiIndex.from_arrays(values.T, names=self._index)
            if len(self._index) > 1
            else pd.Index(values[:, 0], name=next(iter(self._index)))
        )
        table = pd.DataFrame(self._outcome.columns(estimates.shown, estimates.errors), labels)
        return table.mask(np.tile((beyond | np.isnan(values).any(axis=1))[:, None], table.shape[1]))

    def plot(self, term: str, zones: Layer = None, ax: "Axes | None" = None) -> "Axes":
        """Draw a term over the index, with its pointwise 95% band.

        Parameters
        ----------
        term
            A varying term, as the formula spells it.
        zones
            Must be None, since nothing varies by zone.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        if zones is not None:
            raise InputError("This model's coefficients vary over a column, not over zones. To map them, use plot_map.")
        return self._draw_curve(self._term(term), ax)

    def plot_map(self, term: str, ax: "Axes | None" = None) -> "Axes":
        """Map each row's coefficient.

        Parameters
        ----------
        term
            A varying term, as the formula spells it.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from geovc.plot import Backdrop
        from geovc.plot.colours import classes
        from geovc.plot.maps import as_areas, choropleth

        term = self._term(term)
        geometry = self._design.geometry
        table = self.coefficients()
        if geometry is None or len(table) != len(geometry):
            raise InputError("A map needs a coefficient and a geometry for each row. Fit to a GeoDataFrame.")
        plane = Plane.of(geometry, "data")
        shapes = as_areas(plane.project(geometry, "data"))
        backdrop = Backdrop(tuple(shapely.total_bounds(shapes)), None, np.array([]), plane.unit)
        values, errors = table[[term, f"{term}_se"]].to_numpy().T
        encoder = self._design.encoder
        theme = Theme(term_title(encoder, term), term_unit(encoder, term), values, errors, np.nanmean(values))
        return choropleth(backdrop, shapes, values, theme.hatched, classes(values), theme.legend(is_money(encoder)), ax)

    @abstractmethod
    def _at(self, values: Array) -> Estimates:
        """The coefficients at values of the index, which are given as (points, columns)."""

    def _values(self, at: Any) -> Array:
        if not self._index:
            raise InputError("No term of this fit varies. Its coefficients are in constants.")
        try:
            values = np.asarray(at[list(self._index)] if isinstance(at, pd.DataFrame) else at, float)
            return values.reshape(-1, len(self._index))
        except (KeyError, TypeError, ValueError):
            raise InputError(f"at must hold values of {listing(self._index)}, as an array or a frame.") from None

    def _warn_if_beyond(self, values: Array, consequence: str) -> Array:
        if not self._index:
            return np.zeros(len(values), bool)
        low, high = np.array([[column.min(), column.max()] for column in self._index.values()]).T
        beyond = ((values < low - 0.02 * (high - low)) | (values > high + 0.02 * (high - low))).any(axis=1)
        if beyond.any():
            warn(
                f"{count(beyond.sum(), 'value')} of {listing(self._index)} beyond the range of the data: {consequence}."
            )
        return beyond

    def _grid(self, column: int = 0, points: int = 200) -> tuple[str, Array]:
        name, values = list(self._index.items())[column]
        return name, np.linspace(values.min(), values.max(), points)

    def _draw_curve(self, term: str, ax: "Axes | None", band: bool = True, **style: Any) -> "Axes":
        """Over two columns, a surface; over more, a curve in the first, with the others at their medians."""
        from geovc.plot.charts import band_chart, heat_chart

        encoder = self._design.encoder
        if len(self._index) == 2:
            across, x = self._grid(0, 60)
            up, y = self._grid(1, 60)
            values = self.coefficients(np.stack(np.meshgrid(x, y), axis=2))[term].to_numpy().reshape(60, 60)
            return heat_chart(
                x, y, values, axis_label(encoder, across), axis_label(encoder, up), worded(encoder, term), ax
            )
        name, grid = self._grid()
        points = np.tile([np.median(column) for column in self._index.values()], (len(grid), 1))
        points[:, 0] = grid
        table = self.coefficients(points)
        return band_chart(
            grid,
            table[term].to_numpy(),
            table[f"{term}_se"].to_numpy() * band,
            axis_label(encoder, name),
            worded(encoder, term),
            ax,
            **style,
        )

    def _charts(self) -> Drawings:
        return {term: partial(self.plot, term, None) for term in self._outcome.terms}
