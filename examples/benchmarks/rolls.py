"""A roll: how well `priority` finds the values that miss, what equalising does, and the time of large ones.

Every fifth sale of a raw file is held out, and stands for a parcel. Usage: python rolls.py [market ... | speed]
"""

import resource
import sys
import warnings

import geopandas as gpd
import harness as h
import numpy as np
import pandas as pd
from raw_files import FILES, raw_sales

import geovc

MARKETS = ("Melbourne", "Valencia", "King County", "Lucas", "Seattle")


def figures(name: str) -> dict[str, float]:
    price = FILES[name].price
    sales = raw_sales(name)
    is_test = np.arange(len(sales)) % 5 == 0
    test = sales[is_test]
    fit = geovc.suggest(sales[~is_test], price).fit(sales[~is_test])
    plain, equalised = (fit.roll(test.drop(columns=price), equalise=is_on) for is_on in (False, True))
    at_own_date = fit.appraise(test)["value"]
    miss = np.abs(np.log(at_own_date / test[price]))
    is_first = plain["priority"] <= len(test) / 10
    is_flagged = plain["review"] != ""
    adjusted_price = test[price] * plain["value"] / at_own_date
    before, after = (geovc.ratio_study(roll["value"], adjusted_price).iloc[0] for roll in (plain, equalised))
    return {
        "first tenth": miss[is_first].mean() / miss[~is_first].mean(),
        "with a reason": is_flagged.mean(),
        "their miss": miss[is_flagged].mean() / miss[~is_flagged].mean(),
        "PRB": before["prb"],
        "equalised PRB": after["prb"],
        "COD": before["cod"],
        "equalised COD": after["cod"],
    }


def speed() -> None:
    """The parcels are King County's sales, repeated with jitter."""
    sales = h.king_county()
    model = geovc.suggest(sales, "price")
    model.fit(sales[::10]).roll(sales[:100])
    fitting, fit = h.timed(lambda: model.fit(sales))
    rng = np.random.default_rng(0)
    for size in (100_000, 1_000_000):
        parcels = sales.drop(columns=["price", "date", "id"]).sample(
            size, replace=True, random_state=0, ignore_index=True
        )
        xy = parcels.get_coordinates().to_numpy() + rng.normal(0, 100, (size, 2))
        parcels = parcels.set_geometry(gpd.points_from_xy(*xy.T, crs=sales.crs))
        seconds = h.timed(lambda parcels=parcels: fit.roll(parcels))[0]
        h.report(f"{size:,} parcels ({seconds:.1f} s) over the fit ({fitting:.1f} s)", seconds / fitting)
    h.report("Gigabytes", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)


def main(cases: tuple[str, ...] = ("speed", *MARKETS)) -> None:
    with warnings.catch_warnings(action="ignore", category=geovc.GeovcWarning):
        if "speed" in cases:
            speed()
        table = pd.DataFrame({name: figures(name) for name in cases if name != "speed"}).T
    if len(table):
        table.loc["Mean"] = table.mean()
        print(table.round(3).to_string())


if __name__ == "__main__":
    main(*([tuple(sys.argv[1:])] if sys.argv[1:] else []))
