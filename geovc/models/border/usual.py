"""The usual estimate of a border study (Black 1999), to set beside the spline's."""

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.inference.tables import p_values


def within_borders(y: Array, value: Array, controls: Array, border: Array) -> dict[str, float]:
    """The least-squares slope on the value, with an effect for each border and errors clustered by border."""
    table = pd.DataFrame(np.column_stack([y, value, controls]))
    centred = (table - table.groupby(border).transform("mean")).to_numpy()
    scaled = centred[:, 2:] / np.maximum(np.linalg.norm(centred[:, 2:], axis=0), 1e-9)
    coefficients, _, rank, _ = np.linalg.lstsq(scaled, centred[:, :2], rcond=1e-8)
    y_left, value_left = (centred[:, :2] - scaled @ coefficients).T
    borders = len(np.unique(border))
    if borders < 2 or value_left @ value_left <= 1e-12 * (value @ value):
        return {"estimate": np.nan, "se": np.nan, "p": np.nan, "sales": len(y)}
    estimate = value_left @ y_left / (value_left @ value_left)
    scores = np.bincount(border, value_left * (y_left - estimate * value_left))
    correction = borders / (borders - 1) * (len(y) - 1) / max(len(y) - rank - 2, 1)
    error = np.sqrt(correction * scores @ scores) / (value_left @ value_left)
    return {"estimate": estimate, "se": error, "p": float(p_values(estimate, error, borders - 1)), "sales": len(y)}
