"""Sites that are observed again and again.

Where a regressor never changes within a site, a narrow window can pass a site's own effect off as
that regressor's. Holding out single rows does not show it, since the site's other rows share the effect.
"""

import numpy as np

from geovc.design.spatial import SpatialDesign

_ROWS_PER_SITE = 2.0  # on average, in a panel
_WITHIN = 0.02  # a column with less of its variance within sites than this is fixed


def is_panel(design: SpatialDesign) -> bool:
    return len(design.y) >= _ROWS_PER_SITE * len(design.sites)


def fixed_by_site(design: SpatialDesign) -> list[str]:
    """In a panel, the regressors that differ only between sites."""
    if not is_panel(design):
        return []
    rows = np.bincount(design.site)
    columns = dict(zip(design.varying + design.constant, np.hstack([design.x, design.z]).T, strict=True))
    within = {name: column - (np.bincount(design.site, column) / rows)[design.site] for name, column in columns.items()}
    return [name for name, column in columns.items() if np.mean(within[name] ** 2) < _WITHIN * column.var()]
