"""Which layers the QGIS project of a fit holds, and what it calls them."""

from dataclasses import replace
from pathlib import Path

from geovc.design.formula.wording import currency_of, term_title
from geovc.inference.fitted import FittedModel
from geovc.io.project import Layer, write_project
from geovc.report.contents import Contents

PROJECT = "project.qgs"


def write_project_of(folder: Path, model: FittedModel, contents: Contents, currency: str) -> None:
    """Write the project for the layers that are in the folder. Only the first surface is switched on, if any is."""
    money = currency_of(model.design.encoder, currency)
    place = f"Value of place ({money})" if money else "Value of place"
    prices = {path: f"{theme.title} ({theme.unit})" for path, theme in contents.shadow_price_rasters.items()}
    effects = {term: term_title(model.design.encoder, term, model.family.linked) for term in model.design.varying}
    names = {
        "Sales and zones": {
            "shadow_prices.gpkg": "Shadow prices at the sales",
            "coefficients.gpkg": "Coefficients at the sales",
            "zones.gpkg": f"Results by zone: {_shown_by_zone(contents, prices, place, effects)}",
            "submarkets.gpkg": "Submarkets",
        },
        "Values": {
            "rasters/location_value.tif": place,
            "rasters/expected.tif": "Effect of place",
            **prices,
            "rasters/price_index.tif": "Price index",
        },
        "Coefficients": {path: effects[term] for term, path in contents.raster_paths(effects).items()},
    }
    groups = {}
    for group, named in names.items():
        if layers := [Layer(path, name) for path, name in named.items() if (folder / path).exists()]:
            groups[group] = layers
    first = groups.get("Values") or groups["Sales and zones"]
    first[0] = replace(first[0], is_visible=True)
    write_project(folder / PROJECT, contents.title, groups)


def _shown_by_zone(contents: Contents, prices: dict[str, str], place: str, effects: dict[str, str]) -> str:
    """The quantity by which the zones' default style colours them."""
    if "shadow_price" in contents.zone_columns:
        return next(iter(prices.values()), "Shadow price")
    if "location_value" in contents.zone_columns:
        return place
    return next((title for term, title in effects.items() if term != "Intercept"), effects.get("Intercept", ""))
