"""Record mgcv's fit of a curve and a random effect to synthetic rows. Needs R with mgcv: python tests/mgcv_terms.py"""

import subprocess
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

RECORD = Path(__file__).with_suffix(".json")
AT = [0.0, 1.3, 4.0, 7.7, 10.0]
SCRIPT = f"""
library(mgcv)
rows <- read.csv("rows.csv", colClasses = c(g = "factor"))
fit <- gam(y ~ z + s(x, bs = "cr", k = 10) + s(g, bs = "re"), data = rows, weights = w, method = "REML")
new <- data.frame(x = c({", ".join(map(str, AT))}), z = 0, g = rows$g[1])
curve <- predict(fit, new, type = "terms", terms = "s(x)", se.fit = TRUE)
found <- list(curve = curve$fit, curve_se = curve$se.fit, z = summary(fit)$p.table["z", 1:2],
  edf = summary(fit)$edf, fitted = fitted(fit)[1:20], group_sd = sqrt(fit$sig2 / fit$sp[2] * fit$smooth[[2]]$S.scale))
lines <- sprintf('"%s": [%s]', names(found), sapply(found, function(v) paste(signif(v, 7), collapse = ", ")))
cat("{{", paste(lines, collapse = ",\\n"), "}}\\n", sep = "")
"""


def sample():
    """x has evenly spaced values, so that geovc's knots and penalty are those of mgcv's "cr" basis."""
    rng = np.random.default_rng(0)
    x, g, z, w = np.arange(400) % 101 / 10, rng.integers(40, size=400), rng.normal(size=400), rng.integers(1, 5, 400)
    y = np.sin(x) + 0.1 * x + 0.5 * z + 0.4 * rng.normal(size=40)[g] + 0.5 * rng.normal(size=400) / np.sqrt(w)
    return gpd.GeoDataFrame(
        {"y": y, "x": x, "z": z, "g": g, "w": w}, geometry=shapely.points(rng.random((400, 2)) * 1e3)
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sample().to_csv(f"{folder}/rows.csv")
        Path(folder, "fit.R").write_text(SCRIPT)
        RECORD.write_bytes(subprocess.check_output(["Rscript", "fit.R"], cwd=folder))
