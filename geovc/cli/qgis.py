"""Putting the plug-in into QGIS."""

import configparser
import json
import os
import re
import sys
import zipfile
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

import typer

import geovc
from geovc._messages import InputError, listing
from geovc.cli.declaring import DECLARED, command
from geovc.options.fitting import OVERWRITE
from geovc.options.option import Given, Option

INTERFACE = 2  # raised whenever the plug-in comes to need a command or an option that earlier releases lack

_LAST_PROFILE = "0"  # values of QGIS's core/selectionPolicy
_ASK_USER = "2"
_MAJORS = ("QGIS3", "QGIS4")
_FLATPAK = Path(".var", "app", "org.qgis.qgis")
_GIVE_THE_FOLDER = "give --profile the folder that Settings > User Profiles > Open Active Profile Folder shows"

app = typer.Typer(no_args_is_help=True, help="The plug-in that puts geovc into QGIS's Processing Toolbox.")


@app.command()
def install(
    profile: Annotated[
        str | None, typer.Option(help="A QGIS profile's name, or its folder. By default, the one that QGIS opens with.")
    ] = None,
) -> None:
    """Install the plug-in and switch it on. It will run this geovc."""
    from geovc.io.files import staged

    launcher = json.dumps([sys.executable, "-P", "-m", "geovc"]).encode()
    for folder in _profiles(profile):
        _check_is_not_redirected(folder)
        with staged(folder / "python" / "plugins" / "geovc") as scratch:
            for name, content in (_contents() | {"command.json": launcher}).items():
                (scratch / name).write_bytes(content)
        _switch_on(folder)
        print(f"Installed the plug-in in {folder}")
    print("Start QGIS afresh, and look for geovc under Processing > Toolbox.")
    print("A new major version of QGIS starts without plug-ins. After its first start, run this again.")


@app.command("zip")
@command(Option("out", Path, "The file to write.", default=Path("geovc.zip")), OVERWRITE)
def write_zip(given: Given) -> None:
    """Write the plug-in for QGIS's Install from ZIP. It carries this geovc, and sets it up from within QGIS."""
    from geovc.cli import outputs, wheel
    from geovc.io.files import replacing

    out = given["out"]
    outputs.check_free(out.parent, [out.name], given["overwrite"])
    with replacing(out) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (_contents() | {wheel.NAME: wheel.wheel()}).items():
            archive.writestr(f"geovc/{name}", content)
    print(
        f"Wrote {out}. In QGIS, use Plugins > Manage and Install Plugins > Install from ZIP.\n"
        "It then offers to set itself up. To use this geovc instead, give its path in\n"
        f"Settings > Options > Processing > Providers > geovc: {sys.executable}"
    )


@app.command()
def version() -> None:
    """Say which plug-ins this geovc can serve."""
    print(f"geovc {geovc.__version__}, plug-in interface {INTERFACE}")


def _contents() -> dict[str, bytes]:
    contents = {file.name: file.read_bytes() for file in files("geovc.plugin").iterdir() if file.is_file()}
    contents["metadata.txt"] = contents["metadata.txt"].replace(b"{version}", geovc.__version__.encode())
    declared = {name.replace("_", "-"): list(map(_described, options)) for name, options in DECLARED.items()}
    contents["options.json"] = json.dumps(declared, indent=1).encode()
    return dict(sorted(contents.items()))


def _described(option: Option) -> dict[str, Any]:
    """An option as the plug-in's `declared.Option` takes it."""
    return {
        "name": option.name,
        "flag": option.flag,
        "kind": option.item_type.__name__,
        "help": option.help,
        "default": None if option.item_type is Path else option.default,
        "group": option.group,
        "choices": () if option.parse else option.choices,
        "opposite": option.opposite,
        "is_list": option.is_list,
        "is_required": option.is_required,
    }


def _profiles(asked: str | None) -> list[Path]:
    """The profile folders of each QGIS that has been used here, Flatpak's included."""
    if asked and (Path(asked).name != asked or asked in (".", "..")):
        return [Path(asked).expanduser().absolute()]
    if custom := os.environ.get("QGIS_CUSTOM_CONFIG_PATH"):
        roots = [Path(custom) / "profiles"]
    else:
        folders = [_data_folder(), Path.home() / _FLATPAK / "data"]
        roots = [folder / "QGIS" / major / "profiles" for folder in folders for major in _MAJORS]
    used = [root for root in roots if root.is_dir()]
    if not used:
        raise InputError(
            f"Found no QGIS profile in {listing(roots[:2])}, and each major version of QGIS keeps its own. Start QGIS "
            f"once, close it, and run this again; or {_GIVE_THE_FOLDER}."
        )
    if not asked:
        return [root / name for root in used for name in _usual_profiles(root)]
    named = [root / asked for root in used if (root / asked).is_dir()]
    if not named:
        raise InputError(f"There is no profile {asked!r} in {listing(used)}. Make it in QGIS, or {_GIVE_THE_FOLDER}.")
    return named


def _check_is_not_redirected(profile: Path) -> None:
    """Refuse a folder of which Microsoft Store Python would write a private copy."""
    is_from_store = sys.platform == "win32" and "windowsapps" in sys.base_prefix.lower()
    if is_from_store and profile.is_relative_to(_data_folder().parent):
        raise InputError(
            f"This Python is from the Microsoft Store, so Windows would hide from QGIS what it writes in {profile}. "
            "Run 'geovc qgis zip' and use QGIS's Install from ZIP, or install geovc in a Python from python.org."
        )


def _data_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("APPDATA") or Path.home() / "AppData" / "Roaming")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Application Support"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")


def _usual_profiles(root: Path) -> list[str]:
    """The profile that QGIS opens with, or all of them if it asks. Before 3.32 it knew only `defaultProfile`."""
    settings = configparser.ConfigParser(strict=False, interpolation=None)
    settings.read(root / "profiles.ini", "utf-8")
    existing = sorted(folder.name for folder in root.glob("*") if folder.is_dir())
    policy = settings.get("core", "selectionPolicy", fallback=_LAST_PROFILE)
    last = _qt_text(settings.get("core", "lastProfile", fallback=""))
    if policy == _LAST_PROFILE and last in existing:
        return [last]
    if policy == _ASK_USER and existing:
        return existing
    return [_qt_text(settings.get("core", "defaultProfile", fallback="default"))]


def _qt_text(value: str) -> str:
    """Decode a Qt setting: Qt quotes a value with a comma, and Qt 5 writes non-ASCII letters as hex escapes."""
    units = re.sub(r"\\x([0-9a-fA-F]{1,4})", lambda escape: chr(int(escape[1], 16)), value.strip('"'))
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _switch_on(profile: Path) -> None:
    """Enable the plug-in by editing one line of QGIS's settings, since no other parser reads them as Qt does."""
    from geovc.io.files import replacing

    usual = "qgis.org" if sys.platform == "darwin" else "QGIS"
    majors = [major for major in _MAJORS if major in profile.parts] or _MAJORS
    for path in sorted(profile.glob("*/QGIS[34].ini")) or [profile / usual / f"{major}.ini" for major in majors]:
        text = path.read_bytes() if path.exists() else b""
        section = re.search(rb"^\[PythonPlugins\]\r?\n(?:(?!\[).*\n?)*", text, re.MULTILINE)
        if section is None:
            text += b"\n[PythonPlugins]\ngeovc=true\n"
        else:
            heading, _, entries = section[0].partition(b"\n")
            entries = re.sub(rb"(?m)^geovc=.*\n?", b"", entries)
            text = text[: section.start()] + heading + b"\ngeovc=true\n" + entries + text[section.end() :]
        with replacing(path) as file:
            file.write_bytes(text)
