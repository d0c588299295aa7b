"""What is a metro station worth in Valencia? The estimate, and why it is only an association.

Usage: python valencia_metro.py FOLDER [rows]
"""

import sys
from pathlib import Path

import geovc

FORMULA = (
    "log(PRICE) ~ 1 | s(log(CONSTRUCTEDAREA)) + BATHNUMBER + s(CADCONSTRUCTIONYEAR) + HASLIFT + HASTERRACE"
    " + HASPARKINGSPACE + C(PERIOD) + I(metro / 1000)"
)


def main(public: Path, rows: int | None = None) -> None:
    flats = geovc.read(public / "valencia/listings.csv", "LONGITUDE", "LATITUDE", 4326).drop_duplicates("ASSETID")
    metro = geovc.read(public / "valencia/metro.csv", "Lon", "Lat", 4326)
    metro = metro[metro["Lon"] < 0]  # one station has the wrong sign, and lies at sea
    fit = geovc.SplineVC(FORMULA, distance_to={"metro": metro}).fit(flats.sample(rows or len(flats), random_state=0))
    print(fit.summary())


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
