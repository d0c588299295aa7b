"""The maps and rasters of a spatial result."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import geopandas as gpd
import pandas as pd

from geovc._types import Array, Layer, PathLike
from geovc.design.formula.wording import term_title, term_unit
from geovc.design.spatial import SpatialDesign
from geovc.geometry.given import GivenRegion
from geovc.geometry.terrain import Places
from geovc.inference.estimates import Outcome, Surface
from geovc.maps.canvas import Canvas, Sheet
from geovc.maps.drawing import draw
from geovc.maps.themes import Theme
from geovc.maps.zones import Labels, as_zones, zone_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Maps:
    """The part of `MappedFit` that draws its coefficients."""

    _design: SpatialDesign
    _outcome: Outcome
    _surface: Surface
    _term: Callable[[str], str]
    _evaluate: Callable[[Places], dict[str, Array]]
    coefficients: Callable[..., gpd.GeoDataFrame]

    def plot(
        self,
        term: str,
        zones: Layer = None,
        ax: "Axes | None" = None,
        *,
        scheme: str = "quantiles",
        labels: Labels = False,
    ) -> "Axes":
        """Map a term: by zone if there are `zones` or the data are polygons, and otherwise as a surface.

        It is hatched where the 95% interval holds the term's average over the data. Land far from the data is left
        blank.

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

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        layer = as_zones(zones)
        theme = self._term_theme(self._term(term), None if layer is None else self.coefficients(layer))
        return draw(self._canvas, theme, ax, scheme, zone_labels(layer, labels))

    def to_raster(
        self,
        path: PathLike,
        term: str | None = None,
        resolution: float | None = None,
        *,
        max_distance: float | None = None,
    ) -> None:
        """Write a GeoTIFF with two bands for each term: the estimate and its standard error.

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
        """
        self._write_rasters(
            {path: self._design.varying if term is None else [self._term(term)]}, resolution, max_distance
        )

    @property
    def _has_surfaces(self) -> bool:
        """Whether its maps are surfaces, and not the data's own shapes."""
        return self._canvas.polygons is None and not isinstance(self._design.region, GivenRegion)

    def _term_theme(self, term: str, by_zone: gpd.GeoDataFrame | None, as_surface: bool = False) -> Theme:
        encoder = self._design.encoder
        words = term_title(encoder, term), term_unit(encoder, term)
        average = self._term_averages[term]
        if by_zone is None and (as_surface or self._has_surfaces):
            return Theme(*words, self._sheet.picture[term], self._sheet.picture[f"{term}_se"], average)
        table = self._polygon_values() if by_zone is None else by_zone
        return Theme(*words, table[term].to_numpy(), table[f"{term}_se"].to_numpy(), average, zones=table.geometry)

    @cached_property
    def _term_averages(self) -> pd.Series:
        estimates = self._outcome.estimates if self._design.has_rows else self._surface.at(self._design.row_places)
        return pd.DataFrame(estimates.shown, columns=self._design.varying).mean()

    def _write_rasters(
        self, files: Mapping[PathLike, Sequence[str]], resolution: float | None, max_distance: float | None
    ) -> None:
        bands = {path: self._bands(own) for path, own in files.items()}
        self._canvas.write(bands, [self._raster_sheets()], resolution, max_distance, {})

    def _bands(self, terms: Sequence[str]) -> list[str]:
        return [term + end for term in terms for end in ("", "_se")]

    def _raster_sheets(self) -> list[Sheet]:
        return [self._sheet]

    def _polygon_values(self) -> gpd.GeoDataFrame:
        """What to map when the observations are polygons."""
        return self.coefficients()

    @cached_property
    def _canvas(self) -> Canvas:
        return Canvas(self._design)

    @cached_property
    def _sheet(self) -> Sheet:
        return Sheet(self._canvas, self._evaluate)
