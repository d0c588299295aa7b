"""The layers of GIS files, and the tables that other programs keep in formats of their own."""

import json
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio

from geovc._messages import InputError, count, listing, unknown, warn
from geovc.io.identifiers import is_id_name
from geovc.io.values import is_text

STORED = (".parquet", ".geoparquet", ".feather", ".dta")

_READ_ERRORS = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, zipfile.BadZipFile, OSError, ValueError)
_IN_ZIPS = (".shp", ".gpkg", ".geojson", ".tab", ".fgb")


def read_stored(file: Path) -> pd.DataFrame:
    """GeoParquet, Parquet, Feather or Stata."""
    try:
        if file.suffix.lower() == ".dta":
            return pd.read_stata(file)
        import pyarrow.feather
        import pyarrow.parquet

        is_feather = file.suffix.lower() == ".feather"
        schema = pyarrow.feather.read_table(file).schema if is_feather else pyarrow.parquet.read_schema(file)
        library = gpd if b"geo" in (schema.metadata or {}) else pd
        frame = (library.read_feather if is_feather else library.read_parquet)(file)
        for name in (field.name for field in schema if pyarrow.types.is_integer(field.type) and field.name in frame):
            if _lost_digits(frame[name]):
                exact = (pd.read_feather if is_feather else pd.read_parquet)(
                    file, columns=[name], dtype_backend="numpy_nullable"
                )
                frame[name] = exact[name].array
        return frame
    except ImportError:
        raise InputError(f"Reading {file.name} needs pyarrow. Install it with: pip install 'geovc[formats]'") from None
    except Exception as error:  # these readers raise all manner of things for a damaged file
        raise InputError(f"{file.name} cannot be read ({error}). Export it again.") from None


def read_vector(file: Path, layer: str | None, shapes: tuple[str, ...], encoding: str | None) -> pd.DataFrame:
    try:
        source, name = _pick_layer(file, layer, shapes)
        frame = gpd.read_file(source, layer=name, encoding=encoding, on_invalid="fix")
        info = pyogrio.read_info(source, layer=name)
        for field, kind in zip(info["fields"], info["dtypes"], strict=True):
            if str(kind).startswith("int") and field in frame and _lost_digits(frame[field]):
                frame[field] = _exact_integers(source, name, field)
        if encoding is None and info["encoding"] == "ISO-8859-1":
            frame = _recoded(frame, file)
    except InputError:
        raise
    except (UnicodeDecodeError, LookupError):
        if encoding:
            raise InputError(f"{file.name} is not in {encoding}. Give the right encoding.") from None
        warn(f"{file.name} is not UTF-8, and was read as Windows-1252. If letters look wrong, give encoding.")
        return read_vector(file, layer, shapes, "cp1252")
    except _READ_ERRORS as error:
        raise InputError(
            f"{file.name} cannot be read as a layer ({error}). A shapefile needs its .shx and .dbf "
            "beside it, and a table must end in .csv or .xlsx."
        ) from None
    return frame.rename(columns=str.strip)


def _lost_digits(column: pd.Series) -> bool:
    """Integers with gaps among them arrive as floats."""
    return column.dtype == float and (is_id_name(column.name) or column.abs().max() >= 2**53)


def _exact_integers(source: str, layer: str, field: str) -> Any:
    query = f"SELECT CAST({_quoted(field)} AS character(24)) AS digits FROM {_quoted(layer)}"
    digits = pyogrio.read_dataframe(source, sql=query, sql_dialect="OGRSQL", read_geometry=False)["digits"]
    return pd.array([None if pd.isna(cell) else int(cell) for cell in digits], "Int64")


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)


def _sources(file: Path) -> dict[str, str]:
    """What GDAL can open in a file, each with its path inside a zip."""
    if file.suffix.lower() != ".zip":
        return {str(file): ""}
    with zipfile.ZipFile(file) as archive:
        members = [name for name in archive.namelist() if not Path(name).name.startswith("._")]
    inside = [name for name in members if name.lower().endswith(_IN_ZIPS)]
    inside += sorted({name[: name.lower().index(".gdb/") + 4] for name in members if ".gdb/" in name.lower()})
    paths = {f"/vsizip/{file.resolve().as_posix()}/{name}": name for name in inside if not name.startswith("__MACOSX")}
    return paths or {str(file): ""}


def _pick_layer(file: Path, layer: str | None, shapes: tuple[str, ...]) -> tuple[str, str]:
    """The source and name of the layer that was asked for, or of the only one that fits."""
    sources = _sources(file)
    found = [(source, name, str(kind)) for source in sources for name, kind in pyogrio.list_layers(source)]
    uses = Counter(name for _, name, _ in found)
    layers = {}
    for source, name, kind in found:
        path = sources[source]
        label = name if uses[name] == 1 else path if path.lower().endswith(f"{name}.shp".lower()) else f"{path}/{name}"
        layers[label] = source, name, kind
    if layer is not None:
        label = next((label for label in layers if layer in (label, label.removesuffix(".shp"))), None)
        if label is None:
            raise unknown("layer", layer, layers)
        return layers[label][:2]
    groups = [[label for label, (_, _, kind) in layers.items() if shape in kind] for shape in shapes]
    fitting = next(filter(None, groups), [label for label in layers if label != "layer_styles"])
    if len(fitting) != 1:
        raise InputError(
            f"{file.name} has {count(len(layers), 'layer')}: {listing(layers, 30)}. "
            "Choose one with geovc.read(path, layer=...), or --layer on the command line."
        )
    return layers[fitting[0]][:2]


def _recoded(frame: pd.DataFrame, file: Path) -> pd.DataFrame:
    """A shapefile that names no code page arrives as Latin-1. Read it as UTF-8 if it is, else Windows-1252."""
    text = [name for name in frame if is_text(frame[name])]
    words = {*frame.columns, *(cell for name in text for cell in frame[name].dropna().unique())}
    raw = {word: word.encode("latin-1") for word in words if isinstance(word, str) and not word.isascii()}
    try:
        mended = {word: data.decode("utf-8") for word, data in raw.items()}
    except UnicodeDecodeError:
        warn(f"{file.name} names no code page, and was read as Windows-1252. If letters look wrong, give encoding.")
        mended = {word: data.decode("cp1252", errors="replace") for word, data in raw.items()}
    if not mended:
        return frame
    frame = frame.assign(**{name: frame[name].map(lambda cell: mended.get(cell, cell)) for name in text})
    return frame.rename(columns=mended)
