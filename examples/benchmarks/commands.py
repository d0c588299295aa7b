"""The whole of `geovc fit` on King County, with its shoreline and one shadow price, beside an earlier release.

The release is taken from this repository's history. Usage: python commands.py [case ...]
"""

import io
import os
import pty
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import harness as h
import numpy as np

RELEASE = "5e332ab"
MODELS = {"gwr": [], "spline": [], "mgwr": [], "svcr": [], "stvcr": ["--time", "date"]}
REFIT = """
import harness as h, geovc
sales, land = h.king_county(), h.king_land()
geovc.SplineVC(h.KING_MODEL).fit(sales[::40])
print(*(h.timed(lambda: geovc.SplineVC(h.KING_MODEL, land).fit(sales))[0] for _ in range(2)))
"""
LAGOON = Path(__file__).resolve().parents[2] / "data" / "lagoon"


def command(model: str, folder: str, **environment: str) -> tuple[float, float]:
    """Seconds and gigabytes."""
    options = ["--model", model, "--shadow-price", "sqft_living", *MODELS[model]]
    return h.in_own_process("-P", *h.king_command(f"{folder}/{model}"), *options, **environment)[:2]


def warm_up(model: str, folder: str, **environment: str) -> float:
    """The seconds of a small fit, which compiles what it needs."""
    layers = [LAGOON / "sales.shp", "--domain", LAGOON / "land.shp", "--links", LAGOON / "links.shp"]
    options = ["--formula", "log(price) ~ log(area) | age", "--model", model, *MODELS[model], "--resolution", "200"]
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


def fits(**environment: str) -> list[float]:
    """The seconds of a first fit of the spline, and of a second on the same Domain and sites."""
    path = os.pathsep.join(filter(None, [environment.get("PYTHONPATH"), str(Path(__file__).parent)]))
    return list(map(float, h.in_own_process("-P", "-c", REFIT, PYTHONPATH=path)[2].split()))


def beside_the_release(folder: str) -> None:
    old = release(folder)
    for model in ("spline", "gwr"):
        for environment in ({}, old):
            warm_up(model, folder, **environment)
        ratio, ours, theirs = h.by_turns(
            lambda model=model: command(model, folder)[0],
            lambda model=model: command(model, f"{folder}/old", **old)[0],
            2,
        )
        h.report(f"{model} ({ours:.0f} s) over the release's ({theirs:.0f} s)", ratio)
    ratio, theirs, ours = h.by_turns(lambda: fits(**old)[0], lambda: fits()[1], 2)
    h.report(f"A second fit ({ours:.1f} s): times as fast as the release's first ({theirs:.1f} s)", ratio)


def main(cases: tuple[str, ...] = (*MODELS, "threads", "compiling", "release")) -> None:
    with tempfile.TemporaryDirectory() as folder:
        h.report("gwr: gigabytes, with any compiling", command("gwr", folder)[1])
        for model in (case for case in cases if case in MODELS and case != "gwr"):
            beside_gwr(model, folder, model)
        if "spline" in cases:
            h.report("The longest that a terminal stands still: seconds", longest_silence(folder))
        if "threads" in cases:
            one, every = (lambda: command("spline", folder, GEOVC_THREADS="1")[0]), lambda: command("spline", folder)[0]
            ratio, _, seconds = h.by_turns(one, every, 2)
            h.report(f"spline on {h.CORES} cores ({seconds:.0f} s): times as fast as on one", ratio)
        if "compiling" in cases:
            h.report("Compiling for the spline: seconds", compiling(folder))
        if "release" in cases:
            beside_the_release(folder)


if __name__ == "__main__":
    main(*[tuple(sys.argv[1:])] * bool(sys.argv[1:]))
