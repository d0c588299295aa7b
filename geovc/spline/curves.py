"""A fitted curve or surface, as a table and as a picture."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geovc._messages import InputError, listing, unknown
from geovc._types import Array
from geovc.design.clock import dates, days
from geovc.design.expressions import Expression, function_name
from geovc.design.smooths import argument_values
from geovc.design.spatial import SpatialDesign
from geovc.io.columns import column_of, numeric
from geovc.spline.posterior import Posterior
from geovc.spline.terms.curve import Curve, Interaction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = {1: 200, 2: 50}  # along each argument of the default grid
_NEAR = 0.06  # a surface is drawn within this share of its sides from the data


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """`places` are those of its arguments among the formula's."""

    name: str
    places: tuple[int, ...]
    design: SpatialDesign
    posterior: Posterior

    @classmethod
    def named(cls, name: str, design: SpatialDesign, posterior: Posterior) -> "FittedCurve":
        terms = {term.name: term.places for term in posterior.terms if isinstance(term, Curve | Interaction)}
        if not terms:
            raise InputError("The formula has no curve. Add one right of '|', such as s(age).")
        spellings = {smooth.text: smooth.name for smooth in design.encoder.formula.smooths} | {n: n for n in terms}
        squeezed = {_squeezed(text): known for text, known in spellings.items()}
        found = squeezed.get(_squeezed(name)) or squeezed.get(_squeezed(f"s({name})"))
        if found is None:
            raise unknown("curve", name, terms)
        return cls(found, terms[found], design, posterior)

    def table(self, at: Any) -> pd.DataFrame:
        values = self._grid() if at is None else self._read(at)
        self.design.encoder.penalised.warn_of_range(values, self.places)
        labels = [self._labels(argument, own) for argument, own in zip(self._arguments, values.T, strict=True)]
        index = labels[0] if len(labels) == 1 else pd.MultiIndex.from_arrays(labels)
        return pd.DataFrame(dict(zip(("estimate", "se"), self._at(values), strict=True)), index)

    def plot(self, ax: "Axes | None") -> "Axes":
        from geovc.plot.charts import curve_chart, heat_chart

        grid = self._grid()
        values, errors = self._at(grid)
        has_rows = self.design.has_rows
        seen = self.design.regressors.arguments[:, list(self.places)] if has_rows else grid
        response = self.design.encoder.formula.response.text
        if len(self.places) == 2:
            sides = np.ptp(seen, axis=0)
            far = KDTree(np.unique(seen, axis=0) / sides).query(grid / sides)[0] > _NEAR
            axes = [self._labels(one, np.unique(own)) for one, own in zip(self._arguments, grid.T, strict=True)]
            shown = np.where(far, np.nan, values).reshape(_POINTS[2], -1).T
            return heat_chart(axes[0], axes[1], shown, axes[0].name, axes[1].name, f"Effect on {response}", ax)
        (argument,) = self._arguments
        up = f"{'Effect on' if self._terms[0].null_space.any() else 'Bend in'} {response}"
        rug = np.unique(np.quantile(seen, np.linspace(0, 1, 201), method="nearest")) if has_rows else grid[:0, 0]
        if _is_logged_column(argument):
            return curve_chart(np.exp(grid[:, 0]), values, errors, np.exp(rug), argument.columns[0], up, ax, log=True)
        across, rug = (self._labels(argument, own) for own in (grid[:, 0], rug))
        return curve_chart(across, values, errors, rug, argument.text, up, ax)

    @property
    def _arguments(self) -> list[Expression]:
        return [self.design.encoder.formula.arguments[place] for place in self.places]

    @property
    def _terms(self) -> list[Curve | Interaction]:
        terms = (term for term in self.posterior.terms if isinstance(term, Curve | Interaction))
        return [term for term in terms if set(term.places) <= set(self.places)]

    def _at(self, values: Array) -> tuple[Array, Array]:
        arguments = np.zeros((len(values), max(self.places) + 1))
        arguments[:, list(self.places)] = values
        columns = np.hstack([term.at(arguments) for term in self._terms])
        own = np.r_[tuple(self.posterior.terms.slice_of(term) for term in self._terms)]
        variance = np.sum(columns @ self.posterior.with_dense(own)[own] * columns, axis=1)
        return columns @ self.posterior.coefficients[own], np.sqrt(np.maximum(variance, 0))

    def _grid(self) -> Array:
        ranges = self.design.encoder.penalised.ranges[list(self.places)]
        axes = [np.linspace(low, high, _POINTS[len(ranges)]) for low, high in ranges]
        return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])

    def _read(self, at: Any) -> Array:
        if isinstance(at, Mapping | pd.DataFrame):
            table = at if isinstance(at, pd.DataFrame) else pd.DataFrame({key: pd.Series(at[key]) for key in at})
            names = [name for argument in self._arguments for name in argument.columns]
            frame = pd.DataFrame({name: self._typed(table.reset_index(drop=True), name) for name in names})
            return np.column_stack([argument_values(argument, frame) for argument in self._arguments])
        names = [argument.text for argument in self._arguments]
        try:
            given = np.asarray(pd.Series(at) if isinstance(at, np.ndarray) and at.ndim == 1 else at, object)
            table = pd.DataFrame(given.reshape(-1, len(names)), columns=names).infer_objects()
        except ValueError:
            raise InputError(f"{self.name} needs values of {listing(names)}, one of each to a row.") from None
        columns = [self._typed(table, name) for name in names]
        return np.column_stack([column if column.dtype == float else days(column) for column in columns])

    def _typed(self, table: pd.DataFrame, name: str) -> pd.Series:
        calendar = self.design.encoder.penalised.calendars.get(name)
        return calendar.read(column_of(table, name)) if calendar else numeric(table, name)

    def _labels(self, argument: Expression, values: Array) -> pd.Index:
        is_date = argument.text in self.design.encoder.penalised.calendars
        return pd.Index(dates(values) if is_date else values, name=argument.text)


def _squeezed(text: str) -> str:
    return str(text).replace(" ", "").replace("`", "").lower()


def _is_logged_column(argument: Expression) -> bool:
    tree = argument.tree
    return isinstance(tree, ast.Call) and function_name(tree) == "log" and isinstance(tree.args[0], ast.Name)
