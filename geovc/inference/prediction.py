"""Predictions and values for new rows."""

import numpy as np
import pandas as pd

from geovc._messages import count, listing, warn
from geovc._types import Array
from geovc.design.gaps import complete_rows
from geovc.design.precision import log_exposure, relative_weights
from geovc.design.spatial import SpatialDesign
from geovc.geometry.terrain import Places
from geovc.inference.fitted import FittedModel
from geovc.inference.gaps import variances_by_gap
from geovc.inference.predictor import alone
from geovc.inference.subjects import Subjects

_GAPS_TO_LEARN = 30  # fitted rows, from which the scale of the errors knows half of what a gap adds
_SLACK = 0.05  # of an attribute's range, by which a dwelling may exceed it


def predictions(subjects: Subjects, level: float | None) -> pd.DataFrame:
    """Predictions on the scale of the response, with an interval at this level."""
    model = subjects.model
    design = model.design
    table = subjects.table
    rows = subjects.rows
    here = subjects.usable_places
    mean, variance = np.full((2, len(table)), np.nan)
    if len(rows):
        regressors = design.encoder.regressors(subjects.frame.iloc[rows])
        precision = relative_weights(table, design.roles.weight, *design.typical_weight)[rows]
        mean[rows] = model.predictor.mean(here, regressors) + subjects.from_trees()
        if level is not None:
            variance[rows] = model.predictor.variance(here, alone(regressors))
            variance[rows] += model.errors.new_variance(here, regressors, precision)
            variance[rows] += _variance_of_gaps(model, subjects.frame.iloc[rows], here)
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

    def predicted(some: pd.DataFrame, rows: Array) -> Array:
        return model.predictor.mean(places[rows], encoder.regressors(some))

    total = np.zeros(len(frame))
    for variable, variance in variances_by_gap(encoder, frame, predicted):
        learnt = variable.gaps / (variable.gaps + _GAPS_TO_LEARN) if model.errors.follows_gaps else 0
        total += (1 - learnt) * variance
    return total


def appraisals(subjects: Subjects, level: float | None) -> pd.DataFrame:
    """The predictions, and their values in money."""
    predicted = predictions(subjects, level)
    valued = subjects.rows[predicted["prediction"].notna().to_numpy()[subjects.rows]]
    labels = subjects.table.index[valued]
    subjects.model.warn_of_remote(subjects.places[valued], labels)
    warn_of_unlike(subjects.model.design, subjects.frame.iloc[valued], labels)
    frame = subjects.with_divisors()
    value, *ends = (subjects.model.in_money(predicted[name].to_numpy(), frame) for name in predicted)
    if not ends:
        return predicted.assign(value=value)
    return predicted.assign(value=value, value_lower=np.minimum(*ends), value_upper=np.maximum(*ends))


def warn_of_unlike(design: SpatialDesign, frame: pd.DataFrame, labels: pd.Index) -> None:
    """Name the complete rows that are unlike any sale. Curves give their own warning."""
    curved = {name for argument in design.encoder.formula.arguments for name in argument.columns}
    unlike = np.zeros(len(frame), bool)
    reasons = []
    for name, beyond in beyond_those_sold(design, frame).items():
        unlike |= beyond
        if beyond.any() and name not in curved:
            known = design.attributes[name]
            reasons.append(f"{name} beyond {known.low:,.6g} to {known.high:,.6g}")
    if not reasons:
        labels = labels[~unlike]
        frame = frame[~unlike]
        unlike = unlike[~unlike]
    if design.has_rows and len(frame):
        strange = is_strange(design, frame) & ~unlike
        unlike |= strange
        if strange.any():
            reasons.append("a mix of attributes that no sale had")
    if reasons:
        warn(
            f"{count(unlike.sum(), 'dwelling')} ({listing(labels[unlike])}) unlike any that sold: "
            f"{'; '.join(reasons)}. Check their attributes: their values are less sure than the intervals say."
        )


def beyond_those_sold(design: SpatialDesign, frame: pd.DataFrame) -> dict[str, Array]:
    """By numeric attribute, the rows that lie well outside the range of the sales."""
    found = {}
    for name, known in design.attributes.items():
        if known.holds_numbers and not known.is_dummy and name in frame:
            slack = _SLACK * min(known.high - known.low, 4 * known.sd)
            found[name] = ~frame[name].between(known.low - slack, known.high + slack).to_numpy()
    return found


def is_strange(design: SpatialDesign, frame: pd.DataFrame) -> Array:
    """Which rows have a greater Mahalanobis distance from the sales, in the numeric columns, than any sale."""
    fitted = design.regressors
    new = design.encoder.regressors(frame)
    known = np.hstack([fitted.x, fitted.z, fitted.arguments])
    asked = np.hstack([new.x, new.z, new.arguments.clip(fitted.arguments.min(axis=0), fitted.arguments.max(axis=0))])
    is_numeric = ~((known == known.min(axis=0)) | (known == known.max(axis=0))).all(axis=0)
    middle = known[:, is_numeric].mean(axis=0)
    size = known[:, is_numeric].std(axis=0)
    known, asked = ((matrix[:, is_numeric] - middle) / size for matrix in (known, asked))
    inverse = np.linalg.pinv(known.T @ known / len(known), 1e-8, hermitian=True)
    ours, theirs = (np.sum(matrix @ inverse * matrix, axis=1) for matrix in (known, asked))
    return theirs > 1.1 * ours.max()
