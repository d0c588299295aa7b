"""Names for the types that recur."""

import os
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
PathLike: TypeAlias = str | os.PathLike[str]

#: A path, GeoDataFrame, GeoSeries or shapely geometry.
Layer: TypeAlias = Any
