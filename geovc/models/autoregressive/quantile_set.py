"""The quantile spatial autoregression at several quantiles."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, listing, unknown
from geovc._record import Record
from geovc._types import Array, PathLike
from geovc.inference.hypotheses import Test
from geovc.inference.summary import Summary, p_text
from geovc.io.vector import write_layer
from geovc.models.autoregressive.quantile_fit import QuantileFit
from geovc.report.contents import Drawings
from geovc.report.regression_table import Estimates
from geovc.results.fit import Saveable
from geovc.results.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class QuantileFits(Saveable, Mapping[float, QuantileFit]):
    """A fit for each quantile: ``fits[0.5]`` is one of them. Tables gain the quantile as their first level."""

    _model: Model
    _record: Record
    _fits: Mapping[float, QuantileFit]

    def __getitem__(self, quantile: float) -> QuantileFit:
        for level, fit in self._fits.items():
            if np.isclose(level, quantile):
                return fit
        raise KeyError(f"There is no fit at quantile {quantile}. The quantiles are {listing(self._fits, 20)}.")

    def __iter__(self) -> Iterator[float]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<QuantileSAR fits at {listing(self._fits, 20)}>"

    @property
    def rho(self) -> pd.Series:
        """By quantile, the coefficient of the neighbours' response."""
        return pd.Series({level: fit.rho for level, fit in self.items()}, name="rho").rename_axis("quantile")

    @property
    def constants(self) -> pd.DataFrame:
        """The constant terms at every quantile: `estimate`, `se` and `p`."""
        return self._stacked(lambda fit: fit.constants)

    def coefficients(self, at: Any = None) -> pd.DataFrame:
        """The varying coefficients at every quantile.

        Parameters
        ----------
        at
            Values of the index. By default, the data.

        Returns
        -------
        DataFrame
            `T`, `T_se` and `T_p` for each varying term T, with the quantile as the first level of the index.
        """
        return self._stacked(lambda fit: fit.coefficients(at))

    def impacts(self) -> pd.DataFrame:
        """The direct, indirect and total effects at every quantile.

        Returns
        -------
        DataFrame
            As for one fit, with the quantile as the first level of the index.
        """
        return self._stacked(lambda fit: fit.impacts())

    def predict(self, data: Any, interval: float | None = None, *, weights: Any = None) -> pd.DataFrame:
        """Predict every quantile of the response.

        Parameters
        ----------
        data
            New rows with the formula's columns: a table, a layer or a path.
        interval
            A level such as 0.95, or None for no interval.
        weights
            For units that were not in the fit, weights that join them to those that were.

        Returns
        -------
        DataFrame
            `prediction` and any `lower` and `upper`, with the quantile as the first level of the index.
        """
        return self._stacked(lambda fit: fit.predict(data, interval, weights=weights))

    def test_constancy(
        self, term: str | Sequence[str] | None = None, *, draws: int = 199, seed: int = 0
    ) -> pd.DataFrame:
        """Test that a term does not vary over the index.

        Parameters
        ----------
        term
            A varying term, or a list to test jointly. By default, each in turn.
        draws, seed
            Not used, since this test makes no random draws.

        Returns
        -------
        DataFrame
            `statistic` and `p` at each quantile; for each term in turn, also `varies`.
        """
        if term is None:
            return self._stacked(lambda fit: fit.test_constancy().table)
        return self._tested(lambda fit: fit.test_constancy(term))

    def test_zero(self, term: str | Sequence[str]) -> pd.DataFrame:
        """Test that a constant term's coefficient is zero.

        Parameters
        ----------
        term
            A constant term, or a list to test jointly.

        Returns
        -------
        DataFrame
            `statistic` and `p` at each quantile.
        """
        return self._tested(lambda fit: fit.test_zero(term))

    def test_instruments(self) -> pd.DataFrame:
        """Test that neighbours' regressors matter only through neighbours' responses.

        Returns
        -------
        DataFrame
            `statistic` and `p` at each quantile.
        """
        return self._tested(QuantileFit.test_instruments)

    def to_file(self, path: PathLike) -> None:
        """Write each row's coefficients, fitted value and residual, at every quantile.

        Parameters
        ----------
        path
            Its suffix picks the format: .gpkg, .shp, .geojson or .csv.
        """
        write_layer(self._stacked(lambda fit: fit._export()), path)

    def plot(self, term: str, ax: "Axes | None" = None) -> "Axes":
        """A varying term over the index, with a curve and a 95% band for each quantile; others over the quantiles.

        Parameters
        ----------
        term
            Any term, or "rho".
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        if term == "rho" or term in self._first.constants.index:
            return self.plot_quantiles(term, ax)
        from matplotlib import colormaps

        for level, fit in self.items():
            colour = colormaps["viridis"](0.9 * level)
            ax = fit._draw_curve(fit._term(term), ax, shade=min(0.2, 0.6 / len(self)), label=f"{level:g}", color=colour)
        assert ax is not None
        ax.legend(title="Quantile", frameon=False)
        return ax

    def plot_quantiles(self, term: str, ax: "Axes | None" = None, *, at: float | None = None) -> "Axes":
        """A term, or "rho", over the quantiles, with its 95% band.

        Parameters
        ----------
        term
            Any term, or "rho".
        at
            For a varying term, the value of the index. By default, its median.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from geovc.plot.charts import band_chart

        first = self._first
        fits = [self._fits[level] for level in sorted(self)]
        if term == "rho" or term in first.constants.index:
            if at is not None:
                raise InputError(f"{term} does not vary over the index. Leave out at.")
            rows = [(fit.rho, fit.rho_se) if term == "rho" else fit.constants.loc[term].iloc[:2] for fit in fits]
        elif not first._design.varying:
            raise unknown("term", term, ["rho", *first.constants.index])
        else:
            term = first._term(term)
            name, index = next(iter(first._index.items()))
            if at is not None and not (isinstance(at, Real) and index.min() <= at <= index.max()):
                raise InputError(f"at must be a value of {name}, from {index.min():g} to {index.max():g}, not {at!r}.")
            value = np.median(index) if at is None else at
            rows = [fit.coefficients([value])[[term, f"{term}_se"]].iloc[0] for fit in fits]
            term = f"{term}, where {name} is {value:.4g}"
        values, errors = np.transpose(rows)
        return band_chart(sorted(self), values, errors, "Quantile", term, ax, marker="o")

    def plot_surface(self, term: str, ax: "Axes | None" = None) -> "Axes":
        """A varying term over both the index and the quantiles, hatched where its 95% interval holds zero.

        Parameters
        ----------
        term
            A varying term, as the formula spells it.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from geovc.plot.charts import hatch_unclear, heat_chart

        term = self._first._term(term)
        name, grid = self._first._grid()
        tables = [self._fits[level].coefficients(grid) for level in sorted(self)]
        values = np.array([table[term] for table in tables])
        ax = heat_chart(grid, np.array(sorted(self)), values, name, "Quantile", term, ax)
        hatch_unclear(ax, grid, sorted(self), values, np.array([table[f"{term}_se"] for table in tables]))
        ax.set_yticks(sorted(self)[:: len(self) // 12 + 1])
        return ax

    @property
    def _first(self) -> QuantileFit:
        return next(iter(self._fits.values()))

    def _tabulated(self) -> dict[str, Estimates]:
        return {f" at {level:g}": fit._estimates for level, fit in self.items()}

    def _results(self) -> dict[str, Array]:
        results = [fit._results() for fit in self.values()]
        return {name: np.stack([result[name] for result in results], axis=-1) for name in results[0]}

    def _stacked(self, table: Callable[[QuantileFit], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat({level: table(fit) for level, fit in self.items()}, names=["quantile"])

    def _tested(self, test: Callable[[QuantileFit], Test]) -> pd.DataFrame:
        return pd.DataFrame({level: vars(test(fit)) for level, fit in self.items()}).T.rename_axis("quantile")

    def _summary(self) -> Summary:
        summary = self._first._summary()
        notes = list(dict.fromkeys(note for fit in self.values() for note in fit._summary().notes))
        rows = {
            level: {"rho": fit.rho, "rho_se": fit.rho_se, "knots": fit.knots, "SIC": fit.sic}
            | ({} if np.isnan(fit._residual_p) else {"residual Moran p": p_text(fit._residual_p)})
            for level, fit in self.items()
        }
        shape = pd.DataFrame.from_dict(rows, "index").rename_axis("quantile")
        tables = {
            "By quantile": shape,
            "Varying terms": self._stacked(lambda fit: fit._spread_of_terms()),
            "Constant terms": self.constants,
        }
        if all(fit._overidentifying_df for fit in self.values()):
            tables["Over-identification"] = self.test_instruments()
        return Summary(summary.title, {"Rows": summary.facts["Rows"]}, tables, notes)

    def _charts(self) -> Drawings:
        varying = self._first._design.varying
        charts: Drawings = {name: partial(self.plot, name) for name in ("rho", *varying, *self._first.constants.index)}
        middle = self._fits[min(self, key=lambda level: abs(level - 0.5))]
        charts["residual Moran scatter"] = partial(middle.autocorrelation().plot, "scatter")
        return charts | {f"{term} by quantile": partial(self.plot_surface, term) for term in varying if len(self) > 1}

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        return {"impacts": self.impacts()}
