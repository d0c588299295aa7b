"""Points gathered into hexagons, for maps of many rows."""

import numpy as np
import pandas as pd
import shapely

from geovc._types import Array


def hexagons(xy: Array, width: float) -> tuple[Array, Array]:
    """The hexagons of this width that hold a point, and each point's position among them."""
    pitch = np.array([width, np.sqrt(3) * width])
    lattices = [(np.round(xy / pitch - shift) + shift) * pitch for shift in (0, 0.5)]
    nearer = np.argmin([np.hypot(*(lattice - xy).T) for lattice in lattices], axis=0)
    hexagon, centres = pd.factorize(np.choose(nearer[:, None], lattices) @ [1, 1j])
    corners = centres[:, None] + width / np.sqrt(3) * np.exp(1j * np.radians(np.arange(30, 390, 60)))
    return shapely.polygons(np.stack([corners.real, corners.imag], axis=-1)), hexagon
