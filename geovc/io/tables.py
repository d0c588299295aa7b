"""CSV and Excel files, however they were saved."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import pandas as pd

from geovc._messages import InputError, count, listing, unknown, warn
from geovc.io.values import bare, decimal_marks, is_text, numbers

TEXT = (".csv", ".tsv", ".txt", ".tab")
EXCEL = (".xlsx", ".xlsm")

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE = r"0\d+"  # a postcode or a parcel number, which must keep its zeros
_SNIFF = 200  # lines that decide the separator and the header


def read_table(path: Path, sheet: str | None, encoding: str | None, decimal: str | None) -> pd.DataFrame:
    """The table in a file, with trimmed names and with numbers as numbers."""
    if path.suffix.lower() in EXCEL:
        table, separator = _read_excel(path, sheet), None
    else:
        table, separator = _read_text(path, _decode(path, encoding), infer=decimal != ",")
    table = _trimmed(table, path)
    return _with_numbers(table, decimal, usual="." if separator == "," else None)


def _decode(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if not marked and 4 * raw[:200].count(0) > len(raw[:200]):
        marked = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or marked or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding or marked:
            raise InputError(
                f"{path.name} cannot be read as {encoding or marked} text ({error}). "
                "Give the right encoding, or save it as UTF-8."
            ) from None
        warn(f"{path.name} is not UTF-8, and was read as Windows-1252. If letters look wrong, give encoding.")
        text = raw.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")


def _read_text(path: Path, text: str, infer: bool) -> tuple[pd.DataFrame, str]:
    lines = list(islice(io.StringIO(text), _SNIFF))
    try:
        separator = max(",;\t|", key=lambda mark: _regularity(lines, mark))
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows = [(row, reader.line_num) for row in reader]
        names, last_line = rows[_header_row([row for row, _ in rows], path)]
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            table = pd.read_csv(
                io.StringIO("\n" * last_line + text[sum(map(len, lines[:last_line])) :]),
                sep=separator,
                names=range(len(names) + 1),  # one to spare, for a separator at the end of each line
                index_col=False,
                dtype=_codes(text) if infer and separator == "," else object,
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=True,
                low_memory=False,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning, csv.Error) as error:
        raise InputError(
            f"The lines of {path.name} do not match its header ({str(error).strip()}). "
            "Put quotes around values that hold the separator, and close every quote."
        ) from None
    spare = table.pop(len(names)).dropna()
    if len(spare):
        raise InputError(
            f"{path.name} has {count(len(spare), 'row')} with more values than the header has names, "
            f"first data row {spare.index[0] + 1}. Put quotes around values that hold {separator!r}."
        )
    return table.set_axis(names, axis=1), separator


def _codes(text: str) -> dict[int, type]:
    """The columns of a CSV file in which some number has a leading zero, to be read as text."""
    lines = islice(re.finditer(rf'^(?:.*,)?[ "]*{_CODE}[ "]*(?:,.*)?$', text, re.MULTILINE), 50_000)
    rows = csv.reader((line[0] for line in lines), skipinitialspace=True)
    return {place: object for row in rows for place, cell in enumerate(row) if re.fullmatch(_CODE, cell.strip())}


def _regularity(lines: Sequence[str], separator: str) -> tuple[int, bool, int]:
    """How many lines split into the same number of cells. Commas lose ties, since numbers hold them too."""
    widths = Counter(len(row) for row in csv.reader(lines, delimiter=separator) if len(row) > 1)
    width, lines_of_width = widths.most_common(1)[0] if widths else (0, 0)
    return lines_of_width, separator != "," and width > 0, width


def _header_row(rows: Sequence[Sequence[object]], path: Path) -> int:
    """The first row that is nearly as full as those below it, and so is not a title."""
    filled = [sum(pd.notna(cell) and str(cell).strip() != "" for cell in row) for row in rows]
    if not any(filled):
        raise InputError(f"{path.name} is empty. It needs a header and at least one row.")
    usual = Counter(cells for cells in filled if cells).most_common(1)[0][0]
    return next(i for i, cells in enumerate(filled) if cells >= max(usual - 1, min(usual, 3)))


def _read_excel(path: Path, sheet: str | None) -> pd.DataFrame:
    try:
        sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, keep_default_na=False, na_values=[""])
    except (ValueError, KeyError, OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{path.name} is not a readable workbook ({error}). Save it again as .xlsx.") from None
    if sheet is None:
        filled = [name for name, cells in sheets.items() if min(cells.shape) > 1] or list(sheets)[:1]
        if len(filled) > 1:
            raise InputError(f"{path.name} has several sheets: {listing(filled)}. Name one with layer.")
        sheet = filled[0]
    if sheet not in sheets:
        raise unknown("sheet", sheet, sheets)
    cells = sheets[sheet]
    header = _header_row(cells.head(_SNIFF).to_numpy().tolist(), path)
    return cells.iloc[header + 1 :].set_axis(cells.iloc[header].fillna(""), axis=1).infer_objects()


def _trimmed(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Without blank rows, nameless empty columns, or spaces around names and values."""
    names = [_tidy(str(name)) for name in table.columns]
    columns = {}
    for place, name in enumerate(names):
        column = table.iloc[:, place]
        if is_text(column):
            column = column.map(lambda cell: (_tidy(cell) or None) if isinstance(cell, str) else cell)
        if name and name in columns:
            raise InputError(f"{path.name} has more than one column named {name!r}. Rename all but one.")
        if name or column.notna().any():
            columns[name or f"column_{place + 1}"] = column
    table = pd.DataFrame(columns).dropna(how="all").reset_index(drop=True)
    if table.empty:
        raise InputError(f"{path.name} has a header but no rows. Check that the export finished.")
    return table


def _tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def _with_numbers(table: pd.DataFrame, decimal: str | None, usual: str | None) -> pd.DataFrame:
    """Turn each text column that holds only numbers into numbers. Others are checked when they are used."""
    text = [name for name in table if is_text(table[name])]
    own_marks = {name: decimal_marks([table[name]]) for name in text}
    all_marks = set().union(*own_marks.values())
    for name in text:
        marks = {decimal} if decimal else own_marks[name] or all_marks or {usual or "?"}
        mark = marks.copy().pop() if len(marks) == 1 else "?"
        values, strays = numbers(table[name], "," if mark == "," else ".")
        if len(strays) or values.isna().all() or _holds_codes(table[name]):
            continue
        if mark == "?":
            _refuse_if_ambiguous(name, table[name])
        table[name] = values
    floats = table.select_dtypes(float)
    whole = floats.columns[((floats.round() == floats) & (floats.abs() < 2**53)).all()]
    return table.astype(dict.fromkeys(whole, "int64"))


def _holds_codes(column: pd.Series) -> bool:
    text = column.dropna().drop_duplicates().astype(str)
    return bool(text.str.isdigit().all() and text.str.fullmatch(_CODE).any())


def _refuse_if_ambiguous(name: str, column: pd.Series) -> None:
    doubtful = bare(column).str.contains("[.,]")
    cells = column[doubtful[doubtful].index]
    if len(cells) and not cells.astype(str).str.contains("[$£]").all():
        raise InputError(
            f"In column {name!r}, {cells.iloc[0]!r} may hold a decimal mark or a thousands mark. "
            "Give decimal='.' or decimal=','."
        )
