"""The commands that need no model: checks of a file, ratio studies and distances."""

from pathlib import Path
from typing import Annotated

import typer

import geovc
from geovc._messages import count, listing, warn
from geovc._progress import stage
from geovc.cli import options as o


def check(
    data: o.Data,
    out: o.OutTable = None,
    overwrite: o.Overwrite = False,
    x: o.X = None,
    y: o.Y = None,
    crs: o.Crs = None,
    layer: o.LayerName = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    id_column: o.IdColumn = None,
) -> None:
    """Show how each column is read, with its gaps, codes, implausible values and repeated rows."""
    with stage("Checking", 0, 100):
        from geovc.cli import building, outputs
        from geovc.design.inspection import as_text, with_every_row
        from geovc.io.vector import write_csv

        outputs.check_free_file(out, overwrite)
        table = geovc.read(data, x, y, crs, layer, encoding=encoding, decimal=decimal)
        checked = geovc.check(building.indexed(table, id_column))
    text = as_text(checked)
    print(
        f"{count(len(table), 'row')}\n\n{text.drop(columns=['rows', 'note']).head(-2).to_string(index_names=False)}\n"
    )
    for name, line in text[text["note"] != ""].iterrows():
        print(f"{name}: {line['note']}" + (f" Rows: {line['rows']}." if line["rows"] else ""))
    if out is not None:
        write_csv(with_every_row(checked).reset_index(), out)
        print(f"\nWrote {out}")


def ratio_study(
    data: Annotated[Path, typer.Argument(help="Sales with values and prices; or a fit.geovc, to study that model.")],
    value: Annotated[str | None, typer.Option(help="The column of values, such as the assessor's.")] = None,
    price: Annotated[str | None, typer.Option(help="The column of sale prices.")] = None,
    by: Annotated[str | None, typer.Option(help="A column of groups, or decile for tenths of price.")] = None,
    zones: Annotated[Path | None, typer.Option(help="Polygons to group by.")] = None,
    trim: Annotated[float, typer.Option(help="In interquartile ranges; inf keeps every sale.")] = 3.0,
    out: o.OutTable = None,
    overwrite: o.Overwrite = False,
    x: o.X = None,
    y: o.Y = None,
    crs: o.Crs = None,
    layer: o.LayerName = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
) -> None:
    """Compare values with sale prices, by the IAAO's statistics."""
    with stage("Studying ratios", 0, 100):
        from geovc.cli import outputs, studies

        outputs.check_free_file(out, overwrite)
        if by is not None and zones is not None:
            raise geovc.InputError("--by and --zones both group the sales. Give one of them.")
        if data.suffix.lower() == ".geovc":
            table = studies.of_fit(geovc.load(data), value or price, by, zones, trim)
        else:
            sales = geovc.read(data, x, y, crs, layer, encoding=encoding, decimal=decimal)
            table = studies.of_sales(sales, value, price, by, zones, trim)
    outputs.show(table, out, [name for name in table if not name.endswith(("_lower", "_upper"))])
    print(f"\n{studies.STANDARD}")


def distance(
    data: Annotated[Path, typer.Argument(help="The points to measure from.")],
    distance_to: o.DistanceTo,
    out: o.OutFile,
    domain: o.Land = None,
    overwrite: o.Overwrite = False,
    x: o.X = None,
    y: o.Y = None,
    crs: o.Crs = None,
    layer: o.LayerName = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    water: o.Water = None,
    barriers: o.Barriers = None,
    links: o.Links = None,
    snap: o.Snap = None,
    outside: o.Outside = None,
) -> None:
    """Add each point's distance around the water to the nearest station, park or shore."""
    with stage("Measuring", 0, 100):
        import numpy as np
        import pandas as pd

        from geovc.cli import building, outputs

        outputs.check_free_file(out, overwrite)
        land = building.domain(domain, water=water or None, barriers=barriers, links=links, snap=snap, outside=outside)
        if land is None:
            raise geovc.InputError("Distances around the water need --domain or --water. Give one of them.")
        table = geovc.read(data, x, y, crs, layer, encoding=encoding, decimal=decimal)
        features = building.place_variables(distance_to)["distance_to"] or {}
        distances = pd.DataFrame({name: land.distance_to(table, feature) for name, feature in features.items()})
        unplaced = distances.index[distances.isna().any(axis=1)]
        if len(unplaced):
            warn(
                f"The distances are empty for {count(len(unplaced), 'row')} with no place on land: "
                f"row {listing(unplaced)}. Check the coordinates."
            )
        geovc.write(outputs.beside(table, dict(distances.replace(np.inf, np.nan).items())), out)
    print(f"Wrote {len(table):,} rows to {out}")
