"""Timing, memory, the King County data and the peers, for every benchmark.

The peers need `pip install mgwr fastgwr mpich gpboost lightgbm`, and R with mgcv and quantreg.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np

import geovc

PUBLIC = Path(os.environ.get("GEOVC_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))
KING = PUBLIC / "king_county"
CONTROLS = "log(sqft_lot) + bedrooms + bathrooms + grade + condition + waterfront + view + yr_built"
KING_MODEL = f"log(price) ~ log(sqft_living) | {CONTROLS}"
FOUR_TERMS = "log(price) ~ log(sqft_living) + log(sqft_lot) + yr_built"
CORES = len(os.sched_getaffinity(0))

warnings.simplefilter("ignore", geovc.GeovcWarning)


def report(what: str, measured: float) -> None:
    print(f"{what:<72}{measured:>12,.4g}", flush=True)


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest of several runs, in seconds, and the result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def around(ours: Callable[[], Any], peer: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """Our time, as the mean of that just before a slow peer's run and just after it, and what the peer returns."""
    before = timed(ours, repeats)[0]
    result = peer()
    return (before + timed(ours, repeats)[0]) / 2, result


def by_turns(one: Callable[[], float], other: Callable[[], float], rounds: int) -> tuple[float, float, float]:
    """The ratio of two times, and the mean of each, in the order ABBA, which cancels a drift in the machine's speed."""
    seconds: tuple[list[float], list[float]] = [], []
    for turn in range(rounds):
        for which in (turn % 2, 1 - turn % 2):
            seconds[which].append((one, other)[which]())
    first, second = np.mean(seconds, axis=1)
    return first / second, first, second


def in_own_process(*arguments: Any, **environment: str) -> tuple[float, float, str]:
    """Run Python with these arguments: seconds, peak gigabytes, and what it printed."""
    began = time.perf_counter()
    command = [sys.executable, str(Path(__file__).with_name("peak.py")), sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=True)
    printed, _, peak = done.stdout.rstrip().rpartition("\n")
    return time.perf_counter() - began, float(peak), printed


@cache
def king_county() -> gpd.GeoDataFrame:
    if not KING.is_dir():
        sys.exit(f"The King County data are not in {KING}. See data/README.md.")
    return geovc.read(KING / "kc_house_data.csv", x="long", y="lat", crs=4326).to_crs(32610)


@cache
def king_land() -> geovc.Domain:
    return geovc.Domain(KING / "land.gpkg", links=KING / "bridges.gpkg")


def king_command(out: str) -> list[Any]:
    """Python's arguments for `geovc fit` with the King County model."""
    data = [KING / "kc_house_data.csv", "--x", "long", "--y", "lat", "--crs", "EPSG:4326"]
    land = ["--domain", KING / "land.gpkg", "--links", KING / "bridges.gpkg"]
    return ["-m", "geovc", "fit", *data, *land, "--formula", KING_MODEL, "--out", out, "--overwrite"]


def five_thousand() -> gpd.GeoDataFrame:
    return king_county().sample(5000, random_state=0)


def held_out(model: Any) -> tuple[float, float]:
    """The RMSE of log price on every fifth sale, and how many of them the 95% intervals cover."""
    test = king_county().iloc[::5]
    predicted, truth = model.fit(king_county().drop(test.index)).predict(test, 0.95), np.log(test["price"])
    errors = (predicted["prediction"] - truth).to_numpy()
    return np.sqrt(np.mean(errors**2)), truth.between(predicted["lower"], predicted["upper"]).mean()


def _four_term_arrays() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    sales = five_thousand()
    x = np.column_stack([np.log(sales[["sqft_living", "sqft_lot"]]), sales["yr_built"]])
    return sales.get_coordinates().to_numpy(), np.log(sales[["price"]].to_numpy()), x


@cache
def mgwr_on_five_thousand() -> tuple[float, float]:
    """Seconds for mgwr's search and fit, and its AICc."""
    from mgwr.gwr import GWR
    from mgwr.sel_bw import Sel_BW

    arrays = _four_term_arrays()
    GWR(*(array[:200] for array in arrays), 100, n_jobs=CORES).fit()  # starts its workers
    return timed(lambda: GWR(*arrays, Sel_BW(*arrays, n_jobs=CORES).search(), n_jobs=CORES).fit().aicc)


@cache
def fastgwr_on_five_thousand() -> tuple[float, float]:
    return fastgwr(*_four_term_arrays())


def fastgwr(xy: np.ndarray, y: np.ndarray, x: np.ndarray, *flags: str) -> tuple[float, float]:
    """Seconds for fastgwr's search and fit, by its own clock, and its AICc."""
    script = Path(find_spec("fastgwr").origin).with_name("fastgwr_mpi.py")
    with tempfile.TemporaryDirectory() as folder:
        table = np.hstack([xy, y, x])
        np.savetxt(f"{folder}/in.csv", table, delimiter=",", header=",".join(f"c{i}" for i in range(table.shape[1])))
        command = ["mpiexec", "-np", str(CORES), sys.executable, script, "-data", "in.csv", "-out", "out.csv"]
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        printed = subprocess.check_output([*command, "-a", "-c", *flags], cwd=folder, env=environment, text=True)
    seconds = re.search(r"Total Time Elapsed: (\S+)", printed)[1]
    return float(seconds), float(re.findall(r"AICc: (\S+)", printed)[-1])
