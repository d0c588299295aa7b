"""Record the coefficients and errors that a release, put on the path, gives for the fits of format version 1."""

from pathlib import Path

import pandas as pd

import geovc


def estimates(fit):
    """Every 20th row of the varying terms, and the constants, as one column."""
    varying = pd.DataFrame(fit.coefficients()).select_dtypes("number").iloc[::20]
    return pd.Series([*varying.to_numpy().ravel(), *fit.constants[["estimate", "se"]].to_numpy().ravel()], name="value")


if __name__ == "__main__":
    files = sorted((Path(__file__).parents[1] / "saved" / "v1").glob("*.geovc"))
    table = pd.concat({file.stem: estimates(geovc.load(file)) for file in files}, names=["model", "place"])
    table.to_csv(Path(__file__).with_name("first_estimates.csv"), float_format="%.10g")
