"""Synthetic data: a coastal housing market after Wang (2020), §3.4.2, and a horseshoe.

The town is drawn in kilometres, and then moved to the open Atlantic, where no real town is.
"""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._types import Array

_CRS = "EPSG:32629"
_ORIGIN = np.array([300_000.0, 4_490_000.0])
_CENTRE = np.array([6.6, 5.2])

# fmt: off
_MAINLAND = [
    (1.6, 0), (1.52, 2), (1.62, 4), (1.55, 6), (1.6, 7.7), (2.3, 8.3), (3.3, 7.7), (3.7, 6), (3.75, 4), (4, 2.3),
    (4.3, 2.3), (4.15, 4), (4.2, 5.8), (5.2, 6.5), (6.8, 6.6), (7.6, 7.6), (7.5, 9.2), (8.6, 9.6), (10.2, 9.2),
    (10.8, 6.5), (10.5, 3), (9.6, 0.2), (7, -0.3), (4, -0.1), (2.2, -0.3),
]
_SPIT = [(0.3, -0.2), (0.1, 3), (0.25, 6), (0.4, 8.6), (1.1, 8.7), (1.25, 7), (1.4, 4), (1.3, 2), (1.3, -0.2)]
_ISLAND = [(4.1, 7.3), (3.9, 8.6), (5, 9.4), (6.7, 9), (7, 7.7), (6.3, 6.95), (5, 6.9)]
_LAKE = [(7.2, 1.6), (7.3, 2.6), (8.4, 3.1), (9, 2.3), (8.3, 1.4)]
_LINKS = {"bridge": [(1, 7.3), (1.9, 7.3)], "ferry": [(3, 7.6), (3.5, 8.3), (4.3, 8.3)]}
# fmt: on
_RADIUS = 0.5
_HALF_WIDTH = 0.4
_ARM = 3.0


@dataclass(frozen=True)
class LagoonTown:
    """A mainland with a lake and a river, a beach spit with one bridge, and an island with a ferry.

    In `sales`, log(price) rises with log(area) at the rate in the column `elasticity`.
    """

    sales: gpd.GeoDataFrame
    land: gpd.GeoDataFrame
    links: gpd.GeoDataFrame
    districts: gpd.GeoDataFrame
    centre: shapely.Point

    @staticmethod
    def elasticity(xy: Array) -> Array:
        """The true elasticity of price to floor area, at coordinates on land."""
        return _fields((np.asarray(xy, float) - _ORIGIN) / 1000)[0]


def lagoon_town(n: int = 3000, *, seed: int = 0) -> LagoonTown:
    """The synthetic town, with sales over two years.

    Parameters
    ----------
    n
        The number of sales.
    seed
        Fixes the random draws.

    Returns
    -------
    LagoonTown
        The sales, the land, its links and districts, and the true elasticity.

    Examples
    --------
    >>> town = lagoon_town()
    >>> len(town.sales), list(town.land["name"])
    (3000, ['mainland', 'spit', 'island'])
    """
    rng = np.random.default_rng(seed)
    parts = _parts()
    districts = _districts()
    km = _sites(n, rng)
    sales = _sales(km, rng)
    nearest = shapely.STRtree(list(districts.values())).nearest(shapely.points(km))
    sales.insert(len(sales.columns) - 1, "district", np.array(list(districts))[nearest])
    links = {name: shapely.LineString(line) for name, line in _LINKS.items()}
    sales = gpd.GeoDataFrame(sales, geometry=_in_metres(shapely.points(km)), crs=_CRS)
    return LagoonTown(sales, _layer(parts), _layer(links), _layer(districts), _in_metres(shapely.Point(_CENTRE)))


def _layer(shapes: dict[str, shapely.Geometry]) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame({"name": list(shapes)}, geometry=_in_metres(list(shapes.values())), crs=_CRS)


def _in_metres(shapes: object) -> Array:
    return shapely.transform(shapes, lambda km: np.round(km * 1000 + _ORIGIN, 1))


def _rounded(corners: list[tuple[float, float]]) -> shapely.Polygon:
    """Chaikin's corner cutting, three times over."""
    xy = np.array(corners, float)
    for _ in range(3):
        ahead = np.roll(xy, -1, axis=0)
        xy = np.stack([0.75 * xy + 0.25 * ahead, 0.25 * xy + 0.75 * ahead], axis=1).reshape(-1, 2)
    return shapely.Polygon(xy)


def _parts() -> dict[str, shapely.Polygon]:
    mainland = _rounded(_MAINLAND).difference(_rounded(_LAKE))
    return {"mainland": mainland, "spit": _rounded(_SPIT), "island": _rounded(_ISLAND)}


def _districts() -> dict[str, shapely.Geometry]:
    """Voronoi cells of a jittered lattice, cut so that none spans the water."""
    lattice = np.mgrid[0.7:11:1.3, 0.6:10:1.3].reshape(2, -1).T
    seeds = lattice + 0.35 * np.sin(lattice @ [[12.9, 4.1], [7.8, 11.3]])
    districts: dict[str, shapely.Geometry] = {}
    for name, part in _parts().items():
        inside = shapely.multipoints(seeds[shapely.contains_xy(part, *seeds.T)])
        cells = shapely.voronoi_polygons(inside, extend_to=part, ordered=True).geoms
        districts |= {f"{name} {i}": cell.intersection(part) for i, cell in enumerate(cells, 1)}
    for name, shape in districts.items():
        districts[name], *fragments = sorted(shapely.get_parts(shape), key=lambda piece: -piece.area)
        for fragment in fragments:  # it lies across the river, and joins its neighbour there
            other = max(districts, key=lambda key: districts[key].intersection(fragment.buffer(0.01)).area)
            districts[other] = districts[other].union(fragment)
    return districts


def _bump(km: Array, centre: object, width: float) -> Array:
    return np.exp(-np.sum((km - centre) ** 2, axis=1) / width**2)


def _sites(n: int, rng: np.random.Generator) -> Array:
    """Random sites on land, denser in the centre and towards the beach."""
    km = rng.uniform((0, -0.5), (11, 10), (8 * n + 200, 2))
    density = 0.3 + 0.7 * _bump(km, _CENTRE, 2) + 0.25 * (km[:, 0] < 3)
    on_land = shapely.contains_xy(shapely.union_all(list(_parts().values())).buffer(-0.005), *km.T)
    return km[on_land & (rng.random(len(km)) < density)][:n]


def _fields(km: Array) -> tuple[Array, Array]:
    """The elasticity, and the log price of 100 m². Both are continuous across the bridge and the ferry."""
    part = shapely.STRtree(list(_parts().values())).nearest(shapely.points(km))
    urban = _bump(km, _CENTRE, 2.6)
    beach = 1 - np.exp(-(((km[:, 1] - 7.3) / 3.5) ** 2))
    north = _bump(km, (2.3, 8), 2.5)
    remote = 1 - _bump(km, (4, 8.3), 1.6)
    elasticity = np.choose(part, [0.35 + 0.5 * urban + 0.2 * north, 0.52 + 0.48 * beach, 0.51 - 0.26 * remote])
    level = np.choose(part, [11.8 + 0.3 * urban + 0.1 * north, 11.9 + 0.08 * beach, 11.9 + 0.08 * remote])
    return elasticity, level


def _sales(km: Array, rng: np.random.Generator) -> pd.DataFrame:
    n = len(km)
    elasticity, level = _fields(km)
    house = rng.random(n) > 0.25 + 0.5 * _bump(km, _CENTRE, 2.5)
    area = np.round(np.exp(rng.normal(4.5 + 0.25 * house, 0.42)), 1)
    rooms = np.maximum(np.round(area / 32 + rng.normal(0, 0.7, n)), 1).astype(int)
    age = rng.integers(0, 70, n)
    day = rng.integers(0, 730, n)
    comfort = rng.normal(size=n)
    extras = {name: (comfort + rng.normal(size=n) > 0.2).astype(int) for name in ("garage", "balcony", "heating")}
    log_price = level + elasticity * np.log(area / 100) + 0.02 * rooms - 0.004 * age + 0.08 * house
    log_price += 0.03 * sum(extras.values()) + 0.03 * day / 365 + rng.normal(0, 0.08, n)
    return pd.DataFrame(
        {
            "price": np.round(np.exp(log_price), -2),
            "area": area,
            "rooms": rooms,
            "age": age,
            "kind": np.where(house, "house", "flat"),
            **extras,
            "date": pd.Timestamp("2022-01-01") + pd.to_timedelta(day, "D"),
            "elasticity": elasticity,
        }
    )


@dataclass(frozen=True)
class Horseshoe:
    """The horseshoe of Ramsay (2002), as Wood, Bravington & Hedley (2008) define it.

    Its two arms lie close together but differ widely. `sites` has the true coefficient in `beta`.
    """

    land: shapely.Polygon
    sites: gpd.GeoDataFrame

    @staticmethod
    def coefficient(xy: Array) -> Array:
        """The signed length along the centre line, plus the squared offset from it."""
        x, y = np.asarray(xy, float).T
        along = np.where(x < 0, _RADIUS * np.arctan2(y, -x), np.sign(y) * (np.pi * _RADIUS / 2 + x))
        return along + (np.hypot(np.minimum(x, 0), y) - _RADIUS) ** 2


def horseshoe(n: int = 300, *, seed: int = 0) -> Horseshoe:
    """The horseshoe, with `n` sites spread uniformly over it.

    Parameters
    ----------
    n
        The number of sites.
    seed
        Fixes the random draws.

    Returns
    -------
    Horseshoe
        The land, the sites and the true coefficient.
    """
    angle = np.linspace(np.pi / 2, 3 * np.pi / 2, 33)
    bend = _RADIUS * np.column_stack([np.cos(angle), np.sin(angle)])
    land = shapely.LineString([(_ARM, _RADIUS), *bend, (_ARM, -_RADIUS)]).buffer(_HALF_WIDTH, quad_segs=8)
    xy = np.random.default_rng(seed).uniform(land.bounds[:2], land.bounds[2:], (2 * n + 100, 2))
    xy = xy[shapely.contains_xy(land, *xy.T)][:n]
    return Horseshoe(land, gpd.GeoDataFrame({"beta": Horseshoe.coefficient(xy)}, geometry=shapely.points(xy)))
