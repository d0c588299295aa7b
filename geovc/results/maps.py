"""The maps and rasters of a spatial result."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import geopandas as gpd

from geovc._types import Array, Layer, PathLike
from geovc.design.spatial import SpatialDesign
from geovc.geometry.given import GivenRegion
from geovc.geometry.terrain import Places
from geovc.io.layers import as_layer
from geovc.results.fields import Canvas
from geovc.results.fit import Drawings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Maps:
    """The part of `MappedFit` that draws its coefficients."""

    _design: SpatialDesign
    _term: Callable[[str], str]
    _evaluate: Callable[[Places], dict[str, Array]]
    coefficients: Callable[..., gpd.GeoDataFrame]

    def plot(self, term: str, zones: Layer = None, ax: "Axes | None" = None, *, scheme: str = "quantiles") -> "Axes":
        """Map a term: by zone if there are `zones` or the data are polygons, and otherwise as a surface.

        Where the term is not significant at 5%, adjusted for multiple testing, the colour is faded. Land far from the
        data is left blank.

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

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        term = self._term(term)
        return self._draw(
            term, None if zones is None else self.coefficients(as_layer(zones, "zones", ("Polygon",))), scheme, ax
        )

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
            Cells farther than this, in a straight line, from every observation are left empty.
        """
        self._write_rasters(
            {path: self._design.varying if term is None else [self._term(term)]}, resolution, max_distance
        )

    def _draw(self, term: str, by_zone: gpd.GeoDataFrame | None, scheme: str, ax: "Axes | None") -> "Axes":
        if by_zone is None and self._canvas.polygons is None and not isinstance(self._design.region, GivenRegion):
            return self._canvas.draw_surface(self._picture[term], self._picture[f"{term}_p"] >= 0.05, term, ax)
        table = self._polygon_values() if by_zone is None else by_zone
        return self._canvas.draw_zones(
            table.geometry, table[term].to_numpy(), table[f"{term}_p"].to_numpy() >= 0.05, term, ax, scheme
        )

    def _maps(self) -> Drawings:
        return {term: partial(self.plot, term, None) for term in self._design.varying}

    def _write_rasters(
        self, files: Mapping[PathLike, Sequence[str]], resolution: float | None, max_distance: float | None
    ) -> None:
        bands = {path: self._bands(own) for path, own in files.items()}
        source = self._default_bands() if resolution is None else self._band_values
        self._canvas.write(bands, source, resolution, max_distance, {})

    def _default_bands(self) -> dict[str, Array]:
        """Every band on the default grid, kept as the picture that maps are drawn from."""
        if not vars(self).get("_picture", {}).keys() >= set(self._bands(self._design.varying)):
            vars(self)["_picture"] = self._canvas.picture(self._canvas.grid(), self._band_values)
        return self._picture

    def _bands(self, terms: Sequence[str]) -> list[str]:
        return [term + end for term in terms for end in ("", "_se")]

    def _band_values(self, places: Places) -> Mapping[str, Array]:
        return self._evaluate(places)

    def _polygon_values(self) -> gpd.GeoDataFrame:
        """What to map when the observations are polygons."""
        return self.coefficients()

    @cached_property
    def _canvas(self) -> Canvas:
        return Canvas(self._design)

    @cached_property
    def _picture(self) -> dict[str, Array]:
        return self._canvas.picture(self._canvas.grid(), self._evaluate)
