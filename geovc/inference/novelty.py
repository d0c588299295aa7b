"""Which new dwellings are unlike any that the fit has seen."""

import numpy as np
import pandas as pd

from geovc._messages import count, listing, warn
from geovc.design.regressors import Regressors
from geovc.design.spatial import SpatialDesign

_SLACK = 0.05  # of an attribute's range, by which a dwelling may exceed it


def warn_of_unlike(design: SpatialDesign, frame: pd.DataFrame, labels: pd.Index) -> None:
    """`frame` holds complete rows. Curves give their own warning."""
    curved = {name for argument in design.encoder.formula.arguments for name in argument.columns}
    unlike = np.zeros(len(frame), bool)
    reasons = []
    for name, known in design.attributes.items():
        if known.holds_numbers and not known.is_dummy and name in frame:
            slack = _SLACK * min(known.high - known.low, 4 * known.sd)
            beyond = ~frame[name].between(known.low - slack, known.high + slack).to_numpy()
            unlike |= beyond
            reasons += [f"{name} beyond {known.low:,.6g} to {known.high:,.6g}"] * bool(
                beyond.any() and name not in curved
            )
    if not reasons:
        labels = labels[~unlike]
        frame = frame[~unlike]
        unlike = unlike[~unlike]
    if design.has_rows and len(frame):
        strange = _is_strange(design.regressors, design.encoder.regressors(frame)) & ~unlike
        unlike |= strange
        reasons += ["a mix of attributes that no sale had"] * bool(strange.any())
    if reasons:
        warn(
            f"{count(unlike.sum(), 'dwelling')} ({listing(labels[unlike])}) unlike any that sold: "
            f"{'; '.join(reasons)}. Check their attributes, and trust their values less than the intervals say."
        )


def _is_strange(fitted: Regressors, new: Regressors) -> np.ndarray:
    """Farther from the sales' middle, by Mahalanobis's distance in the numeric columns, than any of them is."""
    known = np.hstack([fitted.x, fitted.z, fitted.arguments])
    asked = np.hstack([new.x, new.z, new.arguments.clip(fitted.arguments.min(axis=0), fitted.arguments.max(axis=0))])
    is_numeric = ~((known == known.min(axis=0)) | (known == known.max(axis=0))).all(axis=0)
    middle = known[:, is_numeric].mean(axis=0)
    size = known[:, is_numeric].std(axis=0)
    known, asked = ((own[:, is_numeric] - middle) / size for own in (known, asked))
    inverse = np.linalg.pinv(known.T @ known / len(known), 1e-8, hermitian=True)
    ours, theirs = (np.sum(own @ inverse * own, axis=1) for own in (known, asked))
    return theirs > 1.1 * ours.max()
