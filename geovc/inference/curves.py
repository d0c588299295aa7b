"""A fitted curve or surface, as a table and as a picture."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from geovc._messages import InputError, keeping_notes, listing, unknown
from geovc._types import Array
from geovc.design.formula.expressions import Expression
from geovc.design.formula.smooths import argument_values
from geovc.design.formula.wording import (
    axis_label,
    is_capped_column,
    is_logged_column,
    plain_scale,
    response_words,
    scale_of,
    worded,
    words,
)
from geovc.design.tabular import Design
from geovc.inference.estimates import Outcome
from geovc.io.columns import numeric
from geovc.io.dates import dates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Curve = TypeVar("Curve")

_POINTS = {1: 200, 2: 50}  # along each argument of the default grid
_NEAR = 0.06  # a surface is drawn within this share of its sides from the data


@dataclass(frozen=True, eq=False)
class FittedCurve:
    name: str
    places: tuple[int, ...]  # of its arguments among the formula's
    design: Design
    basis: Callable[[Array], Array]  # of all the formula's arguments
    coefficients: Array
    covariance: Array
    is_bend: bool  # whether its line is left to a plain term

    def with_slope(self, slopes: pd.DataFrame) -> "FittedCurve":
        """With the line of each argument that is a plain term put back, from the `estimate` and `se` by term."""
        whole = self
        for place, argument in zip(self.places, self._arguments, strict=True):
            if (self.is_bend or len(self.places) > 1) and argument.text in slopes.index:
                whole = whole._plus_line(place, *slopes.loc[argument.text, ["estimate", "se"]])
        return whole

    def _plus_line(self, place: int, slope: float, error: float) -> "FittedCurve":
        """Its error counts as independent, since bends and categories' slopes average zero over the data."""
        design = self.design
        middle = np.median(design.regressors.arguments[:, place] if design.has_rows else design.encoder.ranges[place])
        return replace(
            self,
            basis=lambda arguments: np.column_stack([self.basis(arguments), arguments[:, place] - middle]),
            coefficients=np.r_[self.coefficients, slope],
            covariance=block_diag(self.covariance, error**2),
            is_bend=False,
        )

    def table(self, at: Any) -> pd.DataFrame:
        values = self._grid() if at is None else self._read(at)
        self.design.encoder.warn_of_range(values, self.places)
        labels = [self._labels(argument, column) for argument, column in zip(self._arguments, values.T, strict=True)]
        index = labels[0] if len(labels) == 1 else pd.MultiIndex.from_arrays(labels)
        return pd.DataFrame(dict(zip(("estimate", "se"), self._at(values), strict=True)), index)

    def plot(self, ax: "Axes | None") -> "Axes":
        from geovc.plot.charts import curve_chart

        if len(self.places) == 2:
            return self._plot_surface(ax)
        grid = self._grid()
        values, errors = self._at(grid)
        (argument,) = self._arguments
        up = f"{'Bend in' if self.is_bend else 'Effect on'} {scale_of(self.design.encoder)}"
        rug = grid[:0, 0]
        if self.design.has_rows:
            seen = self.design.regressors.arguments[:, self.places[0]]
            rug = np.unique(np.quantile(seen, np.linspace(0, 1, 201), method="nearest"))
        across, rug = (self._along_axis(argument, column) for column in (grid[:, 0], rug))
        return curve_chart(across, values, errors, rug, self._axis(argument), up, ax, log=is_logged_column(argument))

    def _plot_surface(self, ax: "Axes | None") -> "Axes":
        """Only the part near the data is coloured. An argument with a few values gets a band for each."""
        from geovc.plot.charts import heat_chart, with_log_axis

        grid = self._grid()
        seen = self.design.regressors.arguments[:, list(self.places)] if self.design.has_rows else grid
        seen = pd.DataFrame(seen).drop_duplicates().to_numpy()
        steps = [min(np.unique(own), np.unique(even), key=len) for own, even in zip(seen.T, grid.T, strict=True)]
        grid = np.column_stack([axis.ravel() for axis in np.meshgrid(*steps)])
        sides = np.ptp(seen, axis=0)
        is_far = KDTree(seen / sides).query(grid / sides)[0] > _NEAR
        shown = np.where(is_far, np.nan, self._at(grid)[0]).reshape(len(steps[1]), -1)
        x, y = map(self._along_axis, self._arguments, steps)
        xlabel, ylabel = map(self._axis, self._arguments)
        ax = heat_chart(x, y, shown, xlabel, ylabel, f"Effect on {plain_scale(self.design.encoder)}", ax)
        for side, argument in zip("xy", self._arguments, strict=True):
            if is_logged_column(argument):
                with_log_axis(ax, side)
        return ax

    @property
    def _arguments(self) -> list[Expression]:
        return [self.design.encoder.formula.arguments[position] for position in self.places]

    def _axis(self, argument: Expression) -> str:
        """The label of an argument's axis, which is in its column's own units if it can be."""
        encoder = self.design.encoder
        if argument.is_column or is_logged_column(argument) or is_capped_column(argument):
            return axis_label(encoder, argument.columns[0])
        return worded(encoder, argument.text)

    def _along_axis(self, argument: Expression, values: Array) -> Any:
        return np.exp(values) if is_logged_column(argument) else self._labels(argument, values)

    def _at(self, values: Array) -> tuple[Array, Array]:
        arguments = np.zeros((len(values), max(self.places) + 1))
        arguments[:, list(self.places)] = values
        columns = self.basis(arguments)
        variance = np.sum(columns @ self.covariance * columns, axis=1)
        return columns @ self.coefficients, np.sqrt(np.maximum(variance, 0))

    def _grid(self) -> Array:
        ranges = self.design.encoder.ranges[list(self.places)]
        smooth = next((one for one in self.design.encoder.formula.smooths if one.name == self.name), None)
        if smooth and smooth.cycle:  # one turn will do
            period = smooth.period(smooth.arguments[0].text in self.design.encoder.schema.calendars)
            ranges[:, 1] = ranges[:, 0] + period
        axes = [np.linspace(low, high, _POINTS[len(ranges)]) for low, high in ranges]
        return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])

    def _read(self, at: Any) -> Array:
        """Parse a table or an array as values of the curve's arguments."""
        if isinstance(at, Mapping | pd.DataFrame):
            table = at if isinstance(at, pd.DataFrame) else pd.DataFrame({key: pd.Series(at[key]) for key in at})
            names = [name for argument in self._arguments for name in argument.columns]
            frame = self.design.encoder.schema.read(table, names)
            return np.column_stack([argument_values(argument, frame) for argument in self._arguments])
        names = [argument.text for argument in self._arguments]
        try:
            given = np.asarray(pd.Series(at) if isinstance(at, np.ndarray) and at.ndim == 1 else at, object)
            table = pd.DataFrame(given.reshape(-1, len(names)), columns=names).infer_objects()
        except ValueError:
            raise InputError(f"{self.name} needs values of {listing(names)}, one of each to a row.") from None
        schema = self.design.encoder.schema
        return np.column_stack(
            [
                schema[one.text].times(table[one.text]) if one.is_column else numeric(table, one.text)
                for one in self._arguments
            ]
        )

    def _labels(self, argument: Expression, values: Array) -> pd.Index:
        is_date = argument.text in self.design.encoder.schema.calendars
        return pd.Index(dates(values) if is_date else values, name=argument.text)


@dataclass(frozen=True, eq=False)
class CurvesByCategory:
    column: str
    curves: Mapping[Any, FittedCurve]

    def with_slope(self, slopes: pd.DataFrame) -> "CurvesByCategory":
        return replace(self, curves={level: curve.with_slope(slopes) for level, curve in self.curves.items()})

    def table(self, at: Any) -> pd.DataFrame:
        with keeping_notes():  # each category would repeat a warning
            return pd.concat({level: curve.table(at) for level, curve in self.curves.items()}, names=[self.column])

    def plot(self, ax: "Axes | None") -> "Axes":
        """Each category's curve, over the range of its own rows."""
        from geovc.plot.charts import curves_chart, with_log_axis

        lines = {}
        for level, curve in self.curves.items():
            table = curve.table(None)
            if curve.design.has_rows:
                seen = curve.design.regressors.arguments[
                    (curve.design.frame[self.column] == level).to_numpy(), curve.places[0]
                ]
                low, high = np.quantile(seen, [0.005, 0.995])
                table = curve.table(curve._labels(curve._arguments[0], np.linspace(low, high, 100)))
            (argument,) = curve._arguments
            if is_logged_column(argument):
                table = table.set_axis(np.exp(table.index))
            lines[f"{level:g}" if isinstance(level, float) else str(level)] = table.rename_axis(curve._axis(argument))
        effect = f"{'Bend in' if curve.is_bend else 'Effect on'} {scale_of(curve.design.encoder)}"
        ax = curves_chart(lines, words(curve.design.encoder, self.column), effect, ax)
        return with_log_axis(ax) if is_logged_column(argument) else ax


def plot_for_readers(
    curve: FittedCurve | CurvesByCategory, slopes: pd.DataFrame, is_price: bool, ax: "Axes | None"
) -> "Axes":
    """A curve's whole effect, and not only its bend. That on a logged price is marked in percent."""
    from geovc.plot.charts import mark_colours_in_percent, mark_percentages

    whole = curve.with_slope(slopes)
    one = next(iter(whole.curves.values())) if isinstance(whole, CurvesByCategory) else whole
    encoder = one.design.encoder
    ax = whole.plot(ax)
    if is_price and is_logged_column(encoder.formula.response) and not one.is_bend:
        label = f"Effect on {response_words(encoder)}"
        if len(one.places) == 1:
            mark_percentages(ax, label)
        else:
            mark_colours_in_percent(ax, label)
    return ax


def named_curve(name: str, curves: Mapping[str, Curve], design: Design) -> Curve:
    """The curve that the user means, whatever its spacing or case."""
    if not curves:
        raise InputError("The formula has no curve. Add one right of '|', such as s(age).")
    spellings = {smooth.text: smooth.name for smooth in design.encoder.formula.smooths}
    squeezed = {_squeezed(text): known for text, known in (spellings | {key: key for key in curves}).items()}
    found = squeezed.get(_squeezed(name)) or squeezed.get(_squeezed(f"s({name})"))
    if found is None:
        raise unknown("curve", name, curves)
    return curves[found]


def unpenalised_curves(design: Design, outcome: Outcome) -> dict[str, FittedCurve]:
    """The curves whose columns are among the constant terms."""
    curves = {}
    for curve in design.encoder.curves:
        columns = [list(outcome.names).index(name) for name in curve.names]
        curves[curve.name] = FittedCurve(
            name=curve.name,
            places=(curve.place,),
            design=design,
            basis=curve.columns,
            coefficients=outcome.constants[columns],
            covariance=outcome.covariance[np.ix_(columns, columns)],
            is_bend=curve.is_bend,
        )
    return curves


def _squeezed(text: str) -> str:
    return str(text).replace(" ", "").replace("`", "").lower()
