"""All that a fit over a map says in money."""

from geovc.report.money import MoneyChapters
from geovc.report.request import Request
from geovc.valuation.appraisal import Appraisal
from geovc.valuation.indices import PriceIndices
from geovc.valuation.places import PlaceValues
from geovc.valuation.valuation import ShadowPrices


class MarketAnswers(ShadowPrices, PriceIndices, PlaceValues, Appraisal):
    """Stands before `MappedFit` among the bases of a result that explains a price."""

    def _money_chapters(self, request: Request) -> MoneyChapters | None:
        return MoneyChapters.of(self, request)
