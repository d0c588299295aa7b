"""Layers out: GeoPackage, shapefile, GeoJSON, CSV and Excel."""

import io
import struct
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio

from geovc._messages import InputError, choice, ignoring, warn
from geovc._types import PathLike
from geovc.io import geopackage
from geovc.io.files import cut_short, replacing, start_from_existing
from geovc.io.names import safe_names, warn_of_shared_stem
from geovc.io.styles import (
    categorised_style,
    graduated_style,
    ratio_style,
    ring_style,
    roll_styles,
    with_fields_renamed,
)
from geovc.io.tables import escaped
from geovc.io.workbook import write_workbook
from geovc.plot.colours import usual_error


def write(table: pd.DataFrame, path: PathLike) -> None:
    """Write any table or layer that geovc gave, with its index, and with a style for QGIS where one suits it.

    Parameters
    ----------
    table
        Such as a fit's `submarkets()` or `location_value(zones)`.
    path
        Its suffix picks the format: .gpkg, .shp, .geojson, .csv or .xlsx.
    """
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"write takes a table or a layer, not a {type(table).__name__}. For a fit, use its to_file.")
    write_layer(table, path)


def checked_suffix(path: PathLike, has_geometry: bool = True) -> str:
    """The suffix of a file in which results can be written."""
    suffix = choice("The file's suffix", Path(path).suffix, (".gpkg", ".shp", ".geojson", ".csv", ".xlsx"))
    if not has_geometry and suffix not in (".csv", ".xlsx"):
        raise InputError(f"These results have no geometry for a {suffix} file. Write a .csv or an .xlsx.")
    return suffix


def write_layer(layer: gpd.GeoDataFrame, path: PathLike, scheme: str = "quantiles") -> None:
    """Write the layer, with its index as the first column, in the format that the suffix names.

    QGIS finds a style for each column that has a standard error; the first that is not the intercept is the default.
    """
    suffix = checked_suffix(path, isinstance(layer, gpd.GeoDataFrame))
    if suffix == ".xlsx":
        write_workbook({"results": pd.DataFrame(with_index(layer))}, path)
        return
    if not isinstance(layer, gpd.GeoDataFrame):
        with replacing(path) as file:
            index_names = [name or "row" for name in layer.index.names]
            write_csv(layer.rename_axis(index_names).reset_index(allow_duplicates=True), file)
        return
    warn_of_shared_stem(path, (".tif", ".tiff"))
    layer = _without_broken_shapes(with_index(layer))
    with replacing(path) as file, ignoring(message="'crs' was not provided"):
        try:
            if suffix == ".csv":
                write_csv(layer.to_wkt(), file)
            elif suffix == ".shp":
                _write_shapefile(layer, file, scheme)
            elif suffix == ".geojson":
                _write_geojson(layer, file)
            else:
                _write_geopackage(layer, file, scheme)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise OSError(str(error)) from error


def write_csv(table: pd.DataFrame, file: Path) -> None:
    """Write a table in which no name or text can run as a spreadsheet formula."""
    table = table.rename(columns=escaped)
    for position, kind in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            table.isetitem(position, table.iloc[:, position].map(escaped))
    table.to_csv(file, index=False, encoding="utf-8-sig")


def with_index(layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The index as columns, and all names distinct in any letter case, as the formats demand."""
    names = [str(name or "row") for name in layer.index.names] + list(map(str, layer.columns))
    distinct: list[str] = []
    for name in reversed(names):
        while name.lower() in map(str.lower, distinct):
            name += "_"
        distinct.insert(0, name)
    levels = layer.index.nlevels
    table = pd.DataFrame(layer).set_axis(distinct[levels:], axis=1).rename_axis(distinct[:levels])
    if not isinstance(layer, gpd.GeoDataFrame):
        return table.reset_index()
    return gpd.GeoDataFrame(table.reset_index(), geometry=layer.active_geometry_name, crs=layer.crs)


def _without_broken_shapes(layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """With no shape where a coordinate is missing, since GDAL then builds no spatial index."""
    is_broken = ~np.isfinite(layer.bounds).all(axis=1) & ~layer.is_empty
    return layer.set_geometry(layer.geometry.mask(is_broken, None)) if is_broken.any() else layer


def _write_geojson(layer: gpd.GeoDataFrame, file: Path) -> None:
    """Write through a buffer, since GDAL does not report a failure to write a file's last block."""
    stream = io.BytesIO()
    in_degrees = layer.to_crs(4326) if layer.crs else layer
    in_degrees.to_file(stream, driver="GeoJSON", layer=file.stem, index=False)
    file.write_bytes(stream.getbuffer())


def _write_geopackage(layer: gpd.GeoDataFrame, file: Path, scheme: str) -> None:
    """Write version 1.2, since QGIS 3.22 warns about later ones. Other layers of an existing file are kept."""
    taken = set(map(str.lower, layer.columns))
    reserved = {
        "FID": "geovc_fid" if "fid" in taken else "fid",
        "GEOMETRY_NAME": "shape" if "geom" in taken else "geom",
    }
    is_new = not start_from_existing(file)
    name = file.stem if is_new else geopackage.free_name(file, file.stem)
    if name.lower() != file.stem.lower():
        warn(f"{file.name} has a layer {file.stem} that geovc did not write. It stays, and the results are {name}.")
    options = reserved | {"DESCRIPTION": geopackage.DESCRIPTION}
    version = {"VERSION": "1.2"} if is_new else {}
    layer.to_file(file, driver="GPKG", layer=name, index=False, dataset_options=version, layer_options=options)
    written = pyogrio.read_info(file, layer=name)
    if written["features"] != len(layer) or not written["capabilities"]["fast_spatial_filter"]:
        raise cut_short(file)  # the spatial index is written last
    if styles := _styles(layer, scheme):
        geopackage.store_styles(file, name, styles)


def _write_shapefile(layer: gpd.GeoDataFrame, file: Path, scheme: str) -> None:
    """Fields get ten-character names that keep their endings, and a key to them lies beside the file."""
    columns = [name for name in layer.columns if name != layer.active_geometry_name]
    terms = [name for name in columns if f"{name}_se" in columns]
    drafts = {name: name for name in columns}
    for term, stem in zip(terms, safe_names(terms, 7), strict=True):
        drafts |= {term + end: stem + end for end in ("", "_se", "_p") if term + end in columns}
    fields = dict(zip(drafts, safe_names(drafts.values(), 10), strict=True))
    layer.rename(columns=fields).to_file(file, driver="ESRI Shapefile", index=False)
    if not _is_whole_shapefile(file, len(layer)):
        raise cut_short(file)
    if styles := _styles(layer, scheme):
        default = next(iter(styles.values()))
        file.with_suffix(".qml").write_text(with_fields_renamed(default, fields), encoding="utf-8")
    key = pd.DataFrame({"field": fields.values(), "name": fields.keys()})
    write_csv(key, file.with_name(f"{file.stem}_fields.csv"))


def _is_whole_shapefile(file: Path, rows: int) -> bool:
    """Whether each part is as long as the format says, and the code page and the CRS can be read."""
    try:
        index = file.with_suffix(".shx").read_bytes()
        with file.with_suffix(".dbf").open("rb") as table:
            records, header, width = struct.unpack("<4xIHH", table.read(12))
        start, length = struct.unpack(">II", index[-8:]) if rows else (46, 0)  # of the last shape, in 16-bit words
    except struct.error:
        return False
    sizes = {".shx": 100 + 8 * rows, ".shp": 2 * (start + length) + 8, ".dbf": header + width * rows + 1}
    if records != rows or any(file.with_suffix(part).stat().st_size < size for part, size in sizes.items()):
        return False
    written = pyogrio.read_info(file.with_suffix(".shp"))
    return written["encoding"] == "UTF-8" and (written["crs"] is not None or not file.with_suffix(".prj").exists())


def _styles(layer: gpd.GeoDataFrame, scheme: str) -> dict[str, str]:
    """QML styles by column, the default first."""
    shapes = {kind.removeprefix("Multi") for kind in layer.geom_type.dropna().unique()}
    if shapes not in ({"Point"}, {"LineString"}, {"Polygon"}):
        return {}
    (shape,) = shapes
    layer = layer[layer.geometry.notna()]
    filled = [name for name in layer.select_dtypes("number") if layer[name].notna().any()]
    columns = [name for name in filled if f"{name}_se" in layer or name == "location_value"]
    columns = columns or [name for name in filled if name in ("value", "residual", "median_ratio", "adjusted_price")]
    columns.sort(key=lambda name: (name != "shadow_price", name != "location_value", name.startswith("Interce")))
    if "priority" in filled and "review" in layer:
        return roll_styles(layer, shape, scheme)
    styles = {}
    if shape == "Polygon" and {"ring", "effect", "effect_se"} <= set(layer):
        styles["ring"] = ring_style(layer)
    if "submarket" in filled:
        styles["submarket"] = categorised_style("submarket", np.unique(layer["submarket"]), shape)
    for name, p in (("hotspot", "gi_p"), ("cluster", "lisa_p")):
        if name in layer and p in filled:
            styles[name] = categorised_style(name, np.unique(layer[name].dropna()), shape)
    for name in columns:
        error = usual_error(layer[f"{name}_se"].to_numpy(float)) if f"{name}_se" in filled else 0.0
        values = layer[name].to_numpy(float)
        if name == "median_ratio":
            styles[name] = ratio_style(name, values, shape)
        else:
            styles[name] = graduated_style(name, values, error, shape, scheme)
    return styles
