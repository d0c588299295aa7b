"""Write fits from a raw file, with place variables, limits or segments, and studies, for this version of the format."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import geovc
from geovc.io.archive import VERSION


def answers(fit, rows):
    """What a user would ask of the fit, as one column."""
    if isinstance(fit, geovc.EventFit):
        tables = [fit.effects(), fit.constants]
    elif isinstance(fit, geovc.BorderFit):
        tables = [fit.effect(), fit.jumps(), fit.constants]
    else:
        tables = [fit.appraise(rows), fit.shadow_price("area", rows), fit.location_value(rows)]
    values = [pd.DataFrame(table).select_dtypes("number").to_numpy(float).ravel() for table in tables]
    return pd.Series(np.concatenate(values), name="value")


def fits(scratch):
    town = geovc.datasets.lagoon_town(300, seed=3)
    land = geovc.Domain(town.land, links=town.links)
    rows = town.sales.drop(columns="elasticity")
    gaps = rows.assign(area=rows["area"].mask(rows.index % 7 == 0))
    kinked = rows.assign(price=rows["price"] * np.exp(0.5 * (rows["garage"] != rows["balcony"])))
    cap = rows["price"].quantile(0.9)
    geovc.SplineVC("log(price) ~ 1 | log(area)").fit(rows).to_raster(scratch / "level.tif", resolution=400)
    places = {
        "value_at": {
            "level": scratch / "level.tif",
            "score": (town.districts.assign(score=np.arange(46) % 9), "score"),
        },
        "count_within": {"shops": (rows.geometry[:40], 1000)},
        "names": {"area": "floor area [m²]"},
    }
    event = {"features": rows.geometry[:5], "date": "2023-01-01", "time": "date", "rings": [800]}
    dates = ["2022-09-01", "2022-09-01", "2023-03-01", "2023-03-01", "2023-03-01"]
    staggered = event | {"date": dates, "period": "quarter", "within": 4000}
    zones = town.districts.assign(score=np.arange(46) % 9)
    blanks = rows.assign(garage=(20.0 * rows["garage"]).replace(0, np.nan))
    return {
        "suggested": geovc.suggest(gaps, "price", domain=land).fit(gaps),
        "trees": geovc.SplineVC("log(price) ~ 1 | log(area) + garage + balcony", boost=True).fit(kinked),
        "censored": geovc.SplineVC(
            "log(price) ~ log(area) | s(age, by=kind)", censored=(None, cap), valid={"age": (0, 200)}
        ).fit(rows.assign(price=rows["price"].clip(upper=cap))),
        "place_variables": geovc.SplineVC(
            "log(price) ~ 1 | log(area) + level + score + shops", land, missing="keep", **places
        ).fit(rows),
        "constant_intercept": geovc.SVCR("log(price) ~ log(area) | 1 + age", land).fit(rows),
        "event": geovc.EventStudy("log(price) ~ 1 | log(area)", land, **event).fit(rows),
        "staggered": geovc.EventStudy("log(price) ~ 0 | 1 + log(area)", land, **staggered).fit(rows),
        "border": geovc.BorderStudy("log(price) ~ 1 | log(area)", land, zones=zones, value="score").fit(rows),
        "blanks": geovc.SplineVC("log(price) ~ 1 | log(area) + garage", blank={"garage": "none"}).fit(blanks),
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / f"valuations_v{VERSION}"
    folder.mkdir()
    new = geovc.read(folder.with_name(f"v{VERSION}") / "rows.geojson").set_index("id")
    with tempfile.TemporaryDirectory() as scratch:
        made = fits(Path(scratch))
    assert made["trees"]._fitted.trees
    for name, fit in made.items():
        fit.save(folder / f"{name}.geovc")
    made["suggested"].save(folder / "suggested_without_data.geovc", data=False)
    tables = {file.stem: answers(geovc.load(file), new) for file in sorted(folder.glob("*.geovc"))}
    for name, fit in made.items():
        np.testing.assert_allclose(tables[name], answers(fit, new), rtol=1e-6)
    pd.concat(tables, names=["file", "place"]).to_csv(folder / "results.csv")
