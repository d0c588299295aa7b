"""Coefficient fields by penalised finite elements."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from geovc._messages import InputError, choice, positive, warn, whole
from geovc._parallel import serial_libraries
from geovc._record import Record
from geovc.design.censoring import censoring, checked_limits
from geovc.design.relistings import checked_distinct
from geovc.design.spatial import Roles, SpatialDesign
from geovc.families.censored import Censored
from geovc.families.distributions import checked_family, family_named
from geovc.geometry.domain import Domain
from geovc.inference.boosting import boosted
from geovc.models.spline import saving
from geovc.models.spline.estimator import Estimate, Estimator
from geovc.models.spline.extension import usual_gap
from geovc.models.spline.fit import SplineFit
from geovc.models.spline.outcome import CRITERIA, family_errors, joint_errors, ratio_errors
from geovc.models.spline.ratio import Ratio
from geovc.models.spline.regression import Regression
from geovc.models.spline.robust import originals
from geovc.models.spline.scoring import Response
from geovc.models.spline.solver import Tuning
from geovc.results.model import SpatialModel, by_term, each
from geovc.smooth.mesh.ladder import Ladder
from geovc.smooth.terms.base import Rows, Term
from geovc.smooth.terms.field import PENALTIES

_LEAST_FACTOR = 50_000  # numbers for each pair of fields, on the coarsest mesh that the data would get


@dataclass(frozen=True)
class SplineVC(SpatialModel):
    """A smooth field for each varying term, on a mesh that follows the land and the data.

    Parameters
    ----------
    formula
        ``response ~ varying | constant``. ``y ~ 1`` smooths y. Right of the bar, ``s(x)`` is a smooth curve in a
        number or a date, ``s(a, b)`` a surface, and ``re(group)`` a random effect. Left of it,
        ``s(x)`` is a curve that differs over the map, so that ``s(date)`` is a local price index.
        ``s(hour, cycle=24)`` and ``s(date, cycle='year')`` wrap around.
    domain
        The land. Without one, nothing bars the way.
    errors
        "robust", the default, allows for a variance that changes with place and with the
        regressors, for outliers, and for rows that share a site. "classical" takes errors as
        independent and normal, with one variance; it is the only kind for ``method="ratio"``.
    sample_weight
        A column of precision weights, such as the number of sales behind a mean.
    family, exposure
        "gaussian", "poisson" for counts, or "binomial" for 0 and 1. A count's `exposure` is a column, such as
        population, that it is expected to be proportional to. Robust errors then allow for overdispersion.
    method
        "joint" fits all fields at once. "ratio" is the three smoothings of Bhattacharjee, Cai &
        Maiti (2017), for an intercept and one varying slope.
    penalty
        "both", which "auto" stands for, makes each field a smooth part plus a rough part, and lets a slope take a
        share of the level. "gradient" gives the rough part alone, and "laplacian" the smooth part. Or a dict of these
        by varying term.
    censored
        ``(low, high)``: a price at or beyond either is only known to be so, as with a top-coded survey. Either may be
        None. Fitted values and predictions are then of the price without those limits.
    smoothing
        How the penalties' weights are chosen: "reml", "gcv" or "kfold". Or the weights
        themselves: one number for every field, or a dict by term, as a fit's `smoothing` gives them.
    mesh_size
        The length of an edge, for one even mesh. By default meshes are fine where the data are,
        and each field gets the resolution that it needs.
    order
        1 for linear elements, and 2 for quadratic.
    weighted, controls
        For "ratio": whether ratios are weighted by their squared denominators, and whether the
        constant terms are smoothed like the others ("smooth") or partialled out ("partial").
    missing
        "drop" leaves out a row that lacks an attribute. "keep" fills the gap from the other attributes and the place,
        in fitting and in valuing, and widens that row's interval. An implausible value then counts as a gap.
    distinct
        The columns that tell dwellings apart, such as a listing's id. Of the rows that agree in them all, only the
        latest is fitted. Otherwise each listing counts as fresh evidence, and maps come out too rough.
    boost
        Whether to grow trees on what the spline leaves. If they cut the held-out error, they join predictions, values
        and ratio studies. They never change a map or a shadow price.
    reasons
        By column, why `suggest` used it as it did. The summary repeats them.
    distance_to
        New columns for the formula, such as ``{"station": "stations.shp"}``: each row's distance by land to the
        nearest feature, or to the "shore". The fit works them out for new rows too.
    value_at
        Likewise, a raster's value or a polygon's attribute at each place:
        ``{"noise": "noise.tif", "score": ("schools.gpkg", "score")}``. A name also picks one of a file's rasters.
    count_within
        Likewise, the number of features within a distance by land: ``{"shops": ("shops.gpkg", 500)}``.
    time
        The column that holds the time of sale, where that is not the formula's one column of dates.
    valid
        Ranges such as ``{"rooms": (1, 20)}``, where either end may be None. A value outside counts as missing, and one
        inside is never taken for a typing error.
    blank
        By column, whether a blank means "none", as for no garage, or "unknown". It is unknown by default, unless the
        column has one other value.
    folds, seed
        For ``smoothing="kfold"``.
    names
        Words and units for titles, legends and sentences, as in ``{"area": "floor area [m²]"}``.

    Examples
    --------
    >>> import geovc
    >>> town = geovc.datasets.lagoon_town()
    >>> land = geovc.Domain(town.land, links=town.links)
    >>> fit = SplineVC("log(price) ~ log(area) | rooms + s(age) + kind", land).fit(town.sales)
    >>> bool((fit.coefficients()["log(area)"] - town.sales["elasticity"]).std() < 0.03)
    True
    """

    formula: str
    domain: Domain | None = None
    _: KW_ONLY
    errors: str | None = None
    sample_weight: str | None = None
    family: str = "gaussian"
    exposure: str | None = None
    method: str = "joint"
    penalty: str | Mapping[str, str] = "auto"
    smoothing: str | float | Mapping[str, float] | None = "reml"
    mesh_size: float | None = None
    order: int = 1
    weighted: bool = True
    controls: str = "smooth"
    folds: int = 10
    seed: int = 0
    distance_to: Mapping[str, Any] | None = None
    value_at: Mapping[str, Any] | None = None
    count_within: Mapping[str, Any] | None = None
    time: str | None = None
    valid: Mapping[str, tuple[Any, Any]] | None = None
    blank: Mapping[str, str] | None = None
    censored: tuple[float | None, float | None] | None = None
    missing: str = "drop"
    distinct: Sequence[str] | None = None
    boost: bool = False
    reasons: Mapping[str, str] | None = field(default=None, repr=False, compare=False)
    names: Mapping[str, str] | None = None

    _takes_penalised_terms = True

    def _checked(self) -> dict[str, Any]:
        smoothing = "reml" if self.smoothing is None else self.smoothing
        method = choice("method", self.method, ("joint", "ratio"))
        usual_errors = "robust" if method == "joint" else "classical"
        for smooth in self._formula.smooths:
            if smooth.varies and len(smooth.arguments) > 1:
                raise InputError(f"{smooth.text} is the same all over the map. Put it right of '|'.")
        family = checked_family(self.family, self.exposure, self.sample_weight)
        censored = checked_limits(self.censored, family)
        given = {"sample_weight": self.sample_weight, "family": family != "gaussian", "censored": censored}
        missing = choice("missing", self.missing, ("drop", "keep"))
        boost = choice("boost", self.boost, (True, False))
        given |= {"missing='keep'": missing == "keep", "boost": boost}
        if boost and (family != "gaussian" or censored):
            raise InputError("boost needs a normal response that is known in every row. Leave out one of the options.")
        extras = self._formula.penalised + [option for option, is_given in given.items() if is_given]
        if method == "ratio" and extras:
            raise InputError(f"method='ratio' cannot take {extras[0]}. Use method='joint'.")
        return {
            "family": family,
            "missing": missing,
            "distinct": checked_distinct(self.distinct),
            "boost": boost,
            "censored": censored,
            "errors": choice("errors", usual_errors if self.errors is None else self.errors, ("robust", "classical")),
            "method": method,
            "penalty": each(self.penalty, lambda kind: choice("penalty", kind, ("auto", "both", *PENALTIES))),
            "smoothing": choice("smoothing", smoothing, CRITERIA)
            if isinstance(smoothing, str)
            else each(smoothing, lambda weight: positive("smoothing", weight)),
            "mesh_size": None if self.mesh_size is None else positive("mesh_size", self.mesh_size),
            "order": choice("order", self.order, (1, 2)),
            "weighted": choice("weighted", self.weighted, (True, False)),
            "controls": choice("controls", self.controls, ("smooth", "partial")),
            "folds": whole("folds", self.folds, 2),
            "seed": whole("seed", self.seed, 0),
        }

    def fit(self, data: Any) -> SplineFit:
        """Fit the model.

        Parameters
        ----------
        data
            A GeoDataFrame of points or polygons with the formula's columns, or the path of such a layer.

        Returns
        -------
        SplineFit
            The estimates, with their tables, pictures and files.
        """
        return self._fitted(data)

    def _per_pair(self, rows: int) -> float:
        """The factor's true size is checked once the mesh is known."""
        return 1 + (300 if self.mesh_size else _LEAST_FACTOR) / max(rows, 1)

    def _fit(self, design: SpatialDesign, record: Record, terms: Sequence[Term] = ()) -> SplineFit:
        """`terms` are a study's, which join those of the formula."""
        self._warn_of_idle_options()
        robust = self.errors == "robust" and self.method == "joint"
        ladder = Ladder(design, self.mesh_size, self.order, record.methods.checked_places)
        with ladder.building(ladder.coarsest if robust else 0):
            gap = usual_gap(design.sites.places.xy)
            response = self._response(design)
            estimator = Estimator(ladder, design.precision, robust, gap, response, self._censored(design))
            counted = None if response else originals(Rows.of(design), design.y) == np.arange(len(design.y))
            regression = Regression.of(design, self.errors == "robust", counted)
        regression = replace(regression, others=[*regression.others, *terms])
        if any(smooth.varies for smooth in self._formula.smooths):
            regression = regression.with_varying_smooths(design, ladder[0 if self.mesh_size else ladder.coarsest])
        if response is None:
            return self._gaussian(design, record, regression, estimator.estimate)
        estimate = estimator.estimate(replace(regression, y=response.global_predictor), self._tuning(regression))
        fitted = self._fitted_model(record, estimate.predictor, family_errors(self, design, estimate))
        return SplineFit._of(self, fitted, [estimate])

    def _restored(self, record: Record, state: dict[str, Any]) -> SplineFit:
        with serial_libraries():
            return saving.restored(self, record, state)

    def _state_of(self, fit: Any, data: bool) -> dict[str, Any]:
        if not data and self.method == "ratio":
            raise InputError("A fit by method='ratio' cannot be saved without its data. Use method='joint'.")
        if not data and fit._fitted.trees:
            raise InputError(
                "The trees of boost=True need the sales around a dwelling. Save the data, or fit without it."
            )
        return fit._shared or (saving.state_of(fit) if data else saving.shared_state_of(fit))

    @property
    def _roles(self) -> Roles:
        return replace(super()._roles, fills_gaps=self.missing == "keep", distinct=tuple(self.distinct or ()))

    def _reads(self) -> list[Any]:
        return [*super()._reads(), *(self.distinct or ())]

    @property
    def _limits(self) -> tuple[float | None, float | None] | None:
        return self.censored

    def _censored(self, design: SpatialDesign) -> Censored | None:
        return Censored(*censoring(design, self.censored)) if self.censored else None

    def _response(self, design: SpatialDesign) -> Response | None:
        family = family_named(self.family)
        return None if family.explains_a_price else Response.of(family, design, design.offset, self.errors == "robust")

    def _gaussian(
        self,
        design: SpatialDesign,
        record: Record,
        regression: Regression,
        estimate: Callable[[Regression, Tuning], Estimate],
    ) -> SplineFit:
        tuning = self._tuning(regression)
        if self.method == "ratio":
            ratio = Ratio.of(design, estimate, tuning, self.weighted, self.controls == "partial")
            return SplineFit._of(
                self, self._fitted_model(record, ratio, ratio_errors(self, design, ratio)), ratio.parts
            )
        found = estimate(regression, tuning)
        errors = joint_errors(self, design, found, self._censored(design), record.unread)
        trees = None
        if self.boost:
            trees, verdict = boosted(errors, found.predictor, self.seed)
            errors = replace(
                errors, outcome=replace(errors.outcome, details=errors.outcome.details | {"Trees": verdict})
            )
        return SplineFit._of(self, replace(self._fitted_model(record, found.predictor, errors), trees=trees), [found])

    def _tuning(self, regression: Regression) -> Tuning:
        kinds = by_term(
            self.penalty, [*regression.varying, *(term.name for term in regression.others if term.supports)]
        )
        if isinstance(self.smoothing, str):
            return Tuning(kinds, {}, self.smoothing, self.folds, self.seed)
        labels = list(regression.varying)
        if isinstance(self.smoothing, Mapping):
            labels += [
                f"{name}, {part}" for name in regression.varying for part in ("smooth part", "share of the level")
            ]
            labels += [term.label for term in regression.others if term.is_in_formula]
        return Tuning(kinds, by_term(self.smoothing, labels))

    def _warn_of_idle_options(self) -> None:
        is_ratio = self.method == "ratio"
        idle = {
            "errors='robust' needs method='joint'": is_ratio and self.errors == "robust",
            "weighted=False needs method='ratio'": not is_ratio and not self.weighted,
            "controls='partial' needs method='ratio'": not is_ratio and self.controls == "partial",
            "folds needs smoothing='kfold'": self.smoothing != "kfold" and self.folds != SplineVC.folds,
        }
        for reason in (reason for reason, is_idle in idle.items() if is_idle):
            warn(f"{reason}, and has no effect on this fit.")
