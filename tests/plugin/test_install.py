"""The plug-in's files, and where they go. through_qgis.py runs it."""

import ast
import configparser
import json
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

import geovc
from geovc.cli import qgis
from geovc.cli.commands import app

SOURCES = sorted((Path(geovc.__file__).parent / "plugin").glob("*.py"))


def run(*words):
    result = CliRunner().invoke(app, ["qgis", *map(str, words)], catch_exceptions=False)
    assert result.exit_code == 0
    return result.output


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    for name in ("XDG_DATA_HOME", "QGIS_CUSTOM_CONFIG_PATH", "APPDATA"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.name)
def test_it_imports_only_qgis_and_the_standard_library(path):
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"), feature_version=(3, 8))))
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    assert {name.split(".")[0] for name in names} <= sys.stdlib_module_names | {"qgis", "processing"}


def test_this_geovc_serves_its_own_plugin():
    assert f"INTERFACE = {qgis.INTERFACE} " in (SOURCES[0].parent / "program.py").read_text("utf-8")
    assert f"plug-in interface {qgis.INTERFACE}" in run("version")


@pytest.mark.parametrize(
    ("platform", "folder", "settings"),
    [
        ("linux", ".local/share", "QGIS/QGIS3.ini"),
        ("darwin", "Library/Application Support", "qgis.org/QGIS3.ini"),
        ("win32", "AppData/Roaming", "QGIS/QGIS3.ini"),
    ],
)
def test_each_system_has_its_own_place(home, monkeypatch, platform, folder, settings):
    monkeypatch.setattr(qgis, "sys", SimpleNamespace(platform=platform, executable=sys.executable, base_prefix="/"))
    profile = home / folder / "QGIS/QGIS3/profiles/default"
    profile.mkdir(parents=True)
    run("install")
    assert json.loads((profile / "python/plugins/geovc/command.json").read_text())[0] == sys.executable
    assert "[PythonPlugins]\ngeovc=true" in (profile / settings).read_text()


def test_it_does_not_guess_which_qgis_will_come(home):
    with pytest.raises(geovc.InputError, match="Start QGIS once"):
        run("install")
    assert not list(home.iterdir())


def test_a_misspelt_profile_is_not_made(home, monkeypatch):
    monkeypatch.setenv("QGIS_CUSTOM_CONFIG_PATH", str(home))
    (home / "profiles/office").mkdir(parents=True)
    with pytest.raises(geovc.InputError, match="no profile 'ofice'"):
        run("install", "--profile", "ofice")
    run("install", "--profile", "office")
    assert list(home.rglob("plugins/geovc")) == [home / "profiles/office/python/plugins/geovc"]
    assert {file.name for file in home.rglob("*.ini")} == {"QGIS3.ini", "QGIS4.ini"}


def test_the_microsoft_store_s_python_is_sent_to_the_zip(home, monkeypatch):
    prefix = r"C:\Program Files\WindowsApps\PythonSoftwareFoundation.Python.3.12"
    monkeypatch.setattr(qgis, "sys", SimpleNamespace(platform="win32", executable=sys.executable, base_prefix=prefix))
    (home / "AppData/Roaming/QGIS/QGIS3/profiles/default").mkdir(parents=True)
    with pytest.raises(geovc.InputError, match="geovc qgis zip"):
        run("install")
    assert not list(home.rglob("plugins"))
    run("install", "--profile", home / "elsewhere")
    assert (home / "elsewhere/python/plugins/geovc/metadata.txt").exists()


def test_both_major_versions_get_it_in_their_usual_profile(home, monkeypatch):
    monkeypatch.setattr(qgis, "_data_folder", lambda: home)
    for major in (3, 4):
        (home / f"QGIS/QGIS{major}/profiles").mkdir(parents=True)
    (home / "QGIS/QGIS4/profiles/profiles.ini").write_text("[core]\ndefaultProfile=work\n")
    run("install")
    assert {path.parts[-6:-3:2] for path in home.glob("QGIS/*/*/*/python/plugins/geovc")} == {
        ("QGIS3", "default"),
        ("QGIS4", "work"),
    }


def test_other_settings_are_kept_byte_for_byte(tmp_path):
    settings = tmp_path / "QGIS" / "QGIS3.ini"
    settings.parent.mkdir()
    before = (
        b"[A]\r\nx=@Variant(\\0\\xff)\r\n\r\n[PythonPlugins]\r\nother=true\r\ngeovc=false\r\n\r\n[B]\r\ngeovc=1\r\n"
    )
    settings.write_bytes(before)
    for _ in range(2):
        run("install", "--profile", tmp_path)
    assert settings.read_bytes().replace(b"geovc=true\n", b"", 1) == before.replace(b"geovc=false\r\n", b"")


def test_the_zip_has_one_folder_with_metadata_and_a_licence(tmp_path):
    assert sys.executable in run("zip", "--out", tmp_path / "plugin.zip")
    with zipfile.ZipFile(tmp_path / "plugin.zip") as archive:
        names = archive.namelist()
        metadata = configparser.ConfigParser()
        metadata.read_string(archive.read("geovc/metadata.txt").decode())
        assert archive.read("geovc/LICENSE") == (Path(__file__).parents[2] / "LICENSE").read_bytes()
    assert {Path(name).parent.name for name in names} == {"geovc"}
    assert {Path(name).suffix for name in names} == {".py", ".txt", ".svg", ".json", ".whl", ""}
    assert metadata["general"]["version"] == geovc.__version__
    assert f"geovc/{metadata['general']['icon']}" in names


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("lastProfile=office", {"office"}),
        ("lastProfile=office\nselectionPolicy=0\ndefaultProfile=default", {"office"}),
        ("lastProfile=deleted\ndefaultProfile=office", {"office"}),
        ("lastProfile=office\nselectionPolicy=1", {"default"}),
        ("lastProfile=office\nselectionPolicy=2", {"default", "office", "東京, 2"}),
        ('lastProfile="\\x6771\\x4eac, 2"', {"東京, 2"}),
    ],
)
def test_it_goes_to_the_profile_that_qgis_opens(tmp_path, monkeypatch, settings, expected):
    for name in ("default", "office", "東京, 2"):
        (tmp_path / "profiles" / name).mkdir(parents=True)
    (tmp_path / "profiles/profiles.ini").write_text(f"[core]\n{settings}\n")
    monkeypatch.setenv("QGIS_CUSTOM_CONFIG_PATH", str(tmp_path))
    run("install")
    assert {path.parts[-4] for path in tmp_path.glob("profiles/*/python/plugins/geovc")} == expected


def test_it_finds_flatpak_s_profiles(home):
    profile = home / ".var/app/org.qgis.qgis/data/QGIS/QGIS3/profiles/default"
    profile.mkdir(parents=True)
    run("install")
    assert list(home.rglob("plugins/geovc")) == [profile / "python/plugins/geovc"]
