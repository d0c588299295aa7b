"""The plain smoother, `y ~ 1`, on chlorophyll in the Aral Sea (NASA SeaWiFS, via R gamair).

Here the domain is the water, and the peninsula is what must not be crossed.
Usage: python aral_sea.py FOLDER, where FOLDER holds the data that data/README.md describes.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import geovc

folder = Path(sys.argv[1]) / "aral"
pixels = geovc.read(folder / "aral.csv", x="lon", y="lat", crs="EPSG:4326")
sea = geovc.Domain(folder / "aral_boundary.gpkg", snap=5000)  # a pixel is about 9 km wide

fit = geovc.SplineVC("chl ~ 1", sea).fit(pixels)
print(fit.summary())

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 6), layout="constrained")
fit.plot_mesh(left)
fit.plot("Intercept", ax=right).set_title("Chlorophyll", loc="left")
for ax in (left, right):
    ax.set_facecolor("white")
figure.savefig("aral_sea.png", dpi=130)
