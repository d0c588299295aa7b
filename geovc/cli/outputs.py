"""The folder of results."""

from collections.abc import Iterable
from pathlib import Path

import geopandas as gpd

from geovc._messages import InputError, listing
from geovc.io.files import file_names, staged
from geovc.io.vector import write_layer
from geovc.plot.furniture import picture_file
from geovc.results.fit import Saveable
from geovc.results.spatial import SpatialFit

FIT_FILES = ("coefficients.gpkg", "zones.gpkg", "summary.txt", "rasters", "maps", "charts")


def check_free(out: Path, names: Iterable[str], overwrite: bool) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. --out names a folder.")
    taken = [name for name in names if (out / name).exists()]
    if taken and not overwrite:
        raise InputError(f"{out} already holds {listing(taken)}. Give --overwrite, or another --out.")


def write_fit(fit: SpatialFit, out: Path, zones: gpd.GeoDataFrame | None, resolution: float | None) -> None:
    """Nothing in `out` changes until every file is whole."""
    names = file_names(fit._design.varying)
    with staged(out) as folder:
        fit._write_rasters({folder / "rasters" / f"{name}.tif": [term] for term, name in names.items()}, resolution)
        fit.to_file(folder / "coefficients.gpkg")
        (folder / "summary.txt").write_text(fit.summary() + "\n", encoding="utf-8")
        by_zone = None if zones is None else fit.coefficients(zones)
        if zones is not None:
            write_layer(with_attributes(by_zone, zones), folder / "zones.gpkg")
        for term, name in names.items():
            with picture_file(folder / "maps" / f"{name}.png") as ax:
                fit._draw(term, by_zone, ax)
        write_charts(fit, folder)


def write_charts(fit: Saveable, folder: Path) -> None:
    charts = fit._charts()
    for title, name in file_names(charts).items():
        with picture_file(folder / "charts" / f"{name}.png", (7, 4.2)) as ax:
            charts[title](ax)


def with_attributes(results: gpd.GeoDataFrame, layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The results, after those of the layer's own columns that they do not replace."""
    own = layer.drop(columns=[layer.active_geometry_name, *results.columns], errors="ignore")
    return gpd.GeoDataFrame(own.assign(**{name: results[name].array for name in results}), crs=results.crs)
