"""The labels of categories and groups, and the other ways in which they get spelt."""

import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geovc.io.values import ANSWERS

_TRUTH = {"true": "1", "false": "0"}
_WHOLE = re.compile(r"([+-]?\d+)(?:\.0*)?")
_DECIMAL = re.compile(r"[+-]?\d*\.\d+")
_EXACT_IN_FLOATS = 2**53


def spelling(label: Any) -> str:
    """A label's canonical form, which ignores its type, case, padding and Unicode form.

    >>> {spelling(label) for label in (7, 7.0, "007", " 7.0")}, spelling("OAK\xa0 Rd."), spelling(True)
    ({'7'}, 'oak rd', '1')
    """
    text = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    if whole := _WHOLE.fullmatch(text):
        return str(int(whole[1]))
    if _DECIMAL.fullmatch(text):
        return f"{float(text):.7g}"
    return _TRUTH.get(text, text.rstrip(". "))


def levels_of(values: pd.Series) -> list[Any]:
    """The distinct labels, in the order of their coding: a pandas category's own, or else sorted.

    Numbers stay numbers. Anything else is text, and a blank is no label.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        return [label if isinstance(label, numbers.Real) else str(label) for label in values.cat.categories.tolist()]
    distinct = values.dropna().unique().tolist()
    if not pd.api.types.is_numeric_dtype(values):
        return sorted({str(label).strip() for label in distinct} - {""})
    if not isinstance(values.dtype, np.dtype):  # the names of their terms have always ended in .0
        distinct = [float(label) if abs(label) < _EXACT_IN_FLOATS else label for label in distinct]
    return sorted(label for label in distinct if abs(label) < np.inf)


def matched(values: pd.Series, levels: Sequence[Any]) -> pd.Series:
    """Match each value to a level, ignoring spelling. One that matches none, or several, stays as it is."""
    codes, distinct = pd.factorize(values)
    exact = {level: level for level in levels}
    by_spelling: dict[str, Any] = {}
    by_answer = {_answer(level): level for level in levels} if len(levels) == 2 else {}
    if by_answer.keys() != {0, 1}:  # then N may be north
        by_answer = {}

    def level_of(cell: Any) -> Any:
        text = str(cell).strip()
        if cell in exact or text in exact:
            return exact.get(cell, text)
        if not text or (isinstance(cell, float) and np.isinf(cell)):
            return np.nan
        if not by_spelling:
            ambiguous = set(look_alikes(levels))
            by_spelling.update({spelling(level): level for level in levels if level not in ambiguous})
        if spelling(cell) not in by_spelling and (answer := _answer(cell)) is not None and answer in by_answer:
            return by_answer[answer]
        return by_spelling.get(spelling(cell), cell if isinstance(cell, numbers.Real) else text)

    labels = np.array(
        [*map(level_of, distinct.tolist()), np.nan], object
    )  # the last serves the code -1 of a missing value
    return pd.Series(labels[codes], values.index, object)


def _answer(label: Any) -> float | None:
    """1 for yes, true or 1, and 0 for no, false or 0."""
    return (ANSWERS | {"1": 1.0, "0": 0.0}).get(spelling(label))


def look_alikes(levels: Iterable[Any]) -> list[Any]:
    """The levels that differ from another in spelling alone."""
    spellings = {level: spelling(level) for level in levels}
    counts = Counter(spellings.values())
    return [level for level, spelt in spellings.items() if counts[spelt] > 1]
