"""A user's home with one QGIS: the system's, or that of the conda environment which GEOVC_QGIS names."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from programs import need, qgis_python

ROOT = Path(__file__).parents[2]
TOWN = ROOT / "data" / "lagoon"
KINDS = ["system", "conda"] if os.environ.get("GEOVC_QGIS") else ["system"]


def installed_from_a_wheel(folder):
    """The path of a geovc that knows nothing of the checkout."""
    source = folder / "source"
    shutil.copytree(ROOT / "geovc", source / "geovc", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, source], check=True)
    shutil.rmtree(source)
    venv.create(folder / "geovc é", symlinks=True)
    programs = folder / "geovc é" / "bin"
    wheel = next(folder.glob("*.whl"))
    subprocess.run([*pip, "--python", programs / "python", "install", "--no-deps", wheel], check=True)
    packages = next(programs.parent.glob("lib/*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return programs / "geovc"


class Desk:
    def __init__(self, home, kind, program):
        self.home = home
        self.program = program
        self.profile = home / ".local/share/QGIS/QGIS3/profiles/default"
        self.profile.mkdir(parents=True)
        self.plain = {"HOME": str(home), "PATH": os.defpath, "QT_QPA_PLATFORM": "offscreen", "LANG": "C.UTF-8"}
        if kind == "system":
            self.runner = need(shutil.which("qgis_process.bin") or shutil.which("qgis_process"), "qgis_process")
            self.python = qgis_python()
            self.environment = self.plain
        else:
            prefix = os.environ["GEOVC_QGIS"]
            self.runner = f"{prefix}/bin/qgis_process"
            self.python = f"{prefix}/bin/python"
            self.environment = self.plain | {
                "QGIS_PREFIX_PATH": prefix,
                "PYTHONPATH": f"{prefix}/share/qgis/python:{prefix}/share/qgis/python/plugins",
                "QT_PLUGIN_PATH": f"{prefix}/plugins",
                "PROJ_DATA": f"{prefix}/share/proj",
                "GDAL_DATA": f"{prefix}/share/gdal",
            }

    def start(self, words, environment):
        return subprocess.run(words, cwd=self.home, env=environment, capture_output=True, text=True, timeout=900)

    def geovc(self, *words):
        done = self.start([self.program, *words], self.plain)
        assert done.returncode == 0, done.stderr

    def attempt(self, name, **parameters):
        words = [f"{key}={value}" for key, value in parameters.items()]
        return self.start([self.runner, "run", f"geovc:{name}", "--json", "--", *words], self.environment)

    def qgis(self, name, **parameters):
        done = self.attempt(name, **parameters)
        assert done.returncode == 0, done.stdout + done.stderr
        return json.loads(done.stdout)["results"]

    def seen_by(self, script, scratch, *arguments, **variables):
        """What a script beside this file saw in QGIS's Python."""
        words = [self.python, Path(__file__).with_name(script), self.profile, TOWN, scratch, *arguments]
        done = self.start(words, self.environment | variables)
        assert done.returncode == 0, done.stderr
        return json.loads((scratch / "seen.json").read_text())
