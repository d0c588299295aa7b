"""The steps of the hedonic study in Wang (2020), §3.4, on the synthetic lagoon town.

The thesis's Aveiro data are not public. As there, each sale is known only by its zone.
"""

import matplotlib.pyplot as plt
import numpy as np

import geovc

town = geovc.datasets.lagoon_town()
land = geovc.Domain(town.land, links=town.links)
zones = town.districts.set_index("name")
sales = town.sales.set_geometry(zones.representative_point()[town.sales["district"]].to_numpy(), crs=zones.crs)

# Many features become a few scores: the principal components of their correlations.
features = sales[["garage", "balcony", "heating", "age"]].assign(house=1.0 * (sales["kind"] == "house"))
standard = (features - features.mean()) / features.std()
sales[["f1", "f2", "f3"]] = standard.to_numpy() @ np.linalg.eigh(standard.corr())[1][:, :-4:-1]

fit = geovc.SVCR("log(price / area) ~ log(area) | f1 + f2 + f3 + rooms", land).fit(sales)
print(fit.summary())

# With price per square metre on the left, the elasticity is one more than the coefficient.
table = sales.assign(found=1 + fit.coefficients()["log(area)"], square=fit.residuals**2).groupby("district")
table = table.agg(
    elasticity=("found", "mean"), truth=("elasticity", "mean"), sales=("price", "size"), mse=("square", "mean")
)
table["km_to_centre"] = land.distance(zones.representative_point()[table.index], town.centre)[:, 0] / 1000
print(table.sort_values("elasticity", ascending=False).round(3).to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
fit.plot_variogram(left)
for part, rows in table.groupby(table.index.str.split().str[0]):
    right.scatter(rows["km_to_centre"], rows["elasticity"], label=part)
right.set(xlabel="Distance to the centre, around the water (km)", ylabel="Elasticity of price to area")
right.legend(frameon=False)
figure.savefig("hedonic_study.png", dpi=130)
