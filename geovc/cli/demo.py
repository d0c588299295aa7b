"""The demonstration: the same sales, fitted across the water and around it."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import geovc
from geovc._types import Array
from geovc.cli import outputs
from geovc.geometry.terrain import Places
from geovc.io.files import staged
from geovc.market.valuation import SpatialFit
from geovc.plot.maps import surface_map

_FORMULA = "log(price) ~ log(area) | rooms + age + C(kind) + garage + balcony + heating"
_TERM = "log(area)"


def run(out: Path, overwrite: bool) -> None:
    outputs.check_free(out, ("comparison.png", *outputs.FIT_FILES), overwrite)
    town = geovc.datasets.lagoon_town()
    land = geovc.Domain(town.land, links=town.links)
    print(f"Fitting {len(town.sales):,} synthetic sales. The first run also compiles, and takes longer.\n")
    models: dict[str, geovc.GWR | geovc.SplineVC] = {
        "GWR, straight lines": geovc.GWR(_FORMULA),
        "GWR, around the water": geovc.GWR(_FORMULA, land),
        "Spline, around the water": geovc.SplineVC(_FORMULA, land),
    }
    fits = {name: model.fit(town.sales) for name, model in models.items()}
    best = list(fits.values())[-1]
    print(best.summary(), "\n\nError of the elasticity of price to area (RMSE)", sep="")
    titles = {}
    for name, fit in fits.items():
        error = np.sqrt(np.mean((fit.coefficients()[_TERM] - town.sales["elasticity"]) ** 2))
        titles[f"{name}: error {error:.3f}"] = fit
        print(f"  {name:<26}{error:.3f}")
    with staged(out) as folder:
        _comparison(town, titles, best).savefig(folder / "comparison.png", dpi=130, bbox_inches="tight")
        outputs.write_fit(best, folder, outputs.OutputOptions(town.districts, attribute="area"))
    print(f"\nWrote the results to {out}. Start with {out / 'comparison.png'}")


def _comparison(town: "geovc.datasets.LagoonTown", fits: Mapping[str, SpatialFit], geodesic: SpatialFit) -> Figure:
    canvas = geodesic._canvas
    grid = canvas.grid()
    backdrop = canvas.design.region.backdrop(canvas.bounds)

    def panels(places: Places) -> dict[str, Array]:
        dry = places.part >= 0
        values = {"True elasticity (synthetic)": town.elasticity(places.xy)}
        for title, fit in fits.items():
            values[title] = fit._evaluate(fit._design.region.on_land(np.where(dry[:, None], places.xy, np.nan)))[_TERM]
        return {title: np.where(dry, column, np.nan) for title, column in values.items()}

    pictures = canvas.picture(grid, panels)
    figure = Figure(figsize=(4 * len(pictures), 4.1), layout="constrained")
    for ax, (title, values) in zip(figure.subplots(1, len(pictures)), pictures.items(), strict=True):
        surface_map(backdrop, grid.bounds, values, np.zeros(values.shape, bool), canvas.outline, title, ax, (0.2, 1))
    for ax in figure.axes[:-1]:
        ax.child_axes[0].set_visible(False)  # one colour bar serves all
    return figure
