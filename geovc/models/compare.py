"""Models side by side, on rows that they have not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from geovc._messages import InputError, choice, count, keeping_notes, listing, warn, whole
from geovc._parallel import map_fits
from geovc._record import Record
from geovc._types import Array
from geovc.design.spatial import Roles, SpatialDesign, spatial_design
from geovc.families.distributions import family_named
from geovc.inference.splits import SPLITS, Folds, irreplaceable
from geovc.inference.tables import checked_level
from geovc.io.columns import column_of
from geovc.io.layers import as_table, located
from geovc.models.autoregressive.base import LagModel
from geovc.models.autoregressive.quantile import QuantileSAR
from geovc.models.spline.model import SplineVC
from geovc.results.model import SpatialModel


def compare(
    models: Mapping[str, Any] | Sequence[Any],
    data: Any,
    *,
    folds: int = 5,
    split: str = "random",
    interval: float = 0.95,
    seed: int = 0,
    time: str | None = None,
) -> pd.DataFrame:
    """Cross-validate spatial models, with ordinary least squares as the baseline.

    Parameters
    ----------
    models
        A list, or a dict by name. They must share the left side of their formulas. The baseline
        takes the first one's terms. A model with weights predicts from the neighbours that are not held out.
    data
        A layer or a path, as for a model's `fit`.
    folds
        How many parts are held out in turn.
    split
        "random" holds out scattered rows, "site" whole buildings, and "spatial" whole blocks of the map, which
        shows how a model does away from its data. "time" cuts the later half of the rows into `folds` periods,
        and predicts each from all that came before it.
    interval
        The level of the prediction intervals whose coverage is measured.
    seed
        Fixes the split.
    time
        For ``split="time"``, the column of dates or numbers. By default, the one that the models use.

    Returns
    -------
    For each model: `rmse`, `mae`, the intervals' `coverage` and mean `width`, the `rows` that it
    could predict, and `seconds`. The errors are over the rows that every model could predict.
    """
    named = _named(models)
    table = located(as_table(data))
    over_map = {name: _over_map(model) for name, model in named.items()}
    for model in over_map.values():
        table = model._completed(table)
    level = checked_level(interval)
    first = next(iter(over_map.values()))
    split = choice("split", split, SPLITS)
    column = _time_column(over_map, table, split, time)
    dated = first if column is None else replace(first, time=column)
    column = column and dated.time
    schema = dated._schema(table)
    extra = {} if column is None else {column: schema[column].times(column_of(table, column))}
    roles = Roles(fills_gaps=first._roles.fills_gaps, distinct=first._roles.distinct)
    design = spatial_design(first._formula, schema, Record(table, []), first.domain, extra, roles)
    parts = Folds.of(design, whole("folds", folds, 2), split, seed, design.extra.get(column or ""))
    fold = parts.fold
    for model in () if parts.is_forward else over_map.values():
        is_first = model._formula.text == first._formula.text
        with keeping_notes(quietly=True):
            model_design = design if is_first else model._design(Record(table, []))
        model_fold = pd.Series(fold, design.rows).reindex(model_design.rows).to_numpy()
        fold[np.isin(design.rows, irreplaceable(model_design, model_fold))] = -1
    tasks = [(name, left) for name in ("OLS", *named) for left in parts.numbers]

    def predicted(task: tuple[str, int]) -> tuple[Array, float]:
        began = perf_counter()
        name = task[0]
        held = fold == task[1]
        training = parts.training(task[1])
        if name == "OLS":
            return _least_squares(design, training, held, level or 0.95), perf_counter() - began
        with keeping_notes(quietly=True):  # each fold would repeat the warnings of the whole
            fit = named[name].fit(_training_rows(named[name], table, design.rows[training]))
            return fit.predict(table.iloc[design.rows[held]], level or 0.95).to_numpy(), perf_counter() - began

    found = {name: np.full((len(fold), 3), np.nan) for name, _ in tasks}
    seconds = dict.fromkeys(found, 0.0)
    for (name, left), (values, spent) in zip(tasks, map_fits(predicted, tasks, "Folds"), strict=True):
        found[name][fold == left] = values
        seconds[name] += spent
    shared = np.all([np.isfinite(values[:, 0]) for values in found.values()], axis=0)
    if not shared.any():
        raise InputError(
            "Some model could predict none of the held-out rows, as when a category such as C(year) is new in each "
            "fold. Use a curve such as s(date), or another split."
        )
    if lacking := np.sum(~shared & ((fold >= 0) | (not parts.is_forward))):
        warn(f"Some model had no prediction for {count(lacking, 'row')}, which no model is scored on.")
    scores = {name: _scores(design.y[shared], *values[shared].T) for name, values in found.items()}
    result = pd.DataFrame(scores).T.rename_axis("model")
    for name, model in named.items():
        if isinstance(model, QuantileSAR) or not family_named(over_map[name].family).explains_a_price:
            result.loc[name, ["coverage", "width"]] = np.nan  # their intervals are for the mean or the quantile
    return result.assign(
        rows=[np.isfinite(values[:, 0]).sum() for values in found.values()], seconds=pd.Series(seconds)
    )


def _named(models: Mapping[str, Any] | Sequence[Any]) -> dict[str, Any]:
    if not isinstance(models, Mapping):
        listed = list(models) if isinstance(models, Sequence) else [models]
        kinds = [type(model).__name__ for model in listed]
        names = [f"{one} {kinds[: i + 1].count(one)}" if kinds.count(one) > 1 else one for i, one in enumerate(kinds)]
        models = dict(zip(names, listed, strict=True))
    if (
        not models
        or "OLS" in models
        or not all(isinstance(model, SpatialModel | LagModel) for model in models.values())
    ):
        raise InputError(
            "compare takes spatial models that are not yet fitted, such as [GWR(f), SplineVC(f)], none named OLS."
        )
    responses = dict.fromkeys(model._formula.response.text for model in models.values())
    if len(responses) > 1:
        raise InputError(f"The models explain different things ({listing(responses)}). Give them one left side.")
    return dict(models)


def _over_map(model: Any) -> Any:
    """The model or, for one with weights, a spline of the same terms, which reads the rows and is never fitted."""
    if isinstance(model, SpatialModel):
        return model
    if getattr(model, "unit", None) or np.ndim(getattr(model, "quantile", 0.5)):
        raise InputError(
            "compare takes no panel with weights, and no list of quantiles. Give one period and one quantile."
        )
    return SplineVC(model.formula if "|" in model.formula else model.formula.replace("~", "~ 1 |", 1))


def _training_rows(model: Any, table: pd.DataFrame, rows: Array) -> pd.DataFrame:
    """Weights must match the whole table, so a model that has them gets every row, and only these rows' responses."""
    if isinstance(model, SpatialModel):
        return table.iloc[rows]
    response = column_of(table, model._formula.response.columns[0])
    return table.assign(**{str(response.name): response.where(np.isin(np.arange(len(table)), rows))})


def _time_column(models: dict[str, Any], table: pd.DataFrame, split: str, given: str | None) -> str | None:
    if split != "time":
        if given is not None:
            raise InputError(f"time belongs to split='time', and not to {split!r}. Leave it out, or change the split.")
        return None
    used = {model.time for model in models.values()} - {None}
    used = used or {name for model in models.values() for name in model._schema(table).calendars}
    if given is None and len(used) != 1:
        raise InputError("split='time' needs to know when each row was observed. Name that column with time (--time).")
    return given or used.pop()


def _least_squares(design: SpatialDesign, training: Array, held: Array, level: float) -> Array:
    columns = design.linear_columns
    columns /= np.linalg.norm(columns, axis=0)
    operator = np.linalg.pinv(columns[training])
    df_resid = max(training.sum() - columns.shape[1], 1)
    fitted = columns @ (operator @ design.y[training])
    variance = np.sum((design.y - fitted)[training] ** 2) / df_resid
    spread = 1 + np.sum(columns[held] @ (operator @ operator.T) * columns[held], axis=1)
    return fitted[held, None] + np.outer(stdtrit(df_resid, (1 + level) / 2) * np.sqrt(variance * spread), [0, -1, 1])


def _scores(y: Array, prediction: Array, lower: Array, upper: Array) -> dict[str, float]:
    return {
        "rmse": np.sqrt(np.mean((y - prediction) ** 2)),
        "mae": np.mean(np.abs(y - prediction)),
        "coverage": np.mean((lower <= y) & (y <= upper)),
        "width": np.mean(upper - lower),
    }
