"""The report and the folder of a fit over a map."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

from geovc._types import Layer, PathLike
from geovc.maps.zones import Labels
from geovc.report.chapters import contents_of
from geovc.report.request import Request
from geovc.results.folder import write_mapped, write_report

if TYPE_CHECKING:
    from geovc.results.mapped import MappedFit


class Outputs:
    """The part of `MappedFit` that writes it all down."""

    def report(
        self,
        path: PathLike,
        *,
        zones: Layer = None,
        shadow_price: str | Sequence[str] | None = None,
        reference: Mapping[str, Any] | None = None,
        level: Any = None,
        currency: str = "",
        time: Any = None,
        base: Any = None,
        freq: Any = None,
        submarkets: int | bool | None = None,
        test_constancy: bool = False,
        scheme: str = "quantiles",
        labels: Labels = False,
    ) -> None:
        """Write one HTML page, which needs no network: the answers, their maps, and how far to trust them.

        Parameters
        ----------
        path
            The file to write, ending in .html.
        zones, shadow_price, reference, level, currency, time, base, freq, submarkets, test_constancy, scheme, labels
            As for `to_folder`.
        """
        request = _request(locals())
        write_report(lambda: contents_of(cast("MappedFit", self), request), path)

    def to_folder(
        self,
        path: PathLike,
        *,
        zones: Layer = None,
        shadow_price: str | Sequence[str] | None = None,
        reference: Mapping[str, Any] | None = None,
        level: Any = None,
        currency: str = "",
        time: Any = None,
        base: Any = None,
        freq: Any = None,
        submarkets: int | bool | None = None,
        test_constancy: bool = False,
        scheme: str = "quantiles",
        labels: Labels = False,
        map_format: str = "png",
        rasters: bool = True,
        resolution: float | None = None,
        max_distance: float | None = None,
        data: bool = True,
    ) -> None:
        """Write all that ``geovc fit`` writes: the report, its tables, layers, rasters, pictures and the saved fit.

        Parameters
        ----------
        path
            The folder to write into.
        zones
            Polygons to average over, as a layer or a path.
        shadow_price
            A column to price, or a list of them. Each gets a map.
        reference
            Values that describe the dwelling to price. Columns left out are at their medians.
        level
            For a category with more than two values, the one to step to from its base.
        currency
            The name or sign of the money.
        time
            The date of the values. By default, each sale's own, and the median one for the reference dwelling.
        base, freq
            Those of the price index, which is given if the formula has a curve in the time of sale.
        submarkets
            How many submarkets to find, or True to let the data say.
        test_constancy
            Whether to run `test_constancy` on every varying term, which is slow for kernel models.
        scheme
            How to class the colours of zones: one of mapclassify's schemes.
        labels
            True to write each zone's name on the maps, or the column that holds the names.
        map_format
            "svg" or "pdf" writes each map and chart in that format too.
        rasters
            False leaves the rasters out.
        resolution
            The side of a cell, in the units of the raster's CRS.
        max_distance
            Cells farther than this, in a straight line, from every observation are left empty. By default that is
            well beyond the usual gaps between them; inf keeps every cell.
        data
            False leaves the rows out of the saved fit, as in `save`.
        """
        request = _request(locals())
        write_mapped(cast("MappedFit", self), path, request)


def _request(arguments: dict[str, Any]) -> Request:
    return Request.of(**{name: value for name, value in arguments.items() if name not in ("self", "path")})
