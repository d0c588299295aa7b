"""Where the commands write."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

import geovc
from geovc._messages import InputError, choice, keeping_notes, listing
from geovc.inference.summary import formatted
from geovc.io.files import check_writable, protect
from geovc.io.vector import checked_suffix
from geovc.options.option import Given
from geovc.plot.rendering import start_rendering


def check_free(out: Path, names: Iterable[str], overwrite: bool, but: str | None = None) -> None:
    """Refuse, before any work, an output that is taken or cannot be written. Writing looks again.

    The file `but` is the command's own input, which it may write again.
    """
    out = out.expanduser()
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. --out names a folder.")
    taken = [name for name in names if (out / name).exists() and name != but]
    if taken and not overwrite:
        raise InputError(f"{out} already holds {listing(taken)}. Give --overwrite, or another --out.")
    check_writable(out)
    if not overwrite and but is None:
        protect(out)


def check_free_file(given: Given, has_geometry: bool = True) -> None:
    """The same for the table that --out names, if it was given, and for its format."""
    if "out" in given:
        checked_suffix(given["out"], has_geometry)
        check_free(given["out"].parent, [given["out"].name], given["overwrite"])


def check_free_page(path: Path, overwrite: bool) -> None:
    choice("A report's suffix", path.suffix, (".html", ".htm"))
    check_free(path.parent, [path.name], overwrite)


def check_is_a_fit(fit: Any) -> None:
    if isinstance(fit, geovc.EventFit | geovc.BorderFit):
        raise InputError(
            "This needs a fitted model, and the saved one is a study of events or borders. Use geovc fit to make one."
        )


def write_picture(draw: Callable[[Any], object], size: tuple[float, float], path: Path) -> None:
    path.write_bytes(start_rendering(draw, size, {"png"})()["png"])


def check_explains_a_price(fit: Any) -> None:
    if not isinstance(fit, geovc.MappedFit):
        raise InputError("This needs a model over a map, as geovc fit makes. The saved one is of another kind.")


def show(table: pd.DataFrame, out: Path | None, columns: list[str] | None = None) -> None:
    """Print a table, or some of its columns, and write it if that is asked for."""
    plain = pd.DataFrame(table).drop(columns="geometry", errors="ignore")
    print(formatted(plain[[name for name in plain if columns is None or name in columns]]).to_string())
    if out is not None:
        geovc.write(plain if out.suffix.lower() in (".csv", ".xlsx") else table, out)
        print(f"\nWrote {out}")


def predictions(fit: Any, table: pd.DataFrame, interval: float, time: str | None, explain: bool) -> pd.DataFrame:
    """The table's own columns, and then the predictions."""
    if isinstance(fit, geovc.MappedFit):
        table = fit.locate(table)
        found = fit.appraise(table, interval, time=time)
    elif time is not None:
        raise InputError("--as-of needs a model over a map that has a time. Leave it out.")
    else:
        found = fit.predict(table, interval)
    if found.index.nlevels > table.index.nlevels:  # several quantiles go side by side
        found = pd.concat(
            [rows.droplevel(0).add_suffix(f"_{level:g}") for level, rows in found.groupby(level=0)], axis=1
        )
    columns = dict(found.items())
    if explain:
        with keeping_notes(quietly=True):  # it would repeat the appraisal's warnings
            in_money = fit.explain(table, time=time, money=True).drop(columns="value")
            columns |= dict(in_money.add_prefix("money_").items())
            columns |= dict(fit.explain(table, time=time).drop(columns="prediction").add_prefix("from_").items())
    return beside(table, columns)


def beside(table: pd.DataFrame, columns: dict[str, pd.Series]) -> pd.DataFrame:
    """Add columns to the table. An existing column of the same name gets the suffix "_given"."""
    renamed = table.rename(columns={name: f"{name}_given" for name in columns})
    return renamed.assign(**{name: column.to_numpy() for name, column in columns.items()})
