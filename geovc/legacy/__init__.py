"""Files of older formats, brought up to the current one as they are opened."""

from typing import Any

from geovc.legacy import version1, version2


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    for version, step in ((1, version1.migrated), (2, version2.migrated)):
        if content["version"] <= version:
            content = step(content)
    return content
