"""A million synthetic sales inside King County's shoreline, and a raster of 100 million cells.

The sales are the real ones, repeated with jitter, with a known field. Usage: python scale.py [case ...]
"""

import sys
import tempfile

import geopandas as gpd
import harness as h
import numpy as np
import shapely

import geovc

FORMULA = "y ~ x | grade + yr_built"
CURVED = "y ~ x | s(grade) + s(yr_built)"  # the spline's, whose errors are robust by default
#: The larger number of rows for each model; the smaller is a tenth of that.
ROWS = {"SplineVC": 1_000_000, "GWR": 1_000_000, "SVCR": 216_000, "STVCR": 216_000, "MGWR": 216_000}


def market(n: int) -> gpd.GeoDataFrame:
    sales, rng, land = h.king_county(), np.random.default_rng(0), h.king_land().geometry
    rows = rng.integers(len(sales), size=int(1.1 * n))
    xy = sales.get_coordinates().to_numpy()[rows] + rng.normal(0, 200, (len(rows), 2))
    shapely.prepare(land)
    kept = np.flatnonzero(shapely.contains_xy(land, *xy.T))[:n]
    table, (east, north) = (
        sales[["grade", "yr_built", "sqft_living"]].iloc[rows[kept]].reset_index(drop=True),
        xy[kept].T,
    )
    table = table.assign(
        x=np.log(table["sqft_living"] / 2000),
        beta=0.4 + 0.2 * np.sin(east / 3000) * np.cos(north / 4000),
        day=rng.integers(365, size=n),
    )
    table["y"] = (
        0.3 * np.cos(east / 2500 + north / 6000)
        + table["beta"] * table["x"]
        + 0.1 * table["grade"]
        + rng.normal(0, 0.15, n)
    )
    return gpd.GeoDataFrame(table, geometry=shapely.points(xy[kept]), crs=sales.crs)


def fit(name: str, n: int) -> None:
    rows = market(n)
    options = {"time": "day"} if name == "STVCR" else {}
    model = getattr(geovc, name)(CURVED if name == "SplineVC" else FORMULA, h.king_land(), **options)
    seconds, table = h.timed(lambda: model.fit(rows).coefficients())
    print(seconds, np.sqrt(np.mean((table["x"] - rows["beta"]) ** 2)))


def raster() -> None:
    town = geovc.datasets.lagoon_town()
    fitted = geovc.SplineVC("log(price) ~ log(area)", geovc.Domain(town.land, links=town.links)).fit(town.sales)
    with tempfile.TemporaryDirectory() as folder:
        print(h.timed(lambda: fitted.to_raster(f"{folder}/area.tif", "log(area)", resolution=1))[0])


def main(cases: tuple[str, ...] = (*ROWS, "raster")) -> None:
    for name in (case for case in cases if case in ROWS):
        runs = [h.in_own_process(__file__, "--fit", name, ROWS[name] // share) for share in (10, 1)]
        (few, _), (many, error) = (map(float, printed.split()) for _, _, printed in runs)
        h.report(f"{name}: {ROWS[name]:,} rows ({many:.0f} s) over a tenth of them", many / few)
        h.report("  gigabytes", runs[1][1])
        h.report("  RMSE of the slope", error)
    if "raster" in cases:
        _, peak, printed = h.in_own_process(__file__, "--raster")
        h.report(f"Raster of 100 million cells ({float(printed):.0f} s): gigabytes", peak)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--fit"]:
        fit(sys.argv[2], int(sys.argv[3]))
    elif sys.argv[1:2] == ["--raster"]:
        raster()
    else:
        main(*[tuple(sys.argv[1:])] * bool(sys.argv[1:]))
