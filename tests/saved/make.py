"""Write a small saved fit of each model, with its predictions, for this version of the format.

Files of earlier versions stay as they are: every later release must open them.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import geovc
from geovc.io.archive import VERSION

FORMULA = "log(price) ~ log(area) | age + kind"


def sample():
    """Synthetic sales, with a text index, a missing value and a short curve."""
    town = geovc.datasets.lagoon_town(140, seed=3)
    rows = town.sales.set_axis([f"sale {i}" for i in range(140)]).astype({"kind": "category"})
    rows[list("abcd")] = np.random.default_rng(0).normal(size=(140, 4)).cumsum(axis=1).round(2)
    rows.loc["sale 7", "age"] = np.nan
    return town, rows


def models(town, rows):
    land = geovc.Domain(town.land, links=town.links)
    weights, curve = land.weights(rows, k=5), list("abcd")
    return {
        "gwr": geovc.GWR(FORMULA, land),
        "gwr_poisson": geovc.GWR("rooms ~ age", family="poisson", exposure="area"),
        "mgwr": geovc.MGWR(FORMULA, land, bandwidth={"Intercept": 30}),
        "svcr": geovc.SVCR(FORMULA, land, correlation="matern"),
        "stvcr": geovc.STVCR(FORMULA, land, time="date"),
        "spline": geovc.SplineVC(FORMULA, land),
        "spline_ratio": geovc.SplineVC(FORMULA, method="ratio", order=2),
        "lag": geovc.SpatialRegression(FORMULA, weights, kind="durbin"),
        "quantile": geovc.QuantileSAR(
            "log(price) ~ 0 + log(area) | 1 + kind", weights, index="age", quantile=[0.3, 0.6]
        ),
        "functional": geovc.FunctionalRegression("log(price) ~ log(area)", curve=curve, method="tikhonov"),
        "functional_sar": geovc.FunctionalSAR("log(price) ~ log(area)", weights, curve=curve, endogenous="age ~ rooms"),
        "probit": geovc.HeteroskedasticProbit("garage ~ 1 | balcony", land, index="age", hotspots=town.centre),
    }


if __name__ == "__main__":
    folder, (town, rows) = Path(__file__).parent / f"v{VERSION}", sample()
    folder.mkdir()
    rows.iloc[:6].rename_axis("id").to_crs(4326).to_file(folder / "rows.geojson")
    new, predictions = geovc.read(folder / "rows.geojson").set_index("id"), {}
    for name, model in models(town, rows).items():
        fit = model.fit(rows)
        fit.save(folder / f"{name}.geovc")
        predictions[name] = fit.predict(new, 0.9).reset_index(drop=True)
    pd.concat(predictions, names=["model", "row"]).to_csv(folder / "predictions.csv")
