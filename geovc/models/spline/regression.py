"""From a checked design to a system of terms."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geovc._messages import InputError, listing
from geovc._types import Array
from geovc.design.checks import dependent
from geovc.design.place.regressors import zoned_columns
from geovc.design.scaling import Scaling, least_squares
from geovc.design.spatial import SpatialDesign
from geovc.smooth.mesh.elements import Elements
from geovc.smooth.system import System, Terms
from geovc.smooth.terms.base import Constants, Gaps, Rows, Term
from geovc.smooth.terms.field import Field
from geovc.smooth.terms.group import GroupEffect, SiteEffect, ZoneEffect
from geovc.smooth.terms.smooths import smooths_of
from geovc.smooth.terms.varying import varying_smooths


@dataclass(frozen=True, eq=False)
class Regression:
    """y on a field for each varying column, on the constant columns, and on `others`."""

    y: Array
    rows: Rows
    scaling: Scaling
    varying: Sequence[str]
    constant: Sequence[str]
    others: Sequence[Term] = field(default_factory=list)

    @classmethod
    def of(cls, design: SpatialDesign, site_effect: bool, counted: Array | None = None) -> "Regression":
        rows = Rows.of(design)
        groups = design.encoder.formula.groups
        others: list[Term] = [GroupEffect.of(group.text, place, rows) for place, group in enumerate(groups)]
        sites = SiteEffect.of(design, counted) if site_effect else None
        if sites and not any(_are_sites(group, design) for group in rows.regressors.groups.T):
            others.append(sites)
        for name, zones in zoned_columns(design).items() if site_effect else ():
            others.append(ZoneEffect.of(name, design.sites.places.xy, zones))
        others += smooths_of(design)
        if rows.regressors.gaps.size:
            others.append(Gaps(rows.regressors.gaps.shape[1]))
        return cls(design.y, rows, Scaling.of(design), design.varying, design.constant, others)

    def with_varying_smooths(self, design: SpatialDesign, elements: Elements) -> "Regression":
        varying = [smooth for smooth in design.encoder.formula.smooths if smooth.varies]
        departures = [term for smooth in varying for term in varying_smooths(smooth, design, elements)]
        return replace(self, others=[*self.others, *departures])

    def system(self, meshes: Sequence[Elements], added: Sequence[tuple[int, Elements]] = ()) -> System:
        """With each field on its own mesh, and a part `added` to the fields at some positions.

        Where the rows say nothing of a field, it keeps its global coefficient.
        """
        fields = [Field(*parts) for parts in zip(self.varying, meshes, self.scaling.matrix.T, strict=True)]
        parts = [replace(fields[position], elements=elements, is_added=True) for position, elements in added]
        constants = Constants(len(self.constant))
        terms = Terms([*fields, *parts, constants, *self.others])
        x = self.rows.regressors.x @ self.scaling.matrix
        overall = least_squares(np.hstack([x, self.rows.regressors.z]), self.y)
        origin = np.zeros(terms.size)
        origin[terms.slice_of(constants)] = overall[len(fields) :]
        held = np.zeros(terms.size, bool)
        pieces = {elements: self._by_piece(elements) for elements in set(meshes)}
        self._check_absorbed(x, pieces[meshes[0]])
        for place, term in enumerate(fields):
            pinned = terms.slices[place].start + term.elements.pinned
            origin[pinned] = overall[place]
            held[pinned] = [_adds_nothing(x[rows], place) for rows in pieces[term.elements]]
        for part in parts:
            held[terms.slice_of(part)] = part.null_space
        return System(terms, self.rows, origin, held)

    def unidentified(self, elements: Elements) -> Array:
        """On each piece of a mesh, which varying terms its rows cannot tell from the others."""
        x = self.rows.regressors.x @ self.scaling.matrix
        spectra = [np.linalg.eigh(x[rows].T @ x[rows]) for rows in self._by_piece(elements)]
        return self.scaling.affected(np.array([vectors * _is_zero(values, values[-1]) for values, vectors in spectra]))

    def _by_piece(self, elements: Elements) -> list[Array]:
        piece = elements.piece_at(self.rows.xy)
        return np.split(np.argsort(piece, kind="stable"), np.cumsum(np.bincount(piece, minlength=elements.pieces))[:-1])

    def _check_absorbed(self, x: Array, pieces: list[Array]) -> None:
        if len(pieces) == 1:
            return
        lines: list[Any] = [term for term in self.others if term.bends_in is not None and term.null_space.any()]
        arguments = self.rows.regressors.arguments[:, [term.bends_in for term in lines]]
        z = np.hstack([self.rows.regressors.z, arguments])
        rest = z.copy()
        for rows in pieces:
            rest[rows] -= x[rows] @ np.linalg.lstsq(x[rows], z[rows], rcond=1e-5)[0]
        absorbed = dependent(rest, np.linalg.norm(z, axis=0))
        if absorbed.any():
            names = np.array([*self.constant, *(term.name for term in lines)])
            raise InputError(
                f"The varying terms absorb {listing(names[absorbed])}, which changes only from one island "
                "to another. Take it out of the formula, or join the islands with links."
            )


def _are_sites(group: Array, design: SpatialDesign) -> bool:
    """Whether a random effect has a group for each site, and so is the site effect already."""
    return group.max() + 1 == len(design.sites) and bool(np.all((np.diff(group) != 0) == (np.diff(design.site) != 0)))


def _adds_nothing(x: Array, column: int) -> bool:
    """Whether this column depends linearly on the earlier ones."""
    gram = x.T @ x
    largest = np.linalg.eigvalsh(gram)[-1]
    ranks = [np.sum(~_is_zero(np.linalg.eigvalsh(gram[:k, :k]), largest)) for k in (column, column + 1)]
    return bool(ranks[0] == ranks[1])


def _is_zero(eigenvalues: Array, largest: float) -> Array:
    return eigenvalues <= 1e-10 * largest
