"""How much a result could change, had the gaps in a dwelling's attributes held other values."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.design.encoding import Encoder
from geovc.design.imputation import Variable, spread_of

#: From some completed rows, and their positions among all, a result for each.
Result = Callable[[pd.DataFrame, Array], Array]


def variances_by_gap(encoder: Encoder, frame: pd.DataFrame, result: Result) -> Iterator[tuple[Variable, Array]]:
    """For each attribute that was filled in, the variance of each row's result over the values that it may have."""
    imputer = encoder.imputer
    if imputer is None:
        return
    for variable in imputer.variables:
        if spread_of(variable.name) not in frame or not (frame[spread_of(variable.name)] > 0).any():
            continue
        rows = np.flatnonzero(frame[spread_of(variable.name)] > 0)
        some = frame.iloc[rows]
        alternatives = imputer.alternatives(encoder.schema, some, variable)
        shares = np.array([share for share, _ in alternatives])
        results = np.array([result(some.assign(**{variable.name: value}), rows) for _, value in alternatives])
        variance = np.zeros(len(frame))
        variance[rows] = np.nan_to_num(shares @ (results - shares @ results) ** 2)
        yield variable, variance
