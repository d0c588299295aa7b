"""GWR for counts and binary outcomes. Constant terms maximise the profile likelihood."""

from dataclasses import dataclass

import numpy as np

from geovc._messages import InputError
from geovc._types import Array
from geovc.design.scaling import Scaling
from geovc.design.spatial import SpatialDesign
from geovc.families.distributions import Family
from geovc.families.glm import global_fit, scaled_inverse
from geovc.geometry.terrain import Places
from geovc.inference.estimates import KNOWN_VARIANCE, Estimates, Outcome
from geovc.inference.predictor import LinearPredictor
from geovc.models.kernel.engine.local import null_directions, rare, recomputed, transposed
from geovc.models.kernel.engine.space import SCORED_ROWS, Space
from geovc.models.kernel.engine.sums import invert
from geovc.models.kernel.engine.windows import Bandwidth, Window
from geovc.models.kernel.gwr.scoring import score_windows


@dataclass(frozen=True, eq=False)
class _Local:
    """Scaled departures from the global fit, at some targets."""

    values: Array
    inverse: Array
    covariance: Array
    on_z: Array
    unseen: Array


class LocalLikelihood:
    def __init__(self, design: SpatialDesign, space: Space, family: Family, exposure: Array) -> None:
        family.check(design.y, design.encoder.formula.response.text)
        self.design = design
        self.space = space
        self.family = family
        self.exposure = exposure
        self._every, self._sample = space.sample(SCORED_ROWS, design.site)
        self.scaling = Scaling.of(design)
        self.x = design.x @ self.scaling.matrix
        self._first_row = np.r_[0, np.cumsum(space.targets.rows)]
        self.base, self.base_constants = np.split(
            self._global(np.hstack([self.x, design.z]), exposure), [self.x.shape[1]]
        )
        self.offset = exposure + self.x @ self.base + design.z @ self.base_constants  # the global fit

    @property
    def scored_rows(self) -> Array | slice:
        return slice(None) if self._sample is None else self._sample.rows

    def local(self, bandwidth: Bandwidth, shift: Array, places: Places | None = None, every: int = 1) -> _Local:
        z = self.design.z
        terms = self.x.shape[1]
        data = self._first_row, self.x, self.design.y, self.offset + z @ shift, z, self.family.code

        def block(_: slice, window: Window) -> tuple[Array, ...]:
            values, gram, square, cross, exists = score_windows(window, *data)
            inverse = invert(gram, terms, np.zeros(gram.shape[1], bool))
            unseen = np.where(exists[:, None, None], null_directions(gram, inverse), np.eye(terms))
            values[np.diff(window.start) == 0] = np.nan
            return values[:, :terms], inverse[:, :, :terms], inverse @ square @ inverse.mT, inverse @ cross, unseen

        blocks = self.space.view(bandwidth, places, every, pool=1).map(block, "Local fits")
        return _Local(*map(np.concatenate, zip(*blocks, strict=True)))

    def solve(self, bandwidth: Bandwidth, searching: bool = False) -> tuple[Array, Array, Array, Array]:
        """The shift of the constants, their covariance, and each row's linear predictor and leverage.

        A search needs these only roughly, and only at the rows that are scored.
        """
        sample = self._sample if searching else None
        rows, targets = sample or (slice(None), self.space.targets)
        x = self.x[rows]
        z = self.design.z[rows]
        shift = np.zeros(z.shape[1])
        for _ in range(30):
            local = self.local(bandwidth, shift, every=self._every if sample else 1)
            eta = self.offset[rows] + z @ shift + np.sum(x * targets.each(local.values), axis=1)
            mean = self.family.mean(eta)
            rest = z - np.einsum("np,npq->nq", x, targets.each(local.on_z))
            variance = self.family.variance(mean)
            covariance = scaled_inverse(rest.T * variance @ rest)
            step = covariance @ (rest.T @ (self.design.y[rows] - mean))
            change = np.abs(rest @ step).max()
            if change < (1e-2 if searching else 1e-7):
                break
            shift = shift + step * min(1, 2 / change)
        eta_variance = np.einsum("np,npq,nq->n", x, targets.each(local.inverse), x)
        eta_variance += np.sum(rest @ covariance * rest, axis=1)
        return shift, covariance, eta, variance * eta_variance

    def score(self, bandwidth: Bandwidth, criterion: str) -> float:
        _, _, eta, leverage = self.solve(bandwidth, searching=True)
        return self.criterion(criterion, eta, leverage, self.scored_rows)

    def criterion(self, name: str, eta: Array, leverage: Array, rows: Array | slice = slice(None)) -> float:
        """AICc, or the deviance of each row after one Newton step without it."""
        y = self.design.y[rows]
        mean = self.family.mean(eta)
        if name == "aicc":
            return self.family.aicc(y, mean, leverage.sum())
        step = leverage / np.maximum(1 - leverage, 1e-3) * (y - mean) / self.family.variance(mean)
        return self.family.deviance(y, self.family.mean(eta - np.clip(step, -10, 10)))

    def outcome(
        self,
        eta: Array,
        leverage: Array,
        estimates: Estimates,
        constants: Array,
        covariance: Array,
        details: dict[str, str],
        remarks: list[str],
    ) -> Outcome:
        design = self.design
        edf = float(leverage.sum())
        mean = self.family.mean(eta)
        dispersion = np.sum((design.y - mean) ** 2 / self.family.variance(mean)) / max(len(mean) - edf, 1)
        return Outcome(
            fitted=mean,
            leverage=leverage,
            estimates=estimates,
            constants=constants,
            covariance=covariance,
            variance=0.0,  # intervals are for the mean
            edf=edf,
            df_resid=KNOWN_VARIANCE,
            aicc=self.criterion("aicc", eta, leverage),
            tests=np.full(len(design.varying), max((edf - len(design.constant)) / len(design.varying), 1)),
            names=design.constant,
            terms=design.varying,
            details=details | {"Deviance": f"{self.family.deviance(design.y, mean):,.2f}"},
            remarks=remarks + self.family.remarks(dispersion),
        )

    def _global(self, columns: Array, exposure: Array) -> Array:
        coefficients, converged = global_fit(self.family, self.design.y, columns, exposure)
        if converged:
            return coefficients
        effects = np.abs(coefficients) * columns.std(axis=0)
        name = (self.design.varying + self.design.constant)[int(np.argmax(effects))]
        raise InputError(
            f"{name} separates the outcomes, so no estimate exists. Take it out, or merge its rare values."
        )


class Generalised(LinearPredictor):
    """The finished fit, on the scale of the link."""

    def __init__(self, likelihood: LocalLikelihood, bandwidth: Bandwidth) -> None:
        self.likelihood = likelihood
        self._bandwidth = bandwidth
        self._shift, self.covariance, self.eta, self._leverage = likelihood.solve(bandwidth)
        self.constants = likelihood.base_constants + self._shift

    def at(self, places: Places | None) -> Estimates:
        local = self.likelihood.local(self._bandwidth, self._shift, places)
        scaling = self.likelihood.scaling
        back = scaling.matrix
        with_constants = -scaling.matrix @ local.on_z @ self.covariance
        covariance = back @ local.covariance @ back.T - with_constants @ (back @ local.on_z).mT
        return Estimates(
            (local.values + self.likelihood.base) @ back.T, covariance, with_constants, scaling.affected(local.unseen)
        )

    def covariance_of_sums(self, places: Places, loads: Array) -> tuple[Array, Array]:
        """The covariance of weighted sums of coefficients, with each row's variance taken at its fitted mean."""
        likelihood = self.likelihood
        root = np.sqrt(likelihood.family.variance(likelihood.family.mean(self.eta)))[:, None]
        view = likelihood.space.view(self._bandwidth, places, pool=1)
        x = likelihood.x * root
        on_rows = transposed(view, x, likelihood.scaling.matrix.T @ loads, recomputed(view, x, rare(x)))
        on_z = on_rows.T @ (likelihood.design.z * root)
        return on_rows.T @ on_rows + on_z @ self.covariance @ on_z.T, -on_z @ self.covariance

    def outcome(self, details: dict[str, str], remarks: list[str]) -> Outcome:
        likelihood = self.likelihood
        estimates = self.at(None)[likelihood.design.site]
        return likelihood.outcome(
            self.eta, self._leverage, estimates, self.constants, self.covariance, details, remarks
        )
