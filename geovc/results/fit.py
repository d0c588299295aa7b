"""What every result offers."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import InputError, choice, whole
from geovc._parallel import serial_libraries
from geovc._record import Record
from geovc._types import Array, PathLike
from geovc.design.formula.wording import bases_of, scale_of, worded
from geovc.design.tabular import Design
from geovc.inference.curves import CurvesByCategory, FittedCurve, named_curve, unpenalised_curves
from geovc.inference.estimates import Outcome
from geovc.inference.hypotheses import Constancy, Test
from geovc.inference.summary import Summary
from geovc.inference.tables import constants_table, with_ids
from geovc.io.vector import write_csv, write_layer
from geovc.report.contents import Contents, Drawings
from geovc.report.page import fragment, summary_blocks
from geovc.report.regression_table import Estimates
from geovc.results.folder import write_report, write_tables
from geovc.results.model import Model, named_term
from geovc.results.saving import save

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Saveable:
    """What every result offers on top of its summary and pictures."""

    _model: Model
    _record: Record

    def summary(self) -> str:
        """The fit in words and tables.

        Returns
        -------
        str
            Text to print, ending with any warnings.
        """
        return self._summary().text()

    def report(self, path: PathLike) -> None:
        """Write one HTML page, which needs no network, with the summary, the warnings and the pictures.

        Parameters
        ----------
        path
            The file to write, ending in .html.
        """
        write_report(self._contents, path)

    def to_folder(self, path: PathLike) -> None:
        """Write the tables, the charts, the report and the saved fit, as ``geovc spillover`` does.

        Parameters
        ----------
        path
            The folder to write into.
        """
        write_tables(path, self._files(), self._contents(), self.summary(), self.save)

    def save(self, path: PathLike, data: bool = True) -> None:
        """Write the fit, for `geovc.load`.

        Parameters
        ----------
        path
            The file to write, by custom ending in .geovc.
        data
            False leaves the rows out of the file, which only a spline allows. Such a fit still predicts, appraises and
            draws rasters.

        Examples
        --------
        >>> import geovc, tempfile
        >>> town = geovc.datasets.lagoon_town(400)
        >>> fit = geovc.SplineVC("log(price) ~ log(area) | age").fit(town.sales)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/town.geovc", data=False)
        ...     geovc.load(f"{folder}/town.geovc").predict(town.sales).shape
        (400, 1)
        """
        data = choice("data", data, (True, False))
        record = self._record if data else Record(None, [], layout=self._record.layout)
        with serial_libraries():
            save(self._model, record, self._state(data), path)

    def _state(self, data: bool) -> dict[str, Any]:
        return self._model._state_of(self, data)

    def _changes_since(self, saved: Mapping[str, Array]) -> dict[str, float]:
        """How far each kind of result lies from the saved one, where that is more than rounding."""
        results = self._results() if saved else {}
        changes = {name: np.nanmax(np.abs(results[name] - values), initial=0) for name, values in saved.items()}
        sizes = {name: np.nanmax(np.abs(values), initial=0) for name, values in saved.items()}
        sizes |= {name: np.nanstd(values) for name, values in saved.items() if name == "fitted values"}
        return {name: float(change) for name, change in changes.items() if change > 1e-4 * sizes[name]}

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """This and the next three are what the maketables package reads."""
        table = self._estimates.table.rename(columns={"estimate": "b"}).rename_axis("Coefficient")
        return table.assign(t=table["b"] / table["se"])

    def __maketables_stat__(self, key: str) -> float | None:
        return self._estimates.statistics.get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return self._estimates.response

    @property
    def __maketables_var_labels__(self) -> Mapping[str, str]:
        return self._estimates.labels

    @cached_property
    def _estimates(self) -> Estimates:
        first, *others = self._tabulated().values()
        if others:
            raise InputError("These are fits at several quantiles. Give each of them, as in list(fits.values()).")
        return first

    def _clustered_table(self, by: Any, distance: Any) -> pd.DataFrame:
        raise InputError(f"{type(self._model).__name__} has no clustered errors. The spline and the studies do.")

    @abstractmethod
    def _tabulated(self) -> dict[str, Estimates]:
        """Its columns in a table of regressions, by what each adds to the heading."""

    def _repr_html_(self) -> str:
        return fragment(self._summary())

    def _contents(self) -> Contents:
        summary = self._summary()
        contents = Contents(summary.title)
        contents.add("", *summary_blocks(summary))
        charts = contents.drawn("charts", self._curve_charts() | self._charts())
        contents.add("Pictures", *contents.drawn("maps", self._maps()), *charts)
        return contents

    def _files(self) -> dict[str, Callable[[Path], None]]:
        """By its name in the folder, what writes each table."""
        tables = {"constants": self.constants} | self._further_tables()
        files = {f"{name}.csv": partial(write_csv, table.reset_index()) for name, table in tables.items()}
        suffix = "gpkg" if isinstance(self.coefficients(), gpd.GeoDataFrame) else "csv"
        return {**files, f"coefficients.{suffix}": self.to_file}

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def _maps(self) -> Drawings:
        return {}

    def _charts(self) -> Drawings:
        return {}

    def _curve_charts(self) -> Drawings:
        return {}

    @property
    @abstractmethod
    def constants(self) -> pd.DataFrame: ...

    @abstractmethod
    def coefficients(self, at: Any = None) -> pd.DataFrame: ...

    @abstractmethod
    def to_file(self, path: PathLike) -> None: ...

    @abstractmethod
    def _summary(self) -> Summary: ...

    @abstractmethod
    def _results(self) -> dict[str, Array]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Saveable):
    """A fitted model. It never changes: every table that it gives is a new one."""

    _model: Model
    _design: Design
    _outcome: Outcome
    _record: Record

    _resident = True
    _centred = False  # whether the intercept's test is of the response at average regressors

    def __repr__(self) -> str:
        return f"<{type(self._model).__name__} fit of {self._model.formula!r} to {len(self._design.y):,} rows>"

    @property
    def constants(self) -> pd.DataFrame:
        """The constant terms: `estimate`, `se` and `p`."""
        outcome = self._outcome
        return constants_table(outcome.names, outcome.constants, outcome.covariance, outcome.df_resid)

    @property
    def fitted(self) -> pd.Series:
        """The model's value of the formula's left side, with the input's index, and NaN in rows that were left out."""
        return self._series(self._outcome.fitted, "fitted")

    @property
    def residuals(self) -> pd.Series:
        """The left side less `fitted`, with the input's index, and NaN in rows that were left out."""
        return self._series(self._design.y - self._outcome.fitted, "residual")

    @property
    def r2(self) -> float:
        """The share of the response's variance that the fitted values explain."""
        return float(1 - np.mean((self._design.y - self._outcome.fitted) ** 2) / np.var(self._design.y))

    @property
    def edf(self) -> float:
        """The effective number of parameters: the trace of the hat matrix."""
        return float(self._outcome.edf)

    @property
    def aicc(self) -> float:
        """The corrected Akaike criterion, on GWR4's scale."""
        return float(self._outcome.aicc)

    def coefficients(self, at: Any = None) -> pd.DataFrame:
        """The varying terms, of which this fit has none. See `constants`.

        Parameters
        ----------
        at
            Ignored.

        Returns
        -------
        DataFrame
            The input's index and any geometry.
        """
        return self._design.table({})

    def curve(self, term: str, at: Any = None) -> pd.DataFrame:
        """A smooth term's `estimate` and `se`, on the scale of the formula's left side.

        A curve averages zero over the data. If its argument also stands in the formula as a plain
        term, it holds only the bend, and that term's coefficient is the average slope.

        Parameters
        ----------
        term
            As in the formula, such as ``"s(age)"``; ``"age"`` will do.
        at
            Values of the argument (so logarithms, for ``s(log(area))``), or pairs of them for a
            surface; or a table with the columns that the term reads. By default, an even grid.

        Returns
        -------
        DataFrame
            `estimate` and `se` at each value and, for ``s(x, by=kind)``, each category.
        """
        return named_curve(term, self._curves(), self._design).table(at)

    def plot_curve(self, term: str, ax: "Axes | None" = None) -> "Axes":
        """Draw a curve with its 95% band and where the data lie, or a surface in colours.

        Parameters
        ----------
        term
            As in the formula, such as ``"s(age)"``; ``"age"`` will do.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        return named_curve(term, self._curves(), self._design).plot(ax)

    def test_constancy(self, term: str | None = None, *, draws: int = 199, seed: int = 0) -> Any:
        """Test that a term does not vary.

        Parameters
        ----------
        term
            A varying term. By default, each in turn.
        draws
            How many bootstrap samples a kernel model makes.
        seed
            Fixes the random draws.

        Returns
        -------
        Test or Constancy
            For one term, its `statistic` and `p`. For all, a `table` and the `formula` that it suggests.
        """
        varying = self._outcome.terms
        draws = whole("draws", draws, 19)
        curves = [smooth.name for smooth in self._design.encoder.formula.smooths if smooth.varies]
        is_all = term is None or not varying
        terms = [*self._design.varying, *curves] if is_all else [named_term(str(term), [*varying, *curves])]
        if not terms:
            raise InputError("No term of the formula varies, so there is none to test. For a curve, name 'curve'.")
        with serial_libraries():
            for name in (name for name in terms if (name, draws, seed) not in self._tests):
                self._tests[name, draws, seed] = self._test_constancy([*varying, *curves].index(name), draws, seed)
        tests = {name: self._tests[name, draws, seed] for name in terms}
        return Constancy.of(self._design.encoder, tests, self._centred) if term is None else tests[terms[0]]

    def to_file(self, path: PathLike) -> None:
        """Write each row's ids, coefficients, fitted value and residual.

        Parameters
        ----------
        path
            Its suffix picks the format: .gpkg, .shp, .geojson or .csv.
        """
        write_layer(self._export(), path)

    @cached_property
    def _tests(self) -> dict[tuple[str, int, int], Test]:
        """The tests of constancy made so far, by term, draws and seed."""
        return {}

    def _curves(self) -> Mapping[str, FittedCurve | CurvesByCategory]:
        return unpenalised_curves(self._design, self._outcome)

    def _curve_charts(self) -> Drawings:
        return {smooth.name: partial(self.plot_curve, smooth.name) for smooth in self._design.encoder.formula.smooths}

    def _results(self) -> dict[str, Array]:
        outcome = self._outcome
        order = np.argsort(self._design.rows) if len(outcome.estimates.values) == len(outcome.fitted) else slice(None)
        return {
            "fitted values": self._design.spread(outcome.fitted),
            "coefficients": outcome.estimates.shown[order],
            "standard errors": outcome.estimates.errors[order],
            "constants": outcome.constants,
            "standard errors of the constants": np.sqrt(outcome.covariance.diagonal()),
        }

    def _summary(self) -> Summary:
        design = self._design
        outcome = self._outcome
        used = f"{len(design.y):,}" + (f" of {len(design.index):,}" if len(design.y) < len(design.index) else "")
        quality = {"R²": f"{self.r2:.4f}", "AICc": f"{self.aicc:,.2f}", "Effective parameters": f"{self.edf:,.1f}"} | (
            {"Error s.d.": f"{np.sqrt(outcome.variance):.4g}"} if outcome.variance else {}
        )
        title = f"{type(self._model).__name__}: {self._model.formula}"
        tables = {"Varying terms": self._spread_of_terms(), "Constant terms": self.constants}
        return Summary(
            title,
            {"Rows": used} | outcome.details | quality,
            tables,
            [*outcome.remarks, *self._record.notes, *self._record.faults],
        )

    def _tabulated(self) -> dict[str, Estimates]:
        encoder = self._design.encoder
        table = pd.concat([*self._leading_estimates(), self.constants.drop(encoder.basis_columns, errors="ignore")])
        labels = {term: worded(encoder, term) for term in table.index}
        varying, controls = (
            [worded(encoder, term) for term in terms] for terms in (self._outcome.terms, encoder.formula.penalised)
        )
        rows = len(self._design.y) if self._design.has_rows else np.nan
        statistics = {"N": rows, "r2": self.r2, "aicc": self.aicc, "edf": self.edf}
        bases = {term: bases_of(encoder, term) for term in table.index}
        name = type(self._model).__name__
        errors = vars(self._model).get("errors") or "classical"
        return {"": Estimates(name, scale_of(encoder), table, labels, varying, controls, statistics, bases, errors)}

    def _leading_estimates(self) -> list[pd.DataFrame]:
        """Tables of `estimate`, `se` and `p` that go above the constant terms in a table of regressions."""
        return []

    def _export(self) -> pd.DataFrame:
        table = self.coefficients()
        for series in self._diagnostics():
            name = f"{series.name}_" if series.name in table else series.name
            table.insert(table.shape[1] - ("geometry" in table), name, series.to_numpy())
        return with_ids(table, self._record)

    def _diagnostics(self) -> list[pd.Series]:
        return [self.fitted, self.residuals]

    def _term(self, term: str) -> str:
        return named_term(term, self._outcome.terms)

    def _test_constancy(self, place: int, draws: int, seed: int) -> Test:
        """The test of a varying term, by its position among them and then among the curves that vary."""
        raise InputError(f"{type(self._model).__name__} has no test of constancy. Look at the band in plot instead.")

    def _spread_of_terms(self) -> pd.DataFrame:
        estimates = self._outcome.estimates
        if not self._outcome.terms:
            return pd.DataFrame()
        columns = pd.DataFrame(self._outcome.columns(estimates.shown, estimates.errors))
        terms = list(self._outcome.terms)
        table = (
            columns[terms].quantile([0, 0.25, 0.5, 0.75, 1]).T.set_axis(["min", "25%", "median", "75%", "max"], axis=1)
        )
        table["significant"] = [f"{(columns[f'{term}_p'] < 0.05).mean():.0%}" for term in terms]
        return table

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(self._design.spread(values), self._design.index, name=name)
