"""Which columns of a raw table may describe a dwelling, and on what scale."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from geovc._messages import listing
from geovc._types import Array
from geovc.design.checks import dependent
from geovc.design.formula.expressions import Expression
from geovc.design.inspection import NUMERIC, zero_is_code
from geovc.design.natural_spline import NaturalSpline
from geovc.design.time.sale import names_a_period
from geovc.io.reading import Kind, Reading
from geovc.selection.screening import Screen

_MONEY = re.compile("price|value|assess|apprais|amount|tax|rent|cost|mortgage|loan|ppsf|psm", re.IGNORECASE)
_SIZE = re.compile("area|size|sq|_sf|m2|m²|surface|lot|land", re.IGNORECASE)
_TWINS = 0.9  # a rank correlation
_FEWEST = 20  # rows
MOST_LEVELS = 12  # of a category with an effect for each; one with more is a group

_LEFT_OUT = {
    "coordinate": "it is a coordinate, and the map takes care of place",
    "id": "it names the rows",
    "text": "it is free text",
    "constant": "it is the same in every row",
}


@dataclass(frozen=True, eq=False)
class Candidate:
    """A number or a category, as it would stand in a formula."""

    name: str
    term: str
    values: pd.Series  # on the term's scale, with NaN in its gaps
    is_category: bool = False
    valid: tuple[float | None, float | None] | None = None
    remark: str = ""

    @classmethod
    def of(cls, reading: Reading, values: pd.Series) -> "Candidate":
        """A positive, skewed amount is taken in logarithms. Zeros that are codes, and values far out, become gaps."""
        name = reading.name
        written = Expression.column(name).written
        if values.dtype == object:
            return cls(name, f"C({written})" if reading.holds_numbers else written, values, is_category=True)
        if reading.kind == Kind.ORDERED and values.nunique() <= 3:
            return cls(name, written, values, is_category=True)
        zero_is_none = zero_is_code(reading)
        known = values.dropna()
        positive = known[known > 0]
        if zero_is_none and len(positive) < len(known) / 2:
            least = positive.min()
            return cls(name, f"maximum({written}, {least:.10g})", values.clip(lower=least), remark="zero means none")
        is_amount = reading.kind != Kind.ORDERED and (zero_is_none or known.min() > 0) and positive.nunique() > 20
        is_skewed = (
            is_amount and (pd.Series(positive).skew() > 1 or _SIZE.search(name)) and positive.max() > 2 * positive.min()
        )
        if not is_skewed:
            valid = (float(positive.min()), None) if zero_is_none else None
            return cls(name, written, values.where(values > 0) if valid else values, valid=valid)
        low, middle, high = np.log(positive.quantile([0.02, 0.5, 0.98]))
        ends = [float(f"{end:.2g}") for end in np.exp([low - (middle - low) - 0.1, high + 2 * (high - middle) + 0.1])]
        limits = ends[0] if known.min() < ends[0] else None, ends[1] if known.max() > ends[1] else None
        logs = np.log(values.where(values.between(*ends)))
        return cls(name, f"log({written})", logs, valid=limits if any(limits) else None)

    @property
    def is_curved(self) -> bool:
        return not self.is_category and self.values.nunique() > 3

    @cached_property
    def line(self) -> Array:
        """Its standardised values, with zeros in the gaps; or its dummies."""
        if self.is_category:
            return pd.get_dummies(self.values).to_numpy(float)[:, 1:]
        return ((self.values - self.values.mean()) / self.values.std()).fillna(0).clip(-4, 4).to_numpy()[:, None]

    @cached_property
    def columns(self) -> Array:
        """Those that stand for it in screening: a small curve, and a dummy for any gaps."""
        is_gap = self.values.isna().to_numpy()
        columns = NaturalSpline.learn(self.line[:, 0], 5)(self.line[:, 0]) if self.is_curved else self.line
        return np.column_stack([columns, is_gap]) if is_gap.any() else columns


class Sifting:
    """The columns sorted into `candidates`, `groups` and the `time`, with the `reasons` for leaving out others."""

    def __init__(
        self,
        found: Mapping[str, Reading],
        rows: Array,
        price: Array,
        screen: Screen,
        kept: Collection[str],
        time: str | None,
    ) -> None:
        """The columns that are `kept` were asked for, and are left out only if no term can hold them."""
        self.reasons: dict[str, str] = {}
        self.candidates: dict[str, Candidate] = {}
        self.groups: dict[str, pd.Series] = {}
        self._kept = kept
        self._values = {name: reading.values.iloc[rows].reset_index(drop=True) for name, reading in found.items()}
        self.time = time or self._time(found)
        for name, reading in found.items():
            if name != self.time:
                self._sort(reading, screen)
        self._drop_leaks(np.log(price))
        self._drop_twins(np.log(price))

    @property
    def time_columns(self) -> Array:
        """A curve in the time of sale, for screening."""
        values = self._values[str(self.time)].astype(float)
        return NaturalSpline.learn(known := values.fillna(values.median()).to_numpy(), 8)(known)

    def drop(self, name: str, reason: str) -> None:
        if name not in self._kept or name not in self.candidates:
            self.candidates.pop(name, None)
            self.groups.pop(name, None)
            self.reasons[name] = f"left out: {reason}"

    def _time(self, found: Mapping[str, Reading]) -> str | None:
        """The column of dates or periods that is named most like a sale's, and has the most values."""
        names = [
            name for name, one in found.items() if one.kind == "date" or (one.kind in NUMERIC and names_a_period(name))
        ]
        names = [name for name in names if self._values[name].nunique() > 2 and self._values[name].notna().mean() > 0.5]

        def merit(name: str) -> tuple[bool, bool, int]:
            return found[name].kind == "date", bool(re.search("sale|sold", name, re.I)), self._values[name].nunique()

        return max(names, key=merit, default=None)

    def _sort(self, reading: Reading, screen: Screen) -> None:
        name = reading.name
        values = self._values[name]
        if reading.kind in _LEFT_OUT or reading.kind == "date" or "`" in name or values.nunique() < 2:
            self.drop(
                name,
                reading.problem.rstrip(".")
                or _LEFT_OUT.get(reading.kind, "it is no attribute that a formula can hold"),
            )
            return
        codes = pd.factorize(values)[0]
        is_local = np.mean((codes[screen.nearest[:, 0]] == codes)[codes >= 0]) > 0.85
        is_common = values.value_counts(normalize=True).iloc[0] > 0.7
        is_code = reading.kind == Kind.WHOLE and is_local and not is_common
        if (reading.kind == "category" or is_code) and values.nunique() > MOST_LEVELS:
            self.groups[name] = values
            return
        candidate = self.candidates[name] = Candidate.of(reading, values)
        if values.count() < _FEWEST or candidate.values.nunique() < 2:
            del self.candidates[name]
            self.drop(name, "it has too few values")
        elif (
            self.time
            and values.groupby(self._values[self.time]).nunique().max() == 1
            and self._values[self.time].duplicated().mean() > 0.5
        ):
            self.drop(name, f"it follows from {self.time}")
        elif not is_common and np.sum(screen.local(candidate.line) ** 2) < 0.02 * np.sum(
            (candidate.line - candidate.line.mean(axis=0)) ** 2
        ):
            self.drop(name, "it describes the place, which the map takes care of")

    def _drop_leaks(self, log_price: Array) -> None:
        """Those that give the price away: alone, by name, or with one other, as a price per square metre does."""
        numbers = pd.DataFrame({name: self._values[name] for name, one in self.candidates.items() if one.is_curved})
        alone = numbers.rank().corrwith(pd.Series(log_price).rank()).abs()
        for name, correlation in alone.items():
            if correlation > (0.2 if _MONEY.search(name) else 0.98):
                self.drop(name, "it is an amount of money that goes with the price, and so gives it away")
        logs = np.log(numbers[[name for name in numbers if name in self.candidates]].where(numbers > 0))
        for pair in combinations(logs, 2):
            known = logs[list(pair)].assign(**{" price": log_price}).dropna()
            if len(known) <= _FEWEST or not set(pair) <= set(self.candidates) or not known.std().min():
                continue
            unexplained = 1 / np.linalg.inv(known.corr() + 1e-9 * np.eye(3))[2, 2]
            if unexplained < 0.002:
                ratio, other = sorted(pair, key=lambda name: (bool(_SIZE.search(name)), -numbers[name].nunique()))
                self.drop(ratio, f"with {other} it gives the price away")

    def _drop_twins(self, log_price: Array) -> None:
        """Of near-twins, and of columns that add up to one another, the one that says most of the price stays."""
        names = [name for name, one in self.candidates.items() if not one.is_category]
        numbers = pd.DataFrame({name: self._values[name] for name in names})
        ranks = pd.DataFrame({name: self.candidates[name].values for name in names}).rank()
        merit = (ranks.corrwith(pd.Series(log_price).rank()).abs().fillna(0) + 0.1) * ranks.notna().mean()
        alike = ranks.corr(min_periods=_FEWEST).abs()
        kept: list[str] = []
        for name in merit.sort_values(ascending=False, kind="stable").index:
            if twins := [other for other in kept if alike.loc[name, other] > _TWINS]:
                self.drop(name, f"it nearly repeats {twins[0]}")
            if name in self.candidates:
                kept.append(name)
        while len(kept) > 1 and (sums := np.array(kept)[_add_up(numbers[kept].fillna(numbers.median()))].tolist()):
            name = max(sums[1:] or sums, key=lambda other: alike.loc[sums[0], other])
            kept.remove(name)
            del self.candidates[name]
            self.drop(name, f"it follows from {listing([other for other in sums if other != name])}")


def _add_up(numbers: pd.DataFrame) -> Array:
    """Which columns take part in an exact linear relation."""
    centred = (numbers - numbers.mean()).to_numpy()
    return dependent(centred, np.linalg.norm(centred, axis=0) + 1e-300)
