"""The errors' covariance, estimated in a way that allows for the coefficients having been fitted.

Residuals from a local fit have lost much of the correlated error, so their variogram is far too
low. Instead, the data are cut into patches; in each, the coefficients are planes; and the
covariance maximises the sum of the patches' restricted likelihoods.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from geovc._record import Record
from geovc._types import Array
from geovc.models.kernel.svcr.correlation import Correlation, repaired
from geovc.models.kernel.svcr.covariance import Errors, Pairs, Replicates, Spread

_PATCHES = 48
#: For each correlation, the start and bounds of its parameters beyond the range, as logarithms.
_FURTHER = {
    "exponential": [],
    "matern": [np.log([0.7, 0.3, 2.5])],
    "mixed": [np.log([0.4, 0.01, 0.99]), np.log([0.2, 0.02, 1])],
}


@dataclass(frozen=True, eq=False)
class Patch:
    """Neighbouring sites. The columns are a basis for the planes, and then the response."""

    distance: Array
    deviation: Array  # of the sites' effects, for a sill of 1
    noise: Array  # in the sites' means, for a nugget of 1
    means: Array
    within: Array  # the Gram matrix of the deviations from those means
    replicates: int  # rows beyond the first at each site

    def covariance(self, correlation: Correlation, sill: float) -> Array:
        return sill * correlation(self.distance) * np.outer(self.deviation, self.deviation)

    def deviance(self, correlation: Correlation, sill: float, nugget: float) -> float:
        """Minus twice the restricted log-likelihood, up to a constant."""
        effects = self.covariance(correlation, sill)
        noise = np.diag(nugget * self.noise)
        try:
            factor = np.linalg.cholesky(effects + noise)
        except np.linalg.LinAlgError:
            factor = np.linalg.cholesky(repaired(effects) + noise)
        white = solve_triangular(factor, self.means, lower=True, check_finite=False)
        gram = white.T @ white + self.within / nugget
        planes = gram[:-1, :-1]
        cross = gram[:-1, -1]
        unexplained = gram[-1, -1] - cross @ np.linalg.solve(planes, cross)
        determinants = 2 * np.log(factor.diagonal()).sum() + np.linalg.slogdet(planes)[1]
        return determinants + self.replicates * np.log(nugget) + unexplained


def patches(pairs: Pairs, rows: Replicates, spread: Array, x: Array, y: Array, width: int) -> list[Patch]:
    """Patches of `width` sites, around centres that are spread as the data are.

    `y` is the response or, in several columns, terms whose coefficients are constant in a patch and then the response.
    """
    sites = pairs.sites
    number = min(_PATCHES, 3 * len(sites) // width) if width < len(sites) else 1
    centres = ((np.arange(number) + 0.5) * len(sites) / number).astype(int)
    near = sites.nearest(sites.places[centres], min(width, len(sites)))
    groups = [site[np.isfinite(distance)] for site, distance in zip(*near, strict=True)]
    others = y.reshape(len(y), -1)
    means, deviations = rows.split(np.column_stack([x, others]))
    within = rows.sites.total(deviations[:, :, None] * deviations[:, None, :])
    found = []
    for members in groups:
        lift = _planes(pairs.sites.places.xy[members], x.shape[1], others.shape[1])
        between = np.einsum("sij,sj->si", lift, means[members])
        gram = np.sum(lift @ within[members] @ lift.mT, axis=0)
        basis = _basis(between.T @ (between / rows.noise[members, None]) + gram)
        repeats = int(rows.sites.rows[members].sum()) - len(members)
        shape = pairs.among(members), np.sqrt(spread[members]), rows.noise[members]
        found.append(Patch(*shape, between @ basis, basis.T @ gram @ basis, repeats))
    return found


def _planes(xy: Array, terms: int, others: int) -> Array:
    """For each site, the map from (x, others) to (x, x·east, x·north, others)."""
    offset = (xy - xy.mean(axis=0)) / (np.ptp(xy, axis=0).max() or 1)
    lift = np.zeros((len(xy), 3 * terms + others, terms + others))
    lift[:, :-others, :-others] = np.kron(np.column_stack([np.ones(len(xy)), offset])[:, :, None], np.eye(terms))
    lift[:, -others:, -others:] = np.eye(others)
    return lift


def _basis(gram: Array) -> Array:
    """Orthonormal combinations of the regressors, and the response less its fit to them."""
    values, vectors = np.linalg.eigh(gram[:-1, :-1])
    kept = values > 1e-9 * values[-1]
    planes = vectors[:, kept] / np.sqrt(values[kept])
    return np.block([[planes, -planes @ planes.T @ gram[:-1, -1:]], [np.zeros((1, kept.sum())), np.ones((1, 1))]])


def estimate(
    found: list[Patch],
    expected: float | None,
    kind: str,
    variance: float,
    given: Array | None,
    spread: Spread,
    pairs: Pairs,
    record: Record,
) -> Errors:
    """Estimate the covariance by REML on patches. The first stage's `variance` sets the scale of the search.

    The data hardly tell a long range from a longer with more sill, so its logarithm has a normal prior. That is centred
    on the `expected` range, or else, more tightly, well within a patch.
    """
    extent = float(np.median([patch.distance[np.isfinite(patch.distance)].max() for patch in found])) or 1.0
    centre, precision = (0.15, 4) if expected is None else (expected / extent, 1)
    rows = sum(len(patch.noise) + patch.replicates for patch in found)
    limits = [np.log([0.5, 1e-4, 1e3]), np.log([centre, 0.004, max(2, 4 * centre)]), *_FURTHER[kind]]
    limits += [np.log([0.6, 1e-4, 10])] if given is None else []
    start, low, high = np.transpose(limits)

    def parameters(logs: Array) -> tuple[Correlation, float, float]:
        sill, reach, *further = np.exp(logs)
        nugget = variance * further.pop() if given is None else 1.0
        return Correlation(kind, reach * extent, *further), sill * variance, nugget

    def deviance(logs: Array) -> float:
        correlation, sill, nugget = parameters(logs)
        prior = precision * (logs[1] - start[1]) ** 2
        return (sum(patch.deviance(correlation, sill, nugget) for patch in found) + prior) / rows

    def search() -> dict[str, float]:
        base = deviance(start)
        bounds = list(zip(low, high, strict=True))
        settings = {"ftol": 1e-8, "gtol": 1e-5, "eps": 1e-6}
        correlation, sill, nugget = parameters(
            minimize(lambda logs: deviance(logs) - base, start, bounds=bounds, options=settings).x
        )
        return {
            "sill": sill,
            "nugget": nugget,
            "range": correlation.range,
            "shape": correlation.shape,
            "ratio": correlation.ratio,
        }

    best = record.chosen("covariance", search)
    correlation = Correlation(kind, best["range"], best["shape"], best["ratio"])
    sill = best["sill"]
    nugget = best["nugget"]
    # After 9 ranges an exponential is down to 1e-4. A smoother correlation would not bear the cut.
    reach = record.chosen("reach", lambda: 20 if kind == "matern" else 9)
    return Errors(correlation, sill, nugget if given is None else float(given.mean()), given, spread, pairs, reach)


def variogram(found: list[Patch], errors: Errors, lags: int = 40) -> pd.DataFrame:
    """Half the squared difference between residuals, smoothed over distance (Wang 2020, eq. 3.2.10).

    `residual` is as the patches' residuals have it. `corrected` adds back what fitting the planes
    is expected to have removed, and so can be set beside `model`.
    """
    distance, *halves = np.concatenate([_pairs(patch, errors) for patch in found], axis=1)
    farthest = np.quantile(distance, 0.9) if len(distance) else 1.0
    edges = np.linspace(0, 1.1 * farthest, 441)
    weight, *sums = (np.histogram(distance, edges, weights=values)[0] for values in (None, *halves))
    lag = np.linspace(0, farthest, lags + 1)[1:]
    kernel = np.exp(-(((edges[:-1] + edges[1] / 2 - lag[:, None]) * 30 / farthest) ** 2) / 2)
    residual, lost = (kernel @ total / np.maximum(kernel @ weight, 1e-300) for total in sums)
    model = errors.nugget + errors.sill * (1 - errors.correlation(lag))
    return pd.DataFrame(
        {"residual": residual, "corrected": residual + lost, "model": model}, pd.Index(lag, name="distance")
    )


def _pairs(patch: Patch, errors: Errors) -> Array:
    """For each pair of sites: the distance, the half squared difference, and the expected loss in it."""
    planes = patch.means[:, :-1]
    i, j = np.triu_indices(len(patch.noise), 1)
    nugget = errors.nugget if errors.given is None else 1.0
    rest = np.eye(len(planes)) - planes @ (planes.T / patch.noise)
    expected = rest @ (patch.covariance(errors.correlation, errors.sill) + np.diag(nugget * patch.noise)) @ rest.T
    expected += nugget * planes @ patch.within[:-1, :-1] @ planes.T
    expected /= np.outer(patch.deviation, patch.deviation)
    residual = patch.means[:, -1] / patch.deviation
    distance = patch.distance[i, j]
    model = errors.nugget + errors.sill * (1 - errors.correlation(distance))
    lost = model - (expected[i, i] + expected[j, j]) / 2 + expected[i, j]
    return np.array([distance, (residual[i] - residual[j]) ** 2 / 2, lost])
