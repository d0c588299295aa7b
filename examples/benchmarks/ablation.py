"""What each part of the default spline buys on real sales, by leaving it out.

Usage: python ablation.py [market ...]
"""

import sys
from contextlib import nullcontext
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
from markets import MARKETS, Market

import geovc
from geovc.models.spline import solver
from geovc.smooth.terms.group import SiteEffect
from geovc.smooth.terms.smooths import Jumps
from geovc.smooth.variance import Scale


def even_stiffness() -> object:
    return mock.patch.object(Scale, "place_at", lambda self, xy: np.zeros(len(xy)))


def without_smooth_parts() -> object:
    finish = solver.Solver.finish

    def stiffened(self: solver.Solver, pose: solver.Posing) -> object:
        held = {term.label: 1e12 for term in self.system.terms if term.label.endswith("smooth part")}
        self.tuning = replace(self.tuning, weights=held)
        return finish(self, pose)

    return mock.patch.object(solver.Solver, "finish", stiffened)


def scores(market: Market, patch: object, **options: object) -> dict[str, float]:
    """The held-out error of the curved model, and the agreement of the plain one's slope between two halves."""
    half = np.random.default_rng(0).permutation(len(market.sales)) % 2 == 0
    with patch:
        predicted = geovc.SplineVC(market.curved, **options).fit(market.train).predict(market.test)["prediction"]
        model = geovc.SplineVC(market.plain, **options)
        maps = [model.fit(market.sales[rows]).coefficients(market.sales)[market.size] for rows in (half, ~half)]
    return dict(zip(("RMSE", "MAE"), market.errors(predicted), strict=True)) | {"agreement": maps[0].corr(maps[1])}


def main(names: tuple[str, ...] = ("King County", "Lucas")) -> None:
    for name in names:
        market = MARKETS[name]()
        table = {
            "nothing": scores(market, nullcontext()),
            "smooth parts": scores(market, without_smooth_parts()),
            "share of the level": scores(market, nullcontext(), smoothing={f"{market.size}, share of the level": 1e12}),
            "penalty that follows the scale": scores(market, even_stiffness()),
            "site effects": scores(market, mock.patch.object(SiteEffect, "of", lambda *_: None)),
            "steps in curves": scores(market, mock.patch.object(Jumps, "of", lambda *_: None)),
            "robust errors": scores(market, nullcontext(), errors="classical"),
        }
        print(f"\n{name}, without:\n{pd.DataFrame(table).T.round(4).to_string()}", flush=True)


if __name__ == "__main__":
    main(*([tuple(sys.argv[1:])] if sys.argv[1:] else []))
