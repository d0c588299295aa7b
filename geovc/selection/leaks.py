"""Columns that give the price away: its bands, a price per unit, and other people's valuations."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.io.reading import words_of
from geovc.selection.candidates import Candidate, names_a_size
from geovc.selection.screening import Screen

_MONEY_WORDS = {"price", "value", "assessed", "assessment", "appraised", "appraisal", "valuation", "amount", "tax"}
_MONEY_WORDS |= {"rent", "cost", "mortgage", "loan", "ppsf", "psf", "psm", "estimate"}
_SAME_ORDER = 0.98  # a rank correlation with the price
_MISPLACED = 0.02  # of the rows, in another band than their prices are
_EXACT = 0.02  # the scatter of a log price about the sum of a log size and a log price per unit
_MOST_OF_PLACE = 0.6  # the share of the level's variance over the map that no attribute knows
_FEWEST = 20


def leaks(candidates: Mapping[str, Candidate], raw: Mapping[str, pd.Series], screen: Screen) -> dict[str, str]:
    """By column, how it gives the price away."""
    found = dict(_alone(candidates, raw, screen.log_price))
    found |= _per_unit({name: raw[name] for name in candidates if name not in found and _is_amount(raw[name])}, screen)
    others = {name: candidate for name, candidate in candidates.items() if name not in found}
    return found | _valuations(others, raw, screen)


def _alone(
    candidates: Mapping[str, Candidate], raw: Mapping[str, pd.Series], log_price: Array
) -> Iterator[tuple[str, str]]:
    ranks = pd.Series(log_price).rank()
    for name, candidate in candidates.items():
        if _are_bands(raw[name], log_price):
            yield name, "it is a band of the price, and so gives the price away"
        elif candidate.is_curved:
            correlation = abs(raw[name].where(raw[name] != 0).rank().corr(ranks))
            is_named_money = not _MONEY_WORDS.isdisjoint(words_of(name)) and not names_a_size(name)
            if correlation > _SAME_ORDER and np.count_nonzero(raw[name].dropna()) > _FEWEST:
                yield name, "it ranks the rows as the price does, and so gives the price away"
            elif is_named_money and correlation > 0.2 and raw[name].nunique() > _FEWEST:
                yield name, "it is an amount of money that goes with the price, and so gives it away"


def _are_bands(labels: pd.Series, log_price: Array) -> bool:
    """Whether the labels cut the prices into ranges that meet and do not overlap."""
    codes = pd.factorize(labels)[0]
    is_known = codes >= 0
    if not 2 <= codes.max() + 1 <= is_known.sum() / 5:
        return False
    order = np.argsort(log_price[is_known], kind="stable")
    in_order = codes[is_known][order]
    changes = np.flatnonzero(np.diff(in_order))
    outside_commonest = len(in_order) - np.bincount(in_order).max()
    widest_gap = np.diff(log_price[is_known][order])[changes].max()
    return bool(
        outside_commonest >= _FEWEST and len(changes) - codes.max() <= _MISPLACED * outside_commonest and widest_gap < 1
    )


def _is_amount(values: pd.Series) -> bool:
    return values.dtype.kind == "f" and (values > 0).sum() > _FEWEST and values.nunique() > 3


def _per_unit(amounts: Mapping[str, pd.Series], screen: Screen) -> dict[str, str]:
    """Of two amounts whose product is the price, the one that follows the place more closely is the price per unit."""
    logs = pd.DataFrame({name: np.log(values.where(values > 0)) for name, values in amounts.items()})
    if logs.shape[1] < 2:
        return {}
    price = pd.Series(screen.log_price)
    sample = np.arange(0, len(price), max(len(price) // 2000, 1))
    found: dict[str, str] = {}
    for name in logs.corrwith(price).nlargest(6).index:
        rest = (
            logs.iloc[sample].drop(columns=[name, *found], errors="ignore").rsub((price - logs[name])[sample], axis=0)
        )
        scatter = (rest - rest.median()).abs().median()[rest.count() > _FEWEST] / 0.6745
        if name not in found and len(scatter) and scatter.min() < _EXACT:
            size, ratio = sorted((name, scatter.idxmin()), key=lambda column: screen.follows_place(logs[column]))
            found[ratio] = f"it is a price per unit, and with {size} gives the price away"
    return found


def _valuations(candidates: Mapping[str, Candidate], raw: Mapping[str, pd.Series], screen: Screen) -> dict[str, str]:
    """Amounts of about the price's size that know how dear each place is, as no attribute does."""
    lines = {name: candidate.line for name, candidate in candidates.items() if not screen.is_of_place(candidate.line)}
    price = np.exp(np.median(screen.log_price))
    suspects = [
        name
        for name in lines
        if candidates[name].is_curved and raw[name].nunique() > _FEWEST
        if price / 10 < raw[name][raw[name] > 0].median() < price * 3
        if screen.local_correlation(lines[name][:, 0]) > 0.2
    ]
    others = [line for name, line in lines.items() if name not in suspects]
    reason = "it knows how dear each place is, as a valuation does, and so gives the price away"
    return {name: reason for name in suspects if screen.share_of_place(lines[name], others) > _MOST_OF_PLACE}
