"""Opening a saved fit."""

from typing import Any

from geovc._messages import InputError, keeping_notes, warn
from geovc._record import Record
from geovc._types import PathLike
from geovc.io.archive import read_archive, refuse_newer
from geovc.legacy import spline, version1, version2
from geovc.legacy.methods import faults_of, methods_of
from geovc.results.saving import model_of


def load(path: PathLike) -> Any:
    """Open a saved fit, of this release or an earlier one. Nothing in the file is run.

    Parameters
    ----------
    path
        The file that a result's `save`, or ``geovc fit``, wrote.

    Returns
    -------
    The result, of the same class as the one that was saved.
    """
    content = read_archive(path)
    try:
        with keeping_notes(quietly=True):
            content = _migrated(content)
            record = Record(content["data"], content["notes"], {}, content["ids"], content["layout"])
            record.methods = methods_of(content["state"])
            fit = model_of(content)._restored(record, content["state"])
            if content["model"] == "EventStudy" and not record.methods.by_period:
                from geovc.legacy.event import as_saved

                fit = as_saved(fit, content["state"]["results"])
        changes = fit._changes_since(content["state"].get("results", {}))
    except InputError:
        refuse_newer(content, path)
        raise
    except (KeyError, TypeError, IndexError, ValueError, AttributeError) as error:
        refuse_newer(content, path)
        raise InputError(
            f"{path} is damaged: its contents do not fit together ({error!r}). Save the fit again."
        ) from None
    for name, change in changes.items():
        warn(f"This geovc's {name} differ by up to {change:.3g} from those that geovc {content['geovc']} saved.")
    record.faults = faults_of(content["model"], fit, record)
    for fault in record.faults:
        warn(fault)
    return fit


def _migrated(content: dict[str, Any]) -> dict[str, Any]:
    for version, step in ((1, version1.migrated), (2, version2.migrated)):
        if content["version"] <= version:
            content = step(content)
    return content | {"state": spline.solved_state(content)} if "version 1" in content["state"] else content
