"""Names for the types that recur."""

import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
PathLike: TypeAlias = str | os.PathLike[str]

#: A path, GeoDataFrame, GeoSeries or shapely geometry.
Layer: TypeAlias = Any

Four = tuple[float, float, float, float]
#: In compiled loops, an index of this type needs no check for a negative sign.
index: Any = np.uint64

#: West, south, east and north.
Bounds: TypeAlias = tuple[float, float, float, float]
