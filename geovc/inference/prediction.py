"""Predictions and values for new rows."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import InputError, count, listing, warn
from geovc._types import Array
from geovc.design.gaps import complete_rows
from geovc.design.imputation import spread_of
from geovc.design.precision import log_exposure, relative_weights
from geovc.design.regressors import Regressors
from geovc.design.spatial import SpatialDesign
from geovc.geometry.terrain import Places
from geovc.inference.fitted import FittedModel
from geovc.inference.predictor import alone
from geovc.io.layers import as_layer, as_table, located

_GAPS_TO_LEARN = 30  # fitted rows, from which the scale of the errors knows half of what a gap adds
_SLACK = 0.05  # of an attribute's range, by which a dwelling may exceed it


class Subjects(NamedTuple):
    """New rows, ready to be valued."""

    table: gpd.GeoDataFrame
    frame: pd.DataFrame  # the columns that the formula reads, as the schema reads them
    places: Places
    rows: Array  # that are complete and on land

    @classmethod
    def of(cls, model: FittedModel, data: Any, time: Any = None) -> "Subjects":
        return cls.of_table(model, model.design.place_variables.added_to(dated_layer(model, data, time)))

    @classmethod
    def of_table(cls, model: FittedModel, table: gpd.GeoDataFrame) -> "Subjects":
        """From rows that have their place variables already."""
        places, gaps = model.places_of(table, "new data", needs_time=True)
        frame, usable = model.design.encoder.new_rows(table, gaps, places.xy)
        return cls(table, frame, places, np.flatnonzero(usable & (places.part >= 0)))

    def check_some(self) -> None:
        if not len(self.rows):
            raise InputError("None of these rows can be valued. The warnings say why.")


def dated_layer(model: FittedModel, data: Any, time: Any) -> gpd.GeoDataFrame:
    return as_layer(model.design.dated(located(as_table(data), model.record.layout), time), "data")


def predictions(model: FittedModel, subjects: Subjects, level: float | None) -> pd.DataFrame:
    """Predictions on the scale of the response, with an interval at this level."""
    design = model.design
    table, frame, places, rows = subjects
    here = places[rows]
    mean, variance = np.full((2, len(table)), np.nan)
    if len(rows):
        regressors = design.encoder.regressors(frame.iloc[rows])
        precision = relative_weights(table, design.roles.weight, *design.typical_weight)[rows]
        mean[rows] = model.predictor.mean(here, regressors)
        mean[rows] += model.from_trees(here, regressors, mean[rows])
        if level is not None:
            variance[rows] = model.predictor.variance(here, alone(regressors))
            variance[rows] += model.errors.new_variance(here, regressors, precision)
            variance[rows] += _variance_of_gaps(model, frame.iloc[rows], here)
    model.warn_of_reach(here, np.isnan(mean[rows]))
    if design.roles.exposure is not None:
        mean += (offset := log_exposure(table, design.roles.exposure))
        complete_rows({design.roles.exposure: ~np.isfinite(offset)}, "No result for")
    columns = {"prediction": mean}
    if level is not None:
        columns["lower"], columns["upper"] = mean + np.outer(
            model.errors.interval(level), np.sqrt(variance) * (model.trees.narrowing if model.trees else 1)
        )
    return pd.DataFrame({name: model.family.mean(values) for name, values in columns.items()}, table.index)


def _variance_of_gaps(model: FittedModel, frame: pd.DataFrame, places: Places) -> Array:
    """The variance that filled attributes add to predictions, as far as the model of the errors has not learnt it."""
    encoder = model.design.encoder
    variance = np.zeros(len(frame))
    for variable in encoder.imputer.variables if encoder.imputer else ():
        rows = np.flatnonzero(frame[spread_of(variable.name)] > 0)
        if len(rows) and encoder.imputer:
            some = frame.iloc[rows]
            here = places[rows]
            alternatives = encoder.imputer.alternatives(encoder.schema, some, variable)
            shares = np.array([share for share, _ in alternatives])
            trials = (encoder.regressors(some.assign(**{variable.name: value})) for _, value in alternatives)
            means = np.array([model.predictor.mean(here, regressors) for regressors in trials])
            learnt = variable.gaps / (variable.gaps + _GAPS_TO_LEARN) if model.errors.follows_gaps else 0
            variance[rows] += (1 - learnt) * np.nan_to_num(shares @ (means - shares @ means) ** 2)
    return variance


def appraisals(model: FittedModel, subjects: Subjects, level: float | None) -> pd.DataFrame:
    """The predictions, and their values in money."""
    encoder = model.design.encoder
    table, frame, places, rows = subjects
    predicted = predictions(model, subjects, level)
    valued = rows[predicted["prediction"].notna().to_numpy()[rows]]
    model.warn_of_remote(places[valued], table.index[valued])
    _warn_of_unlike(model.design, frame.iloc[valued], table.index[valued])
    divisors = encoder.schema.read(table, encoder.formula.response.columns[1:])
    value, *ends = (model.in_money(predicted[name].to_numpy(), divisors) for name in predicted)
    if not ends:
        return predicted.assign(value=value)
    return predicted.assign(value=value, value_lower=np.minimum(*ends), value_upper=np.maximum(*ends))


def _warn_of_unlike(design: SpatialDesign, frame: pd.DataFrame, labels: pd.Index) -> None:
    """Name the complete rows that are unlike any sale. Curves give their own warning."""
    curved = {name for argument in design.encoder.formula.arguments for name in argument.columns}
    unlike = np.zeros(len(frame), bool)
    reasons = []
    for name, known in design.attributes.items():
        if known.holds_numbers and not known.is_dummy and name in frame:
            slack = _SLACK * min(known.high - known.low, 4 * known.sd)
            beyond = ~frame[name].between(known.low - slack, known.high + slack).to_numpy()
            unlike |= beyond
            if beyond.any() and name not in curved:
                reasons.append(f"{name} beyond {known.low:,.6g} to {known.high:,.6g}")
    if not reasons:
        labels = labels[~unlike]
        frame = frame[~unlike]
        unlike = unlike[~unlike]
    if design.has_rows and len(frame):
        strange = _is_strange(design.regressors, design.encoder.regressors(frame)) & ~unlike
        unlike |= strange
        if strange.any():
            reasons.append("a mix of attributes that no sale had")
    if reasons:
        warn(
            f"{count(unlike.sum(), 'dwelling')} ({listing(labels[unlike])}) unlike any that sold: "
            f"{'; '.join(reasons)}. Check their attributes: their values are less sure than the intervals say."
        )


def _is_strange(fitted: Regressors, new: Regressors) -> np.ndarray:
    """Which rows have a greater Mahalanobis distance from the sales, in the numeric columns, than any sale."""
    known = np.hstack([fitted.x, fitted.z, fitted.arguments])
    asked = np.hstack([new.x, new.z, new.arguments.clip(fitted.arguments.min(axis=0), fitted.arguments.max(axis=0))])
    is_numeric = ~((known == known.min(axis=0)) | (known == known.max(axis=0))).all(axis=0)
    middle = known[:, is_numeric].mean(axis=0)
    size = known[:, is_numeric].std(axis=0)
    known, asked = ((matrix[:, is_numeric] - middle) / size for matrix in (known, asked))
    inverse = np.linalg.pinv(known.T @ known / len(known), 1e-8, hermitian=True)
    ours, theirs = (np.sum(matrix @ inverse * matrix, axis=1) for matrix in (known, asked))
    return theirs > 1.1 * ours.max()
