"""What the groups of methods in money share."""

from typing import cast

from geovc.results.mapped import MappedFit


class MoneyMixin:
    """Stands before `MappedFit` among a result's bases. The price is the first column on the formula's left."""

    def _priced(self) -> MappedFit:
        """The fit itself, if it explains a price."""
        return cast(MappedFit, self)
