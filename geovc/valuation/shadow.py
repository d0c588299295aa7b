"""The money value of one more unit of an attribute, worked out from the formula.

The dwelling is priced twice: as it is and with one more of a whole number, with a little less and a
little more of any other number, and without and with a dummy. That serves every functional form
alike.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, listing, named
from geovc._types import Array
from geovc.design.formula.wording import base_level
from geovc.design.schema.column import Kind
from geovc.design.schema.labels import matched
from geovc.design.spatial import SpatialDesign
from geovc.geometry.terrain import Places
from geovc.inference.fitted import FittedModel
from geovc.valuation.difference import Difference, Ends

COLUMNS = ("shadow_price", "shadow_price_se", "elasticity")


_STEP = 1e-4  # on either side of a number, as a share of it, over which a derivative is taken
_NEAR_ZERO = 1e-3  # of a column's standard deviation: a smaller number takes the step of this one


@dataclass(frozen=True, eq=False)
class Priced:
    """Shadow prices of some dwellings."""

    difference: Difference
    elasticity: Array

    @property
    def values(self) -> Array:
        return self.difference.values

    def columns(self) -> dict[str, Array]:
        return dict(zip(COLUMNS, (self.values, self.difference.errors(), self.elasticity), strict=True))

    def mean(self, rows: Array) -> list[float]:
        """The mean shadow price over those of the rows that have one, its error, and the mean elasticity."""
        rows = rows[np.isfinite(self.values[rows])]
        if not len(rows):
            return [np.nan, np.nan, np.nan]
        return [self.values[rows].mean(), self.difference.error_of_mean(rows), self.elasticity[rows].mean()]


@dataclass(frozen=True, eq=False)
class Attribute:
    design: SpatialDesign
    name: str
    step: tuple[Any, Any] | None  # without and with, for a dummy or a category

    @classmethod
    def of(cls, design: SpatialDesign, name: str, level: Any) -> "Attribute":
        name = named("attribute", name, design.attributes)
        if design.attributes[name].kind == Kind.DATE:
            raise InputError(f"{name} is a date, which has no shadow price. See price_index() for its effect.")
        steps = cls.steps(design, name)
        if not _levels(design, name):
            return steps[0]
        by_level = {one.step[1]: one for one in steps if one.step}
        chosen = list(by_level) if level is None else matched(pd.Series([level]), list(by_level)).tolist()
        if len(chosen) != 1 or chosen[0] not in by_level:
            base = _levels(design, name)[0]
            raise InputError(
                f"{name} is a category. Say which step from {base!r} to price, with level: {listing(by_level)}."
            )
        return by_level[chosen[0]]

    @classmethod
    def steps(cls, design: SpatialDesign, name: str) -> list["Attribute"]:
        """Each way in which a column can be priced: one for a number, and one for each category but the base."""
        levels = _levels(design, name)
        if not levels:
            return [cls(design, name, (0.0, 1.0) if design.attributes[name].is_dummy else None)]
        return [cls(design, name, (levels[0], level)) for level in levels[1:]]

    @classmethod
    def steps_from_commonest(cls, design: SpatialDesign, name: str) -> list["Attribute"]:
        """The same, but several levels are measured from the commonest unless the formula names a base."""
        commonest = design.attributes[name].typical
        levels = _levels(design, name)
        if (
            len(levels) <= 2
            or commonest not in levels
            or any("Treatment" in one.text for one in design.encoder.formula.factors_of(name))
        ):
            return cls.steps(design, name)
        return [cls(design, name, (commonest, level)) for level in levels if level != commonest]

    @property
    def is_category(self) -> bool:
        return self.step not in (None, (0.0, 1.0))

    @property
    def change(self) -> str:
        """The change that is priced, in words."""
        if self.step is None:
            return "one more unit"
        if not self.is_category:
            return "with rather than without"
        without, level = (f"{one:g}" if isinstance(one, float) else one for one in self.step)
        return f"{level} rather than {without}"

    def _ends(self, frame: pd.DataFrame, jumps: Mapping[int, Array]) -> Ends:
        """The dwellings without and with; or at x and x + 1; or, for a derivative, just below and above x."""
        if self.step is not None:
            return Ends(*(frame.assign(**{self.name: end}) for end in self.step))
        amount = frame[self.name].to_numpy(float)
        known = self.design.attributes[self.name]
        factors = self.design.encoder.formula.factors_of(self.name)
        by_argument = {self.design.encoder.formula.arguments[position].text: ends for position, ends in jumps.items()}
        half = _STEP * np.maximum(np.abs(amount), _NEAR_ZERO * known.sd)
        less, more = (frame.assign(**{self.name: end}) for end in (amount - half, amount + 1))
        is_discrete = np.full(len(frame), known.kind == Kind.WHOLE)
        for factor in factors:
            is_discrete |= factor.jumps | pd.isna(np.asarray(factor.evaluate(less)))
            for start, end in np.sort(by_argument.get(factor.text, np.zeros((0, 2)))):
                low, high = np.sort([factor.evaluate(frame), factor.evaluate(more)], axis=0)
                is_discrete |= (low <= end) & (high >= start)
        ends = np.where(is_discrete, [amount, amount + 1], [amount - half, amount + half])
        if any(factor.text.startswith("bs(") for factor in factors):  # a B-spline ends with the data
            ends = np.clip(ends - (is_discrete & (amount == known.high)), known.low, known.high)
        before, after = (frame.assign(**{self.name: end}) for end in ends)
        return Ends(before, after, np.where(ends[1] > ends[0], ends[1] - ends[0], np.nan))

    def price(self, model: FittedModel, frame: pd.DataFrame, places: Places) -> Priced:
        """The shadow prices of the dwellings in `frame`, one at each of the places."""
        jumps = model.predictor.jumps
        difference = Difference.of(model, frame, places, lambda some, _: self._ends(some, jumps))
        with np.errstate(all="ignore"):
            elasticity = difference.values / difference.before
            if self.step is None:
                amount = frame[self.name].to_numpy(float)
                below = amount - difference.ends.before[self.name].to_numpy()
                elasticity = difference.values * amount / (difference.before + below * difference.values)
        return Priced(difference, elasticity)


def _levels(design: SpatialDesign, name: str) -> list[Any]:
    """The levels of a column that is priced as a category, with the base first."""
    encoder = design.encoder
    column = encoder.schema[name]
    coded = [one.text for one in encoder.formula.factors_of(name) if one.text in encoder.levels and one.codes_a_column]
    if not coded:
        return column.levels if column.kind == Kind.CATEGORY else []
    base = base_level(encoder, coded[0])
    return sorted(column.levels, key=lambda level: level != base)
