"""Real data that libpysal installs."""

from importlib.util import find_spec
from pathlib import Path

import geopandas as gpd
import pandas as pd


def example(folder: str, name: str) -> Path:
    """A file that came with libpysal. Its own loaders are slow to import, and may go online."""
    spec = find_spec("libpysal")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "examples" / folder / name


def baltimore() -> gpd.GeoDataFrame:
    """211 house sales in Baltimore, 1978 (Dubin 1992). The coordinates have no CRS.

    Returns
    -------
    GeoDataFrame
        A point for each sale.
    """
    return gpd.read_file(example("baltim", "baltim.shp"))


def berlin() -> gpd.GeoDataFrame:
    """2,203 Airbnb rents in Prenzlauer Berg, Berlin (Oshan et al. 2019), in Web Mercator.

    Returns
    -------
    GeoDataFrame
        A point for each listing.
    """
    return gpd.read_file(example("berlin", "prenzlauer.zip"))


def berlin_boundary() -> gpd.GeoDataFrame:
    """The outline of Prenzlauer Berg.

    Returns
    -------
    GeoDataFrame
        The land, for a `Domain`.
    """
    return gpd.read_file(example("berlin", "prenz_bound.zip"))


def georgia() -> gpd.GeoDataFrame:
    """Georgia's 159 counties in the 1990 census (Fotheringham et al. 2002), at the points that GWR4 uses.

    Returns
    -------
    GeoDataFrame
        A point for each county.
    """
    table = pd.read_csv(example("georgia", "GData_utm.csv"))
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table["X"], table["Y"]), crs="EPSG:26916")
