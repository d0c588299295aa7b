"""Several fits in one table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from geovc._messages import InputError
from geovc._types import PathLike
from geovc.report.regression_table import side_by_side, write_table
from geovc.results.fit import Saveable


def table(fits: Any, path: PathLike | None = None) -> pd.DataFrame:
    """Put fits side by side, as in a paper. A term that varies over the map has its mean over the data.

    Parameters
    ----------
    fits
        A list of fits, a dict of them by their columns' headings, or one.
    path
        A file to write as well: .txt, .csv, .html or .tex.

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
    columns = {f"{heading}{part}": one for heading, fit in fits.items() for part, one in fit._tabulated().items()}
    cells = side_by_side(columns)
    if path is not None:
        write_table(cells, path)
    return cells
