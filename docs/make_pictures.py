"""Draw the manual's pictures. Run from the checkout: python docs/make_pictures.py FOLDER

FOLDER holds the public data that data/README.md describes. QGIS must be installed for /usr/bin/python3.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import shapely

import geovc

IMAGES = Path(__file__).parent / "img"


def lagoon(folder: Path) -> None:
    command = [sys.executable, "-m", "geovc"]
    subprocess.run([*command, "demo", "--out", folder / "demo"], check=True)
    shutil.copy(folder / "demo" / "comparison.png", IMAGES)
    layers = "data/lagoon/sales.shp --domain data/lagoon/land.shp --links data/lagoon/links.shp"
    wishes = "--shadow-price area --zones data/lagoon/districts.shp --currency EUR"
    formula = "log(price) ~ log(area) | rooms + age + C(kind) + garage"
    subprocess.run(
        [*command, "fit", *layers.split(), *wishes.split(), "--formula", formula, "--out", folder], check=True
    )
    shutil.copy(folder / "maps" / "shadow_price_area.png", IMAGES / "shadow_price.png")
    files = [folder / "zones.gpkg", folder / "rasters" / "shadow_price_area.tif"]
    environment = {"QT_QPA_PLATFORM": "offscreen", "PATH": os.defpath, "HOME": str(folder)}
    subprocess.run(["/usr/bin/python3", "tests/io/open_in_qgis.py", *files], env=environment, check=True)
    plt.imsave(IMAGES / "qgis.png", np.hstack([plt.imread(f"{file}.png") for file in files]))


def king_county(folder: Path) -> None:
    """The zones are hexagons 2 km across that hold at least five sales."""
    sales = geovc.read(folder / "kc_house_data.csv", x="long", y="lat", crs=4326).to_crs(32610)
    controls = "log(sqft_lot) + bedrooms + bathrooms + grade + condition + waterfront + view + yr_built"
    land = geovc.Domain(folder / "land.gpkg", links=folder / "bridges.gpkg")
    fit = geovc.SplineVC(f"log(price) ~ log(sqft_living) | {controls}", land).fit(sales)
    column, row = np.mgrid[:38, :45].reshape(2, -1)
    centres = np.column_stack([530_000 + 2000 * (column + row % 2 / 2), 5_220_000 + 1732.05 * row])
    corners = 1154.7 * np.exp(1j * np.radians(np.arange(30, 390, 60))).view(float).reshape(6, 2)
    zones = gpd.GeoSeries(shapely.polygons(centres[:, None] + corners), crs=sales.crs)
    zones = zones[np.bincount(sales.sindex.query(zones, "contains")[0], minlength=len(zones)) >= 5]
    ax = fit.plot_shadow_price("sqft_living", zones)
    ax.set_title("The price of one more square foot of living space", loc="left")
    ax.get_legend().set_title("US dollars")
    ax.figure.savefig(IMAGES / "king_county.png", dpi=110, bbox_inches="tight")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lagoon(Path(scratch))
    king_county(Path(sys.argv[1]) / "king_county")
