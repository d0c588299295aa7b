"""Why a dwelling has its value: a prediction, taken apart.

It starts from the reference dwelling's mean over the market, moves that dwelling to the subject's place, and
then changes its attributes to the subject's. Where attributes interact, each gets the mean of what it adds as
the first change and as the last, which is its Shapley value if they interact only in pairs.
"""

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.design.imputation import guess_of, spread_of
from geovc.geometry.terrain import Places
from geovc.inference.fitted import FittedModel
from geovc.inference.subjects import Subjects
from geovc.valuation.reference import Reference


def explanation(subjects: Subjects) -> pd.DataFrame:
    subjects.check_some()
    model = subjects.model
    table = subjects.table
    rows = subjects.rows
    base = np.nanmean(
        model.predictor.mean(model.market, Reference(model.canvas, has_district=False).regressors(model.market))
    )
    start, parts, prediction = contributions(model, subjects.frame.iloc[rows], subjects.places[rows])
    columns = {"base": np.where(np.isnan(start), np.nan, base), "place": start - base}
    columns |= {f"{name}_" if name in (*columns, "trees", "prediction") else name: part for name, part in parts.items()}
    if model.trees:
        columns["trees"] = subjects.from_trees()
        prediction = prediction + columns["trees"]
    return pd.DataFrame(columns | {"prediction": prediction}, rows).reindex(range(len(table))).set_axis(table.index)


def contributions(model: FittedModel, frame: pd.DataFrame, places: Places) -> tuple[Array, dict[str, Array], Array]:
    """The reference dwelling's prediction at each place, what each attribute adds to it, and the subject's own."""
    encoder = model.design.encoder
    formula = encoder.formula
    groups = [group.column for group in formula.groups]
    names = [name for name in frame if formula.factors_of(name) or name in groups]
    subject = frame.reset_index(drop=True)
    typical = Reference(model.canvas, has_district=False).frame(places)

    def predicted(dwellings: pd.DataFrame) -> Array:
        return model.predictor.mean(places, encoder.regressors(dwellings))

    def with_attribute(dwellings: pd.DataFrame, others: pd.DataFrame, name: str) -> pd.DataFrame:
        """With the others' attribute, and with the marks of its gaps."""
        marks = {mark: others.get(mark, 0.0) for mark in (spread_of(name), guess_of(name))}
        return dwellings.assign(**{name: others[name]}, **marks)

    start = predicted(typical)
    end = predicted(subject)
    first = {name: predicted(with_attribute(typical, subject, name)) - start for name in names}
    if np.allclose(start + sum(first.values()), end, rtol=1e-11, atol=0, equal_nan=True):
        return start, first, end
    last = {name: end - predicted(with_attribute(subject, typical, name)) for name in names}
    parts = np.nan_to_num([(first[name] + last[name]) / 2 for name in names])
    involved = np.nan_to_num([np.abs(first[name] - last[name]) for name in names], nan=1.0) + 1e-300
    parts += (end - start - parts.sum(axis=0)) * involved / involved.sum(axis=0)
    return start, dict(zip(names, parts, strict=True)), end


def in_money(subjects: Subjects, parts: pd.DataFrame) -> pd.DataFrame:
    """An explanation whose parts sum to the value. All are converted at one rate, so their order plays no part."""
    model = subjects.model
    divisors = subjects.with_divisors()
    start, end = parts[["base", "prediction"]].to_numpy().T
    step = np.where(np.abs(end - start) > 1e-9 * model.design.response_sd, end - start, 1e-9 * model.design.response_sd)
    base = model.in_money(start, divisors)
    rate = (model.in_money(start + step, divisors) - base) / step
    amounts = parts.drop(columns="prediction").mul(rate, axis=0).rename(columns={"value": "value_"})
    return amounts.assign(base=base, value=model.in_money(end, divisors))
