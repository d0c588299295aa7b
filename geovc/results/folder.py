"""The folder of results, and the report alone."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import geopandas as gpd
import pandas as pd

from geovc._messages import choice, count, keeping_notes, lines_of, listing, warn
from geovc._progress import tracked
from geovc._types import PathLike
from geovc.io.files import replacing, staged
from geovc.io.names import file_names
from geovc.io.vector import write_csv, write_layer
from geovc.plot.rendering import Rendered
from geovc.report.chapters import Findings, contents_of
from geovc.report.contents import Contents, Picture
from geovc.report.page import page
from geovc.report.request import Request
from geovc.results.project import PROJECT, write_project_of

#: Writes the fit, with or without its data.
Save = Callable[[PathLike, bool], None]
#: By its path in the folder, what writes each file.
Files = dict[str, Callable[[Path], None]]

_COMMON_FILES = ("summary.txt", "report.html", "fit.geovc", "charts", "coefficients.gpkg")
_LAYERS = ("zones.gpkg", "shadow_prices.gpkg", "submarkets.gpkg", PROJECT)
MAP_FILES = (*_COMMON_FILES, *_LAYERS, "rasters", "maps", "tables", "price_index.csv", "price_index_zones.csv")
_TABLES = ("constants", "impacts", "coefficients", "slope", "components", "marginal_effects")
TABLE_FILES = (*_COMMON_FILES, *(f"{name}.csv" for name in _TABLES))


def write_report(contents: Callable[[], Contents], path: PathLike) -> None:
    choice("A report's suffix", Path(path).suffix, (".html", ".htm"))
    made = contents()
    with replacing(path) as file, keeping_notes(inherit=True):  # the pictures give each warning once
        pictures = {picture: files()["png"] for picture, files in made.start_rendering(made.shown, {"png"}).items()}
        file.write_text(page(made, pictures), encoding="utf-8")


def write_mapped(
    out: PathLike, coefficients: pd.DataFrame, findings: Findings, request: Request, summary: str, save: Save
) -> list[str]:
    """Write the folder of a fit over a map. The result holds the report's opening findings."""
    with results_folder(out, MAP_FILES) as folder:
        contents = contents_of(findings, request)
        contents.tables["constants"] = findings.summary.tables["Constant terms"]
        files: Files = {"coefficients.gpkg": partial(write_layer, coefficients, scheme=request.scheme)}
        for name, write in contents.files.items():
            if request.rasters or not name.startswith("rasters/"):
                files[name] = write
        if request.zones is not None:
            files["zones.gpkg"] = partial(write_layer, _zones_with(contents, request.zones), scheme=request.scheme)
        _write_all(folder, files, contents, request, summary, save)
        write_project_of(folder, findings.model, contents, request.currency)
    return contents.headlines


def _zones_with(contents: Contents, zones: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The user's zones, with the results for each."""
    zones = zones.drop(columns=list(contents.zone_columns), errors="ignore")
    geometry = zones.active_geometry_name
    columns = [*zones.columns.drop(geometry), *contents.zone_columns, geometry]
    found = pd.DataFrame(contents.zone_columns, contents.near_zones).reindex(range(len(zones)))
    if "sales" in found:
        found["sales"] = found["sales"].fillna(0).astype(int)
    return zones.assign(**{name: found[name].array for name in found})[columns]


def write_tables(out: PathLike, files: Files, contents: Contents, summary: str, save: Save) -> None:
    """Write the folder of a fit that is not over a map."""
    with results_folder(out, TABLE_FILES) as folder:
        _write_all(folder, files, contents, Request(), summary, save)


@contextmanager
def results_folder(path: PathLike, names: Iterable[str], inside: Path | None = None) -> Iterator[Path]:
    """Where to write the results. Nothing in the folder changes until all are whole, and nothing there is deleted.

    A warning tells of any of the `names` that an earlier run left. The folder may lie directly in another that is
    being written, whose block gave the path `inside`.
    """
    out = Path(path).expanduser()
    target = out if inside is None else inside / out.name
    with staged(target) as folder, keeping_notes(inherit=True):  # the pictures give each warning once
        yield folder
        found = [file.relative_to(out) for name in names for file in (out / name, *sorted((out / name).glob("*")))]
        stale = [file for file in found if (out / file).is_file() and not (folder / file).exists()]
    if stale := [file for file in stale if (out / file).exists() and not file.name.endswith(".aux.xml")]:
        warn(f"{out} still holds {count(len(stale), 'file')} from before, not of this fit: {listing(stale)}.")


def _write_all(folder: Path, files: Files, contents: Contents, request: Request, summary: str, save: Save) -> None:
    """Write some files, the saved fit, the summary and the tables; and then the pictures and the report."""
    pictures = contents.start_rendering(list(contents.drawings), {"png", request.map_format})
    save(folder / "fit.geovc", request.data)
    for name, write in tracked(files.items(), "Files", len(files)):
        write(folder / name)
    (folder / "summary.txt").write_text(summary + "\n", encoding="utf-8")
    for name, table in contents.tables.items():
        (folder / "tables").mkdir(exist_ok=True)
        labelled = table.rename_axis([level or "row" for level in table.index.names])
        if (lines := lines_of(table.index)) is not None and "line" not in table:
            labelled = labelled.assign(line=lines[table.index])
        write_csv(labelled.reset_index(allow_duplicates=True), folder / "tables" / f"{name}.csv")
    write_pictures_and_report(folder, contents, {picture: wait() for picture, wait in pictures.items()})


def write_pictures_and_report(folder: Path, contents: Contents, pictures: dict[Picture, Rendered]) -> None:
    stems = {
        kind: file_names(picture.name for picture in pictures if picture.folder == kind) for kind in ("maps", "charts")
    }
    for picture, files in pictures.items():
        (folder / picture.folder).mkdir(exist_ok=True)
        for suffix, content in files.items():
            (folder / picture.folder / f"{stems[picture.folder][picture.name]}.{suffix}").write_bytes(content)
    shown = {picture: files["png"] for picture, files in pictures.items()}
    (folder / "report.html").write_text(page(contents, shown), encoding="utf-8")
