"""Run by QGIS's Python: a first use. Arguments: an empty profile, the town's folder, a scratch one, the ZIP file."""

import json
import os
import socket
import sys
import time
from pathlib import Path
from unittest import mock

from qgis import core, gui, utils
from qgis.PyQt.QtWidgets import QPushButton

profile, town, scratch, archive = map(Path, sys.argv[1:])
os.environ["QGIS_CUSTOM_CONFIG_PATH"] = str(profile.parents[1])  # QGIS 3.44 heeds only this, and 3.22 the next line
application = core.QgsApplication([], True, str(profile))
application.initQgis()
plugins = profile / "python" / "plugins"
sys.path[:0] = [str(plugins), f"{application.pkgDataPath()}/python/plugins", f"{application.pkgDataPath()}/python"]
CHECK = {"INPUT": str(town / "sales.shp"), "OUTPUT": "memory:"}


def complaint(name, parameters):
    try:
        processing.run(f"geovc:{name}", parameters, feedback=core.QgsProcessingFeedback())
    except core.QgsProcessingException as error:
        return str(error)


def offer():
    """What the message bar shows as QGIS starts, and what its button opens."""
    bar = gui.QgsMessageBar()
    utils.iface = mock.Mock(**{"messageBar.return_value": bar})
    assert utils.loadPlugin("geovc") and utils.startPlugin("geovc")
    if not bar.items():
        return None
    text = bar.currentItem().text()
    with mock.patch.object(processing, "execAlgorithmDialog") as opened:
        bar.currentItem().findChild(QPushButton).click()
    return [text, opened.call_args.args[0]]


def left():
    return sorted(path.name for path in (profile / "geovc").glob("*"))


def with_an_old_python():
    old = scratch / "python"
    old.write_text("#!/bin/sh\necho 'Python 3.9 /usr'\n")
    old.chmod(0o755)
    return complaint("setup", {"PYTHON": str(old)})


def offline():
    """pip's only index is a port of ours on which nothing listens."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        variables = {name: value for name, value in os.environ.items() if not name.startswith("PIP_")}
        variables |= {"PIP_CONFIG_FILE": os.devnull, "PIP_INDEX_URL": f"http://127.0.0.1:{closed.getsockname()[1]}"}
        with mock.patch.dict(os.environ, variables | {"no_proxy": "127.0.0.1"}, clear=True):
            return complaint("setup", {})


def cancelled():
    log = core.QgsProcessingFeedback()
    log.progressChanged.connect(lambda percent: log.cancel() if percent > 12 else None)
    processing.run("geovc:setup", {}, feedback=log)
    children = Path(f"/proc/self/task/{os.getpid()}/children")
    return {"files": left(), "children": children.read_text().split() if children.exists() else []}


def set_up():
    steps = []
    log = core.QgsProcessingFeedback()
    log.progressChanged.connect(steps.append)
    start = time.monotonic()
    folder = Path(processing.run("geovc:setup", {}, feedback=log)["ENVIRONMENT"])
    return {"steps": steps, "seconds": time.monotonic() - start, "settings": (folder / "pyvenv.cfg").read_text()}


def checked():
    return processing.run("geovc:check", CHECK)["OUTPUT"].featureCount()


def fitted():
    fields = {"INPUT": CHECK["INPUT"], "PRICE": "price", "LOG": ["area"], "RESOLUTION": 400}
    return processing.run("geovc:fit", fields | {"OUTPUT": str(scratch / "fit")})["FIT"]


def damaged():
    next(profile.glob("geovc/env/lib/*/site-packages/pandas")).rename(scratch / "pandas")
    return complaint("check", CHECK)


def after_an_update():
    wheel = next(plugins.glob("geovc/*.whl"))
    content = wheel.read_bytes()
    wheel.write_bytes(content + b"\0")
    said = complaint("check", CHECK)
    wheel.write_bytes(content)
    return said


if __name__ == "__main__":
    import processing
    from processing.core.Processing import Processing
    from pyplugin_installer.unzip import unzip

    Processing.initialize()
    unzip(str(archive), str(plugins))
    utils.plugin_paths = [str(plugins)]
    utils.updateAvailablePlugins()
    seen = {"offer": offer(), "before": complaint("check", CHECK), "old": with_an_old_python()}
    seen |= {"cancelled": cancelled(), "set_up": set_up(), "offline": offline(), "left": left(), "checked": checked()}
    seen["fit"] = fitted()
    utils.unloadPlugin("geovc")
    seen |= {"second_offer": offer(), "updated": after_an_update(), "damaged": damaged()}
    set_up()
    seen["repaired"] = checked()
    (scratch / "seen.json").write_text(json.dumps(seen))
    os._exit(0)  # QGIS may crash as Python tears it down
