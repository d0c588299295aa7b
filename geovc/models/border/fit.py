"""What a border study offers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd

from geovc._messages import whole
from geovc._parallel import serial_libraries
from geovc._types import PathLike
from geovc.inference.summary import Summary
from geovc.io.vector import write_csv, write_layer
from geovc.models.border import presentation
from geovc.models.border.estimate import BorderEstimate
from geovc.models.study.estimate import StudyEstimate
from geovc.models.study.fit import StudyFit
from geovc.report.contents import Contents

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class BorderFit(StudyFit):
    """The result of `BorderStudy.fit`. Estimates are on the scale of the formula's left side."""

    _estimate: BorderEstimate

    def effect(self) -> pd.DataFrame:
        """What one more of the zones' value adds to the price.

        Returns
        -------
        DataFrame
            One row: `estimate`, `se`, `p`, the `sales` near a border, and their mean `shadow_price` in money, with
            its `shadow_price_se`.
        """
        return self._estimate.effect()

    def jumps(self) -> gpd.GeoDataFrame:
        """The jump in prices at each border, whatever its cause.

        Returns
        -------
        GeoDataFrame
            A line for each border: `from_zone`, `to_zone`, any `difference` in their values, `jump`, `jump_se`,
            `jump_p`, and the `sales` near it. It runs to the higher value or, without values, to the dearer zone.
        """
        with serial_libraries():
            return self._estimate.jumps.copy()

    def balance(self) -> pd.DataFrame:
        """The same study of each attribute in the place of the price. If they jump, so may what the data lack.

        Returns
        -------
        DataFrame
            `estimate`, `se` and `p` by attribute, for one more of the zones' value.
        """
        with serial_libraries():
            return self._estimate.balance.copy()

    def comparison(self) -> pd.DataFrame:
        """The effect beside the usual estimates, which are by least squares on the sales near a border.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `p` and `sales` by method. The usual errors are clustered by border.
        """
        with serial_libraries():
            return self._estimate.comparison()

    def placebo(self, draws: int = 100, *, seed: int = 0) -> pd.DataFrame:
        """The same study with the zones moved, so that their borders are false.

        Parameters
        ----------
        draws
            How many times to move them.
        seed
            Fixes the random draws.

        Returns
        -------
        DataFrame
            `estimate` and `se` by draw. `p` is that of the real effect: the share of the draws that lie as many
            standard errors from zero.
        """
        with serial_libraries():
            return self._estimate.placebo(whole("draws", draws, 1), whole("seed", seed, 0)).droplevel(-1)

    def coefficients(self, at: Any = None) -> gpd.GeoDataFrame:
        """The same as `jumps`.

        Parameters
        ----------
        at
            Ignored.

        Returns
        -------
        GeoDataFrame
            A line for each border.
        """
        return self.jumps()

    def to_file(self, path: PathLike) -> None:
        """Write the borders with their jumps, styled for QGIS.

        Parameters
        ----------
        path
            Its suffix picks the format: .gpkg, .shp, .geojson or .csv.
        """
        write_layer(self.jumps(), path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw prices, adjusted for the attributes, against the signed distance to the border.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        with serial_libraries():
            return presentation.draw_distances(self._estimate, ax)

    def plot_map(self, ax: "Axes | None" = None) -> "Axes":
        """Map the borders by the size of their jumps.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        with serial_libraries():
            return presentation.draw_borders(self._estimate, ax)

    def _summary(self) -> Summary:
        with serial_libraries():
            return presentation.summary_of(self._estimate, self._model.formula, self.constants, self._record.notes)

    def _contents(self) -> Contents:
        with serial_libraries():
            return presentation.contents_of(self._estimate, self._summary())

    def _files(self) -> dict[str, Callable[[Path], None]]:
        tables = {"constants": self.constants}
        if self._estimate.design.value_name:
            tables |= {"effect": self.effect(), "balance": self.balance(), "comparison": self.comparison()}
        files = {f"{name}.csv": partial(write_csv, table.reset_index()) for name, table in tables.items()}
        return {**files, "borders.gpkg": self.to_file}

    @property
    def _study(self) -> StudyEstimate:
        return self._estimate.study

    def _effect_names(self) -> list[str]:
        return self._study.effects.keys

    def _facts(self) -> dict[str, str]:
        return {
            "Zones": f"{len(self._estimate.zone_effects.centres):,}",
            "Sales near a border": f"{self._estimate.design.is_near.sum():,}",
        }
