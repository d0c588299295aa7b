"""What a fit over space and time offers besides the usual."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, choice, count, keeping_notes, warn
from geovc._types import Array, Layer, PathLike
from geovc.design.time.clock import Clock
from geovc.geometry.terrain import Places
from geovc.inference.predictor import Predictor
from geovc.io.columns import column_of, has_column
from geovc.io.layers import as_layer
from geovc.maps.canvas import Sheet
from geovc.maps.zones import Labels, zone_means
from geovc.models.kernel.engine.search import Search
from geovc.models.kernel.engine.space import Groups, View
from geovc.models.kernel.engine.windows import Bandwidth
from geovc.models.kernel.model import KernelFit, plain_size
from geovc.models.kernel.stvcr.during import During
from geovc.models.kernel.stvcr.spacetime import Spacetime
from geovc.models.kernel.weighted import WeightedFit
from geovc.report.contents import Drawings
from geovc.valuation.answers import MarketAnswers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWN_SITES = 2000  # an even sample of so many gives the whole map's path, as closely as a chart shows it


@dataclass(frozen=True, eq=False, repr=False)
class STVCRFit(MarketAnswers, WeightedFit):
    """The result of `STVCR.fit`.

    Wherever `time` can be given, one time means that moment, and several mean the average over
    them. The default is the average over `times`.
    """

    _surface: During
    _spacetime: Spacetime
    _span: float
    _clock: Clock
    _column: str

    _has_index = False
    _are_rows_estimated = False

    @property
    def bandwidth(self) -> tuple[float, float]:
        """In space, as for `GWR`, and in time."""
        return plain_size(self._bandwidth), self._span

    @property
    def times(self) -> pd.Index:
        """The time steps: the data's own if there are at most 24, and otherwise 12 evenly spaced ones."""
        return self._clock.labels(self._surface.times).rename(self._column)

    def coefficients(self, at: Layer = None, time: Any = None) -> gpd.GeoDataFrame:
        """The varying coefficients, with their errors, at a place and a time.

        Parameters
        ----------
        at
            By default, the data. Points are evaluated, and polygons are averaged over their part on land.
        time
            One time for that moment, or several for their average. Without it, rows that have the data's time column
            use that.

        Returns
        -------
        GeoDataFrame
            For each varying term T, the columns `T`, `T_se` and `T_p`.
        """
        if time is None:
            return super().coefficients(at)
        geometry = self._design.geometry if at is None else as_layer(at, "places").geometry
        if at is None and self._canvas.has_polygons:  # as in the fit, a point stands for each
            xy = self._design.spread(self._design.sites.places.xy[self._design.site])
            points = gpd.GeoSeries(shapely.points(xy), geometry.index, self._design.region.plane.crs)
            return self._during(time).coefficients(points).set_geometry(geometry.array, crs=geometry.crs)
        return self._during(time).coefficients(geometry)

    def over_time(self, region: Layer = None, time: Any = None) -> pd.DataFrame:
        """At each time, the coefficients averaged over sites (eq. 4.4.19).

        Parameters
        ----------
        region
            Polygons whose sites are averaged. By default, every site.
        time
            The times to report. By default, `times`.

        Returns
        -------
        DataFrame
            `T`, `T_se` and `T_p` for each varying term T, indexed by time.
        """
        return self._path(self._sites_in(region), self._times(time))

    def plot(
        self,
        term: str,
        zones: Layer = None,
        ax: "Axes | None" = None,
        *,
        scheme: str = "quantiles",
        labels: Labels = False,
        time: Any = None,
    ) -> "Axes":
        """Map a term at a time, or its average over time (eq. 4.4.20).

        Parameters
        ----------
        term
            A varying term, as the formula spells it.
        zones
            Polygons to average over, as a layer or a path.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        scheme
            How to class the colours of zones: one of mapclassify's schemes.
        labels
            True to write each zone's name on it, or the column that holds the names.
        time
            One time for that moment, or several for their average.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        if time is None:
            return super().plot(term, zones, ax, scheme=scheme, labels=labels)
        during = self._during(time)
        ax = during.plot(term, zones, ax, scheme=scheme, labels=labels)
        names = self._clock.names(during._surface.times)
        ax.set_title(f"{ax.get_title('left')}, {names[0]}" + f" to {names[-1]}" * (len(names) > 1), loc="left")
        return ax

    def plot_over_time(self, term: str, region: Layer = None, ax: "Axes | None" = None) -> "Axes":
        """Draw `over_time` for a term, with a 95% band.

        Parameters
        ----------
        term
            A varying term, as the formula spells it.
        region
            Polygons whose sites are averaged. By default, every site.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from geovc.plot.charts import band_chart

        term = self._term(term)
        table = self._drawn_path if region is None else self.over_time(region)
        return band_chart(table.index, table[term], table[f"{term}_se"], self._column, term, ax)

    def to_raster(
        self,
        path: PathLike,
        term: str | None = None,
        resolution: float | None = None,
        *,
        max_distance: float | None = None,
        time: Any = None,
    ) -> None:
        """Each term's average and its standard error, and then a band for each time step.

        Parameters
        ----------
        path
            The GeoTIFF to write.
        term
            A varying term. By default, all of them.
        resolution
            The side of a cell, in the units of the raster's CRS.
        max_distance
            Cells farther than this, in a straight line, from every observation are left empty. By default that is
            well beyond the usual gaps between them; inf keeps every cell.
        time
            The time steps. By default, `times`.
        """
        KernelFit.to_raster(self._during(time), path, term, resolution, max_distance=max_distance)

    @property
    def _dimensions(self) -> int:
        return max(2 * int(np.isfinite(self._bandwidth.size)) + int(np.isfinite(self._span)), 1)

    def _sites_in(self, region: Layer) -> Places:
        places = self._design.sites.places
        if region is not None:
            shapes = self._design.region.plane.project(as_layer(region, "region", ("Polygon",)).geometry, "region")
            places = places[shapely.intersects_xy(shapely.union_all(shapely.make_valid(shapes)), *places.xy.T)]
        if not len(places):
            raise InputError("No observation lies in the region. Check its CRS, or use coefficients(region, time).")
        return places

    def _path(self, places: Places, times: Array) -> pd.DataFrame:
        moments = [replace(places, time=np.full((len(places), 1), moment)) for moment in times]
        columns = self._columns(*zone_means(self._surface, moments, len(self._design.varying)))
        return pd.DataFrame(columns, self._clock.labels(times).rename(self._column))

    @cached_property
    def _drawn_path(self) -> pd.DataFrame:
        places = self._design.sites.places
        return self._path(places[:: len(places) // _DRAWN_SITES + 1], self._surface.times)

    def _charts(self) -> Drawings:
        return {f"{term} over time": partial(self.plot_over_time, term, None) for term in self._design.varying}

    def _search_for(self, term: str | None) -> Search:
        """Here `term` is "space" or "time", and the other bandwidth is held at its best."""
        return self._searched(choice("The bandwidth", term or "space", ("space", "time")))

    def _windows(self) -> tuple[Groups, View]:
        return self._spacetime.targets, self._spacetime.view(self._bandwidth, self._span)

    @property
    def _inflation(self) -> Array:
        return self._surface.smoother.inflation

    def _whitened_fit(self, columns: Array) -> Array:
        return self._surface.smoother.fitted(columns)

    def _ladder(self) -> list[View]:
        """Windows that find change over space, over time, and over both."""
        everywhere = replace(self._bandwidth, size=np.inf)
        extent = np.ptp(self._design.extra[self._column])
        pairs = [
            (self._bandwidth, self._span),
            (self._bandwidth, np.inf),
            (everywhere, extent / 2),
            (everywhere, extent / 8),
        ]
        pairs.append((Bandwidth(self._bandwidth.kernel, True, len(self._design.y) // 3), np.inf))
        return [self._spacetime.view(*pair) for pair in pairs]

    def _bands(self, terms: Sequence[str]) -> list[str]:
        return super()._bands(terms) + [f"{term} at {name}" for term in terms for name in self._step_names]

    def _raster_sheets(self) -> list[Sheet]:
        return [self._sheet, Sheet(self._canvas, self._at_each_step)] if self._step_names else [self._sheet]

    def _at_each_step(self, places: Places) -> Mapping[str, Array]:
        names = (f"{term} at {name}" for name in self._step_names for term in self._design.varying)
        return dict(zip(names, self._surface.each(places).reshape(len(places), -1).T, strict=True))

    @cached_property
    def _term_averages(self) -> pd.Series:
        if not self._surface.is_given:
            return super()._term_averages
        some = self._design.row_places[:: len(self._design.y) // 1000 + 1]
        return pd.DataFrame(self._surface.each(some).mean(axis=1), columns=self._design.varying).mean()

    @property
    def _step_names(self) -> list[str]:
        return self._clock.names(self._surface.times) if len(self._surface.times) > 1 else []

    def _times(self, time: Any) -> Array:
        times = self._surface.times if time is None else self._clock.read(time)
        if not len(times) or np.isnan(times).any():
            raise InputError(f"time must be one time or a list of them, with none missing, not {time!r}.")
        self._warn_of_holding(times)
        return times

    def _warn_of_holding(self, times: Array) -> None:
        first, last = self._surface.limits
        beyond = np.sum((times < first) | (times > last))
        if beyond:
            names = self._clock.names(np.array([first, last]))
            warn(
                f"{self._column} lies outside the data's times, {names[0]} to {names[-1]}, in "
                f"{count(beyond, 'case')}. Results there are those at the nearer end, and allow for no change "
                "since. Fit to newer data, or adjust them with a price index."
            )

    def _dated(self, table: pd.DataFrame, time: Any) -> pd.DataFrame:
        if time is not None and np.ndim(time):
            raise InputError(f"time must be one time, not {time!r}.")
        if time is None:
            return table
        sale = self._design.time
        if sale and sale.functions and not self._clock.cycle:
            return sale.at(table, self._clock.read(time)[0])
        return table.assign(**{self._column: time})

    def _predictor_at_rows(self) -> Predictor:
        if self._surface.is_given:
            return self._predictor(self._design.row_places)
        return super()._predictor_at_rows()

    def _during(self, time: Any) -> "STVCRFit":
        if time is None:
            return self
        surface = replace(self._surface, times=self._times(time), is_given=True)
        with keeping_notes(quietly=True):  # the fit has given its warnings already
            return replace(self, _surface=surface)

    def _row_places(self) -> Places:
        return replace(super()._row_places(), time=self._design.extra[self._column][:, None])

    def _polygon_values(self) -> gpd.GeoDataFrame:
        means = self.coefficients(time=self._clock.labels(self._surface.times))
        return means[~means.geometry.to_wkb().duplicated()]

    def _new_places(self, table: gpd.GeoDataFrame, role: str, whole: bool) -> tuple[Places, dict[str, Array]]:
        places, gaps = super()._new_places(table, role, whole)
        if not whole and not has_column(table, self._column):
            return places, gaps
        time = self._clock.read(column_of(table, self._column))
        self._warn_of_holding(time)
        return replace(places, time=time[:, None]), gaps | {self._column: np.isnan(time)}
