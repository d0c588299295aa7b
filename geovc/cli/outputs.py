"""The folder of results."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from geovc._messages import InputError, count, listing, warn
from geovc._types import PathLike
from geovc.io.files import check_writable, staged
from geovc.io.names import file_names
from geovc.io.vector import write_layer
from geovc.market.valuation import SpatialFit
from geovc.results.fit import Drawings, Saveable

COMMON_FILES = ("summary.txt", "report.html", "fit.geovc", "charts", "coefficients.gpkg")
FIT_FILES = (*COMMON_FILES, "zones.gpkg", "shadow_prices.gpkg", "rasters", "maps")


def check_free(out: Path, names: Iterable[str], overwrite: bool) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. --out names a folder.")
    taken = [name for name in names if (out / name).exists()]
    if taken and not overwrite:
        raise InputError(f"{out} already holds {listing(taken)}. Give --overwrite, or another --out.")
    check_writable(out)


@contextmanager
def replacing_results(out: Path, names: Iterable[str]) -> Iterator[Path]:
    """Where to write the results. Nothing in `out` changes until all are whole, and nothing there is deleted."""
    with staged(out) as folder:
        yield folder
        found = [file.relative_to(out) for name in names for file in (out / name, *sorted((out / name).glob("*")))]
        stale = [file for file in found if (out / file).is_file() and not (folder / file).exists()]
    if stale := [file for file in stale if (out / file).exists() and not file.name.endswith(".aux.xml")]:
        warn(f"{out} still holds {count(len(stale), 'file')} from before, not of this fit: {listing(stale)}.")


@dataclass(frozen=True)
class OutputOptions:
    """What the user asked of the output."""

    zones: gpd.GeoDataFrame | None = None
    resolution: float | None = None
    max_distance: float | None = None
    scheme: str = "quantiles"
    attribute: str | None = None
    level: str | None = None
    reference: dict[str, str] | None = None
    currency: str = ""
    data: bool = True  # in the saved fit


def write_fit(fit: SpatialFit, out: Path, options: OutputOptions) -> None:
    names = file_names(fit._design.varying)
    zones = options.zones
    with replacing_results(out, FIT_FILES) as folder:
        rasters: dict[PathLike, list[str]] = {
            folder / "rasters" / f"{name}.tif": [term] for term, name in names.items()
        }
        fit._write_rasters(rasters, options.resolution, options.max_distance)
        by_zone = None if zones is None else fit.coefficients(zones)
        maps: Drawings = {term: partial(fit._draw, term, by_zone, options.scheme) for term in names}
        if options.attribute:
            prices, maps[f"shadow price {options.attribute}"] = _write_shadow_prices(
                fit, folder, options.attribute, options
            )
            by_zone = None if by_zone is None else with_attributes(prices, by_zone)
        if zones is not None:
            write_layer(with_attributes(by_zone, zones), folder / "zones.gpkg", options.scheme)
        write_layer(fit._export(), folder / "coefficients.gpkg", options.scheme)
        write_common(fit, folder, maps, options.data)


def _write_shadow_prices(fit: SpatialFit, folder: Path, attribute: str, options: OutputOptions) -> tuple[Any, Any]:
    """The prices by zone, if there are zones, and what draws the map."""
    (name,) = file_names([f"shadow price {attribute}"]).values()
    level = options.level
    write_layer(fit._with_ids(fit.shadow_price(attribute, level=level)), folder / "shadow_prices.gpkg", options.scheme)
    raster = folder / "rasters" / f"{name}.tif"
    fit.shadow_price_raster(
        raster, attribute, options.reference, options.resolution, level=level, max_distance=options.max_distance
    )
    prices = (
        None
        if options.zones is None
        else fit.shadow_price(attribute, options.zones, reference=options.reference, level=level)
    )
    return prices, partial(
        fit._draw_shadow, fit._attribute(attribute, level), prices, options.reference, options.scheme, options.currency
    )


def write_common(fit: Saveable, folder: Path, maps: Drawings, data: bool = True) -> None:
    """The summary, the pictures, the report and the saved fit."""
    (folder / "summary.txt").write_text(fit.summary() + "\n", encoding="utf-8")
    charts = fit._charts()
    pictures = fit._pictures(maps, charts)
    files = [
        folder / kind / f"{name}.png"
        for kind, own in (("maps", maps), ("charts", charts))
        for name in file_names(own).values()
    ]
    for file, picture in zip(files, pictures.values(), strict=True):
        file.parent.mkdir(exist_ok=True)
        file.write_bytes(picture)
    fit._write_report(folder / "report.html", pictures)
    fit.save(folder / "fit.geovc", data)


def write_predictions(fit: Any, table: pd.DataFrame, interval: float, out: Path) -> None:
    """The table's own columns, and then the predictions."""
    table = fit._table(table) if isinstance(fit, SpatialFit) else table
    found = fit.appraise(table, interval) if isinstance(fit, SpatialFit) else fit.predict(table, interval)
    if found.index.nlevels > table.index.nlevels:  # several quantiles go side by side
        found = pd.concat(
            [rows.droplevel(0).add_suffix(f"_{level:g}") for level, rows in found.groupby(level=0)], axis=1
        )
    own = table.rename(columns={name: f"{name}_given" for name in found})
    write_layer(own.assign(**{name: found[name].to_numpy() for name in found}), out)


def with_attributes(results: gpd.GeoDataFrame, layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The results, after those of the layer's own columns that they do not replace."""
    own = layer.drop(columns=[layer.active_geometry_name, *results.columns], errors="ignore")
    return gpd.GeoDataFrame(own.assign(**{name: results[name].array for name in results}), crs=results.crs)
