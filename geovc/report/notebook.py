"""The interactive map, in a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import geopandas as gpd

from geovc._messages import InputError
from geovc.design.formula.wording import is_money
from geovc.inference.coefficients import term_theme
from geovc.inference.fitted import FittedModel
from geovc.report.contents import Contents
from geovc.report.explorer import explorer
from geovc.report.page import page
from geovc.valuation.location import LocationValue


@dataclass(frozen=True, repr=False)
class Interactive:
    """A page in a frame of its own, so that several can stand in one notebook."""

    html: str

    def __repr__(self) -> str:
        return "<An interactive map, which a notebook shows. Elsewhere, write a report.>"

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 48rem; border: none"
        return f'<iframe title="Map" sandbox="allow-scripts" style="{style}" srcdoc="{escape(self.html)}"></iframe>'


def interactive(
    model: FittedModel, terms: Sequence[str], with_place: bool, zones: gpd.GeoDataFrame | None
) -> Interactive:
    if not model.canvas.has_grid:
        raise InputError("With a Graph of distances there are no values between the observations. Use plot.")
    themes = [term_theme(model, term, None, as_surface=True) for term in terms]
    if with_place and (is_money(model.design.encoder) or not model.family.explains_a_price):
        themes.insert(0, LocationValue(model, None, None).theme(None, "", as_surface=True))
    contents = Contents("")
    contents.add("", explorer(model.canvas, themes, zones, with_sales=model.design.has_rows))
    return Interactive(page(contents, {}))
