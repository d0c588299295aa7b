"""A spline for a raw table: its terms are chosen, and each choice has its reason."""

from collections.abc import Collection, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from geovc._messages import InputError, count, keeping_notes, listing
from geovc._parallel import serial_libraries
from geovc.design.checks import dependent
from geovc.design.formula.expressions import Expression
from geovc.design.formula.formula import Formula
from geovc.design.time.sale import names_a_period
from geovc.geometry.domain import region_for
from geovc.io.columns import YEAR_AND_MONTH, column_of, has_column, month_numbers, numeric, sources_of
from geovc.io.layers import as_layer, as_table, located
from geovc.io.reading import NONE, Kind, Reading, readings
from geovc.models.spline.model import SplineVC
from geovc.selection.candidates import Candidate, Sifting
from geovc.selection.screening import Screen

_LEVEL = 0.01  # at which an attribute must matter
_LEAST_VARIATION = 0.004  # the share of the residual variance that a second slope must explain by varying
_MOST_MAPS = 3  # besides the level's
_LEAST_GAIN = 0.002  # the same share, for a segment or an interaction
_SEGMENT_ROWS = 100
_MOST_PAIRED = 8  # attributes, the weightiest first


def suggest(
    data: Any,
    price: str,
    attributes: Sequence[str] | None = None,
    *,
    domain: Any = None,
    exclude: Sequence[str] | None = None,
    **options: Any,
) -> SplineVC:
    """Choose a model for a raw file: its attributes, logarithms, curves, segments, groups, time, and what varies.

    Tests and intervals of the model that comes of it do not allow for this choosing, and so are a little optimistic.

    Parameters
    ----------
    data
        The sales: a table with coordinates, a layer or a path.
    price
        The column that holds the price.
    attributes
        The columns to use, all of which are then kept. By default they are chosen among all.
    domain
        The land, as for `SplineVC`.
    exclude
        Columns that are never used.
    options
        Further options of `SplineVC`, such as ``boost=True``.

    Returns
    -------
    SplineVC
        With its `formula`, `missing` and `valid` written out, and the `reasons` for them by column. Print it, fit it,
        or edit it with ``dataclasses.replace``.

    Examples
    --------
    >>> import geovc
    >>> sales = geovc.datasets.lagoon_town(800).sales
    >>> suggest(sales, "price", ["area", "age"]).formula
    'log(price) ~ log(area) | s(log(area)) + s(age)'
    """
    with keeping_notes(quietly=True), serial_libraries():  # the fit will give the warnings
        table = as_layer(located(as_table(data)), "data")
        price = str(column_of(table, price).name)
        response = f"log({Expression.column(price).written})"
        plain = SplineVC(
            f"{response} ~ 1",
            domain,
            **{name: options[name] for name in options.keys() - {"valid", "blank", "penalty", "smoothing"}},
        )
        if plain.family != "gaussian" or plain.method != "joint":
            raise InputError("suggest models a price by the joint method. For other models, write a formula.")
        table = plain._completed(table)
        amounts = numeric(table, price).to_numpy()
        xy = region_for(None, table.geometry)[0].place(table.geometry, "data", strict=False).xy
        rows = np.flatnonzero((amounts > 0) & np.isfinite(amounts) & np.isfinite(xy).all(axis=1))
        if len(rows) < 30:
            raise InputError(
                f"Only {count(len(rows), 'row')} have a place and a {price} above zero. Choosing needs 30."
            )
        rows = rows[np.lexsort((amounts[rows], *xy[rows].T))]
        asked = [
            str(column_of(table, name).name)
            for name in ([attributes] if isinstance(attributes, str) else attributes or ())
        ]
        always = [*asked, *plain._of_place.names, *([str(column_of(table, plain.time).name)] if plain.time else [])]
        barred = [
            str(column_of(table, name).name) for name in ([exclude] if isinstance(exclude, str) else exclude or ())
        ]
        if both := [name for name in barred if name in (price, *always)]:
            raise InputError(f"{both[0]} is both asked for and excluded. Keep one of the two.")
        found = readings(
            table.drop(columns=barred)
            if attributes is None
            else table[[name for name in dict.fromkeys(always) if name in table]]
        )
        found = _as_stated(found, table, plain.time, options)
        found = {name: reading for name, reading in found.items() if name not in (price, plain.sample_weight)}
        screen = Screen(xy[rows], np.log(amounts[rows]))
        sifting = Sifting(found, rows, amounts[rows], screen, always, plain.time and always[-1])
        right = _right_side(sifting, screen, always)
    valid = {name: one.valid for name, one in sifting.candidates.items() if one.valid} | (options.get("valid") or {})
    chosen: dict[str, Any] = {"missing": "keep", "time": sifting.time} | options
    used = {name.lower() for name in (*Formula.parse(f"{response} ~ {right}").columns, chosen["time"] or "")}
    for option, by_column in (("valid", valid), ("blank", options.get("blank") or {})):
        chosen[option] = {name: value for name, value in by_column.items() if name.lower() in used} or None
    reasons = {name: sifting.reasons[name] for name in found} | dict.fromkeys(barred, "left out: it was excluded")
    return SplineVC(f"{response} ~ {right}", plain.domain, reasons=reasons, **chosen)


def _as_stated(
    found: dict[str, Reading], table: pd.DataFrame, time: str | None, options: dict[str, Any]
) -> dict[str, Reading]:
    """The readings, with the blanks that mean none filled in, and with any year and month joined into a date."""
    for option in ("valid", "blank"):
        for name in options.get(option) or ():
            column_of(table, name)
    for name, meaning in (options.get("blank") or {}).items():
        reading = found.get(str(column_of(table, name).name))
        if reading and meaning == NONE:
            cells = reading.cells.fillna(0) if reading.holds_numbers else reading.cells.astype(object).fillna(NONE)
            found[reading.name] = Reading(reading.name, cells)
    joined = time or _year_and_month(found)
    if joined and joined not in table and has_column(table, joined) and YEAR_AND_MONTH in joined:
        found = {name: reading for name, reading in found.items() if name not in sources_of(table, joined)}
        found[joined] = Reading(joined, column_of(table, joined))
    return found


def _year_and_month(found: dict[str, Reading]) -> str | None:
    """The name for the dates that a year and a month of sale make, if there are such columns and none of dates."""
    if any(reading.kind == Kind.DATE for reading in found.values()):
        return None
    periods = {name: reading.cells for name, reading in found.items() if names_a_period(name)}
    years = [
        name
        for name in periods
        if found[name].kind == Kind.WHOLE and found[name].values.dropna().between(1800, 2200).all()
    ]
    months = [
        name
        for name, cells in periods.items()
        if month_numbers(cells.dropna()).isin(range(1, 13)).all() and cells.nunique() > 4
    ]
    return f"{years[0]}{YEAR_AND_MONTH}{months[0]}" if len(years) == len(months) == 1 else None


def _right_side(sifting: Sifting, screen: Screen, kept: Collection[str]) -> str:
    """The formula right of '~'. Each choice goes into the sifting's reasons."""
    dated = {" time": sifting.time_columns} if sifting.time else {}
    tests = screen.fit({name: one.columns for name, one in sifting.candidates.items()} | dated)
    for name in list(sifting.candidates):
        if tests[name].p > _LEVEL:
            sifting.drop(name, "it says nothing of the price that the others do not")
    _drop_collinear(sifting)
    tests = screen.fit({name: one.columns for name, one in sifting.candidates.items()} | dated)
    candidates = sorted(sifting.candidates.values(), key=lambda one: -tests[one.name].statistic)
    uses = {
        one.name: ["a category" if one.is_category else "a curve" if one.is_curved else "a constant effect"]
        for one in candidates
    }
    constant = [f"s({one.term})" if one.is_curved else one.term for one in candidates]
    varying = _varying(candidates, screen, [], most=1)  # first, or its variation would pass for a segment
    for term, one, other in _segments_and_interactions(candidates, screen):
        constant.append(term)
        uses[one.name].append(f"its effect differs with {other.name}")
    varying = _varying(candidates, screen, varying, _MOST_MAPS)
    for one in varying:
        uses[one.name].append("its effect varies over the map")
    constant = [term for term in constant if term not in [one.term for one in varying]]
    for one in candidates:
        scale = [f"as {one.term}"] if one.term != Expression.column(one.name).written else []
        outside = ["values outside its valid range are gaps"] if one.valid else []
        sifting.reasons[one.name] = "; ".join(
            filter(None, [" ".join(uses[one.name][:1] + scale), *uses[one.name][1:], one.remark, *outside])
        )
    if sifting.time:
        constant.append(f"s({Expression.column(sifting.time).written})")
        sifting.reasons[sifting.time] = "the time of sale"
    constant += [f"re({Expression.column(name).written})" for name in _groups(sifting, screen, kept)]
    left = " + ".join(one.term for one in varying) or "1"
    return f"{left} | {' + '.join(constant)}" if constant else left


def _drop_collinear(sifting: Sifting) -> None:
    """Leave out the last of any attributes whose lines and dummies determine one another."""
    while sifting.candidates:
        names = np.array([name for name, one in sifting.candidates.items() for _ in one.line.T])
        lines = np.hstack([one.line for one in sifting.candidates.values()])
        lines = lines - lines.mean(axis=0)
        tied = names[dependent(lines, np.linalg.norm(lines, axis=0) + 1e-300)]
        if not len(tied):
            return
        del sifting.candidates[tied[-1]]
        sifting.drop(tied[-1], f"it follows from {listing(sorted(set(tied) - {tied[-1]}))}")


def _segments_and_interactions(
    candidates: Sequence[Candidate], screen: Screen
) -> list[tuple[str, Candidate, Candidate]]:
    """Curves that differ by a large category, and surfaces in two numbers."""
    numbers = [one for one in candidates if one.is_curved][:_MOST_PAIRED]
    blocks = {}
    for category in [one for one in candidates if one.is_category or one.values.nunique() == 2][:_MOST_PAIRED]:
        dummies = pd.get_dummies(category.values).to_numpy(float)
        dummies = dummies[:, dummies.sum(axis=0) >= _SEGMENT_ROWS]
        for one in numbers if dummies.shape[1] > 1 else ():
            blocks[f"s({one.term}, by={Expression.column(category.name).written})", one, category] = dummies * one.line
    chosen = screen.best_additions(blocks, 4, _LEAST_GAIN)
    products = {
        (f"s({one.term}, {other.term})", one, other): one.line * other.line for one, other in combinations(numbers, 2)
    }
    return chosen + screen.best_additions(products, 4, _LEAST_GAIN / 2)


def _varying(candidates: Sequence[Candidate], screen: Screen, first: list[Candidate], most: int) -> list[Candidate]:
    """The `first`, and more by forward selection, up to the `most` columns. The weightiest size leads."""
    chosen = list(first)
    left = [one for one in candidates[:_MOST_PAIRED] if not one.remark and one not in first]
    while left := [one for one in left if sum(each.line.shape[1] for each in (*chosen, one)) <= most]:
        tests = {one: screen.variation(one.line) for one in left}
        least = _LEAST_VARIATION if chosen else 0
        shares = {one: share for one, (p, share) in tests.items() if p * len(left) < _LEVEL and share > least}
        if not shares:
            break
        sizes = [one for one in shares if one.term.startswith("log(") and not chosen]
        best = max(sizes, key=lambda one: screen.slope(one.values)) if sizes else max(shares, key=shares.__getitem__)
        chosen.append(best)
        left.remove(best)
        screen.let_vary(best.line)
    return chosen


def _groups(sifting: Sifting, screen: Screen, kept: Collection[str]) -> list[str]:
    """The finest group of places, and any other group whose residuals clearly differ."""
    chosen = []
    local = {}
    for name, values in list(sifting.groups.items()):
        codes = pd.factorize(values, use_na_sentinel=False)[0]
        rows = np.bincount(codes)
        between = np.sum(np.bincount(codes, screen.residuals) ** 2 / rows) / (screen.residuals.var() + 1e-300)
        if name in kept and len(rows) < len(codes):
            chosen.append(name)
        elif np.mean(codes[screen.nearest[:, 0]] == codes) > 0.5 and len(codes) >= 10 * len(rows):
            local[name] = len(rows) * (2 if values.dtype == object else 1)
        elif chdtrc(len(rows) - 1, between) < _LEVEL / 10 and len(codes) >= 5 * len(rows):
            chosen.append(name)
        else:
            sifting.drop(name, "its groups do not clearly differ")
    finest = max(local, key=local.__getitem__, default=None)
    for name in local.keys() - {finest}:
        sifting.drop(name, f"{finest} and the map take care of place")
    chosen += [finest] if finest else []
    sifting.reasons |= dict.fromkeys(chosen, "a random effect for each group")
    return chosen
