"""The plug-in's handling of files, with a mock in place of QGIS."""

import importlib
import shutil
import sys
from unittest import mock

import pytest


@pytest.fixture
def fitting(tmp_path, monkeypatch):
    bases = {"QgsProcessingAlgorithm": object, "QgsProcessingLayerPostProcessorInterface": object}
    core = mock.MagicMock(QgsProcessingException=RuntimeError, **bases)
    modules = {f"qgis.PyQt{name}": mock.MagicMock() for name in ("", ".QtGui", ".QtXml")}
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with mock.patch.dict(
        sys.modules, modules | {"qgis": mock.MagicMock(core=core), "qgis.core": core, "qgis.analysis": core}
    ):
        yield importlib.import_module("geovc.plugin.fitting")


def test_a_scratch_file_that_is_still_open_hides_no_error(fitting):
    def work(job):
        (job.folder / "values.gpkg").touch()
        raise RuntimeError("Could not create layer")

    algorithm = fitting.Fit()
    algorithm.work = work
    with mock.patch("os.unlink", side_effect=OSError(16, "in use")), pytest.raises(RuntimeError, match="create layer"):
        algorithm.processAlgorithm({}, None, None)


@pytest.fixture
def results(tmp_path):
    (tmp_path / "results/maps").mkdir(parents=True)
    for name in ("summary.txt", "fit.geovc", "maps/a.png"):
        (tmp_path / "results" / name).write_text(name)
    return tmp_path / "results"


def test_two_runs_that_end_together_get_a_folder_each(fitting, results, tmp_path):
    out = tmp_path / "out"
    assert fitting.folders._reserved(out, ["fit.geovc"]) == out
    assert fitting.folders.copy_results(results, out) == out / "run 2"
    assert (out / "run 2/maps/a.png").read_text() == "maps/a.png"


def test_a_full_disk_leaves_none_of_the_results(fitting, results, tmp_path, monkeypatch):
    def copy_until_full(file, copy):
        copy.touch()
        if file.name == "a.png":
            raise OSError(28, "No space left")

    (tmp_path / "out").mkdir()
    (tmp_path / "out/mine.txt").touch()
    monkeypatch.setattr(shutil, "copyfile", copy_until_full)
    with pytest.raises(RuntimeError, match="No space left"):
        fitting.folders.copy_results(results, tmp_path / "out")
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["mine.txt"]


def test_the_layer_tree_is_read_only_before_the_work_leaves_the_main_thread(fitting, tmp_path):
    job = mock.MagicMock()
    earlier = mock.Mock(**{"name.return_value": "geovc: price", "findGroups.return_value": []})
    job.context.project().layerTreeRoot().findGroups.return_value = [earlier]
    assert fitting.Fit().prepareAlgorithm({}, job.context, None)
    job.context.project().layerTreeRoot.side_effect = AssertionError
    assert fitting.folders.new_group("price") == "geovc: price (2)"


def test_a_file_of_the_user_s_is_never_replaced(fitting, results, tmp_path):
    for folder in (results, tmp_path):
        (folder / "recipe.toml").write_text(folder.name)
    assert fitting.folders.copy_results(results, tmp_path) == tmp_path / "run 2"
    assert (tmp_path / "recipe.toml").read_text() == tmp_path.name


def test_a_recipe_s_paths_hold_wherever_its_folder_goes(fitting, results, tmp_path):
    recipe = results / "maps/recipe.toml"
    recipe.write_text('data = "../inputs/a.gpkg"\nvalue-at = ["noise=../../noise.tif"]')
    fitting.folders.anchor_paths(recipe, results)
    assert recipe.read_text() == f'data = "../inputs/a.gpkg"\nvalue-at = ["noise={tmp_path.as_posix()}/noise.tif"]'
