"""The report of a roll."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc import __version__
from geovc._messages import as_shown, count
from geovc._types import Array
from geovc.design.formula.wording import amount, currency_of, plain
from geovc.maps.hexagons import hexagons
from geovc.maps.themes import Theme, draw
from geovc.maps.view import View
from geovc.plot.numbers import figure, round_length
from geovc.report import ratios
from geovc.report.contents import Contents, Heading, Picture
from geovc.valuation.reference import written
from geovc.valuation.roll.doubts import UNVALUED
from geovc.valuation.roll.evidence import ALL, Evidence
from geovc.valuation.roll.roll import Roll

_LISTED = 20  # parcels to review
_HEXAGONS = 45  # across the parcels, at most
_IN_A_HEXAGON = 25  # parcels, on average, at least
_UNLIKE = 0.25  # the standardised difference from which the sales are unlike the other parcels
_THIN = 0.5  # of the whole roll's sales per parcel
_PARTS = {
    "change_market": "The market",
    "change_place": "The place",
    "change_attributes": "The prices of attributes",
    "change_model": "The model",
}


def roll_report(evidence: Evidence, currency: str, notes: list[str]) -> Contents:
    roll = evidence.roll
    currency = currency_of(roll.model.design.encoder, currency)
    date = "" if roll.time is None else f", at {written(roll.time)}"
    contents = Contents(f"Values of {count(len(roll.table), 'parcel')}{date}")
    if evidence.has_sales:
        contents.headlines.append(ratios.verdict(evidence.ratio_studies.iloc[0]))
    else:
        contents.headlines.append("The fit was saved without its sales, so there is no ratio study.")
    _add_values(roll, currency, contents)
    _add_review(roll, currency, contents)
    if roll.previous is not None and roll.table["change"].notna().any():
        _add_change(roll, currency, contents)
    if evidence.has_sales:
        _add_equity(evidence, contents)
        _add_representation(evidence, contents)
    if notes:
        contents.add("Warnings and notes", list(notes))
    return contents


def settings(roll: Roll, notes: list[str]) -> pd.DataFrame:
    """What the roll was made from."""
    design = roll.model.design
    found = {"geovc": __version__, "Formula": plain(design.encoder.formula.text)}
    if design.has_rows:
        found["Sales"] = f"{len(design.y):,}" + (f", {design.time.timeline.extent}" if design.time else "")
    found["Parcels"] = f"{len(roll.table):,}"
    found["Date of valuation"] = "none: the model has no time" if roll.time is None else written(roll.time)
    found["Previous values"] = roll.source_of_previous or "none"
    found["Intervals"] = "95%, for the price of a sale"
    found["Equalised"] = roll.cost_of_equalising if roll.equaliser else "no"
    found |= {f"Note {number}": note for number, note in enumerate(notes, 1)}
    return pd.DataFrame({"value": found}).rename_axis("setting")


def _add_values(roll: Roll, currency: str, contents: Contents) -> None:
    value = roll.table["value"]
    lacking = f" {count(value.isna().sum(), 'parcel')} cannot be valued." if value.isna().any() else ""
    if value.isna().all():
        contents.headlines.append("No parcel can be valued.")
        return
    contents.headlines.append(
        f"The values sum to {amount(value.sum(), currency)}, and their median is "
        f"{amount(value.median(), currency)}.{lacking}"
    )
    shapes, medians = _by_hexagon(roll, value.to_numpy())
    theme = Theme("Value", currency, medians, note="The median parcel of each hexagon.", zones=shapes)
    contents.add("Values", _mapped(roll, contents, "value", theme))


def _add_review(roll: Roll, currency: str, contents: Contents) -> None:
    table = roll.table
    flagged = table[table["review"] != ""].sort_values("priority")
    if not len(flagged):
        contents.headlines.append("No parcel has a reason for review.")
        return
    counts = pd.Series({reason: rows.sum() for reason, rows in roll.reasons.items()})
    counts = counts.sort_values(ascending=False, kind="stable")
    commonest = counts.drop(UNVALUED, errors="ignore")
    contents.headlines.append(
        f"To review: {count(len(flagged), 'parcel')}, or {len(flagged) / len(table):.0%}. The commonest reason is that "
        f"{commonest.index[0]} ({commonest.iloc[0]:,})."
    )
    first = flagged[flagged["value"].notna() | flagged["value"].isna().all()].head(_LISTED)
    names = first[roll.ids[0]] if roll.ids and roll.ids[0] in first else as_shown(first).index
    listed = {"Value": [amount(value, currency, 4) for value in first["value"]], "Why": first["review"].to_numpy()}
    contents.add(
        "What to review",
        pd.DataFrame({"Parcels": counts.map("{:,}".format)}).rename(index=_sentence).rename_axis("Reason"),
        Heading("The first to look at"),
        "They rank by how far their values are likely to miss. The workbook lists them all, after any with no value.",
        pd.DataFrame(listed, pd.Index(list(map(str, names)), name=names.name or "Parcel")),
    )


def _add_change(roll: Roll, currency: str, contents: Contents) -> None:
    table = roll.table[roll.table["change"].notna()]
    names = [name for name in _PARTS if name in table]
    shares = table[[*names, "change"]].div(table["previous_value"], axis=0)
    low, middle, high = shares["change"].quantile([0.1, 0.5, 0.9])
    contents.headlines.append(
        f"Of {count(len(table), 'value')}, the median changed by {_percent(middle)}, and eight in ten by "
        f"{_percent(low)} to {_percent(high)}."
    )
    titles = _PARTS | {"change": "In all"} | ({} if roll.parts else {"change_model": "All else"})
    text = {
        "Sum": [amount(total, currency) for total in table[list(shares)].sum()],
        "Median parcel": shares.median().map(_percent).to_numpy(),
        "Eight in ten": [
            f"{_percent(low)} to {_percent(high)}" for _, (low, high) in shares.quantile([0.1, 0.9]).items()
        ],
    }
    if roll.parts:
        meaning = (
            "Both fits value one reference dwelling. Its mean change is the market's part, and what it gains beyond "
            "that at a parcel is the place's. The model's part comes from attributes that only one fit uses, from "
            "trees and from equalising."
        )
    else:
        meaning = "The market's part is the median change. To split the rest, give the fit behind the previous values."
    with np.errstate(all="ignore"):
        beyond = 100 * (roll.value / roll.previous / np.exp(roll.market) - 1)
    shapes, medians = _by_hexagon(roll, beyond)
    step = round_length(max(np.nanmedian(np.abs(medians)) / 2, 0.5))
    theme = Theme(
        "Change beyond the market's", "%", medians, note="The median parcel of each hexagon.", zones=shapes, step=step
    )
    contents.add(
        "What changed",
        f"The previous values are {roll.source_of_previous}. {meaning}",
        pd.DataFrame(text, [titles[name] for name in shares]),
        _mapped(roll, contents, "change", theme),
    )


def _add_equity(evidence: Evidence, contents: Contents) -> None:
    studies = evidence.ratio_studies
    of_all = studies.loc[ALL]
    adjusted = "" if evidence.roll.time is None else ", and its price is adjusted to the date of valuation"
    contents.add(
        "Equity",
        f"Each sale is valued from all the others{adjusted}. {ratios.MEANING}",
        pd.concat([ratios.as_text(of_all).rename(index=_sentence), ratios.STANDARD]),
    )
    if "the previous values" in of_all.index:
        contents.add(
            "Equity",
            "The previous values are of another date, which moves their median ratio. If they had seen these sales, "
            "they look more even than they are.",
        )
    if evidence.roll.equaliser:
        contents.headlines.insert(1, evidence.roll.cost_of_equalising)
    for name in studies.index.unique("study").drop(ALL):
        contents.add("Equity", Heading(f"By {name}"), ratios.as_text(studies.loc[name]))


def _add_representation(evidence: Evidence, contents: Contents) -> None:
    roll = evidence.roll
    section = "Do the sales represent the parcels?"
    sales = roll.model.design.row_places.xy
    sold = (roll.own_sale >= 0).sum()
    contents.add(section, f"The fit has {count(len(sales), 'sale')}. {count(sold, 'parcel')} could be matched to one.")
    attributes = evidence.by_attribute
    if attributes is not None and len(attributes):
        is_unlike = attributes["difference"].abs() > _UNLIKE
        if is_unlike.any():
            unlike = attributes["difference"].abs()[is_unlike].nlargest(3).index
            contents.headlines.append(f"The sales differ from the unsold parcels, most of all in {'; '.join(unlike)}.")
        else:
            contents.headlines.append("The sales are like the unsold parcels in every attribute of the model.")
        is_share = attributes["measure"] == "share"
        text = {
            side.capitalize(): np.where(
                is_share, attributes[side].map("{:.1%}".format), attributes[side].map(_plain_number)
            )
            for side in ("sold", "unsold")
        }
        text["Difference"] = np.where(is_unlike, "! ", "") + attributes["difference"].map("{:z.2f}".format).str.replace(
            "-", "−"
        )
        contents.add(
            section,
            Heading("By attribute"),
            f"Medians, and shares. The difference is in standard deviations, and ! marks one of over {_UNLIKE}.",
            pd.DataFrame(text, attributes.index).rename_axis(None),
        )
    districts = evidence.by_district
    is_thin = districts["sales_per_100_parcels"] < _THIN * 100 * districts["sales"].sum() / districts["parcels"].sum()
    text = {name.capitalize(): districts[name].map("{:,}".format) for name in ("parcels", "sales")}
    text["Sales per 100 parcels"] = np.where(is_thin, "! ", "") + districts["sales_per_100_parcels"].map(
        "{:,.1f}".format
    )
    contents.add(
        section,
        Heading("By district"),
        "The thinnest evidence comes first. ! marks less than half of the whole roll's.",
        pd.DataFrame(text).rename_axis(None),
    )
    if np.isfinite(roll.value).any():
        contents.add(section, _mapped(roll, contents, "evidence", _evidence_theme(roll, sales)))


def _evidence_theme(roll: Roll, sales: Array) -> Theme:
    parcels = roll.xy[np.isfinite(roll.value)]
    shapes, hexagon = hexagons(np.vstack([parcels, sales]), 1.5 * _width(roll))
    of_parcels, of_sales = (np.bincount(some, minlength=len(shapes)) for some in np.split(hexagon, [len(parcels)]))
    is_drawn = of_parcels >= min(5, of_parcels.max())
    zones = gpd.GeoSeries(shapes[is_drawn], crs=roll.model.design.region.plane.crs)
    usual = len(sales) / len(parcels)
    beyond_usual = 100 * (of_sales[is_drawn] / of_parcels[is_drawn] / usual - 1)
    note = f"The whole roll has {figure(100 * usual, 2)} sales for 100 parcels. Each hexagon has five parcels or more."
    return Theme(
        "Where the evidence is thin",
        "Sales for each parcel, beside the whole roll (%)",
        beyond_usual,
        note=note,
        zones=zones,
        step=20,
    )


def _width(roll: Roll) -> float:
    xy = roll.xy[np.isfinite(roll.value)]
    span = np.ptp(np.quantile(xy, [0.005, 0.995], axis=0), axis=0).max() or roll.model.design.sites.span
    return span / np.clip(np.sqrt(len(xy) / _IN_A_HEXAGON) * 1.7, 1, _HEXAGONS)


def _by_hexagon(roll: Roll, values: Array) -> tuple[gpd.GeoSeries, Array]:
    is_known = np.isfinite(values)
    shapes, hexagon = hexagons(roll.xy[is_known], _width(roll))
    medians = pd.Series(values[is_known]).groupby(hexagon).median().to_numpy()
    return gpd.GeoSeries(shapes, crs=roll.model.design.region.plane.crs), medians


def _mapped(roll: Roll, contents: Contents, name: str, theme: Theme) -> Picture:
    return contents.drawn("maps", {name: partial(draw, roll.model.canvas, theme, view=View())})[0]


def _percent(share: float) -> str:
    return f"{share:+z.1%}".replace("-", "−")


def _plain_number(number: float) -> str:
    return f"{number:.0f}" if number % 1 == 0 and abs(number) < 3000 else figure(number, 4)


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
