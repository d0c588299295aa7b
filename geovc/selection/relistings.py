"""Whether a file lists many of its dwellings again, at places that were blurred."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geovc.design.relistings import dwellings
from geovc.io.reading import Kind, Reading
from geovc.selection.roles import Roles
from geovc.selection.screening import Screen

_MANY = 0.1  # of the rows


@dataclass(frozen=True)
class Relistings:
    """Rows with the attributes and nearly the price of another. Houses of one plan are so too, but share no key."""

    share: float
    attributes: list[str]
    key: str | None  # a column that names rows, in which most of those pairs agree

    @classmethod
    def among(
        cls, sales: pd.DataFrame, found: Mapping[str, Reading], roles: Roles, screen: Screen
    ) -> "Relistings | None":
        """None if they are few among the screened `sales`."""
        attributes = [name for name in roles.candidates if name in sales]
        if not attributes:
            return None
        first, second = screen.relistings(dwellings(sales, attributes)).T
        if len(first) < _MANY * len(sales):
            return None

        def is_shared(name: str) -> bool:
            label = dwellings(sales[[name]].astype(str).mask(sales[[name]].isna()), [name])
            return bool(np.mean(label[first] == label[second]) > 1 / 2 and len(np.unique(label)) > len(sales) / 2)

        keys = (name for name, reading in found.items() if reading.kind in (Kind.ID, Kind.TEXT) and is_shared(name))
        return cls(len(first) / len(sales), attributes, next(keys, None))

    @property
    def sentence(self) -> str:
        fact = f"About {self.share:.0%} of the rows have all the attributes of another and nearly its price"
        if self.key:
            return (
                f"{fact}, and most share its {self.key}. So they list a dwelling again, and one row is used for each "
                "dwelling. To use them all, take distinct out of the model."
            )
        return (
            f"{fact}. They may be houses of one plan. But if they list a dwelling again, the maps will be too rough: "
            "name the columns that tell dwellings apart, with distinct (--distinct)."
        )
