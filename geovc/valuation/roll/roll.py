"""A roll: every parcel's value, its reasons for review, and its change."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import InputError, count, keeping_notes, warn
from geovc._types import Array
from geovc.design.spatial import without_rows
from geovc.inference.fitted import FittedModel
from geovc.inference.subjects import layer_of_rows
from geovc.io.columns import column_of
from geovc.io.identifiers import id_columns, likely_id
from geovc.valuation.held_out import held_out_sales
from geovc.valuation.ratios import ratio_study
from geovc.valuation.reference import written
from geovc.valuation.roll import change, sold
from geovc.valuation.roll.blocks import Valued
from geovc.valuation.roll.doubts import REMOTE, UNVALUED, Reasons, in_words
from geovc.valuation.roll.equalising import Equaliser
from geovc.valuation.roll.parcels import Parcels, amounts

_DIGITS = 4  # significant ones, of a value
_WIDE = 2.0  # times the usual interval
_RECENT = 3 * 365  # days before the date of valuation
_IMPLAUSIBLE = 3.0  # the factor by which a market may move between two rolls
_Z = 1.96


@dataclass(frozen=True, eq=False)
class Roll:
    model: FittedModel
    layer: gpd.GeoDataFrame  # the parcels as they were given
    parcels: Parcels
    time: Any
    ids: list[str]
    valued: Valued
    equaliser: Equaliser | None = None
    previous: Array | None = None  # each parcel's earlier value, unrounded
    source_of_previous: str = ""
    parts: dict[str, Array] | None = None  # of the change in log value, but for the model's

    @classmethod
    def of(
        cls,
        model: FittedModel,
        data: Any,
        time: Any,
        id: str | None,
        previous: FittedModel | str | None,
        previous_time: Any,
        equalise: bool,
    ) -> "Roll":
        layer = layer_of_rows(model, data)
        ids = [str(column_of(layer, id).name)] if id else id_columns(layer) or likely_id(pd.DataFrame(layer))
        time = _date_of_valuation(model, time)
        if previous_time is not None and not isinstance(previous, FittedModel):
            raise InputError("previous_time is the date at which an earlier fit values. Give that fit as previous.")
        if equalise and not model.design.has_rows:
            raise without_rows()
        parcels = Parcels.of(model, layer)
        earlier: Array | None
        if isinstance(previous, FittedModel):
            then = _date_of_valuation(previous, previous_time)
            valued, earlier, parts = _beside_fit(model, parcels, time, previous, _as_read_before(previous, layer), then)
            source = "an earlier fit's" + ("" if then is None else f", at {written(then)}")
            roll = cls(model, layer, parcels, time, ids, valued, None, earlier, source, parts)
        else:
            earlier = None if previous is None else amounts(layer, previous)
            source = "" if previous is None else f"the parcels' {previous}"
            roll = cls(model, layer, parcels, time, ids, Valued.of(model, parcels, time, None), None, earlier, source)
        if equalise:
            roll = replace(roll, equaliser=Equaliser.of(roll.sales))
            warn(roll.cost_of_equalising)
        roll._warn()
        return roll

    def _warn(self) -> None:
        """Name what may be wrong with the roll as a whole."""
        is_valued = np.isfinite(self.value)
        if not is_valued.all():
            warn(f"{count((~is_valued).sum(), 'parcel')} of {len(is_valued):,} cannot be valued. The review says why.")
        if np.mean(self.reasons.get(REMOTE, 0)) > 0.5:
            warn("Most of the parcels lie far from every sale. Check their CRS, and that they are of the same market.")
        for name in self.ids[:1]:
            if faulty := (self.layer[name].isna() | self.layer[name].duplicated()).sum():
                warn(f"{name} is blank or repeated for {count(faulty, 'parcel')}, so a join on it would mix them.")
        if self.previous is None:
            return
        if lacking := np.sum(np.isnan(self.previous) & is_valued):
            warn(f"There is no previous value for {count(lacking, 'parcel')}, and so no change.")
        if abs(self.market) > np.log(_IMPLAUSIBLE):
            warn(
                f"The values are {np.exp(self.market):,.3g} times the previous ones. Check that both are of the same "
                "kind of price, in the same money."
            )

    @cached_property
    def table(self) -> gpd.GeoDataFrame:
        value = _rounded(self.value)
        review = in_words(self.reasons, len(value))
        columns = {
            "value": value,
            "value_lower": np.minimum(_rounded(self.valued.table["lower"].to_numpy()), value),
            "value_upper": np.maximum(_rounded(self.valued.table["upper"].to_numpy()), value),
            "review": review,
            "priority": self._priority(review != ""),
            **self._changes,
        }
        ids = {
            f"{name}_given" if name in columns else name: self.layer[name].array
            for name in self.ids
            if name not in self.layer.index.names
        }
        table = gpd.GeoDataFrame(ids | columns, self.layer.index, geometry=self.layer.geometry.array.copy())
        if self.equaliser:
            table.attrs["equalised"] = self.cost_of_equalising
        return table

    @cached_property
    def value(self) -> Array:
        """Unrounded, and after any equalising."""
        value = self.valued.table["value"].to_numpy()
        value = np.where(np.isfinite(value), value, np.nan)
        return self.equaliser(value) if self.equaliser else value

    @property
    def xy(self) -> Array:
        return self.valued.table[["x", "y"]].to_numpy()

    @cached_property
    def sales(self) -> pd.DataFrame:
        """The fitted sales' held-out `value`, before any equalising, and their `price`, at the date of valuation."""
        with keeping_notes(quietly=True):
            return held_out_sales(self.model, self.time)

    @property
    def cost_of_equalising(self) -> str:
        assert self.equaliser
        value = self.sales["value"].to_numpy()
        with keeping_notes(quietly=True):
            before, after = (
                ratio_study(values, self.sales["price"]).iloc[0] for values in (value, self.equaliser(value))
            )
        return (
            f"Equalising raised the values to the power {self.equaliser.power:.3f}, about their median. Held out, that "
            f"takes PRB from {before['prb']:.3f} to {after['prb']:z.3f}, and COD from "
            f"{before['cod']:.2f} to {after['cod']:.2f}."
        )

    @cached_property
    def own_sale(self) -> Array:
        """For each parcel, its last sale among the design's rows, or -1."""
        if not self.model.design.has_rows:
            return np.full(len(self.layer), -1)
        return sold.last_match(*self._keys, self._times_of_sale)

    @cached_property
    def parcel_of_sale(self) -> Array:
        """For each of the design's rows, the position of its parcel, or -1."""
        return sold.last_match(*self._keys[::-1])

    @cached_property
    def reasons(self) -> Reasons:
        is_valued = np.isfinite(self.value)
        has_fault = np.any([np.zeros(len(is_valued), bool), *self.valued.faults.values()], axis=0)
        reasons = {UNVALUED: ~is_valued, "its value is not above zero": self.value <= 0, **self.valued.faults}
        reasons["no sale is within reach of it, or the formula has no value for it"] = ~is_valued & ~has_fault
        reasons |= {reason: rows & is_valued for reason, rows in self.valued.lack_of_evidence.items()}
        if is_valued.any():
            reasons["its interval is wide"] = self._spread > _WIDE * np.median(self._spread[is_valued])
        for name, gap in self._gaps.items():
            reasons[f"it is far above its {name}"] = gap > _Z * self._spread
            reasons[f"it is far below its {name}"] = gap < -_Z * self._spread
        return {reason: rows for reason, rows in reasons.items() if rows.any()}

    @cached_property
    def _spread(self) -> Array:
        """The standard deviation of a price about the value, as a share of that."""
        value, lower, upper = self.valued.table[["value", "lower", "upper"]].to_numpy().T
        with np.errstate(all="ignore"):
            return np.where(lower > 0, np.log(upper / lower), (upper - lower) / np.abs(value)) / (2 * _Z)

    @cached_property
    def _gaps(self) -> dict[str, Array]:
        """The log ratio of each value to other evidence of it, after the market's change since."""
        evidence = {}
        if (self.own_sale >= 0).any():
            price = np.where(self._is_recent, self.sales["price"], np.nan)
            evidence["own recent sale"] = np.r_[price, np.nan][self.own_sale]
        if self.previous is not None:
            evidence["previous value"] = self.previous * np.exp(self.market)
        with np.errstate(all="ignore"):
            return {name: np.log(self.value / other) for name, other in evidence.items()}

    def _priority(self, has_reason: Array) -> Array:
        """Parcels with no value come first, and then those with a reason. Among each, the likelier miss leads."""
        miss = np.nan_to_num(self._likely_miss, nan=np.inf, posinf=np.inf)
        return np.argsort(np.lexsort((-miss, ~has_reason, np.isfinite(self.value)))) + 1

    @property
    def _likely_miss(self) -> Array:
        """The spread, widened for each kind of doubt that the interval does not know of."""
        is_unsupported = np.any([np.zeros(len(self.value), bool), *self.valued.lack_of_evidence.values()], axis=0)
        variance = self._spread**2 * (1 + is_unsupported)
        for gap in self._gaps.values():
            variance = np.fmax(variance, (gap / _Z) ** 2)
        return np.where(np.isfinite(self.value), variance, np.nan)

    @cached_property
    def market(self) -> float:
        """The market's change in log value. For a column of earlier values, it is the median parcel's."""
        if self.parts:
            return float(self.parts["market"][0])
        with np.errstate(all="ignore"):
            changes = np.log(self.value / self.previous)
        return float(np.median(changes[np.isfinite(changes)])) if np.isfinite(changes).any() else 0.0

    @property
    def _changes(self) -> dict[str, Array]:
        if self.previous is None:
            return {}
        value = _rounded(self.value)
        previous = _rounded(self.previous) if self.parts else self.previous
        parts = self.parts or {"market": np.full(len(value), self.market)}
        with np.errstate(all="ignore"):
            rest = np.log(self.value / self.previous) - np.nansum(list(parts.values()), axis=0)
        money = change.in_money(previous, value, parts | {"model": rest}, _unit(np.fmin(value, previous)))
        columns = {"previous_value": previous, "change": value - previous}
        return columns | {f"change_{name}": part for name, part in money.items()}

    @cached_property
    def _keys(self) -> tuple[pd.Series, pd.Series]:
        """Those of the parcels and of the sales: an id that some of them share, or else their places and attributes."""
        design = self.model.design
        by_place = sold.keys_by_place(design, self.xy, self.valued.table["attributes"].to_numpy())
        for name in self.ids:
            by_id = sold.keys_by_id(self.model, self.layer[name])
            if by_id and sold.name_the_same_places(design, self.xy, *by_id):
                return by_id
        return by_place

    @cached_property
    def _times_of_sale(self) -> Array | None:
        sale = self.model.design.time
        return (
            None
            if sale is None
            else self.model.design.encoder.schema[sale.name].times(self.model.design.frame[sale.name])
        )

    @property
    def _is_recent(self) -> Array:
        """For each sale, whether it says much of today's value. With no calendar, all do."""
        design = self.model.design
        if self.time is None or self._times_of_sale is None or not design.time or not design.time.timeline.calendar:
            return np.ones(len(design.y), bool)
        return np.abs(design.time.timeline.moment(self.time) - self._times_of_sale) <= _RECENT


def _date_of_valuation(model: FittedModel, time: Any) -> Any:
    """The one given or, if prices change with time, that of the last sale. Warns of what a value then leaves out."""
    design = model.design
    if time is None and design.time and (design.has_index or design.clock):
        time = design.time.timeline.values(np.array([design.time.timeline.last]))[0]
    design.dated(pd.DataFrame(index=[0]), time)
    if time is not None and design.time and not design.clock:
        timeline = design.time.timeline
        if not timeline.first <= timeline.moment(time) <= timeline.last:
            warn(f"{written(time)} lies beyond the sales, which run from {timeline.extent}. Prices level off there.")
    return time


def _as_read_before(previous: FittedModel, layer: gpd.GeoDataFrame) -> Parcels:
    try:
        return Parcels.of(previous, layer)
    except InputError as error:
        raise InputError(f"The previous fit cannot value these parcels. {error}") from None


def _beside_fit(
    model: FittedModel, parcels: Parcels, time: Any, previous: FittedModel, as_read_before: Parcels, previous_time: Any
) -> tuple[Valued, Array, dict[str, Array]]:
    """The parcels as this fit values them, their values by the previous one, and the parts of the change."""
    new, old = change.baselines(model, time, previous, previous_time)
    new, old = new.levelled(parcels.table), old.levelled(as_read_before.table)
    market = change.market_change(new, old)
    valued = Valued.of(model, parcels, time, new)
    earlier = Valued.of(previous, as_read_before, previous_time, old, is_reviewed=False).table
    of_reference, in_common = ((valued.table[step] - earlier[step]).to_numpy() for step in ("reference", "in_common"))
    parts = {
        "market": np.full(len(parcels), market),
        "place": of_reference - market,
        "attributes": in_common - of_reference,
    }
    return valued, earlier["value"].to_numpy(), parts


def _unit(values: Array) -> Array:
    """The amount to which each value is rounded."""
    size = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1)
    return 10.0 ** (np.floor(np.log10(size)) + 1 - _DIGITS)


def _rounded(values: Array) -> Array:
    return np.round(np.round(values / _unit(values)) * _unit(values), 12)
