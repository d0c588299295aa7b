"""Local collinearity diagnostics of the varying terms (Wheeler 2007)."""

from collections.abc import Sequence

import numpy as np

from geovc._types import Array
from geovc.models.kernel.engine.local import gram, products
from geovc.models.kernel.engine.space import View
from geovc.models.kernel.engine.windows import Window


def collinearity(view: View, x: Array, names: Sequence[str]) -> dict[str, Array]:
    """At each target, the condition number and each slope's variance inflation factor, as mgwr defines them."""
    slopes = [i for i, name in enumerate(names) if name != "Intercept"]
    centred = np.column_stack([np.ones(len(x)), x[:, slopes] - x[:, slopes].mean(axis=0)])
    raw = view.cells.total(products(x))
    around = view.cells.total(products(centred))

    def block(_: slice, window: Window) -> Array:
        window = window._replace(offset=np.empty((len(window.cell), 0)))
        values = np.linalg.eigvalsh(_unit_diagonal(gram(window._replace(weight=window.weight**2), raw)))
        sums = gram(window, around)
        spread = sums[:, 1:, 1:] - sums[:, 1:, :1] * sums[:, :1, 1:] / sums[:, :1, :1]
        flat = spread.diagonal(axis1=1, axis2=2) <= 1e-10 * sums.diagonal(axis1=1, axis2=2)[:, 1:]
        roots, vectors = np.linalg.eigh(_unit_diagonal(spread * ~flat[:, :, None] * ~flat[:, None, :]))
        factors = np.sum(vectors**2 / np.maximum(roots, 1e-14)[:, None, :], axis=2)
        squares = np.column_stack([values[:, -1] / np.maximum(values[:, 0], 1e-15), factors])
        return np.where(squares > 1e13, np.inf, squares)

    found = np.concatenate(list(view.map(block)))
    factors = {f"{names[i]}_vif": found[:, 1 + k] for k, i in enumerate(slopes)}
    return {"condition_number": np.sqrt(found[:, 0])} | factors


def _unit_diagonal(matrices: Array) -> Array:
    scale = np.sqrt(np.maximum(matrices.diagonal(axis1=1, axis2=2), 1e-300))
    return matrices / scale[:, :, None] / scale[:, None, :]
