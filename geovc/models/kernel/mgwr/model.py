"""Multiscale GWR: a bandwidth for each term (Fotheringham, Yang & Kang 2017; Chen & Mei 2020)."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, choice, count, positive, warn, whole
from geovc._record import Record
from geovc._types import Array
from geovc.design.scaling import Scaling, least_squares
from geovc.design.spatial import SpatialDesign
from geovc.families.distributions import checked_family
from geovc.geometry.domain import Domain
from geovc.inference.estimates import Outcome
from geovc.inference.hypotheses import Test
from geovc.inference.scores import weighted_aicc
from geovc.models.kernel.engine import bootstrap
from geovc.models.kernel.engine.criteria import Criterion
from geovc.models.kernel.engine.noise import KernelErrors
from geovc.models.kernel.engine.search import BandwidthSearch, check_against_rows, checked_size, described
from geovc.models.kernel.engine.space import SCORED_ROWS, Space
from geovc.models.kernel.engine.two_step import TwoStep
from geovc.models.kernel.engine.weighting import Weighting
from geovc.models.kernel.fit import KernelFit, plain_size
from geovc.models.kernel.mgwr.backfitting import Backfitting, State
from geovc.models.kernel.mgwr.multiscale import Multiscale, ScaledFit
from geovc.models.kernel.mgwr.smoothers import Smoothers
from geovc.models.kernel.mgwr.term import TermSmoother
from geovc.models.kernel.model import KernelModel
from geovc.report.contents import Drawings
from geovc.results.model import by_term, each

if TYPE_CHECKING:
    from libpysal.graph import Graph


@dataclass(frozen=True)
class MGWR(KernelModel):
    """GWR in which each varying term has its own bandwidth.

    Parameters
    ----------
    formula, domain, adaptive, kernel, degree, errors, sample_weight, time, valid, blank
        As for `GWR`.
    distance_to, value_at, count_within
        As for `GWR`.
    bandwidth
        A dict by term. Terms that it leaves out are searched for.
    criterion
        "aicc" or "loo".
    standardize
        Whether to centre and scale the columns before fitting. Centring changes a multiscale
        fit. Results are in the data's units either way.
    tolerance, max_sweeps
        Backfitting stops when the coefficients change by less than the first, or after the second.
    family, exposure
        Only "gaussian" is fitted. For counts or binary outcomes, `SplineVC` gives each term its own smoothness.
    seed
        For the random probes behind the standard errors of more than 2,500 rows.
    names
        Words and units for titles, legends and sentences, as in ``{"area": "floor area [m²]"}``.
    """

    formula: str
    domain: "Domain | Graph | None" = None
    _: KW_ONLY
    bandwidth: Mapping[str, float] | float | None = None
    adaptive: bool = True
    kernel: str = "bisquare"
    criterion: str = "aicc"
    degree: int = 0
    standardize: bool = True
    tolerance: float = 1e-5
    max_sweeps: int = 200
    errors: str = "classical"
    sample_weight: str | None = None
    family: str = "gaussian"
    exposure: str | None = None
    seed: int = 0
    distance_to: Mapping[str, Any] | None = None
    value_at: Mapping[str, Any] | None = None
    count_within: Mapping[str, Any] | None = None
    time: str | None = None
    valid: Mapping[str, tuple[Any, Any]] | None = None
    blank: Mapping[str, str] | None = None
    names: Mapping[str, str] | None = None

    _takes_graphs = True

    def _checked(self) -> dict[str, Any]:
        family = checked_family(self.family, self.exposure, self.sample_weight)
        if family != "gaussian":
            raise InputError(
                f"MGWR fits only a normal response. Use SplineVC with family={family!r} (--model spline), which "
                "also gives each term its own smoothness."
            )
        return super()._checked() | {
            "family": family,
            "degree": choice("degree", self.degree, (0, 1)),
            "standardize": choice("standardize", self.standardize, (True, False)),
            "tolerance": positive("tolerance", self.tolerance),
            "max_sweeps": whole("max_sweeps", self.max_sweeps, 1),
        }

    def _checked_bandwidth(self, adaptive: bool) -> Any:
        if isinstance(self.bandwidth, list | tuple):
            raise InputError("MGWR takes bandwidths by name, such as {'Intercept': 50, 'area': 300}.")
        return each(self.bandwidth, lambda size: checked_size(size, adaptive))

    @property
    def _criterion(self) -> Criterion:
        return Criterion.named(self.criterion, 2, self.seed, ("aicc", "loo"))

    def fit(self, data: Any) -> "MGWRFit":
        """Fit the model.

        Parameters
        ----------
        data
            A GeoDataFrame of points or polygons with the formula's columns, or the path of such a layer.

        Returns
        -------
        MGWRFit
            The estimates, with their tables, pictures and files.
        """
        return self._fitted(data)

    @property
    def _per_term(self) -> int:
        return 1 + 2 * self.degree

    def _fit(self, design: SpatialDesign, record: Record) -> "MGWRFit":
        space = Space(design, self.degree, kernels=3)
        noise = self._noise(design, space, record)
        units = _Units(design, self.standardize, noise.weighting)
        named = by_term(self.bandwidth, design.varying)
        given = [named.get(term) for term in design.varying]
        for size in filter(None, given):
            check_against_rows(self._at(size), design)
        terms = _terms(space, units.plain, noise.weighting)
        sizes = self._range(space, 1 + 2 * self.degree)
        free = [size is None for size in given]
        backfitting = Backfitting(terms, units.y, units.z, self._at, sizes, self.criterion, free)

        def run() -> dict[str, Any]:
            return backfitting.run(self._start(design, space, units, given), self.tolerance, self.max_sweeps).plain(
                design
            )

        state = State.of(record.chosen("backfitting", run), design, sizes)
        if state.change > self.tolerance:
            warn(
                f"Backfitting did not converge in {count(self.max_sweeps, 'sweep')}. Sweep {state.sweeps}, the "
                f"calmest, is kept; it changed the coefficients by {state.change:.2g}. Raise max_sweeps, "
                "standardize, or let fewer terms vary."
            )
        bandwidths = [self._at(size) for size in state.sizes]
        space.keep_only(bandwidths, samples=False)
        multiscale = Multiscale(terms, bandwidths, units.finished(state), self.seed, record.methods.approximate)
        outcome = self._finished(self._outcome(design, units, multiscale, state), record, noise)
        space.forget()
        narrowest = min(bandwidths, key=lambda bandwidth: bandwidth.size)
        searches = {term: search for term, search in zip(design.varying, state.searches, strict=True) if search}
        fitted = self._fitted_model(record, multiscale, KernelErrors(design, outcome, noise, multiscale.fitted))
        return MGWRFit._of(self, fitted, narrowest, space, searches, noise.weighting, multiscale)

    def _start(self, design: SpatialDesign, space: Space, units: "_Units", given: list[float | None]) -> State:
        """The two-step fit, with one bandwidth for all."""
        two_step = TwoStep(design, space.targets, "profile", units.weighting)
        common = self._search(space, two_step, Record(None, [])).best if None in given else max(filter(None, given))
        view = space.view(self._at(common))
        solution = two_step.solve(view)
        values = space.targets.each(two_step.values(view, two_step.sums(view.cells, solution)))
        sizes = tuple(common if size is None else size for size in given)
        return State(*units.scaled(values, solution.constants), np.zeros(values.shape), sizes, (None,) * len(given))

    def _outcome(self, design: SpatialDesign, units: "_Units", multiscale: Multiscale, state: State) -> Outcome:
        estimates = multiscale.at_sites[design.site]
        constants = multiscale.constants
        fitted = np.sum(design.x * estimates.values, axis=1) + design.z @ constants
        edf = multiscale.traces.sum() + len(constants)
        score = weighted_aicc(design.y - fitted, design.precision, edf)
        sampled = " at a sample of the rows" if len(fitted) >= 2 * SCORED_ROWS else ""
        details = {
            "Kernel": f"{self.kernel}, local {('constant', 'linear')[self.degree]}",
            "Bandwidths": f"by {self._criterion}{sampled}" if any(state.searches) else "as given",
            "Columns": f"standardised, on which scale AICc is {score - 2 * len(fitted) * np.log(units.unit):,.2f}"
            if self.standardize
            else "not standardised",
            "Backfitting": count(state.sweeps, "sweep"),
            "Standard errors": multiscale.method,
        }
        remarks = [
            text
            for term, search in zip(design.varying, state.searches, strict=True)
            if search and not (term == "Intercept" and units.centred and search.range.edge(search.best) == "wide")
            for text in search.remark(term)
        ]
        remarks += multiscale.terms[0].space.remark(max(multiscale.bandwidths, key=lambda bandwidth: bandwidth.size))
        return Outcome(
            fitted=fitted,
            leverage=multiscale.leverage,
            estimates=estimates,
            constants=constants,
            covariance=multiscale.covariance,
            variance=multiscale.dispersion,
            edf=edf,
            df_resid=max(len(fitted) - edf, 1),
            aicc=score,
            tests=np.maximum(multiscale.traces, 1),
            names=design.constant,
            terms=design.varying,
            details=details,
            remarks=remarks,
        )


def _terms(space: Space, columns: Array, weighting: Weighting) -> list[TermSmoother]:
    return [TermSmoother(space, np.ascontiguousarray(weighting.whiten(column)), column) for column in columns.T]


class _Units:
    """The columns that backfitting sees, whitened. The response has had its global fit taken off."""

    def __init__(self, design: SpatialDesign, standardize: bool, weighting: Weighting) -> None:
        self.weighting = weighting
        centred = standardize and design.varying[0] == "Intercept"
        self.centred = centred and len(design.varying) > 1  # the intercept's smoother then fits another quantity
        self._matrix = Scaling.of(design).matrix if standardize else np.eye(len(design.varying))
        for j in range(1, len(design.varying) if centred else 0):
            usual = np.median(design.x[:, j])
            if np.mean(design.x[:, j] == usual) > 0.9:  # centred, a rare dummy would stand in for the intercept
                self._matrix[0, j] = -usual * self._matrix[j, j]
        self._middle = design.z.mean(axis=0) * centred
        self._size = np.sqrt(np.mean((design.z - self._middle) ** 2, axis=0)) ** standardize
        self.unit = float(design.y.std()) if standardize else 1.0
        self.plain = design.x @ self._matrix
        self.x = weighting.whiten(self.plain)
        self.z = weighting.whiten((design.z - self._middle) / self._size)
        everything = weighting.whiten(np.hstack([design.x, design.z]))
        response = weighting.whiten(weighting.response)
        overall = least_squares(everything, response)
        self._base, self._base_constants = np.split(overall, [len(design.varying)])
        self.y = (response - everything @ overall) / self.unit

    def scaled(self, coefficients: Array, constants: Array) -> tuple[Array, Array]:
        departure = coefficients - self._base
        shift = constants - self._base_constants
        departure[:, 0] += self._middle @ shift
        return np.linalg.solve(self._matrix, departure.T).T / self.unit, shift * self._size / self.unit

    def finished(self, state: State) -> ScaledFit:
        shift = self._middle / self._size
        partials = state.partials
        residuals = self.y - np.sum(self.x * state.coefficients, axis=1) - self.z @ state.constants
        offset = self._base - np.eye(len(self._base))[0] * (shift @ state.constants) * self.unit
        constants = self._base_constants + state.constants * self.unit / self._size
        return ScaledFit(
            self.z,
            partials * self.unit,
            residuals * self.unit,
            self._matrix,
            offset,
            shift,
            np.diag(1 / self._size),
            constants,
        )


@dataclass(frozen=True, eq=False, repr=False)
class MGWRFit(KernelFit):
    """The result of `MGWR.fit`. Its `collinearity` is at the narrowest of the bandwidths."""

    _multiscale: Multiscale

    @property
    def bandwidth(self) -> dict[str, float]:
        """By term: a number of observations if adaptive, and otherwise a distance."""
        return dict(zip(self._design.varying, map(plain_size, self._multiscale.bandwidths), strict=True))

    @property
    def term_edf(self) -> dict[str, float]:
        """Each varying term's effective degrees of freedom."""
        return dict(zip(self._design.varying, map(float, self._multiscale.traces), strict=True))

    @property
    def local_r2(self) -> pd.Series:
        """R² around each observation, weighted by the narrowest of the kernels."""
        return self._series(self._local_r2, "local_r2")

    def _diagnostics(self) -> list[pd.Series]:
        return [*super()._diagnostics(), self.local_r2]

    def _spread_of_terms(self) -> pd.DataFrame:
        sizes = [described(bandwidth, self._design.region.unit) for bandwidth in self._multiscale.bandwidths]
        return super()._spread_of_terms().assign(edf=pd.Series(self.term_edf).round(1), bandwidth=sizes)

    def _search_for(self, term: str | None) -> BandwidthSearch:
        if term is None and len(self._design.varying) > 1:
            raise InputError(f"Each term has its own bandwidth. Name one of: {', '.join(self._design.varying)}.")
        return self._searched(self._term(term or self._design.varying[0]))

    def _charts(self) -> Drawings:
        return {f"{term} bandwidth": partial(self.plot_bandwidth, term) for term in self._searches}

    def _test_constancy(self, place: int, draws: int, seed: int) -> Test:
        multiscale = self._multiscale
        design = self._design
        others = [j for j in range(len(multiscale.terms)) if j != place]
        if not others:
            return super()._test_constancy(place, draws, seed)
        # Centred slopes would let the intercept vary again, so with the intercept held they stay as they are.
        is_intercept = design.varying[place] == "Intercept"
        columns = design.x if is_intercept else np.column_stack([term.plain for term in multiscale.terms])
        weighting = self._weighting
        terms = _terms(self._space, columns[:, others], weighting)
        bandwidths = [multiscale.bandwidths[j] for j in others]
        held = weighting.whiten(np.column_stack([design.z, columns[:, place]]))
        smoothers = Smoothers(terms, bandwidths, held[:, :0])
        residuals, x = bootstrap.profiled(lambda values: smoothers.backfit(values)[1], held)
        y = weighting.whiten(weighting.response)
        return bootstrap.constancy(
            y, x, residuals, self._scan_views(), self._space.targets, bootstrap.wild, draws, seed
        )
