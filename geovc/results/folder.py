"""The folder of results, and the report alone."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from geovc._messages import choice, count, keeping_notes, listing, warn
from geovc._progress import tracked
from geovc._types import PathLike
from geovc.io.files import replacing, staged
from geovc.io.names import file_names
from geovc.io.vector import write_csv, write_layer
from geovc.report.chapters import Findings, contents_of
from geovc.report.contents import Contents
from geovc.report.page import page
from geovc.report.request import Request

#: Writes the fit, with or without its data.
Save = Callable[[PathLike, bool], None]

_COMMON_FILES = ("summary.txt", "report.html", "fit.geovc", "charts", "coefficients.gpkg")
_LAYERS = ("zones.gpkg", "shadow_prices.gpkg", "submarkets.gpkg")
MAP_FILES = (*_COMMON_FILES, *_LAYERS, "rasters", "maps", "tables", "price_index.csv", "price_index_zones.csv")
_TABLES = ("constants", "impacts", "coefficients", "slope", "components", "marginal_effects")
TABLE_FILES = (*_COMMON_FILES, *(f"{name}.csv" for name in _TABLES))


def write_report(contents: Callable[[], Contents], path: PathLike) -> None:
    choice("A report's suffix", Path(path).suffix, (".html", ".htm"))
    made = contents()
    with replacing(path) as file, keeping_notes(inherit=True):  # the pictures give each warning once
        pictures = {picture: made.rendered(picture, {"png"})["png"] for picture in made.shown}
        file.write_text(page(made, pictures), encoding="utf-8")


def write_mapped(
    out: PathLike, coefficients: pd.DataFrame, findings: Findings, request: Request, summary: str, save: Save
) -> None:
    """Write the folder of a fit over a map."""
    with _replacing_results(Path(out).expanduser(), MAP_FILES) as folder:
        write_layer(coefficients, folder / "coefficients.gpkg", request.scheme)
        contents = contents_of(findings, request)
        contents.tables["constants"] = findings.summary.tables["Constant terms"]
        for name, write in tracked(contents.files.items(), "Files", len(contents.files)):
            if request.rasters or not name.startswith("rasters/"):
                write(folder / name)
        if request.zones is not None:
            zones = request.zones.drop(columns=list(contents.zone_columns), errors="ignore")
            geometry = zones.active_geometry_name
            columns = [*zones.columns.drop(geometry), *contents.zone_columns, geometry]
            found = pd.DataFrame(contents.zone_columns, contents.near_zones).reindex(range(len(zones)))
            found = found.fillna({"sales": 0}).astype({"sales": int} if "sales" in found else {})
            write_layer(
                zones.assign(**{name: found[name].array for name in found})[columns],
                folder / "zones.gpkg",
                request.scheme,
            )
        _write_common(folder, contents, request, summary, save)


def write_tables(
    out: PathLike, files: Mapping[str, Callable[[Path], None]], contents: Contents, summary: str, save: Save
) -> None:
    """Write the folder of a fit that is not over a map."""
    with _replacing_results(Path(out).expanduser(), TABLE_FILES) as folder:
        for name, write in files.items():
            write(folder / name)
        _write_common(folder, contents, Request(), summary, save)


@contextmanager
def _replacing_results(out: Path, names: Iterable[str]) -> Iterator[Path]:
    """Where to write the results. Nothing in `out` changes until all are whole, and nothing there is deleted."""
    with staged(out) as folder, keeping_notes(inherit=True):  # the pictures give each warning once
        yield folder
        found = [file.relative_to(out) for name in names for file in (out / name, *sorted((out / name).glob("*")))]
        stale = [file for file in found if (out / file).is_file() and not (folder / file).exists()]
    if stale := [file for file in stale if (out / file).exists() and not file.name.endswith(".aux.xml")]:
        warn(f"{out} still holds {count(len(stale), 'file')} from before, not of this fit: {listing(stale)}.")


def _write_common(folder: Path, contents: Contents, request: Request, summary: str, save: Save) -> None:
    """Write the summary, the tables, the pictures, the report and the saved fit."""
    (folder / "summary.txt").write_text(summary + "\n", encoding="utf-8")
    for name, table in contents.tables.items():
        (folder / "tables").mkdir(exist_ok=True)
        labelled = table.rename_axis([level or "row" for level in table.index.names])
        write_csv(labelled.reset_index(allow_duplicates=True), folder / "tables" / f"{name}.csv")
    stems = {
        kind: file_names(drawing.name for drawing in contents.drawings if drawing.folder == kind)
        for kind in ("maps", "charts")
    }
    pictures = {}
    for picture in tracked(contents.drawings, "Pictures", len(contents.drawings)):
        files = contents.rendered(picture, {"png", request.map_format})
        (folder / picture.folder).mkdir(exist_ok=True)
        for suffix, content in files.items():
            (folder / picture.folder / f"{stems[picture.folder][picture.name]}.{suffix}").write_bytes(content)
        pictures[picture] = files["png"]
    (folder / "report.html").write_text(page(contents, pictures), encoding="utf-8")
    save(folder / "fit.geovc", request.data)
