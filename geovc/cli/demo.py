"""The demonstration: the same sales, fitted across the water and around it."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import shapely
from matplotlib.figure import Figure

import geovc
from geovc._progress import stage
from geovc.cli import outputs
from geovc.io.files import staged
from geovc.io.raster import Grid
from geovc.plot import Backdrop, Legend
from geovc.plot.colours import Ramp
from geovc.plot.maps import surface_map
from geovc.results.folder import MAP_FILES, results_folder

_FORMULA = "log(price) ~ log(area) | rooms + age + C(kind) + garage + balcony + heating"
_TERM = "log(area)"
_CELL = 40.0  # metres


def run(out: Path, overwrite: bool) -> None:
    outputs.check_free(out, ("comparison.png", *MAP_FILES), overwrite)
    town = geovc.datasets.lagoon_town()
    land = geovc.Domain(town.land, links=town.links)
    print(f"Fitting {len(town.sales):,} synthetic sales. The first run also compiles, and takes longer.\n")
    models: dict[str, geovc.GWR | geovc.SplineVC] = {
        "GWR, straight lines": geovc.GWR(_FORMULA),
        "GWR, around the water": geovc.GWR(_FORMULA, land),
        "Spline, around the water": geovc.SplineVC(_FORMULA, land),
    }
    with stage("Fitting", 10, 60):
        fits = {name: model.fit(town.sales) for name, model in models.items()}
        best = list(fits.values())[-1]
        summary = best.summary()
    print(summary, "\n\nError of the elasticity of price to area (RMSE)", sep="")
    titles = {}
    for name, fit in fits.items():
        error = np.sqrt(np.mean((fit.coefficients()[_TERM] - town.sales["elasticity"]) ** 2))
        titles[f"{name}: error {error:.3f}"] = fit
        print(f"  {name:<26}{error:.3f}")
    with stage("Writing the results", 60, 100), results_folder(out, MAP_FILES) as folder:
        _comparison(town, titles, land).savefig(folder / "comparison.png", dpi=130, bbox_inches="tight")
        best.to_folder(folder, zones=town.districts, shadow_price="area")
    print(f"\nWrote the results to {out}. Start with {out / 'comparison.png'}")


def _comparison(town: "geovc.datasets.LagoonTown", fits: Mapping[str, "geovc.MappedFit"], land: geovc.Domain) -> Figure:
    grid = Grid.over(land.geometry.bounds, _CELL)
    backdrop = Backdrop(land.geometry.bounds, land.geometry, town.links.geometry.to_numpy(), "m")
    centres = grid.centres(grid.whole)
    on_land = shapely.contains_xy(land.geometry, centres[..., 0], centres[..., 1])
    values = {"True elasticity (synthetic)": town.elasticity(centres[on_land])}
    values |= {title: fit.coefficients(centres[on_land])[_TERM].to_numpy() for title, fit in fits.items()}
    pictures = {title: np.full(on_land.shape, np.nan) for title in values}
    for title, picture in pictures.items():
        picture[on_land] = values[title]
    figure = Figure(figsize=(4 * len(pictures), 4.1), layout="constrained")
    for ax, (title, picture) in zip(figure.subplots(1, len(pictures)), pictures.items(), strict=True):
        surface_map(
            backdrop,
            grid.bounds,
            picture,
            np.zeros(on_land.shape, bool),
            land.geometry,
            Ramp(0.2, 1),
            Legend(title),
            ax,
        )
        ax.set_xlabel("")
    for ax in figure.axes[:-1]:
        ax.child_axes[0].set_visible(False)  # one colour bar serves all
    return figure


def write_town(out: Path, overwrite: bool) -> None:
    names = ("sales", "land", "links", "districts")
    outputs.check_free(out, [f"{name}.shp" for name in names], overwrite)
    town = geovc.datasets.lagoon_town()
    with staged(out) as folder:
        town.sales.assign(date=town.sales["date"].dt.strftime("%Y-%m-%d")).to_file(folder / "sales.shp", RESIZE="YES")
        for name in names[1:]:
            getattr(town, name).to_file(folder / f"{name}.shp")
    print(f"Wrote the synthetic town's sales, land, links and districts to {out}")
