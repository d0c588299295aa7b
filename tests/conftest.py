import gc
import os
from pathlib import Path

import matplotlib
import pytest
from threadpoolctl import threadpool_limits

import geovc
from geovc.maps import canvas

matplotlib.use("Agg")
gc.set_threshold(50_000)  # each full pass over the libraries' objects takes a fifth of a second
if "PYTEST_XDIST_WORKER" in os.environ:  # the workers fill the cores already; test_parallel.py sets its own threads
    os.environ.setdefault("GEOVC_THREADS", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for libraries yet to load, and for child processes
    threadpool_limits(1, "blas")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True, scope="module")
def _coarse_maps(request):
    """The default grid has a ninth of its cells, to save time. The README's commands draw it in full."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.name != "test_docs.py":
            patch.setattr(canvas, "_FEWEST_CELLS", canvas._FEWEST_CELLS // 3)
            patch.setattr(canvas, "_MOST_CELLS", canvas._MOST_CELLS // 3)
        yield


@pytest.fixture(scope="session")
def public():
    """The folder of public data that data/README.md describes."""
    folder = Path(os.environ.get("GEOVC_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("GEOVC_NEED_DATA") else pytest.skip
        stop("the public data are not in ../shared/data; see data/README.md")
    return folder


@pytest.fixture(scope="session")
def town():
    return geovc.datasets.lagoon_town(700, seed=1)


@pytest.fixture(scope="session")
def land(town):
    return geovc.Domain(town.land, links=town.links)


@pytest.fixture
def sales(town):
    return town.sales.copy()
