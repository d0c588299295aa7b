"""The folder of a roll: a workbook, a layer and a report."""

import pandas as pd

from geovc._messages import warn
from geovc._types import PathLike
from geovc.io.vector import with_index, write_layer
from geovc.io.workbook import MOST_ROWS, write_workbook
from geovc.report.roll import roll_report, settings
from geovc.results.folder import results_folder, write_pictures_and_report
from geovc.valuation.roll.evidence import Evidence

ROLL_FILES = ("roll.xlsx", "roll.gpkg", "report.html", "summary.txt", "maps")


def write_roll(path: PathLike, evidence: Evidence, currency: str, notes: list[str]) -> None:
    roll = evidence.roll
    with results_folder(path, ROLL_FILES) as folder:
        contents = roll_report(evidence, currency, notes)
        pictures = contents.start_rendering(list(contents.drawings), {"png"})
        write_layer(roll.table, folder / "roll.gpkg")
        write_workbook(
            {name: pd.DataFrame(with_index(table)) for name, table in _sheets(evidence, notes).items()},
            folder / "roll.xlsx",
        )
        lines = [contents.title, *(f"- {line}" for line in contents.headlines)]
        (folder / "summary.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
        write_pictures_and_report(folder, contents, {picture: wait() for picture, wait in pictures.items()})


def _sheets(evidence: Evidence, notes: list[str]) -> dict[str, pd.DataFrame]:
    values = pd.DataFrame(evidence.roll.table).drop(columns="geometry")
    sheets = {"Values": values, "Review": values[values["review"] != ""].sort_values("priority").head(MOST_ROWS)}
    if len(values) > MOST_ROWS:
        warn(f"A workbook holds at most {MOST_ROWS:,} rows, so the values are in roll.gpkg alone.")
        del sheets["Values"]
    if evidence.has_sales:
        sheets["Ratio study"] = evidence.ratio_studies
        if evidence.by_attribute is not None:
            sheets["Sold and unsold"] = evidence.by_attribute
        sheets["Districts"] = evidence.by_district
    return sheets | {"Settings": settings(evidence.roll, notes)}
