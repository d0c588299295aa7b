"""Whether a fit will be able to answer a request. The design alone shows that, so a mistake costs no fit."""

import numpy as np

from geovc._messages import InputError, keeping_notes
from geovc.design.formula.money import money
from geovc.design.spatial import SpatialDesign
from geovc.maps.canvas import Canvas
from geovc.report.request import Request
from geovc.results.model import SpatialModel
from geovc.valuation.shadow import Attribute, reference_dwelling


def check_request(model: SpatialModel, request: Request, design: SpatialDesign) -> None:
    with keeping_notes(quietly=True):  # the answers will give the warnings
        Canvas(design).grid(request.resolution)
        if request.zones is not None:
            design.region.plane.project(request.zones.geometry, "zones")
        if not request.asks_for_money:
            return
        model._check_explains_a_price()
        money(design.encoder.formula.response, np.zeros(1), reference_dwelling(design, request.reference))
        for name in request.shadow_price:
            Attribute.of(design, name, request.level)
        if request.time is not None:
            model._moment(design, request.time)
        if request.base is not None or request.freq is not None:
            model._time_of_sale(design).periods(request.freq, request.base)
        if request.submarkets and request.submarkets > max(len(design.sites) // 2, 1):
            raise InputError(f"{request.submarkets:,} submarkets are more than these data can show. Ask for fewer.")
