"""Write a spline with every kind of term, with and without its data, for this version of the format."""

from pathlib import Path

import pandas as pd

import geovc
from geovc.io.archive import VERSION

FORMULA = "log(price) ~ log(area) | s(age) + s(date) + kind + re(rooms)"

if __name__ == "__main__":
    from make import sample

    folder = Path(__file__).parent / f"splines_v{VERSION}"
    folder.mkdir()
    town, rows = sample()
    fit = geovc.SplineVC(FORMULA, geovc.Domain(town.land, links=town.links)).fit(rows)
    fit.save(folder / "with_data.geovc")
    fit.save(folder / "without_data.geovc", data=False)
    new = geovc.read(folder.with_name(f"v{VERSION}") / "rows.geojson").set_index("id")
    tables = {}
    for file in sorted(folder.glob("*.geovc")):
        loaded = geovc.load(file)
        tables[file.stem] = loaded.predict(new, 0.9).join(loaded.coefficients(new).drop(columns="geometry"))
    pd.concat(tables, names=["file", "id"]).to_csv(folder / "results.csv")
