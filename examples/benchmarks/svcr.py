"""SVCR on King County and at a few sites, and STVCR on a panel of the size in Wang (2020), chapter 4."""

import sys

import geopandas as gpd
import harness as h
import numpy as np
import shapely

import geovc


def at_76_sites(rows: int) -> gpd.GeoDataFrame:
    """Synthetic sales at zone centroids."""
    sales, zones = geovc.datasets.lagoon_town(rows).sales, geovc.datasets.lagoon_town(76, seed=1).sales.geometry
    return sales.set_geometry(
        zones.to_numpy()[zones.sindex.nearest(sales.geometry, return_all=False)[1]], crs=zones.crs
    )


def panel() -> None:
    """2,882 synthetic cells by 24 hours."""
    rng = np.random.default_rng(0)
    xy, hour = np.repeat(np.mgrid[:54, :54].reshape(2, -1).T[:2882], 24, axis=0), np.tile(np.arange(24), 2882)
    x, z = np.repeat(rng.normal(3, 1, (2, 2882)), 24, axis=1)
    beta = 0.3 + 0.2 * np.sin(xy[:, 0] / 9) * np.cos(xy[:, 1] / 7) + 0.1 * np.sin(hour * np.pi / 12)
    columns = {"hour": hour, "x": x, "z": z, "y": beta * x + 0.5 * z + rng.normal(0, 0.5, len(x))}
    rows = gpd.GeoDataFrame(columns, geometry=shapely.points(xy * 1000), crs=32650)
    model = geovc.STVCR("y ~ x | z", time="hour", cycle=24)
    model.fit(rows.iloc[:480])
    print(h.timed(lambda: model.fit(rows))[0])


def main() -> None:
    town = geovc.datasets.lagoon_town()
    zoned = geovc.SVCR("log(price) ~ log(area) | rooms + age + C(kind)", geovc.Domain(town.land, links=town.links))
    few, many = (h.timed(lambda rows=rows: zoned.fit(rows), 3)[0] for rows in map(at_76_sites, (1250, 12_467)))
    h.report(f"SVCR at 76 sites: 12,467 rows over 1,250 ({few:.2f} s)", many / few)
    model, sales = geovc.SVCR(h.KING_MODEL, h.king_land()), h.king_county()
    seconds = h.timed(lambda: model.fit(sales))[0]
    h.report(f"SVCR on all sales ({seconds:.1f} s) over mgwr on 5,000", seconds / h.mgwr_on_five_thousand()[0])
    error, coverage = h.held_out(model)
    h.report("  held-out error", error)
    h.report("  coverage of 95% intervals", coverage)
    _, peak, printed = h.in_own_process(__file__, "panel")
    h.report(f"STVCR on 2,882 cells by 24 hours ({float(printed):.1f} s) over that SVCR", float(printed) / seconds)
    h.report("  gigabytes", peak)


if __name__ == "__main__":
    panel() if sys.argv[1:] else main()
