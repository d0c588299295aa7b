"""The quantile spatial autoregression at several quantiles."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, listing
from geovc._record import Record
from geovc._types import Array, PathLike
from geovc.autoregressive.quantile_fit import QuantileFit
from geovc.io.vector import write_layer
from geovc.results.fit import Drawings, Saveable
from geovc.results.model import Model
from geovc.results.summary import Summary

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

    def test_constancy(self, term: str) -> pd.DataFrame:
        """Test that a term does not vary over the index.

        Parameters
        ----------
        term
            A varying term, as the formula spells it.

        Returns
        -------
        DataFrame
            `statistic` and `p` at each quantile.
        """
        return pd.DataFrame({level: vars(fit.test_constancy(term)) for level, fit in self.items()}).T.rename_axis(
            "quantile"
        )

    def test_zero(self, term: str) -> pd.DataFrame:
        """Test that a constant term's coefficient is zero.

        Parameters
        ----------
        term
            A constant term.

        Returns
        -------
        DataFrame
            `statistic` and `p` at each quantile.
        """
        return pd.DataFrame({level: vars(fit.test_zero(term)) for level, fit in self.items()}).T.rename_axis("quantile")

    def to_file(self, path: PathLike) -> None:
        """Write each row's coefficients, fitted value and residual, at every quantile.

        Parameters
        ----------
        path
            Its suffix picks the format: .gpkg, .shp, .geojson or .csv.
        """
        write_layer(self._stacked(lambda fit: fit._export()), path)

    def plot(self, term: str, ax: "Axes | None" = None) -> "Axes":
        """A varying term over the index, with a curve for each quantile; a constant or "rho" over the quantiles.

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
            ax = fit._draw_curve(
                fit._term(term), ax, band=len(self) <= 3, label=f"{level:g}", color=colormaps["viridis"](0.9 * level)
            )
        assert ax is not None
        ax.legend(title="Quantile", frameon=False)
        return ax

    def plot_quantiles(self, term: str, ax: "Axes | None" = None) -> "Axes":
        """A constant term, or "rho", over the quantiles, with its 95% band.

        Parameters
        ----------
        term
            A constant term, or "rho".
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from geovc.plot.charts import band_chart

        if term != "rho" and term not in self._first.constants.index:
            raise InputError(f"{term!r} is neither 'rho' nor a constant term. For a varying term, use plot_surface.")
        rows = [
            (fit.rho, fit.rho_se) if term == "rho" else fit.constants.loc[term].iloc[:2]
            for _, fit in sorted(self.items())
        ]
        values, errors = np.transpose(rows)
        return band_chart(sorted(self), values, errors, "Quantile", term, ax, marker="o")

    def plot_surface(self, term: str, ax: "Axes | None" = None) -> "Axes":
        """A varying term over both the index and the quantiles.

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
        from geovc.plot.charts import heat_chart

        term = self._first._term(term)
        name, grid = self._first._grid()
        values = np.array([fit.coefficients(grid)[term] for _, fit in sorted(self.items())])
        ax = heat_chart(grid, np.array(sorted(self)), values, name, "Quantile", term, ax)
        ax.set_yticks(sorted(self)[:: len(self) // 12 + 1])
        return ax

    @property
    def _first(self) -> QuantileFit:
        return next(iter(self._fits.values()))

    def _results(self) -> dict[str, Array]:
        results = [fit._results() for fit in self.values()]
        return {name: np.stack([own[name] for own in results], axis=-1) for name in results[0]}

    def _stacked(self, table: Callable[[QuantileFit], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat({level: table(fit) for level, fit in self.items()}, names=["quantile"])

    def _summary(self) -> Summary:
        summary = self._first._summary()
        fits = self._fits
        shape = pd.DataFrame(
            {"rho": self.rho, "rho_se": [f.rho_se for f in fits.values()], "knots": [f.knots for f in fits.values()]}
        )
        tables = {
            "By quantile": shape,
            "Varying terms": self._stacked(lambda fit: fit._spread_of_terms()),
            "Constant terms": self.constants,
        }
        return Summary(summary.title, {"Rows": summary.facts["Rows"]}, tables, summary.notes)

    def _charts(self) -> Drawings:
        varying = self._first._design.varying
        charts: Drawings = {name: partial(self.plot, name) for name in ("rho", *varying, *self._first.constants.index)}
        return charts | {f"{term} by quantile": partial(self.plot_surface, term) for term in varying if len(self) > 1}
