"""What a fit over space and time offers besides the usual."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, choice
from geovc._types import Layer, PathLike
from geovc.design.time.clock import TimeSteps
from geovc.geometry.terrain import Places
from geovc.inference.coefficients import coefficient_table, write_term_rasters, zone_means
from geovc.inference.pooled import pooled_table
from geovc.io.layers import as_layer
from geovc.maps.view import Labels
from geovc.models.kernel.engine.search import BandwidthSearch
from geovc.models.kernel.engine.space import Groups, View
from geovc.models.kernel.engine.windows import Bandwidth
from geovc.models.kernel.fit import KernelFit, plain_size
from geovc.models.kernel.stvcr.spacetime import Spacetime
from geovc.report.contents import Drawings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWN_SITES = 2000  # an even sample of so many gives the whole map's path, as closely as a chart shows it


@dataclass(frozen=True, eq=False, repr=False)
class STVCRFit(KernelFit):
    """The result of `STVCR.fit`.

    Wherever `time` can be given, one time means that moment, and several mean the average over
    them. The default is the average over `times`.
    """

    _spacetime: Spacetime
    _span: float
    _steps: TimeSteps

    @property
    def bandwidth(self) -> tuple[float, float]:
        """In space, as for `GWR`, and in time."""
        return plain_size(self._bandwidth), self._span

    @property
    def times(self) -> pd.Index:
        """The time steps: the data's own if there are at most 24, and otherwise 12 evenly spaced ones."""
        return self._steps.labels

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
        return coefficient_table(self._fitted.during(time), at)

    def pooled(self) -> pd.DataFrame:
        """Least squares on the formula's terms, with nothing varying.

        Returns
        -------
        DataFrame
            `estimate`, `se` and `p` for each term. The errors are clustered by site.
        """
        design = self._design
        return pooled_table(design.varying + design.constant, design.linear_columns, design.y, design.site)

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
        return self._path(self._sites_in(region), self._steps.chosen(time))

    def plot(
        self,
        term: str,
        zones: Layer = None,
        ax: "Axes | None" = None,
        *,
        scheme: str = "quantiles",
        labels: Labels = False,
        extent: Any = None,
        basemap: Any = None,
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
            True to write each zone's name, or the column that holds the names, or a layer of places to name.
        extent
            The part to draw: ``(west, south, east, north)``, a layer, or "all". By default, the bulk of the data.
        basemap
            Streets to draw behind it: the name of an xyzservices provider, or a URL with {z}, {x} and {y}.
        time
            One time for that moment, or several for their average.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        model = self._fitted.during(time)
        ax = self._plot(model, term, zones, ax, scheme, labels, extent, basemap)
        if time is not None and model.predictor.steps:
            first, *later = model.predictor.steps.names
            ax.set_title(f"{ax.get_title('left')}, {first}" + (f" to {later[-1]}" if later else ""), loc="left")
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
        return band_chart(table.index, table[term], table[f"{term}_se"], self._steps.clock.column.name, term, ax)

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
        write_term_rasters(self._fitted.during(time), {path: self._terms(term)}, resolution, max_distance)

    def _sites_in(self, region: Layer) -> Places:
        places = self._design.sites.places
        if region is not None:
            shapes = self._design.region.plane.project(as_layer(region, "region", ("Polygon",)).geometry, "region")
            places = places[shapely.intersects_xy(shapely.union_all(shapely.make_valid(shapes)), *places.xy.T)]
        if not len(places):
            raise InputError("No observation lies in the region. Check its CRS, or use coefficients(region, time).")
        return places

    def _path(self, places: Places, steps: TimeSteps) -> pd.DataFrame:
        """The coefficients' means over the places, at each time."""
        moments = [replace(places, time=np.full((len(places), 1), moment)) for moment in steps.times]
        return pd.DataFrame(self._outcome.columns(*zone_means(self._fitted, moments)), steps.labels)

    @cached_property
    def _drawn_path(self) -> pd.DataFrame:
        places = self._design.sites.places
        return self._path(places[:: len(places) // _DRAWN_SITES + 1], self._steps)

    def _charts(self) -> Drawings:
        return {f"{term} over time": partial(self.plot_over_time, term, None) for term in self._design.varying}

    def _search_for(self, term: str | None) -> BandwidthSearch:
        """The bandwidth search in "space" or in "time", with the other bandwidth held at its best."""
        return self._searched(choice("The bandwidth", term or "space", ("space", "time")))

    def _windows(self) -> tuple[Groups, View]:
        return self._spacetime.targets, self._spacetime.view(self._bandwidth, self._span)

    def _scan_views(self) -> list[View]:
        """Windows that find change over space, over time, and over both."""
        everywhere = replace(self._bandwidth, size=np.inf)
        extent = np.ptp(self._design.extra[self._steps.clock.column.name])
        pairs = [
            (self._bandwidth, self._span),
            (self._bandwidth, np.inf),
            (everywhere, extent / 2),
            (everywhere, extent / 8),
        ]
        pairs.append((Bandwidth(self._bandwidth.kernel, True, len(self._design.y) // 3), np.inf))
        return [self._spacetime.view(*pair) for pair in pairs]
