"""Least squares on all rows together: the baseline beside a model of a panel."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.inference.tables import constants_table

TITLE = "Pooled least squares"


def pooled_table(names: Sequence[str], x: Array, y: Array, cluster: Array) -> pd.DataFrame:
    """The estimates, with errors that are clustered and have the usual correction for small samples."""
    lengths = np.linalg.norm(x, axis=0)
    influence = np.linalg.pinv(x / lengths) / lengths[:, None]
    estimates = influence @ y
    scores = pd.DataFrame((influence * (y - x @ estimates)).T).groupby(cluster).sum().to_numpy()
    clusters = len(scores)
    correction = clusters / (clusters - 1) * (len(y) - 1) / (len(y) - len(names)) if clusters > 1 else np.nan
    return constants_table(names, estimates, correction * scores.T @ scores, max(clusters - 1, 1))
