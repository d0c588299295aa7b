"""The rows of a file that are to be used, and the reason for leaving out each other one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, RowsOfFile, count, note
from geovc._types import Array, PathLike
from geovc.design.formula.conditions import satisfying
from geovc.design.joining import joined
from geovc.io.columns import column_of
from geovc.io.identifiers import id_columns, likely_id
from geovc.io.layers import as_table, placed, read_file


def read(
    path: PathLike,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    layer: str | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    where: str | None = None,
    join: Any = None,
    on: str | tuple[str, str] | None = None,
) -> pd.DataFrame:
    """Read a shapefile (zipped or not), GeoPackage or other GIS layer, or a CSV, Excel or Stata table.

    Parameters
    ----------
    path
        The file.
    x, y
        Columns that hold coordinates: longitude and latitude, or easting and northing. They
        replace any geometry in the file. A table with neither them nor a column of well-known
        text comes back as a plain DataFrame.
    crs
        The coordinates' reference system, such as ``"EPSG:4326"``, where the file gives none.
    layer
        Which layer or sheet to read, if there are several.
    encoding, decimal
        The text encoding, and the decimal mark ("." or ","), where the file leaves them ambiguous.
    where
        Only the rows that meet this condition, such as ``"price > 1e4 and deed == 'A'"``. They keep their numbers.
    join, on
        Another layer or table, such as the parcels, and the column that both have, or its two names. Each row takes
        the geometry and the columns of the first row there with its key. `where` may use those columns.

    Returns
    -------
    GeoDataFrame or DataFrame
        The rows, with geometry if the file, the join, or `x` and `y` give it.
    """
    options = {"layer": layer, "encoding": encoding, "decimal": decimal, "where": where, "join": join, "on": on}
    source = Source.of(path, x=x, y=y, crs=crs, **options)
    return source.table if source.lines is None else source.table.rename_axis(None)


@dataclass(frozen=True, eq=False)
class Source:
    """If the file is a table, the index of `whole` knows its lines."""

    whole: pd.DataFrame  # every observation
    lines: Array | None  # of each, as a spreadsheet shows it
    margins: Mapping[int, str]  # by line, why a row of the file is no observation
    is_kept: Array
    reasons: Array  # of each observation, why it is left out if it is; empty where reading gives no reason
    id: str | None = None  # the column that the user gave to name the rows

    @classmethod
    def of(
        cls,
        data: Any,
        *,
        x: str | None = None,
        y: str | None = None,
        crs: Any = None,
        layer: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        where: str | None = None,
        join: Any = None,
        on: Any = None,
        id: str | None = None,
    ) -> "Source":
        """From a file or a frame."""
        if on is not None and join is None:
            raise InputError("on names the column by which to join. Give join too, the layer to join to.")
        if isinstance(data, str | os.PathLike):
            table, lines, margins = read_file(data, layer=layer, encoding=encoding, decimal=decimal)
        else:
            table, lines, margins = as_table(data), None, {}
        if lines is not None:
            table = table.rename_axis(RowsOfFile.on(lines))
        reasons = np.full(len(table), "", object)
        if join is not None:
            name = _name_of(join, "the joined layer")
            table, is_matched = joined(table, as_table(join), on, name)
            reasons[~is_matched] = f"its key matches nothing in {name}"
        table = placed(table, x, y, crs, _name_of(data, "The layer"))
        source = cls(table, lines, margins, np.ones(len(table), bool), reasons, id and str(column_of(table, id).name))
        return source if where is None else source._where(where)

    @property
    def table(self) -> pd.DataFrame:
        """The rows that are kept, named by the user's id if there is one."""
        table = self.whole if self.is_kept.all() else self.whole[self.is_kept]
        return table if self.id is None else table.set_axis(pd.Index(table[self.id]))

    def only(self, rows: Array, reason: str) -> "Source":
        """With only some of the observations kept, and this reason for the others."""
        return replace(self, is_kept=self.is_kept & rows, reasons=np.where(self.is_kept & ~rows, reason, self.reasons))

    def all_reasons(self, later: Array | None = None) -> Array:
        """Why each observation was not used, or nothing if it was. `later` holds a fit's reason for each kept row."""
        reasons = np.where(self.is_kept, "", self.reasons)
        if later is not None:
            own = self.reasons[self.is_kept]
            reasons[self.is_kept] = np.where((later != "") & (own != ""), own, later)
        return reasons

    def left_out(self, reasons: Array, ids: Sequence[str] = ()) -> pd.DataFrame:
        """Each row of the file that has a reason, with its id and its line. A layer's features count from 1.

        Without `ids`, the columns that name the rows are told by their names and values.
        """
        rows = np.flatnonzero(reasons != "")
        ids = [self.id] if self.id else ids or id_columns(self.whole) or likely_id(pd.DataFrame(self.whole))
        columns = {
            f"{name}_given" if name in ("line", "reason") else name: self.whole[name].iloc[rows].to_numpy(object)
            for name in ids
        }
        lines = rows + 1 if self.lines is None else self.lines[rows]
        table = pd.DataFrame(columns | {"line": lines, "reason": reasons[rows]})
        if self.margins:
            table = pd.concat(
                [table, pd.DataFrame({"line": list(self.margins), "reason": list(self.margins.values())})]
            )
        return table.sort_values("line", ignore_index=True)

    def _where(self, condition: str) -> "Source":
        is_met = satisfying(condition, self.whole)
        if not is_met.any():
            raise InputError(f"None of the {count(len(is_met), 'row')} has {condition}. Check the condition of where.")
        note(f"Only the {count(is_met.sum(), 'row')} of {len(is_met):,} with {condition} were read.")
        return self.only(is_met, f"it does not have {condition}")


def _name_of(data: Any, otherwise: str) -> str:
    return Path(data).name if isinstance(data, str | os.PathLike) else otherwise
