"""What may be wrong in a raw table, before any formula says how to use it."""

import os
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, count, keeping_notes, lines_of, listing
from geovc._types import Array
from geovc.design.prices import least_real_price, mixed_markets, on_shared_deeds, shared_deeds
from geovc.design.schema.labels import look_alikes
from geovc.design.schema.plausible import Range
from geovc.io.coordinates import misplaced
from geovc.io.dates import dates
from geovc.io.layers import as_table, has_geometry, located, read_file
from geovc.io.reading import Kind, Reading, readings, words_of

NUMERIC = (Kind.NUMBER, Kind.WHOLE)
_FEW_VALUES = 20  # a column with no more says what kind of dwelling a row is


def codes_among(reading: Reading) -> Array:
    """Which rows hold a zero or a -1 that stands apart: far below the years or sizes in the rest."""
    none = np.zeros(len(reading.cells), bool)
    if reading.kind not in NUMERIC or reading.values.nunique() <= _FEW_VALUES:
        return none
    known = reading.values.dropna()
    positive = known[known > 0]
    if not 1 <= known[known <= 0].nunique() <= 2:
        return none
    low, middle, high = np.quantile(positive, [0.02, 0.5, 0.98])
    share = np.mean(known <= 0)
    is_skewed_size = low > middle / 10 and middle >= 10 and positive.skew() > 2 and share < 0.5
    is_never_small = low > middle / 4 and middle >= 10 and share < 0.3  # a small count can be zero
    if low > high - low or is_skewed_size or is_never_small:
        return (reading.values <= 0).to_numpy()
    return none


def _implausible(reading: Reading, is_code: Array) -> Array:
    """Which rows hold a code for no data, or a value far from all the others."""
    if not reading.is_amount:
        return np.zeros(len(reading.values), bool)
    values = reading.values.to_numpy(float)
    values = np.where(is_code, np.nan, values)
    known = values[np.isfinite(values)]
    is_date = reading.kind == Kind.DATE and not reading.holds_decimal_years
    is_size = not is_date and bool(known.min() > 0 and pd.Series(known).skew() > 1)
    return Range.of(known, is_size, is_date).fenced(known, is_size).is_far(values)


def check(data: Any) -> pd.DataFrame:
    """See how each column of a raw file is read, and what may be wrong in it.

    Parameters
    ----------
    data
        A table, a layer or a path.

    Returns
    -------
    DataFrame
        By column: what it is `read_as`, its `gaps`, its zeros that look like `codes`, its `implausible` values with
        their `rows`, and a `note`. Two last lines count the rows that are repeated whole, and those that list one
        dwelling again. A line before them gives any fault of the whole file, such as places that cannot be right.

    Examples
    --------
    >>> import geovc
    >>> sales = geovc.datasets.lagoon_town(400).sales
    >>> sales.loc[7, "rooms"] = 47
    >>> check(sales).loc["rooms", ["read_as", "rows"]].tolist()
    ['whole number', [7]]
    """
    with keeping_notes(quietly=True):
        table, remarks = _opened(data)
        found = readings(table)
        lines = {name: _line(reading, table.index) for name, reading in found.items()}
    if has_geometry(table):
        faults = misplaced(table.geometry)
        remarks += [f"{count(rows.sum(), 'row')} {fault}." for fault, rows in faults.items()]
        is_misplaced = np.any([np.zeros(len(table), bool), *faults.values()], axis=0)
    else:
        is_misplaced = np.zeros(len(table), bool)
    with keeping_notes(quietly=True):
        remarks += _of_prices(table, found)
    about_rows = {"(file)": (is_misplaced, " ".join(remarks))} if remarks else {}
    for name, (rows, remark) in (about_rows | _repeats(table, found)).items():
        counts = {"gaps": 0, "codes": 0, "implausible": 0}
        lines[name] = {"read_as": "", **counts, "rows": table.index[rows].tolist(), "note": remark}
    return pd.DataFrame(lines.values(), pd.Index(list(lines), name="column"))


def _names_a_price(reading: Reading) -> bool:
    return reading.kind in NUMERIC and not {"price", "rent", "consideration"}.isdisjoint(words_of(reading.name))


def _of_prices(table: pd.DataFrame, found: dict[str, Reading]) -> list[str]:
    """Remarks on markets that do not belong together, and on deeds. The price is the first column that is named so."""
    prices = next((reading.values.to_numpy() for reading in found.values() if _names_a_price(reading)), None)
    times = next((reading.values.to_numpy(float) for reading in found.values() if reading.kind == Kind.DATE), None)
    xy = None
    if has_geometry(table):
        bounds = shapely.bounds(table.geometry.to_numpy())
        xy = (bounds[:, :2] + bounds[:, 2:]) / 2
    remarks = mixed_markets(found, prices, xy)
    if prices is not None and times is not None and xy is not None:
        remarks += filter(None, [shared_deeds(table.index[on_shared_deeds(prices, times, xy)])])
    return remarks


def _opened(data: Any) -> tuple[pd.DataFrame, list[str]]:
    """The table, with its places if they can be read, and what would have stopped another command."""
    problems = []
    try:
        table = as_table(data)
    except InputError as error:
        if not isinstance(data, str | os.PathLike):
            raise
        table = read_file(data, decimal=".").table
        problems.append(str(error))
    try:
        return located(table), problems
    except InputError as error:
        return table, [*problems, str(error)]


def _repeats(table: pd.DataFrame, found: dict[str, Reading]) -> dict[str, tuple[Array, str]]:
    """The rows that repeat an earlier one whole, and those that list its dwelling again, each with a remark."""
    keys = {name: _codes(reading) for name, reading in found.items()}
    place = {}
    if has_geometry(table):
        place = {f" bound {side}": ends for side, ends in enumerate(shapely.bounds(table.geometry.to_numpy()).T)}
    is_repeat = pd.DataFrame(keys | place).duplicated().to_numpy()
    ids = {name: keys[name] for name, reading in found.items() if reading.kind == Kind.ID}
    ids = {name: codes for name, codes in ids.items() if codes.min() >= 0 and codes.max() + 1 < len(codes)}
    discrete = (Kind.WHOLE, Kind.CATEGORY, Kind.ORDERED, Kind.FLAG)
    attributes = {name: keys[name] for name in found if found[name].kind in discrete and keys[name].max() < _FEW_VALUES}
    is_relisted = np.zeros(len(table), bool)
    if ids or (place and attributes):
        is_relisted = pd.DataFrame(ids or place | attributes).duplicated().to_numpy() & ~is_repeat
    alike = f"the same {listing(ids)}" if ids else "the same place and kind of dwelling"
    return {
        name: (rows, f"{count(rows.sum(), 'row')} with {text} of an earlier one." if rows.any() else "")
        for name, rows, text in (("(repeats)", is_repeat, "every value"), ("(relistings)", is_relisted, alike))
    }


def _codes(reading: Reading) -> Array:
    """A number for each distinct value, and -1 for a blank."""
    return pd.factorize(reading.values.astype(str) if reading.kind == Kind.TEXT else reading.values)[0]


def _line(reading: Reading, index: pd.Index) -> dict[str, Any]:
    is_code = codes_among(reading)
    far = _implausible(reading, is_code)
    zeros = index[is_code]
    notes = [reading.problem] if reading.problem else []
    if reading.unit:
        notes.append(f"Its cells are in {reading.unit}.")
    if reading.kind == Kind.FLAG and reading.is_tick:
        notes.append("A blank is taken to mean no.")
    if len(zeros):
        code = "Zero" if reading.values.min() == 0 else f"A value such as {reading.values.min():g}"
        notes.append(f"{code} may stand for none or unknown, in {count(len(zeros), 'row')} ({listing(zeros, 3)}).")
    if _names_a_price(reading) and (floor := least_real_price(reading.values.to_numpy())):
        nominal = index[(reading.values < floor).to_numpy()]
        notes.append(f"It is nominal, under {floor:,.10g}, in {count(len(nominal), 'row')} ({listing(nominal, 3)}).")
    if far.any():
        values = np.unique(reading.values[far])
        shown = (
            dates(values).strftime("%Y-%m-%d")
            if reading.kind == Kind.DATE and not reading.holds_decimal_years
            else [f"{value:.10g}" for value in values]
        )
        notes.append(f"Far from the other values: {listing(shown, 4)}.")
    if reading.kind == Kind.CATEGORY and (alike := look_alikes(reading.values.dropna().unique().tolist())):
        notes.append(f"These differ only in spelling: {listing(map(repr, alike), 4)}.")
    gaps = int(reading.values.isna().sum())
    counts = {"gaps": gaps, "codes": len(zeros), "implausible": int(far.sum())}
    return {"read_as": str(reading.kind), **counts, "rows": index[far].tolist(), "note": " ".join(notes)}


def as_text(checked: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """The table of `check`, for reading. `index` is that of the table that was checked."""
    text = checked.assign(
        rows=[listing(pd.Index(rows, name=index.name, tupleize_cols=False), 4) for rows in checked["rows"]]
    )
    for name in ("gaps", "codes", "implausible"):
        text[name] = [f"{number:,}" if number else "" for number in checked[name]]
    return text.rename(columns=lambda name: name.replace("_", " "))


def with_every_row(checked: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """The table of `check`, for a file. It also has the rows' lines, if the index knows them."""
    table = checked.assign(rows=[" ".join(map(str, rows)) for rows in checked["rows"]])
    if (lines := lines_of(index)) is not None:
        table["lines"] = [" ".join(map(str, lines[rows])) for rows in checked["rows"]]
    return table
