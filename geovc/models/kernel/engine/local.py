"""The local least-squares operator C = (X′WX)⁻¹X′W, applied without ever being formed.

With offsets in the windows, X has the local linear columns too (Wang 2020, eq. 3.2.7), and C
keeps the rows for the levels.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from geovc._types import Array
from geovc.models.kernel.engine.space import View
from geovc.models.kernel.engine.sums import gather, invert, scatter, site_squares, summed
from geovc.models.kernel.engine.windows import Window


def products(x: Array) -> Array:
    """The distinct entries of x x′ for each row."""
    i, j = np.triu_indices(x.shape[1])
    return x[:, i] * x[:, j]


def crossed(x: Array, columns: Array) -> Array:
    """x × each column for each row, flattened."""
    return (x[:, :, None] * columns[:, None, :]).reshape(len(x), -1)


def rare(x: Array) -> Array:
    """Which columns have one value in most rows. A few rows would fix their gradients, so they get none."""
    some = x[:: len(x) // 5000 + 1]
    return (np.mean(some == np.median(some, axis=0), axis=0) > 0.75) & (np.ptp(x, axis=0) > 0)


def gram(window: Window, moments: Array) -> Array:
    """X′WX for each target, from the cells' sums of `products`."""
    sums = gather(window, moments, 2)
    layout = _layout(int(np.sqrt(2 * moments.shape[1])), window.offset.shape[1])
    return sums.reshape(len(sums), -1).take(layout, axis=1)


class Local:
    """The local regression operator C, from responses to coefficients, for a block of targets."""

    def __init__(self, window: Window, moments: Array, level: Array) -> None:
        self.window = window
        self._moments = moments
        self.terms = int(np.sqrt(2 * moments.shape[1]))
        self.gram = gram(window, moments)
        self.inverse = invert(self.gram, self.terms, level)

    def apply(self, cross: Array) -> Array:
        """C v, as (targets, terms, columns), from the cells' sums of `crossed`."""
        sums = gather(self.window, cross, 1)
        return self.inverse @ sums.reshape(len(sums), self.inverse.shape[2], -1)

    def mean(self, cross: Array, group: int) -> tuple[Array, Array]:
        """C v and C C′, with C the mean over each `group` of targets in turn."""
        if group == 1:
            return self.apply(cross), self.squared()
        by_term = cross.reshape(len(cross), self.terms, -1)
        return summed(self.window, self._loads(group), self._moments, _layout(self.terms, 0), by_term, group)

    def squared(self) -> Array:
        """C C′, the covariance for errors of unit variance."""
        twice_weighted = self.window._replace(weight=self.window.weight**2)
        return self.inverse @ gram(twice_weighted, self._moments) @ self.inverse.transpose(0, 2, 1)

    def squared_by_site(self, sums: Array, site: Array, group: int) -> Array:
        """The covariance for a unit error that each site's rows share, from each cell's sum of x and its site."""
        return site_squares(self.window, self._loads(group), sums, site, group)

    def _loads(self, group: int) -> Array:
        by_monomial = self.inverse.reshape(len(self.inverse), self.terms, -1, self.terms).transpose(0, 2, 1, 3)
        return np.ascontiguousarray(by_monomial / group)


def null_directions(grams: Array, inverse: Array) -> Array:
    """The null space of each window's local levels, as the columns of a matrix."""
    terms = inverse.shape[1]
    directions = np.zeros((len(grams), terms, terms))
    dropped = inverse.diagonal(axis1=1, axis2=2) == 0
    some = dropped.any(axis=1)
    directions[some] = (np.eye(terms) - inverse[some] @ grams[some, :, :terms]) * dropped[some, None, :]
    return directions


#: The local inverses of a block of targets.
Inverses = Callable[[slice, Window], Array]


def recomputed(view: View, x: Array, level: Array) -> Inverses:
    """Compute the local inverses again for each block."""
    moments = view.cells.total(products(x))
    return lambda _, window: Local(window, moments, level).inverse


def transposed(view: View, x: Array, loads: Array, inverses: Inverses) -> Array:
    """The sum over targets of C′ loads, as (rows, columns). `loads` is (targets, terms, columns)."""

    def block(targets: slice, window: Window) -> tuple[Array, Array]:
        inverse = inverses(targets, window)
        pushed = inverse.transpose(0, 2, 1) @ loads[targets]
        return scatter(window, pushed.reshape(len(inverse), 1 + window.offset.shape[1], -1), view.cells.size)

    received = np.zeros((view.cells.size, loads[0].size))
    for cells, values in view.map(block):
        received[cells] += values
    return np.einsum("np,npc->nc", x, view.cells.each(received).reshape(len(x), *loads.shape[1:]))


@cache
def _layout(terms: int, directions: int) -> Array:
    """Where each entry of X′WX stands among the sums of monomial × product."""

    def positions(size: int) -> Array:
        position = np.zeros((size, size), int)
        position[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
        return np.maximum(position, position.T)

    product = positions(terms)
    monomial = positions(1 + directions)
    return np.kron(monomial * (product.max() + 1), np.ones_like(product)) + np.tile(product, monomial.shape)
