"""Tiles of streets from a provider, to lie behind a map."""

from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from pyproj import CRS, Transformer

import geovc
from geovc._messages import InputError, warn
from geovc._types import Bounds
from geovc.plot import Streets

_MERCATOR = 3857
_EQUATOR = 40_075_016.686  # metres, which one tile spans at zoom 0
_TILES_ACROSS = 4  # at most
_SECONDS = 15  # to wait for a tile


@dataclass(frozen=True, eq=False)
class Basemap:
    url: str  # with {z}, {x} and {y}
    credit: str
    deepest: int  # zoom
    _fetched: dict[Bounds | None, Streets | None] = field(default_factory=dict)  # None is a key after a failure

    @classmethod
    def of(cls, given: Any) -> "Basemap":
        """From an xyzservices provider or its name, or from a template of URLs."""
        try:
            import contextily  # noqa: F401
            import xyzservices
        except ImportError:
            raise InputError('A basemap is an extra. Install it with: pip install "geovc[basemap]"') from None
        if isinstance(given, str) and "://" in given:
            if urlsplit(given).scheme not in ("http", "https") or not all(
                key in given for key in ("{z}", "{x}", "{y}")
            ):
                raise InputError("A basemap's address starts with https:// and holds {z}, {x} and {y}.")
            given = xyzservices.TileProvider(name="tiles", url=given, attribution=f"Tiles: {urlsplit(given).hostname}")
        try:
            provider = (
                given if isinstance(given, xyzservices.TileProvider) else xyzservices.providers.query_name(str(given))
            )
        except ValueError:
            raise InputError(
                f"There is no basemap {given!r}. Give a name such as CartoDB.Positron, or a URL."
            ) from None
        if provider.requires_token():
            raise InputError(f"{provider.name} needs a key. Give its URL with your key in it, or another basemap.")
        return cls(provider.build_url(), provider.attribution.replace("(C)", "©"), int(provider.get("max_zoom", 19)))

    def streets(self, bounds: Bounds, crs: CRS | None) -> Streets | None:
        """Those around a box, in its CRS. Each box is fetched once, and none is tried after one has failed."""
        if crs is None:
            raise InputError("A basemap needs data with a CRS. Give it with crs= (--crs).")
        if bounds not in self._fetched and None not in self._fetched:
            try:
                self._fetched[bounds] = self._fetch(bounds, crs)
            except OSError:  # its text may hold a key
                warn(
                    f"No tiles came from {urlsplit(self.url).hostname}, so the maps have no streets. Check the network."
                )
                self._fetched[None] = None
        return self._fetched.get(bounds)

    def _fetch(self, bounds: Bounds, crs: CRS) -> Streets:
        import contextily

        margin = 0.08 * max(bounds[2] - bounds[0], bounds[3] - bounds[1]) * np.array([-1, -1, 1, 1])
        west, south, east, north = Transformer.from_crs(crs, _MERCATOR, always_xy=True).transform_bounds(
            *(bounds + margin)
        )
        zoom = int(np.clip(np.log2(_TILES_ACROSS * _EQUATOR / max(abs(east - west), north - south)), 0, self.deepest))
        headers = {"user-agent": f"geovc/{geovc.__version__}"}  # providers ask that a program name itself
        tiles = contextily.bounds2img(
            west, south, east, north, zoom, self.url, headers, max_retries=0, timeout=_SECONDS
        )
        image, extent = contextily.warp_tiles(*tiles, crs.to_wkt())
        return Streets(image, extent, self.credit)
