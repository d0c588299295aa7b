"""Several fits in one table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from geovc._messages import InputError
from geovc._types import PathLike
from geovc.report.regression_table import Estimates, Selection, side_by_side, write_table
from geovc.results.fit import Saveable


def table(
    fits: Any,
    path: PathLike | None = None,
    *,
    keep: Any = None,
    drop: Any = None,
    order: Any = None,
    cluster: Any = None,
) -> pd.DataFrame:
    """Put fits side by side, as in a paper. A term that varies over the map has its mean over the data.

    Parameters
    ----------
    fits
        A list of fits, a dict of them by their columns' headings, or one.
    path
        A file to write as well: .txt, .csv, .html or .tex.
    keep, drop, order
        The only terms to show, those to leave out, and those to put first. A column's name stands for all of its terms,
        and "After" for an event's effects.
    cluster
        For the `clustered` errors of splines and studies: a column, polygons, or a distance.

    Returns
    -------
    DataFrame
        Text, with a column for each fit: estimates with stars, their standard errors, and measures of fit.

    Examples
    --------
    >>> import geovc
    >>> sales = geovc.datasets.lagoon_town(300).sales
    >>> fits = [geovc.GWR(f"log(price) ~ 1 | {terms}", bandwidth=80).fit(sales) for terms in ("age", "age + rooms")]
    >>> table(fits).loc["Observations"].tolist()
    ['300', '300']
    """
    fits = [fits] if isinstance(fits, Saveable) else fits
    if isinstance(fits, list | tuple):
        fits = {f"({number})": fit for number, fit in enumerate(fits, 1)}
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Saveable) for fit in fits.values()):
        raise InputError("table takes a list or a dict of geovc's fits. To set others beside them, use maketables.")
    columns = {}
    for heading, fit in fits.items():
        for part, estimates in fit._tabulated().items():
            columns[f"{heading}{part}"] = estimates if cluster is None else _clustered(fit, estimates, cluster)
    cells = side_by_side(columns, Selection(None if keep is None else _names(keep), _names(drop), _names(order)))
    if path is not None:
        write_table(cells, path)
    return cells


def _names(given: Any) -> list[str]:
    if given is None:
        return []
    return [given] if isinstance(given, str) else list(map(str, given))


def _clustered(fit: Saveable, estimates: Estimates, cluster: Any) -> Estimates:
    """The estimates with clustered errors. The mean of a term that varies keeps the model's own."""
    found = (
        fit._clustered_table(None, cluster) if isinstance(cluster, int | float) else fit._clustered_table(cluster, None)
    )
    rows = estimates.table.copy()
    rows.update(found)
    unchanged = "" if rows.index.isin(found.index).all() else ", for constant terms"
    return replace(estimates, table=rows, errors=found.attrs["errors"] + unchanged)
