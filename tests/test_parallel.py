"""Threads and clusters give the same results."""

import os
import threading
import time
import warnings

import numpy as np
import pandas as pd
import pytest
import rasterio
import threadpoolctl
from spatial_models import FORMULA, MODELS

import geovc
from geovc import _parallel
from geovc._messages import keeping_notes, warn
from geovc._parallel import map_blocks, meanwhile

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def many():
    return geovc.datasets.lagoon_town(1700).sales


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_the_number_of_threads_is_kept_and_changes_nothing(many, land):
    def probe(_):
        time.sleep(0.01)
        return threading.get_ident(), max(
            pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"
        )

    fits = []
    for number in (1, 3):
        with threadpoolctl.threadpool_limits(2, "blas"), geovc.parallel(threads=number), _parallel.serial_libraries():
            idents, blas = zip(*_parallel.map_blocks(probe, range(12)), strict=True)
            assert len(set(idents)) == number and set(blas) == {1}
            fits.append(geovc.GWR(FORMULA, land).fit(many).coefficients())
    pd.testing.assert_frame_equal(*fits, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gwr", "svcr", "stvcr", "mgwr"])
def test_local_fits_on_a_cluster_equal_those_on_threads(client, many, land, name):
    model, before = MODELS[name](FORMULA, land, **({"tolerance": 0.01} if name == "mgwr" else {})), tasks_run(client)
    with geovc.parallel(scheduler=client.scheduler.address):
        found = model.fit(many).coefficients()
    pd.testing.assert_frame_equal(found, model.fit(many).coefficients(), rtol=1e-8)
    assert tasks_run(client) > before


@pytest.mark.slow
def test_a_roll_on_a_cluster_equals_that_on_threads(client, sales, land, monkeypatch):
    monkeypatch.setattr("geovc.valuation.roll.blocks._BLOCK", 300)
    fit, before = geovc.SplineVC(FORMULA, land).fit(sales), tasks_run(client)
    with geovc.parallel(scheduler=client):
        found = fit.roll(sales, previous=fit)
    pd.testing.assert_frame_equal(found, fit.roll(sales, previous=fit))
    assert tasks_run(client) > before


@pytest.mark.slow
def test_tiles_draws_and_folds_on_a_cluster(client, many, sales, land, tmp_path):
    fit, spline = MODELS["gwr"](FORMULA, land).fit(many), geovc.SplineVC(FORMULA, land)

    def results():
        spline.fit(sales).to_raster(tmp_path / "a.tif", resolution=25)
        with rasterio.open(tmp_path / "a.tif") as raster:
            return (
                raster.read(),
                fit.test_constancy("log(area)", draws=99).statistic,
                geovc.compare([spline], sales, folds=2)["rmse"],
            )

    with geovc.parallel(scheduler=client):
        found = results()
    for ours, theirs in zip(found, results(), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7)


@pytest.mark.slow
def test_large_inputs_are_sent_once(client):
    data = np.arange(1e6)
    with geovc.parallel(scheduler=client):
        for power in (1, 2):
            sums = _parallel.map_blocks(lambda i, power=power: data[i] ** power, range(20), portable=True)
            assert list(sums) == [i**power for i in range(20)]
        assert data.nbytes < _parallel._setting.get()[1].sent < 1.1 * data.nbytes


@pytest.mark.slow
def test_a_worker_may_die_midway(client, many, land):
    model, before = geovc.GWR(FORMULA, land), tasks_run(client)
    victim, pid = next(iter(client.run(os.getpid).items()))

    def kill():
        while tasks_run(client) < before + 25:
            time.sleep(0.02)
        os.kill(pid, 9)

    killer = threading.Thread(target=kill, daemon=True)
    killer.start()
    with geovc.parallel(scheduler=client):
        found = model.fit(many).coefficients()
    assert not killer.is_alive() and victim not in client.nthreads()
    pd.testing.assert_frame_equal(found, model.fit(many).coefficients(), rtol=1e-8)


@pytest.mark.parametrize("limit", ["GEOVC_THREADS", "OMP_NUM_THREADS", "blas", "openmp"])
def test_the_least_limit_on_threads_holds(limit, monkeypatch):
    import sklearn.cluster  # noqa: F401 (it loads OpenMP)

    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr("os.cpu_count", lambda: 8)
    for name in ("GEOVC_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.setenv(name, "2" if name == limit else "3")
    limits = {api: 2 if api == limit else 4 for api in ("blas", "openmp")}
    with threadpoolctl.threadpool_limits(limits), _parallel.serial_libraries():
        assert _parallel.threads() == 2


def test_trees_and_k_means_start_no_threads_of_their_own(sales, monkeypatch):
    from sklearn.cluster import KMeans
    from sklearn.ensemble import HistGradientBoostingRegressor

    def look(*_, **__):
        raise LookupError(max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()))

    for kind in (KMeans, HistGradientBoostingRegressor):
        monkeypatch.setattr(kind, "fit", look)
    with threadpoolctl.threadpool_limits(4), geovc.parallel(2):
        with pytest.raises(LookupError, match="^1$"):
            geovc.SplineVC(FORMULA, boost=True).fit(sales)
        with pytest.raises(LookupError, match="^1$"):
            geovc.SplineVC(FORMULA).fit(sales).submarkets(3)


def test_what_is_warned_and_noted_does_not_depend_on_the_threads():
    def work(block):
        warn(f"block {block % 5}")
        with keeping_notes():
            warn(f"aside {block}")
        with keeping_notes(quietly=True):
            warn("never shown")

    outcomes = []
    for threads in (1, 3):
        with (
            warnings.catch_warnings(record=True, action="always") as caught,
            keeping_notes() as notes,
            geovc.parallel(threads),
        ):
            list(map_blocks(work, range(8)))
        outcomes.append((notes, [(str(one.message), one.filename) for one in caught]))
    assert outcomes[0] == outcomes[1] and outcomes[0][0] == [f"block {block}" for block in range(5)]


@pytest.mark.parametrize("threads", [1, 2])
def test_a_task_that_is_done_meanwhile_warns_when_its_result_is_taken(threads):
    def task():
        warn("second")
        return sum(map_blocks(abs, [-1, -2]))

    with keeping_notes(quietly=True) as notes, geovc.parallel(threads), meanwhile(task) as result:
        assert list(map_blocks(abs, [-3, -4])) == [3, 4]
        warn("first")
        assert result() == 3
    assert notes == ["first", "second"]


def test_a_task_that_is_done_meanwhile_does_not_outlive_a_failure():
    begun = threading.Event()
    ended = []

    def task():
        begun.set()
        time.sleep(0.05)
        ended.append(True)

    with pytest.raises(KeyError), geovc.parallel(2), meanwhile(task):
        begun.wait()
        raise KeyError
    assert ended
