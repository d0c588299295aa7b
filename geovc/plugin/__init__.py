"""geovc's Processing plug-in for QGIS.

It imports only QGIS and the standard library, and runs geovc's command line in geovc's own environment.
`geovc qgis install` copies this folder into a profile, and `geovc qgis zip` packs it with a wheel of geovc.
It must run on QGIS's Python, from 3.8.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .provider import Plugin

    return Plugin(iface)
