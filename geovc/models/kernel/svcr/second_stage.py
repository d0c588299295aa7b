"""SVCR's second stage: the choice of its bandwidth, its constants, and its surface."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geovc._types import Array
from geovc.design.checks import dependent
from geovc.design.regressors import Regressors
from geovc.geometry.straight import compact_order
from geovc.geometry.terrain import Places
from geovc.inference.errors import ErrorModel
from geovc.inference.estimates import Estimates, Outcome
from geovc.inference.predictor import Contrast, LinearPredictor, summed
from geovc.inference.scores import aicc, deviance
from geovc.models.kernel.engine.criteria import Criterion, left_out
from geovc.models.kernel.engine.two_step import TwoStep, corrected_for_constants
from geovc.models.kernel.engine.windows import Bandwidth
from geovc.models.kernel.svcr.covariance import Errors, Replicates
from geovc.models.kernel.svcr.gls import Columns, Kriging, Operator, map_kriging

SCORED_SITES = 2048
_CLUSTER = 128
_DOUBLE_ENTRIES = 20_000_000  # windows' entries, above which their weights are kept in single precision
_DOUBLING_COST = 0.005  # what doubling a window must gain: the score is flat, and work grows with the window's cube

#: Batches of targets, each with its operator.
Operators = Iterable[tuple[slice, Operator]]


def cross_validation(
    two_step: TwoStep, errors: Errors, partial: Array, criterion: Criterion
) -> Callable[[Bandwidth], float]:
    """A score for any bandwidth: the error of kriging rows that are held out. Many sites are sampled."""
    groups = two_step.targets
    places = errors.pairs.sites.places
    scored = (np.arange(groups.size) // _CLUSTER) % -(-groups.size // SCORED_SITES) == 0
    fold = criterion.fold(len(partial)) if criterion.name == "kfold" else np.full(len(partial), -1)

    def errors_of(left: int, bandwidth: Bandwidth) -> Array:
        x = Columns.of(Replicates(groups, errors.replicates.precision * ((fold != left) | (left < 0))), two_step.x)
        rows = np.flatnonzero(groups.each(scored) & (fold == left))
        sites, target = np.unique(groups.label[rows], return_inverse=True)
        sums = x.against(partial[:, None])

        def batch(_: slice, kriging: Kriging) -> tuple[Array, Array, Array]:
            operator = kriging.operator
            return operator.apply(*sums)[:, :, 0], operator.between[:, :, 0].copy(), operator.within

        found = map_kriging(batch, x, errors, places[sites], errors.spread.at_sites[sites], bandwidth)
        outputs, between, within = (np.concatenate(arrays)[target] for arrays in zip(*found, strict=True))
        regressors = _with_effect(two_step.x[rows])
        residuals = partial[rows] - np.sum(regressors * outputs, axis=1)
        if left >= 0:
            return residuals
        leverage = np.sum(regressors * _self_weights(x, rows, between, within), axis=1)
        return left_out(residuals, leverage, two_step.y[rows])

    folds = np.unique(fold[groups.each(scored)])

    def score(bandwidth: Bandwidth) -> float:
        held_out = np.concatenate([errors_of(left, bandwidth) for left in folds])
        doublings = np.log2(bandwidth.size) * (1 if bandwidth.adaptive else 2)
        return deviance(held_out) + _DOUBLING_COST * len(held_out) * doublings

    return score


class Outputs(NamedTuple):
    """What the operators give at some places: each coefficient, and then the effect."""

    applied: Array  # to y − Z a, Z and Cov(y, a)
    covariance: Array
    null_directions: Array
    length: Array  # of the windows
    spread: Array

    @classmethod
    def joined(cls, batches: Iterable["Outputs"], order: Array) -> "Outputs":
        return cls(*(np.concatenate(arrays)[order] for arrays in zip(*batches, strict=True)))


class Kriger(LinearPredictor):
    """The finished fit. Its constants are a = M y, as in `two_step`.

    Its mean includes the kriged effect. That makes up for much of the intercept's error, so its variance does too.
    """

    def __init__(self, two_step: TwoStep, errors: Errors, bandwidth: Bandwidth) -> None:
        self.two_step = two_step
        self.errors = errors
        self.bandwidth = bandwidth
        self._x = Columns.of(errors.replicates, two_step.x)
        space = errors.spread.space
        self._kind = np.float32 if len(space.sites) * space.width(bandwidth) > _DOUBLE_ENTRIES else np.float64
        self.repairs = 0
        self._to_constants = self._first_pass()
        operators = self._site_operators
        regressors = _with_effect(two_step.x)
        columns = np.column_stack([two_step.y, two_step.z])
        sums = self._x.against(columns)
        smooth = two_step.targets.each(np.concatenate([operator.apply(*sums) for _, operator in operators]))
        rest = columns - np.einsum("no,noc->nc", regressors, smooth)
        self._shift = two_step.y @ self._to_constants
        self.constants = two_step.base_constants + self._shift
        self.residuals = rest[:, 0] - rest[:, 1:] @ self._shift
        self._with_constants = errors.times(self._to_constants) if two_step.z.size else two_step.z
        among = self._to_constants.T @ self._with_constants
        self.covariance = (among + among.T) / 2
        partial = two_step.y - two_step.z @ self._shift
        self._sums = self._x.against(np.column_stack([partial, two_step.z, self._with_constants]))
        at_sites = (self._outputs_of(operator, errors.spread.at_sites[sites]) for sites, operator in operators)
        self._at_rows = Outputs.joined(at_sites, two_step.targets.label)
        arrays = zip(*((operator.between[:, :, 0], operator.within) for _, operator in operators), strict=True)
        between, within = (two_step.targets.each(np.concatenate(blocks)) for blocks in arrays)
        shares = regressors * _self_weights(self._x, slice(None), between, within)
        self._traces = shares.sum(axis=0)
        self._leverage = shares.sum(axis=1)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_site_operators"}

    def outcome(self, details: dict[str, str], remarks: list[str]) -> Outcome:
        design = self.two_step.design
        terms = self.two_step.x.shape[1]
        edf = float(self._traces.sum()) + len(design.constant)
        return Outcome(
            fitted=design.y - self.residuals,
            leverage=self._leverage,
            estimates=self._estimates(self._at_rows),
            constants=self.constants,
            covariance=self.covariance,
            variance=self.errors.nugget + self.errors.sill,
            edf=edf,
            df_resid=max(len(design.y) - self._traces[:-1].sum() - len(design.constant), 1),
            aicc=aicc(self.residuals, edf),
            tests=np.full(terms, max(self._traces[:-1].sum() / terms, 1)),
            names=design.constant,
            terms=design.varying,
            details=details,
            remarks=remarks,
        )

    def at(self, places: Places) -> Estimates:
        return self._estimates(self.outputs(places))

    def outputs(self, places: Places) -> Outputs:
        """One pass serves the coefficients, the effect and every variance at these places."""
        if places is self.two_step.design.row_places:
            return self._at_rows
        if (self, "outputs") not in places.memo:
            order = compact_order(places.xy)
            spread = self.errors.spread.at(places[order])

            def batch(rows: slice, kriging: Kriging) -> Outputs:
                return self._outputs_of(kriging.operator, spread[rows])

            found = map_kriging(batch, self._x, self.errors, places[order], spread, self.bandwidth, "Kriging")
            places.memo[self, "outputs"] = Outputs.joined(found, np.argsort(order))
        return places.memo[self, "outputs"]

    def covariance_of_sums(self, places: Places, loads: Array) -> tuple[Array, Array]:
        loads = np.pad(self.two_step.scaling.matrix.T @ loads, ((0, 0), (0, 1), (0, 0)))
        if places is self.two_step.design.row_places:
            on_rows = _transposed(self._x, self._site_operators, self.two_step.targets.total(loads))
        else:
            order = compact_order(places.xy)
            spread = np.ones(len(places))  # it matters to the kriged effect alone
            batches = self._batches(self._x, places[order], spread, "Coefficients")
            on_rows = _transposed(self._x, ((rows, batch.operator) for rows, batch in batches), loads[order])
        covariance = on_rows.T @ self.errors.times(on_rows)
        on_z = on_rows.T @ self.two_step.z
        on_m = on_rows.T @ self._with_constants
        return corrected_for_constants((covariance + covariance.T) / 2, on_z, on_m, self.covariance)

    def mean(self, places: Places, regressors: Regressors) -> Array:
        return self._kriged(self.outputs(places), regressors.x, regressors.z, np.ones(len(places)))[0]

    def variance(self, places: Places, contrast: Contrast) -> Array:
        on_effect = np.sum([load for load, _ in contrast], axis=0)
        return self._kriged(self.outputs(places), *summed(contrast, slice(None)), on_effect)[1]

    def variance_of_mean(self, places: Places, rows: Array, contrast: Contrast) -> float:
        """Away from the data's rows the effect is taken as known, which errs on the wide side."""
        if places is not self.two_step.design.row_places:
            return super().variance_of_mean(places, rows, contrast)
        on_effect = np.sum([load[rows] for load, _ in contrast], axis=0)
        return self._variance_of_sum(rows, *summed(contrast, rows), on_effect) / len(rows) ** 2

    def _kriged(self, outputs: Outputs, x: Array, z: Array, on_effect: Array) -> tuple[Array, Array]:
        """x′β + z′a plus a multiple of the effect at each place, and the variance of its error."""
        two_step = self.two_step
        scaled = x @ two_step.scaling.matrix
        regressors = np.column_stack([scaled, on_effect])
        applied = np.einsum("no,noc->nc", regressors, outputs.applied)
        unmatched = z - applied[:, 1 : 1 + z.shape[1]]
        variance = np.einsum("no,nop,np->n", regressors, outputs.covariance, regressors)
        variance += np.sum(unmatched @ self.covariance * unmatched, axis=1)
        mean = applied[:, 0] + scaled @ two_step.base + z @ self.constants
        mean, variance = np.where(outputs.length > 0, [mean, np.maximum(variance, 0)], np.nan)
        return mean, variance

    def _variance_of_sum(self, rows: Array, x: Array, z: Array, on_effect: Array) -> float:
        """The error variance of the sum of kriged predictions at some of the fitted rows."""
        errors = self.errors
        sites = self.two_step.targets
        loads = np.zeros((sites.size, x.shape[1] + 1))
        np.add.at(loads, sites.label[rows], np.column_stack([x @ self.two_step.scaling.matrix, on_effect]))
        on_rows = _transposed(self._x, self._site_operators, loads[:, :, None])[:, 0]
        on_effects = on_rows - np.bincount(rows, on_effect, len(on_rows))
        variance = on_effects @ errors.times(on_effects[:, None])[:, 0]
        variance += np.sum((on_rows**2 - on_effects**2) / errors.replicates.precision)
        unmatched = z.sum(axis=0) - on_rows @ self.two_step.z
        noise = (on_rows - on_effects) / errors.replicates.precision
        with_constants = on_effects @ self._with_constants + noise @ self._to_constants
        return float(variance + 2 * with_constants @ unmatched + unmatched @ self.covariance @ unmatched)

    @cached_property
    def _site_operators(self) -> Operators:
        """The operators at the data's sites, cached because every average over the rows uses them."""
        return [(sites, self._kept(batch.operator)) for sites, batch in self._at_sites(self._x)]

    def _kept(self, operator: Operator) -> Operator:
        return replace(operator, between=operator.between.astype(self._kind, copy=False))

    def _batches(self, x: Columns, places: Places, spread: Array, label: str) -> Iterable[tuple[slice, Kriging]]:
        return map_kriging(lambda *batch: batch, x, self.errors, places, spread, self.bandwidth, label)

    def _at_sites(self, x: Columns) -> Iterable[tuple[slice, Kriging]]:
        return self._batches(x, self.errors.pairs.sites.places, self.errors.spread.at_sites, "Local GLS")

    def _outputs_of(self, operator: Operator, spread: Array) -> Outputs:
        applied = operator.apply(*self._sums)
        return Outputs(applied, operator.covariance, operator.null_directions, operator.length, spread)

    def _estimates(self, outputs: Outputs) -> Estimates:
        coefficients = outputs.applied[:, :-1], outputs.covariance[:, :-1, :-1]
        return self.two_step.in_units(*coefficients, self.covariance, outputs.null_directions, outputs.length)

    def _first_pass(self) -> Array:
        """Work out the operators at the data's sites, and return M′."""
        z = self.two_step.z
        is_profiled = z.size > 0 and not self.two_step.averaged
        to_means, to_cross = _totals(self._x, z.shape[1])
        weight = np.zeros(len(to_means))
        operators = []
        for sites, batch in self._at_sites(Columns.of(self._x.rows, self.two_step.x, z if is_profiled else None)):
            operators.append((sites, self._kept(batch.operator)))
            self.repairs += batch.repairs
            if is_profiled:
                batch.push_profile(to_means, to_cross)
                weight += np.bincount(batch.window.cell, batch.window.weight, len(weight))
        self._site_operators = operators
        if is_profiled:
            return self._by_profiling(to_means, to_cross, weight)
        return self._by_averaging() if z.size else z

    def _by_averaging(self) -> Array:
        wide, scaling = self.two_step.all_varying()
        x = Columns.of(self.errors.replicates, wide)
        operators = [(sites, self._kept(batch.operator)) for sites, batch in self._at_sites(x)]
        unseen = np.concatenate([operator.null_directions for _, operator in operators])
        loads = self.two_step.averaging_loads(scaling, unseen)
        return _transposed(x, operators, np.pad(loads, ((0, 0), (0, 1), (0, 0))))

    def _by_profiling(self, to_means: Array, to_cross: Array, weight: Array) -> Array:
        """Minimise the sum over windows of the GLS criterion, with each window's own coefficients profiled out."""
        rows = self.errors.replicates
        z = self.two_step.z
        within = rows.split(z)[1] * (np.sqrt(rows.precision) * rows.sites.each(weight))[:, None]
        instruments = _on_rows(self._x, to_means, to_cross) + within
        scale = np.sqrt((rows.precision * rows.sites.each(weight)) @ z**2)
        information = z.T @ instruments / np.outer(scale, scale)
        self.two_step.require(~dependent(information, np.full(len(scale), 1e-6)))
        return instruments / scale @ np.linalg.inv(information) / scale


def _with_effect(x: Array) -> Array:
    return np.column_stack([x, np.ones(len(x))])


def _self_weights(x: Columns, rows: Array | slice, between: Array, within: Array) -> Array:
    """The weight of each row's response in each output at that row's site."""
    deviations = x.deviations[rows] * np.sqrt(x.rows.precision[rows, None])
    return between * x.rows.share[rows, None] + np.einsum("nop,np->no", within[:, :, : deviations.shape[1]], deviations)


def _transposed(x: Columns, operators: Operators, loads: Array) -> Array:
    """Apply the operators' transpose, which turns loads on the outputs into weights on the rows."""
    to_means, to_cross = _totals(x, loads.shape[2])
    for targets, operator in operators:
        if loads[targets].any():
            operator.push(loads[targets], to_means, to_cross)
    return _on_rows(x, to_means, to_cross)


def _totals(x: Columns, columns: int) -> tuple[Array, Array]:
    return np.zeros((len(x.means), columns)), np.zeros((len(x.means), x.means.shape[1] * columns))


def _on_rows(x: Columns, to_means: Array, to_cross: Array) -> Array:
    groups = x.rows.sites
    within = np.einsum("np,npc->nc", x.deviations, groups.each(to_cross).reshape(*x.deviations.shape, -1))
    return groups.each(to_means) * x.rows.share[:, None] + within * np.sqrt(x.rows.precision[:, None])


@dataclass(frozen=True, eq=False)
class Nugget(ErrorModel):
    """The error that remains in a row besides the terms and the kriged effect."""

    kriger: Kriger

    @property
    def variance(self) -> Array:
        return 1 / self.kriger.errors.replicates.precision

    def new_variance(self, places: Places, regressors: Regressors, precision: Array) -> Array:
        errors = self.kriger.errors
        return errors.nugget * (self.kriger.outputs(places).spread if errors.given is None else np.ones(len(places)))
