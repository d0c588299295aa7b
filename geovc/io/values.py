"""Numbers as people and spreadsheets write them."""

import re

import numpy as np
import pandas as pd

#: What people type, in lower case, where a value is missing.
BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "<null>", "none", "-", "–", "—", ".", "#div/0!", "#value!")

_FLOAT_LIMIT = 3.39e38
_ANSWERS = dict.fromkeys(("y", "yes", "t", "true"), 1.0) | dict.fromkeys(("n", "no", "f", "false"), 0.0)
_CURRENCY = re.compile(r"[$€£¥₹]|^(?:USD|EUR|GBP|CHF)|(?:USD|EUR|GBP|CHF)$")
_GROUPING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_NUMBER = {
    ".": rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{2,3}})*,\d{{3}})(?:\.\d*)?|\.\d+){_EXPONENT}|[+-]?[iI]nf",
    ",": rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}|[+-]?[iI]nf",
}


def is_text(column: pd.Series) -> bool:
    """Whether the column holds strings or mixed objects."""
    is_arrow = isinstance(column.dtype, pd.ArrowDtype) and "string" in str(column.dtype)
    return column.dtype == object or isinstance(column.dtype, pd.StringDtype) or is_arrow


def without_float_limits(values: pd.Series) -> pd.Series:
    """Mask the largest single and double floats, which GIS programs write for "no data"."""
    return values.mask(np.isfinite(values) & (values.abs() > _FLOAT_LIMIT))


def yes_or_no(column: pd.Series) -> pd.Series | None:
    """The column as 1 and 0 if it holds only answers such as yes and no, and otherwise None."""
    codes, distinct = pd.factorize(column)
    words = [str(cell).strip().lower() for cell in distinct]
    if not set(words) & _ANSWERS.keys() or set(words) - {*_ANSWERS, *BLANKS}:
        return None
    return pd.Series(np.array([*(_ANSWERS.get(word, np.nan) for word in words), np.nan])[codes], column.index)


def bare(column: pd.Series) -> pd.Series:
    """The filled cells as text, without currency signs, spaces between digits or accountants' brackets."""
    text = column.dropna().astype(object).astype(str).str.normalize("NFKC").str.strip()
    text = text[~text.str.lower().isin(BLANKS)]
    text = text.str.replace(_CURRENCY, "", regex=True).str.replace(_GROUPING, "", regex=True)
    text = text.str.replace("−", "-").str.strip().str.replace(r"^\((.*)\)$", r"-\1", regex=True)
    return text.str.replace(r"^([+-])\s+", r"\1", regex=True)


def decimal_marks(column: pd.Series) -> set[str]:
    """The decimal marks that some value proves: "1,5" and "1.200,5" prove a comma, "1,200" proves nothing."""
    text = bare(column.drop_duplicates().head(5000))
    point = text.str.fullmatch(_NUMBER["."])
    comma = text.str.fullmatch(_NUMBER[","])
    if not len(text) or (point | comma).mean() <= 0.5:
        return set()
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def numbers(column: pd.Series, decimal: str = ".") -> tuple[pd.Series, pd.Series]:
    """A text column as floats, and the cells that are neither numbers nor blank.

    >>> values, invalid = numbers(pd.Series(["$1,200", " 3.5", "n/a", "ask"]))
    >>> values.tolist(), invalid.tolist()
    ([1200.0, 3.5, nan, nan], ['ask'])
    """
    codes, distinct = pd.factorize(column)
    text = bare(pd.Series(distinct, dtype=object))
    valid = text.str.fullmatch(_NUMBER[decimal]).astype(bool)
    plain = text[valid].str.replace("," if decimal == "." else ".", "").str.replace(",", ".")
    values = np.full(len(distinct) + 1, np.nan)  # the last one serves the code -1 of a missing cell
    values[plain.index] = plain.to_numpy(object).astype(float)
    return pd.Series(values[codes], index=column.index), column[np.isin(codes, text.index[~valid])]


def mostly_numbers(column: pd.Series) -> bool:
    """Whether at least half of the filled cells of a text column are numbers."""
    readings = [numbers(column, mark) for mark in ".,"]
    return any(values.notna().sum() >= max(len(invalid), 1) for values, invalid in readings)
