"""GWR for counts and binary outcomes. Constant terms maximise the profile likelihood."""

from dataclasses import dataclass

import numpy as np

from geovc._messages import InputError
from geovc._types import Array
from geovc.design.scaling import Scaling
from geovc.design.spatial import SpatialDesign
from geovc.geometry.terrain import Places
from geovc.kernel.engine.local import null_directions, transposed
from geovc.kernel.engine.space import Space
from geovc.kernel.engine.sums import invert
from geovc.kernel.engine.windows import Bandwidth, Window
from geovc.kernel.gwr.scoring import score_windows
from geovc.likelihood.families import Family, Poisson
from geovc.likelihood.reweighting import Working, reweighted
from geovc.results.surface import Estimates, Outcome


@dataclass(frozen=True, eq=False)
class _Local:
    """Scaled departures from the global fit, at some targets."""

    values: Array
    inverse: Array
    covariance: Array
    on_z: Array
    unseen: Array


class Likelihood:
    def __init__(self, design: SpatialDesign, space: Space, family: Family, exposure: Array) -> None:
        family.check(design.y, design.encoder.formula.response.text)
        self.design = design
        self.space = space
        self.family = family
        self.scaling = Scaling.of(design)
        self.x = design.x @ self.scaling.matrix
        self._first_row = np.r_[0, np.cumsum(space.targets.rows)]
        self.base, self.base_constants = np.split(
            self._global(np.hstack([self.x, design.z]), exposure), [self.x.shape[1]]
        )
        self._offset = exposure + self.x @ self.base + design.z @ self.base_constants

    def local(self, bandwidth: Bandwidth, shift: Array, places: Places | None = None) -> _Local:
        z = self.design.z
        terms = self.x.shape[1]
        data = self._first_row, self.x, self.design.y, self._offset + z @ shift, z, self.family.code

        def block(_: slice, window: Window) -> tuple[Array, ...]:
            values, gram, square, cross, exists = score_windows(window, *data)
            inverse = invert(gram, terms, np.zeros(gram.shape[1], bool))
            unseen = np.where(exists[:, None, None], null_directions(gram, inverse), np.eye(terms))
            values[np.diff(window.start) == 0] = np.nan
            return values[:, :terms], inverse[:, :, :terms], inverse @ square @ inverse.mT, inverse @ cross, unseen

        blocks = self.space.view(bandwidth, places, pool=1).map(block, "Local fits")
        return _Local(*map(np.concatenate, zip(*blocks, strict=True)))

    def solve(self, bandwidth: Bandwidth, tolerance: float = 1e-7) -> tuple[Array, Array, Array, Array]:
        """The shift of the constants, their covariance, and each row's linear predictor and leverage."""
        design = self.design
        each = self.space.targets.each
        shift = np.zeros(self.design.z.shape[1])
        for _ in range(30):
            local = self.local(bandwidth, shift)
            eta = self._offset + design.z @ shift + np.sum(self.x * each(local.values), axis=1)
            mean = self.family.mean(eta)
            rest = design.z - np.einsum("np,npq->nq", self.x, each(local.on_z))
            variance = self.family.variance(mean)
            covariance = _inverse(rest.T * variance @ rest)
            step = covariance @ (rest.T @ (design.y - mean))
            change = np.abs(rest @ step).max()
            if change < tolerance:
                break
            shift = shift + step * min(1, 2 / change)
        own = np.einsum("np,npq,nq->n", self.x, each(local.inverse), self.x) + np.sum(rest @ covariance * rest, axis=1)
        return shift, covariance, eta, variance * own

    def aicc(self, eta: Array, edf: float) -> float:
        n = len(eta)
        penalty = 2 * edf + 2 * edf * (edf + 1) / (n - edf - 1) if edf < n - 2 else np.inf
        return self.family.deviance(self.design.y, self.family.mean(eta)) + penalty

    def score(self, bandwidth: Bandwidth, criterion: str) -> float:
        """AICc, or the deviance of each row after one Newton step without it."""
        _, _, eta, leverage = self.solve(bandwidth, 1e-2)
        if criterion == "aicc":
            return self.aicc(eta, leverage.sum())
        mean = self.family.mean(eta)
        step = leverage / np.maximum(1 - leverage, 1e-3) * (self.design.y - mean) / self.family.variance(mean)
        return self.family.deviance(self.design.y, self.family.mean(eta - np.clip(step, -10, 10)))

    def _global(self, columns: Array, exposure: Array) -> Array:
        y = self.design.y

        def solve(working: Working) -> Array:
            weighted = columns.T * working.weights
            return _inverse(weighted @ columns) @ (weighted @ (working.response - exposure))

        coefficients, _, converged = reweighted(
            solve,
            lambda found: self.family.working(y, exposure + columns @ found),
            self.family.working(y, self.family.start(y)),
            lambda found, before: bool(np.abs(columns @ (found - before)).max() < 1e-8),
            most_rounds=40,
        )
        if converged:
            return coefficients
        effects = np.abs(coefficients) * columns.std(axis=0)
        name = (self.design.varying + self.design.constant)[int(np.argmax(effects))]
        raise InputError(
            f"{name} separates the outcomes, so no estimate exists. Take it out, or merge its rare values."
        )


def _inverse(gram: Array) -> Array:
    scale = np.outer(*[np.sqrt(gram.diagonal())] * 2)
    return np.linalg.pinv(gram / scale, 1e-14, hermitian=True) / scale


class Generalised:
    """The finished fit, as a surface on the scale of the link."""

    def __init__(self, likelihood: Likelihood, bandwidth: Bandwidth) -> None:
        self.likelihood = likelihood
        self._bandwidth = bandwidth
        self._shift, self._covariance, self.eta, self._leverage = likelihood.solve(bandwidth)

    def at(self, places: Places | None) -> Estimates:
        local = self.likelihood.local(self._bandwidth, self._shift, places)
        scaling = self.likelihood.scaling
        back = scaling.matrix
        with_constants = -scaling.matrix @ local.on_z @ self._covariance
        covariance = back @ local.covariance @ back.T - with_constants @ (back @ local.on_z).mT
        return Estimates(
            (local.values + self.likelihood.base) @ back.T, covariance, with_constants, scaling.affected(local.unseen)
        )

    def combined(self, places: Places, loads: Array) -> tuple[Array, Array]:
        """With each row's variance at its own fitted mean."""
        likelihood = self.likelihood
        root = np.sqrt(likelihood.family.variance(likelihood.family.mean(self.eta)))[:, None]
        view = likelihood.space.view(self._bandwidth, places, pool=1)
        on_rows = transposed(view, likelihood.x * root, likelihood.scaling.matrix.T @ loads)
        on_z = on_rows.T @ (likelihood.design.z * root)
        return on_rows.T @ on_rows + on_z @ self._covariance @ on_z.T, -on_z @ self._covariance

    def outcome(self, details: dict[str, str], remarks: list[str]) -> Outcome:
        likelihood = self.likelihood
        edf = float(self._leverage.sum())
        design = likelihood.design
        mean = likelihood.family.mean(self.eta)
        dispersion = np.sum((design.y - mean) ** 2 / likelihood.family.variance(mean)) / max(len(mean) - edf, 1)
        if isinstance(likelihood.family, Poisson) and dispersion > 1.5:
            remarks = [
                *remarks,
                f"The counts vary {dispersion:.1f} times as much as Poisson ones: standard errors are too small.",
            ]
        return Outcome(
            fitted=mean,
            leverage=self._leverage,
            estimates=self.at(None)[design.site],
            constants=likelihood.base_constants + self._shift,
            covariance=self._covariance,
            variance=0.0,  # intervals are for the mean
            edf=edf,
            df_resid=1e12,  # the variance is known, so tests are normal
            aicc=likelihood.aicc(self.eta, edf),
            tests=np.full(len(design.varying), max((edf - len(design.constant)) / len(design.varying), 1)),
            names=design.constant,
            terms=design.varying,
            details=details | {"Deviance": f"{likelihood.family.deviance(design.y, mean):,.2f}"},
            remarks=remarks,
        )
