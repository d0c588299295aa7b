"""A million synthetic sales inside King County's shoreline, a raster of 100 million cells, and a cluster.

The sales are the real ones, repeated with jitter, with a known field. Usage: python scale.py [case ...]
"""

import os
import subprocess
import sys
import tempfile
from functools import partial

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


def raw_file(n: int, path: str) -> None:
    """Prices and attributes as a registry would give them, in degrees, with a tenth of the areas and years missing."""
    rows, rng = market(n).to_crs(4326), np.random.default_rng(1)
    table = rows[["grade"]].assign(
        price=np.round(np.exp(12.2 + rows["y"]), -2),
        sqft_living=rows["sqft_living"].mask(rng.random(n) < 0.1),
        yr_built=rows["yr_built"].mask(rng.random(n) < 0.1),
        sold=np.datetime64("2015-01-01") + rows["day"].to_numpy(),
        longitude=rows.geometry.x.round(6),
        latitude=rows.geometry.y.round(6),
    )
    table.rename_axis("parcel_id").to_csv(path)


def by_price_alone(folder: str, n: int = 1_000_000) -> None:
    """From the file to the report, and then the values of all its rows, and of a tenth, from the saved fit."""
    for share in (1, 10, 1000):
        raw_file(n // share, f"{folder}/{share}.csv")
    words = ["-m", "geovc", "fit", f"{folder}/1.csv", "--price", "price", "--out", f"{folder}/out"]
    seconds, peak, _ = h.in_own_process(*words)
    h.report(f"{n:,} rows with gaps, by --price alone ({seconds:.0f} s): gigabytes", peak)
    seconds = {}
    for share in (1000, 10, 1):
        words = ["predict", f"{folder}/out/fit.geovc", f"{folder}/{share}.csv", "--out", f"{folder}/values{share}.csv"]
        options = {"env": os.environ | {"GEOVC_PROGRESS": "lines"}, "capture_output": True, "text": True, "check": True}
        seconds[share], done = h.timed(partial(subprocess.run, [sys.executable, "-m", "geovc", *words], **options))
    growth = (seconds[1] - seconds[1000]) / (seconds[10] - seconds[1000])
    h.report(f"Valuing them ({seconds[1]:.0f} s) over a tenth, less a thousandth's {seconds[1000]:.0f} s", growth)
    h.report("  lines of progress", done.stderr.count("Progress:"))


def on_a_cluster(n: int = 60_000) -> None:
    from distributed import Client, LocalCluster

    rows, model = market(n), geovc.GWR(FORMULA, h.king_land())
    seconds, expected = h.timed(lambda: model.fit(rows).coefficients().drop(columns="geometry"))
    workers = {"n_workers": h.CORES, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**workers) as cluster, Client(cluster) as client, geovc.parallel(scheduler=client):
        theirs, found = h.timed(lambda: model.fit(rows).coefficients().drop(columns="geometry"))
    h.report(f"GWR of {n:,} rows on Dask ({theirs:.0f} s) over threads", theirs / seconds)
    h.report("  largest difference in a coefficient, an error or a p-value", (found - expected).abs().max(axis=None))


def main(cases: tuple[str, ...] = (*ROWS, "raw", "dask", "raster")) -> None:
    for name in (case for case in cases if case in ROWS):
        runs = [h.in_own_process(__file__, "--fit", name, ROWS[name] // share) for share in (10, 1)]
        (few, _), (many, error) = (map(float, printed.split()) for _, _, printed in runs)
        h.report(f"{name}: {ROWS[name]:,} rows ({many:.0f} s) over a tenth of them", many / few)
        h.report("  gigabytes", runs[1][1])
        h.report("  RMSE of the slope", error)
    if "raw" in cases:
        with tempfile.TemporaryDirectory() as folder:
            by_price_alone(folder)
    if "raster" in cases:
        _, peak, printed = h.in_own_process(__file__, "--raster")
        h.report(f"Raster of 100 million cells ({float(printed):.0f} s): gigabytes", peak)
    if "dask" in cases:  # last, since a local cluster sets OMP_NUM_THREADS to 1 for this process too
        on_a_cluster()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--fit"]:
        fit(sys.argv[2], int(sys.argv[3]))
    elif sys.argv[1:2] == ["--raster"]:
        raster()
    else:
        main(*[tuple(sys.argv[1:])] * bool(sys.argv[1:]))
