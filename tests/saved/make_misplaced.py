"""Save two fits of synthetic sales, one of which has its longitude and latitude swapped. Run it with a release."""

import sys
from pathlib import Path

import pandas as pd
import shapely

import geovc


def main(folder):
    folder.mkdir()
    sales = geovc.datasets.lagoon_town(60).sales.to_crs(4326)[["price", "area", "geometry"]]
    point = sales.geometry.iloc[3]
    sales.loc[sales.index[3], "geometry"] = shapely.Point(point.y, point.x)
    models = {
        "spline": geovc.SplineVC("log(price) ~ 1 | log(area)"),
        "gwr": geovc.GWR("log(price) ~ log(area)", bandwidth=40),
    }
    fitted = {}
    for name, model in models.items():
        fit = model.fit(sales)
        fit.save(folder / f"{name}.geovc")
        fitted[name] = fit.fitted
    pd.DataFrame(fitted).to_csv(folder / "fitted.csv", index=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
