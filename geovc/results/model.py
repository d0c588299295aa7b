"""What all models share: options that are checked once and never change."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import pandas as pd

from geovc._messages import InputError, keeping_notes, unknown
from geovc._parallel import serial_libraries
from geovc._record import Record
from geovc._types import Array
from geovc.design.censoring import note_heaps
from geovc.design.formula.formula import Formula
from geovc.design.formula.wording import checked_names
from geovc.design.place.options import PlaceOptions
from geovc.design.place.variables import PlaceVariables, kept_rasters
from geovc.design.precision import log_exposure, sample_weights
from geovc.design.schema.schema import Schema, checked_blanks, checked_ranges
from geovc.design.schema.screening import warn_of_repeats
from geovc.design.spatial import Roles, SpatialDesign, spatial_design
from geovc.families.distributions import family_named
from geovc.geometry.domain import Domain, region_for
from geovc.geometry.given import is_graph
from geovc.geometry.region import Region
from geovc.inference.errors import ErrorModel
from geovc.inference.fitted import FittedModel, warn_of_unidentified
from geovc.inference.predictor import LinearPredictor
from geovc.io.columns import column_of, sources_of
from geovc.io.coordinates import LAYOUT, without_misplaced
from geovc.io.identifiers import id_columns, likely_id
from geovc.io.layers import as_layer, as_table, has_geometry, located


class Model:
    """The base of frozen dataclasses whose fields are a model's options."""

    formula: str
    names: Any
    _takes_penalised_terms = False

    def __post_init__(self) -> None:
        _ = self._formula
        for name, value in self._checked().items():
            object.__setattr__(self, name, value)

    def _checked(self) -> dict[str, Any]:
        """The options that need checking, in their standard spelling."""
        return {}

    @cached_property
    def _formula(self) -> Formula:
        formula = replace(Formula.parse(self.formula), names=checked_names(self.names))
        return formula if self._takes_penalised_terms else formula.unpenalised(type(self).__name__)

    def _reads(self) -> list[Any]:
        """The columns that options name, beyond the formula's."""
        return []

    def _portable(self) -> dict[str, Any]:
        """Options in the form in which they are saved, where that differs."""
        return {}

    @contextmanager
    def _fitting(self, data: Any) -> Iterator[Record]:
        """The record's `table` holds all that the model may read. A saved fit brings its record whole."""
        if isinstance(data, Record):
            with serial_libraries():
                yield data
            return
        with keeping_notes(inherit=True) as notes, serial_libraries():
            table = as_table(data)
            table = located(table) if self._needs_places() or has_geometry(table) else table
            table = self._completed(table)
            names = [name for name in (*self._formula.columns, *self._reads()) if name is not None]
            names = [source for name in names for source in sources_of(table, name)]
            read = list(dict.fromkeys(column_of(table, name).name for name in names))
            warn_of_repeats(table, read)
            shapes = [table.active_geometry_name] if has_geometry(table) else []
            unread = pd.DataFrame(table.drop(columns=read + shapes))
            ids = id_columns(table) or likely_id(unread)
            kept = table[list(dict.fromkeys(read + ids + shapes))].copy()
            yield Record(kept, notes, ids=ids, layout=table.attrs.get(LAYOUT), unread=unread)

    def _completed(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table, with any columns that the model computes for itself."""
        return table

    def _state_of(self, fit: Any, data: bool) -> dict[str, Any]:
        """What is saved besides the options and the rows. By default that is what the searches chose.

        The results go too, so that `load` can tell if a later release works out others.
        """
        if not data:
            raise InputError(f"{type(self).__name__} needs its rows, so it cannot be saved without them. SplineVC can.")
        return {"choices": fit._record.choices | fit._record.methods.saved(), "results": fit._results()}

    def _restored(self, record: Record, state: dict[str, Any]) -> Any:
        record.choices = state["choices"]
        return self.fit(record)

    def _needs_places(self) -> bool:
        return False

    @abstractmethod
    def fit(self, data: Any) -> Any: ...


class SpatialModel(Model):
    domain: Any
    distance_to: Any
    value_at: Any
    count_within: Any
    time: str | None
    valid: Any
    blank: Any
    sample_weight: str | None = None  # these three stay as they are here in a model that lacks the option
    exposure: str | None = None
    family: str = "gaussian"
    _takes_graphs = False

    @property
    def _limits(self) -> tuple[float | None, float | None] | None:
        """Those at which the price is censored."""
        return None

    @property
    def _roles(self) -> Roles:
        return Roles(self.sample_weight, self.exposure, self._of_place)

    @cached_property
    def _of_place(self) -> PlaceOptions:
        return PlaceOptions.of(self.distance_to, self.value_at, self.count_within)

    def _portable(self) -> dict[str, Any]:
        return self._of_place.saved

    def _reads(self) -> list[Any]:
        return [self.sample_weight, self.exposure, self.time]

    def _fitted(self, data: Any, check: Callable[[SpatialDesign], None] | None = None) -> Any:
        """Fit the model. `check` sees the design first, and can refuse it before any time is spent."""
        with self._fitting(data) as record:
            model = self._for_data(record.table)
            design = model._design(record)
            if check:
                check(design)
            if family_named(self.family).explains_a_price:
                note_heaps(design, self._limits)
            fit = model._fit(design, record)
            warn_of_unidentified(design, fit._outcome)
            return fit

    @abstractmethod
    def _fit(self, design: SpatialDesign, record: Record) -> Any: ...

    def _design(self, record: Record) -> SpatialDesign:
        schema = self._schema(record.table)
        extra = self._extra(record.table, schema)
        per_pair = self._per_pair(len(record.table))
        return spatial_design(self._formula, schema, record, self.domain, extra, self._roles, self._per_term, per_pair)

    def _schema(self, table: pd.DataFrame) -> Schema:
        return Schema.infer(self._formula, table, self.time, self.valid, self.blank)

    def _extra(self, table: pd.DataFrame, schema: Schema) -> dict[str, Array]:
        """Further values of each row, by their columns: any sample weights, and the logarithm of any exposure."""
        readers = {self.sample_weight: sample_weights, self.exposure: log_exposure}
        return {name: read(table, name) for name, read in readers.items() if name is not None}

    @property
    def _per_term(self) -> int:
        """How many numbers a local fit spends on each varying term."""
        return 1

    def _per_pair(self, rows: int) -> float:
        """How many numbers a fit holds for each row and each pair of varying columns."""
        return 3 * self._per_term**2

    def _needs_places(self) -> bool:
        return True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self._takes_penalised_terms:
            self._formula.refuse_varying_curves(type(self).__name__)
        if not isinstance(self.sample_weight, str | None):
            raise InputError(
                "sample_weight names a column of the data. Add the weights as a column, and give its name."
            )
        if is_graph(self.domain):
            if not self._takes_graphs:
                raise InputError(f"{type(self).__name__} needs a Domain. Only GWR and MGWR take a Graph of distances.")
        elif not isinstance(self.domain, Domain | None):
            object.__setattr__(self, "domain", Domain(self.domain))
        for name, sources in vars(self._of_place).items():
            object.__setattr__(self, name, sources or None)
        object.__setattr__(self, "time", self._checked_time())
        columns = [*self._formula.uses, *filter(None, [self.time])]
        object.__setattr__(self, "valid", checked_ranges(self.valid, columns))
        object.__setattr__(self, "blank", checked_blanks(self.blank, columns))

    def _checked_time(self) -> str | None:
        """The validated `time` option, spelt as in the formula if that has the column."""
        if self.time is None:
            return None
        if not isinstance(self.time, str):
            raise InputError(f"time names the column that holds the time of sale, unlike {self.time!r}.")
        spelt = {name.lower(): name for name in self._formula.uses}
        return self.time if self.time in self._formula.uses else spelt.get(self.time.lower(), self.time)

    def _fitted_model(self, record: Record, predictor: LinearPredictor, errors: ErrorModel) -> FittedModel:
        return FittedModel(errors.design, predictor, errors.outcome, errors, family_named(self.family), record)

    def _completed(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self._of_place.names:
            return table
        layer = as_layer(table, "data")
        return PlaceVariables(self._region(layer), self._of_place).added_to(layer)

    def _for_data(self, table: pd.DataFrame) -> Any:
        """This model, with only what these rows need of the world's coast and of any raster."""
        model: Any = self
        if isinstance(self.domain, Domain) and (domain := self.domain._around(table)) is not self.domain:
            model = replace(model, domain=domain)
        if self.value_at:
            layer = as_layer(table, "data")
            model = replace(model, value_at=kept_rasters(model._region(layer), self._of_place, layer))
        return model

    def _region(self, layer: gpd.GeoDataFrame) -> Region:
        with keeping_notes(quietly=True):
            shapes = without_misplaced(layer.geometry, "data")
            return region_for(None if is_graph(self.domain) else self.domain, shapes)[0]


def named_term(term: str, varying: Sequence[str]) -> str:
    """The varying term that the user means, whatever its spacing or case."""
    squeezed = {name.replace(" ", "").lower(): name for name in varying}
    found = term if term in varying else squeezed.get(str(term).replace(" ", "").lower())
    if found is None:
        raise unknown("varying term", term, varying)
    return found


def by_term(option: Any, varying: Sequence[str]) -> dict[str, Any]:
    """An option that is one value for all terms, or a dict for some."""
    if isinstance(option, Mapping):
        return {named_term(term, varying): value for term, value in option.items()}
    return dict.fromkeys(varying, option)


def each(option: Any, check: Callable[[Any], Any]) -> Any:
    """Validate an option that is one value for all terms, or a dict for some."""
    return (
        {term: check(value) for term, value in option.items()}
        if isinstance(option, Mapping | pd.Series)
        else check(option)
    )
