"""The commands that need no model: checks of a file, ratio studies and distances."""

from pathlib import Path
from typing import Any

import geovc
from geovc._messages import count, warn, which_rows
from geovc._progress import stage
from geovc.cli.declaring import DATA, OUT_FILE, OUT_TABLE, command
from geovc.options.fitting import ID, LAND, OPTIONS, OVERWRITE, READING
from geovc.options.option import Given, Option


@command(DATA, OUT_TABLE, OVERWRITE, *READING, ID)
def check(given: Given) -> None:
    """Show how each column is read, with its gaps, codes, implausible values and repeated rows."""
    with stage("Checking", 0, 100):
        from geovc.cli import outputs
        from geovc.design.inspection import as_text, with_every_row

        outputs.check_free_file(given, has_geometry=False)
        table = _however_faulty(given)
        checked = geovc.check(table)
    text = as_text(checked, table.index)
    columns = text[text["read as"] != ""].drop(columns=["rows", "note"])
    print(f"{count(len(table), 'row')}\n\n{columns.to_string(index_names=False)}\n")
    for name, line in text[text["note"] != ""].iterrows():
        print(f"{name}: {line['note']}" + (f" Rows: {line['rows']}." if line["rows"] else ""))
    if "out" in given:
        geovc.write(with_every_row(checked, table.index), given["out"])
        print(f"\nWrote {given['out']}")


def _however_faulty(given: Given) -> Any:
    """The rows, even if their coordinates or their decimal marks would stop another command."""
    from geovc.recipes.building import source

    try:
        return source(given).table
    except geovc.InputError as error:
        table = source(given.but(x=None, y=None, crs=None, decimal=given["decimal"] or ".")).table
        warn(str(error))
        return table


@command(
    DATA.but(help="Sales with values and prices; or a fit.geovc, to study that model."),
    Option("value", str, "The column of values, such as the assessor's."),
    Option("price", str, "The column of sale prices."),
    Option("by", str, "A column of groups, or decile for tenths of price."),
    Option("zones", Path, "Polygons to group by."),
    Option("trim", float, "In interquartile ranges; inf keeps every sale.", default=3.0),
    OPTIONS["as_of"].but(help="For a fit: the date to which the prices are adjusted.", group=""),
    OUT_TABLE,
    OVERWRITE,
    *READING,
)
def ratio_study(given: Given) -> None:
    """Compare values with sale prices, by the IAAO's statistics."""
    with stage("Studying ratios", 0, 100):
        from geovc.cli import outputs
        from geovc.recipes import studies
        from geovc.recipes.building import source

        outputs.check_free_file(given, has_geometry="zones" in given)
        if "by" in given and "zones" in given:
            raise geovc.InputError("--by and --zones both group the sales. Give one of them.")
        grouping = given["by"], given["zones"], given["trim"]
        if given["data"].suffix.lower() != ".geovc":
            if "as_of" in given:
                raise geovc.InputError(
                    "--as-of needs a fit, whose index adjusts the prices. Give one, or use geovc roll."
                )
            table = studies.of_sales(source(given).table, given["value"], given["price"], *grouping)
        elif "where" in given or "join" in given:
            raise geovc.InputError("A saved fit is studied on its own rows. Leave out --where and --join.")
        else:
            fit = geovc.load(given["data"])
            outputs.check_explains_a_price(fit)
            table = studies.of_fit(fit, given["value"] or given["price"], *grouping, given["as_of"])
    outputs.show(table, given["out"], [name for name in table if not name.endswith(("_lower", "_upper"))])
    print(f"\n{studies.STANDARD}")


@command(
    DATA.but(help="The points to measure from."),
    OPTIONS["distance_to"].but(is_required=True, group=""),
    OUT_FILE,
    OVERWRITE,
    *READING,
    *LAND,
)
def distance(given: Given) -> None:
    """Add each point's distance around the water to the nearest station, park or shore."""
    with stage("Measuring", 0, 100):
        import numpy as np
        import pandas as pd

        from geovc.cli import outputs
        from geovc.recipes import building

        outputs.check_free_file(given)
        land = building.domain(given)
        if land is None:
            raise geovc.InputError("Distances around the water need --domain or --water. Give one of them.")
        table = building.source(given).table
        features = given["distance_to"].items()
        distances = pd.DataFrame({name: land.distance_to(table, feature) for name, feature in features})
        unplaced = table.index[distances.isna().any(axis=1)]
        if len(unplaced):
            warn(
                f"The distances are empty for {count(len(unplaced), 'row')} with no place on land: "
                f"{which_rows(unplaced)}. Check the coordinates."
            )
        geovc.write(outputs.beside(table, dict(distances.replace(np.inf, np.nan).items())), given["out"])
    print(f"Wrote {len(table):,} rows to {given['out']}")
