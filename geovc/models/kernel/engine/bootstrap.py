"""The test that a term is constant, by bootstrap from the model that holds it so.

The statistic asks how much of that model's residuals a varying coefficient would explain, at
each of several bandwidths, and takes the largest z-score. Every draw goes through the same
choice, so the test keeps its size although no bandwidth is known beforehand (Horowitz & Spokoiny 2001).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from geovc._parallel import map_blocks, slices
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.inference.hypotheses import Test
from geovc.models.kernel.engine.space import Groups, Space, View
from geovc.models.kernel.engine.sums import gather
from geovc.models.kernel.engine.two_step import TwoStep
from geovc.models.kernel.engine.weighting import Weighting
from geovc.models.kernel.engine.windows import Bandwidth

#: From columns of responses to their residuals.
Residuals = Callable[[Array], Array]
#: From a null model's residuals, and a number of draws, to that many columns of errors.
Errors = Callable[[Array, int, np.random.Generator], Array]

_DRAWS_AT_ONCE = 50


def wild(residuals: Array, draws: int, rng: np.random.Generator) -> Array:
    """Wild bootstrap errors: each residual with a random sign, which allows for unequal variances."""
    return residuals[:, None] * rng.choice([-1.0, 1.0], (len(residuals), draws))


def scan_views(space: Space) -> list[View]:
    """Views at up to four adaptive bandwidths, from a few dozen rows to half of the data."""
    rows = space.sites.most_neighbours or len(space.targets.label)
    sizes = np.geomspace(min(30, rows), max(rows / 2, min(30, rows)), 4)
    widths = [Bandwidth(0, True, size) for size in np.unique(sizes.round())]
    return [replace(space.view(width, pool=space.coarse(width, 64)), directions=0) for width in widths]


def with_site_effects(
    weighting: Weighting, dispersion: float, residuals: Array, draws: int, rng: np.random.Generator
) -> Array:
    """Wild bootstrap errors within sites, plus normal site effects, since the fit absorbs part of the real ones."""
    sites = weighting.sites
    loads = weighting.site_loads
    within = weighting.within(residuals)
    drawn = loads[:, None] * sites.each(rng.normal(0, np.sqrt(weighting.ratio), (sites.size, draws)))
    return np.sqrt(dispersion) * (wild(within / max(within.std(), 1e-300), draws, rng) + drawn)


def null_residual_maker(
    design: SpatialDesign, weighting: Weighting, term: int, targets: Groups, view: View
) -> tuple[Residuals, Array]:
    """The `profiled` residual maker of a model with one bandwidth, with a term held constant."""
    varying = design.varying[:term] + design.varying[term + 1 :]
    x = np.delete(design.x, term, axis=1)
    encoder = replace(design.encoder, varying=varying, constant=(*design.constant, design.varying[term]))
    held = replace(design, encoder=encoder, x=x, z=np.column_stack([design.z, design.x[:, term]]))
    rest: Residuals = np.asarray
    if varying:
        rest = partial(TwoStep(held, targets, "profile", weighting).unexplained, view)
    return profiled(rest, weighting.whiten(held.z))


def profiled(rest: Residuals, z: Array) -> tuple[Residuals, Array]:
    """A residual maker that also removes constant columns, and the first one's residuals of the last column."""
    rest_z = rest(z)
    basis = np.linalg.qr(rest_z)[0]

    def residuals(columns: Array) -> Array:
        remainder = rest(columns)
        return remainder - basis @ (basis.T @ remainder)

    return residuals, rest_z[:, -1]


def constancy(
    y: Array,
    x: Array,
    residuals: Residuals,
    views: Sequence[View],
    targets: Groups,
    errors: Errors,
    draws: int,
    seed: int,
) -> Test:
    """The bootstrap test of constancy. `x` is the term's column, less what the other varying terms explain of it."""
    observed = residuals(y[:, None])
    fitted = y[:, None] - observed
    drawn = errors(observed[:, 0], draws, np.random.default_rng(seed))

    def explained(remainder: Array) -> Array:
        total = np.maximum(np.sum(remainder**2, axis=0), 1e-300)
        return np.array([_explained(view, targets, x, remainder) for view in views]) / total

    def replicate(some: slice) -> Array:
        return explained(residuals(fitted + drawn[:, some]))

    scores = [explained(observed), *map_blocks(replicate, slices(draws, _DRAWS_AT_ONCE), "Bootstrap", portable=True)]
    roots = np.cbrt(np.hstack(scores))  # nearer to normal than the sums of squares themselves
    centred = roots - roots.mean(axis=1, keepdims=True)
    maxima = np.max(centred / np.maximum(roots.std(axis=1, keepdims=True), 1e-300), axis=0)
    statistic = (roots[:, 0] - roots[:, 1:].mean(axis=1)) / np.maximum(roots[:, 1:].std(axis=1), 1e-300)
    return Test(float(statistic.max()), float(np.mean(maxima >= maxima[0])))


def _explained(view: View, targets: Groups, x: Array, residuals: Array) -> Array:
    """The sum of squares of x times its local coefficient in the residuals."""
    sums = view.cells.total(x[:, None] * np.column_stack([x, residuals]))
    local = np.concatenate(list(view.map(lambda _, window: gather(window, sums, 0)[:, 0])))
    return targets.total(x[:, None] ** 2)[:, 0] @ (local[:, 1:] / np.maximum(local[:, :1], 1e-300)) ** 2
