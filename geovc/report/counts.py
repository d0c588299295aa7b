"""The report's chapters for counts and binary outcomes."""

from functools import partial

import numpy as np
import pandas as pd

from geovc.design.formula.wording import response_words
from geovc.inference.fitted import FittedModel
from geovc.plot.numbers import figure
from geovc.report.contents import Contents, mapped
from geovc.report.request import Request
from geovc.valuation.location import LocationValue


def add_expected(model: FittedModel, request: Request, contents: Contents) -> None:
    """Add the map of the expected count or the probability."""
    if model.family.explains_a_price:
        return
    location = LocationValue(model, None, None)
    theme = location.theme(None if request.zones is None else location.table(request.zones), "")
    low, high = np.nanquantile(location.money(location.levels(model.market)[0]), [0.05, 0.95])
    span = f"With all else held the same, the {location.subject} is from {figure(low)} to {figure(high)}"
    contents.headlines.append(f"{span}, depending on the place.")
    picture = mapped(model.canvas, request, contents, "expected", theme)
    contents.add("The effect of place", f"{span} at nine in ten of the observations.", picture)
    if model.canvas.has_grid:
        contents.surfaces.append(location.theme(None, "", as_surface=True))
        write = partial(location.write_raster, resolution=request.resolution, max_distance=request.max_distance)
        contents.files["rasters/expected.tif"] = write


def add_held_out_deviance(model: FittedModel, contents: Contents) -> None:
    """Add how well each row is predicted from the others, by one Newton step from the fit."""
    design = model.design
    family = model.family
    if family.explains_a_price or not design.has_rows:
        return
    eta = family.link(model.outcome.fitted.clip(min=1e-12))
    eta = eta.clip(-30, 30)
    leverage = model.outcome.leverage.clip(max=0.9)
    predicted = family.mean(
        eta - leverage / (1 - leverage) * (family.working(design.y, eta).response - eta).clip(-30, 30)
    )
    exposure = np.exp(design.offset)
    constant = exposure * design.y.sum() / exposure.sum()
    scores = {
        "mae": np.nanmean(np.abs(design.y - predicted)),
        "mae_of_a_constant": np.mean(np.abs(design.y - constant)),
        "deviance_explained": 1
        - np.nanmean(family.unit_deviance(design.y, predicted)) / np.mean(family.unit_deviance(design.y, constant)),
    }
    contents.tables["held_out_error"] = pd.DataFrame(scores, pd.Index(["leave one out"], name="method"))
    sentence = f"Predicted from the other rows, the model explains {scores['deviance_explained']:.0%} of the deviance."
    contents.headlines.append(sentence)
    contents.add(
        "How far to trust it",
        f"{sentence} It misses {response_words(design.encoder)} by {figure(scores['mae'])} on average, where one rate "
        f"for all would miss by {figure(scores['mae_of_a_constant'])}.",
    )
