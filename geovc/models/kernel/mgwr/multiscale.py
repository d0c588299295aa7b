"""A finished multiscale fit as a surface, and its uncertainty.

At given bandwidths, each term's partial residuals are a linear map of y (Yu et al. 2020). For few
rows that map is worked out whole. For many it is applied to random probes, which then only
correct each smoother's exact variance for the presence of the other terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geovc._parallel import map_blocks, slices
from geovc._types import Array
from geovc.geometry.terrain import Places
from geovc.inference.estimates import Estimates
from geovc.inference.predictor import LinearPredictor
from geovc.models.kernel.engine.sums import gather
from geovc.models.kernel.engine.windows import Bandwidth
from geovc.models.kernel.mgwr.smoothers import Smoothers
from geovc.models.kernel.mgwr.term import Operator, TermSmoother

EXACT_ROWS = 2500
PROBES = 96
_BLOCK = 600  # places


@dataclass(frozen=True, eq=False)
class ScaledFit:
    """The result of backfitting, and its transformation back to the data's units.

    There, β is `matrix` b + `offset`, and the constants are `to_constants` a. Centring z has
    moved `shift`′a into the intercept.
    """

    z: Array
    partials: Array  # (rows, terms)
    residuals: Array
    matrix: Array
    offset: Array
    shift: Array
    to_constants: Array
    constants: Array  # in the data's units


class Multiscale(LinearPredictor):
    def __init__(
        self,
        terms: Sequence[TermSmoother],
        bandwidths: Sequence[Bandwidth],
        scaled: ScaledFit,
        seed: int,
        approximate: bool,
    ) -> None:
        self.constants = scaled.constants
        self.terms = terms
        self.bandwidths = bandwidths
        self._scaled = scaled
        smoothers = Smoothers(terms, bandwidths, scaled.z, approximate)
        n = len(scaled.z)
        self._has_ties = [_has_ties(term.plain) for term in terms]
        self.exact = n <= EXACT_ROWS
        signs = np.array([-1, 1], smoothers.kind) / smoothers.kind(np.sqrt(PROBES))
        probes = None if self.exact else np.random.default_rng(seed).choice(signs, (n, PROBES))
        effects, residuals = smoothers.solve_whole() if probes is None else smoothers.backfit(probes)
        exact_method = "exact, to about 1%" if smoothers.is_factorised else "exact"
        self.method = exact_method if self.exact else f"from {PROBES} random probes"
        self._to_constants = _to_constants(scaled, terms, probes, [*effects, residuals])
        self.traces, self.leverage = self._traces(smoothers, probes, effects, residuals)
        self.dispersion = scaled.residuals @ scaled.residuals / max(n - self.traces.sum() - scaled.z.shape[1], 1)
        back = scaled.to_constants
        self.covariance = self.dispersion * back @ self._to_constants @ self._to_constants.T @ back.T
        sums = [(cells.total, term.x[:, None]) for cells, term in zip(smoothers.cells, terms, strict=True)]
        self._data = [
            total(x * partial[:, None])[:, 0] for (total, x), partial in zip(sums, scaled.partials.T, strict=True)
        ]
        self._plain = [] if probes is None else [total(x.astype(probes.dtype) * probes) for total, x in sums]
        self._loads = []
        for (total, x), effect in zip(sums, effects, strict=True):
            partials = np.add(effect, residuals, out=None if self.exact else effect)
            partials *= x.astype(effect.dtype)
            self._loads.append(total(partials))
        self.at_sites = self._at_sites(smoothers.operators, effects)

    def at(self, places: Places) -> Estimates:
        def block(rows: slice) -> Estimates:
            operators = self._operators(places[rows])
            loadings = [self._loadings(j, operator) for j, operator in enumerate(operators)]
            return self._estimates(operators, loadings, self._unidentified(places[rows]))

        return Estimates.joined(map_blocks(block, slices(len(places), _BLOCK), "Coefficients"))

    def covariance_of_sums(self, places: Places, loads: Array) -> tuple[Array, Array]:
        loads = self._scaled.matrix.T @ loads
        total = np.zeros((loads.shape[2], self._to_constants.shape[1]))
        for rows in slices(len(places), _BLOCK):
            loadings = [self._loadings(j, operator) for j, operator in enumerate(self._operators(places[rows]))]
            total += np.tensordot(loads[rows], self._stacked(loadings), ([0, 1], [0, 1]))
        constants = self._scaled.to_constants @ self._to_constants
        return self.dispersion * total @ total.T, self.dispersion * total @ constants.T

    def fitted(self, columns: Array) -> Array:
        """The hat matrix, roughly, times any whitened columns."""
        return columns - Smoothers(self.terms, self.bandwidths, self._scaled.z).backfit(columns, tolerance=0.02)[1]

    def _at_sites(self, operators: list[Operator], effects: list[Array]) -> Estimates:
        """The estimates at the data's sites. Where x is not zero, a coefficient's loading is its exact effect / x."""
        first = np.unique(self.terms[0].space.targets.label, return_index=True)[1]
        is_ready = [self.exact and np.abs(t.x[first]).min() > 1e-4 * np.abs(t.x[first]).mean() for t in self.terms]
        unidentified = self._unidentified(None)

        def loadings(j: int, operator: Operator, rows: Array) -> Array:
            if is_ready[j]:
                return effects[j][rows] / self.terms[j].x[rows, None].astype(effects[j].dtype)
            return self._loadings(j, operator)

        def block(sites: slice) -> Estimates:
            in_block = [operator[sites] for operator in operators]
            by_term = [loadings(j, operator, first[sites]) for j, operator in enumerate(in_block)]
            return self._estimates(in_block, by_term, unidentified[sites])

        return Estimates.joined(
            map_blocks(block, slices(len(first), _BLOCK // 4 if self.exact else _BLOCK), "Coefficients")
        )

    def _operators(self, places: Places) -> list[Operator]:
        return [term.operator(bandwidth, places) for term, bandwidth in zip(self.terms, self.bandwidths, strict=True)]

    def _estimates(self, operators: list[Operator], by_term: list[Array], unidentified: Array) -> Estimates:
        scaled = self._scaled
        loadings = self._stacked(by_term)
        values = np.column_stack([operator @ data for operator, data in zip(operators, self._data, strict=True)])
        values[np.any([np.diff(operator.matrix.indptr) == 0 for operator in operators], axis=0)] = np.nan
        back = scaled.matrix
        constants = (scaled.to_constants @ self._to_constants).astype(loadings.dtype)
        covariances = back @ (loadings @ loadings.mT) @ back.T, back @ (loadings @ constants.T)
        return Estimates(values @ back.T + scaled.offset, *covariances, unidentified).scaled(self.dispersion)

    def _stacked(self, by_term: list[Array]) -> Array:
        """The scaled coefficients' loadings on independent errors of unit variance, as (places, terms, errors)."""
        loadings = np.stack(by_term, axis=1)
        loadings[:, 0] -= (self._scaled.shift @ self._to_constants / self._scaled.matrix[0, 0]).astype(loadings.dtype)
        return loadings

    def _loadings(self, j: int, operator: Operator) -> Array:
        loadings = operator @ self._loads[j]
        if self.exact:
            return loadings
        probed = np.sum((operator @ self._plain[j]) ** 2, axis=1)
        return loadings * np.sqrt(operator.variance / np.maximum(probed, 1e-300))[:, None]

    def _unidentified(self, places: Places | None) -> Array:
        found = np.zeros((len(self.terms[0].space.sites if places is None else places), len(self.terms)), bool)
        for j in np.flatnonzero(self._has_ties):
            found[:, j] = self._lacks_variation(int(j), places)
        return found

    def _lacks_variation(self, j: int, places: Places | None) -> Array:
        """Where a term is zero throughout its window or, beside a varying intercept, the same throughout."""
        term = self.terms[j]
        beside_intercept = j > 0 and np.ptp(self.terms[0].plain) == 0
        view = term.space.view(self.bandwidths[j], places)
        powers = view.cells.total(term.plain[:, None] ** np.arange(3))
        weight, first, second = np.concatenate(list(view.map(lambda _, window: gather(window, powers, 0)[:, 0]))).T
        return weight * second - beside_intercept * first**2 <= 1e-9 * weight * second

    def _traces(
        self, smoothers: Smoothers, probes: Array | None, effects: list[Array], residuals: Array
    ) -> tuple[Array, Array]:
        """Each term's degrees of freedom, and each row's leverage."""
        if probes is None:
            traces = [np.trace(effect, dtype=float) for effect in effects]
            return np.array(traces), 1 - residuals.diagonal().astype(float)
        alone = np.array(
            [term.fit(bandwidth, term.x)[1] for term, bandwidth in zip(self.terms, self.bandwidths, strict=True)]
        )
        lost = [
            np.sum(probes * (effect - smoothers.effect(j, probes)), dtype=float) for j, effect in enumerate(effects)
        ]
        traces = np.maximum(alone.sum(axis=1) + lost, 1)
        return traces, (traces / alone.sum(axis=1)) @ alone + np.sum(np.linalg.qr(smoothers.z)[0] ** 2, axis=1)


def _has_ties(x: Array) -> bool:
    return bool(np.ptp(x) > 0 and np.unique(x, return_counts=True)[1].max() > 2)


def _to_constants(scaled: ScaledFit, terms: Sequence[TermSmoother], probes: Array | None, others: list[Array]) -> Array:
    """The constants' loadings, from what the effects and residuals leave of the probes or, without, of the identity."""
    inverse = np.linalg.pinv(scaled.z)
    taken = sum(inverse @ other for other in others) if scaled.z.size else np.zeros((0, others[0].shape[1]))
    if probes is None:
        return inverse - taken
    ordinary = np.linalg.pinv(np.column_stack([scaled.z, *(term.x for term in terms)]))[: scaled.z.shape[1]]
    calibration = np.linalg.norm(ordinary, axis=1) / np.linalg.norm(ordinary @ probes, axis=1)
    return (inverse @ probes - taken) * calibration[:, None]  # so a global fit's covariance would be exact
