"""The penalised least-squares problem: a field for each varying term, and the constants.

Each field is a constant on each piece of the mesh, plus a function that is zero at that piece's
pinned node. The penalty sees only the second part, so the system stays well conditioned however
stiff the field is. The unknowns are the nodes' values in the order of elimination, then the
pieces' constants, then the constant terms.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from geovc._types import Array
from geovc.spline.frontal import Cholesky, Pattern, dissect
from geovc.spline.mesh.elements import Elements


class Layout:
    """Where each unknown stands. `wide` leaves room for Laplacian penalties, which reach two nodes away."""

    def __init__(self, elements: Elements, terms: int, constants: int, wide: bool) -> None:
        self.elements, self.terms = elements, terms
        graph = sparse.csr_array(elements.adjacent @ elements.adjacent) if wide else elements.adjacent
        groups = dissect(graph, elements.xy, terms)
        order, nodal = np.concatenate(groups), elements.size * terms
        self.of_node = np.argsort(order)[:, None] * terms + np.arange(terms)
        self.of_piece = nodal + np.arange(elements.pieces * terms).reshape(-1, terms)
        self.of_constant = nodal + self.of_piece.size + np.arange(constants)
        border = self.of_piece.size + constants
        self.size = nodal + border
        near = sparse.kron(elements.adjacent[order][:, order], np.ones((terms, terms)))
        fields = near + sparse.kron(graph[order][:, order], sparse.eye_array(terms))
        ties = sparse.hstack([_dummies(elements.piece[order], elements.pieces), np.ones((elements.size, 1))])
        widths = np.repeat(np.arange(elements.pieces + 1), [terms] * elements.pieces + [constants])
        edge = sparse.csr_array(ties)[np.repeat(np.arange(elements.size), terms)][:, widths]
        structure = sparse.block_array([[fields, None], [edge.T, np.ones((border, border))]])
        self.pattern = Pattern(structure, [len(group) * terms for group in groups] + [border])
        self.free = np.ones(self.size)
        self.free[self.of_node[elements.pinned]] = 0
        self._penalties: dict[tuple[int, str], tuple[Array, Array]] = {}

    def rows(self, triangle: Array, basis: Array, x: Array, z: Array) -> sparse.csr_array:
        """The map from the unknowns to x′β + z′a at some points."""
        nodes, n = self.elements.nodes[triangle], len(x)
        columns = [self.of_node[nodes].reshape(n, -1), self.of_piece[self.elements.piece[nodes[:, 0]]]]
        columns.append(np.tile(self.of_constant[: z.shape[1]], (n, 1)))
        place = np.hstack(columns)
        values = np.hstack([(basis[:, :, None] * x[:, None, :]).reshape(n, -1), x, z]) * self.free[place]
        return sparse.csr_array((values.ravel(), place.ravel(), np.arange(n + 1) * place.shape[1]), (n, self.size))

    def penalty(self, term: int, kind: str) -> tuple[Array, Array]:
        """Where a term's penalty stands among the pattern's values, and its own values."""
        if (term, kind) not in self._penalties:
            matrix = sparse.coo_array(self.elements.penalty(kind))
            row, column = self.of_node[matrix.row, term], self.of_node[matrix.col, term]
            values = matrix.data * self.free[row] * self.free[column]
            self._penalties[term, kind] = self.pattern.values(
                sparse.coo_array((values, (row, column)), (self.size,) * 2)
            )
        return self._penalties[term, kind]


def _dummies(label: Array, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(label)), (np.arange(len(label)), label)), (len(label), size))


@dataclass(frozen=True, eq=False)
class Normal:
    """All that the rows contribute: X′X at the pattern's entries, X′y, y′y and their number."""

    layout: Layout
    gram: Array
    cross: Array
    square: float
    rows: int

    @classmethod
    def of(cls, layout: Layout, design: sparse.csr_array, y: Array) -> "Normal":
        places, values = layout.pattern.values(design.T @ design)
        return cls(layout, np.bincount(places, values, len(layout.pattern.rows)), design.T @ y, float(y @ y), len(y))

    def plus(self, other: "Normal", sign: int = 1) -> "Normal":
        sums = self.gram + sign * other.gram, self.cross + sign * other.cross, self.square + sign * other.square
        return Normal(self.layout, *sums, self.rows + sign * other.rows)

    def residual_square(self, unknowns: Array) -> float:
        pattern = self.layout.pattern
        products = self.gram * unknowns[pattern.rows] * unknowns[pattern.columns]
        fitted = 2 * products.sum() - products[pattern.rows == pattern.columns].sum()
        return float(self.square - 2 * unknowns @ self.cross + fitted)


class Solution:
    """The fit for given kinds and weights of penalty. `ridge` holds in place what the data leave open."""

    def __init__(self, normal: Normal, ridge: Array, kinds: tuple[str, ...], logs: Array) -> None:
        self.normal, self.kinds, self.logs, self.weights = normal, kinds, logs, np.exp(logs)
        layout = self.layout = normal.layout
        values = normal.gram.copy()
        for term, kind in enumerate(kinds):
            places, penalty = layout.penalty(term, kind)
            values[places] += self.weights[term] * penalty
        diagonal = np.r_[layout.of_node[layout.elements.pinned].ravel(), layout.of_piece.ravel()]
        values[layout.pattern.find(diagonal, diagonal)] += np.r_[np.ones(ridge.size), ridge.ravel()]
        self.factor = Cholesky(layout.pattern, values)
        self.unknowns = self.factor.solve(normal.cross)
        self._fixed = int((ridge < 1).sum()) + len(layout.of_constant)
        self.penalised = max(normal.square - float(self.unknowns @ normal.cross), 1e-12 * normal.square, 1e-300)
        self.variance = self.penalised / max(normal.rows - self._fixed, 1)

    @property
    def deviance(self) -> float:
        """Minus twice the restricted log-likelihood, with the variance profiled out (Wood 2011, eq. 4)."""
        elements = self.layout.elements
        prior = (elements.size - elements.pieces) * self.logs.sum() + sum(map(elements.log_determinant, self.kinds))
        freedom = self.normal.rows - self._fixed
        return float(freedom * (1 + np.log(2 * np.pi * self.variance)) + self.factor.log_determinant - prior)

    @cached_property
    def inverse(self) -> Array:
        pattern, free = self.layout.pattern, self.layout.free
        return self.factor.selected_inverse() * free[pattern.rows] * free[pattern.columns]

    @cached_property
    def wiggles(self) -> Array:
        """Each field's effective degrees of freedom beyond its constants: the diagonal of A⁻¹X′X."""
        pattern, shares = self.layout.pattern, self.inverse * self.normal.gram
        by_unknown = np.bincount(pattern.rows, shares, pattern.size)
        by_unknown += np.bincount(pattern.columns, shares * (pattern.rows != pattern.columns), pattern.size)
        return by_unknown[self.layout.of_node].sum(axis=0)

    @property
    def edf(self) -> float:
        return float(self.wiggles.sum() + self._fixed)

    def slopes(self) -> tuple[Array, Array]:
        """The deviance's gradient in the log weights, and its average information (Gilmour et al. 1995)."""
        layout, pulls = self.layout, np.zeros((self.layout.size, len(self.kinds)))
        for term, kind in enumerate(self.kinds):
            own = layout.of_node[:, term]
            pulls[own, term] = (
                self.weights[term] * (layout.elements.penalty(kind) @ self.unknowns[own]) * layout.free[own]
            )
        roughness = self.unknowns @ pulls
        information = (
            np.diag(roughness) - pulls.T @ self.factor.solve(pulls) - np.outer(roughness, roughness) / self.penalised
        )
        return roughness / self.variance - self.wiggles, information / self.variance
