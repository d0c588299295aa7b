"""Every example and replication runs to its end, at small size. `make examples` runs this."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).resolve().parent
PUBLIC = Path(os.environ.get("GEOVC_DATA", HERE.parents[1] / "shared" / "data"))
SCRIPTS = sorted(
    {*HERE.glob("*.py"), *HERE.glob("replications/*.py")}
    - {HERE / "test_examples.py"}
    - {HERE / "replications" / name for name in ("horseshoe_data.py", "market.py", "channel.py", "random_fields.py")}
)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_it_runs_and_prints_its_figures(script: Path, tmp_path: Path) -> None:
    arguments = ["2"] if script.parent.name == "replications" else []
    if "FOLDER" in script.read_text("utf-8"):
        if not PUBLIC.is_dir():
            stop = pytest.fail if os.environ.get("GEOVC_NEED_DATA") else pytest.skip
            stop("the public data are absent; see data/README.md")
        arguments = [str(PUBLIC), "1500"]
    environment = os.environ | {"MPLBACKEND": "Agg"}
    done = subprocess.run([sys.executable, script, *arguments], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert len(done.stdout.splitlines()) > 5
