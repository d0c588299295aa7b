"""Values in a zip file of JSON and .npy arrays, with no pickle. docs/saving.md describes the format."""

import datetime
import decimal
import io
import json
import math
import re
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import geovc
from geovc._messages import InputError
from geovc._types import Array, PathLike
from geovc.io.files import replacing

FORMAT = "geovc fit"
VERSION = 4
_SAMPLE = 5000  # items of an array


def write_archive(content: Mapping[str, Any], path: PathLike) -> None:
    with replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        packed = {name: _pack(value, archive) for name, value in content.items()}
        archive.writestr("fit.json", json.dumps({"format": FORMAT, "version": VERSION, **packed}, allow_nan=False))


def read_archive(path: PathLike) -> dict[str, Any]:
    file = Path(path).expanduser()
    content: Any = None
    try:
        with zipfile.ZipFile(file) as archive:
            content = json.loads(archive.read("fit.json"))
            if content["format"] != FORMAT:
                raise KeyError("format")
            if content["version"] <= VERSION:
                return {name: _unpack(value, archive) for name, value in content.items()}
    except FileNotFoundError:
        raise InputError(f"There is no file {str(path)!r}. Check the name and the working folder.") from None
    except Exception as error:  # zipfile, zlib, json and GEOS each fail in several ways of their own
        refuse_newer(content, path)
        raise InputError(
            f"{file.name} is not a saved geovc fit, or is damaged ({error}). Save the fit again."
        ) from None
    raise InputError(
        f"{file.name} has format version {content['version']}, and this geovc reads up to {VERSION}. Upgrade geovc."
    )


def refuse_newer(content: Any, path: PathLike) -> None:
    """For contents that cannot be read: if a later release wrote them, that is the likely cause."""
    release = str(content.get("geovc", "")) if isinstance(content, dict) else ""
    theirs, ours = ([int(number) for number in re.findall(r"\d+", one)[:3]] for one in (release, geovc.__version__))
    if theirs > ours:
        raise InputError(
            f"{Path(path).name} was saved by geovc {release}, and holds something that {geovc.__version__} does not "
            "know. Upgrade geovc."
        ) from None


def _pack(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64):
        value = value.item()
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, list) and set(map(type, value)) <= {str, int, type(None)}:  # such as a long column of labels
        return value
    if isinstance(value, list | range):
        return [_pack(item, archive) for item in value]
    if isinstance(value, np.ndarray) and value.dtype != object:
        name = f"arrays/{len(archive.namelist())}.npy"
        with archive.open(name if _is_compressible(value) else zipfile.ZipInfo(name), "w", force_zip64=True) as member:
            np.save(member, value, allow_pickle=False)
        return {"array": name}
    kind, parts = _taken_apart(value)
    return {kind: _pack(parts, archive)}


def _is_compressible(values: Array) -> bool:
    """Whether a sample of an array deflates by a quarter. Measured numbers do not, and trying takes long."""
    sample = values.reshape(-1)[:: values.size // _SAMPLE + 1].tobytes()
    return values.size < _SAMPLE or len(zlib.compress(sample, 1)) < 0.75 * len(sample)


def _taken_apart(value: Any) -> tuple[str, Any]:
    match value:
        case float() | decimal.Decimal():
            return "float", str(value)
        case tuple():
            return "tuple", list(value)
        case np.ndarray():
            return "objects", value.tolist()
        case gpd.GeoSeries():
            return "geometry", [value.crs and value.crs.to_wkt(), *_shapes(value.to_numpy())]
        case pd.DataFrame():
            return "frame", [value.index, [[name, _column(value[name])] for name in value.columns]]
        case pd.MultiIndex():
            return "levels", [value.get_level_values(level) for level in range(value.nlevels)]
        case pd.Index():
            return "index", [value.name, _column(pd.Series(value))]
        case pd.Series():
            return "objects", value.tolist()
        case Mapping():
            return "dict", [list(pair) for pair in value.items()]
        case _ if value is pd.NA or value is pd.NaT:
            return "float", "nan"
        case datetime.date() | np.datetime64():
            return "timestamp", pd.Timestamp(value).isoformat()
        case datetime.time():
            return "time", value.isoformat()
    raise InputError(f"A {type(value).__name__} cannot be saved. Turn such values into numbers or text before fitting.")


def _shapes(shapes: Array) -> list[Array]:
    """Well-known binary, end to end, and each one's length; 0 for a missing one."""
    blobs = [blob or b"" for blob in shapely.to_wkb(shapes)]
    return [np.frombuffer(b"".join(blobs), np.uint8), np.array(list(map(len, blobs)), np.int64)]


def _column(column: pd.Series) -> list[Any]:
    """A kind and its parts."""
    if isinstance(column, gpd.GeoSeries):
        return ["geometry", column]
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = column.cat.categories
        if isinstance(categories, pd.IntervalIndex):  # as from pandas.cut
            categories = pd.Index(list(map(str, categories)), object)
        return ["category", column.cat.codes.to_numpy(), categories, column.cat.ordered]
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return ["zoned", column.dt.tz_convert(None).to_numpy(), str(column.dt.tz)]
    if isinstance(column.dtype, pd.PeriodDtype):
        return ["typed", column.dt.to_timestamp().to_numpy(), str(column.dtype)]
    if isinstance(column.dtype, np.dtype):
        return ["plain", column.to_numpy()]
    return ["typed", column.to_numpy(object, na_value=None), str(column.dtype)]


def _from_column(kind: str, values: Any, *further: Any) -> Any:
    if kind == "category":
        return pd.Categorical.from_codes(values, *further)
    if kind == "zoned":
        return pd.DatetimeIndex(values, tz="UTC").tz_convert(further[0]).array
    if kind == "typed":
        return pd.Series(values).astype(object if further[0] == "str" else further[0]).array
    return values.array if kind == "geometry" else values


def _unpack(packed: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(packed, list):
        return [_unpack(item, archive) for item in packed]
    if not isinstance(packed, dict):
        return packed
    ((kind, parts),) = packed.items()
    if kind == "array":
        return np.load(io.BytesIO(archive.read(parts)), allow_pickle=False)
    return _BUILDERS[kind](_unpack(parts, archive))


def _geometry(parts: list[Any]) -> gpd.GeoSeries:
    crs = parts[0]
    data = parts[1].tobytes()
    ends = np.r_[0, np.cumsum(parts[2])].tolist()
    return gpd.GeoSeries(shapely.from_wkb([data[a:b] or None for a, b in zip(ends, ends[1:], strict=False)]), crs=crs)


def _frame(parts: list[Any]) -> pd.DataFrame:
    frame = pd.DataFrame({name: _from_column(*column) for name, column in parts[1]}).set_axis(parts[0])
    shapes = [name for name, column in parts[1] if column[0] == "geometry"]
    return gpd.GeoDataFrame(frame, geometry=shapes[0]) if shapes else frame


_BUILDERS: dict[str, Any] = {
    "float": float,
    "tuple": tuple,
    "dict": dict,
    "objects": lambda items: np.fromiter(items, object, len(items)),
    "geometry": _geometry,
    "frame": _frame,
    "levels": pd.MultiIndex.from_arrays,
    "index": lambda parts: pd.Index(_from_column(*parts[1]), name=parts[0], tupleize_cols=False),
    "timestamp": pd.Timestamp,
    "time": datetime.time.fromisoformat,
}
