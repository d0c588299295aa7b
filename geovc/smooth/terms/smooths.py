"""Curves and surfaces that are the same all over the map."""

from dataclasses import dataclass

import numpy as np

from geovc._types import Array
from geovc.design.checks import check_columns
from geovc.design.fixed_curves import Basis, curve_basis, smooth_basis
from geovc.design.natural_spline import NaturalSpline
from geovc.design.tabular import Design
from geovc.smooth.terms.base import Penalty, Ridge, Rows, Term

_KNOTS = 10
_KNOTS_FOR_MANY = 20  # from `_MANY` rows, which can show finer bends
_KNOTS_FOR_TIME = 40  # likewise, for a date or a curve that varies; enough for the seasons of some years
_MANY = 5000
_SURFACE_KNOTS = 6  # along each argument
_USUAL = 0.4  # λ near this power of the number of rows leaves a curve a few degrees of freedom


@dataclass(eq=False)
class Smooth(Term):
    """A function of the formula's argument number `place`. The penalty is ∫f″², which leaves its line free."""

    name: str
    place: int
    spline: Basis

    kind = "curve"

    @property
    def places(self) -> tuple[int, ...]:
        return (self.place,)

    @property
    def null_space(self) -> Array:
        return self.spline.roughness == 0

    def columns(self, rows: Rows) -> Array:
        return self.at(rows.regressors.arguments)

    def at(self, arguments: Array) -> Array:
        return self.spline(arguments[:, self.places[0]])

    def penalty(self) -> Penalty:
        return Ridge(self.spline.roughness, _USUAL)


@dataclass(eq=False)
class Interaction(Term):
    """What a surface holds besides a curve in each argument: the products of two bases, centred on the data.

    The penalty adds up the roughness along each argument. It counts the product of the lines as
    a gentle bend, so that a surface with no interaction shrinks to its two curves.
    """

    name: str
    places: tuple[int, ...]
    splines: list[NaturalSpline]
    means: Array

    kind = "interaction"

    @property
    def null_space(self) -> Array:
        return np.zeros(len(self.means), bool)

    @classmethod
    def of(cls, name: str, places: tuple[int, ...], arguments: Array, knots: int) -> "Interaction":
        splines = [NaturalSpline.learn(arguments[:, place], knots) for place in places]
        first, second = (spline(arguments[:, place]) for spline, place in zip(splines, places, strict=True))
        return cls(name, places, splines, (first.T @ second).ravel() / len(arguments))

    def columns(self, rows: Rows) -> Array:
        return self.at(rows.regressors.arguments)

    def at(self, arguments: Array) -> Array:
        first, second = self._margins(arguments)
        return (first[:, :, None] * second[:, None, :]).reshape(len(arguments), len(self.means)) - self.means

    def penalty(self) -> Penalty:
        return Ridge(np.add.outer(*(spline.roughness for spline in self.splines)).ravel().clip(min=0.25), _USUAL)

    def _margins(self, arguments: Array) -> list[Array]:
        return [spline(arguments[:, place]) for spline, place in zip(self.splines, self.places, strict=True)]


def smooths_of(design: Design) -> list[Smooth | Interaction]:
    """A curve for each argument, and an interaction for each surface.

    Where the formula has an argument as a plain term too, its curve holds only the bend.
    """
    formula = design.encoder.formula
    arguments = design.regressors.arguments
    texts = [argument.text for argument in formula.arguments]
    single = [smooth for smooth in formula.smooths if len(smooth.arguments) == 1]
    asked = {smooth.arguments[0].text: smooth.knots for smooth in single if not smooth.cycle}
    local = {smooth.arguments[0].text for smooth in single if smooth.varies}
    calendars = design.encoder.schema.calendars
    usual = _KNOTS_FOR_MANY if len(arguments) >= _MANY else _KNOTS
    plain = np.hstack([design.x, design.z]) if texts else design.z
    terms: list[Smooth | Interaction] = []
    lines = {}
    for place, argument in enumerate(formula.arguments):
        if formula.wraps(argument):
            continue
        name = f"s({argument.written})"
        values = arguments[:, place]
        is_time = len(arguments) >= _MANY and (argument.text in calendars or argument.text in local)
        knots = asked.get(argument.text) or (_KNOTS_FOR_TIME if is_time else usual)
        spline = curve_basis(name, values, knots, plain)
        if (spline.roughness == 0).any():
            lines[name] = values
        terms.append(Smooth(name, place, spline))
    for smooth in (smooth for smooth in single if smooth.cycle):
        place = formula.place_of(smooth)
        terms.append(
            Smooth(
                smooth.name, place, smooth_basis(smooth, arguments[:, place], smooth.knots or usual, plain, calendars)
            )
        )
    if lines:
        names = [*design.varying, *design.constant, *lines]
        check_columns(design.y, formula.response.text, np.column_stack([plain, *lines.values()]), names)
    for smooth in (smooth for smooth in formula.smooths if len(smooth.arguments) == 2):
        places = tuple(texts.index(argument.text) for argument in smooth.arguments)
        terms.append(Interaction.of(smooth.name, places, arguments, smooth.knots or _SURFACE_KNOTS))
    return terms
