"""A synthetic binary outcome on the lagoon town: whether a dwelling sells within a month.

Far from the centre, buyers are few and the outcome is more a matter of luck.
"""

import numpy as np

import geovc

town = geovc.datasets.lagoon_town()
land, sales, rng = geovc.Domain(town.land, links=town.links), town.sales, np.random.default_rng(0)
markup = rng.normal(0, 10, len(sales))  # of the asking price, in per cent
luck = np.exp(land.distance(sales, town.centre)[:, 0] / 12_000) * rng.normal(size=len(sales))
sales = sales.assign(markup=markup, quick=np.cos(sales["age"] / 12) - 0.12 * markup + 0.5 * sales["garage"] > luck)

fit = geovc.HeteroskedasticProbit("quick ~ 1 | markup + garage", land, index="age", hotspots=town.centre).fit(sales)
print(fit.summary())
fit.plot("Intercept").figure.savefig("quick_sales.png", dpi=110)
