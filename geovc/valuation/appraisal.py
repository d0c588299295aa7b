"""The appraiser's tools, for the fits over a map that explain a price."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, count, keeping_notes, warn, whole
from geovc._parallel import serial_blas
from geovc._types import Array
from geovc.maps.zones import as_zones, zone_of_rows
from geovc.valuation.base import MoneyMixin
from geovc.valuation.comparables import comparables
from geovc.valuation.explanation import explained
from geovc.valuation.ratios import is_decile, ratio_study


class Appraisal(MoneyMixin):
    def explain(self, data: Any, *, time: Any = None) -> pd.DataFrame:
        """Why each dwelling has its value, on the scale of the formula's left side.

        With a logarithm there, a part of 0.10 raises the value by about 10%.

        Parameters
        ----------
        data
            New rows with the formula's columns: a table, a layer or a path.
        time
            The date of valuation, if the model has a time. By default, each row's own.

        Returns
        -------
        DataFrame
            `base`, a typical dwelling over the whole market; `place`, what moving it here adds; a column for what each
            attribute adds to it here; and their sum, `prediction`.

        Examples
        --------
        >>> import geovc
        >>> town = geovc.datasets.lagoon_town(400)
        >>> fit = geovc.SplineVC("log(price) ~ log(area) | age").fit(town.sales)
        >>> list(fit.explain(town.sales.head(3)))
        ['base', 'place', 'area', 'age', 'prediction']
        """
        fit = self._priced()
        with keeping_notes(), serial_blas():
            table, frame, places, rows = fit._subjects(fit._dated(fit.locate(data), time))
            _check_some(rows)
            parts = pd.DataFrame(explained(fit, frame.iloc[rows], places[rows]), rows)
        return parts.reindex(range(len(table))).set_axis(table.index)

    def comparables(self, data: Any, k: int = 5, *, time: Any = None) -> gpd.GeoDataFrame:
        """The nearest similar sales, by land, with their prices adjusted to each subject and its date.

        Parameters
        ----------
        data
            The subjects, with the formula's columns: a table, a layer or a path.
        k
            How many sales each subject gets. Stray sales, and a subject's own, are never among them.
        time
            The date of valuation, if the model has a time. By default, each subject's own.

        Returns
        -------
        GeoDataFrame
            By `subject` and `rank`: the `sale`'s label, its `distance`, `price` and `adjusted_price`, the
            `gross_adjustment` for its attributes as a share of its price, and its own columns and geometry.
        """
        fit = self._priced()
        k = whole("k", k, 1)
        with keeping_notes(), serial_blas():
            table, frame, places, rows = fit._subjects(fit._dated(fit.locate(data), time))
            _check_some(rows)
            encoder = fit._design.encoder
            frame = frame.assign(**encoder.schema.read(table, encoder.formula.response.columns[1:]))
            found = comparables(fit, table.iloc[rows], frame.iloc[rows], places[rows], k)
        if lacking := k * len(rows) - len(found):
            warn(f"Too few sales lie within reach by land: the table lacks {count(lacking, 'comparable')}.")
        return found

    def ratio_study(self, by: Any = None, *, trim: float | None = 3) -> pd.DataFrame:
        """`geovc.ratio_study` of this fit, in which each sale is valued from all the others.

        Parameters
        ----------
        by
            Zones, as polygons or a path; ``"decile"`` for tenths of price; or a group for each row of the data.
        trim
            Within each group, ratios this many interquartile ranges beyond the quartiles are left out. None keeps all.

        Returns
        -------
        DataFrame
            `sales`, `median_ratio`, `cod`, `prd` and `prb`, with their intervals.
        """
        fit = self._priced()
        design = fit._design
        value = fit._in_money(fit._left_out(), design.frame)
        price = design.frame[design.encoder.formula.response.columns[0]].to_numpy()
        if by is None or is_decile(by):
            return ratio_study(value, price, by=by, trim=trim)
        if np.ndim(by) == 1 and not shapely.is_geometry(np.asarray(by, object)).any():
            return ratio_study(value, price, by=_aligned(by, design.index).iloc[design.rows], trim=trim)
        return ratio_study(value, price, by=zone_of_rows(design, as_zones(by)), trim=trim)


def _aligned(groups: Any, index: pd.Index) -> pd.Series:
    """A group for each row of the data: by label if it is a Series that has their labels, and otherwise in order."""
    is_labelled = isinstance(groups, pd.Series) and not groups.index.equals(index)
    if is_labelled and groups.index.is_unique and index.isin(groups.index).all():
        return groups.reindex(index)
    if len(groups) != len(index):
        raise InputError(f"by has {len(groups):,} groups, but the data had {len(index):,} rows. Give one each.")
    if is_labelled and not groups.index.equals(pd.RangeIndex(len(index))):
        warn("The labels of by are not those of the data's rows, so its groups are taken in order.")
    return pd.Series(groups)


def _check_some(rows: Array) -> None:
    if not len(rows):
        raise InputError("None of these rows can be valued. The warnings say why.")
