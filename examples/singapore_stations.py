"""What did the stations of Singapore's Downtown Line, opened in 2015 and 2017, do to the prices of public flats?

Usage: python singapore_stations.py FOLDER [rows]
"""

import sys
from pathlib import Path

import geovc

FORMULA = "log(resale_price) ~ 1 | s(log(floor_area_sqm)) + s(storey_range) + s(lease_commence_date) + flat_type"
OPENINGS = ["2015-12-27", "2017-10-21"]


def main(public: Path, rows: int | None = None) -> None:
    flats = geovc.read(public / "singapore/sales.csv.gz", "long", "lat", 4326, where="month < '2020-01'")
    stations = geovc.read(public / "singapore/stations.csv", "LONGITUDE", "LATITUDE", 4326)
    opened = stations[stations["OPENING_DATE"].astype(str).isin(OPENINGS)].set_index("STATION_NAME_ENGLISH")
    options = {"date": "OPENING_DATE", "time": "month", "rings": [400, 800], "period": "year", "within": 3000}
    study = geovc.EventStudy(FORMULA, features=opened, names={"resale_price": "price"}, **options)
    fit = study.fit(flats.sample(rows or len(flats), random_state=0))
    print(fit.summary(), fit.by_period().round(3), fit.placebo(3 if rows else 39).loc[1, "p"], sep="\n\n")
    fit.to_folder("singapore_stations")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
