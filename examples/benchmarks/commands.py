"""The whole of `geovc fit`, beside an earlier release: on three raw files, and with King County's model and shoreline.

The release is taken from this repository's history. Usage: python commands.py [case ...]
"""

import io
import os
import pty
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import harness as h
import numpy as np

import geovc

RELEASE = "6c155be"
MODELS = {"gwr": [], "spline": [], "mgwr": [], "svcr": [], "stvcr": ["--time", "date"]}
RAW = {
    "melbourne": ("melbourne/sales.csv", "Price"),
    "king_county": ("king_county/kc_house_data.csv", "price"),
    "singapore": ("singapore/sales.csv.gz", "resale_price"),
}
#: What the release chooses for Singapore.
OLD_SINGAPORE = [
    "--formula",
    "log(resale_price) ~ log(floor_area_sqm) | s(log(floor_area_sqm)) + flat_type + s(month) + re(lease_commence_date)",
    *["--valid", "floor_area_sqm=32:", "--missing", "keep", "--time", "month", "--shadow-price", "floor_area_sqm"],
]
LAGOON = Path(__file__).resolve().parents[2] / "data" / "lagoon"


def command(model: str, folder: str, **environment: str) -> tuple[float, float]:
    """Seconds and gigabytes."""
    options = ["--model", model, "--shadow-price", "sqft_living", *MODELS[model]]
    return h.in_own_process("-P", *h.king_command(f"{folder}/{model}"), *options, **environment)[:2]


def warm_up(model: str, folder: str, **environment: str) -> float:
    """The seconds of a small fit, which compiles what it needs."""
    layers = [LAGOON / "sales.shp", "--domain", LAGOON / "land.shp", "--links", LAGOON / "links.shp"]
    constant = "s(age) + re(district)" if model == "spline" else "age"
    options = [
        "--formula",
        f"log(price) ~ log(area) | {constant}",
        "--model",
        model,
        *MODELS[model],
        "--resolution",
        "200",
    ]
    words = ["-P", "-m", "geovc", "fit", *layers, *options, "--out", f"{folder}/small", "--overwrite"]
    return h.in_own_process(*words, **environment)[0]


def compiling(folder: str, **environment: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        first, second = (warm_up("spline", folder, NUMBA_CACHE_DIR=cache, **environment) for _ in range(2))
    return first - second


def longest_silence(folder: str) -> float:
    """The most seconds for which a terminal shows nothing new, during the default model's command."""
    screen, terminal = pty.openpty()
    words = [sys.executable, *h.king_command(f"{folder}/shown"), "--shadow-price", "sqft_living"]
    moments = [time.perf_counter()]
    with subprocess.Popen(words, stdout=terminal, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        os.close(terminal)
        with suppress(OSError):  # which ends the output
            while os.read(screen, 65536):
                moments.append(time.perf_counter())
    os.close(screen)
    return float(np.diff(moments).max())


def release(folder: str) -> dict[str, str]:
    """The environment in which that release is imported."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "geovc"], cwd=LAGOON.parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(f"{folder}/release", filter="data")
    return {"PYTHONPATH": f"{folder}/release"}


def beside_gwr(name: str, folder: str, model: str, **environment: str) -> None:
    warm_up(model, folder, **environment)
    peaks = []

    def own() -> float:
        seconds, peak = command(model, folder, **environment)
        peaks.append(peak)
        return seconds

    ratio, seconds, gwr = h.by_turns(own, lambda: command("gwr", folder)[0], 2)
    h.report(f"{name} ({seconds:.0f} s, {max(peaks):.1f} GB) over gwr ({gwr:.0f} s)", ratio)


def beside_the_release(case: str, folder: str, old: dict[str, str]) -> None:
    """The first command on a raw file, or one with a written formula: King County's, for the case "spline"."""
    words = [*h.king_command(f"{folder}/out"), "--shadow-price", "sqft_living"]
    if case in RAW:
        file, price = RAW[case]
        words = ["-m", "geovc", "fit", h.PUBLIC / file, "--price", price, "--out", f"{folder}/out", "--overwrite"]
    if case == "singapore_written":
        data = h.PUBLIC / RAW["singapore"][0]
        words = ["-m", "geovc", "fit", data, *OLD_SINGAPORE, "--out", f"{folder}/out", "--overwrite"]
    peaks = {}
    files = {}

    def seconds(name: str, **environment: str) -> float:
        elapsed, peaks[name], _ = h.in_own_process("-P", *words, **environment)
        files[name] = set(Path(folder, "out").iterdir())  # the pictures inside follow the model that each chose
        shutil.rmtree(f"{folder}/out")
        return elapsed

    ratio, ours, theirs = h.by_turns(lambda: seconds("ours"), lambda: seconds("theirs", **old), 2)
    assert files["ours"] >= files["theirs"]
    h.report(f"{case} ({ours:.0f} s) over the release's ({theirs:.0f} s)", ratio)
    h.report(f"  memory ({peaks['ours']:.2f} GB) over the release's", peaks["ours"] / peaks["theirs"])


def on_two_cores(case: str) -> None:
    """The fit alone, of the model that is chosen for a raw file."""
    file, price = RAW[case]
    sales = geovc.read(h.PUBLIC / file)
    model = geovc.suggest(sales, price)
    model.fit(sales[::20])

    def seconds(threads: int) -> float:
        with geovc.parallel(threads):
            return h.timed(lambda: model.fit(sales))[0]

    ratio, _, two = h.by_turns(lambda: seconds(1), lambda: seconds(2), 2)
    h.report(f"{case}: the fit on two cores ({two:.1f} s), times as fast as on one", ratio)


def main(cases: tuple[str, ...] = (*RAW, "singapore_written", *MODELS, "threads", "silence", "compiling")) -> None:
    with tempfile.TemporaryDirectory() as folder:
        old = release(folder)
        for environment in ({}, old):
            warm_up("spline", folder, **environment)
        for case in cases:
            if case in (*RAW, "singapore_written", "spline"):
                beside_the_release(case, folder, old)
            elif case == "gwr":
                warm_up("gwr", folder)
                h.report("gwr: gigabytes", command("gwr", folder)[1])
            elif case in MODELS:
                beside_gwr(case, folder, case)
            elif case == "threads":
                on_two_cores("melbourne")
                on_two_cores("king_county")
            elif case == "silence":
                h.report("The longest that a terminal stands still: seconds", longest_silence(folder))
            elif case == "compiling":
                h.report("Compiling for the spline: seconds", compiling(folder))


if __name__ == "__main__":
    main(*[tuple(sys.argv[1:])] * bool(sys.argv[1:]))
