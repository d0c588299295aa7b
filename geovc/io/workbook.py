"""Tables out, as Excel workbooks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, warn
from geovc._types import PathLike
from geovc.io.files import replacing

MOST_ROWS = 1_048_575  # below the header
_MOST_LETTERS = 32_767  # in a cell
_SAMPLE = 1000  # cells of a column, that set its width
_WIDEST = 80  # letters
_EXACT = 10**15  # Excel keeps no more digits of a number


def write_workbook(tables: Mapping[str, pd.DataFrame], path: PathLike) -> None:
    """Write a sheet for each table, without its index. Text stays text, even if it looks like a formula."""
    from openpyxl import Workbook

    if (rows := max(map(len, tables.values()))) > MOST_ROWS:
        raise InputError(f"A workbook holds at most {MOST_ROWS:,} rows, and these are {rows:,}. Write a .csv.")
    with replacing(path) as file:
        book = Workbook(write_only=True)
        for name, table in tables.items():
            _fill(book.create_sheet(name), table)
        book.save(file)


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    def as_cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        cell.data_type = "s"
        return cell

    columns = [[str(name), *_cells(column)] for name, column in table.items()]
    sheet.freeze_panes = "A2"
    for number, cells in enumerate(columns, 1):
        longest = max(len(cell) for cell in cells[:_SAMPLE] if isinstance(cell, str))
        sheet.column_dimensions[get_column_letter(number)].width = min(max(longest + 2, 11), _WIDEST)
    for row in zip(*columns, strict=True):
        sheet.append([as_cell(value) for value in row])


def _cells(column: pd.Series) -> list[Any]:
    """A column's values as a workbook can hold them. Shapes become well-known text."""
    if column.dtype == "geometry":
        texts = shapely.to_wkt(column.to_numpy(), rounding_precision=-1).tolist()
        if any(text and len(text) > _MOST_LETTERS for text in texts):
            warn("Some shapes are too long for a workbook's cells, which are left empty. For shapes, write a .gpkg.")
        return [text if text and len(text) <= _MOST_LETTERS else None for text in texts]
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)
    return [_cell(value) for value in column.astype(object).where(column.notna(), None)]


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if np.isfinite(value) else str(value)
    if isinstance(value, int):
        return value if abs(value) < _EXACT else str(value)
    return value if value is None or isinstance(value, pd.Timestamp) else str(value)
