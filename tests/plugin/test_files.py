"""The plug-in's handling of files, with a mock in place of QGIS."""

import importlib
import sys
from unittest import mock

import pytest


@pytest.fixture
def fitting(tmp_path, monkeypatch):
    bases = {"QgsProcessingAlgorithm": object, "QgsProcessingLayerPostProcessorInterface": object}
    core = mock.MagicMock(QgsProcessingException=RuntimeError, **bases)
    modules = {f"qgis.PyQt{name}": mock.MagicMock() for name in ("", ".QtGui", ".QtXml")}
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with mock.patch.dict(sys.modules, modules | {"qgis": mock.MagicMock(core=core), "qgis.core": core}):
        yield importlib.import_module("geovc.plugin.fitting")


def test_a_scratch_file_that_is_still_open_hides_no_error(fitting):
    def work(job):
        (job.folder / "values.gpkg").touch()
        raise RuntimeError("Could not create layer")

    algorithm = fitting.Fit()
    algorithm.work = work
    with mock.patch("os.unlink", side_effect=OSError(16, "in use")), pytest.raises(RuntimeError, match="create layer"):
        algorithm.processAlgorithm({}, None, None)
