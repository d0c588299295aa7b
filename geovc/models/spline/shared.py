"""A spline that was saved without its data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import pandas as pd

from geovc._messages import InputError
from geovc.design.encoding import Encoder
from geovc.design.schema.column import Column
from geovc.design.time.sale import TimeOfSale, time_column
from geovc.geometry.neighbours import Sites
from geovc.geometry.region import Region
from geovc.geometry.terrain import Places
from geovc.inference.summary import Summary
from geovc.maps.canvas import Canvas
from geovc.models.spline.joint_fit import JointFit

_OF_ROWS = {
    "y",
    "x",
    "z",
    "frame",
    "regressors",
    "rows",
    "site",
    "index",
    "geometry",
    "table",
    "spread",
    "linear_columns",
}


def _refuse() -> NoReturn:
    raise InputError(
        "This fit was saved without its data, so it has nothing for the sales themselves, and cannot test constancy. "
        "It predicts, appraises, and gives maps, rasters, curves, coefficients at places, and shadow prices at points "
        "or for a reference dwelling. For the rest, use a fit that was saved with its data."
    )


@dataclass(frozen=True, eq=False)
class SharedDesign:
    """What is left of a design. `sites` are the middles of the squares that held data."""

    encoder: Encoder
    region: Region
    sites: Sites
    response_sd: float
    _usual_weight: tuple[float, float]
    _time: dict[str, Any] | None

    has_rows = False

    @property
    def varying(self) -> tuple[str, ...]:
        return self.encoder.varying

    @property
    def constant(self) -> tuple[str, ...]:
        return self.encoder.constant

    @property
    def attributes(self) -> dict[str, Column]:
        return self.encoder.attributes

    @property
    def row_places(self) -> Places:
        """The squares stand in for the rows, wherever a mean over the market is wanted."""
        return self.sites.places

    @cached_property
    def time(self) -> TimeOfSale | None:
        if self._time:
            return TimeOfSale.from_parts(self.encoder, self._time)
        name = time_column(self.encoder)
        return None if name is None else self.time_in(name)

    def time_in(self, name: str) -> TimeOfSale:
        return TimeOfSale.of_curve(self.encoder, name)

    def usual_weight(self, name: str | None) -> tuple[float, float]:
        return self._usual_weight

    def __getattr__(self, name: str) -> NoReturn:
        if name in _OF_ROWS:
            _refuse()
        raise AttributeError(name)


@dataclass(frozen=True, eq=False)
class _SharedCanvas(Canvas):
    saved: dict[str, Any]

    polygons = None
    has_polygons = False

    @cached_property
    def outline(self) -> Any:
        return self.design.region.land or self.saved["outline"].iloc[0]

    @cached_property
    def bounds(self) -> Any:
        return self.saved["canvas"]["bounds"]

    @cached_property
    def usual_reach(self) -> float:
        return self.saved["canvas"]["usual_reach"]

    @cached_property
    def default_resolution(self) -> float:
        return self.saved["canvas"]["default_resolution"]


@dataclass(frozen=True, eq=False, repr=False)
class SharedFit(JointFit):
    """A spline from ``save(path, data=False)``. Whatever needs the sales themselves raises an `InputError`."""

    _saved: dict[str, Any]

    def __repr__(self) -> str:
        return f"<SplineVC fit of {self._model.formula!r}, without its data>"

    @property
    def r2(self) -> float:
        """The share of the response's variance that the fit explained."""
        return self._saved["shared"]["r2"]

    @cached_property
    def _canvas(self) -> Canvas:
        return _SharedCanvas(self._design, self._saved["shared"])

    def _summary(self) -> Summary:
        shared = self._saved["shared"]
        tables: dict[str, pd.DataFrame] = {name: table.copy() for name, table in shared["tables"].items()}
        notes = [*self._outcome.remarks, "This fit was saved without its data."]
        return Summary(f"SplineVC: {self._model.formula}", dict(shared["facts"]), tables, notes)

    def _state(self, data: bool) -> dict[str, Any]:
        return self._saved

    def _test_constancy(self, place: int, draws: int, seed: int) -> NoReturn:
        _refuse()

    def _test_curve(self, name: str) -> NoReturn:
        _refuse()

    @cached_property
    def _standardised_residuals(self) -> NoReturn:
        _refuse()

    def _predictor_at_rows(self) -> NoReturn:
        _refuse()
